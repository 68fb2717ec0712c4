"""The Table that every layout is read into, and how a wide layout or an assay becomes one."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Flags, Floats, Ints, row_medians
from dige_compare.common.errors import InputError, Notice, listing, notice, suggestion, warn
from dige_compare.common.spelling import setting
from dige_compare.design.experiment import Source
from dige_compare.design.names import require, spot_id
from dige_compare.design.places import kind_of_place
from dige_compare.design.sheet import Factors
from dige_compare.io import limits
from dige_compare.io.formats.grid import Cells, Container, Grid, Labels, as_text, names_of
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.columns import named_column
from dige_compare.io.layouts.header import DEPTH, LABELS, SUMMARY, EndRows, non_spots, spread
from dige_compare.io.request import ReadRequest, fits
from dige_compare.io.roster import ROOT, Roster, match_images

MOST_NAMED = 40  # columns in a remark
_QUOTED_FOLDER = re.compile(rf"(?<=')(?:{ROOT.pattern})[^']*(?=[/\\][^'/\\]+')")


@dataclass
class Table:
    """A table as read. Its labels and ``by_image`` are in the order of ``values``."""

    name: str  # that of its file
    format: str
    values: pd.DataFrame
    annotations: pd.DataFrame
    roster: Roster
    excluded: Cells  # for each row, why it is not a spot of the sample; empty for real spots
    rows: Ints | slice  # those of the rows read that it holds, since notes and labels are dropped
    remarks: list[Notice]
    labels: Labels = field(default_factory=dict)  # what the file itself says of the images
    further_labels: Labels = field(default_factory=dict)  # the groups only if nothing else is
    conflicts: list[str] = field(default_factory=list)  # why a column of the design is no label
    factors: Factors = field(default_factory=dict)
    by_image: dict[str, pd.DataFrame] = field(default_factory=dict)  # coordinates and raw volumes
    files: dict[str, dict[str, str]] = field(default_factory=dict)  # the path and hash of each
    block: str = ""  # that which was read, if the file has a choice
    scale: str | None = None  # that which the format has, or the file records
    normalized: bool = False
    exported: bool = False  # whether the groups have a fixed place in this format
    from_container: bool = False  # if so, a sample sheet replaces the labels

    @property
    def is_spot(self) -> Flags:
        return self.excluded == ""

    @property
    def spots(self) -> pd.DataFrame:
        return self.values if self.is_spot.all() else self.values[self.is_spot]

    def source(self) -> Source:
        """Images may be named by their full paths, which the results must not hold."""
        notes = self.annotations.assign(spot=self.values.index, note=self.excluded)
        texts = ((x, _QUOTED_FOLDER.sub("…", x)) for x in self.remarks)
        return Source(
            self.name,
            self.format,
            self.files,
            normalized=self.normalized,
            remarks=tuple(x if x == text else notice(text, code=x.code) for x, text in texts),
            excluded=notes[~self.is_spot],
            by_image={name: x[self.is_spot] for name, x in self.by_image.items()},
        )

    def remark(self, text: str, *, code: str) -> None:
        self.remarks.append(notice(text, code=code))

    def remark_on_ids(self, column: str) -> None:
        if column and not spot_id(column):
            text = f"The spot ids are in {column!r}. `--id` can choose another."
            self.remark(text, code="id-column")

    def remark_on_block(self, what: str, others: Sequence[str] = ()) -> None:
        """Say first which values were read."""
        choice = f" `--block` can choose {listing(others)} instead." if others else ""
        self.remarks.insert(0, notice(f"Read {what}.{choice}", code="block-read"))

    def set_block(self, block: str, blocks: dict[str, str]) -> None:
        """Note which of a vendor's blocks was read. Vendors write them on the linear scale."""
        others = [name for name in blocks if name != block]
        self.remark_on_block(f"the {blocks[block]} values in {block!r}", others)
        self.block = block if others else ""
        self.scale, self.normalized, self.exported = "linear", blocks[block] == "normalized", True

    def name_left_out(self, columns: list[str]) -> None:
        if names := listing(dict.fromkeys(columns), MOST_NAMED):
            self.remark(f"Numeric columns that are no images: {names}.", code="unread-columns")

    def check_ignored(self, request: ReadRequest) -> None:
        known = [*self.roster.ignored, *self.roster.aliases, *self.annotations.columns]
        for pattern in request.ignore:
            if not any(fits(pattern, name) for name in known):
                warn(
                    f"{setting('ignore', pattern)} matches nothing that can be left out, so it has no "
                    f"effect.{suggestion(pattern, self.values.columns)}",
                    code="ignore-matches-nothing",
                )

    def add_by_image(self, name: str, values: Floats) -> None:
        self.by_image[name] = pd.DataFrame(values, self.values.index, self.values.columns)

    def add_coordinate(self, name: str, places: Floats) -> None:
        """Keep a coordinate that differs between images, and give each spot its median."""
        medians = row_medians(np.where(np.isnan(self.values.to_numpy()), np.nan, places))
        medians = np.where(np.isnan(medians), row_medians(places), medians)
        self.add_by_image(name, places)
        self.annotations[name] = ["" if np.isnan(x) else f"{x:.6g}" for x in medians.tolist()]
        text = f"{name!r} differs between the images. The tables give its median."
        self.remark(text, code="median-coordinate")


