"""The data and the scripts of the interactive part of the report."""

import base64
import io
import json
import zlib
from importlib.metadata import distribution
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import Normalize, to_hex
from PIL import Image

from dige_compare.analysis.checks.images import subjects
from dige_compare.analysis.tables import in_words
from dige_compare.analysis.views import View, picking_facts
from dige_compare.common.arrays import Ints
from dige_compare.design.names import match, tidy
from dige_compare.design.places import as_numbers, place_columns, places
from dige_compare.report.figures.maps import SHADES
from dige_compare.report.headline import is_text, proteins
from dige_compare.report.pages.page import number
from dige_compare.report.scene import Scene, as_limit, heat_of
from dige_compare.report.style import GROUP_COLOURS, PALETTE, group_style

_SCAN_SIDE = 1600  # pixels
_MOST_SHEET_COLUMNS = 30
_MOST_SPOTS = 12_000  # a browser without graphics hardware draws this many without a wait
_MOST_BYTES = 5_000_000
_SAMPLED = 0.2  # of the spots shown, if not all are: these keep the shape of the plots
_COLUMNS = (
    "log2_fc", "ci_low", "ci_high", "ci_low_adjusted", "ci_high_adjusted", "p_value", "p_adjusted",
    "n_control", "n_treatment", "n_imputed", "call_frequency",
)  # fmt: skip
# In order, since each may use the constants of those before it.
_SCRIPTS = (
    "state",
    "plot",
    "labels",
    "overview",
    "profile",
    "spots",
    "address",
    "printing",
    "start",
)


def rounded(values: Any) -> list[float | None]:
    """To six digits. JSON has neither infinity nor NaN."""
    numbers = np.clip(np.asarray(values, dtype=float), -1e300, 1e300)
    decimals = 5 - np.floor(np.log10(np.where(numbers == 0, 1, np.abs(numbers))))
    scale = 10 ** decimals.clip(0, 22)  # further powers of ten are not exact
    near, extreme = np.rint(numbers * scale) / scale, (decimals < 0) | (decimals > 22)
    near[extreme] = [float(f"{x:.6g}") for x in numbers[extreme].tolist()]
    return list(np.where(np.isnan(near), np.array(None), near))


def _picks(scene: Scene, kept: Ints) -> dict[str, Any]:
    """What a pick list needs of every spot."""
    sheet, about = scene.result.experiment.design.sheet, scene.result.experiment.annotations
    facts, ours = picking_facts(scene.result).iloc[kept], list(scene.picks.columns)
    placed = place_columns(about)
    order = [*placed.values(), *(x for x in range(about.shape[1]) if x not in placed.values())]
    rest = len(ours) - len(order) + len(placed)
    # The list has the places after the id, and the other annotations last, under names of its own.
    listed = [*ours[1 : 1 + len(placed)], *ours[rest:]]
    annotation = dict(zip(listed, about.columns[order], strict=True))
    on_page = {name: index for index, name in enumerate(scene.annotations.columns)}
    on_off = scene.on_off[scene.on_off.index.isin(kept)]
    groups = on_off[["present_in", "absent_from"]].to_numpy().tolist()
    gel = match("gel", sheet.columns)
    return {
        "columns": [
            (name, on_page.get(annotation.get(name)))
            for name in ours
            if name not in annotation or annotation[name] in on_page
        ],
        "facts": {name: rounded(x) for name, x in facts.select_dtypes("number").items()}
        | {"image": sheet.index.get_indexer(pd.Index(facts["strongest_image"])).tolist()},
        "onOff": dict(zip(np.searchsorted(kept, on_off.index).tolist(), groups, strict=True)),
        "gels": gel and sheet[gel].tolist(),
        "places": [
            on_page[name]
            for kind, index in placed.items()
            if kind in ("pi", "mass") and (name := about.columns[index]) in on_page
        ],
    }


def _gel(scene: Scene, kept: Ints) -> dict[str, Any] | None:
    """Where the spots lie, and any scan as a JPEG."""
    experiment = scene.result.experiment
    if (scan := experiment.source.scan) is not None:
        image, buffer = Image.fromarray(scan.pixels), io.BytesIO()
        image.thumbnail((_SCAN_SIDE, _SCAN_SIDE))
        image.save(buffer, "JPEG", quality=85)
        uri = f"data:image/jpeg;base64,{base64.b64encode(buffer.getvalue()).decode()}"
        x, y = scan.spots[kept].T
        return {"x": rounded(x), "y": rounded(y), "scan": uri, "size": scan.size}
    if (layout := places(experiment.annotations, experiment.source.format)) is None:
        return None
    return layout._asdict() | {"x": rounded(layout.x[kept]), "y": rounded(layout.y[kept])}


