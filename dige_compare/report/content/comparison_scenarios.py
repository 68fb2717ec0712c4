"""Which kind of pipeline fails in which scenario, and why."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dige_compare.comparison.comparison import Comparison
from dige_compare.comparison.evidence import (
    DOUBTFUL,
    HOLDS,
    NOT_SHOWN,
    REGROUPED,
    SIGNS,
    UNRELIABLE,
)
from dige_compare.comparison.judgement import FEWEST_TRIALS
from dige_compare.comparison.scenarios import BALANCED, NO_CHANGE, OWN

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
