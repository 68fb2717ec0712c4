"""Which pipeline to recommend: screening puts one forward, and fresh trials check it.

The default stands unless fresh trials show that it fails, or that another holds and finds clearly
more. A pipeline that is put forward and does not pass them is never recommended. If the default's
calls depend on a hidden pattern, the default that allows for patterns stands in its place. Nothing
here sees a count under the true labels.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats
from dige_compare.study.comparison import FEWEST_TRIALS
from dige_compare.study.evidence import (
    CEILING,
    HOLDS,
    SLACK,
    SURE,
    UNRELIABLE,
    Assessment,
    Race,
    worst,
)
from dige_compare.study.grid import differing_axes
from dige_compare.study.trials import AT_BALANCED, AT_NO_CHANGE, Trials

# The screening.
_GLANCES = (2, 4, 6, 8)  # trials of a pipeline that is only surveyed, while it seems to fail
_ROUNDS = ((6, 10), (14, 4), (30, 1))  # the trials of a round, and the pipelines that survive it
_PLAINER = 1.04  # each step that differs from the default must earn this factor in power
_FALSE_CALL = 2  # true calls that a false one cancels, so that mere boldness gains nothing
_LEEWAY = 1.5  # standard errors
_STRICTER = 0.9  # after a failure, the next may have this share of its errors at most
# The fresh trials.
_FURTHER = 300  # trials of one scenario beyond twice the batch, after which a question stays open
_LOOKS = 10  # about the most times that a rate is tested as its trials grow; SURE is divided by it
_ERRORS = 1.645  # standard errors by which a gain must clear the margin, a one-sided test at 5%
# The rule.
SHORT_LIST = 6  # so many pipelines or fewer are all checked
_MARGIN = 0.05  # a gain that matters is this share of the default's true calls, and at least a spot
_NOMINATION = 1.5  # margins that the screening must suggest, so that the check is seldom a toss-up
_ATTEMPTS = 3


def surveyed(trials: Trials) -> list[int]:
    """The scenarios that every pipeline meets."""
    return list(dict.fromkeys((AT_NO_CHANGE, AT_BALANCED, trials.likeliest)))


def _survey(race: Race, pipelines: Sequence[int], most: int) -> None:
    """Try each pipeline briefly, and again where a few more trials could show that it fails."""
    trials = race.trials
    scenarios = surveyed(trials)
    race.reach(pipelines, scenarios, min(_GLANCES[0], most))
    counted = [x for x in scenarios if x in trials.open]
    for count in _GLANCES[1:]:
        wanted = {}
        for pipeline in pipelines:
            assessed = {x: race.assessed(pipeline, x) for x in counted}
            weakest = max(counted, key=lambda x: assessed[x].pooled.fdr)
            settled = any(x.verdict == UNRELIABLE for x in assessed.values())
            if not settled and assessed[weakest].pooled.at_least(0.25) > CEILING * trials.alpha:
                wanted[pipeline, weakest] = min(count, most)
        race.extend(wanted)


def _merits(race: Race, pipeline: int, count: int) -> Floats:
    """Its power, less penalties, in each of its first trials of the likeliest scenario."""
    trials = race.trials
    departures = len(differing_axes(trials.pipelines[pipeline], trials.pipelines[trials.default]))
    false = np.array([x.false_share[0] for x in race.scores[pipeline, trials.likeliest][:count]])
    return race.powers(pipeline, count) * (1 - _FALSE_CALL * false) / _PLAINER**departures


def _above(differences: Floats, errors: float) -> float:
    """Their mean, plus so many standard errors."""
    return float(differences.mean() + errors * differences.std(ddof=1) / np.sqrt(len(differences)))


def _error(race: Race, pipeline: int, scenarios: Sequence[int], count: int) -> float:
    return max(race.assessed(pipeline, x, count).pooled.fdr for x in scenarios)


def _fails(race: Race, pipeline: int, scenarios: Sequence[int], count: int) -> bool:
    kinds = [kind for x in scenarios for kind in race.assessed(pipeline, x, count).kinds.values()]
    return any(kind.ran < 0.9 or kind.at_least(0.05) > SLACK * race.trials.alpha for kind in kinds)


def _leader(
    race: Race,
    pipelines: Sequence[int],
    scenarios: Sequence[int],
    *,
    gain: float | None = None,
    stricter_than: int | None = None,
) -> int | None:
    """The most promising pipeline by successive halving, or None if all drop out.

    One that falls clearly behind the best gets more trials only if all that were ahead drop out.

    Args:
        scenarios: Where its error rate is watched. The likeliest is among them.
        gain: The power that it needs beyond the default's.
        stricter_than: A pipeline that failed. One that errs as much would fail too.
    """
    left, behind, default = list(pipelines), [], race.trials.default
    others = [default] * (gain is not None) + [x for x in (stricter_than,) if x is not None]
    for count, kept in _ROUNDS:
        if not left:
            break
        race.reach([*left, *others], scenarios, count)
        left = [x for x in left if not _fails(race, x, scenarios, count)]
        if stricter_than is not None:
            most = _STRICTER * _error(race, stricter_than, scenarios, count)
            left = [x for x in left if _error(race, x, scenarios, count) <= most]
        if gain is not None:  # until the last round, a gain may fall short by chance
            gains = {x: race.powers(x, count) - race.powers(default, count) for x in left}
            left = [x for x in left if _above(gains[x], _LEEWAY * (kept > 1)) >= gain]
        merits = {x: _merits(race, x, count) for x in left}
        left = sorted(left, key=lambda x: -merits[x].mean())[:kept]
        behind += [x for x in left if _above(merits[x] - merits[left[0]], _LEEWAY) < 0]
        left = [x for x in left if x not in behind]
        if gain is not None and count > _ROUNDS[0][0]:
            # Rivals that are still close after a second round are about as good, so they wait.
            left, behind = left[:1], behind + left[1:]
        if gain is not None and len(left) == 1 and _above(gains[left[0]], -_LEEWAY) >= gain:
            break
    if left or not behind:
        return next(iter(left), None)
    return _leader(race, behind, scenarios, gain=gain, stricter_than=stricter_than)


def _safest(race: Race, pipelines: Sequence[int], scenarios: Sequence[int]) -> int:
    """The one that errs least. Under half of alpha, the error no longer decides."""
    count, enough = FEWEST_TRIALS, race.trials.alpha / 2
    race.reach(pipelines, scenarios, count)
    return min(
        pipelines,
        key=lambda x: (
            race.assessed(x, race.trials.likeliest, count).pooled.ran < 0.9,
            max(_error(race, x, scenarios, count), enough),
            -_merits(race, x, count).mean(),
        ),
    )


class Check:
    """Gives each question trials until they settle it.

    Attributes:
        batch: The trials of the likeliest scenario, and of no change, that every answer rests on.
        thorough: Whether the other scenarios get as many. Otherwise they start with a third.
        incumbent: The pipeline that stands unless it is shown to fail. It is mostly the default.
    """

    def __init__(
        self, race: Race, batch: int, *, thorough: bool, incumbent: int | None = None
    ) -> None:
        self.race, self.batch, self.thorough = race, batch, thorough
        self.incumbent = race.trials.default if incumbent is None else incumbent
        self._trials, self._most = race.trials, 2 * batch + _FURTHER

    def _assessed(self, pipeline: int) -> dict[int, Assessment]:
        return {x: self.race.assessed(pipeline, x) for x in self._trials.open}

    def verdict(self, pipeline: int) -> str:
        return worst(x.verdict for x in self._assessed(pipeline).values())

    def weakest(self, pipeline: int) -> int:
        """The open scenario in which it did worst."""
        assessed = self._assessed(pipeline)
        failed = [x for x in assessed if assessed[x].hopeless] or [
            x for x in assessed if assessed[x].verdict == self.verdict(pipeline)
        ]
        return max(failed, key=lambda x: (assessed[x].verdict == UNRELIABLE, assessed[x].highest))

    def highest(self, pipeline: int) -> float:
        """Its highest error rate, over the open scenarios and the kinds of trial."""
        return max(x.highest for x in self._assessed(pipeline).values())

    def _least(self, scenario: int) -> int:
        main = scenario in (self._trials.likeliest, AT_NO_CHANGE) and scenario in self._trials.open
        if main or self.thorough:
            return self.batch
        return min(max(self.batch // 6 * 2, FEWEST_TRIALS), self.batch)

    def _more(self, count: int) -> int:
        """Half as many again, in pairs of the two kinds."""
        return min(count + max(count // 4, FEWEST_TRIALS // 2) * 2, self._most)

    def _due(self, pipeline: int) -> dict[tuple[int, int], int]:
        """The incumbent is tried until it fails surely. Another goes once it can hardly hold."""
        assessed = self._assessed(pipeline)
        unsettled = {x: assessed[x].pooled.trials for x in assessed if assessed[x].verdict != HOLDS}
        if pipeline == self.incumbent:
            kinds = [kind for x in assessed.values() for kind in (x.pooled, *x.kinds.values())]
            clear = any(x.at_least(SURE / _LOOKS) > SLACK * self._trials.alpha for x in kinds)
            decided = clear and self.verdict(pipeline) == UNRELIABLE
        else:
            decided = any(assessed[x].hopeless or n >= self._most for x, n in unsettled.items())
        if decided or self.batch < FEWEST_TRIALS:
            return {}
        return {(pipeline, x): self._more(n) for x, n in unsettled.items() if n < self._most}

    def settle(self, pipelines: Sequence[int], beside: Sequence[int] = ()) -> None:
        """Try them in all open scenarios. Those ``beside`` them meet the first trials too.

        The grid shows the trials with no change, even if the data rule that out.
        """
        scenarios, everyone = (AT_NO_CHANGE, *self._trials.open), (*pipelines, *beside)
        wanted = {(x, scenario): self._least(scenario) for x in everyone for scenario in scenarios}
        while wanted:
            self.race.extend(wanted)
            wanted = {key: n for x in pipelines for key, n in self._due(x).items()}

    def errs_less(self, pipeline: int, rival: int) -> bool:
        """Whether its highest error rate is at most the rival's. A wide gap takes few trials."""
        count = min(FEWEST_TRIALS, self.batch)
        while True:
            self.race.reach([pipeline], self._trials.open, count)
            kinds = [kind for x in self._assessed(pipeline).values() for kind in x.kinds.values()]
            limit = self.highest(rival)
            if max(x.at_most(SURE / _LOOKS) for x in kinds) < limit or count >= self.batch:
                return self.highest(pipeline) <= limit
            count = min(self._more(count), self.batch)

    def gain(self, pipeline: int) -> tuple[float, float, float]:
        """Its power and the default's in the same trials, and the standard error of the gain."""
        power, default = (self.race.powers(x) for x in (pipeline, self._trials.default))
        power, default = power[: len(default)], default[: len(power)]
        error = np.std(power - default, ddof=1) / np.sqrt(len(power))
        return float(power.mean()), float(default.mean()), float(error)

    def gains(self, pipeline: int, margin: float) -> bool:
        """Whether it surely finds more of the changes than the default, by this share of them."""
        count, both = self.batch, (pipeline, self._trials.default)
        while True:
            self.race.reach(both, [self._trials.likeliest], count)
            power, default, error = self.gain(pipeline)
            beyond = power - default - margin
            if beyond > _ERRORS * error or beyond < -error or count >= self._most:
                return beyond > _ERRORS * error
            count = self._more(count)


