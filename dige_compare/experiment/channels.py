"""The channels of DIGE gels: their dyes, and which image is the internal standard."""

import re

import pandas as pd

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.common.spelling import setting
from dige_compare.experiment.names import fold, match, require
from dige_compare.experiment.sheet import filled

_STANDARD_NAME = re.compile(r"\b(standards?|std|is|pool(ed)?)\b")


def standard_group(
    sheet: pd.DataFrame,
    labels: "pd.Series[str]",
    named: str | None,
    compared: tuple[str | None, ...],
) -> str | None:
    """The group of the internal standards. No other group is taken for one without being named."""
    standard = (
        match("standard", labels)
        if named is None
        else require(named, labels, "group for the internal standard")
    )
    if standard is None:
        for label, own in sheet.groupby(labels):
            on_each_gel = "gel" in sheet and sorted(own["gel"]) == sorted(set(sheet["gel"]))
            one_dye = "dye" in sheet and own["dye"].nunique() == 1
            if labels.nunique() > 2 and (
                _STANDARD_NAME.search(fold(label))
                or (on_each_gel and one_dye and fold(own["dye"].iloc[0]) == "cy2")
            ):
                warn(
                    f"{label!r} is not used as an internal standard, though it looks like one. If "
                    f"it is, pass {setting('standard', str(label))}."
                )
    elif fold(standard) in map(fold, compared):
        return None  # an ordinary group that happens to have this name
    elif "gel" not in sheet:
        raise InputError(
            f"The group {standard!r} marks internal standards, so the sample sheet needs a 'gel' "
            f"column. If it is an ordinary group, name it with `--control` or `--treatment`."
        )
    return standard


def standard_of_each(samples: pd.DataFrame, standards: pd.DataFrame) -> list[str]:
    gels = filled(standards, "gel")
    for problem, names in (
        ("more than one internal standard", gels[gels.duplicated()].unique()),
        ("no internal standard", sorted(set(filled(samples, "gel")) - set(gels))),
    ):
        if len(names):
            raise InputError(
                f"In the sample sheet, gel {listing(names)} has {problem}. Give it one."
            )
    return [str(gels.index[gels == gel][0]) for gel in samples["gel"]]


def check_channels(sheet: pd.DataFrame) -> None:
    if "gel" in sheet and "dye" in sheet:
        known = sheet[(sheet["gel"] != "") & (sheet["dye"] != "")]
        twice = known[known.duplicated(["gel", "dye"])]
        if len(twice):
            raise InputError(
                f"In the sample sheet, gel {twice['gel'].iloc[0]!r} has two images with dye "
                f"{twice['dye'].iloc[0]!r}. Give each physical gel a name of its own."
            )
