"""Layouts combined at random give the tidy experiment, or an error that names the cause."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dige_compare as dc
from tests.io.made_up import write
from tests.support import assert_close

SPELLINGS = ["{}", "{}", "{}.tif", r"D:\my gels\{}.raw", "/data/{}.mzML", "Vol {}", "{} (norm)"]
MISSING = ["", "NA", "0", "n.d.", "Filtered", "#DIV/0!", "<LOD"]


class Layout:
    """A random experiment, and one random way to save it."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        spots, size = rng.integers(15, 50), rng.integers(3, 6)
        labels = self.pick([("control", "adjacent"), ("AaBb", "aabb"), ("WT", "total", "Mean")])
        self.groups = np.repeat(labels, size).tolist()
        count = len(self.groups)
        numbers = rng.permutation(count) + 1
        pattern = self.pick(["{}", "gel{:02}", "{}-a b", "runA_{}", "Fold {}"])
        self.names = [pattern.format(number) for number in numbers]
        self.ids = self.pick(
            [
                [f"s{number}" for number in range(spots)],
                [str(number + 100) for number in range(spots)],
                [a + b for a in "ABDEFGHKLP" for b in ("CT", "LB", "X1", "PK", "R2")][:spots],
            ]
        )
        if self.chance(0.2):
            self.ids[-1] = self.pick(["MAX", "SD", "Total-RNA binding protein"])
        volumes = rng.lognormal(10, 1.5, (spots, 1)) * rng.lognormal(0, 0.25, (spots, count))
        self.scale = self.pick(["linear", "log2"])
        self.values = (volumes if self.scale == "linear" else np.log2(volumes)).round(2)
        self.values[2:-2][rng.random((spots - 4, count)) < 0.05] = np.nan

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share):
        return self.rng.random() < share

    def some(self, choices, share=0.3):
        return [choices[i] for i in self.rng.permutation(len(choices)) if self.chance(share)]

    def spelled(self, mangle):
        names = list(map(self.pick(SPELLINGS).format, self.names))
        dotted = [re.sub(r"^(?=[\d.])", "X", re.sub(r"[^\w.]", ".", name)) for name in names]
        return dotted if mangle else names

    def table(self, names, *, states_groups):
        values, count = self.values, len(names)
        gaps = [x for x in MISSING if x != "0" or self.scale == "linear"]
        cells = [[self.pick(gaps) if np.isnan(x) else x for x in row] for row in values.tolist()]
        known = np.array(
            [[0 if x == "0" else np.nan if isinstance(x, str) else x for x in row] for row in cells]
        )
        summaries = [
            [self.pick(["Total intensity", "Summe", ""]), *np.nansum(known, 0).round(2)],
            [self.pick(["Mean volume", "Mittelwert"]), *np.nanmean(known, 0).round(2)],
            [self.pick(["Std. dev.", "SD"]), *np.nanstd(known, 0, ddof=1).round(2)],
        ]
        labels = [["unit", *["a.u."] * count], ["Age", *self.rng.integers(18, 70, count)]]
        above, under = self.some([["Gels of March"]]), self.some(labels)
        if states_groups:
            merged = [x * (x not in self.groups[:i]) for i, x in enumerate(self.groups)]
            row = self.pick([["", *merged], ["Condition", *self.groups]])
            self.pick([above, under]).append(row)
        below = self.some(summaries) + self.some([["* one gel was torn"]])
        spots = [[spot, *row] for spot, row in zip(self.ids, cells, strict=True)]
        rows = [*above, [self.pick(["spot", "Accession"]), *names], *under, *spots, *below]
        rows = [[*row, *[""] * (count + 1 - len(row))] for row in rows]
        annotations = {
            "Description": [self.pick(["kinase", "protease"]) for _ in spots],
            "p value": self.rng.random(len(spots)).round(3),
            "MW": self.rng.uniform(10, 90, len(spots)).round(1),
            "Average": np.nanmean(values, axis=1).round(3),
        }
        for name in self.some(list(annotations)):
            column = [*[""] * len(above), name, *[""] * len(under), *annotations[name]]
            at = self.pick([0, 1, len(rows[0])]) if name == "Description" else len(rows[0])
            for row, cell in zip(rows, column + [""] * len(below), strict=True):
                row.insert(at, cell)
        return rows

    def sheet(self, names):
        order = self.rng.permutation(len(names))
        named = self.pick(["sample", "Image name", "file", "name", "tube"])
        found = {named: [names[i] for i in order], "group": [self.groups[i] for i in order]}
        running = self.pick(["No", "#", "ID"])
        extra = {running: list(range(1, len(names) + 1)), "operator": ["X"] * len(names)}
        found |= {name: extra[name] for name in self.some(list(extra), 0.5)}
        header = self.some(list(found), 1)
        rows = zip(*(found[name] for name in header), strict=True)
        return [*self.some([["Samples of March"]]), header, *rows]

    def save(self, folder):
        """Return the arguments of read()."""
        way = self.pick(["sheet", "sheet", "row", "worksheet"])
        plain, mangle = list(self.names), self.chance(0.2)
        in_table, in_sheet = self.pick(
            [(self.spelled(mangle), plain), (plain, self.spelled(mangle))]
        )
        table = self.table(in_table, states_groups=way == "row" or self.chance(0.2))
        sheet, options = self.sheet(in_sheet), {"scale": self.scale}
        if self.chance(0.3):
            gone = self.rng.integers(len(plain))
            options["ignore"] = (
                in_table[gone] if way == "row" else self.pick([in_table, in_sheet])[gone]
            )
            self.values = np.delete(self.values, gone, axis=1)
            del self.groups[gone]
        if way == "worksheet":
            book = openpyxl.Workbook()
            for rows in self.some([table, sheet], 1):
                worksheet = book.create_sheet()
                for row in rows:
                    worksheet.append([None if cell == "" else cell for cell in row])
            book.save(folder / "table")
        else:
            write(folder / "table", table)
        return options | ({"samples": write(folder / "sheet", sheet)} if way == "sheet" else {})


