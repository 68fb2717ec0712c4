"""results.xlsx, read back with openpyxl."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape
from python_calamine import load_workbook

import dige_compare as dc
from dige_compare.io.write import to_csv, unguard
from dige_compare.report import workbook
from dige_compare.report.prose import methods_paragraph
from tests.support import EXACT, assert_close, codes, from_logs, noise

IDS = ["007", "1e5", "SEPT2", "=1+1", "+A1", "<r><t>x</t></r>", "http://a.b", "点", "_x0041_"]


@pytest.fixture(scope="module")
def result():
    logs = noise(60, 9)
    logs[:8, 6:] += 4
    logs[-2:, :3] = np.nan
    sheet = pd.DataFrame({"group": np.repeat(["control", "=low", "high"], 3), "tube": "01"})
    sheet.index = [f"0{number}" for number in range(9)]
    values = pd.DataFrame(logs, [*IDS, *(f"s{x}" for x in range(51))], sheet.index)
    about = pd.DataFrame({"@gene": ["=CMD()", "1-Mar"] * 30, "pI": np.linspace(4, 9, 60)})
    return dc.Pipeline().run(dc.Experiment(values, sheet, scale="log2", annotations=about))


def read(result):
    return openpyxl.load_workbook(io.BytesIO(workbook.workbook(result)))


def frame(sheet):
    """openpyxl leaves the format's escapes in texts that stand in their cells."""
    header, *rows = (
        [unescape(x) if isinstance(x, str) else x for x in row] for row in sheet.values
    )
    return (
        pd.DataFrame(rows, columns=header).astype(object).where(lambda x: x.notna()).infer_objects()
    )


def as_csv(table):
    """What the CSV file holds, without the apostrophes that guard its text."""
    text = dict.fromkeys(["spot", "sample", "tube", "strongest_image"], str)
    found = pd.read_csv(io.StringIO(to_csv(table)), dtype=text, **EXACT)
    return found.rename(columns=unguard).map(lambda x: unguard(x) if isinstance(x, str) else x)


@pytest.mark.filterwarnings("ignore:Downcasting:FutureWarning")
def test_it_equals_the_csv_files_with_text_as_text_and_numbers_as_numbers(result):
    book = read(result)
    tables = {
        "Pick list": result.pick_list,
        "All spots": result.spots,
        "Contrasts": result.contrasts,
        "On-off spots": result.on_off,
        "Normalized values": result.normalized.reset_index(),
        "Samples": result.experiment.samples.reset_index(),
        "Image checks": dc.quality(result).images.reset_index(),
    }
    for name, table in tables.items():
        assert len(table) > 1
        found, expected = frame(book[name]), as_csv(table)
        for limit in found.filter(like="ci_high"):  # Excel has no infinity
            found[limit] = [np.inf if x == "inf" else x for x in found[limit]]
        pd.testing.assert_frame_equal(
            found[expected.columns], expected, check_dtype=False, rtol=1e-15, atol=0
        )
        assert book[name].freeze_panes == "B2"
        assert {cell.data_type for row in book[name] for cell in row} <= {"s", "n"}
    assert ("Methods", methods_paragraph(result)[0]) in list(book["Methods"].values)


def test_called_spots_gives_each_called_comparison_with_its_fold_change_and_the_means(result):
    found = frame(read(result)["Called spots"])
    called = result.contrasts.query("call != 'none'")
    called = called.set_index(["spot", called["treatment"] + " over " + called["control"]])
    overall = found["comparison"] == "any difference by group"
    pairs = found[~overall].set_index(["spot", "comparison"])
    assert len(called) > 8 and sorted(pairs.index) == sorted(called.index)
    assert_close(pairs["fold_change"], called["fold_change"][pairs.index])
    assert set(found["spot"][overall]) == set(result.spots.query("call != 'none'")["spot"])
    means = result.normalized.T.groupby(result.experiment.samples["group"]).mean().T
    assert_close(found[[f"mean {name}" for name in means]], means.loc[found["spot"]])


def test_a_column_that_is_only_allowed_for_gets_no_means():
    result = dc.analyze(from_logs(noise(40, 8), {"group": list("aaaabbbb"), "day": list("xy") * 4}))
    assert codes(result.allowances) == ["allowed-batch"]
    assert list(frame(read(result)["Called spots"]).filter(like="mean ")) == ["mean a", "mean b"]


