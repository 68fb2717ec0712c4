"""Our objects as a NumPy .npz archive: a JSON description, and the arrays that it points to.

It is generic over the fields of our dataclasses and named tuples. Reading uses no pickle, calls no
constructor, and builds only the package's own data classes, so a file cannot make it run code.
"""

import dataclasses
import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from importlib import import_module
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.common.errors import InputError
from dige_compare.experiment.experiment import Experiment
from dige_compare.inference.frozen import Frozen
from dige_compare.methods import name_of
from dige_compare.methods.functions import NotStored, UserFunction
from dige_compare.runs import frames

VERSION = 1
_DATA_LAYERS = (
    *("preprocess", "inference", "multiplicity", "experiment", "io", "analysis", "exploration"),
    "comparison",
)
_SEQUENCES = {"tuple": tuple, "set": set, "frozenset": frozenset}
# A class that moves or is renamed gets a line here, from its stored name to its present one.
_MOVED: dict[str, str] = {}


def _defaults(kind: type) -> dict[str, Any] | None:
    """Each field of a data class with its default, or None if it has none."""
    if dataclasses.is_dataclass(kind):
        return {x.name: _default(x) for x in dataclasses.fields(kind)}
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return dict.fromkeys(kind._fields) | getattr(kind, "_field_defaults", {})
    return {} if kind is Experiment else None


def _default(field: "dataclasses.Field[Any]") -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return None if field.default is dataclasses.MISSING else field.default


def _is_ours(kind: type) -> bool:
    package, _, inner = kind.__module__.partition(".")
    layer = inner.partition(".")[0]
    return package == "dige_compare" and layer in _DATA_LAYERS and _defaults(kind) is not None


class _Writer:
    """An object or array that is met twice is stored once."""

    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self.objects: list[Any] = []
        self._seen: dict[int, tuple[int, object]] = {}  # holding each one keeps its id unique

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or isinstance(value, str | bool | int | float):
            return value
        if isinstance(value, list):
            return [item if type(item) is str else self.encode(item) for item in value]
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            return {"pandas": self.encode(frames.take_apart(value))}
        if kind := next(filter(_is_ours, type(value).__mro__), None):
            return {"object": self._object(value, kind)}
        if isinstance(value, Mapping):
            return {"dict": [[self.encode(key), self.encode(x)] for key, x in value.items()]}
        for tag, sequence in _SEQUENCES.items():
            if isinstance(value, sequence):
                return {tag: self.encode(list(value))}
        if callable(value):
            return {"function": name_of(value)}
        if value is pd.NA or value is pd.NaT:
            return None
        return fspath(value) if isinstance(value, PathLike) else str(value)  # an unusual cell

    def _array(self, array: Any) -> dict[str, Any]:
        if array.dtype.hasobject:
            return {"cells": self.encode(array.ravel().tolist()), "shape": array.shape}
        content = hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        name = f"a{content.hexdigest()[:24]}"
        self.arrays[name] = array
        return {"array": name}

    def _object(self, value: Any, kind: type) -> int:
        if id(value) not in self._seen:
            names = _defaults(kind) or [name for name in vars(value) if not name.startswith("_")]
            fields = {name: self.encode(getattr(value, name)) for name in names}
            stored = f"{kind.__module__.partition('.')[2]}.{kind.__name__}"
            self._seen[id(value)] = len(self.objects), value
            self.objects.append({"class": stored, "fields": fields})
        return self._seen[id(value)][0]


def to_bytes(value: object) -> bytes:
    writer, buffer = _Writer(), io.BytesIO()
    root = writer.encode(value)
    text = json.dumps({"version": VERSION, "root": root, "objects": writer.objects})
    np.savez(buffer, contents=np.frombuffer(text.encode(), np.uint8), **writer.arrays)
    return buffer.getvalue()


def _class(stored: str) -> type:
    module, _, name = _MOVED.get(stored, stored).rpartition(".")
    if module.partition(".")[0] in _DATA_LAYERS:
        kind = getattr(import_module(f"dige_compare.{module}"), name)
        if isinstance(kind, type) and _is_ours(kind):
            return kind
    raise ValueError(f"{stored} is not one of our classes")


class _Reader:
    def __init__(self, arrays: Mapping[str, Any], objects: list[Any]) -> None:
        self.arrays, self.objects = arrays, objects
        self._built: dict[int, Any] = {}

    def decode(self, node: Any) -> Any:
        match node:
            case list():
                return [self.decode(item) for item in node]
            case {"array": name}:
                return self.arrays[name]
            case {"cells": cells, "shape": shape}:
                return np.fromiter(self.decode(cells), object, len(cells)).reshape(shape)
            case {"pandas": parts}:
                return frames.put_together(self.decode(parts))
            case {"object": number}:
                if number not in self._built:
                    self._built[number] = self._object(self.objects[number])
                return self._built[number]
            case {"dict": items}:
                return dict(self.decode(items))
            case {"function": name}:
                return UserFunction(NotStored(name), name)
            case dict():
                ((tag, items),) = node.items()
                return _SEQUENCES[tag](self.decode(items))
        return node

    def _object(self, node: Any) -> Any:
        """A field that was added since gets its default, and one that was dropped is left out."""
        kind = _class(node["class"])
        defaults = _defaults(kind) or {}
        fields = defaults | {
            name: self.decode(value)
            for name, value in node["fields"].items()
            if name in defaults or kind is Experiment
        }
        if issubclass(kind, tuple):
            return tuple.__new__(kind, fields.values())
        instance = assembled(kind, fields)
        if isinstance(instance, Frozen):
            Frozen.__post_init__(instance)  # which makes its arrays read-only again
        return instance


def assembled(kind: type, fields: Mapping[str, Any]) -> Any:
    """An instance with these attributes, for which no constructor has run."""
    instance: object = object.__new__(kind)
    vars(instance).update(fields)
    return instance


def from_file(path: Path) -> Any:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            contents = json.loads(arrays["contents"].tobytes())
            if contents["version"] <= VERSION:
                return _Reader(arrays, contents["objects"]).decode(contents["root"])
    except (
        *(OSError, EOFError, zipfile.BadZipFile, zlib.error, ImportError, RecursionError),
        *(ValueError, LookupError, TypeError, AttributeError),
    ) as error:
        raise InputError(
            f"Cannot read {path} ({error}). It is damaged, or from a newer dige-compare. Without "
            "this file, the folder's tables can still be loaded."
        ) from None
    raise InputError(f"{path} was written by a newer dige-compare. Upgrade to read it.")
