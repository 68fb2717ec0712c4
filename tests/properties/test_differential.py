"""Generated input, against live R through the table of checks, and against SciPy and statsmodels."""

import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, event, given
from hypothesis import strategies as st
from scipy import special, stats
from statsmodels.stats.multitest import multipletests

import dige_compare as dc
from dige_compare.r.cases import Case, cases_of, imputation_inputs
from dige_compare.r.checks import CHECKS, find
from dige_compare.r.verify import run_case
from dige_compare.stats.impute import Setting
from tests.properties import strategies as generated
from tests.support import assert_close, from_logs, noise

# Two of R's functions approximate, and are now and then further off than our tolerance.
_MORE_NODES = """local({
    usual <- statmod::gauss.quad.prob
    assignInNamespace("gauss.quad.prob", function(n, ...) usual(4096, ...), "statmod")
    tryCatch(%s, finally = assignInNamespace("gauss.quad.prob", usual, "statmod"))
})"""
_FINER_SEARCH = """local({
    finer <- function(...) stats::smooth.spline(..., control.spar = list(tol = 1e-10, eps = 1e-12))
    assign("smooth.spline", finer, globalenv())  # where qvalue looks for it first
    tryCatch(%s, finally = rm("smooth.spline", envir = globalenv()))
})"""


def precisely(check):
    """limma integrates on 128 nodes, and qvalue stops its spline at about 3 df. Now they do better."""
    if "robust" in check.variant:
        return replace(check, call=_MORE_NODES % check.call, fragile=True)
    return replace(check, call=_FINER_SEARCH % check.call) if check.name == "storey" else check


def agrees(check, case=None, **inputs):
    case = case or Case("generated", check.takes, inputs)
    assume(case.passed_to(check.applies))
    outcome = run_case(check, case)
    if outcome.difference > check.tolerance and precisely(check) is not check:
        event("R had to be made more precise")
        outcome = run_case(precisely(check), case)
        assert outcome.set_aside or not np.isnan(outcome.difference), outcome.note
    assume(not np.isnan(outcome.difference))  # so that only real comparisons count as examples
    assert outcome.difference <= check.tolerance, outcome.worst


def variances_tie(*groups):
    """The robust prior ranks them, and lmFit's rounding parts a tie. test_robust_prior.py has one."""
    df = sum((~np.isnan(x)).sum(axis=1) - 1 for x in groups)
    squares = sum(np.nansum((x - np.nanmean(x, axis=1)[:, None]) ** 2, axis=1) for x in groups)
    variances = np.sort(squares / df)
    return (np.diff(variances) < 1e-12 * variances[1:]).any()


def groups_agree(check, control, treatment):
    assume(len(control) > (19 if "robust-trend" in check.variant else 2))  # see spots_for
    # arrayWeights takes a spot for constant below a fixed variance, which suits only logarithms.
    assume("weights" not in check.variant or 1e-4 < np.nanmax(np.abs(control)) < 1e4)
    assume(check.variant != "prior robust" or not variances_tie(control, treatment))
    agrees(check, control=control, treatment=treatment)


def checks(*steps, takes=None, named=None):
    live = (
        "base",
        "stats",
        "limma",
        "samr",
        "fdrtool",
        "qvalue",
        "impute",
        "nortest",
        "vcd",
        "car",
    )
    chosen = [
        x
        for x in CHECKS
        if x.step in steps
        and x.package in live
        and not x.since
        and takes in (None, x.takes)
        and (named is None or x.name in named)
    ]
    assert chosen
    return pytest.mark.parametrize("check", chosen, ids=lambda check: check.key)


def spots_for(check, usual):
    """On a few points lowess fits most of them exactly, and rounding then decides R's own result."""
    return (30, 60) if "loess" in check.name or "robust-trend" in check.variant else usual


def groups_for(check, **options):
    """Spots that tie in a trend are ranked, in R, by the rounding errors of their variances."""
    ties = "robust-trend" not in check.variant
    return generated.two_groups(spots=spots_for(check, (2, 12)), ties=ties, **options)


@checks("normalize", "transform")
@given(st.data())
def test_normalizations_equal_r(r, check, drawn):
    x = drawn.draw(generated.volumes(spots_for(check, (3, 30))))
    if check.name == "stable" and len(x) < 10:  # two spots can balance, until rounding tips them
        check = replace(check, fragile=True)
    agrees(check, x=x, groups=np.arange(x.shape[1]) % 2)


