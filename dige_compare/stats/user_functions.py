"""Users' functions as steps, behind the signatures of our own. docs/library.md has what they get.

A function gets copies, so it cannot alter what other pipelines see, and all that it returns is
checked and copied.
"""

import inspect
import pickle
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
import scipy

from dige_compare.common.arrays import Floats, row_means, scatter
from dige_compare.common.errors import InputError, warn
from dige_compare.stats.adjust import Adjusted, NullFit
from dige_compare.stats.impute import Setting
from dige_compare.stats.model import Statistic
from dige_compare.stats.stable import Gels, Normalized

# What a test may ask for by name, besides "paired" and "seed".
OF_THE_EXPERIMENT = ("values", "samples", "design", "annotations", "coef", "block")
# What a test's results may be called, in small letters without punctuation: ours, SciPy's, limma's.
_ADJUSTED = ("padjusted", "adjpval", "adjpvalue", "padj", "padjust", "adjp")
_SPELLINGS = {
    "p_value": ("pvalue", "pvalues", "pval", "p"),
    "p_adjusted": (*_ADJUSTED, "qvalue", "qval", "fdr"),
    "effect": ("effect", "log2fc", "logfc", "log2foldchange"),
    "statistic": ("statistic", "t"),
    "df": ("df",),
}


@dataclass(frozen=True, eq=False, repr=False)
class UserFunction:
    """It equals the function that it wraps. ``name`` is what tables and messages call it."""

    function: Callable[..., Any]
    name: str

    @property
    def __name__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        return self.function == (other.function if isinstance(other, UserFunction) else other)

    def __hash__(self) -> int:
        try:
            return hash(self.function)
        except TypeError:
            return hash(type(self.function))

    def __reduce__(self) -> tuple[Any, ...]:
        """By value where pickle could not import it, as with a lambda or a notebook's function."""
        try:
            return _unpickled, (cloudpickle.dumps(self.function), self.name)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"The function {self.name} cannot be pickled or sent to another process "
                f"({error}). Create such objects inside it, or use one job.",
                code="function-not-pickled",
            ) from None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    @property
    def summary(self) -> str:
        return f"the function {self.name}"

    @property
    def takes_values(self) -> bool:
        """Whether, as a test, it takes all samples in one table, and so serves any design."""
        return "values" in self.parameters

    @property
    def asks_for_more(self) -> bool:
        return not self.parameters.isdisjoint(OF_THE_EXPERIMENT)

    @cached_property
    def parameters(self) -> frozenset[str]:
        """The arguments that can be given to it by name."""
        try:
            parameters = inspect.signature(self.function).parameters.values()
        except (TypeError, ValueError):  # some compiled functions do not say
            return frozenset()
        by_name = (x for x in parameters if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY))
        return frozenset(x.name for x in by_name)


def _unpickled(function: bytes, name: str) -> UserFunction:
    return UserFunction(pickle.loads(function), name)


@dataclass(frozen=True)
class NotStored:
    """Stands in a loaded run for a function, of which only the name is ever saved."""

    name: str

    def __call__(self, *arguments: Any) -> Any:
        raise InputError(
            f"Only the name of {self.name} was saved, never its code. Give the function again, "
            "in a new Pipeline or with --with FILE.",
            code="function-not-stored",
        )


def bad_result(step: UserFunction, problem: str) -> InputError:
    return InputError(f"The function {step.name} {problem}", code="function-bad-result")


def _call(step: UserFunction, *arrays: Floats, **offered: Any) -> Any:
    """Of the ``offered`` keywords, it gets those that it names."""
    keywords = {name: x for name, x in offered.items() if name in step.parameters}
    try:
        return step(*(array.copy() for array in arrays), **keywords)
    except InputError as error:
        text, cause = f"The function {step.name} failed: {error}", error.notice
        raise InputError(text, code=cause.code or "function-failed", fix=cause.fixes) from None
    except (Exception, SystemExit) as error:
        text = f"The function {step.name} raised {type(error).__name__}: {error}"
        raise InputError(text, code="function-failed") from error


def _numbers(step: UserFunction, returned: Any, shape: tuple[int, ...], what: str) -> Floats:
    import pandas as pd  # --help reads this module, and does without pandas

    indexed = isinstance(returned, pd.DataFrame | pd.Series)
    if indexed and set(returned.index) == set(range(len(returned))):
        returned = returned.sort_index()  # rows that were sorted, and kept their numbers, go back
    try:
        if returned is None or np.asarray(returned).dtype.kind not in "fiuO":
            raise TypeError
        array: Floats = np.ma.array(returned, dtype=float, copy=True).filled(np.nan)
    except (TypeError, ValueError):
        kind = getattr(returned, "dtype", type(returned).__name__)
        raise bad_result(step, f"must return {what} as numbers, not as {kind}.") from None
    if array.shape not in (shape, (*shape, 1)):
        raise bad_result(
            step, f"must return {what}, in the shape {shape}, but returned the shape {array.shape}."
        )
    return array.reshape(shape)


def _probabilities(step: UserFunction, returned: Any, count: int, what: str) -> Floats:
    p = _numbers(step, returned, (count,), f"one {what} a spot")
    if (outside := p[(p < 0) | (p > 1)]).size:
        raise bad_result(
            step, f"returned {outside.size} {what}(s) outside 0 to 1, such as {outside[0]:.17g}."
        )
    if np.isnan(p).all():
        raise bad_result(step, f"returned no {what}, only NaN. Missing values reach it as NaN.")
    return p


