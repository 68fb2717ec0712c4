"""What a comparison with R found, and its row of equivalence.csv."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dige_compare.common.arrays import Flags, Floats
from dige_compare.r.cases import Case
from dige_compare.r.checks import Check
from dige_compare.r.differences import all_differences, wobbles

_MOST_SET_ASIDE = 0.1
_WOBBLES = 100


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


def _worst(
    case: Case,
    found: Mapping[str, Floats],
    ours: Mapping[str, Any],
    theirs: Mapping[str, Floats],
    there: str,
) -> Outcome:
    name = max(found, key=lambda key: found[key].max())
    at = np.unravel_index(found[name].argmax(), found[name].shape)
    where = (
        f"spot {case.spots[at[0]]}" if len(case.spots) == len(found[name]) else f"entry {at[0] + 1}"
    )
    mine = np.atleast_1d(np.asarray(ours[name], dtype=float))
    value = repr(float(mine[at])) if mine.shape == found[name].shape else f"of shape {mine.shape}"
    worst = f"{where}: {name} is {value} here and {float(theirs[name][at])!r} {there}"
    return Outcome(float(found[name].max()), f"{case.name}, {worst}")


def _set_aside(
    found: Mapping[str, Floats], tolerance: float, unfit: Flags, nudged: Iterator[dict[str, Any]]
) -> dict[str, Flags]:
    """The differing values that R cannot fit, or that move in R when the input is nudged."""
    wrong = {name: values > tolerance for name, values in found.items()}
    aside = {
        name: (mask.T & unfit).T if mask.size > 1 else mask & False for name, mask in wrong.items()
    }
    while any((wrong[name] & ~aside[name]).any() for name in found) and (
        moved := next(nudged, None)
    ):
        for name in found:  # R must move right there, and somewhere by about as much as we differ
            near = found[name] <= _WOBBLES * np.max(moved[name])
            aside[name] |= wrong[name] & near & (moved[name] > tolerance / 10)
    return aside


def judge(
    check: Check,
    case: Case,
    ours: Mapping[str, Any],
    theirs: Mapping[str, Floats],
    *,
    live: bool,
    there: str = "in R",
) -> Outcome:
    """Only ``live`` R can be run again, to see where it is unstable."""
    found = all_differences(check, case, ours, theirs)
    if "score" in found:  # it gives a test its direction, and means nothing where there is no test
        found["score"] = np.where(np.isnan(theirs["statistic"]), 0.0, found["score"])
    unfit = theirs.get("unfit", np.zeros(1)) == 1
    if "deviance" in theirs:  # R stopped on a lower peak of the likelihood than ours
        unfit |= (theirs["deviance"] - ours["deviance"])[:, 0] > 1e-6
    nudged = wobbles(check, case, theirs) if live and check.fragile else iter(())
    aside = _set_aside(found, check.tolerance, unfit, nudged)
    kept = {name: np.where(aside[name], 0.0, found[name]) for name in found}
    outcome = _worst(case, kept, ours, theirs, there)
    share = float(max(mask.mean() for mask in aside.values()))
    if not share:
        return outcome
    largest = max(found[name][mask].max(initial=0) for name, mask in aside.items())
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
