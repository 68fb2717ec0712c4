"""Running tasks here or on a Dask cluster. Results always come back in order."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.common.process import Process
from dige_compare.common.sharing import Shared, Team
from dige_compare.common.spelling import how_to_get

T = TypeVar("T")
Work = Callable[[Any], T]
Run = Callable[[Sequence[Any]], Iterator[T]]

_BATCH = 20  # the most tasks sent at once
_PARTS = 3  # a batch is at most this part of a process's share of the tasks that are left
_MODULES = "dige_compare.study.compare", "scipy.optimize"


class _Early(NamedTuple):
    processes: tuple[Process, ...] = ()
    later_modules: tuple[str, ...] = ()


_NONE_EARLY = _Early()
_early = ContextVar("early", default=_NONE_EARLY)


@lru_cache(1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding them is slow, and only an import can bring a new one."""
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """So that the numbers do not depend on where they are made, and no core is taken from another."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


def _batch(work: Work[T], tasks: Sequence[Any]) -> list[T]:
    with collect_warnings(), one_thread():
        return [work(task) for task in tasks]


def _batches(tasks: Sequence[T], jobs: int) -> Iterator[Sequence[T]]:
    """They shrink towards the end, so that all processes finish at about the same time."""
    while tasks:
        size = min(max(len(tasks) // (_PARTS * jobs), 1), _BATCH)
        yield tasks[:size]
        tasks = tasks[size:]


def _alone(work: Work[T], tasks: Sequence[Any]) -> Iterator[T]:
    return (_batch(work, [task])[0] for task in tasks)


def _together(team: Team[Work[T]], jobs: int, tasks: Sequence[Any]) -> Iterator[T]:
    """The other processes are dealt all batches. While this one waits, it takes the next one back."""
    batches = [partial(_batch, tasks=batch) for batch in _batches(tasks, jobs)]
    for outcomes in team.collect(batches, team.deal(batches), range(len(batches))):
        yield from outcomes


@contextmanager
def _on_cluster(work: Work[T], scheduler: str) -> Iterator[Run[T]]:
    try:
        from distributed import Client
    except ImportError as error:
        fix = how_to_get("dask[distributed]", error)
        raise InputError(f"`--scheduler` needs Dask. {fix}") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with 'dask scheduler', "
            "or leave out `--scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {scheduler} has no workers. Start one with 'dask worker'."
            ) from None
        shared, jobs = client.scatter(work, hash=False), len(client.nthreads())

        def run(tasks: Sequence[Any]) -> Iterator[T]:
            futures = [client.submit(_batch, shared, x, pure=False) for x in _batches(tasks, jobs)]
            return (outcome for future in futures for outcome in future.result())

        yield run


@contextmanager
def started_early(*later_modules: str) -> Iterator[Process]:
    """A second process that is the first of any Workers within, and outlives them.

    A command starts it before its own imports. ``later_modules`` are for its work after the trials.
    """
    with Process(*_MODULES) as process:
        token = _early.set(_Early((process,), later_modules))
        try:
            yield process
        finally:
            _early.reset(token)


class Workers(ExitStack):
    """Some processes on this machine, or the workers of a Dask scheduler."""

    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        super().__init__()
        self._scheduler, wanted = scheduler, 0 if scheduler else jobs - 1
        self._early = _early.get()
        self._others = [*self._early.processes[:wanted]]
        while len(self._others) < wanted:
            self._others.append(self.enter_context(Process(*_MODULES)))

    def load_ahead(self) -> None:
        """For a time when this process works alone: an early one loads what it will need later."""
        for process in self._early.processes:
            process.load(*self._early.later_modules)

    def share(self, work: Work[T], tasks: Sequence[Any]) -> list[T]:
        """For a few uneven tasks. A second process takes from the first on, once it is free."""
        jobs = {str(place): partial(_batch, tasks=[task]) for place, task in enumerate(tasks)}
        done = Shared(work, jobs, next(iter(self._others), None)).results()
        return [outcome for (outcome,) in done.values()]

    def here(self, work: Work[T]) -> Run[T]:
        """Like ``running``, but always on this machine."""
        if not self._others:
            return partial(_alone, work)
        return partial(_together, Team(work, self._others), len(self._others) + 1)

    @contextmanager
    def running(self, work: Work[T]) -> Iterator[Run[T]]:
        """Gives a function that calls ``work`` with each task in a list."""
        if self._scheduler is not None:
            with _on_cluster(work, self._scheduler) as run:
                yield run
        else:
            yield self.here(work)
