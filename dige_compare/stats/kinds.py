"""The signature of each kind of step, and what a table says about a method of that kind."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from dige_compare.common.arrays import Floats
    from dige_compare.stats.adjust import NullFit
    from dige_compare.stats.fdr import Adjusted, Estimation
    from dige_compare.stats.impute import Setting
    from dige_compare.stats.model import Model, Statistic, Statistics, Tuning
    from dige_compare.stats.stable import Gels, Normalized

    Normalizer = Callable[[Floats, Gels], Normalized]
    Transformer = Callable[[Floats], Floats]
    Imputer = Callable[[Floats, Setting], Floats]
    TwoGroupTest = Callable[[Floats, Floats, Tuning], Statistic]
    ModelTest = Callable[[Floats, Model, Tuning], Statistics]
    Adjuster = Callable[[NullFit, Estimation], Adjusted]
    IntervalRule = Callable[[float, int, int], float]


# The choices of simulate and plan_layout. They stand here so that --help need not load pandas.
MODELS = ("gels", "artigaud", "artigaud-released")
DESIGNS = ("independent", "paired", "dige")
LAYOUTS = ("dige", "dige-single", "paired", "single-stain")


# --- The signature of each kind of step, and what a table says about a method of that kind.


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


@dataclass(frozen=True, kw_only=True)
class Normalization(Method):
    function: Normalizer
    gives_logs: bool = False
    gives_fractions: bool = False
    uses_groups: bool = False
    centres_ratios: bool = False  # with an internal standard, it acts on the ratios to it
    matches_gels: bool = True  # which takes enough spots that do not change
    takes_reference: bool = False  # spots that are known not to change
    label_free_form: str | None = (
        None  # if it uses the groups, the method nearest to it that does not
    )


@dataclass(frozen=True, kw_only=True)
class Transform(Method):
    function: Transformer
    logarithm: bool = False  # so it needs positive values, and turns ratios into differences
    linear_near_zero: bool = False  # and logarithmic only for large values


@dataclass(frozen=True, kw_only=True)
class Imputation(Method):
    function: Imputer
    below_detection: bool = False  # takes a gap for a value too low to be seen
    repeats: bool = False  # random, and repeated to see how often each spot is called
    uses_groups: bool = False
    uses_neighbours: bool = False
    uses_seed: bool = False
    bootstraps: bool = False  # takes the mean over random weightings of the spots


@dataclass(frozen=True, kw_only=True)
class Test(Method):
    """A function for each kind of design that it serves.

    Attributes:
        counterparts: The test that stands in for this one, for other kinds of design.
        asymptotic_form: The one that does so for the large-sample tests of repeated measures.
        options: The options of a pipeline that it takes, of those that only some tests take.
        moderated: Whether it draws the spots' variances towards a prior.
        linear: Whether it fits a linear model.
        strata: Whether it tests samples in blocks against error strata.
        permutes_ranks: Whether small groups put a floor under its p-values.
        repeats_by_ranks: Whether it takes repeated measures by their ranks.
        takes_s0: Whether the constant that it adds to the standard error can be given.
    """

    independent: TwoGroupTest | None = None
    paired: TwoGroupTest | None = None
    factorial: ModelTest | None = None
    repeated: ModelTest | None = None
    counterparts: tuple[tuple[str, str], ...] = ()
    asymptotic_form: str | None = None
    has_null: bool = True
    options: tuple[str, ...] = ()
    moderated: bool = False
    linear: bool = False
    strata: bool = False
    permutes_ranks: bool = False
    repeats_by_ranks: bool = False
    takes_s0: bool = False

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
    corrects: bool = True
    family_wise: bool = False  # bounds the chance of any false call, and not their share
    # Where the cut-off for m spots is alpha over a number, that number. With ``steps_up``, k spots
    # that pass k times this cut-off are all called.
    divisor: Callable[[int], float] | None = None
    steps_up: bool = False


M = TypeVar("M", bound=Method)


def table(*methods: M) -> dict[str, M]:
    return {method.name: method for method in methods}
