"""Entering a design in the browser."""

from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys

from tests.io import made_up
from tests.io.made_up import GELS, GROUPS, NAMES
from tests.report.browsing import HOSTILE, downloaded, emulate
from tests.support import ROOT


def test_the_example_reaches_its_button_by_keyboard_and_fits_a_laptop(page):
    def tab_to(name):
        page.find(f"#{name}:not(:disabled)")
        for _ in range(120):
            if page.browser.switch_to.active_element.get_attribute("id") == name:
                break
            ActionChains(page.browser).send_keys(Keys.TAB).perform()
        box = page.browser.execute_script("return document.activeElement.getBoundingClientRect()")
        assert page.browser.switch_to.active_element.get_attribute("id") == name
        assert box["bottom"] <= 640
        assert page.browser.execute_script("return document.querySelector('main').scrollTop") == 0

    size = {"width": 1366, "height": 640, "deviceScaleFactor": 1, "mobile": False}
    emulate(page.browser, "setDeviceMetricsOverride", **size)
    for name in "example", "to-images", "to-run":
        tab_to(name)
        ActionChains(page.browser).send_keys(Keys.ENTER).perform()
    tab_to("start")
    page.shows("Simulated example: 600 spots")
    emulate(page.browser, "clearDeviceMetricsOverride")


def test_pasting_goes_by_image_name_and_can_be_undone(page, table):
    page.images_of(table)
    lines = [f"{name}\tm{number}\t{'AB'[number % 2]}" for number, name in enumerate(NAMES)]
    page.paste("#cell-3-0", "\n".join(["File\tSubject\tsex", *reversed(lines), "other\tm9\tA"]))
    page.shows("Pasted 8 rows by image name. No image is named “other”.")
    assert page.column("subject") == [f"m{number}" for number in range(8)]
    assert (page.column("group"), page.column("sex")) == (GROUPS, ["A", "B"] * 4)
    assert list(page.grid())[:3] == ["group", "subject", "sex"]  # empty columns come last
    page.press("Allow for sex")
    page.shows("Model ~ group + sex")
    page.click("[name=reference-0][value=B]")
    page.shows("sex is a factor with reference B")
    page.paste("#cell-6-0", "a\nb\nc")
    page.shows("Nothing was pasted")
    page.paste("#cell-6-0", 'a\t"two\nlines"\nb\t\n')
    assert (page.column("group")[6:], page.column("subject")[6:]) == (["a", "b"], ["two lines", ""])
    assert "Nothing was pasted" not in page.text("main")
    page.type("#cell-0-0", Keys.CONTROL, "z")
    page.wait(lambda: (page.column("group"), page.column("subject")[7]) == (GROUPS, "m7"))


def test_rows_in_another_order_are_matched_by_name_or_refused(page, table):
    page.images_of(table)
    for day, line in enumerate(["{1}\t{0}", "{0}.tif\t{1}", "{1}\tD:\\scans\\{0}.GEL"]):
        lines = [line.format(name, f"{day} {name}") for name in reversed(NAMES)]
        page.paste(page.cell(0, "batch"), "\n".join(lines))
        assert page.column("batch") == [f"{day} {name}" for name in NAMES]
    page.paste("#cell-0-0", "\n".join(f"x\tscan {name} Cy3" for name in reversed(NAMES)))
    page.shows("Nothing was pasted: a column seems to name the images")
    assert page.column("group") == GROUPS


def test_clearing_the_files_gels_or_subjects_takes_them_out_of_the_design(page, tmp_path):
    subjects = [["subject", *"abcdabcd"]]
    with_subjects = made_up.write(tmp_path / "t.csv", made_up.table(under=subjects))
    for name, table in ("gel", ROOT / "docs/examples/decyder.csv"), ("subject", with_subjects):
        page.images_of(table)
        page.shows("2 groups, in pairs")
        page.click("#tick-all")
        page.select("#set-column", name)
        page.click("#set")
        page.shows("2 groups of independent samples")
        page.click("#home")


def test_a_warnings_fix_is_a_button(page, table):
    page.images_of(table)
    page.paste(
        "#cell-0-0",
        "\n".join(["group\tdiet", *map("\t".join, zip(GROUPS, "AABBCCDD", strict=True))]),
    )
    page.press("Column of subjects: diet")
    page.wait(lambda: not page.text(".design .warning .fixes"))
    assert page.find("#option-subject").get_attribute("value") == "diet"


