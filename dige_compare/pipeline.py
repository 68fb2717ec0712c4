"""A frozen choice of steps, and the result of running it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from dige_compare import methods, tables
from dige_compare.arrays import Floats, scatter
from dige_compare.errors import InputError, collect_warnings, warn
from dige_compare.experiment import Experiment, check_experiment
from dige_compare.inference.model import Hypothesis
from dige_compare.settings import Settings, check_whole
from dige_compare.stages import Decision, Stages


class Null(NamedTuple):
    """The null distribution that gave the p-values.

    Attributes:
        kind: theoretical or empirical.
        scale: The fitted SD of an empirical null; 1 for a theoretical one.
        pi0: The share of unchanged spots, as the adjustment or else the empirical null fitted
            it. It is 1 where neither did, which is what the other adjustments assume.
    """

    kind: str
    scale: float
    pi0: float

    def __str__(self) -> str:
        return f"{self.kind} null, scale {self.scale:.4g}, pi0 {self.pi0:.4g}"


def summarize_null(settings: Settings, decision: Decision) -> Null:
    pi0 = next(x for x in (decision.adjusted.pi0, decision.null.pi0, 1.0) if not np.isnan(x))
    return Null(settings.null, decision.null.scale, pi0)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a pipeline found.

    Attributes:
        spots: A row per spot, or with a model per spot and term, as in spots.csv.
        contrasts: With a model, a row per spot and pair of levels, as in contrasts.csv.
        on_off: Spots seen in one group and never in another, as in on_off.csv.
        normalized: The normalized, transformed values of the sample images.
        pipeline: The steps as they ran, with "auto" and stand-in tests resolved.
        null: The null distribution, with its scale and pi0.
        fitted: Numbers fitted across spots, such as the prior degrees of freedom.
        warnings: What needs attention in the input or the analysis.
    """

    spots: pd.DataFrame
    contrasts: pd.DataFrame | None
    on_off: pd.DataFrame
    normalized: pd.DataFrame
    pipeline: "Pipeline"
    null: Null
    fitted: dict[str, float]
    warnings: tuple[str, ...]
    experiment: Experiment
    seed: int
    _stages: Stages = field(compare=False)

    def __repr__(self) -> str:
        lines = [f"{self.pipeline} at alpha {self.pipeline.alpha:g} ({self.null})"]
        for term, tested, up, down in tables.tallies(self.spots):
            lines.append(
                f"{f'{term}: ' if term else ''}{up + down:,} of {tested:,} "
                f"tested spots called ({up:,} up, {down:,} down)"
            )
        return "\n".join(lines)


