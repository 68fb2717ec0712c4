"""Tables that were rescaled for a heat map."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import assert_close, codes, from_logs, noise, refused

GROUPS = ["control"] * 6 + ["treated"] * 6
LOGS = noise(200, 12) + np.outer(np.arange(200) < 20, np.arange(12) > 5)
GAPPY = np.where(np.random.default_rng(0).random(LOGS.shape) < 0.1, np.nan, LOGS)
RESCALED = {
    "rows": stats.zscore(LOGS, axis=1, ddof=1),
    "rows, rounded": stats.zscore(LOGS, axis=1).round(1),
    "rows with gaps": stats.zscore(GAPPY, axis=1, nan_policy="omit"),
    "a few rows": stats.zscore(LOGS[:8], axis=1),
    "rows of a larger table": stats.zscore(noise(200, 14), axis=1)[:, :12],
    "images": stats.zscore(LOGS, axis=0),
    "0 to 1": (LOGS - LOGS.min(axis=1, keepdims=True)) / np.ptp(LOGS, axis=1, keepdims=True),
}


def rescaled(experiment):
    return "rescaled" in codes(experiment.warnings)


@pytest.mark.parametrize("kind", RESCALED)
def test_rescaled_values_are_refused_and_warned_of_if_a_scale_is_given(kind):
    assert rescaled(from_logs(RESCALED[kind], GROUPS))
    values = pd.DataFrame(RESCALED[kind]).rename(columns=str)
    with refused("rescaled"):
        dc.Experiment(values, dict(zip(values.columns, GROUPS, strict=True)))


def test_the_advised_test_gives_the_p_values_of_the_unscaled_table():
    values = pd.DataFrame(RESCALED["rows"]).rename(columns=str)
    groups = dict(zip(values.columns, GROUPS, strict=True))
    with refused("rescaled") as caught:
        dc.Experiment(values, groups)
    (fix,) = caught.value.notice.fixes
    steps = {name: value for name, value in fix.items() if name != "scale"}
    result = dc.Pipeline(**steps).run(dc.Experiment(values, groups, scale=fix["scale"]))
    assert_close(result.spots["p_value"], stats.ttest_ind(LOGS[:, :6], LOGS[:, 6:], axis=1).pvalue)


def test_the_warning_stays_when_an_image_is_left_out():
    assert rescaled(from_logs(RESCALED["rows"], GROUPS).without("image 1"))


def test_centred_logs_and_log_ratios_keep_their_fold_changes():
    rng = np.random.default_rng(0)
    for values in (
        LOGS - LOGS.mean(axis=1, keepdims=True),
        rng.normal(size=(200, 12)),
        rng.normal(0, 0.1, (200, 12)) + stats.zscore(rng.normal(size=12)) + 0.1,
    ):
        assert not rescaled(from_logs(values, GROUPS))
