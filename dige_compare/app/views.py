"""What the page is told about a run."""

import json
from copy import deepcopy
from dataclasses import asdict
from typing import Any

from dige_compare.app.form import message
from dige_compare.app.run import RECORD, Run, comparison_made, own_files
from dige_compare.app.second import SecondProcess
from dige_compare.app.workspace import Workspace, command_of

View = dict[str, Any]


def listed(run: Run) -> View:
    return {
        "name": run.folder.name,
        "title": run.title,
        "created": run.created,
        "status": run.status,
        "file": run.uploads["table"].name if "table" in run.uploads else "",
        "origin": run.origin,
        "comparison": comparison_made(run),
    }


def _entries(run: Run) -> str:
    """All that the checks depend on, as one text."""
    return json.dumps([run.options, asdict(run.sheet), [x.stored for x in run.uploads.values()]])


class Views:
    """Keeps each run's last checks, and repeats one only when what it depends on has changed."""

    def __init__(self, workspace: Workspace, second: SecondProcess) -> None:
        self._workspace, self._second = workspace, second
        self._kept: dict[tuple[str, str], tuple[str, View]] = {}

    def _last(self, run: Run, check: str, key: str | None = None) -> View | None:
        kept_for, view = self._kept.get((run.folder.name, check), (None, None))
        return view if key in (None, kept_for) else None

    def _keep(self, run: Run, check: str, key: str, view: View) -> None:
        self._kept[run.folder.name, check] = key, view

    def forget_files(self, run: Run) -> None:
        """A new file may come under the very name of one that is gone."""
        self._kept = {key: x for key, x in self._kept.items() if key[0] != run.folder.name}

    async def _take_in_sheet(self, run: Run) -> None:
        asked = deepcopy(run)
        view, sheet = await self._second.ask("read_sheet", asked)
        if run.reading == asked.reading:
            self._keep(run, "sheet", asked.reading, view)
            if sheet is not None:
                run.sheet = sheet
                run.put("sheet", None)
                run.enter({"samples_id": "", "samples_worksheet": ""})
                run.save()

    async def _read_table(self, run: Run) -> None:
        asked = deepcopy(run)
        view, sheet = await self._second.ask("read_table", asked)
        if run.reading == asked.reading:
            self._keep(run, "table", asked.reading, view)
            if sheet is not None and run.surveyed != run.reading and run.editable:
                run.sheet, run.surveyed = run.sheet.carried_to(sheet), run.reading
                run.save()

    async def _check_entries(self, run: Run) -> None:
        asked, table = deepcopy(run), self._last(run, "table") or {}
        view = {"methods": await self._second.ask("check_methods", asked), "design": None}
        if "problem" not in table:
            view["design"] = design = await self._second.ask("check_design", asked)
            design["warnings"] = [
                x for x in design.get("warnings", ()) if x not in table["warnings"]
            ]
        self._keep(run, "entries", _entries(asked) + asked.reading, view)

    async def check(self, run: Run) -> None:
        """Bring the checks up to date, also with what is entered while they are made."""
        while "table" in run.uploads:
            if "sheet" in run.uploads and self._last(run, "sheet", run.reading) is None:
                await self._take_in_sheet(run)
            elif self._last(run, "table", run.reading) is None:
                await self._read_table(run)
            elif self._entries_checked(run) is None:
                await self._check_entries(run)
            else:
                return

    def _entries_checked(self, run: Run) -> View | None:
        return self._last(run, "entries", _entries(run) + run.reading)

    def ready(self, run: Run) -> bool:
        view = self._entries_checked(run)
        return bool(view and "headline" in (view["design"] or ()) and not view["methods"])

    def control(self, run: Run) -> str:
        """The control that the page shows. A regression has none."""
        view = self._entries_checked(run)
        assert view is not None
        return next(iter(view["design"]["levels"]), "")

    async def remedies(self, run: Run) -> View:
        key = str((run.folder / RECORD).stat().st_mtime_ns)
        if (view := self._last(run, "remedies", key)) is None:
            view = await self._second.ask("remedies", run)
            self._keep(run, "remedies", key, view)
        return view

    def whole(self, run: Run) -> View:
        """While ``checked`` is false, the checks in it are of an earlier state."""
        job = self._workspace.jobs.get(run.folder.name)
        failure = run.failure and message(run.failure["text"], {}) | {"role": run.failure["role"]}
        return listed(run) | {
            "version": run.version,
            "folder": str(run.folder),
            "uploads": {role: upload.name for role, upload in run.uploads.items()},
            "adding": {role: upload.name for role, upload in run.adding.items()},
            "options": run.options,
            "sheet": asdict(run.sheet),
            "checked": "table" not in run.uploads or self._entries_checked(run) is not None,
            "ready": self.ready(run),
            "table": self._last(run, "table"),
            "dropped": self._last(run, "sheet"),
            **(self._last(run, "entries") or {"design": None, "methods": {}}),
            "progress": job.progress() if job and run.status == "running" else None,
            "failure": failure,
            "files": list(own_files(run)) if run.has_results else [],
            "written": str((run.folder / RECORD).stat().st_mtime_ns) if run.has_results else "",
            "command": command_of(run) if run.has_results else "",
        }
