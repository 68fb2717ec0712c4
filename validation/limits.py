"""The time and memory of reading a file just under and just over each stated limit."""

import json
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from validation import limit_files as files
from validation.document import Context, Page

GIGABYTES, SECONDS = 2.5, 60
FOR_THE_LARGEST = 6.0, 300

# Each file is read in a fork, so that the package is imported only once.
_READER = """
import json, os, resource, sys, warnings
import dige_compare as dc
import dige_compare.io.formats.workbook
warnings.simplefilter("ignore")
dc.read
for path, gigabytes, seconds in json.loads(sys.argv[1]):
    if not os.fork():
        resource.setrlimit(resource.RLIMIT_AS, (int(gigabytes * 1e9),) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (seconds,) * 2)
        try:
            outcome = dc.read(path) and "read"
        except dc.InputError as error:
            outcome = "damaged" if error.notice.code == "damaged-file" else "refused"
        except MemoryError:
            outcome = "out of memory"
        os._exit(["read", "refused", "damaged", "out of memory"].index(outcome) + 10)
    _, status, usage = os.wait4(-1, 0)
    peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(os.waitstatus_to_exitcode(status), usage.ru_utime + usage.ru_stime, peak)
"""
_OUTCOMES = {10: "read", 11: "refused", 12: "called damaged", 13: "out of memory"}


class Trial(NamedTuple):
    limit: str
    file: str
    make: Callable[[], bytes]
    expected: str
    quick: bool = False
    caps: tuple[float, int] = GIGABYTES, SECONDS


def _text(rows: int, columns: int) -> Callable[[], bytes]:
    return lambda: files.packed(files.text(rows, columns))


def _ods(rows: int, columns: int, *, filled: bool) -> Callable[[], bytes]:
    return lambda: files.open_document(rows, columns, filled=filled)


def _diagonal(cells: int) -> Callable[[], bytes]:
    return lambda: files.workbook((x, x) for x in range(100, 100 + cells))


def _beside(other: Callable[[int], list[bytes]], size: int) -> Callable[[], bytes]:
    return lambda: files.workspace(other(size))


_NESTING, _OBJECTS, _BYTES = "R: 50,000 levels", "R: 2,000,000 objects", "1 GiB unpacked"
_EMPTY, _CELLS = "20,000,000 empty cells", "2,000,000 rows; 50,000,000 cells"
TRIALS = (
    Trial("None", "R: a table of 60 spots", files.workspace, "read", True),
    Trial(_NESTING, "Beside it, lists 49,990 deep", _beside(files.nested, 49_990), "read", True),
    Trial(_NESTING, "50,001 deep", _beside(files.nested, 50_001), "refused", True),
    Trial(_OBJECTS, "Beside it, 1,999,000 objects", _beside(files.lists, 1_999_000), "read"),
    Trial(_OBJECTS, "2,000,100 objects", _beside(files.lists, 2_000_100), "refused"),
    Trial(_BYTES, "Beside it, 1,023 MiB of numbers", _beside(files.zeros, 1023), "read"),
    Trial(_BYTES, "Beside it, 95,000,000 words", _beside(files.words, 95), "read"),
    Trial(_BYTES, "1,025 MiB of numbers", _beside(files.zeros, 1025), "refused"),
    Trial("200 tables searched", "Beside it, 199 tables", _beside(files.tables, 199), "read", True),
    Trial("200 tables searched", "20,000 tables", _beside(files.tables, 20_000), "read"),
    Trial(_EMPTY, "xlsx: a stray in the last cell", lambda: files.workbook([(2**20 - 1, 2**14 - 1)]), "read", True),
    Trial(_EMPTY, "ods: a stray after 1,000,000 by 1,000", _ods(10**6, 1000, filled=False), "read", True),
    Trial(_CELLS, "ods: one cell repeated 1,000,000 by 1,000", _ods(10**6, 1000, filled=True), "refused", True),
    Trial(_EMPTY, "xlsx: 4,000 cells along the diagonal", _diagonal(4000), "read"),
    Trial(_EMPTY, "5,000 cells along the diagonal", _diagonal(5000), "refused", True),
    Trial("20,000 columns", "Text: 20,000 columns by 20 rows", _text(20, 20_000), "read"),
    Trial("20,000 columns", "20,001 columns", _text(20, 20_001), "refused", True),
    Trial("32 MiB in a line", "Text: one line of 48 MiB", lambda: files.packed([b"x" * 48 * 2**20]), "refused", True),
    Trial("None", "xlsx: 1,000,000 cells", lambda: files.workbook((), 40_000, 24), "read"),
    Trial("None", "R: 1,000,000 cells", lambda: files.workspace(table=files.frame(40_000, 25)), "read"),
    Trial("None", "Text: 1,000,000 cells", _text(40_000, 25), "read"),
    Trial(_CELLS, "Text: 2,000,000 rows by 25", _text(2_000_000, 25), "read", caps=FOR_THE_LARGEST),
    Trial(_CELLS, "2,000,001 rows by 5", _text(2_000_001, 5), "refused"),
    Trial(_CELLS, "1,000,001 rows by 50", _text(1_000_001, 50), "refused"),
)  # fmt: skip


def run(context: Context) -> Page:
    page = Page(
        "The readers at their limits",
        f"`dc.read` opens each made-up file in a process that may use {GIGABYTES} GB of address "
        f"space and {SECONDS} CPU seconds. The largest table may use {FOR_THE_LARGEST[0]:g} GB and "
        f"{FOR_THE_LARGEST[1]} s. Memory is the peak in use, with Python and the package. All files "
        f"are compressed. Measured on {platform.system()}, {platform.machine()}.",
        ("Item", "Wanted", "Found"),
    )
    trials = [trial for trial in TRIALS if trial.quick or not context.quick]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / str(number) for number in range(len(trials))]
        sizes = [path.write_bytes(x.make()) for path, x in zip(paths, trials, strict=True)]
        jobs = [(str(path), *x.caps) for path, x in zip(paths, trials, strict=True)]
        command = [sys.executable, "-c", _READER, json.dumps(jobs)]
        lines = subprocess.check_output(
            command, text=True, cwd=Path(__file__).parents[1]
        ).splitlines()
    rows, missed = [], []
    for trial, size, (code, seconds, peak) in zip(
        trials, sizes, map(str.split, lines), strict=True
    ):
        outcome = _OUTCOMES.get(int(code), "stopped")
        missed += [trial.file] * (outcome != trial.expected)
        shown = outcome if outcome == trial.expected else f"FAIL: {outcome}"
        cost = f"{size / 1e3:,.0f}", f"{float(seconds):.1f}", f"{float(peak):.2f}"
        rows.append((trial.limit, trial.file, shown, *cost))
    page.target(
        "Read under each limit and refused over it, within the caps",
        f"{len(trials)} files",
        f"{len(trials) - len(missed)}",
        not missed,
        "; ".join(missed),
    )
    page.add(pd.DataFrame(rows, columns=["Limit", "File", "Outcome", "kB", "CPU seconds", "GB"]))
    return page