@dataclass
class Wide:
    """Where things are in a table with a column per image."""

    header: list[str]
    body: Grid
    spot: int | None
    images: dict[int, str]  # each image's name, by its column
    others: list[int]  # the columns to carry into the results
    labels: Labels = field(default_factory=dict)  # rows about the images, with all their cells

    def numeric_besides(self, is_image: Callable[[int], bool]) -> list[str]:
        return [
            name
            for index, name in enumerate(self.header)
            if name and index != self.spot and not is_image(index)
            if numbers.mostly_numbers(self.body.cells[:, index])
        ]


def annotations_of(
    body: Grid, header: list[str], columns: list[int], decimal: str | None
) -> pd.DataFrame:
    texts: dict[str, list[str]] = {}
    for index in columns:
        if (name := header[index]) or (body.cells[:, index] != "").any():
            label = name if name and name not in texts else f"{name or 'column'} {index + 1}"
            texts[label] = body.cells[:, index].tolist()
            if kind := kind_of_place(name):
                # A doubtful pI or mass only shifts a sketch, while spots are cut by x and y.
                usual = "," if body.delimiter == ";" else "."
                mark = decimal or (None if kind in ("x", "y") else usual)
                texts[label] = numbers.plainly(body.name, body.delimiter, texts[label], mark)
    return pd.DataFrame(texts, index=pd.RangeIndex(len(body.cells)), dtype=object)


def warn_of_absent(file: str, images: Iterable[str], block: str | None) -> None:
    """Images that only the other blocks have are lost."""
    if absent := list(dict.fromkeys(images)):
        warn(
            f"In {file}, {listing(absent)} is in another block only, and not in {block!r}.",
            code="image-not-in-block",
        )


def assemble(
    name: str,
    format_name: str,
    ids: list[str],
    values: Floats,
    annotations: pd.DataFrame,
    roster: Roster,
    no_spots: dict[int, str],
) -> Table:
    """A summary keeps its place in the results, with a note. Labels and notes are dropped."""
    excluded = np.full(len(ids), "", dtype=object)
    excluded[list(no_spots)] = "not tested: a summary row, not a spot"
    images = pd.Index(list(roster.names.values()))
    frame = pd.DataFrame(values, pd.Index(ids, dtype=object), images, copy=False)
    keep: Ints | slice = slice(None)
    if dropped := [row for row, kind in no_spots.items() if kind != SUMMARY]:
        keep = np.delete(np.arange(len(ids)), dropped)
        frame, excluded = frame.iloc[keep], excluded[keep]
        annotations = annotations.iloc[keep].reset_index(drop=True)
    return Table(name, format_name, frame, annotations, roster, excluded, keep, [*roster.remarks])


