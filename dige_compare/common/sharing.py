"""Independent tasks, shared between this process and some helpers.

What a helper cannot be sent, or fails at, is done here. So a helper that dies costs only time, and
an error is raised as it would be without one.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from itertools import cycle
from typing import Any, Generic, TypeVar

from dige_compare.common.process import Process

T = TypeVar("T")
R = TypeVar("R")


class Team(Generic[T]):
    """This process and its helpers, each with the subject that every task is called with."""

    def __init__(self, subject: T, helpers: Iterable[Process]) -> None:
        self._subject, self._helpers = subject, list[Process]()
        with suppress(Exception):  # a user's function in the subject may refuse to be pickled
            for helper in helpers:
                helper.hold(subject)
                self._helpers.append(helper)

    def deal(self, tasks: Sequence[Callable[[T], R]]) -> dict[int, Future[R]]:
        """The helpers start at once, and each takes its tasks in their order."""
        sent = {}
        for (place, task), helper in zip(enumerate(tasks), cycle(self._helpers)):
            with suppress(Exception):
                sent[place] = helper.submit(task)
        return sent

    def collect(
        self, tasks: Sequence[Callable[[T], R]], sent: dict[int, Future[R]], take: Iterable[int]
    ) -> Iterator[R]:
        """The results in order. While one is not ready, this process works through ``take``.

        It passes over the places there that a helper has begun.
        """
        left = {place: sent.pop(place, None) for place in range(len(tasks))}
        free = (x for x in take if x in left and ((given := left[x]) is None or given.cancel()))
        own: dict[int, R] = {}
        for place, task in enumerate(tasks):
            future = left[place]
            while place not in own and not (future and future.done()):
                if (other := next(free, None)) is None:
                    break
                own[other] = tasks[other](self._subject)
            del left[place]
            if place in own:
                yield own.pop(place)
            elif future is None or future.exception() is not None:
                yield task(self._subject)
            else:
                yield future.result()


class Shared(Generic[T]):
    """Named tasks. A helper starts at once on the first, and ``results`` works from the last."""

    def __init__(
        self, subject: T, tasks: Mapping[str, Callable[[T], Any]], helper: Process | None
    ) -> None:
        self._team = Team(subject, [helper] if helper else [])
        self._names, self._tasks = [*tasks], [*tasks.values()]
        self._sent = self._team.deal(self._tasks)

    def results(self, *, wait: bool = False) -> dict[str, Any]:
        """With ``wait``, all are left to the helper, if there is one."""
        take = () if wait else reversed(range(len(self._tasks)))
        found = self._team.collect(self._tasks, self._sent, take)
        return dict(zip(self._names, found, strict=True))
