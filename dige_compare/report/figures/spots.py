"""Figures of the spots in one comparison, and of how precise the evidence is (Jung 2009)."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dige_compare.analysis.views import View
from dige_compare.common.arrays import Flags, Floats, row_means
from dige_compare.common.errors import listing, warn
from dige_compare.report.figures.chart import Chart, Gallery, legend_above, name_points, points
from dige_compare.report.scene import Scene
from dige_compare.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, label, room
from dige_compare.stats import methods

_INTERVALS = 15
_NAMED = 8  # of the called spots


def _log2(limits: "pd.Series[float]") -> "pd.Series[float]":
    return np.log2(limits.clip(1e-300, 1e300))


def _which(scene: Scene) -> str:
    """For a caption. A still figure keeps its comparison when the page's reader chooses another."""
    return f" for {label(scene.name(scene.view), 60)}" * (len(scene.views) > 1)


def kinds_of_call(view: View) -> list[tuple[str, Flags, str, str]]:
    """Each with its name, its spots, its colour and its marker."""
    calls = view.rows["call"].to_numpy()
    if not view.has_folds:
        return [("called", view.called, GREEN, "s")]
    return [("up", calls == "up", ORANGE, "^"), ("down", calls == "down", BLUE, "v")]


def _minus_log10(p: "pd.Series[float]") -> Floats:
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
        f"P-values{_which(scene)}. With no real change they follow the dashed line; real changes add "
        "a peak at 0. Any other shape suggests a batch effect or a test that does not fit."
    )
    if scene.result.pipeline.min_fold > 1:
        caption = (
            f"P-values of the test against a fold threshold{_which(scene)}. Unchanged spots pile up "
            "towards 1, and changes beyond the threshold add a peak at 0."
        )
    elif methods.test(scene.result.pipeline.test).permutes_ranks:
        caption += (
            " A rank test on few samples has only a few possible p-values, so its bars are uneven."
        )
    return Chart(caption, panel)


def by_call(axes: Axes, scene: Scene, x: Floats, y: Floats) -> None:
    """The spots, marked by their call. The chosen ones are named, or else the best few of the called."""
    view, called = scene.view, scene.view.called
    points(axes, x[~called], y[~called], label="not called")
    for sign, colour, marker in (1, ORANGE, ">"), (-1, BLUE, "<"):
        bounded = sign * view.bounds > 0
        points(axes, x[bounded], y[bounded], colour, marker, ms=5.5, mfc="none", mew=0.9)
    for name, spots, colour, marker in kinds_of_call(view):
        size = {"ms": 4.5} if spots.sum() <= 1500 else {}
        measured = spots & ~np.isfinite(view.bounds)
        points(axes, x[measured], y[measured], colour, marker, label=name, **size)
    legend_above(axes)
    at, drawn = np.column_stack([x, y]), np.isfinite(x + y)
    best = view.by_evidence[(called & drawn)[view.by_evidence]]
    if scene.chosen is None:
        name_points(axes, at[best], scene.labels(best[:_NAMED], 12))
        return
    if len(lacking := scene.chosen[~drawn[scene.chosen]]):
        warn(
            f"Spot {listing(scene.result.normalized.index[lacking])} has no place in this figure.",
            code="spot-not-in-figure",
        )
    named = scene.chosen[drawn[scene.chosen]]
    axes.plot(*at[named].T, "o", color=BLACK, fillstyle="none", ms=7, mew=0.7)
    name_points(axes, at[[*named, *best]], scene.labels(named), radius=3.5, asked=True)


