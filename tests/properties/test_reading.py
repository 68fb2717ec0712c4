import csv
import gzip
import io
from itertools import compress

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

import dige_compare as dc
from tests.io.made_up import said
from tests.properties.strategies import seeds
from tests.support import assert_close

NAMES = ["ctrl 1", "ctrl-é", "Tr;1", "Tr, 2"]
ids = st.lists(
    st.text('0123456789abcXYZµ ,;"-=', min_size=1, max_size=8).map(str.strip).filter(bool),
    min_size=3,
    max_size=12,
    unique=True,
)
dialects = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t"),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "marks": st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")]),
        "missing": st.sampled_from(["", "NA", "NaN", "#N/A", "-", "0"]),
        **dict.fromkeys(("title", "blank", "trailing", "short", "gzip"), st.booleans()),
    }
)


def written(rows, dialect):
    rows = [rows[0][dialect["short"] :], *rows[1:]]
    if dialect["trailing"]:
        rows = [[*row, ""] for row in rows]
    rows = [["Experiment 7"]] * dialect["title"] + rows[:2] + [[]] * dialect["blank"] + rows[2:]
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=dialect["delimiter"],
        lineterminator=dialect["ending"],
        quoting=dialect["quoting"],
    ).writerows(rows)
    data = text.getvalue().encode(dialect["encoding"])
    return gzip.compress(data) if dialect["gzip"] else data


def files(spots, seed, dialect):
    rng = np.random.default_rng(seed)
    values = (rng.lognormal(10, 2, (len(spots), 4)) + 100).round(2)
    values[2:][rng.random(values[2:].shape) < 0.2] = np.nan
    marks = str.maketrans(dict(zip(",.", dialect["marks"], strict=True)))
    cells = [
        [dialect["missing"] if np.isnan(x) else f"{x:,.2f}".translate(marks) for x in row]
        for row in values
    ]
    table = [["spot", *NAMES], *([spot, *row] for spot, row in zip(spots, cells, strict=True))]
    sheet = [["sample", "group"], *zip(NAMES, ["ctrl", "ctrl", "Tr é", "Tr é"], strict=True)]
    return values, written(table, dialect), written(sheet, dialect)


def read(folder, table, sheet):
    (folder / "table").write_bytes(table)
    (folder / "sheet").write_bytes(sheet)
    return dc.read(folder / "table", folder / "sheet")


PLAIN = {"delimiter": ",", "ending": "\n", "quoting": csv.QUOTE_MINIMAL, "encoding": "utf-8"}
PLAIN |= {"marks": ("", "."), "missing": "NA"}
PLAIN |= dict.fromkeys(("title", "blank", "trailing", "short", "gzip"), False)


@given(ids, seeds, dialects)
@example(["a;1", "b;2", "c;3"], 0, PLAIN)  # semicolons cut every line as evenly as commas
@example(["b3", "c2", "X"], 2648841650, PLAIN)  # the last row has no values
def test_a_table_in_any_dialect_reads_back_equal(tmp_path, spots, seed, dialect):
    values, table, sheet = files(spots, seed, dialect)
    experiment = read(tmp_path, table, sheet)
    kept = np.isin(spots, experiment.volumes.index)
    assert list(experiment.volumes.index) == list(compress(spots, kept))
    # A last row without values, and with an id unlike the others, is a note. The user is told.
    assert np.isnan(values[~kept]).all()
    assert all(repr(spot) in said(experiment) for spot in compress(spots, ~kept))
    assert (list(experiment.volumes), experiment.treatment) == (NAMES, "Tr é")
    assert_close(experiment.volumes, values[kept], 0)


@given(
    ids,
    seeds,
    dialects,
    st.booleans(),
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 30),
            st.binary(max_size=4) | st.sampled_from([b'"', b"\n", b",", b"e999", b"-"]),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_damage_only_ever_raises_our_own_error(tmp_path, spots, seed, dialect, in_sheet, cuts):
    both = list(files(spots, seed, dialect)[1:])
    for share, length, patch in cuts:
        at = int(share * len(both[in_sheet]))
        both[in_sheet] = both[in_sheet][:at] + patch + both[in_sheet][at + length :]
    try:
        experiment = read(tmp_path, *both)
        assert len(dc.Pipeline().run(experiment).spots) >= len(experiment.volumes)
    except dc.InputError as error:
        assert str(error)
