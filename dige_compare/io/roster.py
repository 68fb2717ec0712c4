"""Which images are analysed: the sheet's, matched to the table, less those of --ignore."""

import re
from dataclasses import dataclass

import pandas as pd

from dige_compare.common.errors import InputError, Notice, listing, notice
from dige_compare.common.offers import offer
from dige_compare.common.spelling import setting
from dige_compare.design import names
from dige_compare.design.names import fold, repeated, require
from dige_compare.design.sheet import KNOWN_COLUMNS, Matches, check_matched, file_stem, match_names
from dige_compare.io import samples
from dige_compare.io.request import RawSheet, ReadRequest, fits, naming_files

ROOT = re.compile(r"[A-Za-z]:[/\\]|[/\\]")  # how a full path begins


def _is_counter(sheet: RawSheet, index: int) -> bool:
    """A running number, which says where a row stands and not which image it is."""
    heading, cells = sheet.header[index], [x.removesuffix(".0") for x in sheet.columns[index]]
    rising = all(map(str.isdigit, cells)) and cells == sorted(cells, key=lambda x: (len(x), x))
    return rising and (not heading or names.counter(heading))


def _is_vague(cells: list[str], matches: Matches) -> bool:
    """Any numbers fit gel1, gel2 and so on, and two group labels fit "Mean a" and "Mean b"."""
    loose = matches.by_affix or bool(matches.rivals)
    return loose and (all(map(str.isdigit, cells)) or 2 * len(set(cells)) < len(cells))


def _match(cells: list[str], images: list[str], request: ReadRequest) -> Matches:
    matches = match_names(cells, images)
    if matches.rivals and request.ignore:
        return match_names(cells, (x for x in images if not request.ignores(x)))
    return matches


def _asked_for(sheet: RawSheet, request: ReadRequest) -> int | None:
    if request.samples_id is None:
        return None
    return sheet.header.index(require(request.samples_id, sheet.header, "sample sheet column"))


def candidates(sheet: RawSheet, images: list[str], request: ReadRequest) -> dict[int, Matches]:
    """The sheet's columns of which most names are among the images, with how each is matched."""
    asked, columns = _asked_for(sheet, request), sheet.columns
    headed = {index for index, name in enumerate(sheet.header) if names.image_name(name)}
    fitting = {}
    for index in range(len(columns)) if asked is None else [asked]:
        matches, size = _match(columns[index], images, request), len(set(columns[index]))
        labels = size < len(columns[index]) and index not in {*headed, sheet.usual, asked}
        fit = matches.rivals or 2 * len(matches.found) > max(2, size)
        if fit and not (labels and _is_vague(columns[index], matches)):
            fitting[index] = matches
    most = max((len(x.found) for x in fitting.values()), default=0)
    fitting = {index: x for index, x in fitting.items() if 2 * len(x.found) > most or not most}
    # A loose match gives way to a better one.
    if any(index in headed and x.found and not x.by_affix for index, x in fitting.items()):
        fitting = {index: x for index, x in fitting.items() if index in headed or not x.by_affix}
    firm = {i: x for i, x in fitting.items() if i in headed or not _is_vague(columns[i], x)}
    return firm or {i: x for i, x in fitting.items() if not _is_counter(sheet, i)} or fitting


def _check_not_by_chance(sheet: RawSheet, first: int, matches: Matches) -> None:
    """Numbers fit any images that are numbered. Another column may be meant, and misspelt."""
    cells = sheet.columns[first]
    vague = _is_vague(cells, matches)
    if names.image_name(sheet.header[first]) or not (vague or names.count_up(cells)):
        return
    for index, (name, other) in enumerate(zip(sheet.header, sheet.columns, strict=True)):
        distinct = other != cells and len(set(other)) == len(other)
        likely = names.image_name(name) or (vague and not names.describes_samples(name))
        if distinct and likely and not _is_counter(sheet, index):
            raise InputError(
                f"The sample sheet's column {sheet.header[first]!r} fits the table's images, "
                f"perhaps by chance, and {name!r} does not. Say which holds their names, with "
                "`--samples-id COLUMN`.",
                code="unclear-image-names",
            )


