"""No command loses a user's file, or another command's results."""

import json
import shlex
import shutil

import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.common.spelling import quoted_for_windows
from dige_compare.store.folder import Destination
from tests.store.support import contents, without_reports
from tests.support import save

SMALL = dc.simulate(spots=80, fold_change=4, below_detection=0.1)
TABLE = "volumes.csv --samples samples.csv"
COMPARE = f"compare {TABLE} --test welch --shuffles 12 --jobs 1"
pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.mark.parametrize(
    "command",
    [
        f"analyze {TABLE} --impute multiple",
        f"{COMPARE} --truth truth.csv",
        "simulate --spots 20",
        "plan power --variance 0.1",
        f"plan power {TABLE} --figures pdf",
        "plan layout",
        "verify --only bh",
    ],
)
@pytest.mark.usefixtures("few_scenarios")
def test_a_users_files_under_our_names_are_refused_before_the_work(cli, tmp_path, command):
    save(SMALL, tmp_path)
    SMALL.truth.to_csv(tmp_path / "truth.csv")
    cli(*command.split(), "--out", "ours")
    mine = {name: f"my own {name}".encode() for name in contents(tmp_path / "ours")}
    for name, content in mine.items():
        path = tmp_path / "mine" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    shown = cli(*command.split(), "--out", "mine", status=2)
    assert shown.out == ""
    assert [name for name in mine if name not in shown.err] == []
    assert contents(tmp_path / "mine") == mine


def test_overwrite_replaces_a_users_file_but_never_an_input(cli, tmp_path):
    save(SMALL, tmp_path)
    (tmp_path / "spots.csv").write_text("\n".join(SMALL.volumes.index[:40]))
    command = f"analyze {TABLE} --out . --no-report --overwrite".split()
    assert "is an input" in cli(*command, "--reference-spots", "spots.csv", status=2).err
    assert "is an input" in cli(*f"simulate {TABLE} --out . --overwrite".split(), status=2).err
    (tmp_path / "weights.csv").write_text("mine")
    cli(*command)
    cli(*command[:-1], "--test", "moderated")
    assert "weights.csv" in cli(*command[:-1], "--weights", "gels", status=2).err
    assert "p_value" in (tmp_path / "spots.csv").read_text()


@pytest.mark.parametrize("option", ["weights", "hidden"])
def test_a_table_that_the_default_may_write_is_refused_before_the_work(cli, tmp_path, option):
    save(SMALL, tmp_path)
    (tmp_path / f"{option}.csv").write_text("mine")
    command = f"analyze {TABLE} --out . --no-report"
    for more in "", "--choose", "--choose --test welch,auto", f"--test moderated --{option} auto":
        shown = cli(*command.split(), *more.split(), status=2)
        assert shown.out == "" and f"'{option}.csv' already exists" in shown.err
    for more in f"--{option} none", "--preset limma":
        cli(*command.split(), *more.split())
    assert (tmp_path / f"{option}.csv").read_text() == "mine"


@pytest.mark.parametrize("case", ["analyze-overwrites", "plan-overwrites", "simulate-overwrites"])
def test_the_cases_of_overwriting(cli, tmp_path, data, case):
    for path in (data.parent / "cases" / case).iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    before = contents(tmp_path)
    command = before["case.txt"].decode().splitlines()[0].removeprefix("Run: dige-compare ")
    assert "--overwrite" in cli(*command.split(), status=2).err
    assert contents(tmp_path) == before


def test_the_next_step_runs_as_printed_and_analyze_beside_compare_keeps_both(
    cli, tmp_path, monkeypatch
):
    without_reports(monkeypatch)
    save(SMALL, tmp_path)
    (tmp_path / "the same.txt").write_text("\n".join(SMALL.truth.query("not changed").index[:30]))
    out = tmp_path / "dige-results"
    shown = cli(*COMPARE.split(), "--reference-spots", "the same.txt", "--seed", 3, "--volumes")
    before = contents(out)
    step = shlex.split(shown.out.split("Next: dige-compare ")[1].splitlines()[0])
    cli(*step, "--no-report")
    assert before.items() <= contents(out).items()
    assert dc.load(out / "analysis").pipeline == dc.load(out).recommended
    record = json.loads((out / "analysis/run.json").read_text())
    assert (record["seed"], record["reading"]) == (3, {"ratios": False})
    assert set(record["inputs"]) == {"table", "samples", "reference_spots"}

    cli("analyze", *TABLE.split())
    assert set(before.values()) <= set(contents(out).values())
    assert (out / "grid.csv").read_bytes() == before["grid.csv"]
    assert isinstance(dc.load(out), dc.Result)
    assert isinstance(dc.load(out / "compare-run.json"), dc.Comparison)
    assert "compare-run.json" in cli("compare", "--from", out / "run.json", status=2).err


def test_an_analysis_that_ends_during_a_comparison_is_kept(cli, tmp_path, monkeypatch):
    save(SMALL, tmp_path)
    without_reports(monkeypatch)
    write = Destination.write

    def after_the_other(destination, files):
        if destination.command == "compare":
            cli("analyze", *TABLE.split())
        return write(destination, files)

    monkeypatch.setattr(Destination, "write", after_the_other)
    assert "analyze-run.json" in cli(*COMPARE.split(), "--shuffles", 0).out
    assert len(dc.load(tmp_path / "dige-results/analyze-run.json").spots) == 80
    assert len(pd.read_csv(tmp_path / "dige-results/grid.csv")) == 1


def test_a_planned_layout_is_the_users_from_then_on(cli, tmp_path):
    cli("plan", "layout")
    cli("plan", "layout")
    assert "samples.csv" in cli("simulate", status=2).err


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\gels\run-1.csv", r"C:\gels\run-1.csv"),
        ("--control", "--control"),
        ("R&D.csv", '"R&D.csv"'),
        ("~ group * time", '"~ group * time"'),
        ("a,b", '"a,b"'),
        ("my gels\\", '"my gels\\\\"'),
        ('7" gel', '"7"" gel"'),
        ("", '""'),
    ],
)
def test_windows_gets_double_quotes(word, quoted):
    assert quoted_for_windows(word) == quoted


def test_no_report_writes_only_tables(cli, tmp_path):
    cli("analyze", *save(SMALL, tmp_path), "--no-report", "--out", "out")
    assert {x for x in contents(tmp_path / "out") if not x.endswith(".csv")} == {"run.json"}
