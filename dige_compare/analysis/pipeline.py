"""A frozen choice of steps, and running it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dige_compare.analysis import cautions, fitting, tables
from dige_compare.analysis.allowed_lines import allowed_lines
from dige_compare.analysis.fitting import fitted_to, layout_for
from dige_compare.analysis.normalizing import explain_negative_volumes
from dige_compare.analysis.repeats import allowing_for_repeats
from dige_compare.analysis.result import Null, Result
from dige_compare.analysis.settings import OPTIONS, Settings
from dige_compare.analysis.stages import Stages
from dige_compare.analysis.surviving import with_survivors
from dige_compare.common.arrays import Floats, scatter
from dige_compare.common.errors import Notice, check_whole, collect_warnings, warn
from dige_compare.design.allowances import allowing_for_sheet, not_allowed_for
from dige_compare.design.experiment import Experiment, check_experiment
from dige_compare.design.options import documented
from dige_compare.stats import methods
from dige_compare.stats.impute import warn_of_fallback
from dige_compare.stats.model import Hypothesis


@dataclass(frozen=True, kw_only=True)
class Pipeline(Settings):
    """The steps of one analysis, from normalizing the gels to calling the spots.

    A pipeline is frozen, and holds no data. ``run`` applies it to an experiment and returns a
    Result. ``normalize``, ``impute``, ``test`` and ``adjust`` also take a function of your own.

    Examples:
        >>> import dige_compare as dc
        >>> pipeline = dc.Pipeline(prior="trend", min_fold=1.5)
        >>> print(pipeline)
        auto / auto / trend prior / over 1.5-fold / theoretical / bh
        >>> len(pipeline.run(dc.simulate(spots=200).experiment).spots)
        200

    Attributes:
    """

    def run(self, experiment: Experiment, *, seed: int = 0) -> Result:
        """Analyse an experiment with these steps. No file is written.

        Args:
            experiment: The volumes and their design, from ``read`` or ``Experiment``.
            seed: It matters only to the random imputations.

        Returns:
            A Result, whose ``spots`` has each spot's fold change, p-values and call.

        Examples:
            >>> import dige_compare as dc
            >>> experiment = dc.simulate(spots=200).experiment
            >>> result = dc.Pipeline(test="welch").run(experiment)
            >>> len(result.spots), result.pipeline.test
            (200, 'welch')
        """
        check_experiment(experiment)
        check_whole("The seed", seed, 0)
        experiment, lines = as_shown(self, experiment)
        result = run_on(Stages.of(experiment, seed), self, experiment)
        return replace(result, allowances=(*lines, *result.allowances))


Pipeline.__doc__ = documented(
    Pipeline.__doc__, "Attributes", {name: x.description(name) for name, x in OPTIONS.items()}
)


def as_shown(settings: Settings, experiment: Experiment) -> tuple[Experiment, tuple[Notice, ...]]:
    """The experiment on which a pipeline really runs, and a line for each change to its design."""
    if not fitting.is_automatic(settings):
        return experiment, ()
    experiment, of_sheet = allowing_for_sheet(experiment)
    experiment, of_repeats = allowing_for_repeats(experiment)
    return experiment, tuple(dict.fromkeys((*of_sheet, *of_repeats)))


def run_on(stages: Stages, asked: Pipeline, experiment: Experiment) -> Result:
    """``Pipeline.run``, on stages of this experiment that may have done some of the work already."""
    design, seed = experiment.design, stages.seed[0]
    with collect_warnings(forward=True) as messages:
        pipeline = fitted_to(asked, experiment)
        explain_negative_volumes(experiment, pipeline)
        pipeline = stages.settled(pipeline)
        decisions, prepared = stages.decisions(pipeline), stages.prepared(pipeline)
        tables.expect_intervals(decisions.values(), pipeline)
        frames = {
            key: tables.hypothesis_table(
                key, decision, prepared, design, pipeline, stages.lacking(pipeline, key)
            )
            for key, decision in decisions.items()
        }
        if (specks := stages.allowed(pipeline).specks) is not None:
            notes = tables.speck_notes(specks, prepared, design, pipeline)
            frames = {key: tables.with_notes(frame, notes) for key, frame in frames.items()}
        if methods.imputation(pipeline.impute).repeats:
            for key, share in _call_frequencies(stages, pipeline).items():
                frames[key]["call_frequency"] = scatter(share, prepared.tested)
        for caution in (
            *not_allowed_for(experiment),
            *cautions.inflated_rates(pipeline, design, prepared),
            *cautions.of_empirical_null(pipeline, stages),
            *cautions.only_in_contrasts(pipeline, decisions),
            *cautions.out_of_reach(pipeline, design, decisions),
        ):
            warn(caution)
        if cautions.lacks_majority(messages):
            frames = with_survivors(frames, stages, pipeline)
        weights, normalized = stages.tuning(pipeline).weights, stages.normalized(pipeline)
        if fell_back := int((prepared.fallback & prepared.tested).sum()):
            warn_of_fallback(fell_back)
        scores, corrected = _hidden(stages, pipeline, experiment)
        lines = tuple(allowed_lines(stages, asked, pipeline))
    spots, first = experiment.volumes.index, next(iter(decisions.values()))
    pi0 = next(x for x in (first.adjusted.pi0, first.null.pi0, 1.0) if not np.isnan(x))
    whole = {key: frame for key, frame in frames.items() if key.levels is None}
    pairs = {key: frame for key, frame in frames.items() if key.levels is not None}
    details = (decision.statistic.details for decision in reversed(decisions.values()))
    return Result(
        spots=tables.stack(whole, experiment),
        contrasts=tables.stack(pairs, experiment) if pairs else None,
        on_off=tables.on_off_table(spots, prepared, design, pipeline).reset_index(drop=True),
        normalized=pd.DataFrame(normalized.values, spots, design.sheet.index),
        pipeline=pipeline,
        null=Null(pipeline.null, first.null.scale, pi0),
        fitted={name: x for numbers in details for name, x in numbers.items()},
        warnings=(*experiment.warnings, *messages),
        experiment=experiment,
        seed=seed,
        prepared=prepared,
        matching=None if normalized.matching is None else normalized.matching(),
        weights=None if weights is None else tables.weight_table(weights, design, pipeline),
        hidden=scores,
        corrected=corrected,
        allowances=lines,
    )


def _hidden(
    stages: Stages, settings: Settings, experiment: Experiment
) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """Each image's scores, and the values without the patterns."""
    if settings.hidden == "none":
        return None, None
    layout, images = layout_for(settings, stages.design), stages.design.sheet.index
    allowed = stages.allowed(settings)
    patterns, values = allowed.patterns, stages.normalized(settings).values
    scores = pd.DataFrame(index=images)
    if patterns is not None:
        units, problem = stages.prepared(settings).values, allowed.problem
        values = fitting.corrected(values, units, problem, patterns, layout)
        names = [f"pattern_{number + 1}" for number in range(patterns.scores.shape[1])]
        scores = pd.DataFrame(fitting.by_image(patterns.scores, layout), images, pd.Index(names))
    return scores, pd.DataFrame(values, experiment.volumes.index, images)


def _call_frequencies(stages: Stages, settings: Settings) -> dict[Hypothesis, Floats]:
    """The share of random imputations in which each spot is called. The first is the one shown."""
    draws = 1 if stages.prepared(settings).measured.all() else settings.draws
    totals: dict[Hypothesis, Floats] = {}
    for draw in range(draws):
        for key, decision in stages.reseeded((stages.seed[0], draw)).decisions(settings).items():
            totals[key] = np.add(totals.get(key, 0.0), decision.called(settings.alpha))
    return {key: total / draws for key, total in totals.items()}
