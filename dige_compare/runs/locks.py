"""The lock that lets one run at a time change a folder."""

import os
import stat
import sys
import tempfile
from contextlib import AbstractContextManager
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from dige_compare.common.errors import InputError

LOCK = ".dige-compare.lock"
MARKER = ".dige-compare.busy"  # it stands in for the lock on a share that has none
PATIENCE = 30  # seconds to wait for another run that is writing


def probe(folder: Path) -> bool:
    """Whether the file system has locks, as tried on a new file that nobody else can hold."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix=".dige-compare-") as file:
            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


def _check_is_ours(path: Path) -> None:
    """Locking empties the file, which must therefore not lead to another one."""
    if os.path.lexists(path):
        found = path.lstat()
        if not stat.S_ISREG(found.st_mode) or (found.st_nlink > 1 and found.st_size):
            raise InputError(
                f"{path} should be an empty lock file, but is a link or a folder. Nothing was "
                "changed. Delete it, and try again."
            )


def acquire(folder: Path) -> AbstractContextManager[object]:
    """The system frees a lock when its process dies. Only a marker can be left behind by a kill."""
    for name in LOCK, MARKER:
        _check_is_ours(folder / name)
    kind, name = (FileLock, LOCK) if probe(folder) else (SoftFileLock, MARKER)
    try:
        # Whoever may write into the folder may lock it, as on a laboratory's shared drive.
        return kind(folder / name, mode=0o666).acquire(timeout=PATIENCE)
    except Timeout:
        stale = f" If no run is at work there, delete {folder / name}." if name == MARKER else ""
        raise InputError(
            f"{folder} is in use: another run is writing into it. Wait, or choose another "
            f"folder.{stale}"
        ) from None
