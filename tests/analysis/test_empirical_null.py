"""The warning about an empirical null."""

import numpy as np
import pytest

import dige_compare as dc
from tests.support import from_logs, noise


def run(changed, **steps):
    logs = noise(400, 12)
    logs[:changed, 6:] += np.resize([0.6, -0.6], (changed, 1))
    experiment = from_logs(logs, ["control"] * 6 + ["treated"] * 6)
    return dc.Pipeline(normalize="none", **steps).run(experiment)


def about_the_null(result):
    (warning,) = [x for x in result.warnings if x.code in ("empirical-null", "wide-empirical-null")]
    return warning


@pytest.mark.parametrize("test", ["moderated", "welch", "sam"])
def test_a_null_that_many_changes_have_widened_says_that_it_may_hide_them(test):
    assert about_the_null(run(0, test=test, null="empirical")).code == "empirical-null"
    warning = about_the_null(run(180, test=test, null="empirical"))
    assert warning.code == "wide-empirical-null"
    assert warning.fixes == (
        {"test": "moderated" if test == "sam" else test, "null": "theoretical"},
    )
    promised = run(180, **warning.fixes[0])
    assert "more false calls" in warning
    assert f"calls {(promised.spots['call'] != 'none').sum()}." in warning
