"""Where the spots lie: the columns of coordinates, pI and mass, and the user's scan of a gel."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dige_compare.common.arrays import Floats
from dige_compare.design.names import as_list, fold

RAW_VOLUMES = "raw volumes"  # their key in Source.by_image, where the values are ratios
PDQUEST = "PDQuest export"  # whose own y, in millimetres, is counted from the bottom
_UNIT = r"( ?[(\[].*[)\]]| (px|pixels?|mm|cm))?"
_COORDINATE = (
    r"((master|spot|pixel|pos(ition)?|coord\w*|cent(er|re|roid))\W?)*{}(\W?(pos|coord|cent).*)?"
    + _UNIT
)
_ORIGIN = r"((theor\w*|exp\w*|obs\w*|calc\w*|protein)\W*)?"
_PATTERNS = {
    "x": _COORDINATE.format("x"),
    "y": _COORDINATE.format("y"),
    "pi": rf"{_ORIGIN}(pi|isoelectric point)( ?\(.*\))?",
    "mass": rf"{_ORIGIN}(mw|mr|mass|kda|mol\w*\W* ?(weight|mass))\b.*",
}


def kind_of_place(heading: object) -> str | None:
    """x, y, pi or mass, if a column of this name holds one of these."""
    name = fold(heading).replace("_", " ")
    return next((kind for kind, pattern in _PATTERNS.items() if re.fullmatch(pattern, name)), None)


def as_numbers(column: Iterable[object]) -> Floats:
    """The finite numbers of a column, under either decimal mark, with NaN for all else."""
    text = np.array([str(cell).replace(",", ".") for cell in as_list(column)], dtype=object)
    values = pd.to_numeric(text, errors="coerce").astype(float)
    return np.where(np.isfinite(values), values, np.nan)


def place_columns(annotations: pd.DataFrame) -> dict[str, int]:
    """The position of the first column of each kind, but for one that only repeats a number."""
    positions: dict[str, int] = {}
    for index, (name, column) in enumerate(annotations.items()):
        if (kind := kind_of_place(name)) and kind not in positions:
            values = as_numbers(column)
            known = values[~np.isnan(values)]
            if len(known) == 1 or len(set(known)) > 1:
                positions[kind] = index
    return {kind: positions[kind] for kind in _PATTERNS if kind in positions}


class Places(NamedTuple):
    """Where the spots lie. ``y`` is a mass, which falls down the gel on a log scale, or else a
    coordinate, which grows down it unless it is counted ``upward``."""

    x: Floats
    y: Floats
    columns: tuple[str, str]
    by_mass: bool
    upward: bool


def places(annotations: pd.DataFrame, format_name: str = "") -> Places | None:
    """The spots' places, from columns of coordinates, or else of pI and mass."""
    columns = place_columns(annotations)
    for across, down in ("x", "y"), ("pi", "mass"):
        if across in columns and down in columns:
            first, second = (annotations.iloc[:, columns[kind]] for kind in (across, down))
            x, y = as_numbers(first), as_numbers(second)
            y = np.where(y > 0, y, np.nan) if down == "mass" else y
            if np.isfinite(x + y).any():
                upward = format_name == PDQUEST and down == "y" and "mm" in fold(second.name)
                return Places(x, y, (str(first.name), str(second.name)), down == "mass", upward)
    return None


@dataclass(frozen=True, eq=False)
class Scan:
    """The user's image of a gel, ready to show.

    Attributes:
        pixels: In 8 bits, grey or RGB, and reduced if the file is large.
        size: The file's own width and height, in pixels.
        dpi: Its resolution across and down, if it records one.
        adjusted: What was done to its shades, for a caption.
        spots: Each spot's x and y in the file's pixels from the top left, or NaN.
        of: The image of the table that it shows, if the user named one.
        remarks: How they were placed, a sentence at a time.
    """

    name: str
    pixels: NDArray[np.uint8]
    size: tuple[int, int]
    dpi: tuple[float, float] | None
    adjusted: str
    spots: Floats
    remarks: tuple[str, ...] = ()
    of: str = ""
