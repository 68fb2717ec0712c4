"""One run of the app: a results folder, with its inputs and with what was entered on the page."""

import glob
import json
import os
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import IO, Any

import pandas as pd

from dige_compare.app.form import FIELDS, Message, message, values_of
from dige_compare.cli.options import READING, analyze_command
from dige_compare.io.write import to_csv
from dige_compare.store.folder import LEDGER, read_ledger
from dige_compare.store.record import RECORD

STATE = ".app.json"
LOG = "log.txt"
SHEET = "samples.csv"
PARTIAL = ".upload-"  # how the name of a file starts while it arrives
# These only let a double click open the stored copy. The readers go by a file's content.
_ENDINGS = ".csv .tsv .txt .xlsx .xls .ods .gz .rds .rdata .h5ad .tif .tiff .gel .png .jpg .jpeg"
_USUAL_COLUMNS = ("group", "subject", "gel", "batch")
_UNREADABLE = OSError, ValueError, LookupError, TypeError, AttributeError


@dataclass
class Row:
    image: str
    cells: list[str]
    left_out: bool = False


@dataclass
class Sheet:
    """The sample sheet on the page. Once it is ``edited``, reading the table again keeps its cells."""

    columns: list[str] = field(default_factory=lambda: list(_USUAL_COLUMNS))
    rows: list[Row] = field(default_factory=list)
    edited: bool = False

    @classmethod
    def of(cls, images: Iterable[str], columns: Mapping[str, Sequence[str]]) -> "Sheet":
        """With the usual columns first, also where they are empty."""
        sheet = cls()
        sheet.rows = [Row(image, [""] * len(sheet.columns)) for image in images]
        for name, cells in columns.items():
            at = sheet.column(name)
            sheet.columns[at] = name
            for row, cell in zip(sheet.rows, cells, strict=True):
                row.cells[at] = cell
        return sheet

    def column(self, name: str) -> int:
        """Its position. A new column is added."""
        if name in self.columns:
            return self.columns.index(name)
        if name.casefold() in _USUAL_COLUMNS and name.casefold() in self.columns:
            return self.columns.index(name.casefold())
        self.columns.append(name)
        for row in self.rows:
            row.cells.append("")
        return len(self.columns) - 1

    def fill(self, cells: Iterable[Sequence[str]]) -> None:
        """Each cell is an image, a column and its text."""
        rows = {row.image: row for row in self.rows}
        for image, column, text in cells:
            if image in rows:
                at = self.column(column)
                rows[image].cells[at], self.edited = text, True

    def leave_out(self, images: Mapping[str, bool]) -> None:
        for row in self.rows:
            if row.image in images:
                row.left_out, self.edited = images[row.image], True

    def carried_to(self, new: "Sheet") -> "Sheet":
        """The sheet of a table that was read anew, with what was entered for the same images."""
        if self.edited:
            new.fill(
                (row.image, column, cell)
                for row in self.rows
                for column, cell in zip(self.columns, row.cells, strict=True)
            )
            new.leave_out({row.image: row.left_out for row in self.rows})
        return new

    @property
    def used(self) -> list[Row]:
        return [row for row in self.rows if not row.left_out]

    def filled_columns(self) -> dict[str, int]:
        """The columns that say something about an image in use, with their positions."""
        used = self.used
        return {x: i for i, x in enumerate(self.columns) if any(r.cells[i].strip() for r in used)}

    def to_csv(self, *, with_left_out: bool) -> str:
        columns = self.filled_columns()
        taken = set(map(str.casefold, columns))
        first = next((x for x in ("sample", "image") if x not in taken), "image name")
        # A last row with nothing but a name would be read as a note.
        rows = [
            [row.image, *(row.cells[i].strip() or "NA" * row.left_out for i in columns.values())]
            for row in (self.rows if with_left_out else self.used)
        ]
        return to_csv(pd.DataFrame(rows, columns=[first, *columns], dtype=object))


@dataclass
class Upload:
    """``name`` is the user's, and is only ever shown. ``stored`` is ours, in the folder inputs."""

    name: str
    stored: str


