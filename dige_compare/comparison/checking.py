"""The fresh trials, which check a pipeline after it was put forward."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dige_compare.comparison.evidence import HOLDS, UNRELIABLE, Assessment, worst
from dige_compare.comparison.judgement import FEWEST_TRIALS, SLACK, SURE
from dige_compare.comparison.race import Race
from dige_compare.comparison.scenarios import AT_NO_CHANGE

_FURTHER = 300  # trials of one scenario beyond twice the batch, after which a question stays open
_LOOKS = (
    10  # at most about so often is a rate tested as its trials grow, and luck could pass one test
)
_ERRORS = 1.645  # standard errors by which a gain must clear the margin, a one-sided test at 5%


class Gain(NamedTuple):
    """The shares of the changes that a pipeline and the default found, in the same trials."""

    own: float
    usual: float
    error: float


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

    def _found(self, pipeline: int) -> dict[int, Assessment]:
        return {x: self.race.assessed(pipeline, x) for x in self._trials.open}

    def verdict(self, pipeline: int) -> str:
        return worst(x.verdict for x in self._found(pipeline).values())

    def weakest(self, pipeline: int) -> int:
        """The open scenario in which it did worst."""
        found = self._found(pipeline)
        failed = [x for x in found if found[x].hopeless] or [
            x for x in found if found[x].verdict == self.verdict(pipeline)
        ]
        return max(failed, key=lambda x: (found[x].verdict == UNRELIABLE, found[x].highest))

    def highest(self, pipeline: int) -> float:
        """Its highest error rate, over the open scenarios and the kinds of trial."""
        return max(x.highest for x in self._found(pipeline).values())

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
        found = self._found(pipeline)
        unsettled = {x: own.pooled.trials for x, own in found.items() if own.verdict != HOLDS}
        if pipeline == self.incumbent:
            kinds = [kind for own in found.values() for kind in (own.pooled, *own.kinds.values())]
            clear = any(x.at_least(SURE / _LOOKS) > SLACK * self._trials.alpha for x in kinds)
            lost = clear and self.verdict(pipeline) == UNRELIABLE
        else:
            lost = any(found[x].hopeless or n >= self._most for x, n in unsettled.items())
        if lost or self.batch < FEWEST_TRIALS:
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
            kinds = [x for own in self._found(pipeline).values() for x in own.kinds.values()]
            limit = self.highest(rival)
            if max(x.at_most(SURE / _LOOKS) for x in kinds) < limit or count >= self.batch:
                return self.highest(pipeline) <= limit
            count = min(self._more(count), self.batch)

    def gain(self, pipeline: int) -> Gain:
        own, usual = (self.race.powers(x) for x in (pipeline, self._trials.default))
        own, usual = own[: len(usual)], usual[: len(own)]
        error = np.std(own - usual, ddof=1) / np.sqrt(len(own))
        return Gain(float(own.mean()), float(usual.mean()), float(error))

    def gains(self, pipeline: int, margin: float) -> bool:
        """Whether it surely finds more of the changes than the default, by this share of them."""
        count, both = self.batch, (pipeline, self._trials.default)
        while True:
            self.race.reach(both, [self._trials.likeliest], count)
            own, usual, error = self.gain(pipeline)
            beyond = own - usual - margin
            if beyond > _ERRORS * error or beyond < -error or count >= self._most:
                return beyond > _ERRORS * error
            count = self._more(count)
