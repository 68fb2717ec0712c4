"""Bounds, interactions and doses on the page, and the page on paper."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select

import dige_compare as dc
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.pages.analysis import analysis_page
from dige_compare.report.scene import Scene
from tests.report.browsing import column, on_paper, open_live, text
from tests.stats.test_gaps import faded
from tests.support import assert_close, from_logs, noise

DOSES = "5 mg", "50 mg", "10 mg"
LONG = ";".join(f"P{number:05}ups|PROTEIN_HUMAN" for number in range(9))
pytestmark = pytest.mark.filterwarnings("ignore::dige_compare.AnalysisWarning")


@pytest.fixture(scope="module")
def result():
    """Three doses by two sexes. 70 spots follow the dose, and the next five are on/off, one of them untested."""
    logs = faded(noise(220, 18))
    logs[:70] = 20 + noise(70, 18) - noise(70, 18).mean(axis=1, keepdims=True)
    logs[:70, 6:] += np.resize([3, -3], (70, 1))
    logs[70:74] = 24 + np.arange(4)[:, None] + np.linspace(0, 0.2, 18)
    logs[70:72, :6] = logs[72:74, 12:] = np.nan
    logs[74] = np.where(np.isin(range(18), [0, 1, 3, 4]), 20, np.nan)
    sheet = pd.DataFrame({"dose": np.repeat(DOSES, 6), "sex": list("fffmmm") * 3})
    sheet.index = [f"gel {number}" for number in range(18)]
    values = pd.DataFrame(logs, [LONG, *(f"s{x}" for x in range(1, 220))], sheet.index)
    experiment = dc.Experiment(values, sheet, scale="log2", formula="~ dose * sex", control="5 mg")
    return dc.Pipeline(test="moderated", gaps="model", normalize="none", min_gels=5).run(experiment)


@pytest.fixture(scope="module")
def page(browser, result, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Canvas, "plots", lambda *_: [])
        open_live(browser, analysis_page(Scene(result), Canvas()), tmp_path_factory.mktemp("page"))
    return browser


def show(page, name):
    views = Select(page.find_element(By.ID, "view"))
    next(x for x in views.options if f"{name} (" in x.text).click()


def test_bounds_stand_and_sort_with_fold_changes_and_no_on_off_spot_is_passed_over(page, result):
    show(page, "10 mg over 5 mg")
    rows = result.contrasts.query("control == '5 mg' and treatment == '10 mg'").set_index("spot")
    Select(page.find_element(By.ID, "calls")).select_by_value("called")
    page.find_element(By.XPATH, "//*[@id='spots']//th[.='Fold change']").click()
    cells = pd.Series(column(page, 3), column(page, 1))
    folds = cells.str.lstrip("≥≤").astype(float)
    assert folds.is_monotonic_increasing and (cells["s70"][0], cells["s72"][0]) == ("≥", "≤")
    assert 0.99 < folds["s70"] / rows["ci_low"]["s70"] <= 1 <= folds["s72"] / rows["ci_high"]["s72"]
    angles = "return explorer.plots[arguments[0]].figure.renderers.map((x) => x.glyph.angle?.value)"
    assert min(filter(None, page.execute_script(angles, "volcano"))) == -np.pi / 2
    assert not any(page.execute_script(angles, "ratio-intensity"))
    Select(page.find_element(By.ID, "calls")).select_by_value("onOff")
    drawn = page.execute_script(
        """const {x, y} = explorer.plots.volcano.points;
        return explorer.state.rows.filter((spot) => Number.isFinite(x[spot] + y[spot])).length"""
    )
    total, note = len(column(page, 1)), page.find_element(By.CSS_SELECTOR, "#volcano ~ .undrawn")
    assert 4 <= drawn < total and f"{total - drawn} of the {total} on/off spots" in note.text
    Select(page.find_element(By.ID, "calls")).select_by_value("all")


def test_an_interaction_has_its_own_size_and_columns_and_doses_rise(page, result):
    show(page, "dose:sex")
    sheet, values = result.experiment.design.sheet, result.normalized.iloc[:70]
    means = values.T.groupby([sheet["dose"], sheet["sex"]]).mean()
    of_sex = [means.loc[dose, "m"] - means.loc[dose, "f"] for dose in DOSES]
    largest = np.max([abs(a - b) for a, b in combinations(of_sex, 2)], axis=0)
    assert_close(
        page.execute_script("return explorer.plots.volcano.points.x.slice(0, 70)"), largest, 1e-5
    )
    assert "Largest ratio of fold changes" in text(page, "spot-head")
    assert "control" not in text(page, "spot-head")
    ticks = page.execute_script("return explorer.state.view.profile.ticks")
    assert [dose for dose, _ in ticks[::2]] == ["5 mg", "10 mg", "50 mg"]


def test_on_paper_the_chosen_comparison_leads_and_every_call_has_its_numbers(page, result):
    show(page, "10 mg over 50 mg")
    printed = on_paper(page)
    assert "Change and evidence, for 10 mg over 50 mg" in " ".join(printed.split())
    parts = re.split(r"Called spots: (.*)", printed.partition("On/off spots\n")[0])
    tables = dict(zip(parts[1::2], parts[2::2], strict=True))
    assert parts[1] == "10 mg over 50 mg"
    called = result.contrasts.query("call != 'none' and term == 'dose'")
    for (control, treatment), rows in called.groupby(["control", "treatment"]):
        table = tables[f"{treatment} over {control}"]
        for spot, call, adjusted in rows[["spot", "call", "p_adjusted"]].to_numpy():
            start = r"P00000\S*" if spot == LONG else spot
            numbers = re.search(rf"(?m)^\s*{start} +{call} +(?:[≥≤] )?\S+ +(\S+)", table)
            assert float(numbers[1]) == pytest.approx(adjusted, rel=6e-3)
        assert all("Adjusted" in x for x in table.split("\f") if re.search(" (up|down) ", x))
    assert any("\f" in table.strip() for table in tables.values())


@pytest.mark.usefixtures("few_scenarios")
def test_without_calls_the_two_powers_are_explained_and_the_advice_runs_as_typed(undrawn, cli):
    few = {"choose": True, "test": "moderated", "adjust": "bh", "shuffles": 10}
    result = dc.analyze(from_logs(noise(60, 8), "aaaabbbb"), **few)
    words = analysis_page(Scene(result), Canvas())["report.html"]
    assert "four in five" in words and "The trials change many spots at once" in words
    command = re.search("dige-compare (plan power .*) in a terminal", words)[1]
    assert "samples per group" in cli(*command.split()).out
