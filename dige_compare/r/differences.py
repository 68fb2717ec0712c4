"""How far two results are apart, and where R is no firm reference."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dige_compare.common.arrays import Floats, moments
from dige_compare.r import bridge
from dige_compare.r.cases import Case
from dige_compare.r.checks import Check

_RELATIVE = ("values", "p_value", "p_adjusted", "q_value", "local_fdr", "raw", "smoothed")
_FOLDS = ("fold_change", "ci_low", "ci_high", "ci_low_adjusted", "ci_high_adjusted")
_NUDGES = (3, -5, 11, -17, 1, -2, 7, -9, 23, -29, 37, -43)  # in units of the last binary digit


def differences(ours: Any, theirs: Floats, floor: float) -> Floats:
    """Relative differences. A missing value on one side only is infinitely wrong."""
    ours = np.atleast_1d(np.asarray(ours, dtype=float))
    if ours.shape != theirs.shape:
        return np.full(theirs.shape, np.inf)
    with np.errstate(all="ignore"):
        relative = np.abs(ours - theirs) / np.maximum(np.abs(theirs), floor)
    same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    return np.where(same, 0.0, np.where(np.isnan(relative), np.inf, relative))


def _floor(check: Check, case: Case, name: str) -> float:
    """Below this size a difference is absolute. For an effect, it is a spot's typical spread."""
    if name in ("effect", "low", "high") and "control" in case.inputs:
        spread = np.sqrt(moments(np.hstack([case["control"], case["treatment"]])).variance)
        return float(np.median(spread[spread > 0])) if (spread > 0).any() else 1.0
    return check.floor if name in _RELATIVE else 1.0


def all_differences(
    check: Check, case: Case, ours: Mapping[str, Any], theirs: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Fold changes and their limits are compared as logs."""
    with np.errstate(all="ignore"):
        return {
            name: differences(_log2(ours[name]), _log2(values), 1.0)
            if name in _FOLDS
            else differences(ours[name], values, _floor(check, case, name))
            for name, values in theirs.items()
            if name != "unfit"
        }


def _log2(folds: Floats) -> Floats:
    return np.log2(np.maximum(folds, 1e-300))


def in_r(check: Check, inputs: Mapping[str, Any], seed: int = 1) -> dict[str, Floats]:
    return bridge.call(f"set.seed({seed}); {check.call}", inputs)


def named(ours: Mapping[str, Any], theirs: dict[str, Floats]) -> dict[str, Floats]:
    """A bare matrix from R takes the name of our only output."""
    return {next(iter(ours)): theirs["values"]} if set(theirs) == {"values"} else theirs


def _nudged(values: Any, steps: int, seed: int, *, down: bool) -> Any:
    """Equal values move alike, so that ties stay. Others do not, so that a chance balance tips."""
    bits = np.abs(np.atleast_1d(np.asarray(values, dtype=float))).view(np.uint64)
    scrambled = bits * np.random.default_rng(seed).integers(2**64, dtype=np.uint64)
    change = steps * (1 + scrambled.view(np.int64) / 2.0**62).reshape(np.shape(values))
    return values * (1 + 2.0**-52 * (-np.abs(change) if down else change))


def wobbles(check: Check, case: Case, theirs: Mapping[str, Floats]) -> Iterator[dict[str, Any]]:
    """How far R's results have moved, after each further change to the input's last digits."""
    moved: dict[str, Any] = dict.fromkeys(theirs, 0.0)
    for seed, nudge in enumerate(_NUDGES, 2):
        inputs = dict(case.inputs)
        for name in inputs.keys() & {"x", "control", "treatment", "z", "p", "p_factor"}:
            inputs[name] = _nudged(inputs[name], nudge, seed, down=name[0] == "p")
        try:
            again = named(theirs, in_r(check, inputs, seed))
        except bridge.RError:
            yield dict.fromkeys(theirs, np.inf)
            return
        for name, difference in all_differences(check, case, again, theirs).items():
            moved[name] = np.maximum(moved[name], difference)
        yield moved
