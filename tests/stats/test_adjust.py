import numpy as np
import pytest

import dige_compare as dc
from dige_compare.stats import methods
from tests.stats.support import warned
from tests.support import assert_close, recorded, refused

UNIFORM = np.random.default_rng(0).random(400)


def test_one_nan_leaves_the_others_intact():
    assert_close(dc.p_adjust([0.01, 0.02, np.nan], "bh"), [0.02, 0.02, np.nan])


@pytest.mark.parametrize("method", methods.ADJUSTMENTS)
def test_no_method_counts_a_nan_or_fails_on_nothing(method):
    assert_close(
        dc.p_adjust([np.nan, *UNIFORM], method), [np.nan, *dc.p_adjust(UNIFORM, method)], 0
    )
    assert dc.p_adjust([], method).shape == (0,)
    assert np.isnan(dc.p_adjust([np.nan], method)).all()
    assert 0 <= dc.p_adjust([0.3], method)[0] <= 1


def test_hommel_with_a_run_of_ties():
    # R: p.adjust(c(0.0455, rep(0.3173, 6)), "hommel")
    assert_close(dc.p_adjust([0.0455, *[0.3173] * 6], "hommel"), [0.3173] * 7)


@pytest.mark.parametrize("pi0_method", ["smoother", "bootstrap"])
@pytest.mark.parametrize("p", [UNIFORM * 0.94, UNIFORM * 0.39, UNIFORM[:23]])
def test_storey_falls_back_to_bh_with_a_warning(p, pi0_method):
    with warned("pi0-not-estimated"):
        fit = dc.storey(p, pi0_method=pi0_method)
    assert fit.pi0 == 1
    assert_close(fit.q_value, dc.p_adjust(p, "bh"))


def test_an_empirical_null_on_under_200_spots_warns():
    with warned("null-few-spots"):
        dc.strimmer(np.random.default_rng(0).normal(size=199), statistic="normal")


def test_the_empirical_null_finds_a_known_scale():
    z = np.random.default_rng(0).normal(0, 1.7, 20_000)
    fit = dc.strimmer(z, statistic="normal")
    assert (fit.scale, fit.pi0) == pytest.approx((1.7, 1), rel=0.03)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("two_sided", {}),
        ("one_sided", {"sides": 1}),
        ("one_sided_discrete", {"sides": 1, "discrete": True}),
    ],
)
def test_pounds_and_cheng_equal_recorded_r(name, options):
    fit, expected = (
        dc.pounds_cheng(recorded("inputs/pvalues")["p"], **options),
        recorded(f"pounds_cheng/{name}"),
    )
    for ours, column in (
        (fit.raw, "raw"),
        (fit.smoothed, "smoothed"),
        (fit.q_value, "q"),
        (fit.pi0, "pi0"),
    ):
        assert_close(ours, expected[column], 1e-9, 0)


@pytest.mark.parametrize("p", [[1.2], [-0.1], [[0.1]], ["x"], [np.inf]])
def test_what_is_no_list_of_p_values_is_refused(p):
    with refused("bad-p-value" if p in ([1.2], [-0.1]) else "bad-array"):
        dc.p_adjust(p)


def test_strimmers_cutoff_breaks_exact_ties_as_fdrtool_does(r):
    # About one in a hundred of these has two steps with the same false non-discovery rate.
    rng = np.random.default_rng(0)
    for _ in range(400):
        p = rng.random(rng.integers(60, 200)) ** rng.choice([1, 1.5])
        assert_close(dc.strimmer(p).pi0, r('strimmer_fdr(p, "pvalue")$pi0', p=p)[0], 1e-9)
