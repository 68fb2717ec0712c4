"""The kinds of change that pipelines are tried on, and which of them the data leave open."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from dige_compare.analysis.stages import Decision
from dige_compare.common.arrays import Floats
from dige_compare.comparison.judgement import FOLDS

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
