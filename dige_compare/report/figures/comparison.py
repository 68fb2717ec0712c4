"""Figures of a comparison."""

from collections.abc import Callable
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dige_compare.comparison.comparison import Comparison
from dige_compare.comparison.scenarios import folds_for
from dige_compare.report.content.comparison_choices import few, many
from dige_compare.report.content.comparison_scenarios import supported
from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.chart import Chart, Gallery, Panel, legend_above, log_axis, points
from dige_compare.report.drawing.colours import BLACK, BLUE, GREY, MARKERS, ORANGE, PALETTE
from dige_compare.report.figures.spots import MAIN

_VERDICTS = (
    ("not shown", GREY, "o"),
    ("doubtful", "#E69F00", "s"),
    ("unreliable", ORANGE, "^"),
    ("holds", BLUE, "o"),
    ("", GREY, "o"),
)
_LEGEND_WIDTH = 52  # letters
_DASHED: dict[str, Any] = {"color": BLACK, "linewidth": 0.8, "linestyle": "--"}


def _by_verdict(axes: Axes, grid: pd.DataFrame, x: str, y: str, scale: float = 1) -> None:
    grid = grid.dropna(subset=x)
    for verdict, colour, marker in _VERDICTS:
        own = grid[grid["verdict"] == verdict]
        if len(own):
            points(
                axes,
                scale * own[x],
                scale * own[y].astype(float),
                colour,
                marker,
                markersize=4.5,
                label=verdict or "not judged",
            )
    chosen = grid[grid["recommended"]]
    if len(chosen):
        points(
            axes,
            scale * chosen[x],
            scale * chosen[y].astype(float),
            BLACK,
            "*",
            markersize=13,
            alpha=1,
            label="recommended",
        )
    if len(grid):
        legend_above(axes)


def _wrapped(name: str) -> str:
    return fill(name, _LEGEND_WIDTH)


def _room_for(names: list[str]) -> float:
    """The inches under a panel that a legend of these pipelines takes."""
    return 0.7 + sum(0.2 + 0.14 * _wrapped(name).count("\n") for name in names)


def _legend_below(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(-0.2, -0.22), handletextpad=0.5)


def error_and_power(comparison: Comparison) -> Chart | None:
    def panel(axes: Axes) -> None:
        _by_verdict(axes, supported(comparison), "spiked_fdr", "spiked_power", 100)
        axes.axvline(100 * comparison.pipelines[0].alpha, **_DASHED)
        axes.set(
            xlabel="Calls that were false (%)", ylabel="Added changes found (%)", ylim=(0, 102)
        )
        axes.set_xlim(left=0)

    caption = (
        "The pipelines that had enough trials with a few changes added each way. The best lie high "
        "up, and left of the dashed line. One on that side may still fail in other trials."
    )
    return None if comparison.calibration is None else Chart(caption, panel, top=0.45)


def shuffles(comparison: Comparison) -> Chart | None:
    def panel(axes: Axes) -> None:
        _by_verdict(axes, supported(comparison), "shuffled_mean", "n_significant")
        axes.axline((0, 0), slope=1, **_DASHED)
        axes.set(xlabel="Mean calls when nothing changed", ylabel="Calls on your data")

    caption = (
        "Calls on your data against calls with no change, for the pipelines that had enough such "
        "trials. Near the dashed line, a count is no evidence of change."
    )
    return None if comparison.calibration is None else Chart(caption, panel, top=0.45)


def _curves(comparison: Comparison, measure: str, caption: str, finish: Panel) -> Chart | None:
    curves, known = comparison.calibration, supported(comparison).dropna(subset="spiked_fdr")
    shown = [name for name in few(comparison) if name in set(known["pipeline"])]
    if curves is None or not shown:
        return None

    def panel(axes: Axes) -> None:
        for name, colour, marker in zip(shown, PALETTE, MARKERS, strict=False):
            own = curves[(curves["pipeline"] == name) & (curves["measure"] == measure)]
            x = own["at"] * (100 if measure == "fdr" else 1)
            style: dict[str, Any] = {
                "color": colour,
                "marker": marker,
                "markersize": 4,
                "linewidth": 1.2,
            }
            axes.errorbar(x, 100 * own["estimate"], 100 * own["se"], label=_wrapped(name), **style)
        _legend_below(axes)
        finish(axes)

    return Chart(caption, panel, bottom=_room_for(shown))