def _colouring(cells: "pd.Series[str]", levels: tuple[str, ...]) -> dict[str, Any]:
    """A colour for each label. Many numbers get a scale, and many labels a longer palette."""
    names, numbers = list(dict.fromkeys([*levels, *cells])), as_numbers(cells)
    if len(names) > len(PALETTE) and np.isfinite(numbers).all() and not levels:
        scale, shades = Normalize(numbers.min(), numbers.max()), colormaps["viridis"]
        steps = np.linspace(numbers.min(), numbers.max(), 5)
        key = [(number(x), to_hex(shades(scale(x)))) for x in steps]
        colours = [to_hex(shades(scale(x))) for x in numbers]
    else:
        many = [to_hex(x) for x in colormaps["turbo"](np.linspace(0, 1, len(names)))]
        few = len(names) <= len(GROUP_COLOURS)
        palette = dict(zip(names, GROUP_COLOURS if few else many, strict=False))
        key, colours = [(x or "empty", palette[x]) for x in names], [palette[x] for x in cells]
    texts = [number(cell) for cell in cells]
    return {"name": number(cells.name), "cells": texts, "colours": colours, "key": key}


def _pca(scene: Scene) -> dict[str, Any] | None:
    images, design = scene.quality.images, scene.result.experiment.design
    if images["pc1"].isna().any():
        return None
    others = [x for x, cells in design.sheet.items() if x != design.group and cells.nunique() > 1]
    names = ([design.group] * (design.group in design.sheet) + others)[:_MOST_SHEET_COLUMNS]
    groups = design.levels if design.has_groups else ()
    return {
        "x": rounded(images["pc1"]),
        "y": rounded(images["pc2"]),
        "labels": [f"Component {n} ({x:.0%})" for n, x in enumerate(scene.quality.explained, 1)],
        "columns": [
            _colouring(design.sheet[x], groups if x == design.group else ()) for x in names
        ],
    }


class Explorer(NamedTuple):
    """The script, and how many spots it holds: the ``best`` and a ``sample`` of the rest."""

    script: str
    best: int
    sample: int


def _annotation(column: "pd.Series[Any]", kept: Ints) -> dict[str, Any]:
    """One that is a number may be an id, so it is not rounded."""
    cells = [number(tidy(x)) for x in column.iloc[kept]]
    return {"name": number(column.name), "isText": is_text(column), "cells": cells}


def _heat(scene: Scene, view: View, kept: Ints) -> dict[str, Any] | None:
    heat = heat_of(scene, view)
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
    bounds = pd.Series(view.bounds[kept]).dropna()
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
        "bounds": {i: [x, in_words(x), as_limit(x)] for i, x in bounds.items()},
        "effect": None if view.has_folds else rounded(effect[kept]),
        "effectLabel": what,
        "profile": scene.profiles[view.term],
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


def _data(scene: Scene, kept: Ints) -> dict[str, Any]:
    result, experiment, shown = scene.result, scene.result.experiment, scene.annotations
    design, (level, groups) = experiment.design, scene.groups
    block = next((x.name for x in design.blockings if x.codes is design.block), "")
    named = [*result.normalized.index[kept], *map(scene.name, scene.views)]
    return {
        "checksum": zlib.crc32(json.dumps(named).encode()),
        "images": [number(name) for name in design.sheet.index],
        "shortNames": scene.image_names,
        "group": level.tolist(),
        "groups": [{"name": number(x), "colour": group_style(i)[0]} for i, x in enumerate(groups)],
        "sample": design.sample.tolist(),
        "subject": subjects(design).tolist(),
        "subjectName": block.split(":")[-1],
        **_values(scene, kept),
        "spots": [number(name) for name in result.normalized.index[kept]],
        "annotations": [_annotation(column, kept) for _, column in shown.items()],
        "valueLabel": scene.value_label,
        "intensity": rounded(scene.intensity[kept]),
        "intensityLabel": f"Mean log2 {'ratio' if experiment.ratios else 'volume'}, as read",
        "proteins": proteins(shown.iloc[kept]),
        "picks": _picks(scene, kept),
        "pca": _pca(scene),
        "shades": [to_hex(SHADES(x)) for x in np.linspace(0, 1, 41)],
        "alpha": result.pipeline.alpha,
        "views": [_view(scene, view, kept) for view in scene.views],
        "opening": scene.views.index(scene.view),
    }


def _as_script(data: object) -> str:
    """JSON in which no text of the user's can end the page's script element."""
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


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
        data = _as_script(_data(scene, kept))
        if len(data) <= _MOST_BYTES or count == 1:
            break
        count = max(1, int(0.95 * count * _MOST_BYTES / len(data)))
    # A scan does not count towards the limit, or it would take the place of spots.
    gel = _as_script(_gel(scene, kept))
    folder = Path(__file__).with_name("scripts")
    scripts = "\n".join((folder / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    # BokehJS is read from the installed package, whose import would take longer than the report.
    bokeh = Path(str(distribution("bokeh").locate_file("bokeh/server/static/js")))
    library = "\n".join((bokeh / f"{x}.min.js").read_text("utf-8") for x in ("bokeh", "bokeh-api"))
    script = f"{library}\n{{\nconst data = {data};\ndata.places = {gel};\n{scripts}}}"
    return Explorer(script, count - sample, sample)
