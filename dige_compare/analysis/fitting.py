"""Fitting a choice of steps to an experiment's design, and the options that the steps then get."""

from dataclasses import replace
from math import log2
from typing import TypeVar

from dige_compare import methods
from dige_compare.analysis.hidden import check_served
from dige_compare.analysis.normalizing import with_normalization
from dige_compare.analysis.settings import OPTIONS, Settings
from dige_compare.common.errors import InputError, warn
from dige_compare.common.spelling import setting
from dige_compare.experiment.design import Design, Layout
from dige_compare.experiment.experiment import Experiment
from dige_compare.inference.tuning import Tuning
from dige_compare.methods import name_of
from dige_compare.multiplicity.estimators import Estimation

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
                    f"has none. Use {setting('test', takers[0].name)}, or leave it out."
                )
    if settings.min_fold != 1 and settings.transform == "none":
        raise InputError("`--min-fold` is a threshold on logarithms. Use `--transform log2`.")
    if settings.min_fold != 1 and settings.null == "empirical":
        raise InputError("`--min-fold` has no empirical null. Use `--null theoretical`.")
    if settings.gaps == "model":
        _check_gap_model(settings)


def _check_gap_model(settings: Settings) -> None:
    if settings.impute != "none":
        raise InputError(
            "`--gaps model` fills in nothing. Use `--impute none`, or `--gaps ignore`."
        )
    if settings.transform == "none":
        raise InputError("`--gaps model` is a model of logarithms. Use `--transform log2`.")
    if settings.null == "empirical":
        raise InputError("`--gaps model` has no empirical null. Use `--null theoretical`.")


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
            "and `--treatment`." + (" To pair them by gel, pass `--subject gel`." if by_gel else "")
        )
    if step != settings.test:
        warn(
            f"The design is {kind}, so {test.summary} stands in for "
            f"{setting('test', name_of(settings.test))}."
        )
    if not test.has_null and null != "empirical":
        warn(f"`--test {test.name}` has no theoretical null, so the empirical null is used.")
        null = "empirical"
    if null == "empirical" and design.formula is not None:
        raise InputError(
            "An empirical null needs a comparison of two groups. Use `--null theoretical`."
        )
    replicates = settings.replicates if design.has_replicates else "average"
    settings = replace(settings, replicates=replicates, test=step, null=null)
    check_tuning(settings)
    if settings.hidden != "none":
        check_served(settings, layout_for(settings, design))
    if methods.PRIORS[settings.prior].trend and experiment.ratios and design.standards is None:
        warn(
            "Ratios do not show how strong a spot is, so the prior's trend follows its mean ratio."
        )
    return settings