class Reason(Enum):
    STANDS = auto()  # the default
    STANDS_IN = auto()  # for the default, whose calls depend on a pattern
    GAINS = auto()  # on the default
    REPLACES = auto()  # the default fails, or warns against itself
    BEST_LISTED = auto()  # the default is not in the user's list
    NOTHING_HOLDS = auto()
    TOO_FEW_TRIALS = auto()


class Ruling(NamedTuple):
    """``pipeline`` is the one to use or, if none is recommended, the safest."""

    reason: Reason
    pipeline: int

    @property
    def recommends(self) -> bool:
        return self.reason not in (Reason.NOTHING_HOLDS, Reason.TOO_FEW_TRIALS)


class Rule:
    """``asked`` are the pipelines of the grid, and ``eligible`` those that may be recommended.

    ``barred`` tells of a further fault that takes too long to look for in every pipeline.
    """

    def __init__(
        self,
        screen: Race,
        check: Check,
        asked: Sequence[int],
        eligible: Sequence[int],
        barred: Callable[[int], bool],
    ) -> None:
        self._screen, self._check, self._asked, self._eligible = screen, check, asked, eligible
        self._default, self._barred = screen.trials.default, barred
        self._left = [x for x in eligible if x != self._default]
        self._watched = [screen.trials.likeliest]

    def _put_forward(self, failed: int | None, gain: float | None = None) -> int | None:
        while True:
            nominee = _leader(
                self._screen, self._left, self._watched, gain=gain, stricter_than=failed
            )
            if nominee is None or not self._barred(nominee):
                return nominee
            self._left.remove(nominee)

    def _holds(self, pipeline: int) -> bool:
        """Check it. If it does not hold, the screening from now on watches where it did worst."""
        self._check.settle([pipeline], [self._default] * (self._default in self._asked))
        self._left = [x for x in self._left if x != pipeline]
        if self._check.verdict(pipeline) == HOLDS:
            return True
        self._watched = list(dict.fromkeys([*self._watched, self._check.weakest(pipeline)]))
        return False

    def _better(self) -> int | None:
        if not self._left:
            return None
        trials, count = self._screen.trials, _ROUNDS[0][0]
        self._screen.reach([self._default], [trials.likeliest], count)
        default_power = float(self._screen.powers(self._default, count).mean())
        margin, failed = max(_MARGIN * default_power, 1 / trials.changes), None
        for _ in range(_ATTEMPTS):
            nominee = self._put_forward(failed, _NOMINATION * margin)
            if nominee is None or not self._check.gains(nominee, margin):
                break
            if self._holds(nominee):
                return nominee
            failed = nominee
        return None

    def _best(self, failed: int | None) -> int | None:
        for _ in range(_ATTEMPTS):
            nominee = self._put_forward(failed)
            if nominee is None or self._holds(nominee):
                return nominee
            failed = nominee
        return None

    def _last_resort(self, reason: Reason) -> Ruling:
        """What is known to hold, or else the safest. That is recommended too if it then holds."""
        eligible = [x for x in self._eligible if not self._barred(x)]
        holding = [x for x in eligible if self._check.verdict(x) == HOLDS]
        standing = [x for x in eligible if self._check.verdict(x) != UNRELIABLE]
        choice = self._default
        if pipelines := holding or standing or eligible:
            choice = _safest(self._screen, pipelines, self._watched)
            if self._holds(choice):
                return Ruling(reason, choice)
        if self._default not in self._asked and self._check.errs_less(self._default, choice):
            choice = self._default  # it is safer than any on the user's list
        return Ruling(Reason.NOTHING_HOLDS, choice)

    def apply(self) -> Ruling:
        check, default, failed = self._check, self._default, None
        if check.thorough:
            check.settle(self._asked)
            self._left = [x for x in self._left if check.verdict(x) == HOLDS]
        else:
            _survey(self._screen, self._asked, check.batch)
        if check.batch < FEWEST_TRIALS:
            return Ruling(Reason.TOO_FEW_TRIALS, default)
        if (incumbent := check.incumbent) in self._eligible:
            if (better := self._better()) is not None:
                return Ruling(Reason.GAINS, better)
            if self._holds(incumbent) or check.verdict(incumbent) != UNRELIABLE:
                reason = Reason.STANDS if incumbent == default else Reason.STANDS_IN
                return Ruling(reason, incumbent)
            failed = None if check.thorough else incumbent
        reason = Reason.REPLACES if default in self._asked else Reason.BEST_LISTED
        best = self._best(failed)
        return self._last_resort(reason) if best is None else Ruling(reason, best)
