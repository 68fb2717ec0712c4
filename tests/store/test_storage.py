"""What is saved or pickled comes back whole, and a stored file cannot run code."""

import io
import json
import pickle
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.common.errors import notice
from dige_compare.store import archive
from tests.store.support import assert_same, contents, shown_in_a_notebook, without_reports
from tests.support import ROOT, codes, refused, save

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
    "contrast": example("factors", contrast="high - control"),
    "repeated": example("course", formula="~ group * time", correlation="ar1"),
}


# Renaming or dropping one of these needs a migration, and adding one needs a default that gives
# what was done without it.
STORED_NAMES = {
    "result": "spots contrasts on_off normalized pipeline null fitted warnings experiment seed "
    "prepared matching weights comparison hidden corrected checks allowances",
    "pipeline": "normalize reference_spots transform replicates min_observed min_gels select "
    "impute gaps neighbours test prior weights hidden specks curve min_fold df null adjust "
    "comparisons alpha preset draws",
    "null": "kind scale pi0",
    "experiment": "warnings design scale volumes doubts ratios samples control treatment "
    "annotations left_out source options sheet",
    "design": "sheet group levels images standards level sample blockings shared_gel formula time "
    "visits correlation subject nested contrasts standard_sets widened",
    "blockings": "name codes soft",
    "formula": "text terms levels",
    "contrasts": "name means",
    "source": "name format files simulated normalized remarks excluded by_image scan",
    "scan": "name pixels size dpi adjusted spots remarks of",
    "options": "group control treatment reference_level subject standard formula time correlation "
    "contrast nested gel_effect guess keep",
    "prepared": "values measured selected tested fallback",
    "matching": "support shifts imbalance",
    "comparison": "grid pipelines recommended verdict calls consensus calibration roc relabellings "
    "warnings experiment seed result options scenarios error_rate fragile headline risk safest",
    "error_rate": "estimate low high",
    "checks": "noise findings patterns",
    "findings": "kind images problem evidence remedy actions supersedes",
    "actions": "label options outcome subjects",
}


@pytest.fixture(scope="module")
def result():
    """One of its images is noisy."""
    gels = dc.simulate(spots=60, fold_change=4)
    volumes = gels.volumes.copy()
    volumes["control_2"] *= 2 ** np.random.default_rng(0).normal(0, 2, 60)
    return dc.analyze(volumes, gels.samples)


def reread(value, folder):
    (folder / "value.npz").write_bytes(archive.to_bytes(value))
    return archive.from_file(folder / "value.npz", type(value))


def pixels(figure):
    buffer = io.BytesIO()
    figure.savefig(buffer, format="raw", dpi=40)
    return buffer.getvalue()


def test_the_stored_names_stay(result):
    kinds = {name: kind for parts in archive.PARTS.values() for name, kind in parts.items()}
    assert {kinds[name] for name in STORED_NAMES} == set(kinds.values())
    for name, expected in STORED_NAMES.items():
        stored = archive.field_names(kinds[name], vars(result.experiment))
        assert sorted(stored) == sorted(expected.split()), name


def test_numpy_and_json_alone_make_sense_of_an_archive(result):
    entries = np.load(io.BytesIO(archive.to_bytes(result)))
    text = entries["contents"].tobytes().decode()
    root = json.loads(text)["root"]
    np.testing.assert_array_equal(entries["spots/p_value"], result.spots["p_value"])
    np.testing.assert_array_equal(entries["experiment/volumes"], result.experiment.volumes)
    volumes = root["experiment"]["volumes"]["$table"]
    assert volumes["values"] == {"$array": "experiment/volumes"}
    assert volumes["index"]["$index"]["values"] == [f"s{n}" for n in range(1, 61)]
    assert root["pipeline"]["test"] == "auto"
    assert not [x for x in ("dige_compare", "Result", "Pipeline", "Design", "pandas") if x in text]


