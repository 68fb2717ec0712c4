"""What a pipeline lacks on the user's table, whatever its trials show."""

from dataclasses import replace

import numpy as np

from dige_compare import methods
from dige_compare.analysis.cautions import inflated_rates
from dige_compare.analysis.fitting import fitted_to
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Decision, Stages
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.experiment.experiment import Experiment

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
        with collect_warnings() as self.about_data:
            if methods.normalization(default.normalize).gives_logs:  # volumes are negative
                default = replace(default, normalize="auto", transform="arsinh")
            try:
                default = fitted_to(default, experiment)
                self._intervals = _has_intervals(default, [*stages.decisions(default).values()])
            except InputError:
                self.about_data.clear()

    def lacking(self, pipeline: Pipeline, decisions: list[Decision], said: list[str]) -> str:
        """Its faults as clauses, or nothing. ``said`` has the warnings of its stages."""
        with collect_warnings() as more:
            fitted_to(pipeline, self._experiment)
            prepared = self._stages.prepared(pipeline)
        cautions = inflated_rates(pipeline, self._stages.design, prepared)
        faults = [WARNS] * bool({*said, *more, *cautions} - {*self.about_data})
        if self._intervals and not _has_intervals(pipeline, decisions):
            faults.append("it has no adjusted intervals")
        alpha = pipeline.alpha
        weak = [(x.adjusted.p_adjusted <= alpha) & (x.null.p_value > alpha) for x in decisions]
        if count := int(np.any(weak, axis=0).sum()):
            faults.append(f"it calls {count:,} spot(s) whose own p-value is over {alpha:g}")
        return "; ".join(faults)
