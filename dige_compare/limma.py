"""limma's lmFit, contrasts.fit, eBayes, treat and topTable, on arrays or DataFrames.

The arguments and columns are those of limma 3.63.2, with underscores for its dots. Coefficients are
numbered from 0. The fits and priors are the kernels that every pipeline uses.

Examples:
    >>> import numpy as np
    >>> import dige_compare as dc
    >>> from dige_compare.limma import e_bayes, lm_fit, top_table
    >>> logs = np.log2(dc.simulate(spots=200, per_group=3).volumes)
    >>> fit = e_bayes(lm_fit(logs, [[1, 0]] * 3 + [[1, 1]] * 3))
    >>> list(top_table(fit, coef=1).columns)
    ['logFC', 'AveExpr', 't', 'P.Value', 'adj.P.Val', 'B']
"""

from dataclasses import dataclass, replace
from math import ceil, inf, log, log2
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from dige_compare.analysis.standalone import p_adjust
from dige_compare.common.arrays import Floats, aligned, as_floats, row_means, row_origins
from dige_compare.common.errors import InputError, check_share, listing, unknown
from dige_compare.stats import linear
from dige_compare.stats.anova import f_test
from dige_compare.stats.model import Tuning, t_limits
from dige_compare.stats.moderation import fit_prior, t_beyond
from dige_compare.stats.prior import likelihood_prior

__all__ = ["Fit", "contrasts_fit", "e_bayes", "lm_fit", "top_table", "treat"]

# limma's other names for the columns to sort by.
_SORTS = {"M": "logFC", "A": "AveExpr", "Amean": "AveExpr", "T": "t"}
_SORTS |= {"P": "P.Value", "p": "P.Value"}


@dataclass(frozen=True, eq=False)
class Fit:
    """limma's MArrayLM. Its tables are DataFrames with a row per spot, and its vectors Series.

    The attributes from ``t`` on are None until ``e_bayes`` or ``treat`` has been applied.
    """

    coefficients: pd.DataFrame
    stdev_unscaled: pd.DataFrame
    cov_coefficients: pd.DataFrame
    sigma: "pd.Series[float]"
    df_residual: "pd.Series[float]"
    Amean: "pd.Series[float]"
    t: Any = None
    p_value: Any = None
    df_prior: Any = None
    s2_prior: Any = None
    s2_post: Any = None
    df_total: Any = None
    lods: Any = None
    var_prior: Any = None
    F: Any = None
    F_p_value: Any = None


def _table(values: Any, what: str, rows: int | None = None) -> pd.DataFrame:
    """A vector is one column."""
    table = pd.DataFrame(values) if np.ndim(values) == 1 else values
    numbers = as_floats(table, what, 2)
    if not numbers.size or (rows is not None and (len(numbers) != rows or np.isnan(numbers).any())):
        needs = f"{rows} rows, without NaN" if rows else "a row per spot and a column per sample"
        raise InputError(f"The {what} must have {needs}.", code="bad-array")
    return pd.DataFrame(numbers, *getattr(table, "axes", ()))


def _precisions(weights: Any, values: Any, shape: tuple[int, ...]) -> Floats:
    """As a row for all spots, or one for each."""
    what = "the weights and the values"
    if np.ndim(weights) == 2:
        weights = aligned(aligned(weights, values, what), values, what, 1, 1)
    elif np.shape(weights) == shape[1:]:
        weights = [aligned(weights, values, what, like_axis=1)]
    else:
        weights = np.reshape(np.asarray(aligned(weights, values, what)), (-1, 1))
    given = as_floats(weights, "weights", 2)
    if given.shape not in (shape, (1, shape[1]), (shape[0], 1)) or (given < 0).any():
        raise InputError(
            "The weights must be one for each sample, spot or value, and none negative.",
            code="bad-array",
        )
    return np.broadcast_to(given, (len(given), shape[1]))


