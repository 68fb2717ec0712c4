"""What the page can ask for, change, upload and download.

Most answers are the whole state of one run. A change names its cell or field, so that two tabs
cannot overwrite each other's entries.
"""

import asyncio
import json
import os
import re
import shutil
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryFile
from typing import IO, Any
from urllib.parse import quote

from tornado.http1connection import HTTP1Connection
from tornado.iostream import StreamClosedError
from tornado.web import stream_request_body

from dige_compare import __version__
from dige_compare.app.form import FIELDS, TYPED
from dige_compare.app.guard import Guarded, Refusal
from dige_compare.app.reading import as_notes
from dige_compare.app.run import PARTIAL, Run, field_of
from dige_compare.app.workspace import NAME
from dige_compare.cli.options import ADDITIONS
from dige_compare.io import limits
from dige_compare.io.write import to_csv
from dige_compare.studies.simulation import example

_LONGEST_TEXT = 10_000
_MOST_COLUMNS = 200
_ROLES = ("table", "sheet", *(name for name in FIELDS if name not in TYPED))
_ROOM_FOR_RESULTS = 2**26
_STATIC = Path(__file__).with_name("static")
# Not from mimetypes, which on Windows asks a registry that often has JavaScript as plain text.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
# A report runs its scripts in a sandbox, with no access to this page and no requests.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads allow-modals allow-popups allow-popups-to-escape-sandbox; "
    "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'; frame-ancestors 'self'"
)
_CHUNK = 2**20


def _is_text(value: object) -> bool:
    """Half a surrogate pair cannot be written to a file."""
    return (
        isinstance(value, str)
        and len(value) <= _LONGEST_TEXT
        and not any(x == "\0" or "\ud800" <= x <= "\udfff" for x in value)
    )


def _is_cell(cell: Any) -> bool:
    return isinstance(cell, list) and len(cell) == 3 and all(map(_is_text, cell)) and cell[1] != ""


_CHECKS = {
    "options": lambda x: isinstance(x, dict) and all(y in TYPED and _is_text(x[y]) for y in x),
    "cells": lambda x: isinstance(x, list) and all(map(_is_cell, x)),
    "left_out": lambda x: isinstance(x, dict) and all(isinstance(y, bool) for y in x.values()),
    "name": _is_text,
    "step": _is_text,  # the change in words, for Undo
    "typing": lambda x: isinstance(x, bool),
    "move": lambda x: x in (-1, 1) and isinstance(x, int),  # Undo or Redo
    "at": lambda x: isinstance(x, int),
    "version": lambda x: isinstance(x, int),
    "reason": _is_text,
}


def _parsed(body: bytes) -> list[dict[str, Any]]:
    """The body of a request: one change or a list of them, each with any keys of _CHECKS."""
    try:
        given = json.loads(body or b"{}")
    except (ValueError, RecursionError):
        given = None
    changes = given if isinstance(given, list) and given else [given]
    if not all(
        isinstance(change, dict) and all(x in _CHECKS and _CHECKS[x](change[x]) for x in change)
        for change in changes
    ):
        raise Refusal(
            400,
            "That cannot be entered: it is no option of the page, or is not plain text of a sensible length.",
        )
    return changes


def _check_width(run: Run, changes: list[dict[str, Any]]) -> None:
    columns = {*run.sheet.columns, *(cell[1] for x in changes for cell in x.get("cells", ()))}
    if len(columns) > max(_MOST_COLUMNS, len(run.sheet.columns)):
        raise Refusal(400, f"The table can have {_MOST_COLUMNS} columns at most.")


def _changes_numbers(change: dict[str, Any]) -> bool:
    options = change.get("options", {}).keys() - ADDITIONS.keys()
    return bool(options or change.keys() & {"cells", "left_out"})


def _apply(run: Run, change: dict[str, Any]) -> None:
    if "move" in change:
        run.go_to(run.at + change["move"])
    elif change.keys() & {"options", "cells", "left_out", "name"}:
        cells = change.get("cells", [])
        widens = any(text and column not in run.sheet.columns for _, column, text in cells)
        run.remember(change.get("step", "a change"), typing=change.get("typing", False))
        run.name = change.get("name", run.name)
        run.enter(change.get("options", {}))
        run.sheet.fill(cells)
        run.sheet.leave_out(change.get("left_out", {}))
        if widens:
            run.sheet.arrange()


