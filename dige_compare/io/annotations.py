"""Adding identifications and a scan to an experiment. Neither changes a number of its analysis."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias, TypeVar

import pandas as pd

from dige_compare.common.errors import InputError, collect_warnings, listing, notice, warn
from dige_compare.design import names
from dige_compare.design.experiment import Experiment
from dige_compare.design.names import fold, tidy
from dige_compare.io.formats.files import open_file
from dige_compare.io.formats.grid import FRAME, HEADER_WITHIN, Grid, Part, frame_as_grid
from dige_compare.io.layouts.header import first_full_row, split_header
from dige_compare.io.layouts.table import annotations_of
from dige_compare.io.request import DECIMALS
from dige_compare.io.scan import fitted, read_scan
from dige_compare.io.write import unguard

# People often type their identifications into the pick list. Its results are no annotations.
_OF_A_PICK_LIST = re.compile(
    r"reason|comparison|call|called_in|fold_change|ci_(low|high).*|p_adjusted|note"
    r"|present_in|absent_from|abundance.*|strongest_.*"
)
_NUMBERED = re.compile(r"(?:ssp|spot|no\.?|#)?[ _-]*0*(\d+)(?:[.,]0+)?")
_UNSPECIFIC = ("#", "id")  # such a column may only number the rows

_Table: TypeAlias = str | PathLike[str] | pd.DataFrame
Annotations: TypeAlias = _Table | Sequence[_Table]
_Rows = Callable[[str], list[int]]
T = TypeVar("T")


def by_role(role: str, files: Iterable[T]) -> dict[str, T]:
    """Several files of one option, as run.json names them: "annotations", "annotations 2" and so on."""
    return {f"{role} {number}" if number > 1 else role: x for number, x in enumerate(files, 1)}


def _key(spot: str) -> str:
    """A spreadsheet makes 12 of "0012", and people of "SSP 0012"."""
    number = _NUMBERED.fullmatch(fold(spot))
    return number[1] if number else fold(spot)


def _finder(spots: Iterable[str]) -> _Rows:
    """What finds the table's rows for an id: that very one, or else the only one like it."""
    rows, alike = defaultdict(list), defaultdict(set)
    for row, spot in enumerate(spots):
        rows[spot].append(row)
        alike[_key(spot)].add(spot)
    by_key = {key: rows[ids.pop()] for key, ids in alike.items() if len(ids) == 1}
    return lambda cell: rows.get(cell) or by_key.get(_key(cell), [])


class _Sheet(NamedTuple):
    """A table as text, and its likeliest column of ids."""

    cells: pd.DataFrame
    body: Grid
    column: str
    matches: int

    @property
    def is_pick_list(self) -> bool:
        return "strongest_image" in self.cells


def _sheet(grid: Grid, rows_of: _Rows, decimal: str | None) -> _Sheet | None:
    """The ids are under a heading for them, or else first. Other numbers may match by accident."""
    top = enumerate(grid.cells[:HEADER_WITHIN].tolist())
    headed = (at for at, row in top if sum(map(bool, row)) > 1 and any(map(names.spot_id, row)))
    at = 0 if grid.format == FRAME else next(headed, first_full_row(grid))
    if grid.cells.shape[1] < 2 or at + 1 == len(grid.cells):
        return None
    if rows_of(grid.cells[at, 0]):
        raise InputError(
            f"{grid.name} has no header. Add a first row such as: spot,protein", code="no-header"
        )
    header, body = split_header(grid, at)
    header = list(map(unguard, header))
    cells = annotations_of(body, header, list(range(len(header))), decimal).map(unguard)
    named = [name for name in cells.columns if names.spot_id(name)]
    named = [name for name in named if fold(name) not in _UNSPECIFIC] or named
    worded = [name for name in cells.columns[1:] if not any(map(_NUMBERED.fullmatch, cells[name]))]
    first = cells.columns[0]
    only_counts = names.counter(first) and names.count_up(list(cells[first]))
    choices = named or [first] * (not only_counts) + worded
    counts = {name: sum(bool(rows_of(cell)) for cell in set(cells[name])) for name in choices}
    best = max(counts, key=counts.__getitem__, default=first)
    return _Sheet(cells, body, best, counts.get(best, 0))


def _merged(rows: list[tuple[str, ...]]) -> list[str]:
    """One spot's rows as one. Entries keep their order, so that those of each protein line up."""
    columns = zip(*dict.fromkeys(row for row in rows if any(row)) or rows, strict=True)
    return ["; ".join(x) if len(set(x) - {""}) > 1 else max(x) for x in columns]


def _joined(name: str, sheet: _Sheet, rows_of: _Rows, count: int) -> tuple[pd.DataFrame, str]:
    about = sheet.cells.drop(columns=sheet.column)
    if sheet.is_pick_list:
        about = about[[x for x in about.columns if not _OF_A_PICK_LIST.fullmatch(x)]]
    if about.columns.empty:
        raise InputError(
            f"{name} says nothing about the spots. Add a column such as protein.",
            code="bad-annotations",
        )
    rows: dict[int, list[tuple[str, ...]]] = defaultdict(list)
    spots = sheet.cells[sheet.column].tolist()
    for spot, line in zip(spots, about.itertuples(index=False, name=None), strict=True):
        for row in rows_of(spot) if spot else ():
            rows[row].append(line)
    if strangers := [spot for spot in dict.fromkeys(spots) if spot and not rows_of(spot)]:
        warn(
            f"In {name}, {len(strangers):,} id(s) match no spot of the table, and are left out: "
            f"{listing(strangers)}.",
            code="unmatched-annotations",
        )
    if "" in spots:
        warn(
            f"{sheet.body.place(spots.index(''))}: {spots.count(''):,} row(s) have no spot id, and are "
            "left out. If a spot has several rows, repeat its id in each.",
            code="annotations-without-id",
        )
    empty = [""] * about.shape[1]
    cells = [_merged(rows[row]) if row in rows else empty for row in range(count)]
    several = sum(len(set(entries)) > 1 for entries in rows.values())
    remark = f"Joined {name} to {len(rows):,} of the {count:,} spots, by {sheet.column!r}."
    remark += f" {several:,} spot(s) have several rows." * bool(several)
    remark += " The pick list's own results and notes are not read." * sheet.is_pick_list
    return pd.DataFrame(cells, columns=about.columns, dtype=object), remark


