"""The prior of a current limma, against its recorded estimates."""

import numpy as np
import pytest

import dige_compare as dc
from dige_compare.stats.prior import fit_unequal_df
from tests.support import assert_close, from_logs, noise

PLAIN = {"normalize": "none", "prior": "unequal-df"}
# df.prior, s2.prior and the BH calls at 0.05 of eBayes(lmFit(log2(x), design)) in limma 3.63.2,
# on the first two groups, and the proteins with two values in each. docs/data.md has the credits.
RECORDED = {
    "cptac6": (7.89944971468, 0.136876728158, 404),
    "berg_ups1": (2.0003664573, 0.00976732423228, 48),
    "shen_ionstar": (5.6343936699, 0.0623218631725, 1),
    "navarro_hye": (2.27113788663, 0.0161080658121, 1413),
}


@pytest.mark.parametrize("name", RECORDED)
def test_real_data_with_gaps_get_the_prior_and_calls_of_a_current_limma(data, name):
    whole = dc.read(data / "truth" / name / "values.csv.gz", data / "truth" / name / "samples.csv")
    control, treatment = whole.samples["group"].unique()[:2]
    result = dc.Pipeline(**PLAIN).run(whole.with_options(control=control, treatment=treatment))
    df, variance, calls = RECORDED[name]
    assert_close(
        [result.fitted["prior_df"], result.fitted["prior_variance"]], [df, variance], 1e-6, 0
    )
    assert (result.spots["call"] != "none").sum() == calls


def test_with_equal_degrees_of_freedom_it_is_the_classical_prior():
    experiment = from_logs(noise(100, 8), "aaaabbbb")
    classical = dc.Pipeline(normalize="none").run(experiment)
    assert dc.Pipeline(**PLAIN).run(experiment).fitted == classical.fitted


def test_it_finds_a_known_prior():
    rng = np.random.default_rng(0)
    df = rng.integers(1, 12, 20_000).astype(float)
    assert fit_unequal_df(0.3 * rng.f(df, 6), df) == pytest.approx((6, 0.3), rel=0.05)
