"""Running tasks through joblib, here or on a Dask cluster. Results come back in order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from dige_compare.common import spelling
from dige_compare.common.errors import InputError, collect_warnings

T = TypeVar("T")
Work = Callable[[Any], T]
Run = Callable[[Sequence[Any]], Iterator[T]]


def _quietly(work: Work[T], task: Any, front_end: spelling.Spelling) -> T:
    with collect_warnings(), spelling.front_end(front_end):
        return work(task)


def _run(jobs: int, work: Work[T], tasks: Sequence[Any]) -> Iterator[T]:
    calls = (delayed(_quietly)(work, task, spelling.current.get()) for task in tasks)
    return Parallel(jobs, return_as="generator")(calls)


def one_thread() -> Any:
    """So that the numbers do not depend on where they are made, and no core is taken from another."""
    return threadpool_limits(1)


@contextmanager
def _on_cluster(scheduler: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError as error:
        fix = spelling.how_to_get("dask[distributed]", error)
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
        with parallel_config("dask", client=client):
            yield


class Workers(NamedTuple):
    """Some processes on this machine, or the workers of a Dask scheduler."""

    jobs: int = 1
    scheduler: str | None = None

    def here(self, work: Work[T], tasks: Sequence[Any]) -> list[T]:
        with one_thread(), parallel_config("loky", inner_max_num_threads=1):
            return list(_run(self.jobs, work, tasks))

    @contextmanager
    def running(self, work: Work[T]) -> Iterator[Run[T]]:
        """Gives a function that calls ``work`` with each task in a list."""
        local = self.scheduler is None
        with (
            one_thread(),
            parallel_config("loky", inner_max_num_threads=1)
            if self.scheduler is None
            else _on_cluster(self.scheduler),
        ):
            yield partial(_run, self.jobs if local else -1, work)
