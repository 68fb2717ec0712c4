"""The folder of --out, with a folder for each run."""

import asyncio
import re
import shutil
from contextlib import suppress
from copy import deepcopy
from pathlib import Path

from dige_compare.app.jobs import LOG, Job, settle
from dige_compare.app.run import PARTIAL, SHEET, STATE, Run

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
            if run.status == "running" or run.adding:
                settle(run)

    def _folders(self) -> list[Path]:
        named = (path for path in self.folder.iterdir() if re.fullmatch(NAME, path.name))
        return sorted(named, key=_number)

    def find(self, name: str) -> Run | None:
        """None also if its folder has been moved away since."""
        run = self.runs.get(name)
        if run and run.status == "done" and not run.has_results:
            run.status = "draft"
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
                await asyncio.to_thread(
                    shutil.copyfile, source.path(role), run.inputs / upload.stored
                )
                run.uploads[role] = upload
        except OSError:
            self.discard(run)
            raise
        run.options, run.sheet, run.surveyed = source.options, source.sheet, source.surveyed
        run.origin = f"From {source.title.lower()}"
        run.save()
        return run

    def discard(self, run: Run) -> None:
        """Remove a run that has no results. Files that the app did not put there stay."""
        for path in (
            *map(run.path, run.uploads),
            run.inputs / SHEET,
            run.folder / LOG,
            run.folder / STATE,
        ):
            path.unlink(missing_ok=True)
        for folder in run.inputs, run.folder:
            with suppress(OSError):
                folder.rmdir()
        del self.runs[run.folder.name]

    def start(self, run: Run) -> None:
        self.jobs[run.folder.name] = Job(run, self._processes)

    async def stop_all(self) -> None:
        await asyncio.gather(*(job.cancel() for job in self.jobs.values() if not job.ended.done()))
