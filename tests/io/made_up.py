"""One made-up experiment, and the means to lay it out and to check what was read."""

import csv
import re
from contextlib import contextmanager

import numpy as np
import pytest

import dige_compare as dc
from tests.support import assert_close

_RNG = np.random.default_rng(15)
VALUES = (_RNG.lognormal(9, 1.3, (40, 1)) * _RNG.lognormal(0, 0.25, (40, 8))).round()
LOGS = np.log2(VALUES).round(3)
IDS = [f"s{number:02}" for number in range(40)]
GENES = [start + end for start in "ABDEFGHK" for end in ("CT", "LB", "X1", "PK", "R2")]
GROUPS = ["control"] * 4 + ["treated"] * 4
NAMES = [f"{group}_{number % 4 + 1}" for number, group in enumerate(GROUPS)]
GELS = [f"gel{number:02}" for number in range(1, 9)]
# Names that suggest other groups than the true ones.
RUNS = ["runA_1", "runA_2", "runB_1", "runB_2", "runA_3", "runA_4", "runB_3", "runB_4"]
MERGED = ["", "control", "", "", "", "treated"]


def table(names=NAMES, *, ids=IDS, values=VALUES, above=(), under=(), below=(), **extra):
    """Rows of a wide table, with more rows above the header, under it and below the spots."""
    header = ["spot", *names, *extra]
    spots = [
        [spot, *(f"{x:.10g}" for x in row), *more]
        for spot, row, *more in zip(ids, values, *extra.values(), strict=True)
    ]
    rows = [*above, header, *under, *spots, *below]
    return [[*row, *[""] * (len(header) - len(row))] for row in rows]


def columns(**cells):
    return [list(cells), *map(list, zip(*cells.values(), strict=True))]


def sheet(names=NAMES, **more):
    return columns(sample=names, group=GROUPS, **more)


def maxquant(values=VALUES, space=" "):
    blocks = [f"{x} {name}" for x in ("Peptides", "Intensity", "LFQ intensity") for name in GELS]
    header = ["Protein IDs", "Score", *blocks, "Reverse", "Potential contaminant"]
    rows = [
        [x, 9, *[2] * 8, *3 * row, *row, "NA", "NA"] for x, row in zip(IDS, values, strict=True)
    ]
    decoys = [["REV__1", *rows[0][1:-2], "+", ""], ["CON__2", *rows[1][1:-2], "", "+"]]
    return [[re.sub(r"\W", space, name) for name in header], *rows, *decoys]


def write(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return path


def read(folder, rows, samples=None, **options):
    if isinstance(samples, list):
        samples = write(folder / "sheet.csv", samples)
    return dc.read(write(folder / "table.csv", rows), samples, **options)


def said(experiment):
    return "\n".join([str(experiment), *experiment.warnings])


@contextmanager
def warned(code, wording=""):
    """The block must give a warning of this code, in which the pattern is found."""
    with pytest.warns(dc.AnalysisWarning) as caught:
        yield
    texts = [x.message.args[0] for x in caught if x.category is dc.AnalysisWarning]
    assert any(text.code == code and re.search(wording, text) for text in texts), texts


def assert_tidy(experiment, values=VALUES, *, without=None):
    """The values are whole, and each image is in its true group, however that is labelled."""
    kept = [index for index in range(8) if index != without]
    assert_close(experiment.volumes, (2**values if values is LOGS else values)[:, kept], 1e-12)
    groups = experiment.samples[experiment.design.group]
    assert list(groups == groups.iloc[0]) == [index < 4 for index in kept]
    assert groups.nunique() == 2


def damaged(data, rng):
    """With a few bytes changed, lost or doubled, a number made extreme, or the end cut off."""
    at, size = rng.integers(len(data)), rng.integers(1, 60)
    number = re.compile(rb"\d+").search(data, at)
    extreme = [b"0", b"-1", b"999999", b"4294967295", b"1e999"][rng.integers(5)]
    ways = [
        data[:at] + rng.bytes(2) + data[at + 2 :],
        data[:at] + rng.bytes(2) + data[at + rng.integers(4) :],
        data[:at] + data[at + size :],
        data[: at + size] + data[at:],
        data[:at] + b"\x7f\xff\xff\xff" + data[at + 4 :],
        data[: number.start()] + extreme + data[number.end() :] if number else data[:at],
        data[:at],
    ]
    return ways[rng.integers(len(ways))]


def assert_read_or_refused(path, data):
    path.write_bytes(data)
    try:
        assert dc.read(path).volumes.size
    except dc.InputError as error:
        assert path.name in str(error)
