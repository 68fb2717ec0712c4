"""Jung et al. 2009: adjusted confidence intervals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import least_squares

import dige_compare as dc
from validation.document import COLOURS, CREDITS, Context, Page, mean_and_error, panels
from validation.jung_design import GELS, analyse, stand_in

TESTED, CALLED, ALPHA = 3149, 1347, 0.05


class Row(NamedTuple):
    rank: int
    p: float
    fold: float
    unadjusted: tuple[float, float]
    fdr: tuple[float, float]
    bonferroni: tuple[float, float]
    gels: int


TABLE_1 = (
    Row(1, 9.7e-24, 0.59, (0.57, 0.62), (0.55, 0.64), (0.53, 0.66), 20),
    Row(2, 2.7e-23, 1.93, (1.82, 2.05), (1.75, 2.12), (1.66, 2.23), 20),
    Row(3, 4.7e-23, 0.58, (0.55, 0.61), (0.53, 0.63), (0.51, 0.66), 20),
    Row(47, 8.3e-15, 1.51, (1.43, 1.59), (1.38, 1.64), (1.31, 1.73), 19),
    Row(1363, 2.7e-3, 1.51, (1.17, 1.95), (0.99, 2.30), (0.78, 2.95), 13),
    Row(2067, 9.1e-2, 2.79, (0.79, 5.19), (0.36, 11.30), (0.07, 62.35), 8),
)


def _gels_like(row: Row) -> Any:
    """Log2 values whose Welch test has this row's p-value and its unadjusted and Bonferroni limits.

    The FDR limits are not used: they are what is then predicted.
    """

    def error(effect: float, df: float) -> float:
        return float(abs(effect) / stats.t.isf(row.p / 2, df))

    def misfit(guess: Any) -> Any:
        half = stats.t.isf(np.array([ALPHA, ALPHA / TESTED]) / 2, guess[1]) * error(*guess)
        return (
            guess[0] + np.outer(half, [-1, 1]) - np.log2([row.unadjusted, row.bonferroni])
        ).ravel()

    n = row.gels
    effect, df = least_squares(
        misfit, [np.log2(row.fold), 1.5 * (n - 1)], bounds=([-9, n - 1], [9, 2 * (n - 1)])
    ).x
    share = (1 + np.sqrt(max(0, 2 * (n - 1) / df - 1))) / 2  # of the variance, to give these df
    shape = stats.zscore(np.arange(n), ddof=1) * error(effect, df) * np.sqrt(n)
    values = np.full((2, GELS), np.nan)
    values[:, :n] = shape * np.sqrt(1 - share), effect + shape * np.sqrt(share)
    return values.ravel()


def _table_1(page: Page) -> None:
    """Put the six spots in a table with the paper's numbers of tests and calls, and analyse it."""
    filler = np.tile(np.linspace(-1, 1, GELS), (TESTED - len(TABLE_1), 2))
    filler[: CALLED - 4, GELS:] += 5  # the first four rows are calls themselves
    logs = pd.DataFrame(np.vstack([*map(_gels_like, TABLE_1), filler]))
    experiment = dc.Experiment(
        logs, pd.Series(["control"] * GELS + ["treated"] * GELS), scale="log2"
    )
    spots = dc.Pipeline(normalize="none", test="welch", adjust="by").run(experiment).spots
    rows = []
    for row, (low, high) in zip(
        TABLE_1, spots[["ci_low_adjusted", "ci_high_adjusted"]].to_numpy(), strict=False
    ):
        off, centre = (
            max(abs(low - row.fdr[0]), abs(high - row.fdr[1])),
            np.sqrt(np.prod(row.unadjusted)),
        )
        printed, ours = "[{:.2f}, {:.2f}]".format(*row.fdr), f"[{low:.3f}, {high:.3f}]"
        rows.append((row.rank, row.fold, round(centre, 2), printed, ours, round(off, 3)))
        why = (
            f"Off by {off:.2f}. The row cannot be right as printed: its fold change of "
            f"{row.fold} is not the geometric centre of its own interval, {centre:.2f}."
        )
        page.claim(f"Table 1, rank {row.rank}", printed, ours, off <= 0.02, why)
    page.add(
        "## Table 1",
        "Each spot's effect and degrees of freedom are solved from its p-value and its unadjusted and "
        f"Bonferroni limits. Its BY limits are then predicted by `Pipeline`, on a table with {TESTED} "
        f"tests and {(spots['call'] != 'none').sum()} calls. A row is reproduced if both "
        "limits are within 0.02.",
        pd.DataFrame(
            rows,
            columns=[
                "Rank",
                "Fold change",
                "Centre of its interval",
                "Printed FDR limits",
                "Ours",
                "Off by",
            ],
        ),
    )
    printed_alpha = ALPHA * CALLED / (1 / np.arange(1, TESTED + 1)).sum()
    page.claim(
        "The BY level",
        "alpha k / c",
        f"{printed_alpha:.1f} for the paper's data",
        printed_alpha < 1,
        f"That is no probability. Table 1 fits alpha k / (m c), which is {printed_alpha / TESTED:.4f}.",
    )
    page.claim(
        "BY calls",
        "1447, of which 679 up and 668 down",
        f"These add to {679 + 668}",
        679 + 668 == 1447,
        "Table 1 fits 1347: its spot of rank 1363 is not called.",
    )


