"""Figures for quality control: the gels, their gaps, their patterns and their normalization."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from dige_compare.analysis.checks.gaps import Curve
from dige_compare.analysis.quality import components, correlations, pca_spots
from dige_compare.common.arrays import Floats, divide, moments, row_means
from dige_compare.design.places import as_numbers
from dige_compare.report.figures.chart import (
    DASHED,
    Chart,
    legend_above,
    name_cells,
    name_points,
    points,
)
from dige_compare.report.figures.maps import MOST_NAMED_IMAGES, margins, matrix
from dige_compare.report.scene import Scene
from dige_compare.report.style import BLACK, BLUE, GREY, ORANGE, PALETTE, group_style, label
from dige_compare.stats.replicates import average


def _gap_curve(curve: Curve, axes: Axes) -> None:
    axes.plot(curve.strength, 100 * curve.found, "o", color=BLUE, ms=4, label="observed")
    axes.plot(curve.strength, 100 * curve.fitted, color=ORANGE, label="fitted")
    axes.axhline(100 * curve.lost, label="lost", **DASHED)
    axes.set(xlabel="Expected log2 volume", ylabel="Missing values (%)")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    legend_above(axes, gap=0.5)


def _coloured(axes: Axes, scene: Scene, x: Floats, y: Floats) -> None:
    """By group, or by the column that was asked for. A column of many numbers gets a scale."""
    (level, groups), most = scene.groups, 10
    if scene.colour:
        cells = scene.result.experiment.design.sheet[scene.colour]
        level, names = pd.factorize(cells)
        groups, numbers = tuple(name or "empty" for name in names), as_numbers(cells)
        if len(groups) > len(PALETTE) and np.isfinite(numbers).all():
            shown = axes.scatter(x, y, c=numbers, s=36)
            key = axes.inset_axes((0.45, 1.03, 0.55, 0.03))
            axes.figure.colorbar(shown, key, orientation="horizontal", ticklocation="top")
            axes.set_title(label(scene.colour), loc="left")
            return
        most = len(groups)
    for code in range(len(groups)):
        points(axes, x[level == code], y[level == code], *group_style(code), ms=6, alpha=0.85)
    if 1 < len(groups) <= most:  # handles are given, or a name that starts with _ would be left out
        entries = [label(name, 12 if len(groups) <= 3 or scene.colour else 7) for name in groups]
        legend_above(axes, list(axes.lines), entries, columns=4 if scene.colour else 5)


def _by_group(axes: Axes, scene: Scene, x: Floats, y: Floats, named: int = 0) -> None:
    """A point for each image. Those in doubt are ringed and named, and so are up to ``named``
    others, from the outside in."""
    doubted = scene.quality.images.index.isin([x for f in scene.quality.findings for x in f.images])
    _coloured(axes, scene, x, y)
    axes.plot(x[doubted], y[doubted], "o", ms=11, color=BLACK, fillstyle="none", mew=0.8)
    at = np.column_stack([x, y])
    order = np.lexsort((-np.hypot(x, y), ~doubted))
    name_points(axes, at[order], [scene.image_names[i] for i in order[: doubted.sum() + named]])


def _along_images(axes: Axes, scene: Scene, values: Floats, what: str) -> None:
    axes.set(xlabel="Image, in the order of the table of images", ylabel=what)
    highest = np.nanmax(values) or 1
    axes.set_ylim(-0.04 * highest, 1.12 * highest)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    _by_group(axes, scene, np.arange(1.0, len(values) + 1), values)


def _qq(values: Floats, title: str, axes: Axes) -> None:
    known = np.sort(values[~np.isnan(values)])
    ranks = np.unique(np.linspace(0, len(known) - 1, 300).astype(int))
    scores = (known[ranks] - known.mean()) / (known.std() or 1)
    points(axes, special.ndtri((ranks + 0.5) / len(known)), scores, BLUE)
    axes.axline((0, 0), slope=1, color=BLACK, linewidth=0.8)
    axes.set(title=title, xlabel="Normal quantile", ylabel="Standardized value")


def missing(scene: Scene) -> Chart | None:
    percent = 100 * scene.quality.images["missing"].to_numpy()
    if not percent.any():
        return None
    by_image = partial(_along_images, scene=scene, values=percent, what="Missing spots (%)")
    if scene.gaps is None or scene.gaps.curve is None:
        return Chart("Missing values by image.", by_image, top=0.45)
    caption = (
        "Missing values by image, and by how strong the spot is in the other samples. Gaps up to the "
        "dashed line are losses at any strength. Those above it are values too faint to detect."
    )
    return Chart(caption, by_image, partial(_gap_curve, scene.gaps.curve), top=0.45)


def qq(scene: Scene) -> Chart:
    result, first = scene.result, scene.result.normalized.columns[0]
    return Chart(
        f"QQ plots of the image {label(first, 40)}. Values near the line are close to normal.",
        partial(_qq, result.experiment.volumes[first].to_numpy(), "As read"),
        partial(_qq, result.normalized[first].to_numpy(), "Normalized and transformed"),
    )


def _components(scene: Scene, scores: Floats, shares: Any, first: str, axes: Axes) -> None:
    axes.set(xlabel=f"{first} 1 ({shares[0]:.0%})", ylabel=f"Component 2 ({shares[1]:.0%})")
    axes.margins(0.12)
    _by_group(axes, scene, scores[:, 0], scores[:, 1], MOST_NAMED_IMAGES)


def pca_chart(scene: Scene) -> Chart | None:
    images, explained = scene.quality.images, scene.quality.explained
    scores = images[["pc1", "pc2"]].to_numpy()
    panel = partial(_components, scene, scores, explained, "Component")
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


def _variation(scene: Scene) -> list[Floats]:
    """For each group, the coefficient of variation of each spot that two of its samples have."""
    design, (level, groups) = scene.result.experiment.design, scene.groups
    volumes = np.exp2(average(scene.logs, design.sample))
    level = level[np.unique(design.sample, return_index=True)[1]]
    summaries = (moments(volumes[:, level == code]) for code in range(len(groups)))
    percents = (100 * divide(np.sqrt(x.variance), x.mean)[x.n > 1] for x in summaries)
    return [values[np.isfinite(values)] for values in percents]


def cv(scene: Scene) -> Chart | None:
    groups = {code: cvs for code, cvs in enumerate(_variation(scene)) if len(cvs)}
    if not groups:
        return None
    percentiles = [np.percentile(cvs, (5, 25, 50, 75, 95)) for cvs in groups.values()]
    low, first, median, third, high = np.transpose(percentiles)

    def panel(axes: Axes) -> None:
        at, colours = np.arange(len(groups)), [group_style(code)[0] for code in groups]
        axes.vlines(at, low, high, colors=colours, linewidth=1)
        axes.vlines(at, first, third, colors=colours, linewidth=min(22, 120 / len(at)))
        axes.plot(at, median, "o", color=BLACK, mfc="white", ms=5)
        name_cells(axes, [label(scene.groups[1][code], 20) for code in groups], 3.1)
        axes.set(ylabel="Coefficient of variation (%)", ylim=(0, 1.05 * high.max() or 1))

    caption = (
        "How much a spot varies between the samples of a group, after normalization. The point is "
        "the median spot, the box holds half of the spots, and the line 90%."
    )
    return Chart(caption, panel, bottom=0.8)


def before_and_after(scene: Scene) -> Chart | None:
    result = scene.result
    if scene.patterns is None or result.corrected is None:
        return None
    panels = [
        partial(_components, scene, *components(table.to_numpy()), f"{when}: component")
        for table, when in ((result.normalized, "Before"), (result.corrected, "After"))
    ]
    caption = (
        "PCA of the images, before and after the hidden patterns are taken out. The patterns were "
        "fitted beside the groups, so it proves nothing if the groups part better afterwards."
    )
    return Chart(caption, *panels, size=(4.0, 3.4), top=0.45)


def stable_spots(scene: Scene) -> Chart | None:
    view = scene.view
    if scene.stable is None or not view.has_folds:
        return None
    change = view.rows["log2_fc"].to_numpy()
    stable = np.isin(np.arange(len(change)), scene.stable.index)
    kinds = (~stable, GREY, "other spots"), (stable, BLUE, "rested on")

    def by_intensity(axes: Axes) -> None:
        level = row_means(scene.logs)
        for spots, colour, name in kinds:
            points(axes, level[spots], change[spots], colour, label=name)
        axes.axhline(0, color=BLACK, linewidth=0.8)
        axes.set(xlabel="Mean log2 value", ylabel=f"log2 fold change, {label(view.title, 28)}")
        legend_above(axes)

    def counted(axes: Axes) -> None:
        known = np.isfinite(change)
        low, high = np.quantile(change[known], (0.005, 0.995))
        edges = np.histogram_bin_edges(change[known], 50, (low, high))
        for spots, colour in (known, GREY), (known & stable, BLUE):
            axes.stairs(np.histogram(change[spots], edges)[0], edges, fill=True, color=colour)
        axes.axvline(0, color=BLACK, linewidth=0.8)
        axes.set(xlabel="log2 fold change", ylabel="Spots")

    caption = (
        "The spots that the gels were normalized on, in blue. They are taken for unchanged. A second "
        "peak of similar size would mean that the choice is in doubt."
    )
    return Chart(caption, by_intensity, counted)
