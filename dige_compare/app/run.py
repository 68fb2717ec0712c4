"""One run of the app: a results folder, with its inputs, what was entered, and its history."""

import filecmp
import glob
import json
import os
import re
import shutil
import zipfile
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import IO, Any

from dige_compare.app.form import FIELDS, TYPED, Message, message, texts_of, values_of
from dige_compare.app.sheet import Row, Sheet
from dige_compare.cli.options import ADDITIONS, READING, analyze_command
from dige_compare.design.names import fold
from dige_compare.store.folder import LEDGER, digest, read_ledger
from dige_compare.store.record import RECORD

STATE = ".app.json"
HISTORY = ".history"
LOG = "log.txt"
SHEET = "samples.csv"
PARTIAL = ".upload-"  # how the name of a file starts while it arrives
EDITED = "edited"  # how the name of a result starts that the user changed, and that was set aside
# A stored copy keeps only these endings, which a double click opens and never runs.
_ENDING = re.compile(r"(?i)\.([ct]sv|txt|xlsx?|ods|gz|rds|rdata|h5ad|tiff?|gel|png|jpe?g)$")
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)\b")  # no file on Windows has such a name
_UNDONE = ("name", "uploads", "options", "sheet", "surveyed", "news")
_UNREADABLE = OSError, ValueError, LookupError, TypeError, AttributeError


def _as_file_name(text: str) -> str:
    """The user's words, as far as every system takes them for one plain name."""
    short = re.sub(r"[^\w .()+-]+", "_", text).encode()[:120].decode(errors="ignore").strip(" .-")
    return f"_{short}" if not short or _DEVICE.match(short) else short


def field_of(role: str) -> str:
    """Further files of identifications have the roles annotations-2, annotations-3 and so on."""
    return role.partition("-")[0]


@dataclass
class Upload:
    """``name`` is the user's. ``stored`` is the path of its copy, within the folder inputs."""

    name: str
    stored: str