def _figures(page: Page, name: str, label: str, experiment: dc.Experiment) -> dict[str, Any]:
    found = {adjust: analyse(experiment, adjust) for adjust in ("none", "by", "bonferroni")}
    spots, strict = found["none"], found["bonferroni"]
    length = (
        np.log2(spots["ci_high"] / spots["ci_low"]).groupby(spots["n_control"]).median().dropna()
    )
    figure, axes = panels(1, 4)
    one, two, three, four = axes[0]
    one.bar(*np.unique(spots["n_control"], return_counts=True), color=COLOURS[0])
    one.set(title="Figure 1", xlabel="Samples a group", ylabel="Spots")
    for limit, sign, colour in ("ci_low", 1, COLOURS[1]), ("ci_high", -1, COLOURS[0]):
        own = spots[sign * spots["log2_fc"] > 0]
        two.plot(own["p_value"], own[limit], ".", markersize=2, color=colour, label=limit)
    two.axhline(1, color="black", linewidth=0.8)
    two.axvline(ALPHA, color="black", linewidth=0.8)
    two.set(
        title="Figure 2",
        xlabel="p-value",
        ylabel="Limit nearer to 1",
        xlim=(0, 0.2),
        ylim=(0.5, 1.5),
    )
    two.legend(frameon=False, markerscale=4)
    three.plot(length, "o-", color=COLOURS[0])
    three.set(
        title="Figure 3",
        xlabel="Samples a group",
        ylabel="Median interval length, log2",
        ylim=(0, None),
    )
    change = strict["log2_fc"][strict["call"] != "none"]
    four.hist(np.sign(change) * np.exp2(change.abs()).clip(upper=10), 50, color=COLOURS[0])
    four.set(title="Figure 4", xlabel="Signed fold change, up to 10", ylabel="Bonferroni calls")
    page.figure(name, f"Figures 1 to 4 on {label}.", figure)
    clashes = sum(
        (((x["ci_low_adjusted"] > 1) | (x["ci_high_adjusted"] < 1)) != (x["call"] != "none")).sum()
        for x in found.values()
    )
    page.claim(
        f"Figure 2, on {label}",
        "Intervals and p-values call the same spots",
        f"{clashes} disagreements under three adjustments",
        clashes == 0,
    )
    page.claim(
        f"Figure 3, on {label}",
        "Intervals shorten with more samples",
        f"Median {length.iloc[0]:.2f} with {length.index[0]}, {length.iloc[-1]:.2f} with "
        f"{length.index[-1]}",
        length.iloc[-1] < length.iloc[0],
        "They do not.",
    )
    return found


def _coverage(seed: int) -> dict[str, float]:
    experiment, fold = stand_in(seed)
    found = {}
    for adjust in "none", "bh", "by", "bonferroni":
        spots = analyse(experiment, adjust)
        missed = (spots["ci_low_adjusted"] > fold) | (spots["ci_high_adjusted"] < fold)
        found[adjust] = missed[spots["call"] != "none"].mean()
    return found | {"all covered": not missed.any()}


def _add_coverage(page: Page, context: Context) -> None:
    count = context.size(300, 3)
    runs = pd.DataFrame(context.map(_coverage, [(seed,) for seed in context.seeds(count, 3)]))
    covered = runs.pop("all covered")
    page.add(
        "## Coverage",
        f"The paper argues for its intervals, and does not measure them. In {count} stand-in "
        "experiments, "
        "the false coverage rate is the share of called spots whose interval misses the true fold "
        "change. A claim holds if it is within two standard errors. The two samples on a gel share "
        "their standard's noise, which makes Welch's intervals somewhat too wide.",
        pd.DataFrame(
            {
                "Adjustment": runs.columns,
                "False coverage rate": [mean_and_error(runs[x], 4) for x in runs],
            }
        ),
    )
    page.claim(
        "Bonferroni intervals (simulated)",
        "All cover at once, 95% of the time",
        mean_and_error(covered),
        covered.mean() + 2 * covered.sem() >= 1 - ALPHA,
        "Coverage is lower.",
    )
    for adjust in "bh", "by":
        page.claim(
            f"{adjust.upper()} intervals (simulated)",
            "False coverage of at most 0.05",
            mean_and_error(runs[adjust], 4),
            runs[adjust].mean() - 2 * runs[adjust].sem() <= ALPHA,
            "It is higher.",
        )


def run(context: Context) -> Page:
    page = Page(
        "Jung 2009: adjusted confidence intervals",
        "J Proteomics Bioinform 2:78-87. Its gels are not public, so all data here is a stand-in. "
        + CREDITS["pig_serum"],
    )
    _table_1(page)
    page.add(
        "## Figures 1 to 4",
        "The simulated stand-in has the paper's size and pattern of gaps. Its effects and "
        "variances are our own choice, so its counts are not expected to match.",
    )
    found = _figures(page, "jung-simulated", "the simulated stand-in", stand_in(context.seed)[0])
    calls = ", ".join(str((spots["call"] != "none").sum()) for spots in found.values())
    gels, strict = found["none"]["n_control"], found["bonferroni"]
    sizes = np.exp2(strict["log2_fc"][strict["call"] != "none"].abs())
    page.not_public(
        "Figure 1",
        "325 spots on 20 gels, 3149 on 5 or more",
        f"{(gels == GELS).sum()} and {(gels >= 5).sum()}, by construction",
    )
    page.not_public("Calls: raw, BY, Bonferroni", "1916, 1347, 747", calls)
    page.not_public(
        "Figure 4: calls over 1.3-, 1.5- and 2-fold",
        "551, 251, 35",
        ", ".join(str((sizes > x).sum()) for x in (1.3, 1.5, 2)),
    )
    pig = context.read("pig_serum", subject="pig", control="Whole")
    if pig is None:
        page.not_run("Figures 1 to 4 on pig serum")
    else:
        page.add(
            "Pig serum is real DIGE data from another study. Its samples are paired, so the "
            "paired t stands in for Welch's."
        )
        _figures(page, "jung-pig-serum", "the pig serum stand-in", pig)
    _add_coverage(page, context)
    return page