def actual_fdr(comparison: Comparison) -> Chart | None:
    def finish(axes: Axes) -> None:
        axes.axline((0, 0), slope=1, **_DASHED)
        axes.set(xlabel="Nominal FDR (%)", ylabel="Actual FDR (%)")

    caption = (
        "Actual against nominal false discovery rate, with a few changes each way. Above the dashed "
        "line, a pipeline errs more than it claims. Bars are one standard error."
    )
    return _curves(comparison, "fdr", caption, finish)


def power(comparison: Comparison) -> Chart | None:
    def finish(axes: Axes) -> None:
        axes.set(xlabel="Added fold change", ylabel="Called (%)", xscale="log", ylim=(0, 102))
        log_axis(axes.xaxis, folds_for(comparison.pipelines[0].min_fold))

    caption = "How large a change must be before it is found, when only a few spots change."
    return _curves(comparison, "power", caption, finish)


def overlap(comparison: Comparison) -> Chart:
    shown = many(comparison)
    calls = comparison.calls[shown].to_numpy(dtype=float)
    shared, numbers = (calls.T @ calls).astype(int), np.arange(len(shown))

    def panel(axes: Axes) -> None:
        edges = np.append(numbers, len(shown)) - 0.5
        axes.pcolormesh(edges, edges, shared, cmap="Blues", vmin=0, vmax=max(1, shared.max()))
        for (i, j), count in np.ndenumerate(shared):
            colour = "white" if count > 0.6 * shared.max() else BLACK
            axes.text(j, i, str(count), ha="center", va="center", fontsize=7.5, color=colour)
        axes.set_yticks(numbers, [f"{name}  ({i + 1})" for i, name in enumerate(shown)], fontsize=8)
        axes.set_xticks(numbers, [str(i + 1) for i in numbers])
        axes.set(xlabel="Pipeline", ylim=(len(shown) - 0.5, -0.5))

    return Chart(
        "Spots called by both of two pipelines. The diagonal has each one's own count.",
        panel,
        size=(4, 0.5 + 0.24 * len(shown)),
        left=0.5 + 0.062 * max(map(len, shown)),
    )


def votes(comparison: Comparison) -> Chart:
    def panel(axes: Axes) -> None:
        per_spot = comparison.calls.sum(axis=1).sort_values(ascending=False)
        counts = np.append(per_spot[per_spot > 0], 0)
        axes.plot(np.arange(len(counts)), counts, drawstyle="steps-post", color=BLUE)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set(
            xlabel="Spots, from most to least often called",
            ylabel="Pipelines that call the spot",
            ylim=(0, 1.03 * comparison.calls.shape[1]),
        )

    return Chart("How much the list of spots depends on the method.", panel)


def roc(comparison: Comparison) -> Chart | None:
    curves = comparison.roc
    if curves is None:
        return None
    shown = many(comparison)[:5]

    def panel(axes: Axes) -> None:
        for name, colour, marker in zip(shown, PALETTE, MARKERS, strict=False):
            own = curves[curves["pipeline"] == name]
            style: dict[str, Any] = {
                "color": colour,
                "marker": marker,
                "markevery": 5,
                "markersize": 4,
            }
            axes.plot(
                own["false_positive_rate"], own["true_positive_rate"], label=_wrapped(name), **style
            )
        axes.set(xlabel="False positive rate", ylabel="True positive rate", ylim=(0, 1.02))
        _legend_below(axes)

    return Chart("ROC curves against the known truth.", panel, bottom=_room_for(shown))


def _of_result(name: str) -> Callable[[Comparison], Chart | None]:
    return lambda comparison: MAIN[name](Scene(comparison.result))


FIGURES: Gallery[Comparison] = {
    "error-and-power": error_and_power,
    "shuffles": shuffles,
    "actual-fdr": actual_fdr,
    "power": power,
    "overlap": overlap,
    "votes": votes,
    "roc": roc,
    **{name: _of_result(name) for name in MAIN},
}