class Home(Guarded):
    async def get(self) -> None:
        workspace = self.site.workspace
        runs = list(filter(None, map(workspace.find, reversed(workspace.runs))))
        listed = [await self.site.views.with_outcome(run) for run in runs]
        fields, folder = list(map(asdict, FIELDS.values())), str(workspace.folder)
        self.write({"version": __version__, "folder": folder, "fields": fields, "runs": listed})

    def post(self) -> None:
        self.show(self.site.workspace.new())


class Example(Guarded):
    def post(self) -> None:
        run = self.site.workspace.new()
        upload = run.new_upload("Simulated example")
        (run.inputs / upload.stored).write_bytes(to_csv(example().volumes.reset_index()).encode())
        run.put("table", upload)
        run.save()
        self.show(run)


class State(Guarded):
    def get(self, name: str) -> None:
        self.show(self.run(name))

    def patch(self, name: str) -> None:
        changes = _parsed(self.request.body)
        run = self.run(name, to_edit=True, or_done=not any(map(_changes_numbers, changes)))
        _check_width(run, changes)
        with self.site.workspace.changing(run):
            for change in changes:
                _apply(run, change)
        self.get(name)

    def delete(self, name: str) -> None:
        self.site.workspace.discard(self.run(name, to_edit=True))
        self.write({})


class Check(Guarded):
    async def get(self, name: str) -> None:
        await self.site.views.check(self.run(name))
        self.show(self.run(name))


class Remedies(Guarded):
    async def get(self, name: str) -> None:
        run = self.run(name)
        self.write(await self.site.views.remedies(run) if run.has_results else {"warnings": []})


class Start(Guarded):
    async def post(self, name: str) -> None:
        shown = _parsed(self.request.body)[0].get("version")
        await self.site.views.check(self.run(name, to_edit=True))
        run = self.run(name, to_edit=True)
        if shown != run.version:
            raise Refusal(
                409, "This run was changed in another tab. Look at it again, and then run it."
            )
        if not self.site.views.ready(run):
            raise Refusal(409, "This run cannot start yet. The page says what it lacks.")
        self.site.views.start(run)
        self.show(run)


class Copy(Guarded):
    async def post(self, name: str) -> None:
        """A copy of the run as it is, or was ``at`` a change. With a ``reason``, it starts at once."""
        asked, source = _parsed(self.request.body)[0], self.run(name)
        _check_width(source, [asked])
        run = await self.site.workspace.copy(source.state_at(asked.get("at", -1)) or source)
        with self.site.workspace.changing(run):
            _apply(run, asked)
            run.origin += f": {asked['reason']}" if asked.get("reason") else ""
        if "reason" in asked:
            await self.site.views.check(run)
            if self.site.views.ready(run) and run.editable:
                self.site.views.start(run)
        self.show(run)


class Cancel(Guarded):
    async def post(self, name: str) -> None:
        if self.run(name).status == "running":
            await self.site.workspace.jobs[name].cancel()
        self.show(self.run(name))


def check_room(name: str, size: int, folder: Path) -> None:
    if size > limits.BYTES:
        raise Refusal(413, str(limits.too_large(name, f"{limits.BYTES // 2**20:,} MiB")))
    if size + _ROOM_FOR_RESULTS > shutil.disk_usage(folder).free:
        raise Refusal(507, f"The disk has no room for {name}. Free some space, and try again.")


def _name(handler: Guarded) -> str:
    name = handler.get_query_argument("name", "")
    return "".join(x for x in name if x.isprintable())[:200] or "The file"


def _size(stated: str) -> int:
    if not re.fullmatch("[0-9]{1,19}", stated):
        raise Refusal(411, "An upload has to state its size.")
    return int(stated)


class Room(Guarded):
    """The page asks first, because a browser that is still sending does not read a refusal."""

    def get(self) -> None:
        size = _size(self.get_query_argument("size", ""))
        check_room(_name(self), size, self.site.workspace.folder)
        self.write({})


