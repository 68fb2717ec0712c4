"""Figures for quality control."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from dige_compare.common.arrays import Flags, Floats
from dige_compare.experiment.places import as_numbers
from dige_compare.exploration.diagnostics import correlations
from dige_compare.exploration.quality import pca_spots
from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.chart import Chart, Gallery, legend_above, points
from dige_compare.report.drawing.colours import BLACK, BLUE, PALETTE, group_style
from dige_compare.report.drawing.lettering import label
from dige_compare.report.drawing.naming import name_points
from dige_compare.report.figures.gaps import CAPTION, draw_curve
from dige_compare.report.figures.heat_map import MOST_NAMED_IMAGES, margins, matrix
from dige_compare.report.figures.values import cv


def _doubted(scene: Scene) -> Flags:
    return scene.quality.images.index.isin([x for f in scene.quality.findings for x in f.images])


def _coloured(axes: Axes, scene: Scene, x: Floats, y: Floats) -> None:
    """By group, or by the column that was asked for. A column of many numbers gets a scale."""
    (level, groups), most = scene.groups, 10
    if scene.colour:
        cells = scene.result.experiment.design.sheet[scene.colour]
        level, found = pd.factorize(cells)
        groups, numbers = tuple(name or "empty" for name in found), as_numbers(cells)
        if len(groups) > len(PALETTE) and np.isfinite(numbers).all():
            shown = axes.scatter(x, y, c=numbers, s=36)
            key = axes.inset_axes((0.45, 1.03, 0.55, 0.03))
            axes.figure.colorbar(shown, key, orientation="horizontal", ticklocation="top")
            axes.set_title(label(scene.colour), loc="left")
            return
        most = len(groups)
    for code in range(len(groups)):
        points(
            axes, x[level == code], y[level == code], *group_style(code), markersize=6, alpha=0.85
        )
    if 1 < len(groups) <= most:  # handles are given, or a name that starts with _ would be left out
        names = [label(name, 12 if len(groups) <= 3 or scene.colour else 7) for name in groups]
        legend_above(axes, list(axes.lines), names, columns=4 if scene.colour else 5)


def by_group(axes: Axes, scene: Scene, x: Floats, y: Floats, named: int = 0) -> None:
    """A point for each image. Those in doubt are ringed and named, and so are up to ``named``
    others, from the outside in."""
    doubted = _doubted(scene)
    _coloured(axes, scene, x, y)
    axes.plot(x[doubted], y[doubted], "o", markersize=11, color=BLACK, fillstyle="none", mew=0.8)
    at = np.column_stack([x, y])
    order = np.lexsort((-np.hypot(x, y), ~doubted))
    name_points(axes, at[order], [scene.image_names[i] for i in order[: doubted.sum() + named]])


def _along_images(axes: Axes, scene: Scene, values: Floats, what: str) -> None:
    axes.set(xlabel="Image, in the order of the table of images", ylabel=what)
    highest = np.nanmax(values) or 1
    axes.set_ylim(-0.04 * highest, 1.12 * highest)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    by_group(axes, scene, np.arange(1.0, len(values) + 1), values)


def _qq(values: Floats, title: str, axes: Axes) -> None:
    known = np.sort(values[~np.isnan(values)])
    ranks = np.unique(np.linspace(0, len(known) - 1, 300).astype(int))
    points(
        axes,
        special.ndtri((ranks + 0.5) / len(known)),
        (known[ranks] - known.mean()) / (known.std() or 1),
        BLUE,
    )
    axes.axline((0, 0), slope=1, color=BLACK, linewidth=0.8)
    axes.set(title=title, xlabel="Normal quantile", ylabel="Standardized value")


def missing(scene: Scene) -> Chart | None:
    images = scene.quality.images

    def by_gel(axes: Axes) -> None:
        _along_images(axes, scene, 100 * images["missing"].to_numpy(), "Missing spots (%)")

    chart = Chart("Missing values by image.", by_gel, top=0.45)
    if scene.gaps is not None and scene.gaps.curve is not None:
        chart = Chart(CAPTION, by_gel, partial(draw_curve, scene.gaps.curve), top=0.45)
    return chart if images["missing"].any() else None


def qq(scene: Scene) -> Chart:
    result, first = scene.result, scene.result.normalized.columns[0]
    return Chart(
        f"QQ plots of the image {label(first, 40)}. Values near the line are close to normal.",
        partial(_qq, result.experiment.volumes[first].to_numpy(), "As read"),
        partial(_qq, result.normalized[first].to_numpy(), "Normalized and transformed"),
    )


def pca(scene: Scene) -> Chart | None:
    images, explained = scene.quality.images, scene.quality.explained

    def panel(axes: Axes) -> None:
        axes.set(
            xlabel=f"Component 1 ({explained[0]:.0%})", ylabel=f"Component 2 ({explained[1]:.0%})"
        )
        axes.margins(0.12)
        x, y = images["pc1"].to_numpy(), images["pc2"].to_numpy()
        by_group(axes, scene, x, y, MOST_NAMED_IMAGES)

    gaps = scene.result.normalized.isna().to_numpy()
    used = gaps[pca_spots(gaps)]
    which = "with the fewest gaps, filled with their means" if used.any() else "without gaps"
    caption = (
        f"PCA on the {len(used):,} spots {which}. Images that lie close are alike: look for "
        "outlying gels, and for clusters that are not groups. Names are given where they fit."
    )
    entries = scene.result.experiment.design.sheet[scene.colour].nunique() if scene.colour else 0
    top = max(0.45, 0.25 + 0.05 * entries)
    return Chart(caption, panel, size=(4.4, 3.6), top=top) if images["pc1"].notna().all() else None


def correlation(scene: Scene) -> Chart | None:
    order = np.argsort(scene.groups[0], kind="stable")
    values = correlations(scene.logs[:, order])
    np.fill_diagonal(values, np.nan)
    names = [scene.image_names[i] for i in order] if len(order) <= MOST_NAMED_IMAGES else []

    def panel(axes: Axes) -> None:
        matrix(axes, values, scene, order, "Pearson's r", cmap="viridis")
        axes.set_yticks(range(len(names)), names, fontsize=6.5)

    caption = (
        "The correlation between each two images, after normalization. A dark cross is an image "
        "unlike all the others."
    )
    side = max(3.2, 0.1 * len(names))
    chart = Chart(caption, panel, size=(side, side), top=0.1, **margins(scene, names))
    return chart if np.isfinite(values).any() else None


def noise(scene: Scene) -> Chart | None:
    values = scene.quality.images["noise"].to_numpy()
    caption = (
        "Each image's noise: the scatter of its values that it does not share with the most "
        "similar image of another subject."
    )
    panel = partial(_along_images, scene=scene, values=values, what="Noise (SD in log2 units)")
    return Chart(caption, panel, top=0.45) if np.isfinite(values).any() else None


QUALITY: Gallery[Scene] = {
    "pca": pca,
    "correlation": correlation,
    "noise": noise,
    "cv": cv,
    "missing": missing,
    "qq": qq,
}
