"""The kinds of change that pipelines are tried on, as sources of replicates from the user's gels."""

from collections.abc import Iterator
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.analysis.stages import Decision, Stages
from dige_compare.common.arrays import Floats, row_counts
from dige_compare.common.errors import InputError
from dige_compare.design.experiment import Experiment
from dige_compare.studies.comparison import FEWEST_TRIALS
from dige_compare.studies.noise import Noise
from dige_compare.studies.plan import Cell
from dige_compare.studies.sources import Replicate
from dige_compare.studies.troubles import Rng

NO_CHANGE, BALANCED, OWN = "no change", "few, both ways", "as in your data"
KINDS = "signs", "regrouped"
_SHARES = {"few": 0.1, "many": 0.3}
_MOST_CHANGED = 0.6
_LENIENT = 0.1  # spots with a p-value below this are counted, to tell how many changed
_FEWEST_CHANGES = 10  # that the data must suggest, for a scenario like them
_FAR = 3  # times as many calls as a scenario gives, or as few, rule it out
_SHAPING_TRIALS = 2  # which tell how many it gives
_FOLDS = (1.5, 2.0, 3.0, 4.0)
_FEWEST_SPOTS, _MOST_SPOTS = 20, 1000


class Scenario(NamedTuple):
    """A ``share`` of the spots each get one of the log2 ``effects``, all about equally often."""

    share: float
    effects: Floats

    @property
    def up(self) -> float:
        """The share of the spots that rise."""
        return self.share * float(np.mean(self.effects > 0))


def folds_for(min_fold: float) -> tuple[float, ...]:
    """With a threshold, the smallest change lies right on it, where false calls are likeliest."""
    return _FOLDS if min_fold == 1 else tuple(min_fold * x for x in (1.0, *_FOLDS[:-1]))


def _standard_scenarios(folds: tuple[float, ...]) -> dict[str, Scenario]:
    sizes = np.log2(folds)
    ways = {"both ways": np.concatenate([sizes, -sizes]), "up": sizes, "down": -sizes}
    return {NO_CHANGE: Scenario(0.0, np.zeros(1))} | {
        f"{many}, {way}": Scenario(share, effects)
        for many, share in _SHARES.items()
        for way, effects in ways.items()
    }


def _own_scenario(decision: Decision, alpha: float) -> dict[str, Scenario]:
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
    return {OWN: Scenario(share, changes)} if len(changes) >= _FEWEST_CHANGES else {}


def _calls(stages: Stages, pipeline: Pipeline) -> Floats:
    """The shares of the tested spots that are called up, and down."""
    decision = next(iter(stages.decisions(pipeline).values()))
    called, rising = decision.called(pipeline.alpha), decision.statistic.score > 0
    return np.mean([called & rising, called & ~rising], axis=1)


