"""From groups of images to the whole design: subjects, replicates, blocks, visits and the model."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from dige_compare.common.errors import InputError, collect_warnings, listing, warn
from dige_compare.experiment import blocks, words
from dige_compare.experiment import formula as formulas
from dige_compare.experiment.checks import checked
from dige_compare.experiment.contrasts import parse_contrast
from dige_compare.experiment.design import Design
from dige_compare.experiment.formula import Formula
from dige_compare.experiment.labels import guess_subject
from dige_compare.experiment.names import codes, determines
from dige_compare.experiment.options import Options
from dige_compare.experiment.sheet import KNOWN_COLUMNS, filled, repeated
from dige_compare.experiment.visits import visit_order
from dige_compare.inference.model import Blocking


def _formula(
    sheet: pd.DataFrame, group: str, levels: tuple[str, ...], subject: str | None, options: Options
) -> Formula:
    formula = Formula(f"~ {group}", ((group,),), {})
    if options.formula is not None:
        factors = {*KNOWN_COLUMNS, subject or ""}
        factors |= {group} if options.group or options.control else set()
        by_name = options.guess == "labels"
        formula = formulas.parse(options.formula, sheet, factors, subject, by_name=by_name)
    if options.formula is None or group in formula.levels or group not in formula.variables:
        formula = formula.with_levels(group, levels)
    return formula


def _random_factors(plain: Design, formula: Formula, options: Options) -> list[str]:
    """Nested factors stand for a sample of their kind, unless they are the groups or visits."""
    fixed, sheet = {plain.group, plain.time or ""}, plain.sheet
    nested = blocks.nested_factors(formula, fixed)
    if nested and options.nested == "fixed":
        warn(
            f"With `--nested fixed`, the results hold only for these very levels of {listing(nested)}. "
            "If those stand for others like them, as tanks or animals do, there will be more "
            "false calls than alpha says."
        )
        return []
    if plain.subject is None:
        return nested
    # Subjects may be numbered anew in each tank, so only the name can tell a visit from a tank.
    random = [x for x in nested if words.category(x) or determines(sheet[plain.subject], sheet[x])]
    for name in nested:
        if name not in random and not words.quantity(name):
            warn(
                f"{name!r} varies within each {plain.subject}, so it is taken as a fixed factor. "
                f"If each {name} has different individuals, give each a label of its own."
            )
    return random


def _with_structure(plain: Design, formula: Formula, options: Options) -> Design:
    """Add the technical replicates, the blocks and the model to a design of groups alone."""
    sheet, subject, level = plain.sheet, plain.subject, plain.level
    named = formula.variables
    random = _random_factors(plain, formula, options)
    formula, nests = blocks.without_random(formula, random)
    sample, subjects = plain.sample, None
    if subject is not None:
        apart = [*named, *filter(None, [plain.time])]
        sample = codes(sheet[subject], level, *(sheet[name] for name in apart))
        if subject not in named:
            within = min(nests, key=len, default=())
            subjects = Blocking(subject, codes(sheet[subject], *(sheet[x] for x in within)))
    free_gels = "gel" not in named
    blockings = blocks.find_blockings(
        sheet,
        sample,
        subjects,
        nests,
        firm_gels=free_gels and plain.standards is None and subject not in named and not nests,
        soft_gels=free_gels,
    )
    if any(x.soft for x in blockings) and (options.gel_effect == "none" or options.correlation):
        warn(blocks.GELS_IGNORED)
        blockings = tuple(x for x in blockings if not x.soft)
    firm = [blocking.codes for blocking in blockings if not blocking.soft]
    if options.correlation is not None and len(firm) != 1:
        raise InputError(
            "`--correlation` does not go with subjects inside a nested factor. Leave it out."
            if firm
            else "`--correlation` needs subjects with several samples. Name their column with "
            "`--subject`, and keep it out of the formula."
        )
    contrasts = tuple(parse_contrast(text, formula) for text in dict.fromkeys(options.contrast))
    if twice := repeated([wish.name for wish in contrasts]):
        raise InputError(f"Two contrasts are named {listing(twice)}. Give each a name of its own.")
    two_groups = (
        formula.terms == ((plain.group,),)
        and len(formula.levels.get(plain.group, ())) == 2
        and not (nests or contrasts or options.correlation)
        and not (firm and codes(firm[0], level).max() < sample.max())  # blocks are no pairs
    )
    return replace(
        plain,
        sample=sample,
        blockings=blockings,
        formula=None if two_groups else formula,
        nested=tuple(random),
        contrasts=contrasts,
    )


def _with_visits(design: Design, listed: "pd.Index[str]") -> Design:
    """``listed`` is the order of the sample sheet."""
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
    visits = visit_order(sheet[time].iloc[order], block[order], matters=design.correlation == "ar1")
    return replace(design, time=time, visits=visits)


def _designed(plain: Design, sheet: pd.DataFrame, options: Options) -> Design:
    """``sheet`` has the sample images in the order that the user listed them."""
    formula = _formula(sheet, plain.group, plain.levels, plain.subject, options)
    for name in [*formula.variables, *filter(None, [plain.subject, plain.time])]:
        if filled(plain.sheet, name).nunique() < 2:
            raise InputError(
                f"The sheet's column {name!r} has one value only, so it cannot be used."
            )
    return checked(_with_visits(_with_structure(plain, formula, options), sheet.index))


def complete(plain: Design, sheet: pd.DataFrame, options: Options) -> Design:
    """Without a column of subjects, try one that is named like it. It must give a sound design."""
    if plain.subject is not None or options.guess == "none":
        return _designed(plain, sheet, options)
    with collect_warnings():
        taken = {plain.group, *_formula(sheet, plain.group, plain.levels, None, options).variables}
    with suppress(InputError), collect_warnings(forward=True):
        if (subject := guess_subject(plain.sheet, plain.group, taken)) is not None:
            return _designed(replace(plain, subject=subject), sheet, options)
    return _designed(plain, sheet, options)
