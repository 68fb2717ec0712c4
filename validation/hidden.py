"""Does --hidden auto hold its error rate, and find more? Splits of real gels, and simulations."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from validation import hidden_designs, known_truth, splits
from validation.document import Context, Page, mean_and_error
from validation.hidden_sva import sva_calls
from validation.simulator import Setting, simulated
from validation.splits import Flags, Floats

ALLOWED, WORST, ANY_CALL = 0.0625, 0.08, 0.08
SHARES = (0.0, 0.1, 0.3)
TUNED = ("pecten", "prostate BPH", "lymph nodes")
INDEPENDENT = "simulated, independent"
DEFAULT, AUTO, WEIGHTS, BOTH, SVA = "default", "auto", "weights", "auto, weights", "sva"
PIPELINES: dict[str, dict[str, Any]] = {
    DEFAULT: {},
    AUTO: {"hidden": "auto"},
    WEIGHTS: {"weights": "gels"},
    BOTH: {"hidden": "auto", "weights": "gels"},
}
_WITH_SVA = 60  # splits of a setting, as it is slow


def _score(called: Flags, changed: Flags) -> dict[str, Any]:
    return {
        "fdp": (called & ~changed).sum() / max(called.sum(), 1),
        "true": (called & changed).sum(),
        "power": (called & changed).sum() / changed.sum() if changed.any() else np.nan,
        "spoilt": splits.spoilt(called, changed),
    }


def _tried(experiment: dc.Experiment, change: Floats, names: list[str]) -> dict[str, Any]:
    """Each pipeline's scores. The default also gives its values, for sva."""
    rows = {}
    for name in names:
        result = dc.Pipeline(**PIPELINES[name]).run(experiment)
        spots, changed = result.spots, change != 0
        rows[name] = _score((spots["call"] != "none").to_numpy(), changed)
        if name == DEFAULT and WEIGHTS in names:
            warned = (spots["call"] != "none").sum() >= 5 and _warns(result)  # fewer never warn
            rows[name] |= {"warned": warned, "values": result.normalized.to_numpy()}
        low, high = (np.log2(spots[x].to_numpy()) for x in ("ci_low", "ci_high"))
        rows[name]["covered"] = ((low <= change) & (change <= high))[~np.isnan(low)].mean()
    return rows


def _warns(result: dc.Result) -> bool:
    return any(finding.kind == "hidden" for finding in dc.quality(result).findings)


def _on_splits(
    data: Path, name: str, size: int, share: float, seeds: list[int], with_sva: int
) -> pd.DataFrame:
    own = splits.gels(data, name, gaps=name == "pig serum Cy2")
    orders = splits.orders(own.logs.shape[1], size, len(seeds), seeds[0])
    names, rows, tables = list(PIPELINES)[: 4 if size == 6 else 2], [], []
    for number, (order, seed) in enumerate(zip(orders, seeds, strict=False)):
        logs, change = splits.split(own, order, share, seed)
        for method, row in _tried(splits.experiment(logs), change, names).items():
            if (values := row.pop("values", None)) is not None and share and number < with_sva:
                tables.append((values, change != 0))
            rows.append(row | {"method": method, "split": number})
    for number, called in enumerate(sva_calls([values for values, _ in tables])):
        rows.append(_score(called, tables[number][1]) | {"method": SVA, "split": number})
    return pd.DataFrame(rows).assign(set=name, size=size, share=share)


def _on_simulations(size: int, share: float, seeds: list[int]) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        experiment, changed = simulated(Setting((size, size), share, 0.7, (1.5, 3)), seed)
        for method, row in _tried(experiment, changed.to_numpy(float), [DEFAULT, AUTO]).items():
            rows.append(row | {"method": method, "covered": np.nan})  # the sizes are not known here
    return pd.DataFrame(rows).assign(set=INDEPENDENT, size=size, share=share)


def _on_spike_in(pair: known_truth.Pair) -> pd.DataFrame:
    experiment, changed = pair.read()
    names = [DEFAULT, AUTO]
    scores = [
        known_truth.score(dc.Pipeline(**PIPELINES[x]).run(experiment), changed) for x in names
    ]
    return pd.DataFrame(scores, columns=["false", "power"]).assign(
        method=names, set=pair.folder.name
    )