def _among_several(sheet: RawSheet, indices: list[int], request: ReadRequest) -> int:
    """The one that is headed like image names, if the others have another purpose."""
    headings = {index: sheet.header[index] for index in indices if not _is_counter(sheet, index)}
    rest = [i for i, x in headings.items() if fold(x) not in ("group", "subject")]
    rest = [index for index in rest if not request.mentions(headings[index])]
    if len(rest) != 1 or not names.image_name(sheet.header[rest[0]]):
        raise InputError(
            "The sample sheet's image names could be in column "
            f"{listing(sheet.header[index] for index in indices)}, and these disagree. Say which "
            "holds them, with `--samples-id COLUMN`.",
            code="unclear-image-names",
        )
    return rest[0]


def _name_column(sheet: RawSheet, images: list[str], request: ReadRequest) -> tuple[int, Matches]:
    """The column that holds the image names. If two could, and they disagree, ask."""
    offer("samples_id", filter(None, sheet.header))
    fitting, asked = candidates(sheet, images, request), _asked_for(sheet, request)
    if asked is not None or not fitting:
        first = sheet.usual if asked is None else asked
        return first, _match(sheet.columns[first], images, request)
    rows = zip(*(map(x.found.get, sheet.columns[i]) for i, x in fitting.items()), strict=True)
    if any(len(set(row) - {None}) > 1 for row in rows):
        first = _among_several(sheet, list(fitting), request)
    else:
        first = min(
            fitting, key=lambda i: (-len(fitting[i].found), fitting[i].by_affix, i != sheet.usual)
        )
        if len(fitting) == 1:
            _check_not_by_chance(sheet, first, fitting[first])
    return first, fitting[first]


@dataclass
class Roster:
    """The images to analyse."""

    names: dict[str, str]  # each image's name in the results, by its name in the table
    sheet: pd.DataFrame | None  # the user's, indexed by the names in the results
    ignored: list[str]  # the images that --ignore left out
    aliases: list[str]  # whatever else it matched, such as their names in the sheet
    remarks: list[Notice]


def _one_row_each(frame: pd.DataFrame, request: ReadRequest, remarks: list[Notice]) -> pd.DataFrame:
    """Join the rows of one image, such as its fractions, if they agree on the design."""
    if frame.index.is_unique or not frame.columns.is_unique:
        return frame
    varies = frame.map(fold).groupby(level=0, sort=False).nunique() > 1
    differing = list(frame.columns[varies.any()])
    needed = [x for x in frame if fold(x) in KNOWN_COLUMNS or request.mentions(x)]
    grouped = "group" in map(fold, frame) or request.names_groups
    if clashes := [name for name in differing if name in needed or not grouped]:
        raise InputError(
            f"The sample sheet lists sample {listing(varies.index[varies[clashes[0]]])} twice, "
            f"with different {clashes[0]!r}. Keep one row, or make them agree.",
            code="conflicting-samples",
        )
    text = (
        f"The sample sheet's {len(frame)} rows are joined into one for each of {len(varies)} images"
    )
    text += f", without {listing(differing)}, in which they differ." if differing else "."
    remarks.append(notice(text, code="joined-rows"))
    return frame.drop(columns=differing)[~frame.index.duplicated()]


def _indexed(sheet: RawSheet, first: int, request: ReadRequest) -> pd.DataFrame:
    """The sheet by image name, without its running number and other names for the images."""
    others = [index for index, name in enumerate(sheet.header) if index != first and name]
    distinct = [i for i in others if len(set(sheet.columns[i])) == len(sheet.columns[i])]
    spare = [
        index
        for index in distinct
        if _is_counter(sheet, index) or (first and names.image_name(sheet.header[index]))
        if not request.mentions(sheet.header[index]) and not samples.is_sdrf(sheet.header)
    ]
    kept = [i for i in others if i not in spare or "group" in map(fold, sheet.header)]
    frame = pd.DataFrame({i: sheet.columns[i] for i in kept}, sheet.columns[first], dtype=object)
    frame.columns = pd.Index([sheet.header[index] for index in kept], dtype=object)
    if "" in frame.index:
        raise InputError(
            f"Sample {list(frame.index).index('') + 1} of the sample sheet has no name in column "
            f"{sheet.header[first]!r}. Fill it in.",
            code="unnamed-sample",
        )
    return frame


