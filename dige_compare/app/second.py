"""The second process, which reads files for the server. A file that brings it down does no more."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from typing import Any

from dige_compare.app.form import on_page
from dige_compare.common.errors import InputError
from dige_compare.common.process import Process
from dige_compare.common.spelling import front_end

_MODULES = ("dige_compare.app.reading",)


def _call(_held: None, name: str, *arguments: object) -> Any:
    module, function = name.split(".")
    work: Callable[..., Any] = getattr(import_module(f"{__package__}.{module}"), function)
    return work(*arguments)


class SecondProcess:
    """Functions are asked for by name, so that the server starts without importing them."""

    def __init__(self) -> None:
        self._running = ExitStack()
        self._turn = asyncio.Lock()
        self._start()

    def _start(self) -> None:
        with front_end(on_page):
            self._process = self._running.enter_context(Process(*_MODULES))
        self._process.hold(None)

    async def ask(self, name: str, *arguments: object) -> Any:
        """``name`` is a module of this package and its function. A second failure is an error."""
        async with self._turn:
            for _ in range(2):
                try:
                    return await asyncio.wrap_future(self._process.submit(_call, name, *arguments))
                except (InputError, MemoryError):
                    self.close()
                    self._start()
        raise InputError(
            "The file could not be read to its end, perhaps for lack of memory. Close other "
            "programs and reload this page, or export fewer rows or columns."
        )

    def close(self) -> None:
        self._running.close()
