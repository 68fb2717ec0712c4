"""dige_compare.limma against limma, on generated designs, contrasts, weights and gaps."""

import doctest
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dige_compare as dc
from dige_compare import limma
from tests.support import assert_close, noise, refused

# as_current gives an older limma the newer estimator; test_unequal_df.py holds that to limma 3.63.2.
IN_R = """
fit <- limma::lmFit(x, design, weights = weights)
if (!is.null(contrasts)) fit <- limma::contrasts.fit(fit, contrasts)
moderate <- if (is.null(lfc)) limma::eBayes else limma::treat
if (packageVersion("limma") < "3.61.8") moderate <- as_current(moderate)
options <- list(fit, trend = trend == 1, robust = robust == 1)
fit <- do.call(moderate, c(options, lfc = lfc, if (legacy == 1) list(legacy = TRUE)))
fit$t[is.na(fit$p.value)] <- NA  # treat gives 0 there
top <- limma::topTable(fit, ncol(fit), Inf, adjust.method = "holm", sort.by = "none", confint = 0.9)
c(unclass(fit)[intersect(wanted, names(fit))], top)
"""
FIELDS = [
    "coefficients",
    "stdev.unscaled",
    "sigma",
    "df.residual",
    "Amean",
    "t",
    "p.value",
    "df.prior",
    "s2.prior",
    "s2.post",
    "df.total",
    "lods",
    "var.prior",
    "F",
    "F.p.value",
]


@st.composite
def fits(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    groups, samples = draw(st.integers(2, 4)), draw(st.integers(10, 14))
    design = np.eye(groups)[np.arange(samples) % groups]
    if draw(st.booleans()):
        design[:, 0] = 1
    design = np.hstack([design, rng.normal(size=(samples, draw(st.integers(0, 2))))])
    x = noise(draw(st.integers(30, 260)), samples, rng.integers(2**32))
    x[:5] += 2 * design[:, 1]
    x[5] += rng.normal(0, 3, samples)
    x[:, 1:][rng.random((len(x), samples - 1)) < draw(st.sampled_from([0, 0.1, 0.4]))] = np.nan
    shape = draw(st.sampled_from([None, (samples,), (len(x),), x.shape]))
    weights = None if shape is None else rng.uniform(0.2, 3, shape)
    if shape == x.shape:
        weights[:, 1:][rng.random((len(x), samples - 1)) < 0.05] = 0
    contrasts = rng.integers(-1, 2, (design.shape[1], draw(st.integers(1, 3)))).astype(float)
    contrasts[1] = 1
    return x, design, weights, contrasts if draw(st.booleans()) else None


@settings(max_examples=max(60, settings().max_examples))
@given(fits(), st.booleans(), st.booleans(), st.booleans(), st.sampled_from([None, None, 0.3]))
def test_every_number_equals_limmas(r, problem, trend, robust, legacy, lfc):
    x, design, weights, contrasts = problem
    options = {"trend": trend, "robust": robust, "legacy": legacy}
    given = {"x": x, "design": design, "weights": weights, "contrasts": contrasts, "lfc": lfc}
    expected = r(IN_R, **given, **options, wanted=FIELDS)
    fit = limma.lm_fit(x, design, weights=weights)
    fit = fit if contrasts is None else limma.contrasts_fit(fit, contrasts)
    options["legacy"] = legacy or None
    with warnings.catch_warnings(action="ignore", category=dc.AnalysisWarning):
        fit = limma.e_bayes(fit, **options) if lfc is None else limma.treat(fit, lfc=lfc, **options)
    top = limma.top_table(fit, -1, None, "holm", "none", confint=0.9)
    assert set(top) == set(expected) - set(FIELDS) | {"t"}
    for name, theirs in expected.items():
        ours = top[name] if name in top else getattr(fit, name.replace(".", "_"))
        floor = 1e-12 if "val" in name.lower() else 1
        assert_close(np.squeeze(ours), np.squeeze(theirs), 1e-5 if robust else 1e-6, floor)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("coef = 2", {"coef": 1}),
        (
            'coef = 2, sort.by = "t", resort.by = "logFC"',
            {"coef": "b", "sort_by": "t", "resort_by": "M"},
        ),
        (
            '3, Inf, p.value = 0.2, lfc = 0.4, sort.by = "A"',
            {"coef": 2, "number": np.inf, "p_value": 0.2, "lfc": 0.4, "sort_by": "A"},
        ),
        ("number = 30, lfc = 0.5", {"number": 30, "lfc": 0.5}),
    ],
)
def test_top_table_chooses_and_orders_rows_as_limma_does(r, theirs, ours):
    design = pd.DataFrame({"(Intercept)": 1, "b": [0, 1, 0] * 3, "c": [0, 0, 1] * 3})
    x = noise(100, 9) + np.outer(np.arange(100) < 20, design["b"] - design["c"])
    code = "colnames(d) <- names; top <- limma::topTable(limma::eBayes(limma::lmFit(x, d)), %s)"
    expected = r(
        code % theirs + "; cbind(as.numeric(rownames(top)) - 1, as.matrix(top))",
        x=x,
        d=design.to_numpy(),
        names=list(design),
    )
    top = limma.top_table(limma.e_bayes(limma.lm_fit(x, design)), **ours)
    assert len(top) >= 10
    assert_close(top.reset_index(), expected, 1e-9, 1e-9)


