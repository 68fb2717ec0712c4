"""From the file to the report and the downloads, in the browser."""

import json
import re
import shlex
import zipfile

import numpy as np
import openpyxl
import pandas as pd
from PIL import Image
from selenium.webdriver.common.keys import Keys

import dige_compare as dc
from tests.io import made_up
from tests.io.made_up import GELS, GROUPS, IDS, VALUES
from tests.report.browsing import downloaded
from tests.support import ROOT

CHANGED = VALUES * np.where((np.arange(40) < 4)[:, None] & (np.arange(8) > 3), 8, 1)


def run(page, trials="0"):
    """Few trials of few methods keep the tests short."""
    page.click("#to-run")
    page.click("#more-run summary")
    page.type("#option-shuffles", trials)
    page.select("#option-test", "moderated")
    page.select("#option-adjust", "bh")
    page.click("#start")
    page.find("iframe")


def in_report(page, selector):
    page.browser.switch_to.frame(page.find("iframe"))
    page.find(selector)
    text = page.text(selector)
    page.browser.switch_to.default_content()
    return text


def check_results(page, app, cli, tmp_path):
    """The report shows, each download is the run's file, and the command gives the same spots."""
    name = re.search(r"run-\d+", page.browser.current_url)[0]
    folder, saved = app.out / name, tmp_path / "saved"
    assert "spots" in in_report(page, "h1")
    for link, file in ("results", "results.xlsx"), ("pick-list", "pick-list.csv"):
        page.click(f"#get-{link}")
        assert downloaded(saved / f"{name}-{file}").read_bytes() == (folder / file).read_bytes()
    page.click("#get-everything")
    zipfile.ZipFile(downloaded(saved / f"{name}.zip")).extractall(saved)

    page.click("#more-command summary")
    program, *words = shlex.split(page.text("#command"))
    assert (program, words[0]) == ("dige-compare", "analyze") and "--choose" in words
    cli(*words, "--no-report", "--jobs", 1)
    spots = (tmp_path / "dige-results/spots.csv").read_bytes()
    assert spots == (folder / "spots.csv").read_bytes() == (saved / name / "spots.csv").read_bytes()
    return dc.load(saved / name)


def finds_the_changes(result):
    return list(result.spots["call"][:4]) == ["up"] * 4


def test_a_decyder_export(page, app, cli, tmp_path):
    page.upload("table", ROOT / "docs/examples/decyder.csv")
    page.shows("DeCyder BVA export", ".facts")
    assert page.find("[name=block]:checked").get_attribute("value") == "Std Abund."
    page.click("#to-images")
    page.shows("2 groups, in pairs")
    page.shows("tumour is marked only because it is listed first")
    page.click("[name=control][value=healthy]")
    page.shows("Fold changes are tumour over healthy.")
    run(page, trials="4")
    result = check_results(page, app, cli, tmp_path)
    assert (result.experiment.control, result.experiment.scale) == ("healthy", "signed-ratio")
    page.browser.switch_to.frame(page.find("iframe"))
    page.click("a[href^='comparison/report.html']")
    page.shows("compared on")


def test_a_samespots_export_with_its_raw_volumes(page, app, cli, tmp_path):
    def cells(row):
        return [f"{x:.1f}".replace(".", ",") for x in row]

    gap, groups = [""] * 7, ["well", "", "", "", "sick", "", "", ""]
    rows = [["", "", "Normalized Volume", *gap, "Volume", *gap], ["", "", *groups * 2]]
    rows += [["#", "Fold", *GELS * 2]]
    rows += [
        [i, "1,2", *cells(x / 7), *cells(y)] for i, x, y in zip(IDS, VALUES, CHANGED, strict=True)
    ]
    page.drop("measurements.csv", "\n".join(map(";".join, rows)))
    page.shows("Progenesis SameSpots export", ".facts")
    page.click("[name=block][value=Volume]")
    page.shows("Read the raw values in 'Volume'.")
    page.click("#to-images")
    page.shows("well (4), sick (4)")
    run(page)
    assert finds_the_changes(check_results(page, app, cli, tmp_path))


def test_a_workbook_with_questions_and_then_identifications_and_a_scan(page, app, cli, tmp_path):
    with pd.ExcelWriter(tmp_path / "study.xlsx") as book:
        for title, values in ("pilot", VALUES), ("final", CHANGED):
            frame = pd.DataFrame(np.log2(values), pd.Index(IDS, name="spot"), made_up.NAMES)
            frame.to_excel(book, sheet_name=title)
    page.upload("table", tmp_path / "study.xlsx")
    page.shows("study.xlsx holds several tables")
    page.click("[name=worksheet][value=final]")
    page.shows("they may be logarithms")
    assert "--" not in page.text("main")
    page.click("[name=scale][value=log2]")
    page.click("#to-images")
    run(page)

    (tmp_path / "scan.png").write_text("no image")
    page.upload("gel_image", tmp_path / "scan.png")
    page.shows("scan.png", "#field-gel_image .problem")
    places = made_up.columns(
        spot=IDS, protein=[f"P{x}" for x in IDS], x=range(20, 60), y=range(10, 90, 2)
    )
    page.upload("annotations", made_up.write(tmp_path / "proteins.csv", places))
    page.shows("proteins.csv", "#drop-annotations")
    Image.linear_gradient("L").save(tmp_path / "scan.png")
    page.upload("gel_image", tmp_path / "scan.png")
    page.shows("scan.png", "#drop-gel_image")
    assert finds_the_changes(check_results(page, app, cli, tmp_path))
    assert "Ps00" in in_report(page, "#spots")
    assert "--gel-image" in page.text("#command")
    assert openpyxl.load_workbook(next((tmp_path / "saved").glob("*.xlsx"))).sheetnames


def test_a_plain_table_whose_groups_are_entered_and_a_remedy(page, app, cli, tmp_path):
    values = CHANGED.copy()
    values[:, 6] *= np.random.default_rng(0).lognormal(0, 1.5, 40)
    page.upload("table", made_up.write(tmp_path / "t.csv", made_up.table(GELS, values=values)))
    page.click("#to-images")
    page.shows("Give each image its group")
    page.type("#cell-0-0", "wt", Keys.ENTER)
    page.browser.switch_to.active_element.send_keys(Keys.CONTROL, "d")
    page.paste("#cell-2-0", "wt\r\nwt\r\n")
    page.shows("Give a group to 'gel05'")
    for row in range(4, 8):
        page.type(f"#tick-{row}", Keys.SPACE)
    page.type("#set-text", "mutant", Keys.ENTER)
    page.browser.refresh()
    page.shows("Fold changes are mutant over wt.")
    run(page)
    first = page.browser.current_url
    page.press("Leave out 'gel07'")
    page.wait(lambda: page.browser.current_url != first and "results" in page.browser.current_url)
    result = check_results(page, app, cli, tmp_path)
    assert finds_the_changes(result)
    assert list(result.experiment.samples.index) == [x for x in GELS if x != "gel07"]
    assert list(result.experiment.samples["group"] == "wt") == [x == "control" for x in GROUPS[:7]]

    page.click("#home")
    calls = (result.spots["call"] != "none").sum()
    page.shows(f"mutant against wt: {calls} calls", ".earlier li")
    events = [json.loads(x["message"])["message"] for x in page.browser.get_log("performance")]
    asked = [
        x["params"]["request"]["url"] for x in events if x["method"] == "Network.requestWillBeSent"
    ]
    assert {url.split("/")[2] for url in asked if url.startswith("http")} == {
        f"127.0.0.1:{app.port}"
    }
