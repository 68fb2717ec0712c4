"""The signature of each kind of step, and what a table says about a method of that kind."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from dige_compare.common.arrays import Floats
    from dige_compare.inference.model import Model, Statistics
    from dige_compare.inference.statistic import Statistic
    from dige_compare.inference.tuning import Tuning
    from dige_compare.multiplicity.estimators import Adjusted, Estimation
    from dige_compare.multiplicity.null import NullFit
    from dige_compare.preprocess.gels import Gels, Normalized
    from dige_compare.preprocess.impute import Setting

    Normalizer = Callable[[Floats, Gels], Normalized]
    Transformer = Callable[[Floats], Floats]
    Imputer = Callable[[Floats, Setting], Floats]
    TwoGroupTest = Callable[[Floats, Floats, Tuning], Statistic]
    ModelTest = Callable[[Floats, Model, Tuning], Statistics]
    Adjuster = Callable[[NullFit, Estimation], Adjusted]
    IntervalRule = Callable[[float, int, int], float]

# What a user gives for a step: the name of one of ours, or a function.
Step = str | Callable[..., Any]


def name_of(step: Step) -> str:
    while isinstance(step, partial) and not hasattr(step, "__name__"):
        step = step.func
    return step if isinstance(step, str) else str(getattr(step, "__name__", type(step).__name__))


@dataclass(frozen=True)
class Method:
    """``summary`` is a noun phrase for the report's methods paragraph."""

    name: str
    summary: str
    citation: str = ""


@dataclass(frozen=True, kw_only=True)
class Normalization(Method):
    function: Normalizer
    gives_logs: bool = False
    gives_fractions: bool = False
    uses_groups: bool = False
    centres_ratios: bool = False  # with an internal standard, it acts on the ratios to it


@dataclass(frozen=True, kw_only=True)
class Transform(Method):
    function: Transformer


@dataclass(frozen=True, kw_only=True)
class Imputation(Method):
    function: Imputer
    below_detection: bool = False  # takes a gap for a value too low to be seen
    repeats: bool = False  # random, and repeated to see how often each spot is called
    uses_groups: bool = False


@dataclass(frozen=True, kw_only=True)
class Test(Method):
    """A function for each kind of design that it serves.

    ``counterparts`` name the test that stands in for this one in other designs.
    """

    independent: TwoGroupTest | None = None
    paired: TwoGroupTest | None = None
    factorial: ModelTest | None = None
    repeated: ModelTest | None = None
    counterparts: tuple[tuple[str, str], ...] = ()
    has_null: bool = True

    @property
    def paths(self) -> tuple[str, ...]:
        """The kinds of design for which it has a function."""
        kinds = "independent", "paired", "factorial", "repeated"
        return tuple(kind for kind in kinds if getattr(self, kind) is not None)

    def of_two_groups(self, kind: str) -> TwoGroupTest:
        function = self.paired if kind == "paired" else self.independent
        assert function is not None
        return function

    def of_model(self, kind: str) -> ModelTest:
        function = self.repeated if kind == "repeated" else self.factorial
        assert function is not None
        return function


@dataclass(frozen=True, kw_only=True)
class Adjustment(Method):
    function: Adjuster
    fits_pi0: bool = False
    interval: IntervalRule | None = None  # gives the alpha of the matching interval


M = TypeVar("M", bound=Method)


def table(*methods: M) -> dict[str, M]:
    return {method.name: method for method in methods}
