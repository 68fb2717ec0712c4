"""The process that makes a run's results: starting it, its work, and following or stopping it.

What it prints becomes the run's log. It tells the server its progress and any error as lines of JSON.
"""

import asyncio
import json
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from dige_compare.app.form import message, on_page
from dige_compare.app.run import EDITED, LOG, Run
from dige_compare.cli.analyze import analyze
from dige_compare.cli.console import say
from dige_compare.common.errors import InputError
from dige_compare.common.spelling import front_end
from dige_compare.store.folder import digest, free_aside, read_ledger
from dige_compare.store.record import RECORD

_START = (  # with as few searches for garbage as the command has
    "import gc, sys; gc.set_threshold(1_000_000, 20, 20); sys.path[:] = sys.argv[3:]; "
    "from dige_compare.app.job import work; work(); gc.freeze()"
)
_GRACE = 5  # seconds in which a cancelled run can stop its workers, or finish writing its files
_DIED = f"It ended unexpectedly, perhaps for lack of memory. {LOG} in its folder may say more."
_NO_MEMORY = "This computer ran out of memory. Close other programs."


def _stop_when_closed(line: IO[bytes]) -> None:
    """The server closes the line to cancel the run. So does the system, if the server is killed."""
    line.read()
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    time.sleep(_GRACE)
    for worker in multiprocessing.active_children():
        worker.terminate()
    os._exit(130)


@contextmanager
def _edits_set_aside(folder: Path) -> Iterator[None]:
    """A result that the user has edited is kept under another name, if a new one takes its place."""
    moved = {}
    try:
        for name, entry in read_ledger(folder).items():
            if name != RECORD and digest(folder / name) not in (None, entry.sha256):
                free = free_aside(folder, name, EDITED)
                with suppress(OSError):  # if it is open in a spreadsheet, analyze says so
                    moved[folder / name] = (folder / name).rename(folder / free)
        yield
    finally:
        for place, file in moved.items():
            if not os.path.lexists(place):
                file.rename(place)


def _arguments(run: Run) -> dict[str, Any]:
    """A finished run is repeated with just the identifications and the scan that it has now."""
    if run.revising is None:
        return run.arguments()
    kept = {"repeat": run.folder / RECORD, "figures": run.options.get("figures", "svg")}
    return kept | {"annotations": (), "gel_image": ""} | run.additions


def without_places(text: str, folder: Path) -> str:
    """A run's folder gets passed on. Its messages and tracebacks must not say where it was made."""
    places = *sys.path, sys.prefix, tempfile.gettempdir(), os.path.expanduser("~")
    paths = {folder.parent, Path(__file__).parents[2], *(Path(x).absolute() for x in places)}
    starts = sorted((f"{x}{os.sep}" for x in paths if x.name), key=len, reverse=True)
    return re.sub("|".join(map(re.escape, starts)), "", text)


def work() -> None:
    """The process's arguments are the run's folder, the number of jobs or 0, and sys.path."""
    # On Windows, a thread that waits on the standard input itself blocks some imports.
    line, news = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_stop_when_closed, args=(line,), daemon=True).start()

    def tell(**facts: object) -> None:
        news.write(json.dumps(facts).encode() + b"\n")

    run = Run.open(Path(sys.argv[1]))
    assert run is not None
    try:
        with front_end(on_page), suppress(KeyboardInterrupt), _edits_set_aside(run.folder):
            analyze(
                **_arguments(run),
                out=run.folder,
                jobs=int(sys.argv[2]),
                on_progress=lambda done, total: tell(done=done, total=total),
            )
    except (InputError, MemoryError) as error:
        text = error.notice if isinstance(error, InputError) else _NO_MEMORY
        say(f"Error: {text}", error=True)
        failure = run.message(text)
        tell(failure=failure | {"text": without_places(failure["text"], run.folder)})


class Job:
    """The server's side of the process."""

    def __init__(self, run: Run, jobs: int | None) -> None:
        self._run, self._began, self._cancelled = run, time.monotonic(), False
        self._news: dict[str, Any] = {"done": 0, "total": 0, "failure": message(_DIED)}
        run.save()  # the process reads it from the folder
        command = [sys.executable, "-c", _START, str(run.folder), str(jobs or 0)]
        self._printed = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [*command, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._printed,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
            # Ctrl-C is for the server, which then stops this process.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        run.status, run.failure = "running", None
        run.save()
        self.ended = asyncio.create_task(self._follow())

    def _listen(self) -> None:
        with self._process as process:
            for line in process.stdout or ():
                with suppress(ValueError):  # a process that is killed may leave half a line
                    self._news |= json.loads(line)
            process.wait()
        if sys.platform != "win32":  # if it was killed, it could not stop its workers
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGTERM)
        with self._printed as printed, suppress(OSError):
            printed.seek(0)
            log = without_places(printed.read().decode(errors="replace"), self._run.folder)
            (self._run.folder / LOG).write_bytes(log.encode())

    async def _follow(self) -> None:
        await asyncio.get_running_loop().run_in_executor(ThreadPoolExecutor(1), self._listen)
        self._run.settle(None if self._cancelled else self._news["failure"])

    def progress(self) -> dict[str, int]:
        """The trials that are done, of a total that is 0 until they begin."""
        seconds = round(time.monotonic() - self._began)
        return {"done": self._news["done"], "total": self._news["total"], "seconds": seconds}

    async def cancel(self) -> None:
        self._cancelled = True
        assert self._process.stdin is not None
        self._process.stdin.close()
        if not (await asyncio.wait([self.ended], timeout=2 * _GRACE))[0]:
            self._process.kill()
        await self.ended
