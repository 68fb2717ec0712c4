"""Figures of a comparison, and which pipelines and scenarios they show."""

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
from dige_compare.report.figures.chart import Chart, Gallery, Panel, legend_above, log_axis, points
from dige_compare.report.figures.spots import MAIN
from dige_compare.report.scene import Scene
from dige_compare.report.style import BLACK, BLUE, GREY, MARKERS, ORANGE, PALETTE
from dige_compare.stats.methods import name_of
from dige_compare.study.comparison import FEWEST_TRIALS, Comparison
from dige_compare.study.evidence import DOUBTFUL, HOLDS, NOT_SHOWN, REGROUPED, SIGNS, UNRELIABLE
from dige_compare.study.trials import BALANCED, NO_CHANGE, OWN, folds_for

_LOOKS = {HOLDS: ("holds", "✓"), DOUBTFUL: ("doubtful", "?"), UNRELIABLE: ("fails", "✗")}
_MOST_PIPELINES = 12  # in the figure of shared calls
_VERDICTS = (
    ("not shown", GREY, "o"),
    ("doubtful", "#E69F00", "s"),
    ("unreliable", ORANGE, "^"),
    ("holds", BLUE, "o"),
    ("", GREY, "o"),
)
_LEGEND_WIDTH = 52  # letters
_DASHED: dict[str, Any] = {"color": BLACK, "linewidth": 0.8, "linestyle": "--"}


class Change(NamedTuple):
    """The one step in which a pipeline differs from another."""

    step: str
    choice: str

    def __str__(self) -> str:
        return f"{self.step}: {self.choice}"


class Row(NamedTuple):
    """A pipeline, with its row of scenarios.csv for each open scenario."""

    title: str | Change
    pipeline: str
    cells: list[dict[str, Any]]
    reading: str


def _enough(row: Mapping[Any, Any]) -> bool:
    """Whether the trials support a percentage. With no change, each gives only a yes or a no."""
    coarse = row["scenario"] == NO_CHANGE and row["verdict"] == NOT_SHOWN
    return bool(row["trials"] >= FEWEST_TRIALS * (3 if coarse else 1))


def _cell(row: Mapping[Any, Any], alpha: float) -> dict[str, Any]:
    """The mark is the verdict of scenarios.csv, and a percentage needs enough trials."""
    look, mark = _LOOKS.get(row["verdict"], ("open", ""))
    cell = {**row, "look": look, "text": mark, "kinds": "", "tip": f"{row['trials']} trials"}
    if _enough(row):
        cell["text"] = f"{mark}\u00a0{row['fdr']:.1%}".strip()
        limits = f"{row['fdr_low']:.1%} to {row.get('fdr_high', np.nan):.1%}"
        cell["tip"] += f"; 95% interval {limits}, where {100 * alpha:g}% is allowed"
        rates = {kind: row.get(f"fdr_{kind}", np.nan) for kind in (SIGNS, REGROUPED)}
        if row["trials"] >= 2 * FEWEST_TRIALS and not np.isnan([*rates.values()]).any():
            cell["kinds"] = ", ".join(f"{kind} {rate:.1%}" for kind, rate in rates.items())
    return cell


def _reading(failed: set[str], by_normalization: bool) -> str:
    """What it means to fail in these scenarios."""
    if not failed:
        return ""
    if NO_CHANGE in failed:
        return "It calls spots when nothing changed."
    if BALANCED in failed:
        return "It errs even when changes are few and balanced."
    if by_normalization:
        return "With these changes, its normalization moves the unchanged spots."
    if failed == {OWN}:
        return "It errs on changes like those in your data."
    return "It errs when changes are many, or go one way."


