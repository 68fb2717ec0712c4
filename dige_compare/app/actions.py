"""What the page can ask for and change. A change names its cell or field, so tabs cannot undo each other."""

import json
from dataclasses import asdict
from typing import Any

from dige_compare import __version__
from dige_compare.app.form import FIELDS
from dige_compare.app.guard import Guarded, Refusal
from dige_compare.app.run import SHEET, Run, Upload
from dige_compare.app.views import listed

# --- What the page may change in a run. Each change names its cell or field, so tabs cannot undo each other.


_LONGEST_TEXT = 10_000
_MOST_COLUMNS = 200


def _is_text(value: object) -> bool:
    """Half a surrogate pair cannot be written to a file."""
    return (
        isinstance(value, str)
        and len(value) <= _LONGEST_TEXT
        and not any(x == "\0" or "\ud800" <= x <= "\udfff" for x in value)
    )


def _is_cell(cell: Any) -> bool:
    return isinstance(cell, list) and len(cell) == 3 and all(map(_is_text, cell)) and cell[1] != ""


def _is_option(name: str, text: object) -> bool:
    return name in FIELDS and FIELDS[name].kind != "file" and _is_text(text)


_CHECKS = {
    "options": lambda x: isinstance(x, dict) and all(map(_is_option, x, x.values())),
    "cells": lambda x: isinstance(x, list) and all(map(_is_cell, x)),
    "left_out": lambda x: isinstance(x, dict) and all(isinstance(y, bool) for y in x.values()),
    "version": lambda x: isinstance(x, int),
    "reason": _is_text,
}


def parsed(body: bytes) -> dict[str, Any]:
    """The body of a request, with any of the keys of _CHECKS."""
    try:
        changes = json.loads(body or b"{}")
    except (ValueError, RecursionError):
        changes = None
    if not isinstance(changes, dict) or not all(
        x in _CHECKS and _CHECKS[x](changes[x]) for x in changes
    ):
        raise Refusal(
            400,
            "That cannot be entered: it is no option of the page, or is not plain text of a sensible length.",
        )
    return changes


def apply(run: Run, changes: dict[str, Any]) -> None:
    cells = changes.get("cells", [])
    if len({*run.sheet.columns, *(cell[1] for cell in cells)}) > max(
        _MOST_COLUMNS, len(run.sheet.columns)
    ):
        raise Refusal(400, f"The table can have {_MOST_COLUMNS} columns at most.")
    run.enter(changes.get("options", {}))
    run.sheet.fill(cells)
    run.sheet.leave_out(changes.get("left_out", {}))
    run.status, run.failure = "draft", None
    run.save()


# --- What the page can ask for and do. Most answers are the whole state of one run.


class Home(Guarded):
    def get(self) -> None:
        workspace = self.site.workspace
        runs = filter(None, map(workspace.find, reversed(workspace.runs)))
        self.write(
            {
                "version": __version__,
                "folder": str(workspace.folder),
                "fields": [asdict(field) for field in FIELDS.values()],
                "runs": [listed(run) for run in runs],
            }
        )

    def post(self) -> None:
        self.write(self.site.views.whole(self.site.workspace.new()))


class Example(Guarded):
    async def post(self) -> None:
        run = self.site.workspace.new()
        upload = Upload("Simulated example", "simulated-example.csv")
        await self.site.second.ask("write_example", run.inputs / upload.stored)
        run.put("table", upload)
        run.save()
        self.write(self.site.views.whole(run))


class State(Guarded):
    def get(self, name: str) -> None:
        self.write(self.site.views.whole(self.run(name)))

    def patch(self, name: str) -> None:
        apply(self.run(name, to_edit=True), parsed(self.request.body))
        self.get(name)

    def delete(self, name: str) -> None:
        self.site.workspace.discard(self.run(name, to_edit=True))
        self.write({})


class Check(Guarded):
    async def get(self, name: str) -> None:
        await self.site.views.check(self.run(name))
        self.write(self.site.views.whole(self.run(name)))


class Remedies(Guarded):
    async def get(self, name: str) -> None:
        run = self.run(name)
        self.write(await self.site.views.remedies(run) if run.has_results else {"warnings": []})


class Starting(Guarded):
    def start(self, run: Run) -> None:
        """The control that the page showed becomes part of the command."""
        run.enter({"control": self.site.views.control(run)})
        run.put("sheet", None)
        (run.inputs / SHEET).write_bytes(run.sheet.to_csv(with_left_out=True).encode())
        self.site.workspace.start(run)


class Start(Starting):
    async def post(self, name: str) -> None:
        shown = parsed(self.request.body).get("version")
        await self.site.views.check(self.run(name, to_edit=True))
        run = self.run(name, to_edit=True)
        if shown != run.version:
            raise Refusal(
                409, "This run was changed in another tab. Look at it again, and then run it."
            )
        if not self.site.views.ready(run):
            raise Refusal(409, "This run cannot start yet. The page says what it lacks.")
        self.start(run)
        self.write(self.site.views.whole(run))


class Copy(Starting):
    async def post(self, name: str) -> None:
        """With a ``reason``, the changes are a remedy, and the copy starts at once if it can."""
        asked = parsed(self.request.body)
        run = await self.site.workspace.copy(self.run(name))
        apply(run, asked)
        if reason := asked.get("reason"):
            run.origin += f": {reason}"
            run.save()
            await self.site.views.check(run)
            if self.site.views.ready(run) and run.editable:
                self.start(run)
        self.write(self.site.views.whole(run))


class Cancel(Guarded):
    async def post(self, name: str) -> None:
        if self.run(name).status == "running":
            await self.site.workspace.jobs[name].cancel()
        self.write(self.site.views.whole(self.run(name)))
