"""The kinds of change that pipelines are tried on, and how each pipeline does in one trial."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from dige_compare.analysis.normalizing import Facts
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Decision, Stages
from dige_compare.common.arrays import Flags, Floats, Ints, divide
from dige_compare.common.errors import InputError
from dige_compare.design.design import Design
from dige_compare.study.comparison import FOLDS
from dige_compare.study.noise import Noise

# --- The kinds of change that pipelines are tried on, and which of them the data leave open.


NO_CHANGE, BALANCED, OWN = "no change", "few, both ways", "as in your data"
AT_NO_CHANGE, AT_BALANCED = 0, 1  # their positions among the standard scenarios
_SHARES = {"few": 0.1, "many": 0.3}
_MOST_CHANGED = 0.6
_LENIENT = 0.1  # spots with a p-value below this are counted, to tell how many changed
_FEWEST_CALLS = 10
_FAR = 3


@dataclass(frozen=True, eq=False)
class Scenario:
    """A ``share`` of the spots each get one of the log2 ``effects``, all about equally often."""

    name: str
    share: float
    effects: Floats

    @cached_property
    def up(self) -> float:
        """The share of the spots that rise."""
        return self.share * float(np.mean(self.effects > 0)) if self.share else 0.0


class Calls(NamedTuple):
    """The shares of the tested spots that are called in each direction."""

    up: float
    down: float

    @classmethod
    def of(cls, decision: Decision, alpha: float) -> "Calls":
        called, rising = decision.adjusted.p_adjusted <= alpha, decision.statistic.score > 0
        return cls(float(np.mean(called & rising)), float(np.mean(called & ~rising)))


def folds_for(min_fold: float) -> tuple[float, ...]:
    """With a threshold, the smallest change lies right on it, where false calls are likeliest."""
    return FOLDS if min_fold == 1 else tuple(min_fold * x for x in (1.0, *FOLDS[:-1]))


def standard_scenarios(folds: tuple[float, ...]) -> list[Scenario]:
    sizes = np.log2(folds)
    ways = {"both ways": np.concatenate([sizes, -sizes]), "up": sizes, "down": -sizes}
    return [
        Scenario(NO_CHANGE, 0.0, np.zeros(0)),
        *(
            Scenario(f"{many}, {way}", share, effects)
            for many, share in _SHARES.items()
            for way, effects in ways.items()
        ),
    ]


def own_scenario(decision: Decision, alpha: float) -> list[Scenario]:
    """The changes that the data suggest, if they suggest any.

    In each direction, as many spots changed as there are small p-values beyond what the unchanged
    would give. Their effects are those of the spots with the smallest p-values. These were
    picked partly for their luck, so each is shrunk by the factor 1 - 1 / z ** 2 of its p-value.
    """
    known = ~np.isnan(decision.null.p_value)
    statistic, p = decision.statistic, decision.null.p_value[known]
    effect = np.where(np.isnan(statistic.effect), statistic.score, statistic.effect)[known]
    effect = effect * (1 - 1 / np.maximum(special.ndtri(p / 2) ** 2, 2))
    called = decision.adjusted.p_adjusted[known] <= alpha
    by_chance = _LENIENT * min(len(p), 2 * (p > 0.5).sum()) / 2
    effects = []
    for side in effect > 0, effect < 0:
        excess = (side & (p < _LENIENT)).sum() - by_chance
        count = max((side & called).sum(), excess if excess > 3 * np.sqrt(by_chance) else 0)
        effects.append(effect[side][np.argsort(p[side], kind="stable")[: int(count)]])
    found = np.concatenate(effects)
    share = min(len(found) / len(p), _MOST_CHANGED)
    return [Scenario(OWN, share, found)] if len(found) >= _FEWEST_CALLS else []


def is_open(expected: Calls, found: Calls, spots: int) -> bool:
    """The data rule a scenario out if, in either direction, they give far more or far fewer calls."""
    leeway = max(5 / spots, 0.01)
    return all(
        a <= _FAR * b + leeway and b <= _FAR * (a + leeway)
        for a, b in zip(found, expected, strict=True)
    )


# --- One trial: gels with known changes, and how each pipeline does on them.


MOST_SPOTS = {False: 1000, True: 2000}  # in a screening trial, and in a fresh one


class Score(NamedTuple):
    """One pipeline in one trial. If it cannot run, it calls nothing.

    Attributes:
        false_share: Of its calls, at each threshold; 0 without any call.
        power: The share of the changes that it found; NaN without any change.
        power_by_fold: The same, for each size of change.
        regrouped: Whether the samples traded places in this trial. If not, signs were turned.
    """

    ran: bool
    calls: int
    false_share: Floats
    power: float
    power_by_fold: Floats
    regrouped: bool = False


class Task(NamedTuple):
    """Its random numbers depend only on the scenario, its number and, if it is fresh, the seed.

    So the seed has no say in which pipeline is put forward, only in the trials that then check it.
    """

    scenario: int
    number: int
    pipelines: tuple[int, ...]
    fresh: bool = False


@dataclass(frozen=True, eq=False)
class Trials:
    """What all trials share.

    Attributes:
        changeable: The spots that have the values for a test, and are not known to be stable.
        reference: The spots that are known to be stable.
        default: The position of the default among the pipelines.
        thresholds: Where the false share is measured. The first is the pipelines' alpha.
        open: The positions of the scenarios that the data do not rule out.
    """

    noise: Noise
    design: Design
    facts: Facts
    pipelines: Sequence[Pipeline]
    default: int
    scenarios: Sequence[Scenario]
    changeable: Flags
    reference: Flags
    thresholds: tuple[float, ...]
    folds: tuple[float, ...]
    seed: int
    open: Sequence[int] = ()

    @property
    def alpha(self) -> float:
        return self.thresholds[0]

    @property
    def likeliest(self) -> int:
        """The scenario in which power is compared: as in the data, if they suggest changes."""
        return len(self.scenarios) - 1 if self.scenarios[-1].name == OWN else AT_BALANCED

    @property
    def changes(self) -> float:
        """How many spots of the whole table that scenario changes."""
        return max(self.scenarios[self.likeliest].share * int(self.changeable.sum()), 1)

    def _spots(self, fresh: bool, rng: np.random.Generator) -> Ints:
        share = MOST_SPOTS[fresh] / self.changeable.sum()
        return np.flatnonzero(self.reference | (rng.random(len(self.reference)) < share))

    def _regroups(self, task: Task) -> bool:
        """The two kinds of trial take turns, where the design allows both."""
        return self.noise.regrouping.possible and task.number % 2 == 1

    def _made(self, task: Task) -> tuple[Stages, Floats]:
        """The trial's gels, and each spot's true log2 change."""
        scenario, levels = self.scenarios[task.scenario], len(self.design.levels)
        seed = self.seed * task.fresh, 3 + task.fresh, task.scenario, task.number
        rng = np.random.default_rng(seed)
        spots = self._spots(task.fresh, rng)
        candidates, effect = np.flatnonzero(self.changeable[spots]), np.zeros(len(spots))
        if scenario.share:
            chosen = rng.choice(candidates, max(1, round(scenario.share * len(candidates))), False)
            effect[chosen] = np.resize(rng.permutation(scenario.effects), len(chosen))
        affected = np.append(False, rng.random(levels - 1) < 0.5)
        affected[rng.integers(1, levels)] = True
        pattern = affected[self.design.level] * 1.0
        changes = np.outer(effect, pattern - pattern.mean())
        volumes = self.noise.volumes(spots, changes, rng, regroup=self._regroups(task))
        facts = self.facts._replace(spots=self.facts.spots[spots])
        return Stages(volumes, self.design, (*seed, 1), facts), effect

    def calls(self, scenario: int, pipeline: Pipeline, count: int) -> Calls:
        """What a pipeline calls in a scenario, on average over its first trials."""
        found = []
        for number in range(count):
            decisions = self._made(Task(scenario, number, ()))[0].decisions(pipeline)
            found.append(Calls.of(next(iter(decisions.values())), pipeline.alpha))
        return Calls(*np.mean(found, axis=0))

    def __call__(self, task: Task) -> list[Score]:
        stages, effect = self._made(task)
        ran, adjusted = [], np.full((len(task.pipelines), len(effect)), np.nan)
        for row, index in enumerate(task.pipelines):
            try:
                adjusted[row] = stages.adjusted(self.pipelines[index])
            except InputError:
                ran.append(False)
            else:
                ran.append(True)
        size = np.abs(effect)
        # A change within a pipeline's fold threshold is no change, by its own hypothesis.
        changed = size > np.log2(self.pipelines[self.default].min_fold) + 1e-9
        # Formed with the spots along the rows, where NumPy's loops are fast, and then turned.
        by_fold = np.isclose(size, np.log2(self.folds)[:, None]).T * 1.0
        called = adjusted[:, None] <= np.array(self.thresholds)[:, None]
        calls, right = called.sum(axis=2), called[..., changed].sum(axis=2)
        false_share = (calls - right) / np.maximum(calls, 1)
        power = divide(right[:, 0], changed.sum())
        found = divide(called[:, 0] @ by_fold, by_fold.sum(axis=0))
        rows = zip(ran, calls[:, 0].tolist(), false_share, power.tolist(), found, strict=True)
        return [Score(*row, self._regroups(task)) for row in rows]
