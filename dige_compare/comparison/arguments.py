"""The options of a pipeline, as arguments of compare."""

from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter, signature
from typing import Any, TypeVar

from dige_compare import methods
from dige_compare.analysis.settings import AXES, COMPARED, OPTIONS, Settings
from dige_compare.methods import Step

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
