"""Artigaud, Gauthier and Pichereau 2013: the parts on real data, and the page."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from validation import artigaud_simulations
from validation.artigaud_methods import ADJUSTMENTS, CUT_OFF, TESTS
from validation.document import COLOURS, CREDITS, Context, Page, mean_and_error, panels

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


def _ratio_intensity(volumes: Any, axes: Any, title: str) -> tuple[Any, Any]:
    control, treated = (half.mean(axis=1) for half in np.hsplit(np.asarray(volumes), 2))
    ratio, intensity = np.log2(treated / control), np.log10(treated * control)
    axes.plot(intensity, ratio, ".", markersize=3, color=COLOURS[0])
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(
        title=f"{title}\n{(ratio > 1).sum()} above 1, {(ratio < -1).sum()} below -1",
        xlabel="Intensity",
        ylabel="log2 ratio",
    )
    return ratio, intensity


def _figure_1(page: Page, volumes: pd.DataFrame) -> None:
    versions = {
        "Raw": volumes,
        "Quantile": dc.normalize(volumes),
        "VSN": np.exp2(dc.normalize(volumes, "vsn")),
    }
    figure, axes = panels(1, 3, sharey=True)
    centre, low = {}, {}
    for panel, (name, values) in zip(axes[0], versions.items(), strict=True):
        ratio, intensity = _ratio_intensity(values, panel, name)
        centre[name], low[name] = (
            np.median(ratio),
            np.median(ratio[intensity < np.quantile(intensity, 0.25)]),
        )
    page.add(
        "## Figure 1: normalization",
        "The counts printed inside the paper's figure are not in our copy of its text, so "
        "its statements about the figure are tested instead.",
    )
    page.figure("artigaud-1", "Ratio-intensity plots of Pecten.", figure)
    page.claim(
        "Figure 1A",
        "Raw ratios are shifted down",
        f"Median ratio {centre['Raw']:.2f}",
        centre["Raw"] < -0.05,
        "The median is not below -0.05.",
    )
    page.claim(
        "Figure 1C, E",
        "Both methods centre the ratios",
        f"Medians {centre['Quantile']:.2f} and {centre['VSN']:.2f}",
        max(abs(centre["Quantile"]), abs(centre["VSN"])) < 0.1,
        "One is 0.1 or more from 0.",
    )
    page.claim(
        "Figure 1, low intensities",
        "VSN centres them less well",
        f"Lowest quarter: quantile {low['Quantile']:.2f}, VSN {low['VSN']:.2f}",
        abs(low["VSN"]) > abs(low["Quantile"]),
        "VSN's median is the nearer to 0.",
    )


def _table_2(page: Page, grid: pd.DataFrame) -> None:
    ours = grid.set_index(["normalize", "adjust", "test"])
    rows, misses = [], []
    twofold_agree = 0
    for (name, published), (i, adjust) in product(TABLE_2.items(), enumerate(ADJUSTMENTS)):
        row = {"Normalization": name, "FDR": adjust}
        for test, (calls, twofold) in zip(TESTS, published[i], strict=True):
            found = tuple(ours.loc[(name, adjust, test), ["n_significant", "n_twofold"]])
            row[test] = f"{found[0]} ({found[1]})" + (
                f", printed {calls} ({twofold})" if found != (calls, twofold) else ""
            )
            twofold_agree += found[1] == twofold
            if found[0] != calls:
                misses.append(
                    f"{name} / {test} / {adjust} gives {found[0]}, against {calls} printed."
                )
        rows.append(row)
    page.add(
        "## Table 2: spots called on Pecten",
        f"Calls at {CUT_OFF}, and in brackets those over two-fold. The printed cell is given "
        "where it differs.",
        pd.DataFrame(rows),
    )
    page.claim(
        "Table 2, Pecten counts",
        "40 counts",
        f"{40 - len(misses)} of 40 equal",
        not misses,
        f"{' '.join(misses)} Today's R packages give our count too.",
    )
    page.claim(
        "Table 2, two-fold counts",
        "40 counts",
        f"{twofold_agree} of 40 equal",
        twofold_agree == 40,
        "The paper is at odds with itself: of 16 spots it counts 3 as two-fold, and of 20 it counts 9.",
    )


def _figure_2(page: Page, context: Context, pecten: dc.Experiment) -> None:
    sets = {"Pecten": pd.DataFrame(dc.normalize(pecten.volumes))}
    for model, name in artigaud_simulations.MODELS.items():
        sets[f"Simulated {name}"] = dc.simulate(
            model, like=pecten, spots=700, prior_df=3, prior_variance=0.2, seed=context.seed
        ).volumes
    figure, axes = panels(2, 3, sharey="row")
    quartiles = {}
    for (top, bottom), (name, volumes) in zip(axes.T, sets.items(), strict=True):
        sd = np.log2(volumes.to_numpy()).std(axis=1, ddof=1)
        quartiles[name] = np.quantile(sd, [0.25, 0.5, 0.75])
        top.hist(sd, np.linspace(0, 2.5, 40), density=True, color=COLOURS[0])
        top.set(title=name, xlabel="SD of log2 volumes", ylabel="Density")
        _ratio_intensity(volumes, bottom, name)
    page.add(
        "## Figure 2: real against simulated",
        "The spot means are Pecten's. A simulation counts as like Pecten if each quartile of "
        "its SDs is within 25% of Pecten's.",
    )
    page.figure("artigaud-2", "Spot SDs and ratio-intensity plots, with 6 gels a group.", figure)
    real = quartiles.pop("Pecten")
    for name, found in quartiles.items():
        page.claim(
            f"Figure 2, {name.lower()}",
            "Like the real data",
            f"SD quartiles {np.round(found, 2).tolist()}, Pecten {np.round(real, 2).tolist()}",
            np.abs(found / real - 1).max() < 0.25,
            "A quartile is over 25% off.",
        )


def _calls(pecten: dc.Experiment, seed: int | None) -> "pd.Series[int]":
    """Each pipeline's calls, with the labels shuffled if there is a seed."""
    groups = pecten.samples["group"]
    if seed is not None:
        groups = groups.sample(frac=1, random_state=seed).set_axis(groups.index)
    grid = dc.compare(
        dc.Experiment(pecten.volumes, groups, control="15C"),
        normalize="quantile",
        test="moderated,moderated-huber",
        null="theoretical,empirical",
        alpha=CUT_OFF,
        shuffles=0,
    ).grid
    return grid.set_index("pipeline")["n_significant"].astype(int)