def lm_fit(object: ArrayLike, design: ArrayLike | None = None, *, weights: Any = None) -> Fit:
    """Fit a linear model to each spot by least squares.

    Args:
        object: Logs, with a row per spot and a column per sample. NaN is missing.
        design: A row per sample, and a column per coefficient. By default, just an intercept.
            A DataFrame whose rows have names is matched to the samples by these.
        weights: Precisions, for each sample, each spot, or each value. A value with 0 is left out.

    Returns:
        A Fit. A coefficient that a spot's values do not determine is NaN.
    """
    table = _table(object, "values")
    y, samples = table.to_numpy(), table.shape[1]
    design = aligned(design, object, "the design's rows and the samples", like_axis=1)
    columns = _table(np.ones(samples) if design is None else design, "design", samples)
    x, precision = columns.to_numpy(), None
    if weights is not None:
        precision = _precisions(weights, object, y.shape)
        y, precision = np.where(precision > 0, y, np.nan), np.nan_to_num(precision)
    fit = linear.least_squares(y, x, precision)
    effects, unscaled = np.broadcast_arrays(*fit.coefficients())
    if linear.has_intercept(x):
        effects = np.vstack([effects[0] + row_origins(y), effects[1:]])
    # limma's covariance has the weights only if all spots share one fit.
    shared = precision is not None and len(precision) == 1 and not np.isnan(y).any()
    covariance = linear.unscaled_covariance(x, precision[0] if shared else None)  # type: ignore[index]
    spots, names = table.index, columns.columns
    return Fit(
        pd.DataFrame(effects.T, spots, names),
        pd.DataFrame(unscaled.T, spots, names),
        pd.DataFrame(covariance, names, names),
        pd.Series(np.sqrt(fit.variance), spots),
        pd.Series(fit.df, spots),
        pd.Series(row_means(table.to_numpy()), spots),
    )


def _positions(fit: Fit, coef: Any) -> list[int]:
    names = list(fit.coefficients.columns)
    positions = []
    for one in np.atleast_1d(np.array(coef, dtype=object)).tolist():
        if isinstance(one, int | np.integer) and -len(names) <= one < len(names):
            positions.append(int(one))
        elif isinstance(one, str) and one in names:
            positions.append(names.index(one))
        else:
            raise InputError(
                f"There is no coefficient {one!r}. They are {listing(names)}, numbered from 0.",
                code="unknown-coefficient",
            )
    return positions


def contrasts_fit(fit: Fit, contrasts: ArrayLike | None = None, coefficients: Any = None) -> Fit:
    """Express a fit in contrasts of its coefficients.

    As in limma, the standard errors take the coefficients' correlations from the whole design. With
    gaps or weights for each value they are approximate, unless the coefficients are independent.

    Args:
        fit: From ``lm_fit``.
        contrasts: A row per coefficient, and a column per contrast.
        coefficients: Or else the names or numbers of the coefficients to keep.

    Returns:
        A Fit, for ``e_bayes`` or ``treat``.
    """
    if (contrasts is None) == (coefficients is None):
        raise InputError("Give either contrasts or coefficients.", code="conflicting-options")
    names = fit.coefficients.columns
    if contrasts is None:
        identity = pd.DataFrame(np.eye(len(names)), names, names)
        contrasts = identity.iloc[:, _positions(fit, coefficients)]
    contrasts = aligned(contrasts, fit.coefficients, "the contrasts and coefficients", like_axis=1)
    table = _table(contrasts, "contrasts", len(names))
    weights, covariance = table.to_numpy(), fit.cov_coefficients.to_numpy()
    effects, sd = (x.fillna(0).to_numpy() for x in (fit.coefficients, fit.stdev_unscaled))
    parts, correlation = sd[..., None] * weights, np.nan_to_num(linear.correlation_of(covariance))
    unscaled = np.sqrt(np.einsum("sic,sic->sc", parts, correlation @ parts))
    unknown = fit.coefficients.isna().to_numpy() @ (weights != 0)
    spots, names = fit.coefficients.index, table.columns
    return Fit(
        pd.DataFrame(effects @ weights, spots, names).mask(unknown),
        pd.DataFrame(unscaled, spots, names).mask(unknown),
        pd.DataFrame(weights.T @ covariance @ weights, names, names),
        fit.sigma,
        fit.df_residual,
        fit.Amean,
    )


