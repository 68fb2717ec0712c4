"""What every test is given and returns: a model, its hypotheses, options, and a statistic."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints, divide, membership

_MOST_CONTRASTED_LEVELS = 12

Limits = Callable[[float], tuple[Floats, Floats]]


def _plain(value: Any) -> Any:
    """A form that can be compared and hashed."""
    import pandas as pd  # --help reads this module, and does without pandas

    if isinstance(value, np.ndarray):
        return value.shape, tuple(value.ravel().tolist())
    if isinstance(value, pd.DataFrame):
        return tuple(value.index), tuple(value.columns), _plain(value.to_numpy())
    if isinstance(value, dict):
        return frozenset(value.items())
    return tuple(map(_plain, value)) if isinstance(value, tuple) else value


def _read_only(value: Any) -> Any:
    import pandas as pd

    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    elif isinstance(value, pd.DataFrame):
        cells = _read_only(value.to_numpy(dtype=object))
        value = pd.DataFrame(cells, value.index, value.columns, dtype=object, copy=False)
    elif type(value) is tuple:
        value = tuple(map(_read_only, value))
    return value


@dataclass(frozen=True, eq=False)
class Frozen:
    """Its arrays and tables are read-only copies, and it is equal to another with equal fields."""

    def __post_init__(self) -> None:
        for name in (x.name for x in fields(self)):
            object.__setattr__(self, name, _read_only(getattr(self, name)))

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return self is other or bool(_plain(self._values()) == _plain(other._values()))

    def __hash__(self) -> int:
        return hash(_plain(self._values()))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Unpickled arrays are writable, so they go through the constructor again."""
        return type(self), self._values()


@dataclass(frozen=True)
class Statistic:
    """A test on every spot. Each array has an entry per spot, NaN where it is undefined.

    Attributes:
        effect: Treatment minus control, on the scale of the input.
        statistic: The test statistic, as R reports it.
        score: A signed form of the statistic, centred on 0 under the null.
        p_value: Two-sided, from the theoretical null. None if the statistic has none.
        df: Degrees of freedom (of the denominator, for F), if the null has them.
        limits: Gives the limits of the effect's interval at an alpha, if the test has one.
        details: Numbers fitted across spots, such as the prior degrees of freedom.
        df_term: The numerator degrees of freedom of an F or chi-squared statistic.
        se: The standard error of the effect, if the test is a t-test.
        basis: What a test by least squares rested on, so that the gap model can redo it.
        expect: Takes an alpha whose limits will be wanted, if many are found faster together.
    """

    effect: Floats
    statistic: Floats
    score: Floats
    p_value: Floats | None = None
    df: Floats | None = None
    limits: Limits | None = None
    details: Mapping[str, float] = field(default_factory=dict)
    df_term: Floats | None = None
    p_adjusted: Floats | None = None  # of a user's test that adjusts its own p-values
    se: Floats | None = None
    basis: "Basis | None" = None
    expect: Callable[[float], None] | None = None


def t_critical(df: Floats, alpha: float) -> Floats:
    distinct, which = np.unique(df, return_inverse=True)
    return -scipy.special.stdtrit(distinct, alpha / 2)[which]


def t_limits(effect: Floats, se: Floats, df: Floats) -> Limits:
    """Jung 2009, equation 2."""

    def limits(alpha: float) -> tuple[Floats, Floats]:
        half = t_critical(df, alpha) * se
        return effect - half, effect + half

    return limits


def t_test(effect: Floats, se: Floats, df: Floats) -> Statistic:
    t = divide(effect, se)
    df = np.where(np.isnan(t), np.nan, df)
    p = 2 * scipy.special.stdtr(df, -np.abs(t))
    return Statistic(effect, t, t, p, df, t_limits(effect, se, df), se=se)


@dataclass(frozen=True, eq=False)
class Tuning:
    """The options of a test. Each test reads those that it has.

    Attributes:
        s0: Fixes SAM's constant.
        prior: The kind of prior on the variances: one of Pipeline's, or a constant one that is
            fitted by "likelihood", or the same with fewer df to be "cautious".
        weights: The precision of each sample, control before treatment, or of each pair.
        threshold: The log2 change that a spot is tested for exceeding.
        intensity: What a trend in the prior follows, if not each spot's mean value.
        asymptotic: Whether repeated measures get their large-sample tests.
        guarded: Whether a constant prior is fitted by likelihood where spots have few df.
        trend: Whether a constant prior follows the intensity, if the spots show that it should.
        quiet: Whether the prior was left to us, so that guarding it needs no warning.
        unseen: Each spot's share of gaps that count as evidence, if the gaps are modelled.
        added: What each spot's moderated variance gains, for the doubt about a curve.
        newer: Whether any prior is fitted by limma's newer estimator where df are unequal.
        as_limma: Whether a model is tested by limma's rules for spots with gaps.
    """

    s0: float | None = None
    prior: str = "constant"
    weights: Floats | None = None
    threshold: float = 0.0
    intensity: Floats | None = None
    asymptotic: bool = False
    guarded: bool = False
    trend: bool = False
    quiet: bool = False
    unseen: Floats | None = None
    added: Floats | float = 0.0
    newer: bool = False
    as_limma: bool = False


class Hypothesis(NamedTuple):
    """A whole term, or with ``levels`` (control, treatment) a contrast. The user's have a name."""

    term: str
    levels: tuple[str, str] | None = None
    name: str = ""


Statistics = dict[Hypothesis, Statistic]


