"""Which pipeline to recommend.

The default stands unless fresh trials show that it fails, or that another holds and finds clearly
more. A pipeline that is put forward and does not pass them is never recommended. If the default's
calls hang on a pattern, the default that allows for patterns stands in its place.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from dige_compare.comparison import screening
from dige_compare.comparison.checking import Check
from dige_compare.comparison.evidence import HOLDS, UNRELIABLE
from dige_compare.comparison.judgement import FEWEST_TRIALS
from dige_compare.comparison.race import Race

SHORT_LIST = 6  # so many pipelines or fewer are all checked
MARGIN = 0.05  # a gain that matters is this share of the default's true calls
MARGIN_SPOTS = 1  # and at least so many spots of a list
_NOMINATION = 1.5  # margins that the screening must suggest, so that the check is seldom a toss-up
_ATTEMPTS = 3


class Reason(Enum):
    STANDS = auto()  # the default
    STANDS_IN = auto()  # for the default, whose calls hang on a pattern
    GAINS = auto()  # on the default
    REPLACES = auto()  # the default fails, or warns against itself
    BEST_LISTED = auto()  # the default is not in the user's list
    NOTHING_HOLDS = auto()
    TOO_FEW_TRIALS = auto()


@dataclass(frozen=True)
class Ruling:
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
        barred: Callable[[int], bool] = lambda _: False,
    ) -> None:
        self._screen, self._check, self._asked, self._eligible = screen, check, asked, eligible
        self._default, self._barred = screen.trials.default, barred
        self._left = [x for x in eligible if x != self._default]
        self._watched = [screen.trials.likeliest]

    def _put_forward(self, failed: int | None, gain: float | None = None) -> int | None:
        while True:
            nominee = screening.leader(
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
        spots = MARGIN_SPOTS / self._screen.trials.changes
        margin, failed = max(MARGIN * screening.usual_power(self._screen), spots), None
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
            choice = screening.safest(self._screen, pipelines, self._watched)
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
            screening.survey(self._screen, self._asked, check.batch)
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
