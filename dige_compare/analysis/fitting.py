"""Fitting a choice of steps to an experiment's design, and giving the kernels what they need.

The kernels of hidden patterns and of the gap model take every design as a linear model.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import log2
from typing import TypeVar

import numpy as np

from dige_compare.analysis.normalizing import with_normalization
from dige_compare.analysis.settings import OPTIONS, Settings
from dige_compare.common import arrays
from dige_compare.common.arrays import Flags, Floats, Ints, membership
from dige_compare.common.errors import InputError, warn
from dige_compare.common.spelling import setting
from dige_compare.design.design import Design, Layout
from dige_compare.design.experiment import Experiment
from dige_compare.design.names import codes
from dige_compare.stats import hidden_model, methods
from dige_compare.stats.fdr import Estimation
from dige_compare.stats.gap_detection import Detection, Table
from dige_compare.stats.gap_tests import with_gaps
from dige_compare.stats.hidden_model import Problem
from dige_compare.stats.hidden_patterns import Patterns
from dige_compare.stats.methods import name_of
from dige_compare.stats.model import Basis, Errors, Hypothesis, Statistic, Statistics, Tuning
from dige_compare.stats.moderation import two_group_problem
from dige_compare.stats.replicates import average
from dige_compare.stats.strata import with_fixed

S = TypeVar("S", bound=Settings)


def as_limma(settings: Settings) -> bool:
    """Whether the test is plain lmFit and eBayes."""
    return methods.preset(settings.preset).as_limma and methods.test(settings.test).moderated


def searches_unasked(settings: Settings) -> bool:
    return settings.hidden == "auto" and methods.test(settings.test).automatic


def published_choice(settings: Settings) -> str | None:
    """The option that makes `--test auto` the plain moderated test, since it asks for a protocol."""
    if settings.transform == "none":
        return "transform"
    of_protocols = "preset", "null", "df", "replicates"
    return next((x for x in of_protocols if getattr(settings, x) != OPTIONS[x].default), None)


def is_automatic(settings: Settings) -> bool:
    return methods.test(settings.test).automatic and published_choice(settings) is None


def in_stages(settings: Settings) -> bool:
    return settings.comparisons == "together" and settings.adjust == "bh"


def layout_for(settings: Settings, design: Design) -> Layout:
    """The layout that the test can use. Only the least-squares tests have error strata."""
    test = methods.test(settings.test)
    stratified = test.strata and settings.df != "asymptotic" and not as_limma(settings)
    return design.layout(
        settings.replicates,
        fixed_subjects=test.moderated and not stratified,
        gels=stratified and methods.preset(settings.preset).small_samples,
    )


def tuning_for(settings: Settings) -> Tuning:
    preset, asymptotic = methods.preset(settings.preset), settings.df == "asymptotic"
    return Tuning(
        s0=preset.s0,
        prior="constant" if settings.prior == "auto" else settings.prior,
        trend=settings.prior == "auto",
        quiet=settings.prior == "auto",
        threshold=log2(settings.min_fold),
        asymptotic=asymptotic,
        guarded=methods.test(settings.test).strata and preset.small_samples and not asymptotic,
        newer=preset.newer,
        as_limma=preset.as_limma,
    )


def estimation_for(settings: Settings) -> Estimation:
    preset = methods.preset(settings.preset)
    discrete = preset.continuous_tests is not None and settings.test not in preset.continuous_tests
    return Estimation(**preset.estimation, discrete=discrete)


def _check_logs(settings: Settings, why: str) -> None:
    if settings.transform == "none":
        fix = {"transform": "log2"}
        raise InputError(f"{why} Use `--transform log2`.", code="needs-logs", fix=fix)


def _check_theoretical_null(settings: Settings, why: str) -> None:
    if settings.null == "empirical":
        fix = {"null": "theoretical"}
        raise InputError(f"{why} Use `--null theoretical`.", code="needs-theoretical-null", fix=fix)


def check_tuning(settings: Settings) -> None:
    """Refuse the options of some tests where they would be ignored or mislead."""
    test = methods.test(settings.test)
    for name, option in OPTIONS.items():
        if name in test.options or getattr(settings, name) == option.default:
            continue
        if takers := [
            x.name for x in methods.TESTS.values() if name in x.options and not x.automatic
        ]:
            which = " and ".join(setting("test", x) for x in takers)
            if takers == [
                x.name for x in methods.TESTS.values() if x.moderated and not x.automatic
            ]:
                which = "the moderated tests"
            raise InputError(
                f"{setting(name)} is an option of {which}, and {setting('test', test.name)} "
                f"has none. Use {setting('test', takers[0])}, or leave it out.",
                code="option-of-other-test",
                fix={"test": takers[0]},
            )
    if settings.min_fold != 1:
        _check_logs(settings, "`--min-fold` is a threshold on logarithms.")
        _check_theoretical_null(settings, "`--min-fold` has no empirical null.")
    if settings.gaps == "model":
        if settings.impute != "none":
            raise InputError(
                "`--gaps model` fills in nothing. Use `--impute none`, or `--gaps ignore`.",
                code="conflicting-options",
                fix=[{"impute": "none"}, {"gaps": "ignore"}],
            )
        _check_logs(settings, "`--gaps model` is a model of logarithms.")
        _check_theoretical_null(settings, "`--gaps model` has no empirical null.")


def _check_hidden(settings: Settings, layout: Layout) -> None:
    _check_logs(settings, "`--hidden` is a model of logarithms.")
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


def _check_as_limma(settings: Settings, kind: str) -> None:
    preset = setting("preset", settings.preset)
    if kind == "repeated":
        raise InputError(
            f"{preset} fits fixed effects only, and this design needs a random one: its samples "
            "come in blocks, and are correlated or compared between those. Leave out `--preset`.",
            code="preset-unsuited",
            fix={"preset": None},
        )
    for name in "gaps", "hidden", "specks", "curve", "prior", "weights":
        value = getattr(settings, name)
        if value == "auto" if name in ("prior", "weights") else value != OPTIONS[name].default:
            raise InputError(
                f"{preset} is plain limma, which has no {setting(name, value)}. Leave out one of them.",
                code="conflicting-options",
            )


def fitted_to(settings: S, experiment: Experiment) -> S:
    """The steps as they will really run on this experiment."""
    if methods.test(settings.test).automatic and not is_automatic(settings):
        settings = replace(settings, test="moderated")
    design, settings = experiment.design, with_normalization(settings, experiment)
    kind, null = layout_for(settings, design).kind, settings.null
    if as_limma(settings):
        _check_as_limma(settings, kind)
    elif not settings.min_observed:  # only limma's prior learns from spots that cannot be tested
        settings = replace(settings, min_observed=1)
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
    replicates = settings.replicates if design.has_replicates else "average"
    settings = replace(settings, replicates=replicates, test=step, null=null)
    if design.formula is not None:
        _check_theoretical_null(settings, "An empirical null needs a comparison of two groups.")
    check_tuning(settings)
    if settings.specks == "limit" or settings.curve == "remove":
        _check_logs(settings, "`--specks` and `--curve` work on logarithms.")
    if settings.hidden != "none" and not searches_unasked(settings):
        _check_hidden(settings, layout_for(settings, design))
    ratios = experiment.ratios and design.standards is None
    if (
        ratios
        and settings.gaps == "model"
        and not test.automatic
        and experiment.volumes.isna().any(axis=None)
    ):
        warn(
            "Ratios do not show how strong a spot is, so `--gaps model` cannot tell a faint spot "
            "from a lost one, and ignores the gaps. Export the volumes of all channels to use it.",
            code="gaps-of-ratios",
        )
    if settings.prior.endswith("trend") and ratios:
        warn(
            "Ratios do not show how strong a spot is, so the prior's trend follows its mean ratio.",
            code="trend-of-ratios",
        )
    return settings


def problem_of(values: Floats, layout: Layout, weights: Floats | None) -> Problem:
    if layout.model is not None:
        return hidden_model.of_model(values, layout.model, weights)
    return hidden_model.of_two_groups(
        *layout.split(values), weights, paired=layout.kind == "paired"
    )


def units_of(layout: Layout) -> Ints:
    """The layout's unit in each row of the model. A pair is known by its treated side."""
    if layout.model is not None or layout.sides is None:
        return np.arange(len(layout.level))
    return layout.sides[1] if layout.kind == "paired" else np.concatenate(layout.sides)


