"""Does the pipeline that ``compare`` recommends hold its error rate, and is it powerful?"""

from collections import Counter
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import dige_compare as dc
from validation import known_truth as known
from validation import recommendation_gels
from validation.document import Context, Page
from validation.simulator import SPOTS, Setting, simulated

ALPHA, ALLOWED, NEAR = 0.05, 0.0625, 0.03
SETTINGS = {
    "5 against 5, 30% raised": Setting(changed=0.3, up=1),
    "8 against 4, the 4 twice as noisy": Setting((8, 4), noisier=2),
    "5 against 5, one gel four times as noisy": Setting(bad_gel=4),
    "3 against 3": Setting((3, 3)),
    **{
        f"{n} against {n}, {share:.0%} changed two-fold": Setting(
            (n, n), share, folds=(2, 2), correlation=0.2, outliers=0.005
        )
        for n, share in product((4, 6, 10), (0.0, 0.1, 0.3))
    },
    "Heavy, skewed tails": Setting(tails=3),
    "Correlated spots": Setting(correlation=0.5),
    "20% lost at the faint end": Setting(lost=0.2, changed=0.2, up=0.2),
    "5 pairs": Setting(design="paired"),
    "3 pairs": Setting((3, 3), design="paired"),
    "DIGE, 5 gels": Setting(design="dige", changed=0.2, up=1),
    "Three groups of 4": Setting((4, 4, 4), changed=0.2, up=0.8),
}
_CONTENDERS = 4


class Sizes(NamedTuple):
    """Experiments that are compared, that the whole grid is run on, and that score a pipeline."""

    compared: int
    surveyed: int
    scored: int
    options: dict[str, Any]


def _scores(setting: Setting, pipelines: list[dc.Pipeline], seeds: list[int]) -> np.ndarray:
    """The false share and the power, by experiment and pipeline."""
    experiments = (simulated(setting, seed) for seed in seeds)
    return np.array(
        [[known.score(x.run(own), truth) for x in pipelines] for own, truth in experiments]
    )


