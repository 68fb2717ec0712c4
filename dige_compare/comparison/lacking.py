"""What a pipeline lacks on the user's table, whatever its trials show."""

from dataclasses import replace

import numpy as np

from dige_compare import methods
from dige_compare.analysis.cautions import inflated_rates
from dige_compare.analysis.fitting import fitted_to
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.analysis.stages import Decision, Stages
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.experiment.experiment import Experiment
from dige_compare.exploration.shared import clustered, shared
from dige_compare.inference.hidden.chance import WIDEST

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
            finding = shared(self._result(pipeline)).finding if pipeline.hidden == "none" else None
            self._hanging[pipeline] = "" if finding is None else finding.problem
        return self._hanging[pipeline]

    def _too_bold(self, pipeline: Pipeline) -> bool:
        """Whether it adds gel weights to the default, and no `hidden`, on gels with a pattern."""
        usual = self._default
        same = {name: getattr(usual, name) for name in ("weights", "prior", "gaps", "adjust")}
        plain = replace(pipeline, **same)
        return pipeline.weights != "none" and plain == usual and clustered(self._result(usual))

    def _about_patterns(self, pipeline: Pipeline) -> set[str]:
        """That some patterns were left in, beside those that were used, is a fact of the data."""
        used = self._stages.patterns(pipeline) if pipeline.hidden == "auto" else None
        if used is None or not used.scores.shape[1] or max(used.inflation.values()) > WIDEST:
            return set()
        with collect_warnings() as before:
            self._stages.problem(pipeline)
        with collect_warnings() as said:
            self._stages.search(pipeline)
        return {*said} - {*before}

    def lacking(self, pipeline: Pipeline, decisions: list[Decision], said: list[str]) -> str:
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