@dataclass
class Run:
    """All but ``folder`` is kept in the file STATE.

    Attributes:
        name: What the user calls it, if anything.
        uploads: By role: table, the name of a field, or sheet for one that is not yet taken in.
        stored: The files that the app has put into inputs. Undo may bring any of them back.
        options: The text of each field that was filled in.
        surveyed: The ``reading`` from which the sheet has its images.
        news: What the page says of a sample sheet that was just taken in.
        history: Each change in words. The folder HISTORY has the whole run before and after each.
        at: How many of those changes are in force.
        revising: While its results are written anew: the old ``record``'s hash, and the old ``at``.
        status: draft, running, cancelled, failed or done.
        failure: Why the last work on it failed. If that took a change back, with the ``at`` of that.
        origin: The run that it was made from, in words.
        outcome: The heading of its report.
        version: It rises with every change, so that no tab runs what it has not shown.
    """

    folder: Path
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    name: str = ""
    uploads: dict[str, Upload] = field(default_factory=dict)
    stored: list[str] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    sheet: Sheet = field(default_factory=Sheet)
    surveyed: str = ""
    news: list[Message] = field(default_factory=list)
    history: list[str] = field(default_factory=list)
    at: int = 0
    revising: dict[str, Any] | None = None
    status: str = "draft"
    failure: Message | None = None
    origin: str = ""
    outcome: str = ""
    version: int = 0

    @classmethod
    def open(cls, folder: Path, file: str = STATE) -> "Run | None":
        """None if the folder holds no run of the app that can be read."""
        try:
            state = json.loads((folder / file).read_bytes())
            state["sheet"]["rows"] = [Row(**row) for row in state["sheet"]["rows"]]
            state["sheet"] = Sheet(**state["sheet"])
            state["uploads"] = {role: Upload(**x) for role, x in state["uploads"].items()}
            in_use = [upload.stored for upload in state["uploads"].values()]
            if state.pop("adding", None) is not None:  # version 0.3, whose button chose a pipeline
                state["options"].setdefault("choose", "yes")
                state["stored"] = in_use
            ours = (re.fullmatch(r"(\d+/)?[^./\\:][^/\\:]*", x) for x in in_use + state["stored"])
            return cls(folder, **state) if all(ours) else None
        except _UNREADABLE:
            return None

    def _write(self, file: str) -> None:
        state = {name: value for name, value in asdict(self).items() if name != "folder"}
        aside = self.folder / f"{STATE}.new"
        aside.write_text(json.dumps(state), encoding="utf-8")
        (self.folder / file).parent.mkdir(exist_ok=True)
        os.replace(aside, self.folder / file)

    def save(self) -> None:
        self.version += 1
        self._write(STATE)

    def remember(self, change: str, *, typing: bool = False) -> None:
        """Call this before every change. Keys that are typed into one place make one change."""
        if not (typing and self.at and self.history[self.at - 1 :] == [change]):
            self._write(f"{HISTORY}/{self.at}.json")
            self.history[self.at :] = [change]
            self.at += 1
        self.news = []

    def state_at(self, at: int) -> "Run | None":
        """The run as it was after so many changes, if it has had them."""
        if at == self.at:
            return self
        known = 0 <= at <= len(self.history)
        return Run.open(self.folder, f"{HISTORY}/{at}.json") if known else None

    def states(self) -> list["Run"]:
        """From the first to the present one."""
        return list(filter(None, map(self.state_at, range(self.at + 1))))

    def go_to(self, at: int) -> None:
        """Undo or redo changes."""
        if (other := self.state_at(at)) is not None:
            self._write(f"{HISTORY}/{self.at}.json")
            vars(self).update({name: getattr(other, name) for name in _UNDONE}, at=at)

    def forget(self) -> None:
        """Drop the history, with the files that only it needs."""
        in_use = [upload.stored for upload in self.uploads.values()]
        for path in (self.inputs / x for x in self.stored if x not in in_use):
            with suppress(OSError):
                path.unlink()
                path.parent.rmdir()
        shutil.rmtree(self.folder / HISTORY, ignore_errors=True)
        self.stored, self.history, self.at, self.news = in_use, [], 0, []

    @property
    def title(self) -> str:
        return self.folder.name.replace("run-", "Run ")

    @property
    def file(self) -> str:
        return self.uploads["table"].name if "table" in self.uploads else ""

    @property
    def stem(self) -> str:
        """How the names of its downloads start."""
        return _as_file_name(self.name or f"{_ENDING.sub('', self.file)[:60]}-{self.folder.name}")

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

    def new_upload(self, name: str) -> Upload:
        """A folder of its own lets each file keep its name, which the results then show."""
        number = next(n for n in count(1) if not os.path.lexists(self.inputs / str(n)))
        (self.inputs / str(number)).mkdir()
        ending = _ENDING.search(name)
        start = name[: ending.start()] if ending else name.replace(".", "_")
        self.stored.append(f"{number}/{_as_file_name(start)}{ending[0] if ending else ''}")
        return Upload(name, self.stored[-1])

    def put(self, role: str, upload: Upload) -> None:
        """A file takes the place of its role's last. Identifications of another name join theirs."""
        if role == "annotations":
            roles = (f"{role}-{n}" if n > 1 else role for n in count(1))
            by_name = {y.name: x for x, y in self.uploads.items() if field_of(x) == role}
            role = by_name.get(upload.name) or next(x for x in roles if x not in self.uploads)
        if role == "table" and self.file:  # what was said of a file, such as a scale, goes with it
            new, tables = self.inputs / upload.stored, [x for x in self.states() if x.file]
            said = [x.options for x in tables if filecmp.cmp(x.path(role), new, shallow=False)]
            self.enter({name: said[-1].get(name, "") if said else "" for name in READING})
        self.uploads[role] = upload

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
        # A control that no image has waits until one has it again.
        if fold(options.get("control")) not in {fold(x) for y in self.sheet.used for x in y.cells}:
            options.pop("control", None)
        if left_out := [glob.escape(row.image) for row in self.sheet.rows if row.left_out]:
            options["ignore"] = [*options.get("ignore", ()), *left_out]
        table = {"table": self.path("table"), "samples": samples or self.inputs / SHEET}
        files = {x: self.path(x) for x in self.uploads if x in FIELDS.keys() - ADDITIONS.keys()}
        options = {name: value for name, value in options.items() if name not in ADDITIONS}
        return table | options | ({} if step else files | self.additions)

    @property
    def additions(self) -> dict[str, Any]:
        """Its options for identifications and a scan. A scan's name tells which image it shows."""
        options: dict[str, Any] = {}
        if tables := [self.path(x) for x in self.uploads if field_of(x) == "annotations"]:
            options["annotations"] = tables
        if scan := self.uploads.get("gel_image"):
            options["gel_image"] = self.path("gel_image")
            options["gel_image_of"] = self.options.get("gel_image_of", "").strip() or scan.name
        return options

    def changes(self) -> list[str]:
        """What sets it apart from a run of the defaults on all images."""
        named = (x for x in self.options if x in TYPED and x not in ("control", "reference_level"))
        out = [row.image for row in self.sheet.rows if row.left_out]
        return [
            *(f"{TYPED[x].label}: {', '.join(self.options[x].splitlines())}" for x in named),
            *[f"Without {', '.join(out) if len(out) < 4 else f'{len(out)} images'}"] * bool(out),
            *(f"With {x.name}" for role, x in self.uploads.items() if field_of(role) in FIELDS),
        ]

    def command(self) -> str:
        """The command for its results. It has no --out, so that running it leaves these alone."""
        if self.options.keys() <= FIELDS.keys():
            return analyze_command(self.arguments())
        return analyze_command({"from": self.folder / RECORD})  # it warns of options that are gone

    def message(self, text: str) -> Message:
        names = {Path(upload.stored).name: upload.name for upload in self.uploads.values()}
        return message(text, {SHEET: "the table of images"} | names)

    def settle(self, failure: Message | None) -> None:
        """End the work on it by what its folder holds. ``failure`` is None if it was cancelled."""
        self.failure = None
        if not self.has_results:
            self.status, self.failure = "failed" if failure else "cancelled", failure
        elif self.revising is None:
            first = self.states()[0].sheet
            if self.origin and (columns := self.sheet.columns_unlike(first)):
                self.origin += f", with other entries for {', '.join(columns)}"
            self.forget()
        elif self.revising["record"] == digest(self.folder / RECORD):
            self.failure = failure and failure | {"at": self.at}
            self.go_to(self.revising["at"])
        self.status, self.revising = "done" if self.has_results else self.status, None
        self.save()

    def files(self, *more: str) -> dict[str, Path]:
        """The files that the run wrote, and any more, by name. No link is followed."""
        folder = self.folder.resolve()
        paths = {name: folder / name for name in (*read_ledger(folder), *more)}
        return {name: x for name, x in paths.items() if x.is_file() and x.resolve() == x}

    def pack(self, archive: IO[bytes], *, with_inputs: bool) -> None:
        """The results as a folder. The inputs, which a repeat needs, may hold private columns."""
        inputs = [SHEET, *(upload.stored for upload in self.uploads.values())] * with_inputs
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed:
            for name, path in self.files(LEDGER, *(f"inputs/{x}" for x in inputs)).items():
                packed.write(path, f"{self.stem}/{name}")

    def recorded(self) -> dict[str, Any] | None:
        """The ``settings`` that ran, as their fields hold them, and what was ``understood``."""
        with suppress(*_UNREADABLE):
            record = json.loads((self.folder / RECORD).read_bytes())
            allowed = [line["text"] for line in record["summary"].get("allowances", ())]
            understood = [*record["understood"], *allowed]
            return {"settings": texts_of(record["settings"]), "understood": understood}
        return None
