"""From what a user gives for a step to the method that runs, and the settings of papers.

The library, the command line, the grid and ``verify`` all read the tables through this module.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import Any

from dige_compare.common.errors import unknown
from dige_compare.stats import user_functions
from dige_compare.stats.adjust import Adjusted, Adjustment, Estimation, NullFit
from dige_compare.stats.fdr import ADJUSTMENTS
from dige_compare.stats.impute import IMPUTATIONS, Imputation
from dige_compare.stats.kinds import M, Method, Step, name_of, table
from dige_compare.stats.normalize import NORMALIZATIONS, TRANSFORMS, Normalization
from dige_compare.stats.testing import TESTS, Test
from dige_compare.stats.user_functions import UserFunction

__all__ = ["ADJUSTMENTS", "IMPUTATIONS", "NORMALIZATIONS", "TESTS", "TRANSFORMS", "Step", "name_of"]


@dataclass(frozen=True, kw_only=True)
class PriorKind(Method):
    """A prior on the spots' variances, for the moderated tests."""

    trend: bool = False  # follows a spot's intensity
    robust: bool = False  # to outlying variances
    by_likelihood: bool = False


PRIORS = table(
    PriorKind("auto", "a prior that follows the intensity if the spots show a trend", trend=True),
    PriorKind("constant", "one prior for all spots"),
    PriorKind("trend", "a prior with a trend", trend=True),
    PriorKind("robust", "a robust prior", robust=True),
    PriorKind("robust-trend", "a robust prior with a trend", trend=True, robust=True),
    PriorKind("unequal-df", "a prior for unequal degrees of freedom", by_likelihood=True),
)


@dataclass(frozen=True, kw_only=True)
class Preset(Method):
    """The settings of a paper or a package. The defaults here are those of a run without a preset.

    Attributes:
        settings: What the command analyze takes for the options that are not given.
        grid: What compare runs for the axes that are not given.
        label_free: Whether "auto" is a normalization that does not look at the groups.
        small_samples: Whether tests allow for shared gels, and guard the prior against few df.
        s0: SAM's constant, if it is fixed.
        undefined_is_zero: Whether an empirical null sees an undefined statistic as 0.
        estimation: The fields of adjust.Estimation.
        continuous_tests: If given, the p-values of all other tests count as discrete.
        plain_folds: Whether two-fold changes are counted by plain means, even beside a Huber fit.
        as_limma: Whether the moderated tests are plain limma's, and "auto" does not normalize.
        newer: Whether priors are fitted by limma's newer estimator where df are unequal.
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
    as_limma: bool = False
    newer: bool = False


_LIMMA = Preset(
    "limma",
    "lmFit, eBayes and topTable of limma from version 3.61.8",
    settings={"test": "moderated", "min_observed": 0},
    grid={"test": ("moderated",), "prior": ("constant", "trend", "robust", "robust-trend")},
    small_samples=False,
    as_limma=True,
    newer=True,
)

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
    ),
    _LIMMA,
    replace(
        _LIMMA,
        name="limma-legacy",
        summary="lmFit, eBayes and topTable of limma, with its classical estimator of the prior",
        newer=False,
    ),
)
_NONE = Preset("", "")


def preset(name: str | None) -> Preset:
    """An unknown name is refused where the settings are checked."""
    return PRESETS.get(name or "", _NONE)


def with_preset(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, over those of the preset that they name."""
    return {**preset(settings.get("preset")).settings, **settings}


def set_by_a_preset(option: str) -> bool:
    """If so, giving an option its default is not the same as leaving it out."""
    return any(option in paper.settings for paper in PRESETS.values())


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
    chosen: list[Step] = []
    for step in [given] if callable(given) or not isinstance(given, Iterable) else given:
        if isinstance(step, str):
            step = step.strip()
        elif callable(step) and kind in KINDS:
            step = _named(kind, step, set(map(name_of, chosen)))
        if step != "" and step not in chosen:
            chosen.append(step)
    return chosen or [""]


def _shipped(table: Mapping[str, M], step: object, what: str) -> M:
    if not isinstance(step, str) or step not in table:
        raise unknown(what, step, table)
    return table[step]


def normalization(step: Step) -> Normalization:
    if not isinstance(user := as_step("normalize", step), UserFunction):
        return _shipped(NORMALIZATIONS, step, "normalization")
    function, groups = partial(user_functions.normalize, user), "groups" in user.parameters
    return Normalization(user.name, user.summary, function=function, uses_groups=groups)


def imputation(step: Step) -> Imputation:
    if not isinstance(user := as_step("impute", step), UserFunction):
        return _shipped(IMPUTATIONS, step, "imputation")
    function, groups = partial(user_functions.impute, user), "groups" in user.parameters
    return Imputation(user.name, user.summary, function=function, uses_groups=groups)


def test(step: Step) -> Test:
    if not isinstance(user := as_step("test", step), UserFunction):
        return _shipped(TESTS, step, "test")
    if user.takes_values:
        of = partial(user_functions.needs_experiment, user)
        return Test(user.name, user.summary, independent=of, paired=of, factorial=of, repeated=of)
    independent, paired = (partial(user_functions.test, user, x) for x in (False, True))
    return Test(user.name, user.summary, independent=independent, paired=paired)


class Unnamed(str):
    """The value of an option that nobody named. It gives way to what the test implies."""


UNNAMED, OWN = Unnamed("bh"), "own"


def _own(null: NullFit, how: Estimation) -> Adjusted:
    return ADJUSTMENTS["bh"].function(null, how) if null.own is None else Adjusted(null.own)


def adjustment(step: Step) -> Adjustment:
    if step == OWN:
        return Adjustment(OWN, "the test's own adjustment", function=_own)
    if not isinstance(user := as_step("adjust", step), UserFunction):
        return _shipped(ADJUSTMENTS, step, "adjustment")
    return Adjustment(user.name, user.summary, function=partial(user_functions.adjust, user))