def test_a_saved_sheet_brings_the_design_back_and_a_bad_one_changes_nothing(page, tmp_path):
    names = [f"{kind}_{x}" for kind in ("anoxia", "postanoxia") for x in "abcd"]
    table = made_up.write(tmp_path / "t.csv", made_up.table(names))
    page.images_of(table)
    for part, group in ("anox", "=air"), ("post", "après"):
        page.type("#named", part)
        page.type("#set-text", group, Keys.ENTER)
    page.click("#out-7")
    page.paste("#cell-0-3", "\n".join("ABABABAB"))
    page.click("[name=control][value=après]")
    page.click("#more-images summary")
    page.type("#option-formula", "~ group + batch")
    page.shows("après (3), =air (4)")
    page.settled()
    design = page.text(".design .remarks")
    assert "Model ~ group + batch" in design
    page.drop("wrong.csv", "sample,group\nx,a\ny,b\n")
    page.shows("t.csv with wrong.csv", ".refused")
    assert page.column("group") == ["=air"] * 4 + ["après"] * 4
    name = f"t-{page.run.removeprefix('runs/')}-samples.csv"
    page.click("#save-sheet")
    saved = downloaded(page.browser, name).decode("utf-8")
    assert "anoxia_a,'=air" in saved

    page.click("#home")
    page.images_of(table)
    page.drop("saved.csv", saved)
    page.shows("does not list 'postanoxia_d', now marked as left out")
    assert page.control() == "après" and page.text(".design .remarks") == design
    assert "note" not in page.text("main")


def test_a_bad_option_or_file_is_answered_beside_its_field_and_all_else_is_kept(page, table):
    page.images_of(table)
    page.type("#cell-0-1", "mouse 1")
    page.click("#to-run")
    page.click("#more-run summary")
    page.type("#option-alpha", "5")
    page.shows("“Alpha”", "#field-alpha .problem")
    page.type("#option-alpha", Keys.BACKSPACE)
    page.select("#option-test", "welch")
    page.select("#option-prior", "trend")
    page.shows("“Prior” is an option of", "#field-prior .problem")
    page.find("#start:disabled")
    page.press("Test: ")
    page.type("#option-shuffles", "5")
    page.shows("“Trials” sets the trials of “Test the methods on these gels”", "#field-shuffles")
    assert "“Prior” is" not in page.text("main")
    page.click("#step-file")
    page.drop("notes.txt", "Just some words.")
    page.shows("notes.txt", ".card .problem")
    page.upload("table", table)
    page.click("#to-images")
    page.settled()
    assert page.column("subject")[0] == "mouse 1"


def test_users_text_stays_text(page, app, tmp_path):
    rows = made_up.table([f"{HOSTILE}{name}" for name in GELS])
    run = app.begin(made_up.write(tmp_path / "t.csv", rows), name=HOSTILE)
    images = [row["image"] for row in app.ask("GET", run)["sheet"]["rows"]]
    cells = [[x, "group", HOSTILE + group] for x, group in zip(images, GROUPS, strict=True)]
    app.enter(run, cells=[*cells, [images[0], HOSTILE, HOSTILE], [images[0], "__proto__", "x"]])
    for step in "/file", "/images", "/run", None:
        page.browser.get(f"{app.link}#{run.removeprefix('runs/') + step if step else ''}")
        page.find(f"#page-{run.removeprefix('runs/')}-{step[1:]}" if step else "#page-start")
        page.shows(HOSTILE, "main")
        assert (
            page.browser.execute_script("return document.querySelector('main img, main script')")
            is None
        )


def test_two_tabs_on_one_run_keep_each_others_entries(page, table):
    page.images_of(table)
    browser, first = page.browser, page.browser.current_window_handle
    address = browser.current_url
    browser.switch_to.new_window("tab")
    browser.get(address)
    page.type("#cell-0-3", "May")
    page.settled()
    browser.close()
    browser.switch_to.window(first)
    page.type("#cell-1-3", "June")
    page.wait(lambda: page.column("batch")[:2] == ["May", "June"])
