"""From a formula and a sample sheet to a model, and to the order of a time course's visits.

A formula is parsed, and never run as code.
"""

import re
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats, Ints
from dige_compare.common.errors import InputError, listing, warn
from dige_compare.design.names import category, control, determines, quantity, require
from dige_compare.design.places import as_numbers
from dige_compare.stats.linear import independent
from dige_compare.stats.model import Frozen, Model, Term

_EXAMPLE = "Write it like '~ group + batch', '~ oxygen * temperature' or '~ group / tank'."
_CALL = re.compile(r"(factor|C|numeric)\(\s*`?([^`()]+?)`?\s*\)")


@dataclass(frozen=True, eq=False)
class Formula(Frozen):
    """Terms as tuples of sheet columns, and each factor's levels. The rest are covariates."""

    text: str
    terms: tuple[tuple[str, ...], ...]
    levels: dict[str, tuple[str, ...]]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term))


def numbers(column: "pd.Series[str]") -> Floats | None:
    """The column as numbers, or None if it holds anything else."""
    values = as_numbers(column)
    return None if np.isnan(values).any() else values


def in_formula(name: str) -> str:
    """A column's name as a formula writes it."""
    return name if name.isidentifier() else f"`{name}`"


def levels_of(column: "pd.Series[str]") -> tuple[str, ...]:
    """Numbers from the smallest up, and other labels as they are listed."""
    values = numbers(column)
    return tuple((column if values is None else column.iloc[np.argsort(values)]).unique())


def control_first(column: "pd.Series[str]") -> tuple[str, ...]:
    return tuple(sorted(levels_of(column), key=lambda level: not control(level)))


def crossing(levels: dict[str, tuple[str, ...]]) -> Formula:
    """These factors and all their interactions."""
    terms = (term for size in range(len(levels)) for term in combinations(levels, size + 1))
    return Formula(f"~ {' * '.join(map(in_formula, levels))}", tuple(terms), levels)


def _expressions(text: str) -> list[list[str]]:
    from formulaic import Formula as Parser  # it takes half a second, and most runs have no formula

    try:
        if text.split("~")[0].strip() and "~" in text:
            raise ValueError("it takes nothing before the ~")
        terms = [[factor.expr for factor in term.factors] for term in Parser(text)]  # type: ignore[abstract,attr-defined,unused-ignore]
        if ["1"] not in terms or len(terms) < 2:
            raise ValueError("it needs its intercept and a term")
    except Exception as error:  # the parser raises several unrelated kinds
        reason = str(error).splitlines()[0] if isinstance(error, ValueError) else "bad syntax"
        raise InputError(
            f"Cannot read the formula {text!r}: {reason}. {_EXAMPLE}", code="bad-formula"
        ) from None
    return [term for term in terms if term != ["1"]]


def _is_factor(column: "pd.Series[str]", subjects: "pd.Series[str] | None", by_name: bool) -> bool:
    """Text is a factor, and so are whole numbers that repeat, like batches 1, 2, 3."""
    name, values, count = str(column.name), numbers(column), len(column)
    if values is None:
        text = column[np.isnan(as_numbers(column))]
        if 4 * len(text) < count < 2 * column.nunique():
            raise InputError(
                f"Column {name!r} of the sample sheet holds numbers, but {text.iloc[0]!r} for "
                f"{text.index[0]!r}. Correct it, or write factor({name}) in the formula.",
                code="not-numeric",
            )
        return True
    if by_name and category(name) and column.duplicated().any():
        return True
    if by_name and quantity(name) and subjects is not None and determines(subjects, column):
        count = subjects.nunique()  # a subject's weight repeats only because the subject does
    whole = bool((values == values.round()).all())
    if whole and 2 * column.nunique() > count and not quantity(name):
        warn(
            f"The whole numbers in {name!r} are taken as a quantity, with one slope. If they are "
            f"labels, write factor({name}) in the formula; if not, numeric({name}).",
            code="numbers-as-covariate",
        )
    return whole and 2 * column.nunique() <= count


def as_term(column: "pd.Series[str]", *, factor: bool) -> str:
    """What to write in a formula for a column to be a factor, or else a covariate."""
    name, values = in_formula(str(column.name)), numbers(column)
    if not factor:
        return f"numeric({name})"
    if values is None:
        return name
    like_labels = (values == values.round()).all() and 2 * column.nunique() <= len(column)
    return name if like_labels and not quantity(str(column.name)) else f"factor({name})"


def parse(
    text: str, sheet: pd.DataFrame, factors: set[str], subject: str | None, *, by_name: bool
) -> Formula:
    """Read a formula over the sheet's columns. ``factors`` are never taken for covariates.

    With ``by_name``, a column's name helps to tell labels from quantities. ``factor(name)`` and
    ``numeric(name)`` overrule all else.
    """
    subjects = None if subject is None else sheet[subject]
    terms, levels = [], {}
    for expressions in _expressions(text):
        names = []
        for expression in expressions:
            call = _CALL.fullmatch(expression) if expression not in sheet else None
            function, name = call.groups() if call else (None, expression)
            name = require(name, sheet.columns, "sample sheet column in the formula")
            column, values = sheet[name], numbers(sheet[name])
            if function == "numeric" and values is None:
                raise InputError(
                    f"numeric({name}) needs a number for every sample in {name!r}.",
                    code="not-numeric",
                )
            if function != "numeric" and (
                function or name in factors or _is_factor(column, subjects, by_name)
            ):
                levels[name] = levels_of(column)
            names.append(name)
        terms.append(tuple(names))
    return Formula(text, tuple(dict.fromkeys(terms)), levels)


