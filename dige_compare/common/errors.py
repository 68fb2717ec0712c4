"""The package's error and warning, how a run collects its warnings, and checks of arguments."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from os import PathLike
from typing import Any

from dige_compare.common.spelling import settings_in, spelled

# Some spots: their ids, or a file of them.
Spots = Iterable[str] | str | PathLike[str]
# Arguments of ``analyze`` that mend something, or several such sets to choose from.
Fix = Mapping[str, Any] | Sequence[Mapping[str, Any]]


class Notice(str):
    """The text of a warning, a remark or an error, with what a program needs to know of it.

    Attributes:
        code: Its kind, such as "unknown-name". A code stays when the wording changes.
        fixes: Each is a set of arguments of ``analyze`` that mends it, with the best first.
        settings: The arguments that the text names, whether or not they mend it.
        supersedes: Warnings that have the same cause, and need not be shown too.
    """

    code: str = ""
    fixes: tuple[Mapping[str, Any], ...] = ()
    settings: tuple[str, ...] = ()
    supersedes: tuple[str, ...] = ()


def notice(text: str, *, code: str = "", fix: Fix = (), supersedes: Iterable[str] = ()) -> Notice:
    """Spell the settings in a text for the front end. A Notice is passed on as it is."""
    if isinstance(text, Notice) and not code:
        return text
    made = Notice(spelled(text))
    made.code, made.settings, made.supersedes = code, settings_in(text), tuple(supersedes)
    made.fixes = (fix,) if isinstance(fix, Mapping) else tuple(fix)
    return made


class InputError(ValueError):
    """The data or settings cannot be used. The message names the place and the fix.

    It is a ValueError. Its ``notice`` is the message, with a ``code`` and any ``fixes``.

    Examples:
        >>> import dige_compare as dc
        >>> try:
        ...     dc.p_adjust([0.2, 1.5])
        ... except dc.InputError as error:
        ...     print(error)
        P-values lie between 0 and 1, but number 2 is 1.5.
    """

    def __init__(self, message: object = "", *, code: str = "", fix: Fix = ()) -> None:
        self.notice = notice(
            message if isinstance(message, str) else str(message), code=code, fix=fix
        )
        super().__init__(self.notice)


class AnalysisWarning(UserWarning):
    """The analysis ran, but something about it needs the user's attention.

    It is a UserWarning. An experiment, result or comparison also keeps the texts in ``warnings``,
    each with a ``code`` and any ``fixes``.

    Examples:
        >>> import warnings
        >>> import dige_compare as dc
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", dc.AnalysisWarning)
        ...     fit = dc.storey([0.01, 0.2, 0.7])
        >>> print(str(caught[0].message).split(". ")[0])
        Storey's pi0 cannot be estimated, because there are only 3 p-values
    """


_INTERNAL = ("dige_compare", "contextlib")

# A context variable, because warnings.catch_warnings is not safe in a threaded Dask worker.
_collector: ContextVar[list[Notice] | None] = ContextVar("collector", default=None)


def warn(text: str, *, code: str = "", fix: Fix = ()) -> None:
    """Hand a warning to the innermost collector, or to Python's warnings if there is none."""
    collected, message = _collector.get(), notice(text, code=code, fix=fix)
    if collected is None:
        frame, depth = inspect.currentframe(), 1  # point at the caller's own line
        while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(_INTERNAL):
            frame, depth = frame.f_back, depth + 1
        warnings.warn(message, AnalysisWarning, stacklevel=depth)
    elif message not in collected:
        collected[:] = [*(x for x in collected if x not in message.supersedes), message]


@contextmanager
def collect_warnings(*, forward: bool = False) -> Iterator[list[Notice]]:
    """Gather the warnings of a block. With ``forward``, also pass them on when it ends."""
    collected: list[Notice] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)
    if forward:
        for message in collected:
            warn(message)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote some names for a message, cutting a long list short."""
    items = [repr(text if len(text) <= 80 else f"{text[:79]}…") for text in map(str, names)]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def suggestion(name: str, choices: Iterable[str]) -> str:
    """Return " Did you mean ...?" for the nearest choice, or nothing if none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(name.casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """Build the error for a name that is not among its choices."""
    options = list(choices)
    return InputError(
        f"Unknown {what} {name!r}.{suggestion(str(name), options)} "
        f"Choose from {listing(options, 20)}.",
        code="unknown-name",
    )


def check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(
            f"{name} must be a whole number of at least {least}, not {value!r}.", code="bad-number"
        )


def check_share(name: str, value: float) -> None:
    if not isinstance(value, int | float) or not 0 < value < 1:
        raise InputError(
            f"{name} must lie between 0 and 1 (a share, not a percentage), not {value!r}.",
            code="bad-number",
        )
