"""Rows that are no spots, and spots that are only named like them."""

import numpy as np
import pytest

from tests.io.made_up import GENES, IDS, LOGS, VALUES, assert_tidy, read, said, sheet, table
from tests.support import refused

SCALES = {"linear": VALUES, "log2": LOGS}
KINDS = {
    "summaries in other words": lambda x: [
        ["Summe", *x.sum(0)],
        ["Mittelwert", *x.mean(0).round(2)],
        ["Stabw", *x.std(0, ddof=1).round(2)],
    ],
    "short names": lambda x: [["Min", *x.min(0)], ["Max", *x.max(0)], ["N", *[len(x)] * 8]],
    "stale summary": lambda x: [["Mean volume", *x[5:].mean(0)]],
    "percentages": lambda x: [["CV (%)", *["12%"] * 8]],
    "units": lambda x: [["Einheit", *["a.u."] * 8]],
    "codes": lambda x: [["Gruppe (1=K)", 1, 1, 1, 1, 2, 2, 2, 2]],
    "doses": lambda x: [["Dosis", 0, 0, 0, 0, 50, 50, 50, 50]],
    "covariate": lambda x: [["Age (years)", 13, 15, 11, 19, 12, 18, 14, 11]],
    "notes": lambda x: [["Notes:"], ["* gel 3 was torn"]],
}


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("ids", [IDS, GENES], ids=["numbered", "genes"])
@pytest.mark.parametrize("kind", KINDS)
def test_rows_below_the_table_are_named_and_not_analysed(tmp_path, kind, ids, scale):
    values = SCALES[scale]
    rows = KINDS[kind](values)
    experiment = read(tmp_path, table(ids=ids, values=values, below=rows), sheet(), scale=scale)
    assert_tidy(experiment, values)
    for row in rows:
        assert [x for x in experiment.warnings if repr(row[0]) in x and "not taken for" in x]


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_rows_under_the_header(tmp_path, kind):
    assert_tidy(read(tmp_path, table(under=KINDS[kind](VALUES)[::-1]), sheet()))


@pytest.mark.parametrize("ids", [IDS, GENES], ids=["numbered", "genes"])
@pytest.mark.parametrize("name", ["MAX", "SD", "SUM1", "Total-RNA binding protein", "Albumin"])
def test_a_real_spot_may_be_named_like_a_summary(tmp_path, name, ids):
    assert_tidy(read(tmp_path, table(ids=[name, *ids[1:-1], name]), sheet()))


def test_a_last_spot_that_is_the_least_on_every_gel_is_no_minimum(tmp_path):
    values = np.vstack([VALUES[:-1], VALUES[:-1].min(0)])  # as some imputations leave it
    assert_tidy(read(tmp_path, table(ids=GENES[::-1], values=values)), values)


def test_rounded_values_and_counts_that_repeat_are_no_codes(tmp_path):
    values, ids = VALUES.copy(), [f"{a}{b}" for a in "ABDEFGHK" for b in "LMNPQ"]
    values[0], values[5] = [900.5] * 4 + [900.6] * 4, [900] * 4 + [901] * 4
    assert_tidy(read(tmp_path, table(ids=ids, values=values)), values)


def test_a_spot_with_an_unknown_word_on_every_gel_is_asked_about(tmp_path):
    with refused("not-a-number") as caught:
        read(tmp_path, table(below=[["s99", *["faint"] * 8]]))
    caught.match('missing="faint"')
    assert caught.value.notice.fixes == ({"missing": ["faint"]},)


def test_a_short_line_is_a_note_if_it_is_prose_and_an_error_if_it_was_cut(tmp_path):
    experiment = read(tmp_path, [*table(), ["Exported on 3 May", " by the facility"]])
    assert_tidy(experiment)
    assert "line 42 is a note" in said(experiment)
    with refused("ragged-row") as caught:
        read(tmp_path, [*table(), ["spot 99", "1234"]])
    caught.match("line 42 has 2 cells")


def test_a_long_table_loses_its_total_and_its_units(tmp_path):
    header, *spots = table()
    cells = [[row[0], *pair] for row in spots for pair in zip(header[1:], row[1:], strict=True)]
    rows = [["spot", "image", "volume"], ["", "", "a.u."], *cells, ["Total", "", VALUES.sum()]]
    experiment = read(tmp_path, rows)
    assert_tidy(experiment)
    assert "is left out, with 1 more such row(s)" in said(experiment)
