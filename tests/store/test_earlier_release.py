"""Folders that earlier releases wrote are loaded, repeated and written into. README.md lists them."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import dige_compare as dc
from dige_compare.common.errors import collect_warnings
from dige_compare.io.write import to_csv
from dige_compare.store.contents import tables
from dige_compare.store.folder import LEDGER, Destination
from dige_compare.store.migration import code_of
from dige_compare.store.privacy import shareable
from dige_compare.store.request import Request
from tests.store.support import assert_same, contents, shown_in_a_notebook, unpack, without_reports
from tests.support import codes, refused

ARCHIVED = [
    *("0.2/analyze", "0.2/compare", "0.3/model", "0.3/hidden", "0.3/choose"),
    *("0.3/choose/comparison", "0.3/compare", "0.3/shuffles", "0.3/library"),
]


@pytest.fixture(autouse=True)
def unpacked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for version in "0.1", "0.2", "0.3":
        unpack(version, tmp_path / version)


@pytest.mark.parametrize("folder", ARCHIVED)
def test_an_archive_gives_its_folders_tables_and_is_drawn_and_saved_again(tmp_path, folder):
    loaded, stored = dc.load(folder), contents(tmp_path / folder)
    written = {name: to_csv(table).encode() for name, table in tables(loaded).items()}
    expected = {name: x for name, x in stored.items() if name.endswith(".csv") and "/" not in name}
    assert expected and expected.items() <= written.items()
    assert loaded.plot("volcano").axes[0].has_data()
    if isinstance(loaded, dc.Comparison):
        assert loaded.plot("error-and-power").axes[0].has_data()
    assert set(codes(loaded.warnings)) <= {"stored", "option-gone"}
    if folder != "0.3/choose/comparison":  # which is saved with the analysis that it chose
        loaded.save("again")
        assert expected.items() <= contents(tmp_path / "again").items()
        assert_same(shareable(loaded).experiment, dc.load("again").experiment)


def test_an_archive_of_0_3_gives_the_design_the_annotations_and_the_scan():
    experiment = dc.load("0.3/model").experiment
    options = {"control": "a", "formula": "~ group + batch", "contrast": "(b + c)/2 - a"}
    assert experiment.design == dc.read("0.3/volumes.csv", "0.3/model.csv", **options).design
    assert not experiment.design.level.flags.writeable
    volumes = pd.read_csv("0.3/volumes.csv", index_col="spot")
    np.testing.assert_array_equal(experiment.volumes, volumes)
    spots = pd.read_csv("0.3/spots.csv")
    assert experiment.annotations["Gene"].tolist() == spots["Gene"].tolist()
    np.testing.assert_array_equal(experiment.source.scan.spots, spots[["x", "y"]])
    with Image.open("0.3/gel.png") as image:
        assert experiment.source.scan.pixels.shape == image.size[::-1]
    assert set(codes(experiment.source.remarks)) == {"stored"}


def test_an_archive_of_0_3_keeps_its_choice_and_the_name_of_a_users_function(tmp_path):
    chosen = dc.load("0.3/choose")
    choice = json.loads((tmp_path / "0.3/choose/run.json").read_text())["summary"]["choice"]
    assert chosen.comparison.verdict == choice["verdict"]
    assert chosen.comparison.error_rate._asdict() == choice["error_rate"]
    assert chosen.comparison.experiment is chosen.experiment
    own = dc.load("0.3/library")
    assert str(own.pipeline).startswith("as_it_is / ")
    with pytest.raises(dc.InputError, match="Only the name of as_it_is"):
        own.pipeline.run(own.experiment)


def test_an_archive_of_0_2_has_what_0_2_did_for_the_fields_that_it_lacks():
    result = dc.load("0.2/analyze")
    assert (result.pipeline.hidden, result.pipeline.gaps) == ("none", "ignore")
    assert vars(result.experiment)["doubts"] == {}
    assert result.experiment.design.levels == ("control", "treated")
    assert codes(result.warnings) == ["stored"]
    assert len(result.pipeline.run(result.experiment).spots) == 40


def test_an_option_that_is_gone_is_named_on_loading_only_if_it_mattered():
    for folder, option in ("0.3/shuffles", "--trials shuffles"), ("0.3/dropped", "--needed-in all"):
        (message,) = (x for x in dc.load(folder).warnings if x.code == "option-gone")
        assert option in message
    comparison = dc.load("0.3/compare")
    assert "option-gone" not in codes(comparison.warnings)
    assert not {"trials", "needed_in"} & comparison.options.keys()


@pytest.mark.parametrize("folder", ["0.3/compare", "0.3/shuffles"])
def test_without_its_archive_a_comparison_has_the_same_advice(tmp_path, folder):
    whole = dc.load(folder)
    (tmp_path / folder / "comparison.npz").unlink()
    bare = dc.load(folder)
    for name in "pipelines", "recommended", "verdict", "consensus", "error_rate", "risk":
        assert getattr(bare, name) == getattr(whole, name), name


@pytest.mark.parametrize("folder", ["analyze", "course"])
def test_a_result_of_0_1_loads_with_its_tables_and_says_what_it_lacks(tmp_path, folder):
    shutil.rmtree(tmp_path / "0.1/simulate")
    result = pickle.loads(pickle.dumps(dc.load(f"0.1/{folder}")))
    assert to_csv(result.spots) == (tmp_path / "0.1" / folder / "spots.csv").read_text()
    assert result.spots["p_value"].dtype == float
    assert (result.contrasts is None) == (folder == "analyze")
    assert (result.pipeline.normalize, result.pipeline.df) == ("quantile", "asymptotic")
    assert set(codes(result.warnings)) <= {"stored"}
    assert "spots called" in shown_in_a_notebook(result)
    for use in (lambda: result.normalized, lambda: result.plot("pca"), lambda: result.save("x")):
        with pytest.raises(dc.InputError, match=r"version 0\.1.*--from"):
            use()


def test_a_comparison_of_0_1_loads_with_its_verdict_and_its_pipelines(tmp_path):
    comparison = dc.load("0.1/compare")
    assert to_csv(comparison.grid) == (tmp_path / "0.1/compare/grid.csv").read_text()
    assert [x.test for x in comparison.pipelines] == ["welch", "moderated"]
    assert comparison.verdict.startswith(f"Use {comparison.recommended}.")
    assert comparison.calls.sum().tolist() == comparison.grid["n_significant"].tolist()
    assert comparison.verdict in repr(comparison)
    assert dc.load("0.1/grid").recommended is None


@pytest.mark.parametrize("command", ["analyze", "compare", "simulate", "plan", "verify"])
def test_the_files_of_0_1_have_no_hashes_and_so_count_as_the_users(tmp_path, command):
    folder = tmp_path / "0.1" / command
    before = contents(folder)
    new = dict.fromkeys(before, b"new")
    with refused("file-in-the-way"):
        Destination(folder, command).write(new)
    assert contents(folder) == before
    Destination(folder, command, overwrite=True).write(new)
    assert contents(folder) == new


def test_the_ledger_of_0_3_holds_but_for_the_files_that_it_only_presumed_to_be_ours(tmp_path):
    Destination(tmp_path / "0.3/model", "analyze").write({"spots.csv": "new"})
    assert contents(tmp_path / "0.3/model") == {"spots.csv": b"new"}
    folder = tmp_path / "0.3/hidden"
    ledger = (folder / LEDGER).read_text()
    (folder / LEDGER).write_text(ledger.replace('"presumed": false', '"presumed": true'))
    before = contents(folder)
    with refused("file-in-the-way"):
        Destination(folder, "analyze").write({"spots.csv": "new"})
    Destination(folder, "analyze").write({"other.csv": "new"})
    assert contents(folder) == before | {"other.csv": b"new"}


def repeated(path, command="analyze"):
    """What a repeat says of itself, by code."""
    with collect_warnings() as messages:
        request = Request(command, {}, {}, 0).repeating(path / "run.json")
        run = dc.analyze if command == "analyze" else dc.compare
        request.check_repeated(run(request.experiment(), **request.arguments(), seed=request.seed))
    said = {}
    for message in messages:
        said[message.code] = f"{said.get(message.code, '')} {message}"
    return said


def without_trials(folder):
    """Trials take most of a comparison's time, and its counts need none."""
    record = json.loads((folder / "run.json").read_text())
    record["settings"]["shuffles"] = 0
    (folder / "run.json").write_text(json.dumps(record))
    return folder


