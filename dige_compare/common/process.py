"""A second Python process that runs functions on request, and keeps what it is given.

The pools of multiprocessing need a guard in the user's script, and joblib's cannot be told which
worker gets a task. This process ends when its input closes, so it never outlives its parent.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar

from dige_compare.common import spelling
from dige_compare.common.errors import InputError

T = TypeVar("T")

_START = f"""
import sys
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve()
"""
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_held: list[Any] = []  # in the second process


def _load(front_end: spelling.Spelling, *modules: str) -> None:
    spelling.current.set(front_end)
    for name in modules:
        import_module(name)


def _hold(*subject: object) -> None:
    _held[:] = subject


def _on_held(function: Callable[..., T], *arguments: object) -> T:
    return function(_held[0], *arguments)


def cores() -> int:
    """Those that this process may use, which on a cluster are often few of the machine's."""
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


def collect_garbage_rarely() -> None:
    """For a process of our own. Imports and figures make many objects and little garbage."""
    gc.set_threshold(1_000_000, 20, 20)


def serve() -> None:
    import cloudpickle

    collect_garbage_rarely()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a function prints must not mix with the replies
    with suppress(EOFError, OSError, pickle.UnpicklingError):  # the parent has gone
        while True:
            request = pickle.load(sys.stdin.buffer)
            try:
                function, arguments = pickle.loads(request)
                reply = cloudpickle.dumps((function(*arguments), None))
            except Exception as error:
                reply = cloudpickle.dumps((None, error))
            pickle.dump(reply, replies)
            replies.flush()
    os._exit(0)


class Process:
    """Starts at once, and is stopped by leaving its ``with`` block. Calls run in their order.

    It first imports ``modules``, so that they are loaded when the work is ready.
    """

    def __init__(self, *modules: str) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            # Ctrl-C is for the parent, which then stops this process.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._messenger = ThreadPoolExecutor(1)
        self.load(*modules)

    def _ask(self, request: bytes) -> Any:
        assert self._child.stdin is not None and self._child.stdout is not None
        try:
            pickle.dump(request, self._child.stdin)
            self._child.stdin.flush()
            reply = pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise InputError(
                "A second process ended before its work was done, perhaps for lack of memory."
            ) from None
        value, error = pickle.loads(reply)
        if error is not None:
            raise error
        return value

    def _submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        import cloudpickle

        return self._messenger.submit(self._ask, cloudpickle.dumps((function, arguments)))

    def load(self, *modules: str) -> Future[None]:
        return self._submit(_load, spelling.current.get(), *modules)

    def hold(self, subject: object) -> Future[None]:
        """If the subject does not arrive, later functions fail: they never get the one before."""
        self._submit(_hold)
        return self._submit(_hold, subject)

    def submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        """The function gets what is held, and then these arguments."""
        return self._submit(_on_held, function, *arguments)

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self._child.kill()
        self._messenger.shutdown(cancel_futures=True)
        with suppress(OSError):  # a request may be left unsent
            self._child.__exit__(None, None, None)
