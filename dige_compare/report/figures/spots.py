"""Figures of the spots in one comparison."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dige_compare import methods
from dige_compare.common.arrays import Flags, Floats, row_means
from dige_compare.common.errors import listing, warn
from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.chart import Chart, Gallery, legend_above, points
from dige_compare.report.drawing.colours import BLACK, BLUE, GREEN, ORANGE
from dige_compare.report.drawing.lettering import label, room
from dige_compare.report.drawing.naming import name_points

_TOP = 15
_NAMED = 8


def minus_log10(p: "pd.Series[float]") -> Floats:
    return np.asarray(-np.log10(np.maximum(p.to_numpy(), 1e-300)))


def _ratio_intensity(volumes: Floats, sides: list[Flags], title: str, axes: Axes) -> None:
    with np.errstate(all="ignore"):
        a, b = (np.log2(row_means(volumes[:, side])) for side in sides)
        points(axes, (a + b) * np.log10(2), b - a)
        above, below = (b - a > 1).sum(), (b - a < -1).sum()
    axes.axhline(0, color=BLACK, linewidth=0.8)
    for bound in -1, 1:
        axes.axhline(bound, color=BLACK, linewidth=0.6, linestyle=":")
    axes.set(
        title=f"{title}: {above} spots above 1, {below} below -1",
        xlabel="Intensity, log10 of the product of means",
        ylabel="log2 ratio of means",
    )


def ratio_intensity(scene: Scene) -> Chart:
    view, design = scene.view, scene.result.experiment.design
    before = scene.result.experiment.volumes.to_numpy()[:, design.images]
    sides, ratio = [design.level == 0, design.level != 0], f"the rest over {design.levels[0]}"
    if view.levels is not None and set(view.levels) <= set(design.sheet.get(view.term, ())):
        sides, ratio = [design.sheet[view.term].to_numpy() == x for x in view.levels], view.title
    return Chart(
        f"Each spot's ratio, {label(ratio, 60)}, against its intensity, before and after "
        "normalization. Afterwards the unchanged spots should lie along 0 at every intensity.",
        partial(_ratio_intensity, before, sides, "Before"),
        partial(_ratio_intensity, np.exp2(scene.logs), sides, "After"),
    )


def p_histogram(scene: Scene) -> Chart:
    rows = scene.view.rows

    def panel(axes: Axes) -> None:
        counts, edges = np.histogram(rows["p_value"].dropna(), bins=20, range=(0, 1))
        axes.stairs(counts, edges, fill=True, color=BLUE)
        axes.axhline(counts.mean(), color=BLACK, linewidth=0.8, linestyle="--")
        axes.set(xlabel="p-value", ylabel="Spots")

    caption = (
        "P-values. With no real change they follow the dashed line; real changes add a peak at 0. "
        "Any other shape suggests a batch effect or a test that does not fit."
    )
    if scene.result.pipeline.min_fold > 1:
        caption = (
            "P-values of the test against a fold threshold. Unchanged spots pile up towards 1, and "
            "changes beyond the threshold add a peak at 0."
        )
    elif methods.test(scene.result.pipeline.test).permutes_ranks:
        caption += (
            " A rank test on few samples has only a few possible p-values, so its bars are uneven."
        )
    return Chart(caption, panel)


def by_call(axes: Axes, scene: Scene, x: Floats, y: Floats) -> None:
    """The spots, marked by their call. The chosen ones are named, or else the best few of the called."""
    view = scene.view
    calls, called = view.rows["call"].to_numpy(), view.called
    kinds = [("up", calls == "up", ORANGE, "^"), ("down", calls == "down", BLUE, "v")]
    points(axes, x[~called], y[~called], label="not called")
    bounded = np.isfinite(view.bounds)
    for sign, colour, marker in (1, ORANGE, ">"), (-1, BLUE, "<"):
        own = sign * view.bounds > 0
        points(
            axes, x[own], y[own], colour, marker, markersize=5.5, mfc="none", markeredgewidth=0.9
        )
    for name, own, colour, marker in kinds if view.has_folds else [("called", called, GREEN, "s")]:
        size = {"markersize": 4.5} if own.sum() <= 1500 else {}
        points(axes, x[own & ~bounded], y[own & ~bounded], colour, marker, label=name, **size)
    legend_above(axes)
    at, drawn = np.column_stack([x, y]), np.isfinite(x + y)
    best = view.by_evidence[(called & drawn)[view.by_evidence]]
    if scene.chosen is None:
        name_points(axes, at[best], scene.labels(best[:_NAMED], 12))
        return
    if len(lacking := scene.chosen[~drawn[scene.chosen]]):
        warn(f"Spot {listing(scene.result.normalized.index[lacking])} has no place in this figure.")
    named = scene.chosen[drawn[scene.chosen]]
    axes.plot(*at[named].T, "o", color=BLACK, fillstyle="none", markersize=7, mew=0.7)
    name_points(axes, at[[*named, *best]], scene.labels(named), radius=3.5, asked=True)


def volcano(scene: Scene) -> Chart:
    view, (effect, what) = scene.view, scene.effect(scene.view)

    def panel(axes: Axes) -> None:
        axes.set(xlabel=f"{what}\n{label(view.title, 44)}", ylabel="-log10 p-value")
        by_call(axes, scene, effect, minus_log10(view.rows["p_value"]))

    caption = "Size of change against strength of evidence."
    if np.isfinite(view.bounds).any():
        caption += (
            " Open arrowheads are spots that one side lacks: their change is at least that large."
        )
    return Chart(caption, panel, bottom=0.7)


def _fold_label(log2: float, _: object) -> str:
    fold = f"{2.0 ** min(abs(log2), 999):.{4 if abs(log2) < 13 else 1}g}"
    return f"1/{fold}" if log2 < 0 else fold


def top_intervals(scene: Scene) -> Chart | None:
    rows, alpha = scene.view.rows, scene.result.pipeline.alpha
    if not scene.view.has_folds:
        return None
    spots = (
        np.argsort(rows["p_value"].to_numpy(), kind="stable")
        if scene.chosen is None
        else scene.chosen
    )
    spots = spots[rows["log2_fc"].notna().to_numpy()[spots]][
        : _TOP if scene.chosen is None else None
    ]
    top, names = rows.iloc[spots], scene.labels(spots, 14)
    y, called = np.arange(len(top)), (top["call"] != "none").to_numpy()

    def panel(axes: Axes) -> None:
        for suffix, width in ("_adjusted", 1), ("", 3):
            low, high = (
                np.log2(top[f"ci_{end}{suffix}"].clip(1e-300, 1e300)) for end in ("low", "high")
            )
            axes.hlines(y, low, high, color=BLUE, linewidth=width)
        for own, face in (called, BLACK), (~called, "white"):
            style: dict[str, Any] = {
                "markersize": 4.5,
                "alpha": 1,
                "markerfacecolor": face,
                "markeredgewidth": 0.8,
            }
            points(axes, top["log2_fc"][own], y[own], BLACK, **style)
        axes.axvline(0, color=BLACK, linewidth=0.8)
        axes.update_datalim([(-1, 0), (1, 0)])  # so that whole powers of two can be the ticks
        axes.autoscale_view()
        axes.set_yticks(y, names, fontsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.xaxis.set_major_formatter(FuncFormatter(_fold_label))
        axes.set(
            xlabel=f"Fold change\n{label(scene.view.title, 38)}", ylabel="Spot", ylim=(len(top), -1)
        )

    caption = f"The {len(top)} spots with the smallest p-values. "
    if not called.all():
        caption += "Open points are not called. "
    if top["ci_low"].isna().all():
        caption += "This method has no confidence intervals."
    else:
        caption += f"Thick bars are {100 * (1 - alpha):g}% intervals."
    if top["ci_low_adjusted"].notna().any():
        caption += " Thin bars are adjusted for testing many spots."
        if scene.result.pipeline.min_fold == 1:
            caption += " A spot is called exactly if its thin bar excludes 1."
    return Chart(
        caption,
        panel,
        size=(2.6, max(2.5, 0.15 * len(top))),
        left=max(1.25, 0.4 + room(names, 8)),
        bottom=0.7,
    )


MAIN: Gallery[Scene] = {
    "volcano": volcano,
    "intervals": top_intervals,
    "ratio-intensity": ratio_intensity,
    "p-values": p_histogram,
}
