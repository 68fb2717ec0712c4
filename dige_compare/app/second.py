"""The second process, which reads files for the server. A file that brings it down does no more."""

import asyncio
from typing import Any

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from dige_compare.app.form import on_page
from dige_compare.common.errors import InputError
from dige_compare.common.spelling import front_end


def _call(name: str, *arguments: object) -> Any:
    from dige_compare.app import reading

    with front_end(on_page):
        return getattr(reading, name)(*arguments)


class SecondProcess:
    """Functions are asked for by name, so that the server starts without importing them."""

    def __init__(self) -> None:
        self._turn, self._process = asyncio.Lock(), ProcessPoolExecutor(1)

    async def ask(self, name: str, *arguments: object) -> Any:
        """``name`` is a function of app.reading. A second failure is an error."""
        async with self._turn:
            for _ in range(2):
                try:
                    return await asyncio.wrap_future(self._process.submit(_call, name, *arguments))
                except (BrokenProcessPool, MemoryError):
                    self.close()
                    self._process = ProcessPoolExecutor(1)
        raise InputError(
            "The file could not be read to its end, perhaps for lack of memory. Close other "
            "programs and reload this page, or export fewer rows or columns.",
            code="out-of-memory",
        )

    def close(self) -> None:
        self._process.shutdown(kill_workers=True)
