"""The corrections for many tests that we ship."""

from typing import TYPE_CHECKING

from dige_compare.methods.kinds import Adjustment, table
from dige_compare.methods.lazy import LazyModule

if TYPE_CHECKING:
    from dige_compare.multiplicity import adjust, estimators, intervals
else:
    adjust = LazyModule("multiplicity.adjust")
    estimators = LazyModule("multiplicity.estimators")
    intervals = LazyModule("multiplicity.intervals")


ADJUSTMENTS = table(
    Adjustment(
        "bh",
        "the Benjamini-Hochberg procedure",
        "bh",
        function=lambda null, _: estimators.by_rule(adjust.bh, null),
        interval=lambda alpha, m, k: intervals.bh_alpha(alpha, m, k),
        divisor=float,
        steps_up=True,
    ),
    Adjustment(
        "by",
        "the Benjamini-Yekutieli procedure",
        "by",
        function=lambda null, _: estimators.by_rule(adjust.by, null),
        interval=lambda alpha, m, k: intervals.by_alpha(alpha, m, k),
        divisor=lambda m: m * adjust.harmonic(m),
        steps_up=True,
    ),
    Adjustment(
        "bonferroni",
        "the Bonferroni correction",
        function=lambda null, _: estimators.by_rule(adjust.bonferroni, null),
        family_wise=True,
        interval=lambda alpha, m, k: intervals.bonferroni_alpha(alpha, m, k),
        divisor=float,
    ),
    Adjustment(
        "holm",
        "Holm's procedure",
        function=lambda null, _: estimators.by_rule(adjust.holm, null),
        family_wise=True,
        divisor=float,
    ),
    Adjustment(
        "hochberg",
        "Hochberg's procedure",
        function=lambda null, _: estimators.by_rule(adjust.hochberg, null),
        family_wise=True,
    ),
    Adjustment(
        "hommel",
        "Hommel's procedure",
        function=lambda null, _: estimators.by_rule(adjust.hommel, null),
        family_wise=True,
    ),
    Adjustment(
        "strimmer",
        "Strimmer's tail-area Fdr",
        "strimmer",
        function=lambda null, _: estimators.by_strimmer(null),
        fits_pi0=True,
    ),
    Adjustment(
        "storey",
        "Storey's q-value",
        "storey",
        function=lambda null, how: estimators.by_storey(null, how),
        fits_pi0=True,
    ),
    Adjustment(
        "pounds-cheng",
        "the robust FDR of Pounds and Cheng",
        "pounds",
        function=lambda null, how: estimators.by_pounds_cheng(null, how),
        fits_pi0=True,
    ),
    Adjustment(
        "none",
        "no correction",
        function=lambda null, _: estimators.by_rule(adjust.none, null),
        interval=lambda alpha, m, k: intervals.unadjusted_alpha(alpha, m, k),
        corrects=False,
    ),
)
