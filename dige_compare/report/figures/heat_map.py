"""The heat map of the called spots, and their map on the gel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from dige_compare.common.arrays import Floats, Ints
from dige_compare.report.content import patterns
from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.chart import Chart, Gallery
from dige_compare.report.drawing.colours import BLACK, group_style
from dige_compare.report.drawing.lettering import label, room
from dige_compare.report.figures.gel import gel_map

MOST_NAMED_IMAGES = 48
SHADES = colormaps["RdBu_r"].with_extremes(bad="#b8b8b8")
_ROW = 0.105  # inches


def matrix(
    axes: Axes, values: Floats, scene: Scene, images: Ints, what: str, **colours: Any
) -> None:
    """A column for each of the images, under a stripe of their groups, with a key on the left."""
    level, groups = scene.groups
    rows, columns = values.shape
    stripe = np.array([[to_rgb(group_style(code)[0]) for code in level[images]]])
    cells: dict[str, Any] = {"aspect": "auto", "interpolation": "none"}
    axes.imshow(stripe, extent=(-0.5, columns - 0.5, -0.5 - rows / 100, -0.5 - rows / 25), **cells)
    shown = axes.imshow(values, **cells, **colours)
    names = [scene.image_names[i] for i in images] if columns <= MOST_NAMED_IMAGES else []
    axes.set_xticks(range(len(names)), names, rotation=90, fontsize=6.5)
    axes.set(ylim=(rows - 0.5, -0.5 - rows / 25))
    axes.yaxis.tick_right()
    axes.tick_params(length=0, pad=2)
    axes.spines[:].set_visible(False)
    key = axes.inset_axes((-0.17, 0, 0.02, 0.4))
    axes.figure.colorbar(shown, key, ticklocation="left", label=what).ax.tick_params(labelsize=7)
    key.yaxis.label.set_fontsize(7.5)
    if 1 < len(groups) <= 7:
        marks = [
            Line2D([], [], marker="s", ls="", color=group_style(x)[0]) for x in range(len(groups))
        ]
        names = [label(name, 11) for name in groups]
        axes.legend(
            marks,
            names,
            loc="upper right",
            bbox_to_anchor=(-0.1, 1),
            handletextpad=0,
            borderpad=0,
            fontsize=7,
        )


def margins(scene: Scene, rows: Sequence[str]) -> dict[str, Any]:
    named = scene.image_names if len(scene.image_names) <= MOST_NAMED_IMAGES else []
    return {"left": 1.45, "right": 0.15 + room(rows, 6.5), "bottom": 0.15 + room(named, 6.5)}


def _tree(axes: Axes, branches: Floats, start: float, length: float, *, upright: bool) -> None:
    lines = branches * (1, -length / (branches[..., 1].max() or 1)) + (0, start)
    style: dict[str, Any] = {"colors": BLACK, "linewidths": 0.5, "clip_on": False}
    axes.add_collection(
        LineCollection(list(lines if upright else lines[..., ::-1]), **style), autolim=False
    )


def heat_map(scene: Scene) -> Chart | None:
    heat = patterns.heat(scene, scene.view)
    if heat is None:
        return None
    names = scene.labels(heat.spots)
    (rows, columns), height = heat.scores.shape, max(2.0, _ROW * len(names))

    def panel(axes: Axes) -> None:
        what = "SDs from the spot's mean"
        matrix(axes, heat.scores, scene, heat.of_images.order, what, cmap=SHADES, vmin=-2, vmax=2)
        axes.set_yticks(range(rows), names, fontsize=6.5)
        _tree(axes, heat.of_spots.branches, -0.5, 0.1 * columns, upright=False)
        _tree(axes, heat.of_images.branches, -0.5 - rows / 25, 0.35 * rows / height, upright=True)

    called = scene.view.called.sum()
    which = f"The {rows} best of the {called:,}" if rows < called else f"The {rows}"
    caption = (
        f"{which} spots called for {label(scene.view.title, 60)}. Spots and images are clustered by "
        "average linkage. Grey is missing. The spots were picked for differing, so it proves nothing "
        "that the groups part."
    )
    return Chart(caption, panel, size=(4.4, height), top=0.45, **margins(scene, names))


PATTERNS: Gallery[Scene] = {"heat-map": heat_map, "gel-map": gel_map}