def _spike_ins(page: Page, context: Context, data: Path) -> None:
    pairs = list(known_truth.pairs(data))[: context.size(100, 1)]
    rows = pd.concat(context.map(_on_spike_in, [(x,) for x in pairs]))
    page.add(
        "## Real changes",
        "An added change is equal in every sample. A spike-in is not, so it can pass for a pattern. "
        "These are the sets of [the spike-ins](real-truth.md), which the limits of chance were set on. "
        "Cells are the false share of the calls / the power, averaged over a set's pairs of groups.",
        known_truth.side_by_side(known_truth.by_set(rows), "method"),
    )


def _summary(rows: pd.DataFrame) -> "pd.Series[Any]":
    null, changed = rows[rows["share"] == 0], rows[rows["share"] > 0]
    by_share = [(x, changed[changed["share"] == x]) for x in SHARES[1:]]
    return pd.Series(
        {
            "Splits": rows.groupby("share").size().max(),
            "Any call": null["fdp"].mean(),
            **{
                f"FDR, {x:.0%}": mean_and_error(own["fdp"]) if len(own) else ""
                for x, own in by_share
            },
            **{f"Power, {x:.0%}": own["power"].mean() for x, own in by_share},
            "Spoilt": rows["spoilt"].mean(),
            "Covered": rows["covered"].mean(),
        }
    )


def _table(rows: pd.DataFrame, *by: str) -> pd.DataFrame:
    found = rows.groupby(list(by), sort=False)[list(rows)].apply(_summary)
    return found.rename_axis([x.capitalize() for x in by]).reset_index()


def _gain(rows: pd.DataFrame, method: str, over: str) -> float:
    """The ratio of true calls in each set, averaged over the sets."""
    true = rows.pivot_table("true", "set", "method", "sum")
    return float((true[method] / true[over].clip(lower=1)).mean())


def _error_rate(page: Page, rows: pd.DataFrame, item: str) -> None:
    cells = rows[rows["share"] > 0].groupby(["set", "share"])["fdp"].agg(["mean", "sem"])
    null = rows[rows["share"] == 0].groupby("set")["fdp"].mean()
    (name, share), worst = cells["mean"].idxmax(), cells["mean"].max()
    page.estimate(
        f"{item}: FDR",
        f"Mean at most {ALLOWED}; no set over {WORST} by two errors",
        f"{cells['mean'].mean():.3f}. Highest: {worst:.3f} ± {cells['sem'][name, share]:.3f}, on "
        f"{name} with {share:.0%} changed",
        cells["mean"].mean() <= ALLOWED and not (cells["mean"] - 2 * cells["sem"] > WORST).any(),
        errors=rows["fdp"][rows["share"] > 0],
        limit=WORST,
    )
    page.estimate(
        f"{item}: a call with no change",
        f"At most {ANY_CALL:.0%} of the splits",
        f"{null.mean():.1%}. Highest: {null.max():.1%}, on {null.idxmax()}",
        null.mean() <= ANY_CALL,
        errors=rows["fdp"][rows["share"] == 0],
        limit=ANY_CALL,
    )


def _six_against_six(page: Page, rows: pd.DataFrame, half: str) -> None:
    of = {method: rows[rows["method"] == method] for method in rows["method"].unique()}
    _error_rate(page, of[AUTO], f"{half}, `auto`")
    _error_rate(page, of[BOTH], f"{half}, with weights")
    gain = _gain(rows, AUTO, DEFAULT)
    page.estimate(
        f"{half}: true calls", "1.2 times the default's", f"{gain:.2f} times", gain >= 1.2
    )
    if SVA in of:
        gain = _gain(rows.merge(of[SVA][["set", "share", "split"]]), AUTO, SVA)
        page.estimate(f"{half}: true calls", "More than sva's", f"{gain:.2f} times", gain > 1)
    else:
        page.not_run(f"{half}: sva", "It needs R with sva and limma.")
    ours, theirs = (int(of[x]["spoilt"].sum()) for x in (AUTO, DEFAULT))
    found = f"{ours} against {theirs}, of {len(of[AUTO]):,}"
    page.estimate(f"{half}: spoilt lists", "Half of the default's", found, 2 * ours <= theirs)
    warned, spoilt = of[DEFAULT]["warned"].astype(float), of[DEFAULT]["spoilt"]
    hits, alarms = warned[spoilt].mean(), warned[~spoilt].mean()
    page.estimate(
        f"{half}: the default warns",
        "On 70% of its spoilt lists, and at most 10% of the others",
        f"{hits:.0%} and {alarms:.1%}",
        hits >= 0.7 and alarms <= 0.1,
        errors=warned[~spoilt],
        limit=0.1,
    )


