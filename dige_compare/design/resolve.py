"""Working out the design from the sample sheet and the user's options."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dige_compare.common.errors import InputError, Notice, collect_warnings, listing, warn
from dige_compare.common.spelling import setting
from dige_compare.design import formula as formulas
from dige_compare.design import names, subjects
from dige_compare.design.contrasts import parse_contrast
from dige_compare.design.design import Design
from dige_compare.design.formula import Formula
from dige_compare.design.names import codes, determines, fold, match, repeated, require
from dige_compare.design.options import Options
from dige_compare.design.sheet import KNOWN_COLUMNS, Factors, blank, filled
from dige_compare.stats import strata
from dige_compare.stats.model import Question, Tuning


class Added(NamedTuple):
    """Columns to allow for: as factors that are not tested, and as random within the groups."""

    fixed: tuple[str, ...] = ()
    random: tuple[str, ...] = ()
    formula: Formula | None = None  # what to test, if more than the groups
    time: str | None = None


def _standard_group(sheet: pd.DataFrame, labels: "pd.Series[str]", options: Options) -> str | None:
    """The group of the internal standards. No other group is taken for one without being named."""
    standard = match("standard", labels)
    if options.standard is not None:
        standard = require(options.standard, labels, "group for the internal standard")
    # A group that is to be compared is an ordinary one, whatever its name.
    if standard is None or fold(standard) in (fold(options.control), fold(options.treatment)):
        return None
    if "gel" not in sheet:
        raise InputError(
            f"The group {standard!r} marks internal standards, so the sample sheet needs a 'gel' "
            f"column. If it is an ordinary group, name it with `--control` or `--treatment`.",
            code="standard-needs-gel",
        )
    return standard


def standards_by_gel(samples: pd.DataFrame, standards: pd.DataFrame) -> dict[str, list[str]]:
    """The standards on each gel that holds a sample."""
    gels, wanted = filled(standards, "gel"), filled(samples, "gel").unique()
    if lacking := sorted(set(wanted) - set(gels)):
        raise InputError(
            f"In the sample sheet, gel {listing(lacking)} has no internal standard. Give it one.",
            code="gel-without-standard",
        )
    on_gel = gels.groupby(gels).groups
    return {gel: list(on_gel[gel]) for gel in wanted}


def _check_channels(sheet: pd.DataFrame) -> None:
    channels = zip(sheet.get("gel", ()), sheet.get("dye", ()), strict=False)
    if twice := repeated(filter(all, channels)):
        raise InputError(
            f"In the sample sheet, gel {twice[0][0]!r} has two images with dye {twice[0][1]!r}. "
            "Give each physical gel a name of its own.",
            code="duplicate-dye",
        )


def _untestable(design: Design) -> list[Question]:
    """The hypotheses whose error stratum has no df. A spot of noise without gaps shows them."""
    model = design.layout().model
    if model is None or not model.blockings:
        return []
    noise = np.random.default_rng(0).normal(size=(1, len(model.base)))
    tests = strata.classical(noise, model, Tuning())
    return [x for x in model.questions if np.isnan(tests[x.hypothesis].statistic).all()]


def _check_sizes(design: Design) -> None:
    level = design.level[np.unique(design.sample, return_index=True)[1]]
    lone = [name for name, size in zip(design.levels, np.bincount(level), strict=True) if size < 2]
    if design.has_groups and lone:
        which = "each group" if len(lone) == len(design.levels) else f"group {listing(lone)}"
        why = f" Images with the same {design.subject!r} count as one." * design.has_replicates
        raise InputError(
            f"In the sample sheet, {which} has only one biological sample, so a difference cannot "
            f"be told from noise.{why} Each group needs at least two. Check the labels: if some of "
            f"these are replicates, give them the same {design.group!r}.",
            code="too-few-samples",
        )


def _check_pairs(design: Design) -> None:
    layout = design.layout()
    if layout.kind == "paired" and layout.sides is not None:
        pairs, lone = len(layout.sides[0]), ~np.isin(layout.unit, np.concatenate(layout.sides))
        if pairs < 2 or 2 * pairs < lone.sum():
            advice, fixes = subjects.if_numbered_anew(design)
            raise InputError(
                f"The sample sheet's subjects or gels form only {pairs} complete pair(s), and "
                f"leave {listing(design.sheet.index[lone])} without a partner. Check that column, "
                "or use `--correlation compound` to analyse paired and unpaired samples together."
                + advice,
                code="too-few-pairs",
                fix=[{"correlation": "compound"}, *fixes],
            )
        if lone.any():
            warn(
                "Left out of the paired test, for lack of a partner: "
                f"{listing(design.sheet.index[lone])}.",
                code="unpaired-samples",
            )


def _checked(design: Design) -> Design:
    """The design, without its gel effect if there are too few gels to tell it from the rest."""
    _check_sizes(design)
    untestable = _untestable(design)
    if design.has_gel_effect and untestable:
        warn(
            "Samples on one gel share its noise, but with so few gels that cannot be told from "
            "the other effects, and is ignored. Where a gel holds two samples of one kind, "
            "p-values are then too small.",
            code="too-few-gels",
        )
        return _checked(replace(design, blockings=tuple(x for x in design.blockings if not x.soft)))
    _check_pairs(design)
    model = design.layout().model
    if model is not None and untestable:
        fixed, random = strata.strata_of(model, untestable[0])
        name = (random or fixed or model.blockings[0]).name
        hypothesis = untestable[0].hypothesis
        problem = (
            f"{hypothesis.name or hypothesis.term!r} cannot be tested: the model leaves no "
            f"replicates of {name!r} to estimate its noise from."
        )
        if design.nested:
            raise InputError(
                f"{problem} `--nested fixed` tests it against single samples instead, and then says "
                f"nothing about any other {design.nested[0]}.",
                code="untestable-term",
                fix={"nested": "fixed"},
            )
        warn(
            f"{problem} If a column is a quantity and was read as a factor, write numeric(NAME).",
            code="untestable-term",
        )
    return design


def _references(sheet: pd.DataFrame, options: Options) -> dict[str, str]:
    """The reference level of each column that `--reference-level` names."""
    references = {}
    for text in options.reference_level:
        name, equals, level = str(text).partition("=")
        if not equals:
            raise InputError(
                f"`--reference-level` takes a column and its level, as in sex=female, not {text!r}.",
                code="bad-reference-level",
            )
        name = require(name, sheet.columns, "sample sheet column")
        references[name] = require(level, sheet[name], f"level of {name!r}")
    return references


def _with_references(formula: Formula, plain: Design, options: Options) -> Formula:
    levels = dict(formula.levels)
    for name, first in _references(plain.sheet, options).items():
        if name in levels:
            levels[name] = (first, *(x for x in levels[name] if x != first))
        elif options.formula is not None:
            raise InputError(
                f"{name!r} has no reference level, as it is no factor of {formula.text.strip()}.",
                code="bad-reference-level",
            )
    return replace(formula, levels=levels)


def _possible_groups(sheet: pd.DataFrame, options: Options) -> list[str]:
    """The columns that sort the samples, and are no batch, tank, label or outcome."""
    other = names.any_of(names.individual, names.batch, names.dye, names.housing, names.technique)
    free = [str(x) for x in sheet if x not in (*KNOWN_COLUMNS, options.subject)]
    free = [name for name in free if not other(name) and not names.outcome(fold(name))]
    return [name for name in free if 1 < sheet[name].nunique() <= len(sheet) / 2]


def crossed_factors(sheet: pd.DataFrame, options: Options) -> list[str]:
    """Without a column of groups, the factors, if every combination of their levels has samples."""
    named = options.group or options.formula or options.control or options.treatment
    if "group" in sheet or named or options.guess == "none":
        return []
    factors = _possible_groups(sheet, options)
    if len(factors) < 2 or any(blank(sheet[name]).any() for name in factors):
        return []
    cells = len(sheet[factors].drop_duplicates())
    crossed = cells == sheet[factors].nunique().prod() and cells < len(sheet)
    return sorted(factors, key=names.visit) * bool(crossed)


def _formula(plain: Design, sheet: pd.DataFrame, options: Options) -> Formula:
    group, subject = plain.group, plain.subject
    formula = formulas.crossing({group: plain.levels})
    if crossed := crossed_factors(sheet, options):
        formula = formulas.crossing({x: formulas.control_first(sheet[x]) for x in crossed})
    elif options.formula is not None:
        factors = {*KNOWN_COLUMNS, subject or ""}
        factors |= {group} if options.group or options.control else set()
        by_name = options.guess == "labels"
        formula = formulas.parse(options.formula, sheet, factors, subject, by_name=by_name)
    if options.formula is None or group in formula.levels or group not in formula.variables:
        formula = replace(formula, levels=formula.levels | {group: plain.levels})
    return _with_references(formula, plain, options)


def _random_factors(plain: Design, formula: Formula, options: Options) -> list[str]:
    """The nested factors that are random effects. The groups and the visits never are."""
    fixed, sheet = {plain.group, plain.time or ""}, plain.sheet
    nested = subjects.nested_factors(formula, fixed)
    if nested and options.nested == "fixed":
        warn(
            f"With `--nested fixed`, the results hold only for these very levels of {listing(nested)}. "
            "If those stand for others like them, as tanks or animals do, there will be more "
            "false calls than alpha says.",
            code="nested-fixed",
        )
        return []
    if plain.subject is None:
        return nested
    # Subjects may be numbered anew in each tank, so only the name can tell a visit from a tank.
    random = [x for x in nested if names.category(x) or determines(sheet[plain.subject], sheet[x])]
    for name in nested:
        if name not in random and not names.quantity(name):
            warn(
                f"{name!r} varies within each {plain.subject}, so it is taken as a fixed factor. "
                f"If each {name} has different individuals, give each a label of its own.",
                code="nested-within-subject",
            )
    return random


def _with_structure(
    plain: Design, formula: Formula, options: Options, added: Added | None = None
) -> Design:
    """Add the technical replicates, the blocks and the model to a design of groups alone."""
    sheet, subject, level = plain.sheet, plain.subject, plain.level
    fixed, random = added[:2] if added else ((), ())
    named = [*formula.variables, *fixed, *random]
    if added is None:
        random = tuple(_random_factors(plain, formula, options))
        formula, nests = subjects.without_random(formula, random)
    else:
        nests = tuple(term for x in random for term in subjects.nests_of(x, formula, plain))
    sample = plain.sample
    if subject is not None:
        apart = [*named, *filter(None, [plain.time])]
        sample = codes(sheet[subject], level, *(sheet[name] for name in apart))
    blockings = subjects.find_blockings(replace(plain, sample=sample), named, nests)
    if any(x.soft for x in blockings) and (options.gel_effect == "none" or options.correlation):
        warn(subjects.GELS_IGNORED)
        blockings = tuple(x for x in blockings if not x.soft)
    firm = [blocking.codes for blocking in blockings if not blocking.soft]
    if options.correlation is not None and len(firm) != 1:
        raise InputError(
            "`--correlation` does not go with subjects inside a nested factor. Leave it out."
            if firm
            else "`--correlation` needs subjects with several samples. Name their column with "
            "`--subject`, and keep it out of the formula.",
            code="correlation-unsuited",
        )
    contrasts = tuple(parse_contrast(text, formula) for text in dict.fromkeys(options.contrast))
    if twice := repeated(wish.name for wish in contrasts):
        raise InputError(
            f"Two contrasts are named {listing(twice)}. Give each a name of its own.",
            code="duplicate-contrasts",
        )
    larger_than_pairs = firm and codes(firm[0], level).max() < sample.max()
    two_groups = (
        formula.terms == ((plain.group,),)
        and len(formula.levels.get(plain.group, ())) == 2
        and not (contrasts or options.correlation)
        and (added is not None or not (nests or larger_than_pairs))
    )
    further = [*((name,) for name in fixed), *nests]
    widened = Formula(
        " + ".join([formula.text, *(":".join(map(formulas.in_formula, x)) for x in further)]),
        (*formula.terms, *((name,) for name in fixed)),
        formula.levels | {name: formulas.levels_of(sheet[name]) for name in fixed},
    )
    return replace(
        plain,
        sample=sample,
        blockings=blockings,
        formula=None if two_groups else formula,
        widened=None if added is None else widened,
        nested=random,
        contrasts=contrasts,
    )


def _with_visits(design: Design, listed: "pd.Index[str]") -> Design:
    """Find the column of visits, and their order. ``listed`` is the order of the sample sheet."""
    if not design.blockings or design.blockings[0].soft:
        return design
    block, sheet, time = design.blockings[0].codes, design.sheet, design.time
    if time is None:
        names = design.fitted_formula.variables
        within = [x for x in names if determines(codes(block, sheet[x]), design.sample)]
        if len(within) != 1:
            return design
        time = within[0]
    order = np.argsort(listed.get_indexer(sheet.index))
    matters = design.correlation == "ar1"
    visits = formulas.visit_order(sheet[time].iloc[order], block[order], matters=matters)
    return replace(design, time=time, visits=visits)


def _designed(plain: Design, sheet: pd.DataFrame, options: Options) -> Design:
    """The whole design. ``sheet`` has the sample images in the order that the user listed them."""
    formula = _formula(plain, sheet, options)
    for name in [*formula.variables, *filter(None, [plain.subject, plain.time])]:
        if filled(plain.sheet, name).nunique() < 2:
            raise InputError(
                f"The sheet's column {name!r} has one value only, so it cannot be used.",
                code="constant-column",
            )
    return _checked(_with_visits(_with_structure(plain, formula, options), sheet.index))


def complete(plain: Design, sheet: pd.DataFrame, options: Options) -> Design:
    """Without a column of subjects, try one that is named like it. It must give a sound design."""
    if plain.subject is not None or options.guess == "none":
        return _designed(plain, sheet, options)
    with collect_warnings():
        taken = {plain.group, *_formula(plain, sheet, options).variables}
    with suppress(InputError), collect_warnings(forward=True):
        if (subject := subjects.guess_subject(plain.sheet, plain.group, taken)) is not None:
            return _designed(replace(plain, subject=subject), sheet, options)
    design = _designed(plain, sheet, options)
    subjects.check_several(design)
    return design


def _column(sheet: pd.DataFrame, given: str | None, usual: str) -> str | None:
    if given is None:
        return match(usual, sheet.columns)
    return require(given, sheet.columns, "sample sheet column")


def _group_column(sheet: pd.DataFrame, options: Options) -> str:
    if (group := _column(sheet, options.group, "group")) is not None:
        return group
    free = [name for name in sheet.columns if name not in (*KNOWN_COLUMNS, options.subject)]
    if options.control is not None:
        free = [name for name in free if match(options.control, sheet[name])] or free
    if options.formula is not None:
        with collect_warnings():  # it is read again, once the groups are known
            formula = formulas.parse(options.formula, sheet, set(), None, by_name=False)
        named = [name for name in formula.variables if name in free]
        free = ([name for name in named if name in formula.levels] or formula.variables)[:1]
    if len(free) > 1:
        likely = [x for x in _possible_groups(sheet, options) if x in free]
        alone = len(likely) == 1 and options.guess == "labels" and not names.circumstance(likely[0])
        free = likely if alone else crossed_factors(sheet, options)[:1]
    if len(free) != 1:
        raise InputError(
            f"The sample sheet has no 'group' column; it has {listing(sheet.columns) or 'none'}. "
            "Add one, name it with `--group`, or give a model with `--formula`.",
            code="no-group-column",
        )
    return str(free[0])


def _levels(
    labels: "pd.Series[str]", options: Options, factor_order: Sequence[str], *, crossed: bool
) -> tuple[str, ...]:
    """The groups to analyse, with the control first. ``factor_order`` is that of a categorical."""
    levels = list(labels.unique())
    if len(levels) < 2:
        raise InputError(
            f"The sample sheet's column {labels.name!r} has only one group ({listing(levels)}). "
            "A comparison needs two.",
            code="one-group",
        )
    treatment = None if options.treatment is None else require(options.treatment, levels, "group")
    rest = [level for level in levels if level != treatment]
    usual = [level for level in rest if names.control(level)]
    if options.control is not None:
        control = require(options.control, levels, "group")
    elif len(usual) == 1 or len(rest) == 1:
        control = (usual or rest)[0]
    elif treatment is not None:
        raise InputError(
            f"Say which of {listing(rest)} is the control, with `--control`.",
            code="needs-control",
            fix=[{"control": level} for level in rest],
        )
    else:
        control = levels[0]
        first = next(filter(None, (match(level, levels) for level in factor_order)), control)
        remedy = (
            f"Set it with {setting('reference_level', f'{labels.name}=LEVEL')}."
            if crossed
            else "Set it with `--control`."
            if first == control
            else f"The factor's own first level is {first!r}, which R would take. For that, use "
            f"{setting('control', first)}."
        )
        warn(
            f"No control was named, so it is {control!r}, the first listed. {remedy}",
            code="control-assumed",
            fix=() if first == control or crossed else {"control": first},
        )
    if control == treatment:
        raise InputError(
            f"{control!r} is both the control and the treatment. Name two groups.",
            code="same-groups",
        )
    return (control, treatment) if treatment else (control, *(x for x in levels if x != control))


@dataclass(frozen=True, eq=False)
class Reading:
    """A design, with all that it was worked out from.

    Attributes:
        sheet: The whole sheet, with its column of subjects made whole.
        used: The table's columns that the design uses, in the table's order.
        warnings: Those that arose in working it out.
        outdated: The codes of those that arose only for the readings that it was changed from.
    """

    design: Design
    sheet: pd.DataFrame
    columns: list[str]
    options: Options
    used: list[str]
    warnings: list[Notice]
    outdated: frozenset[str] = frozenset()
    added: Added = field(default_factory=Added)

    @property
    def listed(self) -> "pd.Index[str]":
        """The sample images, in the order of the sheet."""
        return self.sheet.index[self.sheet.index.isin(self.design.sheet.index)]

    def _unless_weaker(self, other: "Reading") -> "Reading | None":
        new = {x.code for x in other.warnings} - {x.code for x in self.warnings}
        gone = {x.code for x in self.warnings if x not in other.warnings}
        weaker = new & {"untestable-term", "too-few-gels"}
        return None if weaker else replace(other, outdated=self.outdated | gone)

    def changed(self, **changes: Any) -> "Reading | None":
        """The reading under other options, if they give a design in which all can be tested."""
        with suppress(InputError):
            other = resolve(self.sheet, self.columns, replace(self.options, **changes), {})
            return self._unless_weaker(other)
        return None

    def with_added(self, added: Added) -> "Reading | None":
        """The same, with these columns allowed for."""
        time = self.design.time if self.options.time else added.time
        plain = replace(self.design, time=time, visits=())
        with suppress(InputError), collect_warnings() as arising:
            formula = _with_references(added.formula or plain.tested_formula, plain, self.options)
            design = _with_structure(plain, formula, self.options, added)
            design = _checked(_with_visits(design, self.listed))
            kept = [x for x in self.warnings if x.code != "unpaired-samples"]
            other = replace(self, design=design, added=added, warnings=[*kept, *arising])
            return self._unless_weaker(other)
        return None


def resolve(sheet: pd.DataFrame, columns: list[str], options: Options, factors: Factors) -> Reading:
    with collect_warnings() as arising:
        design, used, sheet = _resolved(sheet, columns, options, factors)
    return Reading(design, sheet, columns, options, used, arising)


def _resolved(
    sheet: pd.DataFrame, columns: list[str], options: Options, factors: Factors
) -> tuple[Design, list[str], pd.DataFrame]:
    sheet = subjects.with_joined_subjects(sheet, options.subject) if options.subject else sheet
    group = _group_column(sheet, options)
    labels = filled(sheet, group)
    _check_channels(sheet)
    standard = _standard_group(sheet, labels, options)
    control = _references(sheet, options).get(group, options.control)
    if options.control is not None and fold(control) != fold(options.control):
        raise InputError(
            f"`--control` and `--reference-level` name different levels of {group!r}. Keep one.",
            code="bad-reference-level",
        )
    with collect_warnings() as about_control:
        order, crossed = factors.get(fold(group), ()), bool(crossed_factors(sheet, options))
        compared = labels[labels != standard]
        levels = _levels(compared, replace(options, control=control), order, crossed=crossed)
    wanted = set(labels.index[labels.isin(levels)])
    images = pd.Index([name for name in columns if name in wanted])
    subject = _column(sheet, options.subject, "subject")
    sheet = sheet if subject is None else subjects.with_own_subjects(sheet, subject, images)
    samples = sheet.loc[list(images)]
    on_gel = {} if standard is None else standards_by_gel(samples, sheet[labels == standard])
    needed = wanted.union(*on_gel.values())
    used = pd.Index([name for name in columns if name in needed])
    places = {gel: tuple(map(used.get_loc, standards)) for gel, standards in on_gel.items()}
    level = pd.Index(levels).get_indexer(pd.Index(samples[group]))
    time = None if options.time is None else require(options.time, samples, "sample sheet column")
    plain = Design(
        sheet=samples,
        group=group,
        levels=levels,
        images=used.get_indexer(samples.index),
        standards=np.array([places[gel][0] for gel in samples["gel"]]) if places else None,
        standard_sets=tuple(x for x in places.values() if len(x) > 1),
        level=level,
        sample=np.arange(len(samples)),
        shared_gel=subjects.shared_gel(samples, level),
        time=time,
        correlation=options.correlation,
        subject=subject,
    )
    design = complete(plain, sheet[sheet.index.isin(wanted)], options)
    if group not in design.fitted_formula.variables:
        warn(
            f"The formula leaves out {group!r}, so the groups are not compared.",
            code="groups-not-in-formula",
        )
    elif design.has_groups:  # a regression has no control
        for message in about_control:
            warn(message)
    return design, list(used), sheet
