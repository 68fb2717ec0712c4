"""Sources of replicates: real experiments, splits of real gels, simulations, and users' functions.

A source is any callable that takes a random generator and gives a Replicate.
"""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints, row_means, row_medians
from dige_compare.common.errors import InputError, check_whole, collect_warnings, unknown
from dige_compare.design.experiment import Experiment
from dige_compare.design.names import codes
from dige_compare.studies import troubles as recipes
from dige_compare.studies.simulation import Simulation, Simulator
from dige_compare.studies.troubles import POOL, Gels, Rng
from dige_compare.studies.truth import read_truth

CHANGES = ("per_group", "groups", "changed", "effect", "fold_change", "up", "trouble")
OF_A_SPLIT = ("images", "batches", "spots", "seen")


@dataclass(frozen=True, eq=False)
class Replicate:
    """Data with their truth.

    Attributes:
        template: An experiment with these spots, images and design. Replicates that share one
            also share the work of fitting each method to it.
        volumes: The linear volumes that take the place of the template's.
        changed: Per spot 1, 0, or NaN for unknown. None if there is no truth.
        log2_fc: The true changes, if they are known.
        hidden: Columns that the sample sheet lacks, for methods with ``reveal``.
        term: What is scored, if not the groups: a term, a contrast's name, or two groups.
        parts: Sets of spots, of each of which the share that is called is a further score.
        alone: Whether only the groups as a whole are scored, and not the pick list.
    """

    template: Experiment
    volumes: Floats
    changed: Floats | None = None
    log2_fc: Floats | None = None
    hidden: Mapping[str, Any] = field(default_factory=dict)
    term: str | tuple[str, str] | None = None
    parts: Mapping[str, Flags] = field(default_factory=dict)
    alone: bool = False

    def within(self, other: Experiment) -> Experiment:
        """These volumes, under the design of an experiment that was made from the template."""
        volumes, images = self.volumes, other.volumes.columns
        if other is not self.template:
            volumes = volumes[:, self.template.volumes.columns.get_indexer(images)]
        experiment = copy(other)
        experiment.volumes = pd.DataFrame(volumes, other.volumes.index, images, copy=False)
        return experiment


Source = Callable[[Rng], Replicate]
Keys = dict[str, Any]


def real(experiment: Experiment, truth: Any = None, label: str | None = None) -> Replicate:
    known = (None, None) if truth is None else read_truth(truth, experiment.volumes.index, label)
    return Replicate(experiment, experiment.volumes.to_numpy(), *known)


def from_function(function: Callable[..., Any], settings: Mapping[str, Any], rng: Rng) -> Replicate:
    made = function(seed=int(rng.integers(2**31)), **settings)
    if isinstance(made, Simulation):
        made = made.experiment, made.truth
    if isinstance(made, tuple) and len(made) == 2 and isinstance(made[0], Experiment):
        return real(*made)
    if not isinstance(made, Replicate):
        raise InputError(
            "A source must return a Simulation, or an Experiment and its truth, not a "
            f"{type(made).__name__}.",
            code="function-bad-result",
        )
    return made


class Exchange:
    """Units trade places with all their images, with others of the same ``kind``.

    ``unit`` and ``level`` have an entry per sample image. ``order`` lines up the images of two units.
    """

    def __init__(self, unit: Ints, level: Ints, order: Ints, kind: Callable[[Ints], Any]) -> None:
        alike: dict[Any, list[Ints]] = {}
        for images in (order[unit[order] == number] for number in np.unique(unit)):
            alike.setdefault(kind(images), []).append(images)
        self._images, self._sets = len(unit), [np.array(units) for units in alike.values()]
        self.possible = any(np.ptp(level[units], axis=0).any() for units in self._sets)

    def draw(self, rng: Rng) -> Ints:
        """For each sample image, the one that takes its place."""
        source = np.arange(self._images)
        for units in self._sets:
            source[units] = rng.permutation(units)
        return source


