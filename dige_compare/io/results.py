"""A table of results that another program wrote, such as limma's topTable, matched to our spots."""

import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.common.errors import InputError, listing
from dige_compare.design import names
from dige_compare.io.formats.files import open_file
from dige_compare.io.formats.grid import Grid, Part
from dige_compare.io.layouts.header import split_header
from dige_compare.io.layouts.numbers import is_text, mostly_numbers
from dige_compare.io.write import unguard

# Our column for each heading, which is matched in lower case and without punctuation.
_HEADINGS = {
    "log2_fc": r"log2?(fc|foldchange|ratio)|lfc",
    "mean_intensity": r"aveexpr|meanintensity",
    "statistic": r"[tfwv](stat(istic)?|value)?|stat(istic)?",
    "ci_low": r"cil",
    "ci_high": r"cir",
    "p_value": r"(raw)?p(val(ue)?)?",
    "p_adjusted": r"(adj(usted)?p|q)(val(ue)?s?)?|p(val(ue)?)?adj(ust(ed)?)?|fdr|bh",
}


@dataclass(frozen=True)
class Results:
    """Each array has an entry for each of our spots. The dicts are by our names of the columns.

    Attributes:
        rounding: How far the digits that the table keeps may be from each true value.
        listed: The spots that it has a row for.
        strangers: Its ids that are none of ours.
        unread: The headings of its other columns of numbers.
        ids: How its rows were matched, in words.
    """

    name: str
    headings: dict[str, str]
    values: dict[str, Floats]
    rounding: dict[str, Floats]
    listed: Flags
    strangers: list[str]
    unread: list[str]
    ids: str

    @property
    def tested(self) -> Flags:
        name = next(x for x in ("p_value", "p_adjusted", "statistic") if x in self.values)
        return ~np.isnan(self.values[name])


def _columns(header: list[str]) -> dict[str, int]:
    """Of two for one thing, such as adj.P.Val and qval, the later was added as the final one."""
    folded = [re.sub(r"[\W_]", "", names.fold(cell)) for cell in header]
    return {
        name: index
        for name, pattern in _HEADINGS.items()
        for index, cell in enumerate(folded)
        if re.fullmatch(pattern, cell)
    }


def _header_row(part: Part) -> int | None:
    tests = {"statistic", "p_value", "p_adjusted"}
    return part.find(lambda row: tests & _columns(row).keys()) if isinstance(part, Grid) else None


def _numbers(body: Grid, column: int, heading: str) -> Floats:
    cells = [re.sub(r"^-?Inf$", "", cell) for cell in body.cells[:, column].tolist()]
    if bad := [row for row, cell in enumerate(cells) if is_text(cell)]:
        raise InputError(
            f"{body.place(bad[0])}: {heading} holds {listing([cells[bad[0]]])}, which is not a "
            "number. Save the table with its numbers as R gave them.",
            code="not-a-number",
        )
    return pd.to_numeric(pd.Series(cells).str.replace(",", "."), errors="coerce").to_numpy(float)


def _rounding(values: Floats) -> Floats:
    """Half of the last digit, whether decimals or significant digits were kept, and at least three."""
    written = [Decimal(repr(x)).normalize() for x in values[~np.isnan(values)].tolist()]
    digits = max([3, *(len(x.as_tuple().digits) for x in written)])
    decimals = max([2, *(-int(x.as_tuple().exponent) for x in written)])
    size = np.floor(np.log10(np.fmax(np.abs(values), 1e-300)))
    return 0.5 * 10 ** np.maximum(size + 1 - digits, -decimals)


def _places(
    body: Grid, header: list[str], others: list[int], spots: "pd.Index[str]"
) -> tuple[Ints, list[str], str]:
    """Each row's spot or -1, its id, and how that was found."""
    columns = {x: [names.tidy(unguard(cell)) for cell in body.cells[:, x].tolist()] for x in others}
    known, rows = set(spots), len(body.cells)
    shares = {x: len(known.intersection(ids)) / len(set(ids)) for x, ids in columns.items()}
    # Row numbers may pass for the ids of other spots, so a column with a heading comes first.
    best = max(others, key=lambda x: (shares[x] > 0.9 and bool(header[x]), shares[x]), default=None)
    numbers = np.array([int(x) if x.isdecimal() else 0 for x in columns.get(0, [""])]) - 1
    within = min(numbers) >= 0 and max(numbers) < len(spots)
    numbered = not header[0] and len(set(numbers)) == rows and within
    if best is not None and shares[best] > (0.9 if numbered else 0.5):
        ids = columns[best]
        how = f"the column {header[best]!r}" if header[best] else "its row names"
        if numbered and list(spots[numbers]) == ids:  # as limma lists repeated ids
            return numbers, ids, how
        ours, theirs = pd.Series(np.arange(len(spots)), spots), pd.Index(ids)
        if twice := [*theirs[theirs.duplicated()], *spots[spots.duplicated()].intersection(theirs)]:
            raise InputError(
                f"The id {listing(dict.fromkeys(twice), 3)} is on several rows, so {body.name} cannot be "
                "matched to the spots. Save one comparison to a table, and give each spot its own id.",
                code="duplicate-ids",
            )
        return ours[~spots.duplicated()].reindex(theirs, fill_value=-1).to_numpy(), ids, how
    if numbered:
        return numbers, columns[0], "its row numbers"
    raise InputError(
        f"No column of {body.name} holds the spots' ids, such as {listing(spots[:3])}. Save it with "
        "its row names, or with a column of the ids.",
        code="no-spot-ids",
    )


def read_results(path: Path, spots: "pd.Index[str]", encoding: str | None = None) -> Results:
    with open_file(path, encoding) as (parts, _):
        grid = parts.read(parts.choose(None, "", lambda part: _header_row(part) is not None))
    if (at := _header_row(grid)) is None or not isinstance(grid, Grid):
        raise InputError(
            f"{path.name} has no column of tests, such as t, P.Value or adj.P.Val. In R, save them "
            'with write.csv(topTable(fit, coef = 2, number = Inf), "results.csv").',
            code="no-results",
        )
    header, body = split_header(grid, at)
    columns = _columns(header)
    others = [x for x in range(len(header)) if x not in columns.values()]
    places, ids, how = _places(body, header, others, spots)
    values, listed = {}, np.isin(np.arange(len(spots)), places)
    for name, column in columns.items():
        values[name] = np.full(len(spots), np.nan)
        values[name][places[places >= 0]] = _numbers(body, column, header[column])[places >= 0]
    numeric = (x for x in others if header[x] and mostly_numbers(body.cells[:, x]))
    results = Results(
        name=path.name,
        headings={name: header[column] for name, column in columns.items()},
        values=values,
        rounding={name: _rounding(column) for name, column in values.items()},
        listed=listed,
        strangers=[ids[row] for row in np.flatnonzero(places < 0)],
        unread=[header[x] for x in numeric if repr(header[x]) not in how],
        ids=how,
    )
    if not results.tested.any():
        raise InputError(
            f"{path.name} has no test of any spot. Check its columns.", code="no-results"
        )
    return results
