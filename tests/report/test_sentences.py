"""Sentences of the page below its first screen, against what was done."""

import html
import io
import re
from contextlib import nullcontext

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.analysis.checks.findings import check, findings
from dige_compare.common import display
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.pages.analysis import analysis_report
from dige_compare.report.pages.comparison import comparison_report
from dige_compare.report.pages.explorer import rounded
from dige_compare.report.prose import kind_of_gaps, methods_paragraph
from dige_compare.report.scene import Scene
from dige_compare.report.style import group_style
from tests.support import codes, from_logs, noise

pytestmark = pytest.mark.filterwarnings("ignore::dige_compare.AnalysisWarning")


def test_replicated_pairs_are_spoken_of_as_they_were_tested():
    pig, group = np.repeat(np.arange(8), 4), np.tile(["a", "a", "b", "b"], 8)
    logs = noise(300, 32)
    logs[:, (pig < 3) & (group == "b")] += np.random.default_rng(1).normal(0, 2, (300, 1))
    logs[0, (pig < 4) == (group == "a")] = np.nan  # four samples a group, and no pair
    logs[1:41, 0] = np.nan  # its replicate fills these
    images = [f"image {number}" for number in range(32)]
    sheet = pd.DataFrame({"sample": images, "group": group, "pig": pig})
    volumes = pd.DataFrame(2**logs, columns=images)
    result = dc.Pipeline(test="moderated").run(
        dc.Experiment(volumes, sheet, subject="pig", scale="linear")
    )
    assert "separates 'pig 0', 'pig 1', 'pig 2' from" in check(result).patterns[0]
    assert np.isnan(result.spots["p_value"][0])
    assert "2 measured values in each group, from the same pairs" in methods_paragraph(result)[0]
    assert re.match("With replicates averaged, .* 8 of their 4,800", kind_of_gaps(Scene(result)))


def test_the_methods_name_the_contrasts_their_intervals_and_a_cautious_prior():
    many = dc.Pipeline().run(from_logs(noise(200, 12), list("aaaabbbbcccc")))
    text = methods_paragraph(many)[0]
    assert "Pairs of levels were also" in text and "intervals for fold changes were adj" in text
    assert "likelihood" not in text
    assert many.experiment.describe()[-1].endswith("unless a comparison names other levels.")
    few = dc.Pipeline(test="moderated").run(from_logs(noise(200, 4), list("aabb")))
    assert "fitted by likelihood" in methods_paragraph(few)[0]


def test_an_image_with_many_gaps_is_set_against_its_own_group():
    logs = noise(500, 15)
    for image in range(10, 15):
        logs[20 * image : 20 * image + 20, image] = np.nan
    logs[:130, 14] = np.nan
    (found,) = findings(dc.Pipeline().run(from_logs(logs, np.repeat(list("abc"), 5).tolist())))
    assert found.evidence == "It lacks 30% of the spots, and a typical image of its group about 4%."


def test_groups_can_be_told_apart_in_a_stripe_and_as_points():
    assert len({group_style(code)[0] for code in range(12)}) == 12
    assert len({group_style(code) for code in range(84)}) == 84


def test_a_finding_is_shown_once_on_each_page_and_in_the_workbook(undrawn):
    logs = noise(200, 10)
    logs[:, 0] += np.random.default_rng(1).normal(0, 2, 200)
    experiment = from_logs(logs, "aaaaabbbbb")
    result = dc.analyze(experiment)
    (finding,) = findings(result)
    assert finding.kind in codes(result.warnings)
    files = analysis_report(result, Canvas())
    comparison = dc.compare(experiment, test="moderated", normalize="stable", shuffles=0)
    for page in files, comparison_report(comparison, "", Canvas()):
        assert html.unescape(page["report.html"]).count(finding.problem) == 1
    lines = openpyxl.load_workbook(io.BytesIO(files["results.xlsx"]))["Methods"].values
    assert sum(finding.problem in text for _, text in lines) == 1


def test_a_shift_in_loading_is_named_after_the_levels_that_it_lies_between():
    age = np.array([-1.1, 0.3, 0.8, -0.4, 0.9, -0.5])
    sheet = {
        "group": np.repeat(list("abc"), 6),
        "diet": ["fat", "lean"] * 9,
        "age": np.tile(age, 3),
    }
    for formula, in_c, name in (
        ("~ group * diet", [0, 1] * 3, "interaction of group c over a with diet lean over fat"),
        ("~ group + group:age", age, "age within group c"),
    ):
        logs = noise(200, 18)
        logs[:, 12:] += in_c
        shifts = dc.Pipeline().run(from_logs(logs, sheet, formula=formula)).matching.shifts
        assert shifts == pytest.approx(dict.fromkeys(shifts, 0) | {name: 1}, abs=0.15)


def test_the_explorer_gets_six_digits_of_numbers_of_every_size():
    numbers = np.random.default_rng(0).normal(size=600) * 10.0 ** np.arange(-310, 290)
    expected = [float(f"{x:.6g}") for x in numbers]
    assert rounded([*numbers, 0, np.nan, np.inf]) == [*expected, 0, None, 1e300]


def test_a_terminal_is_shown_each_slow_step_of_a_report(tmp_path, monkeypatch, undrawn):
    steps = {}

    def bar(what):
        return nullcontext(lambda done, total: steps.update({what: done / total}))

    monkeypatch.setattr(display, "_in_a_terminal", bar)
    monkeypatch.setattr(display, "_PATIENCE", -1)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    dc.Pipeline().run(from_logs(noise(40, 6), "aaabbb")).save(tmp_path)
    assert steps == {"Writing a table": 1, "Drawing the figures": 1, "Writing the workbook": 1}