def _contenders(setting: Setting, seeds: list[int], options: dict[str, Any]) -> list[dc.Pipeline]:
    """The most powerful of the grid among those that hold, and among those that nearly do."""
    grids, options = [], options | {"shuffles": 0}
    for experiment, truth in (simulated(setting, seed) for seed in seeds):
        found = dc.compare(experiment, truth=truth, **options)
        grids.append(found.grid[["true_fdr", "true_power"]].set_axis(found.pipelines))
    means = pd.concat(grids).groupby(level=0, sort=False).mean()
    best = (
        means["true_power"][means["true_fdr"] <= x].nlargest(_CONTENDERS // 2)
        for x in (ALLOWED, ALPHA)
    )
    return [pipeline for own in best for pipeline in own.index]


def _setting(setting: Setting, seeds: list[int], sizes: Sizes) -> dict[str, Any]:
    advice = [
        dc.compare(simulated(setting, seed)[0], seed=seed, **sizes.options)
        for seed in seeds[: sizes.compared]
    ]
    picks = Counter(x.recommended for x in advice if x.recommended is not None)
    if not picks:
        return {"advised": 0}
    rest = seeds[sizes.compared :]
    others = _contenders(setting, rest[: sizes.surveyed], sizes.options) if setting.changed else []
    pipelines = list(dict.fromkeys([*picks, *others]))
    # Without changes an experiment is wholly right or wrong, so it takes more of them.
    fresh = rest[sizes.surveyed :][: sizes.scored * (1 if setting.changed else 4)]
    false, power = np.moveaxis(_scores(setting, pipelines, fresh), 2, 0)
    shares = np.array([picks[x] for x in pipelines]) / picks.total()
    rates = dict(zip(pipelines, false.mean(axis=0), strict=True))
    quoted = [
        (x.error_rate, rates[x.recommended]) for x in advice if x.recommended and x.error_rate
    ]
    holding = np.where(false.mean(axis=0) <= ALLOWED, power.mean(axis=0), 0)
    # Two sources of chance: which pipelines were chosen, and the experiments that score them.
    of_choice = np.nan_to_num(pd.Series([rate for _, rate in quoted]).sem())
    return {
        "advised": picks.total(),
        "usual": picks.most_common(1)[0],
        "fdr": float((false @ shares).mean()),
        "false shares": false @ shares,
        "error": float(np.hypot(pd.Series(false @ shares).sem(), of_choice)),
        "quoted": np.mean([own for own, _ in quoted], axis=0),
        "excess": max(rate / own.high for own, rate in quoted),
        "power": float(power.mean(axis=0) @ shares),
        "best": (pipelines[holding.argmax()], holding.max()),
    }


def _row(name: str, found: dict[str, Any], compared: int) -> dict[str, str]:
    row = {"Setting": name, "Advised": f"{found['advised']} of {compared}"}
    if found["advised"]:
        row["True FDR"] = f"{found['fdr']:.3f} ± {found['error']:.3f}"
        row["Quoted"] = "{:.3f} ({:.3f} to {:.3f})".format(*found["quoted"])
        row["Most often"] = "{} ({})".format(*found["usual"])
    if found["advised"] and SETTINGS[name].changed:
        best, power = found["best"]
        row["Power"] = f"{found['power']:.3f}"
        row["Best that holds"] = f"{power:.3f}, {best}" if power else "none of those scored"
    return row


def _simulations(page: Page, context: Context) -> None:
    few = {"test": "moderated,welch", "shuffles": 20}
    sizes = Sizes(1, 2, 2, few) if context.quick else Sizes(3, 8, 80, {})
    names = list(SETTINGS)[: context.size(99, 1)]
    count = sizes.compared + sizes.surveyed + 4 * sizes.scored
    tasks = [(SETTINGS[name], context.seeds(count, 6, i), sizes) for i, name in enumerate(names)]
    results = dict(zip(names, context.map(_setting, tasks), strict=True))
    advised = {name: x for name, x in results.items() if x["advised"]}
    total, asked = sum(x["advised"] for x in results.values()), len(names) * sizes.compared
    page.target("Simulations with a recommendation", "All", f"{total} of {asked}", total == asked)
    worst = max(advised, key=lambda name: advised[name]["fdr"])
    over = [name for name, x in advised.items() if x["fdr"] - 2 * x["error"] > ALLOWED]
    page.estimate(
        "True FDR",
        f"At most {ALLOWED} in each setting, within two errors",
        "Highest: {fdr:.3f} ± {error:.3f}, for ".format(**advised[worst]) + worst,
        not over,
        f"Over it: {'; '.join(over)}.",
        errors=np.concatenate([x["false shares"] for x in advised.values()]),
        limit=ALLOWED,
    )
    kept = {name: x["power"] / x["best"][1] for name, x in advised.items() if x["best"][1] > 0}
    weakest, short = min(kept, key=kept.__getitem__), [name for name in kept if kept[name] < 0.9]
    page.estimate(
        "Power",
        "At least 90% of the best that holds, in each setting",
        f"Lowest: {kept[weakest]:.0%}, for {weakest}",
        not short,
        f"Under it: {'; '.join(short)}.",
    )
    excess = max(x["excess"] for x in advised.values())
    page.estimate(
        "True FDR over the quoted upper limit", "Never over 2", f"At most {excess:.2f}", excess <= 2
    )
    margin = (0.1 - ALLOWED) / max(x["error"] for x in advised.values())
    page.add(
        "## Simulations",
        f"`validation/simulator.py` shares no code with the trials. It has {SPOTS} spots, log-normal "
        "variances that fall with intensity, and gels that respond non-linearly. Unless a setting "
        "says otherwise, it has 5 samples against 5, and 10% of the spots change 2- to 4-fold, half "
        "each way. The two-fold settings add correlated spots and outliers.",
        f"In each setting a default `compare` is run on {sizes.compared} experiments, each with its own "
        f"seed. What it recommends is scored on {sizes.scored} fresh experiments, or {4 * sizes.scored} "
        f"without changes, so an FDR of 0.10 would lie {margin:.1f} "
        f"or more errors above {ALLOWED}. The whole grid is run on {sizes.surveyed} further experiments, "
        "and its most powerful pipelines that seem to hold are scored on the same fresh ones. "
        "*Quoted* is the mean of the rates and 95% intervals that `compare` gave.",
        pd.DataFrame([_row(*item, sizes.compared) for item in results.items()]).fillna(""),
    )


def _pair(pair: known.Pair, seed: int, options: dict[str, Any]) -> list[tuple[Any, ...]]:
    experiment, changed = pair.read()
    found = dc.compare(experiment, seed=seed, **options)
    scores = {known.YARDSTICK: known.yardstick(experiment, changed)}
    if found.recommended is not None:
        scores["recommended"] = known.score(found.result, changed)
    return [(pair.folder.name, pair.title, x, *own, found.recommended) for x, own in scores.items()]


def _spike_ins(page: Page, context: Context) -> None:
    if context.data is None:
        page.not_run("Real spike-ins")
        return
    pairs = list(known.pairs(context.data))[: context.size(99, 1)]
    options = {"test": "moderated", "shuffles": 10} if context.quick else {}
    found = context.map(_pair, [(pair, context.seed, options) for pair in pairs])
    rows = pd.DataFrame(
        [row for own in found for row in own],
        columns=["set", "pair", "method", "false", "power", "pipeline"],
    )
    count = int((rows["method"] == "recommended").sum())
    page.target(
        "Spike-in pairs with a recommendation",
        "All",
        f"{count} of {len(pairs)}",
        count == len(pairs),
    )
    sets = known.by_set(rows)
    ours, theirs = (sets.loc[name].loc["mean"] for name in ("recommended", known.YARDSTICK))
    for measure, name, sign in ("false", "False share", 1), ("power", "Power", -1):
        page.estimate(
            f"{name} on spike-ins, mean of the sets",
            f"Within {NEAR} of the yardstick, {theirs[measure]:.3f}, or better",
            f"{ours[measure]:.3f}",
            sign * (ours[measure] - theirs[measure]) <= NEAR,
        )
    each = rows.assign(pair=rows["set"] + ": " + rows["pair"]).set_index(["pair", "method"])
    table = known.side_by_side(each[["false", "power"]], "method")
    page.add(
        "## Real spike-ins",
        f"{known.CREDIT} That distortion follows the groups, so no trial can see it, and the false "
        "shares lie well above the rates that `compare` quotes. Cells are the false share / the power.",
        table.assign(pipeline=[str(own[0][-1] or "none") for own in found]),
    )


def run(context: Context) -> Page:
    page = Page(
        "The recommendation, validated",
        f"Whether the pipeline that a default `compare` recommends holds an FDR of {ALPHA}, and how "
        "much power it gives up.",
        ("Item", "Target", "Found"),
    )
    if context.data is None:
        page.not_run("Real gels")
    else:
        options = {"adjust": "bh,by", "shuffles": 10} if context.quick else {}
        recommendation_gels.add_splits(page, context, context.data, options)
        recommendation_gels.add_seeds(page, context, context.data, options)
    _simulations(page, context)
    _spike_ins(page, context)
    return page
