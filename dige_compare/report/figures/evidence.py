"""The figures of Jung 2009 and of Jung's chapter: how precise the evidence is."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.chart import Chart, Gallery, legend_above, points
from dige_compare.report.drawing.colours import BLACK, BLUE, GREY, ORANGE
from dige_compare.report.figures.spots import minus_log10


def _log2(limits: "pd.Series[float]") -> "pd.Series[float]":
    return np.log2(limits.clip(1e-300, 1e300))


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

    return Chart("Raw against adjusted p-values. Spots under the dashed line are called.", panel)


def interval_length(scene: Scene) -> Chart | None:
    rows = scene.view.rows.dropna(subset=["log2_fc", "ci_low"])

    def panel(axes: Axes) -> None:
        length = _log2(rows["ci_high"]) - _log2(rows["ci_low"])
        n = rows["n_control"] + rows["n_treatment"]
        points(axes, n + (np.arange(len(n)) * 0.618 % 1 - 0.5) / 2, length)
        medians = length.groupby(n).median()
        points(axes, medians.index, medians, BLACK, "D", markersize=5, alpha=1)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        axes.set(xlabel="Samples that have the spot", ylabel="Length of the interval, log2 units")

    caption = "The length of the unadjusted intervals by sample size. Diamonds are medians."
    return Chart(caption, panel) if len(rows) else None


def limits(scene: Scene) -> Chart | None:
    rows = scene.view.rows.dropna(subset="ci_low")

    def panel(axes: Axes) -> None:
        for end, sign, colour, marker in ("low", 1, ORANGE, "^"), ("high", -1, BLUE, "v"):
            own = rows[sign * rows["log2_fc"] > 0]
            name = "rising: lower limit" if sign > 0 else "falling: upper limit"
            points(
                axes,
                minus_log10(own["p_value"]),
                _log2(own[f"ci_{end}"]),
                colour,
                marker,
                label=name,
            )
        axes.axhline(0, color=BLACK, linewidth=0.8)
        alpha = scene.result.pipeline.alpha
        axes.axvline(-np.log10(alpha), color=BLACK, linewidth=0.8, linestyle="--")
        axes.set(xlabel="-log10 p-value", ylabel="log2 of the limit nearer to 1")
        legend_above(axes)

    caption = "An unadjusted limit passes 1 exactly where the p-value passes alpha (dashed)."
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

    caption = "Fold changes of the called spots, where -2 means halved."
    if log2.abs().max() > np.log2(10):
        caption += " Changes beyond 10-fold are drawn at 10."
    return Chart(caption, panel) if len(log2) else None


EVIDENCE: Gallery[Scene] = {
    "gels-per-spot": gels_per_spot,
    "raw-adjusted": raw_adjusted,
    "interval-length": interval_length,
    "limits": limits,
    "signed-fold-changes": signed_fold_changes,
}
