"""The remedies for a finished run's warnings, as changes to the page. For the second process."""

from typing import Any

from dige_compare.app.form import FIELDS, as_text, label_of
from dige_compare.app.run import Run
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.exploration.finding import Action
from dige_compare.exploration.findings import findings, other_warnings
from dige_compare.runs.loading import load


def _of_action(action: Action) -> dict[str, Any]:
    options = dict(action.options)
    changes = {
        "left_out": dict.fromkeys(options.pop("ignore", ()), True),
        "options": {name: as_text(value) for name, value in options.items() if name in FIELDS},
        "cells": [[image, "subject", label] for image, label in action.subjects.items()],
    }
    outcome = f"{action.outcome[:1].upper()}{action.outcome[1:]}."
    return {"label": action.label, "outcome": outcome, "changes": changes}


def _of_fix(name: str, value: str) -> dict[str, Any]:
    label = f"Set “{label_of(name)}” to {value}"
    return {"label": label, "outcome": "", "changes": {"options": {name: value}}}


def remedies(run: Run) -> dict[str, Any]:
    """Each of the ``warnings`` that has a remedy, with the changes that make its ``actions``."""
    try:
        with collect_warnings():
            result = load(run.folder)
            found, others = findings(result), other_warnings(result)
    except InputError as error:
        return {"warnings": [], "problem": run.message(error)}
    warnings = [{"text": x.problem, "actions": list(map(_of_action, x.actions))} for x in found]
    for warning in map(run.message, others):
        fixes = [x for x in warning["fixes"] if FIELDS[x["name"]].kind not in ("list", "file")]
        warnings.append({"text": warning["text"], "actions": [_of_fix(**fix) for fix in fixes]})
    return {"warnings": [warning for warning in warnings if warning["actions"]]}
