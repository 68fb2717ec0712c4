"""Artigaud's Figures 3 and 4, and the simulations with no true change."""

from itertools import product
from typing import Any

import pandas as pd

import dige_compare as dc
from validation.artigaud_methods import ADJUSTMENTS, CUT_OFF, TESTS, groups_of, q_values
from validation.document import COLOURS, Context, Page, mean_and_error, panels

MODELS = {"artigaud": "as described", "artigaud-released": "as released"}
THRESHOLDS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
SIZES = (3, 4, 6, 8, 10, 20)
DEFAULT, THEIRS = ("our default", "bh"), ("moderated-huber", "bh")
_ALLOWED = 1.25 * CUT_OFF
_USUAL = ["bh", "strimmer", "storey"]


def _one(model: str, size: int, changed: float, seed: int) -> pd.DataFrame:
    simulation = dc.simulate(model, per_group=size, changed=changed, seed=seed)
    truth, found = simulation.truth["changed"].to_numpy(), q_values(*groups_of(simulation))
    found[DEFAULT] = dc.Pipeline().run(simulation.experiment).spots["p_adjusted"].to_numpy()
    rows = []
    for (key, q), threshold in product(found.items(), THRESHOLDS):
        called = q <= threshold
        fdr = (called & ~truth).sum() / max(1, called.sum())
        fndr = (~called & truth).sum() / max(1, (~called).sum())
        rows.append((*key, threshold, size, called.sum(), fdr, fndr))
    return pd.DataFrame(
        rows, columns=["test", "adjust", "threshold", "size", "calls", "fdr", "fndr"]
    )


def _lines(row: Any, runs: pd.DataFrame, x: str, y: str, labels: tuple[str, str]) -> None:
    means = runs.groupby(["adjust", "test", x])[y].mean()
    for axes, adjust in zip(row, ADJUSTMENTS, strict=True):
        for test, colour, marker in zip((*TESTS, DEFAULT[0]), COLOURS, "osD^v*", strict=True):
            if (adjust, test) in means.index:
                axes.plot(
                    means[adjust, test], color=colour, marker=marker, markersize=4, label=test
                )
        axes.set(title=adjust, xlabel=labels[0], ylabel=labels[1])
    row[0].legend(fontsize=7, frameon=False)


def _table(runs: pd.DataFrame, column: str, by: str, digits: int = 3) -> pd.DataFrame:
    cells = runs.groupby(["test", by], sort=False)[column].agg(mean_and_error, digits=digits)
    return cells.unstack(fill_value="").reindex(runs["test"].unique()).reset_index()


def _figure_3(page: Page, model: str, runs: pd.DataFrame) -> None:
    name, tens = MODELS[model], runs[runs["size"] == 10]
    figure, axes = panels(1, 4, sharey=True)
    _lines(axes[0], tens, "threshold", "fdr", ("Threshold", "Actual FDR"))
    for panel in axes[0]:
        panel.axline((0, 0), slope=1, color="grey", linestyle="--")
    page.figure(
        f"{model}-3",
        f"Figure 3, {name}: actual FDR against the threshold, with 10 gels a group.",
        figure,
    )
    at_cut = tens[tens["threshold"] == CUT_OFF]
    page.add(f"Actual FDR at {CUT_OFF}:", _table(at_cut, "fdr", "adjust"))
    fdr = at_cut[at_cut["test"] != DEFAULT[0]].groupby(["adjust", "test"])["fdr"].mean()
    usual, robust = fdr[_USUAL], fdr["pounds-cheng"]
    page.claim(
        f"Figure 3, {name}",
        "BH, Strimmer and Storey hold their FDR",
        f"{usual.min():.2f} to {usual.max():.2f} at {CUT_OFF}",
        usual.max() <= _ALLOWED,
        f"It is over {_ALLOWED} with {', '.join(usual[usual > _ALLOWED].index.unique('test'))}.",
    )
    page.claim(
        f"Figure 3, {name}",
        "Pounds and Cheng understates its FDR",
        f"{robust.min():.2f} to {robust.max():.2f} at {CUT_OFF}",
        robust.mean() > _ALLOWED,
        f"Over the tests it averages {robust.mean():.2f}.",
    )


