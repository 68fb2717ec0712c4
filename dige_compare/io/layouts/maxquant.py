"""MaxQuant's proteinGroups, also after a trip through R, and Perseus matrices."""

import re
from dataclasses import replace

import numpy as np

from dige_compare.common.errors import InputError, notice, warn
from dige_compare.common.spelling import setting
from dige_compare.design.names import plain
from dige_compare.design.sheet import Names, match_names
from dige_compare.io.formats.grid import HEADER_WITHIN, Grid
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.columns import by_image, spot_column
from dige_compare.io.layouts.header import Labels, split_header
from dige_compare.io.layouts.table import Notes, Table, Wide, wide_table
from dige_compare.io.layouts.vendors import warn_of_absent
from dige_compare.io.request import ReadRequest

_BLOCKS = {
    "LFQ intensity": "normalized",
    "Reporter intensity corrected": "raw",
    "Intensity": "raw",
    "iBAQ": "raw",
}
_MEMBER = {
    block: re.compile(rf"{block.replace(' ', '[ ._]')}[ ._](?!peptides$)(.+)", re.IGNORECASE)
    for block in _BLOCKS
}
_LABELLED = re.compile(r"([LMH])[ ._](.+)", re.IGNORECASE)
_ALL_LABELS = " by label"
_IDS = ("majority protein ids", "protein ids")
_FLAGS = ("only identified by site", "potential contaminant", "contaminant", "reverse")
_PREFIXES = {"CON__": "contaminant", "REV__": "reverse"}
_ANNOTATION_ROW = re.compile(r"#!\{(?:([CN]):)?(.*?)\}(.*)", re.DOTALL)
_TYPED_NAME = re.compile(r"([CMNT]): (.+)")


def _plain(name: str) -> str:
    return plain(name).replace("i ds", "ids")  # as R's janitor writes it


def _blocks(header: list[str], among: list[int]) -> dict[str, dict[int, str]]:
    """The images of each block, by column."""
    found = {
        block: {i: name[1].strip() for i in among if (name := pattern.fullmatch(header[i]))}
        for block, pattern in _MEMBER.items()
    }
    return {block: images for block, images in found.items() if images}


def _by_label(members: dict[str, dict[int, str]]) -> dict[str, dict[int, str]]:
    """Split SILAC's blocks into sums, each label alone, and all labels. The totals are no images."""
    names = {plain(name) for images in members.values() for name in images.values()}
    both = {name[2:] for name in names if name.startswith("l ") and f"h {name[2:]}" in names}
    if not both or not ({"l", "h"} <= names or both & names):
        return members
    parted: dict[str, dict[int, str]] = {}
    for block, images in members.items():
        for index, name in images.items():
            if (found := _LABELLED.fullmatch(name)) and plain(found[2]) in both:
                parted.setdefault(f"{block} {found[1].upper()}", {})[index] = found[2]
                parted.setdefault(f"{block}{_ALL_LABELS}", {})[index] = name
            elif name.upper() not in ("L", "M", "H"):
                parted.setdefault(block, {})[index] = name
    # The sums come first, and so are the default.
    return dict(sorted(parted.items(), key=lambda x: (list(_BLOCKS).index(_base(x[0])), x[0])))


def _base(block: str) -> str:
    return next(base for base in _BLOCKS if block.startswith(base))


def _id_column(header: list[str], body: Grid, texts: list[int], request: ReadRequest) -> int | None:
    names = list(map(_plain, header))
    found = next((names.index(name) for name in _IDS if name in names), None)
    return spot_column(header, body, texts, replace(request, id=None)) if found is None else found


def _flagged(wide: Wide) -> Notes:
    cells, names = wide.body.cells, list(map(_plain, wide.header))
    marks = {
        flag: [cell in ("+", "TRUE", "True") for cell in cells[:, names.index(flag)].tolist()]
        for flag in _FLAGS
        if flag in names
    }
    for prefix, flag in _PREFIXES.items():  # the ids still tell, if that column was dropped
        if wide.spot is not None and not any(flag in name for name in marks):
            marks[flag] = np.strings.startswith(cells[:, wide.spot], prefix).tolist()
    notes = np.full(len(cells), "", dtype=object)
    for flag, marked in marks.items():
        notes[marked] = f"not tested: flagged by MaxQuant as {flag}"
    return notes


def _named_by_sheet(
    wide: Wide, members: dict[str, dict[int, str]], request: ReadRequest
) -> list[str]:
    """The blocks whose columns the sheet names in full, or with their SILAC labels."""
    found = []
    for block, images in members.items():
        forms = [Names(wide.header[index] for index in images)]
        forms += [Names(images.values())] if block.endswith(_ALL_LABELS) else []
        for column in request.sheet.columns if request.sheet else ():
            tries = (match_names(Names(column), names) for names in forms)
            if size := max(len(x.found) * (not x.by_affix) for x in tries):
                found.append((size, block))
    labelled = any(block.endswith(_ALL_LABELS) for _, block in found)
    return [block for _, block in sorted(found, key=lambda x: -x[0] * labelled)]


