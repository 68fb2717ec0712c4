"""Opening a file, and reading it as delimited text unless its content shows another format."""

import bz2
import codecs
import csv
import gzip
import hashlib
import io
import lzma
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np
from bs4 import UnicodeDammit

from dige_compare.common.display import watched_if_slow
from dige_compare.common.errors import InputError, warn
from dige_compare.io import anndata, limits
from dige_compare.io.formats import r_stream
from dige_compare.io.formats.grid import CHUNK_CELLS, Grid, Loader, Parts, as_cells, stacked
from dige_compare.io.formats.r_tables import open_r_file
from dige_compare.io.formats.unread import cannot_read, damage_explained, refuse_other_formats

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CHUNK = 2**23
_IN_MEMORY = 2**26  # bytes. A larger file is unpacked to disk, since little of it may be wanted.
_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_SAMPLED_LINES = 200  # from which the separator is told
_LINES_IN_A_CELL = 20
_LIKE_A_NUMBER = re.compile(r" *[+-]?\d+([., ]\d{3})*([.,]\d+)?([eE][+-]?\d+)? *")


def _stored(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            chunks: list[bytes] = []
            size = path.stat().st_size  # a pipe has none, and is measured as it is read
            while size <= limits.BYTES and (
                chunk := file.read(_CHUNK if chunks else size + _CHUNK)
            ):
                chunks.append(chunk)
                size = sum(map(len, chunks))
    except OSError as error:
        raise cannot_read(path, error) from None
    if size > limits.BYTES:
        raise limits.too_large(path.name, f"{limits.BYTES // 2**20:,} MiB")
    return b"".join(chunks)


def _within_limits(name: str, stream: IO[bytes]) -> Iterator[bytes]:
    """The stream's chunks, for as long as the limits hold."""
    size = feeds = returns = unbroken = cells = 0
    text = True
    explained = damage_explained(f"{name} is a damaged archive", "Copy or export it again.")
    for chunk in iter(partial(explained(stream.read), _CHUNK), b""):
        if not size:
            refuse_other_formats(name, chunk)
            text = not chunk.startswith(_WORKBOOKS + r_stream.MAGIC + anndata.MAGIC)
        size += len(chunk)
        if size > limits.BYTES:
            raise limits.too_large(name, f"{limits.BYTES // 2**20:,} MiB when unpacked")
        if text:
            feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
            limits.check_shape(name, max(feeds, returns), 1)
            # Without tabs and semicolons, a comma is a separator, or stands in quotes or a decimal.
            doubtful = b'"' in chunk or b" " in chunk or b"|" in chunk
            commas = chunk.count(b",") // (2 if doubtful else 1)
            cells += (chunk.count(b"\t") or chunk.count(b";") or commas) + chunk.count(b"\n")
            if cells > limits.CELLS:
                raise limits.too_large(name, f"{limits.CELLS:,} cells")
            unbroken = 0 if b"\n" in chunk or b"\r" in chunk else unbroken + len(chunk)
            if unbroken > limits.LINE_BYTES:
                raise limits.too_large(name, f"{limits.LINE_BYTES // 2**20} MiB in one line")
        yield chunk


def _unpacked(name: str, stored: bytes, spool: IO[bytes]) -> IO[bytes]:
    """The file's contents: in ``spool`` if they were compressed."""
    file: IO[bytes] = io.BytesIO(stored)
    unpack = next((x for magic, x in _UNPACKERS.items() if stored.startswith(magic)), None)
    try:
        for chunk in _within_limits(name, unpack(file) if unpack else file):
            if unpack:
                spool.write(chunk)
        file = spool if unpack else file
        file.seek(0)
    except OSError as error:
        raise InputError(
            f"Cannot unpack {name} into the folder for temporary files: {error.strerror}. Make "
            "room there, or name another in the variable TMPDIR.",
            code="cannot-unpack",
        ) from None
    return file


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


def _is_padded(lines: list[str]) -> bool:
    """Whether several spaces are one separator. Between R's, each further one is an empty cell."""
    header, *rows = [len(row) for row in _cut(lines, " ")] or [0]
    return set(rows) not in ({header}, {header + 1}) or "  " in lines[0].strip()


def _rows(
    name: str, stream: io.TextIOWrapper, separator: str, *, padded: bool
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=padded)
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


def _read_text(name: str, data: bytes, encoding: str | None) -> Grid:
    stream = _decoded(name, data, encoding)
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    sample = [line for line in islice(stream, _SAMPLED_LINES) if line.strip()]
    separator = _separator(sample)
    padded = separator != " " or _is_padded(sample)
    quoted = any(line.rstrip().endswith(f'{separator}""') for line in sample)
    stream.seek(0)
    breaks = max(1, data.count(b"\n"), data.count(b"\r"))
    limits.check_shape(name, 1, data.count(separator.encode()) // breaks // 2)
    chunks, pending, lines, lengths, width = [], [], [], [], 1
    with watched_if_slow(f"Reading {name}", breaks) as advance:
        for line, row in _rows(name, stream, separator, padded=padded):
            pending.append(row)
            lines.append(line)
            lengths.append(len(row))
            if len(row) > width or len(pending) * width >= CHUNK_CELLS:
                width = max(width, len(row))
                limits.check_shape(name, len(lines), width)
                chunks.append(as_cells(pending, width))
                pending = []
                advance(line)
    chunks.append(as_cells(pending, width))
    kind, cells = f"{_SEPARATORS[separator]}-separated text", stacked(chunks, width)
    numbered, counted = np.array([lines, lengths], dtype=np.intp)
    typed = np.broadcast_to(False, cells.shape)
    return Grid(name, kind, cells, numbered, counted, typed, separator, quoted, "line").trimmed()


def _taken(file: IO[bytes]) -> bytes:
    """All of it. Closing it lets the bytes go as soon as they have been parsed."""
    with file:
        return file.read()


def _loaders(name: str, file: IO[bytes], encoding: str | None) -> Mapping[str, Loader]:
    start = file.read(max(map(len, r_stream.MAGIC + anndata.MAGIC)))
    file.seek(0)
    if start.startswith(r_stream.MAGIC):
        return open_r_file(name, file)
    if start.startswith(_WORKBOOKS):
        from dige_compare.io.formats.workbook import open_workbook  # its libraries take 0.3 s

        return open_workbook(name, _taken(file))
    if start.startswith(anndata.MAGIC):
        return {"": lambda _: anndata.read_h5ad(name, _taken(file))}
    return {"": lambda _: _read_text(name, _taken(file), encoding)}


@contextmanager
def open_file(path: Path, encoding: str | None) -> Iterator[tuple[Parts, dict[str, str]]]:
    """The file's worksheets or objects, and its path and the SHA-256 of its stored bytes."""
    stored = _stored(path)
    described = {"path": str(path.resolve()), "sha256": hashlib.sha256(stored).hexdigest()}
    with SpooledTemporaryFile(_IN_MEMORY) as spool:
        loaders = _loaders(path.name, _unpacked(path.name, stored, spool), encoding)
        del stored
        yield Parts(path.name, loaders), described
