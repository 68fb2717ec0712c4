"""What the page may change in a run. Each change names its cell or field, so tabs cannot undo each other."""

import json
from typing import Any

from dige_compare.app.form import FIELDS
from dige_compare.app.guard import Refusal
from dige_compare.app.run import Run

_LONGEST_TEXT = 10_000
_MOST_COLUMNS = 200


def _is_text(value: object) -> bool:
    """Half a surrogate pair cannot be written to a file."""
    return (
        isinstance(value, str)
        and len(value) <= _LONGEST_TEXT
        and not any(x == "\0" or "\ud800" <= x <= "\udfff" for x in value)
    )


def _is_cell(cell: Any) -> bool:
    return isinstance(cell, list) and len(cell) == 3 and all(map(_is_text, cell)) and cell[1] != ""


def _is_option(name: str, text: object) -> bool:
    return name in FIELDS and FIELDS[name].kind != "file" and _is_text(text)


_CHECKS = {
    "options": lambda x: isinstance(x, dict) and all(map(_is_option, x, x.values())),
    "cells": lambda x: isinstance(x, list) and all(map(_is_cell, x)),
    "left_out": lambda x: isinstance(x, dict) and all(isinstance(y, bool) for y in x.values()),
    "version": lambda x: isinstance(x, int),
    "reason": _is_text,
}


def parsed(body: bytes) -> dict[str, Any]:
    """The body of a request, with any of the keys of _CHECKS."""
    try:
        changes = json.loads(body or b"{}")
    except (ValueError, RecursionError):
        changes = None
    if not isinstance(changes, dict) or not all(
        x in _CHECKS and _CHECKS[x](changes[x]) for x in changes
    ):
        raise Refusal(
            400,
            "That cannot be entered: it is no option of the page, or is not plain text of a sensible length.",
        )
    return changes


def apply(run: Run, changes: dict[str, Any]) -> None:
    cells = changes.get("cells", [])
    if len({*run.sheet.columns, *(cell[1] for cell in cells)}) > max(
        _MOST_COLUMNS, len(run.sheet.columns)
    ):
        raise Refusal(400, f"The table can have {_MOST_COLUMNS} columns at most.")
    run.enter(changes.get("options", {}))
    run.sheet.fill(cells)
    run.sheet.leave_out(changes.get("left_out", {}))
    run.status, run.failure = "draft", None
    run.save()
