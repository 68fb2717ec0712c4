"""Writing results: whole or not at all, never over an input, and safe to open in a spreadsheet."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from dige_compare.errors import InputError
from dige_compare.io.numbers import is_number

_STARTS_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def guard(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(cell, str) and cell.startswith(_STARTS_FORMULA) and not is_number(cell):
        return f"'{cell}"
    return cell


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_STARTS_FORMULA) else cell


def to_csv(table: pd.DataFrame) -> str:
    """Numbers at full precision, flags as true and false, and missing values as empty cells."""
    safe = table.copy()
    for name, column in table.items():
        if pd.api.types.is_bool_dtype(column):
            safe[name] = column.map({True: "true", False: "false"})
        elif not pd.api.types.is_numeric_dtype(column):
            safe[name] = column.astype(object).map(guard)
    safe.columns = pd.Index([guard(name) for name in table.columns])
    return safe.to_csv(index=False, lineterminator="\n")


def check_destination(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Find out before a long run that its results can be written."""
    existing = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"Cannot write into {existing}: it is no writable folder. Choose another --out."
        )
    sources = [path for path in inputs if path.exists()]
    for target in (folder / name for name in names):
        if target.is_dir() or (target.parent.exists() and not target.parent.is_dir()):
            raise InputError(
                f"Cannot write {target}: something else is in its way. Choose another --out."
            )
        if target.exists() and any(map(target.samefile, sources)):
            raise InputError(
                f"{target} is an input, and will not be overwritten. Choose another --out."
            )


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def publish(
    folder: Path,
    files: Mapping[str, str | bytes],
    *,
    inputs: Iterable[Path] = (),
    stale: Iterable[str] = (),
) -> None:
    """Write every file aside first, then move them all into place and remove the ``stale`` ones."""
    sources = [path for path in inputs if path.exists()]
    check_destination(folder, files, sources)
    staging = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        for number, content in enumerate(files.values()):
            (staging / str(number)).write_bytes(
                content.encode(errors="replace") if isinstance(content, str) else content
            )
        with _uninterrupted():
            for number, name in enumerate(files):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (staging / str(number)).replace(folder / name)
            for old in (folder / name for name in stale if name not in files):
                if old.is_file() and not any(map(old.samefile, sources)):
                    old.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write into {folder}: {error.strerror}. Choose another --out."
        ) from None
    finally:
        if staging is not None:
            shutil.rmtree(staging, ignore_errors=True)