def by_row(values: Floats, layout: Layout) -> Floats:
    """From a column for each unit to one for each row of the model."""
    if layout.model is not None:
        return values
    return two_group_problem(*layout.split(values), paired=layout.kind == "paired")[0]


def by_unit(rows: Floats, layout: Layout) -> Floats:
    """From a row for each row of the model to one for each unit.

    The two sides of a pair each get half of its difference, and a sample without a partner gets 0.
    """
    units = np.zeros((len(layout.level), rows.shape[1]))
    units[units_of(layout)] = rows
    if layout.sides is not None and layout.kind == "paired":
        units[layout.sides[0]], units[layout.sides[1]] = -rows / 2, rows / 2
    return units


def by_image(rows: Floats, layout: Layout) -> Floats:
    """The same for each image. Replicates share their sample's."""
    return by_unit(rows, layout)[layout.unit]


def corrected(
    images: Floats, units: Floats, problem: Problem, patterns: Patterns, layout: Layout
) -> Floats:
    """The images' values less the patterns' part. ``units`` has the same spots, as they are tested."""
    whole = problem._replace(values=by_row(units, layout))
    explained = hidden_model.explained(whole, patterns.scores) + patterns.offset
    return images - by_image(explained.T, layout).T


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


def gap_table(volumes: Floats, images: Floats, design: Design, unit: Ints) -> Table:
    """The units' values. A gap counts if all replicates lack the spot, and one could have shown it."""
    values = average(images, unit)
    counted = np.isnan(values) & ~np.isnan(values).all(axis=1, keepdims=True)
    counted &= ~lost_for_the_gel(volumes, images, design) @ membership(unit) > 0
    if design.standards is None:
        return Table(values, counted, np.broadcast_to(0.0, values.shape))
    # The offset is the log of each unit's standard, with the gels' standards brought to one level.
    standards = volumes[:, design.standards]
    logs = np.log2(np.where(standards > 0, standards, np.nan))
    logs -= arrays.filled(arrays.row_medians((logs - arrays.row_means(logs)[:, None]).T))
    logs = average(logs, unit)
    return Table(values, counted, np.where(np.isnan(logs), np.nanmin(logs), logs))


