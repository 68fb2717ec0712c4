import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import refused


def test_artigauds_model_as_described_has_its_variances_and_changes():
    simulation = dc.simulate("artigaud", spots=20_000, per_group=10)
    logs, truth = np.log2(simulation.volumes.to_numpy()), simulation.truth
    # A sample variance over the prior variance is F with 9 and d0 = 3 degrees of freedom.
    assert stats.kstest(logs[:, :10].var(axis=1, ddof=1) / 0.2, stats.f(9, 3).cdf).pvalue > 0.001
    assert truth["log2_fc"].value_counts().to_dict() == {0: 18_000, 1: 1000, -1: 1000}
    difference = pd.Series(logs[:, 10:].mean(axis=1) - logs[:, :10].mean(axis=1), truth.index)
    assert difference.groupby(truth["log2_fc"]).median().tolist() == pytest.approx(
        [-1, 0, 1], abs=0.04
    )


def test_the_released_model_gives_variances_to_gels_and_doubles_the_sd_of_raised_spots():
    simulation = dc.simulate("artigaud-released", spots=40_000, changed=0.5)
    logs, up = np.log2(simulation.volumes), simulation.truth["log2_fc"] > 0
    unchanged = ~simulation.truth["changed"]
    spread = logs["treated_1"] - logs["treated_2"]
    assert spread[up].std() / spread[unchanged].std() == pytest.approx(2, rel=0.04)
    assert abs(stats.kurtosis(spread[unchanged])) < 0.2  # one variance for all spots: normal


def test_parameters_are_fitted_to_a_table():
    source = dc.simulate("artigaud", spots=5000, per_group=8, prior_df=6, prior_variance=0.3)
    fitted = dc.simulate("artigaud", like=source.experiment, per_group=4).parameters
    assert (fitted["spots"], fitted["per_group"]) == (5000, 4)
    assert (fitted["prior_df"], fitted["prior_variance"]) == pytest.approx((6, 0.3), rel=0.15)


def test_spots_are_lost_in_three_ways():
    def lost(**options):
        return dc.simulate(design="dige", spots=3000, **options).volumes.isna()

    assert lost(lost_at_random=0.2).mean(axis=None) == pytest.approx(0.2, abs=0.01)
    by_gel = lost(lost_by_gel=0.2)
    assert by_gel.mean(axis=None) == pytest.approx(0.2, abs=0.02)
    assert by_gel["control_1"].equals(by_gel["standard_1"].rename("control_1"))
    whole, faint = (
        dc.simulate(design="dige", spots=3000).volumes.to_numpy(),
        lost(below_detection=0.2).to_numpy(),
    )
    assert whole[faint].max() < whole[~faint].min()


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"spots": 0}, "bad-number"),
        ({"changed": 2}, "bad-number"),
        ({"replicates": 0}, "bad-number"),
        ({"spotz": 5}, "unknown-name"),
        ({"design": "x"}, "unknown-name"),
        ({"fold_change": 0}, "bad-number"),
    ],
)
def test_bad_parameters_are_refused(options, code):
    with refused(code):
        dc.simulate(**options)


def test_a_whole_number_serves_as_a_variance():
    whole, decimal = (dc.simulate(spots=20, prior_variance=x).volumes for x in (1, 1.0))
    assert whole.equals(decimal)
