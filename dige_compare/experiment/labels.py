"""Telling from its name and its labels whether a column of the sheet names the subjects."""

import numpy as np
import pandas as pd

from dige_compare.experiment import words
from dige_compare.experiment.names import determines
from dige_compare.experiment.sheet import blank

_FEWEST_SUBJECTS = 3


def counted_anew(column: "pd.Series[str]", groups: "pd.Series[str]") -> bool:
    """Whether every group has the labels 1, 2, 3 and so on, with or without a word before them,
    or A, B, C."""
    if column.str.fullmatch("[A-Z]").all() or column.str.fullmatch("[a-z]").all():
        column = column.map(lambda letter: str(ord(letter.upper()) - ord("A") + 1))
    parts = column.str.extract(r"^(\D*)(\d+)$")
    if parts[1].isna().any() or parts[0].nunique() > 1:
        return False
    counts = (np.unique(own) for _, own in parts[1].astype(float).groupby(groups))
    return all((own == np.arange(1, len(own) + 1)).all() for own in counts)


def _may_be_subjects(sheet: pd.DataFrame, name: str) -> bool:
    """Every image has one, they are not just a few kinds, and each keeps its sex and genotype."""
    column = sheet[name]
    return (
        not blank(column).any()
        and column.nunique() >= _FEWEST_SUBJECTS
        and all(determines(column, sheet[x]) for x in sheet.columns if words.lifelong(x))
    )


def guess_subject(sheet: pd.DataFrame, group: str, taken: set[str]) -> str | None:
    """The column that names the subjects, if one repeats and can mean nothing else."""
    found = [
        name
        for name in sheet.columns
        if words.subject(name) and name not in taken and sheet[name].duplicated().any()
    ]
    if not found or not _may_be_subjects(sheet, found[0]):
        return None
    name = str(found[0])
    if not all(
        determines(sheet[x], sheet[name]) and determines(sheet[name], sheet[x]) for x in found
    ):
        return None
    numbered = sheet[name].str.isdigit().all() and counted_anew(sheet[name], sheet[group])
    return None if numbered and not words.person(name) else name
