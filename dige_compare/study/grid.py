"""Which pipelines a comparison runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from inspect import Parameter, signature
from itertools import product
from typing import Any, TypeVar

from dige_compare.analysis.fitting import fitted_to
from dige_compare.analysis.normalizing import label_free, takes_reference
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import AXES, COMPARED, OPTIONS, Settings
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.design.experiment import Experiment
from dige_compare.stats import methods
from dige_compare.stats.methods import Step

# --- The options of a pipeline, as arguments of compare.


F = TypeVar("F", bound=Callable[..., Any])
Choices = Step | int | Sequence[Step | int] | None


def _parameter(name: str) -> Parameter:
    hint, default = Settings.__annotations__[name], OPTIONS[name].default
    if name in AXES:
        hint, default = Choices, None
    elif methods.set_by_a_preset(name):
        hint, default = hint | None, None
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=hint)


def with_pipeline_options(function: F) -> F:
    """Show each option that it takes as ``**settings`` in its signature."""
    first, *rest = (own := signature(function)).parameters.values()
    parameters = [first, *map(_parameter, COMPARED), *rest]
    function.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    return function


def axes_and_shared(settings: Mapping[str, Any]) -> tuple[dict[str, list[Step]], dict[str, Any]]:
    """The values of each axis that was given, and the options that hold for the whole grid."""
    given = {name: x for name, x in settings.items() if x is not None}
    axes = {name: methods.steps(name, given.pop(name)) for name in AXES if name in given}
    implied = methods.preset(given.get("preset")).settings
    checked = Settings(**{**implied, **given})
    shared = (name for name in OPTIONS if name in given or (name in COMPARED and name not in AXES))
    return axes, {name: getattr(checked, name) for name in shared}


# --- Which pipelines a comparison runs.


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


def default_pipeline(experiment: Experiment, *, classic: bool = False, **shared: Any) -> Pipeline:
    """What analyze would run, or VSN where negative volumes rule that out.

    ``classic`` asks for the default of version 0.1.
    """
    normalize = label_free(experiment) if classic and not shared.get("reference_spots") else "auto"
    if (experiment.volumes.to_numpy() < 0).any():
        normalize = "vsn"
    with collect_warnings():
        return fitted_to(Pipeline(normalize=normalize, **shared), experiment)


def _product(base: Pipeline, axes: Mapping[str, Sequence[Step]]) -> list[Pipeline]:
    names, pipelines = [name for name in AXES if name in axes], []
    for values in product(*(axes[name] for name in names)):
        choice: dict[str, Any] = dict(zip(names, values, strict=True))
        if not takes_reference(choice.get("normalize", "auto")):
            choice["reference_spots"] = ()  # no other normalization can use them
        pipelines.append(replace(base, **choice))
    return pipelines


def _normalizations(experiment: Experiment, default: Pipeline) -> tuple[Step, ...]:
    if methods.normalization(default.normalize).gives_logs:  # volumes are negative
        return "vsn", "vsn-converged"
    if experiment.ratios:
        return default.normalize, "median", "none", "quantile"
    usual = default.normalize, "quantile", "median", "total", "vsn"
    return usual + ("none",) * experiment.source.normalized


def _for_real_gels(experiment: Experiment, default: Pipeline) -> list[Pipeline]:
    """The slower models, with the changes that could make them hold or find more."""
    aids = {"weights": ("none", "gels"), "adjust": ("bh", "by")}
    pipelines = _product(default, {"hidden": ("auto",), "prior": ("constant", "trend"), **aids})
    if experiment.volumes.isna().to_numpy().any():
        pipelines += _product(default, {"gaps": ("model",), "hidden": ("none", "auto"), **aids})
    return pipelines


def _broad(experiment: Experiment, default: Pipeline, version: str | None) -> list[Pipeline]:
    """The usual methods in every combination, and the rarer ones as changes to the default."""
    normalize = _normalizations(experiment, default)
    axes = {
        "normalize": normalize,
        "test": _TESTS,
        "null": ("theoretical", "empirical"),
        "adjust": _ADJUSTMENTS,
    }
    pipelines = [
        p
        for p in _product(default, axes)
        if p.null == "theoretical" or not methods.test(p.test).permutes_ranks
    ]
    extra = [replace(default, replicates="independent")]
    if experiment.volumes.isna().to_numpy().mean() > 0.01:
        extra += _product(default, {"impute": ("knn", "minimum")})
    if version is None:
        extra += _for_real_gels(experiment, default)
    if version != "0.1":
        extra += _product(
            default, {"prior": _PRIORS, "weights": ("none", "gels"), "adjust": _ADJUSTMENTS}
        )
        if not (methods.normalization(default.normalize).gives_logs or experiment.ratios):
            pipelines += _product(default, {"normalize": ("cyclic-loess",)})
    return pipelines[:1] + extra + pipelines[1:]


def build_grid(
    experiment: Experiment,
    default: Pipeline,
    axes: Mapping[str, Sequence[Step]],
    version: str | None,
) -> dict[Pipeline, str]:
    """Map each pipeline, as it will run, to the reason why it cannot; empty if it can.

    With no axes and no preset the grid is broad, as today or as in an earlier ``version``.
    Otherwise it is the product of the given axes,
    and every other step keeps its default.
    """
    asked = bool(axes or default.preset)
    wanted = (
        _product(default, {**methods.preset(default.preset).grid, **axes})
        if asked
        else _broad(experiment, default, version)
    )
    grid: dict[Pipeline, str] = {}
    for pipeline in wanted:
        with collect_warnings():
            try:
                grid.setdefault(fitted_to(pipeline, experiment), "")
            except InputError as error:
                if asked:
                    grid[pipeline] = str(error)
    return grid
