"""The linked plots and table, used with a mouse, and checked against the result's tables."""

import io

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select

import dige_compare as dc
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.pages.analysis import analysis_page
from dige_compare.report.scene import Scene
from tests.report.browsing import (
    HOSTILE,
    column,
    downloaded,
    emulate,
    logged,
    open_cleanly,
    open_live,
    point_at,
    text,
    wait_for,
)
from tests.support import assert_close, from_logs, noise, until

GROUPS = "control", "low", "$$\\high$$"
SPOTS = [HOSTILE, "=1+1", *(f"s{number}" for number in range(2, 120))]
ROUNDED = {"tolerance": 6e-3, "floor": 0}  # the page shows three digits


@pytest.fixture(scope="module")
def result():
    """Five animals under three treatments. The first spot changes most, and has a gap."""
    logs, rng = noise(120, 15), np.random.default_rng(0)
    logs[:12, 10:] += np.linspace(6, 1.5, 12)[:, None] * np.resize([1, -1], (12, 1))
    logs[12:16, 5:10] += 2
    logs[0, 1] = np.nan
    sheet = pd.DataFrame({"group": np.repeat(GROUPS, 5), "subject": list("abcde") * 3})
    sheet.index = [f"gel {number}<b>" for number in range(15)]
    proteins = [
        HOSTILE,
        *(f"{name} {i}" for i, name in enumerate(np.resize(["Actin", "Enolase"], 119))),
    ]
    about = pd.DataFrame(
        {"pI": rng.uniform(4, 9, 120), "MW": rng.uniform(10, 99, 120), "Protein": proteins}
    )
    values = pd.DataFrame(logs, SPOTS, sheet.index)
    return dc.Pipeline(impute="knn").run(
        dc.Experiment(values, sheet, scale="log2", annotations=about)
    )


@pytest.fixture(scope="module")
def files(result):
    return analysis_page(Scene(result), Canvas())


@pytest.fixture
def page(browser, files, tmp_path):
    open_live(browser, files, tmp_path)
    yield browser
    assert logged(browser) == []


def contrast(result, control, treatment):
    rows = result.contrasts.query("control == @control and treatment == @treatment")
    return rows.set_index("spot")


def shown_table(page):
    headings = [
        x.get_property("textContent") for x in page.find_elements(By.CSS_SELECTOR, "#spots th")
    ]
    return pd.DataFrame({x: column(page, i + 1) for i, x in enumerate(headings)}).set_index("Spot")


def test_hovering_names_a_spot_as_text_and_clicking_shows_its_values(page, result):
    rows = contrast(result, "control", GROUPS[2])
    Select(page.find_element(By.ID, "view")).select_by_index(2)
    for spot in "=1+1", HOSTILE:
        row = rows.loc[spot]
        point_at(page, "volcano", row["log2_fc"], -np.log10(row["p_value"])).perform()
        wait_for(page, "tip", spot)
        ActionChains(page).pause(0.4).click().perform()  # two quick clicks would be a double click
        wait_for(page, "spot-name", spot)
    assert text(page, "tip").count(HOSTILE) == 2  # the spot's name, and its protein
    assert not page.find_elements(By.CSS_SELECTOR, "#spots img, #spots script, #spots b")
    assert f"{row['fold_change']:.3g}-fold higher in {GROUPS[2]} than in control" in text(
        page, "spot-change"
    )
    assert f"{row['ci_low']:.3g} to {row['ci_high']:.3g}" in text(page, "spot-interval")
    selected = page.find_element(By.CSS_SELECTOR, "#spot-rows [aria-selected=true] td")
    assert selected.get_property("textContent") == HOSTILE

    dots, lines = page.execute_script(
        "const {dots, lines} = explorer.plots.values.layers; return [dots.data, lines.data]"
    )
    values = result.normalized.loc[HOSTILE].to_numpy().copy()
    values[1] = result.prepared.values[0, 1]
    assert_close(dots["y"], values, 1e-5)
    assert np.round(dots["x"]).tolist() == np.repeat([0, 1, 2], 5).tolist()
    assert [i for i, fill in enumerate(dots["fill_color"]) if fill == "white"] == [1]
    assert_close(sorted(lines["ys"]), sorted(values.reshape(3, 5).T.tolist()), 1e-5)
    point_at(page, "values", dots["x"][1], values[1]).perform()
    wait_for(page, "tip", "gel 1<b>control")
    assert text(page, "tip").endswith(f"{values[1]:.5g} (imputed)")