def _identifications(
    name: str, tables: Mapping[str, Part], spots: "pd.Index[str]", decimal: str | None
) -> tuple[pd.DataFrame, str]:
    """A row for each spot, and a remark on what was joined.

    Of several worksheets, our own pick list is read, or else the one that names the most spots.
    """
    rows = _finder(spots)
    grids = {title: _sheet(x, rows, decimal) for title, x in tables.items() if isinstance(x, Grid)}
    sheets = {title: sheet for title, sheet in grids.items() if sheet is not None}
    if not sheets:
        raise InputError(
            f"{name} holds no table of annotations. It needs a header, a column of spot ids, and "
            "at least one more, such as protein.",
            code="bad-annotations",
        )
    title = max(sheets, key=lambda x: (sheets[x].is_pick_list, sheets[x].matches))
    sheet = sheets[title]
    if not sheet.matches:
        raise InputError(
            f"No id in {name} matches a spot. Its column {sheet.column!r} has "
            f"{listing(sheet.cells[sheet.column], 3)}, and the spots are {listing(spots, 3)}. Head the "
            "column of spot ids 'spot'.",
            code="no-annotation-matches",
        )
    if sum(other.matches > 0 for other in sheets.values()) > 1:
        warn(
            f"Several worksheets of {name} name spots, and only {title!r} is read. To join another, "
            "save it as a file of its own.",
            code="several-annotation-worksheets",
        )
    return _joined(name, sheet, rows, len(spots))


def _beside(joined: pd.DataFrame, existing: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The joined columns come first. Also returns the table's own that had to give up their name.

    Where a joined column adds nothing to the table's, as in a pick list that comes back, the
    table's stays. Where they never disagree, each fills the other's gaps. Otherwise the table's is
    kept with the prefix input_.
    """
    displaced = []
    for name in [x for x in joined.columns if list(existing.columns).count(x) == 1]:
        new, old = joined[name].to_numpy(), existing[name].map(tidy).to_numpy()
        if ((new == old) | (new == "")).all():
            joined = joined.drop(columns=name)
        elif ((new == old) | (old == "") | (new == "")).all():
            joined = joined.assign(**{name: joined[name].where(new != "", old)})
            existing = existing.drop(columns=name)
        else:
            free = f"input_{name}"
            while free in existing or free in joined:
                free = f"input_{free}"
            existing = existing.rename(columns={name: free})
            displaced.append(name)
    return pd.concat([joined.set_axis(existing.index), existing], axis=1), displaced


def _join(
    experiment: Experiment, role: str, table: _Table, encoding: str | None, decimal: str | None
) -> None:
    source, spots = experiment.source, experiment.volumes.index
    files = dict(source.files)
    if isinstance(table, pd.DataFrame):
        grid = frame_as_grid(table.astype(object).map(tidy), "The table of annotations")
        grid = replace(grid, lines=grid.lines - 1)  # a DataFrame's header is not one of its rows
        joined, remark = _identifications("the DataFrame", {"": grid}, spots, decimal)
    elif isinstance(table, str | PathLike):
        with open_file(Path(table), encoding) as (parts, files[role]):
            tables = parts.read_all()
        joined, remark = _identifications(parts.name, tables, spots, decimal)
    else:
        raise InputError("The annotations must be a file or a DataFrame.", code="bad-annotations")
    experiment.annotations, displaced = _beside(joined, experiment.annotations)
    remark += "".join(f" The table's own {name!r} gets the prefix input_." for name in displaced)
    experiment.source = replace(
        source,
        files=files,
        remarks=(*source.remarks, notice(remark, code="annotations-joined")),
        by_image={name: x for name, x in source.by_image.items() if name not in displaced},
    )


def annotated(
    experiment: Experiment,
    annotations: Annotations | None = None,
    gel_image: str | PathLike[str] | None = None,
    gel_image_of: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Experiment:
    """A copy of the experiment, with these added."""
    if annotations is None and gel_image is None and gel_image_of is None:
        return experiment
    experiment = copy(experiment)
    with collect_warnings(forward=True) as messages:
        tables = annotations if isinstance(annotations, list | tuple) else [annotations]
        for role, table in by_role("annotations", (x for x in tables if x is not None)).items():
            _join(experiment, role, table, encoding, DECIMALS.get(decimal))
        scan, files = experiment.source.scan, dict(experiment.source.files)
        if gel_image is not None:
            scan, files["gel_image"] = read_scan(Path(gel_image))
        if scan is not None:  # an earlier one too, since the annotations may have moved the spots
            scan = fitted(replace(scan, of=gel_image_of or scan.of), experiment)
            experiment.source = replace(experiment.source, files=files, scan=scan)
        elif gel_image_of:
            raise InputError(
                "`--gel-image-of` says which image a scan shows. Give that with `--gel-image`.",
                code="no-gel-image",
            )
    experiment.warnings = list(dict.fromkeys([*experiment.warnings, *messages]))
    return experiment
