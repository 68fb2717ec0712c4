"""What the second process works out: what a run's files hold, its design, and its remedies."""

from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dige_compare.analysis.checks.findings import findings
from dige_compare.analysis.checks.remedies import Action
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import OPTIONS
from dige_compare.app.form import FIELDS, as_text, values_of
from dige_compare.app.run import SHEET, Row, Run, Sheet
from dige_compare.common.errors import InputError, Notice, collect_warnings, listing, notice
from dige_compare.common.offers import collect_offers
from dige_compare.common.spelling import spelled
from dige_compare.design.experiment import Experiment
from dige_compare.design.formula import numbers
from dige_compare.design.review import describe_design
from dige_compare.io.reader import Survey, read, survey
from dige_compare.store.loading import load

# --- Step 1: what the reader makes of a run's files. This runs in the second process.


def _sheet_of(found: Survey) -> Sheet:
    columns = {str(name): list(map(str, cells)) for name, cells in found.sheet.items()}
    return Sheet.of(map(str, found.sheet.index), columns)


def _surveyed(**arguments: Any) -> tuple[Survey, list[Notice]]:
    with collect_warnings() as warnings:
        return survey(**arguments), warnings


def _with_dropped_sheet(run: Run) -> tuple[Sheet, list[Notice]]:
    """Images that the sheet does not list stay in the table, marked as left out."""
    alone: dict[str, Any] = values_of(run.options, "file") | {"table": run.path("table")}
    both: dict[str, Any] = alone | {"samples": run.path("sheet")}
    try:
        found, warnings = _surveyed(**both)
    except InputError as error:
        if {"name": "ignore", "value": "*"} not in run.message(error)["fixes"]:
            raise
        found, warnings = _surveyed(**both | {"ignore": [*both.get("ignore", ()), "*"]})
    unlisted = []
    with suppress(InputError), collect_offers():  # some tables cannot be read without a sheet
        images = _surveyed(**alone | {"samples_worksheet": None})[0].columns
        if set(found.columns) <= set(images):
            unlisted = [image for image in images if image not in found.columns]
    sheet = _sheet_of(found)
    sheet.rows += [Row(image, [""] * len(sheet.columns), left_out=True) for image in unlisted]
    sheet.edited = True
    if unlisted:
        warnings.append(
            notice(
                f"The sheet does not list {listing(unlisted)}, now marked as left out.",
                code="not-in-sheet",
            )
        )
    return sheet, warnings


def _with_own_sheet(run: Run) -> tuple[Survey, list[Notice], Sheet]:
    """Some tables are understood only with their sheet, so one that was edited is tried first."""
    if run.sheet.edited and run.sheet.filled_columns():
        with suppress(InputError), TemporaryDirectory() as folder:
            samples = Path(folder, SHEET)
            samples.write_text(run.sheet.to_csv(with_left_out=True), encoding="utf-8")
            found, warnings = _surveyed(**run.arguments(samples, "file"))
            rows = [x for x in run.sheet.rows if x.left_out or x.image in found.sheet.index]
            return found, warnings, Sheet(run.sheet.columns, rows, edited=True)
    found, warnings = _surveyed(table=run.path("table"), **values_of(run.options, "file"))
    return found, warnings, _sheet_of(found)


def read_table(run: Run) -> tuple[dict[str, Any], Sheet | None]:
    """What the page shows of the table, and the sheet of its images if it can be read."""
    with collect_offers() as offers:
        try:
            found, warnings, sheet = _with_own_sheet(run)
        except ValueError as error:
            return {"problem": run.message(error), "offers": offers}, None
    view = {
        "format": found.format,
        "spots": found.spots,
        "scale": found.scale,
        "missing": found.missing,
        "remarks": list(map(run.message, found.remarks)),
        "warnings": list(map(run.message, warnings)),
        "offers": offers,
    }
    return view, sheet


def read_sheet(run: Run) -> tuple[dict[str, Any], Sheet | None]:
    """What the page shows of a sample sheet that was dropped, and the sheet if it fits the table."""
    with collect_offers() as offers:
        try:
            sheet, warnings = _with_dropped_sheet(run)
        except ValueError as error:
            return {"problem": run.message(error), "offers": offers}, None
    return {"name": run.uploads["sheet"].name, "warnings": list(map(run.message, warnings))}, sheet


def write_example(path: Path) -> None:
    from dige_compare.io.write import to_csv
    from dige_compare.study.simulation import example

    path.write_text(to_csv(example().volumes.reset_index()), encoding="utf-8")


