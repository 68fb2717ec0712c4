"""Contrasts between means, as in "(low + high)/2 - control" or "treated - control | day7".

The text is parsed, and never run as code. A mean gives equal weight to the levels of the factors
that it does not name, and holds each covariate at its average.
"""

import re
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Flags
from dige_compare.common.errors import InputError, listing, suggestion
from dige_compare.design.formula import Formula, build, numbers
from dige_compare.stats.linear import least_squares
from dige_compare.stats.model import Contrast, Hypothesis, Model

Cell = tuple[tuple[str, str], ...]  # a level for each of some factors
Sum = dict[Cell, float]

_EXAMPLE = (
    "Write it like 'high - control', '(low + high)/2 - control', 'treated - control | day7' or "
    "'(treated - control):(day7 - day0)'."
)
_NUMBER = r"\d+(?:\.\d*)?|\.\d+"


class Wish(NamedTuple):
    """A contrast as the user put it: its name, and the weight of each mean."""

    name: str
    means: tuple[tuple[Cell, float], ...]


class _Parser:
    """sum = part (+|- part)*;  part = [number *] atom (: atom)* [/ number];  atom = (sum) | level"""

    def __init__(self, text: str, formula: Formula) -> None:
        self.whole, self.rest, self.formula = text, text.replace("\u2212", "-"), formula

    def error(self, problem: str) -> InputError:
        return InputError(f"Cannot use the contrast {self.whole!r}: {problem}", code="bad-contrast")

    def take(self, pattern: str, *, any_case: bool = False) -> re.Match[str] | None:
        match = re.match(rf"\s*(?:{pattern})", self.rest, re.IGNORECASE if any_case else 0)
        self.rest = self.rest[match.end() :] if match else self.rest
        return match

    def level(self) -> Cell:
        """The longest level that stands here, bare or as factor[level]."""
        factors = [name for name in self.formula.levels if name in self.formula.variables]
        known = [(name, level) for name in factors for level in self.formula.levels[name]]
        for any_case in False, True:
            for name, level in sorted(known, key=lambda pair: -len(pair[1])):
                escaped = re.escape(level)
                if self.take(rf"{re.escape(name)}\[\s*{escaped}\s*\]", any_case=any_case):
                    return ((name, level),)
                if self.take(rf"`{escaped}`|{escaped}(?=\s*(?:[-+*/:|)]|$))", any_case=any_case):
                    if len(owners := [factor for factor, x in known if x == level]) > 1:
                        raise self.error(
                            f"{level!r} is a level of {listing(owners)}. Write {name}[{level}]."
                        )
                    return ((name, level),)
        word = re.split(r"[-+*/:|()]", self.rest)[0].strip()
        if not word:
            raise self.error(f"a level is missing. {_EXAMPLE}")
        levels = [level for _, level in known]
        raise self.error(
            f"{word!r} is no level of a factor in the model {self.formula.text.strip()}."
            f"{suggestion(word, levels)} The levels are {listing(levels, 20)}."
        )

    def atom(self) -> Sum:
        if not self.take(r"\("):
            return {self.level(): 1.0}
        inner = self.sum()
        if not self.take(r"\)"):
            raise self.error(f"a bracket is not closed. {_EXAMPLE}")
        return inner

    def crossed(self, left: Sum, right: Sum) -> Sum:
        if {name for cell in left for name, _ in cell} & {x for cell in right for x, _ in cell}:
            raise self.error("':' and '|' join levels of different factors, not of the same one.")
        return {tuple(sorted(a + b)): left[a] * right[b] for a, b in product(left, right)}

    def part(self) -> Sum:
        times = self.take(rf"({_NUMBER})\s*\*")
        means, scale = self.atom(), float(times[1]) if times else 1.0
        while self.take(":"):
            means = self.crossed(means, self.atom())
        if by := self.take(rf"([*/])\s*(?=[0.]*[1-9])({_NUMBER})"):
            scale *= float(by[2]) if by[1] == "*" else 1 / float(by[2])
        return {cell: weight * scale for cell, weight in means.items()}

    def sum(self) -> Sum:
        total: Sum = {}
        signed = tuple(x for levels in self.formula.levels.values() for x in levels if x[0] in "+-")
        sign = None if self.rest.lstrip().startswith(signed) else self.take("[-+]")
        while not total or (sign := self.take("[-+]")):
            for cell, weight in self.part().items():
                total[cell] = total.get(cell, 0) + (-weight if sign and "-" in sign[0] else weight)
        return total