def _differences(levels: int, covered: int) -> Floats:
    """Each pair of a factor's levels. A factor that another is nested in has each level alone."""
    if not covered:
        return np.eye(levels)
    first, second = np.triu_indices(levels, 1)
    return np.asarray(np.eye(levels)[second, 1:] - np.eye(levels)[first, 1:])


def build(formula: Formula, sheet: pd.DataFrame) -> Model:
    """Code each term as R does, with the first level of each factor as its reference."""
    present = {frozenset(term) for term in (*formula.terms, ())}
    terms = []
    for names in formula.terms:
        columns, differences, codes = np.ones((len(sheet), 1)), np.ones((1, 1)), None
        for name in names:
            # If the rest of the term is in the model, it already covers this variable's baseline.
            covered = frozenset(names) - {name} in present
            if name in formula.levels:
                codes = pd.Index(formula.levels[name]).get_indexer(pd.Index(sheet[name]))
                part = np.eye(len(formula.levels[name]))[codes][:, int(covered) :]
                pairs = _differences(len(formula.levels[name]), int(covered))
                differences = np.kron(differences, pairs).astype(float)
            else:
                values = numbers(sheet[name])
                assert values is not None
                part = (values - covered * values.mean())[:, None]
            columns = (columns[:, :, None] * part[:, None, :]).reshape(len(sheet), -1)
        term = Term(":".join(names), frozenset(names), columns, differences=differences)
        if len(names) == 1 and codes is not None:
            term = replace(term, levels=formula.levels[names[0]], codes=codes)
        terms.append(term)
    return Model(tuple(terms), np.ones((len(sheet), 1)))


def lost_terms(model: Model) -> list[Term]:
    """Main effects that the other terms explain in part, and interactions that they explain."""
    lost = []
    for term in model.terms:
        q = term.columns.shape[1]
        own = independent(model.matrix[:, model.type_two_columns(term)])[-q:]
        if own.sum() < (q if len(term.variables) == 1 else 1):
            lost.append(term)
    return lost


def check_estimable(model: Model) -> None:
    """Refuse a model with confounded terms, naming them, or one with no residual left."""
    for term in lost_terms(model):
        rivals = [other for other in model.terms if not term.variables <= other.variables]
        for size in (1, 2, len(rivals)):
            for some in combinations(rivals, size):
                if any(x is term for x in lost_terms(replace(model, terms=(*some, term)))):
                    raise InputError(
                        f"{term.name!r} is confounded with {listing(t.name for t in some)}: the "
                        "samples cannot tell their effects apart. Drop one from the formula. If "
                        "one lies within the other, nest it ('~ group / tank') or use `--subject`.",
                        code="confounded-terms",
                    )
    if independent(model.matrix).sum() >= len(model.matrix):
        remedy = "Drop a term from the formula" if len(model.terms) > 1 else "It needs more samples"
        raise InputError(
            "The model has as many parameters as there are samples, which leaves nothing to "
            f"estimate the noise from. {remedy}.",
            code="no-residual-df",
        )


def _times(labels: "pd.Series[str]") -> Floats | None:
    """Numbers, ISO dates, or one wording around a number, as in "day 7". None for anything else."""
    if (times := numbers(labels)) is not None:
        return times
    dates = pd.to_datetime(labels, format="%Y-%m-%d", errors="coerce")
    if dates.notna().all():
        return (dates - dates.min()).dt.days.to_numpy(dtype=float)
    parts = labels.str.casefold().str.replace(" ", "").str.extract(r"^(\D*)(\d+(?:\.\d+)?)(\D*)$")
    one_wording = parts[1].notna().all() and len(parts[[0, 2]].drop_duplicates()) == 1
    # In "d-7" the dash may be a minus sign or a hyphen, which would give opposite orders.
    return numbers(parts[1]) if one_wording and not parts[0].iloc[0].endswith("-") else None


def visit_order(column: "pd.Series[str]", subject: Ints, *, matters: bool) -> tuple[str, ...]:
    """The column's levels, by their times or else as the sheet lists a subject that has them all.

    The order ``matters`` only to AR(1).
    """
    labels = column.drop_duplicates()
    times = _times(labels)
    if times is not None:
        if matters and len(np.unique(np.diff(np.sort(times)).round(9))) > 1:
            warn(
                f"The visits in {column.name!r} are unevenly spaced. AR(1) counts each as one step.",
                code="uneven-visits",
            )
        return tuple(labels.iloc[np.argsort(times)])
    if not matters:
        return tuple(labels)
    by_subject = (tuple(visits.unique()) for _, visits in column.groupby(subject))
    orders = {order for order in by_subject if len(order) == len(labels)}
    if len(orders) != 1:
        raise InputError(
            f"AR(1) needs the order of the visits {listing(labels)}, and the sample sheet does not "
            "show it. Add a column that numbers them, and name it with `--time`.",
            code="unknown-visit-order",
        )
    order = orders.pop()
    warn(
        f"AR(1) takes the visits in the sheet's order: {listing(order, 20)}.",
        code="visit-order-assumed",
    )
    return order