class Question(NamedTuple):
    """A hypothesis as numbers: that some contrasts are 0 in the model with these columns.

    With more than one ``df``, the same is said by the last ``df`` coefficients being 0.
    """

    hypothesis: Hypothesis
    columns: tuple[int, ...]
    weights: Floats
    df: int = 1


class Noise(NamedTuple):
    """Each spot's error variance as a test uses it, with its df.

    ``df_t`` is for a single effect. It cannot exceed the df that all spots have together, a cap
    that limma puts on t and not on F.
    """

    variance: Floats
    df: Floats
    df_t: Floats
    details: dict[str, float]

    @classmethod
    def unmoderated(cls, variance: Floats, df: Floats) -> "Noise":
        return cls(variance, df, df, {})


class Errors(NamedTuple):
    """What the samples hold beside a model's terms.

    Attributes:
        weights: The precision of each sample's own error.
        fixed: The columns of effects that are fitted freely, such as the subjects'.
        random: Those of effects that have the variance of an error of weight 1.
    """

    weights: Floats
    fixed: Floats
    random: Floats

    @classmethod
    def independent(cls, samples: int, weights: Floats | None) -> "Errors":
        none = np.empty((samples, 0))
        return cls(np.ones(samples) if weights is None else weights, none, none)


class Basis(NamedTuple):
    """``inflation`` is a factor on the variance of the question's effects."""

    design: Floats
    errors: Errors
    question: Question
    noise: Noise
    inflation: float = 1.0


@dataclass(frozen=True, eq=False)
class Term(Frozen):
    """A term and its columns. A single factor also has its levels, and each sample's code.

    ``differences`` has a row of weights on the columns for each difference within the term:
    between two levels, or for an interaction between two such differences.
    """

    name: str
    variables: frozenset[str]
    columns: Floats
    levels: tuple[str, ...] = ()
    codes: Ints | None = None
    differences: Floats | None = None
    tested: bool = True  # a batch is only allowed for


@dataclass(frozen=True, eq=False)
class Contrast(Frozen):
    """A user's contrast, with its weights on the columns of the terms.

    ``cells`` marks the samples of each mean that it takes, and ``added`` the means that count up.
    """

    hypothesis: Hypothesis
    weights: Floats
    cells: Flags
    added: Flags


@dataclass(frozen=True, eq=False)
class Blocking(Frozen):
    """Samples that are not independent, such as those of a subject, numbered from 0.

    The blocks of a ``soft`` one may have little effect, as with DIGE gels, so the comparisons
    between them are worth keeping.
    """

    name: str
    codes: Ints
    soft: bool = False

    @property
    def count(self) -> int:
        return int(self.codes.max() + 1)

    @property
    def columns(self) -> Floats:
        return membership(self.codes)


@dataclass(frozen=True, eq=False)
class Model(Frozen):
    """Terms to test. With repeated measures, also each sample's subject and visit, from 0.

    Attributes:
        base: The columns that are always fitted and never tested: the intercept, and any fixed
            subject effects.
        correlation: Between a subject's visits, if one was named.
        contrasts: If there are any, they are tested in place of all pairs of levels.
        timed: Whether the visits are the levels of a factor, and the subjects the only blocks.
    """

    terms: tuple[Term, ...]
    base: Floats
    subject: Ints | None = None
    visit: Ints | None = None
    correlation: str | None = None
    blockings: tuple[Blocking, ...] = ()
    contrasts: tuple[Contrast, ...] = ()
    timed: bool = False

    @property
    def matrix(self) -> Floats:
        return np.hstack([self.base, *(term.columns for term in self.terms)])

    def type_two_columns(self, tested: Term) -> list[int]:
        """The columns of every term that does not contain this one, and then its own."""
        start = self.base.shape[1]
        others, last = list(range(start)), []
        for term in self.terms:
            span = list(range(start, start + term.columns.shape[1]))
            start += len(span)
            if term is tested:
                last = span
            elif not tested.variables <= term.variables:
                others += span
        return others + last

    @cached_property
    def questions(self) -> tuple[Question, ...]:
        """Each term, and the user's contrasts or else each pair of a factor's levels.

        A pair is asked of the model that its term's type II test uses, so that for two levels
        its t squared is the term's F. A user's contrast is asked of the whole model.
        """
        questions = []
        for term in (term for term in self.terms if term.tested):
            columns, df = tuple(self.type_two_columns(term)), term.columns.shape[1]
            coefficients = np.eye(len(columns))[-df:]
            weights = coefficients if term.differences is None else term.differences @ coefficients
            questions.append(Question(Hypothesis(term.name), columns, weights, df))
            # The reference level has no column.
            levels = np.vstack([np.zeros(len(columns)), coefficients])
            for i, j, hypothesis in () if self.contrasts else level_pairs(term):
                questions.append(Question(hypothesis, columns, levels[[j]] - levels[i]))
        for contrast in self.contrasts:
            weights = np.append(np.zeros(self.base.shape[1]), contrast.weights)
            columns = tuple(range(len(weights)))
            questions.append(Question(contrast.hypothesis, columns, weights[None]))
        return tuple(questions)


def level_pairs(term: Term) -> list[tuple[int, int, Hypothesis]]:
    """All pairs of a factor's levels. A factor with very many, such as the subject, gets none."""
    levels = term.levels if len(term.levels) <= _MOST_CONTRASTED_LEVELS else ()
    pairs = combinations(enumerate(levels), 2)
    return [(i, j, Hypothesis(term.name, (first, second))) for (i, first), (j, second) in pairs]
