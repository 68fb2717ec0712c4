"""Exports of DeCyder, Progenesis, PDQuest, Perseus and MaxQuant, also after a trip through R.

Each reader returns None for another's file.
"""

import re
from dataclasses import replace

import numpy as np

from dige_compare.common.errors import InputError, warn
from dige_compare.common.spelling import setting
from dige_compare.design import names
from dige_compare.design.names import fold, plain
from dige_compare.design.places import PDQUEST, RAW_VOLUMES, kind_of_place
from dige_compare.design.sheet import match_names
from dige_compare.io.formats.grid import HEADER_WITHIN, Grid, Labels
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.columns import Likeness, ignoring_in_block, named_column, spot_column
from dige_compare.io.layouts.header import carried, split_header
from dige_compare.io.layouts.long import long_table
from dige_compare.io.layouts.table import Table, Wide, warn_of_absent, wide_table
from dige_compare.io.request import ReadRequest

_ZERO = re.compile(r"(-?[0.,]+([eE][+-]?\d+)?( ?[a-zA-Z]+)?)?")
_PROGENESIS = {
    **{f"normali{z}ed {x}": "normalized" for x in ("volume", "abundance") for z in "zs"},
    **dict.fromkeys(["volume", "raw volume", "raw abundance"], "raw"),
}

_REPORTERS = "Reporter intensity corrected"
_MAXQUANT = {"LFQ intensity": "normalized", _REPORTERS: "raw", "Intensity": "raw", "iBAQ": "raw"}
_MAXQUANT_COLUMN = {
    block: re.compile(rf"{block.replace(' ', '[ ._]')}[ ._](?!peptides$)(.+)", re.IGNORECASE)
    for block in _MAXQUANT
}
_SILAC_LABEL = re.compile(r"([LMH])[ ._](.+)", re.IGNORECASE)
_ALL_LABELS = " by label"
_MAXQUANT_IDS = ("majority protein ids", "protein ids")
_MAXQUANT_FLAGS = ("only identified by site", "potential contaminant", "contaminant", "reverse")
_PREFIXES = {"CON__": "contaminant", "REV__": "reverse"}
_PERSEUS_ROW = re.compile(r"#!\{(?:([CN]):)?(.*?)\}(.*)", re.DOTALL)
_PERSEUS_NAME = re.compile(r"([CMNT]): (.+)")
_Blocks = dict[str, dict[int, str]]  # the images of each block, by column


def _check_block(file: str, block: str, members: _Blocks) -> None:
    images = (image for of_block in members.values() for image in of_block.values())
    warn_of_absent(file, (x for x in images if x not in members[block].values()), block)


def _decyder(grid: Grid, request: ReadRequest) -> Table | None:
    """DeCyder BVA: rows of images and groups, over a pair of columns per image."""
    kinds = {"std abund.": "normalized", "volume": "raw"}
    at = grid.find(lambda row: "master no." in row and sum(cell in kinds for cell in row) > 1)
    if at is None:
        return None
    top = grid.folded_top[:at]
    rows = {key: carried(grid.row(i)) for i, row in enumerate(top) for key in row[:3]}
    if "image" not in rows:
        raise InputError(
            f"{grid.name} is a DeCyder export without its row of image names. Export it again.",
            code="no-image-names",
        )
    header, body = split_header(grid, at, may_lack_first=False)
    blocks = {name: kind for key, kind in kinds.items() for name in header if fold(name) == key}
    block = request.choose_block(grid.name, blocks)
    members = {x: {i: rows["image"][i] for i, y in enumerate(header) if y == x} for x in blocks}
    _check_block(grid.name, block, members)
    spot = [fold(name) for name in header].index("master no.")
    others = [index for index, name in enumerate(header) if header.count(name) == 1]
    labels = {"group": rows["group"]} if "group" in rows else {}
    wide = Wide(header, body, spot, members[block], others, labels)
    table = wide_table("DeCyder BVA export", wide, request)
    table.set_block(block, blocks)
    table.scale = "signed-ratio" if table.normalized else "linear"
    for name in dict.fromkeys(header):
        columns = {rows["image"][i]: i for i, other in enumerate(header) if other == name}
        raw = table.normalized and blocks.get(name) == "raw"
        if not raw and kind_of_place(name) not in ("x", "y"):
            continue
        if len(columns) > 1 and set(table.roster.names) <= set(columns):
            cells = body.cells[table.rows][:, [columns[image] for image in table.roster.names]]
            values = numbers.by_image(body, cells, request.decimal)
            if raw:  # in a table of ratios, only these tell a strong spot from a faint one
                table.add_by_image(RAW_VOLUMES, np.where(values > 0, values, np.nan))
            else:
                table.add_coordinate(name, values)
    read = {*blocks, *table.by_image}
    table.name_left_out(wide.numeric_besides(lambda index: header[index] in read))
    return table


