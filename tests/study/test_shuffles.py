import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.study.shuffles import Calibration, judge
from tests.support import from_logs, noise


def test_shuffles_say_when_they_cannot_judge():
    options = {"adjust": "bh", "trials": "shuffles"}
    few = dc.compare(dc.simulate(spots=100, per_group=3).experiment, **options)
    assert few.recommended is None
    assert "only 9 distinct relabelling" in few.verdict
    assert "two groups" in dc.compare(from_logs(noise(50, 9), "aaabbbccc"), **options).verdict


def test_shuffles_keep_the_grid_and_default_of_version_0_1():
    found = dc.compare(dc.simulate(spots=60).experiment, trials="shuffles", shuffles=0)
    assert len(found.pipelines) == 192
    assert found.pipelines[0] == dc.Pipeline(normalize="quantile")


@pytest.mark.parametrize(
    ("powers", "fdrs", "choice"),
    [
        ([0.5, 0.52], [0.04, 0.04], 0),
        ([0.5, 0.6], [0.04, 0.04], 1),
        ([0.5, 0.9], [0.04, 0.09], 0),
        ([0.5, 0.4], [0.2, 0.04], 1),
        ([0.5, 0.6], [0.2, 0.2], None),
    ],
)
def test_the_most_powerful_sound_pipeline_wins_and_the_default_wins_a_tie(powers, fdrs, choice):
    summary = pd.DataFrame(
        {
            "ran": 1,
            "shuffled_any": 0.05,
            "spiked_fdr": fdrs,
            "spiked_fdr_se": 0.005,
            "spiked_power": powers,
            "spiked_power_se": 0.01,
        }
    )
    pipelines = [dc.Pipeline(), dc.Pipeline(test="welch")]
    assert (
        judge(Calibration(summary, pd.DataFrame(), 60, False), pipelines, pipelines[0]).choice
        == choice
    )