def _moderated(fit: Fit, lfc: float, trend: Any, robust: bool, legacy: bool | None) -> Fit:
    variance, df, spots = fit.sigma.to_numpy() ** 2, fit.df_residual.to_numpy(), fit.sigma.index
    if not df.any():
        raise InputError("No spot has residual degrees of freedom.", code="no-variance")
    intensity = fit.Amean.to_numpy()
    if np.ndim(trend):
        covariate = aligned(trend, fit.sigma, "the trend and the spots")
        intensity, trend = _table(covariate, "trend", len(df)).to_numpy()[:, 0], True
    kind = "-".join(["robust"] * bool(robust) + ["trend"] * bool(trend)) or "constant"
    if legacy is None or legacy:
        prior = fit_prior(variance, df, Tuning(prior=kind, newer=not legacy), intensity)
    else:
        prior = likelihood_prior(variance, df, intensity if trend else None, robust=robust)
    posterior, total = prior.posterior(variance, df), np.minimum(df + prior.df, df.sum())
    se = fit.stdev_unscaled.to_numpy() * np.sqrt(posterior)[:, None]
    test = t_beyond(fit.coefficients.to_numpy(), se, total[:, None], lfc)
    names = "df_prior", "s2_prior", "s2_post", "df_total"
    vectors = zip(names, (prior.df, prior.variance, posterior, total), strict=True)
    found: dict[str, Any] = {name: pd.Series(x, spots) if np.ndim(x) else x for name, x in vectors}
    t, p = (pd.DataFrame(x, *fit.coefficients.axes) for x in (test.statistic, test.p_value))
    return replace(fit, t=t, p_value=p, lods=None, var_prior=None, F=None, F_p_value=None, **found)


def _f(fit: Fit, columns: list[int]) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """That all these coefficients are 0, from their t (Smyth 2004, section 7)."""
    correlation = linear.correlation_of(fit.cov_coefficients.to_numpy()[np.ix_(columns, columns)])
    precision, rank = scipy.linalg.pinvh(np.nan_to_num(correlation), rtol=1e-8, return_rank=True)
    t, df = fit.t.to_numpy()[:, columns], (fit.df_prior + fit.df_residual).to_numpy()
    f = ((t @ precision) * t).sum(axis=1) / max(rank, 1)
    p = f_test(f, np.full(len(f), rank), df, f).p_value
    return pd.Series(f, fit.t.index), pd.Series(p, fit.t.index)


def _effect_variance(
    t: Floats, unscaled: Floats, df: Floats, share: float, limits: Floats
) -> float:
    """The prior variance of a changed spot's effect, from the largest t (Smyth 2004, section 6.3)."""
    known = ~np.isnan(t)
    if not (spots := int(known.sum())):
        return np.nan
    count, most = ceil(share / 2 * spots), df[known].max()
    tails = scipy.special.stdtr(df[known], -np.abs(t[known]))
    top, share = tails.argsort(kind="stable")[:count], max(share, count / spots)
    target = ((np.arange(count) + 0.5) / spots - (1 - share) * 2 * tails[top]) / share
    target = np.where(target > 2 * tails[top], target, np.nan)
    seen, expected = scipy.special.stdtrit(most, [np.maximum(tails[top], 1e-300), target / 2])
    variances = unscaled[known][top] * ((seen / expected) ** 2 - 1)
    return float(np.nan_to_num(variances).clip(*limits).mean())


def e_bayes(
    fit: Fit,
    proportion: float = 0.01,
    stdev_coef_lim: tuple[float, float] = (0.1, 4),
    trend: Any = False,
    robust: bool = False,
    *,
    legacy: bool | None = None,
) -> Fit:
    """Moderate the variances, and test each coefficient.

    Args:
        fit: From ``lm_fit`` or ``contrasts_fit``.
        proportion: The share of changed spots that the log-odds B assume.
        stdev_coef_lim: The limits that they assume for the SD of a changed spot's effect.
        trend: Whether the prior's variance follows the mean intensity. Or a value for each spot to follow.
        robust: Whether the prior is robust to outlying variances.
        legacy: True for the classical estimator of the prior, and False for the newer one. By
            default the newer one is used if the spots' residual df differ.

    Returns:
        A Fit with the tests, for ``top_table``.
    """
    check_share("proportion", proportion)
    fit = _moderated(fit, 0.0, trend, robust, legacy)
    t, unscaled, df = fit.t.to_numpy(), fit.stdev_unscaled.to_numpy() ** 2, fit.df_total.to_numpy()
    limits = np.square(stdev_coef_lim) / np.nanmedian(fit.s2_prior)
    columns = zip(t.T, unscaled.T, strict=True)
    spread = [_effect_variance(*column, df, proportion, limits) for column in columns]
    ratio, df = 1 + spread / unscaled, df[:, None]
    evidence = (1 + df) / 2 * np.log((t**2 + df) / (t**2 / ratio + df))
    normal = np.reshape(np.asarray(fit.df_prior) == inf, (-1, 1))
    evidence = np.where(normal, t**2 * (1 - 1 / ratio) / 2, evidence) - np.log(ratio) / 2
    lods = pd.DataFrame(log(proportion / (1 - proportion)) + evidence, *fit.t.axes)
    f, p = _f(fit, list(range(t.shape[1])))
    return replace(fit, lods=lods, var_prior=pd.Series(spread, fit.t.columns), F=f, F_p_value=p)


