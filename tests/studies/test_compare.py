import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from tests.store.support import without_reports
from tests.support import assert_close, codes, from_logs, refused

SMALL = dc.simulate(spots=250, lost_at_random=0.05).experiment
PLAIN = {"test": "moderated", "shuffles": 30}  # far quicker than the default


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
    plain = dc.Pipeline(normalize="quantile", test="moderated", alpha=0.1)
    theirs = {"normalize": "quantile", "test": "moderated-huber", "null": "empirical", "alpha": 0.1}
    found = dc.compare(pecten, pipelines=[theirs, plain])
    row = found.grid.iloc[0]
    assert (row["n_significant"], row["verdict"], row["recommended"]) == (16, "unreliable", False)
    assert row["shuffled_mean"] == pytest.approx(14.1, abs=6)  # R, on 60 plain shuffles
    assert found.recommended == plain
    assert found.calibration["estimate"].notna().all()  # also at an alpha other than 0.05


def test_a_list_of_pipelines_is_stored_and_repeated(cli, monkeypatch):
    without_reports(monkeypatch)
    listed = [dc.Pipeline(test="welch", min_gels=12), dc.Pipeline(specks="keep")]
    found = dc.compare(SMALL, pipelines=listed, shuffles=0)
    assert found.pipelines == tuple(replace(x, normalize="stable") for x in listed)
    found.save("first")
    cli("compare", "--from", "first/run.json", "--out", "again")
    Path("again/comparison.npz").unlink()
    assert dc.load("again").pipelines == found.pipelines


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"pipelines": []}, "wrong-type"),
        ({"pipelines": ["welch"]}, "wrong-type"),
        ({"pipelines": [{"tets": "welch"}]}, "unknown-name"),
        ({"pipelines": [{}], "test": "welch"}, "conflicting-options"),
        ({"pipelines": [{}, {"alpha": 0.1}]}, "conflicting-options"),
        ({"pipelines": [{}, {"min_gels": 3}]}, "conflicting-options"),
        ({"trials": "shuffles"}, "unknown-name"),
    ],
)
def test_bad_options_are_refused(options, code):
    with refused(code):
        dc.compare(SMALL, shuffles=0, **options)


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
    without, with_changes = (
        dc.compare(x, normalize="median", **PLAIN).grid.iloc[0] for x in (quiet, loud)
    )
    assert with_changes["n_significant"] > 250
    assert with_changes["verdict"] == "holds"
    assert with_changes["shuffled_mean"] < 0.5
    assert with_changes["spiked_power"] == pytest.approx(without["spiked_power"], abs=0.1)


def test_treating_replicates_as_independent_is_flagged_and_averaging_is_not():
    null = dc.simulate(changed=0, replicates=3, spots=400).experiment
    grid = dc.compare(null, replicates="average,independent", test="moderated").grid
    assert grid["verdict"].tolist() == ["holds", "unreliable"]


def test_it_says_when_it_cannot_judge_or_nothing_holds():
    few = dc.compare(dc.simulate(spots=10).experiment, adjust="bh")
    assert few.recommended is None
    assert "too few testable spots" in few.verdict
    assert "shuffles=10" in dc.compare(SMALL, adjust="bh", shuffles=9).verdict
    found = dc.compare(SMALL, adjust="none", test="welch", shuffles=10)
    assert (found.recommended, found.safest, found.risk) == (None, found.pipelines[0], None)
    assert "The standard analysis is not on your list" in found.verdict


def test_a_pipeline_that_cannot_run_keeps_its_row():
    few = dc.simulate(spots=30).experiment
    with pytest.raises(dc.InputError) as alone:
        dc.Pipeline(normalize="vsn").run(few)
    found = dc.compare(few, normalize="median,vsn", test="welch", shuffles=12)
    assert found.grid["verdict"][1] == "not run"
    assert "42 spots" in found.grid["note"][1]
    assert alone.value.notice.code in codes(found.warnings)
    with refused(alone.value.notice.code):
        dc.compare(few, normalize="vsn")


def test_scores_against_known_truth():
    # In order of evidence the spots are changed, unchanged, changed, unchanged, unchanged.
    logs = np.tile([-1.0, 0, 1], (5, 2)) + np.outer([9, 8, 1, 0.5, 0], [0, 0, 0, 1, 1, 1])
    logs += np.arange(5)[:, None]
    truth = pd.Series([True, False, True, False, False], [f"s{i}" for i in range(5)])
    row = dc.compare(
        from_logs(logs, "aaabbb"), normalize="none", test="moderated", truth=truth, shuffles=0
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


@pytest.mark.usefixtures("few_scenarios")
def test_one_job_two_jobs_and_dask_give_identical_tables(scheduler):
    options = {
        "normalize": "quantile,median",
        "test": "moderated",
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


@pytest.mark.usefixtures("few_scenarios")
def test_another_seed_gives_other_trials():
    one, other = (dc.compare(SMALL, test="welch", shuffles=10, seed=x).grid for x in (5, 6))
    assert not one.equals(other)
