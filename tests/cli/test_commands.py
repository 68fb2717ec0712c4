import hashlib
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.cli.main import main
from dige_compare.common.errors import collect_warnings
from dige_compare.common.spelling import front_end, in_terminal
from tests.store.support import without_reports
from tests.support import EXACT, ROOT, assert_close, codes, save

SPOT_COLUMNS = (
    "spot n_control n_treatment log2_fc fold_change ci_low ci_high ci_low_adjusted ci_high_adjusted "
    "statistic df p_value p_adjusted call note mean_intensity standard_error"
)
GRID_COLUMNS = (
    "normalize impute test null adjust n_significant n_twofold shuffled_mean shuffled_any spiked_fdr "
    "spiked_power recommended shuffled_mean_se shuffled_any_se spiked_fdr_se spiked_power_se"
)
SIMULATION = dc.simulate(spots=220, fold_change=4, lost_at_random=0.05)


def test_analyze_writes_its_files_and_says_what_it_understood(cli, tmp_path):
    shown = cli(
        "analyze", *save(SIMULATION, tmp_path), "--test", "sam", "--out", "out", "--figures", "pdf"
    )
    for fact in (
        "220 spots",
        "control (6), treated (6)",
        "linear scale",
        "% missing",
        "treated over control",
        "empirical null, scale",
    ):
        assert fact in shown.out
    assert "no theoretical null" in shown.err
    spots = pd.read_csv(tmp_path / "out/spots.csv", **EXACT)
    assert " ".join(spots) == SPOT_COLUMNS
    assert_close(
        spots["p_value"], dc.Pipeline(test="sam").run(SIMULATION.experiment).spots["p_value"], 0
    )
    run = json.loads((tmp_path / "out/run.json").read_text())
    assert (
        run["inputs"]["table"]["sha256"]
        == hashlib.sha256((tmp_path / "volumes.csv").read_bytes()).hexdigest()
    )
    assert (run["format_version"], run["seed"], run["settings"]["null"]) == (1, 0, "empirical")
    assert {"numpy", "scipy", "dige-compare"} <= set(run["versions"])
    assert (tmp_path / "out/figures/volcano.pdf").read_bytes().startswith(b"%PDF")


def test_from_repeats_a_run_after_a_move_and_notices_a_changed_input(cli, tmp_path, monkeypatch):
    (tmp_path / "old").mkdir()
    options = ["--impute", "gel-minima", "--draws", 5, "--seed", 7, "--control", "treated"]
    without_reports(monkeypatch)
    cli("analyze", *save(SIMULATION, tmp_path / "old"), *options, "--out", "old/first")
    shutil.move(tmp_path / "old", tmp_path / "new")
    assert "changed" not in cli("analyze", "--from", "new/first/run.json", "--out", "again").err
    assert (tmp_path / "again/spots.csv").read_bytes() == (
        tmp_path / "new/first/spots.csv"
    ).read_bytes()
    (SIMULATION.volumes * 2).to_csv(tmp_path / "new/volumes.csv")
    assert (
        "volumes.csv has changed"
        in cli("analyze", "--from", "new/first/run.json", "--out", "again").err
    )
    assert (
        "Leave out --test"
        in cli("analyze", "--from", "again/run.json", "--test", "welch", status=2).err
    )


def test_a_run_stored_in_format_1_still_opens(cli, tmp_path):
    cli("analyze", "--from", ROOT / "tests/cli/format-1/run.json", "--no-report", "--out", "out")
    spots = pd.read_csv(tmp_path / "out/spots.csv")
    # Against control b, spot 1 has log2 values 12, 13, 14 over 10, 11, 12: t = 2 / sqrt(2 / 3).
    assert_close(spots.loc[0, ["log2_fc", "statistic", "df"]], [2, 6**0.5, 4])


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format_version": 99}', '{"format_version": 1, "command": "analyze"}']
)
def test_a_damaged_run_json_is_explained(cli, tmp_path, text):
    (tmp_path / "run.json").write_text(text)
    assert "run.json" in cli("analyze", "--from", "run.json", status=2).err


