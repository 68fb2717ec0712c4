"""The table of tests. A test has a kernel for each kind of design that it serves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from dige_compare.common.arrays import Floats
from dige_compare.stats import anova, moderation, ranks, strata, two_groups
from dige_compare.stats.kinds import Method, table
from dige_compare.stats.linear import huber
from dige_compare.stats.model import Model, Statistic, Statistics, Tuning

TwoGroupTest = Callable[[Floats, Floats, Tuning], Statistic]
ModelTest = Callable[[Floats, Model, Tuning], Statistics]


@dataclass(frozen=True, kw_only=True)
class Test(Method):
    """A function for each kind of design that it serves.

    Attributes:
        counterparts: The test that stands in for this one, for other kinds of design.
        asymptotic_form: The one that does so for the large-sample tests of repeated measures.
        options: The options of a pipeline that it takes, of those that only some tests take.
        implies: Its values for those of the options that nobody names.
        automatic: Whether it allows for the sheet and for repeats, and skips what a design rules out.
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
    implies: tuple[tuple[str, str], ...] = ()
    automatic: bool = False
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


_RANK_TESTS = (
    ("independent", "mann-whitney"),
    ("paired", "signed-rank"),
    ("factorial", "kruskal-wallis"),
    ("repeated", "brunner"),
)
_OF_MODERATED = ("prior", "weights", "min_fold")
_ALLOWANCES = {
    "gaps": "model",
    "prior": "auto",
    "weights": "auto",
    "hidden": "auto",
    "specks": "limit",
    "curve": "remove",
    "comparisons": "together",
}
_MODERATED = Test(
    "moderated",
    "the moderated test",
    "smyth",
    independent=moderation.moderated,
    paired=partial(moderation.moderated, paired=True),
    factorial=anova.one_stratum,
    repeated=strata.moderated,
    asymptotic_form="student",  # a spot's own REML fit has no moderated form
    options=(*_OF_MODERATED, *_ALLOWANCES),
    moderated=True,
    linear=True,
    strata=True,
)

TESTS = table(
    replace(_MODERATED, name="auto", implies=tuple(_ALLOWANCES.items()), automatic=True),
    _MODERATED,
    Test(
        "moderated-huber",
        "the moderated test on a Huber fit",
        "smyth",
        independent=partial(moderation.moderated, fit=huber),
        paired=partial(moderation.moderated, fit=huber, paired=True),
        factorial=partial(anova.one_stratum, fit=huber),
        caution="Huber's scale is too small in small groups, so `--test moderated-huber` can give "
        "more false calls than alpha says. `--test moderated` holds its rate.",
        options=_OF_MODERATED,
        moderated=True,
        linear=True,
    ),
    Test(
        "student",
        "the classical test (Student's t or F)",
        independent=lambda a, b, _: two_groups.student(a, b),
        paired=lambda a, b, _: two_groups.paired(a, b),
        factorial=lambda x, model, _: anova.one_stratum(x, model),
        repeated=lambda x, model, tuning: (
            anova.wald(x, model) if tuning.asymptotic else strata.classical(x, model, tuning)
        ),
        options=("hidden",),
        linear=True,
        strata=True,
    ),
    Test(
        "welch",
        "Welch's t-test",
        independent=lambda a, b, _: two_groups.welch(a, b),
        counterparts=(("paired", "student"),),
    ),
    Test(
        "sam",
        "the SAM statistic",
        "tusher",
        independent=lambda a, b, tuning: two_groups.sam(a, b, s0=tuning.s0),
        takes_s0=True,
        has_null=False,
    ),
    Test(
        "efron",
        "Efron's t",
        "efron",
        independent=lambda a, b, _: two_groups.efron(a, b),
        has_null=False,
    ),
    Test(
        "shrinkage",
        "the shrinkage t with unequal variances",
        "opgen-rhein",
        independent=lambda a, b, _: two_groups.shrinkage(a, b),
        has_null=False,
    ),
    Test(
        "shrinkage-pooled",
        "the shrinkage t with a pooled variance",
        "opgen-rhein",
        independent=lambda a, b, _: two_groups.shrinkage_pooled(a, b),
        has_null=False,
    ),
    Test(
        "mann-whitney",
        "the Mann-Whitney test",
        independent=lambda a, b, _: ranks.mann_whitney(a, b),
        counterparts=_RANK_TESTS,
        permutes_ranks=True,
    ),
    Test(
        "signed-rank",
        "Wilcoxon's signed-rank test",
        paired=lambda a, b, _: ranks.signed_rank(a, b),
        permutes_ranks=True,
    ),
    Test(
        "kruskal-wallis",
        "the Kruskal-Wallis test",
        factorial=lambda x, model, _: ranks.one_way(x, model),
        permutes_ranks=True,
    ),
    Test(
        "brunner",
        "the rank-based ANOVA-type test",
        "brunner",
        repeated=lambda x, model, tuning: ranks.brunner(x, model, asymptotic=tuning.asymptotic),
        repeats_by_ranks=True,
    ),
)
