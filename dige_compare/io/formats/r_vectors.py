"""The vectors of an R file. Each is only located at first, and is read when a table needs it."""

import codecs
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dige_compare.common.arrays import Floats

LOGICAL, INTEGER, REAL, STRINGS, RAW = 10, 13, 14, 16, 24  # R's numbers for the types
_DTYPES = {LOGICAL: "i4", INTEGER: "i4", REAL: "f8", RAW: "u1"}
_LATIN1, _UTF8 = 1 << 14, 1 << 15
_NA = -(2**31)
_CHUNK = 2**16  # bytes
BATCH = 200  # small items that one match of a pattern passes over
_WORTH_A_PATTERN = 5_000  # items


def _counted(width: int, most: int) -> bytes:
    """The pattern of a count below ``most``, and as many values of ``width`` bytes."""
    sizes = (re.escape(bytes([n])) + b".{%d}" % (n * width) for n in range(most))
    return b"\0\0\0(?:%b)" % b"|".join(sizes)


@cache
def _batch_of(kind: int) -> re.Pattern[bytes]:
    """A batch of short strings, or else of NULLs and short vectors that have no attributes."""
    item = b"...\x09(?:\xff{4}|%b)" % _counted(1, 256)
    if kind != STRINGS:
        numbers = b"[\x0a\x0d]%b|\x0e%b" % (_counted(4, 32), _counted(8, 32))
        item = b"\0\0\0(?:\xfe|%b|\x10\0\0\0\1%b)" % (numbers, item)
    return re.compile(b"(?:%b){%d}+" % (item, BATCH), re.DOTALL)


def _written_number(word: bytes) -> float:
    """saveRDS(ascii = NA) writes numbers in hexadecimal."""
    return float.fromhex(word.decode()) if b"x" in word else float(word.replace(b"NA", b"nan"))


class Source:
    """An unpacked R file in one of its forms: X for big-endian, B for native, and A for text."""

    def __init__(self, file: IO[bytes], form: bytes) -> None:
        self.file, self.form, self.encoding = file, form, "utf-8"
        start, self._size = file.tell(), file.seek(0, io.SEEK_END)
        file.seek(start)

    def _check_room(self, size: int) -> None:
        if not 0 <= size <= self._size - self.file.tell():
            raise EOFError("it ends early")

    def _exactly(self, size: int) -> bytes:
        self._check_room(size)
        return self.file.read(size)

    def integer(self) -> int:
        if self.form == b"A":
            return int(self.file.readline())
        if len(data := self.file.read(4)) < 4:
            raise EOFError("it ends early")
        return int.from_bytes(data, "big" if self.form == b"X" else "little", signed=True)

    def count(self) -> int:
        """The length of a vector or list. Each of its items takes at least a byte."""
        self._check_room(count := self.integer())
        return count

    def text(self, size: int) -> bytes:
        if self.form != b"A":
            return self._exactly(size)
        escaped = self.file.readline().rstrip(b"\r\n").replace(b"\\?", b"?")
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def characters(self, flags: int) -> str | None:
        size = self.integer()
        if size < 0:
            return None
        data = self.text(size)
        try:
            return data.decode(
                "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
            )
        except (UnicodeError, LookupError):
            return data.decode("cp1252", "replace")

    def _numbers(self, kind: int, count: int) -> Floats:
        if self.form == b"A":
            words = (self.file.readline().strip() for _ in range(count))
            return np.fromiter(map(_written_number, words), float, count)
        dtype = np.dtype(_DTYPES[kind]).newbyteorder(">" if self.form == b"X" else "<")
        stored = np.frombuffer(self._exactly(count * dtype.itemsize), dtype)
        return stored.astype(float) if kind == REAL else np.where(stored == _NA, np.nan, stored)

    def values(self, kind: int, count: int) -> NDArray[Any]:
        if kind == STRINGS:
            return np.array([self.characters(self.integer()) for _ in range(count)], dtype=object)
        numbers = self._numbers(kind, count)
        if kind == LOGICAL:
            return np.array(["FALSE", "TRUE", None])[np.where(np.isnan(numbers), 2, numbers != 0)]
        return numbers

    def skip_small(self, kind: int, count: int) -> int:
        """Pass over small items of a long vector or list in batches. Returns how many are left."""
        if self.form != b"X" or count < _WORTH_A_PATTERN:
            return count
        match, moved = _batch_of(kind).match, True
        while moved:
            start, chunk, at = self.file.tell(), self.file.read(_CHUNK), 0
            while count >= BATCH and (found := match(chunk, at)):
                count, at = count - BATCH, found.end()
            self.file.seek(start + at)
            moved = at > 0
        return count

    def skip(self, kind: int, count: int) -> None:
        if kind == STRINGS:
            while count := self.skip_small(kind, count):
                for _ in range(min(count, BATCH)):
                    self.characters(self.integer())
                count -= min(count, BATCH)
        elif self.form == b"A":
            self._skip_lines(count)
        else:
            self._check_room(size := count * int(_DTYPES[kind][1]))
            self.file.seek(size, io.SEEK_CUR)

    def _skip_lines(self, count: int) -> None:
        while count > _CHUNK:  # a chunk cannot hold more line ends than are left
            count -= self._exactly(_CHUNK).count(b"\n")
        for _ in range(count):
            if not self.file.readline():
                raise EOFError("it ends early")


@dataclass(slots=True)
class Vector:
    """A vector of ``size`` values that has not been read."""

    size: int

    def read(self, rows: int, columns: int = 1) -> NDArray[Any]:
        """The first ``rows`` values of each column, one column after the other."""
        raise NotImplementedError


@dataclass(slots=True)
class Stored(Vector):
    """A vector that is written out, from byte ``at`` of the file."""

    source: Source
    kind: int
    at: int

    def read(self, rows: int, columns: int = 1) -> NDArray[Any]:
        source, height = self.source, self.size // columns
        before = source.file.tell()
        source.file.seek(self.at)
        if rows >= height or columns == 1:
            values = source.values(self.kind, min(rows, height) * columns)
        else:
            heads = []
            for _ in range(columns):
                heads.append(source.values(self.kind, rows))
                source.skip(self.kind, height - rows)
            values = np.concatenate(heads)
        source.file.seek(before)
        return values


@dataclass(slots=True)
class Progression(Vector):
    """A vector that R stores by its start and step, such as 1:100."""

    start: float
    step: float

    def read(self, rows: int, columns: int = 1) -> NDArray[Any]:
        height = self.size // columns
        places = np.add.outer(np.arange(columns) * height, np.arange(min(rows, height)))
        return self.start + self.step * places.ravel()


@dataclass(slots=True)
class Converted(Vector):
    """Numbers that R turns into text only when it is needed, as after as.character()."""

    numbers: Vector
    as_text: Callable[[float], str]

    def read(self, rows: int, columns: int = 1) -> NDArray[Any]:
        numbers = self.numbers.read(rows, columns).tolist()
        return np.array([None if np.isnan(x) else self.as_text(x) for x in numbers], dtype=object)


def as_character(number: float, penalty: int) -> str:
    """As R writes a number: with an exponent only if that saves more than ``penalty`` characters."""
    if np.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    digits, exponent = f"{number + 0.0:.14e}".split("e")
    digits = digits.rstrip("0").rstrip(".")
    decimals = max(0, len(digits.partition(".")[2]) - int(exponent))
    fixed, scientific = f"{number + 0.0:.{decimals}f}", f"{digits}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific
