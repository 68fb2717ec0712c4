"""The map of the spots: on the user's scan, or else by their coordinates or their pI and mass."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from dige_compare.experiment.places import Scan, places
from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.chart import Chart, legend_above, log_axis
from dige_compare.report.drawing.colours import BLUE, GREEN, ORANGE
from dige_compare.report.drawing.lettering import label
from dige_compare.report.drawing.naming import name_points
from dige_compare.report.figures.spots import by_call

PURPLE = "#882288"
_MOST_NUMBERED = 150
_LONGER_SIDE = 6.8  # inches, the width of a journal's page


def _on_scan(scene: Scene, scan: Scan) -> Chart:
    view, on_off = scene.view, scene.is_on_off(scene.view)
    marked = scene.chosen
    if marked is None:
        marked = view.by_evidence[(view.called | on_off)[view.by_evidence]]
    placed = marked[np.isfinite(scan.spots[marked, 0])]
    numbered = placed if scene.chosen is not None else placed[:_MOST_NUMBERED]
    calls = view.rows["call"].to_numpy()
    kinds = [("up", calls == "up", ORANGE, "^"), ("down", calls == "down", BLUE, "v")]
    kinds = kinds if view.has_folds else [("called", view.called, GREEN, "s")]
    kinds = [(name, own & ~on_off, *style) for name, own, *style in kinds]  # type: ignore[misc]
    kinds += [
        ("on/off", on_off, PURPLE, "D"),
        ("not called", ~view.called & ~on_off, "#555555", "o"),
    ]

    def panel(axes: Axes) -> None:
        width, height = scan.size
        axes.imshow(scan.pixels, cmap="gray", vmin=0, vmax=255, extent=(0, width, height, 0))
        axes.set(xticks=[], yticks=[], xlim=(0, width), ylim=(height, 0))
        axes.spines[:].set_visible(True)
        for name, own, colour, marker in kinds:
            if len(at := scan.spots[placed[own[placed]]]):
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
    found = places(experiment.annotations)
    if found is None:
        return None

    def panel(axes: Axes) -> None:
        axes.set(xlabel=label(found.columns[0]), ylabel=label(found.columns[1]))
        axes.spines[:].set_visible(True)
        if found.by_mass:
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            log_axis(axes.yaxis)
        else:
            axes.invert_yaxis()
        by_call(axes, scene, found.x, found.y)

    caption = f"Where the spots lie on the gel, with the calls for {label(scene.view.title, 60)}."
    if unplaced := int(np.isnan(found.x + found.y).sum()):
        caption += f" {unplaced:,} spot(s) have no place in the table."
    return Chart(caption, panel, size=(3.6, 3.0))
