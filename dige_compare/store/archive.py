"""result.npz and comparison.npz: an outcome as named arrays, and a JSON description of them.

The entry ``contents`` holds the description in UTF-8: its ``version``, and as ``root`` a tree of
the outcome's fields. An array's entry is named after its place in the tree, such as
``spots/p_value`` or ``experiment/volumes``. Text stays in the tree. A key with a dollar sign marks
what JSON has no form for:

    $array                    the name of an entry
    $table, $series, $index   labelled values; a table has one matrix, or a list of its columns
    $notice                   the text of a warning, beside its code and fixes
    $function                 the name of a user's function, whose code is never stored
    $same_as                  the place of an experiment that the tree has already
    $pairs                    a mapping whose keys are not all plain text
    $list, $set, $frozenset   those collections, since a plain JSON list stands for a tuple

No class is named. Reading uses no pickle and calls no constructor, so a file cannot run code, and
nothing is computed anew.
"""

import dataclasses
import io
import json
import re
import zipfile
import zlib
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.checks.findings import Checks
from dige_compare.analysis.checks.remedies import Action, Finding
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Null, Result
from dige_compare.analysis.settings import BY_TEST
from dige_compare.analysis.stages import Prepared
from dige_compare.common.errors import InputError, Notice
from dige_compare.design.contrasts import Wish
from dige_compare.design.design import Design
from dige_compare.design.experiment import Experiment, Source
from dige_compare.design.formula import Formula
from dige_compare.design.options import Options
from dige_compare.design.places import Scan
from dige_compare.stats.methods import Unnamed, name_of
from dige_compare.stats.model import Blocking, Frozen
from dige_compare.stats.stable import Matching
from dige_compare.stats.user_functions import NotStored, UserFunction
from dige_compare.store.migration import from_version_1
from dige_compare.studies.comparison import Comparison, Rate

VERSION = 2

# The fields that hold one of our classes, or a tuple of them. Only these classes are ever built.
PARTS: dict[type, dict[str, type]] = {
    Result: {
        "pipeline": Pipeline,
        "null": Null,
        "experiment": Experiment,
        "prepared": Prepared,
        "matching": Matching,
        "comparison": Comparison,
        "checks": Checks,
    },
    Comparison: {
        "pipelines": Pipeline,
        "recommended": Pipeline,
        "safest": Pipeline,
        "experiment": Experiment,
        "result": Result,
        "error_rate": Rate,
    },
    Experiment: {"design": Design, "source": Source, "options": Options},
    Design: {"blockings": Blocking, "formula": Formula, "widened": Formula, "contrasts": Wish},
    Source: {"scan": Scan},
    Checks: {"findings": Finding},
    Finding: {"actions": Action},
}
_COLLECTIONS = {"$list": list, "$set": set, "$frozenset": frozenset}
_OF_A_NOTICE = ("code", "fixes", "settings", "supersedes")


def field_names(kind: type, attributes: Mapping[str, Any]) -> list[str]:
    """An Experiment declares no fields, so its public attributes count as such."""
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(getattr(kind, "_fields", (x for x in attributes if not x.startswith("_"))))


def _below(place: str, name: object) -> str:
    """A user's column can be called anything, but its entry needs a name that is safe to unzip."""
    return place + "/" * bool(place) + (re.sub(r"[^\w-]+", "_", str(name))[:60] or "_")


