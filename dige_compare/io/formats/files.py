"""Opening a file of any supported kind. Its content decides how it is read, not its name."""

import bz2
import gzip
import hashlib
import io
import lzma
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from dige_compare.common.errors import InputError
from dige_compare.io import anndata, limits
from dige_compare.io.formats import r_stream
from dige_compare.io.formats.grid import Loader, Parts
from dige_compare.io.formats.r_tables import open_r_file
from dige_compare.io.formats.text import read_text
from dige_compare.io.formats.unread import cannot_read, refuse_other_formats

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CHUNK = 2**23
_IN_MEMORY = 2**26  # bytes. A larger file is unpacked to disk, since little of it may be wanted.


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


def _chunks(name: str, stream: IO[bytes]) -> Iterator[bytes]:
    try:
        while chunk := stream.read(_CHUNK):
            yield chunk
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{name} is a damaged archive ({error}). Copy or export it again.", code="damaged-file"
        ) from None


def _within_limits(name: str, stream: IO[bytes]) -> Iterator[bytes]:
    """The stream's chunks, for as long as the limits hold."""
    size = feeds = returns = unbroken = cells = 0
    text = True
    for chunk in _chunks(name, stream):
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
            commas = chunk.count(b",") // (
                2 if b'"' in chunk or b" " in chunk or b"|" in chunk else 1
            )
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
    return {"": lambda _: read_text(name, _taken(file), encoding)}


@contextmanager
def open_file(path: Path, encoding: str | None) -> Iterator[tuple[Parts, dict[str, str]]]:
    """The file's worksheets or objects, and its path and the SHA-256 of its stored bytes."""
    stored = _stored(path)
    described = {"path": str(path.resolve()), "sha256": hashlib.sha256(stored).hexdigest()}
    with SpooledTemporaryFile(_IN_MEMORY) as spool:
        loaders = _loaders(path.name, _unpacked(path.name, stored, spool), encoding)
        del stored
        yield Parts(path.name, loaders), described
