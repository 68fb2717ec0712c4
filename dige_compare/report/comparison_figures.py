"""Figures of a comparison. ``shown`` are the names of the few pipelines drawn one by one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dige_compare.comparison.compare import Comparison
from dige_compare.report.canvas import (
    BLACK,
    BLUE,
    GREY,
    MARKERS,
    ORANGE,
    PALETTE,
    Canvas,
    Plot,
    log_axis,
    points,
)

_VERDICTS = (
    ("holds", BLUE, "o"),
    ("doubtful", GREY, "s"),
    ("unreliable", ORANGE, "^"),
    ("", GREY, "o"),
)


def _by_verdict(axes: Axes, grid: pd.DataFrame, x: str, y: str, scale: float = 1) -> None:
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
    axes.legend(handletextpad=0)


def _legend_below(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(-0.2, -0.22), handletextpad=0.5)


def evidence_plots(canvas: Canvas, comparison: Comparison, shown: Sequence[str]) -> list[Plot]:
    grid, curves, alpha = comparison.grid, comparison.calibration, comparison.pipelines[0].alpha
    if curves is None:
        return []

    def overview(axes: Axes) -> None:
        _by_verdict(axes, grid, "spiked_fdr", "spiked_power", 100)
        axes.axvline(100 * alpha, color=BLACK, linewidth=0.8, linestyle="--")
        axes.set(xlabel="Calls that were false (%)", ylabel="Added changes found (%)")

    def shuffled(axes: Axes) -> None:
        _by_verdict(axes, grid, "shuffled_mean", "n_significant")
        axes.axline((0, 0), slope=1, color=BLACK, linewidth=0.8, linestyle="--")
        axes.set(xlabel="Mean calls with shuffled labels", ylabel="Calls with the true labels")

    def lines(axes: Axes, measure: str, scale: float) -> None:
        for name, colour, marker in zip(shown, PALETTE, MARKERS, strict=False):
            own = curves[(curves["pipeline"] == name) & (curves["measure"] == measure)]
            axes.errorbar(
                scale * own["at"],
                100 * own["estimate"],
                100 * own["se"],
                color=colour,
                marker=marker,
                markersize=4,
                linewidth=1.2,
                label=name,
            )
        _legend_below(axes)

    def fdr(axes: Axes) -> None:
        lines(axes, "fdr", 100)
        axes.axline((0, 0), slope=1, color=BLACK, linewidth=0.8, linestyle="--")
        axes.set(xlabel="Nominal FDR (%)", ylabel="Actual FDR (%)")

    def power(axes: Axes) -> None:
        lines(axes, "power", 1)
        axes.set(xlabel="Added fold change", ylabel="Found (%)", xscale="log", ylim=(0, 102))
        log_axis(axes.xaxis, curves["at"][curves["measure"] == "power"].unique())

    room = 0.7 + 0.18 * len(shown)
    return [
        canvas.draw(
            "error-and-power",
            "Every pipeline, on these gels with known changes added. The best lie high up, and left of "
            "the dashed line. An unreliable one on that side fails on the shuffles instead.",
            overview,
        ),
        canvas.draw(
            "shuffles",
            "Calls with the true labels against calls with meaningless ones. "
            "Near the dashed line, a count is no evidence of change.",
            shuffled,
        ),
        canvas.draw(
            "actual-fdr",
            "Actual against nominal false discovery rate. Above the dashed line, a pipeline errs "
            "more than it claims. Bars are one standard error.",
            fdr,
            bottom=room,
        ),
        canvas.draw("power", "How large a change must be before it is found.", power, bottom=room),
    ]


def count_plots(canvas: Canvas, comparison: Comparison, shown: Sequence[str]) -> list[Plot]:
    calls = comparison.calls[list(shown)].to_numpy(dtype=float)
    shared = (calls.T @ calls).astype(int)
    numbers = np.arange(len(shown))

    def overlap(axes: Axes) -> None:
        axes.pcolormesh(
            np.append(numbers, len(shown)) - 0.5,
            np.append(numbers, len(shown)) - 0.5,
            shared,
            cmap="Blues",
            vmin=0,
            vmax=max(1, shared.max()),
        )
        for (i, j), count in np.ndenumerate(shared):
            colour = "white" if count > 0.6 * shared.max() else BLACK
            axes.text(j, i, str(count), ha="center", va="center", fontsize=7.5, color=colour)
        axes.set_yticks(numbers, [f"{name}  ({i + 1})" for i, name in enumerate(shown)], fontsize=8)
        axes.set_xticks(numbers, [str(i + 1) for i in numbers])
        axes.set(xlabel="Pipeline", ylim=(len(shown) - 0.5, -0.5))

    def votes(axes: Axes) -> None:
        per_spot = comparison.calls.sum(axis=1).sort_values(ascending=False)
        per_spot = per_spot[per_spot > 0].to_numpy()
        axes.plot(
            np.arange(len(per_spot) + 1), np.append(per_spot, 0), drawstyle="steps-post", color=BLUE
        )
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set(
            xlabel="Spots, from most to least often called",
            ylabel="Pipelines that call the spot",
            ylim=(0, 1.03 * comparison.calls.shape[1]),
        )

    plots = [
        canvas.draw(
            "overlap",
            "Spots called by both of two pipelines. The diagonal has each one's own count.",
            overlap,
            size=(4, 0.5 + 0.24 * len(shown)),
            left=0.5 + 0.062 * max(map(len, shown)),
        ),
        canvas.draw("votes", "How much the list of spots depends on the method.", votes),
    ]
    roc = comparison.roc
    if roc is not None:

        def curve(axes: Axes) -> None:
            for name, colour, marker in zip(shown[:5], PALETTE, MARKERS, strict=False):
                own = roc[roc["pipeline"] == name]
                axes.plot(
                    own["false_positive_rate"],
                    own["true_positive_rate"],
                    color=colour,
                    marker=marker,
                    markevery=5,
                    markersize=4,
                    label=name,
                )
            axes.set(xlabel="False positive rate", ylabel="True positive rate", ylim=(0, 1.02))
            _legend_below(axes)

        plots.append(canvas.draw("roc", "ROC curves against the known truth.", curve, bottom=1.6))
    return plots
