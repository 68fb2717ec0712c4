"""Writing results into a folder: all files or none, and never over a file that is not ours.

Every command and every ``save`` goes through here. The folder's ledger lists the files that we
wrote, with their hashes. A file is replaced or removed only if the same command wrote it and it is
unchanged since. Another command's file is kept under a new name. Anything else is refused.

New files are written aside, and the renames are listed in a journal before the first is made. If
one fails, they are undone at once. After a kill, the next run to lock the folder undoes them.
"""

import hashlib
import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import NamedTuple

from filelock import FileLock, Timeout

from dige_compare.common.errors import InputError, listing, warn

LEDGER = ".dige-compare.json"
LOCK = ".dige-compare.lock"
STAGING = ".dige-compare-writing"
_JOURNAL = f"{STAGING}/journal.json"
PATIENCE = 30  # seconds to wait for another run that is writing

Files = Mapping[str, str | bytes]


class Entry(NamedTuple):
    command: str
    sha256: str


def digest(path: Path) -> str | None:
    """None for a link, a folder or anything else that we would not have written."""
    try:
        if path.is_symlink() or not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _stays_inside(name: object) -> bool:
    """A name that was read from a folder may not lead out of it, on any system."""
    if not isinstance(name, str) or "\0" in name:
        return False
    path = PureWindowsPath(name)  # it knows both separators, and drives
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def read_ledger(folder: Path) -> dict[str, Entry]:
    """Empty if the folder has none that can be read.

    Versions 0.2 and 0.3 also listed files that they only ``presumed`` ours, which may hold edits.
    """
    try:
        listed = json.loads((folder / LEDGER).read_bytes())["files"]
        return {
            name: Entry(x["command"], x["sha256"])
            for name, x in listed.items()
            if _stays_inside(name) and x["command"].isalpha() and x["sha256"].isalnum()
            if not x.get("presumed")
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}


def _refuse_links(folder: Path) -> None:
    """Locking may empty its file and undoing empties its folder, so neither may lead elsewhere."""
    lock = folder / LOCK
    hard_link = lock.is_file() and lock.stat().st_nlink > 1 and lock.stat().st_size
    for path in lock, folder / STAGING:
        if path.is_symlink() or (path == lock and hard_link):
            raise InputError(
                f"{path} should be our own, but is a link. Nothing was changed. Delete it, and "
                "try again.",
                code="link-in-folder",
            )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, and first undo what a killed run left half done."""
    _refuse_links(folder)
    try:
        # Whoever may write into the folder may lock it, as on a laboratory's shared drive.
        lock = FileLock(folder / LOCK, mode=0o666).acquire(timeout=PATIENCE)
    except Timeout:
        raise InputError(
            f"{folder} is in use: another run is writing into it. Wait, or choose another folder.",
            code="folder-in-use",
        ) from None
    with lock:
        if _undo(folder):
            warn(
                f"A run was stopped while it wrote into {folder}. Its changes have been undone.",
                code="write-undone",
            )
        yield


@contextmanager
def settled(folder: Path, *, to_write: bool = False) -> Iterator[None]:
    """For reading a folder that may be half written. It adds no file to one that is not ours.

    A folder that cannot be locked is read as it is, unless it is to be written into later.
    """
    ours = any(os.path.lexists(folder / x) for x in (LOCK, STAGING))
    with ExitStack() as held:
        if ours and os.access(folder, os.W_OK):
            try:
                held.enter_context(locked(folder))
            except OSError:
                if to_write:
                    raise
        yield


@contextmanager
def _signals_deferred() -> Iterator[None]:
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
        inside = _stays_inside(source) and _stays_inside(target)
        if not inside or os.path.lexists(folder / source):
            continue
        if os.path.lexists(folder / target) and digest(folder / target) == sha256:
            _move(folder / target, folder / source)
            if "/" in target and not target.startswith(STAGING):
                with suppress(OSError):
                    (folder / target).parent.rmdir()
    (folder / _JOURNAL).unlink(missing_ok=True)
    shutil.rmtree(folder / STAGING, ignore_errors=True)
    return bool(moves)


def _swap(folder: Path, leaving: Mapping[str, str | None], new: Mapping[str, bytes]) -> None:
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
        journal = [(source, target, digest(folder / source)) for source, target in moves]
        (folder / _JOURNAL).write_bytes(json.dumps(journal).encode())
        with _signals_deferred():
            for source, target in moves:
                _move(folder / source, folder / target)
            (folder / _JOURNAL).unlink()
    finally:
        with _signals_deferred():
            _undo(folder)


def aside(name: str, prefix: str) -> str:
    """What a command's file is called once another command has taken its name."""
    path = PurePosixPath(name)
    return str(path.with_name(f"{prefix}-{path.name}"))


def free_aside(folder: Path, name: str, prefix: str) -> str:
    """As ``aside``, with a number after the prefix if the folder has that name too."""
    names = (aside(name, f"{prefix}-{number}" if number > 1 else prefix) for number in count(1))
    return next(name for name in names if not os.path.lexists(folder / name))


