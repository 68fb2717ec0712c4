"""The report of a comparison with R."""

from textwrap import shorten

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dige_compare.r import verify
from dige_compare.report.figures.chart import Canvas, Chart, points
from dige_compare.report.pages.page import Files, render
from dige_compare.report.style import BLACK, BLUE, ORANGE


def verification_report(
    table: pd.DataFrame, name: str, r_version: str, limma: str, canvas: Canvas
) -> Files:
    compared = table[table["status"] != "skipped"]
    y = np.arange(len(compared))

    def panel(axes: Axes) -> None:
        size = np.log10(compared["max_difference"].clip(1e-17, 10))
        tolerance = np.log10(compared["tolerance"])
        points(axes, tolerance, y, BLACK, "|", ms=8, mew=1.5, label="tolerance")
        for status, colour, marker in ("pass", BLUE, "o"), ("fail", ORANGE, "X"):
            rows = (compared["status"] == status).to_numpy()
            points(axes, size[rows], y[rows], colour, marker, ms=6, alpha=1, label=status)
        labels = (compared["step"] + ": " + compared["method"]).str.removeprefix("analysis: ")
        axes.set_yticks(y, [shorten(x, 68, placeholder=" ...") for x in labels], fontsize=7.5)
        axes.grid(axis="y", linewidth=0.3)
        axes.set(
            xlabel="log10 of the largest relative difference", ylim=(len(y), -1), xlim=(-17.5, 1.5)
        )
        axes.legend(loc="upper right", frameon=True)

    caption = (
        "Each check's largest difference, beside its tolerance. Exact agreement is drawn at -17."
    )
    chart = Chart(caption, panel, size=(4.2, 0.6 + 0.14 * len(y)), left=3.9)
    return render(
        "verification.html",
        canvas,
        [canvas.plot("differences", chart)],
        name=name,
        r_version=r_version,
        headline=verify.headline(table),
        counts=verify.counts(table),
        limma=limma,
        failures=table[table["status"] == "fail"].to_dict("records"),
        checks=table.assign(status=list(map(verify.verdict, table.itertuples()))),
    )
