"""Every pipeline under the true labels: its calls, what it lacks, and whether one gel decides."""

from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis.cautions import inflated_rates
from dige_compare.analysis.checks.patterns import shared
from dige_compare.analysis.fitting import fitted_to
from dige_compare.analysis.normalizing import explain_negative_volumes
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result, summarize_null
from dige_compare.analysis.settings import AXES
from dige_compare.analysis.stages import Decision, Stages
from dige_compare.analysis.tables import log2_fold_changes
from dige_compare.common.arrays import Flags, Floats, row_means, scatter
from dige_compare.common.errors import InputError, Notice, collect_warnings, listing, warn
from dige_compare.design.experiment import Experiment
from dige_compare.stats import methods
from dige_compare.study import truth as truths
from dige_compare.study.comparison import ESTIMATES
from dige_compare.study.parallel import run_all

WARNS = "it warns against itself"
_COLUMNS: tuple[str, ...] = (
    *("normalize", "impute", "test", "null", "adjust", "n_significant", "n_twofold"),
    *ESTIMATES,
    "recommended",
    *(f"{name}_se" for name in ESTIMATES),
    *("verdict", "transform", "replicates", "n_tested", "null_scale", "pi0", "pipeline", "note"),
)
_COLUMNS += tuple(axis for axis in AXES if axis not in _COLUMNS)
_COLUMNS += ("lacking",)
_FEWEST_CHANGES = 5  # calls that must come or go with an image, for a result to be fragile
_MOST_IMAGES = 100  # with more, leaving out each in turn takes too long


def _has_intervals(pipeline: Pipeline, decisions: list[Decision]) -> bool:
    return (
        any(x.statistic.limits is not None for x in decisions)
        and (pipeline.null, pipeline.transform != "none") == ("theoretical", True)
        and methods.adjustment(pipeline.adjust).interval is not None
    )


class Baseline:
    """The default analysis of the user's table, against which the faults of a pipeline are found.

    Attributes:
        data_warnings: Its warnings, such as that no majority of the spots is stable. They count
            against no pipeline, and they hold for all, since the trials are built on it.
    """

    def __init__(self, experiment: Experiment, default: Pipeline, seed: int) -> None:
        self.experiment, self.default, self.seed = experiment, default, seed
        self.stages, self._intervals = Stages.of(experiment, seed), True
        self._pattern_problems: dict[Pipeline, str] = {}
        with collect_warnings() as self.data_warnings:
            if methods.normalization(default.normalize).gives_logs:  # volumes are negative
                default = replace(default, normalize="auto", transform="arsinh")
            try:
                default = fitted_to(default, experiment)
                decisions = [*self.stages.decisions(default).values()]
                self._intervals = _has_intervals(default, decisions)
            except InputError:
                self.data_warnings.clear()

    def result(self, pipeline: Pipeline) -> Result:
        """A whole analysis, with the one draw of a random imputation that the grid counts."""
        return replace(pipeline, draws=1).run(self.experiment, seed=self.seed)

    def pattern_problem(self, pipeline: Pipeline) -> str:
        """What its report would say if its calls depend on a pattern that the gels share.

        This takes a whole analysis, so it is asked only of pipelines that could be recommended.
        """
        if pipeline.hidden == "none" and pipeline not in self._pattern_problems:
            with collect_warnings():
                result = self.result(pipeline)
            finding = shared(result).finding
            self._pattern_problems[pipeline] = "" if finding is None else finding.problem
        return self._pattern_problems.get(pipeline, "")

    def faults(self, pipeline: Pipeline, decisions: list[Decision], said: list[Notice]) -> str:
        """The grid's column `lacking`, as clauses. ``said`` has the warnings of its stages."""
        with collect_warnings() as notices:
            fitted_to(pipeline, self.experiment)
            prepared, patterns = (
                self.stages.prepared(pipeline),
                self.stages.allowed(pipeline).patterns,
            )
        notices += said
        if patterns is not None and patterns.scores.shape[1]:
            # That some patterns were left in, beside those that were used, is a fact of the data.
            notices = [x for x in notices if x.code != "hidden-patterns-left"]
        cautions = inflated_rates(pipeline, self.stages.design, prepared)
        warnings = {*notices, *cautions} - {*self.data_warnings}
        faults = [WARNS] * bool(warnings)
        if self._intervals and not _has_intervals(pipeline, decisions):
            faults.append("it has no adjusted intervals")
        alpha = pipeline.alpha
        weak = [(x.adjusted.p_adjusted <= alpha) & (x.null.p_value > alpha) for x in decisions]
        if count := int(np.any(weak, axis=0).sum()):
            faults.append(f"it calls {count:,} spot(s) whose own p-value is over {alpha:g}")
        return "; ".join(faults)


class _Counted(NamedTuple):
    """A pipeline's entries in the grid, and either why it cannot run or its calls and p-values."""

    row: dict[str, Any]
    error: Notice | None = None
    calls: Flags | None = None
    p_values: Floats | None = None


