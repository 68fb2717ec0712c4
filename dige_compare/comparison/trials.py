"""One trial: gels with known changes, and how each pipeline does on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dige_compare.analysis.normalizing import Facts
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Flags, Floats, Ints, divide
from dige_compare.common.errors import InputError
from dige_compare.comparison.noise import Noise
from dige_compare.comparison.scenarios import Calls, Scenario
from dige_compare.experiment.design import Design

MOST_SPOTS = 1000  # in a trial that helps to choose; the others take all spots
LEADERS = 6  # of a longer list of pipelines, a race tries so many at a time
_KEPT_CELLS = 3_000_000  # in the volumes of the trials that a process keeps


class Score(NamedTuple):
    """One pipeline in one trial. If it cannot run, it calls nothing.

    Attributes:
        false_share: Of its calls, at each threshold; 0 without any call.
        power: The share of the changes that it found; NaN without any change.
        power_by_fold: The same, for each size of change.
    """

    ran: bool
    calls: int
    false_share: Floats
    power: float
    power_by_fold: Floats


class Task(NamedTuple):
    """Its random numbers depend only on the seed, the scenario, its number and ``held_out``."""

    scenario: int
    number: int
    pipelines: tuple[int, ...]
    held_out: bool = False


@dataclass(frozen=True, eq=False)
class Trials:
    """What all trials share.

    Attributes:
        changeable: The spots that can be tested, and are not known to be stable.
        reference: The spots that are known to be stable.
        thresholds: Where the false share is measured. The first is the pipelines' alpha.
    """

    noise: Noise
    design: Design
    facts: Facts
    pipelines: Sequence[Pipeline]
    default: Pipeline
    scenarios: Sequence[Scenario]
    changeable: Flags
    reference: Flags
    thresholds: tuple[float, ...]
    folds: tuple[float, ...]
    seed: int
    _kept: dict[Task, tuple[Stages, Floats]] = field(default_factory=dict, init=False)

    def _spots(self, held_out: bool, rng: np.random.Generator) -> Ints:
        share = 1.0 if held_out else MOST_SPOTS / self.changeable.sum()
        return np.flatnonzero(self.reference | (rng.random(len(self.reference)) < share))

    def _made(self, task: Task) -> tuple[Stages, Floats]:
        """The trial's gels, and each spot's true log2 change."""
        scenario, levels = self.scenarios[task.scenario], len(self.design.levels)
        seed = self.seed, 3 + task.held_out, task.scenario, task.number
        rng = np.random.default_rng(seed)
        spots = self._spots(task.held_out, rng)
        candidates, effect = np.flatnonzero(self.changeable[spots]), np.zeros(len(spots))
        if scenario.share:
            chosen = rng.choice(candidates, max(1, round(scenario.share * len(candidates))), False)
            effect[chosen] = np.resize(rng.permutation(scenario.effects), len(chosen))
        affected = np.append(False, rng.random(levels - 1) < 0.5)
        affected[rng.integers(1, levels)] = True
        pattern = affected[self.design.level] * 1.0
        volumes = self.noise.volumes(spots, np.outer(effect, pattern - pattern.mean()), rng)
        facts = self.facts._replace(spots=self.facts.spots[spots])
        return Stages(volumes, self.design, (*seed, 1), facts), effect

    def calls(self, scenario: int, pipeline: Pipeline, count: int) -> Calls:
        """What a pipeline calls in a scenario, on average over its first trials."""
        found = []
        for number in range(count):
            decisions = self._made(Task(scenario, number, ()))[0].decisions(pipeline)
            found.append(Calls.of(next(iter(decisions.values())), pipeline.alpha))
        return Calls(*np.mean(found, axis=0))

    def lane(self, task: Task) -> int:
        return task.scenario + task.number

    def _adjusted(self, task: Task) -> tuple[list[bool], Floats, Floats]:
        """Whether each pipeline ran, its adjusted p-values (a row), and the true changes.

        The race of a long list comes back to a trial with other pipelines, so it keeps the first.
        """
        key = task._replace(pipelines=())
        stages, effect = self._kept.pop(key) if key in self._kept else self._made(task)
        ran, adjusted = [], np.full((len(task.pipelines), len(effect)), np.nan)
        for row, index in enumerate(task.pipelines):
            try:
                adjusted[row] = stages.adjusted(self.pipelines[index])
            except InputError:
                ran.append(False)
            else:
                ran.append(True)
        again = len(self.pipelines) > LEADERS and not task.held_out
        if again and len(self._kept) * stages.volumes.size < _KEPT_CELLS:
            stages.keep_for_more_tests(self.default)
            self._kept[key] = stages, effect
        return ran, adjusted, effect

    def __call__(self, task: Task) -> list[Score]:
        ran, adjusted, effect = self._adjusted(task)
        size = np.abs(effect)
        # A change within a pipeline's fold threshold is no change, by its own hypothesis.
        changed = size > np.log2(self.default.min_fold) + 1e-9
        by_fold = np.isclose(size[:, None], np.log2(self.folds)) * 1.0
        called = adjusted[:, None] <= np.array(self.thresholds)[:, None]
        calls, right = called.sum(axis=2), called[..., changed].sum(axis=2)
        false_share = (calls - right) / np.maximum(calls, 1)
        power = divide(right[:, 0], changed.sum())
        found = divide(called[:, 0] @ by_fold, by_fold.sum(axis=0))
        return list(map(Score, ran, calls[:, 0].tolist(), false_share, power.tolist(), found))