def _row_names(wide: Wide, spot: int | None) -> list[str]:
    """Each row's id or, without one, what else stands before its values."""
    body = wide.body
    names: list[str] = [""] * len(body.cells) if spot is None else body.cells[:, spot].tolist()
    before = [i for i in range(min(wide.images)) if i == wide.spot or i in wide.others]
    for row in {*range(len(names))[:DEPTH], *range(len(names))[-DEPTH:]}:
        texts = (cell for cell in body.cells[row, before].tolist() if numbers.is_text(cell))
        names[row] = names[row] or next(texts, "")
    return names


def _spot_ids(body: Grid, column: int | None, no_spots: dict[int, str]) -> list[str]:
    if column is None:
        counted = np.cumsum([no_spots.get(x, SUMMARY) == SUMMARY for x in range(len(body.cells))])
        return list(map(str, counted.tolist()))
    ids: list[str] = body.cells[:, column].tolist()
    blank = [row for row, spot in enumerate(ids) if not spot]
    if real := [row for row in blank if row not in no_spots]:
        warn(
            f"{body.place(real[0])}: {len(real)} row(s) have no spot id, and are named by their line.",
            code="spots-without-id",
        )
    for row in blank:
        ids[row] = f"line {body.lines[row]}"
    return ids


def wide_table(format_name: str, wide: Wide, request: ReadRequest) -> Table:
    header, body = wide.header, wide.body
    roster = match_images(body.name, list(wide.images.values()), request)
    columns = [index for index, name in wide.images.items() if name in roster.names]
    chosen = named_column(header, body, request)
    spot = wide.spot if chosen is None else chosen
    others = [i for i in range(len(header)) if i != spot and (i in wide.others or i == wide.spot)]

    def holds_text(row: int) -> bool:
        cells = body.cells[row, columns].tolist()
        worded = any(numbers.is_text(cell, request.missing) for cell in cells)
        return worded and not any(map(numbers.is_number, cells))

    ends = EndRows(_row_names(wide, spot))
    worded = list(filter(holds_text, ends.rows))
    numeric = np.delete(np.arange(len(body.cells)), worded)
    values = np.full((len(body.cells), len(columns)), np.nan)
    values[numeric] = numbers.parse(
        body.take(numeric) if worded else body,
        columns,
        lambda i, j: f"spot {ends.ids[numeric[i]]!r} in column {wide.images[columns[j]]!r}",
        request,
    )
    no_spots = non_spots(ends, values, body, worded)
    ids = _spot_ids(body, spot, no_spots)
    annotations = annotations_of(body, header, others, request.decimal)
    table = assemble(body.name, format_name, ids, values, annotations, roster, no_spots)
    labels = dict(wide.labels)
    for row in (row for row, kind in no_spots.items() if kind == LABELS):
        name = ends.ids[row].rstrip(":")
        name = name if name and name not in header else f"row {body.lines[row]}"
        labels[name] = spread(body.row(row), list(wide.images), body)[1]
    ignored = request.sparing([*wide.images.values(), *header]).ignores
    table.roster.aliases += filter(ignored, labels)
    table.labels = {x: [row[i] for i in columns] for x, row in labels.items() if not ignored(x)}
    return table


def read_container(container: Container, request: ReadRequest) -> Table:
    name = container.name
    block = request.choose_block(name, dict.fromkeys(container.assays, ""))
    frame = container.assays[block]()
    limits.check_shape(name, *frame.shape)
    images, ids = names_of(frame.columns), names_of(frame.index)
    roster = match_images(name, images, request)
    used = [image in roster.names for image in images]
    try:
        values = frame.loc[:, used].to_numpy(dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"In {name}, {block!r} holds more than numbers ({error}).", code="not-a-number"
        ) from None
    values = numbers.without_codes(name, values, request.missing)
    annotations = as_text(container.spots, len(ids))
    if request.id is not None:
        ids = annotations.pop(require(request.id, annotations, f"id column of {name}")).tolist()
    table = assemble(name, container.format, ids, values, annotations, roster, {})
    ignored, described = request.sparing(images).ignores, container.described(images)
    table.roster.aliases += filter(ignored, described)
    table.labels = {str(x): y[used].tolist() for x, y in described.items() if not ignored(str(x))}
    if others := [title for title in container.assays if title != block]:
        table.remark_on_block(repr(block), others)
        table.block = block
    table.from_container = True
    return table
