"""R's serialization format, as section 1.8 of "R Internals" describes it.

A workspace has no index, so every object must be walked to reach the next. The walk notes where
the vectors are, and reads none. Code and pointers are passed over, and nothing is ever run.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import IO, Any

from dige_compare.io import limits
from dige_compare.io.formats import r_vectors as vectors
from dige_compare.io.formats.r_vectors import INTEGER, LOGICAL, RAW, REAL, STRINGS, Vector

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
Step = Generator["Step", Any, Any]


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
        return self.value.read(most).tolist() if isinstance(self.value, Vector) else []

    def members(self) -> dict[str, "RObject"]:
        """A list's items by name, or by number where they have none."""
        if isinstance(self.value, dict):
            return self.value
        items = self.value if isinstance(self.value, list) else []
        names = self["names"].head(len(items)) or [None] * len(items)
        return {name or str(i): x for i, (name, x) in enumerate(zip(names, items, strict=True), 1)}


NULL = RObject(None, _NO_ATTRIBUTES)


class _Walk:
    def __init__(self, name: str, file: IO[bytes]) -> None:
        first = file.readline()
        self.source = source = vectors.Source(
            file, (file.readline() if first in _WORKSPACES else first)[:1]
        )
        self.name = name
        self.seen: list[RObject] = []
        version, _, _ = source.integer(), source.integer(), source.integer()
        if version == 3:
            source.encoding = source.text(source.integer()).decode()

    def run(self) -> RObject:
        waiting, found, objects = [self.item()], None, 0
        while waiting:
            try:
                waiting.append(waiting[-1].send(found))
            except StopIteration as done:
                waiting.pop()
                found = done.value
            else:
                found, objects = None, objects + 1
                if objects > limits.R_OBJECTS or len(waiting) > limits.R_NESTING:
                    raise limits.too_intricate(self.name, deep=objects <= limits.R_OBJECTS)
        assert found is not None
        return found

    def item(self, flags: int | None = None) -> Step:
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
        found = RObject(None, _NO_ATTRIBUTES)
        if kind in _REMEMBERED or kind == _ENVIRONMENT:
            self.seen.append(found)  # later objects refer to it by its number
        if kind in (LOGICAL, INTEGER, REAL, STRINGS):
            size = self.source.count()
            found.value = vectors.Stored(size, self.source, kind, self.source.file.tell())
            self.source.skip(kind, size)
        else:
            found.value = yield from self.contents(kind, flags)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = (yield self.item()).members()
        return found

    def contents(self, kind: int, flags: int) -> Step:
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
            source.skip(REAL, 2 * source.count())
        elif kind == RAW:
            source.skip(RAW, source.count())
        elif kind in _PRIMITIVES:
            source.text(source.integer())
        elif kind in _BY_NAME:
            source.integer()
            source.skip(STRINGS, source.count())
        elif kind == _POINTER:
            yield from self.several(2)
        elif kind == _BYTECODE:
            source.integer()
            yield self.bytecode()
        elif kind not in (_S4, _WEAK):
            raise ValueError(f"unknown type {kind}")
        return None

    def several(self, count: int) -> Step:
        items = []
        for _ in range(count):
            items.append((yield self.item()))
        return items

    def items(self, kind: int, count: int) -> Step:
        """A list's items. One that is far too long to be a table is not kept."""
        if count <= limits.R_LIST:
            return (yield from self.several(count))
        while count := self.source.skip_small(kind, count):
            yield from self.several(min(count, vectors.BATCH))
            count -= min(count, vectors.BATCH)
        return None

    def chain(self, flags: int) -> Step:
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

    def compact(self) -> Step:
        """A vector that R stores by its recipe."""
        about, state, attributes = yield from self.several(3)
        kind = about.members()["1"].value
        value: Vector | None = None
        if kind in ("compact_intseq", "compact_realseq"):
            size, start, step = state.head(3)
            value = vectors.Progression(int(size), start, step)
        elif kind == "deferred_string":
            numbers, penalty = state.members().values()
            as_text = partial(vectors.as_character, penalty=int(penalty.head(1)[0]))
            value = vectors.Converted(numbers.value.size, numbers.value, as_text)
        elif kind.startswith("wrap_"):
            value = state.members()["1"].value
        return RObject(value, attributes.members())

    def bytecode(self) -> Step:
        yield self.item()
        for _ in range(self.source.count()):
            kind = self.source.integer()
            yield self.bytecode() if kind == _BYTECODE else self.code(kind)

    def code(self, kind: int) -> Step:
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
    return _Walk(name, file).run()
