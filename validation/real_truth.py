"""Is the default right when changes go one way? Real spike-ins, and real gels with added changes."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import dige_compare as dc
from validation import known_truth as known
from validation.document import CREDITS, Context, Page, mean_and_error
from validation.splits import orders

Floats = NDArray[np.float64]
ALLOWED, NEAR = 0.0625, 0.02
DEFAULT = "default (stable)"
NORMALIZATIONS = (
    *("quantile", "cyclic-loess", "median", "total", "experiment-total", "group-total"),
    *("vsn", "vsn-converged", "none"),
)
OPTIONS: dict[str, dict[str, Any]] = {
    DEFAULT: {},
    **{name: {"normalize": name} for name in NORMALIZATIONS},
    **{f"prior {name}": {"prior": name} for name in ("trend", "robust", "robust-trend")},
    "weights gels": {"weights": "gels"},
    "min-fold 1.2": {"min_fold": 1.2},
}
_WAYS = {"up": 1.0, "down": 0.0, "both ways": 0.5}
_REFERENCES = 100
_RIVALS = ("stable", "quantile")


def _pair(pair: known.Pair, names: list[str], seed: int) -> list[tuple[Any, ...]]:
    experiment, changed = pair.read()
    complete = experiment.volumes[~changed].dropna().index
    chosen = np.random.default_rng(seed).choice(complete, _REFERENCES, replace=False)
    pipelines = {name: OPTIONS[name] for name in names}
    pipelines[f"{_REFERENCES} reference spots"] = {"reference_spots": chosen}
    scores = {known.YARDSTICK: known.yardstick(experiment, changed)}
    for name, options in pipelines.items():
        try:
            scores[name] = known.score(dc.Pipeline(**options).run(experiment), changed)
        except dc.InputError:
            continue
    return [(pair.folder.name, pair.title, name, *found) for name, found in scores.items()]


def _spike_ins(page: Page, context: Context) -> None:
    assert context.data is not None
    pairs = [*known.pairs(context.data), *known.ups1_pairs(context.data)][: context.size(99, 1)]
    names = list(OPTIONS)[: context.size(99, 2)]
    found = context.map(_pair, [(pair, names, context.seed) for pair in pairs])
    rows = pd.DataFrame(
        [row for own in found for row in own], columns=["set", "pair", "method", "false", "power"]
    )
    sets = known.by_set(rows)
    ours, theirs = sets.loc[DEFAULT], sets.loc[known.YARDSTICK]
    for measure, name in ("false", "False share"), ("power", "Power"):
        gaps = ours[measure] - theirs[measure]
        off = ", ".join(f"{x} ({gap:+.3f})" for x, gap in gaps[gaps.abs() > NEAR].items())
        page.estimate(
            f"{name} on spike-ins, mean of the sets",
            f"Within {NEAR} of the yardstick, {theirs[measure]['mean']:.3f}",
            f"{ours[measure]['mean']:.3f}. Sets further off: {off or 'none'}",
            abs(gaps["mean"]) <= NEAR,
        )
    each = rows.assign(pair=rows["set"] + ": " + rows["pair"]).set_index(["pair", "method"])
    page.add(
        "## Real spike-ins",
        known.CREDIT,
        "Cells are the false share / the power, at an FDR of 0.05. A set is the mean of its pairs. The "
        "mean is over the sets with changes, without `ups1`. Options are added to the default. "
        "`min-fold` is scored against any change, and the reference spots are drawn at random from "
        "the complete, unchanged proteins. An empty cell is a method that refused the data.",
        known.side_by_side(sets, "set"),
        "### Every pair",
        known.side_by_side(each[["false", "power"]], "method"),
    )


def _called(volumes: Floats, method: str) -> NDArray[np.bool_]:
    """The first half of the gels against the second, as a pipeline would test them."""
    groups = np.repeat([0, 1], volumes.shape[1] // 2)
    logs = np.log2(dc.normalize(volumes, method, groups=groups))
    sides = np.hsplit(logs, 2)
    tested = np.all([(~np.isnan(side)).sum(axis=1) >= 2 for side in sides], axis=0)
    called = np.zeros(len(logs), dtype=bool)
    p = dc.two_group_test(sides[0][tested], sides[1][tested])["p_value"]
    called[tested] = dc.p_adjust(p) <= 0.05
    return called


def _splits(gels: Floats, size: int, share: float, up: float, seeds: list[int]) -> Floats:
    """Per split and normalization (stable, quantile): the false share and the power."""
    scores = []
    for rng in map(np.random.default_rng, seeds):
        volumes = gels[:, rng.permutation(gels.shape[1])[: 2 * size]]
        changed = rng.permutation(len(gels)) < share * len(gels)
        folds = np.exp(rng.uniform(np.log(2), np.log(6), len(gels)))
        volumes[changed, size:] *= np.where(rng.random(len(gels)) < up, folds, 1 / folds)[
            changed, None
        ]
        for called in (_called(volumes, method) for method in _RIVALS):
            false = (called & ~changed).sum() / max(called.sum(), 1)
            scores.append((false, (called & changed).sum() / max(changed.sum(), 1)))
    return np.reshape(scores, (-1, 2, 2))


def _added_changes(page: Page, context: Context, gels: dict[str, Floats]) -> None:
    count = context.size(200, 2)
    changes = [(0.0, "both ways"), *product((0.1, 0.3, 0.4), _WAYS)]
    settings = [(name, *change) for name in gels for change in changes]
    tasks = [
        (gels[x], 6, share, _WAYS[way], context.seeds(count, 1, i))
        for i, (x, share, way) in enumerate(settings)
    ]
    rows, margins, kept, false_shares = [], {}, {}, list[float]()
    for (name, share, way), found in zip(settings, context.map(_splits, tasks), strict=True):
        title = f"{name}, {share:.0%} {way if share else 'changed'}"
        (fdr, power), (their_fdr, their_power) = found.transpose(1, 2, 0)
        false_shares.extend(fdr)
        margins[title] = fdr.mean(), fdr.std(ddof=1) / np.sqrt(count)
        if share and way == "both ways":
            kept[title] = power.mean() / max(their_power.mean(), 1e-9)
        powers = [f"{x.mean():.3f}" if share else "" for x in (power, their_power)]
        rows.append((title, mean_and_error(fdr), powers[0], mean_and_error(their_fdr), powers[1]))
    worst, weakest = max(margins, key=margins.__getitem__), min(kept, key=kept.__getitem__)
    page.estimate(
        "FDR on real gels with added changes",
        f"At most {ALLOWED} in each setting, within two errors",
        f"Highest: {margins[worst][0]:.3f} ± {margins[worst][1]:.3f}, on {worst}",
        all(fdr - 2 * error <= ALLOWED for fdr, error in margins.values()),
        errors=false_shares,
        limit=ALLOWED,
    )
    page.estimate(
        "Power with balanced changes",
        "At least 95% of quantile normalization's",
        f"Lowest: {kept[weakest]:.0%}, on {weakest}",
        kept[weakest] >= 0.95,
    )
    page.add(
        "## Real gels with added changes",
        f"{count} random splits into 6 against 6, whatever the gels' real groups. Changes of 2- to "
        f"6-fold are added to the volumes of one side. {CREDITS['pecten']} {CREDITS['scallop']}",
        pd.DataFrame(rows, columns=["Setting", "FDR", "Power", "FDR, quantile", "Power, quantile"]),
    )


def _any_call(gels: Floats, splits: list[list[int]]) -> Floats:
    return np.array(
        [[_called(gels[:, x], name).any() for x in splits] for name in (*_RIVALS, "median")], float
    )


def _no_changes(page: Page, context: Context, gels: dict[str, Floats]) -> None:
    settings = [(x, size) for x in gels for size in (2, 3, 6) if 2 * size <= gels[x].shape[1]]
    tasks = [
        (gels[x], orders(gels[x].shape[1], size, context.size(500, 2), context.seed))
        for x, size in settings
    ]
    rows, held = [], True
    for setting, (ours, theirs, plain) in zip(settings, context.map(_any_call, tasks), strict=True):
        excess = ours - theirs
        held &= excess.mean() <= 2 * excess.std(ddof=1) / np.sqrt(len(excess))
        rows.append(
            (
                *setting,
                len(ours),
                f"{ours.mean():.3f}",
                f"{theirs.mean():.3f}",
                mean_and_error(excess),
                f"{plain.mean():.3f}",
            )
        )
    page.estimate(
        "Splits of unchanged samples with a call",
        "No more than with quantile normalization, within two errors",
        f"Largest excess: {max((row[-2] for row in rows), key=lambda x: float(x.split()[0]))}",
        held,
    )
    page.add(
        "## No changes",
        "The share of different random splits in which anything is called. Six gels allow few, so "
        "all are used. Real samples share hidden factors, which put some rows above 0.05 with "
        "any normalization.",
        pd.DataFrame(
            rows,
            columns=[
                "Samples",
                "In a group",
                "Splits",
                "Stable",
                "Quantile",
                "Difference",
                "Median",
            ],
        ),
    )


def run(context: Context) -> Page:
    page = Page(
        "The default on real data with known truth",
        "The default matches gels on [the spots that do not change](../docs/methods.md#normalization). Here it meets "
        "experiments in which many proteins change, mostly one way.",
        ("Item", "Target", "Found"),
    )
    pecten, scallop = context.read("pecten", control="15C"), context.read("scallop", group="Oxygen")
    if context.data is None or pecten is None or scallop is None:
        page.not_run("All comparisons")
        return page
    _spike_ins(page, context)
    gels = {"pecten": pecten.volumes.to_numpy(), "scallop": scallop.volumes.to_numpy()}
    _added_changes(page, context, gels)
    nodes = pd.read_csv(context.data / "truth/null_lymph_nodes/values.csv.gz", index_col=0)
    unchanged = {
        "null_lymph_nodes": nodes.to_numpy(),
        "pecten, 15C": gels["pecten"][:, pecten.design.level == 0],
        "pecten, 25C": gels["pecten"][:, pecten.design.level == 1],
    }
    _no_changes(page, context, unchanged)
    return page
