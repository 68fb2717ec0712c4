"""Whether the first column holds R's row names, to which write.table gives no heading.

A row is then one cell longer than the header. So is one that ends in a separator, or in a column
without a name, and a wrong choice gives every column its neighbour's name.
"""

import re
from collections import Counter, defaultdict
from itertools import pairwise

from dige_compare.common.errors import InputError
from dige_compare.design import names
from dige_compare.io.formats.grid import Grid
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.columns import Likeness

_BLANK, _TEXT, _IDS, _CODES, _VALUES = range(5)  # what a column holds
_FILLED = 0.3  # the share of rows that must reach past the header, for that alone to decide
_FEWEST_ROWS = 10  # for whole numbers in any order to be told from volumes
_NO_ID = re.compile(r"-?\d*[.,]\d+")
_names_rows = names.any_of(names.any_id, names.image_name)
_of_text = names.words(
    r"(.* )?(description|notes?|comments?|remarks?|headers?|contaminant|reverse)"
)


def _rises(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and all(a < b for a, b in pairwise(map(float, cells)))


def _kinds(header: list[str], body: Grid) -> list[int]:
    """What each column holds, with one more than the header has."""
    kinds = [_BLANK] * (len(header) + 1)
    for index, column in enumerate(body.cells.T[: len(kinds)]):
        if (filled := column[column != ""]).size:
            kinds[index] = _VALUES if numbers.mostly_numbers(filled) else _TEXT
    numeric = {index for index, kind in enumerate(kinds) if kind == _VALUES}
    may_name = {i + j for i, x in enumerate(header) if not i or _names_rows(x) for j in (0, 1)}
    others = sorted(numeric - may_name)
    for index in numeric & may_name:
        cells = body.cells[:, index].tolist()
        if 2 * len(set(cells)) <= len(cells):
            kinds[index] = _CODES
        elif len(set(cells)) == len(cells) and not any(map(_NO_ID.fullmatch, cells)):
            judged = others and len(cells) >= _FEWEST_ROWS
            unlike = not Likeness(body, others).alike(index) if judged else _rises(cells)
            kinds[index] = _IDS if unlike else _VALUES
    return kinds


def _misfits(header: list[str], kinds: list[int]) -> int:
    """How many headings contradict their columns. Those that differ only in digits hold one kind."""
    count, families = 0, defaultdict[str, Counter[int]](Counter)
    for heading, kind in zip(header, kinds, strict=True):
        families[re.sub(r"\d+", "", heading)][_VALUES if kind == _CODES else kind] += 1
        if _names_rows(heading):
            count += kind in (_BLANK, _VALUES)
        elif _of_text(heading):
            count += kind == _VALUES
        elif names.annotation(heading) or any(map(names.volume, names.plain(heading).split())):
            count += kind in (_BLANK, _TEXT)
        else:
            count += kind == _BLANK and names.describes_samples(heading)
    return count + sum(family.total() - max(family.values()) for family in families.values())


def has_row_names(grid: Grid, at: int, body: Grid, named: int) -> bool:
    """The header is in row ``at``, and has ``named`` cells up to its last heading."""
    header, beyond = grid.row(at)[:named], body.cells[:, named:] != ""
    short = grid.lengths[at] == named < body.lengths.min()  # only a text file's header can be
    if not header[0] or beyond[:, 1:].any() or not (short or beyond.any()):
        return False
    if short and grid.ends_quoted:
        return True
    kinds = _kinds(header, body)
    if (in_place := _misfits(header, kinds[:-1])) != (moved := _misfits(header, kinds[1:])):
        return moved < in_place
    first = body.cells[:, 0]
    as_in_r = short and (_rises(first.tolist()) or (first == body.cells[:, 1]).all())
    if _names_rows(header[0]) and not as_in_r:
        return False
    if beyond.any(axis=1).mean() > _FILLED:
        return True
    if short and len(set(first.tolist())) == len(first):
        raise InputError(
            f"{grid.place(at)}: the header is one cell shorter than the rows, so {header[0]!r} may "
            "head their first cell or their second. If the first is R's row name, add a heading for "
            "it. If the rows only end in a separator, end the header in one too.",
            code="unclear-header",
        )
    return False
