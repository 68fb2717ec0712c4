import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.stats import methods
from dige_compare.stats.linear import huber
from tests.support import assert_close, from_logs, noise, recorded, refused

INDEPENDENT = [name for name, test in methods.TESTS.items() if "independent" in test.paths]


@pytest.mark.parametrize(
    ("method", "column"),
    [
        ("efron", "efron"),
        ("shrinkage", "shrinkage_unequal"),
        ("shrinkage-pooled", "shrinkage_pooled"),
    ],
)
def test_statistics_equal_recorded_st(method, column):
    logs = recorded("inputs/logs").to_numpy()
    found = dc.two_group_test(logs[:, :4], logs[:, 4:], method)
    assert_close(found["statistic"], recorded("st/logs")[column])


@pytest.mark.parametrize("normalize", ["quantile", "vsn"])
@pytest.mark.parametrize("test", ["welch", "moderated-huber", "sam", "efron", "shrinkage"])
def test_artigauds_statistics_equal_recorded_r_on_pecten(pecten, pecten_reference, normalize, test):
    expected = pd.read_csv(pecten_reference / f"statistics_{normalize}.csv")[test]
    pipeline = dc.Pipeline(normalize=normalize, test=test, null="empirical", preset="artigaud")
    assert_close(pipeline.run(pecten).spots["statistic"], expected, 1e-8)


@pytest.mark.parametrize("test", INDEPENDENT)
def test_an_absent_group_gives_no_estimate_and_a_constant_spot_no_discovery(test):
    logs = noise(300, 8)
    logs[0, :4], logs[1], logs[2, 5:] = np.nan, 20.1, np.nan
    pipeline = dc.Pipeline(normalize="none", test=test, gaps="ignore")
    result = pipeline.run(from_logs(logs, "aaaabbbb"))
    spots = result.spots
    assert spots.loc[[0, 2], "log2_fc":"p_adjusted"].isna().all(axis=None)
    assert spots["note"][0] == "not tested: absent from a"
    assert "constant" in spots["note"][1]
    assert "fewer than 2" in spots["note"][2]
    assert not spots["p_value"][1] < 1
    assert spots["call"][:3].tolist() == ["none"] * 3
    assert result.on_off.to_numpy().tolist() == [["s0", "b", "a", 4, 4]]


@pytest.mark.parametrize("method", ["moderated", "moderated-huber"])
def test_the_linear_model_never_returns_another_contrast(method):
    logs = noise(50, 6)
    logs[0, :3] = logs[1, 3:] = np.nan
    found = dc.two_group_test(logs[:, :3], logs[:, 3:], method)
    assert found["effect"].isna().tolist() == [True, True] + [False] * 48


def test_infinite_prior_df_is_a_valid_result():
    # Every spot has variance 1, so the prior is a point mass, and t = d / sqrt(2 / 3).
    control = np.tile([-1.0, 0, 1], (10, 1))
    found = dc.two_group_test(control, control + np.arange(10)[:, None])
    assert found.attrs["prior_df"] == np.inf
    assert_close(found["statistic"], np.arange(10) / np.sqrt(2 / 3))
    assert (found["df"] == 40).all()  # all spots' residual df together


@pytest.mark.parametrize("method", INDEPENDENT)
def test_tiny_standard_errors_are_never_clipped(method):
    logs = noise(80, 8) - 20
    usual, tiny = (dc.two_group_test(x[:, :4], x[:, 4:], method) for x in (logs, logs * 2.0**-80))
    assert_close(tiny["statistic"], usual["statistic"], 1e-9)


def test_mann_whitney_is_exact_without_ties():
    # Complete separation of 4 and 5 values is 2 of the 126 arrangements.
    found = dc.two_group_test([[1, 2, 3, 4]], [[5, 6, 7, 8, 9]], "mann-whitney")
    assert_close(found[["statistic", "p_value"]], [[20, 2 / 126]])


@pytest.mark.parametrize(
    ("method", "control", "treatment", "statistic", "p"),
    [  # wilcox.test(treatment, control) in R 4.6.1
        ("mann-whitney", [1, 1, 2, 3, 3, 1], [4, 2, 3, 4], 20.5, 0.1047619047619),
        ("mann-whitney", [0, 3, 3, 3, 3, 2, 0], [2, 2], 5, 0.5555555555556),
        ("mann-whitney", [1, 1], [1, 1, 1], 3, 1),
        ("signed-rank", [2, 2, 2, 2, 2, 2, 2, 2], [2, 2, 3, 1, 4, 4, 6, 5], 29.5, 0.09375),
        ("signed-rank", [1, 2, 3], [1, 2, 3], 0, 1),
    ],
)
def test_rank_tests_are_exact_with_ties_and_zeros(method, control, treatment, statistic, p):
    found = dc.two_group_test([control], [treatment], method, paired=method == "signed-rank")
    assert_close(found[["statistic", "p_value"]], [[statistic, p]])


def test_the_moderated_paired_t_is_limmas_with_subjects_as_blocks(r):
    logs = noise(100, 12)
    logs[:10, 2] = np.nan
    expected = r(
        "moderated_coefficient(x, model.matrix(~ factor(rep(1:6, 2)) + rep(0:1, each = 6)), 7)",
        x=logs,
    )
    found = dc.two_group_test(logs[:, :6], logs[:, 6:], paired=True)
    assert_close(found["p_value"], expected["p_value"], 1e-9, 0)


def test_mostly_constant_spots_are_refused_rather_than_called():
    logs = noise(20, 6)
    logs[:15] = np.repeat([1.0, 2.0], 3)
    with refused("no-variance"):
        dc.two_group_test(logs[:, :3], logs[:, 3:])


def test_a_huber_fit_that_never_settles_gets_its_1000_rounds_beside_a_constant_spot():
    # R: MASS::rlm(c(.75, 1, 1, 1, 1, 1, 1, 1, 1.25, 1.25) ~ rep(0:1, c(4, 6)), maxit = 1000)$s
    logs = np.array([[1.0] * 10, [0.75, *[1] * 7, 1.25, 1.25]])
    with pytest.warns(dc.AnalysisWarning, match="1 spot"):
        fit = huber(logs, np.column_stack([np.ones(10), np.repeat([0, 1], [4, 6])]))
    assert_close(np.sqrt(fit.variance), [0, 0.00930069613], 1e-8, 0)


def test_with_two_values_a_group_nothing_is_shrunk_and_rounding_makes_no_discovery():
    logs = noise(30, 4)
    logs[0] = 1, 1, 2, 2
    found = dc.two_group_test(logs[:, :2], logs[:, 2:], "shrinkage")
    assert found.attrs["lambda_control"] == 0
    assert np.isnan(found["statistic"][0])
