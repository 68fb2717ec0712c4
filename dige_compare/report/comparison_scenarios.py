"""Which kind of pipeline fails in which scenario, and why."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from dige_compare.comparison.evidence import CEILING, DOUBTFUL, HOLDS, UNRELIABLE
from dige_compare.comparison.scenarios import BALANCED, NO_CHANGE, OWN


class Row(NamedTuple):
    """A pipeline, with its row of scenarios.csv for each scenario."""

    title: str
    pipeline: str
    cells: list[dict[str, Any]]
    reading: str


def _look(row: Mapping[Any, Any], alpha: float) -> str:
    """A few trials seldom give a verdict, but their interval may lie wholly above alpha."""
    if row["verdict"] == HOLDS:
        return "holds"
    if row["verdict"] == UNRELIABLE or (row["fdr_low"] > alpha and row["fdr"] > CEILING * alpha):
        return "fails"
    return "doubtful" if row["verdict"] == DOUBTFUL else "open"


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
    """``titles`` names the pipelines to show. Most of them change one step of ``base``."""
    cells = {
        name: [
            {**row, "look": _look(row, alpha)}
            for row in scenarios[scenarios["pipeline"] == name].to_dict("records")
        ]
        for name in titles
    }
    failed = {
        name: {x["scenario"] for x in own if x["look"] == "fails"} for name, own in cells.items()
    }
    return [
        Row(title, name, cells[name], _reading(failed[name], failed[base], title))
        for name, title in titles.items()
    ]


def clearest_failure(scenarios: pd.DataFrame, pipeline: str) -> str:
    """A trial's finding that makes this pipeline unreliable, as a sentence. It is empty if none does."""
    own = scenarios[scenarios["pipeline"] == pipeline]
    failures = own[~own["ruled_out"] & (own["verdict"] == UNRELIABLE)]
    if failures.empty:
        return ""
    row = failures.loc[failures["fdr_low"].idxmax()]
    if row["scenario"] == NO_CHANGE:
        return f"With no change, it made a call in {row['fdr']:.0%} of {row['trials']} trials."
    return (
        f'In {row["trials"]} trials of the scenario "{row["scenario"]}", {row["fdr"]:.0%} of its '
        "calls were false."
    )
