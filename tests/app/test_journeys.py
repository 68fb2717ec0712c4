"""From the file to the report and the downloads, in the browser."""

import io
import shlex
import zipfile

import numpy as np
import pandas as pd
from PIL import Image
from selenium.webdriver.common.keys import Keys

import dige_compare as dc
from tests.io import made_up
from tests.io.made_up import GELS, GROUPS, IDS, VALUES
from tests.report.browsing import downloaded, requests
from tests.support import ROOT

CHANGED = VALUES * np.where((np.arange(40) < 4)[:, None] & (np.arange(8) > 3), 8, 1)
_FEW_TRIALS = """const real = window.fetch.bind(window), more = '"choose":"yes","shuffles":"4"';
window.fetch = (path, x) => real(path, {...x, body: x.body?.replace('"choose":"yes"', more)});"""


def run(page, **options):
    page.click("#to-run")
    page.click("#more-run summary")
    for name, value in options.items():
        page.select(f"#option-{name}", value)
    page.click("#start")
    page.find("iframe")


def in_a_new_run(page, label):
    first = page.run
    page.press(label)
    page.wait(lambda: page.run != first and "results" in page.browser.current_url)


def rewritten(page, change):
    """Does something that writes the report anew, and waits for that."""
    old = page.find("iframe").get_attribute("id")
    change()
    page.wait(lambda: page.find("iframe").get_attribute("id") != old)
    page.find(".additions:not(:disabled)")


def in_report(page, selector):
    page.browser.switch_to.frame(page.find("iframe"))
    page.find(selector)
    text = page.text(selector)
    page.browser.switch_to.default_content()
    return text


def check_results(page, app, cli, tmp_path, file):
    """The report shows, each download is the run's file, and the command gives the same spots."""
    folder = app.folder(page.run)
    name = f"{file.rpartition('.')[0]}-{folder.name}"
    assert in_report(page, ".kicker").startswith(f"Analysis of {file}")
    for link, result in ("results", "results.xlsx"), ("pick-list", "pick-list.csv"):
        page.click(f"#get-{link}")
        assert downloaded(page.browser, f"{name}-{result}") == (folder / result).read_bytes()
    page.click("#get-everything")
    zipfile.ZipFile(io.BytesIO(downloaded(page.browser, f"{name}.zip"))).extractall(tmp_path)

    page.click("#more-command summary")
    program, *words = shlex.split(page.text("#command"))
    assert (program, words[0]) == ("dige-compare", "analyze")
    cli(*words, "--no-report", "--jobs", 1)
    spots = (tmp_path / "dige-results/spots.csv").read_bytes()
    assert (
        spots == (folder / "spots.csv").read_bytes() == (tmp_path / name / "spots.csv").read_bytes()
    )
    return dc.load(tmp_path / name)


def finds_the_changes(result):
    return list(result.spots["call"][:4]) == ["up"] * 4


def test_a_decyder_export(page):
    page.upload("table", ROOT / "docs/examples/decyder.csv")
    page.shows("DeCyder BVA export", ".facts")
    assert page.find("[name=block]:checked").get_attribute("value") == "Std Abund."
    page.click("#to-images")
    page.shows("2 groups, in pairs")
    page.shows("tumour is marked only because it is listed first")
    page.click("[name=control][value=healthy]")
    page.shows("Fold changes are tumour over healthy.")


def test_a_samespots_export_with_its_raw_volumes(page):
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

    folder, scan = app.folder(page.run), tmp_path / "scan.png"
    Image.linear_gradient("L").save(scan)
    places = made_up.columns(spot=IDS, x=range(20, 60), y=range(10, 90, 2))
    places = made_up.write(tmp_path / "places.csv", places)
    rewritten(page, lambda: page.upload("annotations", places))
    rewritten(page, lambda: page.upload("gel_image", scan))
    page.find("#option-gel_image_of option[value=control_2]")

    (folder / "pick-list.csv").write_text("my notes")
    proteins = made_up.columns(spot=IDS, protein=[f"P{x}" for x in IDS])
    proteins = made_up.write(tmp_path / "proteins.csv", proteins)
    rewritten(page, lambda: page.upload("annotations", proteins))
    page.shows("edited-pick-list.csv", "#edited")
    assert (folder / "edited-pick-list.csv").read_text() == "my notes"
    result = check_results(page, app, cli, tmp_path, "study.xlsx")
    assert finds_the_changes(result) and result.experiment.source.scan.name == "scan.png"
    assert {"x", "y", "protein"} <= set(result.spots) and "Ps00" in in_report(page, "#spots")
    rewritten(page, lambda: page.click("#remove-gel_image"))
    assert dc.load(folder).experiment.source.scan is None

    # Other numbers than the stored ones, as another version may give, never replace them.
    sheet = folder / "inputs/samples.csv"
    sheet.write_text(sheet.read_text().replace("control_1,control", "control_1,treated"))
    page.click("#undo")
    page.shows("differs from the stored run", ".additions .problem")
    assert "Overwrite" not in page.text("aside") and dc.load(folder).spots.equals(result.spots)
    first = page.run
    page.press("Do it in a new run")
    page.click("#cancel")
    page.find("#cancelled")
    assert page.run != first and app.ask("GET", page.run)["uploads"]["gel_image"] == "scan.png"


def test_a_plain_table_whose_groups_are_entered_a_remedy_and_a_test_of_the_methods(
    page, app, cli, tmp_path
):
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
    run(page, test="moderated", adjust="bh")
    in_a_new_run(page, "Leave out 'gel07'")
    result = check_results(page, app, cli, tmp_path, "t.csv")
    assert finds_the_changes(result)
    assert list(result.experiment.samples.index) == [x for x in GELS if x != "gel07"]
    assert list(result.experiment.samples["group"] == "wt") == [x == "control" for x in GROUPS[:7]]

    assert result.comparison is None

    page.browser.execute_script(_FEW_TRIALS)
    in_a_new_run(page, "Test the methods on these gels")
    page.browser.switch_to.frame(page.find("iframe"))
    page.click("a[href^='comparison/report.html']")
    page.wait(lambda: "comparison" in page.browser.execute_script("return location.pathname"))
    page.browser.switch_to.default_content()
    page.click("#step-run")
    ran = vars(dc.load(app.folder(page.run)).pipeline)
    for name in "normalize", "hidden", "prior":  # none of them was entered
        assert page.find(f"#option-{name}").get_attribute("value") == ran[name]

    page.click("#home")
    calls = (result.spots["call"] != "none").sum()
    page.shows(f"{calls} of 40 tested spots differ between mutant and wt", ".earlier li + li")
    assert "Adjustment: bh · Without gel07" in page.text(".earlier li + li")
    asked = [x["request"]["url"] for x in requests(page.browser)]
    hosts = {url.split("/")[2] for url in asked if url.startswith("http")}
    assert hosts == {f"127.0.0.1:{app.port}"} or page.browser.name == "firefox"
