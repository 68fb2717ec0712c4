"""Many pipelines on one experiment, and what their trials conclude, as plain data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Outcome, Result
from dige_compare.common.display import Progress
from dige_compare.common.errors import InputError
from dige_compare.design.experiment import Experiment
from dige_compare.study.parallel import Workers

# --- What either kind of trials concludes about a list of pipelines.


ESTIMATES = ("shuffled_mean", "shuffled_any", "spiked_fdr", "spiked_power")
THRESHOLDS = (0.01, 0.05, 0.1, 0.2)
FOLDS = (1.5, 2.0, 3.0, 4.0)
FEWEST_SPOTS = 20
FEWEST_TRIALS = 10
SLACK = 1.25
# The one-sided level at which a difference is not put down to Monte Carlo error. It is strict
# because many pipelines are tried, and the best of many is lucky as well as good.
SURE = 0.005


class CannotJudge(InputError):
    """The design or the data allow no trials. The message says why."""


class Effort(NamedTuple):
    """How many trials to make, from which seed, where, and whom to tell how far they are."""

    shuffles: int
    seed: int
    workers: Workers
    progress: Progress


class Entrants(NamedTuple):
    """The pipelines that ran on the user's table.

    Attributes:
        lacking: Each one's faults there, which are mostly none.
        own_list: Whether the user listed them. Only then may one with a fault be recommended.
        calls: How many spots each one calls. The rule never sees that.
        hanging: Says how a pipeline's calls hang on a pattern that the gels share, if they do.
    """

    lacking: dict[Pipeline, str]
    own_list: bool
    calls: list[int]
    hanging: Callable[[Pipeline], str]


class Rate(NamedTuple):
    """A share of false calls, with its 95% interval."""

    estimate: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.estimate:.1%} (95% interval {self.low:.1%} to {self.high:.1%})"


@dataclass(frozen=True, eq=False)
class Judgement:
    """Comparison documents most of these.

    Attributes:
        summary: A row per pipeline, with the ESTIMATES, their errors, and its verdict.
        choice: The position of the pipeline to use.
        safest: Without such a one, the safest.
    """

    verdict: str
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    choice: int | None = None
    calibration: pd.DataFrame | None = None
    relabellings: int = 0
    scenarios: pd.DataFrame | None = None
    error_rate: Rate | None = None
    headline: str = ""
    risk: float | None = None
    safest: Pipeline | None = None


# --- Many pipelines on one experiment, as plain data.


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
        relabellings: How many trials with no change were made, or distinct relabellings tried.
        warnings: What needs attention in the input or the analysis.
        result: What the recommended pipeline finds; or else the safest, if it is in the grid; or
            else the first that ran.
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
    warnings: tuple[str, ...]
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

    That is 90% in each open scenario, or half with shuffles. One that can call almost nothing holds its rate too,
    but would veto every spot.
    """
    holding = grid[grid["verdict"] == "holds"].set_index("pipeline")
    power = holding[["spiked_power"]]
    if scenarios is not None:
        rows = scenarios[~scenarios["ruled_out"]].dropna(subset="power")
        power = rows.pivot(index="pipeline", columns="scenario", values="power").loc[holding.index]
    share = 0.5 if scenarios is None else 0.9
    return list(power.index[(power >= share * power.max()).all(axis=1)])
