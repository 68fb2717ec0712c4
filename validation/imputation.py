"""Each imputation's error on values hidden from real data."""

from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from validation.document import CREDITS, Context, Page, mean_and_error

METHODS = ("knn", "knn-correlation", "pcr", "multiple", "minimum", "group-minima", "gel-minima")
HIDDEN = 0.1


def _errors(logs: Any, groups: Any, low_end: bool, seed: int) -> dict[str, tuple[float, float]]:
    rng = np.random.default_rng(seed)
    order = logs + rng.normal(0, 0.5, logs.shape) if low_end else rng.random(logs.shape)
    hidden = order < np.quantile(order, HIDDEN)
    kept = (~hidden).sum(axis=1) >= 2
    logs, hidden = logs[kept], hidden[kept]
    gappy = np.where(hidden, np.nan, logs)
    guesses = {name: dc.impute(gappy, name, groups=groups, seed=seed) for name in METHODS}
    guesses["the spot's mean, for comparison"] = np.nanmean(gappy, axis=1, keepdims=True)
    errors = {name: (guess - logs)[hidden] for name, guess in guesses.items()}
    return {name: (np.sqrt(np.mean(error**2)), error.mean()) for name, error in errors.items()}


def run(context: Context) -> Page:
    count = context.size(20, 2)
    page = Page(
        "Imputation errors",
        f"{HIDDEN:.0%} of the quantile-normalized log2 values of the complete spots are "
        f"hidden, {count} times "
        "over: at random, or from the low end, under a detection limit blurred by an SD of 0.5. "
        "Spots left with under two values are dropped. Errors are in log2 units, and bias is imputed "
        f"minus true. {CREDITS['pecten']} {CREDITS['scallop']}",
    )
    for name, group in ("pecten", "group"), ("scallop", "Temperature"):
        experiment = context.read(name, group=group)
        if experiment is None:
            page.not_run(name)
            continue
        logs, table = np.log2(dc.normalize(experiment.volumes.dropna())), {}
        for low_end, how in (False, "at random"), (True, "low end"):
            runs = context.map(
                _errors,
                [
                    (logs, experiment.samples[group], low_end, seed)
                    for seed in context.seeds(count, 7)
                ],
            )
            for index, measure in enumerate(("RMSE", "Bias")):
                table[f"{measure}, {how}"] = {
                    x: mean_and_error([run[x][index] for run in runs], 2) for x in runs[0]
                }
        page.add(
            f"## {name.capitalize()}: {logs.shape[0]} spots on {logs.shape[1]} gels",
            pd.DataFrame(table).reset_index(names="Method"),
        )
    return page
