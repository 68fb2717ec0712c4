"""What a file holds, before its design is known."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from dige_compare.common.spelling import spelled
from dige_compare.experiment.options import Options
from dige_compare.experiment.scale import detect_scale, to_linear
from dige_compare.io.parsing import parse_files
from dige_compare.io.reader import request_for, scale_of
from dige_compare.io.sheets.groups import draft_sheet


@dataclass(frozen=True)
class Survey:
    """A table as read.

    Attributes:
        missing: The share of its values that are missing.
        sheet: What the files and the image names say of each image, which may be nothing.
        columns: The table's own names for the images of the sheet.
    """

    format: str
    spots: int
    scale: str
    missing: float
    remarks: list[str]
    sheet: pd.DataFrame
    columns: list[str]


def survey(table: Path, samples: Path | None = None, **given: Any) -> Survey:
    """Read as read() does, with its arguments, but accept a file whose groups are not known."""
    defaults = {"scale": "auto", "ratios": None, **vars(Options())}
    options = {name: given.pop(name, default) for name, default in defaults.items()}
    where = {name: given.pop(name, None) for name in ("worksheet", "samples_worksheet", "encoding")}
    parsed = parse_files(table, samples, request_for(options, **given), **where)
    found = parsed.table
    values = found.values[found.excluded == ""]
    sheet = draft_sheet(parsed.name, found, parsed.request)
    scale = scale_of(parsed.name, found, values, parsed.request.options["scale"])
    scale = detect_scale(values.to_numpy()) if scale == "auto" else scale
    missing = float(pd.isna(to_linear(values.to_numpy(), scale)).mean()) if values.size else 0.0
    remarks = list(map(spelled, [*parsed.remarks, *found.remarks]))
    return Survey(
        found.format, len(values), scale, missing, remarks, sheet, list(found.roster.names)
    )
