"""What the trials of one pipeline in one scenario show about its error rate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dige_compare.common.arrays import Floats, moments
from dige_compare.comparison.judgement import FEWEST_TRIALS, SLACK, SURE, Rate
from dige_compare.comparison.trials import Score

HOLDS, NOT_SHOWN, DOUBTFUL, UNRELIABLE = VERDICTS = "holds", "not shown", "doubtful", "unreliable"
SIGNS, REGROUPED = "signs", "regrouped"
_FEWEST_TO_FAIL = 4
CEILING = 2  # to hold, an error rate must be shown to lie under this many times alpha


def mean_and_error(per_trial: ArrayLike) -> tuple[Floats, Floats]:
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
        worth: How many independent calls would tell the rate as precisely.
        null: Whether nothing was changed, so that each trial is wholly right or wholly wrong.
    """

    trials: int
    ran: float
    fdr: float
    error: float
    worth: float
    null: bool

    @classmethod
    def of(cls, scores: Sequence[Score], *, null: bool) -> "Evidence":
        """The effective sample size is that of Korn and Graubard (1998)."""
        if not scores:
            return cls(0, np.nan, np.nan, np.nan, np.nan, null)
        n, shares = len(scores), np.array([score.false_share[0] for score in scores])
        fdr, error = float(shares.mean()), float(shares.std(ddof=min(n - 1, 1)) / np.sqrt(n))
        worth = float(n)
        if not null and n > 1:
            worth = float(sum(max(score.calls, 1) for score in scores))
            if error > 0:
                few_trials = (special.ndtri(0.975) / special.stdtrit(n - 1, 0.975)) ** 2
                worth = max(n, min(worth, fdr * (1 - fdr) / error**2) * few_trials)
        return cls(n, sum(score.ran for score in scores) / n, fdr, error, worth, null)

    def at_least(self, risk: float) -> float:
        """The one-sided limits of Clopper and Pearson."""
        wrong = self.fdr * self.worth
        return float(special.betaincinv(wrong, self.worth - wrong + 1, risk)) if wrong else 0.0

    def at_most(self, risk: float) -> float:
        right = (1 - self.fdr) * self.worth
        return float(special.betaincinv(self.worth - right + 1, right, 1 - risk)) if right else 1.0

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
        # A count of trials with a call is too coarse to be taken at its word. Its test is strict
        # because it is repeated after each batch.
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
            name: own
            for name, regrouped in ((SIGNS, False), (REGROUPED, True))
            if (own := [x for x in scores if x.regrouped == regrouped])
        }
        pooled = Evidence.of(scores, null=null)
        kinds = {name: Evidence.of(own, null=null) for name, own in split.items()}
        verdicts = [x.verdict(alpha) for x in kinds.values()]
        if null:  # it takes both kinds together to show that a count of trials is low
            verdicts = [x for x in verdicts if x != NOT_SHOWN]
        verdict, enough = worst([pooled.verdict(alpha), *verdicts]), len(scores) >= FEWEST_TRIALS
        most = (CEILING if null else SLACK) * alpha
        lost = any(x.ran < 0.9 or x.at_least(0.1) > most for x in kinds.values())
        lost |= null and pooled.at_least(0.25) > 0.85 * most
        risk = max(map(_risk, split.values())) if enough and not null else np.nan
        return cls(pooled, kinds, verdict, risk, verdict == UNRELIABLE or (enough and lost))

    @property
    def highest(self) -> float:
        """The error rate in the kind of trial where it is higher."""
        return max((x.fdr for x in self.kinds.values()), default=0.0)
