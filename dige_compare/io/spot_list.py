"""A list of spots: their ids, or a file with one on each line or in its first column."""

from os import PathLike
from pathlib import Path

from dige_compare.common.arguments import Spots
from dige_compare.common.errors import InputError
from dige_compare.experiment.names import fold, tidy

_HEADINGS = {
    *("spot", "spots", "spot id", "spot_id", "id", "ids", "name", "reference", "ssp", "master no."),
    *("protein", "proteins", "protein id", "protein ids", "accession"),
}


def spot_ids(spots: Spots) -> tuple[str, ...]:
    named = _read(Path(spots)) if isinstance(spots, str | PathLike) else spots
    return tuple(dict.fromkeys(map(tidy, named)))


def _read(path: Path) -> list[str]:
    from dige_compare.io.files import open_file
    from dige_compare.io.grid import Grid
    from dige_compare.io.write import unguard

    with open_file(path, None) as (parts, _):
        grid = parts.read(parts.choose(None, ""))
    if not isinstance(grid, Grid):
        raise InputError(f"{path.name} is no list. Save the list as text.")
    rows = [[cell for cell in row if cell] or [""] for row in grid.cells.tolist()]
    headed = bool(rows) and fold(rows[0][0]) in _HEADINGS
    if grid.delimiter and not (headed and len(rows[0]) > 1 and grid.delimiter != " "):
        # No table: an id may hold spaces, commas or semicolons, so each line is one.
        ids = [grid.delimiter.join(row) for row in rows]
    else:
        ids = grid.cells[:, 0].tolist()
    ids = [unguard(spot) for spot in ids[bool(ids) and fold(ids[0]) in _HEADINGS :] if spot]
    if not ids:
        raise InputError(f"{path.name} names no spot. List their ids, one to a line.")
    return ids
