"""What is saved or pickled comes back whole, and a stored file cannot run code."""

import io
import json
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.store import archive
from tests.store.support import assert_same, contents, shown_in_a_notebook, without_reports
from tests.support import ROOT, save

EXAMPLES = ROOT / "docs/examples"


def simulated(**parameters):
    return lambda: dc.simulate(spots=40, fold_change=4, **parameters).experiment


def example(name, **options):
    return lambda: dc.read(EXAMPLES / f"{name}.csv", EXAMPLES / f"{name}-samples.csv", **options)


DESIGNS = {
    "independent": simulated(below_detection=0.2),
    "paired": simulated(design="paired"),
    "standard": simulated(design="dige"),
    "replicates": simulated(replicates=[2, 3]),
    "vendor": lambda: dc.read(EXAMPLES / "decyder.csv", control="healthy"),
    "groups": example("factors"),
    "crossed": example("factors", formula="~ group * batch"),
    "covariate": example("factors", formula="~ group + weight"),
    "repeated": example("course", formula="~ group * time", correlation="ar1"),
}


def reread(value, folder):
    (folder / "value.npz").write_bytes(archive.to_bytes(value))
    return archive.from_file(folder / "value.npz")


def pixels(figure):
    buffer = io.BytesIO()
    figure.savefig(buffer, format="raw", dpi=40)
    return buffer.getvalue()


@pytest.mark.parametrize("design", DESIGNS)
def test_a_stored_or_pickled_result_is_the_same_in_every_field(tmp_path, design):
    result = dc.Pipeline().run(DESIGNS[design]())
    drawn = pixels(result.plot("ratio-intensity"))
    for again in reread(result, tmp_path), pickle.loads(pickle.dumps(result)):
        assert_same(result, again)
        assert pixels(again.plot("ratio-intensity")) == drawn


@pytest.mark.parametrize("command", ["analyze", "compare"])
def test_the_command_the_library_and_a_loaded_copy_write_the_same(
    cli, tmp_path, monkeypatch, command
):
    Path("in").mkdir()
    simulation = dc.simulate(spots=60, fold_change=4, below_detection=0.2)
    table, _, sheet = save(simulation, tmp_path / "in")
    experiment = dc.read(table, sheet)
    if command == "analyze":
        options, repeating = ["--impute", "gel-minima", "--draws", 3], ["--no-report"]
        outcome = dc.Pipeline(impute="gel-minima", draws=3).run(experiment, seed=5)
    else:
        simulation.truth.to_csv("in/truth.csv")
        repeating = ["--jobs", 1]
        options = ["--test", "student", "--shuffles", 12, "--truth", "in/truth.csv", *repeating]
        outcome = dc.compare(
            experiment, test=["student"], shuffles=12, truth=simulation.truth, seed=5
        )
    cli(command, table, "--samples", sheet, *options, "--seed", 5, "--out", "command")
    shutil.rmtree("in")
    assert_same(outcome, reread(outcome, tmp_path))
    outcome.save("library")
    dc.load("library").save("loaded")
    without_reports(monkeypatch)
    cli(command, "--from", "loaded/run.json", *repeating, "--out", "repeated")

    def written(folder, endings):
        return {k: v for k, v in contents(tmp_path / folder).items() if k.endswith(endings)}

    assert set(written("command", "")) == set(written("library", ""))
    assert written("command", (".csv", ".svg")) == written("library", (".csv", ".svg"))
    assert written("loaded", (".csv", ".svg", ".html")) == written(
        "library", (".csv", ".svg", ".html")
    )
    assert {} != written("repeated", ".csv").items() <= written("library", ".csv").items()

    (tmp_path / "library/report.html").write_text("mine")
    with pytest.raises(dc.InputError, match=r"report\.html.*overwrite=True"):
        outcome.save("library")
    (archive,) = (tmp_path / "library").glob("*.npz")
    archive.write_bytes(archive.read_bytes()[:-9])
    with pytest.raises(dc.InputError, match="is damaged"):
        dc.load("library")
    archive.unlink()
    with pytest.warns(dc.AnalysisWarning, match="only the tables"):
        assert repr(dc.load("library")) == repr(outcome)


