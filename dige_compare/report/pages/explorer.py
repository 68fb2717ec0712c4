"""The data and the scripts of the interactive part of the report."""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from dige_compare.analysis.bounds import in_words
from dige_compare.analysis.views import View
from dige_compare.common.arrays import Ints
from dige_compare.experiment.names import tidy
from dige_compare.exploration.screening import subjects
from dige_compare.report.content import patterns, profiles
from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.colours import group_style
from dige_compare.report.figures.heat_map import SHADES
from dige_compare.report.pages import explorer_parts
from dige_compare.report.pages.explorer_parts import rounded
from dige_compare.report.pages.page import number
from dige_compare.summary.annotations import is_text, proteins, shown_annotations

_MOST_SPOTS = 12_000  # a browser without graphics hardware draws this many without a wait
_MOST_BYTES = 5_000_000
_SAMPLED = 0.2  # of the spots shown, if not all are: these keep the shape of the plots
_COLUMNS = (
    "log2_fc", "ci_low", "ci_high", "ci_low_adjusted", "ci_high_adjusted", "p_value", "p_adjusted",
    "n_control", "n_treatment", "n_imputed", "call_frequency",
)  # fmt: skip
_SCRIPTS = (
    "state", "plot", "export", "labels", "scatter", "profile", "heat", "picks", "table", "evidence",
    "protein", "images", "start",
)  # fmt: skip


class Explorer(NamedTuple):
    """The script, and how many spots it holds: the ``best`` and a ``sample`` of the rest."""

    script: str
    best: int
    sample: int


def _as_given(cell: object) -> str:
    """An annotation that is a number may be an id, so it is not rounded."""
    return number(tidy(cell))


def _heat(scene: Scene, view: View, kept: Ints) -> dict[str, Any] | None:
    heat = patterns.heat(scene, view)
    if heat is None or not np.isin(heat.spots, kept).all():
        return None
    return {
        "spots": np.searchsorted(kept, heat.spots).tolist(),
        "images": heat.of_images.order.tolist(),
        "scores": rounded(heat.scores.round(2).ravel()),
    }


def _view(scene: Scene, view: View, kept: Ints) -> dict[str, Any]:
    rows, (effect, what) = view.rows.iloc[kept], scene.effect(view)
    columns: dict[str, Any] = {
        name: rounded(rows[name]) for name in _COLUMNS if name in rows and rows[name].notna().any()
    }
    note, notes = pd.factorize(rows["note"].fillna(""))
    return {
        "name": scene.name(view),
        "term": view.term,
        "levels": view.levels,
        "called": int(view.called.sum()),
        "columns": columns,
        "call": rows["call"].map({"none": 0, "up": 1, "down": -1}).tolist(),
        "onOff": np.flatnonzero(scene.is_on_off(view)[kept]).tolist(),
        "technical": scene.is_technical(view),
        "note": note.tolist(),
        "notes": notes.tolist(),
        "bounds": {
            int(i): [float(x), in_words(x)] for i, x in enumerate(view.bounds[kept]) if x == x
        },
        "effect": None if view.has_folds else rounded(effect[kept]),
        "effectLabel": what,
        "profile": profiles.layout(scene, view),
        "heat": _heat(scene, view, kept),
    }


def _values(scene: Scene, kept: Ints) -> dict[str, Any]:
    """Each image's value. A sample's imputed value is put on its first image."""
    result = scene.result
    values, prepared = result.normalized.to_numpy()[kept], result.prepared
    unit = result.experiment.design.layout(result.pipeline.replicates).unit
    first = np.unique(unit, return_index=True)[1]
    rows, units = np.nonzero(~prepared.measured[kept] & ~np.isnan(prepared.values[kept]))
    values[rows, first[units]] = prepared.values[kept][rows, units]
    imputed = np.ravel_multi_index((rows, first[units]), values.shape)
    return {"values": rounded(values.ravel()), "imputed": imputed.tolist()}


def _images(scene: Scene) -> dict[str, Any]:
    design, (level, groups) = scene.result.experiment.design, scene.groups
    block = next((x.name for x in design.blockings if x.codes is design.block), "")
    return {
        "images": [number(name) for name in design.sheet.index],
        "shortNames": scene.image_names,
        "group": level.tolist(),
        "groups": [{"name": number(x), "colour": group_style(i)[0]} for i, x in enumerate(groups)],
        "sample": design.sample.tolist(),
        "subject": subjects(design).tolist(),
        "subjectName": block.split(":")[-1],
    }


def _data(scene: Scene, kept: Ints) -> dict[str, Any]:
    result, experiment = scene.result, scene.result.experiment
    shown = shown_annotations(experiment)
    return {
        **_images(scene),
        **_values(scene, kept),
        "spots": [number(name) for name in result.normalized.index[kept]],
        "annotations": [
            {
                "name": number(name),
                "isText": is_text(column),
                "cells": [_as_given(x) for x in column.iloc[kept]],
            }
            for name, column in shown.items()
        ],
        "valueLabel": scene.value_label,
        "intensity": rounded(scene.intensity[kept]),
        "intensityLabel": f"Mean log2 {'ratio' if experiment.ratios else 'volume'}, as read",
        "proteins": proteins(shown.iloc[kept]),
        "picks": explorer_parts.picks(scene, kept, shown),
        "pca": explorer_parts.pca(scene),
        "shades": [to_hex(SHADES(x)) for x in np.linspace(0, 1, 41)],
        "alpha": result.pipeline.alpha,
        "views": [_view(scene, view, kept) for view in scene.views],
        "opening": scene.views.index(scene.view),
    }


def _library() -> str:
    """BokehJS, from the installed package. Importing that would take longer than the report."""
    spec = find_spec("bokeh")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("The report needs the package bokeh. Install it with pip.")
    folder = Path(spec.origin).parent / "server" / "static" / "js"
    return "\n".join((folder / x).read_text("utf-8") for x in ("bokeh.min.js", "bokeh-api.min.js"))


def explorer(scene: Scene) -> Explorer:
    """With too many spots, those that rank best in any comparison are kept, the called first."""
    total = len(scene.result.normalized)
    ranks = [
        np.argsort(x.by_evidence) + total * ~(x.called | scene.is_on_off(x)) for x in scene.views
    ]
    order = np.argsort(np.min(ranks, axis=0), kind="stable")
    cells = 6 * scene.result.normalized.shape[1] + 30 * len(scene.views)  # bytes a spot, at least
    count = min(total, _MOST_SPOTS, max(1, _MOST_BYTES // cells))
    while True:
        sample = 0 if count == total else int(_SAMPLED * count)
        spread = np.linspace(count - sample, total - 1, sample).astype(int)
        kept = np.sort(np.concatenate([order[: count - sample], order[spread]]))
        data = json.dumps(_data(scene, kept), separators=(",", ":")).replace("<", "\\u003c")
        if len(data) <= _MOST_BYTES or count == 1:
            break
        count = max(1, int(0.95 * count * _MOST_BYTES / len(data)))
    # A scan does not count towards the limit, or it would take the place of spots.
    gel = json.dumps(explorer_parts.gel(scene, kept), separators=(",", ":")).replace("<", "\\u003c")
    folder = Path(__file__).with_name("explorer_scripts")
    own = "\n".join((folder / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    return Explorer(
        f"{_library()}\n{{\nconst data = {data};\ndata.places = {gel};\n{own}}}",
        count - sample,
        sample,
    )
