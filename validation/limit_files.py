"""Files at the readers' limits. Those of R are written byte by byte, so that R is not needed."""

import gzip
import io
import struct
import zipfile
from collections.abc import Iterable, Iterator

import numpy as np
import xlsxwriter

NULL = struct.pack(">i", 254)
_SPOTS = 60


def _names(images: int) -> list[str]:
    return [f"{'control' if index % 2 else 'treated'}_{index}" for index in range(images)]


def _volumes(spots: int, images: int) -> list[list[int]]:
    rng = np.random.default_rng(0)
    return (
        (rng.lognormal(12, 1, (spots, 1)) * rng.lognormal(0, 0.3, (spots, images)))
        .astype(int)
        .tolist()
    )


def packed(pieces: Iterable[bytes]) -> bytes:
    with gzip.open(file := io.BytesIO(), "wb", compresslevel=1) as stream:
        stream.writelines(pieces)
    return file.getvalue()


def text(rows: int, columns: int) -> Iterator[bytes]:
    """A table of this size with its header and its ids. Its volumes come again every 1,000 rows."""
    values = [",".join(map(str, row)) for row in _volumes(min(rows, 1000), columns - 1)]
    yield ",".join(["spot", *_names(columns - 1)]).encode() + b"\n"
    for start in range(1, rows, 1000):
        numbers = range(start, min(start + 1000, rows))
        yield "".join(f"s{x},{row}\n" for x, row in zip(numbers, values, strict=False)).encode()


def _ints(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)


def _word(word: str) -> bytes:
    return _ints(9, len(word)) + word.encode()


def _strings(words: list[str]) -> bytes:
    return _ints(16, len(words)) + b"".join(map(_word, words))


def _tagged(name: str) -> bytes:
    """The start of a named item in a linked list."""
    return _ints(2 | 1 << 10, 1) + _word(name)


def frame(spots: int = _SPOTS, images: int = 6) -> bytes:
    columns = np.array(_volumes(spots, images), dtype=">f8").T
    return b"".join(
        [
            _ints(19 | 1 << 9, images),
            *(_ints(14, spots) + column.tobytes() for column in columns),
            *(_tagged("names"), _strings(_names(images))),
            *(_tagged("class"), _strings(["data.frame"]), NULL),
        ]
    )


def workspace(other: Iterable[bytes] = (NULL,), table: bytes | None = None) -> bytes:
    """It holds another object, and then the data frame d."""
    start = b"RDX2\nX\n" + _ints(2, 0x40202, 0x20300) + _tagged("other")
    return packed([start, *other, _tagged("d"), table or frame(), NULL])


def nested(depth: int) -> list[bytes]:
    return [_ints(19, 1) * depth, NULL]


def lists(count: int) -> list[bytes]:
    """About so many objects: lists of 99 numbers each."""
    return [_ints(19, count // 100), (_ints(19, 99) + _ints(13, 1, 7) * 99) * (count // 100)]


def zeros(mebibytes: int) -> list[bytes]:
    return [_ints(14, mebibytes * 2**17), *[bytes(2**20)] * mebibytes]


def words(millions: int) -> list[bytes]:
    return [_ints(16, millions * 10**6), *[_word("gel") * 10**6] * millions]


def nulls(count: int) -> list[bytes]:
    return [_ints(19, count), NULL * count]


def tables(count: int, images: int = 2) -> list[bytes]:
    return [_ints(19, count), *[frame(10, images)] * count]


def workbook(cells: Iterable[tuple[int, int]] = (), spots: int = _SPOTS, images: int = 6) -> bytes:
    """A table, and a word in each of these further cells."""
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["spot", *_names(images)])
        for row, values in enumerate(_volumes(spots, images), 1):
            sheet.write_row(row, 0, [f"s{row}", *values])
        for row, column in cells:
            sheet.write(row, column, "checked")
    return file.getvalue()


def open_document(rows: int, columns: int, *, filled: bool) -> bytes:
    """An .ods table, with a rectangle below it that is filled, or has a word in its last cell."""

    def row(cells: str, repeats: int = 1) -> str:
        return f'<t:table-row t:number-rows-repeated="{repeats}">{cells}</t:table-row>'

    def cell(word: str, repeats: int = 1) -> str:
        content = f'o:value-type="string" o:string-value="{word}"' if word else ""
        return f'<t:table-cell t:number-columns-repeated="{repeats}" {content}/>'

    lines = b"".join(text(_SPOTS + 1, 7)).decode().split()
    body = "".join(row("".join(map(cell, line.split(",")))) for line in lines)
    if filled:
        body += row(cell("1", columns), rows)
    else:
        body += row(cell(""), rows - 1) + row(cell("", columns - 1) + cell("checked"))
    space = "urn:oasis:names:tc:opendocument:xmlns:{}:1.0".format
    content = (
        f'<o:document-content xmlns:o="{space("office")}" xmlns:t="{space("table")}"><o:body>'
        f'<o:spreadsheet><t:table t:name="gels">{body}</t:table></o:spreadsheet></o:body>'
        "</o:document-content>"
    )
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("content.xml", content)
    return file.getvalue()