def test_every_sheet_of_spots_is_annotated_and_every_column_explained(result):
    book, about = read(result), result.experiment.annotations
    legend = dict(book["Legend"].values)
    for name in set(book.sheetnames) - {"Legend", "Methods", "Samples"}:
        found = frame(book[name])
        assert f"Sheet {name}" in legend
        assert set(found) - set(result.normalized) <= set(legend)
        if "spot" in found:
            assert found["@gene"].tolist() == about["@gene"][found["spot"]].tolist()
            assert_close(found["pI"], about["pI"][found["spot"]])
    formats = {
        top.value: cell.number_format for top, cell in book["Contrasts"].iter_cols(max_row=2)
    }
    assert (formats["log2_fc"], formats["pI"]) == ("0.00", "General")
    assert "E+00" in formats["p_value"]


def test_past_excels_limits_it_says_what_it_left_out(result, monkeypatch):
    for name, limit in ("MOST_ROWS", 101), ("MOST_COLUMNS", 18), ("LONGEST_TEXT", 200):
        monkeypatch.setattr(workbook, name, limit)
    about = result.experiment.annotations.copy()
    about.loc[result.on_off["spot"][0], "@gene"] = "x" * 201
    monkeypatch.setattr(result.experiment, "annotations", about)
    book = read(result)
    assert (book["Contrasts"].max_row, book["All spots"].max_column) == (101, 18)
    notes = " ".join(text for what, text in book.active.values if what == "Left out")
    assert "'Contrasts' holds only the first 100 of 180 rows" in notes
    assert f"'All spots' holds only the first 18 of {result.spots.shape[1] + 3} columns" in notes
    assert "'On-off spots', 1 text(s) are cut" in notes


def test_every_kind_of_cell_reads_back_as_it_was(result, monkeypatch):
    cells = [1.5, 1e-300, 2.0**53, True, 1 / 3, " a ", "a&<b>", "a\r\nb\tc", "\x01", "_x0041_"]
    cells += ["点", "=1+1", "{=1+1}", "1e5", "http://a.b", "<r><t>x</t></r>"]
    cells += ["<r>_x0041_</r>", "<r>\x01</r>", "\uffff", "_x0041_x0042_"]
    changed = {None: "", np.inf: "inf", np.int64(7): 7.0, "\ud800": "?"}
    table = pd.DataFrame({"cell": [*cells, *changed]}, dtype=object).assign(last=1)
    monkeypatch.setattr(workbook, "_of_images", lambda _: {"Samples": table})
    book = load_workbook(io.BytesIO(workbook.workbook(result)))
    sheet = book.get_sheet_by_name("Samples", load_merged_cells=False)
    assert [(type(x), x) for x, _ in sheet.to_python()[1:]] == [
        (type(x), x) for x in (*cells, *changed.values())
    ]


def test_a_column_of_numbers_keeps_its_gaps_and_infinities(result, monkeypatch):
    table = pd.DataFrame({"limit": [0.5, np.nan, np.inf], "count": pd.array([None, 2, 3], "Int64")})
    monkeypatch.setattr(workbook, "_of_images", lambda _: {"Samples": table})
    assert list(read(result)["Samples"].values)[1:] == [(0.5, None), (None, 2), ("inf", 3)]


def test_the_same_result_gives_the_same_bytes(result):
    assert workbook.workbook(result) == workbook.workbook(result)


@pytest.mark.parametrize("kind", [object, "string", str])
def test_annotations_that_were_read_as_text_are_numbers_if_all_are(kind):
    gels = dc.simulate(spots=20)
    about = pd.DataFrame({"pI": ["5.25", "7"] * 10, "code": ["007", "8"] * 10}, dtype=kind)
    result = dc.Pipeline().run(dc.Experiment(gels.volumes, gels.samples, annotations=about))
    found = frame(read(result)["All spots"])
    assert found["pI"].tolist() == [5.25, 7] * 10
    assert found["code"].tolist() == ["007", "8"] * 10


def test_values_are_given_as_corrected_only_if_a_pattern_was_taken_out(result):
    assert result.hidden.empty and "Corrected, for figures only" not in read(result)


def test_rows_that_are_written_in_several_blocks_keep_their_places(result, monkeypatch):
    whole = workbook.workbook(result)
    monkeypatch.setattr(workbook, "TEXT_CELL", 10_000)
    assert workbook.workbook(result) == whole
