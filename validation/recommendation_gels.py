"""The advice of ``compare`` on real gels: on splits with known changes, and from seed to seed."""

from collections import Counter
from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import dige_compare as dc
from validation import splits
from validation.document import Context, Page, mean_and_error
from validation.real_analyses import REAL, Real

ALLOWED, GAIN = 0.0625, 1.2
_SIZE, _PER_SET, _SEEDS = 6, 17, 10
_UNSEEN, _BLUR = 0.3, 0.3
# Whether faint values go unseen, and the share of the spots that change.
_KINDS = list(product((False, True, False), (0.1, 0.3, 0.1)))
_WITH_GAPS = "pig serum Cy2"  # too few of its spots are on every gel
_EXPERIMENTS = {
    **{x: REAL[x] for x in ("pecten", "pig_serum", "prostate", "rice", "samespots", "scallop")},
    "pig_serum_channels": Real("pig_serum_channels/volumes.csv", {"subject": "pig"}, ()),
}


def _choice(found: dc.Comparison) -> str:
    return str(found.recommended or f"none; the safest is {found.safest}")


def _split(
    data: Path, name: str, order: list[int], kind: tuple[bool, float], seed: int, options: Any
) -> dict[str, Any]:
    faint, share = kind
    logs, change = splits.split(
        splits.gels(data, name, gaps=name == _WITH_GAPS), order, share, seed
    )
    if faint:
        read = logs + np.random.default_rng((seed, 1)).normal(0, _BLUR, logs.shape)
        logs = np.where(read < np.nanquantile(read, _UNSEEN), np.nan, logs)
    found = dc.compare(splits.experiment(logs), seed=seed, **options)
    row = {"set": name, "faint": faint, "share": share, "choice": _choice(found)}
    row |= {"risk": found.risk, "quoted": found.error_rate and found.error_rate.estimate}
    for side, pipeline in ("advice", found.result.pipeline), ("default", found.pipelines[0]):
        called = found.calls[str(pipeline)].to_numpy()
        row[f"{side} false"] = (called & (change == 0)).sum() / max(called.sum(), 1)
        row[f"{side} true"] = (called & (change != 0)).sum()
        row[f"{side} spoilt"] = splits.spoilt(called, change != 0)
    return row


def _summary(title: str, rows: pd.DataFrame) -> dict[str, Any]:
    quoted = rows.dropna(subset="risk")
    return {
        "Splits": title,
        "Count": len(rows),
        "FDR": mean_and_error(rows["advice false"]),
        "Quoted": quoted["quoted"].mean(),
        "Default's FDR": mean_and_error(rows["default false"]),
        "True calls, times the default's": rows["advice true"].sum() / rows["default true"].sum(),
        "Spoilt lists; the default's": f"{rows['advice spoilt'].sum()}; {rows['default spoilt'].sum()}",
        "Quoted risk": quoted["risk"].mean(),
        "Over it": f"{(quoted['advice false'] > quoted['risk']).sum()} of {len(quoted)}",
    }