def outcome(folder, seed):
    layout = Layout(seed)
    options = layout.save(folder)
    try:
        experiment = dc.read(folder / "table", **options)
    except dc.InputError as error:
        assert error.notice.code == "unclear-image-names", f"seed {seed}: {error}"
        return "asked"
    assert list(experiment.volumes.index) == layout.ids, f"seed {seed}"
    assert list(experiment.samples["group"]) == layout.groups, f"seed {seed}"
    linear = layout.values if layout.scale == "linear" else 2**layout.values
    assert_close(experiment.volumes, linear, 1e-12)
    return "read"


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_combined_layouts_give_the_tidy_experiment_or_a_question(tmp_path, first):
    outcomes = [outcome(tmp_path, seed) for seed in range(first, first + 50)]
    assert outcomes.count("read") >= 40


_WRITE_IN_R = """
for (folder in folders) {
  d <- read.csv(file.path(folder, "tidy"), check.names = FALSE)
  d[] <- lapply(d, function(x) if (is.logical(x)) rep("", length(x)) else x)
  how <- readLines(file.path(folder, "how"))
  if (how[1] == "ids") { rownames(d) <- d$spot; d$spot <- NULL }
  if (how[1] == "filtered") rownames(d) <- 3 * seq_len(nrow(d))
  with <- list(d, file.path(folder, "table"), row.names = how[1] != "none", quote = how[2] == "quote", na = how[3])
  if (how[4] == "csv") do.call(write.csv, with) else do.call(write.table, c(with, sep = how[4]))
}
1
"""


def for_r(folder, seed):
    """A table with empty and text columns anywhere, and a way for R to write it."""
    layout = Layout(seed)
    names = [f"{x}_{number}" for number, x in enumerate(layout.groups)]
    table = pd.DataFrame(layout.values, columns=layout.pick([names, layout.names]))
    count, images = len(table), list(table)
    table.insert(0, "spot", layout.ids)
    further = {
        "Potential.contaminant": "",
        "checked": "",
        "Reverse": ["+" * (row == count - 2) for row in range(count)],
        "Description": [layout.pick(["kinase", "protease"]) for _ in range(count)],
    }
    for name in layout.some(list(further), 0.5):
        end = table.shape[1]
        table.insert(layout.pick([0, end, end, layout.rng.integers(end)]), name, further[name])
    separator = layout.pick(["csv", "\t", "\t", ",", ";", " "])
    quote = (
        "quote"
        if separator == " " and " " in images[0] + layout.ids[-1]
        else layout.pick(["quote", "bare"])
    )
    rows = layout.pick(["ids", "numbers", "filtered", "none"])
    folder.mkdir()
    table.to_csv(folder / "tidy", index=False)
    how = rows, quote, layout.pick(["NA", ""]), separator
    (folder / "how").write_text("\n".join(how) + "\n")
    return layout, pd.DataFrame({"group": layout.groups}, images), how


def test_what_r_itself_writes_is_read_rightly_or_asked_about(r, tmp_path):
    cases = {tmp_path / str(seed): for_r(tmp_path / str(seed), seed) for seed in range(120)}
    r(_WRITE_IN_R, folders=np.array(list(map(str, cases)), dtype=object))
    asked = 0
    for folder, (layout, sheet, how) in cases.items():
        try:
            experiment = dc.read(folder / "table", sheet, scale=layout.scale)
        except dc.InputError as error:
            assert error.notice.code == "unclear-header" and "bare" in how, (folder, how, error)
            asked += 1
            continue
        linear = layout.values if layout.scale == "linear" else 2**layout.values
        assert list(experiment.volumes.index) == layout.ids, (folder, how)
        assert list(experiment.volumes) == list(sheet.index), (folder, how)
        assert_close(experiment.volumes, linear, 1e-12)
    assert asked <= 3
