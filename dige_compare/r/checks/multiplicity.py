"""Checks of the empirical null, the adjustments and the adjusted intervals."""

from dataclasses import replace
from typing import Any

import numpy as np

from dige_compare.analysis import standalone
from dige_compare.common.errors import InputError
from dige_compare.r.cases import Case
from dige_compare.r.check import Check, Outputs, Side
from dige_compare.stats import fdr, methods, strimmer, two_groups
from dige_compare.stats.adjust import NullFit


def adjustment(name: str) -> Side:
    return lambda case: {"values": standalone.p_adjust(case["p"], name)}


def intervals(name: str) -> Side:
    def side(case: Case) -> Outputs:
        found, rule = (
            two_groups.welch(case["control"], case["treatment"]),
            methods.adjustment(name).interval,
        )
        assert rule is not None and found.limits is not None and found.p_value is not None
        called = (standalone.p_adjust(found.p_value, name) <= 0.05).sum()
        low, high = found.limits(rule(0.05, int((~np.isnan(found.p_value)).sum()), int(called)))
        return {"low": low, "high": high}

    return side


def _through_pipeline(name: str, null: NullFit, **options: Any) -> Outputs:
    found = fdr.adjust(methods.adjustment(name).function, null, fdr.Estimation(**options))
    return {
        "p_value": null.p_value,
        "scale": null.scale,
        "q_value": found.p_adjusted,
        **found._asdict(),
    }


def strimmer_on_p(case: Case) -> Outputs:
    return _through_pipeline("strimmer", fdr.theoretical(case["p"]))


def strimmer_on_z(case: Case) -> Outputs:
    return _through_pipeline("strimmer", strimmer.fit_normal_null(case["z"]))


def storey_q(pi0_method: str) -> Side:
    def side(case: Case) -> Outputs:
        if (~np.isnan(case["p"])).sum() < fdr.MIN_SPOTS:
            raise InputError(
                f"Under {fdr.MIN_SPOTS} p-values pi0 is set to 1, on purpose unlike R.",
                code="pi0-not-estimated",
            )
        return _through_pipeline("storey", fdr.theoretical(case["p"]), pi0_method=pi0_method)

    return side


def robust_fdr(**options: Any) -> Side:
    return lambda case: (
        vars(fdr.pounds_cheng(case["p"], **options))
        | _through_pipeline("pounds-cheng", fdr.theoretical(case["p"]), **options)
    )


def _p_adjust(name: str, in_r: str) -> Check:
    return Check(
        "adjust",
        name,
        "",
        "p",
        "stats::p.adjust",
        f'p.adjust(p, "{in_r}")',
        adjustment(name),
        1e-12,
    )


def _interval(name: str, in_r: str) -> Check:
    call = f'adjusted_intervals(control, treatment, "{in_r}")'
    return Check(
        "interval",
        name,
        "adjusted interval",
        "independent",
        "stats::t.test",
        call,
        intervals(name),
        1e-10,
        defined=True,
    )


def _pounds_cheng(variant: str, sides: int, discrete: bool) -> tuple[Check, Check]:
    """On many p-values R smooths by a random search, so there only the raw estimate can agree."""
    call = f"pounds_cheng(p, {sides}, {str(discrete).upper()})"
    python = robust_fdr(sides=sides, discrete=discrete)
    whole = Check(
        "adjust",
        "pounds-cheng",
        variant,
        "few p",
        "prot2D::robust.fdr",
        call,
        python,
        1e-9,
        floor=1e-3,
        fragile=True,
    )
    return whole, replace(
        whole, variant=f"{variant}, raw".lstrip(", "), takes="p", call=f'{call}[c("raw", "pi0")]'
    )


CHECKS = (
    # fdrtool takes its p-values as a difference from 2, so they are good to 1e-16 and no better.
    Check(
        "null",
        "empirical",
        "",
        "z",
        "fdrtool::fdrtool",
        'strimmer_fdr(z, "normal")',
        strimmer_on_z,
        1e-6,
        floor=1e-6,
        fragile=True,
    ),
    _p_adjust("bh", "BH"),
    _p_adjust("by", "BY"),
    *(_p_adjust(name, name) for name in ("bonferroni", "holm", "hochberg", "hommel", "none")),
    Check(
        "adjust",
        "strimmer",
        "",
        "p",
        "fdrtool::fdrtool",
        'strimmer_fdr(p, "pvalue")',
        strimmer_on_p,
        1e-6,
        fragile=True,
    ),
    Check(
        "adjust",
        "storey",
        "",
        "p",
        "qvalue::qvalue",
        "storey_q(p)",
        storey_q("smoother"),
        1e-4,
        fragile_in_analysis=True,
    ),
    Check(
        "adjust",
        "storey",
        "bootstrap",
        "p",
        "qvalue::qvalue",
        'storey_q(p, "bootstrap")',
        storey_q("bootstrap"),
        1e-9,
    ),
    *_pounds_cheng("", 2, False),
    *_pounds_cheng("one-sided", 1, False),
    *_pounds_cheng("one-sided, discrete", 1, True),
    _interval("bonferroni", "bonferroni"),
    _interval("bh", "BH"),
    _interval("by", "BY"),
)
