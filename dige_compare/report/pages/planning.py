"""The report of a sample size calculation."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from dige_compare.report.figures.chart import DASHED, Canvas, Chart, log_axis
from dige_compare.report.pages.page import Files, render
from dige_compare.report.style import MARKERS, PALETTE


def _curves(rows: pd.DataFrame, target: float, axes: Axes) -> None:
    for (n, curve), colour, marker in zip(rows.groupby("n"), PALETTE, MARKERS, strict=False):
        x, y = curve["fold_change"], curve["power"]
        axes.plot(x, y, color=colour, marker=marker, markevery=6, ms=4, label=f"n = {n}")
    axes.axhline(target, **DASHED)
    axes.set(xlabel="True fold change", ylabel="Power", xscale="log", ylim=(0, 1.02))
    log_axis(axes.xaxis, [x for x in (1, 1.5, 2, 3, 5, 10, 30) if x <= rows["fold_change"].max()])
    axes.legend()


def power_report(
    sizes: pd.DataFrame, curves: pd.DataFrame, answer: str, target: float, canvas: Canvas
) -> Files:
    plots = []
    for name, rows in curves.groupby("basis", sort=False):
        caption = f"Power at the {name} variance, {rows['variance'].iloc[0]:.3g}."
        plots.append(canvas.plot(f"power-{name}", Chart(caption, partial(_curves, rows, target))))
    return render("planning.html", canvas, plots, answer=answer, sizes=sizes)
