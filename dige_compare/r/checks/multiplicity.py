"""Checks of the empirical null, the adjustments and the adjusted intervals."""

from dataclasses import replace
from typing import Any

import numpy as np

from dige_compare.analysis import standalone
from dige_compare.common.errors import InputError
from dige_compare.r.cases import Case
from dige_compare.r.check import Check, Outputs
from dige_compare.stats import fdr, methods, strimmer, two_groups
from dige_compare.stats.adjust import NullFit

_IN_R = {"bh": "BH", "by": "BY"}


def _through_pipeline(name: str, null: NullFit, **options: Any) -> Outputs:
    fit = fdr.adjust(methods.adjustment(name).function, null, fdr.Estimation(**options))
    return {"p_value": null.p_value, "scale": null.scale, "q_value": fit.p_adjusted} | fit._asdict()


def _p_adjust(name: str) -> Check:
    def side(case: Case) -> Outputs:
        return {"values": standalone.p_adjust(case["p"], name)}

    call = f'p.adjust(p, "{_IN_R.get(name, name)}")'
    return Check("adjust", name, "p", "stats::p.adjust", call, side, 1e-12)


def _interval(name: str) -> Check:
    def side(case: Case) -> Outputs:
        test = two_groups.welch(case["control"], case["treatment"])
        rule = methods.adjustment(name).interval
        assert rule is not None and test.limits is not None and test.p_value is not None
        called = (standalone.p_adjust(test.p_value, name) <= 0.05).sum()
        low, high = test.limits(rule(0.05, int((~np.isnan(test.p_value)).sum()), int(called)))
        return {"low": low, "high": high}

    call = f'adjusted_intervals(control, treatment, "{_IN_R.get(name, name)}")'
    check = Check("interval", name, "independent", "stats::t.test", call, side, 1e-10, defined=True)
    return replace(check, variant="adjusted interval")


def _fdrtool(step: str, name: str, takes: str, statistic: str) -> Check:
    def side(case: Case) -> Outputs:
        fit = strimmer.fit_normal_null if takes == "z" else fdr.theoretical
        return _through_pipeline("strimmer", fit(case[takes]))

    call = f'strimmer_fdr({takes}, "{statistic}")'
    return Check(step, name, takes, "fdrtool::fdrtool", call, side, 1e-6, fragile=True)


def _storey(pi0_method: str, call: str, tolerance: float, **more: Any) -> Check:
    def side(case: Case) -> Outputs:
        if (~np.isnan(case["p"])).sum() < fdr.MIN_SPOTS:
            text = f"Under {fdr.MIN_SPOTS} p-values pi0 is set to 1, on purpose unlike R."
            raise InputError(text, code="pi0-not-estimated")
        return _through_pipeline("storey", fdr.theoretical(case["p"]), pi0_method=pi0_method)

    return Check("adjust", "storey", "p", "qvalue::qvalue", call, side, tolerance, **more)


def _pounds_cheng(variant: str, **options: Any) -> tuple[Check, Check]:
    """On many p-values R smooths by a random search, so there only the raw estimate can agree."""

    def side(case: Case) -> Outputs:
        adjusted = _through_pipeline("pounds-cheng", fdr.theoretical(case["p"]), **options)
        return vars(fdr.pounds_cheng(case["p"], **options)) | adjusted

    call = f"pounds_cheng(p, {options['sides']}, {str(options['discrete']).upper()})"
    whole = Check("adjust", "pounds-cheng", "few p", "prot2D::robust.fdr", call, side, 1e-9)
    whole = replace(whole, variant=variant, floor=1e-3, fragile=True)
    return whole, replace(
        whole, variant=f"{variant}, raw".lstrip(", "), takes="p", call=f'{call}[c("raw", "pi0")]'
    )


CHECKS = (
    # fdrtool takes its p-values as a difference from 2, so they are good to 1e-16 and no better.
    replace(_fdrtool("null", "empirical", "z", "normal"), floor=1e-6),
    *map(_p_adjust, ("bh", "by", "bonferroni", "holm", "hochberg", "hommel", "none")),
    _fdrtool("adjust", "strimmer", "p", "pvalue"),
    _storey("smoother", "storey_q(p)", 1e-4, fragile_in_analysis=True),
    _storey("bootstrap", 'storey_q(p, "bootstrap")', 1e-9, variant="bootstrap"),
    *_pounds_cheng("", sides=2, discrete=False),
    *_pounds_cheng("one-sided", sides=1, discrete=False),
    *_pounds_cheng("one-sided, discrete", sides=1, discrete=True),
    *map(_interval, ("bonferroni", "bh", "by")),
)
