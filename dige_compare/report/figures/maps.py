"""The heat map of the called spots, and their map on the gel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from dige_compare.common.arrays import Floats, Ints
from dige_compare.design.places import Scan, places
from dige_compare.report.figures.chart import Chart, legend_above, log_axis, name_points
from dige_compare.report.figures.spots import by_call, kinds_of_call
from dige_compare.report.scene import Scene, heat_of
from dige_compare.report.style import BLACK, group_style, label, room

_PURPLE = "#882288"
_MOST_NUMBERED = 150
_LONGER_SIDE = 6.8  # inches, the width of a journal's page
MOST_NAMED_IMAGES = 48
SHADES = colormaps["RdBu_r"].with_extremes(bad="#b8b8b8")
_HEAT_ROW = 0.105  # inches


def _on_scan(scene: Scene, scan: Scan) -> Chart:
    view, on_off = scene.view, scene.is_on_off(scene.view)
    marked = scene.chosen_or(view.by_evidence[(view.called | on_off)[view.by_evidence]])
    placed = marked[np.isfinite(scan.spots[marked, 0])]
    numbered = placed if scene.chosen is not None else placed[:_MOST_NUMBERED]
    kinds = [(name, x & ~on_off, colour, marker) for name, x, colour, marker in kinds_of_call(view)]
    kinds.append(("on/off", on_off, _PURPLE, "D"))
    kinds.append(("not called", ~view.called & ~on_off, "#555555", "o"))

    def panel(axes: Axes) -> None:
        width, height = scan.size
        axes.imshow(scan.pixels, cmap="gray", vmin=0, vmax=255, extent=(0, width, height, 0))
        axes.set(xticks=[], yticks=[], xlim=(0, width), ylim=(height, 0))
        axes.spines[:].set_visible(True)
        for name, spots, colour, marker in kinds:
            if len(at := scan.spots[placed[spots[placed]]]):
                axes.plot(*at.T, marker, color=colour, fillstyle="none", ms=8, mew=1, label=name)
        if len(placed):
            legend_above(axes, columns=4)
        names, asked = scene.labels(numbered), scene.chosen is not None
        name_points(axes, scan.spots[placed], names, 7.5, radius=5, backed=True, asked=asked)

    caption = (
        f"The {len(placed):,} called or on/off spot(s) for {label(view.title, 60)}, on "
        f"{label(scan.name, 60)}. Numbers are given where they fit"
        + f", for the best {len(numbered)}" * (len(numbered) < len(placed))
        + f". {scan.adjusted}"
        + f" {len(marked) - len(placed):,} more have no place on it." * (len(placed) < len(marked))
    )
    size = _LONGER_SIDE * np.array(scan.size) / max(scan.size)
    return Chart(caption, panel, size=(size[0], size[1]), left=0.1, right=0.1, bottom=0.1)


def gel_map(scene: Scene) -> Chart | None:
    experiment = scene.result.experiment
    if experiment.source.scan is not None:
        return _on_scan(scene, experiment.source.scan)
    layout = places(experiment.annotations, experiment.source.format)
    if layout is None:
        return None

    def panel(axes: Axes) -> None:
        axes.set(xlabel=label(layout.columns[0]), ylabel=label(layout.columns[1]))
        axes.spines[:].set_visible(True)
        if layout.by_mass:
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            log_axis(axes.yaxis)
        elif not layout.upward:
            axes.invert_yaxis()
        by_call(axes, scene, layout.x, layout.y)

    caption = f"Where the spots lie on the gel, with the calls for {label(scene.view.title, 60)}."
    if unplaced := int(np.isnan(layout.x + layout.y).sum()):
        caption += f" {unplaced:,} spot(s) have no place in the table."
    return Chart(caption, panel, size=(3.6, 3.0))


def matrix(axes: Axes, values: Floats, scene: Scene, images: Ints, what: str, **scale: Any) -> None:
    """A column for each of the images, under a stripe of their groups, with a key on the left."""
    level, groups = scene.groups
    rows, columns = values.shape
    colours = [group_style(code)[0] for code in range(len(groups))]
    stripe = np.array([[to_rgb(colours[code]) for code in level[images]]])
    cells: dict[str, Any] = {"aspect": "auto", "interpolation": "none"}
    axes.imshow(stripe, extent=(-0.5, columns - 0.5, -0.5 - rows / 100, -0.5 - rows / 25), **cells)
    shown = axes.imshow(values, **cells, **scale)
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
        marks = [Line2D([], [], marker="s", ls="", color=colour) for colour in colours]
        names = [label(name, 11) for name in groups]
        corner: dict[str, Any] = {"loc": "upper right", "bbox_to_anchor": (-0.1, 1)}
        axes.legend(marks, names, handletextpad=0, borderpad=0, fontsize=7, **corner)


def margins(scene: Scene, rows: Sequence[str]) -> dict[str, Any]:
    named = scene.image_names if len(scene.image_names) <= MOST_NAMED_IMAGES else []
    return {"left": 1.45, "right": 0.15 + room(rows, 6.5), "bottom": 0.15 + room(named, 6.5)}


def _tree(axes: Axes, branches: Floats, start: float, length: float, *, upright: bool) -> None:
    lines = branches * (1, -length / (branches[..., 1].max() or 1)) + (0, start)
    tree = LineCollection(list(lines if upright else lines[..., ::-1]), colors=BLACK, lw=0.5)
    axes.add_collection(tree, autolim=False).set_clip_on(False)


def heat_map(scene: Scene) -> Chart | None:
    heat = heat_of(scene, scene.view)
    if heat is None:
        return None
    names = scene.labels(heat.spots)
    (rows, columns), height = heat.scores.shape, max(2.0, _HEAT_ROW * len(names))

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