def add_splits(page: Page, context: Context, data: Path, options: dict[str, Any]) -> None:
    tasks, count = [], context.size(_PER_SET, 2)
    for number, name in enumerate(list(splits.SETS)[: context.size(99, 1)]):
        first, *seeds = context.seeds(count + 1, 7, number)
        orders = splits.orders(splits.gels(data, name).logs.shape[1], _SIZE, count, first)
        tasks += [
            (data, name, *x, options) for x in zip(orders, cycle(_KINDS), seeds, strict=False)
        ]
    rows = pd.DataFrame(context.map(_split, tasks)).astype({"risk": float, "quoted": float})
    whole, quoted = _summary("All", rows), rows.dropna(subset="risk")
    fdr, gain = rows["advice false"].mean(), whole["True calls, times the default's"]
    page.estimate(
        "FDR on splits of real gels",
        f"At most {ALLOWED}",
        whole["FDR"],
        fdr <= ALLOWED,
        errors=rows["advice false"],
        limit=ALLOWED,
    )
    each = (rows["advice true"] - gain * rows["default true"]) / rows["default true"].mean()
    found = f"{gain:.3f} ± {each.sem():.3f} times"
    page.estimate("True calls there", f"At least {GAIN} times the default's", found, gain >= GAIN)
    over = int((quoted["advice false"] > quoted["risk"]).sum())
    page.estimate(
        "Lists with more false calls than the quoted risk",
        "At most a tenth, within chance (a one-sided test at 5%)",
        f"{over} of {len(quoted)}",
        len(quoted) and stats.binom.sf(over - 1, len(quoted), 0.1) > 0.05,
        errors=quoted["advice false"] > quoted["risk"],
        limit=0.1,
    )
    parts = [
        ("With faint values unseen", rows[rows["faint"]]),
        ("Without", rows[~rows["faint"]]),
        *((f"{share:.0%} changed", own) for share, own in rows.groupby("share")),
        *rows.groupby("set", sort=False),
    ]
    choices = rows["choice"].value_counts().rename_axis("Advice").reset_index(name="Splits")
    page.add(
        "## Splits of real gels",
        f"{2 * _SIZE} gels are drawn from one real table, and half of them get changes of 1 to 3 times "
        "its median SD, seven in ten of them rises. In a third of the splits, the faintest "
        f"{_UNSEEN:.0%} of the values then go unseen, at a limit blurred by {_BLUR} log2 units. The "
        "Cy2 images also keep their own gaps. A default `compare` is run on each split, and its "
        "advice is scored on that very table; where it recommends nothing, its safest choice is. A "
        "list is *spoilt* if over a fifth of its calls, and at least five, are false. The splits of "
        "one set share its gels, so the errors say nothing of other gels.",
        pd.DataFrame([whole, *(_summary(str(title), own) for title, own in parts if len(own) > 1)]),
        choices,
    )


def _contradictions(found: dc.Comparison) -> list[str]:
    """Where the advice disagrees with the tables that the page shows."""
    if found.recommended is None or found.scenarios is None or found.error_rate is None:
        return []
    name = str(found.recommended)
    row = found.grid.set_index("pipeline").loc[name].to_dict()
    own = found.scenarios[(found.scenarios["pipeline"] == name) & found.scenarios["fresh"]]
    quoted = (own["fdr"] == found.error_rate.estimate) & (own["risk"] == found.risk)
    # The wording is what is checked here: a reader must not be told more than the table shows.
    undecided = "not shown to fail" in found.headline
    checks = {
        "it has a fault": row["lacking"],
        "its verdict is not the headline's": (row["verdict"] == "holds") == undecided,
        "it is unreliable": row["verdict"] == "unreliable",
        "the quoted rates are not in scenarios.csv": not quoted.any(),
    }
    return [text for text, failed in checks.items() if failed]


def _seeded(data: Path, name: str, seed: int, options: Any) -> tuple[str, int, list[str]]:
    found = dc.compare(_EXPERIMENTS[name].read(data), seed=seed, **options)
    return (
        _choice(found),
        int(found.calls[str(found.result.pipeline)].sum()),
        _contradictions(found),
    )


def add_seeds(page: Page, context: Context, data: Path, options: dict[str, Any]) -> None:
    names, count = ["samespots"] if context.quick else list(_EXPERIMENTS), context.size(_SEEDS, 1)
    found = context.map(_seeded, [(data, x, seed, options) for x in names for seed in range(count)])
    rows, agreeing = [], {}
    for number, name in enumerate(names):
        counts = Counter(x[:2] for x in found[number * count :][:count]).most_common()
        rows += [(name, choice, calls, seeds) for (choice, calls), seeds in counts]
        agreeing[name] = counts[0][1]
    unsteady = [name for name in names if agreeing[name] < 0.9 * count]
    page.estimate(
        "Seeds that give the same advice",
        "At least 9 of 10 on each real gel experiment",
        f"At least {min(agreeing.values())} of {count}",
        not unsteady,
        f"Under it: {', '.join(unsteady)}.",
    )
    faults = [text for *_, own in found for text in own]
    page.target(
        "Advice that its own tables contradict",
        "None",
        f"{sum(bool(x[2]) for x in found)} of {len(found)}",
        not faults,
        f"Found: {'; '.join(dict.fromkeys(faults))}.",
    )
    page.add(
        "## From seed to seed",
        f"A default `compare` on each real gel experiment, with the seeds 0 to {count - 1}. The seed "
        "draws the fresh trials that check a pipeline. The screening that puts one forward has fixed "
        "random numbers, so its own chance does not show here.",
        pd.DataFrame(rows, columns=["Experiment", "Advice", "Calls", "Seeds"]),
        f"{splits.CREDIT} It also credits rice and samespots.",
    )
