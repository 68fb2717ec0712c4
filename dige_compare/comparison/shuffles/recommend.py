"""Judging pipelines by their calibration alone. Nothing here sees a count under the true labels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.comparison.judgement import FEWEST_TRIALS, SLACK, SURE, Judgement
from dige_compare.comparison.shuffles.calibration import Calibration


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