def _shuffles(page: Page, context: Context, pecten: dc.Experiment) -> None:
    seeds = context.seeds(context.size(200, 6), 3)
    real = _calls(pecten, None)
    shuffled = pd.DataFrame(context.map(_calls, [(pecten, seed) for seed in seeds]))
    any_call = shuffled > 0
    holds = any_call.mean() - 2 * any_call.sem() <= 1.25 * CUT_OFF
    table = {
        "Calls": real,
        "Calls when shuffled": shuffled.agg(mean_and_error, digits=2),
        "Shuffles with any": any_call.agg(mean_and_error, digits=2),
        "Verdict": holds.map({True: "holds", False: "unreliable"}),
    }
    page.add(
        "## Label shuffles on Pecten",
        f"{len(seeds)} random shuffles of the labels, at {CUT_OFF}. A pipeline holds if it makes a "
        f"call in at most {1.25 * CUT_OFF} of them, within two errors. The first row is the usual "
        "moderated t, and the last is the paper's choice.",
        pd.DataFrame(table).rename_axis("Pipeline").reset_index(),
    )
    page.claim(
        "The recommendation, on Pecten",
        "Quantile, moderated t and BH is reliable",
        f"It calls {real.iloc[-1]} spots, and {shuffled.mean().iloc[-1]:.1f} with shuffled labels",
        holds.iloc[-1],
        "It does not survive the shuffles."
        + " With least squares and the t null, the same three steps do." * int(holds.iloc[0]),
    )


def run(context: Context) -> Page:
    page = Page(
        "Artigaud 2013: normalizations, tests and FDR methods",
        "Bioinformatics 2013, on identifying differentially expressed proteins with tools from "
        "transcriptomics. Settings that the paper leaves out are those of `--preset artigaud`. "
        + CREDITS["pecten"],
    )
    pecten = context.read("pecten", control="15C")
    if pecten is None:
        page.not_run("Figures 1 and 2, Table 2 and the shuffles")
    else:
        _figure_1(page, pecten.volumes[pecten.samples.sort_values("group", kind="stable").index])
        _table_2(page, dc.compare(pecten, preset="artigaud", shuffles=0).grid)
        _figure_2(page, context, pecten)
        _shuffles(page, context, pecten)
    page.not_public("Flounder: Figures 1 and 2, Table 2", "611 spots, 4 against 4")
    artigaud_simulations.add_to(page, context)
    return page
