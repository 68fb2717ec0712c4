"""Making a column of subjects whole: labels that start anew in each group, and blanks."""

import pandas as pd

from dige_compare.common.errors import listing, warn
from dige_compare.common.spelling import setting
from dige_compare.experiment.design import Design
from dige_compare.experiment.labels import counted_anew
from dige_compare.experiment.names import match
from dige_compare.experiment.sheet import blank


def within_groups(group: str, column: str) -> str:
    """The subject to name, if each group numbers its own in this column."""
    return f"{group}:{column}"


def if_numbered_anew(design: Design) -> str:
    """A sentence to add to a message, if the subjects that link the groups may be no more than counts."""
    subject, sheet = design.subject, design.sheet
    if subject is None or design.nested or not sheet[subject].str.isdigit().all():
        return ""
    if not design.has_groups or not counted_anew(sheet[subject], sheet[design.group]):
        return ""
    advice = setting("subject", within_groups(design.group, subject))
    return f" If each {design.group} only numbers its own {subject!r} from 1, pass {advice}."


def with_joined_subjects(sheet: pd.DataFrame, name: str | None) -> pd.DataFrame:
    """For the subject "group:animal", the sheet with a column of that name that joins the two."""
    if name is None or match(name, sheet.columns) is not None:
        return sheet
    parts = [match(part, sheet.columns) for part in name.split(":")]
    if None in parts:
        return sheet
    columns = [sheet[part] for part in parts if part is not None]
    labels = [
        ":".join(repr(x) if ":" in x else x for x in row) for row in zip(*columns, strict=True)
    ]
    unknown = pd.concat(map(blank, columns), axis=1).any(axis=1)
    return sheet.assign(**{name.strip(): pd.Series(labels, sheet.index).mask(unknown, "")})


def with_own_subjects(
    sheet: pd.DataFrame, name: str | None, images: "pd.Index[str]"
) -> pd.DataFrame:
    """The sheet, in which each of these images that lacks a subject is a subject of its own."""
    if name is None:
        return sheet
    lacking = images[blank(sheet.loc[images, name])]
    if len(lacking) in (0, len(images)):
        return sheet
    warn(
        f"The sample sheet has no {name!r} for {listing(lacking)}, so each such image counts as a "
        "different individual. If any is a repeat of another image, fill it in, or p-values will "
        "be too small."
    )
    sheet = sheet.copy()
    sheet.loc[lacking, name] = [f"unknown ({image})" for image in lacking]
    return sheet
