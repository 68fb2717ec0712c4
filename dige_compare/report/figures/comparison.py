"""Figures of a comparison, and which pipelines they show."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import AXES
from dige_compare.report.figures.chart import (
    DASHED,
    Chart,
    Gallery,
    Panel,
    legend_above,
    log_axis,
    points,
)
from dige_compare.report.figures.spots import MAIN
from dige_compare.report.scene import Scene
from dige_compare.report.style import BLACK, BLUE, GREY, MARKERS, ORANGE, PALETTE
from dige_compare.stats.methods import name_of
from dige_compare.study.comparison import FEWEST_TRIALS, Comparison
from dige_compare.study.evidence import NOT_SHOWN
from dige_compare.study.trials import BALANCED, NO_CHANGE, folds_for

_MOST_PIPELINES = 12  # in the figure of shared calls
_VERDICTS = (
    ("not shown", GREY, "o"),
    ("doubtful", "#E69F00", "s"),
    ("unreliable", ORANGE, "^"),
    ("holds", BLUE, "o"),
    ("", GREY, "o"),
)
_LEGEND_WIDTH = 52  # letters


class Change(NamedTuple):
    """The one step in which a pipeline differs from another."""

    step: str
    choice: str

    def __str__(self) -> str:
        return f"{self.step}: {self.choice}"


def enough_trials(row: Mapping[Any, Any]) -> bool:
    """Whether the trials support a percentage. With no change, each gives only a yes or a no."""
    coarse = row["scenario"] == NO_CHANGE and row["verdict"] == NOT_SHOWN
    return bool(row["trials"] >= FEWEST_TRIALS * (3 if coarse else 1))


def supported(comparison: Comparison) -> pd.DataFrame:
    """The grid, without the estimates that rest on too few trials to be shown."""
    grid, scenarios = comparison.grid.copy(), comparison.scenarios
    if scenarios is None:
        return grid
    for scenario, prefix in (NO_CHANGE, "shuffled_"), (BALANCED, "spiked_"):
        rows = scenarios[scenarios["scenario"] == scenario].to_dict("records")
        enough = grid["pipeline"].isin([row["pipeline"] for row in rows if enough_trials(row)])
        grid.loc[~enough, grid.columns.str.startswith(prefix)] = np.nan
    return grid


def one_step_away(comparison: Comparison, reference: Pipeline) -> dict[str, Change]:
    """The pipelines that differ from the reference in one choice, and that choice."""
    changes = {}
    for other in comparison.pipelines:
        changed = [axis for axis in AXES if getattr(other, axis) != getattr(reference, axis)]
        with_null = changed == ["test", "null"]
        if with_null and replace(other, null=reference.null) not in comparison.pipelines:
            changed.pop()  # a statistic without a theoretical null brings the other one along
        if len(changed) == 1 and str(other) in comparison.calls:
            changes[str(other)] = Change(changed[0], name_of(getattr(other, changed[0])))
    return changes


def base_of(comparison: Comparison) -> Pipeline:
    """Choices are shown as changes to the recommended or the first, whichever the grid varies more."""
    first = next(p for p in comparison.pipelines if str(p) in comparison.calls)
    candidates = comparison.recommended or first, first
    return max(candidates, key=lambda p: len(one_step_away(comparison, p)))


def _notable(comparison: Comparison) -> list[str]:
    """The recommended, the first, the one with the most calls, and the one that errs most."""
    ran = supported(comparison).query("verdict != 'not run'").set_index("pipeline")
    names = comparison.recommended or ran.index[0], ran.index[0], ran["n_significant"].idxmax()
    return list(dict.fromkeys(map(str, (*names, ran["spiked_fdr"].fillna(0).idxmax()))))


def _distinct(comparison: Comparison) -> list[str]:
    """The notable pipelines, and then others whose calls differ."""
    calls, chosen = comparison.calls, _notable(comparison)
    names = list(dict.fromkeys([*chosen, *one_step_away(comparison, base_of(comparison)), *calls]))
    firsts = {calls[name].to_numpy().tobytes(): name for name in reversed(names)}.values()
    return [str(name) for name in names if name in chosen or name in firsts][:_MOST_PIPELINES]


def _by_verdict(axes: Axes, grid: pd.DataFrame, x: str, y: str, scale: float = 1) -> None:
    grid = grid.dropna(subset=x)
    across, up = scale * grid[x], scale * grid[y].astype(float)
    for verdict, colour, marker in _VERDICTS:
        if (rows := grid["verdict"] == verdict).any():
            name = verdict or "not judged"
            points(axes, across[rows], up[rows], colour, marker, ms=4.5, label=name)
    if (rows := grid["recommended"]).any():
        points(axes, across[rows], up[rows], BLACK, "*", ms=13, alpha=1, label="recommended")
    if len(grid):
        legend_above(axes)


def _has_points(comparison: Comparison, column: str) -> bool:
    """No pipeline has enough trials of a scenario that the data rule out."""
    return comparison.calibration is not None and supported(comparison)[column].notna().any()


def error_and_power(comparison: Comparison) -> Chart | None:
    def panel(axes: Axes) -> None:
        _by_verdict(axes, supported(comparison), "spiked_fdr", "spiked_power", 100)
        axes.axvline(100 * comparison.pipelines[0].alpha, **DASHED)
        axes.set(xlabel="Calls that were false (%)", ylabel="Added changes found (%)")
        axes.set(xlim=(0, None), ylim=(0, 102))

    caption = (
        "The pipelines that had enough trials with a few changes added each way. The best lie high "
        "up, and left of the dashed line. One on that side may still fail in other trials."
    )
    return Chart(caption, panel, top=0.45) if _has_points(comparison, "spiked_fdr") else None


def shuffles(comparison: Comparison) -> Chart | None:
    def panel(axes: Axes) -> None:
        _by_verdict(axes, supported(comparison), "shuffled_mean", "n_significant")
        axes.axline((0, 0), slope=1, **DASHED)
        axes.set(xlabel="Mean calls when nothing changed", ylabel="Calls on your data")

    caption = (
        "Calls on your data against calls with no change, for the pipelines that had enough such "
        "trials. Near the dashed line, a count is no evidence of change."
    )
    return Chart(caption, panel, top=0.45) if _has_points(comparison, "shuffled_mean") else None


def _curves(caption: str, names: list[str], draw: Callable[..., object], finish: Panel) -> Chart:
    """A curve for each of these pipelines, over a legend."""
    labels = [fill(name, _LEGEND_WIDTH) for name in names]

    def panel(axes: Axes) -> None:
        for name, text, colour, marker in zip(names, labels, PALETTE, MARKERS, strict=False):
            draw(axes, name, color=colour, marker=marker, ms=4, label=text)
        axes.legend(loc="upper left", bbox_to_anchor=(-0.2, -0.22), handletextpad=0.5)
        finish(axes)

    return Chart(caption, panel, bottom=0.7 + sum(0.2 + 0.14 * x.count("\n") for x in labels))


def _calibration(comparison: Comparison, measure: str, caption: str, finish: Panel) -> Chart | None:
    curves, known = comparison.calibration, supported(comparison).dropna(subset="spiked_fdr")
    shown = [name for name in _notable(comparison) if name in set(known["pipeline"])]
    if curves is None or not shown:
        return None

    def draw(axes: Axes, name: str, **style: Any) -> None:
        curve = curves[(curves["pipeline"] == name) & (curves["measure"] == measure)]
        x = curve["at"] * (100 if measure == "fdr" else 1)
        axes.errorbar(x, 100 * curve["estimate"], 100 * curve["se"], **style)

    return _curves(caption, shown, draw, finish)


def actual_fdr(comparison: Comparison) -> Chart | None:
    def finish(axes: Axes) -> None:
        axes.axline((0, 0), slope=1, **DASHED)
        axes.set(xlabel="Nominal FDR (%)", ylabel="Actual FDR (%)")

    caption = (
        "Actual against nominal false discovery rate, with a few changes each way. Above the dashed "
        "line, a pipeline errs more than it claims. Bars are one standard error."
    )
    return _calibration(comparison, "fdr", caption, finish)


def power(comparison: Comparison) -> Chart | None:
    def finish(axes: Axes) -> None:
        axes.set(xlabel="Added fold change", ylabel="Called (%)", xscale="log", ylim=(0, 102))
        log_axis(axes.xaxis, folds_for(comparison.pipelines[0].min_fold))

    caption = "How large a change must be before it is found, when only a few spots change."
    return _calibration(comparison, "power", caption, finish)


def overlap(comparison: Comparison) -> Chart:
    shown = _distinct(comparison)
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

    caption = "Spots called by both of two pipelines. The diagonal has each one's own count."
    size, left = (4, 0.5 + 0.24 * len(shown)), 0.5 + 0.062 * max(map(len, shown))
    return Chart(caption, panel, size=size, left=left)


def votes(comparison: Comparison) -> Chart:
    def panel(axes: Axes) -> None:
        per_spot = comparison.calls.sum(axis=1).sort_values(ascending=False)
        counts = np.append(per_spot[per_spot > 0], 0)
        axes.plot(np.arange(len(counts)), counts, drawstyle="steps-post", color=BLUE)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set_xlabel("Spots, from most to least often called")
        axes.set(ylabel="Pipelines that call the spot", ylim=(0, 1.03 * comparison.calls.shape[1]))

    return Chart("How much the list of spots depends on the method.", panel)


def roc(comparison: Comparison) -> Chart | None:
    if (curves := comparison.roc) is None:
        return None

    def draw(axes: Axes, name: str, **style: Any) -> None:
        curve = curves[curves["pipeline"] == name]
        axes.plot(curve["false_positive_rate"], curve["true_positive_rate"], markevery=5, **style)

    def finish(axes: Axes) -> None:
        axes.set(xlabel="False positive rate", ylabel="True positive rate", ylim=(0, 1.02))

    return _curves("ROC curves against the known truth.", _distinct(comparison)[:5], draw, finish)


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
