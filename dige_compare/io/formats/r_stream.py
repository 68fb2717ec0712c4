"""R's serialization format, as section 1.8 of "R Internals" describes it.

A workspace has no index, so every object must be walked to reach the next. The walk notes where
the vectors are, and each is read when a table needs it. Code and pointers are passed over, and
nothing is ever run.
"""

import codecs
import io
import re
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from types import MappingProxyType
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dige_compare.common.arrays import Floats
from dige_compare.common.errors import InputError
from dige_compare.io import limits

_LOGICAL, _INTEGER, _REAL, _STRINGS, _RAW = 10, 13, 14, 16, 24  # R's numbers for the types
_DTYPES = {_LOGICAL: "i4", _INTEGER: "i4", _REAL: "f8", _RAW: "u1"}
_LATIN1, _UTF8 = 1 << 14, 1 << 15
_NA = -(2**31)
_CHUNK = 2**16  # bytes
_BATCH = 200  # small items that one match of a pattern passes over
_WORTH_A_PATTERN = 5_000  # items

_WORKSPACES = tuple(b"RD%c%c\n" % (form, version) for form in b"XAB" for version in b"23")
MAGIC = (*_WORKSPACES, b"X\n\0\0\0", b"B\n\2\0\0", b"B\n\3\0\0", b"A\n2\n", b"A\n3\n")
_SYMBOL, _ENVIRONMENT, _CHARACTERS, _COMPLEX = 1, 4, 9, 15
_BYTECODE, _POINTER, _WEAK, _S4, _COMPACT, _SEEN = 21, 22, 23, 25, 238, 255
_CHAINS = {2, 3, 5, 6, 17}  # pair lists, closures, promises, calls and dots
_PRIMITIVES, _LISTS, _BY_NAME = {7, 8}, {19, 20}, {247, 248, 249}
_REMEMBERED = {_SYMBOL, _POINTER, _WEAK, *_BY_NAME}
_SINGLETONS = {241, 242, 250, 251, 252, 253, 254}  # NULL, the global environment and their like
_CODE_CHAINS, _CODE_WITH_ATTRIBUTES, _CODE_SEEN, _CODE_SHARED = {2, 6}, {239, 240}, 243, 244
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_NO_ATTRIBUTES: Mapping[str, "RObject"] = MappingProxyType({})
# A step of the walk yields the step for each object inside its own, and is sent that object.
# Python's own stack would not hold a dendrogram.
_Step = Generator["_Step", Any, Any]


def _counted(width: int, most: int) -> bytes:
    """The pattern of a count below ``most``, and as many values of ``width`` bytes."""
    sizes = (re.escape(bytes([n])) + b".{%d}" % (n * width) for n in range(most))
    return b"\0\0\0(?:%b)" % b"|".join(sizes)


@cache
def _batch_of(kind: int) -> re.Pattern[bytes]:
    """A batch of short strings, or else of NULLs and short vectors that have no attributes."""
    item = b"...\x09(?:\xff{4}|%b)" % _counted(1, 256)
    if kind != _STRINGS:
        numbers = b"[\x0a\x0d]%b|\x0e%b" % (_counted(4, 32), _counted(8, 32))
        item = b"\0\0\0(?:\xfe|%b|\x10\0\0\0\1%b)" % (numbers, item)
    return re.compile(b"(?:%b){%d}+" % (item, _BATCH), re.DOTALL)


def _written_number(word: bytes) -> float:
    """saveRDS(ascii = NA) writes numbers in hexadecimal."""
    return float.fromhex(word.decode()) if b"x" in word else float(word.replace(b"NA", b"nan"))


