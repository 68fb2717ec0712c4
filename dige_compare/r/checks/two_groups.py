"""Checks of the tests of two groups, and of their priors."""

from dataclasses import replace
from typing import Any

import numpy as np

from dige_compare.analysis.standalone import two_group_test
from dige_compare.common.arrays import row_counts
from dige_compare.r.cases import Case
from dige_compare.r.check import Check, Outputs, Side, fields
from dige_compare.stats import methods
from dige_compare.stats.model import Tuning
from dige_compare.stats.prior import unequal

# --- Checks of the tests of two groups.


_GROUPS = "control, treatment"


def two_groups(name: str, design: str = "independent", s0: float | None = None) -> Side:
    return lambda case: fields(
        methods.test(name).of_two_groups(design)(case["control"], case["treatment"], Tuning(s0=s0))
    )


def _test(name: str, design: str, reference: str, call: str, tolerance: float = 1e-10) -> Check:
    variant = "" if design == "independent" or name == "signed-rank" else design
    python = two_groups(name, design)
    return Check(
        "test", name, variant, design, reference, call, python, tolerance, fragile="huber" in name
    )


def with_options(design: str, tolerance: float, **options: Any) -> Check:
    """The moderated t with some of limma's options, against limma's own functions."""

    def side(case: Case) -> Outputs:
        table = two_group_test(
            case["control"], case["treatment"], paired=design == "paired", **options
        )
        return {**{name: table[name].to_numpy() for name in table}, **table.attrs}

    given = "".join(f", {key} = {value!r}" for key, value in options.items())
    variant = ", ".join(f"{key.replace('_', '-')} {value}" for key, value in options.items())
    function = "arrayWeights" if "weights" in options else "treat"
    return Check(
        "test",
        "moderated",
        f"paired, {variant}" if design == "paired" else variant,
        design,
        f"limma::{function}",
        f"two_group_options({_GROUPS}, paired = {str(design == 'paired').upper()}{given})",
        side,
        tolerance,
        fragile=options.get("prior") == "robust-trend",
    )


def _regularized(name: str, reference: str, call: str) -> tuple[Check, Check]:
    """The package's function takes no gaps, so with gaps the reference is the definition."""
    python, fragile = two_groups(name), name == "sam"
    defined = f'regularized_t(control, treatment, "{name}")'
    return (
        Check("test", name, "", "complete", reference, call, python, 1e-10, fragile=fragile),
        Check(
            "test",
            name,
            "by definition",
            "independent",
            "samr::est.s0" if fragile else "base::rowSums",
            defined,
            python,
            1e-10,
            fragile=fragile,
            defined=True,
        ),
    )


CHECKS = (
    _test("student", "independent", "stats::t.test", f"t_tests({_GROUPS}, var.equal = TRUE)"),
    _test("student", "paired", "stats::t.test", f"t_tests({_GROUPS}, paired = TRUE)"),
    _test("welch", "independent", "stats::t.test", f"t_tests({_GROUPS})"),
    _test("moderated", "independent", "limma::eBayes", f'moderated_t({_GROUPS}, "ls")', 1e-9),
    _test("moderated", "paired", "limma::eBayes", f'moderated_paired_t({_GROUPS}, "ls")', 1e-9),
    _test(
        "moderated-huber", "independent", "limma::lmFit", f'moderated_t({_GROUPS}, "robust")', 1e-8
    ),
    _test(
        "moderated-huber",
        "paired",
        "limma::lmFit",
        f'moderated_paired_t({_GROUPS}, "robust")',
        1e-8,
    ),
    with_options("independent", 1e-8, prior="trend"),
    with_options("independent", 1e-5, prior="robust"),
    with_options("independent", 1e-5, prior="robust-trend"),
    with_options("independent", 1e-4, weights="gels"),
    with_options("independent", 1e-8, min_fold=1.5),
    with_options("paired", 1e-4, prior="robust-trend", weights="gels", min_fold=1.2),
    _test("mann-whitney", "independent", "stats::wilcox.test", f"mann_whitney({_GROUPS})"),
    _test("signed-rank", "paired", "stats::wilcox.test", f"signed_rank({_GROUPS})"),
    *_regularized("sam", "samr::samr", f"sam_t({_GROUPS})"),
    Check(
        "test",
        "sam",
        "s0 given",
        "complete",
        "samr::samr",
        f"sam_t({_GROUPS}, s0 = 0.9)",
        two_groups("sam", s0=0.9),
        1e-10,
    ),
    *_regularized("efron", "st::efront.stat", f"st_statistic(st::efront.stat, {_GROUPS})"),
    *_regularized(
        "shrinkage",
        "st::shrinkt.stat",
        f"st_statistic(st::shrinkt.stat, {_GROUPS}, lambda.freqs = 0, var.equal = FALSE)",
    ),
    *_regularized(
        "shrinkage-pooled",
        "st::shrinkt.stat",
        f"st_statistic(st::shrinkt.stat, {_GROUPS}, lambda.freqs = 0, var.equal = TRUE)",
    ),
)


# --- Checks of the variance prior that a current limma uses for unequal degrees of freedom.


SINCE = "3.61.8"


def _prior_and_t(case: Case) -> Outputs:
    test = methods.test("moderated").of_two_groups("independent")
    found = test(case["control"], case["treatment"], Tuning(prior="unequal-df"))
    return fields(found) | dict(found.details)


def _has_unequal_df(case: Case) -> bool:
    df = sum(np.maximum(row_counts(case[side]) - 1, 0) for side in ("control", "treatment"))
    return unequal(np.asarray(df, dtype=float))


# The prior's df come from a search, whose last step rounding can move by about 1e-8.
_OF_LIMMA = Check(
    "test",
    "moderated",
    "unequal-df prior",
    "independent",
    "limma::eBayes",
    "prior_and_t(control, treatment, limma::eBayes)",
    _prior_and_t,
    1e-6,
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