@pytest.mark.usefixtures("undrawn")
def test_a_failed_run_keeps_the_last_results_and_a_new_one_leaves_nothing_stale(cli, tmp_path):
    arguments = [*save(SIMULATION, tmp_path), "--out", "out"]
    cli("analyze", *arguments, "--impute", "multiple", "--draws", 5)
    assert (tmp_path / "out/reproduce-random.csv").exists()
    (tmp_path / "out/mine.txt").write_text("notes")
    before = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*")}
    cli("analyze", *arguments, "--min-observed", 50, status=2)
    assert {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*")} == before
    cli("analyze", *arguments, "--no-report")
    assert not (tmp_path / "out/reproduce-random.csv").exists()
    assert (tmp_path / "out/mine.txt").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("analyze", "--example"),
        ("analyze absent.csv", "absent.csv"),
        ("analyze .", "Cannot read"),
        ("analyze --example --test welsh", "Did you mean 'welch'"),
        ("analyze absent.csv --test welsh", "Did you mean 'welch'"),
        ("analyze absent.csv --shuffles 5", "--choose"),
        ("analyze --example --choose --draws 0", "--draws"),
        ("analyze --from absent.json --shuffles 5", "Leave out --shuffles"),
        ("analyze --example --alpha 5", "between 0 and 1"),
        ("analyze --example --alpha nan", "between 0 and 1"),
        ("analyze --example --test signed-rank", "does not suit"),
        pytest.param("analyze --example --out /dev/null/x", "--out", marks=pytest.mark.posix),
        ("compare --example --shuffles -1", "at least 0"),
        ("compare --example --truth absent.csv", "absent.csv"),
        ("simulate --replicates two", "whole number"),
        ("plan power", "--variance"),
        ("plan power --variance -1", "positive"),
        ("plan layout --groups a,a", "all different"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_writes_nothing(cli, tmp_path, arguments, message):
    assert message in cli(*arguments.split(), status=2).err
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("few_scenarios")
def test_simulate_then_compare_with_truth_then_the_suggested_command(cli, tmp_path, monkeypatch):
    without_reports(monkeypatch)
    cli("simulate", "--spots", 250, "--fold-change", 3, "--out", "my gels")
    arguments = [
        "my gels/volumes.csv",
        "--samples",
        "my gels/samples.csv",
        "--truth",
        "my gels/truth.csv",
    ]
    few = "--shuffles", 20, "--jobs", 1
    shown = cli("compare", *arguments, "--test", "welch,moderated", *few, "--out", "out")
    assert re.search(r"Comparing: (\d+) of \1\n", shown.err)
    grid = pd.read_csv(tmp_path / "out/grid.csv")
    assert " ".join(grid).startswith(GRID_COLUMNS)
    assert grid["true_auc"].min() > 0.9
    cli(*shlex.split(shown.out.split("Next: dige-compare ")[1].splitlines()[0]))
    called = (pd.read_csv(tmp_path / "dige-results/spots.csv")["call"] != "none").sum()
    assert grid["n_significant"][grid["recommended"]].tolist() == [called]
    cli("compare", "--from", "out/run.json", "--jobs", 1, "--out", "again")
    assert (tmp_path / "again/grid.csv").read_bytes() == (tmp_path / "out/grid.csv").read_bytes()


def test_jobs_are_accepted_without_trials_and_change_nothing(cli, tmp_path):
    for jobs in "12":
        cli("analyze", "--example", "--no-report", "--jobs", jobs, "--out", jobs)
    assert (tmp_path / "1/spots.csv").read_bytes() == (tmp_path / "2/spots.csv").read_bytes()
    cli("plan", "layout", "--jobs", 2)


@pytest.mark.parametrize(
    "command",
    [
        "analyze",
        "analyze --choose --test moderated --shuffles 0",
        "compare --test moderated --shuffles 0",
    ],
)
def test_each_warning_is_printed_once_and_so_is_each_finding(cli, tmp_path, monkeypatch, command):
    without_reports(monkeypatch)
    volumes = SIMULATION.volumes.copy()
    volumes.iloc[:, 0] *= np.random.default_rng(1).lognormal(0, 1.5, len(volumes))
    volumes.set_axis([f"{x}_{i}" for x in "ab" for i in range(6)], axis=1).to_csv("t.csv")
    shown = cli(*command.split(), "t.csv")
    with front_end(in_terminal), collect_warnings():
        expected = dc.analyze("t.csv").warnings
    assert {"control-assumed", "noisy"} <= set(codes(expected))
    for text in expected:
        assert (shown.err.count(text.split(". ")[0]), shown.out.count(text)) == (1, 0)


def test_a_run_says_when_it_replaces_results(cli):
    first, second = (cli("analyze", "--example", "--no-report").out for _ in range(2))
    assert "take the place" not in first and "take the place" in second


@pytest.mark.posix
def test_ctrl_c_leaves_nothing_half_written(tmp_path):
    command = [
        sys.executable,
        "-m",
        "dige_compare",
        "compare",
        "--example",
        "--test",
        "welch,moderated-huber",
    ]
    with subprocess.Popen(
        [*command, "--shuffles", "24", "--jobs", "2", "--out", tmp_path / "out"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        assert "Comparing: " in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert not (tmp_path / "out").exists()


def test_plans_are_written_and_a_layout_never_replaces_a_sheet(cli, tmp_path):
    cli("plan", "power", "--variance", 0.5, "--interval-length", 1, "--out", "out")
    sizes = pd.read_csv(tmp_path / "out/sample_size.csv").set_index("criterion")["n"]
    assert sizes["per test"] == 9  # R: power.t.test(delta = 1, sd = sqrt(0.5), power = 0.8) is 8.94
    assert sizes["per test"] < sizes["FDR"] < sizes["Bonferroni"]
    cli("plan", "layout", "--out", "out")
    assert "exists" in cli("plan", "layout", "--seed", 1, "--out", "out", status=2).err


def test_on_windows_a_formula_is_not_taken_for_the_home_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    # There a tilde is expanded whatever follows it, and a star if a file matches.
    (tmp_path / "~ group, a file").touch()
    monkeypatch.setattr(
        sys, "argv", ["dige-compare", "analyze", "--example", "--formula", "~ group*"]
    )
    with pytest.raises(SystemExit):
        main()
    assert "'~ group*'" in capsys.readouterr().err
