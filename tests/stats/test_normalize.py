import warnings

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.r.builtin import builtin_cases
from tests.stats.support import warned
from tests.support import assert_close, recorded, refused


def test_quantile_keeps_ties_tied_and_gaps_empty():
    # The sorted columns are 2 3 4 5, 1 2 4 4 and 3 4 6 8, with means 2, 3, 14/3 and 17/3.
    volumes = [[5, 4, 3], [2, 1, 4], [3, 4, 6], [4, 2, 8]]
    assert_close(dc.normalize(volumes)[:, 1], [31 / 6, 2, 31 / 6, 3])
    with_gap = dc.normalize([*volumes, [7, np.nan, 9]])
    assert with_gap[0, 1] == with_gap[2, 1]
    assert np.argwhere(np.isnan(with_gap)).tolist() == [[4, 1]]


def test_group_total_follows_meleths_text():
    # Totals are 4, 8 | 10, 30. The group medians are 6 and 20, and the experiment's total is 52.
    found = dc.normalize([[1, 2, 5, 10], [3, 6, 5, 20]], "group-total", groups=list("aabb"))
    assert_close(found * 52, [[1.5, 1.5, 10, 20 / 3], [4.5, 4.5, 10, 40 / 3]])


@pytest.mark.parametrize("name", ["additive", "holes", "volumes"])
def test_vsn_equals_recorded_r(name):
    assert_close(dc.normalize(recorded(f"inputs/{name}"), "vsn"), recorded(f"vsn/{name}"), 1e-6, 0)


def test_vsn_equals_recorded_r_on_pecten_and_says_it_stopped_short(pecten, pecten_reference):
    with warned("vsn-not-converged"):
        found = dc.normalize(pecten.volumes, "vsn")
    assert_close(found, pd.read_csv(pecten_reference / "vsn.csv", index_col=0), 1e-6, 0)


def test_vsn_is_silent_where_it_converges():
    with warnings.catch_warnings(action="error"):
        assert dc.normalize(recorded("inputs/additive"), "vsn").shape == (300, 8)


def test_converged_vsn_equals_recorded_r():
    found = dc.normalize(recorded("inputs/additive"), "vsn-converged")
    assert_close(found, recorded("vsn/additive_converged"), 1e-6, 0)


@pytest.mark.parametrize("unit", [1e-4, 1e3])
def test_converged_vsn_does_not_depend_on_the_unit(pecten, unit):
    rescaled = dc.normalize(pecten.volumes * unit, "vsn-converged") - np.log2(unit)
    assert_close(rescaled, dc.normalize(pecten.volumes, "vsn-converged"), 1e-6, 0)


@pytest.mark.parametrize("method", ["vsn", "vsn-converged"])
def test_vsn_refuses_under_42_spots_and_names_an_alternative(method):
    volumes = recorded("inputs/additive")
    assert np.isfinite(dc.normalize(volumes[:42], method)).all(axis=None)
    with refused("vsn-few-spots") as caught:
        dc.normalize(volumes[:41], method)
    assert caught.value.notice.fixes == ({"normalize": "median"},)


def test_converged_vsn_refuses_a_likelihood_without_a_maximum():
    volumes = dc.simulate(spots=100).volumes.to_numpy().copy()
    volumes[:12] = volumes.min() / 2
    with refused("vsn-no-fit"):
        dc.normalize(volumes, "vsn-converged")


def test_converged_vsn_refuses_a_shifted_log_that_puts_a_spot_below_its_zero():
    tied = next(x for x in builtin_cases() if x.kind == "volumes" and x.name.startswith("ties"))
    with refused("vsn-no-fit"):
        dc.normalize(tied.inputs["x"], "vsn-converged")
