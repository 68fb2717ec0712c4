"""Filling the templates. Everything is escaped, so users' text stays text."""

from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from dige_compare import __version__
from dige_compare.report.figures.chart import Canvas, Plot

_BYTES_PER_ROW = 300  # on average; a table of longer rows is cut sooner
_LONGEST_CELL = 400


class Listing(NamedTuple):
    """A table ready to print. ``total`` counts the rows before any were cut."""

    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    total: int


def number(value: Any) -> str:
    if not isinstance(value, str):
        if isinstance(value, float | np.floating) and value == value:
            return f"{value:.0f}" if 1000 <= abs(float(value)) < 1e6 else f"{value:.3g}"
        if pd.isna(value):
            return ""
        if isinstance(value, bool | np.bool_):
            return "yes" if value else ""
    text = str(value)
    return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}…"


def listing(table: pd.DataFrame, columns: Mapping[str, str], most: int = 1000) -> Listing:
    """The named columns under their headings. Absent or wholly empty ones are left out."""
    top = table.head(most)
    cells = {name: [number(x) for x in top[name]] for name in columns if name in top}
    cells = {name: column for name, column in cells.items() if any(column)}
    rows = [list(row) for row in zip(*cells.values(), strict=True)]
    sizes = np.cumsum(
        [len(escape("".join(row)).encode(errors="replace")) + 9 * len(row) for row in rows]
    )
    numeric = [pd.api.types.is_numeric_dtype(top[name]) for name in cells]
    return Listing(
        [columns[name] for name in cells],
        numeric,
        rows[: int((sizes <= most * _BYTES_PER_ROW).sum())],
        len(table),
    )


def render(
    template: str, canvas: Canvas, plots: Mapping[str, Iterable[Plot]], **context: Any
) -> dict[str, str | bytes]:
    """report.html and its figures, by file name. ``plots`` become template variables too."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    environment.filters["percent"] = lambda x: "not available" if pd.isna(x) else f"{100 * x:.3g}%"
    environment.filters["thousands"] = "{:,}".format
    files: dict[str, str | bytes] = {
        f"figures/{plot.name}.{canvas.file_format}": plot.file
        for group in plots.values()
        for plot in group
    }
    return files | {
        "report.html": environment.get_template(template).render(
            version=__version__, **plots, **context
        )
    }
