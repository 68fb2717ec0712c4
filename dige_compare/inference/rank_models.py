"""Rank tests for several groups (Kruskal-Wallis) and for repeated measures (Brunner)."""

from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, Ints, blocks, divide, row_counts, row_ranks
from dige_compare.common.errors import InputError
from dige_compare.inference.model import Hypothesis, Model, Statistics, level_pairs
from dige_compare.inference.ranks import kruskal_wallis, mann_whitney
from dige_compare.inference.statistic import Statistic, f_p_value, largest


def one_way(values: Floats, model: Model) -> Statistics:
    """Kruskal-Wallis for the factor, and Mann-Whitney for each pair of its levels."""
    _no_contrasts(model, "The Kruskal-Wallis test")
    term = model.terms[0]
    if len(model.terms) > 1 or term.codes is None:
        raise InputError(
            'Kruskal-Wallis takes one factor and no covariates. Use `--formula "~ group"`, '
            "or `--test moderated`."
        )
    results = {Hypothesis(term.name): kruskal_wallis(values, term.codes)}
    for i, j, hypothesis in level_pairs(term):
        results[hypothesis] = mann_whitney(values[:, term.codes == i], values[:, term.codes == j])
    return results


class AnovaType(NamedTuple):
    """The ANOVA-type statistic and its df. ``df_box`` is the denominator df for a group effect."""

    statistic: Floats
    df: Floats
    df_box: Floats
    score: Floats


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
        own = ranks[:, np.unique(subject[group == level])]
        seen = (~np.isnan(own)).astype(float)
        n = seen.sum(axis=1)
        means.append(divide(np.nansum(own, axis=1), n))
        centred = np.nan_to_num(own - means[-1][:, None])
        weight = (n[:, :, None] - 1) * (n[:, None] - 1) + seen.swapaxes(1, 2) @ seen - 1
        products = centred.swapaxes(1, 2) @ centred
        covariances.append(divide(products, np.where(products != 0, weight, 1)))
        covariances[-1][(n < 2).any(axis=1)] = np.nan
        sizes.append(own.shape[1])
    return np.stack(means, axis=1), np.stack(covariances, axis=1), np.array(sizes)


def anova_type(
    values: Floats, group: Ints, subject: Ints, visit: Ints, *, by_group: bool, by_visit: bool
) -> AnovaType:
    """Brunner's test of the group effect, the visit effect or, with both, their interaction."""

    def projector(size: int, tested: bool) -> Floats:
        average = np.full((size, size), 1 / size)
        return np.eye(size) - average if tested else average

    pieces = []
    for block in blocks(len(values), 4 * values.shape[1] * int(visit.max() + 1)):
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
        pieces.append(
            [
                (contrasts**2).sum(axis=(1, 2)) / total,
                divide(total**2, squared),
                divide(total**2, divide(traces**2, sizes - 1).sum(axis=1)),
                largest(shift.reshape(len(shift), -1).T),
            ]
        )
    return AnovaType(*np.hstack(pieces))


def _no_contrasts(model: Model, test: str) -> None:
    if model.contrasts:
        raise InputError(f"{test} has no `--contrast`. Leave it out, or use `--test moderated`.")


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
            "design use `--test moderated`."
        )
    group = next(iter(between.values()), np.zeros_like(subject))
    visit = next(iter(within.values()))
    results: Statistics = {}
    for term in model.terms:
        by_group, by_visit = (bool(term.variables & set(kind)) for kind in (between, within))
        test = anova_type(values, group, subject, visit, by_group=by_group, by_visit=by_visit)
        if asymptotic:
            df = 0 * test.df + np.inf if by_visit else test.df_box
        elif by_visit:
            df = test.df_box * test.df / (group.max() if by_group else 1)
        else:  # groups whose ranks do not overlap vary little, so Box's df are too many
            df = 0 * test.df + min(len(set(subject[group == x])) for x in set(group)) - 1
        p = f_p_value(test.statistic, test.df, df)
        effect = np.full(len(values), np.nan)
        results[Hypothesis(term.name)] = Statistic(
            effect, test.statistic, test.score, p, df, df_term=test.df
        )
    return results
