"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
from bs4 import UnicodeDammit

from dige_compare.common.errors import InputError, warn
from dige_compare.io import limits
from dige_compare.io.formats.grid import CHUNK_CELLS, Grid, as_cells, stacked

_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_SAMPLED_LINES = 200  # from which the separator is told
_LINES_IN_A_CELL = 20
_LIKE_A_NUMBER = re.compile(r" *[+-]?\d+([., ]\d{3})*([.,]\d+)?([eE][+-]?\d+)? *")


def _decoded(name: str, data: bytes, encoding: str | None) -> io.TextIOWrapper:
    """A mark in the file overrules ``encoding``, and so does valid UTF-8."""
    try:
        code_page = codecs.lookup(encoding or "cp1252").name
    except LookupError:
        raise InputError(
            f"Unknown encoding {encoding!r}. Try cp1250, cp1251 or cp1252.", code="unknown-encoding"
        ) from None
    # Latin-1 takes any bytes, so the call never goes on to its guesses, which garble 37°C.
    # UTF-16 without its mark would pass for UTF-8 that is full of zeros.
    text = UnicodeDammit(
        data or b"\n",
        user_encodings=["utf-8", code_page, "latin-1"],
        exclude_encodings=["utf-8"] if b"\0" in data else [],
    )
    if text.original_encoding == "latin-1" or "\0" in (text.unicode_markup or ""):
        raise InputError(
            f"{name} is not a table that can be read: it is damaged, binary, or in another "
            "encoding. Save it as CSV UTF-8 or .xlsx, or give its code page with `--encoding`.",
            code="not-text",
        )
    if text.original_encoding == "cp1252" and encoding is None:
        warn(
            f"{name} is not Unicode, and was read as Western European (cp1252). If names look "
            "wrong, give its code page with `--encoding`.",
            code="not-unicode",
        )
    # A StringIO of the text would take four bytes for each character.
    return io.TextIOWrapper(io.BytesIO(text.markup), text.original_encoding, newline="")


def _cut(lines: list[str], separator: str) -> list[list[str]]:
    """The lines that the separator cuts, as cells."""
    try:
        return [row for row in csv.reader(lines, delimiter=separator) if len(row) > 1]
    except csv.Error:
        return []


def _agreement(rows: list[list[str]]) -> int:
    """How many rows have about the usual number of cells."""
    usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    return sum(abs(len(row) - usual) <= 1 for row in rows)


def _is_numeric(row: list[str]) -> bool:
    """Whether most of the row's characters are in cells that look like numbers."""
    return 2 * sum(map(len, filter(_LIKE_A_NUMBER.fullmatch, row))) > sum(map(len, row))


def _separator(lines: list[str]) -> str:
    """The separator that cuts the most lines into about the same number of cells.

    Two can tie, as in a CSV file whose every line names proteins as ``P1;P2``. Then the one that
    leaves more rows of numbers wins.
    """
    agreement = {mark: _agreement(_cut(lines, mark)) for mark in _SEPARATORS}
    spaces, most = agreement.pop(" "), max(agreement.values())
    if 2 * most < min(spaces, len(lines) / 2):
        return " "
    tied = [mark for mark in agreement if agreement[mark] == most]
    if len(tied) == 1:
        return tied[0]
    return max(tied, key=lambda mark: sum(map(_is_numeric, _cut(lines, mark))))


def _rows(name: str, stream: io.TextIOWrapper, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num - line > _LINES_IN_A_CELL:
                raise csv.Error("one cell runs over many lines")
            if any(row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line}: {error}. Look for a quote that is not closed.", code="open-quote"
        ) from None


def read_text(name: str, data: bytes, encoding: str | None) -> Grid:
    stream = _decoded(name, data, encoding)
    separator = _separator([line for line in islice(stream, _SAMPLED_LINES) if line.strip()])
    stream.seek(0)
    limits.check_shape(
        name, 1, data.count(separator.encode()) // max(1, data.count(b"\n"), data.count(b"\r")) // 2
    )
    chunks, pending, lines, lengths, width = [], [], [], [], 1
    for line, row in _rows(name, stream, separator):
        pending.append(row)
        lines.append(line)
        lengths.append(len(row))
        if len(row) > width or len(pending) * width >= CHUNK_CELLS:
            width = max(width, len(row))
            limits.check_shape(name, len(lines), width)
            chunks.append(as_cells(pending, width))
            pending = []
    chunks.append(as_cells(pending, width))
    kind = f"{_SEPARATORS[separator]}-separated text"
    return Grid(
        name,
        kind,
        stacked(chunks, width),
        np.array(lines, dtype=np.intp),
        np.array(lengths, dtype=np.intp),
        delimiter=separator,
        unit="line",
    ).trimmed()
