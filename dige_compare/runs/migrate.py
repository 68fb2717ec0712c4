"""Bringing an earlier release's run.json up to date, so that it repeats with its own numbers.

``format_version`` changes only if a key changes its meaning. ``revision`` counts the changes of
defaults: a run says nothing of an option that it did not have, and must get its day's behaviour.
"""

import re
from typing import Any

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
    settings = {"df": "asymptotic", "needed_in": "all"}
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
        record = record | {"reading": {"table_design": "named"} | record["reading"]}
        record["as_read"] = _as_read("\n".join(record["understood"]))
    if record["command"] != "compare" or record["settings"].get("trials") == "shuffles":
        return record
    return record | {"settings": {"grid_version": "0.2"} | record["settings"]}


_STEPS = {1: _from_revision_1, 2: _from_revision_2}


def migrated(record: Record) -> Record:
    for revision in range(record.get("revision", 1), REVISION):
        record = _STEPS[revision](record)
    return record
