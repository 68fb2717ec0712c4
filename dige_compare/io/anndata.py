"""AnnData in and out. Its observations are images, and its variables are spots."""

import hashlib
import io
import json
import warnings
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dige_compare.common.errors import InputError
from dige_compare.common.spelling import how_to_get
from dige_compare.design.experiment import Experiment, is_crossed
from dige_compare.io import limits
from dige_compare.io.formats.grid import Container
from dige_compare.io.formats.unread import damage_explained

if TYPE_CHECKING:
    from anndata import AnnData

MAGIC = (b"\x89HDF\r\n\x1a\n",)
KEY = "dige_compare"  # of uns


def _library() -> ModuleType:
    try:
        import anndata
    except ImportError as error:
        text = f"AnnData needs the anndata package. {how_to_get('anndata', error)}"
        raise InputError(text, code="missing-package") from None
    return anndata


def _dense(values: Any) -> Any:
    return values.toarray() if hasattr(values, "toarray") else np.asarray(values)


def _digest(values: Any) -> str:
    """Of the values in any order, so that sorting the images or the spots leaves it as it is."""
    numbers = np.asarray(_dense(values), dtype="<f8")
    return hashlib.sha256(np.sort(numbers[~np.isnan(numbers)]).tobytes()).hexdigest()


def _stored_options(name: str, data: "AnnData") -> dict[str, Any]:
    """The stored scale holds only for the values that it was stored with."""
    try:
        options = dict(json.loads(data.uns.get(KEY, {}).get("experiment", "{}")))
        if "scale" in options and options.get("values_sha256") != _digest(data.X):
            del options["scale"]
            options.pop("floor", None)
        return options
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"In {name}, uns[{KEY!r}] was edited. Delete it.", code="damaged-file"
        ) from None


def from_anndata(data: "AnnData", name: str = "The AnnData object") -> Container:
    if not hasattr(data, "obs_names"):
        raise InputError(
            f"The table must be a path, a DataFrame or AnnData, not a {type(data).__name__}.",
            code="bad-table-type",
        )
    limits.check_shape(name, data.n_vars, data.n_obs)
    data = data.to_memory() if data.isbacked else data

    def assay(values: Any) -> pd.DataFrame:
        return pd.DataFrame(_dense(values).T, data.var_names, data.obs_names)

    layers = {"X": data.X, **data.layers}.items()
    assays = {title: partial(assay, x) for title, x in layers if title and x is not None}
    if not assays:
        raise InputError(f"{name} has no values, in X or in a layer.", code="empty-table")
    return Container(name, "AnnData", assays, data.obs, data.var, _stored_options(name, data))


def read_h5ad(name: str, data: bytes) -> Container:
    anndata = _library()
    import h5py

    failure, remedy = f"{name} cannot be read as AnnData", "Save it again with write_h5ad()."
    with damage_explained(failure, remedy), h5py.File(io.BytesIO(data)) as file:
        parts = {key: anndata.io.read_elem(file[key]) for key in ("obs", "var")}
        limits.check_shape(name, len(parts["var"]), len(parts["obs"]))
        parts |= {x: anndata.io.read_elem(file[x]) for x in ("X", "layers") if x in file}
        if (ours := f"uns/{KEY}") in file:
            parts["uns"] = {KEY: anndata.io.read_elem(file[ours])}
        stored = anndata.AnnData(**parts)
    return from_anndata(stored, name)


def storable(table: pd.DataFrame) -> pd.DataFrame:
    """An .h5ad file takes neither the type that pandas 3 gives to text, nor NaN among text."""
    text = table.select_dtypes(exclude=["number", "bool", "category"]).columns
    plain = table.astype(dict.fromkeys(text, object)).fillna(dict.fromkeys(text, ""))
    return plain if plain.index.dtype.kind == "i" else plain.set_axis(plain.index.astype(object))


def to_anndata(experiment: Experiment) -> "AnnData":
    """X has the linear volumes, obs the sample sheet, var the annotations and uns the design."""
    options = {name: value for name, value in vars(experiment.options).items() if value}
    if experiment.design.has_groups and not is_crossed(experiment):
        options |= {"group": experiment.design.group, "control": experiment.control}
    options |= {"scale": "linear", "floor": "measured", "ratios": bool(experiment.ratios)}
    options["values_sha256"] = _digest(experiment.volumes)
    # The sheet's order need not be the table's, and it orders the groups and the visits.
    options["order"] = list(experiment.sheet.index)
    with warnings.catch_warnings(action="ignore"):  # repeated ids were warned of when read
        return _library().AnnData(
            experiment.volumes.to_numpy().T.copy(),
            obs=storable(experiment.samples.rename_axis(None)),
            var=storable(experiment.annotations.rename_axis(None).rename(columns=str)),
            uns={KEY: {"experiment": json.dumps(options)}},
        )
