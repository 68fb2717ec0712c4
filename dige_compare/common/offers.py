"""The values that a setting could take for the file in hand, such as its worksheets.

A message lists them in prose. A front end that asks with choices collects them here as data.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[dict[str, list[str]] | None] = ContextVar("offers", default=None)


def offer(setting: str, values: Iterable[str]) -> None:
    """``setting`` is the name of an argument of read()."""
    if (collected := _collector.get()) is not None:
        collected[setting] = list(values)


@contextmanager
def collect_offers() -> Iterator[dict[str, list[str]]]:
    """Gather what a block offers, by setting. It is kept even if the block ends in an error."""
    collected: dict[str, list[str]] = {}
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)
