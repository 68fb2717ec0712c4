"""The quality control of Meleth 2005, as tables."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from dige_compare.analysis.result import Result
from dige_compare.common.arrays import Flags, Floats, moments, row_means
from dige_compare.experiment.design import Design
from dige_compare.exploration import diagnostics
from dige_compare.exploration.finding import Finding
from dige_compare.exploration.findings import check
from dige_compare.inference import anova, classical
from dige_compare.inference.model import Model, Term
from dige_compare.preprocess.replicates import average

_SAMPLED_SPOTS = 20_000  # for the normality of single spots, which is reported only as a share


@dataclass(frozen=True, eq=False)
class Quality:
    """Checks on the gels. A number is NaN where the data are too few for it.

    Attributes:
        images: Per image: group, spots, missing share, total volume, Anderson-Darling A^2 and p
            before and after normalizing and transforming, its scores pc1 and pc2, and its noise
            as a standard deviation in log2 units.
        resolved: Per replicated sample: the spots on any, on all, and on just one replicate.
        agreement: Per pair of replicates: Pearson's r, and kappa with its 95% limits.
        explained: The share of the variance in pc1 and pc2.
        totals_p: The p-value of a difference in total volume between the groups.
        non_normal: The share of spots whose residuals fail Anderson-Darling at 5%, before and after.
        unequal_variances: The share of spots whose two groups fail the F test at 5%.
        findings: The warnings about noisy, gappy or mislabelled images, about repeats that count as
            independent samples, about groups of unequal noise, about batches and about hidden patterns.
        patterns: Remarks on the patterns that the gels share.
    """

    images: pd.DataFrame
    resolved: pd.DataFrame
    agreement: pd.DataFrame
    explained: tuple[float, float]
    totals_p: float
    non_normal: tuple[float, float]
    unequal_variances: float
    findings: tuple[Finding, ...] = ()
    patterns: tuple[str, ...] = ()


def _rejected(p: Floats) -> float:
    known = p[~np.isnan(p)]
    return float(np.mean(known < 0.05)) if known.size else np.nan


def _totals_p(totals: Floats, design: Design) -> float:
    """Compare the biological samples' log totals: Student's t, paired if they are, or ANOVA."""
    layout = design.layout()
    logs = average(np.log2(np.where(totals > 0, totals, np.nan))[None], design.sample)
    if layout.sides is not None:
        test = classical.paired if layout.kind == "paired" else classical.student
        p = test(logs[:, layout.sides[0]], logs[:, layout.sides[1]]).p_value
    else:
        term = Term("group", frozenset("g"), np.eye(len(design.levels))[layout.level, 1:])
        model = Model((term,), np.ones((len(layout.level), 1)))
        p = next(iter(anova.classical(logs, model).values())).p_value
    return np.nan if p is None else float(p[0])


def _non_normal(values: Floats, design: Design) -> float:
    residuals = average(values[:: len(values) // _SAMPLED_SPOTS + 1], design.sample).copy()
    level = design.layout().level
    for code in np.unique(level):
        residuals[:, level == code] -= row_means(residuals[:, level == code])[:, None]
    return _rejected(diagnostics.anderson_darling(residuals)[1])


def _replicates(values: Floats, design: Design) -> tuple[pd.DataFrame, pd.DataFrame]:
    seen, names = ~np.isnan(values), design.sheet.index
    resolved, agreement = [], []
    for sample in np.flatnonzero(np.bincount(design.sample) > 1):
        own = np.flatnonzero(design.sample == sample)
        on = seen[:, own].sum(axis=1)
        resolved.append(
            (names[own[0]], len(own), (on > 0).sum(), (on == len(own)).sum(), (on == 1).sum())
        )
        for i, j in combinations(own, 2):
            r = diagnostics.correlation(values[:, i], values[:, j])
            agreement.append((names[i], names[j], r, *diagnostics.kappa(seen[:, i], seen[:, j])))
    return (
        pd.DataFrame(resolved, columns=["sample", "replicates", "on_any", "on_all", "on_one"]),
        pd.DataFrame(
            agreement, columns=["first", "second", "r", "kappa", "kappa_low", "kappa_high"]
        ),
    )


def pca_spots(gaps: Flags) -> Flags:
    """The spots without gaps. If there are hardly any, the half with the fewest gaps, which then
    count as the spot's mean."""
    counts = gaps.sum(axis=1)
    most = 0 if (counts == 0).sum() > 2 else min(np.median(counts), gaps.shape[1] - 2)
    return np.asarray(counts <= most)


def quality(result: Result) -> Quality:
    """Assess the gels behind a result, before and after its normalization and transform.

    Args:
        result: An analysis, as from ``Pipeline.run``.

    Returns:
        An object with these attributes. A number is NaN where the data are too few for it.

        - ``findings``: the warnings about the images and the design, such as a noisy gel.
        - ``patterns``: sentences on the patterns that the gels share, such as two clusters.
        - ``images``: a DataFrame with a row per image: its group, spots, missing share, total
          volume, tests of normality, principal components ``pc1`` and ``pc2``, and ``noise``.
        - ``resolved`` and ``agreement``: DataFrames of how well technical replicates agree.
        - ``explained``: the shares of the variance in the first two principal components.
        - ``totals_p``: the p-value of a difference in total volume between the groups.
        - ``non_normal``: the shares of spots that fail a test of normality at 5%, before and after.
        - ``unequal_variances``: the share of spots whose two groups fail the F test at 5%.

    Examples:
        >>> import numpy as np
        >>> import dige_compare as dc
        >>> simulation = dc.simulate(spots=200, seed=1)
        >>> volumes = simulation.volumes.copy()
        >>> volumes["treated_2"] *= np.random.default_rng(0).lognormal(0, 1, 200)
        >>> result = dc.Pipeline().run(dc.Experiment(volumes, simulation.samples))
        >>> dc.quality(result).images["noise"].idxmax()
        'treated_2'
    """
    design = result.experiment.design
    raw, values = (
        result.experiment.volumes.to_numpy()[:, design.images],
        result.normalized.to_numpy(),
    )
    gaps = np.isnan(values)
    images = pd.DataFrame(
        {
            "group": np.array(design.levels)[design.level],
            "spots": (~gaps).sum(axis=0),
            "missing": gaps.mean(axis=0),
            "total": np.nansum(raw, axis=0),
        },
        index=design.sheet.index,
    )
    for when, matrix in ("before", raw), ("after", values):
        images[f"ad_{when}"], images[f"ad_p_{when}"] = diagnostics.anderson_darling(matrix.T)
    filled = moments(values[pca_spots(gaps)]).centred
    scores, explained = np.full((len(images), 2), np.nan), np.full(2, np.nan)
    if len(filled) > 2:
        scores, explained = diagnostics.pca(filled)
    images["pc1"], images["pc2"] = scores[:, 0], scores[:, 1]
    checks = check(result)
    images["noise"] = checks.noise
    sides, unequal = design.layout().sides, np.nan
    if sides is not None:
        merged = average(values, design.sample)
        unequal = _rejected(diagnostics.variance_test(merged[:, sides[0]], merged[:, sides[1]])[1])
    resolved, agreement = _replicates(values, design)
    return Quality(
        images=images,
        resolved=resolved,
        agreement=agreement,
        explained=(float(explained[0]), float(explained[1])),
        totals_p=_totals_p(images["total"].to_numpy(), design),
        non_normal=(_non_normal(raw, design), _non_normal(values, design)),
        unequal_variances=unequal,
        findings=checks.findings,
        patterns=checks.patterns,
    )
