"""Every pipeline under the true labels: its calls, what it lacks, and whether one gel decides."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis.cautions import inflated_rates
from dige_compare.analysis.checks.patterns import clustered, shared
from dige_compare.analysis.checks.remedies import resumed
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
from dige_compare.stats.hidden_patterns import WIDEST
from dige_compare.stats.methods import name_of, preset
from dige_compare.study import truth as truths
from dige_compare.study.comparison import ESTIMATES
from dige_compare.study.parallel import Workers

# --- What a pipeline lacks on the user's table, whatever its trials show.


WARNS = "it warns against itself"


def _has_intervals(pipeline: Pipeline, decisions: list[Decision]) -> bool:
    return (
        any(x.statistic.limits is not None for x in decisions)
        and (pipeline.null, pipeline.transform != "none") == ("theoretical", True)
        and methods.adjustment(pipeline.adjust).interval is not None
    )


class Standards:
    """What the standard analysis offers on this table, and what it says of the data themselves.

    Attributes:
        about_data: Its warnings, such as that no majority of the spots is stable. They count
            against no pipeline, and they hold for all, since the trials are built on it.
    """

    def __init__(self, experiment: Experiment, stages: Stages, default: Pipeline) -> None:
        self._experiment, self._stages, self._intervals = experiment, stages, True
        self._default, self._results = default, dict[Pipeline, Result]()
        self._hanging: dict[Pipeline, str] = {}
        with collect_warnings() as self.about_data:
            if methods.normalization(default.normalize).gives_logs:  # volumes are negative
                default = replace(default, normalize="auto", transform="arsinh")
            try:
                default = fitted_to(default, experiment)
                self._intervals = _has_intervals(default, [*stages.decisions(default).values()])
            except InputError:
                self.about_data.clear()

    def _result(self, pipeline: Pipeline) -> Result:
        if pipeline not in self._results:
            with collect_warnings():
                once, seed = replace(pipeline, draws=1), self._stages.seed[0]
                self._results[pipeline] = once.run(self._experiment, seed=seed)
        return self._results[pipeline]

    def hanging(self, pipeline: Pipeline) -> str:
        """What its report would say of a pattern that its calls hang on, or nothing.

        This takes a whole analysis, so it is asked only of pipelines that could be recommended.
        """
        if pipeline not in self._hanging:
            result = self._result(pipeline) if pipeline.hidden == "none" else None
            finding = None if result is None else shared(result, resumed(result)).finding
            self._hanging[pipeline] = "" if finding is None else finding.problem
        return self._hanging[pipeline]

    def _too_bold(self, pipeline: Pipeline) -> bool:
        """Whether it adds gel weights to the default, and no `hidden`, on gels with a pattern."""
        usual = self._default
        same = {name: getattr(usual, name) for name in ("weights", "prior", "gaps", "adjust")}
        plain = replace(pipeline, **same)
        return pipeline.weights != "none" and plain == usual and self._clustered

    @cached_property
    def _clustered(self) -> bool:
        result = self._result(self._default)
        return clustered(result, resumed(result))

    def _about_patterns(self, pipeline: Pipeline) -> set[Notice]:
        """That some patterns were left in, beside those that were used, is a fact of the data."""
        used = self._stages.patterns(pipeline) if pipeline.hidden == "auto" else None
        if used is None or not used.scores.shape[1] or max(used.inflation.values()) > WIDEST:
            return set()
        with collect_warnings() as before:
            self._stages.problem(pipeline)
        with collect_warnings() as said:
            self._stages.search(pipeline)
        return {*said} - {*before}

    def lacking(self, pipeline: Pipeline, decisions: list[Decision], said: list[Notice]) -> str:
        """Its faults as clauses, or nothing. ``said`` has the warnings of its stages."""
        with collect_warnings() as more:
            fitted_to(pipeline, self._experiment)
            prepared = self._stages.prepared(pipeline)
        cautions = inflated_rates(pipeline, self._stages.design, prepared)
        own = {*said, *more, *cautions} - {*self.about_data} - self._about_patterns(pipeline)
        faults = [WARNS] * bool(own or self._too_bold(pipeline))
        if self._intervals and not _has_intervals(pipeline, decisions):
            faults.append("it has no adjusted intervals")
        alpha = pipeline.alpha
        weak = [(x.adjusted.p_adjusted <= alpha) & (x.null.p_value > alpha) for x in decisions]
        if count := int(np.any(weak, axis=0).sum()):
            faults.append(f"it calls {count:,} spot(s) whose own p-value is over {alpha:g}")
        return "; ".join(faults)


# --- Every pipeline under the true labels.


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
    done = workers.here(_Counter(experiment, stages, standards, truth), blocks)
    found = [counted for block in done for counted in block]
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


# --- Whether a pipeline's calls hang on a single gel.


_FEWEST_CALLS = 5  # most of fewer calls than this is no finding
_MOST_IMAGES = 100


@dataclass(frozen=True, eq=False)
class _Without:
    """The calls without the image at a position, or None if too few samples are left."""

    pipeline: Pipeline
    experiment: Experiment
    seed: int

    def __call__(self, position: int) -> Flags | None:
        try:
            rest = self.experiment.without(self.experiment.design.sheet.index[position])
            adjusted = Stages.of(rest, self.seed).adjusted(fitted_to(self.pipeline, rest))
        except InputError:
            return None
        return adjusted <= self.pipeline.alpha


def _changes(without: _Without, usual: Flags, workers: Workers) -> dict[str, tuple[int, int]]:
    """The images without which most calls change, worst first, with the calls lost and gained."""
    images, found = without.experiment.design.sheet.index, {}
    tried = range(len(images) if len(images) <= _MOST_IMAGES else 0)
    for image, other in zip(images, workers.here(without, tried), strict=False):
        if other is not None:
            lost, gained = int((usual & ~other).sum()), int((other & ~usual).sum())
            if lost + gained > max((usual & other).sum(), _FEWEST_CALLS - 1):
                found[image] = lost, gained
    return dict(sorted(found.items(), key=lambda item: -sum(item[1])))


def _warning(found: dict[str, tuple[int, int]], calls: int, images: int) -> str:
    image, (lost, gained) = next(iter(found.items()))
    if 2 * len(found) > images:
        others = (
            f"Most calls change without any one of {len(found)} of the {images} images, so the "
            "experiment is barely large enough: confirm the spots on more samples."
        )
    else:
        also = f"So it is without {listing(list(found)[1:])}. " if len(found) > 1 else ""
        others = f"{also}Look at the gel before you rely on the list."
    return (
        f"The recommended pipeline's result is fragile: without the image {image!r}, {lost} of its "
        f"{calls} call(s) are lost and {gained} are gained. {others}"
    )


def fragile_images(
    pipeline: Pipeline, experiment: Experiment, seed: int, usual: Flags, workers: Workers
) -> tuple[str, ...]:
    """Leave out each image in turn, and warn of those that change most of the ``usual`` calls."""
    found = _changes(_Without(pipeline, experiment, seed), usual, workers)
    if found:
        warn(_warning(found, int(usual.sum()), len(experiment.design.sheet)))
    return tuple(found)