class _Source:
    """An unpacked R file in one of its forms: X for big-endian, B for native, and A for text."""

    def __init__(self, file: IO[bytes], form: bytes) -> None:
        self.file, self.form, self.encoding = file, form, "utf-8"
        start, self._size = file.tell(), file.seek(0, io.SEEK_END)
        file.seek(start)

    def _within(self, size: int) -> int:
        """A number of bytes, which the rest of the file must have."""
        if not 0 <= size <= self._size - self.file.tell():
            raise EOFError("it ends early")
        return size

    def integer(self) -> int:
        if self.form == b"A":
            return int(self.file.readline())
        if len(data := self.file.read(4)) < 4:
            raise EOFError("it ends early")
        return int.from_bytes(data, "big" if self.form == b"X" else "little", signed=True)

    def count(self) -> int:
        """The length of a vector or list. Each of its items takes at least a byte."""
        return self._within(self.integer())

    def text(self, size: int) -> bytes:
        if self.form != b"A":
            return self.file.read(self._within(size))
        escaped = self.file.readline().rstrip(b"\r\n").replace(b"\\?", b"?")
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def characters(self, flags: int) -> str | None:
        size = self.integer()
        if size < 0:
            return None
        data = self.text(size)
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            return data.decode("cp1252", "replace")

    def _numbers(self, kind: int, count: int) -> Floats:
        if self.form == b"A":
            words = (self.file.readline().strip() for _ in range(count))
            return np.fromiter(map(_written_number, words), float, count)
        dtype = np.dtype(_DTYPES[kind]).newbyteorder(">" if self.form == b"X" else "<")
        stored = np.frombuffer(self.file.read(self._within(count * dtype.itemsize)), dtype)
        return stored.astype(float) if kind == _REAL else np.where(stored == _NA, np.nan, stored)

    def values(self, kind: int, count: int) -> NDArray[Any]:
        if kind == _STRINGS:
            return np.array([self.characters(self.integer()) for _ in range(count)], dtype=object)
        numbers = self._numbers(kind, count)
        if kind == _LOGICAL:
            return np.array(["FALSE", "TRUE", None])[np.where(np.isnan(numbers), 2, numbers != 0)]
        return numbers

    def skip_small(self, kind: int, count: int) -> int:
        """Pass over small items of a long vector or list in batches. Returns how many are left."""
        if self.form != b"X" or count < _WORTH_A_PATTERN:
            return count
        match, moved = _batch_of(kind).match, True
        while moved:
            start, chunk, at = self.file.tell(), self.file.read(_CHUNK), 0
            while count >= _BATCH and (batch := match(chunk, at)):
                count, at = count - _BATCH, batch.end()
            self.file.seek(start + at)
            moved = at > 0
        return count

    def skip(self, kind: int, count: int) -> None:
        if kind == _STRINGS:
            while count := self.skip_small(kind, count):
                for _ in range(min(count, _BATCH)):
                    self.characters(self.integer())
                count -= min(count, _BATCH)
        elif self.form == b"A":
            while count > _CHUNK:  # a chunk cannot hold more line ends than are left
                count -= self.file.read(self._within(_CHUNK)).count(b"\n")
            if not all(self.file.readline() for _ in range(count)):
                raise EOFError("it ends early")
        else:
            self.file.seek(self._within(count * int(_DTYPES[kind][1])), io.SEEK_CUR)


@dataclass(slots=True)
class _Stored:
    """A vector that is written out, from byte ``at`` of the file."""

    size: int
    source: _Source
    kind: int
    at: int

    def read(self, rows: int, columns: int) -> NDArray[Any]:
        """The first ``rows`` values of each column, one column after the other."""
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


class _Computed(NamedTuple):
    """A vector that R stores by its recipe. It is read as a stored one is."""

    size: int
    read: Callable[[int, int], NDArray[Any]]


Vector = _Stored | _Computed


def _progression(size: int, start: float, step: float, rows: int, columns: int) -> Floats:
    """Such as 1:100."""
    height = size // columns
    places = np.add.outer(np.arange(columns) * height, np.arange(min(rows, height)))
    return start + step * places.ravel()


def _as_characters(numbers: Vector, penalty: int, rows: int, columns: int) -> NDArray[Any]:
    """Numbers that R turns into text only when it is needed, as after as.character()."""
    values = numbers.read(rows, columns).tolist()
    return np.array([None if np.isnan(x) else _as_character(x, penalty) for x in values], object)


def _as_character(number: float, penalty: int) -> str:
    """As R writes a number: with an exponent only if that saves more than ``penalty`` characters."""
    if np.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    digits, exponent = f"{number + 0.0:.14e}".split("e")
    digits = digits.rstrip("0").rstrip(".")
    decimals = max(0, len(digits.partition(".")[2]) - int(exponent))
    fixed, scientific = f"{number + 0.0:.{decimals}f}", f"{digits}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


@dataclass(eq=False, slots=True)
class RObject:
    """Its value is a Vector, a list of objects, a dict of named objects, a symbol's name or None."""

    value: Any
    attributes: Mapping[str, "RObject"]

    def __getitem__(self, name: str) -> "RObject":
        """An attribute or a slot, or NULL if there is none."""
        return self.attributes.get(name, NULL)

    def head(self, most: int) -> list[Any]:
        """The first values, if it is a vector."""
        return self.value.read(most, 1).tolist() if isinstance(self.value, Vector) else []

    def members(self) -> dict[str, "RObject"]:
        """A list's items by name, or by number where they have none."""
        if isinstance(self.value, dict):
            return self.value
        items = self.value if isinstance(self.value, list) else []
        names = self["names"].head(len(items)) or [None] * len(items)
        return {name or str(i): x for i, (name, x) in enumerate(zip(names, items, strict=True), 1)}


NULL = RObject(None, _NO_ATTRIBUTES)