def _other_size(page: Page, rows: pd.DataFrame, item: str) -> None:
    _error_rate(page, rows[rows["method"] == AUTO], item)
    kept = _gain(rows, AUTO, DEFAULT)
    page.estimate(f"{item}: true calls", "97% of the default's", f"{kept:.0%}", kept >= 0.97)


def _real(page: Page, context: Context, data: Path) -> None:
    names, sizes = list(splits.SETS)[:: context.size(1, 4)], (6, 3, 4, 10)[: context.size(4, 2)]
    # R is slow to load sva, so a quick run tries it on one setting.
    tasks = [
        (
            data,
            name,
            size,
            share,
            context.seeds(context.size(200, 2), 1, number),
            context.size(_WITH_SVA, 2 * (number == 5)),
        )
        for number, (size, name, share) in enumerate(product(sizes, names, SHARES))
    ]
    rows = pd.concat([x for x in context.map(_on_splits, tasks) if len(x)], ignore_index=True)
    six, others = rows[rows["size"] == 6], rows[rows["size"] != 6]
    tuned = six["set"].isin(TUNED)
    for half, own in ("All sets", six), ("Held-out sets", six[~tuned]):
        _six_against_six(page, own, half)
    for size, own in others.groupby("size"):
        _other_size(page, own, f"{size} a group")
    page.add(
        "## 6 against 6",
        "### The held-out sets",
        _table(six[~tuned], "set", "method"),
        "### The sets that the constants were fixed on",
        _table(six[tuned], "set", "method"),
        "## Other sizes",
        _table(others, "size", "set", "method"),
    )


def run(context: Context) -> Page:
    page = Page(
        "Hidden batches",
        "[`--hidden auto`](../docs/methods.md#hidden-batches) on random splits of real gels, whatever their real "
        "groups. 0, 10% or 30% of the spots get a change of 1 to 3 times the set's median SD, seven in "
        "ten of them up. The sets keep their complete spots, and the Cy2 images those that are on "
        "half of them. A list is *spoilt* if over a fifth of its calls, and at least five, are false. "
        "*Covered* is the share of 95% intervals that hold the true change. Ratios of true calls are "
        f"averaged over the sets. sva runs on the first {_WITH_SVA} splits of a setting with changes, "
        "after the same normalization, with `num.sv` and limma. The constants were fixed on "
        f"simulations, on splits of {', '.join(TUNED)}, and on two sets of gene expression. No "
        "constant was tried on a held-out set, but the method was revised three times after its "
        "results on all sets had been read. The limits of chance were set with the real groups of "
        f"all experiments in view. {splits.CREDIT}",
        ("Item", "Target", "Found"),
    )
    if context.data is None:
        page.not_run("Real gels")
    else:
        _real(page, context, context.data)
        _spike_ins(page, context, context.data)
    settings = list(product((3, 4, 6, 10)[:: context.size(1, 4)], SHARES))
    tasks = [(*x, context.seeds(context.size(100, 2), 2, i)) for i, x in enumerate(settings)]
    rows = pd.concat(context.map(_on_simulations, tasks), ignore_index=True)
    _other_size(page, rows, "Independent gels")
    page.add(
        "## Simulated independent gels",
        "400 spots with bent responses, and changes of 1.5- to 3-fold.",
        _table(rows, "size", "method").drop(columns="Covered"),
    )
    hidden_designs.add(page, context)
    return page
