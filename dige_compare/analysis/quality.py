"""The quality control of Meleth 2005: its statistics on plain arrays, and their tables."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from dige_compare.analysis.checks.findings import check
from dige_compare.analysis.checks.remedies import Finding
from dige_compare.analysis.checks.statistics import residuals
from dige_compare.analysis.result import Result
from dige_compare.common.arrays import Flags, Floats, divide, moments
from dige_compare.design.design import Design
from dige_compare.stats import anova, two_groups
from dige_compare.stats.model import Model, Term
from dige_compare.stats.replicates import average

_SAMPLED_SPOTS = 20_000  # for the normality of single spots, which is reported only as a share
_AD_FEWEST = 8

# D'Agostino and Stephens 1986, table 4.9: from each bound up, exp(a + b x + c x^2) is p or 1 - p.
_AD_BOUNDS = (0.2, 0.34, 0.6)
_AD_COEFFICIENTS = np.array(
    [
        [-13.436, 101.14, -223.73],
        [-8.318, 42.796, -59.938],
        [0.9177, -4.279, -1.38],
        [1.2937, -5.709, 0.0186],
    ]
)


def anderson_darling(values: Floats) -> tuple[Floats, Floats]:
    """Each row's A^2 against a fitted normal, and its p-value. NaN for under 8 values."""
    summary = moments(values)
    z = np.sort(divide(values - summary.mean[:, None], np.sqrt(summary.variance)[:, None]), axis=1)
    n = np.where((summary.n >= _AD_FEWEST) & (summary.squares > 0), summary.n, np.nan)
    weight = 2.0 * np.arange(values.shape[1]) + 1
    terms = weight * special.log_ndtr(z) + (2 * n[:, None] - weight) * special.log_ndtr(-z)
    statistic = -n - np.nansum(terms, axis=1) / n
    x = np.minimum(statistic * (1 + 0.75 / n + 2.25 / n**2), 10)  # the fit ends at 10
    piece = np.searchsorted(_AD_BOUNDS, x, side="right")
    a, b, c = _AD_COEFFICIENTS[piece].T
    tail = np.exp(a + b * x + c * x**2)
    return statistic, np.where(x >= 10, 3.7e-24, np.where(piece < 2, 1 - tail, tail))


def variance_test(control: Floats, treatment: Floats) -> tuple[Floats, Floats]:
    """Each row's ratio of variances, treatment over control, and the two-sided F test of it."""
    a, b = moments(control), moments(treatment)
    f = np.where(b.variance > 0, divide(b.variance, a.variance), np.nan)
    return f, 2 * np.minimum(special.fdtr(b.n - 1, a.n - 1, f), special.fdtrc(b.n - 1, a.n - 1, f))


def correlations(values: Floats) -> Floats:
    """Pearson's r for each two columns, all at once."""
    centred, seen = moments(values.T).centred, ~np.isnan(values.T) * 1.0
    n, sums = seen @ seen.T, centred @ seen.T
    squares = centred**2 @ seen.T - divide(sums**2, n)
    products = centred @ centred.T - divide(sums * sums.T, n)
    return divide(products, np.sqrt(np.maximum(squares * squares.T, 0)))


def kappa(a: Flags, b: Flags) -> tuple[float, float, float]:
    """Cohen's kappa for presence on two gels, with its 95% limits. NaN if one gel has no gaps."""
    table = np.bincount(2 * a + b, minlength=4).reshape(2, 2) / len(a)
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    if not (rows.all() and columns.all()):
        return np.nan, np.nan, np.nan
    chance = rows @ columns
    value = float((np.trace(table) - chance) / (1 - chance))
    # Fleiss, Cohen and Everitt 1969: the variance of each cell's influence on kappa.
    influence = (np.eye(2) - (1 - value) * (columns[:, None] + rows)) / (1 - chance)
    variance = (table * (influence - (table * influence).sum()) ** 2).sum() / len(a)
    half = float(special.ndtri(0.975) * np.sqrt(variance))
    return value, max(-1.0, value - half), min(1.0, value + half)