class _Walk:
    def __init__(self, file: IO[bytes]) -> None:
        first = file.readline()
        form = (file.readline() if first in _WORKSPACES else first)[:1]
        self.source = source = _Source(file, form)
        self.seen: list[RObject] = []
        version, _, _ = source.integer(), source.integer(), source.integer()
        if version == 3:
            source.encoding = source.text(source.integer()).decode()

    def item(self, flags: int | None = None) -> _Step:
        flags = self.source.integer() if flags is None else flags
        kind = flags & 255
        if kind in _SINGLETONS:
            return NULL
        if kind == _SEEN:
            return self.seen[(flags >> 8 or self.source.integer()) - 1]
        if kind in _CHAINS:
            return (yield from self.chain(flags))
        if kind == _COMPACT:
            return (yield from self.compact())
        item = RObject(None, _NO_ATTRIBUTES)
        if kind in _REMEMBERED or kind == _ENVIRONMENT:
            self.seen.append(item)  # later objects refer to it by its number
        if kind in (_LOGICAL, _INTEGER, _REAL, _STRINGS):
            size = self.source.count()
            item.value = _Stored(size, self.source, kind, self.source.file.tell())
            self.source.skip(kind, size)
        else:
            item.value = yield from self.contents(kind, flags)
        if flags & _HAS_ATTRIBUTES:
            item.attributes = (yield self.item()).members()
        return item

    def contents(self, kind: int, flags: int) -> _Step:
        source = self.source
        if kind == _CHARACTERS:
            return source.characters(flags)
        if kind == _SYMBOL:
            return (yield self.item()).value
        if kind in _LISTS:
            return (yield from self.items(kind, source.count()))
        if kind == _ENVIRONMENT:
            source.integer()
            _, frame, buckets, _ = yield from self.several(4)
            parts = [frame, *(buckets.value or ())]
            return {name: x for part in parts for name, x in part.members().items()}
        if kind == _COMPLEX:
            source.skip(_REAL, 2 * source.count())
        elif kind == _RAW:
            source.skip(_RAW, source.count())
        elif kind in _PRIMITIVES:
            source.text(source.integer())
        elif kind in _BY_NAME:
            source.integer()
            source.skip(_STRINGS, source.count())
        elif kind == _POINTER:
            yield from self.several(2)
        elif kind == _BYTECODE:
            source.integer()
            yield self.bytecode()
        elif kind not in (_S4, _WEAK):
            raise ValueError(f"unknown type {kind}")
        return None

    def several(self, count: int) -> _Step:
        items = []
        for _ in range(count):
            items.append((yield self.item()))
        return items

    def items(self, kind: int, count: int) -> _Step:
        """A list's items. One that is far too long to be a table is not kept."""
        if count <= limits.R_LIST:
            return (yield from self.several(count))
        while count := self.source.skip_small(kind, count):
            yield from self.several(min(count, _BATCH))
            count -= min(count, _BATCH)
        return None

    def chain(self, flags: int) -> _Step:
        """A linked list, such as the objects of a workspace or the attributes of one."""
        members: dict[str, RObject] = {}
        while flags & 255 in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                yield self.item()
            tag = (yield self.item()).value if flags & _HAS_TAG else None
            name = tag if tag and isinstance(tag, str) else str(len(members) + 1)
            members[name] = yield self.item()
            flags = self.source.integer()
        if flags & 255 not in _SINGLETONS:
            members[str(len(members) + 1)] = yield self.item(flags)
        return RObject(members, _NO_ATTRIBUTES)

    def compact(self) -> _Step:
        """A vector that R stores by its recipe."""
        about, state, attributes = yield from self.several(3)
        kind = about.members()["1"].value
        value: Vector | None = None
        if kind in ("compact_intseq", "compact_realseq"):
            size, start, step = state.head(3)
            value = _Computed(int(size), partial(_progression, int(size), start, step))
        elif kind == "deferred_string":
            numbers, penalty = state.members().values()
            read = partial(_as_characters, numbers.value, int(penalty.head(1)[0]))
            value = _Computed(numbers.value.size, read)
        elif kind.startswith("wrap_"):
            value = state.members()["1"].value
        return RObject(value, attributes.members())

    def bytecode(self) -> _Step:
        yield self.item()
        for _ in range(self.source.count()):
            kind = self.source.integer()
            yield self.bytecode() if kind == _BYTECODE else self.code(kind)

    def code(self, kind: int) -> _Step:
        """A constant of compiled code, whose calls are stored in a form of their own."""
        while kind == _CODE_SHARED or kind in _CODE_CHAINS | _CODE_WITH_ATTRIBUTES:
            if kind == _CODE_SHARED:
                _, kind = self.source.integer(), self.source.integer()
            if kind in _CODE_WITH_ATTRIBUTES:
                yield self.item()
            yield self.item()
            yield self.code(self.source.integer())
            kind = self.source.integer()
        if kind == _CODE_SEEN:
            self.source.integer()
        else:
            yield self.item()


def unserialize(name: str, file: IO[bytes]) -> RObject:
    """The object of an .rds file, or the objects of a workspace by name. The file must stay open."""
    waiting, finished, objects = [_Walk(file).item()], None, 0
    while waiting and objects <= limits.R_OBJECTS and len(waiting) <= limits.R_NESTING:
        try:
            waiting.append(waiting[-1].send(finished))
            finished, objects = None, objects + 1
        except StopIteration as done:
            waiting.pop()
            finished = done.value
    if finished is None:
        deep = f"objects nested over {limits.R_NESTING:,} deep"
        what = f"over {limits.R_OBJECTS:,} objects" if objects > limits.R_OBJECTS else deep
        raise InputError(
            f"{name} holds {what}, which is the limit. In R, save the table alone with saveRDS().",
            code="too-many-objects",
        )
    return finished