def _progenesis_header(grid: Grid) -> tuple[int, int] | None:
    """The rows of blocks and of names. A row of groups usually lies between them."""
    top = grid.folded_top
    for at, row in enumerate(top[:-2]):
        if not row[0] and (blocks := set(row) & set(_PROGENESIS)):
            below = next((i for i in range(at + 2, len(top)) if sum(map(bool, top[i])) > 2), at)
            if not top[at + 1][0] and top[below][0] not in ("", *top[below][1:]):
                return at, below
            if top[at + 1][0] and len(blocks) > 1:
                return at, at + 1
    return None


def _block_columns(header: list[str], body: Grid, under: list[int]) -> list[int]:
    """The images under a heading. Notes and the like can follow the last block without one."""
    sure = [index for index in under if header.count(header[index]) > 1]
    lone = [i for i in under if i not in sure and numbers.mostly_numbers(body.cells[:, i])]
    if not sure:
        sure = [index for index in lone if not names.annotation(header[index])] or lone
    trailing = [index for index in lone if index > sure[-1] and under[-1] == len(header) - 1]
    if trailing:
        likeness = Likeness(body, sure)
        unlike = [i for i in trailing if likeness.alike(i) is False or not likeness.sized(i)]
        lone = [index for index in lone if index not in unlike]
    return sorted({*sure, *lone})


def _progenesis(grid: Grid, request: ReadRequest) -> Table | None:
    """SameSpots and QI: rows of blocks and groups, over the image names once per block."""
    if (rows := _progenesis_header(grid)) is None:
        return None
    first, at = rows
    over = carried(grid.row(first))
    header, body = split_header(grid, at, may_lack_first=False)
    blocks = {name: kind for key, kind in _PROGENESIS.items() for name in over if fold(name) == key}
    block = request.choose_block(grid.name, blocks)
    under = {x: [i for i, y in enumerate(over) if y == x and header[i]] for x in blocks}
    members = {x: {i: header[i] for i in _block_columns(header, body, under[x])} for x in blocks}
    _check_block(grid.name, block, members)
    known = {name for images in members.values() for name in images.values()}
    others = [index for index, name in enumerate(header) if name not in known]
    labels = {"group": carried(grid.row(first + 1))} if at > first + 1 else {}
    wide = Wide(header, body, 0, members[block], others, labels)
    product = "QI" if "abundance" in fold(block) else "SameSpots"
    table = wide_table(f"Progenesis {product} export", wide, request)
    table.set_block(block, blocks)
    unread = [f"{name} *" for name in over if name and name not in blocks]
    table.name_left_out(wide.numeric_besides(lambda index: header[index] in known) + unread)
    return table


def _pdquest(grid: Grid, request: ReadRequest) -> Table | None:
    """PDQuest: a row per spot and gel. It fills in a quantity even for a spot it did not find."""
    kinds = {"quantity": "raw", "norm qty": "normalized", "norm. quantity": "normalized"}
    at = grid.find(lambda row: {"ssp", "gel name"} <= set(row) and bool(set(kinds) & set(row)))
    if at is None:
        return None
    header, body = split_header(grid, at, may_lack_first=False)
    folded = [fold(name) for name in header]
    blocks = {header[folded.index(x)]: kinds[x] for x in kinds if x in folded}
    block = request.choose_block(grid.name, blocks)
    shape = [index for index, name in enumerate(folded) if name.startswith(("size ", "peak"))]
    sizes = body.cells[:, shape].tolist()
    absent = np.array([bool(row) and all(map(_ZERO.fullmatch, row)) for row in sizes])
    spot = named_column(header, body, request)
    spot = folded.index("ssp") if spot is None else spot
    columns = spot, folded.index("gel name"), header.index(block)
    table = long_table(PDQUEST, body, header, columns, request, absent)
    table.set_block(block, blocks)
    if absent.any():
        text = f"{absent.sum()} rows have no size or peak: those spots count as missing."
        table.remark(text, code="undetected-spots")
    return table


