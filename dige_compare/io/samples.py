"""Small tables of text: sample sheets, also as SDRF, lists of known truth, and lists of spots."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from dige_compare.common.errors import InputError, Notice, Spots, listing, notice, warn
from dige_compare.common.spelling import setting
from dige_compare.design import names
from dige_compare.design.names import fold, tidied, tidy
from dige_compare.design.sheet import KNOWN_COLUMNS, factor_levels
from dige_compare.io.formats.files import open_file
from dige_compare.io.formats.grid import HEADER_WITHIN, Cells, Grid, Part, Parts, names_of
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.header import WORDS_OF_A_NOTE, first_full_row, split_header
from dige_compare.io.request import RawSheet, ReadRequest
from dige_compare.io.write import unguard

_SDRF_COLUMN = re.compile(r"(factor ?value|characteristics|comment) ?\[(.*)\]")
_NO_VALUE = {"", "not available", "not applicable"}
_NO_INDIVIDUAL = {*_NO_VALUE, "na", "anonymized", "pooled"}

_SAMPLED_COLUMNS = 50
_FEWEST_IMAGES = 4  # two groups of two
_NAME_COLUMNS = ("sample", "image", "spot")
titled_as_sheet = names.words(
    r"(.*\$)?(samples?( ?(sheet|info\w*|data))?|design|groups|sdrf|targets)"
)


def is_sdrf(header: list[str]) -> bool:
    """An SDRF has a row per data file, and columns such as factor value[treatment]."""
    return any(_SDRF_COLUMN.fullmatch(fold(name)) for name in header)


def _completed(individuals: "pd.Series[str]", sources: "pd.Series[str]") -> Cells:
    """Fill in the gaps. A source that names no individual counts as an individual itself."""
    named = individuals.where(~individuals.map(fold).isin(_NO_INDIVIDUAL))
    of_source = named.groupby(sources.to_numpy()).transform("first")
    fallback = "source " + sources if named.isin(sources).any() else sources
    return np.select([named.notna(), of_source.notna()], [named, of_source], fallback)


def _with_subjects(
    frame: pd.DataFrame, inner: dict[str, str], request: ReadRequest, remarks: list[Notice]
) -> pd.DataFrame:
    """Fill in the columns of individuals. Where that was needed, a column "subject" is added."""
    # A row's source is its biological sample or, where that is not said, its image.
    said = next((frame[name] for name in frame if fold(name) == "source name"), frame.index)
    pairs = zip(said, frame.index, strict=True)
    sources = pd.Series([image if fold(x) in _NO_VALUE else x for x, image in pairs], frame.index)
    asked, short = fold(request.design.get("subject")), {x: inner.get(x, x) for x in frame}
    columns = [x for x, y in short.items() if names.subject(y) or (asked and asked in (fold(x), y))]
    known = {name: ~frame[name].map(fold).isin(_NO_INDIVIDUAL) for name in columns}
    gappy = [name for name in columns if not known[name].all() and (known[name].any() or asked)]
    frame = frame.assign(**{name: _completed(frame[name], sources) for name in gappy})
    if asked or any(known[x].all() and short[x] in ("subject", "individual") for x in columns):
        return frame
    subjects = frame[gappy[0]] if gappy else sources
    of_image = subjects.groupby(level=0).first()
    if not 1 < of_image.nunique() < len(of_image):
        return frame
    column = gappy[0] if gappy else "source name"
    text = f"Images with one {column!r} in the SDRF are of one subject."
    text += " Each source without one is a subject of its own." * bool(gappy)
    remarks.append(notice(text, code="subjects-source"))
    return frame.drop(columns=gappy[:1]).assign(subject=subjects.to_numpy())


def warn_of_ungrouped(images: dict[str, str]) -> None:
    """The images are given with the SDRF's word for their group."""
    word = next(filter(None, images.values()), None)
    remedy = f" If {word!r} marks the controls, use {setting('control', word)}." if word else ""
    warn(
        f"The SDRF gives no group for {listing(images)}, so {len(images)} image(s) are left out. "
        f"To analyse them, fill it in.{remedy}",
        code="ungrouped-images",
        fix={"control": word} if word else (),
    )


