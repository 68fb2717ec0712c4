"""Measuring each pipeline's error rate and power on the user's own data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Stages
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.comparison.judgement import (
    ESTIMATES,
    FEWEST_SPOTS,
    FOLDS,
    THRESHOLDS,
    CannotJudge,
    Effort,
)
from dige_compare.comparison.shuffles.relabel import relabellings, without_differences
from dige_compare.comparison.shuffles.trials import Trials


@dataclass(frozen=True, eq=False)
class Calibration:
    """Estimates with their Monte Carlo standard errors.

    Attributes:
        summary: A row per pipeline, with ESTIMATES, their errors, and the share of shuffles ``ran``.
        curves: Per pipeline, the FDR at each threshold and the power at each fold change.
        relabellings: How many distinct ones were used.
        exhausted: Whether the design has no more than these.
    """

    summary: pd.DataFrame
    curves: pd.DataFrame
    relabellings: int
    exhausted: bool


def calibrate(
    stages: Stages, pipelines: Sequence[Pipeline], default: Pipeline, effort: Effort
) -> Calibration:
    shuffles, seed, workers, progress = effort
    design = stages.design
    if len(design.levels) != 2 or (design.formula and (design.group,) not in design.formula.terms):
        raise CannotJudge(
            "Shuffles and spike-ins need a comparison of two groups. Name two with `--control` "
            "and `--treatment`."
        )
    rng = np.random.default_rng((seed, 0, 0, 1))
    plain = replace(default, adjust="bh", select="all", preset=None)
    with collect_warnings():
        try:
            volumes = without_differences(stages, plain, rng)
        except InputError as reason:
            raise CannotJudge(
                f"Shuffles need the default pipeline, which cannot run. {reason}"
            ) from None
        known = stages.facts.spots.isin(plain.reference_spots)
        spikeable = np.flatnonzero(stages.prepared(plain).tested & ~known)
    labels = relabellings(design, shuffles, rng)
    if len(spikeable) < FEWEST_SPOTS or not labels:
        raise CannotJudge(
            f"There are too few testable spots (under {FEWEST_SPOTS}) or samples for "
            "shuffles and spike-ins."
        )
    thresholds = tuple(dict.fromkeys((default.alpha, *THRESHOLDS)))
    trials = Trials(
        volumes,
        design,
        pipelines,
        spikeable,
        thresholds,
        -(-shuffles // len(labels)),
        seed,
        stages.facts,
    )

    # Spike-ins on one relabelling share its false positives, so relabellings are the replicates.
    mean = squares = np.zeros(1)
    with workers.running(trials) as run:
        for done, outcome in enumerate(run(list(enumerate(labels))), 1):
            step = outcome - mean  # Welford's update
            mean = mean + step / done
            squares = squares + step * (outcome - mean)
            progress(done, len(labels))
    n = len(labels)
    error = np.sqrt(squares / (n * (n - 1))) if n > 1 else np.full(mean.shape, np.nan)

    power = 3 + len(thresholds)
    summary = {"ran": mean[:, 0]}
    for name, column in zip(ESTIMATES, (1, 2, 3, power), strict=True):
        summary |= {name: mean[:, column], f"{name}_se": error[:, column]}
    points = [("fdr", at, 3 + i) for i, at in enumerate(thresholds)]
    points += [("power", at, power + 1 + i) for i, at in enumerate(FOLDS)]
    curves = pd.DataFrame(
        [
            (str(pipeline), measure, at, mean[row, column], error[row, column])
            for row, pipeline in enumerate(pipelines)
            for measure, at, column in sorted(points)
        ],
        columns=["pipeline", "measure", "at", "estimate", "se"],
    )
    return Calibration(pd.DataFrame(summary), curves, n, n < shuffles)