def _plain(name: str) -> str:
    return plain(name).replace("i ds", "ids")  # as R's janitor writes it


def _maxquant_blocks(header: list[str], among: list[int]) -> _Blocks:
    members = {
        block: {i: name[1].strip() for i in among if (name := pattern.fullmatch(header[i]))}
        for block, pattern in _MAXQUANT_COLUMN.items()
    }
    return {block: images for block, images in members.items() if images}


def _without_totals(wide: Wide, images: dict[int, str], request: ReadRequest) -> dict[int, str]:
    """Beside "1 A" and "1 B", the channel "1" is their sum, and no image unless a sheet lists only such."""
    channels = {words[0] for x in images.values() if len(words := plain(x).split()) > 1}
    totals = {index for index, name in images.items() if name.isdigit() and name in channels}
    spellings = {plain(name) for index in totals for name in (images[index], wide.header[index])}
    if (sheet := request.sheet) and set(map(plain, sheet.columns[sheet.usual])) <= spellings:
        return {index: images[index] for index in sorted(totals)}
    return {index: name for index, name in images.items() if index not in totals}


def _by_label(members: _Blocks) -> _Blocks:
    """Split SILAC's blocks into sums, each label alone, and all labels. The totals are no images."""
    images = {plain(name) for of_block in members.values() for name in of_block.values()}
    both = {name[2:] for name in images if name.startswith("l ") and f"h {name[2:]}" in images}
    if not both or not ({"l", "h"} <= images or both & images):
        return members
    parted: _Blocks = {}
    for block, of_block in members.items():
        for index, name in of_block.items():
            if (label := _SILAC_LABEL.fullmatch(name)) and plain(label[2]) in both:
                parted.setdefault(f"{block} {label[1].upper()}", {})[index] = label[2]
                parted.setdefault(f"{block}{_ALL_LABELS}", {})[index] = name
            elif name.upper() not in ("L", "M", "H"):
                parted.setdefault(block, {})[index] = name
    # The sums come first, and so are the default.
    return dict(sorted(parted.items(), key=lambda x: (list(_MAXQUANT).index(_base(x[0])), x[0])))


def _base(block: str) -> str:
    return next(base for base in _MAXQUANT if block.startswith(base))


def _id_column(header: list[str], body: Grid, texts: list[int], request: ReadRequest) -> int | None:
    headings = list(map(_plain, header))
    column = next((headings.index(name) for name in _MAXQUANT_IDS if name in headings), None)
    return spot_column(header, body, texts, replace(request, id=None)) if column is None else column


def _exclude_flagged(table: Table, wide: Wide) -> None:
    cells, headings = wide.body.cells, list(map(_plain, wide.header))
    marks = {
        flag: [cell in ("+", "TRUE", "True") for cell in cells[:, headings.index(flag)].tolist()]
        for flag in _MAXQUANT_FLAGS
        if flag in headings
    }
    for prefix, flag in _PREFIXES.items():  # the ids still tell, if that column was dropped
        if wide.spot is not None and not any(flag in name for name in marks):
            marks[flag] = np.strings.startswith(cells[:, wide.spot], prefix).tolist()
    spots = table.is_spot
    for flag, marked in marks.items():
        rows = spots & np.array(marked)[table.rows]
        table.excluded[rows] = f"not tested: flagged by MaxQuant as {flag}"
    if flagged := (spots & ~table.is_spot).sum():
        text = f"{flagged} rows flagged as reverse, contaminant or site-only are not analysed."
        table.remark(text, code="flagged-rows")


def _named_by_sheet(wide: Wide, members: _Blocks, request: ReadRequest) -> list[str]:
    """The blocks whose columns the sheet names in full, or with their SILAC labels."""
    fitting = []
    for block, images in members.items():
        forms = [[wide.header[index] for index in images]]
        forms += [list(images.values())] if block.endswith(_ALL_LABELS) else []
        for column in request.sheet.columns if request.sheet else ():
            tries = (match_names(column, form) for form in forms)
            if size := max(len(x.found) * (not x.by_affix) for x in tries):
                fitting.append((size, block))
    labelled = any(block.endswith(_ALL_LABELS) for _, block in fitting)
    return [block for _, block in sorted(fitting, key=lambda x: -x[0] * labelled)]


def _choose_block(wide: Wide, members: _Blocks, kinds: dict[str, str], request: ReadRequest) -> str:
    """The block that --block names, or whose columns the sheet names in full, or the first."""
    file, named = wide.body.name, _named_by_sheet(wide, members, request)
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


