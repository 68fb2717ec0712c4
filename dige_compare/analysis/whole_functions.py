"""A user's test that asks for more than two arrays: named values, the sheet, the design, annotations."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats, Ints, membership, row_means
from dige_compare.common.errors import warn
from dige_compare.design.design import Design, Layout
from dige_compare.design.sheet import KNOWN_COLUMNS
from dige_compare.stats.model import Hypothesis, Statistics, Term
from dige_compare.stats.user_functions import (
    UserFunction,
    as_statistic,
    bad_result,
    results_of,
    test,
)


def _typed(table: pd.DataFrame, labels: set[str | None]) -> pd.DataFrame:
    """A copy in which columns of numbers are numbers, unless they are labels."""
    table = table.copy()
    for name in set(table) - labels:
        with suppress(ValueError, TypeError):
            table[name] = pd.to_numeric(table[name].mask(table[name] == ""))
    return table


def _samples(design: Design, layout: Layout, units: Ints) -> pd.DataFrame:
    """A row per unit, under its first image. The model's factors have their reference level first."""
    factors = design.fitted_formula.levels
    sheet = design.sheet.iloc[np.unique(layout.unit, return_index=True)[1][units]]
    sheet = _typed(sheet, {*factors, *KNOWN_COLUMNS, *design.nested, design.subject})
    return sheet.astype({name: pd.CategoricalDtype(list(x)) for name, x in factors.items()})


def _names(term: Term) -> list[str]:
    if term.levels:
        return [term.name + level for level in term.levels[1:]]
    count = term.columns.shape[1]
    return [term.name + f"{number + 1}" * (count > 1) for number in range(count)]


def _model(design: Design, layout: Layout, units: Ints) -> tuple[tuple[Term, ...], Floats]:
    """The terms, and the columns of fixed pairs or subjects."""
    if layout.model is not None:
        return layout.model.terms, layout.model.base[:, 1:]
    treated = layout.level[units, None].astype(float)
    term = Term(design.group, frozenset([design.group]), treated, design.levels)
    pairs = np.tile(np.arange(len(units) // 2), 2)
    return (term,), membership(pairs)[:, 1:] if layout.kind == "paired" else treated[:, :0]


def _in_order(step: UserFunction, part: Any, spots: "pd.Index[str]") -> Any:
    """Results under the spots' ids may come in any order, and leave spots out."""
    labelled = isinstance(part, pd.Series | pd.DataFrame) and part.index.isin(spots).all()
    if not labelled or part.index.equals(spots):
        return part
    if not (spots.is_unique and part.index.is_unique):
        raise bad_result(step, "moved or dropped spots whose ids repeat. Keep them in order.")
    return part.reindex(spots)


def tests(
    step: UserFunction,
    values: Floats,
    design: Design,
    replicates: str,
    about: pd.DataFrame,
    seed: int,
) -> Statistics:
    """Its result for the groups. ``about`` has the annotations of the spots in ``values``."""
    layout = design.layout(replicates, fixed_subjects=True, gels=False)
    units = np.arange(values.shape[1]) if layout.model else np.concatenate(layout.sides or ())
    (terms, fixed), samples = _model(design, layout, units), _samples(design, layout, units)
    tested = next((term for term in terms if term.name == design.group), terms[0])
    blocks = layout.model.blockings if layout.model else ()
    names = ["(Intercept)", *(name for term in terms for name in _names(term))]
    names += [f"subject{number + 2}" for number in range(fixed.shape[1])]
    matrix = np.hstack([np.ones((len(units), 1)), *(term.columns for term in terms), fixed])
    makers: dict[str, Callable[[], Any]] = {
        "values": lambda: pd.DataFrame(values[:, units], about.index, samples.index),
        "samples": lambda: samples,
        "design": lambda: pd.DataFrame(matrix, samples.index, pd.Index(names)),
        "annotations": lambda: _typed(about, set()),
        "coef": lambda: _names(tested),
        "block": lambda: min(blocks, key=lambda x: x.count).codes + 1 if blocks else None,
        "seed": lambda: seed,
    }
    offered = {name: make() for name, make in makers.items() if name in step.parameters}
    if not step.takes_values:
        statistic = test(step, layout.kind == "paired", *layout.split(values), **offered)
        return {Hypothesis(tested.name): statistic}
    unread = "block" if blocks else "design" if len(names) > len(design.levels) else None
    if unread and not step.parameters & {unread, "samples"}:
        warn(
            f"The function {step.name} takes neither {unread!r} nor 'samples', so it cannot allow for "
            "all of this design, and its p-values may be wrong.",
            code="function-ignores-design",
        )
    difference = np.full(len(values), np.nan)
    if len(tested.levels) == 2:
        treated = tested.columns[:, 0] == 1
        difference = row_means(values[:, units[treated]]) - row_means(values[:, units[~treated]])
    given = results_of(step, **offered)
    results = {name: _in_order(step, part, about.index) for name, part in given.items()}
    statistic = as_statistic(step, results, difference)
    if len(terms) > 1 and "effect" not in given:  # the difference of the means is then not it
        statistic = replace(statistic, effect=difference * np.nan)
    return {Hypothesis(tested.name): statistic}
