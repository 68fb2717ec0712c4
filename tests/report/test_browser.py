"""The reports in a real browser."""

import pytest
from selenium.webdriver.common.by import By

import dige_compare as dc
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.pages.analysis import analysis_report
from dige_compare.report.pages.comparison import comparison_report
from tests.report.browsing import HOSTILE, column, open_cleanly


def test_the_spot_table_can_be_searched_and_sorted(browser, tmp_path):
    result = dc.Pipeline().run(dc.simulate(spots=300, lost_at_random=0.05, replicates=2).experiment)
    open_cleanly(browser, analysis_report(result, Canvas()), tmp_path)
    called = (result.spots["call"] != "none").sum()
    assert browser.find_element(By.TAG_NAME, "h1").text.startswith(
        f"{called} of 300 tested spots differ"
    )
    assert "Simulated" in browser.find_element(By.CLASS_NAME, "simulated").text
    assert "Smyth 2004" in browser.find_element(By.ID, "methods").text
    heading = browser.find_element(By.XPATH, "//*[@id='spots']//th[.='Fold change']")
    for extreme in result.spots["fold_change"].idxmin(), result.spots["fold_change"].idxmax():
        heading.click()
        assert column(browser, 1)[0] == result.spots["spot"][extreme]
    browser.find_element(By.CSS_SELECTOR, "#spots input").send_keys("S29")
    assert set(column(browser, 1)) == {"s29", *(f"s29{digit}" for digit in range(10))}


@pytest.mark.usefixtures("few_scenarios")
def test_users_text_stays_text_in_both_reports(browser, tmp_path):
    simulation = dc.simulate(spots=210, fold_change=6)
    volumes = simulation.volumes.rename(
        index=lambda spot: spot + HOSTILE, columns=lambda x: x + HOSTILE
    )
    sheet = simulation.samples.rename(index=lambda x: x + HOSTILE) + HOSTILE
    experiment = dc.Experiment(
        volumes, sheet, annotations=volumes.iloc[:, :1].map(lambda _: HOSTILE)
    )
    comparison = dc.compare(experiment, test="moderated,welch", shuffles=20)
    for files in (
        analysis_report(dc.Pipeline().run(experiment), Canvas()),
        comparison_report(comparison, HOSTILE, Canvas()),
    ):
        open_cleanly(browser, files, tmp_path)
        assert column(browser, 1)[0].endswith(HOSTILE)
        assert len(browser.find_elements(By.TAG_NAME, "script")) == 1
    assert browser.find_element(By.ID, "verdict").text == comparison.verdict
