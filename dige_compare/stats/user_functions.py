"""Users' functions as steps, behind the signatures of our own. docs/library.md has what they get."""

import inspect
import pickle
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from dige_compare.common.arrays import Floats, row_means, scatter
from dige_compare.common.errors import InputError, warn
from dige_compare.stats.adjust import NullFit
from dige_compare.stats.fdr import Adjusted
from dige_compare.stats.impute import Setting
from dige_compare.stats.kinds import Adjustment, Imputation, Normalization, Test
from dige_compare.stats.model import Statistic
from dige_compare.stats.stable import Gels, Normalized

# --- A user's function as a step: it has a name, it can be a key, and it pickles.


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
        import cloudpickle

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

    @cached_property
    def parameters(self) -> frozenset[str]:
        """The arguments that can be given to it by name."""
        try:
            found = inspect.signature(self.function).parameters.values()
        except (TypeError, ValueError):  # some compiled functions do not say
            return frozenset()
        return frozenset(
            x.name for x in found if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)
        )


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


# --- Users' functions behind the signatures of our own steps. docs/library.md has what they get.
#
# A function gets copies, so it cannot alter what other pipelines see, and all that it returns is
# checked and copied.


# What a test's results may be called, in small letters without punctuation: ours, SciPy's, limma's.
_SPELLINGS = {
    "p_value": ("pvalue", "pvalues", "pval", "p"),
    "effect": ("effect", "log2fc", "logfc"),
    "statistic": ("statistic", "t"),
    "df": ("df",),
}


def _error(own: UserFunction, problem: str) -> InputError:
    return InputError(f"The function {own.name} {problem}", code="function-bad-result")


def _call(own: UserFunction, *arrays: Floats, **offered: Any) -> Any:
    """Of the ``offered`` keywords, it gets those that it names."""
    keywords = {name: x for name, x in offered.items() if name in own.parameters}
    try:
        return own(*(array.copy() for array in arrays), **keywords)
    except InputError as error:
        text, cause = f"The function {own.name} failed: {error}", error.notice
        raise InputError(text, code=cause.code or "function-failed", fix=cause.fixes) from None
    except (Exception, SystemExit) as error:
        text = f"The function {own.name} raised {type(error).__name__}: {error}"
        raise InputError(text, code="function-failed") from error


def _numbers(own: UserFunction, found: Any, shape: tuple[int, ...], what: str) -> Floats:
    import pandas as pd  # --help reads this module, and does without pandas

    if isinstance(found, pd.DataFrame | pd.Series) and set(found.index) == set(range(len(found))):
        found = found.sort_index()  # rows that were sorted, and kept their numbers, go back
    try:
        if found is None or np.asarray(found).dtype.kind not in "fiuO":
            raise TypeError
        array: Floats = np.ma.array(found, dtype=float, copy=True).filled(np.nan)
    except (TypeError, ValueError):
        kind = getattr(found, "dtype", type(found).__name__)
        raise _error(own, f"must return {what} as numbers, not as {kind}.") from None
    if array.shape not in (shape, (*shape, 1)):
        raise _error(
            own, f"must return {what}, in the shape {shape}, but returned the shape {array.shape}."
        )
    return array.reshape(shape)


def _probabilities(own: UserFunction, found: Any, count: int, what: str) -> Floats:
    p = _numbers(own, found, (count,), f"one {what} a spot")
    if (outside := p[(p < 0) | (p > 1)]).size:
        raise _error(
            own, f"returned {outside.size} {what}(s) outside 0 to 1, such as {outside[0]:.17g}."
        )
    if np.isnan(p).all():
        raise _error(own, f"returned no {what}, only NaN. Missing values reach it as NaN.")
    return p


def _normalize(own: UserFunction, volumes: Floats, gels: Gels) -> Normalized:
    found = _call(own, volumes, groups=gels.groups.copy())
    values = _numbers(own, found, volumes.shape, "the normalized volumes")
    values[np.isnan(volumes)] = np.nan  # a gap is filled only by an imputation
    if lost := int((~np.isfinite(values) & ~np.isnan(volumes)).sum()):
        raise _error(
            own, f"turned {lost} volume(s) into NaN or infinity. Missing values reach it as NaN."
        )
    if not (volumes <= 0).any():
        advice = "It must return linear volumes: if it works on log2 values, return 2 ** values."
        if (values <= 0).any():
            raise _error(own, f"returned volumes that are zero or negative. {advice}")
        # Logs of volumes span a small fraction of the orders of magnitude that the volumes do.
        if 5 * _spread(values) < _spread(volumes):
            warn(
                f"The function {own.name} left little difference between spots. {advice}",
                code="function-returns-logs",
            )
    return Normalized(values)


