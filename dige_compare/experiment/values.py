"""Checking the table of values."""

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats, Ints
from dige_compare.common.errors import InputError, listing, warn
from dige_compare.experiment.design import Design
from dige_compare.experiment.names import codes, tidy


def finite_numbers(values: pd.DataFrame) -> Floats:
    if values.empty:
        raise InputError("The table has no spots. It needs a row per spot and a column per image.")
    try:
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        bad = np.isinf(numbers)
    except (TypeError, ValueError):
        numbers = values.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
        bad = ~np.isfinite(numbers) & values.notna().to_numpy()
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"Spot {tidy(values.index[row])!r} on {values.columns[column]!r} holds "
            f"{str(values.iat[row, column])!r}, which is not a finite number. Use NaN for missing."
        )
    return numbers


def check_volumes(volumes: pd.DataFrame) -> None:
    empty = volumes.columns[volumes.isna().all()]
    if len(empty):
        raise InputError(
            f"The table's column {listing(empty)} has no values. Leave it out with `--ignore NAME`."
        )
    if not volumes.index.is_unique:
        twice = volumes.index[volumes.index.duplicated()].unique()
        warn(f"Spot id {listing(twice)} is repeated. Each row is analysed as a spot of its own.")
    values = volumes.to_numpy()
    lowest = np.nanmin(values)
    copies = int((values == lowest).sum())
    if (
        copies > 2
        and 0 < 8 * lowest < np.min(values, where=values > lowest, initial=np.inf) < np.inf
    ):
        warn(
            f"{copies} cells hold one value far below all others, such as a 0 among logs or a 1 "
            "among volumes. It is analysed as measured. If it stands for missing, blank those cells."
        )


def copies(volumes: pd.DataFrame) -> Ints:
    """A number for each image, which identical images share."""
    return codes([hash(volumes[name].fillna(0).to_numpy().tobytes()) for name in volumes.columns])


def of_copies(volumes: pd.DataFrame, design: Design) -> dict[tuple[str, str], str]:
    """The warnings about identical images, by topic. The references of ready ratios are no copies."""
    found, copy = {}, copies(volumes)
    for code in np.flatnonzero(np.bincount(copy) > 1):
        names = volumes.columns[copy == code]
        samples = design.sheet[design.sheet.index.isin(names)]
        constant = len(volumes) > 1 and volumes[names[0]].nunique() == 1
        if constant and len(samples):
            found["group", samples[design.group].iloc[0]] = (
                f"Images {listing(samples.index)} hold one value throughout, as the reference of a "
                "table of ratios does. They are no samples, and make p-values too small. Leave them "
                "out with `--ignore`."
            )
        elif len(samples) > 1:
            found["image", names[0]] = (
                f"Images {listing(names)} are identical. A copied gel counts as a replicate and "
                "makes p-values too small; remove the copy."
            )
        elif not constant:
            found["image", names[0]] = (
                f"Images {listing(names)} are identical. Check that no internal standard was "
                "pasted into the wrong column."
            )
    return found
