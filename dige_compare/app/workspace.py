"""The folder of --out, with a folder for each run, and what the page is told about the runs."""

import asyncio
import json
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import asdict
from pathlib import Path

from dige_compare.app import reading
from dige_compare.app.form import TYPED, message
from dige_compare.app.job import Job
from dige_compare.app.reading import View
from dige_compare.app.run import EDITED, LOG, PARTIAL, SHEET, STATE, Run
from dige_compare.app.second import SecondProcess
from dige_compare.store.folder import digest
from dige_compare.store.record import RECORD

NAME = r"run-[1-9][0-9]{0,8}"


def _number(folder: Path) -> int:
    return int(folder.name.removeprefix("run-"))


class Workspace:
    """``runs`` and ``jobs`` are by the name of the run's folder, with the oldest first."""

    def __init__(self, folder: Path, processes: int | None) -> None:
        self.folder, self._processes = folder, processes
        self.runs = {x.name: run for x in self._folders() if (run := Run.open(x))}
        self.jobs: dict[str, Job] = {}
        self._last = 0
        for run in self.runs.values():
            for path in run.inputs.glob(f"{PARTIAL}*"):
                path.unlink()
            if run.status == "running" or run.revising:
                run.settle(message("The app was closed before this was finished."))

    def _folders(self) -> list[Path]:
        named = (path for path in self.folder.iterdir() if re.fullmatch(NAME, path.name))
        return sorted(named, key=_number)

    def find(self, name: str) -> Run | None:
        """None also if its folder has been moved away since."""
        run = self.runs.get(name)
        if run and run.status == "done" and not run.has_results:
            run.status, run.outcome = "draft", ""
        return run if run and (run.folder / STATE).is_file() else None

    def new(self) -> Run:
        # A tab may still show a run that was discarded, so its number is not used again.
        self._last = max([self._last, *map(_number, self._folders())]) + 1
        run = Run(self.folder / f"run-{self._last}")
        run.inputs.mkdir(parents=True)
        run.save()
        self.runs[run.folder.name] = run
        return run

    async def copy(self, source: Run) -> Run:
        """A new run with the same inputs and entries. The source keeps its results."""
        run, source = self.new(), deepcopy(source)
        try:
            for role, upload in source.uploads.items():
                run.uploads[role] = run.new_upload(upload.name)
                await asyncio.to_thread(shutil.copyfile, source.path(role), run.path(role))
        except OSError:
            self.discard(run)
            raise
        run.options, run.sheet = source.options, source.sheet
        run.surveyed = run.reading if source.surveyed == source.reading else ""
        run.origin = f"From {source.title.lower()}"
        run.save()
        return run

    def discard(self, run: Run) -> None:
        """Remove a run that has no results. Files that the app did not put there stay."""
        run.uploads = {}
        run.forget()
        for path in run.inputs / SHEET, run.folder / LOG, run.folder / STATE:
            path.unlink(missing_ok=True)
        for folder in run.inputs, run.folder:
            with suppress(OSError):
                folder.rmdir()
        del self.runs[run.folder.name]

    @contextmanager
    def changing(self, run: Run) -> Iterator[None]:
        """Save what the block changes. Finished results are written anew if their files changed."""
        additions, at = run.additions, run.at
        yield
        run.failure = None
        if run.status != "done":
            run.status = "draft"
        elif run.additions != additions:
            run.revising = {"record": digest(run.folder / RECORD), "at": at}
            self.start(run)
        run.save()

    def start(self, run: Run) -> None:
        self.jobs[run.folder.name] = Job(run, self._processes)

    async def stop_all(self) -> None:
        await asyncio.gather(*(job.cancel() for job in self.jobs.values() if not job.ended.done()))


def listed(run: Run) -> View:
    return {
        "name": run.folder.name,
        "title": run.title,
        "created": run.created,
        "status": run.status,
        "label": run.name,
        "file": run.file,
        "origin": run.origin,
        "outcome": run.outcome,
        "changes": run.changes(),
    }


def _entries(run: Run) -> str:
    """All that the checks depend on, as one text."""
    files = [upload.stored for upload in run.uploads.values()]
    return json.dumps([run.options, asdict(run.sheet), files, run.reading])


