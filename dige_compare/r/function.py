"""A function of R code as a step of a pipeline. r_scripts/users.R is the R side."""

import re
import threading
import zlib
from dataclasses import dataclass
from functools import cache
from inspect import Parameter, Signature
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats
from dige_compare.common.errors import InputError, listing, unknown
from dige_compare.io.formats.unread import cannot_read
from dige_compare.r import bridge
from dige_compare.stats.user_functions import OF_THE_EXPERIMENT

_ONE_AT_A_TIME = threading.RLock()  # R has one thread, and a Dask worker has several
# The bridge carries only numbers and text, and users.R makes the rest of them.
_AS_ARGUMENT = {"paired": "as.logical(paired)"}
_AS_ARGUMENT |= {name: f"as.matrix(as_table({name}))" for name in ("values", "design")}
_AS_ARGUMENT |= {name: f"as_table({name})" for name in ("samples", "annotations")}
_LAST = ".last"  # in users.R, the name of a function that the code ends in without naming it


def _evaluate(code: str, source: str, **inputs: Any) -> dict[str, Floats]:
    with _ONE_AT_A_TIME:
        scope = bridge.scope(inputs)
        scope["defined"] = _defined(source)
        return bridge.evaluate(code, scope)


@cache
def _defined(source: str) -> Any:
    """The R environment in which the code has run. It runs once in each process."""
    scope = bridge.scope({"source": source})
    bridge.evaluate("defined <- run_source(source); 0", scope)
    return scope["defined"]


def _names(code: str, source: str, **inputs: Any) -> list[str]:
    """The bridge carries numbers, so text comes as code points."""
    points = _evaluate(f"utf8ToInt(enc2utf8(paste({code}, collapse = '\\n')))", source, **inputs)
    return "".join(chr(int(x)) for x in points["values"]).splitlines()


def _carried(value: Any) -> Any:
    if not isinstance(value, pd.DataFrame):
        return value
    columns = {}
    for number, (_, x) in enumerate(value.items()):
        numeric = pd.api.types.is_numeric_dtype(x)
        cells = x.to_numpy(float, na_value=np.nan) if numeric else x.to_numpy(object, na_value="")
        levels = x.cat.categories if isinstance(x.dtype, pd.CategoricalDtype) else None
        columns[f"x{number}"] = {"cells": cells, "levels": levels}
    rows, names = (labels.to_numpy(object) for labels in value.axes)
    return {"columns": columns, "rows": rows, "names": names}


@dataclass(frozen=True)
class RFunction:
    """It holds only text, so it pickles, and starts R anew in another process."""

    source: str
    symbol: str
    name: str
    formals: tuple[str, ...]

    @property
    def __name__(self) -> str:
        return self.name

    @property
    def __signature__(self) -> Signature:
        """``seed`` is always taken, to seed R with."""
        offered = [x for x in ("groups", "paired", *OF_THE_EXPERIMENT) if x in self.formals]
        keywords = (Parameter(x, Parameter.KEYWORD_ONLY, default=None) for x in (*offered, "seed"))
        return Signature([Parameter("arrays", Parameter.VAR_POSITIONAL), *keywords])

    def __repr__(self) -> str:
        return f"<R function {self.name}>"

    def __call__(self, *arrays: Any, **keywords: Any) -> Floats | dict[str, Floats]:
        inputs = {f"x{number}": np.asarray(x, dtype=float) for number, x in enumerate(arrays)}
        # Seeded by its data, a random method gives the same result in any process and order.
        seed = keywords.get("seed", zlib.crc32(b"".join(x.tobytes() for x in inputs.values())) // 2)
        named = {name: _carried(x) for name, x in keywords.items() if name in self.formals}
        passed = [*inputs, *(f"{x} = {_AS_ARGUMENT.get(x, x)}" for x in named)]
        spots = "NROW(x0)" if arrays else "length(values$rows), values$rows"
        code = f"set.seed(start); as_results(defined[[symbol]]({', '.join(passed)}), {spots})"
        results = _evaluate(code, self.source, symbol=self.symbol, start=seed, **inputs, **named)
        return results["values"] if set(results) == {"values"} else results


def _functions(source: str, where: object, unnamed: str) -> dict[str, RFunction]:
    functions = {}
    try:
        for symbol in _names("function_names(defined)", source):
            formals = _names("names(formals(defined[[symbol]]))", source, symbol=symbol)
            name = unnamed if symbol == _LAST else symbol
            functions[symbol] = RFunction(source, symbol, name, tuple(formals))
    except bridge.RError as error:
        raise InputError(f"R cannot run {where}: {error}", code="r-code-failed") from None
    return functions


def functions_in(path: Path) -> dict[str, RFunction]:
    """A file's functions, by their symbols. One without a name is called after the file."""
    try:
        source = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise cannot_read(path, error) from None
    return _functions(source, path, path.stem)


def r_function(source: str | PathLike[str], name: str | None = None) -> RFunction:
    """Make a normalization, imputation, test or adjustment from R code. This starts R, by rpy2.

    Matrices have a row per spot, and NA for missing. A normalization gets linear volumes and an
    imputation log2 values, and each returns the same shape. A test gets the log2 values of control
    and treatment, and returns a p-value for each spot, or a list or data frame with ``p_value``
    and any of ``p_adjusted``, ``effect``, ``statistic`` and ``df``. With an argument ``values`` it
    gets all samples there instead, and may ask for ``samples``, ``design`` and ``annotations``. An
    adjustment gets p-values, and returns as many.

    Args:
        source: The code, or the path of a file that ends in .R.
        name: Which of its functions to take. By default it is the last that the code defines.

    Returns:
        A function that goes wherever the name of such a method goes, as in ``Pipeline(test=...)``.

    Examples:
        >>> import dige_compare as dc
        >>> sidak = dc.r_function("sidak <- function(p) 1 - (1 - p)^length(p)")
        >>> dc.p_adjust([0.1, 0.5], sidak)
        array([0.19, 0.75])
    """
    if isinstance(source, PathLike) or re.fullmatch(r"[^\n]*\.[Rr]", source):
        functions = functions_in(Path(source))
    else:
        unnamed = source.strip() if re.fullmatch(r"\s*[\w.:]+\s*", source) else "r_function"
        functions = _functions(source, "the code", unnamed)
    if not functions:
        raise InputError(
            f"The R code {listing([source])} defines no function.", code="r-no-function"
        )
    if name is not None and name not in functions:
        raise unknown("R function", name, (x for x in functions if x != _LAST))
    return functions[name or list(functions)[-1]]
