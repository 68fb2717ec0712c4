"""Running tasks through joblib, here or on a Dask cluster. Results come back in order.

Linear algebra gets one thread, so that the numbers do not depend on where they are made.
"""

import os
import pickle
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from threading import Thread
from typing import Any, TypeVar
from uuid import uuid4

import cloudpickle
import numpy as np
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import ThreadpoolController, threadpool_limits

from dige_compare.common import spelling
from dige_compare.common.errors import InputError, collect_warnings

T = TypeVar("T")

# A worker keeps its latest work, and its thread pools, which take as long to find as a task takes.
_latest: dict[str, tuple[Callable[[Any], Any], ThreadpoolController]] = {}


def _quietly(work: Callable[[Any], T], front_end: spelling.Spelling, task: Any) -> T:
    with collect_warnings(), spelling.front_end(front_end):
        return work(task)


def _in_worker(key: str, pickled: Any, place: tuple[str, list[str]] | None, task: Any) -> Any:
    """The work is unpickled once in each process, so its caches last from task to task.

    A local process may be left from other work, so it moves to the caller's folder and import path.
    """
    if (loaded := _latest.get(key)) is None:
        if place is not None:
            os.chdir(place[0])
            sys.path[:] = place[1]
        _latest.clear()
        loaded = _latest[key] = pickle.loads(pickled), ThreadpoolController()
    work, pools = loaded
    with pools.limit(limits=1):
        return work(task)


def _end_with_parent() -> None:
    """A worker whose parent was killed could wait for ever to hand over a result."""

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    Thread(target=watch, args=[os.getppid()], daemon=True).start()


@contextmanager
def _on_cluster(scheduler: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError as error:
        fix = spelling.how_to_get("dask[distributed]", error)
        raise InputError(f"`--scheduler` needs Dask. {fix}", code="missing-package") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with 'dask scheduler', "
            "or leave out `--scheduler`.",
            code="no-scheduler",
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {scheduler} has no workers. Start one with 'dask worker'.",
                code="no-workers",
            ) from None
        with parallel_config("dask", client=client):
            yield


def run_all(
    work: Callable[[Any], T],
    tasks: Iterable[Any],
    jobs: int = 1,
    scheduler: str | None = None,
    receive: Callable[[T], object] = lambda _: None,
) -> list[T]:
    """Call ``work`` with each task, and drop its warnings. ``receive`` gets each result at once."""
    work, results = partial(_quietly, work, spelling.current.get()), []
    with threadpool_limits(1), ExitStack() as stack:
        coming: Iterable[T] = map(work, tasks)
        if jobs > 1 or scheduler is not None:
            local = partial(parallel_config, inner_max_num_threads=1, initializer=_end_with_parent)
            place = (os.getcwd(), sys.path) if scheduler is None else None
            stack.enter_context(
                local("loky", n_jobs=jobs) if place else _on_cluster(str(scheduler))
            )
            # As an array, since joblib sends a large array only once, and anything else with each task.
            key, pickled = uuid4().hex, np.frombuffer(cloudpickle.dumps(work), np.uint8)
            parallel = stack.enter_context(Parallel(return_as="generator"))
            coming = parallel(delayed(_in_worker)(key, pickled, place, task) for task in tasks)
        for result in coming:
            receive(result)
            results.append(result)
    return results