@stream_request_body
class File(Guarded):
    """An upload goes straight to the disk, once it is known to fit."""

    _part: IO[bytes] | None = None

    def _receiving_run(self, name: str, role: str) -> Run:
        return self.run(name, to_edit=True, or_done=field_of(role) in ADDITIONS)

    def prepare(self) -> None:
        super().prepare()
        if self.request.method != "PUT":
            return
        run = self._receiving_run(*self.path_args)
        size = _size(self.request.headers.get("Content-Length", ""))
        check_room(_name(self), size, run.folder)
        assert isinstance(self.request.connection, HTTP1Connection)
        self.request.connection.set_max_body_size(size)
        self._part = NamedTemporaryFile(dir=run.inputs, prefix=PARTIAL, delete=False)  # noqa: SIM115

    def data_received(self, chunk: bytes) -> None:
        if self._part is not None:
            self._part.write(chunk)

    def put(self, name: str, role: str) -> None:
        assert self._part is not None
        self._part.close()
        run = self._receiving_run(name, role)  # again, since the upload may have taken long
        upload = run.new_upload(_name(self))
        os.replace(self._part.name, run.inputs / upload.stored)
        with self.site.workspace.changing(run):
            if run.uploads or run.history:  # a run begins with its first file
                run.remember(f"loading {upload.name}")
            run.put(role, upload)
        self.show(run)

    def delete(self, name: str, role: str) -> None:
        run = self._receiving_run(name, role)
        if role in run.uploads:
            with self.site.workspace.changing(run):
                run.remember(f"removing {run.uploads[role].name}")
                del run.uploads[role]
        self.show(run)

    def on_finish(self) -> None:
        if self._part is not None:
            with suppress(OSError):
                self._part.close()
            Path(self._part.name).unlink(missing_ok=True)

    def on_connection_close(self) -> None:
        super().on_connection_close()
        self.on_finish()


class Download(Guarded):
    def save_as(self, name: str) -> None:
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Content-Disposition", f"attachment; filename*=UTF-8''{quote(name)}")

    async def send(self, file: IO[bytes]) -> None:
        self.set_header("Content-Length", file.seek(0, 2))
        file.seek(0)
        with suppress(StreamClosedError):
            while chunk := file.read(_CHUNK):
                self.write(chunk)
                await self.flush()


class Static(Guarded):
    def get(self, name: str) -> None:
        path = {x.name: x for x in _STATIC.iterdir()}.get(name or "index.html")
        if path is None or path.suffix not in _TYPES:
            raise Refusal(404, "There is no such page.")
        self.set_header("Content-Type", f"{_TYPES[path.suffix]}; charset=utf-8")
        self.write(path.read_bytes())


class Result(Download):
    async def get(self, name: str, file: str) -> None:
        if (path := self.run(name).files().get(file)) is None:
            raise Refusal(404, "This run has no such result.")
        if path.suffix == ".html":
            self.set_header("Content-Security-Policy", _REPORT_POLICY)
        else:
            self.save_as(f"{self.run(name).stem}-{path.name}")
        with path.open("rb") as opened:
            await self.send(opened)


class Everything(Download):
    async def get(self, name: str) -> None:
        run = self.run(name)
        if not run.has_results:
            raise Refusal(404, "This run has no results.")
        with TemporaryFile(dir=self.site.workspace.folder) as archive:
            with_inputs = "inputs" in self.request.arguments
            await asyncio.to_thread(run.pack, archive, with_inputs=with_inputs)
            self.save_as(f"{run.stem}.zip")
            await self.send(archive)


class SampleSheet(Download):
    async def get(self, name: str) -> None:
        await self.site.views.check(run := self.run(name))
        text = run.sheet.to_csv(with_left_out=False, notes=as_notes(self.site.views.options(run)))
        self.save_as(f"{run.stem}-samples.csv")
        self.write(text.encode())


_RUN = f"runs/({NAME})"
ROUTES = {
    r"([\w.-]*)": Static,
    "runs/": Home,
    "runs/example": Example,
    "runs/room": Room,
    _RUN: State,
    f"{_RUN}/check": Check,
    f"{_RUN}/start": Start,
    f"{_RUN}/cancel": Cancel,
    f"{_RUN}/copy": Copy,
    f"{_RUN}/remedies": Remedies,
    f"{_RUN}/inputs/({'|'.join(_ROLES)}|annotations-[0-9]+)": File,
    f"{_RUN}/sheet": SampleSheet,
    f"{_RUN}/everything": Everything,
    f"{_RUN}/results/(.+)": Result,
}
