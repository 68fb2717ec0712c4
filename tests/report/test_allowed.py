"""What a run says that it allowed for, and what no analysis can mend."""

import html
import io
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import openpyxl
import pytest

import dige_compare as dc
from dige_compare.analysis.surviving import SURVIVES
from dige_compare.analysis.views import Views
from dige_compare.report import headline
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.pages.analysis import analysis_report
from dige_compare.report.prose import methods_paragraph
from tests.support import codes, from_logs

GROUPS = ["control"] * 6 + ["treated"] * 6


def gels(sd=0.3, images=12):
    rng = np.random.default_rng(0)
    return rng.normal(20, 2, (600, 1)) + sd * rng.normal(size=(600, images))


def drawn(*shape):
    return np.random.default_rng(1).normal(size=shape)


def faint(logs):
    return np.where(logs + 0.3 * drawn(*logs.shape) < 18, np.nan, logs)


CASES = {
    "allowed-patterns": (
        gels() + drawn(600, 1) * np.isin(range(12), [0, 3, 6, 9]),
        "'image 1', 'image 4', 'image 7', 'image 10' from",
    ),
    "allowed-group-noise": (gels(np.repeat([0.2, 0.4], 6)), "'treated' scatters 2."),
    "allowed-specks": (gels() + 3 * (drawn(600, 12) > 2), "value(s)"),
    "allowed-gaps": (faint(gels()), "missing value"),
    "allowed-trend": (
        np.sort(gels(0), axis=0) + np.linspace(0.6, 0.2, 600)[:, None] * drawn(600, 12),
        "the faintest spots scatter",
    ),
}


@pytest.mark.parametrize("code", CASES)
def test_each_trouble_gets_a_line_whose_fix_overrules_it(code):
    logs, words = CASES[code]
    experiment = from_logs(logs, GROUPS)
    (line,) = (x for x in dc.Pipeline().run(experiment).allowances if x.code == code)
    assert words in line
    assert code not in codes(dc.Pipeline(**line.fixes[0]).run(experiment).allowances)


def test_sound_gels_and_a_named_test_get_no_line():
    assert dc.Pipeline().run(from_logs(gels(), GROUPS)).allowances == ()
    troubled = from_logs(CASES["allowed-patterns"][0], GROUPS)
    assert dc.Pipeline(test="moderated").run(troubled).allowances == ()


def test_what_cannot_be_allowed_for_is_said():
    nested = from_logs(gels(), {"group": GROUPS, "tank": np.repeat(list("pqrstu"), 2)})
    assert "patterns-not-allowed-for" in codes(dc.Pipeline().run(nested).allowances)
    ratios = from_logs(faint(gels()) - gels(0), GROUPS, ratios=True)
    assert "gaps-not-allowed-for" in codes(dc.Pipeline().run(ratios).allowances)
    assert codes(dc.Pipeline(null="empirical").run(ratios).allowances) == ["plain-test"]


def test_the_lines_are_wherever_a_result_is_shown(undrawn, cli, tmp_path):
    experiment = from_logs(faint(gels()[:200]), {"group": GROUPS, "batch": list("xy" * 6)})
    result = dc.analyze(experiment)
    assert {"allowed-batch", "allowed-gaps"} <= set(codes(result.allowances))
    files = analysis_report(result, Canvas())
    cells = dict(
        map(reversed, openpyxl.load_workbook(io.BytesIO(files["results.xlsx"]))["Methods"].values)
    )
    for shown in (
        repr(result),
        headline.in_the_terminal(result),
        html.unescape(files["report.html"]),
        cells,
    ):
        assert all(line in shown for line in result.allowances)
    assert 'gaps="ignore"' in repr(result)
    assert "also held batch" in methods_paragraph(result)[0]
    experiment.volumes.to_csv("v.csv")
    experiment.samples.to_csv("s.csv")
    cli("analyze", "v.csv", "--samples", "s.csv", "--no-report", "--out", "a")
    record = json.loads((tmp_path / "a/run.json").read_text())["summary"]["allowances"]
    assert [x["code"] for x in record] == codes(result.allowances)
    assert [x.fixes for x in dc.load("a").allowances] == [x.fixes for x in result.allowances]


def test_a_dye_that_is_the_group_comes_first_and_no_verdict_holds_beside_it():
    result = dc.Pipeline().run(
        from_logs(gels(), {"group": GROUPS, "dye": np.repeat(["Cy3", "Cy5"], 6)})
    )
    trials = SimpleNamespace(headline="It holds", verdict="It holds.", recommended=result.pipeline)
    said = headline.in_the_terminal(replace(result, comparison=trials))
    assert said.startswith("Caution: A batch or dye coincides") and "holds" not in said


def test_without_a_majority_only_the_calls_of_every_normalization_are_marked():
    logs = gels(0.2)
    logs[:285, 6:] += 1  # either half could be the unchanged one
    logs[:10, 6:] += 2
    logs[-10:, 6:] -= 2
    result = dc.Pipeline().run(from_logs(logs, GROUPS))
    marked = result.spots["note"].str.contains(SURVIVES)
    assert marked[:10].all() and marked[-10:].all() and marked[10:-10].mean() < 0.01
    assert result.pick_list["note"].str.contains(SURVIVES).sum() == marked.sum()
    assert f", {marked.sum()} survive any" in headline.first_of_all(Views(result))[0]
