"""The remedies for a finished run's warnings, as changes to the page. For the second process."""

from typing import Any

from dige_compare.app.form import FIELDS, as_text
from dige_compare.app.run import Run
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.exploration.finding import Action
from dige_compare.exploration.findings import findings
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


def remedies(run: Run) -> dict[str, Any]:
    """Only remedies that the library has tried on these gels become buttons."""
    try:
        with collect_warnings():
            found = [finding for finding in findings(load(run.folder)) if finding.actions]
    except InputError as error:
        return {"warnings": [], "problem": run.message(error)}
    warnings = [{"text": x.problem, "actions": list(map(_of_action, x.actions))} for x in found]
    return {"warnings": warnings}
