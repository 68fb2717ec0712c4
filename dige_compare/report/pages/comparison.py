"""The report of a comparison."""

from dataclasses import replace

import pandas as pd

from dige_compare.analysis.checks.findings import check, findings, other_warnings
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.comparison import FIGURES, supported
from dige_compare.report.pages.page import Files, render
from dige_compare.report.prose import in_words, methods_paragraph
from dige_compare.studies.advice import worst_finding
from dige_compare.studies.comparison import (
    ESTIMATES,
    FEWEST_TRIALS,
    VERDICTS,
    Comparison,
    sound_pipelines,
)
from dige_compare.studies.trials import folds_for

NAMES = tuple(FIGURES)


def _best_first(comparison: Comparison) -> pd.DataFrame:
    """The grid with its errors as text, and each pipeline's calls against those of the one in use."""
    table, calls = supported(comparison), comparison.calls
    table["rank"] = table["verdict"].map({x: -rank for rank, x in enumerate(VERDICTS)})
    table = table.sort_values(
        ["recommended", "rank", "spiked_power"], ascending=False, kind="stable"
    )
    for name in ESTIMATES:
        form = "{:.2f}\xa0±\xa0{:.2f}" if name == "shuffled_mean" else "{:.1%}\xa0±\xa0{:.1%}"
        pairs = zip(table[name], table[f"{name}_se"], strict=True)
        table[name] = ["" if pd.isna(x) else form.format(x, se) for x, se in pairs]
    used = calls[str(comparison.result.pipeline)]
    gained, lost = calls[~used].sum(), (~calls[used]).sum()
    return table.assign(gained=table["pipeline"].map(gained), lost=table["pipeline"].map(lost))


def _votes(calls: pd.DataFrame, sound: list[str]) -> pd.DataFrame:
    """For each spot that any pipeline calls, how many of all do, and how many of the sound."""
    votes = pd.DataFrame({"all": calls.sum(axis=1)})
    votes["sound"] = calls[sound].sum(axis=1) if sound else None
    return votes[votes["all"] > 0].sort_values(["sound", "all"], ascending=False).reset_index()


def comparison_report(
    comparison: Comparison, command: str, canvas: Canvas, analysis: str = ""
) -> Files:
    """The page shows its next step, ``command``, or links to the ``analysis`` that took it."""
    grid, scenarios = comparison.grid, comparison.scenarios
    result = replace(comparison.result, checks=check(comparison.result))
    most, sound = grid.loc[grid["n_significant"].idxmax()], sound_pipelines(grid, scenarios)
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
        reference=result.pipeline,
        in_words=in_words(result.pipeline),
        most=most,
        failure="" if scenarios is None else worst_finding(scenarios, most["pipeline"]),
        sound=len(sound),
        folds=folds_for(result.pipeline.min_fold),
        fewest=FEWEST_TRIALS,
        grid=_best_first(comparison),
        votes=_votes(comparison.calls, sound),
        methods=methods_paragraph(result),
    )