def _count(baseline: Baseline, pipeline: Pipeline) -> _Counted:
    stages = baseline.stages
    with collect_warnings() as messages:
        explain_negative_volumes(baseline.experiment, pipeline)
        stages.forget_all_but(pipeline)
        first, *_ = decisions = list(stages.decisions(pipeline).values())
        prepared, null = stages.prepared(pipeline), summarize_null(pipeline, first)
        change = log2_fold_changes(first, prepared, stages.design, pipeline)
    sides = stages.design.layout(pipeline.replicates).sides
    if methods.preset(pipeline.preset).plain_folds and sides and pipeline.transform != "none":
        control, treatment = (row_means(prepared.tested_values[:, x]) for x in sides)
        change = treatment - control
    called = first.adjusted.p_adjusted <= pipeline.alpha
    row = {
        "n_significant": called.sum(),
        "n_twofold": np.nan if np.isnan(change).all() else (called & (np.abs(change) > 1)).sum(),
        "n_tested": (~np.isnan(first.null.p_value)).sum(),
        "null_scale": null.scale,
        "pi0": null.pi0,
        "lacking": baseline.faults(pipeline, decisions, messages),
        "verdict": "",
        "note": " ".join(messages),
    }
    q, p = (scatter(x, prepared.tested) for x in (first.adjusted.p_adjusted, first.null.p_value))
    return _Counted(row, None, q <= pipeline.alpha, p)


def _count_all(baseline: Baseline, block: list[tuple[Pipeline, Notice | None]]) -> list[_Counted]:
    counted = []
    for pipeline, refusal in block:
        try:
            if refusal is not None:
                raise InputError(refusal)
            counted.append(_count(baseline, pipeline))
        except InputError as error:
            row = {"verdict": "not run", "lacking": "", "note": str(error)}
            counted.append(_Counted(row, error.notice))
    return counted


def count_calls(
    baseline: Baseline, pipelines: dict[Pipeline, Notice | None], truth: Floats | None, jobs: int
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | None]:
    """The grid, each pipeline's calls, and with a truth the ROC curves."""
    # Pipelines with the same normalization share their stages, so they go to the same process.
    blocks = [[*x] for _, x in groupby(pipelines.items(), lambda item: item[0].normalize)]
    counted = [x for block in run_all(partial(_count_all, baseline), blocks, jobs) for x in block]
    errors = [x.error for x in counted if x.error is not None]
    if len(errors) == len(counted):
        raise InputError(errors[0])
    for error in errors:
        warn(f"Some pipelines were not run. {error}", code=error.code, fix=error.fixes)
    rows, calls, curves = [], {}, []
    for pipeline, (row, _, called, p_values) in zip(pipelines, counted, strict=True):
        row |= {axis: methods.name_of(getattr(pipeline, axis)) for axis in AXES}
        rows.append(row | {"pipeline": (name := str(pipeline)), "recommended": False})
        if called is not None and p_values is not None:
            calls[name] = called
            if truth is not None:
                scores, curve = truths.score(truth, called, p_values)
                rows[-1] |= scores
                curves.append(pd.DataFrame({"pipeline": name, **curve}))
    grid = pd.DataFrame(rows, columns=[*_COLUMNS, *(truths.SCORES if curves else ())])
    grid = grid.astype(dict.fromkeys(("n_significant", "n_twofold", "n_tested"), "Int64"))
    roc = pd.concat(curves, ignore_index=True) if curves else None
    return grid, pd.DataFrame(calls, baseline.experiment.volumes.index), roc


def _calls_without(
    experiment: Experiment, pipeline: Pipeline, seed: int, image: str
) -> Flags | None:
    """None if too few samples are left."""
    try:
        rest = experiment.without(image)
        return Stages.of(rest, seed).adjusted(fitted_to(pipeline, rest)) <= pipeline.alpha
    except InputError:
        return None


def fragile_images(
    baseline: Baseline, pipeline: Pipeline, calls: Flags, jobs: int
) -> tuple[str, ...]:
    """Leave out each image in turn, and warn of those that change most calls, worst first."""
    images, changes = list(baseline.experiment.design.sheet.index), {}
    if len(images) > _MOST_IMAGES:
        return ()
    work = partial(_calls_without, baseline.experiment, pipeline, baseline.seed)
    for image, other in zip(images, run_all(work, images, jobs), strict=True):
        if other is not None:
            lost, gained = int((calls & ~other).sum()), int((other & ~calls).sum())
            if lost + gained > max((calls & other).sum(), _FEWEST_CHANGES - 1):
                changes[image] = lost, gained
    if not changes:
        return ()
    worst, *others = sorted(changes, key=lambda image: -sum(changes[image]))
    if 2 * len(changes) > len(images):
        advice = (
            f"Most calls change without any one of {len(changes)} of the {len(images)} images, so "
            "the experiment is barely large enough: confirm the spots on more samples."
        )
    else:
        also = f"So it is without {listing(others)}. " if others else ""
        advice = f"{also}Look at the gel before you rely on the list."
    lost, gained = changes[worst]
    warn(
        f"The recommended pipeline's result is fragile: without the image {worst!r}, {lost} of its "
        f"{calls.sum()} call(s) are lost and {gained} are gained. {advice}",
        code="fragile-result",
    )
    return worst, *others
