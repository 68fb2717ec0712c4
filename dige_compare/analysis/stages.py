"""The stages of a pipeline, on arrays. Pipelines that agree up to a stage share its result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from itertools import chain
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dige_compare.analysis import fitting, whole_functions
from dige_compare.analysis.allowing import Allowed, allow
from dige_compare.analysis.fitting import estimation_for, layout_for, tuning_for
from dige_compare.analysis.normalizing import Facts, normalize, takes_reference
from dige_compare.analysis.settings import OPTIONS, Settings, Stage
from dige_compare.common.arrays import (
    Flags,
    Floats,
    Ints,
    median,
    row_means,
    row_medians,
    scatter,
)
from dige_compare.common.errors import InputError, collect_warnings, warn
from dige_compare.design.design import Design, Layout
from dige_compare.design.experiment import Experiment
from dige_compare.stats import hidden_model, impute, methods, replicates, stagewise
from dige_compare.stats.adjust import NullFit
from dige_compare.stats.fdr import Adjusted, adjust, theoretical
from dige_compare.stats.gap_detection import Detection, Table, fit_detection
from dige_compare.stats.model import Hypothesis, Statistic, Statistics, Tuning
from dige_compare.stats.stable import Normalized
from dige_compare.stats.strimmer import fit_normal_null
from dige_compare.stats.user_functions import UserFunction

T = TypeVar("T")
S = TypeVar("S", bound=Settings)
_Method = Callable[["Stages", Settings], T]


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

    A ``censored`` spot has gaps that stand for faint values, so it needs values in one group only.
    """

    seen: Flags
    layout: Layout
    censored: Flags

    def enough(self, design: Design, settings: Settings) -> Flags:
        """Whether a spot has enough observed units, or complete pairs, for any test."""
        seen, layout, censored = self
        if not design.has_groups:
            return seen.sum(axis=1) >= settings.min_observed
        groups = (group_counts(seen, layout.level) >= settings.min_observed).sum(axis=1)
        if layout.kind == "paired" and layout.sides is not None and settings.impute == "none":
            pairs = (seen[:, layout.sides[0]] & seen[:, layout.sides[1]]).sum(axis=1)
            return np.where(censored, groups >= 1, pairs >= settings.min_observed)
        return np.asarray(groups >= np.where(censored, 1, 2))

    def lacking(self, hypothesis: Hypothesis, design: Design, settings: Settings) -> Flags:
        """Whether a spot that has enough for some test has too few for this one."""
        cells = [] if design.formula is None else cells_of(hypothesis, design, self.layout)
        if not cells or methods.imputation(settings.impute).below_detection:
            return np.zeros(len(self.seen), dtype=bool)
        least = settings.min_observed or int(settings.impute == "none")
        short = [self.seen[:, x].sum(axis=1) < min(least, x.sum()) for x in cells]
        return np.asarray(np.sum(short, axis=0) >= np.where(self.censored, len(cells), 1))


@dataclass(frozen=True)
class Prepared:
    """Values ready for testing, with a row per spot and a column per unit.

    Attributes:
        measured: Which of them were measured, not imputed.
        selected: The spots that are on enough gels.
        tested: Those with enough values in each group. If none are needed, empty spots count too.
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

    def called(self, alpha: float) -> Flags:
        return self.adjusted.p_adjusted <= alpha


def _stage(stage: Stage) -> Callable[[_Method[T]], _Method[T]]:
    """Keep a stage's outcome, with its warnings or error, by the options declared up to that stage.

    The stage sees no later option. So an option that is declared too late is an AttributeError, and never
    gets another pipeline's result.
    """
    names = [name for name, option in OPTIONS.items() if option.stage <= stage]
    key_of = attrgetter(*names)

    def decorate(compute: _Method[T]) -> _Method[T]:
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


def _groups_first(tests: Statistics, of_groups: Hypothesis, layout: Layout) -> Statistics:
    if layout.sides is not None:  # two groups that took a model: their contrast is the result
        return {of_groups: next(x for key, x in tests.items() if key.levels)}
    return {key: tests[key] for key in sorted(tests, key=lambda key: key != of_groups)}


def _staged(p: dict[Hypothesis, Floats], design: Design) -> dict[Hypothesis, Adjusted]:
    """The comparisons of the pick list. A term with its pairs is a family, and so is a user's contrast."""
    listed = [key for key in p if not design.is_technical(key.term)] or list(p)
    families: list[list[Hypothesis]] = []
    for whole in (key for key in listed if key.name or not key.levels):
        pairs = [
            x for x in listed if x.levels and not (x.name or whole.name) and x.term == whole.term
        ]
        if pairs:
            p = p | dict(
                zip(pairs, stagewise.screened(p[whole], [p[x] for x in pairs]), strict=True)
            )
        families.append([whole, *pairs])
    bh = methods.adjustment("bh").function
    rates = [[adjust(bh, theoretical(p[key])).p_adjusted for key in keys] for keys in families]
    if len(families) > 1:
        rates = stagewise.for_one_list(rates)
    return dict(zip(chain(*families), map(Adjusted, chain(*rates)), strict=True))