def test_findings_and_warnings_keep_their_codes_and_fixes(result, tmp_path):
    advice = notice("Use `--scale log2`.", code="scale", fix={"scale": "log2"}, supersedes=["x"])
    result = replace(result, warnings=(*result.warnings, advice))
    again = reread(result, tmp_path)
    assert_same(result, again)
    assert "noisy" in codes(again.warnings) and again.checks.findings[0].actions
    assert again.warnings[-1].fixes == ({"scale": "log2"},)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_stored_or_pickled_result_is_the_same_in_every_field(tmp_path, design):
    result = dc.analyze(DESIGNS[design]())
    drawn = pixels(result.plot("ratio-intensity"))
    for again in reread(result, tmp_path), pickle.loads(pickle.dumps(result)):
        assert_same(result, again)
        assert pixels(again.plot("ratio-intensity")) == drawn


@pytest.mark.parametrize("command", ["analyze", "compare"])
@pytest.mark.usefixtures("few_scenarios")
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
    with refused("file-in-the-way") as caught:
        outcome.save("library")
    caught.match(r"report\.html.*another folder, or use overwrite=True")
    (archive,) = (tmp_path / "library").glob("*.npz")
    archive.write_bytes(archive.read_bytes()[:-9])
    with refused("damaged-archive"):
        dc.load("library")
    archive.unlink()
    with pytest.warns(dc.AnalysisWarning) as warned:
        assert repr(dc.load("library")) == repr(outcome)
    assert warned[0].message.args[0].code == "only-tables"


def test_any_table_that_a_user_attaches_comes_back(result, tmp_path):
    table = pd.DataFrame(
        {
            "text": ["007", None, "é\udc80"],
            "mixed": [1, "a", np.nan],
            "whole": pd.array([1, None, 3], dtype="Int64"),
            "flag": pd.array([True, None, False]),
            "string": pd.array(["a", None, "c"], dtype="string"),
            "kind": pd.Categorical(["b", None, "a"], ["b", "a"], ordered=True),
            "day": pd.to_datetime(["2020-01-01", None, "2020-01-03"]),
            "../up": [1, 2, 3],
            "./up": [4, 5, 6],
            "index": [7, 8, 9],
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
        table[["index"]].set_axis([5, 3, 1]),
        {(1, 2): ()},
        {"$array": "spots/p_value"},
    ]
    holder = replace(result, fitted={"tables": values})
    assert_same(values, reread(holder, tmp_path).fitted["tables"])
    assert not [name for name in np.load(tmp_path / "value.npz") if "." in name]


def edited(result, tmp_path, edit, **arrays):
    """Read the result back after an edit of its description."""
    entries = dict(np.load(io.BytesIO(archive.to_bytes(result))))
    description = json.loads(entries["contents"].tobytes())
    edit(description)
    entries["contents"] = np.frombuffer(json.dumps(description).encode(), np.uint8)
    np.savez(tmp_path / "x.npz", **entries | arrays)
    return archive.from_file(tmp_path / "x.npz", dc.Result)


def test_a_field_added_since_gets_its_default_and_one_dropped_is_left_out(result, tmp_path):
    stored = {"test": "sam", "gone": 1}
    again = edited(result, tmp_path, lambda x: x["root"].update(pipeline=stored))
    assert vars(again.pipeline) == vars(dc.Pipeline(test="sam"))


def test_an_archive_that_is_newer_incomplete_or_holds_a_pickle_is_refused(result, tmp_path):
    with refused("newer-format"):
        edited(result, tmp_path, lambda x: x.update(version=archive.VERSION + 1))
    with refused("damaged-archive"):
        edited(result, tmp_path, lambda x: x["root"].pop("spots"))
    with refused("damaged-archive") as caught:
        edited(result, tmp_path, lambda x: None, normalized=np.array([{}], dtype=object))
    caught.match("allow_pickle")


@pytest.mark.parametrize("edit", [{"min_gels": "3"}, {"scheduler": "anywhere"}, {"tset": "sam"}])
def test_a_run_json_with_a_wrong_setting_is_refused(cli, tmp_path, edit):
    shutil.copytree(ROOT / "tests/cli/format-1", tmp_path, dirs_exist_ok=True)
    record = json.loads(Path("run.json").read_text())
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
