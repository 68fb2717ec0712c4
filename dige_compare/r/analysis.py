"""What R's whole analysis (r_scripts/analysis.R) is given: only what the user gave us."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dige_compare import methods
from dige_compare.analysis.result import Result
from dige_compare.analysis.settings import Settings
from dige_compare.common.arrays import Floats
from dige_compare.experiment import words
from dige_compare.experiment.contrasts import Wish
from dige_compare.experiment.experiment import Experiment
from dige_compare.experiment.names import match
from dige_compare.preprocess.impute import ROUNDS, Setting

_VARIABLE = re.compile(
    r"(?:(?:factor|C|numeric)\(\s*`?(?P<called>[^`()]+?)`?\s*\))"
    r"|`(?P<quoted>[^`]*)`|(?P<plain>[^\s`~+\-*/:^()%]+)|%in%"
)


def own_functions(settings: Settings) -> list[str]:
    """The steps that are the user's own functions, which R's analysis knows nothing of."""
    return [methods.name_of(step) for step in vars(settings).values() if callable(step)]


def _variable(name: str, columns: list[str]) -> str:
    """R calls the sheet's columns v1, v2, ..., so that no user's text becomes code.

    A formula may subtract a name that is no column. That is v0.
    """
    found = match(name.strip("{}") if name not in columns else name, columns)
    return f"v{0 if found is None else columns.index(found) + 1}"


def _formula(text: str, columns: list[str]) -> str:
    def rename(found: re.Match[str]) -> str:
        name = found["called"] or found["quoted"] or found["plain"]
        is_syntax = name is None or (found["plain"] or "").isdigit()
        return found[0] if is_syntax else _variable(name, columns)

    return _VARIABLE.sub(rename, text).replace("**", "^")


def _contrast(wish: Wish, columns: list[str]) -> dict[str, Any]:
    cells, weights = zip(*wish.means, strict=True)
    means = ({_variable(name, columns): level for name, level in cell} for cell in cells)
    return {"name": wish.name, "weights": weights, "means": _numbered("mean", means)}


def _numbered(stem: str, items: Iterable[Any]) -> dict[str, Any]:
    return {f"{stem}{number}": item for number, item in enumerate(items, 1)}


def _readings(experiment: Experiment) -> dict[str, Any]:
    """What R takes on trust: how we read the user's words, and what we made of the columns' names."""
    design, options, columns = experiment.design, experiment.options, list(experiment.sheet)
    found: dict[str, Any] = {
        "group": match(options.group or design.group, columns),
        "subject": match(options.subject, columns) if options.subject else design.subject,
        "time": options.time and match(options.time, columns),
        "factors": [*design.fitted_formula.levels, *design.nested],
        "labels": list(filter(words.category, columns)),
        "formula": options.formula and _formula(options.formula, columns),
        "contrast": None,
        "contrasts": _numbered("contrast", (_contrast(x, columns) for x in design.contrasts)),
        "ratios": bool(experiment.ratios),
    }
    for name in "control", "treatment", "standard":
        given = getattr(options, name)
        found[name] = None if given is None else match(given, experiment.sheet[design.group])
    return found


def options_of(result: Result) -> dict[str, Any]:
    """The user's options, with names spelled as in the sheet. Unset ones are left out."""
    options = vars(result.experiment.options) | vars(result.pipeline) | _readings(result.experiment)
    return {name: value for name, value in options.items() if value not in (None, (), [], {})}


def uniform_numbers(result: Result) -> Floats | None:
    """As many numbers as a random imputation can need, in the order in which it uses them."""
    method = methods.imputation(result.pipeline.impute)
    spots, images = result.experiment.volumes.shape
    if not (method.bootstraps or method.repeats):
        return None
    setting = Setting(np.zeros(0, np.intp), seed=(result.seed, 0))
    return setting.uniform(spots, ROUNDS if method.bootstraps else images).ravel()


def inputs_of(result: Result) -> dict[str, Any]:
    """The arguments of ``analyse``, with the names of rows and columns apart."""
    volumes, sheet = result.experiment.volumes, result.experiment.sheet
    return {
        "x": volumes.to_numpy(),
        "x_names": _names(volumes),
        "text": sheet.to_numpy(dtype=object),
        "text_names": _names(sheet),
        "options": options_of(result),
        "uniform": uniform_numbers(result),
    }


def _names(table: pd.DataFrame) -> dict[str, list[str]]:
    return {"rows": list(table.index), "columns": list(table.columns)}
