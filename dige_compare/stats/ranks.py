"""Rank tests of two groups, of several (Kruskal-Wallis), and of repeated measures (Brunner).

For two groups, p-values are exact with under 50 values a group, and normal otherwise. With ties, the
exact distribution is that of the sum of the mid-ranks (Streitberg and Röhmel 1986).
"""

from functools import lru_cache

import numpy as np
import scipy

from dige_compare.common import arrays
from dige_compare.common.arrays import Flags, Floats, Ints, divide, row_counts, row_ranks
from dige_compare.common.errors import InputError
from dige_compare.stats.anova import f_test, largest
from dige_compare.stats.model import Hypothesis, Model, Statistic, Statistics, level_pairs

_EXACT_BELOW = 50


def _normal_p(deviation: Floats, sd: Floats) -> Floats:
    """Two-sided, with the continuity correction."""
    return 2 * scipy.special.ndtr(-divide(np.maximum(np.abs(deviation) - 0.5, 0), sd))


@lru_cache(1024)
def _p_of_sums(scores: tuple[int, ...], size: int) -> Floats:
    """The two-sided p-value of each sum of ``size`` of the ascending scores, or for 0 of any number."""
    sums = np.zeros((1 + size, 1 + sum(scores[-size:])))  # by the number taken
    sums[0, 0], reach = 1, 1
    for score in scores:
        reach = min(reach + score, sums.shape[1])
        after, before = (sums[1:], sums[:-1]) if size else (sums, sums)
        after[:, score:reach] += before[:, : reach - score]
    chances = sums[-1] / sums[-1].sum()
    return np.minimum(1, 2 * np.minimum(chances.cumsum(), chances[::-1].cumsum()[::-1]))


def _exact_p(ranks: Floats, taken: Flags, untied: Flags, *, fixed_size: bool) -> Floats:
    """Of the sum of the ranks that each spot has ``taken``. Mid-ranks are doubled to whole numbers."""
    scores, n, p = arrays.filled(2 * ranks).astype(int), row_counts(ranks), np.empty(len(ranks))
    if fixed_size:  # the smaller group has the same p-value
        taken = taken ^ (2 * taken.sum(axis=1) > n)[:, None] & (scores > 0)
    sums, size = (scores * taken).sum(axis=1), taken.sum(axis=1) * fixed_size
    kinds = np.where(untied, n * _EXACT_BELOW + size, -1)
    alike = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds[untied])]
    for spots in *alike, *np.argwhere(~untied):
        own = tuple(sorted(filter(None, scores[spots[0]].tolist())))
        p[spots] = _p_of_sums(own, int(size[spots[0]]))[sums[spots]]
    return p


def mann_whitney(control: Floats, treatment: Floats) -> Statistic:
    """The statistic is U, the number of pairs in which the treated value is the larger."""
    m, n = row_counts(control), row_counts(treatment)
    ranks, ties = row_ranks(np.hstack([control, treatment]))
    u = np.nansum(ranks[:, control.shape[1] :], axis=1) - n * (n + 1) / 2
    spread = m * n / 12 * (m + n + 1 - divide(ties, (m + n) * (m + n - 1)))
    sd = np.sqrt(np.maximum(spread, 0))
    deviation = u - m * n / 2
    p = _normal_p(deviation, sd)
    small = (np.minimum(m, n) > 0) & (np.maximum(m, n) < _EXACT_BELOW)
    treated = ~np.isnan(ranks[small]) & (np.arange(ranks.shape[1]) >= control.shape[1])
    p[small] = _exact_p(ranks[small], treated, ties[small] == 0, fixed_size=True)
    effect = arrays.row_means(treatment) - arrays.row_means(control)
    return Statistic(effect, np.where(np.isnan(p), np.nan, u), divide(deviation, sd), p)


def _walsh_centres(differences: Floats, *depths: Ints) -> Floats:
    """The median of each row's pairwise means, then those at each depth from either end."""
    first, second = np.triu_indices(differences.shape[1])
    centres = np.empty((1 + 2 * len(depths), len(differences)))
    for block in arrays.blocks(len(differences), len(first)):
        means = np.sort((differences[block, first] + differences[block, second]) / 2, axis=1)
        count, rows = row_counts(means), np.arange(len(means))
        ends = [at for depth in depths for at in (depth[block], count - 1 - depth[block])]
        centres[:, block] = [arrays.sorted_medians(means, count), *(means[rows, at] for at in ends)]
    return centres


