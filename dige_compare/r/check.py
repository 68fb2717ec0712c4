"""What a check is, how far its two results are apart, and its row of equivalence.csv."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dige_compare.common.arrays import Flags, Floats, moments
from dige_compare.r import bridge
from dige_compare.r.cases import Case

_RELATIVE = ("values", "p_value", "p_adjusted", "q_value", "local_fdr", "raw", "smoothed")
_FOLDS = ("fold_change", "ci_low", "ci_high", "ci_low_adjusted", "ci_high_adjusted")
_NUDGES = (3, -5, 11, -17, 1, -2, 7, -9, 23, -29, 37, -43)  # in units of the last binary digit
_MOST_SET_ASIDE = 0.1
_WOBBLES = 100  # we may differ from R by so many times what the nudges move R

Outputs = dict[str, Any]
Arrays = dict[str, Floats]
Side = Callable[..., Outputs]


@dataclass(frozen=True)
class Check:
    """One method in both languages.

    Attributes:
        step: The table in ``methods`` that the method is from, or another heading.
        name: The method's name in that table.
        takes: The kind of Case.
        reference: The R function that does the work. Before "::" stands its package.
        call: R code over r_scripts, with the case's inputs as variables.
        tolerance: The largest difference allowed, relative to R's value or to the floor.
        variant: Which form of the method, if it has several.
        floor: The floor for p-values and volumes. For numbers that can be near 0 it is 1.
        fragile: Whether R's own result can hang on rounding, or on chance.
        fragile_in_analysis: Whether it can once the two sides' inputs differ by rounding.
        defined: Whether the method in R is our definition of it, which only builds on
            ``reference``. If not, ``reference`` is the method's own R function.
        since: The first version of the package that has the method, if Debian's may be older.
    """

    step: str
    name: str
    takes: str
    reference: str
    call: str
    python: Side
    tolerance: float
    variant: str = ""
    floor: float = 1e-300
    fragile: bool = False
    fragile_in_analysis: bool = False
    applies: Callable[..., bool] = lambda: True
    defined: bool = False
    since: str = ""

    @property
    def method(self) -> str:
        return f"{self.name} ({self.variant})" if self.variant else self.name

    @property
    def key(self) -> str:
        return f"{self.step} {self.method}"

    def suits(self, case: Case) -> bool:
        return case.kind == self.takes and case.passed_to(self.applies)

    @property
    def package(self) -> str:
        return self.reference.split("::")[0]


def _differences(ours: Any, theirs: Floats, floor: float) -> Floats:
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
        both = np.hstack([case.inputs["control"], case.inputs["treatment"]])
        spread = np.sqrt(moments(both).variance)
        return float(np.median(spread[spread > 0])) if (spread > 0).any() else 1.0
    return check.floor if name in _RELATIVE else 1.0


@np.errstate(all="ignore")
def _all_differences(check: Check, case: Case, ours: Outputs, theirs: Arrays) -> Arrays:
    """Fold changes and their limits are compared as logs."""
    distances = {}
    for name in (name for name in theirs if name != "unfit"):
        here, there = ours[name], theirs[name]
        if name in _FOLDS:
            here, there = (np.log2(np.maximum(x, 1e-300)) for x in (here, there))
        distances[name] = _differences(here, there, _floor(check, case, name))
    return distances


def in_r(check: Check, inputs: Outputs, seed: int = 1) -> Arrays:
    return bridge.call(f"set.seed({seed}); {check.call}", inputs)


def named(ours: Outputs, theirs: Arrays) -> Arrays:
    """A bare matrix from R takes the name of our only output."""
    return {next(iter(ours)): theirs["values"]} if set(theirs) == {"values"} else theirs


def _nudged(values: Any, steps: int, seed: int, *, down: bool) -> Any:
    """Equal values move alike, so that ties stay. Others do not, so that a chance balance tips."""
    bits = np.abs(np.atleast_1d(np.asarray(values, dtype=float))).view(np.uint64)
    scrambled = bits * np.random.default_rng(seed).integers(2**64, dtype=np.uint64)
    change = steps * (1 + scrambled.view(np.int64) / 2.0**62).reshape(np.shape(values))
    return values * (1 + 2.0**-52 * (-np.abs(change) if down else change))


def wobbles(check: Check, case: Case, theirs: Arrays) -> Iterator[dict[str, Any]]:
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
        for name, difference in _all_differences(check, case, again, theirs).items():
            moved[name] = np.maximum(moved[name], difference)
        yield moved


@dataclass(frozen=True)
class Outcome:
    """One check on one case. ``difference`` is NaN if nothing could be compared."""

    difference: float = np.nan
    worst: str = ""
    note: str = ""
    set_aside: float = 0.0
    missing: str = ""  # the R package that it could not do without


def lacking(package: str) -> Outcome:
    return Outcome(note=f"The R package {package} is not installed.", missing=package)


def _worst(case: Case, distances: Arrays, ours: Outputs, theirs: Arrays, there: str) -> Outcome:
    name = max(distances, key=lambda key: distances[key].max())
    at = np.unravel_index(distances[name].argmax(), distances[name].shape)
    by_spot = len(case.spots) == len(distances[name])
    where = f"spot {case.spots[at[0]]}" if by_spot else f"entry {at[0] + 1}"
    mine = np.atleast_1d(np.asarray(ours[name], dtype=float))
    value = float(mine[at]) if mine.shape == distances[name].shape else f"of shape {mine.shape}"
    worst = f"{where}: {name} is {value} here and {float(theirs[name][at])!r} {there}"
    return Outcome(float(distances[name].max()), f"{case.name}, {worst}")


def _set_aside(
    distances: Arrays, tolerance: float, unfit: Flags, nudged: Iterator[dict[str, Any]]
) -> dict[str, Flags]:
    """The differing values that R cannot fit, or that move in R when the input is nudged."""
    wrong = {name: values > tolerance for name, values in distances.items()}
    aside = {
        name: (mask.T & unfit).T if mask.size > 1 else mask & False for name, mask in wrong.items()
    }
    while any((wrong[x] & ~aside[x]).any() for x in wrong) and (moved := next(nudged, None)):
        # R must move right there, and somewhere by about as much as we differ.
        for name in distances:
            near = distances[name] <= _WOBBLES * np.max(moved[name])
            aside[name] |= wrong[name] & near & (moved[name] > tolerance / 10)
    return aside


def judge(
    check: Check, case: Case, ours: Outputs, theirs: Arrays, *, live: bool, there: str = "in R"
) -> Outcome:
    """Only ``live`` R can be run again, to see where it is unstable."""
    distances = _all_differences(check, case, ours, theirs)
    if "score" in distances:  # a test's direction means nothing where there is no test
        distances["score"] = np.where(np.isnan(theirs["statistic"]), 0.0, distances["score"])
    unfit = theirs.get("unfit", np.zeros(1)) == 1
    if "deviance" in theirs:  # R stopped on a lower peak of the likelihood than ours
        unfit |= (theirs["deviance"] - ours["deviance"])[:, 0] > 1e-6
    nudged = wobbles(check, case, theirs) if live and check.fragile else iter(())
    aside = _set_aside(distances, check.tolerance, unfit, nudged)
    kept = {name: np.where(aside[name], 0.0, distances[name]) for name in distances}
    outcome = _worst(case, kept, ours, theirs, there)
    share = float(max(mask.mean() for mask in aside.values()))
    if not share:
        return outcome
    largest = max(distances[name][mask].max(initial=0) for name, mask in aside.items())
    note = (
        f"{case.name}: {100 * share:.3g}% of the values could not be compared, because R's own "
        "fit fails or stops short there, or changes when the input changes in its last digits. "
        f"They differ by up to {largest:.2g}."
    )
    if share > _MOST_SET_ASIDE and outcome.difference <= check.tolerance:
        outcome = Outcome()
    return replace(outcome, note=note, set_aside=share)


def row_of(
    check: Check, outcomes: Sequence[Outcome], version: str | None, *, live: bool = True
) -> dict[str, Any]:
    """One row of equivalence.csv."""
    compared = [outcome for outcome in outcomes if not np.isnan(outcome.difference)]
    worst = max(compared, key=lambda outcome: outcome.difference, default=Outcome())
    status = "pass" if worst.difference <= check.tolerance else "fail"
    in_r = "definition" if check.defined else "package"
    return {
        "method": check.method,
        "reference": check.reference,
        "version": version or "",
        "source": "live" if live else "recorded",
        "max_difference": worst.difference,
        "tolerance": check.tolerance,
        "status": status if compared else "skipped",
        "set_aside": max(outcome.set_aside for outcome in outcomes),
        "against": in_r if live else "recorded",
        "prior": "",
        "step": check.step,
        "call": check.call,
        "cases": len(compared),
        "worst": worst.worst,
        "note": " ".join(dict.fromkeys(outcome.note for outcome in outcomes if outcome.note)),
        "missing": next((outcome.missing for outcome in outcomes if outcome.missing), ""),
    }