def parse_contrast(text: str, formula: Formula) -> Wish:
    """Read "sum", or "sum | level", with an optional "name =" before it."""
    if not isinstance(text, str):
        raise InputError(f"A contrast must be text, not {text!r}. {_EXAMPLE}", code="bad-contrast")
    parser = _Parser(text, formula)
    in_levels = any("=" in level for levels in formula.levels.values() for level in levels)
    named = parser.take(r"(\w[^=]*?)\s+=\s" if in_levels else r"(\w[^=]*?)\s*=")
    means = parser.sum()
    if parser.take(r"\|"):
        means = parser.crossed(means, parser.sum())
    if parser.rest.strip():
        raise parser.error(f"{parser.rest.strip()!r} is not understood. {_EXAMPLE}")
    means = {cell: weight for cell, weight in means.items() if abs(weight) > 1e-12}
    if not means or abs(sum(means.values())) > 1e-9:
        raise parser.error(f"it must be a difference, with weights that add up to 0. {_EXAMPLE}")
    return Wish(named[1] if named else text.strip(), tuple(means.items()))


def _grid(formula: Formula, sheet: pd.DataFrame) -> pd.DataFrame:
    """Each combination of levels. A nested factor has only those that it is seen with."""
    factors = [name for name in formula.variables if name in formula.levels]
    grid = pd.DataFrame(product(*(formula.levels[name] for name in factors)), columns=factors)
    for term in formula.terms:
        crossed = [name for name in term if name in factors]
        if len(crossed) > 1 and any((name,) not in formula.terms for name in crossed):
            grid = grid.merge(sheet[crossed].drop_duplicates().astype(str))
    for name in set(formula.variables) - set(factors):
        grid[name] = repr(float(np.mean(np.asarray(numbers(sheet[name])))))
    return grid


def _rows(cell: Cell, table: pd.DataFrame) -> Flags:
    return np.asarray(np.all([table[name] == level for name, level in cell], axis=0))


def _side(wish: Wish, sign: int, order: list[str]) -> str:
    """The means whose weights have this sign, as text."""
    parts = [
        (abs(weight), ":".join(dict(cell)[name] for name in order if name in dict(cell)))
        for cell, weight in wish.means
        if weight * sign > 0
    ]
    if len(parts) > 1 and np.allclose([size for size, _ in parts], 1 / len(parts)):
        return f"({' + '.join(label for _, label in parts)})/{len(parts)}"
    return " + ".join(label if size == 1 else f"{size:g}*{label}" for size, label in parts)


def build_contrast(wish: Wish, formula: Formula, sheet: pd.DataFrame, model: Model) -> Contrast:
    """The contrast's weights on the columns of the model, which was built from this sheet."""
    grid = _grid(formula, sheet)
    rows, weights = build(formula, grid).matrix, np.zeros(model.matrix.shape[1])
    cells = np.array([_rows(cell, sheet) for cell, _ in wish.means])
    for (cell, weight), samples in zip(wish.means, cells, strict=True):
        if not samples.any():
            where = " and ".join(f"{name} {level!r}" for name, level in cell)
            raise InputError(
                f"Cannot use the contrast {wish.name!r}: no sample has {where}.",
                code="contrast-not-estimable",
            )
        weights += weight * rows[_rows(cell, grid)].mean(axis=0)
    if np.abs(weights).max() < 1e-9:
        raise InputError(
            f"The contrast {wish.name!r} is 0 for every spot under the model "
            f"{formula.text.strip()}. A difference of differences needs '*' in `--formula`.",
            code="contrast-not-estimable",
        )
    fit = least_squares(np.zeros((1, len(sheet))), model.matrix)
    if np.isnan(fit.contrasts(weights[None])[0]).any():
        raise InputError(
            f"Cannot use the contrast {wish.name!r}: it averages over a combination of levels "
            "that no sample has. Name the combinations to compare, as in 'a:x - b:x'.",
            code="contrast-not-estimable",
        )
    order = [x for x in formula.variables if any(x in dict(cell) for cell, _ in wish.means)]
    sides = _side(wish, -1, order), _side(wish, 1, order)
    added = np.array([weight > 0 for _, weight in wish.means])
    return Contrast(Hypothesis(":".join(order), sides, wish.name), weights[1:], cells, added)
