"""The checks for repeats, quiet groups, batches and lost scales, on splits of the real gels."""

from pathlib import Path

import numpy as np
import pandas as pd

import dige_compare as dc
from validation import splits
from validation.design_faults import hits
from validation.document import Context, Page, codes
from validation.draws import (
    MOST_SPOTS,
    NAMES,
    drawn,
    from_logs,
    halves,
    noise_of,
    rate,
    spot_means,
    with_changes,
)

_MOST_ALARMS = 0.02
_WIDE_NULL, _Z_SCORES = "wide-empirical-null", "rescaled"


def _kinds(experiment: dc.Experiment) -> set[str]:
    return {x.kind for x in dc.quality(dc.Pipeline().run(experiment)).findings}


def _alarms(data: Path, name: str, groups: int, size: int, seed: int) -> dict[str, bool]:
    """The warnings on sound gels. The sheet numbers them two by two in each group, to no effect."""
    rng, sd = np.random.default_rng(seed), splits.gels(data, name, gaps=True).sd
    level, share = np.repeat(np.arange(groups), size), rng.choice([0, 0.1, 0.3])
    plain = drawn(data, name, groups * size, rng)
    logs, sheet = with_changes(plain, level == 1, share, sd, rng), {"group": np.take(NAMES, level)}
    kinds = _kinds(from_logs(logs, sheet | {"lot": np.tile(np.arange(size) // 2, groups)}))
    found = {"Repeats": "repeats" in kinds, "A noisy group": "noisy-group" in kinds}
    if groups > 2:
        return found | {"A quiet group": "quiet-group" in kinds}
    centred = from_logs(logs - spot_means(logs), sheet)
    unchanged = dc.Pipeline(null="empirical").run(from_logs(plain, sheet))
    plex = (np.tile(np.arange(size), 2) < np.repeat([size - 1, 1], size)).astype(int)
    logs = logs + 2 * noise_of(data, name, (len(logs), 1), rng) * plex
    kinds = _kinds(from_logs(logs, sheet | {"plex": plex}, formula="~ group + plex"))
    return found | {
        "Z-scores": _Z_SCORES in codes(centred),
        "A wide empirical null": _WIDE_NULL in codes(unchanged),
        "A swap, under a batch in the model": "mislabelled" in kinds,
    }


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
        page.estimate(
            f"False alarms on real gels: {check.lower()}",
            "at most 2%",
            rate(every),
            met,
            errors=every,
            limit=_MOST_ALARMS,
        )
    page.add(
        "## False alarms on splits of real gels",
        "Gels of one set are drawn into two groups of 3, 4 or 6, or three of 3 or 4, on up to "
        f"{MOST_SPOTS} spots with their gaps. In one group 0, 10 or 30% of the spots change by 1 to "
        "3 SDs. The sheet also numbers the gels two by two in each group, to no effect. For z-scores "
        "each spot is centred but not scaled, and for the empirical null nothing changes. For swaps, a "
        "batch of 2 SDs holds all controls but one and one treated gel, and is in the formula. "
        f"Draws from one set share their gels, and so are not independent. The limits for repeats and "
        "for a quiet group were chosen on other draws from these same sets, so new gels may raise more. "
        "Half of the scallop gels are far more alike than the rest, and a draw can put just those in one "
        f"group. {splits.CREDIT}",
        pd.DataFrame(
            {"Warning": check} | {name: rate(own) for name, own in by_set.items()}
            for check, by_set in rows.items()
        ),
    )


def _scale_and_null(data: Path, name: str, seed: int) -> tuple[bool, bool, bool]:
    rng, sheet = np.random.default_rng(seed), halves(12)
    logs = drawn(data, name, 12, rng)
    table = pd.DataFrame(logs.T)
    scaled = ((table - table.mean()) / table.std()).round(2).to_numpy().T
    changed = with_changes(logs, np.arange(12) > 5, 0.4, splits.gels(data, name, gaps=True).sd, rng)
    results = [
        dc.Pipeline(null=x).run(from_logs(changed, sheet)) for x in ("empirical", "theoretical")
    ]
    halved = (
        2 * (results[0].spots["call"] != "none").sum() < (results[1].spots["call"] != "none").sum()
    )
    said = _Z_SCORES in codes(from_logs(scaled, sheet))
    return said, bool(halved), _WIDE_NULL in codes(results[0])


def add_to(page: Page, context: Context) -> None:
    if context.data is None:
        page.not_run("Repeats, pools and batches among real gels")
        return
    names = list(splits.SETS)[: context.size(len(splits.SETS), 1)]
    _false_alarms(page, context, context.data, names)
    hits(page, context, context.data, names)
    tasks = [
        (context.data, x, seed) for x in names for seed in context.seeds(context.size(10, 1), 23)
    ]
    scaled, halved, warned = np.array(context.map(_scale_and_null, tasks)).T
    page.add(
        f"On 6 + 6 of these gels, z-scores with two decimals were recognised in {rate(list(scaled))} "
        "tables. With 40% of the spots changed, the empirical null lost over half of the calls in "
        f"{rate(list(halved))} runs, and said that it may hide changes in {warned[halved].sum()} of those."
    )
