"""What a caller passes, and checks of it."""

from collections.abc import Iterable
from os import PathLike

from dige_compare.common.errors import InputError

# Some spots: their ids, or a file of them.
Spots = Iterable[str] | str | PathLike[str]


def check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_share(name: str, value: float) -> None:
    if not isinstance(value, int | float) or not 0 < value < 1:
        raise InputError(
            f"{name} must lie between 0 and 1 (a share, not a percentage), not {value!r}."
        )