@dataclass
class Destination:
    """The folder for one run's results.

    Attributes:
        command: One word. A command replaces only its own earlier results.
        inputs: Files that are never replaced, moved or removed.
        overwrite: Whether files that are not ours may be replaced.
        hands_over: Whether what is written becomes the user's, which no later run may replace.
    """

    folder: Path
    command: str
    inputs: Collection[Path | None] = ()
    overwrite: bool = False
    hands_over: bool = False
    _at_start: set[str] | None = field(default=None, init=False)

    @property
    def held_results(self) -> bool:
        """Whether ``check`` found results of this command, which ``write`` then takes away."""
        return bool(self._at_start)

    def check(self, names: Iterable[str]) -> None:
        """Refuse, before the work starts, if any of the files that it may write is in the way."""
        ours = self._look(dict.fromkeys(names))
        self._at_start = {x.sha256 for x in ours.values() if x.command == self.command}

    def write(self, files: Files) -> list[str]:
        """Put all the files in place, or none. Returns a sentence for each move aside."""
        new = {
            name: content.encode(errors="replace") if isinstance(content, str) else content
            for name, content in files.items()
        }
        hashes = {name: hashlib.sha256(content).hexdigest() for name, content in new.items()}
        if self._at_start is None:  # refuse before the lock file is made
            self._look(hashes)
        with self._explained():
            self.folder.mkdir(parents=True, exist_ok=True)
            with locked(self.folder):
                return self._exchange(new, hashes)

    def _look(self, hashes: Mapping[str, str | None]) -> dict[str, Entry]:
        """Refuse what could not be written, and leave no file behind. Returns ``_ours``."""
        places = self.folder, *self.folder.absolute().parents
        existing = next((path for path in places if os.path.lexists(path)), self.folder)
        if not os.path.isdir(existing) or not os.access(existing, os.W_OK):
            raise InputError(
                f"Cannot write into {existing}: it is no writable folder. Choose another `--out`.",
                code="cannot-write",
            )
        with self._explained(), settled(self.folder, to_write=True):
            # A share may refuse what its permissions allow.
            tempfile.TemporaryFile(dir=existing, prefix=".dige-compare-").close()
            self._check_names(hashes, ours := self._ours())
        return ours

    def _exchange(self, new: Mapping[str, bytes], hashes: Mapping[str, str]) -> list[str]:
        ours = self._ours()
        self._check_names(hashes, ours)  # again, for the work may have taken long
        retired, notes = self._retire(ours)
        renamed = {}
        for name in new:
            if name in ours and (owner := ours[name].command) != self.command:
                renamed[name] = free_aside(self.folder, name, owner)
                if "/" not in name:
                    notes.append(f"The {name} of {owner} is kept as {self.folder / renamed[name]}")
        entries = {renamed.get(name, name): x for name, x in ours.items() if name not in retired}
        if not self.hands_over:
            entries |= {name: Entry(self.command, sha256) for name, sha256 in hashes.items()}
        ledger = {"files": {name: entry._asdict() for name, entry in sorted(entries.items())}}
        new = {**new, LEDGER: (json.dumps(ledger, indent=1) + "\n").encode()}
        # A folder that has run.json must be whole, so what arrives last is the first to leave.
        replaced = {name: None for name in reversed(new) if os.path.lexists(self.folder / name)}
        _swap(self.folder, replaced | retired | renamed, new)
        return notes

    def _ours(self) -> dict[str, Entry]:
        """The files that we wrote here, and that are unchanged since."""
        entries = read_ledger(self.folder)
        return {name: x for name, x in entries.items() if digest(self.folder / name) == x.sha256}

    def _is_input(self, name: str) -> bool:
        path = self.folder / name
        return path.exists() and any(x and x.exists() and path.samefile(x) for x in self.inputs)

    def _check_names(self, hashes: Mapping[str, str | None], ours: Mapping[str, Entry]) -> None:
        """A file that already has the content that it would get is not in the way."""
        foreign = []
        for name, sha256 in hashes.items():
            path = self.folder / name
            if path.is_dir() or (os.path.lexists(path.parent) and not path.parent.is_dir()):
                raise InputError(
                    f"Cannot write {path}: something else is in its way. Choose another `--out`.",
                    code="cannot-write",
                )
            if self._is_input(name):
                raise InputError(
                    f"{path} is an input, and will not be overwritten. Choose another `--out`.",
                    code="input-in-the-way",
                )
            if not os.path.lexists(path):
                continue
            os.rename(path, path)  # changes nothing, but Windows refuses it if the file is open
            kept_by_user = name not in ours or self.hands_over
            if kept_by_user and not self.overwrite and not (sha256 and digest(path) == sha256):
                foreign.append(name)
        if foreign:
            one = len(foreign) == 1
            raise InputError(
                f"{listing(foreign, len(foreign))} already {'exists' if one else 'exist'} in "
                f"{self.folder}, and may hold work of your own. Nothing was written. Choose "
                f"another `--out`, or use `--overwrite` to replace {'it' if one else 'them'}.",
                code="file-in-the-way",
            )

    def _retire(self, ours: Mapping[str, Entry]) -> tuple[dict[str, str | None], list[str]]:
        """This command's last results all go, so that none passes for this run's."""
        last = [x for x in ours if ours[x].command == self.command and not self._is_input(x)]
        if self._at_start is None or {ours[x].sha256 for x in last} <= self._at_start:
            return dict.fromkeys(last), []
        places = (self.folder / f"earlier-{number}" for number in count(1))
        keep = next(place for place in places if not os.path.lexists(place))
        note = f"Another run wrote its results here in the meantime, so they are kept in {keep}"
        return {name: f"{keep.name}/{name}" for name in last}, [note]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            path = Path(os.fsdecode(error.filename or ""))
            named = path.name and not any(x.startswith(".dige-compare") for x in path.parts)
            if isinstance(error, PermissionError) and named and path.is_file():
                problem = f"Cannot replace {path}. If a spreadsheet or viewer has it open, close it"
            else:
                problem = f"Cannot write into {self.folder}: {error.strerror}. Put that right"
            raise InputError(
                f"{problem}, or choose another `--out`. No earlier result was lost.",
                code="cannot-write",
            ) from None
