"""Every pipeline under the true labels."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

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
from dige_compare.comparison.parallel import Workers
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


class _Counted(NamedTuple):
    """A pipeline's row of the grid. If it ran, also its calls and, with a truth, its ROC curve."""

    row: dict[str, Any]
    calls: Flags | None = None
    roc: Floats | None = None


@dataclass(frozen=True)
class _Counter:
    experiment: Experiment
    stages: Stages
    standards: Standards
    truth: Floats | None

    def _one(self, pipeline: Pipeline, problem: str) -> _Counted:
        row: dict[str, Any] = {axis: name_of(getattr(pipeline, axis)) for axis in AXES}
        row["pipeline"], roc = str(pipeline), None
        with collect_warnings() as messages:
            try:
                if problem:
                    raise InputError(problem)
                explain_negative_volumes(self.experiment, pipeline)
                self.stages.forget_all_but(pipeline)
                decisions = list(self.stages.decisions(pipeline).values())
                counts, calls, p = _count(self.stages, pipeline, decisions[0])
                counts["lacking"] = self.standards.lacking(pipeline, decisions, messages)
            except InputError as error:
                return _Counted(row | {"verdict": "not run", "lacking": "", "note": str(error)})
        if self.truth is not None:
            scores, roc = truths.score(self.truth, calls, p)
            counts |= scores
        return _Counted(row | counts | {"verdict": "", "note": " ".join(messages)}, calls, roc)

    def __call__(self, block: list[tuple[Pipeline, str]]) -> list[_Counted]:
        return [self._one(*item) for item in block]


def count_calls(
    experiment: Experiment,
    stages: Stages,
    pipelines: dict[Pipeline, str],
    standards: Standards,
    truth: Floats | None,
    workers: Workers,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | None]:
    """The grid, each pipeline's calls, and the ROC curves."""
    blocks = [[*own] for _, own in groupby(pipelines.items(), lambda item: item[0].normalize)]
    # The default's block is last, so it stays in this process, whose stages already know part of it.
    done = workers.share(_Counter(experiment, stages, standards, truth), blocks[::-1])
    found = [counted for block in done[::-1] for counted in block]
    calls = {x.row["pipeline"]: x.calls for x in found if x.calls is not None}
    if not calls:
        raise InputError(found[0].row["note"])
    curves = [
        pd.DataFrame(
            {
                "pipeline": x.row["pipeline"],
                "false_positive_rate": truths.ROC_POINTS,
                "true_positive_rate": x.roc,
            }
        )
        for x in found
        if x.roc is not None
    ]
    grid = pd.DataFrame([x.row for x in found])
    grid = grid.reindex(columns=[*_COLUMNS, *(truths.SCORES if curves else ())])
    grid = grid.astype(dict.fromkeys(("n_significant", "n_twofold", "n_tested"), "Int64"))
    roc_table = pd.concat(curves, ignore_index=True) if curves else None
    return grid.assign(recommended=False), pd.DataFrame(calls, experiment.volumes.index), roc_table
