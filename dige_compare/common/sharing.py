"""Independent tasks, shared between this process and a second one."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Generic, TypeVar

from dige_compare.common.process import Process

T = TypeVar("T")


class Shared(Generic[T]):
    """The helper starts at once on the first task. ``results`` works from the last towards it.

    What the helper cannot be sent, or fails at, is done here. So an error is raised as it would be
    without a helper.
    """

    def __init__(
        self, subject: T, tasks: Mapping[str, Callable[[T], Any]], helper: Process | None
    ) -> None:
        self._subject, self._tasks = subject, tasks
        self._sent: dict[str, Future[Any]] = {}
        if helper is not None:
            with suppress(Exception):  # a user's function in the subject may refuse to be pickled
                helper.hold(subject)
                self._sent = {name: helper.submit(task) for name, task in tasks.items()}

    def _result(self, name: str, wait: bool) -> Any:
        sent = self._sent.get(name)
        if sent is None or (not wait and sent.cancel()) or sent.exception() is not None:
            return self._tasks[name](self._subject)
        return sent.result()

    def results(self, *, wait: bool = False) -> dict[str, Any]:
        """With ``wait``, all are left to the helper, if there is one."""
        found = {name: self._result(name, wait) for name in reversed(list(self._tasks))}
        return {name: found[name] for name in self._tasks}
