"""Normalization on the spots that do not change. docs/specification/stable.md has the definition.

Two fits take turns. One finds each gel's response curve: how far it reads above the other gels, from
faint spots to strong. The other finds the difference that the unchanged spots share: the mode of all
spots' differences, by intensity. Work arrays have a row per gel, whose values then lie together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dige_compare.common import arrays
from dige_compare.common.arrays import Flags, Floats, Ints, filled, median, row_means, scatter
from dige_compare.common.errors import InputError, warn
from dige_compare.stats.linear import apply, independent, invert, weighted_gram

# The variances of effects.
_PRIOR_DF = 4
_LEAST_VARIANCE = 1e-12

# The search for the mode.
_CANDIDATES = np.linspace(0.02, 0.98, 49)
_SURVEYED = 1000  # spots, evenly spaced in intensity, among which the peak is looked for
_STEPS = 16
_WIDTH = 0.6  # in standard errors; narrow, so that small changes close by pull little
_FLOOR = 20  # no spot weighs less than exp(-20), so that some spot always holds the curve
_TETHER = 30  # spots' worth of pull that keeps the curve's shape where no spot is near it

# The curves, and the signs that the unchanged spots are no majority.
_SPOTS_PER_SLICE, _MOST_SLICES = 40, 16
_SPOTS_PER_KNOT, _MOST_KNOTS = 100, 4
_REFERENCE_ROUNDS = 10
_BEND = 0.1  # log2; if like gels differ by such curves, half of the groups' curves are kept
_RIVAL = 0.7
_FEWEST_WHOLE = 30
_NEAR_BY_CHANCE = 0.9  # within two standard errors, as in a t on 5 df: variances rest on few gels
_PANEL = 100  # fewer spots than this may have been chosen for changing


@dataclass(frozen=True, eq=False)
class Plan:
    """What the normalization on stable spots needs of a design.

    Attributes:
        images: The columns that hold samples. The next three have an entry for each of these.
        standards: The column of the standard on its gel, if there are standards.
        unit: Its subject, pair or sample. Images of different units are independent.
        effects: Its value in each column of the model, by name, without the intercept.
        ratios: Whether the values are ready ratios, which say nothing of a spot's intensity.
        reference: The spots that are known not to change, if any are.
        incidental: The effects, such as a batch's, that may well move most spots.
    """

    images: Ints
    standards: Ints | None
    unit: Ints
    effects: dict[str, Floats]
    ratios: bool = False
    reference: Flags | None = None
    incidental: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Gels:
    """Each column's group from 0, with the internal standards as a group of their own.

    Without a ``plan``, each gel is a sample of its own, and group 0 is the control.
    """

    groups: Ints
    plan: Plan | None = None


@dataclass(frozen=True, eq=False)
class Matching:
    """What a normalization on stable spots rested on.

    Attributes:
        support: Per spot, from 0 to 1, how fully it counted as unchanged.
        shifts: Per effect, the log2 difference that was taken out of a typical spot.
        imbalance: Per effect, the median log2 change that is left. Matching the gels on all
            spots would have taken that out too.
    """

    support: Floats
    shifts: dict[str, float]
    imbalance: dict[str, float]


@dataclass(frozen=True, eq=False)
class Normalized:
    """``matching`` is worked out on request, since trials have no use for it."""

    values: Floats
    matching: Callable[[], Matching] | None = None


class _Effects:
    """Least squares on each spot's observed images, with variances from independent units.

    The ``usable`` spots are those whose values determine every effect, with some to spare.
    """

    def __init__(self, logs: Floats, model: Floats, unit: Ints) -> None:
        """``model`` has an intercept first, and no redundant column."""
        seen = ~np.isnan(logs)
        self._complete = bool(seen.all())
        inverse, kept = invert(weighted_gram(model, seen[:, :1] if self._complete else seen))
        self.usable = kept.all(axis=0) & (seen.sum(axis=0) > model.shape[1])
        self._inverse = inverse if self._complete else inverse[..., self.usable]
        self._model, self._seen = model, seen.compress(self.usable, axis=1)
        self._members = arrays.membership(unit).T
        # Residuals are smaller than the errors. This is by how much, for each effect, without gaps.
        solver = invert((model.T @ model)[..., None])[0][..., 0] @ model.T
        remainder = np.eye(len(model)) - model @ solver
        self._kept = [
            ((self._members @ (remainder * row).T) ** 2).sum() / (row @ row) for row in solver
        ]

    def of(self, logs: Floats) -> tuple[Floats, Floats]:
        """The effects (rows) of the usable spots, and their variances.

        A variance is the sum over units of the squared contribution of the unit's residuals, so
        it is right for pairs and repeats too. It is then drawn towards the median over spots.
        """
        y = logs if self._complete else filled(logs.compress(self.usable, axis=1))
        effects = apply(self._inverse, self._model.T @ y)
        residuals = y - self._model @ effects
        if not self._complete:
            residuals *= self._seen
        df = max(len(self._members) - 1, 1)
        variances = np.empty((len(effects) - 1, y.shape[1]))
        for k in range(1, len(effects)):
            unscaled = self._inverse[k, k]
            by_unit = self._members @ (residuals * (self._model @ self._inverse[k]))
            variance = np.einsum("ij,ij->j", by_unit, by_unit)
            variance /= unscaled * max(self._kept[k], 1e-9)
            typical = max(median(variance), _LEAST_VARIANCE)
            variances[k - 1] = unscaled * (_PRIOR_DF * typical + df * variance) / (_PRIOR_DF + df)
        return effects[1:], variances


def _highest(densities: Floats) -> int:
    """The first of those that are equally high, so that rounding does not choose between them."""
    return int((densities >= densities.max() * (1 - 1e-9)).argmax())


class _Differences(NamedTuple):
    """Per spot, from faint to strong: its level, its log2 difference and that one's variance."""

    level: Floats
    effect: Floats
    variance: Floats

    def part(self, spots: slice) -> "_Differences":
        return _Differences(self.level[spots], self.effect[spots], self.variance[spots])

    def surveyed(self) -> "_Differences":
        return self.part(slice(None, None, -(-len(self.level) // _SURVEYED)))

    def density(self, at: Floats) -> Floats:
        """The sum over spots of a normal density around each spot's difference."""
        squares = self.effect - at[:, None]
        squares *= squares
        squares *= -0.5 / self.variance
        np.maximum(squares, -50, out=squares)
        return np.exp(squares, out=squares) @ (1 / np.sqrt(self.variance))

    def profile(self) -> tuple[Floats, Floats]:
        """Candidate differences, and the density at each."""
        ordered = np.sort(self.effect)
        at = np.interp(_CANDIDATES * (len(ordered) - 1), np.arange(len(ordered)), ordered)
        return at, self.density(at)

    def peak(self) -> float:
        at, density = self.profile()
        return float(at[_highest(density)])


def _first_guess(spots: _Differences, knots: Floats) -> Floats:
    """At the knots, a constant or else the line through the peaks of the faint and the strong half.

    The one with more spots near it wins.
    """
    spots = spots.surveyed()
    guesses = [np.full(len(knots), spots.peak())]
    if len(knots) > 1:
        middle = len(spots.level) // 2
        faint, strong = spots.part(slice(middle)), spots.part(slice(middle, None))
        low, high = faint.level.mean(), strong.level.mean()
        start = faint.peak()
        guesses.append(start + (strong.peak() - start) * (knots - low) / max(high - low, 1e-9))
    left = [spots._replace(effect=spots.effect - np.interp(spots.level, knots, x)) for x in guesses]
    return guesses[_highest(np.concatenate([residuals.density(np.zeros(1)) for residuals in left]))]


def _climb(spots: _Differences, knots: Floats, start: Floats) -> Floats:
    """From ``start``, move a curve that is linear between the knots up the density, by mean shift."""
    count = len(knots)
    basis = np.array([np.interp(spots.level, knots, unit) for unit in np.eye(count)])
    away, precision = spots.effect - start @ basis, 1 / spots.variance
    # Each step solves weighted normal equations, whose right side is the last column.
    products = (basis * precision)[:, None] * np.concatenate([basis, away[None]])
    products, falloff = products.reshape(-1, len(away)), precision / (-2 * _WIDTH**2)
    bends = np.eye(count - 1, count + 1, 1) - np.eye(count - 1, count + 1)
    tether = bends.T[:count] @ bends * (_TETHER * median(precision))
    step = np.zeros(count)
    for _ in range(_STEPS):
        exponent = away - step.dot(basis)
        exponent *= exponent
        exponent *= falloff
        weights = np.exp(np.maximum(exponent, -_FLOOR, out=exponent), out=exponent)
        equations = products.dot(weights).reshape(count, -1) + tether
        step = np.linalg.solve(equations[:, :count], equations[:, count])
    return start + step


def _rival(spots: _Differences) -> float:
    """The height of the next peak over that of the highest; 0 if no valley parts them."""
    density = spots.surveyed().profile()[1]
    top = int(density.argmax())
    sides = density[top::-1], density[top:]
    apart = [side[np.minimum.accumulate(side) < 0.8 * side] for side in sides]
    return float(np.concatenate(apart).max(initial=0) / density[top])


class _Response(NamedTuple):
    """Per gel and slice of its spots: the gel's own log2 reading, and its bias there."""

    reading: Floats
    bias: Floats

    def at(self, logs: Floats) -> Floats:
        """The bias of every value.

        It is linear between slices and for one more step at either end, and constant beyond.
        """
        reading, bias = np.pad(self, ((0, 0), (0, 0), (1, 1)), "reflect", reflect_type="odd")
        # Slices of tied values have one reading. Parting them keeps rounding out of the result.
        reading = reading + 1e-4 * np.linspace(-1, 1, reading.shape[1])
        return np.array(list(map(np.interp, logs, reading, bias)))

    def on_mean_gel(self) -> "_Response":
        """Take the bias from the mean volume of the gels, once they agree on the strong spots."""
        bias = self.bias - row_means(self.bias.T)
        level = row_means(bias[:, bias.shape[1] // 2 :])[:, None]
        return _Response(self.reading, bias - np.log2(row_means(np.exp2(bias - level).T)))


def _slice_means(ordered: Floats, weights: Floats, slices: int) -> Floats:
    """Cut each sorted row into slices of equal weight, and take their means."""
    mass, total = np.zeros((2, len(weights), weights.shape[1] + 1))
    weights.cumsum(axis=1, out=mass[:, 1:])
    (weights * ordered).cumsum(axis=1, out=total[:, 1:])
    edges = np.arange(slices + 1) / slices * mass[:, -1:]
    totals = np.array(list(map(np.interp, edges, mass, total)))
    return (totals[:, 1:] - totals[:, :-1]) / edges[:, 1:2]


class _Readings:
    """The gels' log2 values, each gel sorted once for all the fits that follow."""

    def __init__(self, logs: Floats) -> None:
        seen, faint = ~np.isnan(logs), np.fmax(logs, -np.inf)
        self._seen = seen[:1] if seen.all() else seen  # one row, if it serves all gels
        self._logs, self._order = filled(logs), faint.argsort(axis=1)
        self._places = self._order + logs.shape[1] * np.arange(len(logs))[:, None]
        self._faint, self._ordered = faint.take(self._places), self._logs.take(self._places)

    def biases(self, response: _Response) -> Floats:
        """Of all these values, read off in sorted order since that is faster. A gap counts as faint."""
        bias = np.empty(self._logs.size)
        bias[self._places] = response.at(self._faint)
        return bias.reshape(self._logs.shape)

    def response(self, level: Floats, weight: Floats, slices: int) -> _Response:
        """Compare each gel's weighted quantiles with those of the spots' ``level``, on its own spots.

        The curves are flattened by the share of their variance that noise would explain.
        """
        weights, by_level = self._seen * weight, level.argsort()
        in_order = weights.take(self._order if len(weights) == 1 else self._places)
        reading = _slice_means(self._ordered, in_order, slices)
        bias = reading - _slice_means(level[by_level], weights.take(by_level, axis=1), slices)
        if slices == 1:
            return _Response(reading, bias)
        shift = row_means(bias)[:, None]
        curve = bias - shift
        curve -= row_means(curve.T)
        errors = self._logs - level
        errors -= shift
        errors *= weights
        noise = slices * (np.vecdot(errors, errors) / weights.sum(axis=1) ** 2).sum()
        variance = np.vdot(curve, curve) / (slices - 1)  # each curve has mean 0
        return _Response(reading, shift + (1 - noise / variance if variance > noise else 0) * curve)


class _Table(NamedTuple):
    """The sample images of the spots that have a positive value, and the model to read them by."""

    logs: Floats
    level: Floats
    curved: bool
    model: Floats
    names: list[str]

    def pieces(self, spots: Flags, spots_each: int, most: int) -> int:
        return min(max(int(spots.sum()) // spots_each, 1), most) if self.curved else 1


def sample_logs(volumes: Floats, plan: Plan) -> Floats:
    """With standards, each value is its ratio to the standard, put at the spot's usual intensity."""
    logs = np.log2(np.where(volumes > 0, volumes, np.nan))
    if plan.standards is None:
        return logs[:, plan.images]
    standards = logs[:, plan.standards]
    return logs[:, plan.images] - standards + row_means(standards)[:, None]


def _table(logs: Floats, plan: Plan) -> _Table:
    centred = logs - np.array([[median(gel)] for gel in logs - row_means(logs.T)])
    level = row_means(centred.T)
    # A curve needs spots that differ more among themselves than each does between gels.
    spread = median(np.abs(level - median(level)))
    curved = not plan.ratios and spread > median(np.abs(centred - level))
    model = np.column_stack([np.ones(len(logs)), *plan.effects.values()])
    model[:, 1:] -= model[:, 1:].mean(axis=0)
    kept = independent(model)
    names = [name for name, keep in zip(plan.effects, kept[1:], strict=True) if keep]
    return _Table(logs, level, bool(curved), model[:, kept], names)


def _require(logs: Floats, plan: Plan, what: str) -> None:
    lacking = plan.images[np.isnan(logs).all(axis=1)]
    if len(lacking):
        raise InputError(
            f"Gel number {lacking[0] + 1} has {what}, so it cannot be matched to the others. Leave "
            "it out with `--ignore`, or use another `--normalize`.",
            code="unmatched-gel",
        )


def _guarded(response: _Response, model: Floats) -> _Response:
    """Real changes also bend the curves, but only along the model.

    So that part is kept only as far as gels that the model treats alike show curves too.
    """
    curves = response.bias - row_means(response.bias)[:, None]
    along = model @ np.linalg.lstsq(model, curves)[0]
    doubt = _BEND**2 / (_BEND**2 + np.mean((curves - along) ** 2))
    return response._replace(bias=response.bias - doubt * along)


def _match_groups(
    logs: Floats, effects: _Effects, count: int, *, search: bool
) -> tuple[Floats, Floats, Floats, list[_Differences], Flags]:
    """The bias in each effect, each usable spot's support and precision, what is left, and which
    spots of that have no gap."""
    level = row_means(logs.T)
    order = arrays.stable_order(level[effects.usable])
    ordered = level[effects.usable][order]
    shares = 0.01 + np.arange(count) * (0.98 / max(count - 1, 1))
    knots = arrays.distinct(arrays.quantiles(ordered, shares))
    effect, variance = effects.of(logs)
    bias, left = np.empty((len(effect), len(level))), []
    for k in range(len(effect)):
        spots = _Differences(ordered, effect[k, order], variance[k, order])
        start = _first_guess(spots, knots) if search else np.zeros(len(knots))
        bias[k] = np.interp(level, knots, _climb(spots, knots, start))
        left.append(spots._replace(effect=spots.effect - bias[k, effects.usable][order]))
    furthest = ((effect - bias[:, effects.usable]) ** 2 / variance).max(axis=0)
    whole = np.isnan(logs).sum(axis=0)[effects.usable][order] == 0
    return bias, 1 / (1 + (furthest / 4) ** 2), 1 / np.sqrt(row_means(variance.T)), left, whole


def _lack_of_majority(left: _Differences) -> str | None:
    """What shows that the unchanged spots are no clear majority, if anything does."""
    squares = left.effect**2 / left.variance
    near, far, count = np.mean(squares < 4), int((squares > 9).sum()), len(squares)
    if _rival(left) > _RIVAL:
        return "the spots fall into two sets of similar weight, and either could be the stable one"
    if near < 0.5:
        return f"only {int(100 * near)}% of the spots agree with those used to normalize the gels"
    if count < min(4 * far, _PANEL):
        return f"{far} of only {count} spots differ from the rest, and may be the stable ones"
    return None


def _warn_without_majority(left: dict[str, _Differences], whole: Flags) -> None:
    lacking = {name: sign for name, x in left.items() if (sign := _lack_of_majority(x))}
    # Each effect may leave most spots alone, and all together only a few. But with very many
    # effects, chance alone takes most spots over two standard errors in one of them.
    # Gaps leave a small group few residuals, and its errors then seem too small.
    within = [x.effect[whole] ** 2 < 4 * x.variance[whole] for x in left.values()]
    near = np.all(within, axis=0).mean() if whole.sum() >= _FEWEST_WHOLE else 1
    if not lacking and near < min(0.5, 0.75 * _NEAR_BY_CHANCE ** len(left)):
        sign = f"only {near:.0%} of the spots without gaps stay within their noise in all of them"
        lacking["the comparisons together"] = sign
    if not lacking:
        return
    (name, evidence), *others = lacking.items()
    evidence += f". Nor do they for {', or '.join(x for x, _ in others)}" * bool(others)
    warn(
        f"The gels show no clear unchanged majority for {name}: {evidence}. Many spots may have "
        "changed, or the groups may have been handled differently. If the wrong spots were taken "
        "for unchanged, the fold changes of a comparison are all off the same way.",
        code="no-unchanged-majority",
    )


def _on_stable_spots(table: _Table, plan: Plan) -> tuple[Floats, Floats]:
    """Every value's bias, and each spot's support. Gels and groups are matched in turn, twice."""
    logs, level = table.logs, table.level
    readings, effects = _Readings(logs), _Effects(logs, table.model, plan.unit)
    usable, weight = effects.usable, effects.usable * 1.0
    _require(logs.compress(usable, axis=1), plan, "no spot that every group shares")
    if 2 * usable.sum() < min(len(level), _PANEL):
        warn(
            f"Only {usable.sum()} spot(s) have values in every group, so the gels were normalized on "
            "just these. Compare the groups two at a time, or use `--normalize median`.",
            code="few-shared-spots",
            fix={"normalize": "median"},
        )
    slices = table.pieces(usable, _SPOTS_PER_SLICE, _MOST_SLICES)
    knots = table.pieces(usable, _SPOTS_PER_KNOT, _MOST_KNOTS)
    for first in True, False:
        response = readings.response(level, weight, slices)
        response = _guarded(response, table.model) if first else response
        bias = readings.biases(response.on_mean_gel())
        shared, support, precision, left, whole = _match_groups(
            logs - bias, effects, knots, search=first
        )
        bias += table.model[:, 1:].dot(shared)
        level, weight[usable] = row_means((logs - bias).T), support * precision
    named = zip(table.names, left, strict=True)
    _warn_without_majority({name: x for name, x in named if name not in plan.incidental}, whole)
    return bias, filled(scatter(support, usable))


def _on_reference_spots(table: _Table, plan: Plan, reference: Flags) -> tuple[Floats, Floats]:
    """The levels of spots with gaps depend on the gels' biases, so both are refitted in turn."""
    logs, level = table.logs.compress(reference, axis=1), table.level[reference]
    _require(logs, plan, "none of the reference spots")
    readings, slices = _Readings(logs), table.pieces(reference, _SPOTS_PER_SLICE, _MOST_SLICES)
    for _ in range(_REFERENCE_ROUNDS if np.isnan(logs).any() else 1):
        response = readings.response(level, np.ones(len(level)), slices).on_mean_gel()
        level = row_means((logs - readings.biases(response)).T)
    return response.at(np.fmax(table.logs, -np.inf)), reference.astype(float)


def _matching(table: _Table, bias: Floats, support: Floats) -> Matching:
    def typical_effects(logs: Floats) -> dict[str, float]:
        """The median over spots of each effect, with a gap taken as the spot's mean."""
        effects = np.linalg.pinv(table.model)[1:] @ filled(logs - row_means(logs.T))
        return dict(zip(table.names, np.median(effects, axis=1).tolist(), strict=True))

    return Matching(filled(support), typical_effects(bias), typical_effects(table.logs - bias))


def stable(volumes: Floats, gels: Gels) -> Normalized:
    """Standards stay as they are. A volume that is not positive is scaled like the faintest."""
    columns, codes = np.arange(len(gels.groups)), range(1, gels.groups.max() + 1)
    effects = {f"group {code + 1} over group 1": (gels.groups == code) * 1.0 for code in codes}
    plan = gels.plan or Plan(columns, None, columns, effects)
    logs = sample_logs(volumes, plan).T
    _require(logs, plan, "no positive value")
    some = arrays.row_counts(logs.T) > 0
    table = _table(logs.compress(some, axis=1), plan)
    if plan.reference is not None:
        bias, support = _on_reference_spots(table, plan, plan.reference[some])
    elif table.names:
        bias, support = _on_stable_spots(table, plan)
    else:  # with one group, nothing can change
        bias, support = _on_reference_spots(table, plan, some[some])
    normalized = np.array(volumes, order="F")
    normalized[:, plan.images] *= np.exp2(-filled(scatter(bias.T, some)))
    return Normalized(normalized, partial(_matching, table, bias, scatter(support, some)))
