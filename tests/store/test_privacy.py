"""No output holds a name from an unused column of the sheet, or from a path."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np

import dige_compare as dc
from dige_compare.store.privacy import shareable
from tests.store.support import contents, without_reports
from tests.support import from_logs, made_up_scan, noise, refused

NAME = "Zebedee"


def holding(word, files):
    """The files that hold the word in any encoding that we write, inside archives too."""
    forms = [word.encode(x) for x in ("utf-8", "utf-16-be", "utf-32-le")]
    for name, content in files.items():
        if zipfile.is_zipfile(io.BytesIO(content)):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                yield from holding(
                    word, {f"{name}/{x}": archive.read(x) for x in archive.namelist()}
                )
        elif any(form in content for form in forms):
            yield name


def test_a_planted_name_is_in_no_output_and_the_run_still_repeats(cli, tmp_path, monkeypatch):
    (inputs := tmp_path / NAME / "gels").mkdir(parents=True)
    gels = dc.simulate(spots=40, per_group=4, fold_change=4)
    runs = {x: f"D:\\{NAME}\\{x}.raw" for x in gels.samples.index}
    places = made_up_scan(inputs / "gel.png", 40)
    gels.volumes.rename(columns=runs).assign(x=places[:, 0], y=places[:, 1]).to_csv(
        inputs / "t.csv"
    )
    people = [f"{NAME} {letter}" for letter in "ABCDEFGH"]
    gels.samples[["group"]].assign(patient=people).rename(index=runs).to_csv(inputs / "s.csv")
    gels.truth.to_csv(inputs / "truth.csv")
    table = [inputs / "t.csv", "--samples", inputs / "s.csv"]
    cli("analyze", *table, "--gel-image", inputs / "gel.png", "--out", "out/a")
    trials = ["--test", "student", "--shuffles", 12, "--jobs", 1]
    cli("compare", *table, *trials, "--truth", inputs / "truth.csv", "--out", "out/c")
    cli("simulate", *table, "--out", "out/s")
    written = contents(tmp_path / "out")
    assert {"a/results.xlsx", "a/reproduce.R", "a/result.npz", "c/comparison.npz"} <= set(written)
    assert b"dige-compare analyze t.csv" in written["c/report.html"]
    assert not [*holding(NAME, written), *holding(tmp_path.name, written)]

    (other := tmp_path / "other/gels").mkdir(parents=True)
    (other / "t.csv").write_text("a table of the same name")
    without_reports(monkeypatch)
    shown = cli("analyze", "--from", "out/a/run.json", "--keep", "pat*", "--out", "again")
    assert "changed since" not in shown.err
    again = contents(tmp_path / "again")
    assert again["spots.csv"] == written["a/spots.csv"]
    assert list(holding(NAME, again)) == ["result.npz/contents.npy"]


def test_a_repeat_keeps_its_verdict_though_the_stored_sheet_lacks_a_column(cli, monkeypatch):
    without_reports(monkeypatch)
    gels = dc.simulate(spots=40, per_group=3)
    gels.volumes.to_csv("t.csv")
    gels.samples.assign(name=list("ABCDEF")).to_csv("s.csv")
    methods = ["--test", "student", "--normalize", "median", "--shuffles", 6, "--jobs", 1]
    cli("analyze", "t.csv", "--samples", "s.csv", "--choose", *methods, "--out", "first")
    cli("analyze", "--from", "first/run.json", "--out", "again")
    assert dc.load("again").comparison.verdict == dc.load("first").comparison.verdict


def test_the_columns_that_are_used_or_that_a_check_names_stay():
    logs = noise(200, 12) + np.outer(np.random.default_rng(1).normal(0, 2, 200), [0, 1] * 6)
    columns = {"group": list("aaaaaabbbbbb"), "day": ["Mon", "Tue"] * 6, "age": range(30, 42)}
    columns["name"] = [f"{NAME} {letter}" for letter in "ABCDEFGHIJKL"]
    result = dc.analyze(from_logs(logs, columns, control="a", formula="~ group + age"))
    assert list(shareable(result).experiment.sheet) == ["group", "day", "age"]
    assert "name" in result.experiment.sheet


def test_a_column_to_keep_must_exist():
    gels = dc.simulate(spots=20)
    with refused("unknown-name"):
        dc.read(gels.volumes, gels.samples, keep="pateint")


def test_a_run_can_gain_a_reading_option_but_not_change_one(cli, tmp_path):
    np.log2(dc.simulate(spots=30).volumes).to_csv("t.csv")
    cli("analyze", "t.csv", "--scale", "log2", "--no-report", "--out", "old")
    repeat = ["analyze", "--from", "old/run.json", "--no-report", "--out", "new"]
    assert "Leave out --scale" in cli(*repeat, "--scale", "ln", status=2).err
    record = json.loads(Path("old/run.json").read_text())
    Path("old/run.json").write_text(json.dumps(record | {"reading": {}}))
    assert "differs" not in cli(*repeat, "--scale", "log2").err
    Path("t.csv").rename("moved.csv")
    assert "Give it again as the TABLE" in cli(*repeat, status=2).err
