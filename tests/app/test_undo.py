"""Nothing that is entered is lost, and what is shown is what runs."""

import csv
import io
import random
from collections import Counter

import pandas as pd
from selenium.webdriver.common.keys import Keys

import dige_compare as dc
from tests.io import made_up
from tests.io.made_up import GELS, GROUPS, NAMES
from tests.report.browsing import downloaded


def as_text(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


def undo(page):
    page.click("#undo")
    page.settled()


def test_entries_outlast_a_wrong_table_a_sheet_and_a_paste(page, table):
    page.images_of(table)
    page.paste("#cell-0-3", "\n".join("ABABABAB"))
    page.click("#out-2")
    page.click("[name=control][value=treated]")
    entered = page.grid()

    page.click("#step-file")
    page.drop("wrong.csv", as_text(made_up.table(GELS)))
    page.shows("gel01")
    page.upload("table", table)
    page.shows("control_1")
    page.click("#to-images")
    assert page.grid().equals(entered[list(page.grid())]) and page.control() == "treated"

    entered, swapped = page.grid(), GROUPS[::-1]
    page.drop("sheet.csv", as_text(made_up.columns(sample=NAMES, group=swapped)))
    page.shows("It has no 'batch', so your entries there stay")
    assert page.grid().equals(entered.assign(group=swapped))
    page.paste("#cell-0-0", "\n".join("xxxxyyyy"))
    assert page.control() == "x" and "sheet.csv" not in page.text("main")
    undo(page)
    assert page.control() == "treated" and page.column("group") == swapped
    undo(page)
    assert page.grid().equals(entered)
    page.browser.refresh()
    page.click("#redo")
    page.wait(lambda: page.column("group") == swapped)


def test_what_cannot_be_saved_is_said_to_be_unsaved_and_is_sent_once_it_can(page, app, table):
    page.images_of(table)
    cut = "window.real = window.fetch; window.fetch = () => Promise.reject(new TypeError())"
    page.browser.execute_script(cut)
    page.type("#cell-0-3", "May")
    page.shows("what you enter here is not saved", ".alert")
    page.browser.execute_script("window.fetch = window.real")
    page.type("#cell-1-3", "June")
    page.wait(lambda: not page.text(".alert"))
    page.settled()
    assert [row["cells"][3] for row in app.ask("GET", page.run)["sheet"]["rows"][:2]] == [
        "May",
        "June",
    ]


class Editor:
    """Random changes. Each gives the cells that it must leave, by image and column."""

    def __init__(self, page):
        self.page, self.random = page, random.Random(0)

    def _groups(self):
        return self.random.sample(self.random.choice(["aaaabbbb", "bbbbcccc", "aaabbbcc"]), 8)

    def type(self):
        row, text = self.random.randrange(8), self.random.choice("abc")
        self.page.type(f"#cell-{row}-0", Keys.END, Keys.BACKSPACE * 7, text)
        return {(self.page.grid().index[row], "group"): text}

    def leave_out(self):
        row = self.random.randrange(8)
        was = self.page.column("leave out")[row]
        self.page.click(f"#out-{row}")
        return {(self.page.grid().index[row], "leave out"): not was}

    def control(self):
        self.page.browser.execute_script(
            "[...document.getElementsByName('control')].pop()?.click()"
        )
        return {}

    def paste(self):
        rows = list(zip(self._groups(), self.random.sample(NAMES, 8), strict=True))
        self.page.paste("#cell-0-0", "\n".join(f"{group}\t{name}.tif" for group, name in rows))
        return {(name, "group"): group for group, name in rows}

    def drop(self):
        names, groups, file = (
            self.random.sample(NAMES, 7),
            self._groups()[:7],
            f"{self.random.random()}.csv",
        )
        self.page.drop(file, as_text(made_up.columns(sample=names, group=groups)))
        self.page.shows(f"filled in from {file}")
        cells = {(name, "group"): group for name, group in zip(names, groups, strict=True)}
        return cells | {(name, "leave out"): True for name in NAMES if name not in names}


def shown(page, app):
    """The grid and the control, after checking them against the words and the run's sheet."""
    control, grid = page.control(), page.grid()
    used = grid[~grid["leave out"]]
    sheet = pd.read_csv(io.BytesIO(app.request("GET", f"{page.run}/sheet").body), comment="#")
    assert sheet[["sample", "group"]].to_numpy().tolist() == list(map(list, used["group"].items()))
    sizes, words = Counter(used["group"]), page.text(".design")
    assert (control is not None) == (min(sizes.values()) > 1 and len(sizes) > 1), words
    if control is not None:
        assert f"Samples per group: {control} (" in words and f" over {control}" in words
        assert all(f"{group} ({size})" in words for group, size in sizes.items())
    return grid, control


def test_after_random_changes_and_undos_the_grid_the_words_and_the_run_agree(page, app, table):
    page.images_of(table)
    editor, states = Editor(page), [shown(page, app)]
    kinds = ["type", "leave_out", "control", "paste", "drop", "undo", "undo"] * 3
    for kind in editor.random.sample(kinds, len(kinds)):
        step = page.find("#undo").get_attribute("title")
        if kind == "undo" and len(states) > 1:
            undo(page)
            states.pop()
            grid, control = shown(page, app)
            assert grid.equals(states[-1][0]) and control == states[-1][1]
        elif kind != "undo" and (kind != "control" or states[-1][1]):
            expected = states[-1][0].copy()
            for place, value in getattr(editor, kind)().items():
                expected.loc[place] = value
            if kind == "type" and page.find("#undo").get_attribute("title") == step:
                states.pop()  # more keys in the same cell are one change
            states.append(shown(page, app))
            assert states[-1][0].sort_index().equals(expected.sort_index())
    while states[-1][1] is None:
        undo(page)
        states.pop()
    (grid, control), run = states[-1], page.run

    page.type("#name", "Mice, May")
    page.click("#to-run")
    page.click("#start")
    page.find("#progress")
    page.click("#home")
    page.shows("Running", ".earlier li")
    page.shows("Finished", ".earlier li")
    experiment = dc.load(app.folder(run)).experiment
    assert experiment.samples["group"].to_dict() == grid["group"][~grid["leave out"]].to_dict()
    assert experiment.control == control and experiment.source.name == "spots of mine.csv"
    assert "Mice, May" in page.text(".earlier li") and "of 40 tested spots" in page.text(
        ".earlier li"
    )
    page.click(".earlier li a")
    page.click("#get-results")
    assert downloaded(page.browser, "Mice_ May-results.xlsx")
