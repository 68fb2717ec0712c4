"""Folders that version 0.1 wrote are loaded, repeated and written into. README.md lists them."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.io.write import to_csv
from dige_compare.store.folder import Destination
from tests.store.support import contents, shown_in_a_notebook, unpack, without_reports

COMMANDS = ["analyze", "compare", "simulate", "plan", "verify"]


@pytest.fixture(autouse=True)
def unpacked(tmp_path):
    unpack("0.1", tmp_path)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_rerun_needs_no_overwrite_and_keeps_what_it_cannot_vouch_for(tmp_path, command):
    folder = tmp_path / command
    before = contents(folder)
    Destination(folder, command).write(dict.fromkeys(before, "new"))
    assert contents(folder / "earlier-1") == before
    assert Destination(folder, command).write(dict.fromkeys(before, "newer")) == []


def test_an_edit_that_cannot_be_seen_is_kept_and_the_run_says_where(tmp_path):
    path = tmp_path / "analyze/spots.csv"
    path.write_bytes(edited := path.read_bytes().replace(b"\ns7,", b"\nactin,"))
    (note,) = Destination(path.parent, "analyze").write({"spots.csv": "new"})
    assert note.endswith("earlier-1") and b"actin" in edited
    assert (tmp_path / "analyze/earlier-1/spots.csv").read_bytes() == edited


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("spots.csv", lambda x: x.replace(b"\n", b"\r\n")),
        ("spots.csv", lambda x: x + b"checked by eye\n"),
        ("spots.csv", lambda x: b"spot,x,y\n1,2,3\n"),
        ("report.html", lambda x: b"<html>mine</html>"),
        ("figures/volcano.svg", lambda x: b"<svg>mine</svg>\n"),
    ],
    ids=["resaved", "note", "other table", "other page", "other figure"],
)
def test_an_edit_is_refused_by_its_looks(tmp_path, name, edit):
    path = tmp_path / "analyze" / name
    path.write_bytes(edit(path.read_bytes()))
    with pytest.raises(dc.InputError, match=name):
        Destination(tmp_path / "analyze", "analyze").check([name])


def test_the_commands_run_again_over_their_folders(cli, tmp_path):
    cli("analyze", "--example", "--no-report", "--out", "compare")
    assert {"grid.csv", "compare-run.json", "spots.csv"} <= set(contents(tmp_path / "compare"))
    assert "earlier-1" in cli("simulate", "--spots", 30, "--out", "simulate").out
    cli("plan", "layout", "--out", "layout")


def assert_same_numbers(old, new):
    """Columns may have been added, and notes reworded."""
    # A search for each spot's correlation magnifies rounding. Version 0.1 itself is 9e-7 off these
    # stored numbers on another NumPy, and 1.5e-7 on another processor.
    searched = old.parent.name == "course"
    old = pd.read_csv(old).drop(columns="note", errors="ignore")
    pd.testing.assert_frame_equal(
        pd.read_csv(new)[old.columns], old, rtol=1e-5 if searched else 1e-7, atol=1e-10
    )


@pytest.mark.parametrize(
    ("folder", "tables"),
    [
        ("analyze", ["spots"]),
        ("course", ["spots", "contrasts"]),
        ("factors", ["spots", "contrasts"]),
        ("compare", ["grid", "calls", "calibration", "roc"]),
        ("grid", ["grid", "calls"]),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_stored_run_repeats_with_its_stored_numbers(cli, tmp_path, monkeypatch, folder, tables):
    without_reports(monkeypatch)
    command = ["compare", "--jobs", 1] if "grid" in tables else ["analyze", "--no-report"]
    shown = cli(*command, "--from", f"{folder}/run.json", "--out", "again")
    assert "has changed" not in shown.err and "this repeat makes" not in shown.err
    for name in tables:
        assert_same_numbers(tmp_path / folder / f"{name}.csv", tmp_path / "again" / f"{name}.csv")


def test_a_repeat_says_if_the_same_file_is_now_read_otherwise(cli, tmp_path):
    record = tmp_path / "analyze/run.json"
    text = record.read_text().replace("60 spots on", "61 spots on")
    record.write_text(text.replace('"n_significant": ', '"n_significant": 90'))
    shown = cli("analyze", "--from", record, "--no-report")
    assert "read 61 spots on 12 images, and this one reads 60 spots" in shown.err
    assert "The stored run made 90" in shown.err


@pytest.mark.parametrize("folder", ["analyze", "course"])
def test_a_result_loads_with_its_tables_and_says_what_it_lacks(tmp_path, folder):
    shutil.rmtree(tmp_path / "simulate")
    result = pickle.loads(pickle.dumps(dc.load(tmp_path / folder)))
    assert to_csv(result.spots) == (tmp_path / folder / "spots.csv").read_text()
    assert result.spots["p_value"].dtype == float
    assert (result.contrasts is None) == (folder == "analyze")
    assert result.pipeline.normalize == "quantile"
    assert "spots called" in shown_in_a_notebook(result)
    for use in (lambda: result.normalized, lambda: result.plot("pca"), lambda: result.save("x")):
        with pytest.raises(dc.InputError, match=r"version 0\.1.*--from"):
            use()


def test_a_comparison_loads_with_its_verdict_and_its_pipelines(tmp_path):
    comparison = dc.load(tmp_path / "compare")
    assert to_csv(comparison.grid) == (tmp_path / "compare/grid.csv").read_text()
    assert [x.test for x in comparison.pipelines] == ["welch", "moderated"]
    assert comparison.verdict.startswith(f"Use {comparison.recommended}.")
    assert comparison.calls.sum().tolist() == comparison.grid["n_significant"].tolist()
    assert comparison.verdict in repr(comparison)
    assert dc.load(tmp_path / "grid").recommended is None


def test_a_long_table_repeats_without_the_design_that_0_2_left_unread(cli, tmp_path):
    """Version 0.2 gave for a long table what it gave for the same values with groups alone."""
    long = pd.read_csv("simulate/volumes.csv").melt("spot", var_name="sample")
    long.assign(subject=long["sample"].str[-1]).to_csv("long.csv", index=False)
    long.to_csv("plain.csv", index=False)
    for name in "long", "plain":
        cli("analyze", f"{name}.csv", "--no-report", "--out", name)
    record = json.loads((tmp_path / "long/run.json").read_text())
    (tmp_path / "long/run.json").write_text(json.dumps(record | {"revision": 2}))
    shown = cli("analyze", "--from", "long/run.json", "--no-report", "--out", "again")
    assert "count as independent samples" in " ".join(shown.err.split())
    spots = {x: (tmp_path / x / "spots.csv").read_text() for x in ("long", "plain", "again")}
    assert spots["again"] == spots["plain"] != spots["long"]


@pytest.mark.parametrize("reading", [{}, {"scale": "auto"}])
def test_spots_scaled_from_0_to_1_repeat_as_0_2_read_them(cli, tmp_path, reading):
    """Version 0.2 took them for linear by itself, where a new run asks for the scale."""
    volumes = pd.read_csv("simulate/volumes.csv", index_col="spot")
    above = volumes.sub(volumes.min(axis=1), axis=0)
    above.div(above.max(axis=1), axis=0).to_csv("unit.csv.gz")
    assert "from 0 to 1" in cli("analyze", "unit.csv.gz", status=2).err
    cli("analyze", "unit.csv.gz", "--scale", "linear", "--no-report", "--out", "old")
    record = tmp_path / "old/run.json"
    stored = json.loads(record.read_text()) | {"revision": 2, "reading": reading}
    record.write_text(json.dumps(stored))
    for source, out in (record, "again"), ("again/run.json", "once-more"):
        shown = cli("analyze", "--from", source, "--no-report", "--out", out)
        assert "do not use the fold changes" in " ".join(shown.err.split())
        assert Path(out, "spots.csv").read_text() == Path("old/spots.csv").read_text()


def test_the_scale_of_an_earlier_run_is_not_given_to_a_table_that_has_changed(cli):
    np.log2(pd.read_csv("simulate/volumes.csv", index_col="spot")).to_csv("simulate/volumes.csv")
    shown = cli("analyze", "--from", "analyze/run.json", "--no-report", status=2)
    assert "may be logarithms" in " ".join(shown.err.split())


def test_a_workbook_with_more_tables_than_are_searched_repeats_as_0_2_read_it(
    cli, tmp_path, monkeypatch
):
    """Its sample sheet gives other groups than the images' names do."""
    sheet = pd.read_csv("simulate/samples.csv").assign(group=["a", "b"] * 6)
    with pd.ExcelWriter("book.xlsx") as book:
        pd.read_csv("simulate/volumes.csv").to_excel(book, sheet_name="Jo's gels", index=False)
        sheet.to_excel(book, sheet_name="design", index=False)
    cli("analyze", "book.xlsx", "--no-report", "--out", "old")
    record = tmp_path / "old/run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"revision": 2}))
    monkeypatch.setattr("dige_compare.io.limits.TABLES", 1)
    assert "several tables" in cli("analyze", "book.xlsx", "--no-report", status=2).err
    assert "b over a" in cli("analyze", "--from", record, "--no-report", "--out", "again").out
    assert Path("again/spots.csv").read_text() == Path("old/spots.csv").read_text()
    anew = "--from", record, "--samples", "simulate/samples.csv", "--no-report", "--out", "other"
    assert "treated over control" in cli("analyze", *anew).out
