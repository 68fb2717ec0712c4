"""Putting the visits of a time course in order."""

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats, Ints
from dige_compare.common.errors import InputError, listing, warn
from dige_compare.experiment.formula import numbers


def _times(labels: "pd.Series[str]") -> Floats | None:
    """Numbers, ISO dates, or one wording around a number, as in "day 7". None for anything else."""
    if (times := numbers(labels)) is not None:
        return times
    dates = pd.to_datetime(labels, format="%Y-%m-%d", errors="coerce")
    if dates.notna().all():
        return (dates - dates.min()).dt.days.to_numpy(dtype=float)
    parts = labels.str.casefold().str.replace(" ", "").str.extract(r"^(\D*)(\d+(?:\.\d+)?)(\D*)$")
    one_wording = parts[1].notna().all() and len(parts[[0, 2]].drop_duplicates()) == 1
    # In "d-7" the dash may be a minus sign or a hyphen, which would give opposite orders.
    return numbers(parts[1]) if one_wording and not parts[0].iloc[0].endswith("-") else None


def visit_order(column: "pd.Series[str]", subject: Ints, *, matters: bool) -> tuple[str, ...]:
    """The column's levels, by their times or else as the sheet lists a subject that has them all.

    The order ``matters`` only to AR(1).
    """
    labels = column.drop_duplicates()
    times = _times(labels)
    if times is not None:
        if matters and len(np.unique(np.diff(np.sort(times)).round(9))) > 1:
            warn(
                f"The visits in {column.name!r} are unevenly spaced. AR(1) counts each as one step."
            )
        return tuple(labels.iloc[np.argsort(times)])
    if not matters:
        return tuple(labels)
    orders = {
        tuple(own.unique()) for _, own in column.groupby(subject) if own.nunique() == len(labels)
    }
    if len(orders) != 1:
        raise InputError(
            f"AR(1) needs the order of the visits {listing(labels)}, and the sample sheet does not "
            "show it. Add a column that numbers them, and name it with `--time`."
        )
    order = orders.pop()
    warn(f"AR(1) takes the visits in the sheet's order: {listing(order, 20)}.")
    return order
