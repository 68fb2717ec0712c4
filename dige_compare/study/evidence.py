"""What the trials so far show about each pipeline's error rate and power, and their tables."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from dige_compare.common.arrays import Floats, moments
from dige_compare.study.comparison import ESTIMATES, FEWEST_TRIALS, Rate
from dige_compare.study.parallel import Run
from dige_compare.study.trials import AT_BALANCED, AT_NO_CHANGE, Score, Task, Trials

HOLDS, NOT_SHOWN, DOUBTFUL, UNRELIABLE = VERDICTS = "holds", "not shown", "doubtful", "unreliable"
SIGNS, REGROUPED = "signs", "regrouped"
_FEWEST_TO_FAIL = 4  # trials
# The one-sided level at which a difference is not put down to Monte Carlo error. It is strict
# because many pipelines are tried, and the best of many is lucky as well as good.
SURE = 0.005
SLACK = 1.25  # an error rate of up to this many times alpha is allowed
CEILING = 2  # to hold, an error rate must be shown to lie under this many times alpha


def _mean_and_error(per_trial: ArrayLike) -> tuple[Floats, Floats]:
    """Of each column, over the trials (rows) in which it is known."""
    values = np.asarray(per_trial, dtype=float)
    summary = moments(values.reshape(len(values), -1).T)
    return summary.mean, np.sqrt(summary.variance / np.maximum(summary.n, 1))


def worst(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=VERDICTS.index)


@dataclass(frozen=True)
class Evidence:
    """The false discovery rate is the mean over trials of the share of false calls.

    Attributes:
        effective_size: How many independent calls would tell the rate as precisely.
        null: Whether nothing was changed, so that each trial is wholly right or wholly wrong.
    """

    trials: int
    ran: float
    fdr: float
    effective_size: float
    null: bool

    @classmethod
    def of(cls, scores: Sequence[Score], *, null: bool) -> "Evidence":
        """The effective sample size is that of Korn and Graubard (1998)."""
        if not scores:
            return cls(0, np.nan, np.nan, np.nan, null)
        n, shares = len(scores), np.array([score.false_share[0] for score in scores])
        fdr, error = float(shares.mean()), float(shares.std(ddof=min(n - 1, 1)) / np.sqrt(n))
        size = float(n)
        if not null and n > 1:
            size = float(sum(max(score.calls, 1) for score in scores))
            if error > 0:
                few_trials = (special.ndtri(0.975) / special.stdtrit(n - 1, 0.975)) ** 2
                size = max(n, min(size, fdr * (1 - fdr) / error**2) * few_trials)
        return cls(n, sum(score.ran for score in scores) / n, fdr, size, null)

    def at_least(self, risk: float) -> float:
        """The one-sided limits of Clopper and Pearson."""
        size, wrong = self.effective_size, self.fdr * self.effective_size
        return float(special.betaincinv(wrong, size - wrong + 1, risk)) if wrong else 0.0

    def at_most(self, risk: float) -> float:
        size, right = self.effective_size, (1 - self.fdr) * self.effective_size
        return float(special.betaincinv(size - right + 1, right, 1 - risk)) if right else 1.0

    @property
    def rate(self) -> Rate:
        return Rate(self.fdr, self.at_least(0.025), self.at_most(0.025))

    def verdict(self, alpha: float) -> str:
        allowed = SLACK * alpha
        if self.trials < _FEWEST_TO_FAIL:
            return NOT_SHOWN
        if self.fdr > allowed and self.at_least(SURE) > allowed:
            return UNRELIABLE
        if self.trials < FEWEST_TRIALS:
            return NOT_SHOWN
        # With no change the estimate is a count of few trials, so its lower limit decides. That
        # test is strict because it is repeated after each batch.
        if self.ran < 0.9 or (self.at_least(0.01) if self.null else self.fdr) > allowed:
            return DOUBTFUL
        return HOLDS if self.at_most(0.05) <= CEILING * alpha else NOT_SHOWN


def _risk(scores: Sequence[Score]) -> float:
    """A false share that one more trial would exceed with a chance of at most a tenth."""
    shares = sorted(float(score.false_share[0]) for score in scores)
    return shares[min(ceil(0.9 * (len(shares) + 1)), len(shares)) - 1]


@dataclass(frozen=True)
class Assessment:
    """The trials of one pipeline in one scenario, together and by kind. It must pass each kind.

    Attributes:
        risk: In at least 9 trials of 10 of either kind, no larger share of the calls was false.
        hopeless: Whether more trials could hardly show that it holds.
    """

    pooled: Evidence
    kinds: dict[str, Evidence]
    verdict: str
    risk: float
    hopeless: bool

    @classmethod
    def of(cls, scores: Sequence[Score], alpha: float, *, null: bool) -> "Assessment":
        split = {
            name: subset
            for name, regrouped in ((SIGNS, False), (REGROUPED, True))
            if (subset := [x for x in scores if x.regrouped == regrouped])
        }
        pooled = Evidence.of(scores, null=null)
        kinds = {name: Evidence.of(subset, null=null) for name, subset in split.items()}
        verdicts = [x.verdict(alpha) for x in kinds.values()]
        if null:  # the trials of one kind are too few to show that the rate is low
            verdicts = [x for x in verdicts if x != NOT_SHOWN]
        verdict, enough = worst([pooled.verdict(alpha), *verdicts]), len(scores) >= FEWEST_TRIALS
        most = (CEILING if null else SLACK) * alpha
        failing = any(x.ran < 0.9 or x.at_least(0.1) > most for x in kinds.values())
        failing |= null and pooled.at_least(0.25) > 0.85 * most
        risk = max(map(_risk, split.values())) if enough and not null else np.nan
        return cls(pooled, kinds, verdict, risk, verdict == UNRELIABLE or (enough and failing))

    @property
    def highest(self) -> float:
        """The error rate in the kind of trial where it is higher."""
        return max((x.fdr for x in self.kinds.values()), default=0.0)


class Race:
    """One stream of trials. Pipelines meet the same trials in the same order, so they are paired.

    Pipelines and scenarios are known by their positions in ``trials``.
    """

    def __init__(
        self, trials: Trials, run: Run[list[Score]], tick: Callable[[], None], *, fresh: bool
    ) -> None:
        """``tick`` is called after each trial."""
        self.trials, self.fresh, self._run, self._tick = trials, fresh, run, tick
        self.scores: dict[tuple[int, int], list[Score]] = defaultdict(list)
        self._assessed: dict[tuple[int, int, int], Assessment] = {}

    def extend(self, wanted: Mapping[tuple[int, int], int]) -> None:
        """Run trials until each pipeline has had so many in each scenario."""
        due: dict[tuple[int, int], list[int]] = defaultdict(list)
        for (pipeline, scenario), count in sorted(wanted.items()):
            for number in range(self.count(pipeline, scenario), count):
                due[scenario, number].append(pipeline)
        tasks = [Task(*trial, tuple(who), self.fresh) for trial, who in sorted(due.items())]
        for task, scores in zip(tasks, self._run(tasks), strict=True):
            for pipeline, score in zip(task.pipelines, scores, strict=True):
                self.scores[pipeline, task.scenario].append(score)
            self._tick()

    def reach(self, pipelines: Iterable[int], scenarios: Iterable[int], count: int) -> None:
        self.extend({(x, scenario): count for scenario in scenarios for x in pipelines})

    def count(self, pipeline: int, scenario: int) -> int:
        return len(self.scores[pipeline, scenario])

    def assessed(self, pipeline: int, scenario: int, first: int | None = None) -> Assessment:
        """What all its trials show, or only the first so many."""
        scores = self.scores[pipeline, scenario][:first]
        key = pipeline, scenario, len(scores)
        if key not in self._assessed:
            null = not self.trials.scenarios[scenario].share
            self._assessed[key] = Assessment.of(scores, self.trials.alpha, null=null)
        return self._assessed[key]

    def powers(self, pipeline: int, first: int | None = None) -> Floats:
        """The share of the changes that it found, in each trial of the likeliest scenario."""
        scores = self.scores[pipeline, self.trials.likeliest][:first]
        return np.nan_to_num([score.power for score in scores])


class Tables:
    """The tables of the first ``asked`` pipelines. Where one had fresh trials, only those count."""

    def __init__(self, screen: Race, fresh: Race, asked: int) -> None:
        self._screen, self._fresh, self._trials = screen, fresh, fresh.trials
        self._names = [str(x) for x in self._trials.pipelines[:asked]]

    def _race(self, pipeline: int, scenario: int) -> Race:
        return self._fresh if self._fresh.count(pipeline, scenario) else self._screen

    def scores(self, pipeline: int, scenario: int) -> list[Score]:
        return self._race(pipeline, scenario).scores[pipeline, scenario]

    def summary(self) -> pd.DataFrame:
        rows, verdicts = [], []
        for pipeline in range(len(self._names)):
            null = [(x.calls, x.calls > 0) for x in self.scores(pipeline, AT_NO_CHANGE)]
            spiked = [(x.false_share[0], x.power) for x in self.scores(pipeline, AT_BALANCED)]
            rows.append(np.hstack([_mean_and_error(null), _mean_and_error(spiked)]).ravel())
            assessments = (self._race(pipeline, x).assessed(pipeline, x) for x in self._trials.open)
            verdicts.append(worst(x.verdict for x in assessments))
        table = pd.DataFrame(rows, columns=[*ESTIMATES, *(f"{name}_se" for name in ESTIMATES)])
        return table.assign(verdict=verdicts)

    def calibration(self) -> pd.DataFrame:
        rows = []
        for pipeline, name in enumerate(self._names):
            scores = self.scores(pipeline, AT_BALANCED)
            for measure, points, values in (
                ("fdr", self._trials.thresholds, [x.false_share for x in scores]),
                ("power", self._trials.folds, [x.power_by_fold for x in scores]),
            ):
                curve = zip(points, *_mean_and_error(values), strict=True)
                rows += [(name, measure, *point) for point in sorted(curve)]
        return pd.DataFrame(rows, columns=["pipeline", "measure", "at", "estimate", "se"])

    def _row(self, pipeline: int, index: int) -> dict[str, object]:
        race, scenario = self._race(pipeline, index), self._trials.scenarios[index]
        assessment, power = race.assessed(pipeline, index), np.full(2, np.nan)
        if scenario.share and assessment.pooled.trials:
            power = np.ravel(_mean_and_error([x.power for x in race.scores[pipeline, index]]))
        kinds = {name: x.fdr for name, x in assessment.kinds.items()}
        return {
            "pipeline": self._names[pipeline],
            "scenario": scenario.name,
            "share_up": scenario.up,
            "share_down": scenario.share - scenario.up,
            "ruled_out": index not in self._trials.open,
            "trials": assessment.pooled.trials,
            **dict(zip(("fdr", "fdr_low", "fdr_high"), assessment.pooled.rate, strict=True)),
            "power": power[0],
            "power_se": power[1],
            "verdict": assessment.verdict,
            "fresh": race.fresh,
            **{f"fdr_{name}": kinds.get(name, np.nan) for name in (SIGNS, REGROUPED)},
            "risk": assessment.risk,
        }

    def scenarios(self) -> pd.DataFrame:
        count = len(self._trials.scenarios)
        return pd.DataFrame(
            [self._row(x, i) for x in range(len(self._names)) for i in range(count)]
        )