def forecasting_design(design: Design, replicates: str) -> Floats:
    """The columns by which a spot's samples predict one another. Subjects are fixed effects."""
    layout = design.layout(replicates, gels=False)
    if layout.model is not None:
        return with_fixed(layout.model, next(iter(layout.model.blockings), None)).matrix
    assert layout.sides is not None
    units = len(layout.level)
    pairs = np.eye(units)[list(layout.sides)].sum(axis=0) if layout.kind == "paired" else []
    return np.column_stack([np.ones(units), layout.level, *pairs])


def _of_both_sides(test: Statistic) -> Statistic:
    """A pair with a gap has no difference. So pairs become fixed effects, and each side has half of
    the difference's variance."""
    assert test.basis is not None
    _, (weights, _, random), question, noise, inflation = test.basis
    side, pair = np.divmod(np.arange(2 * len(weights)), len(weights))
    errors = Errors(weights[pair], membership(pair), np.vstack([-random, random]) / np.sqrt(2))
    noise = noise._replace(variance=noise.variance / 2)
    return replace(test, basis=Basis(1.0 * side[:, None], errors, question, noise, inflation))


def retested(
    ordinary: Statistics,
    lacking: Mapping[Hypothesis, Flags],
    table: Table,
    detection: Detection,
    layout: Layout,
    threshold: float,
) -> Statistics:
    """The ``ordinary`` tests of a table's spots again, with their gaps as evidence."""
    if layout.model is None:
        units = np.concatenate(layout.sides or ())
        table = Table(table.values[:, units], table.counted[:, units], table.offset[:, units])
        detection = detection.of(units)
    if layout.kind == "paired":
        ordinary = {key: _of_both_sides(test) for key, test in ordinary.items()}
    return with_gaps(ordinary, lacking, table, detection, threshold)
