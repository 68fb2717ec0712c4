"""Checks of quality control, the classifiers and planning."""

from functools import partial
from itertools import pairwise

import numpy as np

from dige_compare.analysis import discriminant, quality
from dige_compare.analysis.power import power
from dige_compare.r.cases import Case
from dige_compare.r.check import Check, Outputs


def _normality(case: Case) -> Outputs:
    statistic, p = quality.anderson_darling(case["x"])
    return {"statistic": statistic, "p_value": p}


def _variances(case: Case) -> Outputs:
    statistic, p = quality.variance_test(case["control"], case["treatment"])
    return {"statistic": statistic, "p_value": p}


def _agreement(case: Case) -> Outputs:
    rows = [
        (quality.correlation(a, b), *quality.kappa(np.isnan(a), np.isnan(b)))
        for a, b in pairwise(case["x"].T)
    ]
    return dict(zip(("r", "kappa", "low", "high"), np.array(rows).T, strict=True))


def _components(case: Case) -> Outputs:
    scores, explained = quality.pca(case["x"])
    return {"scores": scores[:, :2], "explained": explained[:2]}


def _classifier(name: str) -> Check:
    def side(case: Case) -> Outputs:
        x, groups = case["x"], case["groups"]
        return {"posterior": discriminant.posteriors(x, groups, x, quadratic=name == "qda")}

    call = f"discriminant(MASS::{name}, x, groups)"
    return Check("classifier", name, "classes", f"MASS::{name}", call, side, 1e-8)


def _power(kind: str, variant: str) -> Check:
    paired = kind == "paired"

    def side(case: Case) -> Outputs:
        plans = zip(
            case["n"], np.exp2(case["effect"]), case["variance"], case["alpha"], strict=True
        )
        return {"power": [power(*plan, alpha=alpha, paired=paired) for *plan, alpha in plans]}

    call = f't_power(n, effect, variance, alpha, "{kind}")'
    return Check("plan", "power", "plans", "stats::power.t.test", call, side, 1e-8, variant)


_quality = partial(Check, "quality", tolerance=1e-8)

CHECKS = (
    _quality("anderson-darling", "logs", "nortest::ad.test", "anderson_darling(x)", _normality),
    _quality(
        "variance-f",
        "independent",
        "stats::var.test",
        "variance_tests(control, treatment)",
        _variances,
        tolerance=1e-10,
        floor=1e-4,  # var.test takes an upper tail as a difference from 1
    ),
    _quality("kappa", "logs", "vcd::Kappa", "agreement(x)", _agreement, variant="and Pearson's r"),
    _quality("pca", "gels", "stats::prcomp", "gel_components(x)", _components),
    _classifier("lda"),
    _classifier("qda"),
    _power("two.sample", ""),
    _power("paired", "paired"),
)
