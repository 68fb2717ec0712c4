"""analyze --choose, and adding to a finished run."""

import json
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from tests.support import made_up_scan, refused, save

FEW = ("--test", "moderated,welch", "--shuffles", 20, "--jobs", 1)
pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture(scope="module")
def gels():
    return dc.simulate(spots=150, seed=1)


def test_one_command_compares_and_runs_and_a_repeat_adds_without_comparing(
    cli, gels, tmp_path, monkeypatch
):
    out, inputs = tmp_path / "results", save(gels, tmp_path)
    printed = cli("analyze", *inputs, "--choose", *FEW, "--out", out).out
    result, comparison = dc.load(out), dc.load(out / "comparison")
    assert len(comparison.pipelines) == 2
    assert str(result.pipeline) == str(comparison.recommended or comparison.result.pipeline)
    assert result.comparison.verdict == comparison.verdict
    first = comparison.verdict.splitlines()[0].removeprefix("Use")
    assert first in printed
    assert 'href="comparison/report.html"' in (out / "report.html").read_text("utf-8")
    assert 'href="../report.html"' in (out / "comparison/report.html").read_text("utf-8")
    grid, spots = (out / "comparison/grid.csv").read_bytes(), pd.read_csv(out / "spots.csv")

    about = pd.DataFrame(made_up_scan(tmp_path / "gel.tif", 150), gels.volumes.index, ["x", "y"])
    about.assign(protein="Actin").to_csv(tmp_path / "ids.csv")
    monkeypatch.setattr(import_module("dige_compare.studies.analyze"), "compare", None)
    added = "--annotations", "ids.csv", "--gel-image", "gel.tif"
    assert (
        first in cli("analyze", "--from", out / "run.json", *added, "--out", out, "--jobs", 1).out
    )
    record = json.loads((out / "run.json").read_text())
    assert record["summary"]["choice"]["verdict"] == comparison.verdict
    assert {"annotations", "gel_image"} <= record["inputs"].keys()
    assert (out / "comparison/grid.csv").read_bytes() == grid
    pd.testing.assert_frame_equal(pd.read_csv(out / "spots.csv")[spots.columns], spots)
    assert set(pd.read_csv(out / "pick-list.csv")["protein"]) == {"Actin"}
    assert np.array_equal(dc.load(out).experiment.source.scan.spots, about[["x", "y"]])

    (gels.volumes * np.linspace(1, 2, 150)[:, None]).to_csv(inputs[0])
    done = cli("analyze", "--from", out / "run.json", "--no-report", "--out", "changed")
    assert "chosen for other data" in done.err and first not in done.out
    assert "protein" in pd.read_csv(tmp_path / "changed/spots.csv")


def test_the_library_chooses_as_compare_does(gels):
    options = {"test": ["moderated", "welch"], "shuffles": 10, "seed": 3}
    result = dc.analyze(gels.volumes, gels.samples, choose=True, **options)
    comparison = dc.compare(gels.experiment, **options)
    assert result.comparison.verdict == comparison.verdict
    pd.testing.assert_frame_equal(result.spots, comparison.result.spots)
    for options in {"adjust": "by"}, {"pipelines": [{"adjust": "by"}]}:
        assert (
            dc.analyze(gels.experiment, choose=True, shuffles=0, **options).pipeline.test == "auto"
        )
    assert dc.analyze(gels.experiment, adjust="by").pipeline.adjust == "by"
    with refused("unknown-name") as caught:
        dc.analyze(gels.volumes, gels.samples, contrl="control")
    assert "Did you mean 'control'" in str(caught.value)


def test_without_trials_the_default_runs_and_is_not_said_to_hold(cli):
    printed = cli("analyze", "--example", "--choose", *FEW[:2], "--shuffles", 0, "--no-report").out
    assert "No pipeline was judged" in printed and "not shown to hold" in printed
    assert "--choose" in cli("analyze", "--example", "--shuffles", 5, status=2).err
