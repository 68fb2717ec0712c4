"""Jung et al. 2009: adjusted confidence intervals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import least_squares

import dige_compare as dc
from dige_compare.studies.papers.functions import jung_gels
from validation.document import CREDITS, Context, Page, shown

TESTED, CALLED, GELS, ALPHA = 3149, 1347, 20, 0.05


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
    limits = spots[["ci_low_adjusted", "ci_high_adjusted"]].to_numpy()
    for row, ours in zip(TABLE_1, limits, strict=False):
        off, centre = np.abs(ours - row.fdr).max(), np.sqrt(np.prod(row.unadjusted))
        why = (
            f"Off by {off:.2f}. The row cannot be right as printed: its fold change of "
            f"{row.fold} is not the geometric centre of its own interval, {centre:.2f}."
        )
        cells = "[{:.2f}, {:.2f}]".format(*row.fdr), "[{:.3f}, {:.3f}]".format(*ours)
        page.claim(f"Table 1, rank {row.rank}", *cells, off <= 0.02, why)
    page.add(
        "## Table 1",
        "Each spot's effect and degrees of freedom are solved from its p-value and its unadjusted and "
        f"Bonferroni limits. Its BY limits are then predicted by `Pipeline`, on a table with {TESTED} "
        f"tests and {(spots['call'] != 'none').sum()} calls. A row is reproduced if both "
        "limits are within 0.02.",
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


def _figures(page: Page, label: str, experiment: dc.Experiment, study: dc.Study) -> pd.DataFrame:
    clashes = study.scores["disagreements"].sum(skipna=False)
    ours = f"{clashes:.0f} disagreements in {len(study.scores)} analyses"
    published = "Intervals and p-values call the same spots"
    page.claim(f"Figure 2, on {label}", published, ours, clashes == 0)
    strict = dc.Pipeline(normalize="median", test="welch", adjust="bonferroni", min_observed=5)
    spots = strict.run(experiment).spots
    length = np.log2(spots["ci_high"] / spots["ci_low"]).groupby(spots["n_control"]).median()
    (few, long), *_, (many, short) = length.dropna().items()
    ours = f"Median {long:.2f} with {few}, {short:.2f} with {many}"
    page.claim(f"Figure 3, on {label}", "Intervals shorten with more samples", ours, short < long)
    return spots


def _stand_in(page: Page, context: Context) -> None:
    study = context.run("jung")
    spots = _figures(page, "the simulated stand-in", jung_gels(context.seed)[0], study)
    means = study.summary.drop_duplicates("method").set_index(study.methods["adjust"])
    gels, sizes = spots["n_control"], np.exp2(spots["log2_fc"][spots["call"] != "none"].abs())
    ours = f"{(gels == GELS).sum()} and {(gels >= 5).sum()}, by construction"
    page.not_public("Figure 1", "325 spots on 20 gels, 3149 on 5 or more", ours)
    ours = ", ".join(f"{x:.0f}" for x in means["calls"].drop("bh"))
    page.not_public("Calls: raw, BY, Bonferroni", "1916, 1347, 747", ours)
    ours = ", ".join(str((sizes > x).sum()) for x in (1.3, 1.5, 2))
    page.not_public("Figure 4: calls over 1.3-, 1.5- and 2-fold", "551, 251, 35", ours)
    ours, strict = shown(means, "all_covered")["bonferroni"], means.loc["bonferroni"]
    holds = strict["all_covered"] + 2 * strict["all_covered_se"] >= 1 - ALPHA
    page.claim("Bonferroni intervals", "All cover at once, 95% of the time", ours, holds)
    missed = shown(means, "false_coverage", 4)
    held = means["false_coverage"] - 2 * means["false_coverage_se"] <= ALPHA
    for x in "bh", "by":
        page.claim(f"{x.upper()} intervals", "False coverage of at most 0.05", missed[x], held[x])
    table = {"Calls": shown(means, "calls", 0), "False coverage rate": missed}
    page.add(
        "## Coverage",
        "The paper argues for its intervals, and does not measure them. `dige-compare study jung` "
        f"does, on {strict['n']} stand-ins with the paper's size and pattern of gaps. Their effects "
        "and variances are our own choice, so their counts are not expected to match. The false "
        "coverage rate is the share of called spots whose interval misses the true fold change. A "
        "claim holds if it is within two standard errors. The two samples on a gel share their "
        "standard's noise, which makes Welch's intervals somewhat too wide.",
        pd.DataFrame(table).reset_index(names="Adjustment"),
    )


def run(context: Context) -> Page:
    page = Page(
        "Jung 2009: adjusted confidence intervals",
        "J Proteomics Bioinform 2:78-87. Its gels are not public, so all data here is a stand-in. "
        "Pig serum is real DIGE data from another study. Its samples are paired, so the paired t "
        f"stands in for Welch's. {CREDITS['pig_serum']}",
    )
    _table_1(page)
    _stand_in(page, context)
    if (pig := context.read("pig_serum", subject="pig", control="Whole")) is None:
        page.not_run("Figures 2 and 3 on pig serum")
    else:
        _figures(page, "the pig serum stand-in", pig, context.run("jung", pig))
    return page
