"""How alike the images are, once the model's other terms are taken out. It needs no test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dige_compare.analysis.checks import statistics
from dige_compare.common import arrays
from dige_compare.common.arrays import Flags, Floats, Ints, divide, membership, row_medians
from dige_compare.design.design import Design
from dige_compare.design.experiment import Experiment
from dige_compare.design.formula import build
from dige_compare.design.names import codes, determines
from dige_compare.design.sheet import blank
from dige_compare.stats.model import Term
from dige_compare.stats.replicates import average
from dige_compare.stats.strata import linked

_ROUNDS = 20  # of filling gaps with fitted values. Each shrinks their error by the share of gaps
_MOST_SPOTS = 2500
_QUIET = 0.4  # of the variance of the next group
_CHANCE = 8.0  # over the root of the number of spots, about four SDs of a ratio's logarithm


def deviations(logs: Floats, experiment: Experiment) -> Floats:
    """An even sample of the spots, less each spot's median, and then less each image's median
    among spots of like intensity. ``logs`` has a column for each sample image."""
    rows = np.flatnonzero(arrays.row_counts(logs) >= 3)
    rows = rows[:: len(rows) // _MOST_SPOTS + 1]
    if not len(rows):
        return np.full((1, logs.shape[1]), np.nan)
    values = logs[rows] - row_medians(logs[rows])[:, None]
    bands = 1 if experiment.ratios else int(np.clip(len(rows) // 100, 1, 6))
    intensity = row_medians(experiment.volumes.to_numpy()[rows])
    for band in np.array_split(np.argsort(intensity), bands):
        values[band] -= row_medians(values[band].T)
    return values


def unmodelled(design: Design) -> list[str]:
    return [name for name in design.unused_columns if name != "gel"]


def _forms_pairs(term: Term, design: Design, name: str) -> bool:
    """Whether a term pairs the images across the factor ``name``. Such a term is not taken out,
    since that would split a fault of one image between it and its partner."""
    if term.codes is None or (np.bincount(term.codes) != 2).any():
        return False
    return bool(codes(term.codes, design.sheet[name]).max() + 1 == len(term.codes))


class Adjustment(NamedTuple):
    """A linear model of the images, of which some columns are to be taken out.

    Attributes:
        whole: All its columns.
        unwanted: The same, with zeros for the columns that stay.
        solve: What turns a spot's values into its coefficients.
    """

    whole: Floats
    unwanted: Floats
    solve: Floats

    @classmethod
    def for_factor(
        cls, design: Design, name: str, batches: Sequence[Floats] = (), sd: Floats | None = None
    ) -> "Adjustment":
        """To take out the ``batches``, and every term that does not hold the factor ``name``.

        With ``sd``, noisy images count less in the fit.
        """
        model = build(design.fitted_formula, design.sheet)
        parts = [(model.base, False), *((x, True) for x in batches)]
        for term in model.terms:
            stays = name in term.variables or _forms_pairs(term, design, name)
            parts.append((term.columns, not stays))
        whole = np.hstack([x - goes * x.mean(axis=0) for x, goes in parts])
        unwanted = np.hstack([goes * (x - x.mean(axis=0)) for x, goes in parts])
        weight = np.ones(len(whole)) if sd is None else 1 / sd
        size = np.linalg.norm(whole, axis=0) + 1e-12  # so that no covariate's unit decides the rank
        solve = np.linalg.pinv(whole / size * weight[:, None], rcond=1e-9) * weight / size[:, None]
        return cls(whole, unwanted, solve)

    def applied(self, values: Floats) -> Floats:
        if not self.unwanted.any():
            return values
        gaps = np.isnan(values) * 1.0
        fit = of_seen = arrays.filled(values) @ self.solve.T
        for _ in range(_ROUNDS * bool(gaps.any())):
            fit = of_seen + (fit @ self.whole.T * gaps) @ self.solve.T
        return np.asarray(values - fit @ self.unwanted.T)

    def distances(self, values: Floats) -> Floats:
        """Those of the images afterwards, over the share of its distance that an independent pair
        keeps. NaN where the model leaves too little of it to judge."""
        rows = np.eye(len(self.whole)) - self.unwanted @ self.solve
        inner = rows @ rows.T
        usual = (np.diag(inner)[:, None] + np.diag(inner) - 2 * inner) / 2
        return statistics.distances(self.applied(values)) / np.where(usual > 0.25, usual, np.nan)


class Variation:
    """How the ``sound`` images vary, and what the design accounts for.

    Values and columns are averaged within samples, or within subjects if those are what the groups
    divide. So a dye that is swapped within each sample explains nothing.
    """

    def __init__(self, values: Floats, design: Design, sound: Flags) -> None:
        block = design.sample if design.block is None else design.block
        subject, self._sound = codes(block[sound]), sound
        between = design.has_groups and determines(subject, design.level[sound])
        self.unit: Ints = subject if between else codes(design.sample[sound])
        paired = subject.max() < self.unit.max()
        base = membership(subject) if paired else np.ones((len(subject), 1))
        self.base = average(base.T, self.unit).T
        self.model = self.by_unit(build(design.fitted_formula, design.sheet).matrix)
        self.similar = statistics.similarities(average(values[:, sound], self.unit))

    def by_unit(self, columns: Floats) -> Floats:
        """From a row for every sample image to a row for each unit."""
        return average(columns[self._sound].T, self.unit).T


def _blocks(design: Design) -> Ints:
    known = [x.codes for x in design.blockings if x.name != "gel"]
    return linked(design.sample, *known) if known else design.sample


def units(design: Design) -> Ints:
    """What the sheet knows to belong together within a group: a sample, a subject or a tank."""
    return codes(_blocks(design), design.level)


def related(design: Design) -> Flags:
    """For each two images, whether they share a sample, a subject, a tank or a gel."""
    block = _blocks(design)
    same: Flags = block[:, None] == block
    if "gel" in design.sheet and design.sheet["gel"].nunique() > 1:
        gel = codes(design.sheet["gel"])
        same |= (gel[:, None] == gel) & ~blank(design.sheet["gel"]).to_numpy()
    return same


class Likeness:
    """How far apart a design's units lie, once its other terms and any batches are allowed for."""

    def __init__(self, values: Floats, design: Design, batches: Sequence[Floats] = ()) -> None:
        apart = Adjustment.for_factor(design, design.group, batches).distances(values)
        apart[related(design)] = np.nan
        self.spots = max(1.0, float(np.median(np.isfinite(values).sum(axis=0))))
        self.unit = units(design)
        self.first = np.unique(self.unit, return_index=True)[1]
        self.level, member = design.level[self.first], membership(self.unit)
        total, count = (member.T @ x @ member for x in (arrays.filled(apart), np.isfinite(apart)))
        self.distance = divide(total, count)

    def ratio_within(self, cell: Ints) -> float:
        """For a typical unit, its distance to the others of its cell over that to its group's rest."""
        cell, level = cell[self.first], self.level
        same, of_group = cell[:, None] == cell, level[:, None] == level
        inside = arrays.row_means(np.where(same, self.distance, np.nan))
        outside = arrays.row_means(np.where(of_group & ~same, self.distance, np.nan))
        return statistics.median(divide(inside, outside))

    def spread_of_groups(self, sound: Flags) -> Floats:
        """Each group's variance, from its sound units if it has two of those."""
        doubted = ~sound[self.first]
        without = np.where(doubted[:, None] | doubted, np.nan, self.distance)
        groups = [np.ix_(x, x) for x in membership(self.level).T > 0]
        spread, of_all = (
            [statistics.median(x[i]) for i in groups] for x in (without, self.distance)
        )
        return np.where(np.isnan(spread), of_all, spread) / 2

    def quiet_groups(self, spread: Floats) -> Ints:
        """The groups that vary far less than all others, of which there are at least two.

        Their images must be closer even than near neighbours are in the other groups, since a group
        that happens to lie within one batch is only as close as those.
        """
        level = self.level
        nearest = np.fmin.reduce(np.where(level[:, None] == level, self.distance, np.nan), axis=1)
        of_neighbours = [statistics.median(nearest[level == x]) / 2 for x in range(len(spread))]
        closest = np.fmin(spread, of_neighbours)
        order = np.argsort(spread)[: np.isfinite(spread).sum()]
        limit = min(_QUIET, np.exp(-_CHANCE / np.sqrt(self.spots)))
        for count in range(len(order) - 2, 0, -1):
            if spread[order[count - 1]] < limit * closest[order[count:]].min():
                return order[:count]
        return order[:0]
