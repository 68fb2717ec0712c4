"""Many pipelines on one experiment, and what their trials conclude, as plain data."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Outcome, Result
from dige_compare.common.errors import Notice
from dige_compare.design.experiment import Experiment

ESTIMATES = ("shuffled_mean", "shuffled_any", "spiked_fdr", "spiked_power")  # columns of the grid
FEWEST_TRIALS = 10  # of a scenario, for a pipeline to hold
HOLDS, NOT_SHOWN, DOUBTFUL, UNRELIABLE = VERDICTS = "holds", "not shown", "doubtful", "unreliable"


class Rate(NamedTuple):
    """A share of false calls, with its 95% interval."""

    estimate: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.estimate:.1%} (95% interval {self.low:.1%} to {self.high:.1%})"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Outcome):
    """Many pipelines on one experiment, and which to trust, as ``compare`` and ``load`` return it.

    Read ``verdict`` first. ``plot`` draws a figure, and ``save`` writes the report.

    Attributes:
        grid: A row per pipeline, as in grid.csv.
        pipelines: The pipeline of each row.
        recommended: The one to use, or None if none can be recommended.
        verdict: The recommendation and its reason, in plain words.
        calls: Whether each pipeline (column) calls each spot (row).
        consensus: The spots that every sound pipeline calls.
        calibration: FDR by threshold and power by fold change, as in calibration.csv.
        roc: With known truth, each pipeline's ROC curve, as in roc.csv.
        relabellings: How many trials with no change were made.
        warnings: What needs attention in the input or the analysis.
        result: What the recommended pipeline finds; or else the safest, or the first that ran.
        options: The arguments of ``compare`` that decide the numbers.
        scenarios: A row per pipeline and scenario, as in scenarios.csv.
        error_rate: The recommended pipeline's false discovery rate as ``estimate``, ``low`` and
            ``high``, from trials that played no part in choosing it.
        fragile: The images without which most of its calls change, worst first.
        headline: The advice in one plain sentence. It is empty if no scenarios were tried.
        risk: In at least 9 of 10 such trials, no larger share of its calls was false.
        safest: If the scenarios were tried and none is recommended, the choice that erred least.

    Examples:
        >>> import dige_compare as dc
        >>> experiment = dc.simulate(spots=200, seed=1).experiment
        >>> comparison = dc.compare(experiment, test=["moderated", "welch"], shuffles=0)
        >>> [pipeline.test for pipeline in comparison.pipelines]
        ['moderated', 'welch']
        >>> comparison.calls.shape
        (200, 2)
        >>> print(comparison.recommended)  # without trials, nothing can be recommended
        None
    """

    grid: pd.DataFrame
    pipelines: tuple[Pipeline, ...]
    recommended: Pipeline | None
    verdict: str
    calls: pd.DataFrame
    consensus: tuple[str, ...]
    calibration: pd.DataFrame | None
    roc: pd.DataFrame | None
    relabellings: int
    warnings: tuple[Notice, ...]
    experiment: Experiment
    seed: int
    result: Result = field(kw_only=True)
    options: dict[str, Any] = field(kw_only=True)
    scenarios: pd.DataFrame | None = None
    error_rate: Rate | None = None
    fragile: tuple[str, ...] = ()
    headline: str = ""
    risk: float | None = None
    safest: Pipeline | None = None

    def __repr__(self) -> str:
        return f"{len(self.pipelines)} pipeline(s) compared. {self.verdict}"


def sound_pipelines(grid: pd.DataFrame, scenarios: pd.DataFrame | None) -> list[str]:
    """Those that hold their error rate, with most of the power of the best that does.

    That is 90% in each open scenario, or half in a stored comparison that has no scenarios. A
    pipeline that can call almost nothing holds its rate too, but would veto every spot.
    """
    holding = grid[grid["verdict"] == HOLDS].set_index("pipeline")
    power = holding[["spiked_power"]]
    if scenarios is not None:
        rows = scenarios[~scenarios["ruled_out"]].dropna(subset="power")
        power = rows.pivot(index="pipeline", columns="scenario", values="power").loc[holding.index]
    share = 0.5 if scenarios is None else 0.9
    return list(power.index[(power >= share * power.max()).all(axis=1)])