@pytest.mark.parametrize("folder", ["0.1/analyze", "0.2/analyze", "0.3/model"])
def test_a_stored_run_repeats_with_its_stored_numbers(cli, tmp_path, folder):
    shown = cli("analyze", "--from", f"{folder}/run.json", "--no-report", "--out", "again")
    assert "This repeat" not in shown.err and "has changed" not in shown.err
    # Columns may have been added, and notes reworded.
    old = pd.read_csv(f"{folder}/spots.csv").drop(columns="note")
    new = pd.read_csv("again/spots.csv")[old.columns]
    pd.testing.assert_frame_equal(new, old, rtol=1e-7, atol=1e-10)


def test_a_repeat_of_hidden_patterns_keeps_the_plain_test_and_says_that_it_differs(cli):
    """Version 0.3 learnt its patterns from all spots."""
    shown = cli("analyze", "--from", "0.3/hidden/run.json", "--no-report", "--out", "again")
    assert "[repeat-differs]" in shown.err and "has changed" not in shown.err
    old, new = dc.load("0.3/hidden"), dc.load("again")
    assert new.pipeline == old.pipeline and new.pipeline.test == "moderated"
    assert new.spots["call"].tolist() == old.spots["call"].tolist()


def test_a_repeat_has_todays_defaults_and_says_which_numbers_differ(tmp_path):
    """Version 0.1 gave repeated measures their large-sample tests."""
    said = repeated(tmp_path / "0.1/course")
    assert "spots.csv has other values" in said["repeat-differs"]
    assert "p_value in" in said["repeat-differs"] and "other-version" in said