def _check_one_block(matches: Matches, request: ReadRequest) -> None:
    blocks = [rival.strip("* _.:|-") for rival in matches.rivals]
    # With words on both sides of the name, or with a folder, only a pattern can tell the sets apart.
    if blocks and request.block is None and not any(set(x) & set("*/\\") for x in blocks):
        offer("block", blocks)
        raise InputError(
            f"The sample sheet's names fit several sets of columns: {listing(matches.rivals)}. "
            f"Choose one, as with {setting('block', blocks[-1])}.",
            code="several-blocks",
            fix={"block": blocks[-1]},
        )
    check_matched([], [], matches)


def _with_sheet(sheet: RawSheet, images: list[str], request: ReadRequest) -> Roster:
    first, matches = _name_column(sheet, images, request)
    frame = _indexed(sheet, first, request)
    text = f"The image names are in the sample sheet's column {sheet.header[first]!r}."
    remarks = [notice(text, code="name-column")] if first else []
    ungrouped: dict[str, str] = {}
    if samples.is_sdrf(sheet.header):
        frame, ungrouped = samples.simplified(frame, request, remarks)
    frame = _one_row_each(frame, request, remarks)
    rows, dropped = list(frame.index), set()
    for pattern in request.ignore:
        hit = {x for x in rows if fits(pattern, x) or fits(pattern, matches.found.get(x, x))}
        dropped |= hit if len(hit) < len(rows) else set()  # as with *, which means all others
    ignored = set(dropped)
    if ungrouped := {name: word for name, word in ungrouped.items() if name not in ignored}:
        samples.warn_of_ungrouped(ungrouped)
        dropped |= ungrouped.keys()
    kept = {matches.found.get(name): name for name in rows if name not in dropped}
    listed = set(matches.found.values())
    left = [x for x in images if x not in kept and (x in listed or request.ignores(x))]
    rows = [name for name in rows if name not in dropped]
    _check_one_block(matches, request)
    check_matched(rows, [image for image in images if image not in left], matches)
    final = {image: matches.shorter(kept[image]) for image in images if image in kept}
    stems = {image: file_stem(x) if ROOT.match(x) else x for image, x in final.items()}
    final = final if repeated(stems.values()) else stems
    frame = frame.loc[rows].rename(index=lambda name: final[matches.found[name]])
    left = [image for image in left if image not in set(map(matches.found.get, ungrouped))]
    left += sorted(ignored - matches.found.keys())
    remarks += matches.describe()
    return Roster(final, frame, left, sorted(dropped), remarks)


def listed_images(file: str, header: list[str], request: ReadRequest) -> list[int]:
    """The columns of a header that the sheet names."""
    if request.sheet is None:
        return []
    with naming_files(file, request.sheet):
        matches = _name_column(request.sheet, header, request)[1]
        _check_one_block(matches, request)
    listed = set(matches.found.values())
    return [index for index, name in enumerate(header) if name in listed]


def _refuse_repeats(file: str, twice: list[str]) -> None:
    if twice:
        raise InputError(
            f"{file} lists image {listing(twice)} more than once. Remove the repeat, or give each "
            "image its own name.",
            code="repeated-image",
        )


def match_images(file: str, images: list[str], request: ReadRequest) -> Roster:
    """An image may be in the table twice only if it is left out."""
    twice, images = repeated(images), list(dict.fromkeys(images))
    _refuse_repeats(file, [image for image in twice if not request.ignores(image)])
    if request.sheet is None:
        kept = [image for image in images if not request.ignores(image)]
        stems = [file_stem(x) if "/" in x or "\\" in x else x for x in kept]
        final = dict(zip(kept, stems if len(set(stems)) == len(kept) else kept, strict=True))
        roster = Roster(final, None, [image for image in images if image not in final], [], [])
    else:
        with naming_files(file, request.sheet):
            roster = _with_sheet(request.sheet, images, request)
    _refuse_repeats(file, [image for image in twice if image in roster.names])
    if not roster.names:
        raise InputError(
            f"{file} has no columns of values. It needs one for each gel image.", code="no-images"
        )
    if ignored := listing(roster.ignored, 20):
        roster.remarks.append(notice(f"Left out by `--ignore`: {ignored}.", code="ignored-images"))
    return roster
