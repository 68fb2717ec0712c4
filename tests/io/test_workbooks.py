"""What a workbook holds besides its table."""

import io
import re
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableColumn, TableRow
from odf.text import P
from openpyxl.styles import Border, Side

import dige_compare as dc
from tests.io.made_up import (
    GROUPS,
    IDS,
    MERGED,
    NAMES,
    RUNS,
    assert_read_or_refused,
    assert_tidy,
    columns,
    damaged,
    said,
    sheet,
    table,
    warned,
)
from tests.support import codes, refused


def book(**sheets):
    found = openpyxl.Workbook()
    found.remove(found.active)
    for title, rows in sheets.items():
        worksheet = found.create_sheet(title)
        for row in rows:
            worksheet.append([int(x) if str(x).isdigit() else x or None for x in row])
    return found


def read(folder, workbook, **options):
    workbook.save(folder / "book")
    return dc.read(folder / "book", **options)


def test_merged_cells_hold_the_groups_and_no_more(tmp_path):
    workbook = book(gels=table(RUNS, above=[["Gels of March"], MERGED]))
    for cells in "A1:I1", "B2:E2", "F2:H2":
        workbook["gels"].merge_cells(cells)
    with warned("unused-headings"):
        read(tmp_path, workbook)
    assert_tidy(read(tmp_path, workbook, ignore="runB_4"), without=7)


@pytest.mark.parametrize("title", ["samples", "Sheet2"])
def test_a_worksheet_of_samples_comes_before_the_image_names(tmp_path, title):
    workbook = book(**{title: sheet(RUNS), "gels": table(RUNS)})
    workbook[title].merge_cells("B2:B5")
    assert_tidy(read(tmp_path, workbook))


def test_other_worksheets_are_no_sample_sheets(tmp_path):
    found = columns(spot=IDS, protein=IDS[::-1], **{"class": ["kinase", "protease"] * 20})
    quality = columns(image=NAMES, spots=range(500, 508), dye=["Cy3", "Cy5"] * 4)
    assert_tidy(read(tmp_path, book(gels=table(), identified=found, quality=quality)))


def test_of_two_worksheets_of_samples_one_must_be_chosen(tmp_path):
    other = columns(sample=RUNS, group=GROUPS[::2] * 2)
    workbook = book(gels=table(RUNS), old=other, new=sheet(RUNS))
    with refused("several-sheets") as caught:
        read(tmp_path, workbook)
    caught.match(r"'old', 'new'.*samples_worksheet=")
    assert_tidy(read(tmp_path, workbook, samples_worksheet="new"))


def test_formatting_does_not_count_towards_the_size(tmp_path):
    workbook = book(gels=table())
    workbook["gels"]["XFD1048576"].border = Border(left=Side("thin"))
    assert_tidy(read(tmp_path, workbook))


def xlsx():
    workbook = book(notes=[["none hidden"]], **{"R&D": table()})
    for number in 4, 5, 6, 90:
        workbook["R&D"].row_dimensions[number].hidden = True
    workbook["R&D"].column_dimensions["C"].hidden = True
    return workbook


def xls():
    workbook = xlwt.Workbook()
    worksheet = workbook.add_sheet("R&D")
    for i, row in enumerate(table()):
        worksheet.row(i).hidden = i in (3, 4, 5)
        for j, cell in enumerate(row):
            worksheet.write(i, j, cell)
    worksheet.col(2).hidden = True
    return workbook


def ods(rows=None):
    workbook, worksheet = OpenDocumentSpreadsheet(), Table(name="R&D")
    worksheet.addElement(TableColumn(numbercolumnsrepeated=2))
    worksheet.addElement(TableColumn(visibility="collapse"))
    for i, row in enumerate(rows or table()):
        cells = TableRow(visibility="filter" if i in (3, 4, 5) else "visible")
        for text in row:
            cells.addElement(cell := TableCell(valuetype="string"))
            cell.addElement(P(text=text))
        worksheet.addElement(cells)
    workbook.spreadsheet.addElement(worksheet)
    return workbook


