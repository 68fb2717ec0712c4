"""Spending the trials: a few on every pipeline, and most on those that could be recommended.

Nothing here sees a count under the true labels.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields

import numpy as np

from dige_compare.comparison.evidence import DOUBTFUL, HOLDS, UNRELIABLE, Evidence, worst
from dige_compare.comparison.judgement import FEWEST_TRIALS, SLACK
from dige_compare.comparison.parallel import Run
from dige_compare.comparison.trials import LEADERS, Score, Task, Trials

_FIRST_TRIALS = 3
_BATCHES = 20  # the most that a pipeline gets in one scenario
_ROUNDS = 30
_CLOSE = 0.04  # a pipeline with this share less power than another is as good


class Race:
    """The scores so far, by pipeline and scenario.

    Attributes:
        open: The scenarios that the data cannot rule out.
        default: The position of the default. It runs in every trial, as the yardstick of power,
            but it is a contender only if the user asked for it.
    """

    def __init__(
        self, trials: Trials, run: Run[list[Score]], open_: Sequence[int], default: int, asked: int
    ) -> None:
        self.trials, self.open, self.default, self.asked = trials, open_, default, range(asked)
        self.alpha, self._run = trials.thresholds[0], run
        self.scores: dict[tuple[int, int], list[Score]] = defaultdict(list)
        self._evidence: dict[tuple[int, int], Evidence] = {}

    def extend(self, wanted: dict[tuple[int, int], int]) -> None:
        """Run trials until each pipeline has had so many in each scenario."""
        due: dict[tuple[int, int], set[int]] = defaultdict(set)
        for (pipeline, scenario), count in wanted.items():
            for who in pipeline, self.default:
                for number in range(len(self.scores[who, scenario]), count):
                    due[scenario, number].add(who)
        tasks = [Task(*trial, tuple(sorted(who))) for trial, who in sorted(due.items())]
        for task, scores in zip(tasks, self._run(tasks), strict=True):
            for pipeline, score in zip(task.pipelines, scores, strict=True):
                self.scores[pipeline, task.scenario].append(score)
                self._evidence.pop((pipeline, task.scenario), None)

    def evidence(self, pipeline: int, scenario: int) -> Evidence:
        key = pipeline, scenario
        if key not in self._evidence:
            null = not self.trials.scenarios[scenario].share
            self._evidence[key] = Evidence.of(self.scores[key], null=null)
        return self._evidence[key]

    def verdict(self, pipeline: int) -> str:
        return worst(self.evidence(pipeline, x).verdict(self.alpha) for x in self.open)

    def power(self, pipeline: int) -> float:
        """The mean over the open scenarios, steadied by the default's power in the same trials."""
        found = []
        for scenario in self.open:
            own, usual = (
                np.array([score.power for score in self.scores[who, scenario]])
                for who in (pipeline, self.default)
            )
            gains = own - usual[: len(own)]
            if not np.isnan(gains).all():
                found.append(np.nanmean(usual) + np.nanmean(gains))
        return float(np.mean(found))

    def _departures(self, pipeline: int) -> int:
        own, usual = self.trials.pipelines[pipeline], self.trials.pipelines[self.default]
        return sum(getattr(own, x.name) != getattr(usual, x.name) for x in fields(own))

    def ranked(self, pipelines: Iterable[int], count: int) -> list[int]:
        """Again and again, the plainest of those that are about as powerful as the best.

        So small differences in power, which move with the seed, decide nothing.
        """
        power = {
            x: self.power(x) for x in pipelines if self.trials.pipelines[x].replicates == "average"
        }
        order: list[int] = []
        while power and len(order) < count:
            best = max(power.values())
            close = [x for x in power if power[x] >= best - max(_CLOSE * best, 0.01)]
            order.append(min(close, key=lambda x: (self._departures(x), x)))
            del power[order[-1]]
        return order

    def _promising(self, pipeline: int, most: int) -> bool:
        """Whether more trials, up to ``most``, have a fair chance of showing that it holds."""
        for evidence in (self.evidence(pipeline, x) for x in self.open):
            verdict = evidence.verdict(self.alpha)
            lost = verdict == DOUBTFUL and (
                evidence.ran < 0.9 or evidence.fdr - evidence.error > SLACK * self.alpha
            )
            if lost or verdict == UNRELIABLE or (verdict != HOLDS and evidence.trials >= most):
                return False
        return True

    def _screen(self, batch: int, advance: Callable[[float], None]) -> None:
        """A short list gets a whole batch. A long one loses its clear failures as it goes."""
        scenarios, short = range(len(self.trials.scenarios)), len(self.asked) <= LEADERS
        first = min(FEWEST_TRIALS if short else _FIRST_TRIALS, batch)
        for done in (first,) if short else range(1, first + 1):
            self.extend({(x, scenario): done for x in self.asked for scenario in scenarios})
            advance(0.4 * done / first)
        if short:  # the grid shows the trials with no change, even if the data rule that out
            self.extend({(x, scenario): batch for x in self.asked for scenario in (0, *self.open)})
            return
        for scenario in sorted(self.open, reverse=True):
            power = {x: self.power(x) for x in self.asked if self.verdict(x) != UNRELIABLE}
            enough = min(max(power.values(), default=0), self.power(self.default)) / 2
            count = min(FEWEST_TRIALS, batch)
            self.extend({(x, scenario): count for x in power if power[x] >= enough})

    def _due(self, pipeline: int, batch: int) -> dict[tuple[int, int], int]:
        """The trials that it needs. It must face all that the default has, or it could win by luck."""
        wanted = {}
        for scenario in self.open:
            evidence = self.evidence(pipeline, scenario)
            least = max(batch, len(self.scores[self.default, scenario]))
            if evidence.trials < least:
                wanted[pipeline, scenario] = least
            elif evidence.verdict(self.alpha) != HOLDS:
                wanted[pipeline, scenario] = least + batch
        return wanted

    def _next_round(self, batch: int) -> dict[tuple[int, int], int]:
        """In a long list, those behind a pipeline that holds cannot win, and are left unsettled."""
        promising = [x for x in self.asked if self._promising(x, _BATCHES * batch)]
        wanted: dict[tuple[int, int], int] = {}
        for pipeline in self.ranked(promising, LEADERS):
            due = self._due(pipeline, batch)
            if not due and len(self.asked) > LEADERS:
                break
            wanted |= due
        return wanted

    def run(self, batch: int, advance: Callable[[float], None]) -> int | None:
        """The position of the pipeline to recommend. ``advance`` hears the rough share done."""
        self._screen(batch, advance)
        for done in range(_ROUNDS if batch >= FEWEST_TRIALS else 0):
            advance(0.95 - 0.3 / (done + 1))
            self.extend(self._next_round(batch))
        holding = [x for x in self.asked if self.verdict(x) == HOLDS]
        tried = [x for x in holding if not self._due(x, batch)]
        return next(iter(self.ranked(tried or holding, 1)), None)