def signed_rank(control: Floats, treatment: Floats) -> Statistic:
    """Wilcoxon's signed-rank test on pairs, with the Hodges-Lehmann estimate as the effect.

    The interval inverts the exact test. A spot with ties or zero differences has none, nor has
    one with too few pairs to reach the confidence level. The exact test ranks the zeros with the
    other differences and then leaves them out (Pratt 1959). The normal one drops them first.
    """
    differences = treatment - control
    ranks, ties = row_ranks(np.where(differences == 0, np.nan, np.abs(differences)))
    n, pairs = row_counts(ranks), row_counts(differences)
    small = (pairs > 0) & (pairs < _EXACT_BELOW)
    ranks += (small * (pairs - n))[:, None]
    v = np.where(differences > 0, ranks, 0).sum(axis=1)
    deviation, sd = v - np.nansum(ranks, axis=1) / 2, np.sqrt(np.nansum(ranks**2, axis=1)) / 2
    p = _normal_p(deviation, sd)
    exact = small & (ties == 0) & (n == pairs)
    p[small] = _exact_p(ranks[small], differences[small] > 0, exact[small], fixed_size=False)

    def limits(alpha: float) -> tuple[Floats, Floats]:
        depth = np.full(len(n), -1)
        for size in np.unique(n[exact]):
            rejected = _p_of_sums(tuple(range(1, size + 1)), 0) <= alpha
            depth[exact & (n == size)] = rejected.sum() // 2 - 1
        _, low, high = _walsh_centres(differences, np.maximum(depth, 0))
        return np.where(depth < 0, np.nan, low), np.where(depth < 0, np.nan, high)

    statistic = np.where(np.isnan(p), np.nan, v)
    effect = _walsh_centres(differences)[0]
    return Statistic(effect, statistic, divide(deviation, sd), p, limits=limits)


def kruskal_wallis(values: Floats, groups: Ints) -> Statistic:
    """H with the correction for ties. The score is the largest shift in rank from group 0."""
    ranks, ties = row_ranks(values)
    n = row_counts(values)
    members = [ranks[:, groups == group] for group in np.unique(groups)]
    sizes = np.column_stack([row_counts(member) for member in members])
    means = np.column_stack([arrays.row_means(member) for member in members])
    between = np.nansum(sizes * (means - (n[:, None] + 1) / 2) ** 2, axis=1)
    df = (sizes > 0).sum(axis=1) - 1.0
    h = np.where(df > 0, divide(12 * (n - 1) * between, n**3 - n - ties), np.nan)
    score = largest(means[:, 1:].T - means[:, 0])
    df = np.where(np.isnan(h), np.nan, df)
    return Statistic(np.full(len(h), np.nan), h, score, scipy.special.chdtrc(df, h), df_term=df)


def _no_contrasts(model: Model, test: str) -> None:
    if model.contrasts:
        raise InputError(
            f"{test} has no `--contrast`. Leave it out, or use `--test moderated`.",
            code="rank-test-contrast",
            fix={"test": "moderated"},
        )


def one_way(values: Floats, model: Model) -> Statistics:
    """Kruskal-Wallis for the factor, and Mann-Whitney for each pair of its levels."""
    _no_contrasts(model, "The Kruskal-Wallis test")
    term = model.terms[0]
    if len(model.terms) > 1 or term.codes is None:
        raise InputError(
            'Kruskal-Wallis takes one factor and no covariates. Use `--formula "~ group"`, '
            "or `--test moderated`.",
            code="rank-test-design",
            fix={"test": "moderated"},
        )
    results = {Hypothesis(term.name): kruskal_wallis(values, term.codes)}
    for i, j, hypothesis in level_pairs(term):
        results[hypothesis] = mann_whitney(values[:, term.codes == i], values[:, term.codes == j])
    return results


