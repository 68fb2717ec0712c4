"""The tests that we ship."""

from dige_compare.stats import anova, moderation, ranks, strata, two_groups
from dige_compare.stats.kinds import Test, table

_RANK_TESTS = (
    ("independent", "mann-whitney"),
    ("paired", "signed-rank"),
    ("factorial", "kruskal-wallis"),
    ("repeated", "brunner"),
)
_OF_MODERATED = ("prior", "weights", "min_fold")

TESTS = table(
    Test(
        "moderated",
        "the moderated test",
        "smyth",
        independent=lambda a, b, tuning: moderation.moderated(a, b, tuning),
        paired=lambda a, b, tuning: moderation.moderated(a, b, tuning, paired=True),
        factorial=lambda x, model, tuning: anova.moderated(x, model, tuning),
        repeated=lambda x, model, tuning: strata.moderated(x, model, tuning),
        asymptotic_form="student",  # a spot's own REML fit has no moderated form
        options=(*_OF_MODERATED, "gaps", "hidden"),
        moderated=True,
        linear=True,
        strata=True,
    ),
    Test(
        "moderated-huber",
        "the moderated test on a Huber fit",
        "smyth",
        independent=lambda a, b, tuning: moderation.moderated_huber(a, b, tuning),
        paired=lambda a, b, tuning: moderation.moderated_huber(a, b, tuning, paired=True),
        factorial=lambda x, model, tuning: anova.moderated_huber(x, model, tuning),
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
        factorial=lambda x, model, _: anova.classical(x, model),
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
