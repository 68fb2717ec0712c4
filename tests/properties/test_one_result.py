"""One experiment, with its design and the same options, gives one result in every layout."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dige_compare as dc
from tests.io.made_up import write

SPOTS = 24


def design(kind):
    """The columns of a sample sheet of 12 images, and the options that go with it."""
    halves, turns = ["control"] * 6 + ["treated"] * 6, ["control", "treated"] * 6
    twice = [f"m{index // 2}" for index in range(12)]
    if kind == "dige":
        groups = ["standard", "control", "treated", "standard", "treated", "control"] * 2
        gels = [f"G{index // 3}" for index in range(12)]
        return {"group": groups, "gel": gels, "dye": ["Cy2", "Cy3", "Cy5"] * 4}, {}
    return {
        "replicates": ({"group": halves, "subject": twice}, {}),
        "gaps": ({"group": halves, "subject": [*twice[:10], "", ""]}, {}),
        "pairs": ({"group": turns, "patient": twice}, {}),
        "gels": ({"group": turns, "gel": [f"G{index // 2}" for index in range(12)]}, {}),
        "batches": ({"group": halves, "batch": list("121212") * 2}, {"formula": "~ group + batch"}),
        "visits": (
            {"group": halves, "subject": twice, "time": ["early", "late"] * 6},
            {"formula": "~ group * time"},
        ),
    }[kind]


class Study:
    """Its table also holds whatever the chosen options must leave out, or choose from."""

    def __init__(self, seed, kind, options):
        rng = self.rng = np.random.default_rng(seed)
        self.design, self.options = design(kind)
        self.images = [f"s{number}" for number in rng.permutation(12) + 1]
        self.spots = {"spot": [f"s{100 + number}" for number in range(SPOTS)]}
        self.spots["Accession"] = [f"P{number}" for number in rng.permutation(SPOTS)]
        logs = rng.normal(12, 1.5, (SPOTS, 1)) + rng.normal(0, 0.3, (SPOTS, 12))
        values = np.exp(logs).round()
        values[rng.integers(2, SPOTS - 2), rng.integers(12)] = np.nan
        self.values = pd.DataFrame(values, self.spots["spot"], self.images)
        self.reading, self.sheet = {}, pd.DataFrame(self.design, self.images)
        cells = [[f"{x:.0f}".replace("nan", "") for x in column] for column in values.T]
        about = self.sheet.to_numpy().tolist()
        self.columns = list(zip(self.images, cells, about, strict=True))
        if "id" in options:
            self.reading["id"], self.values.index = "Accession", self.spots["Accession"]
        if "ignore" in options:
            # It is there twice, holds a word, and its pattern also fits the ids of ten spots.
            ruined = "s10x", ["torn", *cells[0][1:]], about[0]
            for _ in range(2):
                self.columns.insert(rng.integers(1, 12), ruined)
            self.reading["ignore"] = ["s10?"]
        self.blocks = [""]
        if "block" in options:
            self.blocks, self.reading["block"] = ["Area", "Top Area", "Count"], "Area"

    def of_block(self, block, cells):
        return cells if block in ("", "Area") else list(map(str, self.rng.integers(1, 900, SPOTS)))

    def wide(self, own):
        """Its columns, with the design in rows under the header."""
        found = [
            [name, *(own if index == 0 else [""] * len(own)), *ids]
            for index, (name, ids) in enumerate(self.spots.items())
        ]
        for block, (image, cells, about) in itertools.product(self.blocks, self.columns):
            labels = [x for name, x in zip(self.design, about, strict=True) if name in own]
            found.append([f"{image} {block}".strip(), *labels, *self.of_block(block, cells)])
        return found

    def rows(self, layout, own):
        """``own`` are the columns of the design that the table itself has."""
        if layout == "wide":
            return list(map(list, zip(*self.wide(own), strict=True)))
        if layout == "transposed":
            header, *rows = self.wide(own)
            return [["sample", *header[1:]], *rows]
        rows = [
            [
                *spot,
                image,
                *(x for name, x in zip(self.design, about, strict=True) if name in own),
                *y,
            ]
            for image, cells, about in self.columns
            for spot, *y in zip(
                zip(*self.spots.values(), strict=True),
                *(self.of_block(block, cells) for block in self.blocks),
                strict=True,
            )
        ]
        header = [*self.spots, "sample", *own, *(block or "volume" for block in self.blocks)]
        if layout == "long":
            return [header, *rows]
        order = [0, 1, *self.rng.permutation(len(header) - 2) + 2]
        by_spot = sorted(rows, key=lambda row: row[0])
        numbers = [self.rng.choice(["", "X", "...1"]), *range(1, len(rows) + 1)]
        return [
            [n, *(row[i] for i in order)]
            for n, row in zip(numbers, [header, *by_spot], strict=True)
        ]


def as_workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([int(x) if str(x).isdigit() else str(x) or None for x in row])
    book.save(path)
    return path


@settings(phases=[Phase.generate])  # a smaller seed is no simpler an example
@given(
    st.integers(0, 10**6),
    st.sampled_from(["replicates", "gaps", "pairs", "gels", "dige", "batches", "visits"]),
    st.sets(st.sampled_from(["id", "ignore", "block"])),
    st.sampled_from(["table", "sheet", "both"]),
    st.sampled_from([write, write, write, as_workbook]),
)
def test_every_layout_gives_the_result_of_the_tidy_data(seed, kind, options, design_in, save):
    study = Study(seed, kind, options)
    tidy = dc.Experiment(study.values, study.sheet, **study.options)
    pipeline = dc.Pipeline(normalize="median")
    expected = pipeline.run(tidy).spots
    own = {"table": list(study.design), "sheet": [], "both": list(study.design)[1:]}[design_in]
    sheet = None if design_in == "table" else study.sheet.drop(columns=own)
    with tempfile.TemporaryDirectory() as folder:
        for layout in "wide", "transposed", "long", "long with row numbers":
            path = save(Path(folder) / layout, study.rows(layout, own))
            experiment = dc.read(path, sheet, **study.reading, **study.options)
            spots = pipeline.run(experiment).spots
            pd.testing.assert_frame_equal(spots[expected.columns], expected, obj=layout)
            assert set(tidy.warnings) <= set(experiment.warnings), layout
