"""Checks of quality control, the classifiers and planning."""

from itertools import pairwise

import numpy as np

from dige_compare.analysis import discriminant, quality
from dige_compare.analysis.power import power
from dige_compare.common.arrays import Floats
from dige_compare.r.cases import Case
from dige_compare.r.check import Check, Outputs, Side


def _test(found: tuple[Floats, Floats]) -> Outputs:
    return dict(zip(("statistic", "p_value"), found, strict=True))


def anderson_darling(case: Case) -> Outputs:
    return _test(quality.anderson_darling(case["x"]))


def variance_test(case: Case) -> Outputs:
    return _test(quality.variance_test(case["control"], case["treatment"]))


def agreement(case: Case) -> Outputs:
    rows = [
        (quality.correlation(a, b), *quality.kappa(np.isnan(a), np.isnan(b)))
        for a, b in pairwise(case["x"].T)
    ]
    return dict(zip(("r", "kappa", "low", "high"), np.array(rows).T, strict=True))


def components(case: Case) -> Outputs:
    scores, explained = quality.pca(case["x"])
    return {"scores": scores[:, :2], "explained": explained[:2]}


def posteriors(*, quadratic: bool) -> Side:
    return lambda case: {
        "posterior": discriminant.posteriors(
            case["x"], case["groups"], case["x"], quadratic=quadratic
        )
    }


def t_power(*, paired: bool) -> Side:
    def side(case: Case) -> Outputs:
        plans = zip(
            case["n"], np.exp2(case["effect"]), case["variance"], case["alpha"], strict=True
        )
        return {
            "power": [
                power(n, fold, variance, alpha=alpha, paired=paired)
                for n, fold, variance, alpha in plans
            ]
        }

    return side


CHECKS = (
    Check(
        "quality",
        "anderson-darling",
        "",
        "logs",
        "nortest::ad.test",
        "anderson_darling(x)",
        anderson_darling,
        1e-8,
    ),
    # var.test takes an upper tail as a difference from 1.
    Check(
        "quality",
        "variance-f",
        "",
        "independent",
        "stats::var.test",
        "variance_tests(control, treatment)",
        variance_test,
        1e-10,
        floor=1e-4,
    ),
    Check(
        "quality",
        "kappa",
        "and Pearson's r",
        "logs",
        "vcd::Kappa",
        "agreement(x)",
        agreement,
        1e-8,
    ),
    Check("quality", "pca", "", "gels", "stats::prcomp", "gel_components(x)", components, 1e-8),
    Check(
        "classifier",
        "lda",
        "",
        "classes",
        "MASS::lda",
        "discriminant(MASS::lda, x, groups)",
        posteriors(quadratic=False),
        1e-8,
    ),
    Check(
        "classifier",
        "qda",
        "",
        "classes",
        "MASS::qda",
        "discriminant(MASS::qda, x, groups)",
        posteriors(quadratic=True),
        1e-8,
    ),
    Check(
        "plan",
        "power",
        "",
        "plans",
        "stats::power.t.test",
        't_power(n, effect, variance, alpha, "two.sample")',
        t_power(paired=False),
        1e-8,
    ),
    Check(
        "plan",
        "power",
        "paired",
        "plans",
        "stats::power.t.test",
        't_power(n, effect, variance, alpha, "paired")',
        t_power(paired=True),
        1e-8,
    ),
)
