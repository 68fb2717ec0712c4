"""Our objects as a NumPy .npz archive: a JSON description, and the arrays that it points to."""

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
from dige_compare.design.experiment import Experiment
from dige_compare.stats.methods import name_of
from dige_compare.stats.model import Frozen
from dige_compare.stats.user_functions import NotStored, UserFunction

# --- Pandas objects as plain arrays and back, in a form that no version of pandas is tied to.


Parts = dict[str, Any]


def _column(values: Any) -> Parts:
    """The values of a Series or an Index."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        array = values.array
        return {"codes": array.codes, "categories": array.categories, "ordered": dtype.ordered}
    if isinstance(dtype, np.dtype):
        return {"values": values.to_numpy()}
    return {"values": values.to_numpy(dtype=object, na_value=None), "dtype": str(dtype)}


def _values(parts: Parts) -> Any:
    if "codes" in parts:
        return pd.Categorical.from_codes(parts["codes"], parts["categories"], parts["ordered"])
    try:
        dtype = pd.api.types.pandas_dtype(parts.get("dtype", object))
        if not isinstance(dtype, np.dtype):
            return pd.array(parts["values"], dtype=dtype)
    except (TypeError, ValueError, ImportError):  # this pandas lacks the type: keep the cells
        pass
    return parts["values"]


def take_apart(value: Any) -> Parts:
    if isinstance(value, pd.RangeIndex):
        return {"range": (value.start, value.stop, value.step), "name": value.name}
    if isinstance(value, pd.MultiIndex):
        return {"levels": [value.get_level_values(number) for number in range(value.nlevels)]}
    if isinstance(value, pd.Index):
        return {"labels": _column(value), "name": value.name}
    if isinstance(value, pd.Series):
        return {"series": _column(value), "index": value.index, "name": value.name}
    parts = {"index": value.index, "columns": value.columns, "attrs": value.attrs}
    dtypes = set(value.dtypes)
    if dtypes in ({np.dtype(float)}, {np.dtype(bool)}):
        return parts | {"matrix": value.to_numpy()}
    return parts | {"table": [_column(column) for _, column in value.items()]}


def put_together(parts: Parts) -> Any:
    if "range" in parts:
        return pd.RangeIndex(*parts["range"], name=parts["name"])
    if "levels" in parts:
        return pd.MultiIndex.from_arrays(parts["levels"])
    if "labels" in parts:
        labels = _values(parts["labels"])
        return pd.Index(labels, dtype=labels.dtype, name=parts["name"], tupleize_cols=False)
    if "series" in parts:
        values = _values(parts["series"])
        return pd.Series(values, parts["index"], values.dtype, parts["name"])
    if "matrix" in parts:
        frame = pd.DataFrame(parts["matrix"])
    else:
        columns = {
            n: pd.Series(x, dtype=x.dtype) for n, x in enumerate(map(_values, parts["table"]))
        }
        frame = pd.DataFrame(columns, index=pd.RangeIndex(len(parts["index"])))
    frame.index, frame.columns, frame.attrs = parts["index"], parts["columns"], parts["attrs"]
    return frame


# --- Our objects as a NumPy .npz archive: a JSON description, and the arrays that it points to.
#
# It is generic over the fields of our dataclasses and named tuples. Reading uses no pickle, calls no
# constructor, and builds only the package's own data classes, so a file cannot make it run code.


VERSION = 1
_DATA_LAYERS = ("stats", "design", "io", "analysis", "study")
_SEQUENCES = {"tuple": tuple, "set": set, "frozenset": frozenset}
# The modules that archives name, and where their classes are now.
_MOVED = {
    "methods.choices": "stats.kinds",
    "methods.kinds": "stats.kinds",
    "methods.functions": "stats.user_functions",
    "methods.adapters": "stats.user_functions",
    "methods.priors": "stats.methods",
    "methods.presets": "stats.methods",
    "methods.lookup": "stats.methods",
    "methods": "stats.methods",
    "preprocess.gels": "stats.stable",
    "preprocess.effects": "stats.stable",
    "preprocess.mode": "stats.stable",
    "preprocess.response": "stats.stable",
    "preprocess.stable": "stats.stable",
    "preprocess.impute": "stats.impute",
    "preprocess.neighbours": "stats.impute",
    "methods.imputations": "stats.impute",
    "multiplicity.null": "stats.adjust",
    "multiplicity.adjust": "stats.adjust",
    "multiplicity.intervals": "stats.adjust",
    "multiplicity.strimmer": "stats.strimmer",
    "multiplicity.storey": "stats.fdr",
    "multiplicity.pounds_cheng": "stats.fdr",
    "multiplicity.estimators": "stats.fdr",
    "methods.adjustments": "stats.fdr",
    "inference.frozen": "stats.model",
    "inference.statistic": "stats.model",
    "inference.tuning": "stats.model",
    "inference.model": "stats.model",
    "inference.linear": "stats.linear",
    "inference.huber": "stats.linear",
    "inference.prior": "stats.prior",
    "inference.log_f": "stats.prior",
    "inference.robust_prior": "stats.prior",
    "inference.unequal_df": "stats.prior",
    "inference.threshold": "stats.moderation",
    "inference.moderation": "stats.moderation",
    "inference.ranks": "stats.ranks",
    "inference.rank_models": "stats.ranks",
    "inference.hypotheses": "stats.anova",
    "inference.anova": "stats.anova",
    "inference.blocking": "stats.strata",
    "inference.serial": "stats.strata",
    "inference.strata": "stats.strata",
    "inference.gaps.likelihood": "stats.gap_likelihood",
    "inference.gaps.variance": "stats.gap_likelihood",
    "inference.gaps.profile": "stats.gap_likelihood",
    "inference.gaps.detection": "stats.gap_detection",
    "inference.gaps.forecasts": "stats.gap_detection",
    "inference.gaps.curve": "stats.gap_detection",
    "inference.gaps.errors": "stats.gap_tests",
    "inference.gaps.testing": "stats.gap_tests",
    "inference.hidden.problem": "stats.hidden_model",
    "inference.hidden.fitting": "stats.hidden_model",
    "inference.hidden.spectrum": "stats.hidden_patterns",
    "inference.hidden.chance": "stats.hidden_patterns",
    "inference.hidden.unchanged": "stats.hidden_patterns",
    "inference.hidden.patterns": "stats.hidden_patterns",
    "experiment.spelling": "design.sheet",
    "experiment.sheet": "design.sheet",
    "experiment.formula": "design.formula",
    "experiment.visits": "design.formula",
    "experiment.contrasts": "design.contrasts",
    "experiment.design": "design.design",
    "experiment.labels": "design.subjects",
    "experiment.subjects": "design.subjects",
    "experiment.blocks": "design.subjects",
    "experiment.options": "design.resolve",
    "experiment.channels": "design.resolve",
    "experiment.checks": "design.resolve",
    "experiment.structure": "design.resolve",
    "experiment.resolve": "design.resolve",
    "experiment.describe": "design.review",
    "experiment.review": "design.review",
    "experiment.places": "design.places",
    "experiment.experiment": "design.experiment",
    "io.formats.frames": "io.formats.grid",
    "io.formats.containers": "io.formats.grid",
    "io.formats.parts": "io.formats.grid",
    "io.formats.markup": "io.formats.workbook",
    "io.formats.ods": "io.formats.workbook",
    "io.formats.xlsx": "io.formats.workbook",
    "io.formats.r_vectors": "io.formats.r_stream",
    "io.formats.r_frames": "io.formats.r_tables",
    "io.layouts.blocks": "io.layouts.columns",
    "io.layouts.by_image": "io.layouts.table",
    "io.layouts.assays": "io.layouts.table",
    "io.layouts.long_columns": "io.layouts.long",
    "io.layouts.wide": "io.layouts.plain",
    "io.layouts.transposed": "io.layouts.plain",
    "io.sheets.name_column": "io.roster",
    "io.sheets.roster": "io.roster",
    "io.sheets.sdrf": "io.samples",
    "io.sheets.samples": "io.samples",
    "io.spot_list": "io.samples",
    "io.sheets.table_design": "io.groups",
    "io.sheets.groups": "io.groups",
    "io.sheets.worksheets": "io.parsing",
    "io.survey": "io.reader",
    "io.additions.scan": "io.scan",
    "io.additions.scan_fit": "io.scan",
    "io.additions.identifications": "io.annotations",
    "io.additions.annotating": "io.annotations",
    "analysis.declaring": "analysis.settings",
    "analysis.gaps": "analysis.fitting",
    "analysis.hidden": "analysis.fitting",
    "analysis.selection": "analysis.stages",
    "analysis.empirical_null": "analysis.cautions",
    "analysis.bounds": "analysis.tables",
    "analysis.outcome": "analysis.result",
    "analysis.joining": "analysis.result",
    "analysis.anndata": "analysis.result",
    "analysis.picks": "analysis.views",
    "planning.power": "analysis.power",
    "planning.study": "analysis.power",
    "planning.reach": "analysis.power",
    "exploration.diagnostics": "analysis.quality",
    "exploration.quality": "analysis.quality",
    "exploration.discriminant": "analysis.discriminant",
    "exploration.outliers": "analysis.checks.statistics",
    "exploration.alike": "analysis.checks.statistics",
    "exploration.labels": "analysis.checks.statistics",
    "exploration.batches": "analysis.checks.statistics",
    "exploration.finding": "analysis.checks.remedies",
    "exploration.nearby": "analysis.checks.remedies",
    "exploration.remedies": "analysis.checks.remedies",
    "exploration.allowance": "analysis.checks.images",
    "exploration.screening": "analysis.checks.images",
    "exploration.image_findings": "analysis.checks.images",
    "exploration.columns": "analysis.checks.design",
    "exploration.repeats": "analysis.checks.design",
    "exploration.design_findings": "analysis.checks.design",
    "exploration.clusters": "analysis.checks.patterns",
    "exploration.shared": "analysis.checks.patterns",
    "exploration.gaps": "analysis.checks.gaps",
    "exploration.findings": "analysis.checks.findings",
    "comparison.simulation": "study.simulation",
    "comparison.stratum": "study.noise",
    "comparison.regrouping": "study.noise",
    "comparison.detection": "study.noise",
    "comparison.noise": "study.noise",
    "comparison.judgement": "study.comparison",
    "comparison.comparison": "study.comparison",
    "comparison.scenarios": "study.trials",
    "comparison.trials": "study.trials",
    "comparison.evidence": "study.evidence",
    "comparison.race": "study.evidence",
    "comparison.scores": "study.evidence",
    "comparison.screening": "study.rule",
    "comparison.checking": "study.rule",
    "comparison.rule": "study.rule",
    "comparison.judge": "study.judge",
    "comparison.lacking": "study.counts",
    "comparison.counts": "study.counts",
    "comparison.fragility": "study.counts",
    "comparison.arguments": "study.grid",
    "comparison.grid": "study.grid",
    "comparison.compare": "study.compare",
    "comparison.parallel": "study.parallel",
    "comparison.shuffles.trials": "study.shuffles",
    "comparison.shuffles.calibration": "study.shuffles",
    "comparison.shuffles.recommend": "study.shuffles",
    "runs.analyzing": "study.analyze",
}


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
            return {"pandas": self.encode(take_apart(value))}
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
    module, _, name = stored.rpartition(".")
    module = _MOVED.get(module, module)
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
                return put_together(self.decode(parts))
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
