"""The table of methods, which the library, the command line, the grid and ``verify`` all read.

Functions are named as "module:function" and loaded on first use, so that listing the methods
imports no numerical library.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar

from dige_compare.errors import unknown


def load(path: str) -> Callable[..., Any]:
    module, name = path.split(":")
    function: Callable[..., Any] = getattr(import_module(f"dige_compare.{module}"), name)
    return function


@dataclass(frozen=True)
class Method:
    """``summary`` is a noun phrase for the report's methods paragraph."""

    name: str
    path: str
    summary: str
    citation: str = ""

    @property
    def function(self) -> Callable[..., Any]:
        return load(self.path)


@dataclass(frozen=True)
class Normalization(Method):
    gives_logs: bool = False
    gives_fractions: bool = False
    uses_groups: bool = False
    centres_ratios: bool = False  # with an internal standard, it acts on the ratios to it


@dataclass(frozen=True)
class Imputation(Method):
    below_detection: bool = False  # takes a gap for a value too low to be seen
    repeats: bool = False  # random, and repeated to see how often each spot is called
    uses_groups: bool = False


@dataclass(frozen=True)
class Test(Method):
    """``designs`` are those that ``path`` serves. ``variants`` name functions for other designs,
    and ``counterparts`` name the test that stands in for this one."""

    designs: tuple[str, ...] = ("independent",)
    variants: tuple[tuple[str, str], ...] = ()
    counterparts: tuple[tuple[str, str], ...] = ()
    has_null: bool = True

    @property
    def paths(self) -> dict[str, str]:
        return dict.fromkeys(self.designs, self.path) | dict(self.variants)


@dataclass(frozen=True)
class Adjustment(Method):
    fits_pi0: bool = False
    interval: str | None = None  # the rule for the alpha of the matching interval


M = TypeVar("M", bound=Method)


def _table(*methods: M) -> dict[str, M]:
    return {method.name: method for method in methods}


def look_up(table: Mapping[str, M], name: str, what: str) -> M:
    if name not in table:
        raise unknown(what, name, table)
    return table[name]


_SCALING, _RULES = "preprocess.scaling", "multiplicity.intervals"

NORMALIZATIONS = _table(
    Normalization(
        "quantile", "preprocess.quantile:quantile_normalize", "quantile normalization", "bolstad"
    ),
    Normalization("none", f"{_SCALING}:unchanged", "no normalization"),
    Normalization("median", f"{_SCALING}:median", "scaling to equal medians", centres_ratios=True),
    Normalization(
        "total", f"{_SCALING}:total", "division by each gel's total volume", gives_fractions=True
    ),
    Normalization(
        "experiment-total",
        f"{_SCALING}:experiment_total",
        "division by the experiment's total volume",
        "meleth",
        gives_fractions=True,
    ),
    Normalization(
        "group-total",
        f"{_SCALING}:group_total",
        "scaling to the median gel total of each group",
        "meleth",
        gives_fractions=True,
        uses_groups=True,
    ),
    Normalization(
        "vsn", "preprocess.vsn:vsn", "variance-stabilizing normalization", "huber", gives_logs=True
    ),
    Normalization(
        "vsn-converged",
        "preprocess.vsn:vsn_converged",
        "variance-stabilizing normalization, run to its optimum",
        "huber",
        gives_logs=True,
    ),
)

TRANSFORMS = _table(
    Method("log2", f"{_SCALING}:log2", "the log2 scale"),
    Method("arsinh", f"{_SCALING}:arsinh", "the arsinh scale, in log2 units"),
    Method("none", f"{_SCALING}:unchanged", "the linear scale"),
)

IMPUTATIONS = _table(
    Imputation("none", f"{_SCALING}:unchanged", "no imputation"),
    Imputation("knn", "preprocess.neighbours:knn", "the nearest spots by distance", "troyanskaya"),
    Imputation(
        "knn-correlation",
        "preprocess.neighbours:knn_correlation",
        "the nearest spots by correlation",
        "troyanskaya",
    ),
    Imputation("pcr", "preprocess.impute:pcr", "principal component regression"),
    Imputation(
        "multiple",
        "preprocess.impute:multiple",
        "the mean of 20 bootstrapped principal component regressions",
    ),
    Imputation(
        "minimum",
        "preprocess.impute:minimum",
        "the lowest value of the experiment",
        "meleth",
        below_detection=True,
    ),
    Imputation(
        "group-minima",
        "preprocess.impute:group_minima",
        "random draws from the gel minima of the same group",
        "meleth",
        below_detection=True,
        repeats=True,
        uses_groups=True,
    ),
    Imputation(
        "gel-minima",
        "preprocess.impute:gel_minima",
        "random draws from the minima of all gels",
        "meleth",
        below_detection=True,
        repeats=True,
    ),
)

