"""Artigaud, Gauthier and Pichereau 2013: normalizations, tests and FDR methods."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

import dige_compare as dc
from validation.document import CREDITS, Context, Page, shown, wide

TESTS = ["welch", "moderated-huber", "sam", "efron", "shrinkage"]
ADJUSTMENTS = ["bh", "strimmer", "pounds-cheng", "storey"]
MODELS = {"artigaud": "as described", "artigaud-released": "as released"}
CUT_OFF, ALLOWED, THEIRS, ROBUST = 0.1, 0.125, "moderated-huber", "pounds-cheng"
# Table 2 for Pecten: (calls, of which over two-fold), by adjustment and then test.
TABLE_2 = {
    "vsn": [
        [(4, 1), (7, 2), (4, 4), (3, 3), (1, 1)],
        [(4, 1), (7, 2), (4, 4), (3, 3), (1, 1)],
        [(0, 0), (7, 2), (160, 15), (172, 15), (4, 4)],
        [(4, 1), (7, 2), (4, 4), (3, 3), (1, 1)],
    ],
    "quantile": [
        [(2, 1), (16, 3), (4, 4), (5, 5), (1, 1)],
        [(3, 1), (20, 9), (4, 4), (5, 5), (1, 1)],
        [(2, 1), (16, 3), (0, 0), (85, 17), (0, 0)],
        [(2, 1), (21, 9), (4, 4), (5, 5), (2, 2)],
    ],
}


def _means(study: dc.Study) -> pd.DataFrame:
    """The summary at the paper's cut-off, with each method's choices."""
    means = study.summary[study.summary["alpha"] == CUT_OFF].merge(study.methods, on="method")
    means["test"] = means["test"].replace("", None).fillna(means["method"])
    return means.replace({"adjust": {"": "bh"}})


def _figures_1_and_2(page: Page, pecten: dc.Experiment, seed: int) -> None:
    raw, centre, low = pecten.volumes.to_numpy(), [], []
    for volumes in raw, (normalized := dc.normalize(raw)), np.exp2(dc.normalize(raw, "vsn")):
        control, treated = (volumes[:, pecten.design.level == x].mean(axis=1) for x in (0, 1))
        ratio, intensity = np.log2(treated / control), treated * control
        centre.append(np.median(ratio))
        low.append(np.median(ratio[intensity < np.quantile(intensity, 0.25)]))
    ours = f"Median log2 ratio {centre[0]:.2f}"
    page.claim("Figure 1A", "Raw ratios are shifted down", ours, centre[0] < -0.05)
    ours, holds = f"Medians {centre[1]:.2f} and {centre[2]:.2f}", np.abs(centre[1:]).max() < 0.1
    page.claim("Figure 1C, E", "Both methods centre the ratios", ours, holds)
    ours, holds = (
        f"Lowest quarter: quantile {low[1]:.2f}, VSN {low[2]:.2f}",
        abs(low[2] / low[1]) > 1,
    )
    page.claim("Figure 1, low intensities", "VSN centres them less well", ours, holds)
    for model, name in MODELS.items():
        gels = dc.simulate(model, like=pecten, spots=700, prior_df=3, prior_variance=0.2, seed=seed)
        found, real = (
            np.quantile(np.log2(x).std(axis=1, ddof=1), [0.25, 0.5, 0.75])
            for x in (gels.volumes.to_numpy(), normalized)
        )
        ours = f"SD quartiles {found.round(2).tolist()}, Pecten {real.round(2).tolist()}"
        holds, why = np.abs(found / real - 1).max() < 0.25, "A quartile is over 25% off."
        page.claim(f"Figure 2, simulated {name}", "Like the real data", ours, holds, why)


def _table_2(page: Page, real: pd.DataFrame) -> None:
    rows = ["normalize", "adjust"]
    keys = list(product(TABLE_2, ADJUSTMENTS, TESTS))
    found = real.set_index([*rows, "test"]).loc[keys, ["calls", "twofold_calls"]].astype(int)
    printed = np.reshape(list(TABLE_2.values()), (-1, 2))
    calls, twofold = (found.to_numpy() == printed).T
    misses = " ".join(
        f"{name} / {test} / {adjust} gives {ours}, against {theirs} printed."
        for (name, adjust, test), ours, theirs in zip(
            keys, found["calls"], printed[:, 0], strict=True
        )
        if ours != theirs
    )
    why = f"{misses} Today's R packages give our count too."
    page.claim(
        "Table 2, Pecten counts", "40 counts", f"{calls.sum()} of 40 equal", calls.all(), why
    )
    ours = f"{twofold.sum()} of 40 equal"
    why = "The paper is at odds with itself: of 16 spots it counts 3 as two-fold, and of 20 it counts 9."
    page.claim("Table 2, two-fold counts", "40 counts", ours, twofold.all(), why)
    found["cell"] = [
        f"{a} ({b})" + f", printed {c} ({d})" * bool((a, b) != (c, d))
        for a, b, c, d in np.hstack([found, printed])
    ]
    page.add(
        "## Table 2: spots called on Pecten",
        f"Calls at {CUT_OFF}, and in brackets those over two-fold. The printed cell is given where "
        "it differs. `dige-compare study artigaud TABLE` makes these counts for any gels.",
        wide(found.reset_index(), rows, "test", "cell"),
    )


def _on_pecten(page: Page, means: pd.DataFrame) -> None:
    real, shuffled = (means[means["labels"] == x].set_index("method") for x in ("real", "shuffled"))
    _table_2(page, real)
    holds = shuffled["any_call"] - 2 * shuffled["any_call_se"] <= ALLOWED
    theirs = f"Table 2: quantile / {THEIRS} / bh"
    page.claim(
        "The recommendation, on Pecten",
        "Quantile, moderated t and BH is reliable",
        f"It calls {real['calls'][theirs]:.0f} spots, and {shuffled['calls'][theirs]:.1f} with shuffled labels",
        holds[theirs],
        "It does not survive the shuffles."
        + " With least squares and the t null, the same three steps do."
        * int(holds["least squares"]),
    )
    table = {
        "Calls": real["calls"],
        "Calls when shuffled": shown(shuffled, "calls", 2),
        "Shuffles with any": shown(shuffled, "any_call", 2),
        "Verdict": holds.map({True: "holds", False: "unreliable"}),
    }
    page.add(
        "## Label shuffles on Pecten",
        f"{shuffled['n'].max()} random shuffles of the labels, with BH at {CUT_OFF}. A pipeline holds "
        f"if it makes a call in at most {ALLOWED} of them, within two errors.",
        pd.DataFrame(table)[real["adjust"] == "bh"].reset_index(names="Pipeline"),
    )


def _ranges(means: pd.DataFrame, score: str) -> list["pd.Series[float]"]:
    """A score by test: under BH, Strimmer and Storey, and under Pounds and Cheng."""
    paper = means[means["family"] == "paper"].set_index("test")
    return [paper[score][(paper["adjust"] == ROBUST) == x] for x in (False, True)]


def _span(values: "pd.Series[float]") -> str:
    return f"{values.min():.2f} to {values.max():.2f}"


def _figure_3(page: Page, name: str, tens: pd.DataFrame, null: pd.DataFrame) -> None:
    item, (usual, robust) = f"Figure 3, {name}", _ranges(tens, "fdr")
    over = ", ".join(usual.index[usual > ALLOWED].unique())
    published, why = "BH, Strimmer and Storey hold their FDR", f"It is over {ALLOWED} with {over}."
    page.claim(item, published, _span(usual), not over, why)
    published, why = "Pounds and Cheng understates its FDR", f"It averages {robust.mean():.2f}."
    page.claim(item, published, _span(robust), robust.mean() > ALLOWED, why)
    item, (usual, robust) = f"No change, {name}", _ranges(null, "calls")
    over = ", ".join(usual.index[usual >= 1].unique())
    published = "Under 1 call (0.08 to 0.85) for BH, Strimmer and Storey"
    page.claim(item, published, _span(usual), not over, f"It is 1 or more with {over}.")
    holds = np.abs(np.log2(np.maximum([robust.min() / 4.12, robust.max() / 31.24], 0.01))).max() < 1
    why = "An end of the range is off by over a factor of 2."
    page.claim(item, "4.12 to 31.24 calls for Pounds and Cheng", _span(robust), holds, why)
    for lead, rows, score in ("FDR", tens, "fdr"), ("Calls with no change", null, "calls"):
        cells = rows.assign(cell=shown(rows, score))
        page.add(f"{lead}, with 10 gels a group:", wide(cells, ["test"], "adjust", "cell"))


def _figure_4(page: Page, name: str, bh: pd.DataFrame) -> None:
    fdr, fndr = (bh.pivot_table(x, "per_group", "test") for x in ("fdr", "fndr"))
    item = f"Figure 4, {name}"
    for score, table in ("FDR", fdr), ("FNDR", fndr):
        few, many = table.loc[[3, 20], TESTS].mean(axis=1)
        ours = f"{few:.3f} with 3 and {many:.3f} with 20, over all tests"
        page.claim(item, f"The {score} falls with more gels", ours, many < few)
        cells = wide(bh.assign(cell=shown(bh, score.lower())), ["test"], "per_group", "cell")
        page.add(f"{score} under BH, by gels a group:", cells)
    highest = fdr.loc[3, TESTS].idxmax()
    published = "The classical t has the highest FDR with few gels"
    page.claim(item, published, f"{highest} has, with 3", highest == "welch")
    best = fndr[THEIRS] <= fndr[TESTS].min(axis=1) + 0.001
    ours = f"At {best.sum()} of {len(best)} sizes, to within 0.001"
    why = f"Elsewhere the lowest is {', '.join(fndr[TESTS].idxmin(axis=1)[~best].unique())}."
    page.claim(item, "The moderated t always has the lowest FNDR", ours, best.all(), why)
    page.claim(
        f"The recommendation, {name}",
        f"Moderated t with BH holds an FDR of {CUT_OFF}",
        "{:.2f} and {:.2f} with 6 and 10 gels; our default {:.2f} and {:.2f}".format(
            *fdr.loc[[6, 10], [THEIRS, "default"]].T.to_numpy().ravel()
        ),
        fdr[THEIRS][[6, 10]].max() <= ALLOWED,
        "The Huber fit's statistic has heavier tails than the normal null that is fitted to it.",
    )


def _simulations(page: Page, study: dc.Study) -> None:
    means, names = _means(study), [f"simulated {name}" for name in MODELS.values()]
    page.add(
        "## Simulations",
        f"`dige-compare study artigaud` simulates {means['n'].max()} experiments for each number of "
        "gels: 700 spots, 10% of them changed two-fold. The paper's pipelines get the logs as "
        f"simulated; our default normalizes them first. Calls are made at {CUT_OFF}, and a method "
        f"counts as holding its FDR up to {ALLOWED}. docs/studies.md has both models.",
    )
    tens, under_bh = study.summary.query("per_group == 10"), ["*/ bh", "default"]
    figure = replace(study, summary=tens).plot("calibration", methods=under_bh, data=names)
    page.figure("artigaud-3", "Figure 3, under BH, with 10 gels a group.", figure)
    figure = study.plot("by-per_group", methods=under_bh, data=names)
    page.figure("artigaud-4", "Figure 4, under BH, with power in place of the FNDR.", figure)
    for model, name in MODELS.items():
        page.add(f"### Simulated {name}")
        own, null = means[means["data"] == f"simulated {name}"], means[means["simulate"] == model]
        _figure_3(page, name, own[own["per_group"] == 10], null)
        _figure_4(page, name, own[own["adjust"] == "bh"])


def run(context: Context) -> Page:
    page = Page(
        "Artigaud 2013: normalizations, tests and FDR methods",
        "Bioinformatics 2013, on identifying differentially expressed proteins with tools from "
        "transcriptomics. Settings that the paper leaves out are those of `--preset artigaud`. The "
        "counts printed inside its Figure 1 are not in our copy of its text, so its statements about "
        f"that figure are tested instead. {CREDITS['pecten']}",
    )
    if (pecten := context.read("pecten", control="15C")) is None:
        page.not_run("Figures 1 and 2, Table 2 and the shuffles")
    else:
        _figures_1_and_2(page, pecten, context.seed)
        _on_pecten(page, _means(context.run("artigaud", pecten)))
    page.not_public("Flounder: Figures 1 and 2, Table 2", "611 spots, 4 against 4")
    _simulations(page, context.run("artigaud"))
    return page
