"""Refusing a design that cannot be analysed, and warning of one that may mislead."""

from dataclasses import replace

import numpy as np

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.common.spelling import setting
from dige_compare.experiment.design import Design
from dige_compare.experiment.labels import counted_anew, names_subjects
from dige_compare.experiment.names import determines, fold
from dige_compare.inference import strata
from dige_compare.inference.blocking import strata_of
from dige_compare.inference.model import Question
from dige_compare.inference.tuning import Tuning

_TECHNICAL = {"gel", "dye", "run", "replicate", "rep", "technical replicate", "file", "image"}
_NO_SUBJECTS = {*_TECHNICAL, "age", "sex", "weight", "dose", "batch", "time", "day", "date"}
_MANY_SUBJECTS = 4


def _untestable(design: Design) -> list[Question]:
    """The hypotheses whose error stratum has no df. A spot of noise without gaps shows them."""
    model = design.layout().model
    if model is None or not model.blockings:
        return []
    noise = np.random.default_rng(0).normal(size=(1, len(model.base)))
    tests = strata.classical(noise, model, Tuning())
    return [x for x in model.questions if np.isnan(tests[x.hypothesis].statistic).all()]


def _check_sizes(design: Design) -> None:
    layout = design.layout()
    if design.has_groups:
        for name, size in zip(design.levels, np.bincount(layout.level), strict=True):
            if size < 2:
                raise InputError(
                    f"In the sample sheet, group {name!r} has only one biological sample, so its "
                    "variation is unknown. Check the labels; each group needs at least two."
                )
    if layout.kind == "paired" and layout.sides is not None:
        pairs, lone = len(layout.sides[0]), ~np.isin(layout.unit, np.concatenate(layout.sides))
        if pairs < 2 or 2 * pairs < lone.sum():
            raise InputError(
                f"The sample sheet's subjects or gels form only {pairs} complete pair(s), and "
                f"leave {listing(design.sheet.index[lone])} without a partner. Check that column, "
                "or use `--correlation compound` to analyse paired and unpaired samples together."
            )
        if lone.any():
            warn(
                "Left out of the paired test, for lack of a partner: "
                f"{listing(design.sheet.index[lone])}."
            )


def checked(design: Design) -> Design:
    """The design, without its gel effect if there are too few gels to tell it from the rest."""
    lost = _untestable(design)
    if design.has_gel_effect and lost:
        warn(
            "Samples on one gel share its noise, but with so few gels that cannot be told from "
            "the other effects, and is ignored. Where a gel holds two samples of one kind, "
            "p-values are then too small."
        )
        return checked(replace(design, blockings=tuple(x for x in design.blockings if not x.soft)))
    _check_sizes(design)
    model = design.layout().model
    if model is not None and lost:
        fixed, random = strata_of(model, lost[0])
        name = (random or fixed or model.blockings[0]).name
        problem = (
            f"{lost[0].hypothesis.name or lost[0].hypothesis.term!r} cannot be tested: the model "
            f"leaves no replicates of {name!r} to estimate its noise from."
        )
        if design.nested:
            raise InputError(
                f"{problem} `--nested fixed` tests it against single samples instead, and then says "
                f"nothing about any other {design.nested[0]}."
            )
        warn(f"{problem} If a column is a quantity and was read as a factor, write numeric(NAME).")
    return design


def _review_subjects(design: Design, name: str) -> None:
    """Of a column that is not in use, though its values repeat."""
    sizes = design.sheet[name].value_counts()
    many = len(sizes) >= _MANY_SUBJECTS and sizes.min() > 1 and fold(name) not in _NO_SUBJECTS
    if design.subject is None and (many or names_subjects(name)):
        warn(
            f"Several images share each {name!r}. If it names the animal or person, pass "
            f"{setting('subject', name)}; otherwise its repeats count as independent samples."
        )


def review(design: Design) -> None:
    sheet, variables = design.sheet, design.fitted_formula.variables
    modelled = {design.group, design.subject, *variables, *design.nested}
    modelled |= {"gel"} if design.has_gel_effect else set()
    for name in sheet.columns.difference(list(filter(None, modelled)), sort=False):
        column = sheet[name]
        if column.nunique() < 2 or column.is_unique:
            continue
        _review_subjects(design, name)
        block = design.sample if design.block is None else design.block
        unmodelled = determines(column, design.level) and not determines(column, block)
        if determines(design.level, column) or unmodelled:
            warn(
                f"{name!r} is confounded with {design.group!r} in the sample sheet, so a "
                f"difference between groups may be an effect of {name!r}."
            )
        elif fold(name) not in _TECHNICAL and not determines(design.sample, column):
            warn(
                f"Images averaged as technical replicates differ in {name!r}. If they are "
                "different samples, put that column in `--formula`."
            )
    if design.subject is not None and design.has_groups and not design.nested:
        subjects, groups = sheet[design.subject], sheet[design.group]
        visited = any(
            x != design.group and not determines(subjects + groups, sheet[x]) for x in variables
        )
        if visited and counted_anew(subjects, groups):
            warn(
                f"Every {design.group} has the {design.subject} labels 1, 2, and so on, so each "
                f"{design.subject} is taken to be in every {design.group}. If they are different "
                "individuals, give each a label of its own, or p-values will be too small."
            )
