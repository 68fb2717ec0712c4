"""Figures of the values themselves: single spots, the variation in each group, and shared calls."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dige_compare.analysis.checks.images import subjects
from dige_compare.analysis.tables import in_words
from dige_compare.common.arrays import Floats, divide, moments
from dige_compare.common.errors import InputError
from dige_compare.report.figures.chart import Chart
from dige_compare.report.scene import Scene, profile_layout
from dige_compare.report.style import BLACK, BLUE, GREY, group_style, label, room
from dige_compare.stats.replicates import average

_BEST, _MOST_PANELS = 6, 60
_MOST_SETS, _MOST_OVERLAPS = 6, 12
_PANEL = (1.7, 1.6)  # inches
_SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}


def _name_cells(axes: Axes, names: list[str], inches: float) -> None:
    fits = (room("\n".join(names).splitlines(), 8) + 0.05) * len(names) <= inches
    if fits:
        axes.set_xticks(range(len(names)), names, fontsize=8)
    else:
        names = [label(name, 14) for name in names]
        axes.set_xticks(range(len(names)), names, fontsize=8, **_SLANTED)
    axes.set_xlim(-0.55, len(names) - 0.45)


def _change(scene: Scene, spot: int) -> str:
    row = scene.view.rows.iloc[spot]
    if np.isnan(row["p_adjusted"]):
        return "on/off" if scene.is_on_off(scene.view)[spot] else "not tested"
    fold = "" if np.isnan(row["fold_change"]) else f"fold {row['fold_change']:.3g}, "
    if np.isfinite(bound := scene.view.bounds[spot]):
        fold = f"{in_words(bound)},\n"
    return f"{fold}adj. p {row['p_adjusted']:.2g}"


def _one_spot(scene: Scene, spot: int, title: str, axes: Axes) -> None:
    design, layout = scene.result.experiment.design, profile_layout(scene, scene.view)
    x, y = np.array(layout["x"], dtype=float), scene.result.normalized.to_numpy()[spot]
    images = pd.DataFrame({"x": x, "y": y, "cell": layout.get("cell", 0)})
    images["subject"] = subjects(design)
    samples = images.groupby(design.sample).mean().dropna().sort_values("x")
    for _, course in samples.groupby("subject"):
        if len(course) > 1:
            axes.plot(course["x"], course["y"], color="#c4c4c4", linewidth=0.6)
    level = scene.groups[0]
    for code in np.unique(level).tolist():
        colour, marker = group_style(code)
        axes.plot(x[level == code], y[level == code], marker, color=colour, ms=4, alpha=0.85, mew=0)
    if layout["ticks"]:
        means = samples.groupby("cell")["y"].mean()
        axes.hlines(means, means.index - 0.33, means.index + 0.33, color=BLACK, linewidth=1.3)
        names = ["\n".join(label(word, 14) for word in words) for words in layout["ticks"]]
        _name_cells(axes, names, _PANEL[0] + 0.3)
    else:
        axes.set_xlabel(label(layout["label"]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=(1, 2, 5, 10)))
    comparison = [label(scene.name(scene.view), 30)] * (len(scene.views) > 1)
    axes.set_title("\n".join([title, *comparison, _change(scene, spot)]), fontsize=8.5)
    axes.set_ylabel(scene.value_label, fontsize=8)


def single_spots(scene: Scene) -> Chart:
    spots = scene.chosen_or(scene.view.by_evidence[:_BEST])
    if len(spots) > _MOST_PANELS:
        raise InputError(
            f"A panel holds up to {_MOST_PANELS} spots, not {len(spots):,}. Choose fewer.",
            code="too-many-panels",
        )
    titles = scene.labels(spots, 28)
    panels = [partial(_one_spot, scene, x, title) for x, title in zip(spots, titles, strict=True)]
    caption = (
        "Each point is an image. Bars are the means of the samples, and lines join the samples of "
        f"one subject. The numbers are for {label(scene.view.title, 60)}."
    )
    lines = 2 + (len(scene.views) > 1) + np.isfinite(scene.view.bounds[spots]).any()
    top = 0.15 * (1 + lines)
    columns = 2 if len(spots) == 4 else 3 if len(spots) <= 9 else 4
    return Chart(caption, *panels, size=_PANEL, columns=columns, top=top, bottom=0.8, right=0.2)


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
        _name_cells(axes, [label(scene.groups[1][code], 20) for code in groups], 3.1)
        axes.set(ylabel="Coefficient of variation (%)", ylim=(0, 1.05 * high.max() or 1))

    caption = (
        "How much a spot varies between the samples of a group, after normalization. The point is "
        "the median spot, the box holds half of the spots, and the line 90%."
    )
    return Chart(caption, panel, bottom=0.8)


def overlap(scene: Scene) -> Chart | None:
    """An UpSet plot, of the contrasts or else of the terms."""
    calling = [x for x in scene.views if x.called.any()]
    pairs = [x for x in calling if x.has_folds]
    views = pairs if len(pairs) > 1 else list({x.term: x for x in reversed(calling)}.values())[::-1]
    if len(views) < 2:
        return None
    sets = sorted(views, key=lambda view: -view.called.sum())[:_MOST_SETS]
    called = np.column_stack([view.called for view in sets])
    counts = Counter(map(tuple, called[called.any(axis=1)].tolist()))
    members, sizes = (np.array(x) for x in zip(*counts.most_common(_MOST_OVERLAPS), strict=True))
    names = [f"{label(scene.name(view), 28)} ({view.called.sum():,})" for view in sets]

    def panel(axes: Axes) -> None:
        at, rows = np.arange(len(sizes)), -0.13 * sizes[0] * np.arange(1, len(sets) + 1)
        axes.vlines(at, 0, sizes, color=BLUE, linewidth=14)
        for x, size in zip(at.tolist(), sizes.tolist(), strict=True):
            axes.text(x, size + 0.02 * sizes[0], f"{size:,}", ha="center", va="bottom", size=7.5)
        ends = np.where(members, rows, np.nan)
        axes.vlines(at, np.nanmin(ends, axis=1), np.nanmax(ends, axis=1), color=BLACK, linewidth=1)
        for flags, colour, alpha in (~members, GREY, 0.3), (members, BLACK, 1):
            column, row = np.nonzero(flags)
            axes.plot(column, rows[row], "o", color=colour, alpha=alpha, ms=5.5, mew=0)
        axes.set_yticks(rows, names, fontsize=7.5)
        axes.set(xticks=[], xlim=(-0.6, len(at) - 0.4))
        axes.set_ylim(rows[-1] + 0.6 * rows[0], 1.12 * sizes[0])
        axes.set_title("Spots called in just these comparisons")
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)

    caption = (
        "The overlap between the comparisons"
        + f": the {len(sets)} with the most calls, of {len(views)} with any"
        * (len(sets) < len(views))
        + f". The {len(sizes)} largest of {len(counts)} overlaps are shown"
        * (len(sizes) < len(counts))
        + ". That a spot is called in one and not in another does not show that the two differ."
    )
    size = (max(2.6, 0.3 * len(sizes)), 1.5 + 0.2 * len(sets))
    return Chart(caption, panel, size=size, left=0.15 + room(names, 7.5), bottom=0.1)