@pytest.mark.parametrize(
    ("edit", "difference"),
    [
        (lambda x: x.assign(p_value=x["p_value"] * (1 + 1e-9), note="reworded"), None),
        (lambda x: x.assign(p_value=x["p_value"].mask(x.index == 3, 0.5)), "p_value in 1 row"),
        (lambda x: x.assign(call=x["call"].replace({"up": "down", "down": "up"})), "of call in"),
        (lambda x: x[1:], "has 60 rows, and had 59"),
    ],
    ids=["rounding", "one p-value", "as many calls", "one spot fewer"],
)
def test_a_repeat_is_compared_with_the_stored_table_itself(tmp_path, edit, difference):
    path = tmp_path / "0.1/analyze/spots.csv"
    path.write_text(to_csv(edit(dc.load(path.parent).spots)))
    said = repeated(path.parent)
    assert difference in said["repeat-differs"] if difference else "repeat-differs" not in said


def test_a_repeat_says_if_there_is_nothing_to_compare_it_with(tmp_path):
    (tmp_path / "0.1/analyze/spots.csv").unlink()
    assert "not-compared" in repeated(tmp_path / "0.1/analyze")


def test_a_repeat_drops_the_options_that_are_gone_and_names_those_that_mattered(tmp_path):
    gone = repeated(tmp_path / "0.3/dropped")["option-gone"]
    assert "--needed-in all" in gone and "--table-design named" in gone
    said = repeated(without_trials(tmp_path / "0.3/shuffles"), "compare")
    assert "--trials shuffles" in said["option-gone"] and "grid.csv" in said["repeat-differs"]
    assert "option-gone" not in repeated(without_trials(tmp_path / "0.3/compare"), "compare")


def test_a_stored_comparison_of_0_2_repeats_its_grid_and_counts(cli, tmp_path, monkeypatch):
    without_trials(tmp_path / "0.2/compare")
    without_reports(monkeypatch)
    cli("compare", "--from", "0.2/compare/run.json", "--jobs", 1, "--out", "new")
    columns = ["pipeline", "n_tested", "n_significant"]
    assert to_csv(dc.load("new").grid[columns]) == to_csv(dc.load("0.2/compare").grid[columns])


def test_adding_annotations_never_replaces_results_with_other_numbers(cli, tmp_path, monkeypatch):
    without_reports(monkeypatch)
    (tmp_path / "genes.csv").write_text(
        f"spot,Gene\n{dc.load('0.3/dropped').spots['spot'][0]},ALB\n"
    )
    cli("analyze", "--from", "0.3/dropped/run.json", "--out", "run")
    sheet = tmp_path / "0.3/model.csv"
    sheet.write_text(sheet.read_text().replace(",b,", ",c,", 1))
    before = contents(tmp_path / "run")
    adding = "analyze", "--from", "run/run.json", "--annotations", "genes.csv", "--out", "run"
    assert "differs from the stored run" in cli(*adding, status=2).err
    assert contents(tmp_path / "run") == before
    assert "[repeat-differs]" in cli(*adding, "--overwrite").err


def test_a_stored_warning_that_the_methods_paragraph_needs_gets_its_code():
    stored = (
        "Many spots have so few values that … It is fitted by likelihood instead, which is safer."
    )
    assert (code_of(stored), code_of("Another warning.")) == ("prior-by-likelihood", "stored")
