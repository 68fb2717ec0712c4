"""What a workbook holds besides its table."""

import openpyxl
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableColumn, TableRow
from odf.text import P
from openpyxl.styles import Border, Side

import dige_compare as dc
from tests.io.made_up import GROUPS, IDS, MERGED, NAMES, RUNS, assert_tidy, columns, sheet, table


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
    with pytest.warns(dc.AnalysisWarning, match="do not sort the images"):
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
    with pytest.raises(dc.InputError, match=r"'old', 'new'.*samples_worksheet="):
        read(tmp_path, workbook)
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


def ods():
    workbook, worksheet = OpenDocumentSpreadsheet(), Table(name="R&D")
    worksheet.addElement(TableColumn(numbercolumnsrepeated=2))
    worksheet.addElement(TableColumn(visibility="collapse"))
    for i, row in enumerate(table()):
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
