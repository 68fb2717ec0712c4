"""Which images are analysed: the sheet's, matched to the table, less those of --ignore."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.common.offers import offer
from dige_compare.common.spelling import setting
from dige_compare.experiment import words
from dige_compare.experiment.names import fold
from dige_compare.experiment.sheet import KNOWN_COLUMNS, check_matched, repeated
from dige_compare.experiment.spelling import Matches, file_stem
from dige_compare.io.request import RawSheet, ReadRequest, fits
from dige_compare.io.sheets import sdrf
from dige_compare.io.sheets.name_column import is_counter, name_column


@dataclass
class Roster:
    """The images to analyse.

    Attributes:
        names: Each image's name in the results, by its name in the table.
        sheet: The user's sheet, indexed by those names, if there is one.
        ignored: The images that --ignore left out.
        aliases: Whatever else --ignore matched, such as their names in the sheet.
    """

    names: dict[str, str]
    sheet: pd.DataFrame | None = None
    ignored: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    aliases: list[str] = field(default_factory=list)


def _one_row_each(frame: pd.DataFrame, request: ReadRequest, remarks: list[str]) -> pd.DataFrame:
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
            f"with different {clashes[0]!r}. Keep one row, or make them agree."
        )
    remarks.append(
        f"The sample sheet's {len(frame)} rows are joined into one for each of {len(varies)} images"
        + (f", without {listing(differing)}, in which they differ." if differing else ".")
    )
    return frame.drop(columns=differing)[~frame.index.duplicated()]


def _indexed(sheet: RawSheet, first: int, request: ReadRequest, remarks: list[str]) -> pd.DataFrame:
    """The sheet by image name, without its running number and other names for the images."""
    others = [index for index, name in enumerate(sheet.header) if index != first and name]
    distinct = [i for i in others if len(set(sheet.columns[i])) == len(sheet.columns[i])]
    spare = [
        index
        for index in distinct
        if is_counter(sheet, index) or (first and words.image_name(sheet.header[index]))
        if not request.mentions(sheet.header[index]) and not sdrf.is_sdrf(sheet.header)
    ]
    kept = [i for i in others if i not in spare or "group" in map(fold, sheet.header)]
    frame = pd.DataFrame({i: sheet.columns[i] for i in kept}, sheet.columns[first], dtype=object)
    frame.columns = pd.Index([sheet.header[index] for index in kept], dtype=object)
    if "" in frame.index:
        raise InputError(
            f"Sample {list(frame.index).index('') + 1} of the sample sheet has no name in column "
            f"{sheet.header[first]!r}. Fill it in."
        )
    if first:
        remarks.append(f"The image names are in the sample sheet's column {sheet.header[first]!r}.")
    return frame


def _check_one_block(matches: Matches, request: ReadRequest) -> None:
    blocks = [rival.strip("* _.:|-") for rival in matches.rivals]
    # With words on both sides of the name, or with a folder, only a pattern can tell the sets apart.
    if blocks and request.block is None and not any(set(x) & set("*/\\") for x in blocks):
        offer("block", blocks)
        raise InputError(
            f"The sample sheet's names fit several sets of columns: {listing(matches.rivals)}. "
            f"Choose one, as with {setting('block', blocks[-1])}."
        )
    check_matched([], [], matches)


def _with_sheet(sheet: RawSheet, images: list[str], request: ReadRequest) -> Roster:
    first, matches = name_column(sheet, images, request)
    remarks: list[str] = []
    frame = _indexed(sheet, first, request, remarks)
    ungrouped: dict[str, str] = {}
    if sdrf.is_sdrf(sheet.header):
        frame, ungrouped = sdrf.simplified(frame, request, remarks)
    frame = _one_row_each(frame, request, remarks)
    names, dropped = list(frame.index), set()
    for pattern in request.ignore:
        hit = {x for x in names if fits(pattern, x) or fits(pattern, matches.found.get(x, x))}
        dropped |= hit if len(hit) < len(names) else set()  # as with *, which means all others
    ignored = set(dropped)
    if ungrouped := {name: word for name, word in ungrouped.items() if name not in ignored}:
        warn(sdrf.without_groups(ungrouped))
        dropped |= ungrouped.keys()
    kept = {matches.found.get(name): name for name in names if name not in dropped}
    listed = set(matches.found.values())
    left = [x for x in images if x not in kept and (x in listed or request.ignores(x))]
    names = [name for name in names if name not in dropped]
    _check_one_block(matches, request)
    check_matched(names, [image for image in images if image not in left], matches)
    final = {image: matches.shorter(kept[image]) for image in images if image in kept}
    frame = frame.loc[names].rename(index=lambda name: final[matches.found[name]])
    left = [image for image in left if image not in set(map(matches.found.get, ungrouped))]
    left += sorted(ignored - matches.found.keys())
    return Roster(final, frame, left, remarks + matches.describe(), sorted(dropped))


@contextmanager
def _naming_both(file: str, sheet: RawSheet) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file} with {sheet.name}: {error}") from None


def listed_images(file: str, header: list[str], request: ReadRequest) -> set[str]:
    """The columns of a header that the sheet names."""
    if request.sheet is None:
        return set()
    with _naming_both(file, request.sheet):
        matches = name_column(request.sheet, header, request)[1]
        _check_one_block(matches, request)
    return set(matches.found.values())


def _refuse_repeats(file: str, twice: list[str]) -> None:
    if twice:
        raise InputError(
            f"{file} lists image {listing(twice)} more than once. Remove the repeat, or give each "
            "image its own name."
        )


def match_images(file: str, images: list[str], request: ReadRequest) -> Roster:
    """An image may be in the table twice only if it is left out."""
    twice, images = repeated(images), list(dict.fromkeys(images))
    _refuse_repeats(file, [image for image in twice if not request.ignores(image)])
    if request.sheet is None:
        kept = [image for image in images if not request.ignores(image)]
        stems = [file_stem(x) if "/" in x or "\\" in x else x for x in kept]
        roster = Roster(
            dict(zip(kept, stems if len(set(stems)) == len(kept) else kept, strict=True))
        )
        roster.ignored = [image for image in images if image not in roster.names]
    else:
        with _naming_both(file, request.sheet):
            roster = _with_sheet(request.sheet, images, request)
    _refuse_repeats(file, [image for image in twice if image in roster.names])
    if not roster.names:
        raise InputError(f"{file} has no columns of values. It needs one for each gel image.")
    if roster.ignored:
        roster.remarks.append(f"Left out by `--ignore`: {listing(roster.ignored, 20)}.")
    return roster
