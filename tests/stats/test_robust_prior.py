"""The robust prior where its tails underflow, and on spots without df."""

import numpy as np
import pytest

from dige_compare.stats.prior import LogF, robust_prior
from tests.stats.support import warned
from tests.support import assert_close


def variances(df, prior_df):
    rng = np.random.default_rng(0)
    return rng.chisquare(df) / df * prior_df / rng.chisquare(prior_df, len(df))


def assert_equals_limma(r, variance, df):
    code = 'suppressWarnings(limma::fitFDistRobustly(v, d))[c("df2.shrunk", "scale")]'
    expected, found = r(code, v=variance, d=df), robust_prior(variance, df)
    assert_close(found.df, expected["df2.shrunk"], 1e-5, 0)
    assert_close(found.variance, expected["scale"][0], 1e-5, 0)


@pytest.mark.parametrize("gaps", [0, 3])
def test_an_outlier_whose_tail_underflows_equals_limma(r, gaps):
    df = 70.0 - np.arange(1000) % (gaps + 1)
    variance = variances(df, 400)
    variance[1] *= 1e8
    assert_equals_limma(r, variance, df)


def test_constant_spots_with_gaps_among_many_gels_equal_limma(r):
    df = 70.0 - np.arange(300) % 4
    variance = variances(df, 10)
    variance[:25] = 0
    assert_equals_limma(r, variance, df)


def test_tied_variances_share_their_rank_as_in_limma(r):
    variance = np.array([0, 25, 522, 5, 52, 593, 41, 901, 25, 265, 724]) / 64
    assert_equals_limma(r, variance, np.full(11, 2.0))


@pytest.mark.parametrize("z", [1.0, 7.0, 20.0])
def test_log_tails_equal_their_closed_forms_at_two_df(z):
    assert_close(LogF(2, np.inf).log_upper_tail(z), -np.exp(z), 1e-10)
    assert_close(LogF(2, 500).log_upper_tail(z), -250 * np.log1p(np.exp(z) / 250), 1e-10)


@pytest.mark.parametrize("prior_df", [300, np.inf])
def test_moved_values_keep_their_tails(r, prior_df):
    z = np.array([-27, -3, -0.1, 0.1, 1, 4, 18])
    moved = LogF(60, prior_df).moved(z, LogF(70, prior_df))
    code = "mapply(function(z) pf(exp(z), d, d0, lower.tail = z < 0, log.p = TRUE), z)"
    assert_close(r(code, z=moved, d=70, d0=prior_df), r(code, z=z, d=60, d0=prior_df), 1e-9)


@pytest.mark.parametrize("spots", [8, 60])
def test_spots_without_df_are_no_outliers_and_take_their_neighbours_trend(spots):
    df = np.full(spots, 4.0)
    variance = variances(df, 5)
    df[[0, 3]], variance[[0, 3]], variance[5] = 0, np.nan, 1e4
    prior = robust_prior(variance, df, np.arange(spots, dtype=float))
    assert prior.df[0] == prior.df[3] == prior.df.max()
    assert_close(prior.variance[[0, 3]], [prior.variance[1], prior.variance[[2, 4]].prod() ** 0.5])


def test_a_trend_through_few_spots_warns():
    df = np.full(19, 4.0)
    with warned("trend-few-spots"):
        robust_prior(variances(df, 5), df, np.arange(19.0))
