"""Refusing a design that cannot be analysed."""

from dataclasses import replace

import numpy as np

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.experiment.design import Design
from dige_compare.experiment.subjects import if_numbered_anew
from dige_compare.inference import strata
from dige_compare.inference.blocking import strata_of
from dige_compare.inference.model import Question
from dige_compare.inference.tuning import Tuning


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
    if not design.has_groups or not lone:
        return
    why = f" Images with the same {design.subject!r} count as one." * design.has_replicates
    if len(lone) == len(design.levels):
        raise InputError(
            "In the sample sheet, each group has only one biological sample, so a difference cannot "
            f"be told from noise.{why} Each group needs at least two. If some of these are "
            f"replicates, give them the same {design.group!r}."
        )
    raise InputError(
        f"In the sample sheet, group {listing(lone)} has only one biological sample, so its "
        f"variation is unknown.{why} Check the labels; each group needs at least two."
    )


def _check_pairs(design: Design) -> None:
    layout = design.layout()
    if layout.kind == "paired" and layout.sides is not None:
        pairs, lone = len(layout.sides[0]), ~np.isin(layout.unit, np.concatenate(layout.sides))
        if pairs < 2 or 2 * pairs < lone.sum():
            raise InputError(
                f"The sample sheet's subjects or gels form only {pairs} complete pair(s), and "
                f"leave {listing(design.sheet.index[lone])} without a partner. Check that column, "
                "or use `--correlation compound` to analyse paired and unpaired samples together."
                + if_numbered_anew(design)
            )
        if lone.any():
            warn(
                "Left out of the paired test, for lack of a partner: "
                f"{listing(design.sheet.index[lone])}."
            )


def checked(design: Design) -> Design:
    """The design, without its gel effect if there are too few gels to tell it from the rest."""
    _check_sizes(design)
    lost = _untestable(design)
    if design.has_gel_effect and lost:
        warn(
            "Samples on one gel share its noise, but with so few gels that cannot be told from "
            "the other effects, and is ignored. Where a gel holds two samples of one kind, "
            "p-values are then too small."
        )
        return checked(replace(design, blockings=tuple(x for x in design.blockings if not x.soft)))
    _check_pairs(design)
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
