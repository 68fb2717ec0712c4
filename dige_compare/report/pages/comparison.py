"""The report of a comparison."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis.checks.findings import check, findings, other_warnings
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import AXES
from dige_compare.report.figures import comparison as figures
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.comparison import FIGURES, Change
from dige_compare.report.pages.page import Files, render
from dige_compare.report.prose import in_words, methods_paragraph
from dige_compare.study.comparison import FEWEST_TRIALS, Comparison, sound_pipelines
from dige_compare.study.evidence import DOUBTFUL, HOLDS, REGROUPED, SIGNS, UNRELIABLE
from dige_compare.study.trials import BALANCED, NO_CHANGE, OWN, folds_for

NAMES = tuple(FIGURES)
_NAMED_SPOTS = 12
_LOOKS = {HOLDS: ("holds", "✓"), DOUBTFUL: ("doubtful", "?"), UNRELIABLE: ("fails", "✗")}


class Row(NamedTuple):
    """A pipeline, with its row of scenarios.csv for each open scenario."""

    title: str | Change
    pipeline: str
    cells: list[dict[str, Any]]
    reading: str


def _cell(row: Mapping[Any, Any], alpha: float) -> dict[str, Any]:
    """The mark is the verdict of scenarios.csv, and a percentage needs enough trials."""
    look, mark = _LOOKS.get(row["verdict"], ("open", ""))
    cell = {**row, "look": look, "text": mark, "kinds": "", "tip": f"{row['trials']} trials"}
    if figures.enough_trials(row):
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
    if not figures.enough_trials(row):
        return f'It made too many false calls in the scenario "{row["scenario"]}".'
    if row["scenario"] == NO_CHANGE:
        return f"With no change, it made a call in {row['fdr']:.0%} of {row['trials']} trials."
    return (
        f'In {row["trials"]} trials of the scenario "{row["scenario"]}", {row["fdr"]:.0%} of its '
        "calls were false."
    )


def _gains_and_losses(comparison: Comparison, base: Pipeline) -> pd.DataFrame:
    calls, rows = comparison.calls, []
    verdicts, before = comparison.grid.set_index("pipeline")["verdict"], calls[str(base)]
    for name, change in figures.one_step_away(comparison, base).items():
        after = calls[name]
        row = {"change": str(change), "verdict": verdicts[name], "kept": (before & after).sum()}
        for what, flags in ("gained", after & ~before), ("lost", before & ~after):
            spots = calls.index[flags.to_numpy()]
            named = ", ".join(spots[:_NAMED_SPOTS]) + " …" * (len(spots) > _NAMED_SPOTS)
            row |= {what: len(spots), f"{what}_spots": named}
        rows.append(row)
    return pd.DataFrame(rows)


def _with_errors(grid: pd.DataFrame) -> pd.DataFrame:
    table = grid.sort_values(["recommended", "spiked_power"], ascending=False, kind="stable")
    ranks = {"holds": 0, "not shown": 1, "doubtful": 2}
    table = table.sort_values("verdict", key=lambda x: x.map(ranks).fillna(3), kind="stable")
    for name in "shuffled_mean", "shuffled_any", "spiked_fdr", "spiked_power":
        digits = 2 if name == "shuffled_mean" else 3
        pairs = zip(table[name], table[f"{name}_se"], strict=True)
        table[name] = ["" if pd.isna(x) else f"{x:.{digits}f} ± {se:.{digits}f}" for x, se in pairs]
    marked = table["verdict"] + " (recommended)"
    return table.assign(verdict=table["verdict"].mask(table["recommended"], marked))


def _counts(grid: pd.DataFrame) -> pd.DataFrame:
    """The counts with a column per adjustment, like Artigaud's Table 2."""
    before = grid["pipeline"].str.rsplit(" / ", n=1).str[0].rename("Normalization / test / null")
    wide = grid.set_index([before, "adjust"])["n_significant"].unstack(sort=False)
    return wide.reindex(before.unique()).reset_index()


def _votes(calls: pd.DataFrame, sound: list[str]) -> pd.DataFrame:
    """For each spot that any pipeline calls, how many of all do, and how many of the sound."""
    votes = pd.DataFrame({"all": calls.sum(axis=1)})
    votes["sound"] = calls[sound].sum(axis=1) if sound else None
    return votes[votes["all"] > 0].sort_values(["sound", "all"], ascending=False).reset_index()


def _matrix(comparison: Comparison, base: Pipeline, most: str) -> list[Row]:
    if (scenarios := comparison.scenarios) is None:
        return []
    chosen = comparison.recommended
    titles: dict[str, str | Change] = {str(chosen): f"Recommended: {chosen}"} if chosen else {}
    checked = scenarios["pipeline"][scenarios["fresh"]] if "fresh" in scenarios else ()
    for name in str(base), *checked:
        titles.setdefault(name, name)
    changes = figures.one_step_away(comparison, base)
    for name in sorted(changes, key=lambda name: AXES.index(changes[name].step)):
        titles.setdefault(name, changes[name])
    titles.setdefault(most, f"Most calls: {most}")
    return scenario_matrix(scenarios, titles, str(base), base.alpha)


def comparison_report(
    comparison: Comparison, command: str, canvas: Canvas, analysis: str = ""
) -> Files:
    """The page shows its next step, ``command``, or links to the ``analysis`` that took it."""
    grid, scenarios, base = comparison.grid, comparison.scenarios, figures.base_of(comparison)
    result = replace(comparison.result, checks=check(comparison.result))
    ran = grid[grid["verdict"] != "not run"]
    most, sound = ran.loc[ran["n_significant"].idxmax()], sound_pipelines(grid, scenarios)
    matrix = _matrix(comparison, base, most["pipeline"])
    return render(
        "comparison.html",
        canvas,
        canvas.plots(FIGURES, comparison),
        comparison=comparison,
        experiment=comparison.experiment,
        scenarios=scenarios,
        findings=findings(result),
        warnings=other_warnings(replace(result, warnings=comparison.warnings)),
        command=command,
        analysis=analysis,
        base=base,
        reference=result.pipeline,
        in_words=in_words(result.pipeline),
        most=most,
        failure="" if scenarios is None else clearest_failure(scenarios, most["pipeline"]),
        sound=len(sound),
        folds=folds_for(result.pipeline.min_fold),
        matrix=matrix,
        stepwise=any(isinstance(row.title, Change) for row in matrix),
        grid=_with_errors(figures.supported(comparison)),
        counts=_counts(grid),
        changes=_gains_and_losses(comparison, base),
        votes=_votes(comparison.calls, sound),
        methods=methods_paragraph(result),
    )
