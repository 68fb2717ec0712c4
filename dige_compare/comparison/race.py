"""The scores of the trials so far, by pipeline and scenario."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from dige_compare.common.arrays import Floats
from dige_compare.comparison.evidence import Assessment
from dige_compare.comparison.parallel import Run
from dige_compare.comparison.trials import Score, Task, Trials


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
