"""Figures for quality control: the gels, their gaps, their patterns and their normalization."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from dige_compare.analysis.checks.gaps import FEWEST_GAPS, Curve, Survey, gain
from dige_compare.analysis.quality import correlations, pca, pca_spots
from dige_compare.analysis.settings import OPTIONS
from dige_compare.common.arrays import Flags, Floats, moments, row_means
from dige_compare.common.spelling import setting, spelled
from dige_compare.design.places import as_numbers
from dige_compare.report.figures.chart import Chart, Gallery, legend_above, name_points, points
from dige_compare.report.figures.maps import MOST_NAMED_IMAGES, margins, matrix
from dige_compare.report.figures.values import cv
from dige_compare.report.pages.page import listing
from dige_compare.report.scene import STABLE_SUPPORT, Scene
from dige_compare.report.style import BLACK, BLUE, GREY, ORANGE, PALETTE, group_style, label

# --- What the report says and draws about the kind of gaps that a table has.


CAPTION = (
    "Missing values by image, and by how strong the spot is in the other samples. Gaps up to the "
    "dashed line are losses at any strength. Those above it are values too faint to detect."
)
_MOSTLY = 0.8
_NOTABLE = 3  # further calls


def draw_curve(curve: Curve, axes: Axes) -> None:
    axes.plot(curve.strength, 100 * curve.found, "o", color=BLUE, markersize=4, label="observed")
    axes.plot(curve.strength, 100 * curve.fitted, color=ORANGE, label="fitted")
    axes.axhline(100 * curve.lost, color=BLACK, linewidth=0.8, linestyle="--", label="lost")
    axes.set(xlabel="Expected log2 volume", ylabel="Missing values (%)")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    legend_above(axes, gap=0.5)


def _cause(found: Survey) -> str:
    if found.curve is None:
        few = found.gaps - found.by_gel < FEWEST_GAPS
        return "are too few to show their cause" if few else "could not be traced to a cause"
    faint, lost = "values too faint to detect", "losses at any strength, as in failed matching"
    share = round(100 * found.curve.faint / 5) * 5
    if found.curve.faint >= _MOSTLY:
        return f"are mostly {faint}"
    if found.curve.faint <= 1 - _MOSTLY:
        return f"are mostly {lost}"
    return f"are of both kinds: about {share}% are {faint}, and the rest are {lost}"


def kind_of_gaps(scene: Scene) -> str:
    """Empty if no sample lacks a spot that another has."""
    if (found := scene.gaps) is None:
        return ""
    share = min(99, 100 * found.gaps / found.values)
    result = scene.result
    averaged = result.experiment.design.has_replicates and result.pipeline.replicates == "average"
    start = "With replicates averaged, the" if averaged else "The"
    sentences = [
        f"{start} spots that were seen at all lack {found.gaps:,} of their {found.values:,} values "
        f"({share:.2g}%)."
    ]
    if found.by_gel:
        sentences.append(
            f"In {'all' if found.by_gel == found.gaps else f'{found.by_gel:,}'} of these gaps the spot was "
            "lost for a whole gel, which says nothing of the groups."
        )
    if found.by_gel < found.gaps:
        sentences.append(f"The {'other ' * bool(found.by_gel)}gaps {_cause(found)}.")
    return " ".join(sentences)


def with_the_model(scene: Scene) -> tuple[str, bool]:
    """What `--gaps model` would add, if anything, and whether that is enough for the first screen."""
    own, view = scene.result.pipeline, scene.views[0]
    if (
        own.gaps == "model"
        or scene.gaps is None
        or (found := gain(scene.result, scene.gaps.curve)) is None
    ):
        return "", False
    changed = [name for name in OPTIONS if getattr(found.settings, name) != getattr(own, name)]
    flags = " ".join(setting(name, getattr(found.settings, name)) for name in changed)
    if found.called is None:
        more = found.tested - int(scene.result.prepared.tested.sum())
        text = f"With {flags}, {more:,} more spot(s) would have enough values for a test."
        return spelled(text) * (more > 0), False
    tested, called = int(view.rows["p_value"].count()), int(view.called.sum())
    if found.tested <= tested and found.called <= called:
        return "", False
    which = f" for {scene.name(view)}" * (len(scene.views) > 1)
    text = spelled(f"With {flags}, which takes gaps as evidence, ") + (
        f"{found.called:,} of {found.tested:,} tested spots would be called{which}, against "
        f"{called:,} of {tested:,} here."
    )
    return text, found.called - called >= max(_NOTABLE, called / 20)


# --- Figures for quality control.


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


def pca_chart(scene: Scene) -> Chart | None:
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
    "pca": pca_chart,
    "correlation": correlation,
    "noise": noise,
    "cv": cv,
    "missing": missing,
    "qq": qq,
}


# --- The gels before and after the patterns that they share are taken out.


def _panel(axes: Axes, scene: Scene, values: Floats, when: str) -> None:
    scores, shares = pca(moments(values[pca_spots(np.isnan(values))]).centred)
    axes.set(
        xlabel=f"{when}: component 1 ({shares[0]:.0%})", ylabel=f"Component 2 ({shares[1]:.0%})"
    )
    axes.margins(0.12)
    by_group(axes, scene, scores[:, 0], scores[:, 1], MOST_NAMED_IMAGES)


def before_and_after(scene: Scene) -> Chart | None:
    result = scene.result
    if result.hidden is None or result.corrected is None or not result.hidden.shape[1]:
        return None
    stages = (result.normalized, "Before"), (result.corrected, "After")
    caption = (
        "PCA of the images, before and after the hidden patterns are taken out. The patterns were "
        "fitted beside the groups, so it proves nothing if the groups part better afterwards."
    )
    panels = (partial(_panel, scene=scene, values=x.to_numpy(), when=when) for x, when in stages)
    return Chart(caption, *panels, size=(4.0, 3.4), top=0.45)


HIDDEN: Gallery[Scene] = {"hidden": before_and_after}


# --- What a normalization on stable spots rested on, for the report.


def stable_spots(scene: Scene) -> Chart | None:
    matching, view = scene.result.matching, scene.view
    if matching is None or not view.has_folds:
        return None
    rested, change = matching.support >= STABLE_SUPPORT, view.rows["log2_fc"].to_numpy()
    kinds = (~rested, GREY, "other spots"), (rested, BLUE, "rested on")

    def by_intensity(axes: Axes) -> None:
        level = row_means(scene.logs)
        for own, colour, name in kinds:
            points(axes, level[own], change[own], colour, label=name)
        axes.axhline(0, color=BLACK, linewidth=0.8)
        axes.set(xlabel="Mean log2 value", ylabel=f"log2 fold change, {label(view.title, 28)}")
        axes.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.99), handletextpad=0)

    def counted(axes: Axes) -> None:
        known = np.isfinite(change)
        edges = np.histogram_bin_edges(
            change[known], 50, tuple(np.quantile(change[known], (0.005, 0.995)))
        )
        for own, colour in (known, GREY), (known & rested, BLUE):
            axes.stairs(np.histogram(change[own], edges)[0], edges, fill=True, color=colour)
        axes.axvline(0, color=BLACK, linewidth=0.8)
        axes.set(xlabel="log2 fold change", ylabel="Spots")

    caption = (
        "The spots that the gels were normalized on, in blue. They are taken for unchanged. A second "
        "peak of similar size would mean that the choice is in doubt."
    )
    return Chart(caption, by_intensity, counted)


MATCHING: Gallery[Scene] = {"stable-spots": stable_spots}


def matching_section(scene: Scene) -> dict[str, Any] | None:
    """The variables of matching.html."""
    result, matching = scene.result, scene.result.matching
    if matching is None:
        return None
    spots = pd.DataFrame({"spot": result.normalized.index, "support": matching.support})
    shifts = pd.DataFrame({"shift": matching.shifts, "imbalance": matching.imbalance})
    return {
        "named": bool(result.pipeline.reference_spots),
        "total": len(spots),
        "usable": int((matching.support > 0).sum()),
        "shifts": listing(
            np.exp2(shifts).rename_axis("effect").reset_index(),
            {
                "effect": "Comparison",
                "shift": "Ratio taken out, as loading",
                "imbalance": "Ratio left in the median spot",
            },
        ),
        "spots": listing(
            spots[spots["support"] >= STABLE_SUPPORT],
            {"spot": "Spot", "support": "Support, up to 1"},
            2000,
        ),
    }