@dataclass
class Run:
    """All but ``folder`` is kept in the file STATE.

    Attributes:
        uploads: By role: table, the name of a field, or sheet for one that is not yet taken in.
        adding: The uploads that are being added to its results.
        options: The text of each field that was filled in.
        surveyed: The ``reading`` from which the sheet has its images.
        status: draft, running, cancelled, failed or done.
        failure: Why the last work on it failed: a message, with the ``role`` of an added file.
        origin: The run that it was made from, in words.
        version: It rises with every change, so that no tab runs what it has not shown.
    """

    folder: Path
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    uploads: dict[str, Upload] = field(default_factory=dict)
    adding: dict[str, Upload] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    sheet: Sheet = field(default_factory=Sheet)
    surveyed: str = ""
    status: str = "draft"
    failure: Message | None = None
    origin: str = ""
    version: int = 0

    @classmethod
    def open(cls, folder: Path) -> "Run | None":
        """None if the folder holds no run of the app that can be read."""
        try:
            state = json.loads((folder / STATE).read_bytes())
            state["sheet"]["rows"] = [Row(**row) for row in state["sheet"]["rows"]]
            state["sheet"] = Sheet(**state["sheet"])
            for key in "uploads", "adding":
                state[key] = {role: Upload(**x) for role, x in state[key].items()}
                if any(Path(x.stored).name != x.stored for x in state[key].values()):
                    return None
            return cls(folder, **state)
        except _UNREADABLE:
            return None

    def save(self) -> None:
        self.version += 1
        state = {name: value for name, value in asdict(self).items() if name != "folder"}
        aside = self.folder / f"{STATE}.new"
        aside.write_text(json.dumps(state), encoding="utf-8")
        os.replace(aside, self.folder / STATE)

    @property
    def title(self) -> str:
        return self.folder.name.replace("run-", "Run ")

    @property
    def inputs(self) -> Path:
        return self.folder / "inputs"

    @property
    def has_results(self) -> bool:
        return (self.folder / RECORD).is_file()

    @property
    def editable(self) -> bool:
        return self.status not in ("running", "done")

    def path(self, role: str) -> Path:
        return self.inputs / self.uploads[role].stored

    def new_upload(self, role: str, name: str) -> Upload:
        """A place for a file. The one that it replaces keeps its own until this one is accepted."""
        ending = next((x for x in _ENDINGS.split() if name.lower().endswith(x)), "")
        stem = role.replace("_", "-")
        names = (f"{stem}-{n}{ending}" if n > 1 else stem + ending for n in count(1))
        return Upload(name, next(x for x in names if not os.path.lexists(self.inputs / x)))

    def put(self, role: str, upload: Upload | None) -> None:
        """Replace or remove the file of a role."""
        if role in self.uploads:
            self.path(role).unlink(missing_ok=True)
            del self.uploads[role]
            if role == "table":  # what was said of the old file, such as its scale, may not hold
                self.enter(dict.fromkeys(READING, ""))
        if upload is not None:
            self.uploads[role] = upload
        if role == "table":
            self.surveyed = ""

    def enter(self, options: dict[str, str]) -> None:
        self.options = {name: text for name, text in (self.options | options).items() if text}

    @property
    def reading(self) -> str:
        """All that decides which images the table has, as one text."""
        files = [vars(self.uploads[role]) for role in ("table", "sheet") if role in self.uploads]
        options = {name: text for name, text in self.options.items() if name in READING}
        return json.dumps([files, options], sort_keys=True)

    def arguments(self, samples: Path | None = None, step: str | None = None) -> dict[str, Any]:
        """The options of analyze, of one step or of all. A field's bad text is an InputError."""
        options = values_of(self.options, step)
        options.pop("samples_worksheet", None)  # the sheet is now a file of its own
        if left_out := [glob.escape(row.image) for row in self.sheet.rows if row.left_out]:
            options["ignore"] = [*options.get("ignore", ()), *left_out]
        table = {"table": self.path("table"), "samples": samples or self.inputs / SHEET}
        return table | options | ({} if step else self.file_options(self.uploads))

    def file_options(self, uploads: dict[str, Upload]) -> dict[str, Any]:
        """A scan's own name tells which image it shows, and its stored copy has lost that name."""
        options: dict[str, Any] = {
            x: self.inputs / uploads[x].stored for x in uploads if x in FIELDS
        }
        if "annotations" in options:
            options["annotations"] = [options["annotations"]]
        if scan := uploads.get("gel_image"):
            options["gel_image_of"] = self.options.get("gel_image_of", "").strip() or scan.name
        return options

    def command(self) -> str:
        """The command for its results. It has no --out, so that running it leaves these alone."""
        if self.options.keys() <= FIELDS.keys():
            return analyze_command(self.arguments())
        return analyze_command(
            {"from": self.folder / RECORD}
        )  # this warns of options that are gone

    def message(self, text: str) -> Message:
        names = {x.stored: x.name for x in (*self.uploads.values(), *self.adding.values())}
        return message(text, names | {SHEET: "the table of images"})

    def settle(self, failure: Message | None) -> None:
        """End the work on it by what its folder holds. ``failure`` is None if it was cancelled."""
        recorded = set()
        with suppress(*_UNREADABLE):
            inputs = json.loads((self.folder / RECORD).read_bytes())["inputs"]
            recorded = {Path(file["relative_path"]).name for file in inputs.values()}
        lost = [role for role, upload in self.adding.items() if upload.stored not in recorded]
        for role, upload in self.adding.items():
            if role in lost:
                (self.inputs / upload.stored).unlink(missing_ok=True)
            else:
                self.put(role, upload)
        self.adding, self.failure = {}, None
        if failure is not None and (lost or not recorded):
            self.failure = failure | {"role": lost[0] if lost else ""}
        self.status = "done" if recorded else "cancelled" if failure is None else "failed"
        self.save()

    def files(self, *more: str) -> dict[str, Path]:
        """The files that the run wrote, and any more, by name. No link is followed."""
        folder = self.folder.resolve()
        paths = {name: folder / name for name in (*(read_ledger(folder) or ()), *more)}
        return {name: x for name, x in paths.items() if x.is_file() and x.resolve() == x}

    def pack(self, archive: IO[bytes], *, with_inputs: bool) -> None:
        """The results as a folder. The inputs, which a repeat needs, may hold private columns."""
        inputs = [SHEET, *(upload.stored for upload in self.uploads.values())] * with_inputs
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed:
            for name, path in self.files(LEDGER, *(f"inputs/{x}" for x in inputs)).items():
                packed.write(path, f"{self.folder.name}/{name}")

    def outcome(self) -> str:
        """The groups and calls of a finished run, for the list of runs."""
        with suppress(*_UNREADABLE):
            summary = json.loads((self.folder / RECORD).read_bytes())["summary"]
            if summary["treatment"] is None:
                return f"Several groups against {summary['control']}"
            calls = f"{summary['n_significant']:,} call{'s' * (summary['n_significant'] != 1)}"
            return f"{summary['treatment']} against {summary['control']}: {calls}"
        return ""