def _relative_effects(
    values: Floats, group: Ints, subject: Ints, visit: Ints
) -> tuple[Floats, Floats, Ints]:
    """Mean ranks (spot, group, visit), their covariance per group, and the subjects per group.

    The covariance allows for missing visits as in Brunner, Munzel and Puri 1999.
    """
    ranks = np.full((len(values), subject.max() + 1, visit.max() + 1), np.nan)
    ranks[:, subject, visit] = row_ranks(values)[0] / np.maximum(row_counts(values), 1)[:, None]
    means, covariances, sizes = [], [], []
    for level in np.unique(group):
        members = ranks[:, np.unique(subject[group == level])]
        seen = (~np.isnan(members)).astype(float)
        n = seen.sum(axis=1)
        means.append(divide(np.nansum(members, axis=1), n))
        centred = np.nan_to_num(members - means[-1][:, None])
        weight = (n[:, :, None] - 1) * (n[:, None] - 1) + seen.swapaxes(1, 2) @ seen - 1
        products = centred.swapaxes(1, 2) @ centred
        covariances.append(divide(products, np.where(products != 0, weight, 1)))
        covariances[-1][(n < 2).any(axis=1)] = np.nan
        sizes.append(members.shape[1])
    return np.stack(means, axis=1), np.stack(covariances, axis=1), np.array(sizes)


def anova_type(
    values: Floats, group: Ints, subject: Ints, visit: Ints, *, by_group: bool, by_visit: bool
) -> Floats:
    """Brunner's test of the group effect, the visit effect or, with both, their interaction.

    The rows are the statistic, its df, Box's denominator df for a group effect, and the score.
    """

    def projector(size: int, tested: bool) -> Floats:
        average = np.full((size, size), 1 / size)
        return np.eye(size) - average if tested else average

    pieces = []
    for block in arrays.blocks(len(values), 4 * values.shape[1] * int(visit.max() + 1)):
        means, covariance, sizes = _relative_effects(values[block], group, subject, visit)
        across, within = projector(len(sizes), by_group), projector(means.shape[2], by_visit)
        contrasts = across @ means @ within
        projected = within @ covariance
        traces = np.einsum("sgii->sg", projected) * np.diag(across)
        total = traces.sum(axis=1)
        total = np.where(total > 1e-15, total, np.nan)
        squared = np.einsum("gh,sgij,shji->s", across**2, projected, projected)
        shift = contrasts - contrasts[:, :1] if by_group else contrasts
        shift = shift - shift[:, :, :1] if by_visit else shift
        statistic, df = (contrasts**2).sum(axis=(1, 2)) / total, divide(total**2, squared)
        df_box = divide(total**2, divide(traces**2, sizes - 1).sum(axis=1))
        pieces.append([statistic, df, df_box, largest(shift.reshape(len(shift), -1).T)])
    return np.hstack(pieces)


def brunner(values: Floats, model: Model, *, asymptotic: bool) -> Statistics:
    """ANOVA-type tests for one factor within subjects and at most one between them.

    nparLD's ``asymptotic`` form has infinite denominator df within subjects, and Box's between.
    """
    _no_contrasts(model, "Brunner's test")
    subject = model.subject if len(model.blockings) < 2 else None
    factors = {term.name: term.codes for term in model.terms if len(term.variables) == 1}
    within, between = {}, {}
    for name, codes in factors.items():
        if codes is not None and subject is not None:
            cells = np.unique([subject, codes], axis=1).shape[1]
            if cells == len(subject):
                within[name] = codes
            elif cells == subject.max() + 1:
                between[name] = codes
    if subject is None or len(within) != 1 or len(between) > 1 or len(factors) > 1 + len(between):
        raise InputError(
            "Brunner's test needs `--subject`, one factor that varies within subjects, and at most "
            'one that varies between them, as in `--formula "~ group * time"`. For any other '
            "design use `--test moderated`.",
            code="rank-test-design",
            fix={"test": "moderated"},
        )
    group = next(iter(between.values()), np.zeros_like(subject))
    visit = next(iter(within.values()))
    results: Statistics = {}
    for term in model.terms:
        by_group, by_visit = (bool(term.variables & set(kind)) for kind in (between, within))
        test = anova_type(values, group, subject, visit, by_group=by_group, by_visit=by_visit)
        f, df_term, df_box, score = test
        if asymptotic:
            df = 0 * df_term + np.inf if by_visit else df_box
        elif by_visit:
            df = df_box * df_term / (group.max() if by_group else 1)
        else:  # groups whose ranks do not overlap vary little, so Box's df are too many
            df = 0 * df_term + min(len(set(subject[group == x])) for x in set(group)) - 1
        results[Hypothesis(term.name)] = f_test(f, df_term, df, score)
    return results
