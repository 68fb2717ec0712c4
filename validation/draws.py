"""Real gels drawn at random with their gaps, for the studies of the checks of a design."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from validation import splits
from validation.splits import Floats

Sheet = dict[str, Any]

MOST_SPOTS = 800
NAMES = "control", "treated", "third"


def drawn(data: Path, name: str, count: int, rng: np.random.Generator) -> Floats:
    """So many of a set's gels at random, with their gaps."""
    logs = splits.gels(data, name, gaps=True).logs
    return logs[rng.permutation(len(logs))[:MOST_SPOTS]][:, rng.permutation(logs.shape[1])[:count]]


def spot_means(logs: Floats) -> Floats:
    return pd.DataFrame(logs).mean(axis=1).to_numpy()[:, None]


def noise_of(data: Path, name: str, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Normal noise with the set's median SD."""
    return splits.gels(data, name, gaps=True).sd * rng.normal(size=shape)


def with_changes(
    logs: Floats, treated: Any, share: float, sd: float, rng: np.random.Generator
) -> Floats:
    size = sd * rng.uniform(1, 3, len(logs)) * rng.choice([-1, 1], len(logs))
    return logs + np.outer(size * (rng.random(len(logs)) < share), treated)


def from_logs(logs: Floats, sheet: Sheet, **options: Any) -> dc.Experiment:
    names = pd.Index([f"gel {number + 1}" for number in range(logs.shape[1])])
    table, options = pd.DataFrame(logs, columns=names), {"control": "control"} | options
    return dc.Experiment(table, pd.DataFrame(sheet, names), scale="log2", **options)


def rate(values: list[bool]) -> str:
    return f"{sum(values)} of {len(values)}" if values else ""


def halves(count: int) -> Sheet:
    return {"group": np.repeat(NAMES[:2], count // 2)}
