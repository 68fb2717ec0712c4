"""Which column of a sample sheet holds the image names."""

from dige_compare.common.errors import InputError, listing
from dige_compare.common.offers import offer
from dige_compare.experiment import words
from dige_compare.experiment.names import fold, require
from dige_compare.experiment.spelling import Matches, Names, match_names
from dige_compare.io.request import RawSheet, ReadRequest


def is_counter(sheet: RawSheet, index: int) -> bool:
    """A running number, which says where a row stands and not which image it is."""
    heading, cells = sheet.header[index], [x.removesuffix(".0") for x in sheet.columns[index]]
    rising = all(map(str.isdigit, cells)) and cells == sorted(cells, key=lambda x: (len(x), x))
    return rising and (not heading or words.counter(heading))


def _is_vague(cells: list[str], matches: Matches) -> bool:
    """Any numbers fit gel1, gel2 and so on, and two group labels fit "Mean a" and "Mean b"."""
    loose = matches.by_affix or bool(matches.rivals)
    return loose and (all(map(str.isdigit, cells)) or 2 * len(set(cells)) < len(cells))


def _match(cells: list[str], images: Names, request: ReadRequest) -> Matches:
    matches = match_names(Names(cells), images)
    if matches.rivals and request.ignore:
        return match_names(Names(cells), Names(x for x in images.all if not request.ignores(x)))
    return matches


def _asked_for(sheet: RawSheet, request: ReadRequest) -> int | None:
    if request.samples_id is None:
        return None
    return sheet.header.index(require(request.samples_id, sheet.header, "sample sheet column"))


def candidates(sheet: RawSheet, images: list[str], request: ReadRequest) -> dict[int, Matches]:
    """The sheet's columns of which most names are among the images, with how each is matched."""
    pool, asked, columns = Names(images), _asked_for(sheet, request), sheet.columns
    headed = {index for index, name in enumerate(sheet.header) if words.image_name(name)}
    found = {}
    for index in range(len(columns)) if asked is None else [asked]:
        matches, size = _match(columns[index], pool, request), len(set(columns[index]))
        labels = size < len(columns[index]) and index not in {*headed, sheet.usual, asked}
        if not (labels and _is_vague(columns[index], matches)) and (
            matches.rivals or 2 * len(matches.found) > max(2, size)
        ):
            found[index] = matches
    most = max((len(x.found) for x in found.values()), default=0)
    found = {index: x for index, x in found.items() if 2 * len(x.found) > most or not most}
    # A loose match gives way to a better one.
    if any(index in headed and x.found and not x.by_affix for index, x in found.items()):
        found = {index: x for index, x in found.items() if index in headed or not x.by_affix}
    firm = {i: x for i, x in found.items() if i in headed or not _is_vague(columns[i], x)}
    return firm or {i: x for i, x in found.items() if not is_counter(sheet, i)} or found


def _check_not_by_chance(sheet: RawSheet, first: int, matches: Matches) -> None:
    """Numbers fit any images that are numbered. Another column may be meant, and misspelt."""
    cells = sheet.columns[first]
    vague = _is_vague(cells, matches)
    if words.image_name(sheet.header[first]) or not (vague or words.count_up(cells)):
        return
    for index, (name, other) in enumerate(zip(sheet.header, sheet.columns, strict=True)):
        distinct = other != cells and len(set(other)) == len(other) and not is_counter(sheet, index)
        if distinct and (words.image_name(name) or (vague and not words.describes_samples(name))):
            raise InputError(
                f"The sample sheet's column {sheet.header[first]!r} fits the table's images, "
                f"perhaps by chance, and {name!r} does not. Say which holds their names, with "
                "`--samples-id COLUMN`."
            )


def _among_several(sheet: RawSheet, indices: list[int], request: ReadRequest) -> int:
    """The one that is headed like image names, if the others have another purpose."""
    rest = [
        index
        for index in indices
        if not is_counter(sheet, index)
        and fold(sheet.header[index]) not in ("group", "subject")
        and not request.mentions(sheet.header[index])
    ]
    if len(rest) != 1 or not words.image_name(sheet.header[rest[0]]):
        raise InputError(
            "The sample sheet's image names could be in column "
            f"{listing(sheet.header[index] for index in indices)}, and these disagree. Say which "
            "holds them, with `--samples-id COLUMN`."
        )
    return rest[0]


def name_column(sheet: RawSheet, images: list[str], request: ReadRequest) -> tuple[int, Matches]:
    """The column that holds the image names. If two could, and they disagree, ask."""
    offer("samples_id", filter(None, sheet.header))
    found, asked = candidates(sheet, images, request), _asked_for(sheet, request)
    if asked is not None or not found:
        first = sheet.usual if asked is None else asked
        return first, _match(sheet.columns[first], Names(images), request)
    rows = zip(*(map(x.found.get, sheet.columns[i]) for i, x in found.items()), strict=True)
    if any(len(set(row) - {None}) > 1 for row in rows):
        first = _among_several(sheet, list(found), request)
    else:
        first = min(
            found, key=lambda i: (-len(found[i].found), found[i].by_affix, i != sheet.usual)
        )
        if len(found) == 1:
            _check_not_by_chance(sheet, first, found[first])
    return first, found[first]