def _read_block(format_name: str, wide: Wide, request: ReadRequest) -> Table:
    """Read one block of the ``wide.images``, if they come in blocks, without the flagged rows."""
    header, unparted = wide.header, _maxquant_blocks(wide.header, list(wide.images))
    if _REPORTERS in unparted:
        unparted[_REPORTERS] = _without_totals(wide, unparted[_REPORTERS], request)
    members = _by_label(unparted)
    if kinds := {block: _MAXQUANT[_base(block)] for block in members}:
        block = _choose_block(wide, members, kinds, request)
        wide = replace(wide, images=members[block])
        # Multiplexed blocks are named by channel, and the others by experiment.
        if _REPORTERS not in members and members is unparted:
            _check_block(wide.body.name, block, members)
        request = ignoring_in_block(request, {name: header[i] for i, name in wide.images.items()})
    elif request.block is not None:
        raise InputError(
            f"{wide.body.name} has one block of values. Leave out `--block`.", code="no-such-block"
        )
    table = wide_table(format_name, wide, request)
    table.roster.aliases += [header[i] for i, x in wide.images.items() if x in table.roster.ignored]
    if members:
        table.set_block(block, kinds)
    _exclude_flagged(table, wide)
    read = {index for images in members.values() for index in images} | set(wide.images)
    samples = "|".join(map(re.escape, sorted(wide.images.values(), key=len, reverse=True)))
    per_sample = re.compile(rf"(?<=[ ._])({samples})(?=$|[ ._]\W)")
    table.name_left_out([per_sample.sub("*", x) for x in wide.numeric_besides(read.__contains__)])
    return table


def _maxquant(grid: Grid, request: ReadRequest) -> Table | None:
    """Columns are named by their block and sample."""
    for at, row in enumerate(grid.cells[:HEADER_WITHIN].tolist()):
        blocks = _maxquant_blocks(row, list(range(len(row))))
        several = len(blocks) > 1 and "LFQ intensity" in blocks
        if several or (blocks and set(map(_plain, row)) & set(_MAXQUANT_IDS)):
            header, body = split_header(grid, at)
            numeric = map(numbers.mostly_numbers, body.cells.T)
            texts = [i for i, x in enumerate(numeric) if not x or not header[i]]
            spot = _id_column(header, body, texts, request)
            kept = ("protein ids", "protein names", "gene names")
            others = [index for index, name in enumerate(header) if _plain(name) in kept]
            wide = Wide(header, body, spot, dict(enumerate(header)), others)
            return _read_block("MaxQuant proteinGroups", wide, request)
    return None


def _perseus(grid: Grid, request: ReadRequest) -> Table | None:
    """A row of types, or a letter before each other name, tells the main columns from the rest."""
    top = grid.cells[:HEADER_WITHIN].tolist()
    marked = {i: match for i, row in enumerate(top) if (match := _PERSEUS_ROW.match(row[0]))}
    lettered = (i for i, row in enumerate(top) if any(cell.startswith("T: ") for cell in row))
    at = min(marked) - 1 if marked else next(lettered, -1)
    if at < 0 or not (marked or sum(map(bool, map(_PERSEUS_NAME.match, top[at]))) > 1):
        return None
    unmarked = grid.take(np.delete(np.arange(len(grid.cells)), list(marked)))
    header, body = split_header(unmarked, at, may_lack_first=False)
    typed = list(map(_PERSEUS_NAME.fullmatch, header))
    types = [match[1] if match else "E" for match in typed]
    header = [match[2] if match else name for match, name in zip(typed, header, strict=True)]
    labels: Labels = {}
    for index, match in marked.items():
        row = [match[3].strip(), *top[index][1:]]
        if match[1]:
            labels[match[2]] = row
        elif match[2] == "Type":
            types = row
    images = {i: name for i, name in enumerate(header) if name and types[i] in ("E", "Main")}
    others = [index for index in range(len(header)) if index not in images]
    spot = _id_column(header, body, [index for index in others if types[index] == "T"], request)
    table = _read_block("Perseus matrix", Wide(header, body, spot, images, others, labels), request)
    table.scale = None  # what Perseus holds is usually logged
    return table


def read_export(grid: Grid, request: ReadRequest) -> Table | None:
    readers = _decyder, _progenesis, _pdquest, _perseus, _maxquant
    return next(filter(None, (reader(grid, request) for reader in readers)), None)
