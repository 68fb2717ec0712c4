"""Every pipeline under the true labels: its calls, what it lacks, and whether one gel decides."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.cautions import beyond_analysis
from dige_compare.analysis.checks.findings import findings
from dige_compare.analysis.fitting import fitted_to
from dige_compare.analysis.pipeline import Pipeline, as_shown, run_on
from dige_compare.analysis.result import Result
from dige_compare.analysis.settings import AXES
from dige_compare.analysis.stages import Stages
from dige_compare.analysis.tables import log2_fold_changes
from dige_compare.common.arrays import Flags, Floats, row_means, scatter
from dige_compare.common.errors import InputError, collect_warnings, listing, warn
from dige_compare.design.experiment import Experiment
from dige_compare.stats import methods
from dige_compare.studies.comparison import ESTIMATES
from dige_compare.studies.parallel import run_all
from dige_compare.studies.scores import Outcome, Scorer, partial_auc, roc_curve
from dige_compare.studies.sources import Replicate

_COLUMNS: tuple[str, ...] = (
    *("normalize", "impute", "test", "null", "adjust", "n_significant", "n_twofold"),
    *(*ESTIMATES, "recommended", *(f"{name}_se" for name in ESTIMATES)),
    *("verdict", "transform", "replicates", "n_tested", "null_scale", "pi0", "pipeline", "note"),
)
_COLUMNS += (*(axis for axis in AXES if axis not in _COLUMNS), "lacking")
_ROC_POINTS = np.append(np.arange(0, 0.1, 0.005), np.arange(0.1, 1.001, 0.05)).round(3)
# What the default can find between the real groups, and the trials deal out anew or leave out.
_UNSEEN = {"hidden": "a pattern that your gels share", "curve": "a curve along intensity"}
_LEANING = "pattern-like-groups"
# The codes of what may follow the real groups, and is left in even by the default.
_LEFT_IN = ("not-allowed-for", _LEANING, "batch", "repeats")
_FEWEST_CHANGES = 5  # calls that must come or go, for a list to hang on a pattern or an image
_HANGING = 0.2  # the share of its calls that must go too, for a pattern
_MOST_IMAGES = 100  # with more, leaving out each in turn takes too long

Step = Callable[..., None]  # says that one more piece of the work is done


def _has_intervals(result: Result) -> bool:
    tables = result.spots, result.contrasts
    return any(x is not None and x["ci_low_adjusted"].notna().any() for x in tables)


class Counts:
    """Whole analyses of the user's table.

    Attributes:
        default: That by the default test, or why it cannot run. The trials are built on it, so its
            warnings are about the data, and count against no pipeline.
        overruled: The setting that turns off each allowance that it made for the values.
        hanging: By a pipeline's name, a clause on its calls that go with an allowance which it lacks.
    """

    def __init__(self, experiment: Experiment, default: Pipeline, seed: int) -> None:
        self.experiment, self.seed = experiment, seed
        self._shared: dict[bool, tuple[Experiment, Stages]] = {}
        self.hanging: dict[str, str] = {}
        self.overruled: dict[str, Any] = {}
        if methods.normalization(default.normalize).gives_logs:  # volumes are negative
            default = replace(default, normalize="auto", transform="arsinh")
        default = replace(default, test="auto", select="all", preset=None, df="small-sample")
        self.default: Result | InputError
        try:
            self.default, self.stages = self.run(replace(default, min_fold=1))
        except InputError as error:
            self.default = error
            return
        with collect_warnings():
            self._called = self.stages.adjusted(self.default.pipeline) <= default.alpha
        fixes = (fix for line in self.default.allowances for fix in line.fixes)
        self.overruled = {name: x for fix in fixes for name, x in fix.items() if name in AXES}

    @cached_property
    def troubles(self) -> list[str]:
        """What the default leaves in the real calls and no trial has, a sentence each."""
        default = self.default
        assert isinstance(default, Result)
        with collect_warnings():
            found = [x.problem for x in findings(default) if x.kind in _LEFT_IN]
            lines: list[str] = [x for x in default.allowances if x.code in _LEFT_IN]
            if _LEANING in (x.code for x in default.allowances) and (calls := self._called).any():
                used = 0 if default.hidden is None else default.hidden.shape[1]
                without = self.stages.adjusted(replace(default.pipeline, hidden=used + 1))
                kept = (without[calls] <= default.pipeline.alpha).sum()
                lines.append(
                    f"Of the standard analysis's {calls.sum():,} call(s) for the groups, {kept:,} "
                    f"remain{'s' * bool(kept == 1)} if that pattern is allowed for."
                )
        return [*beyond_analysis(default.warnings), *lines, *found]

    def run(self, pipeline: Pipeline) -> tuple[Result, Stages]:
        """With the one draw of a random imputation that the grid counts, and with no warning raised."""
        with collect_warnings():
            shown, lines = as_shown(pipeline, self.experiment)
            widened = shown is not self.experiment
            shown, stages = self._shared.setdefault(widened, (shown, Stages.of(shown, self.seed)))
            result = run_on(stages, replace(pipeline, draws=1), shown)
        ran = replace(result.pipeline, draws=pipeline.draws)
        return replace(result, pipeline=ran, allowances=(*lines, *result.allowances)), stages

    def _faults(self, result: Result, called: Flags, weak: int) -> dict[str, str]:
        """The grid's columns `note` and `lacking`."""
        default, pipeline, faults = self.default, result.pipeline, []
        of_data = (self.experiment if isinstance(default, InputError) else default).warnings
        own = [x for x in result.warnings if x.code not in {known.code for known in of_data}]
        faults += ["it warns against itself"] * bool(own)
        if weak:
            faults.append(f"it calls {weak:,} spot(s) whose own p-value is over {pipeline.alpha:g}")
        if isinstance(default, Result):
            if _has_intervals(default) and not _has_intervals(result):
                faults.append("it has no adjusted intervals")
            off = [k for k, x in self.overruled.items() if getattr(pipeline, k) == x]
            more = (called & ~self._called).sum()
            unseen = [what for name, what in _UNSEEN.items() if name in off]
            if unseen and more >= max(_FEWEST_CHANGES, _HANGING * called.sum()):
                self.hanging[str(pipeline)] = (
                    f"{more:,} of its {called.sum():,} calls are not made by the standard "
                    f"analysis, which allows for {unseen[0]}"
                )
                faults.append(self.hanging[str(pipeline)])
        return {"note": " ".join(own), "lacking": "; ".join(faults)}

    def _count(self, asked: Pipeline) -> tuple[Pipeline, dict[str, Any], Outcome]:
        result, stages = self.run(asked)
        pipeline, alpha = result.pipeline, asked.alpha
        first, *_ = decisions = list(stages.decisions(pipeline).values())
        prepared, sides = stages.prepared(pipeline), stages.design.layout(pipeline.replicates).sides
        change = log2_fold_changes(first, prepared, stages.design, pipeline)
        if methods.preset(pipeline.preset).plain_folds and sides and pipeline.transform != "none":
            change = np.subtract(*(row_means(prepared.tested_values[:, x]) for x in sides))
        twofold = first.called(alpha) & (np.abs(change) > 1)
        p, called = scatter(first.null.p_value, prepared.tested), stages.adjusted(pipeline) <= alpha
        weak = np.any([x.called(alpha) & (x.null.p_value > alpha) for x in decisions], axis=0)
        row = {"n_significant": called.sum(), "n_tested": (~np.isnan(p)).sum(), "verdict": ""}
        row |= {"n_twofold": np.nan if np.isnan(change).all() else twofold.sum()}
        row |= {"null_scale": result.null.scale, "pi0": result.null.pi0}
        stages.forget_all_but(pipeline)
        return pipeline, row | self._faults(result, called, weak.sum()), Outcome(p, called)

    def tables(
        self, asked: Sequence[Pipeline], truth: Floats | None, step: Step, *, usual: bool
    ) -> dict[str, Any]:
        """The fields of a Comparison. The ``usual`` grid leaves out what does not suit the design."""
        rows: dict[Pipeline, dict[str, Any]] = {}
        calls, curves, errors = {}, [], []
        for pipeline in asked:
            step()
            try:
                with collect_warnings():
                    pipeline, row, outcome = self._count(pipeline)
            except InputError as error:
                errors.append(error.notice)
                with collect_warnings(), suppress(InputError):
                    pipeline = fitted_to(pipeline, self.experiment)
                if not usual:
                    rows[pipeline] = {"verdict": "not run", "lacking": "", "note": str(error)}
                continue
            if pipeline in rows:
                continue
            if (name := str(pipeline)) in calls:
                text = f"Two pipelines are called {name!r}. Let them differ in a method too."
                raise InputError(text, code="conflicting-options")
            rows[pipeline], calls[name] = row, outcome.called
            if truth is not None:
                scores, curve = self._scored(truth, outcome)
                row |= scores
                curves.append(pd.DataFrame({"pipeline": name, **curve}))
        if not calls:
            raise InputError(errors[0])
        for message in errors * (not usual):
            warn(f"Some pipelines were not run. {message}", code=message.code, fix=message.fixes)
        for pipeline, row in rows.items():
            row |= {axis: methods.name_of(getattr(pipeline, axis)) for axis in AXES}
            row |= {"pipeline": str(pipeline), "recommended": False}
        grid = pd.DataFrame(list(rows.values()))
        grid = grid.reindex(columns=[*_COLUMNS, *grid.filter(like="true_")])
        return {
            "grid": grid.astype(dict.fromkeys(("n_significant", "n_twofold", "n_tested"), "Int64")),
            "pipelines": tuple(rows),
            "calls": pd.DataFrame(calls, self.experiment.volumes.index),
            "roc": pd.concat(curves, ignore_index=True) if curves else None,
        }

    def _scored(self, truth: Floats, outcome: Outcome) -> tuple[dict[str, float], dict[str, Any]]:
        scorer = Scorer(Replicate(self.experiment, self.experiment.volumes.to_numpy(), truth))
        (row,), auc, heights = scorer.rows([outcome]), np.nan, np.nan * _ROC_POINTS
        if "pauc" in row:  # there are changed and unchanged spots
            known = outcome.p_value[scorer.known], scorer.changed[scorer.known]
            auc, heights = partial_auc(*known, 1), np.interp(_ROC_POINTS, *roc_curve(*known))
        scores = {f"true_{name}": row[name] for name in ("fdr", "power", "fndr")}
        curve = {"false_positive_rate": _ROC_POINTS, "true_positive_rate": heights}
        return scores | {"true_auc": auc}, curve


def _calls_without(whole: Experiment, pipeline: Pipeline, seed: int, image: str) -> Flags | None:
    """None if too few samples are left."""
    try:
        rest = as_shown(pipeline, whole.without(image))[0]
        stages = Stages.of(rest, seed).first_only()
        return stages.adjusted(fitted_to(pipeline, rest)) <= pipeline.alpha
    except InputError:
        return None


def images_to_leave_out(experiment: Experiment) -> list[str]:
    images = list(experiment.design.sheet.index)
    return images if len(images) <= _MOST_IMAGES else []


def fragile_images(
    counts: Counts, pipeline: Pipeline, calls: Flags, jobs: int, step: Step
) -> tuple[str, ...]:
    """Leave out each image in turn, and warn of those that change most calls, worst first."""
    images, changes = images_to_leave_out(counts.experiment), {}
    work = partial(_calls_without, counts.experiment, pipeline, counts.seed)
    for image, other in zip(images, run_all(work, images, jobs, receive=step), strict=True):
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