def test_the_other_plots_and_the_table_choose_spots_too(page, result):
    Select(page.find_element(By.ID, "view")).select_by_index(2)
    intensity = np.log2(result.experiment.volumes).mean(axis=1)
    about, rows = result.experiment.annotations, contrast(result, "control", GROUPS[2])
    point_at(page, "ratio-intensity", intensity["s3"], rows["log2_fc"]["s3"]).click().perform()
    wait_for(page, "spot-name", "s3")
    point_at(page, "gel-map", about["pI"]["s50"], about["MW"]["s50"]).click().perform()
    wait_for(page, "spot-name", "s50")
    first = page.execute_script("return explorer.state.view.heat.spots[0]")
    assert rows["call"].iloc[first] != "none"
    point_at(page, "heat-map", 3, 0).click().perform()
    wait_for(page, "spot-name", SPOTS[first])
    page.execute_script("document.getElementById('spots').scrollIntoView({behavior: 'instant'})")
    page.find_elements(By.CSS_SELECTOR, "#spot-rows tr")[3].send_keys(Keys.ARROW_DOWN)
    assert text(page, "spot-name") == rows.sort_values("p_value").index[4]


def test_a_slow_click_chooses_a_spot_and_shows_it_at_once_to_those_who_avoid_motion(page, result):
    about = result.experiment.annotations
    pointer = point_at(page, "gel-map", about["pI"]["s50"], about["MW"]["s50"])
    page.execute_script("window.stops = new Set(); onscroll = () => stops.add(scrollY)")
    pointer.click_and_hold().pause(0.5).release().perform()
    wait_for(page, "spot-name", "s50")
    top = "document.getElementById('profile').getBoundingClientRect().top"
    until(lambda: page.execute_script(f"return stops.size && {top} >= -1"))
    assert page.execute_script("return stops.size") <= 2


def test_it_opens_on_the_most_calls_and_each_contrast_shows_its_own_numbers(page, result):
    selector = Select(page.find_element(By.ID, "view"))
    pairs = [(GROUPS[0], GROUPS[1]), (GROUPS[0], GROUPS[2]), GROUPS[1:]]
    calls = [(contrast(result, *pair)["call"] != "none").sum() for pair in pairs]
    assert selector.first_selected_option == selector.options[1 + np.argmax(calls)]
    for index, pair in enumerate(pairs, 1):
        selector.select_by_index(index)
        assert (
            selector.first_selected_option.text
            == f"{pair[1]} over {pair[0]} ({calls[index - 1]} called)"
        )
        shown, rows = shown_table(page), contrast(result, *pair).nsmallest(100, "p_value")
        assert shown.index.tolist() == rows.index.tolist()
        assert shown["Call"].tolist() == rows["call"].replace("none", "").tolist()
        assert_close(
            shown[["Fold change", "95% low", "95% high", "p", "Adjusted p"]],
            rows[["fold_change", "ci_low", "ci_high", "p_value", "p_adjusted"]],
            **ROUNDED,
        )
    selector.select_by_index(0)
    assert_close(shown_table(page)["p"], result.spots["p_value"].nsmallest(100), **ROUNDED)
    assert not page.find_element(By.ID, "least-fold").is_enabled()


def test_the_table_filters_and_saves_its_rows(page, result):
    Select(page.find_element(By.ID, "view")).select_by_index(2)
    rows = contrast(result, "control", GROUPS[2]).sort_values("p_value")
    page.find_element(By.ID, "search").send_keys("enolase")
    named = result.experiment.annotations["Protein"].str.startswith("Enolase")
    assert column(page, 1) == rows.index[named[rows.index]].tolist()
    page.find_element(By.ID, "search").send_keys(Keys.BACKSPACE * 7)
    Select(page.find_element(By.ID, "calls")).select_by_value("down")
    page.find_element(By.ID, "least-fold").send_keys("8")
    wanted = rows[(rows["call"] == "down") & (rows["fold_change"] <= 1 / 8)]
    assert 1 < len(wanted) < (rows["call"] == "down").sum()
    assert column(page, 1) == wanted.index.tolist()

    page.find_element(By.ID, "save").click()
    saved = pd.read_csv(io.BytesIO(downloaded(page, "filtered-spots.csv")))
    assert saved["spot"].tolist() == [x.replace("=", "'=") for x in wanted.index]
    numbers = ["log2_fc", "fold_change", "ci_low", "ci_high_adjusted", "p_value", "p_adjusted"]
    assert_close(saved[numbers], wanted[numbers], 1e-4, 0)