_RANK_TESTS = (
    ("independent", "mann-whitney"),
    ("paired", "signed-rank"),
    ("factorial", "kruskal-wallis"),
    ("repeated", "brunner"),
)

TESTS = _table(
    Test(
        "moderated",
        "inference.moderation:moderated",
        "the moderated test",
        "smyth",
        variants=(
            ("paired", "inference.moderation:moderated_paired"),
            ("factorial", "inference.anova:moderated"),
        ),
        counterparts=(("repeated", "student"),),
    ),
    Test(
        "moderated-huber",
        "inference.moderation:moderated_huber",
        "the moderated test on a Huber fit",
        "smyth",
        variants=(
            ("paired", "inference.moderation:moderated_huber_paired"),
            ("factorial", "inference.anova:moderated_huber"),
        ),
    ),
    Test(
        "student",
        "inference.classical:student",
        "the classical test (Student's t or F)",
        variants=(
            ("paired", "inference.classical:paired"),
            ("factorial", "inference.anova:classical"),
            ("repeated", "inference.anova:classical"),
        ),
    ),
    Test(
        "welch",
        "inference.classical:welch",
        "Welch's t-test",
        counterparts=(("paired", "student"),),
    ),
    Test("sam", "inference.regularized:sam", "the SAM statistic", "tusher", has_null=False),
    Test("efron", "inference.regularized:efron", "Efron's t", "efron", has_null=False),
    Test(
        "shrinkage",
        "inference.regularized:shrinkage",
        "the shrinkage t with unequal variances",
        "opgen-rhein",
        has_null=False,
    ),
    Test(
        "shrinkage-pooled",
        "inference.regularized:shrinkage_pooled",
        "the shrinkage t with a pooled variance",
        "opgen-rhein",
        has_null=False,
    ),
    Test(
        "mann-whitney",
        "inference.ranks:mann_whitney",
        "the Mann-Whitney test",
        counterparts=_RANK_TESTS,
    ),
    Test(
        "signed-rank",
        "inference.ranks:signed_rank",
        "Wilcoxon's signed-rank test",
        designs=("paired",),
    ),
    Test(
        "kruskal-wallis",
        "inference.rank_models:one_way",
        "the Kruskal-Wallis test",
        designs=("factorial",),
    ),
    Test(
        "brunner",
        "inference.rank_models:brunner",
        "the rank-based ANOVA-type test",
        "brunner",
        designs=("repeated",),
    ),
)

ADJUSTMENTS = _table(
    Adjustment(
        "bh",
        "multiplicity.adjust:bh",
        "the Benjamini-Hochberg procedure",
        "bh",
        interval=f"{_RULES}:bh_alpha",
    ),
    Adjustment(
        "by",
        "multiplicity.adjust:by",
        "the Benjamini-Yekutieli procedure",
        "by",
        interval=f"{_RULES}:by_alpha",
    ),
    Adjustment(
        "bonferroni",
        "multiplicity.adjust:bonferroni",
        "the Bonferroni correction",
        interval=f"{_RULES}:bonferroni_alpha",
    ),
    Adjustment("holm", "multiplicity.adjust:holm", "Holm's procedure"),
    Adjustment("hochberg", "multiplicity.adjust:hochberg", "Hochberg's procedure"),
    Adjustment("hommel", "multiplicity.adjust:hommel", "Hommel's procedure"),
    Adjustment(
        "strimmer",
        "multiplicity.estimators:by_strimmer",
        "Strimmer's tail-area Fdr",
        "strimmer",
        fits_pi0=True,
    ),
    Adjustment(
        "storey", "multiplicity.estimators:by_storey", "Storey's q-value", "storey", fits_pi0=True
    ),
    Adjustment(
        "pounds-cheng",
        "multiplicity.estimators:by_pounds_cheng",
        "the robust FDR of Pounds and Cheng",
        "pounds",
        fits_pi0=True,
    ),
    Adjustment(
        "none", "multiplicity.adjust:none", "no correction", interval=f"{_RULES}:unadjusted_alpha"
    ),
)

NULLS = ("theoretical", "empirical")
REPLICATES = ("average", "independent")
SELECTIONS = ("all", "presence")
CORRELATIONS = ("compound", "ar1", "unstructured")
PRESETS = ("artigaud",)
MODELS = ("gels", "artigaud", "artigaud-released")
DESIGNS = ("independent", "paired", "dige")
LAYOUTS = ("dige", "dige-single", "paired", "single-stain")
SCALES = ("auto", "linear", "log2", "log10", "ln", "signed-ratio")