def scenario_matrix(
    scenarios: pd.DataFrame, titles: Mapping[str, str | Change], base: str, alpha: float
) -> list[Row]:
    """The open scenarios of the pipelines in ``titles``, most of which change one step of ``base``.

    A pipeline whose trials were too few for any mark or percentage is left out.
    """
    shown = scenarios[~scenarios["ruled_out"] & scenarios["pipeline"].isin(titles)]
    every = [_cell(row, alpha) for row in shown.to_dict("records")]
    cells = {name: [x for x in every if x["pipeline"] == name] for name in titles}
    failed = {name: {x["scenario"] for x in cells[name] if x["look"] == "fails"} for name in titles}
    rows = []
    for name, title in titles.items():
        renormalized = isinstance(title, Change) and title.step == "normalize"
        reading = _reading(failed[name], renormalized and bool(failed[name] - failed[base]))
        rows.append(Row(title, name, cells[name], reading))
    return [row for row in rows if any(cell["text"] for cell in row.cells)]


def clearest_failure(scenarios: pd.DataFrame, pipeline: str) -> str:
    """A trial's finding that makes this pipeline unreliable, as a sentence. It is empty if none does."""
    rows = scenarios[(scenarios["pipeline"] == pipeline) & ~scenarios["ruled_out"]]
    failures = rows[rows["verdict"] == UNRELIABLE]
    if failures.empty:
        return ""
    row = failures.sort_values("fdr_low").to_dict("records")[-1]
    if not _enough(row):
        return f'It made too many false calls in the scenario "{row["scenario"]}".'
    if row["scenario"] == NO_CHANGE:
        return f"With no change, it made a call in {row['fdr']:.0%} of {row['trials']} trials."
    return (
        f'In {row["trials"]} trials of the scenario "{row["scenario"]}", {row["fdr"]:.0%} of its '
        "calls were false."
    )


def supported(comparison: Comparison) -> pd.DataFrame:
    """The grid, without the estimates that rest on too few trials to be shown."""
    grid, scenarios = comparison.grid.copy(), comparison.scenarios
    if scenarios is None:
        return grid
    for scenario, prefix in (NO_CHANGE, "shuffled_"), (BALANCED, "spiked_"):
        rows = scenarios[scenarios["scenario"] == scenario].to_dict("records")
        enough = grid["pipeline"].isin([row["pipeline"] for row in rows if _enough(row)])
        grid.loc[~enough, grid.columns.str.startswith(prefix)] = np.nan
    return grid


def one_step_away(comparison: Comparison, reference: Pipeline) -> dict[str, Change]:
    """The pipelines that differ from the reference in one choice, and that choice."""
    changes = {}
    for other in comparison.pipelines:
        changed = [axis for axis in AXES if getattr(other, axis) != getattr(reference, axis)]
        if (
            changed == ["test", "null"]
            and replace(other, null=reference.null) not in comparison.pipelines
        ):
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
            points(
                axes, across[rows], up[rows], colour, marker, ms=4.5, label=verdict or "not judged"
            )
    if (rows := grid["recommended"]).any():
        points(axes, across[rows], up[rows], BLACK, "*", ms=13, alpha=1, label="recommended")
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
        axes.set(xlabel="Calls that were false (%)", ylabel="Added changes found (%)")
        axes.set(xlim=(0, None), ylim=(0, 102))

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
    shown = [name for name in _notable(comparison) if name in set(known["pipeline"])]
    if curves is None or not shown:
        return None

    def panel(axes: Axes) -> None:
        for name, colour, marker in zip(shown, PALETTE, MARKERS, strict=False):
            curve = curves[(curves["pipeline"] == name) & (curves["measure"] == measure)]
            x = curve["at"] * (100 if measure == "fdr" else 1)
            y, error = 100 * curve["estimate"], 100 * curve["se"]
            axes.errorbar(x, y, error, color=colour, marker=marker, ms=4, label=_wrapped(name))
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
    curves = comparison.roc
    if curves is None:
        return None
    shown = _distinct(comparison)[:5]

    def panel(axes: Axes) -> None:
        for name, colour, marker in zip(shown, PALETTE, MARKERS, strict=False):
            curve = curves[curves["pipeline"] == name]
            x, y = curve["false_positive_rate"], curve["true_positive_rate"]
            axes.plot(x, y, color=colour, marker=marker, markevery=5, ms=4, label=_wrapped(name))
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
