"""Putting each image through the checks that suit the design."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from dige_compare.analysis.result import Result
from dige_compare.common.arrays import (
    Flags,
    Floats,
    Ints,
    divide,
    row_counts,
    row_means,
    row_medians,
)
from dige_compare.experiment.design import Design
from dige_compare.experiment.names import codes
from dige_compare.exploration import labels, outliers
from dige_compare.exploration.allowance import Allowance

_MOST_SPOTS = 2500
_MOST_LEVELS = 12
_FEWEST_IMAGES = 5  # a suspect, and two of each level to judge it by
_EXPLAINED = 1.5  # times the typical noise
_LABEL_ALARMS = 0.04  # the chance of a false one, over the whole experiment


def log_values(result: Result) -> Floats:
    """The normalized values of each image, on a log2 scale whatever the transform was."""
    values = result.normalized.to_numpy()
    if result.pipeline.transform == "none":
        return np.log2(np.where(values > 0, values, np.nan))
    return values


def deviations(result: Result) -> Floats:
    """An even sample of the spots, less each spot's median, and then less each image's median
    among spots of like intensity."""
    logs = log_values(result)
    rows = np.flatnonzero(row_counts(logs) >= 3)
    rows = rows[:: len(rows) // _MOST_SPOTS + 1]
    if not len(rows):
        return np.full((1, logs.shape[1]), np.nan)
    values = logs[rows] - row_medians(logs[rows])[:, None]
    bands = 1 if result.experiment.ratios else int(np.clip(len(rows) // 100, 1, 6))
    intensity = row_medians(result.experiment.volumes.to_numpy()[rows])
    for band in np.array_split(np.argsort(intensity), bands):
        values[band] -= row_medians(values[band].T)
    return values


def subjects(design: Design) -> Ints:
    """Each image's subject, pair, tank or gel, or else its sample."""
    return design.sample if design.block is None else design.block


def _factors(design: Design) -> list[str]:
    """The sheet's columns whose levels are compared."""
    return [x for x in design.fitted_formula.variables if x in design.fitted_formula.levels]


def _same(code: Ints) -> Flags:
    return code[:, None] == code


def noise(values: Floats, design: Design, allowance: Allowance | None = None) -> Floats:
    """Each image's standard deviation, against images of other subjects on other gels."""
    same = _same(subjects(design)) | _same(design.sample)
    related = same | _same(codes(design.sheet["gel"])) if "gel" in design.sheet else same
    usual = np.where(same if related.all() else related, np.nan, 1.0)
    if allowance is None:
        return outliers.noise(values, usual)
    return outliers.noise(allowance.applied(values), usual * allowance.usual_distances())


def _for_weights(sd: Floats) -> Floats:
    """Each image's noise, without gaps. A very quiet image must not outweigh all others."""
    usual = np.median(sd[sd > 0]) if (sd > 0).any() else 1.0
    return np.fmax(np.nan_to_num(sd, nan=usual), usual / 4)


def explained_by_model(
    values: Floats, design: Design, sd: Floats, batches: Sequence[Floats]
) -> Flags:
    """The images that are not noisy once the model's other terms and the ``batches`` are allowed for.

    One that is alone in its group and batch has no near neighbour, however good it is.
    """
    allowance = Allowance.for_factor(design, design.group, batches, _for_weights(sd))
    if not allowance.unwanted:
        return np.zeros(len(sd), dtype=bool)
    left = noise(values, design, allowance)
    return divide(left, outliers.typical(left, design.level)) < _EXPLAINED


def noise_multiples(values: Floats, design: Design, sd: Floats, level: Ints) -> Floats:
    """Each image's noise over that typical of its ``level``, which is corrected for wrong labels.

    Where subjects differ much, a ruined image shows only against the others of its own subject, so
    that multiple counts too. An image with a wrong label belongs to no subject.
    """
    subject = np.where(level == design.level, subjects(design), -1 - np.arange(len(level)))
    same, multiple = _same(subject), divide(sd, outliers.typical(sd, level))
    if same.sum() == len(same):
        return multiple
    cell = codes(level, *(design.sheet[x] for x in _factors(design) if x != design.group))
    means = np.column_stack([row_means(values[:, cell == x]) for x in range(cell.max() + 1)])
    own, blamed = outliers.noise_within(values - means[:, cell], same)
    within = divide(own, outliers.typical(own, 0 * level))
    return np.where(blamed & (within > outliers.NOISY), np.fmax(multiple, within), multiple)


class Mislabel(NamedTuple):
    """An image that looks like the level ``like`` of the sheet's ``column``."""

    column: str
    like: str
    stray: labels.Stray


def _pairs(design: Design) -> Iterator[tuple[str, tuple[str, str], Ints]]:
    """Each two levels of each factor, with their images.

    They are compared within the cells of the factors that it interacts with, since controls that do
    not change with time would otherwise look like the first visit.
    """
    sheet, factors, terms = design.sheet, _factors(design), design.fitted_formula.terms
    for name in (name for name in factors if sheet[name].nunique() <= _MOST_LEVELS):
        crossed = {x for term in terms if name in term for x in term if x in factors} - {name}
        cell = codes([0] * len(sheet), *(sheet[other] for other in crossed))
        for code, pair in product(range(cell.max() + 1), combinations(sheet[name].unique(), 2)):
            own = np.flatnonzero(sheet[name].isin(pair) & (cell == code))
            if len(own) >= _FEWEST_IMAGES:
                yield name, pair, own


def _with_its_cell(image: int, strays: list[int], design: Design) -> bool:
    """Whether much of an image's cell of several factors strays. That is an interaction."""
    factors = design.sheet[list({design.group, *_factors(design)})].to_numpy()
    cell = (factors == factors[image]).all(axis=1)
    count = len(set(design.sample[strays][cell[strays]]))
    return factors.shape[1] > 1 and count >= max(2, 0.4 * len(set(design.sample[cell])))


def mislabels(
    values: Floats, design: Design, sd: Floats, batches: Sequence[Floats] = ()
) -> list[Mislabel]:
    """For each image that strays, the level that it is most like, once the model's other terms and
    the ``batches`` are allowed for."""
    pairs, subject = list(_pairs(design)), subjects(design)
    tests = sum(len(own) for *_, own in pairs)
    sd = _for_weights(sd)
    adjusted = {
        name: Allowance.for_factor(design, name, batches, sd).applied(values)
        for name in {name for name, *_ in pairs}
    }
    found = []
    for name, pair, own in pairs:
        side = design.sheet[name].to_numpy()[own] == pair[1]
        images = labels.Images(
            adjusted[name][:, own], side, design.sample[own], subject[own], sd[own]
        )
        for stray in labels.strays(images, _LABEL_ALARMS / tests):
            like = pair[0] if side[stray.image] else pair[1]
            found.append(Mislabel(name, like, stray._replace(image=int(own[stray.image]))))
    found.sort(key=lambda x: -abs(x.stray.position - 1))
    best = {x.stray.image: x for x in found}
    return [x for image, x in best.items() if not _with_its_cell(image, list(best), design)]