@dataclass(frozen=True, kw_only=True)
class Pipeline(Settings):
    """The steps of one analysis. docs/methods.md lists the choices for each.

    Attributes:
        normalize: "auto" is quantile for volumes, and median for ratios to a standard.
        transform: log2, arsinh or none.
        replicates: Whether technical replicates are averaged, or kept independent.
        select: "presence" counts a sample only if most of its replicates have the spot.
        impute: How gaps are filled. By default they are not.
        test: The statistic.
        null: theoretical, or empirical to fit the null to the statistics themselves.
        adjust: The correction for testing many spots.
        alpha: A spot is called if its adjusted p-value is at most this.
        min_observed: The measured values that a spot needs in each group to be tested.
        min_gels: The images that a spot must be on, over all groups.
        neighbours: k of the nearest-neighbour imputations.
        draws: How often a random imputation is repeated.
        preset: "artigaud" takes the unstated settings of that paper's Table 2.
    """

    def run(self, experiment: Experiment, *, seed: int = 0) -> Result:
        """Analyse an experiment. ``seed`` matters only to the random imputations."""
        check_experiment(experiment)
        check_whole("The seed", seed, 0)
        design = experiment._design
        with collect_warnings(forward=True) as messages:
            pipeline = self._fitted_to(experiment)
            explain_negative_volumes(experiment, pipeline)
            stages = Stages(experiment.volumes.to_numpy(), design, (seed, 0))
            decisions, prepared = stages.decisions(pipeline), stages.prepared(pipeline)
            frames = {
                key: tables.hypothesis_table(key, decision, prepared, design, pipeline)
                for key, decision in decisions.items()
            }
            if methods.IMPUTATIONS[pipeline.impute].repeats:
                for key, share in _call_frequencies(stages, pipeline, seed).items():
                    frames[key]["call_frequency"] = scatter(share, prepared.tested)
            if fell_back := int((prepared.fallback & prepared.tested).sum()):
                warn(
                    f"{fell_back} spot(s) had no usable neighbour, and were filled with their own mean."
                )
        spots, first = experiment.volumes.index, next(iter(decisions.values()))
        whole = {key: frame for key, frame in frames.items() if key.levels is None}
        pairs = {key: frame for key, frame in frames.items() if key.levels is not None}
        return Result(
            spots=_stack(whole, experiment),
            contrasts=_stack(pairs, experiment) if pairs else None,
            on_off=tables.on_off_table(spots, prepared, design, pipeline),
            normalized=pd.DataFrame(stages.normalized(pipeline), spots, design.sheet.index),
            pipeline=pipeline,
            null=summarize_null(pipeline, first),
            fitted=dict(first.statistic.details),
            warnings=(*experiment.warnings, *messages),
            experiment=experiment,
            seed=seed,
            _stages=stages,
        )


def explain_negative_volumes(experiment: Experiment, settings: Settings) -> None:
    """Refuse to take logs of negative volumes, and say where they are."""
    if settings.transform != "log2" or methods.NORMALIZATIONS[settings.normalize].gives_logs:
        return
    volumes = experiment.volumes
    negative = np.argwhere(volumes.to_numpy() < 0)
    if len(negative):
        row, column = negative[0]
        raise InputError(
            f"{experiment._source.name}: {len(negative)} volume(s) are negative, the first for spot "
            f"{volumes.index[row]!r} on {volumes.columns[column]!r}. Background subtraction can "
            "do that, and they have no logarithm: use --normalize vsn, which accepts them. If "
            "the values are logarithms or signed ratios, say so with --scale."
        )


def _call_frequencies(stages: Stages, settings: Settings, seed: int) -> dict[Hypothesis, Floats]:
    """The share of random imputations in which each spot is called. The first is the one shown."""
    draws = 1 if stages.prepared(settings).measured.all() else settings.draws
    totals: dict[Hypothesis, Floats] = {}
    for draw in range(draws):
        for key, decision in stages.again(stages.design, (seed, draw)).decisions(settings).items():
            totals[key] = np.add(
                totals.get(key, 0.0), decision.adjusted.p_adjusted <= settings.alpha
            )
    return {key: total / draws for key, total in totals.items()}


def _stack(frames: dict[Hypothesis, pd.DataFrame], experiment: Experiment) -> pd.DataFrame:
    """Label the tables of several hypotheses, and interleave them spot by spot."""
    excluded, parts = experiment._source.excluded, []
    position = pd.RangeIndex(len(experiment.volumes) + len(excluded)).difference(excluded.index)
    for key, frame in frames.items():
        labels: dict[str, object] = {}
        if experiment._design.formula is not None:
            labels["term"] = key.term
        if key.levels is not None:
            labels["control"], labels["treatment"] = key.levels
        frame = frame.assign(spot=experiment.volumes.index, **labels)[["spot", *labels, *frame]]
        for name in experiment.annotations.columns if key.levels is None else ():
            label = str(name)
            while label in frame or label == "term":  # a vendor's p_value must not pass for ours
                label = f"input_{label}"
            frame[label] = experiment.annotations[name].to_numpy()
        parts.append(frame.set_axis(position))
        if len(excluded):
            counts = dict.fromkeys(frame.select_dtypes("integer"), 0)
            rows = excluded.assign(call="none", **labels, **counts)
            parts.append(rows[[name for name in rows if name in frame]])
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