def pca(values: Floats) -> tuple[Floats, Floats]:
    """The gels' scores on complete spots, with a row per gel, and each component's share of the
    variance. Each component's largest score is made positive."""
    centred = values - values.mean(axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(np.linalg.qr(centred, mode="r"), full_matrices=False)
    scores = directions.T * sizes
    largest = scores[np.abs(scores).argmax(axis=0), np.arange(len(sizes))]
    return scores * np.where(largest < 0, -1, 1), divide(sizes**2, (sizes**2).sum())


@dataclass(frozen=True, eq=False)
class Quality:
    """Checks on the gels. The docstring of ``quality`` describes each attribute."""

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
        test = two_groups.paired if layout.kind == "paired" else two_groups.student
        p = test(*layout.split(logs)).p_value
    else:
        term = Term("group", frozenset("g"), np.eye(len(design.levels))[layout.level, 1:])
        model = Model((term,), np.ones((len(layout.level), 1)))
        p = next(iter(anova.one_stratum(logs, model).values())).p_value
    return np.nan if p is None else float(p[0])


def _non_normal(values: Floats, design: Design) -> float:
    samples = average(values[:: len(values) // _SAMPLED_SPOTS + 1], design.sample)
    return _rejected(anderson_darling(residuals(samples, design.layout().level))[1])


def _replicates(values: Floats, design: Design) -> tuple[pd.DataFrame, pd.DataFrame]:
    seen, names = ~np.isnan(values), design.sheet.index
    resolved, agreement = [], []
    for sample in np.flatnonzero(np.bincount(design.sample) > 1):
        images = np.flatnonzero(design.sample == sample)
        on = seen[:, images].sum(axis=1)
        counts = (on > 0).sum(), (on == len(images)).sum(), (on == 1).sum()
        resolved.append((names[images[0]], len(images), *counts))
        r = correlations(values[:, images])
        for (a, i), (b, j) in combinations(enumerate(images), 2):
            agreement.append((names[i], names[j], r[a, b], *kappa(seen[:, i], seen[:, j])))
    return (
        pd.DataFrame(resolved, columns=["sample", "replicates", "on_any", "on_all", "on_one"]),
        pd.DataFrame(
            agreement, columns=["first", "second", "r", "kappa", "kappa_low", "kappa_high"]
        ),
    )


def pca_spots(gaps: Flags) -> Flags:
    """The spots without gaps or, if there are hardly any, the half with the fewest."""
    counts = gaps.sum(axis=1)
    most = 0 if (counts == 0).sum() > 2 else min(np.median(counts), gaps.shape[1] - 2)
    return np.asarray(counts <= most)


def components(values: Floats) -> tuple[Floats, Floats]:
    """``pca`` of the ``pca_spots``, in which a gap counts as the spot's mean."""
    filled = moments(values[pca_spots(np.isnan(values))]).centred
    return (
        pca(filled)
        if len(filled) > 2
        else (np.full((values.shape[1], 2), np.nan), np.full(2, np.nan))
    )


def quality(result: Result) -> Quality:
    """Assess the gels behind a result, before and after its normalization and transform.

    Args:
        result: An analysis, as from ``Pipeline.run``.

    Returns:
        An object with these attributes. A number is NaN where the data are too few for it.

        - ``findings``: the warnings about the images and the design, such as a noisy gel.
        - ``patterns``: sentences on the patterns that the gels share, such as two clusters.
        - ``images``: a DataFrame with a row per image: its group, spots, missing share, total
          volume, Anderson-Darling's A^2 and p before and after, principal components ``pc1`` and
          ``pc2``, and ``noise``, as a standard deviation in log2 units.
        - ``resolved``: for each replicated sample, the spots on any, all and just one replicate.
        - ``agreement``: for each pair of replicates, Pearson's r, and kappa with its 95% limits.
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
    raw = result.experiment.volumes.to_numpy()[:, design.images]
    values = result.normalized.to_numpy()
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
        images[f"ad_{when}"], images[f"ad_p_{when}"] = anderson_darling(matrix.T)
    scores, explained = components(values)
    images["pc1"], images["pc2"] = scores[:, 0], scores[:, 1]
    checks = check(result)
    images["noise"] = checks.noise
    layout, unequal = design.layout(), np.nan
    if layout.sides is not None:
        unequal = _rejected(variance_test(*layout.split(average(values, design.sample)))[1])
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
