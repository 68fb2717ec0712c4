"""Writing results into a folder. Every command and every ``save`` goes through here.

A file is replaced or removed only if the same command wrote it and it is unchanged since. Another
command's file gives up its name, and is kept under a new one. Anything else is refused.
"""

import hashlib
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path, PurePosixPath

from dige_compare.common.errors import InputError, listing
from dige_compare.runs import locks
from dige_compare.runs.ledger import LEDGER, Entry, digest, ledger_text, read_ledger
from dige_compare.runs.presume import presumed_ledger
from dige_compare.runs.swap import locked, settled, swap

Files = Mapping[str, str | bytes]


def aside(name: str, prefix: str) -> str:
    """What a command's file is called once another command has taken its name."""
    path = PurePosixPath(name)
    return str(path.with_name(f"{prefix}-{path.name}"))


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
        self._check_folder()
        with self._explained(), settled(self.folder, to_write=True):
            locks.probe(self._nearest())  # a share may refuse what its permissions allow
            ours = self._ours()
            self._check_names(dict.fromkeys(names), ours)
        self._at_start = {x.sha256 for x in ours.values() if x.command == self.command}

    def write(self, files: Files) -> list[str]:
        """Put all the files in place, or none. Returns a sentence for all that was moved aside."""
        new = {
            name: content.encode(errors="replace") if isinstance(content, str) else content
            for name, content in files.items()
        }
        hashes = {name: hashlib.sha256(content).hexdigest() for name, content in new.items()}
        self._check_folder()
        with self._explained():
            if self._at_start is None:  # refuse before the lock file is made
                with settled(self.folder, to_write=True):
                    self._check_names(hashes, self._ours())
            self.folder.mkdir(parents=True, exist_ok=True)
            with locked(self.folder):
                return self._exchange(new, hashes)

    def _exchange(self, new: Mapping[str, bytes], hashes: Mapping[str, str]) -> list[str]:
        ours = self._ours()
        self._check_names(hashes, ours)  # again, for the work may have taken long
        retired, notes = self._retire(ours)
        yielded, more = self._make_room(new, ours)
        entries = {yielded.get(name, name): x for name, x in ours.items() if name not in retired}
        if not self.hands_over:
            entries |= {name: Entry(self.command, sha256) for name, sha256 in hashes.items()}
        new = {**new, LEDGER: ledger_text(entries).encode()}
        # What comes last, such as run.json, is the first to go: with it, a run is whole.
        replaced = {name: None for name in reversed(new) if os.path.lexists(self.folder / name)}
        swap(self.folder, replaced | retired | yielded, new)
        return notes + more

    def _ours(self) -> dict[str, Entry]:
        """The files that we wrote here, and that are unchanged since."""
        entries = read_ledger(self.folder)
        if entries is None:
            return presumed_ledger(self.folder)
        return {name: x for name, x in entries.items() if digest(self.folder / name) == x.sha256}

    def _is_input(self, name: str) -> bool:
        path = self.folder / name
        return path.exists() and any(x and x.exists() and path.samefile(x) for x in self.inputs)

    def _nearest(self) -> Path:
        """The folder or, until that is made, the nearest one above it."""
        places = self.folder, *self.folder.absolute().parents
        return next((path for path in places if os.path.lexists(path)), self.folder)

    def _check_folder(self) -> None:
        existing = self._nearest()
        if not os.path.isdir(existing) or not os.access(existing, os.W_OK):
            raise InputError(
                f"Cannot write into {existing}: it is no writable folder. Choose another --out."
            )

    def _check_names(self, hashes: Mapping[str, str | None], ours: Mapping[str, Entry]) -> None:
        """A file that already has the content that it would get is not in the way."""
        foreign = []
        for name, sha256 in hashes.items():
            path = self.folder / name
            if path.is_dir() or (os.path.lexists(path.parent) and not path.parent.is_dir()):
                raise InputError(
                    f"Cannot write {path}: something else is in its way. Choose another --out."
                )
            if self._is_input(name):
                raise InputError(
                    f"{path} is an input, and will not be overwritten. Choose another --out."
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
                f"{listing(foreign, len(foreign))} already {'exists' if one else 'exist'} in {self.folder}, "
                "and may hold work of your own. Nothing was written. Choose another --out, or "
                f"give --overwrite to replace {'it' if one else 'them'}."
            )

    def _free(self, names: Iterable[str]) -> str:
        return next(name for name in names if not os.path.lexists(self.folder / name))

    def _retire(self, ours: Mapping[str, Entry]) -> tuple[dict[str, str | None], list[str]]:
        """This command's last results all go, so that none passes for this run's."""
        last = {
            name: entry
            for name, entry in ours.items()
            if entry.command == self.command and not self._is_input(name)
        }
        if any(entry.presumed for entry in last.values()):
            reason = "The last results had no hashes to show that they are unedited"
        elif self._at_start is not None and {x.sha256 for x in last.values()} - self._at_start:
            reason = "Another run wrote its results here in the meantime"
        else:
            return dict.fromkeys(last), []
        keep = self._free(f"earlier-{number}" for number in count(1))
        note = f"{reason}, so they are kept in {self.folder / keep}"
        return {name: f"{keep}/{name}" for name in last}, [note]

    def _make_room(
        self, names: Iterable[str], ours: Mapping[str, Entry]
    ) -> tuple[dict[str, str], list[str]]:
        """New names for the files of other commands whose names this run needs."""
        moved, notes = {}, []
        for name in names:
            if name in ours and (owner := ours[name].command) != self.command:
                prefixes = (f"{owner}-{number}" if number > 1 else owner for number in count(1))
                moved[name] = self._free(aside(name, prefix) for prefix in prefixes)
                if "/" not in name:
                    notes.append(f"The {name} of {owner} is kept as {self.folder / moved[name]}")
        return moved, notes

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
                f"{problem}, or choose another --out. No earlier result was lost."
            ) from None
