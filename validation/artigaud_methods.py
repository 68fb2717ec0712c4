"""Artigaud's five tests and four FDR methods on a matrix of logs, with the released settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import dige_compare as dc

TESTS = ("welch", "moderated-huber", "sam", "efron", "shrinkage")
ADJUSTMENTS = ("bh", "strimmer", "pounds-cheng", "storey")
CUT_OFF = 0.1


def q_values(
    control: Any, treatment: Any, adjustments: Sequence[str] = ADJUSTMENTS
) -> dict[tuple[str, str], Any]:
    found = {}
    for test in TESTS:
        statistic = dc.two_group_test(control, treatment, test, s0=0.9 if test == "sam" else None)[
            "statistic"
        ]
        null = dc.strimmer(np.nan_to_num(statistic), statistic="normal")
        found[test, "bh"], found[test, "strimmer"] = dc.p_adjust(null.p_value), null.q_value
        found[test, "storey"] = dc.storey(null.p_value, pi0_method="bootstrap").q_value
        if "pounds-cheng" in adjustments:
            found[test, "pounds-cheng"] = dc.pounds_cheng(
                null.p_value, sides=1, discrete=test != "welch"
            ).smoothed
    return found


def groups_of(simulation: dc.Simulation) -> list[Any]:
    """The control's and the treated group's log2 values."""
    return np.hsplit(np.log2(simulation.volumes.to_numpy()), 2)
