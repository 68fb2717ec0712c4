"""Which pipelines a comparison runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from inspect import Parameter, signature
from itertools import product
from typing import Any, TypeVar

from dige_compare.analysis.fitting import fitted_to
from dige_compare.analysis.normalizing import takes_reference
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import AXES, COMPARED, OPTIONS, Settings
from dige_compare.analysis.stages import Stages
from dige_compare.common.errors import InputError, Notice, collect_warnings, unknown
from dige_compare.design.experiment import Experiment
from dige_compare.stats import methods
from dige_compare.stats.methods import Step

F = TypeVar("F", bound=Callable[..., Any])
Choices = Step | int | Sequence[Step | int] | None

_ADJUSTMENTS = ("bh", "by", "strimmer", "storey")
_PRIORS = ("constant", "trend", "robust", "robust-trend")
_TESTS = (
    "moderated",
    "moderated-huber",
    "student",
    "welch",
    "sam",
    "efron",
    "shrinkage",
    "mann-whitney",
)


def _parameter(name: str) -> Parameter:
    hint, default = Settings.__annotations__[name], OPTIONS[name].default
    if name in AXES:
        hint, default = Choices, None
    elif methods.set_by_a_preset(name):
        hint, default = hint | None, None
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=hint)


def with_pipeline_options(function: F) -> F:
    """Show each option that it takes as ``**settings`` in its signature."""
    first, *rest = (declared := signature(function)).parameters.values()
    parameters = [first, *map(_parameter, COMPARED), *rest]
    function.__signature__ = declared.replace(parameters=parameters)  # type: ignore[attr-defined]
    return function


def axes_and_shared(settings: Mapping[str, Any]) -> tuple[dict[str, list[Step]], dict[str, Any]]:
    """The values of each axis that was given, and the options that hold for the whole grid."""
    for name in sorted(settings.keys() - OPTIONS.keys()):
        raise unknown("option", name, COMPARED)
    given = {name: x for name, x in settings.items() if x is not None}
    axes = {name: methods.steps(name, given.pop(name)) for name in AXES if name in given}
    checked = Settings(**methods.with_preset(given))
    shared = (name for name in OPTIONS if name in given or (name in COMPARED and name not in AXES))
    return axes, {name: getattr(checked, name) for name in shared}


def default_pipeline(experiment: Experiment, **shared: Any) -> Pipeline:
    """What analyze would run, or VSN where negative volumes rule that out."""
    normalize = "vsn" if (experiment.volumes.to_numpy() < 0).any() else "auto"
    with collect_warnings():
        return fitted_to(Pipeline(normalize=normalize, **shared), experiment)


def differing_axes(one: Settings, other: Settings) -> list[str]:
    return [axis for axis in AXES if getattr(one, axis) != getattr(other, axis)]


def _product(base: Pipeline, axes: Mapping[str, Sequence[Step]]) -> list[Pipeline]:
    names, pipelines = [name for name in AXES if name in axes], []
    for values in product(*(axes[name] for name in names)):
        choice: dict[str, Any] = dict(zip(names, values, strict=True))
        if not takes_reference(choice.get("normalize", "auto")):
            choice["reference_spots"] = ()  # no other normalization can use them
        if callable(choice.get("test")):
            choice.setdefault("adjust", methods.UNNAMED)
        pipelines.append(replace(base, **choice))
    return pipelines


def _normalizations(experiment: Experiment, default: Pipeline) -> tuple[Step, ...]:
    if methods.normalization(default.normalize).gives_logs:  # volumes are negative
        return "vsn", "vsn-converged"
    if experiment.ratios:
        return default.normalize, "median", "none", "quantile"
    usual = default.normalize, "quantile", "median", "total", "vsn"
    return usual + ("none",) * experiment.source.normalized


def _broad(experiment: Experiment, default: Pipeline) -> list[Pipeline]:
    """The usual methods in every combination, and the rarer ones as changes to the default."""
    axes = {
        "normalize": _normalizations(experiment, default),
        "test": _TESTS,
        "null": ("theoretical", "empirical"),
        "adjust": _ADJUSTMENTS,
    }
    usual = [
        x
        for x in _product(default, axes)
        if x.null == "theoretical" or not methods.test(x.test).permutes_ranks
    ]
    if not (methods.normalization(default.normalize).gives_logs or experiment.ratios):
        usual += _product(default, {"normalize": ("cyclic-loess",)})
    rarer = [replace(default, replicates="independent")]
    missing = experiment.volumes.isna().to_numpy().mean()
    if missing > 0.01:
        rarer += _product(default, {"impute": ("knn", "minimum")})
    # The slower models get only the changes that could make them hold or find more.
    aids = {"weights": ("none", "gels"), "adjust": ("bh", "by")}
    rarer += _product(default, {"hidden": ("auto",), "prior": ("constant", "trend"), **aids})
    if missing:
        rarer += _product(default, {"gaps": ("model",), "hidden": ("none", "auto"), **aids})
    rarer += _product(default, {**aids, "prior": _PRIORS, "adjust": _ADJUSTMENTS})
    return usual[:1] + rarer + usual[1:]


def build_grid(
    experiment: Experiment, default: Pipeline, axes: Mapping[str, Sequence[Step]]
) -> dict[Pipeline, Notice | None]:
    """Map each pipeline, as it will run, to the reason why it cannot, if there is one.

    With no axes and no preset the grid is broad. Otherwise it is the product of the given axes,
    and every other step keeps its default.
    """
    listed = {**methods.preset(default.preset).grid, **axes}
    grid: dict[Pipeline, Notice | None] = {}
    stages = Stages.of(experiment, 0)
    for pipeline in _product(default, listed) if listed else _broad(experiment, default):
        with collect_warnings():
            try:
                grid.setdefault(stages.settled(fitted_to(pipeline, experiment)))
            except InputError as error:
                if listed:
                    named = "bh" if pipeline.adjust == methods.OWN else pipeline.adjust
                    grid[replace(pipeline, adjust=named)] = error.notice
    return grid
