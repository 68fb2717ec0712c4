"""What releases 0.1 to 0.3 stored, in the terms of this one.

Their archives, of version 1, hold a numbered list of objects, each with the name of its class.
Only the description is converted: the arrays are read as they are.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

from dige_compare.analysis.settings import AXES
from dige_compare.common.errors import Notice, notice
from dige_compare.common.spelling import in_terminal

# The options that are gone, each with the value at which it made no difference.
_GONE = {
    "trials": "scenarios",
    "grid_version": None,
    "table_design": "all",
    "needed_in": "compared",
}
# What 0.2 did without the fields that 0.3 added. It must hold whatever their defaults become.
_ADDED: dict[str, dict[str, Any]] = {
    "Pipeline": {"gaps": "ignore", "hidden": "none"},
    "Design": {"standard_sets": []},
    "Experiment": {"doubts": {}},
}


def code_of(stored_text: str) -> str:
    """Only one old warning needs its own code: the methods paragraph goes by it."""
    by_likelihood = "It is fitted by likelihood instead" in stored_text
    return "prior-by-likelihood" if by_likelihood else "stored"


def without_gone(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in _GONE}


def about_gone(options: Mapping[str, Any]) -> tuple[Notice, ...]:
    """A warning for each option that is gone, and that may have mattered to the stored run."""
    return tuple(
        notice(
            f"The stored run used {in_terminal(name, str(options[name]))}, which this version "
            "lacks, so running it again may give other results.",
            code="option-gone",
        )
        for name, harmless in _GONE.items()
        if options.get(name, harmless) != harmless
    )


def unnamed_test(record: Mapping[str, Any]) -> dict[str, Any]:
    """The test that a stored run used if it named none. Before revision 4 that was not auto.

    A comparison that named no method at all had the usual grid, and has today's.
    """
    plain = record["command"] == "analyze" or any(map(record["settings"].get, AXES))
    before = record.get("revision", 1) < 4 and not record["settings"].get("preset")
    return {"test": "moderated"} if plain and before else {}


def unrecorded_settings(record: Mapping[str, Any]) -> dict[str, Any]:
    """What a run's pipelines did where its run.json had no option for it yet."""
    return _ADDED["Pipeline"] | ({"df": "asymptotic"} if record.get("revision", 1) == 1 else {})


def _labelled(parts: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The tag and the parts of a table, a series or an index."""
    for key, tag in ("labels", "$index"), ("series", "$series"):
        if key in parts:
            column = dict(parts.pop(key)["dict"])
            return tag, parts | column
    for key in parts.keys() & {"matrix", "table"}:
        parts["values"] = parts.pop(key)
    return "$table" if "values" in parts else "$index", parts


def from_version_1(contents: Mapping[str, Any]) -> Any:
    """The tree of fields that archive.py describes."""
    objects = contents["objects"]

    def convert(node: Any, *, notices: bool = False) -> Any:
        match node:
            case str() if notices:
                return {"$notice": node, "code": code_of(node)}
            case list():
                return {"$list": [convert(item, notices=notices) for item in node]}
            case {"tuple": items} | {"cells": items}:
                return [convert(item, notices=notices) for item in items]
            case {"set": items} | {"frozenset": items}:
                return {"$set" if "set" in node else "$frozenset": list(map(convert, items))}
            case {"dict": pairs}:
                return {"$pairs": [list(map(convert, pair)) for pair in pairs]}
            case {"array": name}:
                return {"$array": name}
            case {"function": name}:
                return {"$function": name}
            case {"pandas": {"dict": pairs}}:
                tag, parts = _labelled(dict(pairs))
                return {tag: {key: convert(item) for key, item in parts.items()}}
            case {"object": number}:
                return fields_of(number)
        return node

    @cache
    def fields_of(number: int) -> Any:
        kind, stored = objects[number]["class"].rpartition(".")[2], objects[number]["fields"]
        if kind == "UserFunction":
            return {"$function": stored["name"]}
        fields = {
            name: convert(node, notices=name in ("warnings", "remarks"))
            for name, node in stored.items()
        }
        options = {}
        if kind == "Result":
            options = objects[stored["pipeline"]["object"]]["fields"]
        elif kind == "Comparison":
            options = dict(stored["options"]["dict"])
            fields["options"] = {name: convert(x) for name, x in without_gone(options).items()}
        for message in about_gone(options):
            fields["warnings"].append({"$notice": message, "code": message.code})
        return _ADDED.get(kind, {}) | fields

    return convert(contents["root"])
