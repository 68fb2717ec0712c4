"""One relabelling's evidence on every pipeline: a shuffle, and spike-ins on top of it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dige_compare.analysis.normalizing import Facts
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.common.errors import InputError
from dige_compare.comparison.judgement import FOLDS
from dige_compare.experiment.design import Design

SPIKED_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Trials:
    """What all trials share. Each trial's random numbers depend only on the seed and its number.

    Attributes:
        volumes: The user's volumes, without their real differences.
        spikeable: The spots that have enough values to be tested.
        thresholds: Where the actual FDR is measured. The first is the pipelines' alpha.
        rounds: The spike-ins per relabelling.
    """

    volumes: Floats
    design: Design
    pipelines: Sequence[Pipeline]
    spikeable: Ints
    thresholds: tuple[float, ...]
    rounds: int
    seed: int
    facts: Facts

    @cached_property
    def _unshuffled(self) -> Stages:
        return Stages(self.volumes, self.design, (self.seed, 1), self.facts)

    def _called(self, stages: Stages) -> tuple[Flags, Flags]:
        """Whether each pipeline runs on these labels, and its calls at each threshold if so."""
        ran, thresholds = np.zeros(len(self.pipelines), bool), np.array(self.thresholds)[:, None]
        called = np.zeros((len(ran), len(thresholds), len(self.volumes)), bool)
        for index, pipeline in enumerate(self.pipelines):
            stages.forget_all_but(pipeline)
            with suppress(InputError):
                called[index], ran[index] = stages.adjusted(pipeline) <= thresholds, True
        return ran, called

    def _spiked(self, design: Design, seed: tuple[int, ...]) -> Floats:
        """Per pipeline: the false share at each threshold, the power, and the power by fold."""
        rng = np.random.default_rng(seed)
        each = max(1, round(SPIKED_SHARE * len(self.spikeable) / len(FOLDS)))
        chosen = rng.choice(self.spikeable, (len(FOLDS), each), replace=False)
        signs = rng.permutation(np.resize([1, -1], chosen.size)).reshape(chosen.shape)
        volumes = self.volumes.copy()
        factors = np.array(FOLDS)[:, None] ** signs
        # Half of a change goes to each group, so that neither gets a wider range of volumes.
        volumes[np.ix_(chosen.ravel(), design.images)] *= factors.reshape(-1, 1) ** (
            design.level - 0.5
        )
        called = self._called(Stages(volumes, design, (*seed, 1), self.facts))[1]
        calls, found = np.count_nonzero(called, axis=2), called[..., chosen].sum(axis=3)
        power = found[:, 0] / each
        false_share = (calls - found.sum(axis=2)) / np.maximum(calls, 1)
        return np.column_stack([false_share, power.mean(axis=1), power])

    def __call__(self, task: tuple[int, Ints]) -> Floats:
        """A row per pipeline: whether it ran, its calls, whether it made any, then the spike-ins."""
        number, level = task
        shuffled = self._unshuffled.relabelled(level, (self.seed, 1, number))
        ran, called = self._called(shuffled)
        calls, seeds = called[:, 0].sum(axis=1), range(self.rounds)
        rates = sum(self._spiked(shuffled.design, (self.seed, 2, number, x)) for x in seeds)
        return np.column_stack([ran, calls, calls > 0, rates / self.rounds])