@pytest.mark.parametrize(
    ("command", "during", "after"),
    [
        ("setScriptExecutionDisabled", {"value": True}, {"value": False}),
        ("setEmulatedMedia", {"media": "print"}, {"media": ""}),
    ],
    ids=["without scripts", "in print"],
)
def test_the_calls_can_be_read(browser, files, result, tmp_path, command, during, after):
    emulate(browser, command, **during)
    try:
        open_cleanly(browser, files, tmp_path)
        assert not browser.find_element(By.ID, "spots").is_displayed()
        assert browser.find_element(By.CSS_SELECTOR, ".still img").is_displayed()
        cells = browser.find_elements(By.CSS_SELECTOR, ".still td:first-child")
        assert cells[-1].is_displayed()
        assert len(cells) == sum(
            (x["call"] != "none").sum() for x in (result.spots, result.contrasts)
        )
    finally:
        emulate(browser, command, **after)


def test_a_report_of_100000_spots_is_under_5_mb_and_says_what_it_leaves_out(browser, tmp_path):
    logs = noise(100_000, 8)
    logs[:30_000, 4:] += 2
    logs[::7, 0] = float("nan")
    result = dc.Pipeline(normalize="none").run(from_logs(logs, "aaaabbbb"))
    files = analysis_page(Scene(result), Canvas())
    assert len(files["report.html"].encode()) < 5e6
    open_live(browser, files, tmp_path)
    assert "12,000 of the 100,000 spots" in text(browser, "left-out")
    best = result.spots.nsmallest(3, "p_value")
    browser.find_elements(By.CSS_SELECTOR, "#spot-rows tr")[2].click()
    assert text(browser, "spot-name") == best["spot"].iloc[2]
    shown = browser.execute_script("return explorer.plots.values.layers.dots.data.y")
    assert_close(np.array(shown, dtype=float), result.normalized.iloc[best.index[2]], 1e-5)


def test_a_number_is_shown_whole_or_not_at_all(page):
    cut_and_shown = """
        const box = document.querySelector("#spots .scroll"), done = arguments[2];
        box.style.width = arguments[0] + "px";
        box.scrollLeft = arguments[1];
        requestAnimationFrame(() => requestAnimationFrame(() => {
            const left = box.getBoundingClientRect().left, text = document.createRange();
            done(Array.from(box.querySelectorAll("td.number")).flatMap((cell) => {
                text.selectNodeContents(cell);
                const own = text.getBoundingClientRect();
                const cut = [left, left + box.clientWidth].some((x) => own.left < x && x < own.right);
                return cut ? [getComputedStyle(cell).color !== "rgba(0, 0, 0, 0)"] : [];
            }));
        }));"""
    found = [
        shown
        for width in range(450, 600, 25)
        for scrolled in (0, 330)
        for shown in page.execute_async_script(cut_and_shown, width, scrolled)
    ]
    assert found and not any(found)


def test_more_spots_are_listed_on_request(page):
    assert len(column(page, 1)) == 100
    page.execute_script("document.getElementById('more').click()")
    assert sorted(column(page, 1)) == sorted(SPOTS)
    assert page.find_element(By.ID, "more").get_property("hidden")


def test_the_other_tables_are_searched_sorted_and_shown_whole(page, result):
    def cells(number):
        found = f"document.querySelectorAll('#stable-spots td:nth-child({number})')"
        return page.execute_script(f"return Array.from({found}, (x) => x.textContent)")

    support = pd.Series(result.matching.support, SPOTS).loc[lambda x: x >= 0.5]
    page.execute_script("document.getElementById('stable-spots').parentElement.open = true")
    listing = page.find_element(By.ID, "stable-spots")
    assert listing.find_element(By.CLASS_NAME, "count").text == f"25 of {len(support)} rows"
    page.execute_script("dispatchEvent(new Event('beforeprint'))")
    assert len(cells(1)) == len(support)
    page.execute_script("dispatchEvent(new Event('afterprint'))")
    listing.find_element(By.XPATH, ".//button[.='Show all']").click()
    listing.find_element(By.XPATH, ".//button[.='Support, up to 1']").click()
    assert_close(cells(2), support.sort_values(), **ROUNDED)
    listing.find_element(By.TAG_NAME, "input").send_keys("S10")
    assert set(cells(1)) == {spot for spot in support.index if spot.startswith("s10")}
