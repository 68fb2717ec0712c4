"""Fitting a choice of steps to an experiment's design, and what its tests are then given."""

from dataclasses import replace
from math import log2
from typing import TypeVar

import numpy as np
import pandas as pd

from dige_compare.analysis.normalizing import takes_reference, with_normalization
from dige_compare.analysis.settings import OPTIONS, Settings
from dige_compare.common.arrays import (
    Flags,
    Floats,
    Ints,
    filled,
    membership,
    row_means,
    row_medians,
)
from dige_compare.common.errors import InputError, warn
from dige_compare.common.spelling import setting
from dige_compare.design.design import Design, Layout
from dige_compare.design.experiment import Experiment
from dige_compare.design.names import codes
from dige_compare.stats import hidden_model, methods
from dige_compare.stats.fdr import Estimation
from dige_compare.stats.gap_detection import Detection, Table, fit_detection
from dige_compare.stats.gap_tests import Errors, Family, of_strata, with_gaps
from dige_compare.stats.hidden_model import TWO_GROUPS, Problem
from dige_compare.stats.hidden_patterns import Patterns, Search, search
from dige_compare.stats.methods import name_of
from dige_compare.stats.model import Hypothesis, Model, Statistics, Term, Tuning
from dige_compare.stats.replicates import average
from dige_compare.stats.strata import with_fixed

# --- What `--gaps model` needs of an experiment: which gaps count, and every design as a model.


def lost_for_the_gel(volumes: Floats, images: Floats, design: Design) -> Flags:
    """The gaps of the sample images that a gel's standard shares, or else all its channels."""
    gaps = np.isnan(images)
    if design.standards is not None:
        return np.asarray(gaps & ~(volumes[:, design.standards] > 0))
    if "gel" not in design.sheet:
        return np.zeros(gaps.shape, dtype=bool)
    gel = codes(design.sheet["gel"])
    shared = (np.bincount(gel)[gel] > 1) & (design.sheet["gel"] != "").to_numpy()
    return np.asarray(shared & (~gaps @ membership(gel) == 0)[:, gel])


def _standards(volumes: Floats, design: Design, unit: Ints) -> Floats:
    """The log of each unit's standard, with the gels' standards brought to one level."""
    assert design.standards is not None
    own = volumes[:, design.standards]
    logs = np.log2(np.where(own > 0, own, np.nan))
    logs -= filled(row_medians((logs - row_means(logs)[:, None]).T))
    logs = average(logs, unit)
    return np.where(np.isnan(logs), np.nanmin(logs), logs)


def gap_table(volumes: Floats, images: Floats, design: Design, unit: Ints) -> Table:
    """The units' values. A gap counts if all replicates lack the spot, and one could have shown it."""
    values = average(images, unit)
    counted = np.isnan(values) & ~np.isnan(values).all(axis=1, keepdims=True)
    counted &= ~lost_for_the_gel(volumes, images, design) @ membership(unit) > 0
    if design.standards is None:
        return Table(values, counted, np.broadcast_to(0.0, values.shape))
    return Table(values, counted, _standards(volumes, design, unit))


def forecasting_design(design: Design, replicates: str) -> Floats:
    """The columns by which a spot's samples predict one another. Subjects are fixed effects."""
    layout = design.layout(replicates, gels=False)
    if layout.model is not None:
        return with_fixed(layout.model, next(iter(layout.model.blockings), None)).matrix
    assert layout.sides is not None
    pairs = (
        np.eye(len(layout.level))[list(layout.sides)].sum(axis=0) if layout.kind == "paired" else []
    )
    return np.column_stack([np.ones(len(layout.level)), layout.level, *pairs])


def counted_gaps(
    volumes: Floats, images: Floats, design: Design, replicates: str, *, ratios: bool
) -> Table | None:
    """None if no gap counts as evidence."""
    table = gap_table(volumes, images, design, design.layout(replicates).unit)
    if not table.counted.any():
        return None
    if ratios and design.standards is None:
        warn(
            "Ratios do not show how strong a spot is, so `--gaps model` cannot tell a faint spot "
            "from a lost one, and ignores the gaps. Export the volumes of all channels to use it.",
            code="gaps-of-ratios",
        )
        return None
    return table