def simplified(
    frame: pd.DataFrame, request: ReadRequest, remarks: list[Notice]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The columns that describe the samples, and the images without a group with the word for that.

    Each column goes by the name in its brackets, unless the design names it in full. A single
    factor is the group.
    """
    frame = frame.loc[:, ~frame.columns.duplicated()]
    parts = {name: match for name in frame if (match := _SDRF_COLUMN.fullmatch(fold(name)))}
    frame = _with_subjects(frame, {x: match[2] for x, match in parts.items()}, request, remarks)
    parts = {name: match for name, match in parts.items() if name in frame}
    factors = [name for name, match in parts.items() if match[1].startswith("factor")]
    titles = {x: x for x in frame if request.mentions(x) or fold(x) == "group" or x == "subject"}
    if len(factors) == 1 and "group" not in map(fold, titles) and not request.names_groups:
        titles[factors[0]] = "group"
        text = f"Groups come from the SDRF column {factors[0]!r}."
        remarks.append(notice(text, code="groups-source"))
    taken = {parts[name][2] if name in parts else name for name in titles}
    for name in [*factors, *parts]:
        kind, inner = parts[name].groups()
        informs = kind != "comment" and "replicate" not in inner and frame[name].nunique() > 1
        if inner not in taken and (informs or request.mentions(inner)):
            titles[name] = inner
            taken.add(inner)
    group = fold(request.design.get("group", "group"))
    groups = [x for x, name in titles.items() if fold(name) == group]
    groups = groups or [x for x in factors if x in titles and request.mentions(titles[x])][:1]
    no_group = {"", *_NO_VALUE.difference(request.levels, [fold(request.options["standard"])])}
    labels = frame[groups[0]].items() if groups else ()
    ungrouped = {str(image): label for image, label in labels if fold(label) in no_group}
    return frame[list(titles)].rename(columns=titles), ungrouped


def holds_values(part: Part) -> bool:
    """Whether a worksheet could be the table, rather than notes or the sample sheet."""
    if not isinstance(part, Grid):
        return True
    numeric = sum(map(numbers.mostly_numbers, part.cells.T[:_SAMPLED_COLUMNS]))
    repeats = len(set(part.cells[:, 0].tolist())) < len(part.cells) / 2
    long = numeric > 0 and (repeats or part.partial)
    return len(part.cells) > 2 and (numeric >= _FEWEST_IMAGES or long)


def _known_header(grid: Grid) -> int | None:
    """A row with a known column name and no shorter than the table, as a title would be."""
    top = grid.folded_top
    width = sorted(sum(map(bool, row)) for row in top)[len(top) // 2]
    known = {*KNOWN_COLUMNS, "source name"}
    return grid.find(lambda row: sum(map(bool, row)) >= width - 1 and known.intersection(row))


def has_known_header(part: Part) -> bool:
    return isinstance(part, Grid) and _known_header(part) is not None


def _usual(header: list[str], columns: list[list[str]]) -> int:
    """The names come first, unless row numbers or a column of labels stand before them."""
    named = [index for index, name in enumerate(header) if fold(name) in _NAME_COLUMNS]
    repeats = [len(set(cells)) < len(cells) for cells in columns]
    if named and (not header[0] or names.count_up(columns[0]) or repeats[0]):
        return named[0]
    labels_first = 2 * len(set(columns[0])) <= len(columns[0])
    distinct = [i for i, x in enumerate(header) if not repeats[i] and not names.counter(x)]
    return distinct[0] if distinct and labels_first else 0


def from_grid(grid: Grid) -> RawSheet:
    if grid.cells.shape[1] < 2:
        raise InputError(
            f"{grid.name} has one column. It needs the names, and then a column such as group.",
            code="too-few-columns",
        )
    down = list(map(fold, grid.cells[:HEADER_WITHIN, 0].tolist()))
    if "group" in down[1:] and grid.cells.shape[1] > 2 * len(grid.cells):  # a column per image
        grid = grid.take(slice(1, None)).transposed(grid.row(0))
    at = _known_header(grid)
    if at is None:
        at = first_full_row(grid)
        # A label that comes again below it is data. The header is then a shorter row above.
        if grid.cells[at, -1] in grid.cells[at + 1 :, -1].tolist():
            at -= 1
    if at < 0:
        raise InputError(
            f"{grid.name} has no header. Add a first row such as: sample,group", code="no-header"
        )
    second = grid.cells[at + 1 :, 1].tolist()
    may_lack_first = fold(grid.cells[at, 0]) not in _NAME_COLUMNS or len(set(second)) == len(second)
    header, body = split_header(grid, at, may_lack_first=may_lack_first)
    rows = [[unguard(cell) for cell in row] for row in body.cells.tolist()]
    usual_words = max(len(" ".join(row).split()) for row in rows[: len(rows) // 2 + 1])
    while len(rows) > 1 and len(cells := list(filter(None, rows[-1]))) == 1:
        short = len(cells[0].split()) < min(WORDS_OF_A_NOTE, usual_words)
        if short and not cells[0].startswith(("#", "*")):
            break
        rows.pop()
        body.warn_of_note(len(rows))
    columns = [list(column) for column in zip(*rows, strict=True)]
    return RawSheet(
        grid.name, header, columns, _usual(header, columns), grid.factors, grid.delimiter
    )


def from_frame(name: str, frame: pd.DataFrame) -> RawSheet:
    """The index is one more column, unless it only numbers the rows."""
    header = tidied(frame.columns)
    columns = [tidied(column) for _, column in frame.items()]
    named = [index for index, column in enumerate(header) if fold(column) in _NAME_COLUMNS]
    if named and pd.api.types.is_integer_dtype(frame.index) and frame.index.name is None:
        return RawSheet(name, header, columns, named[0], factor_levels(frame))
    header, columns = [tidy(frame.index.name), *header], [tidied(frame.index), *columns]
    return RawSheet(name, header, columns, 0, factor_levels(frame))


def choose_sheet(parts: Parts, worksheet: str | None) -> RawSheet:
    tests = has_known_header, lambda x: not holds_values(x)
    part = parts.read(parts.choose(worksheet, "samples_worksheet", *tests, titled=titled_as_sheet))
    if isinstance(part, Grid):
        return from_grid(part)
    images = names_of(next(iter(part.assays.values()))().columns)
    return replace(from_frame(part.name, part.described(images)), factors=part.factors)


def read_labels(path: Path) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table as text, indexed by its names, and the file's path and hash."""
    with open_file(path, None) as (parts, file):
        sheet = choose_sheet(parts, None)
    frame = pd.DataFrame(dict(enumerate(sheet.columns)), dtype=object).set_index(sheet.usual)
    if "" in frame.index:
        raise InputError(f"{path.name} has a row without a name. Fill it in.", code="unnamed-row")
    frame = frame[[index for index in frame if sheet.header[index]]].rename_axis(None)
    return frame.rename(columns=lambda index: sheet.header[index]), file


def _is_heading(cell: str) -> bool:
    return names.any_id(cell) or fold(cell) in ("name", "reference")


def spot_ids(spots: Spots) -> tuple[str, ...]:
    """A file has an id on each line, or in its first column."""
    if not isinstance(spots, str | PathLike):
        return tuple(dict.fromkeys(map(tidy, spots)))
    path = Path(spots)
    with open_file(path, None) as (parts, _):
        grid = parts.read(parts.choose(None, ""))
    if not isinstance(grid, Grid):
        raise InputError(f"{path.name} is no list. Save the list as text.", code="bad-spot-list")
    rows = [[cell for cell in row if cell] or [""] for row in grid.cells.tolist()]
    headed = bool(rows) and _is_heading(rows[0][0])
    if grid.delimiter and not (headed and len(rows[0]) > 1 and grid.delimiter != " "):
        # No table: an id may hold spaces, commas or semicolons, so each line is one.
        ids = [grid.delimiter.join(row) for row in rows]
    else:
        ids = grid.cells[:, 0].tolist()
    ids = [unguard(spot) for spot in ids[bool(ids) and _is_heading(ids[0]) :] if spot]
    if not ids:
        raise InputError(
            f"{path.name} names no spot. List their ids, one to a line.", code="bad-spot-list"
        )
    return spot_ids(ids)
