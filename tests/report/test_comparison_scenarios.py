"""What the page says of where a pipeline fails."""

import re
from dataclasses import replace

import pytest

import dige_compare as dc
from dige_compare.report.figures import plots
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.comparison import FIGURES
from dige_compare.report.pages.comparison import comparison_report
from tests.support import ROOT


@pytest.fixture(scope="module")
def compared():
    return dc.compare(dc.simulate(spots=150, fold_change=3).experiment, shuffles=10)


def test_the_usual_grid_varies_the_default_and_gives_all_the_same_trials(compared):
    first = compared.scenarios.query("not fresh and not ruled_out")
    assert set(first["trials"]) == {10}
    assert compared.grid[["spiked_fdr", "spiked_fdr_se", "shuffled_any"]].notna().all(axis=None)
    assert compared.pipelines[0] == compared.recommended == dc.Pipeline(normalize="stable")
    assert "quantile / moderated-huber / empirical / bh" in compared.calls


def test_the_page_agrees_with_the_tables(compared, undrawn):
    page = comparison_report(compared, "", Canvas())["report.html"]
    table = compared.scenarios.query("not ruled_out")
    marks = {"holds": "✓", "doubtful": "?", "unreliable": "✗", "not shown": ""}
    rows = dict(re.findall(r'<th scope="row" title="(.*?)">(.*?)</tr>', page, re.DOTALL))
    assert len(rows) == len(compared.grid)
    for name, verdict in zip(compared.grid["pipeline"], compared.grid["verdict"], strict=True):
        own = table[table["pipeline"] == name].itertuples()
        texts = [x.strip() for x in re.findall(r'<td class="look-.*?>(.*?)<', rows[name])]
        assert texts == [verdict, *(f"{marks[x.verdict]}&nbsp;{x.fdr:.1%}" for x in own)]
    assert f"<h1>{compared.headline}</h1>" in page
    assert compared.risk in table["risk"].tolist()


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


def test_a_figure_of_the_trials_is_left_out_if_it_would_be_empty(compared):
    few = replace(compared, scenarios=compared.scenarios.assign(trials=2))
    for name in "shuffles", "error-and-power", "actual-fdr", "power":
        assert FIGURES[name](compared) is not None
        assert FIGURES[name](few) is None
