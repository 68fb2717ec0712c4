"""The kinds of change that pipelines are tried on, and how each pipeline does in one trial."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from dige_compare.analysis.normalizing import Facts
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Decision, Stages
from dige_compare.common.arrays import Flags, Floats, divide, row_counts
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.design.design import Design
from dige_compare.study.noise import Noise

NO_CHANGE, BALANCED, OWN = "no change", "few, both ways", "as in your data"
AT_NO_CHANGE, AT_BALANCED = 0, 1  # their positions among the standard scenarios
_SHARES = {"few": 0.1, "many": 0.3}
_MOST_CHANGED = 0.6
_LENIENT = 0.1  # spots with a p-value below this are counted, to tell how many changed
_FEWEST_CHANGES = 10  # that the data must suggest, for a scenario like them
_FAR = 3  # times as many calls as a scenario gives, or as few, rule it out
_SHAPING_TRIALS = 4  # which tell how many it gives
_FOLDS = (1.5, 2.0, 3.0, 4.0)
_THRESHOLDS = (0.01, 0.05, 0.1, 0.2)
_FEWEST_SPOTS = 20
_MOST_SPOTS = {False: 1000, True: 2000}  # in a screening trial, and in a fresh one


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


class _Calls(NamedTuple):
    """The shares of the tested spots that are called in each direction."""

    up: float
    down: float

    @classmethod
    def of(cls, decision: Decision, alpha: float) -> "_Calls":
        called, rising = decision.adjusted.p_adjusted <= alpha, decision.statistic.score > 0
        return cls(float(np.mean(called & rising)), float(np.mean(called & ~rising)))


def folds_for(min_fold: float) -> tuple[float, ...]:
    """With a threshold, the smallest change lies right on it, where false calls are likeliest."""
    return _FOLDS if min_fold == 1 else tuple(min_fold * x for x in (1.0, *_FOLDS[:-1]))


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


def _own_scenario(decision: Decision, alpha: float) -> list[Scenario]:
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
    changes = np.concatenate(effects)
    share = min(len(changes) / len(p), _MOST_CHANGED)
    return [Scenario(OWN, share, changes)] if len(changes) >= _FEWEST_CHANGES else []


def _is_open(expected: _Calls, observed: _Calls, spots: int) -> bool:
    """The data rule a scenario out if, in either direction, they give far more or far fewer calls."""
    leeway = max(5 / spots, 0.01)
    return all(
        a <= _FAR * b + leeway and b <= _FAR * (a + leeway)
        for a, b in zip(observed, expected, strict=True)
    )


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

    @classmethod
    def of(
        cls, stages: Stages, pipelines: Sequence[Pipeline], default: Pipeline, seed: int
    ) -> "Trials":
        """The default's calls shape the scenarios, and tell which of them stay open."""
        design, everyone = stages.design, list(dict.fromkeys([*pipelines, default]))
        if not design.has_groups or (
            design.formula and (design.group,) not in design.formula.terms
        ):
            raise InputError(
                "Trials need groups that are a term of the model. Name their column with `--group`.",
                code="no-trials",
            )
        plain = replace(default, select="all", preset=None, min_fold=1.0)
        with collect_warnings(), threadpool_limits(1):
            decision = next(iter(stages.decisions(plain).values()))
            changeable = tested = stages.prepared(plain).tested
            reference = stages.facts.spots.isin(plain.reference_spots)
            if (tested & ~reference).sum() < _FEWEST_SPOTS:
                raise InputError(
                    f"There are too few testable spots for trials (under {_FEWEST_SPOTS}).",
                    code="no-trials",
                )
            folds, noise = folds_for(default.min_fold), Noise(stages, plain)
            if noise.detection is not None:  # a change can lift a faint spot into view
                changeable = tested | (row_counts(stages.volumes[:, design.images]) >= 2)
            trials = cls(
                noise,
                design,
                stages.facts,
                everyone,
                everyone.index(default),
                [*standard_scenarios(folds), *_own_scenario(decision, plain.alpha)],
                changeable & ~reference,
                reference,
                tuple(dict.fromkeys((default.alpha, *_THRESHOLDS))),
                folds,
                seed,
            )
            observed = _Calls.of(decision, plain.alpha)
            still_open = [
                index
                for index, scenario in enumerate(trials.scenarios)
                if scenario.name in (BALANCED, OWN)
                or _is_open(trials._calls(index, plain), observed, int(tested.sum()))
            ]
        return replace(trials, open=still_open)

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

    def _regroups(self, task: Task) -> bool:
        """The two kinds of trial take turns, where the design allows both."""
        return self.noise.regrouping.possible and task.number % 2 == 1

    def _made(self, task: Task) -> tuple[Stages, Floats]:
        """The trial's gels, and each spot's true log2 change."""
        scenario, levels = self.scenarios[task.scenario], len(self.design.levels)
        seed = self.seed * task.fresh, 3 + task.fresh, task.scenario, task.number
        rng = np.random.default_rng(seed)
        sampled = rng.random(len(self.reference)) < _MOST_SPOTS[task.fresh] / self.changeable.sum()
        spots = np.flatnonzero(self.reference | sampled)
        candidates, effect = np.flatnonzero(self.changeable[spots]), np.zeros(len(spots))
        if scenario.share:
            chosen = rng.choice(candidates, max(1, round(scenario.share * len(candidates))), False)
            effect[chosen] = np.resize(rng.permutation(scenario.effects), len(chosen))
        affected = np.append(False, rng.random(levels - 1) < 0.5)
        affected[rng.integers(1, levels)] = True
        pattern = affected[self.design.level] * 1.0
        changes = np.outer(effect, pattern - pattern.mean())
        volumes = self.noise.volumes(spots, changes, rng, regroup=self._regroups(task))
        facts = self.facts._replace(
            spots=self.facts.spots[spots], annotations=self.facts.annotations.iloc[spots]
        )
        return Stages(volumes, self.design, (*seed, 1), facts), effect

    def _calls(self, scenario: int, pipeline: Pipeline) -> _Calls:
        """What a pipeline calls in a scenario, on average over its first trials."""
        calls = []
        for number in range(_SHAPING_TRIALS):
            decisions = self._made(Task(scenario, number, ()))[0].decisions(pipeline)
            calls.append(_Calls.of(next(iter(decisions.values())), pipeline.alpha))
        return _Calls(*np.mean(calls, axis=0))

    def __call__(self, task: Task) -> list[Score]:
        stages, effect = self._made(task)
        ran = [False] * len(task.pipelines)
        adjusted = np.full((len(ran), len(effect)), np.nan)
        for row, index in enumerate(task.pipelines):
            with suppress(InputError):
                adjusted[row], ran[row] = stages.adjusted(self.pipelines[index]), True
        size = np.abs(effect)
        # A change within a pipeline's fold threshold is no change, by its own hypothesis.
        changed = size > np.log2(self.pipelines[self.default].min_fold) + 1e-9
        # Formed with the spots along the rows, where NumPy's loops are fast, and then turned.
        by_fold = np.isclose(size, np.log2(self.folds)[:, None]).T * 1.0
        called = adjusted[:, None] <= np.array(self.thresholds)[:, None]
        calls, right = called.sum(axis=2), called[..., changed].sum(axis=2)
        false_share = (calls - right) / np.maximum(calls, 1)
        power = divide(right[:, 0], changed.sum())
        fold_power = divide(called[:, 0] @ by_fold, by_fold.sum(axis=0))
        rows = zip(ran, calls[:, 0].tolist(), false_share, power.tolist(), fold_power, strict=True)
        return [Score(*row, self._regroups(task)) for row in rows]