class Shuffled:
    """A real experiment with its samples exchanged between the groups.

    It has no truth, since a shuffle that is near the real labels keeps part of the real changes.
    Samples move with their replicates, and stay in their pair, batch or visit. Subjects or tanks
    that belong to one group move whole.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, design = experiment, experiment.design
        unit, strata = design.sample, np.zeros_like(design.sample)
        for blocking in design.blockings:
            if codes(blocking.codes, design.level).max() >= blocking.count:
                strata = strata if blocking.soft and strata.any() else blocking.codes
            elif blocking.count <= unit.max():
                unit = blocking.codes
        factors = [x for x in design.fitted_formula.levels if x != design.group]
        place = codes(strata, *(design.sheet[name] for name in factors))
        order = place.argsort(kind="stable")
        self.exchange = Exchange(unit, design.level, order, lambda images: tuple(place[images]))

    def __call__(self, rng: Rng) -> Replicate:
        design, volumes = self.experiment.design, self.experiment.volumes.to_numpy(copy=True)
        order = self.exchange.draw(rng)
        moved = volumes[:, design.images[order]]
        if (standards := design.standards) is not None:  # a sample keeps its ratio to the standard
            other = standards != standards[order]
            moved[:, other] *= volumes[:, standards[other]] / volumes[:, standards[order][other]]
        volumes[:, design.images] = moved
        return Replicate(self.experiment, volumes)


def _range(name: str, given: Any, least: float) -> tuple[float, float]:
    try:
        low, high = map(float, (str(given).split("-") * 2)[:2])
    except ValueError:
        low = high = np.nan
    if not least < low <= high < np.inf:
        raise InputError(
            f'{name} must be a number over {least:g}, or a range such as "2-5", not {given!r}.',
            code="bad-number",
        )
    return low, high


def _share(name: str, given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 <= given <= 1:
        raise InputError(f"{name} must be a share from 0 to 1, not {given!r}.", code="bad-number")
    return given


class _Planted:
    """Gels without changes, to which changes and troubles are added."""

    def __init__(
        self,
        per_group: int = 6,
        groups: int = 2,
        changed: float = 0.1,
        effect: Any = None,
        fold_change: Any = None,
        up: float = 0.5,
        trouble: str = "none",
    ) -> None:
        check_whole("per_group", per_group, 2)
        check_whole("groups", groups, 2)
        if effect is not None and fold_change is not None:
            raise InputError("Give effect or fold_change, not both.", code="conflicting-options")
        self.share, self.up = _share("changed", changed), _share("up", up)
        self.sds = _range("effect", "2-5" if effect is None else effect, 0)
        self.folds = None if fold_change is None else np.log2(_range("fold_change", fold_change, 1))
        self.troubles = recipes.troubles_in(trouble)
        if sum(x.batch > 0 for x in self.troubles) > 1:
            raise InputError("A trouble can have only one batch.", code="conflicting-options")
        self.group = recipes.group_of_animals(self.troubles, per_group, groups)
        self.names = ["control", "treated", *(f"treated {x}" for x in range(2, groups)), "pool"]
        self.parameters: Keys = {"per_group": per_group, "groups": groups, "changed": changed}
        self.parameters |= {"up": up, "trouble": trouble}
        self.annotations, self.ratios, self.faint, self.sd = pd.DataFrame(), False, 0.0, 0.0
        self.samples: pd.DataFrame | None = None  # if the sheet is not ours to write
        self._template: Experiment | None = None

    def _gels(self, logs: Floats, noise: Floats) -> Gels:
        return Gels(logs, noise, logs[:0], self.group.copy(), self.sd)

    def _planted(self, gels: Gels, rng: Rng) -> Replicate:
        spots, groups = len(gels.logs), len(self.names) - 1
        picked = rng.permutation(spots)[: round(self.share * spots)]
        sizes = np.multiply(self.sds, gels.sd) if self.folds is None else self.folds
        log2_fc, moved = np.zeros(spots), rng.integers(1, groups, (spots, 1))
        signs = np.where(np.arange(len(picked)) < self.up * len(picked), 1, -1)
        log2_fc[picked] = signs * rng.uniform(sizes[0], sizes[1], len(picked))
        gels.changes = log2_fc[:, None] * (moved == gels.group)
        gels.logs += gels.changes
        for trouble in self.troubles:
            trouble.apply(gels, rng)
        if self.faint:
            gels.logs[gels.logs <= np.nanquantile(gels.logs, self.faint)] = np.nan
        volumes, changed, two = np.exp2(gels.logs), (log2_fc != 0).astype(float), groups == 2
        template = self._template = self._template or self._experiment(gels, volumes)
        pair = ("control", "treated") if two and "pool" in template.design.levels else None
        return Replicate(template, volumes, changed, log2_fc if two else None, gels.hidden, pair)

    def _experiment(self, gels: Gels, volumes: Floats) -> Experiment:
        if (sheet := self.samples) is None:
            images = pd.Index([f"image {number + 1}" for number in range(len(gels.group))])
            sheet = pd.DataFrame({"group": np.array(self.names)[gels.group], **gels.sheet}, images)
        return _template(volumes, sheet, self.annotations, self.ratios)


def _template(
    volumes: Floats, sheet: pd.DataFrame, annotations: pd.DataFrame, ratios: bool = False
) -> Experiment:
    table = pd.DataFrame(volumes, annotations.index, sheet.index)
    with collect_warnings():
        return Experiment(
            table, sheet, scale="linear", ratios=ratios, annotations=annotations, control="control"
        )


def _residuals(logs: Floats, means: Floats) -> Floats:
    deviations = logs - means[:, None]
    return deviations - row_medians(deviations.T)


def matching(what: str, patterns: Iterable[str], names: Mapping[Any, Any]) -> list[str]:
    """The names that fit some patterns with ``*``. Each maps to a group that it also goes by."""
    chosen = []
    for pattern in patterns:
        fits = {x for x in (*names, *names.values()) if x == pattern or fnmatchcase(x, pattern)}
        if not fits:
            raise unknown(what, pattern, dict.fromkeys([*names.values(), *names]))
        chosen += [name for name, group in names.items() if name in fits or group in fits]
    return list(dict.fromkeys(chosen))


def _chosen(experiment: Experiment, patterns: str) -> Flags:
    groups = experiment.samples[experiment.design.group].astype(str)
    wanted = map(str.strip, str(patterns).split(","))
    return groups.index.isin(matching("group or image", wanted, groups.to_dict()))


class Split(_Planted):
    """Images of one real table, put into groups at random. Spots in ``changing`` are left out."""

    def __init__(
        self,
        experiment: Experiment,
        changing: Floats | None = None,
        images: str | None = None,
        batches: str | None = None,
        spots: int | None = None,
        seen: float = 0.5,
        **changes: Any,
    ) -> None:
        super().__init__(**changes)
        design, volumes = experiment.design, experiment.volumes.to_numpy()
        logs, self.ratios = np.log2(np.where(volumes > 0, volumes, np.nan)), experiment.ratios
        samples = np.isin(np.arange(logs.shape[1]), design.images)
        chosen = samples if images is None else _chosen(experiment, images)
        if design.standards is not None and (chosen <= samples).all():
            logs[:, design.images] -= logs[:, design.standards]
            self.ratios = True
        parts = [chosen]
        self.batch = next((x for x in self.troubles if x.batch), None) if batches else None
        if batches is not None:
            parts = [chosen & _chosen(experiment, x) for x in str(batches).split(" vs ")]
            if len(parts) != 2 or (parts[0] & parts[1]).any():
                raise InputError(
                    f'batches must name two separate sets of images, as in "lab1* vs lab2*", not {batches!r}.',
                    code="bad-plan",
                )
        self.second = np.zeros(len(self.group), dtype=bool)
        if self.batch is not None:
            self.troubles.remove(self.batch)
            self.second = recipes.second_batch(self.group, self.batch.batch)
        tables = [logs[:, part] for part in parts[: 1 + self.second.any()]]
        for table, needed in zip(tables, np.bincount(self.second), strict=True):
            if table.shape[1] < needed:
                raise InputError(
                    f"It needs {needed} images{' of a batch' * bool(batches)}, and has "
                    f"{table.shape[1]}. Lower per_group, or set where_possible = true to leave "
                    "out such settings.",
                    code="too-few-images",
                )
        least = _share("seen", seen)
        kept = np.all([(~np.isnan(x)).sum(1) >= max(2, least * x.shape[1]) for x in tables], axis=0)
        rows = np.flatnonzero(kept if changing is None else kept & (changing == 0))
        if spots is not None:
            check_whole("spots", spots, 2)
            rows = np.sort(np.random.default_rng(0).permutation(rows)[:spots])
        if len(rows) < 2:
            raise InputError(
                "Too few spots are on enough images. Lower seen.", code="no-testable-spots"
            )
        self.annotations = experiment.annotations.iloc[rows]
        self.logs = np.hstack([x[rows] for x in tables])
        self.noise = np.hstack([_residuals(x[rows], row_means(x[rows])) for x in tables])
        self.origin = np.repeat(np.arange(len(tables)), [x.shape[1] for x in tables])
        self.sd = float(np.median(np.nanstd(self.noise, axis=1, ddof=len(tables))))

    def __call__(self, rng: Rng) -> Replicate:
        images = np.empty(len(self.group), dtype=int)
        for batch, count in enumerate(np.bincount(self.second)):
            dealt = rng.permutation(np.flatnonzero(self.origin == batch))
            images[self.second == batch] = dealt[:count]
        gels = self._gels(self.logs[:, images], self.noise[:, images])
        if self.batch is not None:
            recipes.write_batch(gels, self.batch, self.second)
        return self._planted(gels, rng)


class _Simulated:
    """The experiments of ``simulate``."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.parameters = simulator, vars(simulator.scenario) | {"trouble": "none"}
        volumes = simulator.draw(np.random.default_rng(0))[0]
        self.template = _template(volumes, simulator.samples, pd.DataFrame(index=simulator.spots))

    def __call__(self, rng: Rng) -> Replicate:
        volumes, log2_fc, _ = self.simulator.draw(rng)
        return Replicate(self.template, volumes, (log2_fc != 0).astype(float), log2_fc)


