"""Checking a sample sheet, and matching it to the table's columns by name."""

from collections import Counter
from collections.abc import Iterable

import pandas as pd

from dige_compare.common.errors import InputError, listing, suggestion, warn
from dige_compare.experiment.letter_case import one_spelling
from dige_compare.experiment.names import fold, tidy
from dige_compare.experiment.spelling import Matches, Names, match_names

KNOWN_COLUMNS = ("group", "gel", "dye", "subject")


def repeated(names: list[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def factor_levels(frame: pd.DataFrame) -> dict[str, list[str]]:
    """The levels of each categorical column, in their own order, by its folded name."""
    return {
        fold(name): list(dict.fromkeys(map(tidy, dtype.categories)))
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }


def clean(samples: pd.DataFrame) -> pd.DataFrame:
    """Make every cell tidy text, and give one spelling to labels that can only mean the same."""
    named = [name for name in samples if fold(name) in ("sample", "image")]
    if named and pd.api.types.is_integer_dtype(samples.index) and samples.index.name is None:
        samples = samples.set_index(named[0])
    sheet = samples.astype(object).map(tidy)
    sheet.index = pd.Index([tidy(name) for name in samples.index], name="sample", dtype=object)
    names = [fold(name) if fold(name) in KNOWN_COLUMNS else tidy(name) for name in samples.columns]
    sheet.columns = pd.Index(names, dtype=object)
    for what, twice in ("sample", repeated(list(sheet.index))), ("column", repeated(names)):
        if twice:
            raise InputError(f"The sample sheet lists {what} {listing(twice)} twice. Keep one.")
    for name in names:
        sheet[name] = one_spelling(sheet[name])
    return sheet


def check_matched(names: list[str], columns: list[str], matches: Matches) -> None:
    """The sheet and the table must list the same samples."""
    if matches.rivals:
        raise InputError(
            f"The sample sheet's names fit several sets of columns: {listing(matches.rivals)}. "
            "Write the names in full, or leave the other sets out with `--ignore PATTERN`."
        )
    taken = set(matches.found.values())
    spare = [column for column in columns if column not in taken]
    if absent := [name for name in names if name not in matches.found]:
        if twice := [name for name in absent if fold(name) in repeated(list(map(fold, names)))]:
            raise InputError(f"The sample sheet lists sample {listing(twice)} twice. Keep one.")
        raise InputError(
            f"The sample sheet lists {listing(absent)}, but the table has no such column."
            f"{suggestion(absent[0], spare)} Make the names agree."
        )
    if spare:
        raise InputError(
            f"The table has column {listing(spare)}, which the sample sheet does not list. Add "
            "it to the sheet, or leave it out with `--ignore NAME`. To leave out all that the sheet "
            "does not list, pass `--ignore '*'`."
        )


def _refuse_transposed(names: Iterable[str], rows: Iterable[object]) -> None:
    """Our images are columns, where scikit-learn and AnnData have them as rows."""
    own = set(map(fold, rows))
    if 2 * len(own.intersection(map(fold, names))) > len(own):
        raise InputError(
            "The DataFrame is transposed: the sample sheet's images are its rows. Pass values.T, "
            "which has a row per spot and a column per image."
        )


def align(sheet: pd.DataFrame, columns: list[str], rows: Iterable[object]) -> pd.DataFrame:
    """Give the sheet the table's spelling of each name."""
    matches = match_names(Names(sheet.index), Names(columns))
    if not matches.found:
        _refuse_transposed(sheet.index, rows)
    check_matched(list(sheet.index), columns, matches)
    for sentence in matches.describe():
        warn(sentence)
    return sheet.rename(index=matches.found)


def blank(column: "pd.Series[str]") -> "pd.Series[bool]":
    return column.isin(["", "NA", "NaN", "#N/A"])


def filled(sheet: pd.DataFrame, column: str) -> "pd.Series[str]":
    lacking = sheet.index[blank(sheet[column])]
    if len(lacking):
        raise InputError(
            f"The sample sheet has no {column!r} for {listing(lacking)} (NA counts as blank). Fill it "
            "in, or leave the image out with `--ignore NAME`."
        )
    return sheet[column]