class _Writer:
    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self._experiments: dict[Experiment, str] = {}

    def part(self, value: Any, kind: type | None, place: str) -> Any:
        """One of our classes as a mapping of its fields, several as a list, or a plain value."""
        if value is None or kind is None:
            return self._plain(value, place)
        if not isinstance(value, kind):
            return [self.part(item, kind, _below(place, n)) for n, item in enumerate(value)]
        if isinstance(value, Experiment) and self._experiments.setdefault(value, place) != place:
            return {"$same_as": self._experiments[value]}
        parts = PARTS.get(kind, {})
        return {
            name: self.part(getattr(value, name), parts.get(name), _below(place, name))
            for name in field_names(kind, getattr(value, "__dict__", {}))
        }

    def _plain(self, value: Any, place: str) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        match value:
            case Notice():
                more = {name: getattr(value, name) for name in _OF_A_NOTICE}
                return {"$notice": str(value), **self._plain(more, place)}
            case None | str() | int() | float():
                return value
            case tuple():
                return [self._plain(item, place) for item in value]
            case list() | set() | frozenset():
                tag = next(tag for tag, kind in _COLLECTIONS.items() if isinstance(value, kind))
                return {tag: self._plain(tuple(value), place)}
            case np.ndarray():
                return self._array(value, place)
            case pd.DataFrame():
                return {"$table": self._table(value, place)}
            case pd.Series():
                labels = self._plain({"index": value.index, "name": value.name}, place)
                return {"$series": self._column(value, place) | labels}
            case pd.Index():
                return {"$index": self._index(value, place)}
            case Mapping() if all(isinstance(key, str) and key[:1] != "$" for key in value):
                return {key: self._plain(x, _below(place, key)) for key, x in value.items()}
            case Mapping():
                return {"$pairs": self._plain(tuple(value.items()), place)}
        if callable(value):
            return {"$function": name_of(value)}
        if value is pd.NA or value is pd.NaT:
            return None
        return fspath(value) if isinstance(value, PathLike) else str(value)  # an unusual cell

    def _array(self, array: Any, place: str) -> Any:
        if array.dtype.hasobject:
            return [str(x) if isinstance(x, str) else self._plain(x, place) for x in array.tolist()]
        name = f"{place}~{len(self.arrays)}" if place in self.arrays else place
        self.arrays[name] = array
        return {"$array": name}

    def _column(self, column: Any, place: str) -> dict[str, Any]:
        """The values of a Series or an Index, in a form that is tied to no version of pandas."""
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            parts = {"codes": column.array.codes, "categories": dtype.categories}
            return {**self._plain(parts, place), "ordered": bool(dtype.ordered)}
        if isinstance(dtype, np.dtype):
            return {"values": self._array(column.to_numpy(), place)}
        cells = column.to_numpy(dtype=object, na_value=None)
        return {"values": self._array(cells, place), "dtype": str(dtype)}

    def _index(self, index: Any, place: str) -> dict[str, Any]:
        if isinstance(index, pd.MultiIndex):
            levels = tuple(map(index.get_level_values, range(index.nlevels)))
            return {"levels": self._plain(levels, place)}
        name = {"name": self._plain(index.name, place)}
        if isinstance(index, pd.RangeIndex):
            return {"range": [index.start, index.stop, index.step]} | name
        return self._column(index, place) | name

    def _table(self, table: pd.DataFrame, place: str) -> dict[str, Any]:
        if set(table.dtypes) in ({np.dtype(float)}, {np.dtype(bool)}):
            values = self._array(table.to_numpy(), place)
        else:
            values = [self._column(column, _below(place, name)) for name, column in table.items()]
        labels = {"index": table.index, "columns": table.columns, "attrs": table.attrs}
        return {**self._plain(labels, place), "values": values}


def to_bytes(outcome: Result | Comparison) -> bytes:
    writer, buffer = _Writer(), io.BytesIO()
    root = writer.part(outcome, Result if isinstance(outcome, Result) else Comparison, "")
    text = json.dumps({"version": VERSION, "root": root})
    np.savez(buffer, contents=np.frombuffer(text.encode(), np.uint8), **writer.arrays)
    return buffer.getvalue()


def _column(parts: Mapping[str, Any]) -> Any:
    if "codes" in parts:
        return pd.Categorical.from_codes(parts["codes"], parts["categories"], parts["ordered"])
    values = parts["values"]
    if isinstance(values, tuple):
        values = np.fromiter(values, object, len(values))
    try:
        dtype = pd.api.types.pandas_dtype(parts.get("dtype", object))
        return values if isinstance(dtype, np.dtype) else pd.array(values, dtype=dtype)
    except (TypeError, ValueError, ImportError):  # this pandas lacks the type: keep the cells
        return values


def _index(parts: Mapping[str, Any]) -> Any:
    if "range" in parts:
        return pd.RangeIndex(*parts["range"], name=parts["name"])
    if "levels" in parts:
        return pd.MultiIndex.from_arrays(parts["levels"])
    labels = _column(parts)
    return pd.Index(labels, dtype=labels.dtype, name=parts["name"], tupleize_cols=False)


