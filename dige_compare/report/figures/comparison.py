"""Figures of a comparison. Its curves are drawn as those of a study."""

from collections.abc import Callable
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dige_compare.report.figures import study
from dige_compare.report.figures.chart import DASHED, Chart, Gallery, legend_above, log_axis, points
from dige_compare.report.figures.spots import MAIN
from dige_compare.report.scene import Scene
from dige_compare.report.style import BLACK, BLUE, GREY, ORANGE
from dige_compare.studies.comparison import FEWEST_TRIALS, VERDICTS, Comparison
from dige_compare.studies.trials import BALANCED, NO_CHANGE

_LOOKS = (BLUE, "o"), (GREY, "o"), ("#E69F00", "s"), (ORANGE, "^")  # of the verdicts


def supported(comparison: Comparison) -> pd.DataFrame:
    """The grid, without the estimates that rest on too few trials to be shown."""
    grid, scenarios = comparison.grid.copy(), comparison.scenarios
    if scenarios is not None:
        few = scenarios[scenarios["trials"] < FEWEST_TRIALS]
        for scenario, prefix in (NO_CHANGE, "shuffled_"), (BALANCED, "spiked_"):
            rows = grid["pipeline"].isin(few["pipeline"][few["scenario"] == scenario])
            grid.loc[rows, grid.columns.str.startswith(prefix)] = np.nan
    return grid


def _notable(comparison: Comparison) -> study.Lines:
    """The pipeline in use, the first, the one that calls most, and the best with each verdict."""
    ran = supported(comparison).query("verdict != 'not run'").set_index("pipeline")
    best = ran["spiked_power"].fillna(0).groupby(ran["verdict"]).idxmax()
    picks = comparison.result.pipeline, ran.index[0], ran["n_significant"].idxmax(), *best
    return study.Lines(names := list(dict.fromkeys(map(str, picks))), names)


def _by_verdict(x: str, y: str, caption: str, comparison: Comparison) -> Chart | None:
    grid = supported(comparison).dropna(subset=x)

    def panel(axes: Axes) -> None:
        across, up = grid[x], grid[y].astype(float)
        errors = grid.get(f"{y}_se"), grid[f"{x}_se"]
        axes.errorbar(across, up, *errors, "none", ecolor="#CCCCCC", elinewidth=0.6, zorder=0)
        for verdict, (colour, marker) in zip(VERDICTS, _LOOKS, strict=True):
            if (rows := grid["verdict"] == verdict).any():
                points(axes, across[rows], up[rows], colour, marker, ms=4.5, label=verdict)
        if (rows := grid["recommended"]).any():
            points(axes, across[rows], up[rows], BLACK, "*", ms=12, alpha=1, label="recommended")
        legend_above(axes)
        if x == "spiked_fdr":
            axes.axvline(comparison.pipelines[0].alpha, **DASHED)
            axes.set(xlabel="Calls that were false", ylabel="Added changes found")
            study.percent_axes(axes, "x", "y")
        else:
            axes.axline((0, 0), slope=1, **DASHED)
            axes.set(xlabel="Mean calls when nothing changed", ylabel="Calls on your data")

    caption += " Bars are one Monte Carlo error."
    return Chart(caption, panel, top=0.45) if len(grid) else None


def _calibration(score: str, draw: Callable[..., Any], comparison: Comparison) -> Any:
    """``draw`` gets the notable pipelines, and their curves as rows of a study's summary."""
    if (curves := comparison.calibration) is None:
        return None
    lines, measured = _notable(comparison), supported(comparison).dropna(subset="spiked_fdr")
    shown = curves["pipeline"].isin({*lines.methods} & {*measured["pipeline"]})
    rows = curves[shown & (curves["measure"] == score)].assign(data="A few changes each way")
    names = {"pipeline": "method", "estimate": score, "se": f"{score}_se"}
    return draw(lines, rows.rename(columns=names).assign(alpha=rows["at"]))


def _power(lines: study.Lines, curves: pd.DataFrame) -> Chart | None:
    def draw(rows: pd.DataFrame, axes: Axes) -> None:
        lines.means(rows, "at", "power", axes)
        axes.set(xlabel="Added fold change", ylabel="Power", xscale="log")
        log_axis(axes.xaxis, rows["at"].unique())
        study.percent_axes(axes, "y")

    return lines.chart(f"How large a change must be before it is found. {study.BARS}", curves, draw)


def roc(comparison: Comparison) -> Chart | None:
    if (curves := comparison.roc) is None:
        return None
    lines = _notable(comparison)

    def draw(rows: pd.DataFrame, axes: Axes) -> None:
        for own, style in lines.by_method(rows):
            axes.plot(own["false_positive_rate"], own["true_positive_rate"], markevery=5, **style)
        axes.set(xlabel="False positive rate", ylabel="True positive rate", ylim=(0, 1.02))

    rows = curves.assign(method=curves["pipeline"], data="")[curves["pipeline"].isin(lines.methods)]
    return lines.chart("ROC curves against the known truth.", rows, draw)


def overlap(comparison: Comparison) -> Chart:
    calls = comparison.calls[_notable(comparison).methods].astype(int)
    shared = calls.T @ calls
    numbers, names = range(1, len(shared) + 1), [fill(x, 38) for x in calls]

    def panel(axes: Axes) -> None:
        study.tiles(shared / max(shared.to_numpy().max(), 1), shared.astype(str), "", axes)
        axes.set_yticklabels(map("{}. {}".format, numbers, names))
        axes.set_xticklabels(map(str, numbers), rotation=0, ha="center", va="top")

    caption = "Spots called by both of two pipelines. The diagonal has each one's own count."
    return Chart(caption, panel, size=(0.45 * len(shared),) * 2, left=2.7)


def votes(comparison: Comparison) -> Chart:
    def panel(axes: Axes) -> None:
        per_spot = comparison.calls.sum(axis=1).sort_values(ascending=False)
        axes.stairs(per_spot[per_spot > 0], color=BLUE, fill=True)
        axes.locator_params(integer=True)
        axes.set_xlabel("Spots, from most to least often called")
        axes.set(ylabel="Pipelines that call the spot", ylim=(0, 1.03 * comparison.calls.shape[1]))

    return Chart("How much the list of spots depends on the method.", panel)


def _of_result(draw: Callable[[Scene], Any], comparison: Comparison) -> Any:
    return draw(Scene(comparison.result))


_ERROR_AND_POWER = (
    "The pipelines in trials with a few changes added each way. The best lie high up, and left of "
    "the dashed line. One on that side may still fail in other trials."
)
_SHUFFLES = "Calls on your data against calls with no change. Near the dashed line, a count is no evidence of change."
FIGURES: Gallery[Comparison] = {
    "error-and-power": partial(_by_verdict, "spiked_fdr", "spiked_power", _ERROR_AND_POWER),
    "shuffles": partial(_by_verdict, "shuffled_mean", "n_significant", _SHUFFLES),
    "actual-fdr": partial(_calibration, "fdr", study.calibration),
    "power": partial(_calibration, "power", _power),
    "overlap": overlap,
    "votes": votes,
    "roc": roc,
    **{name: partial(_of_result, draw) for name, draw in MAIN.items()},
}