def test_any_table_that_a_user_attaches_comes_back(tmp_path):
    table = pd.DataFrame(
        {
            "text": ["007", None, "é\udc80"],
            "mixed": [1, "a", np.nan],
            "whole": pd.array([1, None, 3], dtype="Int64"),
            "flag": pd.array([True, None, False]),
            "string": pd.array(["a", None, "c"], dtype="string"),
            "kind": pd.Categorical(["b", None, "a"], ["b", "a"], ordered=True),
            "day": pd.to_datetime(["2020-01-01", None, "2020-01-03"]),
            7: np.float32([1, np.inf, np.nan]),
        },
        index=pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 1, 2]], names=["x", None]),
    )
    values = [
        table,
        table.droplevel(0).iloc[:0],
        table[[]],
        table[["text", "text"]],
        table["kind"],
        {(1, 2): ()},
    ]
    assert_same(values, reread(values, tmp_path))


def stored_with(tmp_path, objects, version=archive.VERSION, **arrays):
    text = json.dumps({"version": version, "root": {"object": 0}, "objects": objects})
    np.savez(tmp_path / "x.npz", contents=np.frombuffer(text.encode(), np.uint8), **arrays)
    return archive.from_file(tmp_path / "x.npz")


def test_a_field_added_since_gets_its_default_and_one_dropped_is_left_out(tmp_path):
    pipeline = {"class": "analysis.pipeline.Pipeline", "fields": {"test": "sam", "gone": 1}}
    assert vars(stored_with(tmp_path, [pipeline])) == vars(dc.Pipeline(test="sam"))
    with pytest.raises(dc.InputError, match="newer"):
        stored_with(tmp_path, [pipeline], archive.VERSION + 1)


@pytest.mark.parametrize(
    "name", ["os.system", "__main__.main", "cli.main.main", "io.parsing.Path", "io.reader.read"]
)
def test_only_our_data_classes_are_built(tmp_path, name):
    with pytest.raises(dc.InputError, match="not one of our classes"):
        stored_with(tmp_path, [{"class": name, "fields": {}}])


def test_a_pickle_in_the_archive_is_refused(tmp_path):
    pipeline = {"class": "analysis.pipeline.Pipeline", "fields": {"test": {"array": "a"}}}
    with pytest.raises(dc.InputError, match="allow_pickle"):
        stored_with(tmp_path, [pipeline], a=np.array([{}], dtype=object))


@pytest.mark.parametrize("edit", [{"min_gels": "3"}, {"scheduler": "anywhere"}, {"tset": "sam"}])
def test_a_run_json_with_a_wrong_setting_is_refused(cli, tmp_path, edit):
    record = json.loads((ROOT / "tests/cli/format-1/run.json").read_text())
    Path("run.json").write_text(json.dumps(record | {"command": "compare", "settings": edit}))
    assert "was edited" in cli("compare", "--from", "run.json", status=2).err


def test_a_notebook_shows_the_main_table_with_users_text_as_text():
    simulation = dc.simulate(spots=30)
    volumes = simulation.volumes.rename(index="<b>{}".format)
    experiment = dc.Experiment(volumes, simulation.samples.replace("treated", "<i>"))
    with warnings.catch_warnings(action="ignore"):
        result = dc.Pipeline().run(experiment)
        comparison = dc.compare(experiment, test="welch", shuffles=0)
    best = result.spots["spot"][result.spots["p_value"].idxmin()].removeprefix("<b>")
    for value, cell in (experiment, "&lt;b&gt;s1<"), (result, f"{best}<"), (comparison, "welch"):
        html = shown_in_a_notebook(value)
        assert cell in html.partition("<table")[2]
        assert "<b>" not in html and "<i>" not in html
