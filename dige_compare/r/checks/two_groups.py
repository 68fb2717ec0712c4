"""Checks of the tests of two groups, and of their priors."""

from dataclasses import replace
from typing import Any

import numpy as np

from dige_compare.analysis.standalone import two_group_test
from dige_compare.common.arrays import row_counts
from dige_compare.r.cases import Case
from dige_compare.r.check import Check, Outputs, fields
from dige_compare.stats import methods
from dige_compare.stats.model import Tuning
from dige_compare.stats.prior import unequal

SINCE = "3.61.8"  # from this version, limma has a prior for unequal degrees of freedom
_GROUPS = "control, treatment"
_SHRINK = f"st::shrinkt.stat, {_GROUPS}, lambda.freqs = 0"


def _test(
    name: str,
    takes: str,
    reference: str,
    call: str,
    tolerance: float = 1e-10,
    *,
    s0: float | None = None,
) -> Check:
    def side(case: Case) -> Outputs:
        test = methods.test(name).of_two_groups(takes)
        return fields(test(case["control"], case["treatment"], Tuning(s0=s0)))

    variant = "paired" if takes == "paired" and name != "signed-rank" else ""
    check = Check("test", name, takes, reference, call, side, tolerance, variant)
    return replace(check, fragile="huber" in name)


def _moderated(name: str, reference: str, fit: str, tolerance: float) -> tuple[Check, Check]:
    return (
        _test(name, "independent", reference, f'moderated_t({_GROUPS}, "{fit}")', tolerance),
        _test(name, "paired", reference, f'moderated_paired_t({_GROUPS}, "{fit}")', tolerance),
    )


def _with_options(design: str, tolerance: float, **options: Any) -> Check:
    """The moderated t with some of limma's options, against limma's own functions."""
    paired = design == "paired"

    def side(case: Case) -> Outputs:
        table = two_group_test(case["control"], case["treatment"], paired=paired, **options)
        return {**{name: table[name].to_numpy() for name in table}, **table.attrs}

    given = "".join(f", {key} = {value!r}" for key, value in options.items())
    variant = ", ".join(f"{key.replace('_', '-')} {value}" for key, value in options.items())
    reference = "limma::arrayWeights" if "weights" in options else "limma::treat"
    call = f"two_group_options({_GROUPS}, paired = {str(paired).upper()}{given})"
    check = Check("test", "moderated", design, reference, call, side, tolerance)
    fragile = options.get("prior") == "robust-trend"
    return replace(check, variant="paired, " * paired + variant, fragile=fragile)


def _regularized(name: str, reference: str, call: str) -> tuple[Check, Check]:
    """The package's function takes no gaps, so with gaps the reference is the definition."""
    package = replace(_test(name, "complete", reference, call), fragile=name == "sam")
    return package, replace(
        package,
        variant="by definition",
        takes="independent",
        reference="samr::est.s0" if name == "sam" else "base::rowSums",
        call=f'regularized_t({_GROUPS}, "{name}")',
        defined=True,
    )


CHECKS = (
    _test("student", "independent", "stats::t.test", f"t_tests({_GROUPS}, var.equal = TRUE)"),
    _test("student", "paired", "stats::t.test", f"t_tests({_GROUPS}, paired = TRUE)"),
    _test("welch", "independent", "stats::t.test", f"t_tests({_GROUPS})"),
    *_moderated("moderated", "limma::eBayes", "ls", 1e-9),
    *_moderated("moderated-huber", "limma::lmFit", "robust", 1e-8),
    _with_options("independent", 1e-8, prior="trend"),
    _with_options("independent", 1e-5, prior="robust"),
    _with_options("independent", 1e-5, prior="robust-trend"),
    _with_options("independent", 1e-4, weights="gels"),
    _with_options("independent", 1e-8, min_fold=1.5),
    _with_options("paired", 1e-4, prior="robust-trend", weights="gels", min_fold=1.2),
    _test("mann-whitney", "independent", "stats::wilcox.test", f"mann_whitney({_GROUPS})"),
    _test("signed-rank", "paired", "stats::wilcox.test", f"signed_rank({_GROUPS})"),
    *_regularized("sam", "samr::samr", f"sam_t({_GROUPS})"),
    replace(
        _test("sam", "complete", "samr::samr", f"sam_t({_GROUPS}, s0 = 0.9)", s0=0.9),
        variant="s0 given",
    ),
    *_regularized("efron", "st::efront.stat", f"st_statistic(st::efront.stat, {_GROUPS})"),
    *_regularized("shrinkage", "st::shrinkt.stat", f"st_statistic({_SHRINK}, var.equal = FALSE)"),
    *_regularized(
        "shrinkage-pooled", "st::shrinkt.stat", f"st_statistic({_SHRINK}, var.equal = TRUE)"
    ),
)


def _prior_and_t(case: Case) -> Outputs:
    test = methods.test("moderated").of_two_groups("independent")
    statistic = test(case["control"], case["treatment"], Tuning(prior="unequal-df"))
    return fields(statistic) | dict(statistic.details)


def _has_unequal_df(case: Case) -> bool:
    df = sum(np.maximum(row_counts(case[side]) - 1, 0) for side in ("control", "treatment"))
    return unequal(np.asarray(df, dtype=float))


# The prior's df come from a search, whose last step rounding can move by about 1e-8.
_OF_LIMMA = Check(
    "test",
    "moderated",
    "independent",
    "limma::eBayes",
    "prior_and_t(control, treatment, limma::eBayes)",
    _prior_and_t,
    1e-6,
    "unequal-df prior",
    applies=_has_unequal_df,
    since=SINCE,
)

PRIOR_CHECKS = (
    _OF_LIMMA,
    replace(
        _OF_LIMMA,
        variant="unequal-df prior, by definition",
        call="prior_and_t(control, treatment, ebayes_with(squeeze_by_likelihood))",
        defined=True,
        since="",
    ),
)
