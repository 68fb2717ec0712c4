"""Strimmer's rates at the edges of their rules."""

from functools import partial

import numpy as np
import pytest

import dige_compare as dc
from tests.stats.support import warned
from tests.support import assert_close, refused


def test_tied_p_values_at_the_cut_off_count_as_in_fdrtool(r):
    rng = np.random.default_rng(0)
    for _ in range(100):
        p = (rng.random(300) ** rng.choice([0.5, 1, 2])).round(2)
        fit, expected = dc.strimmer(p), r('strimmer_fdr(p, "pvalue")', p=p)
        assert_close(fit.pi0, expected["pi0"][0], 1e-9)
        assert_close(fit.q_value[p > 0], expected["q_value"][p > 0], 1e-9)  # R has 0 / 0 at 0


def test_the_smallest_p_values_that_a_float_holds_get_rates_near_0():
    fit = dc.strimmer([0, 5e-324, 1e-320, *np.linspace(0.001, 1, 300)])
    assert (fit.q_value[:3] < 1e-300).all()
    assert (fit.local_fdr[:2] < 1e-300).all()


def test_a_subnormal_p_value_beside_0_has_fdrtools_local_fdr(r):
    p = np.array([0, 2e-309, *np.linspace(0.001, 1, 300)])
    expected = r('strimmer_fdr(p, "pvalue")', p=p)["local_fdr"]
    assert_close(dc.strimmer(p).local_fdr, expected, 1e-6, 0)


def test_a_null_far_wider_than_the_statistics_warns():
    # Their density rises away from 0, so the wider a normal curve is, the better it fits.
    sizes = np.sqrt(np.linspace(0.01, 1, 200))
    with warned("null-too-wide"):
        dc.strimmer([*sizes, *-sizes], statistic="normal")


@pytest.mark.parametrize("z", [[], [np.nan], [1.0, 2.0], [0.0] * 300 + [1.0, -1.0]])
def test_statistics_without_spread_are_refused(z):
    with refused("null-not-fitted"):
        dc.strimmer(z, statistic="normal")


def test_an_unknown_kind_of_statistic_is_refused():
    with pytest.raises(dc.InputError, match="Did you mean 'normal'"):
        dc.strimmer([0.1], statistic="norm")


@pytest.mark.parametrize(
    ("estimate", "largest"),
    [(dc.strimmer, 0.7), (dc.strimmer, 0.96), (partial(dc.storey, pi0_method="bootstrap"), 0.96)],
)
def test_calling_spots_for_a_lack_of_large_p_values_is_warned_of(estimate, largest):
    with warned("low-pi0"):
        fit = estimate([*np.linspace(0.2, 0.7, 300), largest])
    assert fit.q_value.max() <= fit.pi0 < 0.05


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimate", [dc.strimmer, dc.storey])
def test_half_of_the_spots_can_change_without_a_warning(estimate):
    assert estimate([*[1e-6] * 500, *np.linspace(0, 1, 500)]).pi0 == pytest.approx(0.5, abs=0.02)
