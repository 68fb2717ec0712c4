"""Splits of real gels with changes added, from which values are then taken away."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import dige_compare as dc
from validation import splits
from validation.splits import Flags, Floats

SETS = ("pecten", "scallop", "lymph nodes")  # the prostate sets are ratios, which have no strength
_MOST_SPOTS = 800


class Cause(NamedTuple):
    """Why values go missing. All but the shares are in log2 units."""

    faint: float = 0.0
    lost: float = 0.0
    blur: float = 0.5
    by_gel: float = 0.0
    by_spot: float = 0.0
    weaker: float = 0.0


CAUSES = {
    "10% faint": Cause(0.1),
    "30% faint": Cause(0.3),
    "20% lost": Cause(lost=0.2),
    "30% faint and 20% lost": Cause(0.3, 0.2),
    "30% under a hard limit": Cause(0.3, blur=0),
    "30%, limits differ by gel": Cause(0.3, by_gel=0.5),
    "30%, one group's gels weaker": Cause(0.3, weaker=1),
    "30%, limits differ by spot": Cause(0.3, by_spot=1),
}


class Trial(NamedTuple):
    """One split. With ``small`` the changes are 1 to 3 times the median SD, else 2- to 11-fold."""

    name: str
    order: list[int]
    share: float
    cause: str
    seed: int
    turn: int
    small: bool = False

    def table(self, data: Path, *, whole: bool = False) -> tuple[Floats, Floats]:
        """The logs with their gaps, or still ``whole``, and each spot's true change."""
        own, rng = splits.gels(data, self.name), np.random.default_rng([self.seed, 1])
        own = own._replace(logs=own.logs[np.sort(rng.permutation(len(own.logs))[:_MOST_SPOTS])])
        logs, change = splits.split(own, self.order, self.share, self.seed)
        treated, cause = np.arange(len(self.order)) >= len(self.order) / 2, CAUSES[self.cause]
        if not self.small:
            change = np.sign(change) * rng.uniform(1, 3.5, len(change))
            logs = own.logs[:, self.order] + np.outer(change, treated)
        logs = logs - cause.weaker * treated
        shapes = logs.shape, logs.shape[1], (len(logs), 1)
        sizes = cause.blur, cause.by_gel, cause.by_spot
        shown = logs + sum(rng.normal(0, x, shape) for x, shape in zip(sizes, shapes, strict=True))
        gaps = (shown < np.quantile(shown, cause.faint)) | (rng.random(logs.shape) < cause.lost)
        return logs if whole else np.where(gaps, np.nan, logs), change


def trials(data: Path, size: int, share: float, cause: str, seeds: list[int]) -> list[Trial]:
    """One for each seed, from the sets in turn. No split of a set is drawn twice."""
    found = []
    for start, name in enumerate(SETS):
        if own := seeds[start :: len(SETS)]:
            orders = splits.orders(splits.gels(data, name).logs.shape[1], size, len(own), own[0])
            found += [Trial(name, x, share, cause, own[i], i) for i, x in enumerate(orders)]
    return found


def calls(called: Flags, changed: Flags) -> dict[str, float]:
    false = int((called & ~changed).sum())
    return {
        "true": int((called & changed).sum()),
        "false": false,
        "fdp": false / max(called.sum(), 1),
    }


def scores(trial: Trial, data: Path) -> list[dict[str, object]]:
    """A row for each handling of gaps and, if nothing changed, for the table without any.

    A run that is refused calls nothing.
    """
    logs, change = trial.table(data)
    findable = (change != 0) & ((~np.isnan(logs)).sum(axis=1) >= 2)
    about = {"set": trial.name, "size": logs.shape[1] // 2, "findable": findable.sum()}
    about |= {"share": trial.share, "cause": trial.cause, "small": trial.small}
    rows, experiment, gapped = [], splits.experiment(logs), np.isnan(logs).any(axis=1)
    if not trial.share:
        spots = dc.Pipeline().run(splits.experiment(trial.table(data, whole=True)[0])).spots
        rows.append(
            about | {"gaps": "whole"} | calls((spots["call"] != "none").to_numpy(), change != 0)
        )
    for gaps in "ignore", "model":
        try:
            spots = dc.Pipeline(gaps=gaps).run(experiment).spots
        except dc.InputError:
            rows.append(about | {"gaps": gaps, "refused": 1, "true": 0, "false": 0, "fdp": 0})
            continue
        given = spots["ci_low"].notna() & (change != 0)
        covered = given & pd.Series(2**change).between(spots["ci_low"], spots["ci_high"])
        bound = spots["log2_fc"].isna() & ((spots["ci_low"] > 0) | (spots["ci_high"] < np.inf))
        null = spots["p_value"][gapped & (change == 0)]
        counts = {
            "null": null.notna(),
            "null_small": null < 0.05,
            "intervals": given,
            "covered": covered,
            "bounds": given & bound,
            "bounds_hold": covered & bound,
        }
        found = calls((spots["call"] != "none").to_numpy(), change != 0)
        rows.append(
            about | {"gaps": gaps, "refused": 0} | found | {x: y.sum() for x, y in counts.items()}
        )
    return rows
