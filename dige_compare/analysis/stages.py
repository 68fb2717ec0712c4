"""The stages of a pipeline, on arrays. Pipelines that agree up to a stage share its result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dige_compare.analysis import fitting
from dige_compare.analysis.fitting import estimation_for, layout_for, tuning_for
from dige_compare.analysis.normalizing import Facts, normalize
from dige_compare.analysis.settings import OPTIONS, Settings, Stage
from dige_compare.common.arrays import Flags, Floats, Ints, row_means, scatter
from dige_compare.common.errors import InputError, collect_warnings, warn
from dige_compare.design.design import Design, Layout
from dige_compare.design.experiment import Experiment
from dige_compare.stats import impute, methods, replicates
from dige_compare.stats.adjust import NullFit
from dige_compare.stats.fdr import Adjusted, adjust, theoretical
from dige_compare.stats.gap_detection import Detection, Table
from dige_compare.stats.gel_weights import gel_weights, model_weights
from dige_compare.stats.hidden_model import Problem
from dige_compare.stats.hidden_patterns import Patterns, Search
from dige_compare.stats.model import Hypothesis, Statistic, Statistics, Tuning
from dige_compare.stats.moderation import two_group_problem
from dige_compare.stats.replicates import with_mean_standards
from dige_compare.stats.stable import Normalized
from dige_compare.stats.strimmer import fit_normal_null

# --- Which spots have enough values to be tested, at all and for each hypothesis.


def group_counts(seen: Flags, level: Ints) -> Ints:
    return np.column_stack([seen[:, level == code].sum(axis=1) for code in range(level.max() + 1)])


def cells_of(hypothesis: Hypothesis, design: Design, layout: Layout) -> list[Flags]:
    """The units of each group or mean that a hypothesis compares, if it needs values in each."""
    assert layout.model is not None
    for contrast in layout.model.contrasts:
        if contrast.hypothesis == hypothesis:
            return list(contrast.cells)
    term = next(term for term in layout.model.terms if term.name == hypothesis.term)
    if not design.has_groups or design.group not in term.variables:
        return []
    return [layout.level == design.levels.index(x) for x in hypothesis.levels or design.levels]


class Observed(NamedTuple):
    """Which units of a layout count as observed, for each spot.

    A ``telling`` spot has gaps that stand for faint values, so it needs values in one group only.
    """

    seen: Flags
    layout: Layout
    telling: Flags

    @classmethod
    def of(cls, images: Floats, design: Design, settings: Settings, telling: Flags) -> "Observed":
        """The same for every test, so that all share one preparation."""
        if settings.select == "presence":
            layout = design.layout(gels=False)
            return cls(replicates.present(images, design.sample), layout, telling)
        layout = design.layout(settings.replicates, gels=False)
        return cls(replicates.observed(images, layout.unit), layout, telling)

    def enough(self, design: Design, settings: Settings) -> Flags:
        """Whether there are enough of them, or of complete pairs, for any test."""
        seen, layout, telling = self
        if not design.has_groups:
            return seen.sum(axis=1) >= settings.min_observed
        groups = (group_counts(seen, layout.level) >= settings.min_observed).sum(axis=1)
        if layout.kind == "paired" and layout.sides is not None and settings.impute == "none":
            pairs = (seen[:, layout.sides[0]] & seen[:, layout.sides[1]]).sum(axis=1)
            return np.where(telling, groups >= 1, pairs >= settings.min_observed)
        return np.asarray(groups >= np.where(telling, 1, 2))

    def lacking(self, hypothesis: Hypothesis, design: Design, settings: Settings) -> Flags:
        """Whether a spot that has enough for some test has too few for this one."""
        cells = [] if design.formula is None else cells_of(hypothesis, design, self.layout)
        if not cells or methods.imputation(settings.impute).below_detection:
            return np.zeros(len(self.seen), dtype=bool)
        short = [self.seen[:, x].sum(axis=1) < min(settings.min_observed, x.sum()) for x in cells]
        return np.asarray(np.sum(short, axis=0) >= np.where(self.telling, len(cells), 1))


# --- The stages of a pipeline, on arrays. Pipelines that agree up to a stage share its result.


T = TypeVar("T")
_KEYS: dict[str, Callable[[Settings], Any]] = {}  # by the stage's name


@dataclass(frozen=True)
class Prepared:
    """Values ready for testing, with a row per spot and a column per unit.

    Attributes:
        measured: Which of them were measured, not imputed.
        selected: The spots that are on enough gels.
        tested: The selected spots that have enough values in each group.
        fallback: The spots whose imputation fell back on their own mean.
    """

    values: Floats
    measured: Flags
    selected: Flags
    tested: Flags
    fallback: Flags

    @property
    def tested_values(self) -> Floats:
        return self.values if self.tested.all() else self.values[self.tested]


class Decision(NamedTuple):
    """One hypothesis, on the tested spots."""

    statistic: Statistic
    null: NullFit
    adjusted: Adjusted


def _names(stage: Stage) -> list[str]:
    return [name for name, own in OPTIONS.items() if own.stage <= stage]


def _stage(
    stage: Stage,
) -> Callable[[Callable[["Stages", Settings], T]], Callable[["Stages", Settings], T]]:
    """Keep a stage's outcome, with its warnings or error, by the options declared up to that stage.

    It is shown no others. So an option that is declared too late is an AttributeError, and never
    gets another pipeline's result.
    """
    names = _names(stage)
    key_of = attrgetter(*names)

    def decorate(compute: Callable[["Stages", Settings], T]) -> Callable[["Stages", Settings], T]:
        _KEYS[compute.__name__] = key_of

        @wraps(compute)
        def recall(self: "Stages", settings: Settings) -> T:
            key = compute.__name__, key_of(settings)
            if key not in self.memory:
                visible: Any = SimpleNamespace(**dict(zip(names, key[1], strict=True)))
                with collect_warnings() as messages:
                    try:
                        self.memory[key] = compute(self, visible), None, messages
                    except InputError as error:
                        self.memory[key] = None, error.notice, messages
            outcome, problem, messages = self.memory[key]
            for message in messages:
                warn(message)
            if problem is not None:
                raise InputError(problem)
            return outcome

        return recall

    return decorate


def _without(statistic: Statistic, lacking: Flags) -> Statistic:
    if not lacking.any():
        return statistic
    arrays = {name: x for name, x in vars(statistic).items() if isinstance(x, np.ndarray)}
    blanked: dict[str, Any] = {name: np.where(lacking, np.nan, x) for name, x in arrays.items()}
    return replace(statistic, **blanked)


def _groups_first(found: Statistics, of_groups: Hypothesis, layout: Layout) -> Statistics:
    if layout.sides is not None:  # two groups that took a model: their contrast is the result
        return {of_groups: next(x for key, x in found.items() if key.levels)}
    return {key: found[key] for key in sorted(found, key=lambda key: key != of_groups)}


class Stages:
    """Runs settings, already fitted to the design, on one set of volumes."""

    def __init__(
        self, volumes: Floats, design: Design, seed: tuple[int, ...], facts: Facts
    ) -> None:
        self.volumes, self.design, self.seed, self.facts = volumes, design, seed, facts
        self.memory: dict[tuple[str, Any], Any] = {}
        self.original: Stages | None = None

    @classmethod
    def of(cls, experiment: Experiment, seed: int) -> "Stages":
        design = experiment.design
        volumes = with_mean_standards(experiment.volumes.to_numpy(), design.standard_sets)
        return cls(volumes, design, (seed, 0), Facts.of(experiment))

    def resume(self, settings: Settings, **outcomes: object) -> None:
        """Take these stages' outcomes, by name, from earlier work with the same settings."""
        for name, outcome in outcomes.items():
            self.memory[name, _KEYS[name](settings)] = outcome, None, []

    def reseeded(self, seed: tuple[int, ...]) -> "Stages":
        """The same volumes under another seed. Only the normalizations are kept."""
        other = Stages(self.volumes, self.design, seed, self.facts)
        other.memory = {key: x for key, x in self.memory.items() if key[0] == "normalized"}
        return other

    def relabelled(self, level: Ints, seed: tuple[int, ...]) -> "Stages":
        """The same volumes in other groups. Normalizations that ignore the groups are shared."""
        other = Stages(self.volumes, self.design.relabelled(level), seed, self.facts)
        other.original = self
        return other

    def forget_all_but(self, settings: Settings) -> None:
        """Free the stages of other normalizations, which a grid in order will not need again."""
        self.memory = {
            key: outcome
            for key, outcome in self.memory.items()
            if key[0] == "normalized" or key[1][0] == settings.normalize
        }

    @_stage(Stage.NORMALIZE)
    def normalized(self, settings: Settings) -> Normalized:
        if self.original is not None and not methods.normalization(settings.normalize).uses_groups:
            return self.original.normalized(settings)
        return normalize(self.volumes, self.design, settings, self.facts)

    def lacking(self, settings: Settings, hypothesis: Hypothesis) -> Flags:
        """The spots that have too few values for this hypothesis, whatever they have for others."""
        return self._observed(settings).lacking(hypothesis, self.design, settings)

    @_stage(Stage.PREPARE)
    def _observed(self, settings: Settings) -> Observed:
        images = self.normalized(settings).values
        telling: Flags = np.full(len(images), methods.imputation(settings.impute).below_detection)
        if table := self.gap_table(settings):
            telling = np.asarray(table.counted.any(axis=1))
        return Observed.of(images, self.design, settings, telling)

    @_stage(Stage.PREPARE)
    def gap_table(self, settings: Settings) -> "Table | None":
        """None unless the gaps are to be modelled, and some of them count as evidence."""
        if settings.gaps == "ignore":
            return None
        images = self.normalized(settings).values
        return fitting.counted_gaps(
            self.volumes, images, self.design, settings.replicates, ratios=self.facts.ratios
        )

    @_stage(Stage.PREPARE)
    def detection(self, settings: Settings) -> "Detection":
        """How the chance of a gap depends on strength, for a pipeline that has a ``gap_table``."""
        table = self.gap_table(settings)
        assert table is not None
        return fitting.detection_of(table, self.design, settings.replicates)

    @_stage(Stage.PREPARE)
    def prepared(self, settings: Settings) -> Prepared:
        """Select spots, merge replicates and impute."""
        images, layout = self.normalized(settings).values, self.design.layout(settings.replicates)
        if settings.replicates == "independent":
            warn(
                "Technical replicates are treated as independent samples. That overstates the "
                "evidence, and gives more false discoveries than alpha says.",
                code="replicates-independent",
            )
        values = replicates.average(images, layout.unit)
        measured = ~np.isnan(values)
        selected = (~np.isnan(images)).sum(axis=1) >= max(1, settings.min_gels)
        tested = selected & self._observed(settings).enough(self.design, settings)
        if not tested.any():
            raise InputError(
                "No spot has enough values to be tested. Check the table for gaps, or lower "
                "`--min-observed` or `--min-gels`.",
                code="no-testable-spots",
            )
        fallback = np.zeros(len(values), dtype=bool)
        if settings.impute != "none" and not measured[selected].all():
            setting = impute.Setting(layout.level, settings.neighbours, self.seed)
            guessed = methods.imputation(settings.impute).function(values[selected], setting)
            guessed, fallback[selected] = impute.finish(guessed, values[selected])
            values = scatter(guessed, selected)
        return Prepared(values, measured, selected, tested, fallback)

    @_stage(Stage.MODEL)
    def gel_weights(self, settings: Settings) -> Floats:
        """A weight for each sample or pair, in the order of Tuning. All priors share them."""
        values, layout = self.prepared(settings).tested_values, layout_for(settings, self.design)
        if layout.model is not None:
            return model_weights(values, layout.model)
        assert layout.sides is not None
        control, treatment = (values[:, side] for side in layout.sides)
        return gel_weights(*two_group_problem(control, treatment, paired=layout.kind == "paired"))

    def _weights(self, settings: Settings) -> Floats | None:
        return self.gel_weights(settings) if settings.weights == "gels" else None

    @_stage(Stage.MODEL)
    def problem(self, settings: Settings) -> Problem:
        values, layout = self.prepared(settings).tested_values, layout_for(settings, self.design)
        return fitting.problem_of(values, layout, self._weights(settings))

    @_stage(Stage.MODEL)
    def search(self, settings: Settings) -> Search:
        return fitting.patterns_in(self.problem(settings), settings)

    def patterns(self, settings: Settings) -> Patterns | None:
        """None if they are not asked for, or if there is nothing to allow for."""
        return None if settings.hidden == "none" else self.search(settings).used

    def tuning(self, settings: Settings) -> Tuning:
        tuning = replace(tuning_for(settings), weights=self._weights(settings))
        if methods.PRIORS[settings.prior].trend and self.design.standards is not None:
            # Ratios to a standard say nothing of how strong a spot is. Its volumes do.
            volumes = self.volumes[self.prepared(settings).tested][:, self.design.images]
            tuning = replace(tuning, intensity=np.log2(row_means(np.abs(volumes))))
        return tuning

    @_stage(Stage.TEST)
    def statistics(self, settings: Settings) -> Statistics:
        """Test the spots that can be tested. The first hypothesis is the one about the groups."""
        found, tested = self._of_seen_values(settings), self.prepared(settings).tested
        layout = layout_for(settings, self.design)
        if table := self.gap_table(settings):
            patterns, detection = self.patterns(settings), self.detection(settings)
            shared = (self.problem(settings), patterns) if patterns else None
            found = fitting.retested(
                found,
                table.of(tested),
                detection,
                self.design,
                layout,
                self.tuning(settings),
                shared,
            )
        if layout.sides is not None:
            return found
        return {key: _without(x, self.lacking(settings, key)[tested]) for key, x in found.items()}

    def _of_seen_values(self, settings: Settings) -> Statistics:
        values, layout = self.prepared(settings).tested_values, layout_for(settings, self.design)
        test, tuning = methods.test(settings.test), self.tuning(settings)
        of_groups = Hypothesis(self.design.group)
        if patterns := self.patterns(settings):
            found = fitting.tests(self.problem(settings), patterns, settings, tuning)
            return _groups_first(found, of_groups, layout)
        if layout.model is not None:
            found = test.of_model(layout.kind)(values, layout.model, tuning)
            return _groups_first(found, of_groups, layout)
        assert layout.sides is not None
        control, treatment = layout.sides
        result = test.of_two_groups(layout.kind)(values[:, control], values[:, treatment], tuning)
        if methods.preset(settings.preset).undefined_is_zero:
            result = replace(result, score=np.nan_to_num(result.score))
        return {of_groups: result}

    @_stage(Stage.NULL)
    def nulls(self, settings: Settings) -> dict[Hypothesis, NullFit]:
        return {
            hypothesis: theoretical(statistic.p_value)
            if statistic.p_value is not None and settings.null == "theoretical"
            else fit_normal_null(statistic.score)
            for hypothesis, statistic in self.statistics(settings).items()
        }

    def decisions(self, settings: Settings) -> dict[Hypothesis, Decision]:
        """Each hypothesis is adjusted across spots, as a family of its own."""
        function, how = methods.adjustment(settings.adjust).function, estimation_for(settings)
        statistics = self.statistics(settings)
        return {
            key: Decision(statistics[key], null, adjust(function, null, how))
            for key, null in self.nulls(settings).items()
        }

    def adjusted(self, settings: Settings) -> Floats:
        """Every spot's adjusted p-value for the first hypothesis."""
        null, how = next(iter(self.nulls(settings).values())), estimation_for(settings)
        found = adjust(methods.adjustment(settings.adjust).function, null, how)
        return scatter(found.p_adjusted, self.prepared(settings).tested)