class Stages:
    """Runs settings, already fitted to the design, on one set of volumes."""

    def __init__(
        self, volumes: Floats, design: Design, seed: tuple[int, ...], facts: Facts
    ) -> None:
        self.volumes, self.design, self.seed, self.facts = volumes, design, seed, facts
        self.memory: dict[tuple[str, Any], Any] = {}
        self._first_only = False

    def first_only(self) -> "Stages":
        """For a trial that scores just the first hypothesis. It drops those that cannot affect it."""
        self._first_only = True
        return self

    @classmethod
    def of(cls, experiment: Experiment, seed: int) -> "Stages":
        design, volumes = experiment.design, experiment.volumes.to_numpy()
        volumes = replicates.with_mean_standards(volumes, design.standard_sets)
        return cls(volumes, design, (seed, 0), Facts.of(experiment))

    def reseeded(self, seed: tuple[int, ...]) -> "Stages":
        """The same volumes under another seed. Only the normalizations are kept."""
        other = Stages(self.volumes, self.design, seed, self.facts)
        other.memory = {key: x for key, x in self.memory.items() if key[0] == "normalized"}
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
        return normalize(self.volumes, self.design, settings, self.facts)

    def lacking(self, settings: Settings, hypothesis: Hypothesis) -> Flags:
        """The spots that have too few values for this hypothesis, whatever they have for others."""
        return self._observed(settings).lacking(hypothesis, self.design, settings)

    @_stage(Stage.PREPARE)
    def _observed(self, settings: Settings) -> Observed:
        """It does not depend on the test, so that all tests share one preparation."""
        images = self.normalized(settings).values
        censored: Flags = np.full(len(images), methods.imputation(settings.impute).below_detection)
        if table := self.gap_table(settings):
            censored = np.asarray(table.counted.any(axis=1))
        if settings.select == "presence":
            layout = self.design.layout(gels=False)
            return Observed(replicates.present(images, layout.unit), layout, censored)
        layout = self.design.layout(settings.replicates, gels=False)
        return Observed(replicates.observed(images, layout.unit), layout, censored)

    @_stage(Stage.PREPARE)
    def gap_table(self, settings: Settings) -> Table | None:
        """None unless the gaps are to be modelled, and some of them count as evidence."""
        if settings.gaps == "ignore":
            return None
        images, layout = self.normalized(settings).values, self.design.layout(settings.replicates)
        table = fitting.gap_table(self.volumes, images, self.design, layout.unit)
        if not table.counted.any():
            return None
        return table if self._shows_strength else None

    @_stage(Stage.PREPARE)
    def detection(self, settings: Settings) -> Detection:
        """How the chance of a gap depends on strength, for a pipeline that has a ``gap_table``."""
        table = self.gap_table(settings)
        assert table is not None
        return fit_detection(table, fitting.forecasting_design(self.design, settings.replicates))[0]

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
        gels = (~np.isnan(images)).sum(axis=1)
        selected = gels >= max(1, settings.min_gels)
        tested = (gels >= settings.min_gels) & self._observed(settings).enough(
            self.design, settings
        )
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

    def _intensity(self, settings: Settings) -> Floats:
        """Ratios to a standard say nothing of how strong a spot is. Its volumes do."""
        prepared, layout = self.prepared(settings), layout_for(settings, self.design)
        if methods.preset(settings.preset).as_limma:
            return row_means(prepared.tested_values)
        if self.design.standards is None:  # a sample without a partner takes no part
            values = prepared.tested_values
            return row_means(values if layout.model else np.hstack(layout.split(values)))
        return np.log2(row_means(np.abs(self.volumes[prepared.tested][:, self.design.images])))

    @property
    def _shows_strength(self) -> bool:
        return self.design.standards is not None or not self.facts.ratios

    def _has_range(self, settings: Settings) -> bool:
        """Whether the spots differ more in intensity than each does between the gels.

        If not, a spot's intensity says more about its noise, gaps and change than the reverse.
        """
        level, values = self._intensity(settings), self.prepared(settings).tested_values
        between_gels = median(np.abs(values - row_means(values)[:, None]))
        return self._shows_strength and median(np.abs(level - median(level))) > between_gels

    def _load(self, settings: Settings) -> Floats | None:
        """What normalizing took from each unit, if a curve may finish that work."""
        matched = takes_reference(settings.normalize) and not settings.reference_spots
        if settings.curve == "keep" or not (matched and self._has_range(settings)):
            return None
        volumes = self.volumes[:, self.design.images]
        taken = np.log2(np.where(volumes > 0, volumes, np.nan)) - self.normalized(settings).values
        unit = layout_for(settings, self.design).unit
        return replicates.average(row_medians(taken.T)[None], unit)[0]

    def _modelled_gaps(self, settings: Settings) -> Table | None:
        """Of the tested spots. The default does without gaps from which nothing can be learnt."""
        if (table := self.gap_table(settings)) is None:
            return None
        try:
            self.detection(settings)
        except InputError:
            if methods.test(settings.test).automatic:
                return None
            raise
        return table.of(self.prepared(settings).tested)

    @_stage(Stage.MODEL)
    def allowed(self, settings: Settings) -> Allowed:
        values, layout = self.prepared(settings).tested_values, layout_for(settings, self.design)
        load = self._load(settings)
        return allow(
            values, layout, settings, None if load is None else (self._intensity(settings), load)
        )

    def tuning(self, settings: Settings) -> Tuning:
        allowed, tuning = self.allowed(settings), tuning_for(settings)
        table = self._modelled_gaps(settings)
        follows = methods.PRIORS[settings.prior].trend or tuning.as_limma
        return replace(
            tuning,
            weights=allowed.weights,
            intensity=self._intensity(settings) if follows else None,
            trend=tuning.trend and self._has_range(settings),
            unseen=table.counted.mean(axis=1) if table else None,
            added=allowed.curve.added if allowed.curve else 0.0,
        )

    @_stage(Stage.TEST)
    def statistics(self, settings: Settings) -> Statistics:
        """Test the spots that can be tested. The first hypothesis is the one about the groups."""
        tests, tested = self._ignoring_gaps(settings), self.prepared(settings).tested
        allowed = self.allowed(settings)
        layout, patterns = allowed.layout, allowed.patterns
        if self._first_only and all(key.levels and not key.name for key in list(tests)[1:]):
            tests = dict(list(tests.items())[:1])
        lacking = {key: self.lacking(settings, key)[tested] for key in tests if not layout.sides}
        if table := self._modelled_gaps(settings):
            values = allowed.values
            # What was taken from a value leaves its strength as it is.
            in_gaps = fitting.by_unit(allowed.curve.taken.T, layout).T if allowed.curve else 0
            offset = table.offset + np.where(np.isnan(table.values), in_gaps, table.values - values)
            shift = fitting.by_unit(patterns.offset[:, None], layout).T if patterns else 0
            table = Table(values - shift, table.counted & np.isnan(values), offset + shift)
            detection, threshold = self.detection(settings), tuning_for(settings).threshold
            tests = fitting.retested(tests, lacking, table, detection, layout, threshold)
        return tests | {key: _without(tests[key], spots) for key, spots in lacking.items()}

    def _ignoring_gaps(self, settings: Settings) -> Statistics:
        allowed = self.allowed(settings)
        values, layout = allowed.values, allowed.layout
        test, tuning = methods.test(settings.test), self.tuning(settings)
        of_groups = Hypothesis(self.design.group)
        if isinstance(user := settings.test, UserFunction) and user.asks_for_more:
            about = self.facts.annotations[self.prepared(settings).tested]
            seed = int(np.random.default_rng(self.seed).integers(2**31))
            return whole_functions.tests(
                user, values, self.design, settings.replicates, about, seed
            )
        if patterns := allowed.patterns:
            problem = allowed.problem.less(patterns.offset)
            tests = hidden_model.tests(
                problem, patterns.scores, patterns.inflation, tuning, moderated=test.moderated
            )
            return _groups_first(tests, of_groups, layout)
        if layout.model is not None:
            tests = test.of_model(layout.kind)(values, layout.model, tuning)
            return _groups_first(tests, of_groups, layout)
        result = test.of_two_groups(layout.kind)(*layout.split(values), tuning)
        if methods.preset(settings.preset).undefined_is_zero:
            result = replace(result, score=np.nan_to_num(result.score))
        return {of_groups: result}

    @_stage(Stage.NULL)
    def nulls(self, settings: Settings) -> dict[Hypothesis, NullFit]:
        return {
            hypothesis: theoretical(statistic.p_value, statistic.p_adjusted)
            if statistic.p_value is not None and settings.null == "theoretical"
            else fit_normal_null(statistic.score)
            for hypothesis, statistic in self.statistics(settings).items()
        }

    def settled(self, settings: S) -> S:
        """The settings with BH in their name, if a user's test brought no adjustment of its own."""
        if settings.adjust == methods.OWN and all(
            x.own is None for x in self.nulls(settings).values()
        ):
            return replace(settings, adjust="bh")
        return settings

    def decisions(self, settings: Settings) -> dict[Hypothesis, Decision]:
        """Each hypothesis is adjusted across spots, as a family of its own, or else in stages."""
        function, how = methods.adjustment(settings.adjust).function, estimation_for(settings)
        statistics, nulls = self.statistics(settings), self.nulls(settings)
        adjusted = {key: adjust(function, null, how) for key, null in nulls.items()}
        if fitting.in_stages(settings):
            adjusted |= _staged({key: x.p_value for key, x in nulls.items()}, self.design)
        return {key: Decision(statistics[key], nulls[key], adjusted[key]) for key in nulls}

    def adjusted(self, settings: Settings) -> Floats:
        """Every spot's adjusted p-value for the first hypothesis."""
        first = next(iter(self.decisions(settings).values()))
        return scatter(first.adjusted.p_adjusted, self.prepared(settings).tested)
