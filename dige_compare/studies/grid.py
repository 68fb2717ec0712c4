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
from dige_compare.common.errors import InputError, collect_warnings, unknown
from dige_compare.design.experiment import Experiment
from dige_compare.stats import methods
from dige_compare.stats.methods import Step

F = TypeVar("F", bound=Callable[..., Any])
Choices = Step | int | Sequence[Step | int] | None

# Each entry is crossed, as changes to the plain moderated test.
_PUBLISHED: tuple[dict[str, Sequence[Step]], ...] = (
    {"prior": ("constant", "trend", "robust")},
    {"weights": ("gels",)},
    {"adjust": ("by", "strimmer", "storey")},
    {"test": ("moderated-huber", "mann-whitney")},
    {"replicates": ("independent",)},
)
_ON_EACH_NORMALIZATION = ("moderated", "student", "welch")
_ARTIGAUD = ("moderated", "moderated-huber", "sam", "efron", "shrinkage")  # with an empirical null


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
    return axes, _named({name: getattr(checked, name) for name in shared})


def _named(options: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that each test implies for itself."""
    return {name: x for name, x in options.items() if not isinstance(x, methods.Unnamed)}


def listed_options(pipelines: Any, settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The options of each of a user's pipelines, which must ask the same question."""
    for name in (name for name, x in settings.items() if x is not None):
        text = f"pipelines= has all the options. Give {name}= to each pipeline instead."
        raise InputError(text, code="conflicting-options")
    given = pipelines if isinstance(pipelines, list | tuple) else []
    if not given or not all(isinstance(x, Pipeline | Mapping) for x in given):
        text = "pipelines= takes a list of Pipelines, or of dicts of their options."
        raise InputError(text, code="wrong-type")
    for name in {key for x in given if isinstance(x, Mapping) for key in x} - OPTIONS.keys():
        raise unknown("option", name, OPTIONS)
    made = {x if isinstance(x, Pipeline) else Pipeline(**methods.with_preset(x)): 0 for x in given}
    if len({(x.alpha, x.min_fold) for x in made}) > 1:
        text = "Pipelines can be compared only if they have the same alpha and min_fold."
        raise InputError(text, code="conflicting-options")
    return [_named(vars(x)) for x in made]


def default_pipeline(experiment: Experiment, **shared: Any) -> Pipeline:
    """What analyze would run, or VSN where negative volumes rule that out."""
    normalize = "vsn" if (experiment.volumes.to_numpy() < 0).any() else "auto"
    with collect_warnings():
        return fitted_to(Pipeline(normalize=normalize, **shared), experiment)


def product_of(base: Pipeline, axes: Mapping[str, Sequence[Step]]) -> list[Pipeline]:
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


def usual_grid(
    experiment: Experiment, default: Pipeline, overruled: Mapping[str, Any]
) -> list[Pipeline]:
    """The default and its variants, and then the published methods. The plainer come first."""
    grid = [default, *(replace(default, **{name: x}) for name, x in overruled.items())]
    grid.append(replace(default, adjust="by"))
    crosses = [*_PUBLISHED]
    if experiment.volumes.isna().to_numpy().mean() > 0.01:
        crosses.append({"impute": ("knn", "minimum")})
    normalizations = _normalizations(experiment, default)
    crosses.append({"normalize": normalizations, "test": _ON_EACH_NORMALIZATION})
    crosses.append({"normalize": normalizations[1:2], "test": _ARTIGAUD, "null": ("empirical",)})
    plain = replace(default, test="moderated")
    return grid + [x for axes in crosses for x in product_of(plain, axes)]
