"""The folder of --out with a folder for each run, and starting, following and stopping a run."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from dige_compare.app.run import PARTIAL, RECORD, SHEET, STATE, Run
from dige_compare.cli.compare import analyze_words
from dige_compare.common.spelling import quoted

# --- Starting a run, following it, and stopping it.


LOG = "log.txt"
_START = "import sys; sys.path[:] = sys.argv[1:]; from dige_compare.app.worker import work; work()"
_TRIALS = re.compile(r"^Trials: (\d+) of (\d+)$", re.MULTILINE)
_INTERRUPTED = "The app was closed before this was finished."
_DIED = f"It ended unexpectedly, perhaps for lack of memory. {LOG} in its folder may say more."


def command_of(run: Run) -> str:
    """The command that gives the same results. It has no --out, so that it leaves these alone."""
    return " ".join(["dige-compare", "analyze", *map(quoted, analyze_words(run.arguments()))])


def _recorded_inputs(run: Run) -> set[str]:
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        inputs = json.loads((run.folder / RECORD).read_bytes())["inputs"]
        return {Path(file["relative_path"]).name for file in inputs.values()}
    return set()


def settle(run: Run, failure: str | None = _INTERRUPTED) -> None:
    """End a run's work by what its folder holds. ``failure`` is None if it was cancelled."""
    recorded = _recorded_inputs(run)
    lost = [role for role, upload in run.adding.items() if upload.stored not in recorded]
    run.failure = None
    if failure is not None and (lost or not recorded):
        run.failure = {"text": run.message(failure)["text"], "role": lost[0] if lost else ""}
    for role, upload in run.adding.items():
        if role in lost:
            (run.inputs / upload.stored).unlink(missing_ok=True)
        else:
            run.put(role, upload)
    run.adding = {}
    run.status = "done" if recorded else "cancelled" if failure is None else "failed"
    run.save()


class Job:
    """The process that makes a run's results, or adds ``run.adding`` to them."""

    def __init__(self, run: Run, processes: int | None) -> None:
        added = run.file_options(run.adding)
        options = {"repeat": run.folder / RECORD, **added} if added else run.arguments()
        options |= {"jobs": processes} if processes else {}
        words = ["analyze", *analyze_words(options | {"out": run.folder})]
        self._run, self._began, self._cancelled = run, time.monotonic(), False
        with (run.folder / LOG).open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=os.environ | {"PYTHONIOENCODING": "utf-8"},
                # Ctrl-C is for the server, which then stops this process.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        assert self._process.stdin is not None
        self._line = self._process.stdin
        self._line.write(json.dumps(words).encode() + b"\n")
        self._line.flush()
        run.status, run.failure = "running", None
        run.save()
        self.ended = asyncio.create_task(self._follow())

    def _log(self) -> str:
        with suppress(OSError):
            return (self._run.folder / LOG).read_text(encoding="utf-8", errors="replace")
        return ""

    async def _follow(self) -> None:
        while self._process.poll() is None:
            await asyncio.sleep(0.05)
        self._line.close()
        said = re.findall(r"^Error: (.*)", self._log(), re.MULTILINE | re.DOTALL)
        settle(self._run, None if self._cancelled else said[0].strip() if said else _DIED)

    def progress(self) -> dict[str, Any]:
        """The trials that are done, of a total that is 0 until they begin."""
        done, total = [(0, 0), *_TRIALS.findall(self._log())][-1]
        seconds = round(time.monotonic() - self._began)
        return {"done": int(done), "total": int(total), "seconds": seconds}

    async def cancel(self) -> None:
        self._cancelled = True
        self._line.close()
        if not (await asyncio.wait([self.ended], timeout=10))[0]:
            self._process.kill()
        await self.ended


# --- The folder of --out, with a folder for each run.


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
