import tracemalloc

import numpy as np
import pytest

import dige_compare as dc
from dige_compare.stats import methods
from tests.stats.support import warned
from tests.support import assert_close, from_logs, noise

NAN = np.nan


def test_knn_equals_impute_knn_on_khanmiss(r):
    khan = r(
        'data(khanmiss, package = "impute", envir = environment()); '
        "apply(as.matrix(khanmiss[-1, -(1:2)]), 2, as.numeric)"
    )
    assert np.isnan(khan).sum() > 1000
    assert_close(dc.impute(khan, "knn"), r("impute::impute.knn(x, maxp = 5000)$data", x=khan), 1e-9)


def test_knn_takes_the_mean_of_the_nearest_spots():
    values = [[1, 1, NAN], [1.1, 1, 2], [0.9, 1, 4], [9, 9, 9]]
    assert dc.impute(values, "knn", neighbours=2)[0, 2] == 3


def test_knn_by_correlation_keeps_the_spots_own_level():
    # The neighbour lies 3 above its mean of 3 on the last gel. The spot's own mean is 102.
    values = [[101, 102, 103, NAN], [1, 2, 3, 6], [103, 102, 101, 90]]
    assert dc.impute(values, "knn-correlation", neighbours=1)[0, 3] == 105


@pytest.mark.parametrize("method", ["knn", "knn-correlation"])
def test_a_spot_without_a_usable_neighbour_gets_its_own_mean_and_a_warning(method):
    values = [[4, 5, 6, NAN], [4, 5, 6.1, NAN], [50, 70, 60, 50]]
    with warned("no-neighbours"):
        assert dc.impute(values, method, neighbours=1)[0, 3] == 5


def test_pcr_recovers_a_low_rank_pattern():
    rng = np.random.default_rng(0)
    whole = rng.normal(20, 2, (300, 1)) + rng.normal(size=(300, 2)) @ rng.normal(size=(2, 12))
    gaps = rng.random(whole.shape) < 0.05
    for method in "pcr", "multiple":
        error = (dc.impute(np.where(gaps, NAN, whole), method) - whole)[gaps]
        assert error.std() < 0.1 * whole.std(axis=1).mean()


def test_meleths_imputations_draw_from_the_right_minima():
    values = np.array([[1, 2, 3, 4], *[[NAN, 9, NAN, 9]] * 200])
    assert set(dc.impute(values, "minimum")[1:, [0, 2]].ravel()) == {1}
    by_group = dc.impute(values, "group-minima", groups=list("aabb"))
    assert (set(by_group[1:, 0]), set(by_group[1:, 2])) == ({1, 2}, {3, 4})
    assert set(dc.impute(values, "gel-minima")[1:, 0]) == {1, 2, 3, 4}


@pytest.mark.parametrize("method", list(methods.IMPUTATIONS)[1:])
def test_results_count_the_imputed_values_and_measured_ones_stay(method):
    logs = noise(60, 8)
    logs[0, 0] = logs[1, [1, 6]] = NAN
    filled = dc.impute(logs, method, groups=list("aaaabbbb"))
    assert np.array_equal(filled[~np.isnan(logs)], logs[~np.isnan(logs)])
    assert np.isfinite(filled).all()
    spots = dc.Pipeline(impute=method, draws=3).run(from_logs(logs, "aaaabbbb")).spots
    assert spots["n_imputed"].tolist() == [1, 2] + [0] * 58
    assert spots["n_control"][:3].tolist() == [3, 3, 4]


def test_random_imputations_report_how_often_each_spot_is_called():
    # The gap draws 1 or 8 from the control's minima, with equal chances. Only 8 gives a call.
    logs = [[1, 1, 8, 8, 9, 9, 9, 9], [10, 10.1, 9.9, NAN, 14, 14.1, 13.9, 14]]
    pipeline = dc.Pipeline(
        normalize="none", impute="group-minima", test="student", adjust="none", alpha=0.001
    )
    frequency = pipeline.run(from_logs(logs, "aaaabbbb")).spots["call_frequency"]
    assert frequency[0] == 0
    assert frequency[1] == pytest.approx(0.5, abs=3.5 * (0.25 / 1000) ** 0.5)


def test_knn_on_30000_spots_stays_under_a_gigabyte():
    logs = noise(30_000, 12)
    logs[::10, 3] = NAN
    tracemalloc.start()
    dc.impute(logs, "knn")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6  # a block of distances at a time; all at once would be 720 MB


@pytest.mark.parametrize("method", ["pcr", "multiple", "knn-correlation"])
def test_a_constant_spot_stays_constant_and_gets_no_test(method):
    logs = noise(60, 12)
    logs[:30] = logs[:30, :1]
    logs[np.arange(60), np.arange(60) % 12] = np.nan
    assert not np.ptp(dc.impute(logs, method)[:30], axis=1).any()
    experiment = from_logs(logs, "abc" * 4)
    spots = dc.Pipeline(normalize="none", impute=method, test="student").run(experiment).spots
    assert spots["p_value"].isna().tolist() == [True] * 30 + [False] * 30
