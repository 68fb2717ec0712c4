"""Bringing an earlier release's run.json up to date, so that it repeats with its own numbers.

``format_version`` changes only if a key changes its meaning. ``revision`` counts the changes of
defaults: a run says nothing of an option that it did not have, and must get its day's behaviour.
"""

from typing import Any

REVISION = 3

Record = dict[str, Any]


def _from_revision_1(record: Record) -> Record:
    """Version 0.1, which wrote no revision. What the record states always holds."""
    reading = {"nested": "fixed", "gel_effect": "none", "guess": "none"}
    settings = {"df": "asymptotic", "needed_in": "all"}
    if record["command"] == "compare":
        settings["trials"] = "shuffles"
    # It took a vendor's export to be linear without looking.
    if record["inputs"].get("table") and "; linear scale" in " ".join(record["understood"]):
        reading["scale"] = "linear"
    return record | {
        "reading": reading | record["reading"],
        "settings": settings | record["settings"],
    }


def _reading_of_revision_2(record: Record) -> Record:
    """It left a table's own design unread, and trusted the scale that an AnnData file stored."""
    reading, understood = {"table_design": "named"}, " ".join(record["understood"])
    if ": AnnData." in understood and "; linear scale" in understood:
        reading["scale"] = "linear"
    return reading


def _from_revision_2(record: Record) -> Record:
    """Version 0.2, whose broad grid was smaller. Its shuffles have a grid of their own."""
    if record["reading"] is not None and record["inputs"].get("table"):
        record = record | {"reading": _reading_of_revision_2(record) | record["reading"]}
    if record["command"] != "compare" or record["settings"].get("trials") == "shuffles":
        return record
    return record | {"settings": {"grid_version": "0.2"} | record["settings"]}


_STEPS = {1: _from_revision_1, 2: _from_revision_2}


def migrated(record: Record) -> Record:
    for revision in range(record.get("revision", 1), REVISION):
        record = _STEPS[revision](record)
    return record
