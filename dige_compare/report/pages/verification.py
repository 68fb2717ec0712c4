"""The report of a comparison with R."""

from textwrap import shorten

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dige_compare.r import verify
from dige_compare.report.figures.chart import Canvas, Chart, points
from dige_compare.report.pages.page import listing, render
from dige_compare.report.style import BLACK, BLUE, ORANGE

_COLUMNS = {
    "step": "Step",
    "method": "Method",
    "status": "Verdict",
    "against": "Against",
    "max_difference": "Largest difference",
    "tolerance": "Tolerance",
    "cases": "Cases",
    "reference": "Reference",
    "version": "Version",
    "call": "R call",
}


def verification_report(
    table: pd.DataFrame, name: str, r_version: str, limma: str, canvas: Canvas
) -> dict[str, str | bytes]:
    compared = table[table["status"] != "skipped"]
    y = np.arange(len(compared))

    def panel(axes: Axes) -> None:
        size = np.log10(compared["max_difference"].clip(1e-17, 10))
        points(
            axes,
            np.log10(compared["tolerance"]),
            y,
            BLACK,
            "|",
            markersize=8,
            markeredgewidth=1.5,
            label="tolerance",
        )
        for status, colour, marker in ("pass", BLUE, "o"), ("fail", ORANGE, "X"):
            own = (compared["status"] == status).to_numpy()
            points(axes, size[own], y[own], colour, marker, markersize=6, alpha=1, label=status)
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
    plot = canvas.plot("differences", chart)
    shown = table.assign(status=list(map(verify.verdict, table.itertuples())))
    return render(
        "verification.html",
        canvas,
        {"plots": [plot]},
        name=name,
        r_version=r_version,
        headline=verify.headline(table),
        counts=verify.counts(table),
        limma=limma,
        failures=table[table["status"] == "fail"].to_dict("records"),
        checks=listing(shown, _COLUMNS),
        notes=listing(
            shown[shown["note"] != ""],
            {"method": "Method", "status": "Verdict", "note": "What was not compared, and why"},
        ),
    )
