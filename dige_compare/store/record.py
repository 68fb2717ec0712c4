"""run.json: what a run read, how it was set, and what it ran on."""

import hashlib
import json
import math
import os
import platform
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from io import BufferedReader
from pathlib import Path
from typing import Any

import numpy as np

from dige_compare import __version__
from dige_compare.common.errors import InputError
from dige_compare.io.formats.unread import cannot_read
from dige_compare.stats.methods import name_of

RECORD = "run.json"
FORMAT_VERSION = 1  # it changes only if a key changes its meaning
REVISION = 4  # it counts the changes of defaults; version 0.1 wrote none
_PACKAGES = ("numpy", "scipy", "pandas")


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null and "inf". A function becomes its name."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return name_of(value) if callable(value) else value


def _masked(folder: str) -> str:
    """A folder's name may be a person's. Four digits of its checksum are enough to find it again."""
    return f"*{zlib.crc32(os.fsencode(folder)) % 2**16:04x}"


def _relative(path: Path, folder: Path) -> str:
    """The way from ``folder``, as any system reads it. Folders outside that one are masked."""
    try:
        way = Path(os.path.relpath(path, folder.resolve()))
    except ValueError:  # another drive
        return path.name
    if way.parts[0] != os.pardir:
        return way.as_posix()
    return "/".join([*(x if x == os.pardir else _masked(x) for x in way.parts[:-1]), path.name])


def to_json(
    command: str, files: Mapping[str, Mapping[str, str]], folder: Path, **sections: Any
) -> str:
    """Inputs are named from ``folder``, so that a project can be moved."""
    inputs = {
        role: {**file, "path": path.name, "relative_path": _relative(path, folder)}
        for role, file in files.items()
        for path in [Path(file["path"])]
    }
    versions = {"dige-compare": __version__, "python": platform.python_version()}
    record = {
        "format_version": FORMAT_VERSION,
        "revision": REVISION,
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions | {name: version(name) for name in _PACKAGES},
        "inputs": inputs,
        **sections,
    }
    return json.dumps(_plain(record), indent=2, allow_nan=False) + "\n"


def _damaged(path: Path, problem: str) -> InputError:
    return InputError(
        f"{path} {problem}. Use the run.json that a run wrote.", code="damaged-record"
    )


@contextmanager
def opened(path: Path) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise cannot_read(path, error) from None


@contextmanager
def trusting(path: Path) -> Iterator[None]:
    """For a block that takes the record to be as we wrote it."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise _damaged(path, f"is damaged or was edited ({error})") from None


def read_record(path: Path) -> dict[str, Any]:
    """The record of analyze or compare."""
    with opened(path) as file:
        content = file.read()
    try:
        record = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise _damaged(path, f"is not valid JSON ({error})") from None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        raise _damaged(path, "has no format_version")
    with trusting(path):
        if record["format_version"] > FORMAT_VERSION or record.get("revision", 1) > REVISION:
            raise InputError(
                f"{path} was written by a newer dige-compare. Upgrade to read it.",
                code="newer-format",
            )
        if record["command"] not in ("analyze", "compare"):
            raise InputError(
                f"{path} records a run of {record['command']!r}. Only those of analyze and "
                "compare can be loaded or repeated.",
                code="other-command",
            )
    return record


def locate(file: Mapping[str, str], record_path: Path) -> Path:
    """Where a recorded input is: beside the record as it was, or else at its ``path``.

    That is its name, and so in the current folder. Releases up to 0.3 recorded the full path.
    """
    places = [record_path.resolve().parent]
    for part in file["relative_path"].split("/"):
        if re.fullmatch(r"\*[0-9a-f]{4}", part):
            places = [x for place in places for x in place.glob("*") if _masked(x.name) == part]
        else:
            places = [place / part for place in places]
    return next((x.resolve() for x in places if os.path.exists(x)), Path(file["path"]))


def describe_file(path: Path) -> dict[str, str]:
    with opened(path) as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    return {"path": str(path.resolve()), "sha256": sha256}
