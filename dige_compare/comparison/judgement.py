"""What either kind of trials concludes about a list of pipelines."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.common.errors import InputError
from dige_compare.common.progress import Progress
from dige_compare.comparison.parallel import Workers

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