def _figure_4(page: Page, model: str, runs: pd.DataFrame) -> None:
    name, runs = MODELS[model], runs[runs["threshold"] == CUT_OFF]
    figure, axes = panels(2, 4, sharey="row")
    for row, measure in zip(axes, ("fdr", "fndr"), strict=True):
        _lines(row, runs, "size", measure, ("Gels a group", measure.upper()))
    page.figure(
        f"{model}-4", f"Figure 4, {name}: FDR and FNDR at {CUT_OFF}, by the number of gels.", figure
    )
    bh = runs[runs["adjust"] == "bh"]
    page.add(
        "FDR under BH, by gels a group:",
        _table(bh, "fdr", "size"),
        "FNDR under BH:",
        _table(bh, "fndr", "size"),
    )
    means = bh.groupby(["size", "test"])[["fdr", "fndr"]].mean()
    fdr, fndr = (means[measure].unstack()[list(TESTS)] for measure in ("fdr", "fndr"))
    item, ends = f"Figure 4, {name}", [SIZES[0], SIZES[-1]]
    for measure, table in ("FDR", fdr), ("FNDR", fndr):
        few, many = table.loc[ends].mean(axis=1)
        page.claim(
            item,
            f"The {measure} falls with more gels",
            f"{few:.3f} with 3 and {many:.3f} with 20, over all tests",
            many < few,
            "It does not fall.",
        )
    page.claim(
        item,
        "The classical t has the highest FDR with few gels",
        f"{fdr.loc[3].idxmax()} has, with 3",
        fdr.loc[3].idxmax() == "welch",
        "Another test's is higher.",
    )
    best = fndr[THEIRS[0]] <= fndr.min(axis=1) + 0.001
    page.claim(
        item,
        "The moderated t always has the lowest FNDR",
        f"At {best.sum()} of {len(best)} sizes, to within 0.001",
        best.all(),
        f"Elsewhere the lowest is {', '.join(fndr[~best].idxmin(axis=1).unique())}.",
    )
    theirs, default = (
        means["fdr"].unstack().loc[[6, 10], test] for test in (THEIRS[0], DEFAULT[0])
    )
    page.claim(
        f"The recommendation, {name}",
        f"Moderated t with BH holds an FDR of {CUT_OFF}",
        "{:.2f} and {:.2f} with 6 and 10 gels; our default {:.2f} and {:.2f}".format(
            *theirs, *default
        ),
        theirs.max() <= _ALLOWED,
        "It does not survive: the Huber fit's statistic has heavier tails than the normal "
        "null that is fitted to it.",
    )


def _no_change(page: Page, model: str, runs: pd.DataFrame) -> None:
    runs = runs[runs["threshold"] == CUT_OFF]
    page.add(
        "Mean calls with no true change, and 10 gels a group:", _table(runs, "calls", "adjust", 2)
    )
    calls = runs[runs["test"] != DEFAULT[0]].groupby(["adjust", "test"])["calls"].mean()
    usual, robust, item = calls[_USUAL], calls["pounds-cheng"], f"No change, {MODELS[model]}"
    page.claim(
        item,
        "Under 1 call (0.08 to 0.85) for BH, Strimmer and Storey",
        f"{usual.min():.2f} to {usual.max():.2f}",
        usual.max() < 1,
        f"It is 1 or more with {', '.join(usual[usual >= 1].index.unique('test'))}.",
    )
    page.claim(
        item,
        "4.12 to 31.24 calls for Pounds and Cheng",
        f"{robust.min():.2f} to {robust.max():.2f}",
        0.5 < robust.min() / 4.12 < 2 and 0.5 < robust.max() / 31.24 < 2,
        "An end of the range is off by over a factor of 2.",
    )


def add_to(page: Page, context: Context) -> None:
    count = context.size(100, 2)
    for number, (model, name) in enumerate(MODELS.items()):
        tasks = [
            (model, size, 0.1, seed)
            for size in SIZES
            for seed in context.seeds(count, 1, number, size)
        ]
        runs = pd.concat(context.map(_one, tasks))
        page.add(
            f"## Simulations {name}",
            f"{count} simulated experiments for each number of gels: 700 spots, 10% of them changed "
            "two-fold. The paper's pipelines get the logs as simulated; our default normalizes them "
            f"first. A method counts as holding its FDR up to {_ALLOWED}. docs/studies.md "
            "has both models.",
        )
        _figure_3(page, model, runs)
        _figure_4(page, model, runs)
        tasks = [(model, 10, 0.0, seed) for seed in context.seeds(count, 2, number)]
        _no_change(page, model, pd.concat(context.map(_one, tasks)))
