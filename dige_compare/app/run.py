"""One run of the app: a results folder, with its inputs and with what was entered on the page."""

import glob
import json
import os
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from dige_compare.app.form import FIELDS, values_of
from dige_compare.app.sheet import Row, Sheet
from dige_compare.app.wording import Message, message

STATE = ".app.json"
RECORD = "run.json"
SHEET = "samples.csv"
PARTIAL = ".upload-"  # how the name of a file starts while it arrives
# Only so that a double click opens the stored copy. The readers go by a file's content.
_ENDINGS = ".csv .tsv .txt .xlsx .xls .ods .gz .rds .rdata .h5ad .tif .tiff .gel .png .jpg .jpeg"

_OF_THE_FILE = [name for name, x in FIELDS.items() if x.step == "file"]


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
        failure: Why the last work on it failed: ``text``, and the ``role`` of a file being added.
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
    failure: dict[str, str] | None = None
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
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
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
                self.enter(dict.fromkeys(_OF_THE_FILE, ""))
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
        options = {name: text for name, text in self.options.items() if name in _OF_THE_FILE}
        return json.dumps([files, options], sort_keys=True)

    def arguments(self, samples: Path | None = None, step: str | None = None) -> dict[str, Any]:
        """The options of analyze, of one step or of all. Raises ValueError for a field's bad text."""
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
        if scan := uploads.get("gel_image"):
            options["gel_image_of"] = self.options.get("gel_image_of", "").strip() or scan.name
        return options

    def message(self, text: object) -> Message:
        names = {x.stored: x.name for x in (*self.uploads.values(), *self.adding.values())}
        return message(str(text).replace(f" with {SHEET}:", ":"), names)