@pytest.mark.parametrize("make", [xlsx, xls, ods])
def test_hidden_rows_and_columns_are_read_and_reported(tmp_path, make):
    experiment = read(tmp_path, make())
    assert_tidy(experiment)
    rows, hidden_columns = experiment.warnings
    assert "3 row(s) of worksheet 'R&D' in book are hidden or filtered out (4, 5, 6)" in rows
    assert "hidden ('control_2')" in hidden_columns


def test_errors_in_cells_are_reported_for_the_worksheet_that_is_read(tmp_path):
    workbook = book(gels=table(), scratch=[["#REF!"]])
    workbook["gels"]["C5"] = "#DIV/0!"
    experiment = read(tmp_path, workbook)
    assert experiment.volumes.isna().to_numpy().sum() == 1
    assert [x[:51] for x in experiment.warnings] == [
        "1 cell(s) of worksheet 'gels' in book hold #DIV/0!,"
    ]


def test_a_formula_without_a_saved_value_is_reported(tmp_path):
    workbook = book(gels=table())
    workbook["gels"]["C5"], workbook["gels"]["C6"] = "=B5*2", "#N/A"
    experiment = read(tmp_path, workbook)
    assert experiment.volumes.isna().to_numpy().sum() == 2
    assert codes(experiment.warnings) == ["error-cells"]
    assert re.match("1 cell.*a formula with no saved value", experiment.warnings[0])


def test_merged_cells_and_errors_of_the_other_formats(tmp_path):
    rows = table(RUNS, above=[MERGED])
    old = xlwt.Workbook()
    worksheet = old.add_sheet("gels", cell_overwrite_ok=True)
    for (i, j), cell in np.ndenumerate(np.array(rows, dtype=object)):
        worksheet.write(i, j, cell)
    worksheet.merge(0, 0, 1, 4)
    worksheet.merge(0, 0, 5, 7)
    worksheet.row(5).set_cell_error(2, "#DIV/0!")
    document = ods(rows)
    cells = [row.childNodes for row in document.getElementsByType(TableRow)]
    cells[0][1].setAttribute("numbercolumnsspanned", 4)
    cells[0][5].setAttribute("numbercolumnsspanned", 3)
    calc = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
    cells[5][2].setAttrNS(calc, "value-type", "error")
    for workbook in old, document:
        experiment = read(tmp_path, workbook)
        assert {"unused-headings", "error-cells"} <= set(codes(experiment.warnings))
        assert np.isnan(experiment.volumes.iloc[3, 1])


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_dates_flags_and_spaces_are_the_same_text_in_every_format(tmp_path, suffix):
    notes = [date(2024, 3, 1), datetime(2024, 3, 1, 12, 30), True, 0.25, "a   b"]
    rows, path = table(note=notes * 8), tmp_path / f"book.{suffix}"
    if suffix == "xls":
        workbook, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
        worksheet = workbook.add_sheet("gels")
        for (i, j), cell in np.ndenumerate(np.array(rows, dtype=object)):
            worksheet.write(i, j, cell, *[dated] * isinstance(cell, date))
        workbook.save(path)
    else:
        pd.DataFrame(rows).to_excel(path, header=False, index=False)
    shown = ["2024-03-01", "2024-03-01 12:30:00", "True", "0.25", "a   b"]
    assert dc.read(path).annotations["note"].tolist() == shown * 8


@pytest.mark.parametrize("cell", ["A1048576", "XFD7", "XFD1048576"])
def test_a_stray_cell_is_named_and_the_rest_keeps_its_places(tmp_path, cell):
    workbook = book(gels=table(RUNS, above=[MERGED]), other=[["x"]])
    workbook["gels"][cell] = workbook["other"]["XFD1048576"] = "checked"
    for cells in "B1:E1", "F1:I1":
        workbook["gels"].merge_cells(cells)
    workbook["gels"].row_dimensions[9].hidden = True
    experiment = read(tmp_path, workbook)
    assert_tidy(experiment)
    assert f"Cell {cell} of worksheet 'gels'" in said(experiment)
    assert "filtered out (9)" in said(experiment)


