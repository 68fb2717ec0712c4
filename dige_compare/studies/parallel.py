"""Running tasks through joblib, here or on a Dask cluster. Results come back in order.

Linear algebra gets one thread, so that the numbers do not depend on where they are made.
"""

import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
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
Work = Callable[[Any], T]
Run = Callable[[Sequence[Any]], Iterator[T]]

# A worker keeps its latest work, and its thread pools, which take as long to find as a task takes.
_latest: dict[str, tuple[Work[Any], ThreadpoolController]] = {}


def _quietly(work: Work[T], front_end: spelling.Spelling, task: Any) -> T:
    with collect_warnings(), spelling.front_end(front_end):
        return work(task)


def _in_worker(key: str, pickled: Any, task: Any) -> Any:
    """The work is unpickled once in each process, so its caches last from task to task."""
    if (loaded := _latest.get(key)) is None:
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


@contextmanager
def running(work: Work[T], jobs: int, scheduler: str | None = None) -> Iterator[Run[T]]:
    """Gives a function that calls ``work`` with each task in a list, and drops its warnings."""
    work = partial(_quietly, work, spelling.current.get())
    if jobs == 1 and scheduler is None:
        with threadpool_limits(1):
            yield partial(map, work)
        return
    # As an array, since joblib sends a large array only once, and anything else with each task.
    key, pickled = uuid4().hex, np.frombuffer(cloudpickle.dumps(work), np.uint8)
    backend = (
        parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1, initializer=_end_with_parent)
        if scheduler is None
        else _on_cluster(scheduler)
    )
    with threadpool_limits(1), backend, Parallel(return_as="generator") as parallel:
        yield lambda tasks: parallel(delayed(_in_worker)(key, pickled, task) for task in tasks)


def run_all(work: Work[T], tasks: Sequence[Any], jobs: int) -> list[T]:
    with running(work, jobs) as run:
        return list(run(tasks))