def _choose(wide: Wide, members: dict[str, dict[int, str]], request: ReadRequest) -> str:
    """The block that --block names, or whose columns the sheet names in full, or the first."""
    file, kinds = wide.body.name, {block: _BLOCKS[_base(block)] for block in members}
    named = _named_by_sheet(wide, members, request)
    if request.block is not None:
        block = request.choose_block(file, kinds)
        return block + _ALL_LABELS if block + _ALL_LABELS in named else block
    block = named[0] if named else request.choose_block(file, kinds)
    if not named and (labelled := f"{_base(block)}{_ALL_LABELS}") in members:
        if request.sheet is None and all(map(request.ignores, members[block].values())):
            return labelled
        warn(
            f"{file} holds SILAC data, and {block!r} is read. If the labels are what you compare, "
            f"use {setting('block', labelled)}, which takes each label of a run as an image.",
            code="silac-labels",
            fix={"block": labelled},
        )
    return block


def _table(format_name: str, wide: Wide, request: ReadRequest) -> Table:
    """Read one block of the ``wide.images``, if they come in blocks, without the flagged rows."""
    header, unparted = wide.header, _blocks(wide.header, list(wide.images))
    if members := _by_label(unparted):
        block = _choose(wide, members, request)
        wide = replace(wide, images=members[block])
        # Multiplexed blocks are named by channel, and the others by experiment.
        if "Reporter intensity corrected" not in members and members is unparted:
            warn_of_absent(wide.body.name, block, {x: [*y.values()] for x, y in members.items()})
        request = by_image(request, {name: header[i] for i, name in wide.images.items()})
    elif request.block is not None:
        raise InputError(
            f"{wide.body.name} has one block of values. Leave out `--block`.", code="no-such-block"
        )
    table = wide_table(format_name, replace(wide, flagged=_flagged(wide)), request)
    table.roster.aliases += [header[i] for i, x in wide.images.items() if x in table.roster.ignored]
    if members:
        table.came_from(block, {block: _BLOCKS[_base(block)] for block in members})
    if flagged := sum("MaxQuant" in note for note in table.excluded):
        table.remarks.append(
            notice(
                f"{flagged} rows flagged as reverse, contaminant or site-only are not analysed.",
                code="flagged-rows",
            )
        )
    read = {index for images in members.values() for index in images} | set(wide.images)
    samples = "|".join(map(re.escape, sorted(wide.images.values(), key=len, reverse=True)))
    per_sample = re.compile(rf"(?<=[ ._])({samples})(?=$|[ ._]\W)")
    table.name_left_out([per_sample.sub("*", x) for x in wide.numeric_besides(read.__contains__)])
    return table


def maxquant(grid: Grid, request: ReadRequest) -> Table | None:
    """Columns are named by their block and sample."""
    for at, row in enumerate(grid.cells[:HEADER_WITHIN].tolist()):
        blocks = _blocks(row, list(range(len(row))))
        several = len(blocks) > 1 and "LFQ intensity" in blocks
        if several or (blocks and set(map(_plain, row)) & set(_IDS)):
            header, body = split_header(grid, at)
            texts = [
                i
                for i, x in enumerate(header)
                if not x or not numbers.mostly_numbers(body.cells[:, i])
            ]
            spot = _id_column(header, body, texts, request)
            kept = ("protein ids", "protein names", "gene names")
            others = [index for index, name in enumerate(header) if _plain(name) in kept]
            wide = Wide(header, body, spot, dict(enumerate(header)), others)
            return _table("MaxQuant proteinGroups", wide, request)
    return None


def perseus(grid: Grid, request: ReadRequest) -> Table | None:
    """A row of types, or a letter before each other name, tells the main columns from the rest."""
    top = grid.cells[:HEADER_WITHIN].tolist()
    marked = {i: found for i, row in enumerate(top) if (found := _ANNOTATION_ROW.match(row[0]))}
    lettered = (i for i, row in enumerate(top) if any(cell.startswith("T: ") for cell in row))
    at = min(marked) - 1 if marked else next(lettered, -1)
    if at < 0 or not (marked or sum(map(bool, map(_TYPED_NAME.match, top[at]))) > 1):
        return None
    header, body = split_header(
        grid.take(np.delete(np.arange(len(grid.cells)), list(marked))), at, may_lack_first=False
    )
    typed = list(map(_TYPED_NAME.fullmatch, header))
    types = [found[1] if found else "E" for found in typed]
    header = [found[2] if found else name for found, name in zip(typed, header, strict=True)]
    labels: Labels = {}
    for index, found in marked.items():
        row = [found[3].strip(), *top[index][1:]]
        if found[1]:
            labels[found[2]] = row
        elif found[2] == "Type":
            types = row
    images = {i: name for i, name in enumerate(header) if name and types[i] in ("E", "Main")}
    others = [index for index in range(len(header)) if index not in images]
    spot = _id_column(header, body, [index for index in others if types[index] == "T"], request)
    table = _table("Perseus matrix", Wide(header, body, spot, images, others, labels), request)
    table.scale = None  # what Perseus holds is usually logged
    return table
