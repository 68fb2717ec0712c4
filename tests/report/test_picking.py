"""The page's controls for picking spots, proteins, labels and saving figures."""

import io
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select

import dige_compare as dc
from dige_compare.io.write import to_csv
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.pages.analysis import analysis_page
from dige_compare.report.scene import Scene
from tests.report.browsing import (
    HOSTILE,
    column,
    downloaded,
    logged,
    open_live,
    point_at,
    text,
    wait_for,
    wait_until_live,
)
from tests.support import assert_close, made_up_scan, noise, until

SCRIPT = "<script>alert(1)"
VIEW = "high over control"
_RESET = """const search = document.getElementById("search");
search.value = "";
search.dispatchEvent(new Event("input"));
document.getElementById("tick-called").click();"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """In "high", s0 to s9 rise and fall by turns, and s10 is gone. Actin is in s0, s1 and s40."""
    logs, scan = noise(100, 12), tmp_path_factory.mktemp("scan") / "gel.tif"
    logs[:10, 8:] += np.resize([5, -5], (10, 1))
    logs[10, 8:] = np.nan
    sheet = pd.DataFrame(
        {"group": np.repeat(["control", "low", "high"], 4), SCRIPT: list("ab") * 6}
    )
    sheet.index = [f"image {number}" for number in range(12)]
    values = pd.DataFrame(logs, [f"s{number}" for number in range(100)], sheet.index)
    places = pd.DataFrame(made_up_scan(scan, 100), values.index, ["x", "y"])
    found = [
        ("s0", "Actin"),
        ("s1", "Actin"),
        ("s1", "=1+1"),
        ("s40", "actin"),
        ("s2", SCRIPT),
        ("s3", HOSTILE),
    ]
    about = places.join(pd.DataFrame(found, columns=["spot", "Protein"]).set_index("spot"))
    experiment = dc.Experiment(values, sheet, scale="log2", control="control")
    return dc.analyze(experiment, test="moderated", annotations=about, gel_image=scan)


@pytest.fixture(scope="module")
def opened(browser, result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    open_live(browser, analysis_page(Scene(result), Canvas()), folder)
    return folder


@pytest.fixture
def page(browser, opened):
    """One page serves all tests, so each starts by putting its controls back."""
    for name in "protein", "calls", "label":
        control(browser, name).select_by_index(0)
    control(browser, "view").select_by_index(2)
    browser.execute_script(_RESET)
    yield browser
    assert logged(browser) == []
    assert not browser.find_elements(By.CSS_SELECTOR, "main script, #spots img")


def control(page, name):
    return Select(page.find_element(By.ID, name))


def press(page, selector):
    page.execute_script("document.querySelector(arguments[0]).click()", selector)


def saved(page, selector, name):
    press(page, selector)
    return downloaded(page, name)


def pick_list(page):
    return pd.read_csv(io.BytesIO(saved(page, "#save-picks", "my-pick-list.csv"))).set_index("spot")


def svg_texts(content):
    root = ElementTree.fromstring(content)
    assert not root.findall(".//{*}script")
    return ["".join(x.itertext()) for x in root.findall(".//{*}text")]


def wait_for_labels(page, wanted):
    """Labels follow a change a moment later, so the old ones must not satisfy `wanted`."""
    script = "return explorer.plots['gel-map'].layers.names.data.text"
    until(lambda: wanted(set(page.execute_script(script))))


def rows(result, treatment="high"):
    return result.contrasts.query("control == 'control' and treatment == @treatment").set_index(
        "spot"
    )


def test_the_ticked_spots_are_saved_as_a_pick_list(page, result):
    own, called = pick_list(page), rows(result).query("call != 'none'")
    whole = pd.read_csv(io.StringIO(to_csv(result.pick_list))).set_index("spot").loc[own.index]
    assert set(own.index) == {*called.index, "s10"} and list(own) == list(whole)
    assert_close(own["fold_change"][called.index], called["fold_change"], 1e-4, 0)
    same = [
        "x",
        "y",
        "reason",
        "called_in",
        "absent_from",
        "abundance",
        "strongest_image",
        "Protein",
    ]
    pd.testing.assert_frame_equal(own[same], whole[same], rtol=1e-5)

    control(page, "protein").select_by_value("Actin")
    ticks = 'input[aria-label="Pick spot s0"]', 'tr:has(input[aria-label="Pick spot s40"])'
    page.find_element(By.CSS_SELECTOR, ticks[0]).click()
    page.find_element(By.CSS_SELECTOR, ticks[1]).send_keys(Keys.SPACE)
    reasons = pick_list(page)["reason"]
    assert set(reasons.index) == set(own.index) ^ {"s0", "s40"} and reasons["s40"] == "ticked"
    wait_for_labels(page, lambda x: x == {"s1", "s40"})


def test_ticks_are_the_list_whatever_the_filter(page, result):
    control(page, "calls").select_by_value("called")
    press(page, "#untick-all")
    point_at(page, "gel-map", *result.experiment.source.scan.spots[50]).click().perform()
    wait_for(page, "spot-name", "s50")
    press(page, ".pinned input")
    assert list(pick_list(page).index) == ["s50"]
    control(page, "calls").select_by_value("all")
    page.find_element(By.ID, "search").send_keys("s7, S61 s2;s700")
    assert set(column(page, 1)) == {"s7", "s61", "s2"} and "s700" in text(page, "row-count")
    press(page, "#tick-rows")
    assert set(pick_list(page).index) == {"s50", "s7", "s61", "s2"}


def test_back_and_a_reload_bring_back_one_state(page, opened, result):
    def state():
        return [column(page, 1), text(page, "spot-name"), text(page, "save-picks")]

    (opened / "other.html").write_text("<title>The evidence</title>")
    control(page, "view").select_by_index(3)
    control(page, "calls").select_by_value("down")
    for selector in "#spot-head :nth-child(4)", "#spot-rows input", "nav a[href='#gels']":
        press(page, selector)
    before = state()
    page.execute_script(
        "const a = document.querySelector('#next a'); a.href = 'other.html'; a.click()"
    )
    until(lambda: page.title == "The evidence")
    for way_back in page.back, page.refresh:
        way_back()
        wait_until_live(page)
        assert control(page, "view").first_selected_option.text.startswith("high over low")
        assert control(page, "calls").first_selected_option.text == "down" and state() == before
    picks = pick_list(page)
    assert set(picks["comparison"]) == {"high over low"} and before[0][0] not in picks.index


def test_a_spot_that_was_found_wins_over_its_faded_neighbours(page, result):
    at = rows(result).assign(y=lambda x: -np.log10(x["p_value"]))[["log2_fc", "y"]].iloc[20:]
    gaps = np.hypot(*(at.to_numpy()[:, None] - at.to_numpy()).T) + np.diag(np.full(len(at), np.inf))
    wanted, neighbour = at.index[list(np.unravel_index(np.argmin(gaps), gaps.shape))]
    page.find_element(By.ID, "search").send_keys(wanted)
    for spot in wanted, neighbour:
        point_at(page, "volcano", *at.loc[spot]).move_by_offset(1, 1).click().pause(0.35).perform()
        assert text(page, "spot-name") == wanted


def test_the_filters_show_on_off_and_ticked_spots_and_remember_up(page, result):
    control(page, "calls").select_by_value("onOff")
    assert column(page, 1) == ["s10"]
    assert "never in high" in text(page, "spot-change")
    control(page, "calls").select_by_value("picked")
    assert set(column(page, 1)) == {*rows(result).query("call != 'none'").index, "s10"}
    control(page, "calls").select_by_value("up")
    for view in 0, 2:
        control(page, "view").select_by_index(view)
    assert set(column(page, 1)) == set(rows(result).query("call == 'up'").index)


def test_the_spots_of_one_protein_are_shown_together(page, result):
    names = {x.get_property("value") for x in control(page, "protein").options}
    assert names == {"", "Actin", "=1+1", SCRIPT, HOSTILE}
    point_at(page, "gel-map", *result.experiment.source.scan.spots[0]).click().perform()
    wait_for(page, "spot-name", "s0")
    page.execute_script("document.querySelector('#spot-proteins button').click()")
    assert set(column(page, 1)) == {"s0", "s1", "s40"}
    assert text(page, "protein-sentence").startswith(
        "Actin is in 3 spots: 1 up, 1 down, 1 not called. Its"
    )
    drawn = page.execute_script("return explorer.plots['protein-spots'].layers.dots.data.x")
    assert_close(drawn, rows(result)["log2_fc"][["s0", "s1", "s40"]], 1e-5)


def test_the_gel_is_labelled_by_any_annotation_without_overlaps_and_saved(page):
    control(page, "label").select_by_visible_text("Protein")
    wait_for_labels(page, lambda x: x >= {"Actin", "Actin; =1+1", SCRIPT, "s10"})
    boxes = page.execute_script(
        """const {layers: {names: {data}}, view: {frame}} = explorer.plots["gel-map"];
        return data.x.map((x, i) => [frame.x_scale.compute(x), frame.y_scale.compute(data.y[i]), data.half[i]])"""
    )
    for a, b in combinations(boxes, 2):
        assert abs(a[0] - b[0]) >= a[2] + b[2] - 0.01 or abs(a[1] - b[1]) >= 11
    content = saved(page, "#gel-map + .save [value=svg]", "gel-map-high-over-control.svg")
    assert {VIEW, SCRIPT, "Actin; =1+1"} <= set(svg_texts(content))
    assert ElementTree.fromstring(content).findall(".//{*}image")
    control(page, "label").select_by_value("none")
    wait_for_labels(page, lambda x: not x)


def test_every_figure_is_saved_for_the_comparison_on_show(page, result):
    control(page, "protein").select_by_value("Actin")
    spot = text(page, "spot-name")
    files = {x: f"{x}-high-over-control" for x in ("volcano", "ratio-intensity", "heat-map")}
    files |= {"values": f"spot-{spot}", "protein-spots": "protein-spots-Actin-high-over-control"}
    for plot, name in files.items():
        texts = svg_texts(saved(page, f"#{plot} + .save [value=svg]", f"{name}.svg"))
        assert len(texts) > 5 and ("Actin" in texts[0]) == (plot in ("values", "protein-spots"))
    control(page, "view").select_by_index(1)
    picture = saved(page, "#volcano + .save [value=png]", "volcano-low-over-control.png")
    assert np.asarray(Image.open(io.BytesIO(picture)).convert("L")).std() > 5
    assert "Spots" in svg_texts(saved(page, "[data-name=p-values] [value=svg]", "p-values.svg"))
    assert page.execute_script(
        "return [...document.querySelectorAll('figure')].every(x => x.querySelector('.save'))"
    )


def test_the_still_figures_name_their_comparison_when_another_is_chosen(page, result):
    shown = result.plot("volcano").axes[0].get_xlabel().splitlines()[1]
    control(page, "view").select_by_index(1)
    assert shown not in control(page, "view").first_selected_option.text
    assert shown in text(page, "still-view")
    evidence = "intervals p-values raw-adjusted interval-length limits signed-fold-changes"
    for name in *evidence.split(), "ratio-intensity":
        assert shown in page.find_element(By.CSS_SELECTOR, f"[data-name={name}] figcaption").text


def test_the_pca_is_coloured_by_any_column(page, result):
    control(page, "pca-colour").select_by_visible_text(SCRIPT)
    dots = pd.DataFrame(page.execute_script("return explorer.plots.pca.layers.dots.data"))
    assert_close(dots[["x", "y"]], dc.quality(result).images[["pc1", "pc2"]], 1e-5)
    assert pd.factorize(dots["color"])[0].tolist() == [0, 1] * 6
    content = saved(page, "#pca + .save [value=svg]", "pca-by-script-alert-1-.svg")
    assert f"by {SCRIPT}" in svg_texts(content)


def test_the_p_values_are_in_view_beside_long_names(page):
    assert (
        page.execute_script(
            """const box = document.querySelector("#spots .scroll"), left = box.getBoundingClientRect().left;
        box.scrollLeft = 0;
        const own = [...box.querySelectorAll("th")].filter((x) => /^(Adjusted )?p$/.test(x.textContent));
        return own.filter((x) => x.getBoundingClientRect().right <= left + box.clientWidth).length"""
        )
        == 2
    )
