"""Scores of calls against the truth, and their means with Monte Carlo errors.

The rates are those of iCOBRA (Soneson and Robinson 2016): an untested spot is not called, and
counts against the power. The errors are those of Morris, White and Crowther 2019, table 6.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Flags, Floats, row_means
from dige_compare.studies.sources import Replicate

THIRDS = ("power_faint", "power_medium", "power_strong")
_RATES = ("fdr", "power", "fndr", "pauc", "bias", "coverage")
SCORES = (*_RATES, "calls", "false_calls", "tested", "any_call", "list_fdr", "list_power", *THIRDS)
_MOST_FALSE = 0.1  # the false positive rate at which the partial AUC ends

Row = dict[str, float]


class Outcome(NamedTuple):
    """What a method found at one alpha. Each array has an entry per spot.

    Attributes:
        limits: Those of the unadjusted interval of the log2 fold change.
        listed: With several comparisons, the spots that any of them puts on the pick list.
    """

    p_value: Floats
    called: Flags
    log2_fc: Floats | None = None
    limits: Sequence[Floats] | None = None
    listed: Flags | None = None


def roc_curve(p: Floats, changed: Flags) -> tuple[Floats, Floats]:
    """The false and the true positive rate at each p-value. Untested spots tie for last."""
    p = np.where(np.isnan(p), 2.0, p)
    order = p.argsort()
    ordered = np.concatenate([[-np.inf], p[order], [np.inf]])
    taken = np.flatnonzero(ordered[1:] != ordered[:-1])  # no cut parts equal p-values
    true = np.concatenate([[0], changed[order].cumsum()])[taken]
    return (taken - true) / (len(p) - true[-1]), true / true[-1]


def partial_auc(p: Floats, changed: Flags, most: float = _MOST_FALSE) -> float:
    """The mean height of the ROC curve up to a false positive rate."""
    x, y = roc_curve(p, changed)
    cut = x.searchsorted(most)
    y[cut] = np.interp(most, x[cut - 1 : cut + 1], y[cut - 1 : cut + 1])
    x[cut] = most
    return float((x[1 : cut + 1] - x[:cut]) @ (y[:cut] + y[1 : cut + 1]) / (2 * most))


def _share(flags: Flags) -> float:
    return int(np.count_nonzero(flags)) / len(flags) if len(flags) else np.nan


class Scorer:
    """Scores any number of methods on one replicate."""

    def __init__(self, replicate: Replicate) -> None:
        self.truth, self.log2_fc = replicate.changed, replicate.log2_fc
        if self.truth is not None:
            self.changed, self.unchanged = self.truth == 1, self.truth == 0
            self.known = self.changed | self.unchanged
            third = 3 * row_means(replicate.volumes).argsort().argsort() // len(self.truth)
            thirds = {name: self.changed & (third == x) for x, name in enumerate(THIRDS)}
            self.parts = {**thirds, **replicate.parts}

    def _rates(self, called: Flags) -> tuple[int, float, float]:
        true, false = (int(np.count_nonzero(called & x)) for x in (self.changed, self.unchanged))
        return false, false / max(true + false, 1), _share(called[self.changed])

    def rows(self, outcomes: Sequence[Outcome]) -> list[Row]:
        """A row for each alpha, of which the outcomes differ only in their calls and limits."""
        p, estimate = outcomes[0].p_value, outcomes[0].log2_fc
        shared: Row = {"tested": int(np.count_nonzero(~np.isnan(p)))}
        if self.truth is not None and self.changed.any():
            if self.unchanged.any():
                shared["pauc"] = partial_auc(p[self.known], self.changed[self.known])
            if self.log2_fc is not None and estimate is not None:
                errors = ((estimate - self.log2_fc) * np.sign(self.log2_fc))[self.changed]
                errors = errors[np.isfinite(errors)]
                shared["bias"] = float(errors.sum() / len(errors)) if len(errors) else np.nan
        return [shared | self._row(outcome) for outcome in outcomes]

    def _row(self, outcome: Outcome) -> Row:
        called = outcome.called
        row: Row = {"calls": int(np.count_nonzero(called))}
        row["any_call"] = row["calls"] > 0
        if self.truth is None:
            return row
        row["false_calls"], row["fdr"], row["power"] = self._rates(called)
        left = self.changed[self.known & ~called]
        row["fndr"] = _share(left) if len(left) else 0.0
        row |= {name: _share(called[x]) for name, x in self.parts.items()}
        if outcome.listed is not None:
            _, row["list_fdr"], row["list_power"] = self._rates(outcome.listed)
        if outcome.limits is not None and self.log2_fc is not None:
            low, high = (limit - self.log2_fc for limit in outcome.limits)
            row["coverage"] = _share(((low <= 0) & (high >= 0))[~np.isnan(low) & ~np.isnan(high)])
        return row


def summarize(scores: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Each score's mean over the replicates, and its Monte Carlo error: their SD over root n.

    The scores are the columns after ``alpha``. Replicates on which a method failed are left out of
    its means, and counted. Of ``time``, the median is taken.
    """
    after = scores.columns[scores.columns.get_loc("alpha") + 1 :]
    names = [name for name in after if name not in ("time", "error")]
    groups = scores.assign(failed=scores["error"] != "").groupby(list(by), sort=False, dropna=False)
    means, errors = groups[names].mean(), groups[names].sem()
    columns = {"n": groups.size() - groups["failed"].sum()}
    for name in names:
        columns |= {name: means[name], f"{name}_se": errors[name]}
    if "time" in scores:
        columns["time"] = groups["time"].median()
    summary = pd.DataFrame(columns | {"failures": groups["failed"].sum()}).reset_index()
    return summary.astype(scores.dtypes[list(by)].to_dict())
