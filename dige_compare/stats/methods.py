"""From what a user gives for a step to the method that runs, and the papers' settings."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from dige_compare.common.errors import unknown
from dige_compare.stats import user_functions
from dige_compare.stats.fdr import ADJUSTMENTS
from dige_compare.stats.impute import IMPUTATIONS
from dige_compare.stats.kinds import (
    Adjustment,
    Imputation,
    M,
    Method,
    Normalization,
    Step,
    Test,
    name_of,
    table,
)
from dige_compare.stats.normalize import NORMALIZATIONS, TRANSFORMS
from dige_compare.stats.testing import TESTS
from dige_compare.stats.user_functions import UserFunction

# --- The priors on the spots' variances that the moderated tests take.


@dataclass(frozen=True, kw_only=True)
class PriorKind(Method):
    trend: bool = False  # follows a spot's intensity
    robust: bool = False  # to outlying variances
    by_likelihood: bool = False


PRIORS = table(
    PriorKind("constant", "one prior for all spots"),
    PriorKind("trend", "a prior with a trend", trend=True),
    PriorKind("robust", "a robust prior", robust=True),
    PriorKind("robust-trend", "a robust prior with a trend", trend=True, robust=True),
    PriorKind("unequal-df", "a prior for unequal degrees of freedom", by_likelihood=True),
)


# --- The settings of a paper, as data.


@dataclass(frozen=True, kw_only=True)
class Preset(Method):
    """The defaults here are those of a run without a preset.

    Attributes:
        settings: What the command analyze takes for the options that are not given.
        grid: What compare runs for the axes that are not given.
        label_free: Whether "auto" is a normalization that does not look at the groups.
        small_samples: Whether tests allow for shared gels, and guard the prior against few df.
        s0: SAM's constant, if it is fixed.
        undefined_is_zero: Whether an empirical null sees an undefined statistic as 0.
        estimation: The fields of multiplicity.estimators.Estimation.
        continuous_tests: If given, the p-values of all other tests count as discrete.
        plain_folds: Whether two-fold changes are counted by plain means, even beside a Huber fit.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
    grid: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    label_free: bool = False
    small_samples: bool = True
    s0: float | None = None
    undefined_is_zero: bool = False
    estimation: Mapping[str, Any] = field(default_factory=dict)
    continuous_tests: tuple[str, ...] | None = None
    plain_folds: bool = False


PRESETS = table(
    Preset(
        "artigaud",
        "the released code of Artigaud et al. 2013",
        settings={"alpha": 0.1, "test": "moderated-huber", "null": "empirical"},
        grid={
            "normalize": ("vsn", "quantile"),
            "test": ("welch", "moderated-huber", "sam", "efron", "shrinkage"),
            "null": ("empirical",),
            "adjust": ("bh", "strimmer", "pounds-cheng", "storey"),
        },
        label_free=True,
        small_samples=False,
        s0=0.9,
        undefined_is_zero=True,
        estimation={"pi0_method": "bootstrap", "sides": 1, "monotone": False},
        continuous_tests=("welch",),
        plain_folds=True,
    )
)
_NONE = Preset("", "")


def preset(name: str | None) -> Preset:
    """An unknown name is refused where the settings are checked."""
    return PRESETS.get(name or "", _NONE)


def set_by_a_preset(option: str) -> bool:
    """If so, giving an option its default is not the same as leaving it out."""
    return any(option in own.settings for own in PRESETS.values())


# --- From what a user gives for a step to the method that runs.


# The settings that take a function, with the methods that we ship for each.
KINDS: Mapping[str, Mapping[str, Method]] = {
    "normalize": NORMALIZATIONS,
    "impute": IMPUTATIONS,
    "test": TESTS,
    "adjust": ADJUSTMENTS,
}


def _named(kind: str, function: Callable[..., Any], taken: Container[str] = ()) -> UserFunction:
    """Results are kept by name, so a function shares its name with no other method."""
    name = stem = name_of(function)
    if name in KINDS[kind] or name == "auto":
        name = stem = f"{stem}()"
    for number in count(2):
        if name not in taken:
            break
        name = f"{stem} {number}"
    return UserFunction(function.function if isinstance(function, UserFunction) else function, name)


def as_step(kind: str, step: Step) -> Step:
    """A step as settings hold it. A function that is wrapped already stays the same object."""
    return _named(kind, step) if callable(step) and not isinstance(step, UserFunction) else step


def steps(kind: str, given: Step | Iterable[Step]) -> list[Step]:
    """The choices for a setting, from names with commas between, a function, or a list."""
    if isinstance(given, str):
        given = given.split(",")
    found: list[Step] = []
    for step in [given] if callable(given) or not isinstance(given, Iterable) else given:
        if isinstance(step, str):
            step = step.strip()
        elif callable(step) and kind in KINDS:
            step = _named(kind, step, set(map(name_of, found)))
        if step != "" and step not in found:
            found.append(step)
    return found or [""]


def _shipped(table: Mapping[str, M], step: object, what: str) -> M:
    if not isinstance(step, str) or step not in table:
        raise unknown(what, step, table)
    return table[step]


def normalization(step: Step) -> Normalization:
    if isinstance(own := as_step("normalize", step), UserFunction):
        return user_functions.normalization(own)
    return _shipped(NORMALIZATIONS, step, "normalization")


def imputation(step: Step) -> Imputation:
    if isinstance(own := as_step("impute", step), UserFunction):
        return user_functions.imputation(own)
    return _shipped(IMPUTATIONS, step, "imputation")


def test(step: Step) -> Test:
    if isinstance(own := as_step("test", step), UserFunction):
        return user_functions.test(own)
    return _shipped(TESTS, step, "test")


def adjustment(step: Step) -> Adjustment:
    if isinstance(own := as_step("adjust", step), UserFunction):
        return user_functions.adjustment(own)
    return _shipped(ADJUSTMENTS, step, "adjustment")


# --- The kinds of step, each with one typed signature, and the tables of the methods that we ship.
#
# The library, the command line, the grid and ``verify`` all read these tables. Listing them imports
# no numerical library.


__all__ = [
    "ADJUSTMENTS", "IMPUTATIONS", "KINDS", "NORMALIZATIONS", "PRESETS", "PRIORS", "TESTS",
    "TRANSFORMS", "Step", "adjustment", "as_step", "imputation", "name_of", "normalization", "preset",
    "set_by_a_preset", "steps", "test",
]  # fmt: skip
