"""Normalization on the spots that do not change. docs/stable.md has the definition.

Tables of logs have a row per gel here, so that each gel's values lie together in memory.
"""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import (
    Flags,
    Floats,
    filled,
    median,
    row_counts,
    row_means,
    scatter,
    stable_order,
)
from dige_compare.common.errors import InputError, warn
from dige_compare.inference.linear import independent
from dige_compare.preprocess import mode
from dige_compare.preprocess.effects import Effects
from dige_compare.preprocess.gels import Gels, Matching, Normalized, Plan
from dige_compare.preprocess.response import Readings, Response

_SPOTS_PER_SLICE, _MOST_SLICES = 40, 16
_SPOTS_PER_KNOT, _MOST_KNOTS = 100, 4
_REFERENCE_ROUNDS = 10
_BEND = 0.1  # log2; curves of this size between like gels earn the groups' curves half trust
_RIVAL = 0.7
_NEAR_BY_CHANCE = 0.9545  # the share of a normal distribution within two standard deviations
_PANEL = 100  # fewer spots than this may have been chosen for changing
REMEDY = (
    "Name spots that are known not to change with `--reference-spots`, or use `--normalize none` if "
    "the gels are comparable as they are."
)


class _Table(NamedTuple):
    """The sample images of the spots that have a positive value, and the model to read them by."""

    logs: Floats
    level: Floats
    curved: bool
    model: Floats
    names: list[str]

    def pieces(self, spots: Flags, spots_each: int, most: int) -> int:
        return min(max(int(spots.sum()) // spots_each, 1), most) if self.curved else 1


class _Groups(NamedTuple):
    """Per usable spot: its bias in each effect, and how far and how precisely it lies from that."""

    bias: Floats
    support: Floats
    precision: Floats
    left: list[mode.Differences]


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
            "it out with `--ignore`, or use another `--normalize`."
        )


def _guarded(response: Response, model: Floats) -> Response:
    """Real changes also bend the curves, but only along the model.

    So that part is kept only as far as gels that the model treats alike show curves too.
    """
    curves = response.bias - row_means(response.bias)[:, None]
    along = model @ np.linalg.lstsq(model, curves)[0]
    doubt = _BEND**2 / (_BEND**2 + np.mean((curves - along) ** 2))
    return response._replace(bias=response.bias - doubt * along)


def _match_groups(logs: Floats, effects: Effects, count: int, *, search: bool) -> _Groups:
    level = row_means(logs.T)
    order = stable_order(level[effects.usable])
    ordered = level[effects.usable][order]
    knots = mode.knots_of(ordered, count)
    effect, variance = effects.of(logs)
    bias, left = np.empty((len(effect), len(level))), []
    for k in range(len(effect)):
        spots = mode.Differences(ordered, effect[k, order], variance[k, order])
        start = mode.first_guess(spots, knots) if search else np.zeros(len(knots))
        bias[k] = np.interp(level, knots, mode.climb(spots, knots, start))
        left.append(spots.less(bias[k, effects.usable][order]))
    furthest = ((effect - bias[:, effects.usable]) ** 2 / variance).max(axis=0)
    return _Groups(bias, 1 / (1 + (furthest / 4) ** 2), 1 / np.sqrt(row_means(variance.T)), left)


def _lack_of_majority(left: mode.Differences) -> str | None:
    """What shows that the unchanged spots are no clear majority, if anything does."""
    squares = left.effect**2 / left.variance
    near, far = np.mean(squares < 4), int((squares > 9).sum())
    if mode.rival(left) > _RIVAL:
        return "the spots fall into two sets of similar weight, and either could be the stable one"
    if near < 0.5:
        return f"only {int(100 * near)}% of the spots agree with those used to normalize the gels"
    if len(squares) < min(4 * far, _PANEL):
        return (
            f"{far} of only {len(squares)} spots differ from the rest, and may be the stable ones"
        )
    return None


def _lack_in_all(left: list[mode.Differences]) -> dict[str, str]:
    """Each effect may leave most spots alone, and all together only a few.

    With very many effects, chance alone takes most spots over two standard errors in one of them.
    """
    near = np.mean(np.all([x.effect**2 < 4 * x.variance for x in left], axis=0))
    if near >= min(0.5, 0.75 * _NEAR_BY_CHANCE ** len(left)):
        return {}
    return {
        "the comparisons together": f"only {near:.0%} of the spots stay within their noise in all of them"
    }


def _warn_without_majority(names: Iterable[str], left: list[mode.Differences]) -> None:
    signs = zip(names, map(_lack_of_majority, left), strict=True)
    lacking = {name: sign for name, sign in signs if sign}
    if not lacking:
        lacking = _lack_in_all(left)
    if not lacking:
        return
    (name, found), *others = lacking.items()
    found += f". Nor do they for {', or '.join(x for x, _ in others)}" * bool(others)
    warn(
        f"The gels show no clear unchanged majority for {name}: {found}. Many spots may have "
        "changed, or the groups may have been handled differently. If the wrong spots were taken "
        f"for unchanged, the fold changes of a comparison are all off the same way. {REMEDY}"
    )


def _on_stable_spots(table: _Table, plan: Plan) -> tuple[Floats, Floats]:
    """Every value's bias, and each spot's support. Gels and groups are matched in turn, twice."""
    logs, level = table.logs, table.level
    readings, effects = Readings(logs), Effects(logs, table.model, plan.unit)
    usable, weight = effects.usable, effects.usable * 1.0
    _require(logs.compress(usable, axis=1), plan, "no spot that every group shares")
    if 2 * usable.sum() < min(len(level), _PANEL):
        warn(
            f"Only {usable.sum()} spot(s) have values in every group, so the gels were normalized on "
            "just these. Compare the groups two at a time, or use `--normalize median`."
        )
    slices = table.pieces(usable, _SPOTS_PER_SLICE, _MOST_SLICES)
    knots = table.pieces(usable, _SPOTS_PER_KNOT, _MOST_KNOTS)
    for first in True, False:
        response = readings.response(level, weight, slices)
        bias = readings.biases(
            (_guarded(response, table.model) if first else response).on_mean_gel()
        )
        groups = _match_groups(logs - bias, effects, knots, search=first)
        bias += table.model[:, 1:].dot(groups.bias)
        level, weight[usable] = row_means((logs - bias).T), groups.support * groups.precision
    _warn_without_majority(table.names, groups.left)
    return bias, filled(scatter(groups.support, usable))


def _on_reference_spots(table: _Table, plan: Plan, reference: Flags) -> tuple[Floats, Floats]:
    """The levels of spots with gaps depend on the gels' biases, so both are refitted in turn."""
    logs, level = table.logs.compress(reference, axis=1), table.level[reference]
    _require(logs, plan, "none of the reference spots")
    readings, slices = Readings(logs), table.pieces(reference, _SPOTS_PER_SLICE, _MOST_SLICES)
    for _ in range(_REFERENCE_ROUNDS if np.isnan(logs).any() else 1):
        response = readings.response(level, np.ones(len(level)), slices).on_mean_gel()
        level = row_means((logs - readings.biases(response)).T)
    return response.at(np.fmax(table.logs, -np.inf)), reference.astype(float)


def _typical_effects(logs: Floats, table: _Table) -> dict[str, float]:
    """The median over spots of each effect, with a gap taken as the spot's mean."""
    medians = np.median(np.linalg.pinv(table.model)[1:] @ filled(logs - row_means(logs.T)), axis=1)
    return dict(zip(table.names, medians.tolist(), strict=True))


def _matching(table: _Table, bias: Floats, support: Floats) -> Matching:
    shifts, imbalance = (_typical_effects(logs, table) for logs in (bias, table.logs - bias))
    return Matching(filled(support), shifts, imbalance)


def stable(volumes: Floats, gels: Gels) -> Normalized:
    """Standards stay as they are. A volume that is not positive is scaled like the faintest."""
    plan = gels.plan or Plan.independent(gels.groups)
    logs = sample_logs(volumes, plan).T
    _require(logs, plan, "no positive value")
    some = row_counts(logs.T) > 0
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
