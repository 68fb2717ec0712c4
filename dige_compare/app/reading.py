"""What the second process works out: what a run's files hold, its design, and its remedies."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dige_compare.analysis.checks.findings import findings
from dige_compare.analysis.checks.remedies import Action
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import OPTIONS
from dige_compare.app.form import TYPED, texts_of, values_of
from dige_compare.app.run import SHEET, Row, Run, Sheet
from dige_compare.common.errors import InputError, Notice, collect_warnings, listing, warn
from dige_compare.common.offers import collect_offers
from dige_compare.common.spelling import spelled
from dige_compare.design.experiment import Experiment
from dige_compare.design.formula import numbers
from dige_compare.design.review import describe_design
from dige_compare.io.reader import Survey, read, survey
from dige_compare.store.loading import load

View = dict[str, Any]


def _for_the_page(check: Callable[[Run], View]) -> Callable[[Run], View]:
    """Add a check's ``warnings`` and ``offers`` to its answer. An error becomes a ``problem``."""

    @wraps(check)
    def answered(run: Run) -> View:
        with collect_warnings() as warnings, collect_offers() as offers:
            try:
                view = check(run)
            except InputError as error:
                view = {"problem": run.message(error.notice), "warnings": []}
        return {"warnings": list(map(run.message, warnings)), "offers": offers} | view

    return answered


def _survey(**arguments: Any) -> Survey:
    with collect_warnings(forward=True):  # an attempt that fails leaves no warnings
        return survey(**arguments)


def _sheet_of(table: Survey) -> Sheet:
    columns = {str(name): list(map(str, cells)) for name, cells in table.sheet.items()}
    return Sheet.of(map(str, table.sheet.index), columns)


@contextmanager
def _sheet_as_a_file(run: Run) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        (path := Path(folder, SHEET)).write_bytes(run.sheet.to_csv(with_left_out=True).encode())
        yield path


def _table_and_sheet(run: Run) -> tuple[Survey, Sheet]:
    """Some tables are understood only with their sheet, so one that was edited is tried first."""
    if run.sheet.edited and run.sheet.filled_columns():
        with suppress(InputError), _sheet_as_a_file(run) as samples:
            table = _survey(**run.arguments(samples, "file"))
            rows = [x for x in run.sheet.rows if x.left_out or x.image in table.sheet.index]
            return table, Sheet(run.sheet.columns, rows, edited=True)
    table = _survey(table=run.path("table"), **values_of(run.options, "file"))
    return table, _sheet_of(table)


@_for_the_page
def read_table(run: Run) -> View:
    """What the page shows of the table, and the ``sheet`` of its images."""
    table, sheet = _table_and_sheet(run)
    facts = {
        name: getattr(table, name) for name in ("format", "spots", "scale", "missing", "block")
    }
    return facts | {"remarks": list(map(run.message, table.remarks)), "sheet": sheet}


@_for_the_page
def read_sheet(run: Run) -> View:
    """The ``sheet`` from a dropped file. Images that it does not list stay, marked as left out."""
    alone: dict[str, Any] = values_of(run.options, "file") | {"table": run.path("table")}
    both: dict[str, Any] = alone | {"samples": run.path("sheet")}
    try:
        table = _survey(**both)
    except InputError as error:
        if {"ignore": ("*",)} not in error.notice.fixes:
            raise
        table = _survey(**both | {"ignore": [*both.get("ignore", ()), "*"]})
    unlisted = []
    # Some tables cannot be read without a sheet.
    with suppress(InputError), collect_warnings(), collect_offers():
        images = _survey(**alone | {"samples_worksheet": None}).columns
        if set(table.columns) <= set(images):
            unlisted = [image for image in images if image not in table.columns]
    sheet = _sheet_of(table)
    sheet.rows += [Row(image, [""] * len(sheet.columns), left_out=True) for image in unlisted]
    sheet.edited = True
    if unlisted:
        text = f"The sheet does not list {listing(unlisted)}, now marked as left out."
        warn(text, code="not-in-sheet")
    return {"name": run.uploads["sheet"].name, "sheet": sheet}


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
        dige = " On DIGE gels, give the internal standard the group 'standard'."
        return "Give each image its group, such as control or treated." + dige * ("dye" in filled)
    return ""


def _ask_for_groups(run: Run, cause: Notice) -> View:
    """The reader misses a column of groups. The page shows one, though empty, so it asks otherwise."""
    model = " * ".join(map(_in_a_formula, list(run.sheet.filled_columns())[-2:]))
    text = f"Which column holds the groups? For several factors, write a model such as ~ {model}."
    return {"todo": run.message(cause) | {"text": text}}


@_for_the_page
def check_design(run: Run) -> View:
    """The design in words, or a ``todo`` while groups are still to be entered."""
    if todo := _still_to_enter(run):
        return {"todo": run.message(todo)}
    with _sheet_as_a_file(run) as samples:
        try:
            experiment = read(**run.arguments(samples, "images") | run.arguments(samples, "file"))
        except InputError as error:
            if error.notice.code not in ("no-group-column", "several-group-columns"):
                raise
            return _ask_for_groups(run, error.notice)
    # Leaving out gel1 also fits gel1.tif, and that must not pass unseen.
    if lost := len(run.sheet.used) - len(experiment.sheet):
        raise InputError(
            f"Leaving out those images would take {lost} more with them, whose names are nearly "
            "the same. Rename them in the file.",
            code="similar-image-names",
        )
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
    }


@_for_the_page
def check_methods(run: Run) -> View:
    """It has a ``problem`` unless the options make a pipeline."""
    Pipeline(**{name: value for name, value in run.arguments().items() if name in OPTIONS})
    return {}


def _button(action: Action) -> View:
    options = dict(action.options)
    changes = {
        "left_out": dict.fromkeys(options.pop("ignore", ()), True),
        "options": texts_of({name: value for name, value in options.items() if name in TYPED}),
        "cells": [[image, "subject", label] for image, label in action.subjects.items()],
    }
    outcome = f"{action.outcome[:1].upper()}{action.outcome[1:]}."
    return {"label": action.label, "outcome": outcome, "changes": changes}


@_for_the_page
def remedies(run: Run) -> View:
    """For a finished run. Only remedies that the library has tried on these gels become buttons."""
    doubts = [finding for finding in findings(load(run.folder)) if finding.actions]
    warnings = [{"text": x.problem, "actions": list(map(_button, x.actions))} for x in doubts]
    return {"warnings": warnings}