def _table(parts: Mapping[str, Any]) -> pd.DataFrame:
    values = parts["values"]
    if not isinstance(values, np.ndarray):
        values = {n: pd.Series(x, dtype=x.dtype) for n, x in enumerate(map(_column, values))}
    table = pd.DataFrame(values, index=pd.RangeIndex(len(parts["index"])))
    table.index, table.columns, table.attrs = parts["index"], parts["columns"], parts["attrs"]
    return table


def _default(kind: Any, name: str) -> Any:
    if not dataclasses.is_dataclass(kind):
        return kind._field_defaults[name]
    field = kind.__dataclass_fields__[name]
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    if field.default is dataclasses.MISSING:
        raise KeyError(name)
    return field.default


def assembled(kind: type, fields: Mapping[str, Any]) -> Any:
    """An instance with these fields, for which no constructor has run."""
    if issubclass(kind, tuple):
        return tuple.__new__(kind, fields.values())
    instance: object = object.__new__(kind)
    vars(instance).update(fields)
    if isinstance(instance, Frozen):
        Frozen.__post_init__(instance)  # which makes its arrays read-only again
    if isinstance(instance, Pipeline):  # another test must not inherit what this one implies
        implied = (x for x in BY_TEST if fields[x] == instance.implied(x))
        vars(instance).update({name: Unnamed(fields[name]) for name in implied})
    return instance


class _Reader:
    def __init__(self, arrays: Mapping[str, Any], root: Any) -> None:
        self._arrays, self._root = arrays, root
        self._built: dict[int, Any] = {}

    def part(self, node: Any, kind: type | None) -> Any:
        """A field that was added since gets its default, and one that was dropped is left out."""
        if node is None or kind is None:
            return self._plain(node)
        if isinstance(node, list):
            return tuple(self.part(item, kind) for item in node)
        if "$same_as" in node:
            node = reduce(getitem, node["$same_as"].split("/"), self._root)
        if id(node) not in self._built:
            parts = PARTS.get(kind, {})
            fields = {
                x: self.part(node[x], parts.get(x)) if x in node else _default(kind, x)
                for x in field_names(kind, node)
            }
            self._built[id(node)] = assembled(kind, fields)
        return self._built[id(node)]

    def _plain(self, node: Any) -> Any:
        match node:
            case list():
                return tuple(map(self._plain, node))
            case {"$array": name}:
                return self._arrays[name]
            case {"$table": parts}:
                return _table(self._plain(parts))
            case {"$index": parts}:
                return _index(self._plain(parts))
            case {"$series": parts}:
                parts = self._plain(parts)
                values = _column(parts)
                return pd.Series(values, parts["index"], values.dtype, parts["name"])
            case {"$notice": text}:
                message = Notice(text)  # its settings are spelled already
                vars(message).update({x: self._plain(node[x]) for x in _OF_A_NOTICE if x in node})
                return message
            case {"$function": name}:
                return UserFunction(NotStored(name), name)
            case {"$pairs": pairs}:
                return dict(self._plain(pairs))
            case dict() if node.keys() & _COLLECTIONS.keys():
                ((tag, items),) = node.items()
                return _COLLECTIONS[tag](self._plain(items))
            case dict():
                return {key: self._plain(item) for key, item in node.items()}
        return node


def from_file(path: Path, kind: type[Result] | type[Comparison]) -> Any:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            contents = json.loads(arrays["contents"].tobytes())
            if contents["version"] <= VERSION:
                root = from_version_1(contents) if contents["version"] == 1 else contents["root"]
                return _Reader(arrays, root).part(dict(root), kind)
    except (
        *(OSError, EOFError, zipfile.BadZipFile, zlib.error, RecursionError),
        *(ValueError, LookupError, TypeError, AttributeError),
    ) as error:
        raise InputError(
            f"Cannot read {path} ({error}). It is damaged, or from a newer dige-compare. Without "
            "this file, the folder's tables can still be loaded.",
            code="damaged-archive",
        ) from None
    raise InputError(
        f"{path} was written by a newer dige-compare. Upgrade to read it.", code="newer-format"
    )