def test_a_balance_that_rounding_tips_is_not_taken_for_a_failure(r):
    logs = np.array([[7, 8, 9], [-16, -7, -11], [6, 4, 0], [-6, 0, -9]]) / 4
    case = Case("balanced", "volumes", {"x": 1e12 * np.exp2(logs), "groups": np.arange(3) % 2})
    check = replace(find("normalize", "stable"), fragile=True)
    assert not run_case(check, case).difference > check.tolerance


@checks("test", "interval", "quality", takes="independent")
@given(st.data())
def test_two_group_tests_equal_r(r, check, drawn):
    groups_agree(check, *drawn.draw(groups_for(check)))


def test_a_prior_of_thousands_of_df_keeps_its_digits(r):
    control = [
        [9.43884665e07, np.nan, -2.46644102e08, 9.31696078e07, 1.57281235e08],
        [1.88064300e07, 1.78308700e08, np.nan, np.nan, np.nan],
        [np.nan, 1.37658338e08, -3.62059089e06, 1.35667751e07, -5.07162614e07],
    ]
    treatment = [[7.14437455e07, 1.96936641e08], [1.92250756e07, 8.95977434e07]]
    treatment += [[7.65550683e06, 1.09624165e07]]
    check = find("test", "moderated", "unequal-df prior, by definition")
    for unit in 1 + np.arange(20) / 20:  # each has other rounding errors
        inputs = {"control": unit * np.array(control), "treatment": unit * np.array(treatment)}
        assert run_case(check, Case("flat", check.takes, inputs)).difference <= check.tolerance


@checks("test", takes="complete")
# From 500 spots samr searches for s0 over bins of standard errors. On tied data rounding decides
# the bins, and its own s0 changes when a constant is added, so the large matrices have no ties.
@given(
    generated.two_groups(gaps=(0,), spots=(5, 12))
    | generated.two_groups(gaps=(0,), spots=(500, 700), ties=False)
)
def test_sam_equals_samr(r, check, groups):
    agrees(check, control=groups[0], treatment=groups[1])


@checks("test", takes="paired")
@given(st.data())
def test_paired_tests_equal_r(r, check, drawn):
    groups_agree(check, *drawn.draw(groups_for(check, paired=True, sizes=(2, 12))))


def test_a_tiny_prior_df_equals_limma_only_on_a_finer_rule(r):
    check = find("test", "moderated", "prior robust")
    rng = np.random.default_rng(0)
    control, treatment = rng.normal(size=(2, 200, 3)) * rng.lognormal(0, 3, (200, 1))
    case = Case("wide variances", check.takes, {"control": control, "treatment": treatment})
    assert run_case(check, case).difference > check.tolerance
    assert run_case(precisely(check), case).difference < 1e-6


@checks("test", takes="factorial", named=("student", "moderated"))
@given(
    generated.matrices(16, spots=(3, 4), gaps=(0, 0.1), ties=False, scales=(1e-3, 1)),
    st.sampled_from(["~ group", "~ group * batch", "~ group + age"]),
)
def test_models_equal_r(r, check, logs, formula):
    sheet = {
        "group": list("aaaaabbbbbbccccc"),
        "batch": list("xy") * 8,
        "age": np.arange(16) ** 1.5 % 7,
    }
    logs = np.vstack([np.clip(logs, -40, 40), np.arange(16) % 3])
    cases = cases_of(from_logs(logs, sheet, formula=formula, ratios=True))
    case = next(case for case in cases if case.kind == "factorial")
    agrees(check, case)


def six_subjects(logs):
    sheet = {"group": list("ab") * 9, "subject": list("uvwxyz") * 3, "time": sorted("012" * 6)}
    cases = cases_of(from_logs(noise(3, 18), sheet, formula="~ group * time"))
    case = next(case for case in cases if case.kind == "repeated")
    return replace(case, inputs=case.inputs | {"x": logs}, spots=[])


@pytest.mark.parametrize("correlation", ["compound", "ar1"])
@given(generated.matrices(18, spots=(2, 2), gaps=(0, 0.2), ties=False, scales=(1e-3, 1)))
def test_a_spots_own_correlation_equals_gls(r, correlation, logs):
    agrees(find("test", "student", f"repeated, {correlation}"), six_subjects(logs))


def test_a_flat_peak_of_the_likelihood_is_found_precisely(r):
    logs = np.full((1, 18), np.nan)
    logs[0, [1, 4, 5, 6, 8]] = -1.14802603, 1.85806074, 1.06316704, 1.92266163, 1.88225365
    logs[0, [9, 10, 11, 15, 16]] = 0.86911097, 1.31634495, 1.67835, 1.58125471, 0.92727715
    outcome = run_case(find("test", "student", "repeated, compound"), six_subjects(logs))
    assert outcome.difference < 1e-5