def normalize(step: UserFunction, volumes: Floats, gels: Gels) -> Normalized:
    returned = _call(step, volumes, groups=gels.groups.copy())
    values = _numbers(step, returned, volumes.shape, "the normalized volumes")
    values[np.isnan(volumes)] = np.nan  # a gap is filled only by an imputation
    if lost := int((~np.isfinite(values) & ~np.isnan(volumes)).sum()):
        raise bad_result(
            step, f"turned {lost} volume(s) into NaN or infinity. Missing values reach it as NaN."
        )
    if not (volumes <= 0).any():
        advice = "It must return linear volumes: if it works on log2 values, return 2 ** values."
        if (values <= 0).any():
            raise bad_result(step, f"returned volumes that are zero or negative. {advice}")
        # Logs of volumes span a small fraction of the orders of magnitude that the volumes do.
        before, after = (np.nanstd(row_means(np.log(x))) for x in (volumes, values))
        if 5 * after < before:
            warn(
                f"The function {step.name} left little difference between spots. {advice}",
                code="function-returns-logs",
            )
    return Normalized(values)


def impute(step: UserFunction, values: Floats, setting: Setting) -> Floats:
    seed = int(np.random.default_rng(setting.seed).integers(2**31))
    returned = _call(step, values, groups=setting.groups.copy(), seed=seed)
    guessed = _numbers(step, returned, values.shape, "the values")
    filled = np.where(np.isnan(values), guessed, values)
    if np.isinf(filled).any():
        raise bad_result(step, "filled a gap with infinity.")
    return filled


def under_our_names(results: Mapping[Any, Any]) -> dict[str, Any]:
    given = {
        re.sub(r"[\W_]", "", str(name).lower()): x for name, x in results.items() if x is not None
    }
    return {
        ours: given[name]
        for ours, names in _SPELLINGS.items()
        for name in reversed(names)
        if name in given
    }


def results_of(step: UserFunction, *arrays: Floats, **offered: Any) -> dict[str, Any]:
    """Run a test. Its results come under our names, and are not yet checked."""
    import pandas as pd

    returned = _call(step, *arrays, **offered)
    if isinstance(returned, Mapping | pd.DataFrame):
        parts = under_our_names({name: returned[name] for name in returned})
    elif hasattr(returned, "pvalue") or hasattr(returned, "p_value"):
        parts = under_our_names({x: getattr(returned, x, None) for x in ("pvalue", *_SPELLINGS)})
    else:
        parts = {} if isinstance(returned, tuple) else {"p_value": returned}
    if "p_value" not in parts:
        expected = "the p-values alone, or results by name of which one is p_value"
        raise bad_result(step, f"must return {expected}.")
    return parts


def test(
    step: UserFunction, paired: bool, a: Floats, b: Floats, *_: object, **more: Any
) -> Statistic:
    if paired and "paired" not in step.parameters:
        warn(
            f"The design is paired, and {step.name} has no argument 'paired'. It gets each pair in "
            "the same column of control and treatment; check that it makes use of that.",
            code="function-not-paired",
        )
    difference = row_means(b - a) if paired else row_means(b) - row_means(a)
    return as_statistic(step, results_of(step, a, b, paired=paired, **more), difference)


def needs_experiment(step: UserFunction, *_: object) -> Any:
    raise InputError(
        f"The function {step.name} takes a whole experiment. Run it in a Pipeline.",
        code="wrong-type",
    )


def as_statistic(step: UserFunction, parts: dict[str, Any], difference: Floats) -> Statistic:
    spots = len(difference)
    own = parts.pop("p_adjusted", None)
    own = None if own is None else _probabilities(step, own, spots, "adjusted p-value")
    p = _probabilities(step, parts.pop("p_value"), spots, "p-value")
    if missing := int(np.isnan(p).sum()):
        warn(
            f"The function {step.name} gave no p-value for {missing} spot(s), which go untested.",
            code="function-untested-spots",
        )
    if (np.diff(known := p[~np.isnan(p)]) >= 0).all() and len(np.unique(known)) > 10:
        warn(
            f"The p-values of {step.name} rise from first to last. Unless the table is sorted "
            "that way, the function has sorted them, and they belong to other spots.",
            code="function-sorted-spots",
        )
    if "df" in parts and np.size(parts["df"]) == 1:
        parts["df"] = np.resize(parts["df"], spots)
    more = {name: _numbers(step, x, (spots,), f"one {name} a spot") for name, x in parts.items()}
    effect = more.get("effect", difference)
    if (effect * difference < 0).sum() > 3 * (effect * difference > 0).sum():
        raise bad_result(
            step, "returned effects of the wrong sign. They are treatment minus control."
        )
    # The user's statistic may have any sign and scale, so the score is the p-value's normal deviate.
    size = -scipy.special.ndtri(np.maximum(p / 2, np.finfo(float).tiny))
    score = np.copysign(size, np.nan_to_num(np.where(np.isnan(effect), difference, effect)))
    statistic = more.get("statistic", np.full(spots, np.nan))
    return Statistic(effect, statistic, score, p, more.get("df"), p_adjusted=own)


def adjust(step: UserFunction, null: NullFit, _: object) -> Adjusted:
    known = ~np.isnan(null.p_value)
    p = null.p_value[known]
    adjusted = _probabilities(step, _call(step, p), len(p), "adjusted p-value")
    if np.isnan(adjusted).any():
        raise bad_result(step, "returned NaN for a spot that has a p-value.")
    return Adjusted(scatter(adjusted, known))
