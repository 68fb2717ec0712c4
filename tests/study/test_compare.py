import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from tests.support import assert_close, codes, from_logs, refused

SMALL = dc.simulate(spots=250, lost_at_random=0.05).experiment


def test_artigauds_table_2_equals_r_in_all_40_cells_with_r_absent(data, pecten_reference, tmp_path):
    code = "import sys; sys.modules['rpy2'] = None; from dige_compare.cli.main import main; main()"
    arguments = [
        data / "pecten/volumes.csv",
        "--samples",
        data / "pecten/samples.csv",
        "--control",
        "15C",
    ]
    arguments += ["--preset", "artigaud", "--shuffles", "0", "--out", tmp_path]
    subprocess.run(
        [sys.executable, "-c", code, "compare", *arguments], check=True, env={"PATH": ""}
    )
    both = pd.read_csv(tmp_path / "grid.csv").merge(pd.read_csv(pecten_reference / "table2.csv"))
    assert len(both) == 40
    assert both["n_significant"].tolist() == both["r"].tolist()
    assert both["n_twofold"].tolist() == both["r_twofold"].tolist()


def test_artigauds_pipeline_is_flagged_on_pecten(pecten):
    found = dc.compare(
        pecten,
        normalize="quantile",
        test="moderated,moderated-huber",
        null="theoretical,empirical",
        alpha=0.1,
        shuffles=200,
    )
    grid = found.grid.set_index("pipeline")
    theirs = grid.loc["quantile / moderated-huber / empirical / bh"]
    assert (theirs["n_significant"], theirs["verdict"], theirs["recommended"]) == (
        16,
        "unreliable",
        False,
    )
    assert theirs["shuffled_mean"] == pytest.approx(14.1, abs=4)  # R, on 60 plain shuffles
    assert found.recommended == dc.Pipeline(normalize="quantile", alpha=0.1)


def test_counts_are_those_of_analyze():
    found = dc.compare(
        SMALL,
        normalize="median,total",
        impute="none,knn,gel-minima",
        test="welch,sam",
        shuffles=0,
        seed=3,
    )
    assert len(found.pipelines) == 12
    assert found.recommended is None
    for pipeline in found.pipelines:
        spots = dc.Pipeline(**vars(pipeline) | {"draws": 1}).run(SMALL, seed=3).spots
        assert (spots["call"] != "none").tolist() == found.calls[str(pipeline)].tolist()


def test_real_differences_do_not_leak_into_the_shuffles():
    quiet, loud = (dc.simulate(changed=share, fold_change=8).experiment for share in (0, 0.4))
    without, with_changes = (dc.compare(x, normalize="median").grid.iloc[0] for x in (quiet, loud))
    assert with_changes["n_significant"] > 250
    assert with_changes["verdict"] == "holds"
    assert with_changes["shuffled_mean"] < 0.5
    assert with_changes["spiked_power"] == pytest.approx(without["spiked_power"], abs=0.1)


def test_treating_replicates_as_independent_is_flagged_and_averaging_is_not():
    null = dc.simulate(changed=0, replicates=3, spots=400).experiment
    grid = dc.compare(null, replicates="average,independent").grid
    assert grid["verdict"].tolist() == ["holds", "unreliable"]


@pytest.mark.parametrize("design", ["dige", "paired"])
def test_dige_and_paired_designs_are_judged(design):
    found = dc.compare(
        dc.simulate(design=design, spots=300, per_group=8).experiment, adjust="bh,none"
    )
    assert found.grid["verdict"].tolist() == ["holds", "unreliable"]
    assert found.recommended.adjust == "bh"


def test_it_says_when_it_cannot_judge_or_nothing_holds():
    few = dc.compare(dc.simulate(spots=10).experiment, adjust="bh")
    assert few.recommended is None
    assert "too few testable spots" in few.verdict
    assert "No pipeline can be recommended" in dc.compare(SMALL, adjust="none").verdict


def test_a_pipeline_that_cannot_run_keeps_its_row():
    few = dc.simulate(spots=30).experiment
    with pytest.raises(dc.InputError) as alone:
        dc.Pipeline(normalize="vsn").run(few)
    found = dc.compare(few, normalize="median,vsn", shuffles=12)
    assert found.grid["verdict"][1] == "not run"
    assert "42 spots" in found.grid["note"][1]
    assert alone.value.notice.code in codes(found.warnings)
    with refused(alone.value.notice.code):
        dc.compare(few, normalize="vsn")


def test_an_unknown_option_is_refused():
    with refused("unknown-name"):
        dc.compare(SMALL, trials="shuffles")


def test_scores_against_known_truth():
    # In order of evidence the spots are changed, unchanged, changed, unchanged, unchanged.
    logs = np.tile([-1.0, 0, 1], (5, 2)) + np.outer([9, 8, 1, 0.5, 0], [0, 0, 0, 1, 1, 1])
    truth = pd.Series([True, False, True, False, False], [f"s{i}" for i in range(5)])
    row = dc.compare(
        from_logs(logs, "aaabbb"), normalize="none", truth=truth, shuffles=0
    ).grid.iloc[0]
    assert_close(
        row[["true_fdr", "true_power", "true_fndr", "true_auc"]], [1 / 2, 1 / 2, 1 / 3, 5 / 6]
    )


@pytest.fixture
def scheduler():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster.scheduler_address


def test_one_job_two_jobs_and_dask_give_identical_tables(scheduler):
    options = {
        "normalize": "quantile,vsn",
        "impute": "none,group-minima",
        "shuffles": 12,
        "seed": 5,
    }
    alone = dc.compare(SMALL, **options)
    for other in (
        dc.compare(SMALL, **options, jobs=2),
        dc.compare(SMALL, **options, scheduler=scheduler),
    ):
        for table in "grid", "calibration", "scenarios", "calls":
            ours, theirs = getattr(alone, table), getattr(other, table)
            pd.testing.assert_frame_equal(theirs, ours, check_exact=True)
        assert other.verdict == alone.verdict


def test_another_seed_gives_other_trials():
    one, other = (dc.compare(SMALL, adjust="bh", shuffles=2, seed=x).grid for x in (5, 6))
    assert not one.equals(other)


def test_memory_does_not_grow_with_the_shuffles():
    experiment, peaks = dc.simulate(spots=3000, per_group=8).experiment, []
    dc.compare(experiment, adjust="bh", shuffles=1)  # loads the code
    for shuffles in 4, 40:
        tracemalloc.start()
        dc.compare(experiment, adjust="bh", shuffles=shuffles)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
