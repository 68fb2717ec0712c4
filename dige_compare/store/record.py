"""run.json: what a run read, how it was set, and what it ran on."""

import hashlib
import json
import math
import os
import platform
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from dige_compare import __version__
from dige_compare.common.errors import InputError
from dige_compare.stats.methods import name_of

# --- Bringing an earlier release's run.json up to date, so that it repeats with its own numbers.
#
# ``format_version`` changes only if a key changes its meaning. ``revision`` counts the changes of
# defaults: a run says nothing of an option that it did not have, and must get its day's behaviour.


REVISION = 3

Record = dict[str, Any]

_TITLE = r"""(?P<quote>['"])(?P<title>[^\\\n]*)(?P=quote)"""
_PARTS = {
    "worksheet": rf"\A.*(?:, worksheet|, R object|: \w+) {_TITLE}\.$",
    "samples_worksheet": rf"^The sample sheet is {_TITLE}, in the same file",
}


def _from_revision_1(record: Record) -> Record:
    """Version 0.1, which wrote no revision. What the record states always holds."""
    reading = {"nested": "fixed", "gel_effect": "none", "guess": "none"}
    settings = {"df": "asymptotic"}
    if record["command"] == "compare":
        settings["trials"] = "shuffles"
    return record | {
        "reading": reading | record["reading"],
        "settings": settings | record["settings"],
    }


def _as_read(understood: str) -> dict[str, str]:
    """Options for what an earlier version settled by itself, and today's may ask about.

    It took tables for linear that are doubted now, such as an edited vendor's export, and it
    searched any number of worksheets or R objects. The options hold only for the very same file.
    """
    options = {"scale": "linear"} if "; linear scale" in understood else {}
    for option, pattern in _PARTS.items():
        if found := re.search(pattern, understood, re.MULTILINE):
            options[option] = found["title"]
    return options


def _from_revision_2(record: Record) -> Record:
    """Version 0.2 left a table's own design unread, and had a smaller grid but for its shuffles."""
    if record["reading"] is not None and record["inputs"].get("table"):
        record["as_read"] = _as_read("\n".join(record["understood"]))
    if record["command"] != "compare" or record["settings"].get("trials") == "shuffles":
        return record
    return record | {"settings": {"grid_version": "0.2"} | record["settings"]}


_STEPS = {1: _from_revision_1, 2: _from_revision_2}


def migrated(record: Record) -> Record:
    for revision in range(record.get("revision", 1), REVISION):
        record = _STEPS[revision](record)
    return record


# --- run.json: what a run read, how it was set, and what it ran on.


RECORD = "run.json"
FORMAT_VERSION = 1
_PACKAGES = ("numpy", "scipy", "pandas")


def versions() -> dict[str, str]:
    found = {"dige-compare": __version__, "python": platform.python_version()}
    return found | {name: version(name) for name in _PACKAGES}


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


def _relative(path: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()  # any system reads it
    except ValueError:  # another drive
        return path


def to_json(
    command: str, files: Mapping[str, Mapping[str, str]], folder: Path, **sections: Any
) -> str:
    """Inputs are named by their full path and from ``folder``, so that a project can be moved."""
    inputs = {
        role: {**file, "relative_path": _relative(file["path"], folder)}
        for role, file in files.items()
    }
    record = {
        "format_version": FORMAT_VERSION,
        "revision": REVISION,
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "inputs": inputs,
        **sections,
    }
    return json.dumps(_plain(record), indent=2, allow_nan=False) + "\n"


@contextmanager
def trusting(path: Path) -> Iterator[None]:
    """For a block that takes the record to be as we wrote it."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged or was edited ({error}). Use the run.json that a run wrote."
        ) from None


def read_record(path: Path) -> dict[str, Any]:
    """The record of analyze or compare, brought up to date."""
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid JSON ({error}). Use the run.json of a run."
        ) from None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        raise InputError(f"{path} has no format_version. Use the run.json that a run wrote.")
    with trusting(path):
        if record["format_version"] > FORMAT_VERSION or record.get("revision", 1) > REVISION:
            raise InputError(f"{path} was written by a newer dige-compare. Upgrade to read it.")
        if record["command"] not in ("analyze", "compare"):
            raise InputError(
                f"{path} records a run of {record['command']!r}. Only those of analyze and "
                "compare can be loaded or repeated."
            )
        return migrated(record)


def locate(file: Mapping[str, str], record_path: Path) -> Path:
    """Where a recorded input is now: beside the record as it was, or else at its full path."""
    nearby = record_path.resolve().parent / file["relative_path"]
    return nearby.resolve() if nearby.exists() else Path(file["path"])


def describe_file(path: Path) -> dict[str, str]:
    try:
        with path.open("rb") as file:
            return {
                "path": str(path.resolve()),
                "sha256": hashlib.file_digest(file, "sha256").hexdigest(),
            }
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