class Trials:
    """The noise and the scenarios of one experiment.

    The noise is that of the design which the default found, so a batch, a tank or unmarked repeats
    are in every trial. A pipeline gets the sheet as it was given, and must find them for itself.

    Attributes:
        open: The scenarios that the data do not rule out.
        likeliest: The one in which power is compared: as in the data, if they suggest changes.
        changes: How many spots of the whole table that one changes.
        most: The number of the first and the fresh trials together.
    """

    def __init__(
        self, given: Experiment, default: Result, stages: Stages, min_fold: float, shuffles: int
    ) -> None:
        """``stages`` are those of the ``default``, whose calls shape the scenarios."""
        design, pipeline, self.default = stages.design, default.pipeline, default
        if not design.has_groups or (design.group,) not in design.tested_formula.terms:
            text = "Trials need groups that are a term of the model."
            raise InputError(f"{text} Name their column with `--group`.", code="no-trials")
        self._reference = stages.facts.spots.isin(pipeline.reference_spots)
        self._changeable = (tested := stages.prepared(pipeline).tested) & ~self._reference
        if self._changeable.sum() < _FEWEST_SPOTS:
            text = f"There are too few testable spots for trials (under {_FEWEST_SPOTS})."
            raise InputError(text, code="no-trials")
        self._given, self._noise, self.min_fold = given, Noise(stages, pipeline), min_fold
        if self._noise.detection is not None:  # a change can lift a faint spot into view
            faint = row_counts(stages.volumes[:, design.images]) >= 2
            self._changeable |= faint & ~self._reference
        own = _own_scenario(next(iter(stages.decisions(pipeline).values())), pipeline.alpha)
        self.folds, self._shuffles = folds_for(min_fold), shuffles
        self.scenarios = _standard_scenarios(self.folds) | own
        self.likeliest = OWN if own else BALANCED
        self.changes = self.scenarios[self.likeliest].share * int(self._changeable.sum())
        seen, leeway = _calls(stages, pipeline), max(5 / tested.sum(), 0.01)
        self.open = [x for x in self.scenarios if self._is_open(x, pipeline, seen, leeway)]
        self.most = sum(x.replicates for fresh in (False, True) for x in self.cells(fresh=fresh))

    def _is_open(self, name: str, pipeline: Pipeline, seen: Floats, leeway: float) -> bool:
        """The data rule a scenario out if, in either direction, they give far more or far fewer calls."""
        if name in (BALANCED, OWN):
            return True
        rng, expected = np.random.default_rng(0), np.zeros(2)
        for _ in range(_SHAPING_TRIALS * (name != NO_CHANGE)):
            trial = self._made(self.default.experiment, name, "signs", rng)
            stages = Stages.of(trial.within(trial.template), 0).first_only()
            expected += _calls(stages, pipeline) / _SHAPING_TRIALS
        return all((seen <= _FAR * expected + leeway) & (expected <= _FAR * (seen + leeway)))

    def _made(self, template: Experiment, name: str, kind: str, rng: Rng) -> Replicate:
        scenario, design = self.scenarios[name], self.default.experiment.design
        sampled = rng.random(len(self._reference)) < _MOST_SPOTS / self._changeable.sum()
        spots = np.flatnonzero(self._reference | sampled)
        candidates, effect = np.flatnonzero(self._changeable[spots]), np.zeros(len(spots))
        chosen = rng.choice(candidates, int(np.ceil(scenario.share * len(candidates))), False)
        effect[chosen] = np.resize(rng.permutation(scenario.effects), len(chosen))
        affected = np.append(False, rng.random(len(design.levels) - 1) < 0.5)
        affected[rng.integers(1, len(affected))] = True
        changes = np.outer(effect, affected[design.level] - affected[design.level].mean())
        if not sampled.all():
            template = copy(template)
            template.volumes = template.volumes.iloc[spots]
            template.annotations = template.annotations.iloc[spots]
        volumes = template.volumes.to_numpy(copy=True)  # the runs of a pool stay as they are
        images = template.volumes.columns.get_indexer(self.default.experiment.volumes.columns)
        volumes[:, images] = self._noise.volumes(spots, changes, rng, regroup=kind != "signs")
        # A change within a pipeline's fold threshold is no change, by its own hypothesis.
        changed = np.abs(effect) > np.log2(self.min_fold) + 1e-9
        # A test that takes a pool or a standard for a group is scored on the real groups.
        pair = design.levels[:2] if len(template.design.levels) > len(design.levels) == 2 else None
        parts = {f"fold {x}": np.isclose(np.abs(effect), np.log2(x)) for x in self.folds}
        return Replicate(template, volumes, 1.0 * changed, term=pair, parts=parts, alone=not pair)

    def cells(self, *, fresh: bool) -> Iterator[Cell]:
        """The trials of each scenario, half of each kind where the design allows both.

        One with no change is only right or wrong, so that scenario needs the most. The grid shows
        it even if the data rule it out.
        """
        fewer = max(self._shuffles // 3, FEWEST_TRIALS)
        counts = {x: self._shuffles if x == NO_CHANGE else fewer * (1 + fresh) for x in self.open}
        kinds = KINDS[: 1 + self._noise.regrouping.possible]
        for name, count in ({NO_CHANGE: fewer} | counts).items():
            for kind, part in zip(kinds, np.array_split(range(count), len(kinds)), strict=True):
                source, setting = partial(self._made, self._given, name, kind), {"kind": kind}
                yield Cell(name, setting, source, len(part), repr((name, kind, fresh)))
