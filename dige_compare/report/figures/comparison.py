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

# --- Which kind of pipeline fails in which scenario, and why.


_LOOKS = {HOLDS: ("holds", "✓"), DOUBTFUL: ("doubtful", "?"), UNRELIABLE: ("fails", "✗")}


class Row(NamedTuple):
    """A pipeline, with its row of scenarios.csv for each open scenario."""

    title: str
    pipeline: str
    cells: list[dict[str, Any]]
    reading: str


def _rates(row: Mapping[Any, Any]) -> dict[str, float]:
    """By kind of trial, if there were both. A comparison stored by 0.2 has only their mean."""
    rates = {kind: row.get(f"fdr_{kind}", np.nan) for kind in (SIGNS, REGROUPED)}
    return {} if np.isnan([*rates.values()]).any() else rates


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
    if _enough(row) and row["trials"] >= 2 * FEWEST_TRIALS:
        cell["kinds"] = ", ".join(f"{kind} {rate:.1%}" for kind, rate in _rates(row).items())
    return cell


def _reading(failed: set[str], base_failed: set[str], title: str) -> str:
    if not failed:
        return ""
    if NO_CHANGE in failed:
        return "It calls spots when nothing changed."
    if BALANCED in failed:
        return "It errs even when changes are few and balanced."
    if title.startswith("normalize:") and failed - base_failed:
        return "With these changes, its normalization moves the unchanged spots."
    if failed == {OWN}:
        return "It errs on changes like those in your data."
    return "It errs when changes are many, or go one way."


def scenario_matrix(
    scenarios: pd.DataFrame, titles: Mapping[str, str], base: str, alpha: float
) -> list[Row]:
    """The open scenarios of the pipelines in ``titles``, most of which change one step of ``base``.

    A pipeline whose trials were too few for any mark or percentage is left out.
    """
    rows = scenarios[~scenarios["ruled_out"] & scenarios["pipeline"].isin(titles)].to_dict(
        "records"
    )
    cells = {name: [_cell(x, alpha) for x in rows if x["pipeline"] == name] for name in titles}
    failed = {
        name: {x["scenario"] for x in own if x["look"] == "fails"} for name, own in cells.items()
    }
    return [
        Row(title, name, cells[name], _reading(failed[name], failed[base], title))
        for name, title in titles.items()
        if any(cell["text"] for cell in cells[name])
    ]


def clearest_failure(scenarios: pd.DataFrame, pipeline: str) -> str:
    """A trial's finding that makes this pipeline unreliable, as a sentence. It is empty if none does."""
    own = scenarios[scenarios["pipeline"] == pipeline]
    failures = own[~own["ruled_out"] & (own["verdict"] == UNRELIABLE)]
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
    for scenario, prefix in (NO_CHANGE, "shuffled_"), (BALANCED, "spiked_"):
        if scenarios is not None:
            rows = scenarios[
                (scenarios["scenario"] == scenario) & (scenarios["trials"] >= FEWEST_TRIALS)
            ]
            few = ~grid["pipeline"].isin(
                [x["pipeline"] for x in rows.to_dict("records") if _enough(x)]
            )
            grid.loc[few, grid.columns.str.startswith(prefix)] = np.nan
    return grid


# --- The pipelines of a comparison that its report shows one by one.


_MOST = 12


def first(comparison: Comparison) -> Pipeline:
    return next(p for p in comparison.pipelines if str(p) in comparison.calls)


def one_step_away(comparison: Comparison, reference: Pipeline) -> dict[str, str]:
    """The pipelines that differ from the reference in one choice, and that choice."""
    found = {}
    for other in comparison.pipelines:
        changed = [axis for axis in AXES if getattr(other, axis) != getattr(reference, axis)]
        if (
            changed == ["test", "null"]
            and replace(other, null=reference.null) not in comparison.pipelines
        ):
            changed.pop()  # a statistic without a theoretical null brings the other one along
        if len(changed) == 1 and str(other) in comparison.calls:
            found[str(other)] = f"{changed[0]}: {name_of(getattr(other, changed[0]))}"
    return found


def base_of(comparison: Comparison) -> Pipeline:
    """Choices are shown as changes to whichever of these two the grid varies in more ways."""
    usual = first(comparison)
    return max(
        comparison.recommended or usual, usual, key=lambda p: len(one_step_away(comparison, p))
    )


def few(comparison: Comparison) -> list[str]:
    """The recommended, the first, the one with the most calls, and the one that errs most."""
    ran = supported(comparison).query("verdict != 'not run'").set_index("pipeline")
    names = comparison.recommended or ran.index[0], ran.index[0], ran["n_significant"].idxmax()
    return list(dict.fromkeys(map(str, (*names, ran["spiked_fdr"].fillna(0).idxmax()))))


def many(comparison: Comparison) -> list[str]:
    """Those few, and then others whose calls differ."""
    calls, chosen = comparison.calls, few(comparison)
    others = calls[
        list(dict.fromkeys([*chosen, *one_step_away(comparison, base_of(comparison)), *calls]))
    ]
    distinct = {own.to_numpy().tobytes(): name for name, own in reversed(list(others.items()))}
    return [str(name) for name in others if name in chosen or name in distinct.values()][:_MOST]


# --- Figures of a comparison.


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
