"""The data and the scores that the papers' plans name."""

from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Stages
from dige_compare.analysis.tables import hypothesis_table
from dige_compare.common.arrays import row_means
from dige_compare.design.experiment import Experiment
from dige_compare.studies.simulation import simulate
from dige_compare.studies.sources import Replicate

_SPOTS, _GELS = 3359, 20
# Jung's spots on at most so many gels: 3,149 have five or more, 8% at most 5, 28% at most 10, 317
# are on 19 and 325 on all. The paper gives no other points, so between these the counts are even.
_AT_MOST = {0: 0, 4: 210, 5: 269, 10: 941, 18: 2717, 19: 3034, 20: 3359}


def jung_gels(seed: int) -> tuple[Experiment, pd.DataFrame]:
    """DIGE gels with the size and the gaps of Jung's. Their changes and variances are our choice."""
    sizes: dict[str, Any] = {"spots": _SPOTS, "per_group": _GELS, "prior_variance": 0.03}
    gels = simulate(design="dige", changed=0, dye_swap=False, technical_sd=0.08, seed=seed, **sizes)
    rng, sheet = np.random.default_rng([seed, 1]), gels.samples
    change = rng.choice([-1, 0, 1], _SPOTS, p=[0.35, 0.3, 0.35]) * rng.gamma(2, 0.17, _SPOTS)
    volumes = gels.volumes * np.exp2(np.outer(change, sheet["group"] == "treated"))
    on = np.ceil(np.interp(np.arange(1, _SPOTS + 1), list(_AT_MOST.values()), list(_AT_MOST)))
    found = rng.random((_SPOTS, _GELS)).argsort(axis=1) < on[:, None]
    experiment = Experiment(volumes.where(found[:, sheet["gel"].factorize()[0]]), sheet)
    return experiment, gels.truth.assign(changed=change != 0, log2_fc=change)


def intervals(stages: Stages, pipeline: Pipeline, replicate: Replicate) -> dict[str, float]:
    """Jung's adjusted intervals: how often they and the calls disagree, and miss the truth."""
    key, decision = next(iter(stages.decisions(pipeline).items()))
    prepared, lacking = stages.prepared(pipeline), stages.lacking(pipeline, key)
    spots = hypothesis_table(key, decision, prepared, stages.design, pipeline, lacking)
    low, high, called = spots["ci_low_adjusted"], spots["ci_high_adjusted"], spots["call"] != "none"
    scores = {"disagreements": (((low > 1) | (high < 1)) != called).sum()}
    if replicate.log2_fc is not None:
        missed = (low > (fold := np.exp2(replicate.log2_fc))) | (high < fold)
        scores["false_coverage"] = (missed & called).sum() / max(called.sum(), 1)
        scores["all_covered"] = not missed.any()
    return scores


def twofold(stages: Stages, pipeline: Pipeline, _: Replicate) -> dict[str, float]:
    """Artigaud's count of the calls whose groups' mean logs differ by over 1."""
    if (sides := stages.design.layout().sides) is None:
        return {}
    control, treatment = (row_means(stages.prepared(pipeline).tested_values[:, x]) for x in sides)
    called = next(iter(stages.decisions(pipeline).values())).called(pipeline.alpha)
    return {"twofold_calls": (called & (np.abs(treatment - control) > 1)).sum()}
