"""Running tasks here or on a Dask cluster. Results always come back in order."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.common.process import Process
from dige_compare.common.sharing import Shared
from dige_compare.common.shell import how_to_get

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
Run = Callable[[Sequence[Any]], Iterator[T]]

_BATCH = 20  # the most tasks sent at once
_BATCHES_PER_JOB = 4
_MODULES = "dige_compare.comparison.compare", "scipy.optimize"
_early: ContextVar[tuple[Process, ...]] = ContextVar("early", default=())


class Work(Protocol[T_co]):
    def __call__(self, task: Any, /) -> T_co: ...

    def lane(self, task: Any, /) -> int:
        """Tasks with the same number run in the same process. The numbers are dealt out in turn."""
        ...


@lru_cache(1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding them is slow, and only an import can bring a new one."""
    return ThreadpoolController()


def _batch(work: Callable[[Any], T], tasks: Sequence[Any]) -> list[T]:
    """One thread, so that the numbers do not depend on where a task runs."""
    with collect_warnings(), _thread_pools(len(sys.modules)).limit(limits=1):
        return [work(task) for task in tasks]


def _batches(tasks: Sequence[T], jobs: int = 1) -> list[Sequence[T]]:
    size = min(max(len(tasks) // (_BATCHES_PER_JOB * jobs), 1), _BATCH)
    return [tasks[start : start + size] for start in range(0, len(tasks), size)]


def _in_lanes(work: Work[T], others: Sequence[Process], tasks: Sequence[Any]) -> Iterator[T]:
    """This process has the first lane. It works on while the next result is not ready."""
    lanes: list[list[int]] = [[] for _ in range(len(others) + 1)]
    for index, task in enumerate(tasks):
        lanes[work.lane(task) % len(lanes)].append(index)
    sent: dict[int, tuple[Future[list[T]], int]] = {}
    for process, lane in zip(others, lanes[1:], strict=True):
        for batch in _batches(lane):
            future = process.submit(_batch, [tasks[index] for index in batch])
            sent |= {index: (future, place) for place, index in enumerate(batch)}
    own, done = iter(lanes[0]), dict[int, T]()
    for index in range(len(tasks)):
        while index not in done:
            ready = index in sent and sent[index][0].done()
            if ready or (due := next(own, None)) is None:
                future, place = sent.pop(index)
                done[index] = future.result()[place]
            else:
                (done[due],) = _batch(work, [tasks[due]])
        yield done.pop(index)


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
def started_early(*modules: str) -> Iterator[Process]:
    """A second process that is the first of any Workers within, and outlives them.

    A command starts it before its own imports. It loads ``modules`` too, for work after the trials.
    """
    with Process(*_MODULES, *modules) as process:
        token = _early.set((process,))
        try:
            yield process
        finally:
            _early.reset(token)


class Workers(ExitStack):
    """Some processes on this machine, or the workers of a Dask scheduler."""

    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        super().__init__()
        self._scheduler, wanted = scheduler, 0 if scheduler else jobs - 1
        self._others = [*_early.get()[:wanted]]
        while len(self._others) < wanted:
            self._others.append(self.enter_context(Process(*_MODULES)))

    def share(self, work: Callable[[Any], T], tasks: Sequence[Any]) -> list[T]:
        """For a few uneven tasks. A second process takes from the first on, once it is free."""
        jobs = {str(place): partial(_batch, tasks=[task]) for place, task in enumerate(tasks)}
        done = Shared(work, jobs, next(iter(self._others), None)).results()
        return [outcome for (outcome,) in done.values()]

    def here(self, work: Work[T]) -> Run[T]:
        """Like ``running``, but always on this machine."""
        for sent in [process.hold(work) for process in self._others]:
            sent.result()
        return partial(_in_lanes, work, self._others)

    @contextmanager
    def running(self, work: Work[T]) -> Iterator[Run[T]]:
        """Gives a function that calls ``work`` with each task in a list."""
        if self._scheduler is not None:
            with _on_cluster(work, self._scheduler) as run:
                yield run
        else:
            yield self.here(work)
