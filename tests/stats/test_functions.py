"""A user's function, in Python or R, wherever the name of a method goes."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import assert_close, codes, refused

GELS = dc.simulate(spots=80, fold_change=4).experiment
GAPS = dc.simulate(spots=80, fold_change=4, lost_at_random=0.05).experiment
R_WELCH = """
r_welch <- function(control, treatment) {
  of_mean <- function(x) rowSums((x - rowMeans(x))^2) / (ncol(x) - 1) / ncol(x)
  a <- of_mean(control)
  b <- of_mean(treatment)
  df <- (a + b)^2 / (a^2 / (ncol(control) - 1) + b^2 / (ncol(treatment) - 1))
  2 * pt(-abs(rowMeans(treatment) - rowMeans(control)) / sqrt(a + b), df)
}
"""
SCORES = ["n_significant", "spiked_fdr", "spiked_power"]


def scipy_welch():
    return lambda control, treatment: stats.ttest_ind(treatment, control, axis=1, equal_var=False)


def test_welch_as_a_lambda_and_in_r_gives_the_p_values_and_the_verdict_of_welch(r):
    tests = ["welch", scipy_welch(), dc.r_function(R_WELCH)]
    ours, *theirs = (dc.Pipeline(test=test).run(GELS).spots for test in tests)
    for spots in theirs:
        for column in "p_value", "p_adjusted", "log2_fc":
            assert_close(spots[column], ours[column], floor=0)
        assert spots["call"].tolist() == ours["call"].tolist()
    assert_close(theirs[0][["statistic", "df"]], ours[["statistic", "df"]])
    assert {"up", "down"} <= set(ours["call"])

    grid = dc.compare(GELS, test=tests, shuffles=12).grid
    assert grid["test"].tolist() == ["welch", "<lambda>", "r_welch"]
    assert grid["verdict"].tolist() == ["holds"] * 3
    assert_close(grid[SCORES][1:], grid[SCORES].iloc[[0, 0]])


@pytest.mark.usefixtures("few_scenarios")
def test_lambdas_and_r_run_in_other_processes_and_on_dask(r):
    from distributed import LocalCluster

    random = dc.r_function("function(a, b) runif(nrow(a))^4")
    tests = [scipy_welch(), lambda a, b: np.ones(len(a)), random]
    options = {"test": tests, "normalize": "median", "shuffles": 10}
    alone = dc.compare(GELS, **options).grid
    assert alone["test"].tolist() == ["<lambda>", "<lambda> 2", "r_function"]
    assert alone["verdict"][2] == "unreliable"
    pd.testing.assert_frame_equal(dc.compare(GELS, jobs=2, **options).grid, alone)
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        on_dask = dc.compare(GELS, scheduler=cluster.scheduler_address, **options).grid
    pd.testing.assert_frame_equal(on_dask, alone)


@pytest.mark.parametrize(
    ("kind", "ours", "python", "in_r"),
    [
        (
            "normalize",
            "total",
            lambda x: x / np.nansum(x, axis=0),
            "function(x) sweep(x, 2, colSums(x, na.rm = TRUE), '/')",
        ),
        (
            "impute",
            "knn",
            partial(dc.impute, method="knn"),
            "function(x) impute::impute.knn(x, rowmax = 1, colmax = 1)$data",
        ),
        ("adjust", "bh", stats.false_discovery_control, "function(p) p.adjust(p, 'BH')"),
    ],
    ids=["normalize", "impute", "adjust"],
)
def test_the_other_steps_take_functions(r, kind, ours, python, in_r):
    expected = dc.Pipeline(**{kind: ours}).run(GAPS).spots["p_adjusted"]
    assert_close(dc.Pipeline(**{kind: python}).run(GAPS).spots["p_adjusted"], expected)
    found = dc.Pipeline(**{kind: dc.r_function(in_r)}).run(GAPS).spots["p_adjusted"]
    assert_close(found, expected, 1e-4)  # impute.knn works in single precision


def test_a_function_is_told_what_it_asks_for_by_name(r):
    pairs = dc.simulate(design="paired", spots=30).experiment
    in_r = dc.r_function(
        """function(a, b, paired) sapply(seq_len(nrow(a)),
           function(i) t.test(b[i, ], a[i, ], paired = paired)$p.value)"""
    )
    for experiment, test in (pairs, "student"), (GELS, "welch"):
        result = dc.Pipeline(test=in_r).run(experiment)
        assert_close(
            result.spots["p_value"], dc.Pipeline(test=test).run(experiment).spots["p_value"]
        )
        assert "function-not-paired" not in codes(result.warnings)
    assert "function-not-paired" in codes(dc.Pipeline(test=scipy_welch()).run(pairs).warnings)

    def by_group(values, groups, seed):
        return np.broadcast_to(groups + np.random.default_rng(seed).random(), values.shape)

    filled = dc.impute([[np.nan, 5, np.nan]], by_group, groups=list("aab"))[0]
    assert_close([filled[1], filled[2] - filled[0]], [5, 1])


def test_sorted_tables_go_back_to_their_spots(r):
    limma = dc.r_function(
        """helper <- function(a, b) cbind(1, rep(0:1, c(ncol(a), ncol(b))))
        top <- function(a, b) {
          limma::topTable(limma::eBayes(limma::lmFit(cbind(a, b), helper(a, b))), 2, Inf)
        }"""
    )
    columns = ["p_value", "log2_fc", "statistic"]
    ours = dc.Pipeline(test="moderated").run(GELS).spots[columns]
    assert_close(dc.Pipeline(test=limma).run(GELS).spots[columns], ours, 1e-8)

    def table(a, b):
        return pd.DataFrame({"P.Value": scipy_welch()(a, b).pvalue}).sort_values("P.Value")

    welch = dc.Pipeline(test="welch").run(GELS).spots["p_value"]
    assert_close(dc.Pipeline(test=table).run(GELS).spots["p_value"], welch)
    bare = dc.Pipeline(test=lambda a, b: table(a, b).to_numpy().ravel()).run(GELS)
    assert "function-sorted-spots" in codes(bare.warnings)


@pytest.mark.parametrize(
    ("kind", "function", "problem"),
    [
        ("test", lambda a, b: 1 / 0, "ZeroDivisionError"),
        ("test", lambda a: a, "TypeError"),
        ("test", lambda a, b: None, "as numbers"),
        ("test", lambda a, b: 0.5, "shape"),
        ("test", lambda a, b: a, "shape"),
        ("test", lambda a, b: a[:, 0], "outside 0 to 1"),
        ("test", lambda a, b: a[:, 0] > 0, "as numbers"),
        ("test", lambda a, b: a[:, 0] * np.nan, "only NaN"),
        ("test", lambda a, b: (a[:, 0], b[:, 0]), "p_value"),
        ("test", lambda a, b: {"p": a[:, 0] * 0, "effect": (a - b).mean(axis=1)}, "wrong sign"),
        ("normalize", lambda x: x.T, "shape"),
        ("normalize", lambda x: x / np.median(x, axis=0), "into NaN"),
        ("normalize", lambda x: np.log2(x) - 20, "linear volumes"),
        ("impute", lambda x: np.full(x.shape, -np.inf), "infinity"),
        ("adjust", lambda p: p * len(p), "outside 0 to 1"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_faulty_function_gets_an_error_that_names_it(kind, function, problem):
    function.__name__ = "faulty"
    with refused(
        "function-failed" if problem.endswith("Error") else "function-bad-result"
    ) as caught:
        dc.Pipeline(**{"normalize": "median", kind: function}).run(GAPS)
    caught.match(f"function faulty .*{problem}")


def test_a_refusal_of_ours_inside_a_function_keeps_its_code_and_fix():
    with refused("vsn-few-spots") as caught:
        dc.Pipeline(normalize=lambda x: dc.normalize(x[:5], "vsn")).run(GELS)
    assert caught.value.notice.fixes == ({"normalize": "median"},)


def test_a_normalization_that_returns_logs_is_warned_of():
    assert "function-returns-logs" in codes(dc.Pipeline(normalize=np.log2).run(GELS).warnings)


def test_in_a_grid_a_faulty_function_is_not_run_and_none_alters_the_others_data():
    def vandal(*arrays):
        for array in arrays:
            array[:] = 1
        raise RuntimeError("done")

    volumes = GAPS.volumes.copy()
    ours = {"normalize": "none", "impute": "knn", "test": "welch", "adjust": "bh"}
    expected = dc.compare(GAPS, shuffles=0, **ours)
    found = dc.compare(GAPS, shuffles=0, **{kind: [vandal, name] for kind, name in ours.items()})
    assert (found.grid["verdict"] == "not run").sum() == 15
    assert found.grid["note"].str.contains("vandal raised RuntimeError: done").sum() == 15
    pd.testing.assert_frame_equal(found.calls, expected.calls)
    pd.testing.assert_frame_equal(GAPS.volumes, volumes)


def test_a_function_named_like_one_of_ours_is_kept_apart():
    def welch(a, b):
        return np.ones(len(a))

    grid = dc.compare(GELS, test=["welch", welch, welch], shuffles=0).grid
    assert grid["test"].tolist() == ["welch", "welch()"]
    assert grid["n_significant"][0] > grid["n_significant"][1] == 0


def test_results_and_comparisons_with_lambdas_pickle_and_run_again():
    test = scipy_welch()
    comparison = dc.compare(GELS, test=test, adjust=["bh", "by"], shuffles=0)
    assert comparison.pipelines[0].test == test
    again = pickle.loads(pickle.dumps(comparison))
    assert again.pipelines[0].test == again.pipelines[1].test
    result = pickle.loads(pickle.dumps(again.pipelines[0].run(again.experiment)))
    pd.testing.assert_frame_equal(result.spots, comparison.pipelines[0].run(GELS).spots)


def test_r_code_comes_from_a_file_too_and_its_faults_are_named(r, tmp_path):
    (tmp_path / "mine.R").write_text(f"{R_WELCH}\nbroken <- function(a, b) stop('no fit')\n")
    assert str(dc.Pipeline(test=dc.r_function(tmp_path / "mine.R", "r_welch")).test) == "r_welch"
    with pytest.raises(dc.InputError, match=r"function broken .*no fit"):
        dc.Pipeline(test=dc.r_function(str(tmp_path / "mine.R"))).run(GELS)
    faults = {"f <- function(": "r-code-failed", "1": "r-no-function", "x.R": "cannot-read"}
    for source, code in faults.items():
        with refused(code):
            dc.r_function(source)