class _SimulatedAndPlanted(_Planted):
    """Simulated gels without changes, which then get them as a split does."""

    def __init__(self, model: str, like: Experiment | None, parameters: dict[str, Any]) -> None:
        changes = {name: parameters.pop(name) for name in CHANGES if name in parameters}
        if not changes.keys() & {"effect", "fold_change", "trouble"}:
            changes["fold_change"] = 2
        asked = Simulator(model, like, parameters).scenario
        super().__init__(**{"per_group": asked.per_group, **changes})
        parameters |= {"changed": 0, "below_detection": 0, "per_group": -(-len(self.group) // 2)}
        self.simulator, self.faint = Simulator(model, like, parameters), asked.below_detection
        self.annotations = pd.DataFrame(index=self.simulator.spots)
        if self.simulator.samples.shape[1] > 1:
            if self.parameters["groups"] > 2 or any(x.sizes for x in self.troubles):
                raise InputError(
                    "More groups, and troubles that lay out the experiment, need the design "
                    "independent with one gel a sample.",
                    code="conflicting-options",
                )
            self.samples = self.simulator.samples
            numbers = {"control": 0, "treated": 1, "standard": POOL}
            self.group = self.samples["group"].map(numbers).to_numpy()
        df = min(asked.prior_df, 1e9)
        median = asked.prior_variance * df / scipy.special.chdtri(df, 0.5)
        self.sd = float(np.sqrt(median + asked.technical_sd**2))

    def __call__(self, rng: Rng) -> Replicate:
        volumes, _, means = self.simulator.draw(rng)
        logs = np.log2(volumes[:, : len(self.group)])
        return self._planted(self._gels(logs, _residuals(logs, means)), rng)


def simulated(model: str, like: Experiment | None, parameters: Mapping[str, Any]) -> Source:
    ranged = isinstance(parameters.get("fold_change"), str)
    if ranged or parameters.keys() & {"groups", "effect", "up", "trouble"}:
        return _SimulatedAndPlanted(model, like, dict(parameters))
    return _Simulated(Simulator(model, like, parameters))
