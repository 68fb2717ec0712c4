"""Printing. Users' text is shown as text: it cannot style or control the terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def say(text: object, *, error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    safe = "".join(x if x.isprintable() or x == "\n" else " " for x in str(text))
    encoding = stream.encoding or "utf-8"
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@contextmanager
def progress(what: str) -> Iterator[Callable[[int, int], None]]:
    """A bar in a terminal, and a line for each quarter in a log."""
    if not sys.stderr.isatty():

        def log(done: int, total: int) -> None:
            if 4 * done // total > 4 * (done - 1) // total:
                say(f"{what}: {done} of {total}", error=True)

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
