"""Where no majority of the spots is unchanged: the calls that do not depend on the normalization."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from dige_compare.analysis.settings import Settings
from dige_compare.analysis.stages import Stages
from dige_compare.analysis.tables import LIMITS, with_notes
from dige_compare.common.arrays import Flags, scatter
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.stats.model import Hypothesis

Frames = dict[Hypothesis, pd.DataFrame]

SURVIVES = "survives any reasonable normalization"
_USUAL = "median", "quantile", "total"
_MIDDLE = 0.15, 0.85


def _beyond_the_middle(rows: pd.DataFrame) -> Flags:
    """The calls whose widest interval lies outside the middle 70% of all fold changes.

    Any of those could be what unchanged spots have. The usual normalizations all take about the
    same one, even if it lies between two sets of spots.
    """
    fold = rows["fold_change"].to_numpy(dtype=float)
    if np.isnan(fold).all():
        return np.zeros(len(rows), dtype=bool)
    least, most = np.nanquantile(fold, _MIDDLE)
    limits = rows[["fold_change", *LIMITS]].to_numpy(dtype=float)
    low, high = np.fmin.reduce(limits, axis=1), np.fmax.reduce(limits, axis=1)
    return np.asarray((rows["call"] != "none") & ((low > max(most, 1)) | (high < min(least, 1))))


def with_survivors(frames: Frames, stages: Stages, settings: Settings) -> Frames:
    """Note the calls that lie beyond the middle, and that the usual normalizations make too."""
    survives = {key: _beyond_the_middle(frame) for key, frame in frames.items()}
    # A poorer normalization leaves patterns of its own, which are no batches.
    hidden = settings.hidden if stages.allowed(settings).patterns else "none"
    for name in _USUAL if any(map(np.any, survives.values())) else ():
        other = replace(settings, normalize=name, hidden=hidden, gaps="ignore")
        with suppress(InputError), collect_warnings():
            tested = stages.prepared(other).tested
            for key, decision in stages.decisions(other).items():
                signs = np.where(
                    decision.called(other.alpha), np.sign(decision.statistic.effect), 0
                )
                same = scatter(signs, tested) == np.sign(frames[key]["log2_fc"].to_numpy())
                survives[key] = survives[key] & same
    notes = np.array(["", SURVIVES], dtype=object)
    return {key: with_notes(frame, notes[survives[key] * 1]) for key, frame in frames.items()}
