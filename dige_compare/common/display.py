"""Progress and previews, in a terminal or a notebook. Users' text stays text."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from html import escape
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


_ROWS, _COLUMNS = 10, 14
_PATIENCE = 1.0  # seconds. Reading takes two steps of about equal length.


def as_html(lines: Iterable[str], table: "pd.DataFrame", order: str = "first") -> str:
    """Some sentences, above the top of a table. ``order`` says which rows are at its top."""
    text = "<br>".join(map(escape, lines))
    top = table.head(_ROWS).to_html(max_cols=_COLUMNS, na_rep="", float_format="{:.4g}".format)
    cut = f"<p>The {order} {_ROWS} of {len(table):,} rows.</p>" if len(table) > _ROWS else ""
    # The classes keep MathJax from reading a dollar sign in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>{top}{cut}</div>'


Progress = Callable[[int, int], None]  # called with the steps done, and their total


def _passes(marks: int, done: int, total: int) -> bool:
    """Whether this step reaches another of some evenly spaced marks."""
    return marks * done // total > marks * (done - 1) // total


@contextmanager
def _in_a_terminal(what: str) -> Iterator[Progress]:
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _in_a_notebook(what: str) -> Iterator[Progress]:
    """Plain HTML, since the bar of rich would need ipywidgets there."""
    handle = sys.modules["IPython"].display.display({"text/plain": what}, raw=True, display_id=True)

    def advance(done: int, total: int) -> None:
        if _passes(100, done, total):
            text = f"{what}: {done} of {total}"
            bar = f'<progress value="{done}" max="{total}"></progress> {escape(text)}'
            handle.update({"text/plain": text, "text/html": bar}, raw=True)

    yield advance


def _bar(what: str) -> AbstractContextManager[Progress] | None:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _in_a_notebook(what)
    return _in_a_terminal(what) if sys.stderr is not None and sys.stderr.isatty() else None


def progress(what: str) -> AbstractContextManager[Progress]:
    """For a command: a bar, or in a log a few evenly spaced lines."""

    def log(done: int, total: int) -> None:
        if _passes(4, done, total):
            print(f"{what}: {done} of {total}", file=sys.stderr, flush=True)

    return _bar(what) or nullcontext(log)


def watched(what: str, callback: Progress | None) -> AbstractContextManager[Progress]:
    """For the library: the caller's own callback, or a bar if someone can see it."""
    if callback is not None:
        return nullcontext(callback)
    return _bar(what) or nullcontext(lambda done, total: None)


@contextmanager
def watched_if_slow(what: str, total: int) -> Iterator[Callable[[int], None]]:
    """For work that is usually quick: call it with how much is done. A bar appears after a while."""
    due, shown = monotonic() + _PATIENCE, 0
    with ExitStack() as stack:
        opened = cache(lambda: stack.enter_context(watched(what, None)))

        def advance(done: int) -> None:
            nonlocal shown
            percent = 100 * min(done, total) // max(1, total)
            if percent > shown and monotonic() > due:
                bar, shown = opened(), percent
                bar(percent, 100)

        yield advance
        if shown:
            advance(total)
