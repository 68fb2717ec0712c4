"""Working out the design from the sample sheet and the user's options."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dige_compare.common.errors import InputError, collect_warnings, listing, warn
from dige_compare.common.spelling import setting
from dige_compare.experiment import blocks
from dige_compare.experiment import formula as formulas
from dige_compare.experiment.channels import check_channels, standard_group, standards_by_gel
from dige_compare.experiment.design import Design
from dige_compare.experiment.names import fold, match, require
from dige_compare.experiment.options import Options
from dige_compare.experiment.sheet import KNOWN_COLUMNS, filled
from dige_compare.experiment.structure import complete
from dige_compare.experiment.subjects import with_joined_subjects, with_own_subjects

_CONTROL_NAMES = {"control", "ctrl", "ctl", "untreated", "wt", "wildtype", "wild type", "placebo"}


def _column(sheet: pd.DataFrame, given: str | None, usual: str) -> str | None:
    if given is None:
        return match(usual, sheet.columns)
    return require(given, sheet.columns, "sample sheet column")


def _group_column(sheet: pd.DataFrame, options: Options) -> str:
    found = _column(sheet, options.group, "group")
    if found is not None:
        return found
    free = [name for name in sheet.columns if name not in (*KNOWN_COLUMNS, options.subject)]
    if options.control is not None:
        free = [name for name in free if match(options.control, sheet[name])] or free
    if options.formula is not None:
        with collect_warnings():  # it is read again, once the groups are known
            formula = formulas.parse(options.formula, sheet, set())
        named = [name for name in formula.variables if name in free]
        free = ([name for name in named if name in formula.levels] or formula.variables)[:1]
    if len(free) != 1:
        raise InputError(
            f"The sample sheet has no 'group' column; it has {listing(sheet.columns) or 'none'}. "
            "Add one, name it with `--group`, or give a model with `--formula`."
        )
    return str(free[0])


def _levels(
    labels: "pd.Series[str]", options: Options, own_order: Sequence[str]
) -> tuple[str, ...]:
    """The groups to analyse, with the control first. A factor has its ``own_order`` of them."""
    levels = list(labels.unique())
    if len(levels) < 2:
        raise InputError(
            f"The sample sheet's column {labels.name!r} has only one group ({listing(levels)}). "
            "A comparison needs two."
        )
    treatment = None if options.treatment is None else require(options.treatment, levels, "group")
    rest = [level for level in levels if level != treatment]
    usual = [level for level in rest if fold(level) in _CONTROL_NAMES]
    if options.control is not None:
        control = require(options.control, levels, "group")
    elif len(usual) == 1 or len(rest) == 1:
        control = (usual or rest)[0]
    elif treatment is not None:
        raise InputError(f"Say which of {listing(rest)} is the control, with `--control`.")
    else:
        control = levels[0]
        first = next(filter(None, (match(level, levels) for level in own_order)), control)
        remedy = (
            "Set it with `--control`."
            if first == control
            else f"The factor's own first level is {first!r}, which R would take. For that, pass "
            f"{setting('control', first)}."
        )
        warn(f"No control was named, so it is {control!r}, the first listed. {remedy}")
    if control == treatment:
        raise InputError(f"{control!r} is both the control and the treatment. Name two groups.")
    return (control, treatment) if treatment else (control, *(x for x in levels if x != control))


def resolve(
    sheet: pd.DataFrame,
    columns: list[str],
    options: Options,
    factors: Mapping[str, list[str]] | None = None,
) -> tuple[Design, list[str], pd.DataFrame]:
    """Return the design, the table's columns that it uses, in the table's order, and the sheet
    with its column of subjects made whole."""
    sheet = with_joined_subjects(sheet, options.subject)
    group = _group_column(sheet, options)
    labels = filled(sheet, group)
    check_channels(sheet)
    standard = standard_group(sheet, labels, options.standard, (options.control, options.treatment))
    with collect_warnings() as doubts:
        levels = _levels(labels[labels != standard], options, (factors or {}).get(fold(group), ()))
    wanted = set(labels.index[labels.isin(levels)])
    images = pd.Index([name for name in columns if name in wanted])
    subject = _column(sheet, options.subject, "subject")
    sheet = with_own_subjects(sheet, subject, images)
    samples = sheet.loc[list(images)]
    on_gel = {} if standard is None else standards_by_gel(samples, sheet[labels == standard])
    used = pd.Index([name for name in columns if name in wanted.union(*on_gel.values())])
    places = {gel: tuple(map(int, used.get_indexer(pd.Index(own)))) for gel, own in on_gel.items()}
    level = pd.Index(levels).get_indexer(pd.Index(samples[group]))
    time = None if options.time is None else require(options.time, samples, "sample sheet column")
    plain = Design(
        sheet=samples,
        group=group,
        levels=levels,
        images=used.get_indexer(samples.index),
        standards=np.array([places[gel][0] for gel in samples["gel"]]) if places else None,
        standard_sets=tuple(own for own in places.values() if len(own) > 1),
        level=level,
        sample=np.arange(len(samples)),
        shared_gel=blocks.shared_gel(samples, level),
        time=time,
        correlation=options.correlation,
        subject=subject,
    )
    design = complete(plain, sheet[sheet.index.isin(wanted)], options)
    if group not in design.fitted_formula.variables:
        warn(f"The formula leaves out {group!r}, so the groups are not compared.")
    elif design.has_groups:  # a regression has no control to be in doubt about
        for doubt in doubts:
            warn(doubt)
    return design, list(used), sheet
