"""The page's data for the pick list, the proteins, the gel and the PCA."""

import base64
import io
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import Normalize, to_hex
from PIL import Image

from dige_compare.analysis.picks import picking_facts
from dige_compare.common.arrays import Ints
from dige_compare.experiment.names import match
from dige_compare.experiment.places import as_numbers, place_columns, places
from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.colours import GROUP_COLOURS, PALETTE
from dige_compare.report.pages.page import number

_SCAN_SIDE = 1600  # pixels
_MOST_SHEET_COLUMNS = 30


def rounded(values: Any) -> list[float | None]:
    """To six digits. JSON has neither infinity nor NaN."""
    numbers = np.clip(np.asarray(values, dtype=float), -1e300, 1e300)
    with np.errstate(all="ignore"):
        decimals = 5 - np.floor(np.log10(np.abs(numbers)))
        scale = 10.0**decimals
        found: list[float | None] = (np.rint(numbers * scale) / scale).tolist()
    # Only these powers of ten are exact, so that the quotient is written in six digits.
    for index in np.flatnonzero(~((decimals >= 0) & (decimals <= 22))).tolist():
        x = float(numbers[index])
        found[index] = None if x != x else float(f"{x:.6g}")
    return found


def picks(scene: Scene, kept: Ints, shown: pd.DataFrame) -> dict[str, Any]:
    """What a pick list needs of every spot. ``shown`` are the annotations that the page holds."""
    sheet, about = scene.result.experiment.design.sheet, scene.result.experiment.annotations
    facts, ours = picking_facts(scene.result).iloc[kept], list(scene.picks.columns)
    placed = place_columns(about)
    order = [*placed.values(), *(x for x in range(about.shape[1]) if x not in placed.values())]
    rest = len(ours) - len(order) + len(placed)
    annotation = dict(
        zip([*ours[1 : 1 + len(placed)], *ours[rest:]], about.columns[order], strict=True)
    )
    on_page = {name: index for index, name in enumerate(shown.columns)}
    on_off = scene.on_off[scene.on_off.index.isin(kept)]
    gel = match("gel", sheet.columns)
    return {
        "columns": [
            (name, on_page.get(annotation.get(name)))
            for name in ours
            if name not in annotation or annotation[name] in on_page
        ],
        "facts": {name: rounded(x) for name, x in facts.select_dtypes("number").items()}
        | {"image": sheet.index.get_indexer(pd.Index(facts["strongest_image"])).tolist()},
        "onOff": dict(
            zip(
                np.searchsorted(kept, on_off.index).tolist(),
                on_off[["present_in", "absent_from"]].to_numpy().tolist(),
                strict=True,
            )
        ),
        "gels": gel and sheet[gel].tolist(),
        "places": [
            on_page[name]
            for kind, index in placed.items()
            if kind in ("pi", "mass") and (name := about.columns[index]) in on_page
        ],
    }


def gel(scene: Scene, kept: Ints) -> dict[str, Any] | None:
    """Where the spots lie, and any scan as a JPEG."""
    experiment = scene.result.experiment
    if (scan := experiment.source.scan) is not None:
        image, buffer = Image.fromarray(scan.pixels), io.BytesIO()
        image.thumbnail((_SCAN_SIDE, _SCAN_SIDE))
        image.save(buffer, "JPEG", quality=85)
        uri = f"data:image/jpeg;base64,{base64.b64encode(buffer.getvalue()).decode()}"
        x, y = scan.spots[kept].T
        return {
            "x": rounded(x),
            "y": rounded(y),
            "columns": [None, None],
            "scan": uri,
            "size": scan.size,
        }
    if (found := places(experiment.annotations)) is None:
        return None
    return found._asdict() | {"x": rounded(found.x[kept]), "y": rounded(found.y[kept])}


def _colouring(cells: "pd.Series[str]", levels: tuple[str, ...]) -> dict[str, Any]:
    """A colour for each label. Many numbers get a scale, and many labels a longer palette."""
    names, numbers = list(dict.fromkeys([*levels, *cells])), as_numbers(cells)
    if len(names) > len(PALETTE) and np.isfinite(numbers).all() and not levels:
        scale, shades = Normalize(numbers.min(), numbers.max()), colormaps["viridis"]
        key = [
            (number(x), to_hex(shades(scale(x))))
            for x in np.linspace(numbers.min(), numbers.max(), 5)
        ]
        colours = [to_hex(shades(scale(x))) for x in numbers]
    else:
        many = [to_hex(x) for x in colormaps["turbo"](np.linspace(0, 1, len(names)))]
        few = len(names) <= len(GROUP_COLOURS)
        palette = dict(zip(names, GROUP_COLOURS if few else many, strict=False))
        key, colours = [(x or "empty", palette[x]) for x in names], [palette[x] for x in cells]
    return {
        "name": number(cells.name),
        "cells": list(map(number, cells)),
        "colours": colours,
        "key": key,
    }


def pca(scene: Scene) -> dict[str, Any] | None:
    images, design = scene.quality.images, scene.result.experiment.design
    if images["pc1"].isna().any():
        return None
    others = [
        name for name, cells in design.sheet.items() if name != design.group and cells.nunique() > 1
    ]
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