def test_tables_are_matched_by_their_ids():
    x = pd.DataFrame(noise(30, 6), [f"s{x}" for x in range(30)], list("uvwxyz"))
    design = pd.DataFrame({"a": [1, 1, 1, 0, 0, 0], "b": [0, 0, 0, 1, 1, 1]}, x.columns)
    weights, contrast = pd.Series(np.arange(1.0, 7), x.columns), pd.Series({"a": -1, "b": 1})

    def table(design, weights, contrast):
        fit = limma.contrasts_fit(limma.lm_fit(x, design, weights=weights), contrast)
        return limma.top_table(limma.e_bayes(fit), number=None, sort_by="none")

    ordered = table(design.to_numpy(), weights.to_numpy(), contrast.to_numpy())
    assert ordered.index.equals(x.index)
    assert_close(table(design[::-1], weights[::-1], contrast[::-1]), ordered)
    with refused("ids-differ"):
        limma.lm_fit(x, design.rename(index={"u": "other"}))
    with refused("unknown-coefficient"):
        limma.top_table(limma.e_bayes(limma.lm_fit(x, design)), 2)


def test_functions_on_arrays_keep_and_match_ids():
    x = pd.DataFrame(noise(60, 6), columns=list("uvwxyz"))
    control, treatment = x.iloc[:, :3], x.iloc[:, 3:]
    test = dc.two_group_test(control, treatment.sort_values("z"))
    assert test.equals(dc.two_group_test(control.to_numpy(), treatment.to_numpy()))
    with refused("ids-differ"):
        dc.two_group_test(control, treatment.set_axis(x.index + 1))
    x = x.rename(index="s{}".format)
    groups = pd.Series(list("aabbbb"), x.columns)
    normalized = dc.normalize(x, "group-total", groups=groups[::-1])
    assert_close(
        normalized.loc[x.index, x.columns],
        dc.normalize(x.to_numpy(), "group-total", groups=list(groups)),
    )
    p = dc.two_group_test(x.iloc[:, :3], x.iloc[:, 3:])["p_value"]
    for kept in (
        dc.impute(x),
        p,
        dc.p_adjust(p),
        dc.strimmer(p).local_fdr,
        dc.pounds_cheng(p).q_value,
    ):
        assert kept.index.equals(x.index)


@pytest.mark.parametrize("method", ["fdr", "BY", "holm", "hochberg", "hommel", "bonferroni"])
def test_p_adjust_counts_further_tests_as_r_does(r, method):
    p = np.array([0.001, 0.02, np.nan, 0.004, 0.3, 0.0041])
    assert_close(
        dc.p_adjust(p, method, n=9), r("p.adjust(p, method, 9)", p=p, method=method), 1e-12, 0
    )
    with refused("bad-number"):
        dc.p_adjust(p, method, n=4)


def test_the_example_runs():
    assert tuple(doctest.testmod(limma)) == (0, 6)
