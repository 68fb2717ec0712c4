"""The report of a comparison."""

from dataclasses import replace
from typing import Any

import pandas as pd

from dige_compare.analysis.checks.findings import findings, other_warnings
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import AXES
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.comparison import (
    FIGURES,
    Row,
    base_of,
    clearest_failure,
    one_step_away,
    scenario_matrix,
    supported,
)
from dige_compare.report.pages.page import listing, render
from dige_compare.report.prose import in_words, methods_paragraph
from dige_compare.study.comparison import Comparison, sound_pipelines
from dige_compare.study.trials import folds_for

SECTIONS = {
    "main_plots": ("volcano", "intervals", "ratio-intensity", "p-values"),
    "evidence_plots": ("error-and-power", "shuffles", "actual-fdr", "power"),
    "count_plots": ("overlap", "votes", "roc"),
}
NAMES = tuple(name for names in SECTIONS.values() for name in names)


_GRID_COLUMNS = {
    "pipeline": "Pipeline",
    "verdict": "Verdict",
    "n_significant": "Calls",
    "n_twofold": "Over two-fold",
    "shuffled_mean": "Calls, no change",
    "shuffled_any": "Trials with any",
    "spiked_fdr": "Actual FDR",
    "spiked_power": "Power",
    "true_fdr": "True FDR",
    "true_power": "True power",
    "true_fndr": "True FNDR",
    "true_auc": "AUC",
    "null_scale": "Null scale",
    "pi0": "pi0",
    "lacking": "What it lacks",
}
_NAMED_SPOTS = 12


def _gains_and_losses(comparison: Comparison, reference: Pipeline) -> pd.DataFrame:
    calls, rows = comparison.calls, []
    verdicts, base = (
        comparison.grid.set_index("pipeline")["verdict"],
        calls[str(reference)].to_numpy(),
    )
    for name, change in one_step_away(comparison, reference).items():
        own = calls[name].to_numpy()
        row: dict[str, object] = {
            "change": change,
            "verdict": verdicts[name],
            "kept": int((own & base).sum()),
        }
        for what, spots in ("gained", calls.index[own & ~base]), ("lost", calls.index[base & ~own]):
            row |= {
                what: len(spots),
                f"{what}_spots": ", ".join(spots[:_NAMED_SPOTS])
                + " …" * (len(spots) > _NAMED_SPOTS),
            }
        rows.append(row)
    return pd.DataFrame(rows)


def _with_errors(grid: pd.DataFrame) -> pd.DataFrame:
    table = grid.sort_values(["recommended", "spiked_power"], ascending=False, kind="stable")
    table = table.sort_values(
        "verdict",
        key=lambda x: x.map({"holds": 0, "not shown": 1, "doubtful": 2}).fillna(3),
        kind="stable",
    )
    for name in "shuffled_mean", "shuffled_any", "spiked_fdr", "spiked_power":
        digits = 2 if name == "shuffled_mean" else 3
        pairs = zip(table[name], table[f"{name}_se"], strict=True)
        table[name] = ["" if pd.isna(x) else f"{x:.{digits}f} ± {se:.{digits}f}" for x, se in pairs]
    marked = table["verdict"] + " (recommended)"
    return table.assign(verdict=table["verdict"].mask(table["recommended"], marked))


def _counts(grid: pd.DataFrame) -> pd.DataFrame:
    """The counts with a column per adjustment, like Artigaud's Table 2."""
    before = grid["pipeline"].str.rsplit(" / ", n=1).str[0].rename("steps")
    wide = grid.set_index([before, "adjust"])["n_significant"].unstack(sort=False)
    return wide.reindex(before.unique()).reset_index()


def _matrix(comparison: Comparison, base: Pipeline, most: str) -> tuple[list[Row], bool]:
    """Its rows, and whether any is named by the one step of ``base`` that it changes."""
    if comparison.scenarios is None:
        return [], False
    scenarios, chosen = comparison.scenarios, comparison.recommended
    titles = {} if chosen is None else {str(chosen): f"Recommended: {chosen}"}
    checked = scenarios["pipeline"][scenarios["fresh"]] if "fresh" in scenarios else ()
    for name in str(base), *checked:
        titles.setdefault(name, name)
    changes = sorted(
        one_step_away(comparison, base).items(), key=lambda x: AXES.index(x[1].split(":")[0])
    )
    for name, title in (*changes, (most, f"Most calls: {most}")):
        titles.setdefault(name, title)
    rows = scenario_matrix(scenarios, titles, str(base), base.alpha)
    return rows, any((row.pipeline, row.title) in changes for row in rows)


def comparison_report(
    comparison: Comparison,
    command: str,
    canvas: Canvas,
    analysis: str = "",
) -> dict[str, str | bytes]:
    grid, calls, experiment = comparison.grid, comparison.calls, comparison.experiment
    result, base, scenarios = comparison.result, base_of(comparison), comparison.scenarios
    reference = result.pipeline
    ran = grid[grid["verdict"] != "not run"]
    most = ran.loc[ran["n_significant"].idxmax()]
    sound = sound_pipelines(grid, scenarios)
    votes = pd.DataFrame(
        {"all": calls.sum(axis=1), "sound": calls[sound].sum(axis=1) if sound else None}
    )
    votes = votes[votes["all"] > 0].sort_values(["sound", "all"], ascending=False).reset_index()
    text, references = methods_paragraph(result)
    counts = _counts(grid)
    matrix, stepwise = _matrix(comparison, base, most["pipeline"])
    changes = {
        "change": "Change",
        "verdict": "Verdict",
        "kept": "Kept",
        "gained": "Gained",
        "lost": "Lost",
        "gained_spots": "Spots gained",
        "lost_spots": "Spots lost",
    }
    variables: dict[str, Any] = {
        "comparison": comparison,
        "simulated": experiment.source.simulated,
        "name": experiment.source.name,
        "understood": experiment.describe(),
        "warnings": other_warnings(replace(result, warnings=comparison.warnings)),
        "findings": findings(result),
        "command": command,
        "analysis": analysis,
        "base": base,
        "in_words": in_words(reference),
        "reference": reference,
        "reference_calls": int(calls[str(reference)].sum()),
        "most": most,
        "failure": "" if scenarios is None else clearest_failure(scenarios, most["pipeline"]),
        "by_scenarios": scenarios is not None,
        "ruled_out": []
        if scenarios is None
        else [*scenarios.query("ruled_out")["scenario"].unique()],
        "regrouped": scenarios is not None and scenarios.filter(["fdr_regrouped"]).count().any(),
        "sound": len(sound),
        "folds": folds_for(reference.min_fold),
        "matrix": matrix,
        "stepwise": stepwise,
        "grid": listing(_with_errors(supported(comparison)), _GRID_COLUMNS, most=3000),
        "counts": listing(
            counts, {name: name for name in counts} | {"steps": "Normalization / test / null"}
        ),
        "changes": listing(_gains_and_losses(comparison, base), changes),
        "votes": listing(
            votes,
            {
                "spot": "Spot",
                "sound": f"Sound pipelines, of {len(sound)}",
                "all": f"All pipelines, of {calls.shape[1]}",
            },
            most=5000,
        ),
        "methods": text,
        "references": references,
    }
    plots = {
        key: [x for name in names if (x := canvas.plot_of(FIGURES, name, comparison))]
        for key, names in SECTIONS.items()
    }
    return render("comparison.html", canvas, plots, **variables)
