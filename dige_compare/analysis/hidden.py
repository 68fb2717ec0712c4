"""Hidden patterns in a pipeline: from a layout to the linear model, and back to the images."""

import numpy as np
import pandas as pd

from dige_compare import methods
from dige_compare.analysis.normalizing import takes_reference
from dige_compare.analysis.settings import Settings
from dige_compare.common.arrays import Floats, Ints
from dige_compare.common.errors import InputError
from dige_compare.experiment.design import Layout
from dige_compare.inference.hidden import fitting, problem
from dige_compare.inference.hidden.patterns import Patterns, Search, search
from dige_compare.inference.hidden.problem import Problem
from dige_compare.inference.model import Statistics
from dige_compare.inference.tuning import Tuning


def check_served(settings: Settings, layout: Layout) -> None:
    if settings.transform == "none":
        raise InputError("`--hidden` is a model of logarithms. Use `--transform log2`.")
    if layout.kind == "repeated" and settings.df == "asymptotic":
        raise InputError("`--hidden` has small-sample tests only. Leave out `--df`.")
    if layout.model is not None and layout.model.correlation is not None:
        raise InputError("`--hidden` does not go with `--correlation`. Leave out one of them.")
    if layout.model is not None and not problem.serves(layout.model):
        blocks = " or ".join(x.name.split(":")[-1] for x in layout.model.blockings if not x.soft)
        raise InputError(
            f"`--hidden` does not serve this design: several samples share a {blocks}, and some "
            "term is compared between those. If you know the batches, put their column in "
            f"`--formula`. Otherwise leave out `--hidden`, or analyse one sample of each {blocks}."
        )


def problem_of(values: Floats, layout: Layout, weights: Floats | None) -> Problem:
    if layout.model is not None:
        return problem.of_model(values, layout.model, weights)
    assert layout.sides is not None
    control, treatment = (values[:, side] for side in layout.sides)
    return problem.of_two_groups(control, treatment, weights, paired=layout.kind == "paired")


def patterns_in(own: Problem, settings: Settings) -> Search:
    wanted = None if isinstance(settings.hidden, str) else settings.hidden
    recentre = takes_reference(settings.normalize) and not settings.reference_spots
    return search(own, wanted, weighted=settings.weights != "none", recentre=recentre)


def tests(own: Problem, patterns: Patterns, settings: Settings, tuning: Tuning) -> Statistics:
    moderated = methods.test(settings.test).moderated
    return fitting.tests(
        own.less(patterns.offset), patterns.scores, patterns.inflation, tuning, moderated=moderated
    )


def units_of(layout: Layout) -> Ints:
    """The layout's unit in each row of the model. A pair is known by its treated side."""
    if layout.model is not None or layout.sides is None:
        return np.arange(len(layout.level))
    return layout.sides[1] if layout.kind == "paired" else np.concatenate(layout.sides)


def by_image(rows: Floats, layout: Layout) -> Floats:
    """From a row for each row of the model to one for each image.

    Replicates share their sample's. The two sides of a pair each get half of its difference, and a
    sample without a partner gets 0.
    """
    units = np.zeros((len(layout.level), rows.shape[1]))
    units[units_of(layout)] = rows
    if layout.model is None and layout.sides is not None and layout.kind == "paired":
        units[layout.sides[0]], units[layout.sides[1]] = -rows / 2, rows / 2
    return units[layout.unit]


def score_table(patterns: Patterns | None, layout: Layout, images: "pd.Index[str]") -> pd.DataFrame:
    if patterns is None:
        return pd.DataFrame(index=images)
    names = [f"pattern_{number + 1}" for number in range(patterns.scores.shape[1])]
    return pd.DataFrame(by_image(patterns.scores, layout), images, pd.Index(names))


def corrected(
    images: Floats, units: Floats, own: Problem, patterns: Patterns, layout: Layout
) -> Floats:
    """The images' values less the patterns' part. ``units`` has the same spots, as they are tested."""
    whole = own._replace(values=problem_of(units, layout, own.weights).values)
    explained = fitting.explained(whole, patterns.scores) + patterns.offset
    return images - by_image(explained.T, layout).T
