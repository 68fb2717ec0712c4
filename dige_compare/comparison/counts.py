"""Every pipeline under the true labels."""

from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.normalizing import explain_negative_volumes
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import summarize_null
from dige_compare.analysis.settings import AXES
from dige_compare.analysis.stages import Decision, Stages
from dige_compare.analysis.tables import log2_fold_changes
from dige_compare.common.arrays import Flags, Floats, row_means, scatter
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.comparison import truth as truths
from dige_compare.comparison.judgement import ESTIMATES
from dige_compare.comparison.lacking import Standards
from dige_compare.experiment.experiment import Experiment
from dige_compare.methods import name_of, preset

_COLUMNS: tuple[str, ...] = (
    *("normalize", "impute", "test", "null", "adjust", "n_significant", "n_twofold"),
    *ESTIMATES,
    "recommended",
    *(f"{name}_se" for name in ESTIMATES),
    *("verdict", "transform", "replicates", "n_tested", "null_scale", "pi0", "pipeline", "note"),
)
_COLUMNS += tuple(axis for axis in AXES if axis not in _COLUMNS)
_COLUMNS += ("lacking",)


def _count(
    stages: Stages, pipeline: Pipeline, decision: Decision
) -> tuple[dict[str, Any], Flags, Floats]:
    """The pipeline under the true labels: its row of the grid, its calls and its p-values."""
    prepared = stages.prepared(pipeline)
    called = decision.adjusted.p_adjusted <= pipeline.alpha
    change = log2_fold_changes(decision, prepared, stages.design, pipeline)
    sides = stages.design.layout(pipeline.replicates).sides
    if preset(pipeline.preset).plain_folds and sides and pipeline.transform != "none":
        control, treatment = (row_means(prepared.values[prepared.tested][:, x]) for x in sides)
        change = treatment - control
    null = summarize_null(pipeline, decision)
    row = {
        "n_significant": called.sum(),
        "n_twofold": np.nan if np.isnan(change).all() else (called & (np.abs(change) > 1)).sum(),
        "n_tested": (~np.isnan(decision.null.p_value)).sum(),
        "null_scale": null.scale,
        "pi0": null.pi0,
    }
    q, p = (
        scatter(x, prepared.tested) for x in (decision.adjusted.p_adjusted, decision.null.p_value)
    )
    return row, q <= pipeline.alpha, p


def count_calls(
    experiment: Experiment,
    stages: Stages,
    pipelines: dict[Pipeline, str],
    standards: Standards,
    truth: Floats | None,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | None]:
    rows, calls, curves = [], {}, []
    for pipeline, problem in pipelines.items():
        row: dict[str, Any] = {axis: name_of(getattr(pipeline, axis)) for axis in AXES} | {
            "pipeline": str(pipeline)
        }
        with collect_warnings() as messages:
            try:
                if problem:
                    raise InputError(problem)
                explain_negative_volumes(experiment, pipeline)
                stages.forget_all_but(pipeline)
                decisions = list(stages.decisions(pipeline).values())
                counts, calls[str(pipeline)], p = _count(stages, pipeline, decisions[0])
                counts["lacking"] = standards.lacking(pipeline, decisions, messages)
            except InputError as error:
                rows.append(row | {"verdict": "not run", "lacking": "", "note": str(error)})
                continue
        if truth is not None:
            scores, roc = truths.score(truth, calls[str(pipeline)], p)
            counts |= scores
            curves.append(
                pd.DataFrame(
                    {
                        "pipeline": str(pipeline),
                        "false_positive_rate": truths.ROC_POINTS,
                        "true_positive_rate": roc,
                    }
                )
            )
        rows.append(row | counts | {"verdict": "", "note": " ".join(messages)})
    if not calls:
        raise InputError(rows[0]["note"])
    grid = pd.DataFrame(rows).reindex(columns=[*_COLUMNS, *(truths.SCORES if curves else ())])
    grid = grid.astype(dict.fromkeys(("n_significant", "n_twofold", "n_tested"), "Int64"))
    roc_table = pd.concat(curves, ignore_index=True) if curves else None
    return grid.assign(recommended=False), pd.DataFrame(calls, experiment.volumes.index), roc_table
