"""Errors to plant, one at a time, to see whether ``verify`` notices them."""

from dataclasses import is_dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from validation.planting import Function, Mutation, after, before


def _set(**changes: Function) -> Function:
    """Change some fields of a data class or a named tuple. One that is None stays so."""

    def changed(value: Any) -> Any:
        old = {name: getattr(value, name) for name in changes}
        new = {name: x if x is None else changes[name](x) for name, x in old.items()}
        if isinstance(value, SimpleNamespace):
            return SimpleNamespace(**vars(value) | new)
        return replace(value, **new) if is_dataclass(type(value)) else value._replace(**new)

    return changed


def _to(**values: object) -> Function:
    return _set(**{name: lambda _, value=value: value for name, value in values.items()})


def _column(name: str, change: Function) -> Function:
    return lambda table: table.assign(**{name: change(table[name])}) if name in table else table


def _shifted(values: Any) -> Any:
    return np.roll(values, 1)


def _times(factor: float) -> Function:
    return lambda values: values * factor


def _of_next_gel(standards: dict[str, list[str]]) -> dict[str, list[str]]:
    images = list(standards.values())
    return dict(zip(standards, images[1:] + images[:1], strict=True))


def _mispaired(layout: Any) -> Any:
    if layout.kind != "paired":
        return layout
    return replace(layout, sides=(layout.sides[0], _shifted(layout.sides[1])))


def _unmerged(design: Any) -> Any:
    return replace(design, sample=np.arange(len(design.sample)))


def _first_replicate(values: Any, sample: Any) -> Any:
    return values[:, np.unique(sample, return_index=True)[1]]


def _with_untested(right: Function) -> Function:
    return lambda rule, null, how: right(lambda p: rule(np.append(p, 1.0))[:-1], null, how)


def _skipped(_: Function) -> Function:
    return lambda first, *rest: first


def _swap(table: pd.DataFrame, a: str, b: str) -> pd.DataFrame:
    return table.rename(columns={a: b, b: a})


_design, _stage, _kernel, _table = (
    partial(Mutation, part) for part in ("design", "stages", "kernels", "tables")
)
_LAYOUT = "design.design:Design.layout"
_COMPLETE = "design.resolve:complete"
_ENOUGH = "analysis.stages:Observed.enough"
_NORMALIZE = "analysis.normalizing:normalize"
_TUNING = "analysis.fitting:tuning_for"
_ROWS = "analysis.tables:hypothesis_table"
_STACK = "analysis.tables:stack"
_HIDDEN = "stats.hidden_patterns"
_OPPOSITE = {"up": "down", "down": "up"}