@given(generated.matrices(11))
def test_kruskal_wallis_equals_r(r, x):
    agrees(find("test", "kruskal-wallis"), x=x, groups=np.arange(11) % 3)


@checks("quality", takes="logs")
@given(generated.matrices(12, spots=(3, 20), ties=False))
def test_quality_statistics_equal_r(r, check, x):
    agrees(check, x=x)


@checks("impute", named=("knn", "knn-correlation", "pcr", "minimum", "group-minima", "gel-minima"))
# impute.knn finds the wrong neighbours once values reach about 1e6, which no logarithm does.
@given(
    generated.matrices(8, spots=(14, 30), gaps=(0.1, 0.3), ties=False, scales=(1e-8, 1, 100)),
    st.integers(1, 6),
)
def test_imputations_equal_r(r, check, x, k):
    x = x[~np.isnan(x).all(axis=1)]
    agrees(check, **imputation_inputs(x, Setting(np.arange(8) // 4, k, (0, 0))))


@checks("adjust", named=("bh", "by", "bonferroni", "holm", "hochberg", "hommel"))
@given(generated.p_values)
def test_adjustments_equal_r(r, check, p):
    agrees(check, p=p)


@checks("adjust", named=("storey", "strimmer"))
@given(generated.statistics())
def test_fdr_estimators_equal_r(r, check, z):
    agrees(check, p=2 * special.ndtr(-np.abs(z)))


def test_storeys_pi0_comes_closer_to_qvalues_on_a_finer_search(r):
    check = find("adjust", "storey")
    case = Case("steep", check.takes, {"p": np.random.default_rng(0).beta(0.5, 1.3, 600)})
    assert run_case(precisely(check), case).difference < run_case(check, case).difference / 5


def last_steps_part(r, z):
    """Whether the two searches for the scale end apart, but within their tolerance."""
    try:
        theirs = r('strimmer_fdr(z, "normal")$scale', z=z).item()
        apart = abs(dc.strimmer(z, statistic="normal").scale - theirs)
    except dc.InputError as error:
        assert error.notice.code == "null-not-fitted"
        return False
    return 1e-8 * theirs < apart < 2**-13 + 2**-24 * theirs


@given(generated.statistics(), st.sampled_from([0.01, 1, 100]))
def test_the_empirical_null_equals_fdrtool(r, z, scale):
    """Rounding can tip a search's last step. Then the two must agree on a neighbouring input."""
    for digits in range(30):
        neighbour = z * scale * (1 + digits * 2.0**-52)
        try:
            return agrees(find("null", "empirical"), z=neighbour)
        except AssertionError:
            if not last_steps_part(r, neighbour):
                raise
    pytest.fail("The searches end apart on every neighbouring input.")


def test_pi0_has_fdrtools_last_digit_where_the_cut_off_lies_beyond_the_whole_null(r):
    """The local fdr of the two spots at 7 and 7.7 hangs on that digit."""
    z = np.concatenate([special.ndtri((np.arange(448) + 0.5) / 448), [7, 7.7], np.full(26, 20)])
    ours = dc.strimmer(z, statistic="normal")
    assert ours.pi0 == r('strimmer_fdr(z, "normal")$pi0', z=z) != 450 / 476
    assert_close(ours.local_fdr, r('strimmer_fdr(z, "normal")$local_fdr', z=z), 1e-6, 0)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("bh", "fdr_bh"),
        ("by", "fdr_by"),
        ("bonferroni", "bonferroni"),
        ("holm", "holm"),
        ("hochberg", "simes-hochberg"),
        ("hommel", "hommel"),
    ],
)
@given(generated.p_values)
def test_adjustments_equal_statsmodels(ours, theirs, p):
    known = ~np.isnan(p)
    assume(known.any())
    with mock.patch("gc.collect"):  # its Holm collects garbage on every call, which is slow
        expected = multipletests(p[known], method=theirs)[1]
    assert_close(dc.p_adjust(p, ours)[known], expected, 1e-12, 0)


@pytest.mark.parametrize("method", ["student", "welch", "mann-whitney"])
@given(generated.two_groups(ties=False, spots=(1, 4)))
def test_two_group_tests_equal_scipy(method, groups):
    assume(len(groups[0]))
    with warnings.catch_warnings(action="ignore"):
        if method == "mann-whitney":
            expected = stats.mannwhitneyu(
                groups[1], groups[0], axis=1, nan_policy="omit", method="exact"
            )
        else:
            expected = stats.ttest_ind(
                groups[1], groups[0], axis=1, nan_policy="omit", equal_var=method == "student"
            )
    found = dc.two_group_test(*groups, method)
    assert_close(found["statistic"], expected.statistic)
    assert_close(found["p_value"], expected.pvalue, floor=0)
