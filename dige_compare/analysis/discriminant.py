"""Linear and quadratic discriminants, cross-validated with the selection of spots inside."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from dige_compare.analysis.checks.images import subjects
from dige_compare.analysis.normalizing import label_free
from dige_compare.analysis.result import Result
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Floats, Ints, divide, moments, row_means
from dige_compare.common.errors import InputError, check_whole, collect_warnings, unknown
from dige_compare.design.names import codes
from dige_compare.stats import methods
from dige_compare.stats.replicates import average

_MOST_FOLDS = 20
_FEWEST_CANDIDATES = 50


def posteriors(train: Floats, level: Ints, test: Floats, *, quadratic: bool) -> Floats:
    """Each test sample's probability of each group, with equal priors. Samples are columns."""
    groups = [moments(train[:, level == code]) for code in range(level.max() + 1)]
    scatters = [group.centred @ group.centred.T for group in groups]
    pooled = sum(scatters) / max(1, len(level) - len(groups))
    scores = []
    for group, scatter in zip(groups, scatters, strict=True):
        covariance = scatter / max(1, group.n[0] - 1) if quadratic else pooled
        sizes, axes = np.linalg.eigh(covariance)
        if sizes[0] <= 1e-10 * sizes[-1]:
            raise InputError(
                "The selected spots are collinear in a group. Select fewer spots.",
                code="collinear-spots",
            )
        distance = (axes.T @ (test - group.mean[:, None])) ** 2 / sizes[:, None]
        scores.append(-(distance.sum(axis=0) + np.log(sizes).sum()) / 2)
    return np.asarray(special.softmax(np.array(scores).T, axis=1))


def _best_spots(values: Floats, level: Ints, count: int) -> Ints:
    """The spots with the largest ratio of the variance between groups to that within."""
    groups = [moments(values[:, level == code]) for code in range(level.max() + 1)]
    within = np.sum([group.squares for group in groups], axis=0)
    ratio = np.nan_to_num(divide(moments(values).squares, within))
    ratio[~np.all([group.squares > 0 for group in groups], axis=0)] = 0  # no covariance to fit
    return np.argsort(-ratio, kind="stable")[:count]


def _folds(subject: Ints, level: Ints) -> Ints:
    """Each fold takes subjects from every group. Leaving out just one would tilt the training
    set against its own group, and put the accuracy on noise below chance."""
    by_subject = pd.Series(level).groupby(subject)
    kind = by_subject.min().where(by_subject.nunique() == 1, -1)
    turn = kind.groupby(kind).cumcount().to_numpy()
    count = kind.value_counts().min() if kind.min() >= 0 else len(kind)
    return turn[subject] % np.clip(count, 2, _MOST_FOLDS)


@dataclass(frozen=True, eq=False)
class Classification:
    """A cross-validated classifier. The docstring of ``classify`` describes each attribute."""

    accuracy: float
    chance: float
    predictions: pd.DataFrame
    spots: tuple[str, ...]


def classify(result: Result, method: str = "linear", *, spots: int = 5) -> Classification:
    """Find how well a few spots tell the groups apart, by a cross-validated discriminant.

    Whole subjects are held out. The spots are selected anew without them, so that the selection
    does not flatter the accuracy.

    Args:
        result: An analysis, whose experiment and normalization are used. A normalization that
            looks at the groups is replaced by one that does not.
        method: "linear" gives all groups one covariance, and "quadratic" each its own.
        spots: How many spots to select. Fewer are used if the groups are too small for them.

    Returns:
        An object with ``accuracy``, the share of held-out samples put in their own group,
        averaged over groups; ``chance``, the accuracy of guessing; ``predictions``, a DataFrame
        of each sample's ``group`` and ``predicted`` group; and ``spots``, the ids of the spots
        selected on all samples.

    Examples:
        >>> import dige_compare as dc
        >>> experiment = dc.simulate(spots=200, fold_change=4, seed=1).experiment
        >>> model = dc.classify(dc.Pipeline().run(experiment), spots=3)
        >>> model.accuracy, model.chance, len(model.spots)
        (1.0, 0.5, 3)
    """
    if method not in ("linear", "quadratic"):
        raise unknown("discriminant", method, ["linear", "quadratic"])
    check_whole("spots", spots, 1)
    design, pipeline = result.experiment.design, result.pipeline
    used = methods.normalization(pipeline.normalize)
    if used.uses_groups:  # it would give the labels away
        plain = used.label_free_form or label_free(result.experiment)
        pipeline = replace(pipeline, normalize=plain, reference_spots=())
    with collect_warnings():
        images = Stages.of(result.experiment, result.seed).normalized(pipeline).values
    values = average(images, design.sample)
    first = np.unique(design.sample, return_index=True)[1]
    level = design.level[first]
    fold = _folds(codes(subjects(design)[first]), level)
    smallest = min(
        np.bincount(level[fold != x], minlength=len(design.levels)).min() for x in set(fold)
    )
    quadratic = method == "quadratic"
    count = min(spots, smallest - (2 if quadratic else 1))
    if count < 1:
        raise InputError(
            f"The groups are too small to cross-validate a {method} discriminant.",
            code="too-few-samples",
        )
    gaps = np.isnan(values).sum(axis=1)
    candidates = np.flatnonzero(gaps <= np.sort(gaps)[:_FEWEST_CANDIDATES][-1])
    values = values[candidates]

    predicted = np.empty_like(level)
    for held_out in (fold == x for x in set(fold)):
        train, labels = values[:, ~held_out], level[~held_out]
        chosen = _best_spots(train, labels, count)
        means = np.nan_to_num(row_means(train[chosen]))[:, None]
        filled = np.where(np.isnan(values[chosen]), means, values[chosen])
        chances = posteriors(filled[:, ~held_out], labels, filled[:, held_out], quadratic=quadratic)
        predicted[held_out] = chances.argmax(axis=1)
    names = np.array(design.levels)
    return Classification(
        accuracy=float(np.mean(np.bincount(level, predicted == level) / np.bincount(level))),
        chance=1 / len(names),
        predictions=pd.DataFrame(
            {"group": names[level], "predicted": names[predicted]}, design.sheet.index[first]
        ),
        spots=tuple(result.normalized.index[candidates[_best_spots(values, level, count)]]),
    )
