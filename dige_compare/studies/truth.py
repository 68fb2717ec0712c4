"""Reading a known truth, and the results of another program."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats
from dige_compare.common.errors import InputError, listing, warn
from dige_compare.design.names import fold, require, tidy
from dige_compare.io.samples import read_labels
from dige_compare.stats.user_functions import under_our_names

_YES = {"true", "1", "yes", "changed", "up", "down"}
_NO = {"false", "0", "no", "unchanged", "none"}


def _changed(name: str, labels: "pd.Series[str]", label: str | None) -> "pd.Series[bool]":
    folded = labels.map(fold)
    if label is None and folded.isin(_YES | _NO).all():
        return folded.isin(_YES)
    counts = labels.value_counts()
    if label is None and (len(counts) != 2 or counts.iloc[0] == counts.iloc[1]):
        raise InputError(
            f"{name} labels its spots {listing(counts.index)}. Use true and false, or name the "
            "label of the changed spots with `--truth-label`.",
            code="unclear-truth-labels",
        )
    if label is None:
        label = str(counts.index[-1])
        warn(
            f"In {name}, the rarer label {label!r} is taken to mean changed. `--truth-label` "
            "overrules that.",
            code="truth-label-assumed",
        )
    return labels == require(label, counts.index, f"label in {name}")


def _table(given: Any, name: str) -> tuple[str, pd.DataFrame]:
    """Its name for messages, and its rows by spot."""
    if not isinstance(given, pd.DataFrame | pd.Series):
        name, given = Path(given).name, read_labels(Path(given))[0]
    return name, pd.DataFrame(given).rename(tidy)


def read_truth(
    truth: Any, spots: "pd.Index[str]", label: str | None = None, min_fold: float = 1
) -> tuple[Floats, Floats | None]:
    """Per spot 1 if it changed beyond ``min_fold``, 0 if not, or NaN; and any true log2 changes."""
    truth = pd.Series(truth, spots) if isinstance(truth, np.ndarray | list) else truth
    name, table = _table(truth, "The truth")
    named = (x for column, x in table.items() if fold(str(column)) in ("changed", "truth"))
    labels = pd.Series([tidy(x) for x in next(named, table.iloc[:, 0])], table.index)
    labels = labels[~labels.isin(["", "NA"])]
    if not labels.index.is_unique:
        raise InputError(
            f"{name} lists spot {listing(labels.index[labels.index.duplicated()])} twice. Keep one.",
            code="truth-repeats-spots",
        )
    known = _changed(name, labels, label).astype(float).reindex(spots).to_numpy()
    if np.isnan(known).all():
        raise InputError(
            f"{name} names none of the table's spots. Its first column must hold their ids.",
            code="truth-names-no-spots",
        )
    if np.isnan(known).any():
        warn(
            f"{name} says nothing of {np.isnan(known).sum()} spot(s), which are left out of the scores.",
            code="truth-incomplete",
        )
    if "log2_fc" not in table:
        if min_fold != 1:
            warn(
                f"{name} has no column log2_fc, so every change in it is taken to exceed `--min-fold`.",
                code="truth-without-folds",
            )
        return known, None
    sizes = pd.to_numeric(table["log2_fc"], errors="coerce")[~table.index.duplicated()]
    log2_fc = sizes.reindex(spots).to_numpy(dtype=float)
    within = (np.abs(log2_fc) <= np.log2(min_fold) + 1e-9) & (min_fold != 1)
    return known * ~within, log2_fc


def read_results(results: Path | pd.DataFrame, spots: "pd.Index[str]") -> dict[str, Floats]:
    """Another program's p-values, adjusted p-values and effects, as far as it has them, by spot."""
    name, table = _table(results, "The results")
    parts = under_our_names({column: table[column] for column in table})
    if not parts.keys() & {"p_value", "p_adjusted"}:
        raise InputError(
            f"{name} needs a column p_value or p_adjusted, and has {listing(table.columns)}.",
            code="bad-results",
        )
    if len(strange := table.index[table.index.duplicated() | ~table.index.isin(spots)]):
        raise InputError(
            f"In {name}, {listing(strange)} is no spot of the table, or is listed twice. The "
            "first column must hold the spots' ids.",
            code="bad-results",
        )
    numbers = {}
    for part in parts.keys() & {"p_value", "p_adjusted", "effect"}:
        cells = parts[part]
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        wrong = values.isna() & cells.notna() & ~cells.map(fold).isin(["", "na", "nan"])
        if (wrong := wrong | ((values < 0) | (values > 1)) & (part != "effect")).any():
            raise InputError(
                f"In {name}, spot {cells.index[wrong][0]!r} has {cells[wrong].iloc[0]!r} as its "
                f"{cells.name}. Use numbers with a decimal point, and p-values from 0 to 1.",
                code="bad-results",
            )
        numbers[part] = values.reindex(spots).to_numpy()
    return dict(sorted(numbers.items()))
