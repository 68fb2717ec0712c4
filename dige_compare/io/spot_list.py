"""A list of spots: their ids, or a file with one on each line or in its first column."""

from os import PathLike
from pathlib import Path

from dige_compare.common.arguments import Spots
from dige_compare.common.errors import InputError
from dige_compare.experiment import words
from dige_compare.experiment.names import fold, tidy


def _is_heading(cell: str) -> bool:
    return words.spot_id(cell) or words.protein_id(cell) or fold(cell) in ("name", "reference")


def spot_ids(spots: Spots) -> tuple[str, ...]:
    named = _read(Path(spots)) if isinstance(spots, str | PathLike) else spots
    return tuple(dict.fromkeys(map(tidy, named)))


def _read(path: Path) -> list[str]:
    from dige_compare.io.formats.files import open_file
    from dige_compare.io.formats.grid import Grid
    from dige_compare.io.write import unguard

    with open_file(path, None) as (parts, _):
        grid = parts.read(parts.choose(None, ""))
    if not isinstance(grid, Grid):
        raise InputError(f"{path.name} is no list. Save the list as text.")
    rows = [[cell for cell in row if cell] or [""] for row in grid.cells.tolist()]
    headed = bool(rows) and _is_heading(rows[0][0])
    if grid.delimiter and not (headed and len(rows[0]) > 1 and grid.delimiter != " "):
        # No table: an id may hold spaces, commas or semicolons, so each line is one.
        ids = [grid.delimiter.join(row) for row in rows]
    else:
        ids = grid.cells[:, 0].tolist()
    ids = [unguard(spot) for spot in ids[bool(ids) and _is_heading(ids[0]) :] if spot]
    if not ids:
        raise InputError(f"{path.name} names no spot. List their ids, one to a line.")
    return ids
