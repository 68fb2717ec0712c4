"""Exchanging some files of a folder for new ones: all of them, or none.

The new files are written aside, and the renames are listed in a journal before the first is made.
If one fails, they are undone at once. After a kill, the next to lock the folder undoes them.
"""

import json
import os
import shutil
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dige_compare.common.errors import InputError, warn
from dige_compare.runs import locks
from dige_compare.runs.ledger import digest, stays_inside

STAGING = ".dige-compare-writing"
_JOURNAL = f"{STAGING}/journal.json"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, and first undo what a killed run left half done."""
    with locks.acquire(folder):
        if (folder / STAGING).is_symlink():
            raise InputError(
                f"{folder / STAGING} should be a folder of our own, but is a link. Nothing was "
                "changed. Delete it, and try again."
            )
        if _undo(folder):
            warn(f"A run was stopped while it wrote into {folder}. Its changes have been undone.")
        yield


@contextmanager
def settled(folder: Path, *, to_write: bool = False) -> Iterator[None]:
    """For reading a folder that may be half written. It adds no file to one that is not ours.

    A folder that cannot be locked is read as it is, unless it is to be written into later.
    """
    ours = any(os.path.lexists(folder / x) for x in (locks.LOCK, locks.MARKER, STAGING))
    with ExitStack() as held:
        if ours and os.access(folder, os.W_OK):
            try:
                held.enter_context(locked(folder))
            except OSError:
                if to_write:
                    raise
        yield


@contextmanager
def _signals_put_off() -> Iterator[None]:
    """Ctrl-C, or a request to end, takes effect after the block."""
    caught: list[int] = []
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP")):
            if number is not None and signal.getsignal(number) is not None:
                previous[number] = signal.signal(number, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for number in caught:
            signal.raise_signal(number)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)


def _undo(folder: Path) -> bool:
    """Whether there were renames to undo. A file that has changed meanwhile stays where it is."""
    try:
        moves = [(a, b, sha256) for a, b, sha256 in json.loads((folder / _JOURNAL).read_bytes())]
    except (FileNotFoundError, ValueError, TypeError):  # no rename precedes a whole journal
        moves = []
    for source, target, sha256 in reversed(moves):
        if not (stays_inside(source) and stays_inside(target)) or os.path.lexists(folder / source):
            continue
        if os.path.lexists(folder / target) and digest(folder / target) == sha256:
            _move(folder / target, folder / source)
            if "/" in target and not target.startswith(STAGING):
                with suppress(OSError):
                    (folder / target).parent.rmdir()
    (folder / _JOURNAL).unlink(missing_ok=True)
    shutil.rmtree(folder / STAGING, ignore_errors=True)
    return bool(moves)


def swap(folder: Path, leaving: Mapping[str, str | None], new: Mapping[str, bytes]) -> None:
    """Move each ``leaving`` file to its other name, or remove it, and put the ``new`` in place.

    All that leave go before any comes, so the folder never mixes the files of two runs.
    """
    try:
        (folder / STAGING).mkdir(exist_ok=True)
        moves = [
            (name, target or f"{STAGING}/old-{number}")
            for number, (name, target) in enumerate(leaving.items())
        ]
        for number, (name, content) in enumerate(new.items()):
            (folder / STAGING / f"new-{number}").write_bytes(content)
            moves.append((f"{STAGING}/new-{number}", name))
        _move_all(folder, moves)
    finally:
        with _signals_put_off():
            _undo(folder)


def _move_all(folder: Path, moves: Sequence[tuple[str, str]]) -> None:
    journal = [(source, target, digest(folder / source)) for source, target in moves]
    (folder / _JOURNAL).write_bytes(json.dumps(journal).encode())
    with _signals_put_off():
        for source, target in moves:
            _move(folder / source, folder / target)
        (folder / _JOURNAL).unlink()
