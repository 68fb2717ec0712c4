"""What the page says of where a pipeline fails."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.report.figures import plots
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.comparison import FIGURES, Change
from dige_compare.report.pages.comparison import (
    clearest_failure,
    comparison_report,
    scenario_matrix,
)
from tests.support import ROOT

NAMES = ["no change", "few, both ways", "many, up", "as in your data"]


def failing_in(*names):
    table = pd.DataFrame({"pipeline": "p", "scenario": NAMES, "ruled_out": False, "trials": 3})
    table = table.assign(fdr=0.09, fdr_low=0.0, verdict="not shown")
    failed = table["scenario"].isin(names)
    table.loc[failed, ["trials", "fdr", "fdr_low", "verdict"]] = 10, 0.2, 0.1, "unreliable"
    return table


@pytest.mark.parametrize(
    ("name", "quoted", "reading"),
    [
        ("no change", "a call in 20% of 10 trials", "when nothing changed"),
        ("many, up", '10 trials of the scenario "many, up", 20%', "many, or go one way"),
        ("as in your data", '"as in your data", 20%', "like those in your data"),
    ],
)
def test_the_scenario_that_failed_is_the_one_named(name, quoted, reading):
    table = failing_in(name)
    assert quoted in clearest_failure(table, "p")
    assert reading in scenario_matrix(table, {"p": "test: x"}, "p", 0.05)[0].reading


def test_a_scenario_that_is_ruled_out_is_not_quoted():
    assert not clearest_failure(failing_in("many, up").assign(ruled_out=True), "p")


@pytest.fixture(scope="module")
def compared():
    return dc.compare(dc.simulate(spots=150, fold_change=3).experiment, shuffles=20)


def test_the_page_agrees_with_the_tables_and_shows_only_what_the_trials_support(compared, undrawn):
    page = comparison_report(compared, "", Canvas())["report.html"]
    table = compared.scenarios.query("not ruled_out")
    marks = {"holds": "✓", "doubtful": "?", "unreliable": "✗", "not shown": ""}
    rows = re.findall(r'<th scope="row" title="(.*?)">(.*?)</tr>', page, re.DOTALL)
    assert len(rows) > 1
    for name, cells in rows:
        texts = re.findall(r'<td class="look-.*?>(.*?)<', cells)
        for text, row in zip(texts, table[table["pipeline"] == name].itertuples(), strict=True):
            assert text.strip("0123456789.%\u00a0") == marks[row.verdict]
            assert "%" not in text or (row.trials >= 10 and text.endswith(f"{row.fdr:.1%}"))
    chosen = compared.grid.query("recommended").iloc[0]
    assert (chosen["lacking"], chosen["verdict"]) == ("", "holds")
    assert f"<h1>{compared.headline}</h1>" in page
    assert compared.risk in table.query("fresh")["risk"].tolist()


@pytest.mark.parametrize(("adjust", "rows"), [("bh", False), ("bh,none,holm", True)])
def test_rows_that_change_one_step_are_explained_only_if_there_are_any(adjust, rows, undrawn):
    steps = {"normalize": "stable,total,median", "test": "moderated", "null": "theoretical"}
    experiment = dc.simulate(spots=150, fold_change=3).experiment
    found = dc.compare(experiment, adjust=adjust, hidden="none", **steps)
    page = comparison_report(found, "", Canvas())["report.html"]
    assert "A percentage is shown only" in page
    named = re.search('<th scope="row" title="[^"]*">[a-z]+: ', page) is not None
    assert (named, "A row named like" in page) == (rows, rows)


def test_every_figure_has_a_place_on_its_page():
    for name, gallery in ("comparison", FIGURES), ("analysis", plots.FIGURES):
        folder = ROOT / "dige_compare/report/pages/templates"
        pages = [name, "matching"] if name == "analysis" else [name]
        text = "".join((folder / f"{page}.html").read_text(encoding="utf-8") for page in pages)
        placed = re.findall('"(.*?)"', "".join(re.findall(r"figures\(plots, (.*?)\)", text)))
        assert sorted(placed) == sorted(gallery)


def test_a_comparison_by_shuffled_labels_says_so_and_nothing_of_scenarios(compared):
    """Earlier versions stored such comparisons, which have curves but no scenarios."""
    stored = replace(compared, scenarios=None, headline="", verdict="Use it.")
    files = comparison_report(stored, "", Canvas())
    words = re.sub("<script>.*</script>", "", files["report.html"], flags=re.DOTALL)
    assert f"on {stored.relabellings} relabellings" in words and "scenario" not in words
    assert "figures/error-and-power.svg" in files


def test_only_a_change_of_normalization_is_blamed_on_it():
    table = pd.concat([failing_in("many, up"), failing_in().assign(pipeline="base")])
    for step in "normalize", "test":
        (row,) = scenario_matrix(table, {"p": Change(step, "x"), "base": "base"}, "base", 0.05)
        assert ("its normalization" in row.reading) == (step == "normalize")


def test_a_figure_of_the_trials_is_left_out_if_it_would_be_empty():
    comparison = dc.compare(dc.simulate(spots=200, changed=0).experiment, adjust="bh", shuffles=20)
    for name, column in ("shuffles", "shuffled_mean"), ("error-and-power", "spiked_fdr"):
        assert FIGURES[name](comparison) is not None
        without = replace(comparison, grid=comparison.grid.assign(**{column: float("nan")}))
        assert FIGURES[name](without) is None
