"""What a table itself says of its images, and what of that joins the sample sheet."""

import re
from collections.abc import Mapping

import pandas as pd

from dige_compare.common.errors import listing, warn
from dige_compare.common.spelling import setting
from dige_compare.experiment import words
from dige_compare.experiment.names import codes, fold
from dige_compare.experiment.sheet import KNOWN_COLUMNS
from dige_compare.io.layouts.table import NAMED, Table
from dige_compare.io.request import ReadRequest

DYE = re.compile(r"(?<![a-z])cy[ _-]?([235])(?!\d)", re.IGNORECASE)
UNNAMED = re.compile(r"row \d+")


def described(table: Table, *, whole: bool = False) -> pd.DataFrame:
    """The file's own labels. A row without a name is named by what it holds, such as Gel 1."""
    columns = {}
    for name, labels in (table.labels | table.further_labels if whole else table.labels).items():
        if UNNAMED.fullmatch(name):
            stems = {words.series(fold(label)) or "" for label in labels}
            if all(DYE.fullmatch(label) for label in labels):
                name = "dye"
            elif len(stems) == 1 and words.circumstance(stem := stems.pop()):
                name = stem
        if len(set(labels)) > 1 or words.group(name):
            columns[fold(name) if fold(name) in KNOWN_COLUMNS else name] = labels
    return pd.DataFrame(columns, table.values.columns, dtype=object)


def _lacking(sheet: pd.DataFrame, table: Table, request: ReadRequest) -> pd.DataFrame:
    """What the table says of the images and the sheet does not, apart from the groups."""
    own, has = described(table, whole=True).loc[sheet.index], set(map(fold, sheet))
    same = {tuple(map(fold, column)) for _, column in sheet.items()}
    groups = [codes(column).tolist() for name, column in sheet.items() if fold(name) == "group"]
    subjects = "subject" in request.design or any(map(words.subject, sheet))

    def adds(name: str) -> bool:
        if fold(name) in has or request.mentions(name):
            return fold(name) not in has
        return not (
            words.group(name)
            or UNNAMED.fullmatch(name)
            or tuple(map(fold, own[name])) in same
            or (codes(own[name]).tolist() in groups and not words.circumstance(name))
            or (subjects and words.subject(name))
        )

    return own[list(filter(adds, own))]


def with_lacking(
    file: str, sheet: pd.DataFrame, table: Table, request: ReadRequest
) -> pd.DataFrame:
    lacking = _lacking(sheet, table, request)
    if request.table_design == "named":
        for name in filter(words.subject, lacking):
            if not request.mentions(name) and lacking[name].duplicated().any():
                warn(
                    f"In {file}, several images share each {name!r}, and they count as independent "
                    f"samples. If it names the animal or person, pass {setting('subject', name)}."
                )
        lacking = lacking[list(filter(request.mentions, lacking))]
    if not lacking.shape[1]:
        return sheet
    free = [x for x in sheet if fold(x) not in KNOWN_COLUMNS and not request.mentions(x)]
    if "group" not in map(fold, sheet) and not request.names_groups and len(free) == 1:
        table.remarks.append(f"Groups come from the sample sheet's column {free[0]!r}.")
        sheet = sheet.rename(columns={free[0]: "group"})
    table.remarks.append(f"Added to the sample sheet from the table: {listing(lacking, NAMED)}.")
    return pd.concat([sheet, lacking], axis=1)


def with_factors(sheet: pd.DataFrame, factors: Mapping[str, list[str]]) -> pd.DataFrame:
    """Make categorical the columns that were stored as factors. One may have become "group"."""
    renamed = [levels for name, levels in factors.items() if name not in map(fold, sheet)]
    sheet = sheet.copy()
    for name in sheet.columns[~sheet.columns.duplicated(keep=False)]:
        choices = [factors[fold(name)]] if fold(name) in factors else renamed * (name == "group")
        if len(fitting := [levels for levels in choices if set(sheet[name]) <= set(levels)]) == 1:
            sheet[name] = pd.Categorical(sheet[name], fitting[0])
    return sheet