# --- Step 2: the design that a run's sheet gives, in words. This runs in the second process.


def _headline(experiment: Experiment) -> str:
    design = experiment.design
    layout, groups = design.layout(), f"{len(design.levels)} groups"
    if not design.has_groups:
        return "A regression"
    if len(design.fitted_formula.variables) > 1 or design.nested:
        return f"{groups}, in a model with more factors"
    if layout.kind == "paired":
        return f"{groups}, in pairs"
    if any(not blocking.soft for blocking in design.blockings):
        return f"{groups}, with repeated measures"
    return f"{groups}, on shared gels" if design.blockings else f"{groups} of independent samples"


def _unused(experiment: Experiment) -> list[dict[str, str]]:
    """The columns that sort the samples but are not in the model, each with a model that has it."""
    design = experiment.design
    formula = design.fitted_formula
    taken = {design.subject, design.time, "gel", *formula.variables, *design.nested}
    names = [
        str(name)
        for name, cells in design.sheet.items()
        if name not in taken and cells.nunique() > 1
        if not cells.is_unique or numbers(cells) is not None
    ]
    start = design.formula.text if design.formula else f"~ {_in_a_formula(design.group)}"
    return [{"column": x, "formula": f"{start} + {_in_a_formula(x)}"} for x in names]


def _in_a_formula(column: str) -> str:
    return column if column.isidentifier() else f"`{column}`"


def _still_to_enter(run: Run) -> str:
    sheet = run.sheet
    if not sheet.used:
        return "Every image is left out."
    filled = sheet.filled_columns()
    at = sheet.column("group")
    if at in filled.values():
        blank = [row.image for row in sheet.used if not row.cells[at].strip()]
        return f"Give a group to {listing(blank, 3)}, or tick “Leave out”." * bool(blank)
    if set(map(str.casefold, filled)) <= {"subject", "gel", "dye", "batch"}:
        standard = " On DIGE gels, give the internal standard the group 'standard'." * (
            "dye" in filled
        )
        return f"Give each image its group, such as control or treated.{standard}"
    return ""


def _read(run: Run, samples: Path) -> Experiment:
    samples.write_text(run.sheet.to_csv(with_left_out=True), encoding="utf-8")
    experiment = read(**run.arguments(samples, "images") | run.arguments(samples, "file"))
    # Leaving out gel1 also fits gel1.tif, and that must not pass unseen.
    if lost := len(run.sheet.used) - len(experiment.sheet):
        raise InputError(
            f"Leaving out those images would take {lost} more with them, whose names are nearly "
            "the same. Rename them in the file.",
            code="similar-image-names",
        )
    return experiment


def _refused(run: Run, error: ValueError) -> dict[str, Any]:
    """The reader misses a column group, which the page does show, though empty."""
    problem = run.message(str(error).split(f" with {SHEET}: ", 1)[-1])
    if problem["fields"] == ["group", "formula"]:
        model = " * ".join(map(_in_a_formula, list(run.sheet.filled_columns())[-2:]))
        text = (
            f"Which column holds the groups? For several factors, write a model such as ~ {model}."
        )
        return {"todo": problem | {"text": text}}
    return {"problem": problem}


def check_design(run: Run) -> dict[str, Any]:
    """Has ``todo`` while groups are still to be entered, and ``problem`` if they cannot be used."""
    if todo := _still_to_enter(run):
        return {"todo": run.message(todo)}
    with collect_warnings() as warnings, TemporaryDirectory() as folder:
        try:
            experiment = _read(run, Path(folder, SHEET))
        except ValueError as error:
            return _refused(run, error)
    design = experiment.design
    lines = describe_design(design, guessed=experiment.options.subject is None)
    others = [f"Not compared: {listing(experiment.left_out, 4)}."] * bool(experiment.left_out)
    return {
        "headline": _headline(experiment),
        "lines": [*map(spelled, lines), *others, experiment.describe()[-1]],
        "group": design.group,
        "levels": list(design.levels) if design.has_groups else [],
        "has_subjects": design.subject is not None,
        "unused": _unused(experiment),
        "warnings": list(map(run.message, warnings)),
    }


def check_methods(run: Run) -> dict[str, Any]:
    """Step 3: whether the options make a pipeline."""
    try:
        with collect_warnings():
            Pipeline(**{name: x for name, x in run.arguments().items() if name in OPTIONS})
    except ValueError as error:
        return {"problem": run.message(error)}
    return {}


# --- The remedies for a finished run's warnings, as changes to the page. For the second process.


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
