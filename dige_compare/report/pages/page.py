"""Filling the templates. Everything is escaped, so users' text stays text."""

from collections.abc import Mapping, Sequence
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

Files = dict[str, str | bytes]  # by name


class _Listing(NamedTuple):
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


def _listing(
    table: pd.DataFrame, columns: Mapping[str, str] | None = None, most: int = 1000
) -> _Listing:
    """The named columns under their headings, or all. Absent or wholly empty ones are left out."""
    top, columns = table.head(most), columns or {name: name for name in table.columns}
    cells = {name: [number(x) for x in top[name]] for name in columns if name in top}
    cells = {name: column for name, column in cells.items() if any(column)}
    rows = [list(row) for row in zip(*cells.values(), strict=True)]
    sizes = [len(escape("".join(row)).encode(errors="replace")) + 9 * len(row) for row in rows]
    kept = int((np.cumsum(sizes) <= most * _BYTES_PER_ROW).sum())
    numeric = [pd.api.types.is_numeric_dtype(top[name]) for name in cells]
    return _Listing([columns[name] for name in cells], numeric, rows[:kept], len(table))


_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals |= {"listing": _listing, "version": __version__}
_TEMPLATES.filters["number"] = number
_TEMPLATES.filters["percent"] = lambda x: "not available" if pd.isna(x) else f"{100 * x:.3g}%"
_TEMPLATES.filters["thousands"] = "{:,}".format


def render(template: str, canvas: Canvas, plots: Sequence[Plot], **variables: Any) -> Files:
    """report.html and its figures."""
    page = _TEMPLATES.get_template(template).render(plots=plots, **variables)
    return {f"figures/{x.name}.{canvas.file_format}": x.file for x in plots} | {"report.html": page}