class Views:
    """Keeps each run's last checks, and repeats one only when what it depends on has changed."""

    def __init__(self, workspace: Workspace, second: SecondProcess) -> None:
        self._workspace, self._second = workspace, second
        self._kept: dict[tuple[str, str], tuple[str, View]] = {}

    def _last(self, run: Run, check: str, key: str | None = None) -> View | None:
        """The last answer of a check. With a ``key``, only if it was made for that state."""
        kept_for, view = self._kept.get((run.folder.name, check), (None, None))
        return view if key in (None, kept_for) else None

    def _keep(self, run: Run, check: str, key: str, view: View) -> None:
        self._kept[run.folder.name, check] = key, view

    async def _read(self, run: Run, role: str, read: Callable[[Run], View]) -> View | None:
        """What a file gives, unless it has a problem or the run has changed meanwhile."""
        asked = deepcopy(run)
        view = await self._second.ask(read, asked)
        if run.reading != asked.reading or (role == "sheet" and run.version != asked.version):
            return None
        if role == "table" or "problem" in view:
            self._keep(run, role, asked.reading, {x: view[x] for x in view if x != "sheet"})
        return None if "problem" in view else view

    async def _take_in_sheet(self, run: Run) -> None:
        if view := await self._read(run, "sheet", reading.read_sheet):
            run.sheet, run.news = view["sheet"], [view["done"], *view["warnings"]]
            del run.uploads["sheet"]
            run.enter(view["options"] | {"samples_id": "", "samples_worksheet": ""})
            run.save()

    async def _read_table(self, run: Run) -> None:
        view = await self._read(run, "table", reading.read_table)
        if view and run.surveyed != run.reading and run.editable:
            view["sheet"].take_over(state.sheet for state in run.states())
            run.sheet, run.surveyed = view["sheet"], run.reading
            run.save()

    def _table_is_read(self, run: Run) -> bool:
        """Undo may bring back a table whose images were not yet taken in."""
        view = self._last(run, "table", run.reading)
        return bool(view and ("problem" in view or run.surveyed == run.reading or not run.editable))

    async def _check_entries(self, run: Run) -> None:
        asked, table = deepcopy(run), self._last(run, "table") or {}
        view = await self._second.ask(reading.check_entries, asked, "problem" not in table)
        if design := view["design"]:
            design["warnings"] = [x for x in design["warnings"] if x not in table["warnings"]]
        self._keep(run, "entries", _entries(asked), view)

    async def check(self, run: Run) -> None:
        """Bring the checks up to date, also with what is entered while they are made."""
        while "table" in run.uploads:
            if "sheet" in run.uploads and self._last(run, "sheet", run.reading) is None:
                await self._take_in_sheet(run)
            elif not self._table_is_read(run):
                await self._read_table(run)
            elif self._entries_checked(run) is None:
                await self._check_entries(run)
            else:
                return

    def _entries_checked(self, run: Run) -> View | None:
        return self._last(run, "entries", _entries(run)) if self._table_is_read(run) else None

    def options(self, run: Run) -> dict[str, str]:
        """Those of a checked run, with the control that the page shows."""
        options = {name: text for name, text in run.options.items() if name in TYPED}
        design = (self._entries_checked(run) or {}).get("design") or {}
        return options | dict(design.get("pinned", {}))

    def ready(self, run: Run) -> bool:
        view = self._entries_checked(run) or {}
        return "headline" in (view.get("design") or ()) and "problem" not in view["methods"]

    def start(self, run: Run) -> None:
        """Start a run that is ready."""
        options, run.options = self.options(run), {}
        run.enter(options)
        run.uploads.pop("sheet", None)
        (run.inputs / SHEET).write_bytes(run.sheet.to_csv(with_left_out=True).encode())
        self._workspace.start(run)

    async def with_outcome(self, run: Run) -> View:
        if run.status == "done" and not run.outcome:
            run.outcome = (await self._second.ask(reading.outcome, run)).get("text", "")
            run.save()
        return listed(run)

    async def remedies(self, run: Run) -> View:
        key = str((run.folder / RECORD).stat().st_mtime_ns)
        if (view := self._last(run, "remedies", key)) is None:
            view = await self._second.ask(reading.remedies, run)
            self._keep(run, "remedies", key, view)
        return view

    def whole(self, run: Run) -> View:
        """While ``checked`` is false, the checks in it are of an earlier state."""
        job = self._workspace.jobs.get(run.folder.name)
        return listed(run) | {
            "version": run.version,
            "folder": str(run.folder),
            "uploads": {role: upload.name for role, upload in run.uploads.items()},
            "undo": run.history[run.at - 1] if run.at else "",
            "redo": next(iter(run.history[run.at :]), ""),
            "news": run.news,
            "options": run.options,
            "sheet": asdict(run.sheet),
            "checked": "table" not in run.uploads or self._entries_checked(run) is not None,
            "ready": self.ready(run),
            "table": self._last(run, "table"),
            "dropped": self._last(run, "sheet", run.reading),
            **(self._last(run, "entries") or {"design": None, "methods": {}}),
            "progress": job.progress() if job and run.status == "running" else None,
            "failure": run.failure and {"fields": []} | run.failure,  # version 0.3 stored no fields
            "files": list(run.files()) if run.has_results else [],
            "edited": sorted(x.name for x in run.folder.glob(f"{EDITED}-*")),
            "ran": run.recorded(),
            "written": str((run.folder / RECORD).stat().st_mtime_ns) if run.has_results else "",
            "command": run.command() if run.has_results else "",
        }
