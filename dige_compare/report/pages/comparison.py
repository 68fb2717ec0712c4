"""The report of a comparison."""

from dataclasses import replace

import pandas as pd

from dige_compare.analysis.checks.findings import check, findings, other_warnings
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import AXES
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.comparison import (
    FIGURES,
    Change,
    Row,
    base_of,
    clearest_failure,
    one_step_away,
    scenario_matrix,
    supported,
)
from dige_compare.report.pages.page import Files, render
from dige_compare.report.prose import in_words, methods_paragraph
from dige_compare.study.comparison import Comparison, sound_pipelines
from dige_compare.study.trials import folds_for

NAMES = tuple(FIGURES)
_NAMED_SPOTS = 12


def _gains_and_losses(comparison: Comparison, base: Pipeline) -> pd.DataFrame:
    calls, rows = comparison.calls, []
    verdicts, before = comparison.grid.set_index("pipeline")["verdict"], calls[str(base)]
    for name, change in one_step_away(comparison, base).items():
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
    changes = one_step_away(comparison, base)
    for name in sorted(changes, key=lambda name: AXES.index(changes[name].step)):
        titles.setdefault(name, changes[name])
    titles.setdefault(most, f"Most calls: {most}")
    return scenario_matrix(scenarios, titles, str(base), base.alpha)


def comparison_report(
    comparison: Comparison, command: str, canvas: Canvas, analysis: str = ""
) -> Files:
    """The page shows its next step, ``command``, or links to the ``analysis`` that took it."""
    grid, scenarios, base = comparison.grid, comparison.scenarios, base_of(comparison)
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
        grid=_with_errors(supported(comparison)),
        counts=_counts(grid),
        changes=_gains_and_losses(comparison, base),
        votes=_votes(comparison.calls, sound),
        methods=methods_paragraph(result),
    )
