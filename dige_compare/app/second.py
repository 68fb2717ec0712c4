"""The second process, which reads files for the server.

If a file crashes that process or uses up its memory, the server goes on and starts another.
"""

import asyncio
import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from multiprocessing import Pipe
from typing import Any, TypeVar

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from dige_compare.app.form import on_page
from dige_compare.common import spelling
from dige_compare.common.errors import InputError

T = TypeVar("T")


def _exit_when_closed(line: Any) -> None:
    """Nothing is ever sent on the line. The system closes it when the server ends in any way."""
    with suppress(EOFError, OSError):
        line.recv()
    os._exit(1)


def _prepare(line: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server
    threading.Thread(target=_exit_when_closed, args=(line,), daemon=True).start()
    spelling.current.set(on_page)
    import_module("dige_compare.app.reading")


class SecondProcess:
    """It does one task at a time, so that a crash is put down to the file that caused it."""

    def __init__(self) -> None:
        self._turn, self._stopped = asyncio.Lock(), False
        self._their_end, self._our_end = Pipe(duplex=False)
        self._start()

    def _start(self) -> None:
        self._executor = ProcessPoolExecutor(1, initializer=_prepare, initargs=(self._their_end,))
        self._executor.submit(int)  # any task starts the process, which then loads its modules

    async def ask(self, work: Callable[..., T], *arguments: object) -> T:
        """A task is tried twice, since the process may have died before it came."""
        async with self._turn:
            for _ in range(2):
                try:
                    return await asyncio.wrap_future(self._executor.submit(work, *arguments))
                except Exception as error:
                    if self._stopped:
                        raise InputError("The app has stopped.", code="app-stopped") from None
                    if not isinstance(error, BrokenProcessPool | MemoryError):
                        raise
                    self._executor.shutdown(kill_workers=True)
                    self._start()
        raise InputError(
            "The file could not be read to its end, perhaps for lack of memory. Close other "
            "programs and reload this page, or export fewer rows or columns.",
            code="out-of-memory",
        )

    async def stop(self) -> None:
        self._stopped = True
        self._executor.shutdown(kill_workers=True)
        await self._turn.acquire()  # every task that was waiting has then got its error
        self._turn.release()