MUTATIONS = (
    _design("A wrong standard", "design.resolve:standards_by_gel", after(_of_next_gel)),
    _design("A wrong pairing", _LAYOUT, after(_mispaired)),
    _design("Subjects are taken as independent", _COMPLETE, after(_to(blockings=()))),
    _design("Replicates are not averaged", _COMPLETE, after(_unmerged)),
    _design("The named control is ignored", "design.resolve:_resolved", before(2, _to(control=None, treatment=None))),
    _design("Two samples swap groups", _COMPLETE, before(0, _set(level=lambda x: x[[-1, *range(1, len(x) - 1), 0]]))),
    _design("The gel effect is left out", _COMPLETE, before(2, _to(gel_effect="none"))),
    _design("A nested factor is fixed", "design.subjects:nested_factors", after(lambda _: [])),
    _design("Visits are in alphabetical order", "design.formula:visit_order", after(lambda x: tuple(sorted(x)))),
    _design(
        "The model loses its interaction",
        "design.formula:parse",
        before(0, lambda text: text.replace("* batch", "+ batch")),
    ),
    _design("A contrast has the wrong sign", "design.contrasts:build_contrast", after(_set(weights=np.negative))),
    _stage("The first replicate stands for the mean", "stats.replicates:average", lambda _: _first_replicate),
    _stage("Normalization is skipped", _NORMALIZE, before(2, _to(normalize="none"))),
    _stage("The transform is always log2", _NORMALIZE, before(2, _to(transform="log2"))),
    _stage(
        "`stable` takes paired samples as independent",
        "analysis.normalizing:plan_for",
        before(0, _to(blockings=())),
    ),
    _stage("A spot needs one value more", _ENOUGH, before(2, _set(min_observed=lambda x: x + 1))),
    _stage("`--min-gels` is ignored", "analysis.stages:Stages.prepared", before(1, _to(min_gels=0))),
    _stage("One replicate makes a sample present", "stats.replicates:present", before(0, np.nan_to_num)),
    _stage("A wrong number of tests: one too many", "stats.adjust:by_rule", _with_untested),
    _stage("`--prior` is ignored", _TUNING, after(_to(prior="constant"))),
    _stage("`--min-fold` is taken as a logarithm", _TUNING, after(_set(threshold=lambda x: x and 2**x))),
    _stage("Gel weights go to the wrong gels", "analysis.allowing:_gel_weights", after(_shifted)),
    _stage(
        "The random imputation has another seed",
        "analysis.stages:Stages.prepared",
        before(0, lambda stages: stages.reseeded((stages.seed[0] + 1, 0))),
    ),
    _kernel("Quantile normalization is 0.001% off", "stats.normalize:quantile_normalize", after(_times(1.00001))),
    _kernel("VSN is 0.01% off", "stats.vsn:vsn", after(_times(1.0001))),
    _kernel("kNN takes one neighbour fewer", "stats.impute:knn", before(1, _set(k=lambda k: k - 1))),
    _kernel("Welch's test has one df more", "stats.two_groups:welch", after(_set(df=lambda df: df + 1))),
    _kernel("The prior's df are 0.1% off", "stats.prior:moment_prior", after(_set(df=_times(1.001)))),
    _kernel("The newer prior is never used", "stats.prior:unequal", after(lambda _: False)),
    _kernel("Mann-Whitney is one-sided", "stats.ranks:mann_whitney", after(_set(p_value=_times(0.5)))),
    _kernel("The empirical null is 0.1% too wide", "stats.strimmer:fit_normal_null", before(0, _times(1.001))),
    _kernel("BY's harmonic sum is a term short", "stats.adjust:harmonic", before(0, lambda m: m - 1)),
    _kernel("Adjusted intervals count one call more", "stats.adjust:bh_alpha", before(2, lambda k: k + 1)),
    _kernel("Hidden patterns are a tenth too strong", "stats.hidden_patterns:_scores", after(_times(1.1))),
    _kernel("The null is 1% too wide", f"{_HIDDEN}:_null_variance", after(_times(1.01))),
    _kernel("A response shows the null", f"{_HIDDEN}:_learnt", after(lambda x: (x[0], x[1] | True, x[2]))),
    _kernel("No batch is seen by its split", f"{_HIDDEN}:_is_batch", after(lambda _: False)),
    _kernel("Gaps lower the prior", "stats.prior:untruncated", before(2, np.zeros_like)),
    _kernel("The trend is reversed", "stats.prior:shown_trend", before(2, np.flip)),
    _kernel("All groups are equally noisy", "stats.noise:group_noise", before(1, np.zeros_like)),
    _stage("A quiet group lends variance", "analysis.allowing:_without_residuals", _skipped),
    _kernel("Specks are moved 1% too far", "stats.noise:specks", after(_times(1.01))),
    _kernel("A noisy gel keeps some weight", "stats.noise:of_noisy_gels", after(np.sqrt)),
    _kernel("Saturation is not seen", "stats.curves:curves", before(2, np.zeros_like)),
    _kernel("A curve is 1% too large", "stats.curves:_Bands.modes", after(_times(1.01))),
    _kernel("Pairs are not screened", "stats.stagewise:screened", before(0, np.zeros_like)),
    _kernel("Each term has its own list", "stats.stagewise:for_one_list", _skipped),
    _table("Fold changes are doubled", _ROWS, after(_column("fold_change", _times(2)))),
    _table("Log fold changes are doubled", "analysis.tables:log2_fold_changes", after(_times(2))),
    _table("Adjusted p-values are shifted by a row", _ROWS, after(_column("p_adjusted", _shifted))),
    _table("Up and down are swapped", _ROWS, after(_column("call", lambda x: x.replace(_OPPOSITE)))),
    _table("Calls and intervals ignore `--alpha`", _ROWS, before(4, _to(alpha=0.05))),
    _table("The group sizes are swapped", _ROWS, after(lambda x: _swap(x, "n_control", "n_treatment"))),
    _table("Adjusted and plain limits are swapped", _ROWS, after(lambda x: _swap(x, "ci_low", "ci_low_adjusted"))),
    _table("Spot ids are shifted by a row", _STACK, after(_column("spot", _shifted))),
    _table("Terms are shifted by a row", _STACK, after(_column("term", _shifted))),
    _table("A contrast's levels are swapped", _STACK, after(lambda x: _swap(x, "control", "treatment"))),
    _table("The last row is lost", _STACK, after(lambda table: table[:-1])),
)  # fmt: skip
