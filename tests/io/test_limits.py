"""The stated limits. validation/limits.py tries them at their full size, under caps."""

import gzip
import tracemalloc

import pytest

import dige_compare as dc
from dige_compare.io import limits
from tests.io.made_up import warned
from tests.support import codes, refused
from validation import limit_files as files


@pytest.fixture
def read(tmp_path):
    def run(data, **options):
        (tmp_path / "file").write_bytes(data)
        return dc.read(tmp_path / "file", **options)

    return run


TEXT = b"".join(files.text(61, 7))
TABLES = {
    "text": lambda: TEXT,
    "xlsx": files.workbook,
    "ods": lambda: files.open_document(0, 0, filled=True),
    "R": files.workspace,
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("limit", ["ROWS", "COLUMNS", "CELLS"])
def test_a_table_is_read_at_a_limit_and_refused_over_it(read, monkeypatch, kind, limit):
    rows, columns = (60, 6) if kind == "R" else (61, 7)  # R keeps the names apart
    size = {"ROWS": rows, "COLUMNS": columns, "CELLS": rows * columns}[limit]
    monkeypatch.setattr(limits, limit, size)
    assert read(TABLES[kind]()).volumes.shape == (60, 6)
    monkeypatch.setattr(limits, limit, size - 1)
    with refused("too-large") as caught:
        read(TABLES[kind]())
    caught.match(f"over {size - 1} {limit.lower()}")


@pytest.mark.parametrize("size", [(10**6, 1000), (10**12, 1), (10**6, 16_384)])
def test_a_small_ods_file_that_describes_a_huge_rectangle_takes_no_memory(read, size):
    read(files.workbook())  # what is imported on first use does not count
    tracemalloc.start()
    try:
        for huge in size, size[::-1]:
            with refused("too-large"):
                read(files.open_document(*huge, filled=True))
        assert "stray-cell" in codes(read(files.open_document(*size, filled=False)).warnings)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_scattered_cells_are_refused_with_the_one_to_look_at(read, monkeypatch):
    monkeypatch.setattr(limits, "EMPTY_CELLS", 5000)
    with refused("scattered-cells") as caught:
        read(files.workbook((x, x) for x in range(200, 300)))
    caught.match("as far as cell GS201")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_on_bytes_holds_before_and_after_unpacking(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "BYTES", len(TEXT))
    assert len(read(pack(TEXT)).volumes) == 60
    with refused("too-large"):
        read(pack(TEXT + b"\n"))


@pytest.mark.parametrize(
    ("limit", "other", "message"),
    [
        ("R_NESTING", files.nested, "nested over 2,000 deep"),
        ("R_OBJECTS", files.lists, "2,000 obj"),
    ],
)
def test_r_objects_are_walked_up_to_their_limits(read, monkeypatch, limit, other, message):
    monkeypatch.setattr(limits, limit, 2000)
    assert len(read(files.workspace(other(1900))).volumes) == 60
    with refused("too-many-objects") as caught:
        read(files.workspace(other(2100)))
    caught.match(f"{message}.*saveRDS")


def test_among_very_many_tables_one_in_a_list_must_be_named(read):
    with refused("several-tables"):
        read(files.workspace([files.frame()]))
    many = files.workspace(files.tables(limits.TABLES, images=6))
    with warned("not-all-searched"):
        assert len(read(many).volumes) == 60
    assert len(read(many, worksheet="other$7").volumes) == 10


@pytest.mark.parametrize("other", ["numbers", "words", "list", "table"])
def test_memory_does_not_follow_the_other_objects(read, monkeypatch, other):
    data = {
        "numbers": lambda: files.zeros(40),
        "words": lambda: files.words(1),
        "list": lambda: files.nulls(5_000_000),
        "table": lambda: [files.frame(100_000, 6)],
    }[other]()
    for name, size in (
        ("files._IN_MEMORY", 2**16),
        ("files._CHUNK", 2**18),
        ("grid._PREVIEW_CELLS", 999),
    ):
        monkeypatch.setattr(f"dige_compare.io.formats.{name}", size)
    data = files.workspace(data)
    read(files.workspace())  # what is imported on first use does not count
    tracemalloc.start()
    try:
        assert len(read(data, worksheet="d").volumes) == 60
        assert tracemalloc.get_traced_memory()[1] < len(data) + 4e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("kind", "step"), [("R", "r_tables._Frame.read"), ("xlsx", "workbook._Worksheet.laid_out")]
)
def test_running_out_of_memory_is_not_called_damage(cli, tmp_path, monkeypatch, kind, step):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(f"dige_compare.io.formats.{step}", exhausted)
    (tmp_path / "file").write_bytes(TABLES[kind]())
    assert "ran out of memory" in cli("analyze", "file", status=2).err
