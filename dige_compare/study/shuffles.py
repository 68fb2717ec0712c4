"""Judging pipelines by shuffled labels."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dige_compare.analysis.normalizing import Facts
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.design.design import Design
from dige_compare.study.comparison import (
    ESTIMATES,
    FEWEST_SPOTS,
    FEWEST_TRIALS,
    FOLDS,
    SLACK,
    SURE,
    THRESHOLDS,
    CannotJudge,
    Effort,
    Judgement,
)
from dige_compare.study.relabel import relabellings, without_differences

# --- One relabelling's evidence on every pipeline: a shuffle, and spike-ins on top of it.


SPIKED_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Trials:
    """What all trials share. Each trial's random numbers depend only on the seed and its number.

    Attributes:
        volumes: The user's volumes, without their real differences.
        spikeable: The spots that have enough values to be tested.
        thresholds: Where the actual FDR is measured. The first is the pipelines' alpha.
        rounds: The spike-ins per relabelling.
    """

    volumes: Floats
    design: Design
    pipelines: Sequence[Pipeline]
    spikeable: Ints
    thresholds: tuple[float, ...]
    rounds: int
    seed: int
    facts: Facts

    @cached_property
    def _unshuffled(self) -> Stages:
        return Stages(self.volumes, self.design, (self.seed, 1), self.facts)

    def _called(self, stages: Stages) -> tuple[Flags, Flags]:
        """Whether each pipeline runs on these labels, and its calls at each threshold if so."""
        ran, thresholds = np.zeros(len(self.pipelines), bool), np.array(self.thresholds)[:, None]
        called = np.zeros((len(ran), len(thresholds), len(self.volumes)), bool)
        for index, pipeline in enumerate(self.pipelines):
            stages.forget_all_but(pipeline)
            with suppress(InputError):
                called[index], ran[index] = stages.adjusted(pipeline) <= thresholds, True
        return ran, called

    def _spiked(self, design: Design, seed: tuple[int, ...]) -> Floats:
        """Per pipeline: the false share at each threshold, the power, and the power by fold."""
        rng = np.random.default_rng(seed)
        each = max(1, round(SPIKED_SHARE * len(self.spikeable) / len(FOLDS)))
        chosen = rng.choice(self.spikeable, (len(FOLDS), each), replace=False)
        signs = rng.permutation(np.resize([1, -1], chosen.size)).reshape(chosen.shape)
        volumes = self.volumes.copy()
        factors = np.array(FOLDS)[:, None] ** signs
        # Half of a change goes to each group, so that neither gets a wider range of volumes.
        volumes[np.ix_(chosen.ravel(), design.images)] *= factors.reshape(-1, 1) ** (
            design.level - 0.5
        )
        called = self._called(Stages(volumes, design, (*seed, 1), self.facts))[1]
        calls, found = np.count_nonzero(called, axis=2), called[..., chosen].sum(axis=3)
        power = found[:, 0] / each
        false_share = (calls - found.sum(axis=2)) / np.maximum(calls, 1)
        return np.column_stack([false_share, power.mean(axis=1), power])

    def __call__(self, task: tuple[int, Ints]) -> Floats:
        """A row per pipeline: whether it ran, its calls, whether it made any, then the spike-ins."""
        number, level = task
        shuffled = self._unshuffled.relabelled(level, (self.seed, 1, number))
        ran, called = self._called(shuffled)
        calls, seeds = called[:, 0].sum(axis=1), range(self.rounds)
        rates = sum(self._spiked(shuffled.design, (self.seed, 2, number, x)) for x in seeds)
        return np.column_stack([ran, calls, calls > 0, rates / self.rounds])


# --- Measuring each pipeline's error rate and power on the user's own data.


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


# --- Judging pipelines by their calibration alone. Nothing here sees a count under the true labels.


class Choice(NamedTuple):
    """Each pipeline's verdict, the index of the one to use, and the reason in plain words."""

    verdicts: list[str]
    choice: int | None
    text: str


def _errors_allowed(relabellings: int) -> float:
    return float(-special.stdtrit(relabellings - 1, SURE))


def verdicts(summary: pd.DataFrame, relabellings: int, alpha: float) -> list[str]:
    """Unreliable if an error rate is both surely and well above alpha; doubtful if only one."""
    with_calls = np.rint(summary["shuffled_any"].to_numpy() * relabellings).astype(int)
    too_often = special.bdtrc(with_calls - 1, relabellings, SLACK * alpha) < SURE
    margin = _errors_allowed(relabellings) * summary["spiked_fdr_se"]
    surely_above = summary["spiked_fdr"] - margin > alpha
    well_above = summary["spiked_fdr"] > SLACK * alpha
    unreliable = too_often | (surely_above & well_above)
    doubtful = surely_above | well_above | (summary["ran"] < 0.9)
    return list(np.select([unreliable, doubtful], ["unreliable", "doubtful"], "holds").tolist())


def judge(calibration: Calibration, pipelines: Sequence[Pipeline], default: Pipeline) -> Choice:
    summary, n, alpha = calibration.summary, calibration.relabellings, default.alpha
    if n < FEWEST_TRIALS:
        cause = "This design allows only" if calibration.exhausted else "This run tried only"
        cure = (
            "More samples are needed to judge; until then use the default pipeline, chosen "
            "in advance."
        )
        return Choice(
            [""] * len(pipelines),
            None,
            f"{cause} {n} distinct relabelling(s) of the samples: too few to judge any pipeline, "
            f"which takes {FEWEST_TRIALS}. "
            f"{cure if calibration.exhausted else 'Raise `--shuffles`.'}",
        )
    found = verdicts(summary, n, alpha)
    sound = [
        i for i, p in enumerate(pipelines) if found[i] == "holds" and p.replicates == "average"
    ]
    if not sound:
        return Choice(
            found,
            None,
            f"No pipeline can be recommended: none of the {len(pipelines)} was shown to hold a false "
            f"discovery rate of {100 * alpha:g}% with these samples as its units. Look for "
            "outlying gels or a "
            "batch effect, or compare stricter corrections such as `--adjust by,bonferroni`.",
        )
    power, error = summary["spiked_power"].to_numpy(), summary["spiked_power_se"].to_numpy()
    choice = max(sound, key=lambda index: power[index])
    reason = "It is the most powerful of the pipelines that hold their error rate."
    for usual in (index for index in sound if pipelines[index] == default):
        if power[choice] - power[usual] <= _errors_allowed(n) * np.hypot(
            error[choice], error[usual]
        ):
            choice = usual
            reason = (
                "It is the default, and no pipeline that holds its error rate is clearly "
                "more powerful."
            )
    row = summary.iloc[choice]
    return Choice(
        found,
        choice,
        f"Use {pipelines[choice]}. {reason} With known changes added to these gels it found "
        f"{row['spiked_power']:.0%} of them, and {row['spiked_fdr']:.1%} of its calls were false, "
        f"against the {100 * alpha:g}% allowed. {found.count('unreliable')} of the {len(pipelines)} "
        "pipelines are unreliable here: they make more false calls than they claim.",
    )


def conclude(
    calibration: Calibration, pipelines: Sequence[Pipeline], default: Pipeline
) -> Judgement:
    found, choice, text = judge(calibration, pipelines, default)
    summary = calibration.summary.drop(columns="ran").assign(verdict=found)
    return Judgement(text, summary, choice, calibration.curves, calibration.relabellings)