def test_a_stray_cell_in_an_ods_file_is_named(tmp_path):
    workbook, stray = ods(), TableRow()
    stray.addElement(TableCell(numbercolumnsrepeated=1000))
    stray.addElement(cell := TableCell(valuetype="string"))
    cell.addElement(P(text="checked"))
    (gap := TableRow(numberrowsrepeated=999_958)).addElement(TableCell())
    for row in gap, stray:
        workbook.spreadsheet.firstChild.addElement(row)
    experiment = read(tmp_path, workbook)
    assert_tidy(experiment)
    assert "Cell ALM1000000" in said(experiment) and "row 1000000 is a note" in said(experiment)


def members(workbook):
    workbook.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def test_a_wrong_stated_size_and_strict_xml_lose_no_rows_unseen(tmp_path):
    parts, sheet = members(book(gels=table())), "xl/worksheets/sheet1.xml"
    short = parts[sheet].replace(b'ref="A1:I41"', b'ref="A1:E9"')
    assert short != parts[sheet]
    (tmp_path / "book").write_bytes(zipped(parts | {sheet: short}))
    assert_tidy(dc.read(tmp_path / "book"))
    usual = rb"schemas.openxmlformats.org/(\w+)/2006/"
    strict = {
        name: re.sub(usual, rb"purl.oclc.org/ooxml/\1/", xml) if name.endswith(".xml") else xml
        for name, xml in parts.items()
    }
    (tmp_path / "book").write_bytes(zipped(strict))
    with refused("damaged-file") as caught:
        dc.read(tmp_path / "book")
    caught.match("Strict Open XML")


def test_cells_that_do_not_state_their_places_are_read(tmp_path):
    parts, sheet = members(book(gels=table())), "xl/worksheets/sheet1.xml"
    parts[sheet] = re.sub(rb'<c r="\w+"', b"<c", parts[sheet])
    (tmp_path / "book").write_bytes(zipped(parts))
    assert_tidy(dc.read(tmp_path / "book"))
    far = b'<row r="1000000">%b<c t="str"><v>x</v></c></row></sheetData>' % (b"<c/>" * 40)
    (tmp_path / "book").write_bytes(
        zipped(parts | {sheet: parts[sheet].replace(b"</sheetData>", far)})
    )
    experiment = dc.read(tmp_path / "book")
    assert_tidy(experiment)
    assert "Cell AO1000000" in said(experiment)


@pytest.mark.parametrize("make", [xlsx, ods])
def test_a_worksheet_is_chosen_by_its_first_rows_and_read_whole(tmp_path, monkeypatch, make):
    monkeypatch.setattr("dige_compare.io.formats.grid._PREVIEW_CELLS", 100)
    workbook = make()
    if make is ods:
        workbook.spreadsheet.addElement(Table(name="empty"))
    assert_tidy(read(tmp_path, workbook))


@pytest.fixture(scope="module")
def whole():
    files = {make: io.BytesIO() for make in (xlsx, xls, ods)}
    for make, file in files.items():
        make().save(file)
    return {make: file.getvalue() for make, file in files.items()}


@settings(phases=[Phase.generate])
@given(st.integers(0, 2**32))
def test_damage_only_ever_raises_our_own_error(whole, tmp_path_factory, seed):
    """A zip's checksums catch most damage, so its members are also damaged before they are packed."""
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "damaged book"
    for make, data in whole.items():
        assert_read_or_refused(path, damaged(data, rng))
        if make is not xls:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                parts = {name: archive.read(name) for name in archive.namelist()}
            name = rng.choice([x for x in parts if re.search("sheet2|content|book|Strings", x)])
            assert_read_or_refused(path, zipped(parts | {name: damaged(parts[name], rng)}))


def test_a_long_list_that_names_the_images_is_no_sample_sheet(tmp_path, monkeypatch):
    monkeypatch.setattr("dige_compare.io.formats.grid._PREVIEW_CELLS", 200)
    peptides = columns(sample=NAMES * 30, group=["a", "b"] * 120)
    assert_tidy(read(tmp_path, book(gels=table(), peptides=peptides), worksheet="gels"))