def volcano(scene: Scene) -> Chart:
    view, (effect, what) = scene.view, scene.effect(scene.view)

    def panel(axes: Axes) -> None:
        axes.set(xlabel=f"{what}\n{label(view.title, 44)}", ylabel="-log10 p-value")
        by_call(axes, scene, effect, _minus_log10(view.rows["p_value"]))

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
    ranked, has_fold = (
        np.argsort(rows["p_value"].to_numpy(), kind="stable"),
        rows["log2_fc"].notna(),
    )
    spots = scene.chosen_or(ranked[has_fold.iloc[ranked]][:_INTERVALS])
    spots = spots[has_fold.iloc[spots]]
    top, names = rows.iloc[spots], scene.labels(spots, 14)
    y, called = np.arange(len(top)), (top["call"] != "none").to_numpy()

    def panel(axes: Axes) -> None:
        for suffix, width in ("_adjusted", 1), ("", 3):
            low, high = _log2(top[f"ci_low{suffix}"]), _log2(top[f"ci_high{suffix}"])
            axes.hlines(y, low, high, color=BLUE, linewidth=width)
        for kind, face in (called, BLACK), (~called, "white"):
            points(axes, top["log2_fc"][kind], y[kind], BLACK, ms=4.5, alpha=1, mfc=face, mew=0.8)
        axes.axvline(0, color=BLACK, linewidth=0.8)
        axes.update_datalim([(-1, 0), (1, 0)])  # so that whole powers of two can be the ticks
        axes.autoscale_view()
        axes.set_yticks(y, names, fontsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.xaxis.set_major_formatter(FuncFormatter(_fold_label))
        axes.set(
            xlabel=f"Fold change\n{label(scene.view.title, 38)}", ylabel="Spot", ylim=(len(top), -1)
        )

    caption = f"The {len(top)} spots with the smallest p-values{_which(scene)}. "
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
    size, left = (2.6, max(2.5, 0.15 * len(top))), max(1.25, 0.4 + room(names, 8))
    return Chart(caption, panel, size=size, left=left, bottom=0.7)


def gels_per_spot(scene: Scene) -> Chart:
    def panel(axes: Axes) -> None:
        counts = np.bincount(scene.result.normalized.count(axis=1))
        axes.stairs(counts, np.arange(len(counts) + 1) - 0.5, fill=True, color=BLUE)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set(xlabel="Images that have the spot", ylabel="Spots")

    return Chart("How many images each spot was found on.", panel)


def raw_adjusted(scene: Scene) -> Chart:
    def panel(axes: Axes) -> None:
        points(axes, scene.view.rows["p_value"], scene.view.rows["p_adjusted"], BLUE)
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        axes.axhline(scene.result.pipeline.alpha, color=BLACK, linewidth=0.8, linestyle="--")
        axes.set(
            xlabel="Raw p-value", ylabel="Adjusted p-value", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02)
        )

    caption = (
        f"Raw against adjusted p-values{_which(scene)}. Spots under the dashed line are called."
    )
    return Chart(caption, panel)


def interval_length(scene: Scene) -> Chart | None:
    rows = scene.view.rows.dropna(subset=["log2_fc", "ci_low"])

    def panel(axes: Axes) -> None:
        length = _log2(rows["ci_high"]) - _log2(rows["ci_low"])
        n = rows["n_control"] + rows["n_treatment"]
        points(axes, n + (np.arange(len(n)) * 0.618 % 1 - 0.5) / 2, length)
        medians = length.groupby(n).median()
        points(axes, medians.index, medians, BLACK, "D", ms=5, alpha=1)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        axes.set(xlabel="Samples that have the spot", ylabel="Length of the interval, log2 units")

    caption = (
        f"Length of the unadjusted intervals{_which(scene)}, by sample size. Diamonds are medians."
    )
    return Chart(caption, panel) if len(rows) else None


def limits(scene: Scene) -> Chart | None:
    rows = scene.view.rows.dropna(subset="ci_low")

    def panel(axes: Axes) -> None:
        for end, sign, colour, marker in ("low", 1, ORANGE, "^"), ("high", -1, BLUE, "v"):
            side = rows[sign * rows["log2_fc"] > 0]
            name = "rising: lower limit" if sign > 0 else "falling: upper limit"
            x, y = _minus_log10(side["p_value"]), _log2(side[f"ci_{end}"])
            points(axes, x, y, colour, marker, label=name)
        axes.axhline(0, color=BLACK, linewidth=0.8)
        alpha = scene.result.pipeline.alpha
        axes.axvline(-np.log10(alpha), color=BLACK, linewidth=0.8, linestyle="--")
        axes.set(xlabel="-log10 p-value", ylabel="log2 of the limit nearer to 1")
        legend_above(axes)

    caption = f"An unadjusted limit{_which(scene)} passes 1 exactly where p passes alpha (dashed)."
    return Chart(caption, panel) if len(rows) and scene.result.pipeline.min_fold == 1 else None


def signed_fold_changes(scene: Scene) -> Chart | None:
    log2 = scene.view.rows["log2_fc"][scene.view.called].dropna()

    def panel(axes: Axes) -> None:
        fold = np.sign(log2) * np.exp2(log2.abs().clip(upper=np.log2(10)))
        edges = np.arange(-10, 10.3, 0.25)
        edges = edges[np.abs(edges) <= fold.abs().max() + 0.5]
        for side, colour in (fold > 0, ORANGE), (fold < 0, BLUE):
            axes.stairs(np.histogram(fold[side], edges)[0], edges, fill=True, color=colour)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set(xlabel="Signed fold change", ylabel="Called spots")

    caption = f"Fold changes of the spots called{_which(scene)}, where -2 means halved."
    if log2.abs().max() > np.log2(10):
        caption += " Changes beyond 10-fold are drawn at 10."
    return Chart(caption, panel) if len(log2) else None


# A comparison's report shows these too, of the pipeline that it looks at closely.
MAIN: Gallery[Scene] = {
    "volcano": volcano,
    "intervals": top_intervals,
    "ratio-intensity": ratio_intensity,
    "p-values": p_histogram,
}
