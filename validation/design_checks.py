"""The checks for repeats, quiet groups, batches and lost scales, on splits of the real gels."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import dige_compare as dc
from validation import splits
from validation.document import CREDITS, Context, Page
from validation.splits import Floats

Sheet = dict[str, Any]
Planted = tuple[Floats, Sheet]

_MOST_SPOTS = 800
_MOST_ALARMS = 0.02
_NAMES = "control", "treated", "third"
_WIDE_NULL, _Z_SCORES = "as wide as the theoretical", "give no fold changes"


def _drawn(data: Path, name: str, count: int, rng: np.random.Generator) -> Floats:
    """So many of a set's gels at random, with their gaps."""
    logs = splits.gels(data, name, gaps=True).logs
    return logs[rng.permutation(len(logs))[:_MOST_SPOTS]][:, rng.permutation(logs.shape[1])[:count]]


def _means(logs: Floats) -> Floats:
    return pd.DataFrame(logs).mean(axis=1).to_numpy()[:, None]


def _scatter(data: Path, name: str, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Normal noise with the set's median SD."""
    return splits.gels(data, name, gaps=True).sd * rng.normal(size=shape)


def _changed(
    logs: Floats, treated: Any, share: float, sd: float, rng: np.random.Generator
) -> Floats:
    size = sd * rng.uniform(1, 3, len(logs)) * rng.choice([-1, 1], len(logs))
    return logs + np.outer(size * (rng.random(len(logs)) < share), treated)


def _experiment(logs: Floats, sheet: Sheet, **options: Any) -> dc.Experiment:
    names = pd.Index([f"gel {number + 1}" for number in range(logs.shape[1])])
    table, options = pd.DataFrame(logs, columns=names), {"control": "control"} | options
    return dc.Experiment(table, pd.DataFrame(sheet, names), scale="log2", **options)


def _kinds(experiment: dc.Experiment) -> set[str]:
    return {x.kind for x in dc.quality(dc.Pipeline().run(experiment)).findings}


def _alarms(data: Path, name: str, groups: int, size: int, seed: int) -> dict[str, bool]:
    """The warnings on sound gels. The sheet numbers them two by two in each group, to no effect."""
    rng, sd = np.random.default_rng(seed), splits.gels(data, name, gaps=True).sd
    level, share = np.repeat(np.arange(groups), size), rng.choice([0, 0.1, 0.3])
    plain = _drawn(data, name, groups * size, rng)
    logs, sheet = _changed(plain, level == 1, share, sd, rng), {"group": np.take(_NAMES, level)}
    kinds = _kinds(_experiment(logs, sheet | {"lot": np.tile(np.arange(size) // 2, groups)}))
    found = {"Repeats": "repeats" in kinds, "A noisy group": "noisy-group" in kinds}
    if groups > 2:
        return found | {"A quiet group": "quiet-group" in kinds}
    centred = _experiment(logs - _means(logs), sheet)
    unchanged = dc.Pipeline(null="empirical").run(_experiment(plain, sheet))
    plex = (np.tile(np.arange(size), 2) < np.repeat([size - 1, 1], size)).astype(int)
    logs = logs + 2 * _scatter(data, name, (len(logs), 1), rng) * plex
    kinds = _kinds(_experiment(logs, sheet | {"plex": plex}, formula="~ group + plex"))
    return found | {
        "Z-scores": _Z_SCORES in " ".join(centred.warnings),
        "A wide empirical null": _WIDE_NULL in " ".join(unchanged.warnings),
        "A swap, under a batch in the model": "mislabelled" in kinds,
    }


def _rate(values: list[bool]) -> str:
    return f"{sum(values)} of {len(values)}" if values else ""


def _false_alarms(page: Page, context: Context, data: Path, names: list[str]) -> None:
    rows: dict[str, dict[str, list[bool]]] = {}
    for number, name in enumerate(names):
        tasks = [
            (data, name, groups, size, seed)
            for groups, size in ((2, 3), (2, 4), (2, 6), (3, 3), (3, 4))
            for seed in context.seeds(context.size(25, 1), 20, number, groups, size)
        ]
        for alarms in context.map(_alarms, tasks):
            for check, raised in alarms.items():
                rows.setdefault(check, {}).setdefault(name, []).append(raised)
    for check, by_set in rows.items():
        every = [x for own in by_set.values() for x in own]
        met = np.mean(every) <= _MOST_ALARMS
        page.target(f"False alarms on real gels: {check.lower()}", "at most 2%", _rate(every), met)
    page.add(
        "## False alarms on splits of real gels",
        "Gels of one set are drawn into two groups of 3, 4 or 6, or three of 3 or 4, on up to "
        f"{_MOST_SPOTS} spots with their gaps. In one group 0, 10 or 30% of the spots change by 1 to "
        "3 SDs. The sheet also numbers the gels two by two in each group, to no effect. For z-scores "
        "each spot is centred but not scaled, and for the empirical null nothing changes. For swaps, a "
        "batch of 2 SDs holds all controls but one and one treated gel, and is in the formula. "
        f"Draws from one set share their gels, and so are not independent. The limits for repeats and "
        "for a quiet group were chosen on other draws from these same sets, so new gels may raise more. "
        "Half of the scallop gels are far more alike than the rest, and a draw can put just those in one "
        f"group. {splits.CREDIT}",
        pd.DataFrame(
            {"Warning": check} | {name: _rate(own) for name, own in by_set.items()}
            for check, by_set in rows.items()
        ),
    )


class Fault(NamedTuple):
    """``plant`` gets gels of a set and a function that gives noise of a shape."""

    kind: str
    gels: int
    plant: Callable[[Floats, Callable[..., Floats]], Planted]


def _halves(count: int) -> Sheet:
    return {"group": np.repeat(_NAMES[:2], count // 2)}


def _repeats(source: list[int], noise: float, **columns: Any) -> Fault:
    def plant(logs: Floats, scatter: Callable[..., Floats]) -> Planted:
        again = logs[:, source] + noise * scatter(len(logs), len(source))
        return again, _halves(len(source)) | columns

    return Fault("repeats", max(source) + 1, plant)


def _pool(runs: int, noise: float) -> Fault:
    def plant(logs: Floats, scatter: Callable[..., Floats]) -> Planted:
        pool = _means(logs) + noise * scatter(len(logs), runs)
        return np.hstack([logs, pool]), {"group": np.repeat(_NAMES, [4, 4, runs])}

    return Fault("quiet-group", 8, plant)


def _plexes(logs: Floats, scatter: Callable[..., Floats]) -> Planted:
    plex = np.array([0, 0, 0, 1, 1, 2, 0, 1, 1, 2, 2, 2])
    return logs + 1.5 * scatter(len(logs), 3)[:, plex], _halves(12) | {"plex": plex + 1}


def _one_group(logs: Floats, scatter: Callable[..., Floats]) -> Planted:
    again = logs[:, [6]] + 0.3 * scatter(len(logs), 6)
    return np.hstack([logs[:, :6], again]), _halves(12)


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
    """Whether the finding is raised, and the false calls before and after its first remedy."""
    result = dc.Pipeline().run(_experiment(logs, sheet))
    found, after = [x for x in dc.quality(result).findings if x.kind == kind], result
    if found and found[0].actions:
        action = found[0].actions[0]
        marked = {"subject": list(action.subjects.values())} if action.subjects else {}
        steps = {name: x for name, x in action.options.items() if name in vars(result.pipeline)}
        options = {name: x for name, x in action.options.items() if name not in steps}
        after = dc.Pipeline(**steps).run(_experiment(logs, sheet | marked, **options))
    return bool(found), _false_calls(result), _false_calls(after)


def _planted(data: Path, name: str, fault: str, seed: int) -> tuple[bool, int, int]:
    rng, (kind, gels, plant) = np.random.default_rng(seed), FAULTS[fault]
    logs, sheet = plant(_drawn(data, name, gels, rng), lambda *x: _scatter(data, name, x, rng))
    return _followed(logs, sheet, kind)


def _of_pigs(
    logs: pd.DataFrame, pig: "pd.Series[str]", numbered: bool, seed: int
) -> tuple[bool, int, int]:
    place = pd.Index(np.random.default_rng(seed).permutation(pig.unique())).get_indexer(
        pd.Index(pig)
    )
    sheet = {"group": np.take(_NAMES, place // 4)} | ({"lot": place % 4} if numbered else {})
    return _followed(logs.to_numpy(), sheet, "repeats")


def _hits(page: Page, context: Context, data: Path, names: list[str]) -> None:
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
            {"Fault": fault, "Found": _rate(list(found))}
            | {
                "Runs with false calls": _rate(list(before > 0)),
                "After the remedy": _rate(list(after > 0)),
            }
            | {"False calls a run": f"{before.mean():.1f}", "After it": f"{after.mean():.1f}"}
        )
    page.add(
        "## Repeats, pools and batches among real gels",
        "Nothing changes, so every call is false. Repeats are a real gel with normal noise added, in "
        "units of the set's median SD, and a pool is the mean of the gels. The first remedy of the "
        "warning is followed wherever it is raised and has one that runs. The last rows take the real "
        f"technical repeats of one treatment of the pig sera, split by pig. {CREDITS['pig_serum']}",
        pd.DataFrame(rows),
    )


def _scale_and_null(data: Path, name: str, seed: int) -> tuple[bool, bool, bool]:
    rng, sheet = np.random.default_rng(seed), _halves(12)
    logs = _drawn(data, name, 12, rng)
    table = pd.DataFrame(logs.T)
    scaled = ((table - table.mean()) / table.std()).round(2).to_numpy().T
    changed = _changed(logs, np.arange(12) > 5, 0.4, splits.gels(data, name, gaps=True).sd, rng)
    results = [
        dc.Pipeline(null=x).run(_experiment(changed, sheet)) for x in ("empirical", "theoretical")
    ]
    halved = (
        2 * (results[0].spots["call"] != "none").sum() < (results[1].spots["call"] != "none").sum()
    )
    said = _Z_SCORES in " ".join(_experiment(scaled, sheet).warnings)
    return said, bool(halved), _WIDE_NULL in " ".join(results[0].warnings)


def add_to(page: Page, context: Context) -> None:
    if context.data is None:
        page.not_run("Repeats, pools and batches among real gels")
        return
    names = list(splits.SETS)[: context.size(len(splits.SETS), 1)]
    _false_alarms(page, context, context.data, names)
    _hits(page, context, context.data, names)
    tasks = [
        (context.data, x, seed) for x in names for seed in context.seeds(context.size(10, 1), 23)
    ]
    scaled, halved, warned = np.array(context.map(_scale_and_null, tasks)).T
    page.add(
        f"On 6 + 6 of these gels, z-scores with two decimals were recognised in {_rate(list(scaled))} "
        "tables. With 40% of the spots changed, the empirical null lost over half of the calls in "
        f"{_rate(list(halved))} runs, and said that it may hide changes in {warned[halved].sum()} of those."
    )
