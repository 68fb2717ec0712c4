"""Which of the table's own columns the report shows beside each spot."""

import re
from typing import Any

import pandas as pd

from dige_compare.experiment.experiment import Experiment
from dige_compare.experiment.names import tidy
from dige_compare.experiment.words import plain

_MOST = 20
_TELLING = re.compile(r"name|descr|gene|protein(?!\W*ids?\b)", re.IGNORECASE)
# In order of preference.
_OF_PROTEINS = (
    r"(identified )?proteins?( names?| descriptions?)?|identi(ty|fications?)",
    r"(protein |uniprot )?(accessions?|uniprot)( no| numbers?| ids?)?|(majority )?protein ?ids?",
    r"genes?( names?| symbols?| ids?)?",
    r"names?|descriptions?",
)
_NO_PROTEIN = re.compile(
    r"\W*|n\W?[adi]\W?|none|no (id|hit|match)|unknown.*|(not |un)identified.*"
    r"|(uncharacteri[sz]ed|hypothetical) protein"
)


def is_text(column: "pd.Series[Any]") -> bool:
    """Whether it holds words, and not just numbers that were read as text."""
    cells = column.dropna().astype(str).head(1000).str.replace(",", ".")
    return bool(pd.to_numeric(cells[cells != ""], errors="coerce").isna().any())


def shown_annotations(experiment: Experiment) -> pd.DataFrame:
    """Names and other text first, then numbers. Empty columns are left out."""
    table = experiment.annotations
    ranks = {
        index: (not is_text(column), not _TELLING.search(str(name)))
        for index, (name, column) in enumerate(table.items())
        if (column.notna() & (column.astype(object) != "")).any()
    }
    return table.iloc[:, sorted(ranks, key=ranks.__getitem__)[:_MOST]]


def protein_column(annotations: pd.DataFrame) -> int | None:
    """The position of the best column that names proteins."""
    headings = [plain(str(name)) for name in annotations.columns]
    naming = (i for x in _OF_PROTEINS for i, name in enumerate(headings) if re.fullmatch(x, name))
    return next(naming, None)


def proteins(annotations: pd.DataFrame) -> list[tuple[str, list[int]]]:
    """Each protein with its spots' positions, those with the most spots first.

    A cell may list several, with semicolons.
    """
    if (column := protein_column(annotations)) is None:
        return []
    spots: dict[str, list[int]] = {}
    spelling: dict[str, str] = {}
    for spot, cell in enumerate(map(tidy, annotations.iloc[:, column])):
        for key, name in {x.strip().casefold(): x.strip() for x in cell.split(";")}.items():
            if not _NO_PROTEIN.fullmatch(key):
                spots.setdefault(spelling.setdefault(key, name), []).append(spot)
    return sorted(spots.items(), key=lambda item: (-len(item[1]), item[0].casefold()))
