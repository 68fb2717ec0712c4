"""Step 1: what the reader makes of a run's files. This runs in the second process."""

from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dige_compare.app.form import values_of
from dige_compare.app.run import SHEET, Run
from dige_compare.app.sheet import Row, Sheet
from dige_compare.common.errors import InputError, collect_warnings, listing
from dige_compare.common.offers import collect_offers
from dige_compare.io.survey import Survey, survey


def _sheet_of(found: Survey) -> Sheet:
    columns = {str(name): list(map(str, cells)) for name, cells in found.sheet.items()}
    return Sheet.of(map(str, found.sheet.index), columns)


def _surveyed(**arguments: Any) -> tuple[Survey, list[str]]:
    with collect_warnings() as warnings:
        return survey(**arguments), warnings


def _with_dropped_sheet(run: Run) -> tuple[Sheet, list[str]]:
    """Images that the sheet does not list stay in the table, marked as left out."""
    alone: dict[str, Any] = values_of(run.options, "file") | {"table": run.path("table")}
    both: dict[str, Any] = alone | {"samples": run.path("sheet")}
    try:
        found, warnings = _surveyed(**both)
    except InputError as error:
        if {"name": "ignore", "value": "*"} not in run.message(error)["fixes"]:
            raise
        found, warnings = _surveyed(**both | {"ignore": [*both.get("ignore", ()), "*"]})
    unlisted = []
    with suppress(InputError), collect_offers():  # some tables cannot be read without a sheet
        images = _surveyed(**alone | {"samples_worksheet": None})[0].columns
        if set(found.columns) <= set(images):
            unlisted = [image for image in images if image not in found.columns]
    sheet = _sheet_of(found)
    sheet.rows += [Row(image, [""] * len(sheet.columns), left_out=True) for image in unlisted]
    sheet.edited = True
    if unlisted:
        warnings.append(f"The sheet does not list {listing(unlisted)}, now marked as left out.")
    return sheet, warnings


def _with_own_sheet(run: Run) -> tuple[Survey, list[str], Sheet]:
    """Some tables are understood only with their sheet, so one that was edited is tried first."""
    if run.sheet.edited and run.sheet.filled_columns():
        with suppress(InputError), TemporaryDirectory() as folder:
            samples = Path(folder, SHEET)
            samples.write_text(run.sheet.to_csv(with_left_out=True), encoding="utf-8")
            found, warnings = _surveyed(**run.arguments(samples, "file"))
            rows = [x for x in run.sheet.rows if x.left_out or x.image in found.sheet.index]
            return found, warnings, Sheet(run.sheet.columns, rows, edited=True)
    found, warnings = _surveyed(table=run.path("table"), **values_of(run.options, "file"))
    return found, warnings, _sheet_of(found)


def read_table(run: Run) -> tuple[dict[str, Any], Sheet | None]:
    """What the page shows of the table, and the sheet of its images if it can be read."""
    with collect_offers() as offers:
        try:
            found, warnings, sheet = _with_own_sheet(run)
        except ValueError as error:
            return {"problem": run.message(error), "offers": offers}, None
    view = {
        "format": found.format,
        "spots": found.spots,
        "scale": found.scale,
        "missing": found.missing,
        "remarks": list(map(run.message, found.remarks)),
        "warnings": list(map(run.message, warnings)),
        "offers": offers,
    }
    return view, sheet


def read_sheet(run: Run) -> tuple[dict[str, Any], Sheet | None]:
    """What the page shows of a sample sheet that was dropped, and the sheet if it fits the table."""
    with collect_offers() as offers:
        try:
            sheet, warnings = _with_dropped_sheet(run)
        except ValueError as error:
            return {"problem": run.message(error), "offers": offers}, None
    return {"name": run.uploads["sheet"].name, "warnings": list(map(run.message, warnings))}, sheet


def write_example(path: Path) -> None:
    from dige_compare.comparison.simulation import example
    from dige_compare.io.write import to_csv

    path.write_text(to_csv(example().volumes.reset_index()), encoding="utf-8")
