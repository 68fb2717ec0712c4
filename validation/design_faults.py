"""Repeats, pools and batches planted among real gels: are they found, and does the default help?"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import dige_compare as dc
from validation.document import CREDITS, Context, Page
from validation.draws import (
    NAMES,
    Sheet,
    drawn,
    from_logs,
    halves,
    noise_of,
    rate,
    spot_means,
)
from validation.splits import Floats

Planted = tuple[Floats, Sheet]


class Fault(NamedTuple):
    """``plant`` gets gels of a set and a function that gives noise of a shape."""

    kind: str
    gels: int
    plant: Callable[[Floats, Callable[..., Floats]], Planted]


def _repeats(source: list[int], noise: float, **columns: Any) -> Fault:
    def plant(logs: Floats, scatter: Callable[..., Floats]) -> Planted:
        again = logs[:, source] + noise * scatter(len(logs), len(source))
        return again, halves(len(source)) | columns

    return Fault("repeats", max(source) + 1, plant)


def _pool(runs: int, noise: float) -> Fault:
    def plant(logs: Floats, scatter: Callable[..., Floats]) -> Planted:
        pool = spot_means(logs) + noise * scatter(len(logs), runs)
        return np.hstack([logs, pool]), {"group": np.repeat(NAMES, [4, 4, runs])}

    return Fault("quiet-group", 8, plant)


def _plexes(logs: Floats, scatter: Callable[..., Floats]) -> Planted:
    plex = np.array([0, 0, 0, 1, 1, 2, 0, 1, 1, 2, 2, 2])
    return logs + 1.5 * scatter(len(logs), 3)[:, plex], halves(12) | {"plex": plex + 1}


def _one_group(logs: Floats, scatter: Callable[..., Floats]) -> Planted:
    again = logs[:, [6]] + 0.3 * scatter(len(logs), 6)
    return np.hstack([logs[:, :6], again]), halves(12)


_THRICE = np.repeat(np.arange(6), 3).tolist()
_NUMBERED = np.tile(np.repeat([1, 2, 3], 3), 2)
FAULTS = {
    "One gel twice in 6 + 6, noise 0.3": _repeats([0, *range(11)], 0.3),
    "One gel twice in 6 + 6, noise 0.6": _repeats([0, *range(11)], 0.6),
    "3 + 3 gels thrice, noise 0.3": _repeats(_THRICE, 0.3),
    "3 + 3 gels thrice, noise 0.6": _repeats(_THRICE, 0.6),
    "3 + 3 gels thrice, noise 1": _repeats(_THRICE, 1),
    "The same, numbered anew in a column 'lot'": _repeats(_THRICE, 1, lot=_NUMBERED),
    "6 gels against one gel 6 times, noise 0.3": Fault("noisy-group", 7, _one_group),
    "4 + 4 gels and 8 runs of a pool, noise 0.3": _pool(8, 0.3),
    "4 + 4 gels and 4 runs of a pool, noise 0.6": _pool(4, 0.6),
    "Three numbered, unbalanced batches": Fault("batch", 12, _plexes),
}


def _false_calls(result: dc.Result) -> int:
    """Of treated over control, where nothing changes."""
    rows = result.spots
    if result.contrasts is not None:
        rows = result.contrasts.query("control == 'control' and treatment == 'treated'")
    return int((rows["call"] != "none").sum())


def _followed(logs: Floats, sheet: Sheet, kind: str) -> tuple[bool, int, int]:
    """Whether the plain test is warned, and the false calls of that test and of the default."""
    experiment = from_logs(logs, sheet)
    plain, default = (dc.Pipeline(test=test).run(experiment) for test in ("moderated", "auto"))
    warned = {x.kind for x in dc.quality(plain).findings} | {x.code for x in plain.warnings}
    return bool(warned & {kind, "sheet-not-used"}), _false_calls(plain), _false_calls(default)


def _planted(data: Path, name: str, fault: str, seed: int) -> tuple[bool, int, int]:
    rng, (kind, gels, plant) = np.random.default_rng(seed), FAULTS[fault]
    logs, sheet = plant(drawn(data, name, gels, rng), lambda *x: noise_of(data, name, x, rng))
    return _followed(logs, sheet, kind)


def _of_pigs(
    logs: pd.DataFrame, pig: "pd.Series[str]", numbered: bool, seed: int
) -> tuple[bool, int, int]:
    place = pd.Index(np.random.default_rng(seed).permutation(pig.unique())).get_indexer(
        pd.Index(pig)
    )
    sheet = {"group": np.take(NAMES, place // 4)} | ({"lot": place % 4} if numbered else {})
    return _followed(logs.to_numpy(), sheet, "repeats")


def hits(page: Page, context: Context, data: Path, names: list[str]) -> None:
    trials = {
        fault: context.map(
            _planted,
            [
                (data, name, fault, seed)
                for which, name in enumerate(names)
                for seed in context.seeds(context.size(10, 1), 21, number, which)
            ],
        )
        for number, fault in enumerate(FAULTS)
    }
    pigs = context.read("pig_serum", control="Whole")
    assert pigs is not None
    for numbered in False, True:
        tasks = [
            (np.log2(pigs.volumes[own.index]), own["pig"], numbered, seed)
            for _, own in pigs.samples.groupby("group")
            for seed in context.seeds(context.size(15, 1), 22)
        ]
        name = "Real repeats: 4 + 4 pigs on two gels each" + ", numbered anew" * numbered
        trials[name] = context.map(_of_pigs, tasks)
    rows = []
    for fault, own in trials.items():
        found, before, after = np.array(own).T
        rows.append(
            {"Fault": fault, "Found": rate(list(found))}
            | {
                "Runs with false calls": rate(list(before > 0)),
                "With the default": rate(list(after > 0)),
            }
            | {"False calls a run": f"{before.mean():.1f}", "With it": f"{after.mean():.1f}"}
        )
    page.add(
        "## Repeats, pools and batches among real gels",
        "Nothing changes, so every call is false. Repeats are a real gel with normal noise added, in "
        "units of the set's median SD, and a pool is the mean of the gels. The plain moderated test is "
        "warned, and its false calls are set beside the default's. The last rows take the real "
        f"technical repeats of one treatment of the pig sera, split by pig. {CREDITS['pig_serum']}",
        pd.DataFrame(rows),
    )