def treat(
    fit: Fit,
    fc: float = 1.2,
    lfc: float | None = None,
    trend: Any = False,
    robust: bool = False,
    *,
    legacy: bool | None = None,
) -> Fit:
    """As ``e_bayes``, but test whether each change exceeds the fold ``fc``, or else its log2 ``lfc``.

    Returns:
        A Fit with the tests, without F and B.
    """
    if lfc is None and not fc >= 1:
        raise InputError(f"fc must be a fold change of at least 1, not {fc!r}.", code="bad-number")
    return _moderated(fit, log2(fc) if lfc is None else abs(lfc), trend, robust, legacy)


def _sorted(table: pd.DataFrame, by: str, *, by_size: bool) -> pd.DataFrame:
    if by == "none":
        return table
    if (column := _SORTS.get(by, by)) not in table:
        raise unknown("column to sort by", by, [*table, "none"])
    key = table[column].abs() if by_size and column in ("logFC", "t") else table[column]
    return table.iloc[np.argsort((key if column == "P.Value" else -key).to_numpy(), kind="stable")]


def top_table(
    fit: Fit,
    coef: Any = None,
    number: float | None = 10,
    adjust_method: str = "BH",
    sort_by: str = "B",
    resort_by: str | None = None,
    p_value: float = 1,
    fc: float | None = None,
    lfc: float | None = None,
    confint: bool | float = False,
) -> pd.DataFrame:
    """The spots with the most evidence for one coefficient, or by F for several.

    Args:
        fit: From ``e_bayes`` or ``treat``.
        coef: Names, or numbers from 0. By default all but one named "(Intercept)" or "Intercept".
        number: The most rows to give. None or infinity gives all.
        adjust_method: As for ``p_adjust``.
        sort_by: "B", "p", "t", "logFC", "AveExpr", "F" or "none". A table without B is sorted by p.
        resort_by: The same, to sort the chosen rows again. Here "t" and "logFC" keep their signs.
        p_value: List only the spots whose adjusted p-value is at most this.
        fc: List only those that change by this fold.
        lfc: Or by this log2.
        confint: True for the 95% interval of logFC, or another level.

    Returns:
        A DataFrame with limma's columns, under the spots' ids or else their numbers from 0.
    """
    if fit.t is None:
        raise InputError("Apply e_bayes or treat to the fit first.", code="not-moderated")
    if coef is None:
        tested = ~fit.t.columns.isin(["(Intercept)", "Intercept"])
        coef = np.flatnonzero(tested) if tested.any() else 0
    first, *others = columns = _positions(fit, coef)
    effects = fit.coefficients.iloc[:, columns]
    if others and fit.lods is None:
        raise InputError("treat tests one coefficient at a time. Give one coef.", code="bad-array")
    if others:
        table = effects.assign(AveExpr=fit.Amean)
        table["F"], table["P.Value"] = _f(fit, columns)
    else:
        table = effects.set_axis(["logFC"], axis=1)
        if confint:
            check_share("confint", level := 0.95 if confint is True else confint)
            se = fit.stdev_unscaled.iloc[:, first] * np.sqrt(fit.s2_post)
            limits = t_limits(table["logFC"].to_numpy(), se.to_numpy(), fit.df_total.to_numpy())
            table["CI.L"], table["CI.R"] = limits(1 - level)
        table["AveExpr"], table["t"] = fit.Amean, fit.t.iloc[:, first]
        table["P.Value"] = fit.p_value.iloc[:, first]
    table["adj.P.Val"] = p_adjust(table["P.Value"].to_numpy(), adjust_method)
    if not others and fit.lods is not None:
        table["B"] = fit.lods.iloc[:, first]
    if (least := log2(fc) if fc else lfc or 0) > 0 or p_value < 1:
        large = effects.abs().max(axis=1).to_numpy() >= least
        table = table[large & (table["adj.P.Val"].to_numpy() <= p_value)]
    by_p = sort_by == "F" or (sort_by == "B" and "B" not in table)
    table = _sorted(table, "p" if by_p else sort_by, by_size=True)
    table = table if number is None else table.iloc[: int(min(number, len(table)))]
    return _sorted(table, resort_by or "none", by_size=False)
