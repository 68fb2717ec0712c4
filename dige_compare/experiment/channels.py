"""The channels of DIGE gels: their dyes, and which image is the internal standard."""

import re

import pandas as pd

from dige_compare.common.errors import InputError, listing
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
        return None
    if fold(standard) in map(fold, compared):
        return None  # an ordinary group that happens to have this name
    if "gel" not in sheet:
        raise InputError(
            f"The group {standard!r} marks internal standards, so the sample sheet needs a 'gel' "
            f"column. If it is an ordinary group, name it with `--control` or `--treatment`."
        )
    return standard


def looks_like_standard(sheet: pd.DataFrame, group: str, label: str) -> bool:
    """By its name, or by being the Cy2 image of every gel."""
    own = sheet[sheet[group] == label]
    on_each_gel = "gel" in sheet and sorted(own["gel"]) == sorted(set(sheet["gel"]))
    in_cy2 = "dye" in sheet and set(own["dye"].map(fold)) == {"cy2"}
    return bool(_STANDARD_NAME.search(fold(label))) or (on_each_gel and in_cy2)


def standards_by_gel(samples: pd.DataFrame, standards: pd.DataFrame) -> dict[str, list[str]]:
    """The standards on each gel that holds a sample."""
    gels = filled(standards, "gel")
    if lacking := sorted(set(filled(samples, "gel")) - set(gels)):
        raise InputError(
            f"In the sample sheet, gel {listing(lacking)} has no internal standard. Give it one."
        )
    return {gel: list(gels.index[gels == gel]) for gel in samples["gel"].unique()}


def check_channels(sheet: pd.DataFrame) -> None:
    if "gel" in sheet and "dye" in sheet:
        known = sheet[(sheet["gel"] != "") & (sheet["dye"] != "")]
        twice = known[known.duplicated(["gel", "dye"])]
        if len(twice):
            raise InputError(
                f"In the sample sheet, gel {twice['gel'].iloc[0]!r} has two images with dye "
                f"{twice['dye'].iloc[0]!r}. Give each physical gel a name of its own."
            )
