"""Reading cells as numbers, under one decimal convention for the whole table."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import filterfalse

import numpy as np

from dige_compare.common.arrays import TEXT_CELL, Flags, Floats, blocks
from dige_compare.common.display import watched_if_slow
from dige_compare.common.errors import InputError, collect_warnings, listing, warn
from dige_compare.common.spelling import setting
from dige_compare.design.names import fold
from dige_compare.design.places import as_numbers
from dige_compare.io.formats.grid import Cells, Grid
from dige_compare.io.request import ReadRequest

_BLANKS = {"", "NA", "NaN", "#N/A", "-", "N/A", "na", "nan", "NAN", "n/a", "\u2013", "\u2014"}
_MISSING = re.compile(
    r"|[-.?/\u2013\u2014]+|n[./ ]?[adfq]\.?|nan|<na>|null|none|missing|absent|empty|filtered|-inf(inity)?"
    r"|not (detected|found|available|quantified|measured|matched|determined)|un(detected|matched)"
    r"|b\.?d\.?l?\.?|blq|(b|< ?|below )?(l?lo[dq]|dl)|below detection( limit)?"
    r"|#(n/a|nv|n/d|div/0!|(value|wert|num|zahl|ref|null)!|name\?)",
    re.IGNORECASE,
)
_SAMPLED_ROWS, _SAMPLED_CELLS = 300, 2000
_LARGEST = 1e100
_MANY_WITHOUT_A_ZERO = 100  # cells, of which some would end in 0 if they were in the thousands
_SPACES = " \u00a0\u202f\u2009'\u2019"
_BEYOND_PLAIN = re.compile(f"[,\u2212{_SPACES}]")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

_PLAIN = {
    ".": str.maketrans("\u2212", "-", f",{_SPACES}"),
    ",": str.maketrans("\u2212,", "-.", f".{_SPACES}"),
}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+"
    return re.compile(
        rf"[+\-\u2212]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_text(cell: str, words: tuple[str, ...] = ()) -> bool:
    """Whether a cell is neither a number nor missing. ``words`` also stand for missing."""
    return not (is_number(cell) or _MISSING.fullmatch(cell) or fold(cell) in map(fold, words))


def rough(cells: Cells) -> Floats:
    """Numbers under either decimal mark, and NaN for the rest: enough to tell what cells hold."""

    def value(cell: str) -> float:
        mark = next((mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)), None)
        return float(cell.translate(_PLAIN[mark])) if mark else np.nan

    values = np.array([value(cell) for cell in cells.ravel().tolist()]).reshape(cells.shape)
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def thinned(cells: Cells) -> Cells:
    """An even sample of the rows."""
    return cells[:: max(1, len(cells) // _SAMPLED_ROWS)]


def mostly_numbers(column: Cells) -> bool:
    cells = thinned(column).tolist()
    others = list(filterfalse(is_number, cells))
    return len(cells) - len(others) > sum(not _MISSING.fullmatch(cell) for cell in others)


def _gaps(name: str, cells: Cells, words: tuple[str, ...]) -> Flags:
    """The cells that stand for a missing value. Any but the usual blanks are reported."""
    given = {fold(word) for word in words}
    gaps = cells == ""
    numeric = ((cells >= "0") & (cells < ":")) | ((cells >= "-0") & (cells < "-:"))  # by its start
    odd = ~gaps if given else ~gaps & ~numeric
    text = cells[odd].tolist()
    seen = Counter(text).items()
    counts = {x: n for x, n in seen if _MISSING.fullmatch(x) or (given and fold(x) in given)}
    gaps[odd] = [cell in counts for cell in text]
    if unusual := [f"{word!r} ({count})" for word, count in counts.items() if word not in _BLANKS]:
        warn(
            f"In {name}, these cells are read as missing: {', '.join(unusual)}.",
            code="read-as-missing",
        )
    return gaps


def _decimal_mark(name: str, delimiter: str, cells: Cells) -> str:
    """The mark that most of the unambiguous cells use. Cells like 1.234 can be read both ways."""
    for some in cells[:: max(1, len(cells) // _SAMPLED_CELLS)], cells:
        marked = (np.strings.find(some, ".") >= 0) | (np.strings.find(some, ",") >= 0)
        sample = some[marked].tolist()
        votes = {mark: sum(bool(_NUMBER[mark].fullmatch(x)) for x in sample) for mark in ".,"}
        if votes["."] != votes[","]:
            return max(votes, key=lambda mark: votes[mark])
    doubtful = [cell for cell in sample if _EITHER.fullmatch(cell)]
    if not doubtful:
        return "."
    mark = doubtful[0][-4]
    whole = [x.lstrip("+-") for x in cells[~marked].tolist() if x != "0"]
    if {cell[-4] for cell in doubtful} == {mark}:
        if (mark, delimiter) == (".", ",") or any(len(cell) > 3 for cell in whole):
            return mark
        if not whole:  # the other reading multiplies everything by 1000, and changes no ratio
            if mark == "," or delimiter in (";", ""):
                warn(
                    f"In {name}, {doubtful[0]} was read as a decimal. `--decimal` overrules that.",
                    code="decimal-assumed",
                )
            return mark
        if len(doubtful) > _MANY_WITHOUT_A_ZERO and not any(x.endswith("0") for x in doubtful):
            return mark
    raise InputError(
        f"In {name}, a value like {doubtful[0]} could be a decimal or in the thousands. Say "
        "which mark is the decimal one, with `--decimal point` or `--decimal comma`.",
        code="unclear-decimal",
        fix=[{"decimal": "point"}, {"decimal": "comma"}],
    )


def plainly(name: str, delimiter: str, cells: list[str], decimal: str | None) -> list[str]:
    """A column that stays text, as a sheet's does, with its numbers read by the table's rule.

    They are written anew only if ``as_numbers``, which knows no thousands, would misread them.
    """
    written = [cell for cell in cells if is_number(cell)]
    # A point stands for thousands only where the comma is the decimal mark.
    if delimiter != ";" and not any(_BEYOND_PLAIN.search(cell) for cell in written):
        return cells
    try:
        with collect_warnings():
            mark = _decimal_mark(name, delimiter, np.array(written, dtype=str))
    except InputError:
        if decimal is None:
            raise
        mark = decimal
    plain = [x.translate(_PLAIN[mark]) if _NUMBER[mark].fullmatch(x) else x for x in cells]
    return cells if np.array_equal(as_numbers(cells), as_numbers(plain), equal_nan=True) else plain


def by_image(grid: Grid, cells: Cells, decimal: str | None) -> Floats:
    """Coordinates or further volumes, with NaN for what is no number."""
    plain = plainly(grid.name, grid.delimiter, cells.ravel().tolist(), decimal)
    return as_numbers(plain).reshape(cells.shape)


def without_codes(name: str, values: Floats, missing: tuple[str, ...]) -> Floats:
    """Turn -inf and the numbers among ``missing`` into NaN. -999 may be written as -999.0."""
    coded = np.isin(values, [-np.inf, *rough(np.array(missing, dtype=str))])
    if coded.any():
        codes = listing(np.unique(values[coded]))
        warn(f"In {name}, {coded.sum()} cell(s) of {codes} are missing.", code="read-as-missing")
        values[coded] = np.nan
    return values


def _floats(text: Cells, mark: str) -> Floats:
    """With inf for what is no number under this mark. Only thousands need reading cell by cell."""
    number, plain = _NUMBER[mark].fullmatch, _PLAIN[mark]
    # Python would take 1_000, and under a decimal comma also 1.000.
    if all((np.strings.find(text, x) < 0).all() for x in {"_", "."} - {mark}):
        with suppress(ValueError):
            return (text if mark == "." else np.strings.replace(text, ",", ".")).astype(float)
    return np.array([float(x.translate(plain)) if number(x) else np.inf for x in text.tolist()])


def parse(
    grid: Grid, columns: list[int], label: Callable[[int, int], str], request: ReadRequest
) -> Floats:
    """Read some columns. ``label(row, column)`` describes a cell that is no number."""
    cells, missing = grid.cells[:, columns], request.missing
    filled = ~_gaps(grid.name, cells, missing)
    typed, values = filled & grid.typed[:, columns], np.full(cells.shape, np.nan)
    values[typed] = cells[typed].astype(float)
    written = filled & ~typed
    text = cells[written]
    mark = request.decimal or _decimal_mark(grid.name, grid.delimiter, text)
    read = np.empty(len(text))
    with watched_if_slow(f"Reading the numbers of {grid.name}", len(text)) as advance:
        for part in blocks(len(text), TEXT_CELL):
            read[part] = _floats(text[part], mark)
            advance(part.stop)
    values[written] = read
    bad = np.argwhere(filled & ~np.isfinite(values))
    if len(bad):
        row, column = bad[0]
        cell = str(cells[row, column])
        what = f"not a number with the decimal {'point' if mark == '.' else 'comma'} used elsewhere"
        raise InputError(
            f"{grid.place(row)}: {label(row, column)} holds {cell[:60]!r}, which is "
            f"{what if is_number(cell) and 'e' not in cell.lower() else 'not a number'}"
            f"{f' ({len(bad)} such cells)' if len(bad) > 1 else ''}. Correct it or, if it "
            f"means that the spot is missing, use {setting('missing', cell[:60])}.",
            code="not-a-number",
            fix={"missing": [*missing, cell]},
        )
    return without_codes(grid.name, values, missing)
