"""A result's rows by spot id, for joining to a user's own table."""

from collections.abc import Hashable

import pandas as pd

from dige_compare.common.errors import InputError, listing, unknown
from dige_compare.experiment.names import tidy


def _only(rows: pd.DataFrame, what: str, name: str, labels: "pd.Series[str]") -> pd.DataFrame:
    if name not in set(labels):
        raise unknown(what, name, labels.unique())
    return rows[labels == name]


def _contrast_names(contrasts: pd.DataFrame) -> "pd.Series[str]":
    if "contrast" in contrasts:
        return contrasts["contrast"]
    return contrasts["treatment"] + " over " + contrasts["control"]


def one_test(
    spots: pd.DataFrame, contrasts: pd.DataFrame | None, term: str | None, contrast: str | None
) -> pd.DataFrame:
    """The rows of one term or contrast. Where there are several, none is taken by default."""
    rows = spots
    if contrast is not None:
        if contrasts is None or contrasts.empty:
            raise InputError("This result has no contrasts. Leave out contrast=.")
        rows = _only(contrasts, "contrast", contrast, _contrast_names(contrasts))
    if "term" not in rows:
        if term is not None:
            raise InputError("This result compares two groups, and has no terms. Leave out term=.")
    elif term is not None:
        rows = _only(rows, "term", term, rows["term"])
    elif rows["term"].nunique() > 1:
        raise InputError(
            f"Each spot has a row for each of the terms {listing(rows['term'].unique())}. "
            "Choose one with term=."
        )
    return rows


def by_id(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows under their spot ids, which must be unique."""
    if len(twice := rows["spot"][rows["spot"].duplicated()].unique()):
        raise InputError(
            f"Several spots have the id {listing(twice)}, so it does not say which is meant. Give "
            "each spot its own id, or use Result.spots, whose rows are in the order of the input."
        )
    return rows.set_index("spot")


def _ids(table: pd.DataFrame, on: Hashable | None) -> list[str]:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Expected a DataFrame to join to, not a {type(table).__name__}.")
    if on is not None:
        if list(table.columns).count(on) != 1:
            raise InputError(f"on={on!r} must name one of the columns {listing(table.columns)}.")
        return [tidy(name) for name in table[on]]
    # Spots are often numbered, so row numbers would pass for the ids of other spots.
    if table.index.name is None and table.index.inferred_type in ("integer", "floating"):
        raise InputError(
            "The table's index has no name, and may only number its rows. Name the column of spot "
            'ids with on=. If the index does hold them, pass table.rename_axis("spot").'
        )
    return [tidy(name) for name in table.index]


def joined(table: pd.DataFrame, rows: pd.DataFrame, on: Hashable | None) -> pd.DataFrame:
    """The table, with each of its rows followed by that spot's row of the result."""
    ids = _ids(table, on)
    found = by_id(rows[rows["spot"].isin(ids)])
    if strangers := [name for name in dict.fromkeys(ids) if name not in found.index]:
        raise InputError(
            f"No spot has the id {listing(strangers)}. The ids are like {listing(rows['spot'][:3])}. "
            "Correct or remove those rows, or name the column of ids with on=."
        )
    # As in spots.csv, a vendor's p_value must not pass for ours.
    ours, renamed = found.loc[ids].set_axis(table.index), {}
    for name in ours.columns.intersection(table.columns):
        renamed[name] = f"input_{name}"
        while renamed[name] in ours or renamed[name] in table:
            renamed[name] = f"input_{renamed[name]}"
    return pd.concat([table.rename(columns=renamed), ours], axis=1)
