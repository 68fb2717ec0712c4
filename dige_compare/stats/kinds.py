"""What every table of methods is made of. Each kind of step adds its traits beside its kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

# The choices of simulate and plan_layout. They stand here so that --help need not load pandas.
MODELS = ("gels", "artigaud", "artigaud-released")
DESIGNS = ("independent", "paired", "dige")
LAYOUTS = ("dige", "dige-single", "paired", "single-stain")

# What a user gives for a step: the name of one of ours, or a function.
Step = str | Callable[..., Any]


def name_of(step: Step) -> str:
    while isinstance(step, partial) and not hasattr(step, "__name__"):
        step = step.func
    return step if isinstance(step, str) else str(getattr(step, "__name__", type(step).__name__))


@dataclass(frozen=True)
class Method:
    """A method, with the traits that other code asks for in place of its name.

    Attributes:
        summary: A noun phrase for the report's methods paragraph.
        caution: A warning for every run that uses it.
    """

    name: str
    summary: str
    citation: str = ""
    caution: str = ""


M = TypeVar("M", bound=Method)


def table(*methods: M) -> dict[str, M]:
    return {method.name: method for method in methods}
