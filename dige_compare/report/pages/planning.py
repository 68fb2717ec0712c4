"""The report of a sample size calculation."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from dige_compare.report.figures.chart import Canvas, Chart, log_axis
from dige_compare.report.pages.page import listing, render
from dige_compare.report.style import BLACK, MARKERS, PALETTE


def power_report(
    sizes: pd.DataFrame, curves: pd.DataFrame, answer: str, target: float, canvas: Canvas
) -> dict[str, str | bytes]:
    def panel(rows: pd.DataFrame, axes: Axes) -> None:
        for (n, own), colour, marker in zip(rows.groupby("n"), PALETTE, MARKERS, strict=False):
            axes.plot(
                own["fold_change"],
                own["power"],
                color=colour,
                marker=marker,
                markevery=6,
                markersize=4,
                label=f"n = {n}",
            )
        axes.axhline(target, color=BLACK, linewidth=0.8, linestyle="--")
        axes.set(xlabel="True fold change", ylabel="Power", xscale="log", ylim=(0, 1.02))
        log_axis(
            axes.xaxis, [x for x in (1, 1.5, 2, 3, 5, 10, 30) if x <= rows["fold_change"].max()]
        )
        axes.legend()

    plots = [
        canvas.plot(
            f"power-{name}",
            Chart(
                f"Power at the {name} variance, {rows['variance'].iloc[0]:.3g}.",
                partial(panel, rows),
            ),
        )
        for name, rows in curves.groupby("basis", sort=False)
    ]
    columns = {
        "basis": "Variance",
        "variance": "In log2 units²",
        "criterion": "Criterion",
        "n": "Samples per group",
        "power": "Power reached",
    }
    return render(
        "planning.html", canvas, {"plots": plots}, answer=answer, sizes=listing(sizes, columns)
    )
