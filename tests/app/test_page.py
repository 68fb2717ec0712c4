"""Entering a design in the browser."""

from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys

from tests.io import made_up
from tests.io.made_up import GELS, GROUPS, NAMES
from tests.report.browsing import HOSTILE, downloaded


def images_of(page, table):
    page.upload("table", table)
    page.click("#to-images")
    page.settled()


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
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    for name in "example", "to-images", "to-run":
        tab_to(name)
        ActionChains(page.browser).send_keys(Keys.ENTER).perform()
    tab_to("start")
    page.shows("Simulated example: 600 spots")
    page.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_pasting_goes_by_image_name_and_can_be_undone(page, table):
    images_of(page, table)
    lines = [f"{name}\tm{number}\t{'AB'[number % 2]}" for number, name in enumerate(NAMES)]
    page.paste("#cell-3-0", "\n".join(["File\tSubject\tsex", *reversed(lines), "other\tm9\tA"]))
    page.shows("Pasted 8 rows by image name. No image is named “other”.")
    assert page.column(1) == [f"m{number}" for number in range(8)]
    assert (page.column(0), page.column(4)) == (GROUPS, ["A", "B"] * 4)
    page.press("Allow for sex")
    page.shows("Model ~ group + sex")
    page.paste("#cell-6-0", "a\nb\nc")
    page.shows("Nothing was pasted")
    page.paste("#cell-6-0", 'a\t"two\nlines"\nb\t\n')
    assert (page.column(0)[6:], page.column(1)[6:]) == (["a", "b"], ["two lines", ""])
    page.click("#undo")
    assert (page.column(0), page.column(1)[6:]) == (GROUPS, ["m6", "m7"])


def test_a_warnings_fix_is_a_button(page, table):
    images_of(page, table)
    page.paste("#cell-0-3", "\n".join("AABBCCDD"))
    page.press("Column of subjects: batch")
    page.wait(lambda: not page.text(".design .warning .fixes"))
    assert page.find("#option-subject").get_attribute("value") == "batch"


def test_a_saved_sheet_brings_the_table_back_and_a_bad_one_changes_nothing(page, tmp_path):
    names = [f"{kind}_{x}" for kind in ("anoxia", "postanoxia") for x in "abcd"]
    table = made_up.write(tmp_path / "t.csv", made_up.table(names))
    images_of(page, table)
    for part, group in ("anox", "=air"), ("post", "après"):
        page.type("#named", part)
        page.type("#set-text", group, Keys.ENTER)
    page.click("#out-7")
    page.shows("=air (4), après (3)")
    page.drop("wrong.csv", "sample,group\nx,a\ny,b\n")
    page.shows("t.csv with wrong.csv", ".refused")
    assert page.column(0) == ["=air"] * 4 + ["après"] * 4
    page.click("#save-sheet")
    saved = downloaded(tmp_path / "saved/samples.csv")
    assert "anoxia_a,'=air" in saved.read_text(encoding="utf-8")

    page.click("#home")
    images_of(page, table)
    page.upload("sheet", saved)
    page.shows("does not list 'postanoxia_d', now marked as left out")
    page.shows("=air (4), après (3)")


def test_a_bad_option_or_file_is_answered_beside_its_field_and_all_else_is_kept(page, table):
    images_of(page, table)
    page.type("#cell-0-1", "mouse 1")
    page.click("#to-run")
    page.click("#more-run summary")
    page.type("#option-alpha", "5")
    page.shows("“Alpha”", "#field-alpha .problem")
    page.click("#step-file")
    page.drop("notes.txt", "Just some words.")
    page.shows("notes.txt", ".card .problem")
    page.upload("table", table)
    page.click("#to-images")
    page.settled()
    assert page.column(1)[0] == "mouse 1"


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
    images_of(page, table)
    browser, first = page.browser, page.browser.current_window_handle
    address = browser.current_url
    browser.switch_to.new_window("tab")
    browser.get(address)
    page.type("#cell-0-3", "May")
    page.settled()
    browser.close()
    browser.switch_to.window(first)
    page.type("#cell-1-3", "June")
    page.wait(lambda: page.column(3)[:2] == ["May", "June"])