def detection_of(table: Table, design: Design, replicates: str) -> Detection:
    return fit_detection(table, forecasting_design(design, replicates))[0]


def _two_groups(design: Design, layout: Layout, units: Ints) -> Model:
    """A gap has no difference from its partner, so pairs are fixed effects here."""
    base, level = np.ones((len(units), 1)), layout.level[units]
    if layout.kind == "paired":
        base = np.hstack([base, np.tile(np.eye(len(units) // 2), (2, 1))[:, 1:]])
    term = Term(design.group, frozenset([design.group]), np.eye(2)[level, 1:], design.levels, level)
    return Model((term,), base)


def _with_patterns(
    problem: Problem, patterns: Patterns, tuning: Tuning, two: Model | None
) -> Family:
    """``two`` is the model of two groups, if the problem is not written as a model itself."""
    noise = hidden_model.fitted(problem, patterns.scores, tuning, moderated=True)[1]
    design, questions, inflation = problem.design, problem.questions, patterns.inflation
    weights, shared = problem.weights, np.hstack([patterns.scores, problem.gels])
    if two is not None:
        design, questions = two.matrix, two.questions[1:]
        inflation = {questions[0].hypothesis: inflation[TWO_GROUPS]}
    if len(design) > len(weights):  # each side of a pair has half of the difference's variance
        weights, shared = np.tile(weights, 2), np.vstack([-shared, shared]) / np.sqrt(2)
        noise = noise._replace(variance=noise.variance / 2)
    return Family(
        design, questions, Errors(weights, shared), dict.fromkeys(inflation, noise), inflation
    )


def retested(
    ordinary: Statistics,
    table: Table,
    detection: Detection,
    design: Design,
    layout: Layout,
    tuning: Tuning,
    hidden: tuple[Problem, Patterns] | None,
) -> Statistics:
    """The ordinary tests of a table's spots, with their gaps as evidence."""
    model, two, names = layout.model, None, list(ordinary)
    if layout.sides is not None:
        ordinary = {
            Hypothesis(design.group, (design.levels[0], design.levels[1])): ordinary[names[0]]
        }
    if model is None:
        units = np.concatenate(layout.sides or ())
        model = two = _two_groups(design, layout, units)
        table = Table(table.values[:, units], table.counted[:, units], table.offset[:, units])
        detection = detection.of(units)
        if layout.kind == "paired" and tuning.weights is not None:
            tuning = replace(tuning, weights=np.tile(tuning.weights, 2))
    if hidden:
        offset = hidden[1].offset
        offset = np.concatenate([-offset, offset]) / 2 if layout.kind == "paired" else offset
        table = Table(table.values - offset, table.counted, table.offset + offset)
    families = (
        [_with_patterns(*hidden, tuning, two)] if hidden else of_strata(table.values, model, tuning)
    )
    found = with_gaps(ordinary, table, detection, families, tuning.threshold)
    return dict(zip(names, found.values(), strict=True))


# --- Hidden patterns in a pipeline: from a layout to the linear model, and back to the images.


def check_served(settings: Settings, layout: Layout) -> None:
    if settings.transform == "none":
        raise InputError(
            "`--hidden` is a model of logarithms. Use `--transform log2`.",
            code="needs-logs",
            fix={"transform": "log2"},
        )
    if layout.kind == "repeated" and settings.df == "asymptotic":
        raise InputError(
            "`--hidden` has small-sample tests only. Leave out `--df`.",
            code="conflicting-options",
            fix={"df": "small-sample"},
        )
    if layout.model is not None and layout.model.correlation is not None:
        raise InputError(
            "`--hidden` does not go with `--correlation`. Leave out one of them.",
            code="conflicting-options",
        )
    if layout.model is not None and not hidden_model.serves(layout.model):
        blocks = " or ".join(x.name.split(":")[-1] for x in layout.model.blockings if not x.soft)
        raise InputError(
            f"`--hidden` does not serve this design: several samples share a {blocks}, and some "
            "term is compared between those. If you know the batches, put their column in "
            f"`--formula`. Otherwise leave out `--hidden`, or analyse one sample of each {blocks}.",
            code="hidden-unsuited",
            fix={"hidden": "none"},
        )


def problem_of(values: Floats, layout: Layout, weights: Floats | None) -> Problem:
    if layout.model is not None:
        return hidden_model.of_model(values, layout.model, weights)
    assert layout.sides is not None
    control, treatment = (values[:, side] for side in layout.sides)
    return hidden_model.of_two_groups(control, treatment, weights, paired=layout.kind == "paired")


def patterns_in(own: Problem, settings: Settings) -> Search:
    wanted = None if isinstance(settings.hidden, str) else settings.hidden
    recentre = takes_reference(settings.normalize) and not settings.reference_spots
    return search(own, wanted, weighted=settings.weights != "none", recentre=recentre)


def tests(own: Problem, patterns: Patterns, settings: Settings, tuning: Tuning) -> Statistics:
    moderated = methods.test(settings.test).moderated
    return hidden_model.tests(
        own.less(patterns.offset), patterns.scores, patterns.inflation, tuning, moderated=moderated
    )


def units_of(layout: Layout) -> Ints:
    """The layout's unit in each row of the model. A pair is known by its treated side."""
    if layout.model is not None or layout.sides is None:
        return np.arange(len(layout.level))
    return layout.sides[1] if layout.kind == "paired" else np.concatenate(layout.sides)


def by_image(rows: Floats, layout: Layout) -> Floats:
    """From a row for each row of the model to one for each image.

    Replicates share their sample's. The two sides of a pair each get half of its difference, and a
    sample without a partner gets 0.
    """
    units = np.zeros((len(layout.level), rows.shape[1]))
    units[units_of(layout)] = rows
    if layout.model is None and layout.sides is not None and layout.kind == "paired":
        units[layout.sides[0]], units[layout.sides[1]] = -rows / 2, rows / 2
    return units[layout.unit]


def score_table(patterns: Patterns | None, layout: Layout, images: "pd.Index[str]") -> pd.DataFrame:
    if patterns is None:
        return pd.DataFrame(index=images)
    names = [f"pattern_{number + 1}" for number in range(patterns.scores.shape[1])]
    return pd.DataFrame(by_image(patterns.scores, layout), images, pd.Index(names))


def corrected(
    images: Floats, units: Floats, own: Problem, patterns: Patterns, layout: Layout
) -> Floats:
    """The images' values less the patterns' part. ``units`` has the same spots, as they are tested."""
    whole = own._replace(values=problem_of(units, layout, own.weights).values)
    explained = hidden_model.explained(whole, patterns.scores) + patterns.offset
    return images - by_image(explained.T, layout).T


# --- Fitting a choice of steps to an experiment's design, and the options that the steps then get.


S = TypeVar("S", bound=Settings)


def layout_for(settings: Settings, design: Design) -> Layout:
    """Only the least-squares tests have error strata. The others see as much as they can use."""
    test = methods.test(settings.test)
    stratified = test.strata and settings.df != "asymptotic"
    return design.layout(
        settings.replicates,
        fixed_subjects=test.moderated and not stratified,
        gels=stratified and methods.preset(settings.preset).small_samples,
    )


def tuning_for(settings: Settings) -> Tuning:
    preset, asymptotic = methods.preset(settings.preset), settings.df == "asymptotic"
    return Tuning(
        s0=preset.s0,
        prior=settings.prior,
        threshold=log2(settings.min_fold),
        asymptotic=asymptotic,
        guarded=methods.test(settings.test).strata and preset.small_samples and not asymptotic,
    )


def check_tuning(settings: Settings) -> None:
    """Refuse the options of some tests where they would be ignored or mislead."""
    test = methods.test(settings.test)
    for name, own in OPTIONS.items():
        if name not in test.options and getattr(settings, name) != own.default:
            takers = [x for x in methods.TESTS.values() if name in x.options]
            if takers:
                which = "the moderated tests"
                if takers != [x for x in methods.TESTS.values() if x.moderated]:
                    which = " and ".join(setting("test", x.name) for x in takers)
                raise InputError(
                    f"{setting(name)} is an option of {which}, and {setting('test', test.name)} "
                    f"has none. Use {setting('test', takers[0].name)}, or leave it out.",
                    code="option-of-other-test",
                    fix={"test": takers[0].name},
                )
    if settings.min_fold != 1 and settings.transform == "none":
        raise InputError(
            "`--min-fold` is a threshold on logarithms. Use `--transform log2`.",
            code="needs-logs",
            fix={"transform": "log2"},
        )
    if settings.min_fold != 1 and settings.null == "empirical":
        raise InputError(
            "`--min-fold` has no empirical null. Use `--null theoretical`.",
            code="no-empirical-null",
            fix={"null": "theoretical"},
        )
    if settings.gaps == "model":
        _check_gap_model(settings)


def _check_gap_model(settings: Settings) -> None:
    if settings.impute != "none":
        raise InputError(
            "`--gaps model` fills in nothing. Use `--impute none`, or `--gaps ignore`.",
            code="conflicting-options",
            fix=[{"impute": "none"}, {"gaps": "ignore"}],
        )
    if settings.transform == "none":
        raise InputError(
            "`--gaps model` is a model of logarithms. Use `--transform log2`.",
            code="needs-logs",
            fix={"transform": "log2"},
        )
    if settings.null == "empirical":
        raise InputError(
            "`--gaps model` has no empirical null. Use `--null theoretical`.",
            code="no-empirical-null",
            fix={"null": "theoretical"},
        )


def estimation_for(settings: Settings) -> Estimation:
    preset = methods.preset(settings.preset)
    discrete = preset.continuous_tests is not None and settings.test not in preset.continuous_tests
    return Estimation(**preset.estimation, discrete=discrete)


def fitted_to(settings: S, experiment: Experiment) -> S:
    """The steps as they will really run on this experiment."""
    design, settings = experiment.design, with_normalization(settings, experiment)
    kind, null = layout_for(settings, design).kind, settings.null
    step = dict(methods.test(settings.test).counterparts).get(kind, settings.test)
    if (kind, settings.df) == ("repeated", "asymptotic"):
        step = methods.test(step).asymptotic_form or step
    test = methods.test(step)
    if kind not in test.paths:
        by_gel = design.has_gel_effect and "paired" in test.paths
        suited = [name for name, other in methods.TESTS.items() if kind in other.paths]
        raise InputError(
            f"{setting('test', test.name)} does not suit this design, which is {kind}. Use "
            f"{' or '.join(suited)}. To compare just two groups, name them with `--control` "
            "and `--treatment`." + (" To pair them by gel, use `--subject gel`." if by_gel else ""),
            code="test-unsuited",
            fix=[{"test": name} for name in suited] + [{"subject": "gel"}] * by_gel,
        )
    if step != settings.test:
        warn(
            f"The design is {kind}, so {test.summary} stands in for "
            f"{setting('test', name_of(settings.test))}.",
            code="test-replaced",
        )
    if not test.has_null and null != "empirical":
        warn(
            f"`--test {test.name}` has no theoretical null, so the empirical null is used.",
            code="null-replaced",
        )
        null = "empirical"
    if null == "empirical" and design.formula is not None:
        raise InputError(
            "An empirical null needs a comparison of two groups. Use `--null theoretical`.",
            code="no-empirical-null",
            fix={"null": "theoretical"},
        )
    replicates = settings.replicates if design.has_replicates else "average"
    settings = replace(settings, replicates=replicates, test=step, null=null)
    check_tuning(settings)
    if settings.hidden != "none":
        check_served(settings, layout_for(settings, design))
    if methods.PRIORS[settings.prior].trend and experiment.ratios and design.standards is None:
        warn(
            "Ratios do not show how strong a spot is, so the prior's trend follows its mean ratio.",
            code="trend-of-ratios",
        )
    return settings