def _spread(volumes: Floats) -> float:
    return float(np.nanstd(row_means(np.log(volumes))))


def _impute(own: UserFunction, values: Floats, setting: Setting) -> Floats:
    seed = int(np.random.default_rng(setting.seed).integers(2**31))
    found = _call(own, values, groups=setting.groups.copy(), seed=seed)
    filled = np.where(np.isnan(values), _numbers(own, found, values.shape, "the values"), values)
    if np.isinf(filled).any():
        raise _error(own, "filled a gap with infinity.")
    return filled


def _parts(own: UserFunction, found: Any) -> dict[str, Any]:
    """A test's results under our names."""
    import pandas as pd

    if isinstance(found, Mapping | pd.DataFrame):
        given = {re.sub(r"[\W_]", "", str(name).lower()): found[name] for name in found}
    elif hasattr(found, "pvalue") or hasattr(found, "p_value"):
        given = {name: getattr(found, name, None) for name in ("effect", "statistic", "df")}
        given["pvalue"] = found.p_value if hasattr(found, "p_value") else found.pvalue
    elif isinstance(found, tuple):
        given = {}
    else:
        return {"p_value": found}
    parts = {
        ours: given[name]
        for ours, names in _SPELLINGS.items()
        for name in reversed(names)
        if given.get(name) is not None
    }
    if "p_value" not in parts:
        raise _error(
            own, "must return the p-values alone, or results by name of which one is p_value."
        )
    return parts


def _test(own: UserFunction, paired: bool, a: Floats, b: Floats, _: object) -> Statistic:
    if paired and "paired" not in own.parameters:
        warn(
            f"The design is paired, and {own.name} has no argument 'paired'. It gets each pair in "
            "the same column of control and treatment; check that it makes use of that.",
            code="function-not-paired",
        )
    parts, spots = _parts(own, _call(own, a, b, paired=paired)), len(a)
    p = _probabilities(own, parts.pop("p_value"), spots, "p-value")
    if missing := int(np.isnan(p).sum()):
        warn(
            f"The function {own.name} gave no p-value for {missing} spot(s), which go untested.",
            code="function-untested-spots",
        )
    if (np.diff(known := p[~np.isnan(p)]) >= 0).all() and len(np.unique(known)) > 10:
        warn(
            f"The p-values of {own.name} rise from first to last. Unless the table is sorted "
            "that way, the function has sorted them, and they belong to other spots.",
            code="function-sorted-spots",
        )
    if "df" in parts and np.size(parts["df"]) == 1:
        parts["df"] = np.resize(parts["df"], spots)
    more = {name: _numbers(own, x, (spots,), f"one {name} a spot") for name, x in parts.items()}
    difference = row_means(b - a) if paired else row_means(b) - row_means(a)
    effect = more.get("effect", difference)
    if (effect * difference < 0).sum() > 3 * (effect * difference > 0).sum():
        raise _error(own, "returned effects of the wrong sign. They are treatment minus control.")
    # The user's statistic may have any sign and scale, so the score is the p-value's normal deviate.
    size = -scipy.special.ndtri(np.maximum(p / 2, np.finfo(float).tiny))
    score = np.copysign(size, np.where(np.isnan(effect), difference, effect))
    return Statistic(
        effect, more.get("statistic", np.full(spots, np.nan)), score, p, more.get("df")
    )


def _adjust(own: UserFunction, null: NullFit, _: object) -> Adjusted:
    known = ~np.isnan(null.p_value)
    p = null.p_value[known]
    adjusted = _probabilities(own, _call(own, p), len(p), "adjusted p-value")
    if np.isnan(adjusted).any():
        raise _error(own, "returned NaN for a spot that has a p-value.")
    return Adjusted(scatter(adjusted, known))


def _summary(own: UserFunction) -> str:
    return f"the function {own.name}"


def normalization(own: UserFunction) -> Normalization:
    return Normalization(
        own.name,
        _summary(own),
        function=partial(_normalize, own),
        uses_groups="groups" in own.parameters,
    )


def imputation(own: UserFunction) -> Imputation:
    return Imputation(
        own.name,
        _summary(own),
        function=partial(_impute, own),
        uses_groups="groups" in own.parameters,
    )


def test(own: UserFunction) -> Test:
    return Test(
        own.name,
        _summary(own),
        independent=partial(_test, own, False),
        paired=partial(_test, own, True),
    )


def adjustment(own: UserFunction) -> Adjustment:
    return Adjustment(own.name, _summary(own), function=partial(_adjust, own))
