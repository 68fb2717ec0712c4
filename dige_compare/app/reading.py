"""What the second process works out: what a run's files hold, its design, and its remedies."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dige_compare.analysis.checks.findings import findings
from dige_compare.analysis.checks.remedies import Action
from dige_compare.analysis.fitting import fitted_to
from dige_compare.analysis.pipeline import Pipeline, as_shown
from dige_compare.analysis.settings import OPTIONS
from dige_compare.analysis.views import Views
from dige_compare.app.form import TYPED, texts_of, values_of
from dige_compare.app.run import SHEET, Run
from dige_compare.app.sheet import Row, Sheet
from dige_compare.cli.options import DESIGN
from dige_compare.common.errors import InputError, Notice, collect_warnings, listing, warn
from dige_compare.common.offers import collect_offers
from dige_compare.common.spelling import setting, spelled
from dige_compare.design import names
from dige_compare.design.experiment import Experiment
from dige_compare.design.formula import in_formula, numbers
from dige_compare.design.resolve import crossed_factors
from dige_compare.design.review import describe_design
from dige_compare.design.sheet import match_names
from dige_compare.io.annotations import annotated
from dige_compare.io.formats.files import open_file
from dige_compare.io.formats.grid import Grid
from dige_compare.io.reader import Survey, read, survey
from dige_compare.report.headline import title
from dige_compare.stats.methods import with_preset
from dige_compare.store.loading import load
from dige_compare.studies.analyze import check_shuffles

View = dict[str, Any]
_NOTE = re.compile(rf"# ({'|'.join(DESIGN)}): (.+)")


def _for_the_page(check: Callable[..., View]) -> Callable[..., View]:
    """Add a check's ``warnings`` and ``offers`` to its answer. An error becomes a ``problem``."""

    @wraps(check)
    def answered(run: Run, *more: Any) -> View:
        with collect_warnings() as warnings, collect_offers() as offers:
            try:
                view = check(run, *more)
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


def _without_a_sheet(run: Run) -> tuple[list[str], Sheet]:
    """The table's own names for its images, and what it says of them, if it can be read alone."""
    options = values_of(run.options, "file") | {"samples_worksheet": None}
    with suppress(InputError), collect_warnings(), collect_offers():
        table = _survey(table=run.path("table"), **options)
        return table.columns, _sheet_of(table)
    return [], Sheet()


def _table_and_sheet(run: Run) -> tuple[Survey, Sheet]:
    """Some tables are understood only with their sheet, so one that was edited is tried first."""
    if run.sheet.edited and run.sheet.filled_columns():
        with suppress(InputError), _sheet_as_a_file(run) as samples:
            table = _survey(**run.arguments(samples, "file"))
            rows = [x for x in run.sheet.rows if x.left_out or x.image in table.sheet.index]
            subjects = _without_a_sheet(run)[1].file_has_subjects
            return table, replace(run.sheet, rows=rows, file_has_subjects=subjects)
    table = _survey(table=run.path("table"), **values_of(run.options, "file"))
    return table, _sheet_of(table)


@_for_the_page
def read_table(run: Run) -> View:
    """What the page shows of the table, and the ``sheet`` of its images."""
    table, sheet = _table_and_sheet(run)
    facts = {x: getattr(table, x) for x in ("format", "spots", "scale", "missing", "block")}
    return facts | {"remarks": list(map(run.message, table.remarks)), "sheet": sheet}


def as_notes(options: dict[str, str]) -> list[str]:
    """The options of the design, as the last rows of a saved sheet."""
    return [f"# {x}: {line}" for x in options if x in DESIGN for line in options[x].splitlines()]


def _headings_and_notes(run: Run) -> tuple[set[str], dict[str, str]]:
    """The words at the top of a dropped sheet, and the options that were saved with it."""
    with open_file(run.path("sheet"), run.options.get("encoding")) as (parts, _):
        grids = [x for x in parts.read_all().values() if isinstance(x, Grid) and x.cells.size]
    options: dict[str, str] = {}
    for note in filter(None, (_NOTE.fullmatch(x) for grid in grids for x in grid.cells[:, 0])):
        options[note[1]] = f"{options.get(note[1], '')}\n{note[2]}".strip()
    words = {cell for grid in grids for row in grid.folded_top for cell in row}
    return words | ({"group"} if any(map(names.group, words)) else set()), options


def _keep_entries(old: Sheet, new: Sheet, columns: list[str]) -> None:
    """Images that are left out stay so, with all their cells. The others keep these columns."""
    same = match_names(*([row.image for row in x.rows] for x in (old, new))).found
    out = {row.image for row in new.rows if row.left_out}
    cells = ((same.get(image, ""), column, text) for (image, column), text in old.cells().items())
    new.fill(x for x in cells if x[1] in columns or (x[0] in out and x[1] in new.columns))
    new.leave_out({same.get(row.image, ""): True for row in old.rows if row.left_out})
    new.arrange()


@_for_the_page
def read_sheet(run: Run) -> View:
    """The ``sheet`` and ``options`` from a dropped file. Images that it lacks are left out.

    What was entered in a column that it lacks stays, unless it was saved with its whole design.
    """
    both = values_of(run.options, "file")
    both |= {"table": run.path("table"), "samples": run.path("sheet")}
    with collect_warnings() as said:
        try:
            table = _survey(**both)
        except InputError as error:
            if {"ignore": ("*",)} not in error.notice.fixes:
                raise
            table = _survey(**both | {"ignore": [*both.get("ignore", ()), "*"]})
        headings, saved = _headings_and_notes(run)
    for warning in (x for x in said if not (saved and x.code == "note-left-out")):
        warn(warning)
    images, of_table = _without_a_sheet(run)
    same_images = set(table.columns) <= set(images)
    unlisted = [image for image in images if same_images and image not in table.columns]
    sheet = _sheet_of(table)
    sheet.rows += [Row(image, [""] * len(sheet.columns), left_out=True) for image in unlisted]
    sheet.edited, sheet.file_has_subjects = True, of_table.file_has_subjects
    if unlisted:
        text = f"The sheet does not list {listing(unlisted)}, now marked as left out."
        warn(text, code="not-in-sheet")
    options, text = {}, f"The table is filled in from {run.uploads['sheet'].name}."
    if saved:
        options, text = dict.fromkeys(DESIGN, "") | saved, f"{text} So is the design."
    else:
        kept = [x for x in run.sheet.columns_unlike(of_table) if names.fold(x) not in headings]
        _keep_entries(run.sheet, sheet, kept)
        text += f" It has no {listing(kept)}, so your entries there stay." * bool(kept)
    return {"done": {"text": text}, "sheet": sheet, "options": options}


def _headline(experiment: Experiment) -> str:
    design = experiment.design
    layout, groups = design.layout(), f"{len(design.levels)} groups"
    if not design.has_groups:
        return "A regression"
    if len(design.tested_formula.variables) > 1 or design.nested:
        return f"{groups}, in a model with more factors"
    pairs = (not x.soft and 2 * x.count == len(layout.level) for x in design.blockings)
    if layout.kind == "paired" or (len(design.levels) == 2 and any(pairs)):
        return f"{groups}, in pairs"
    if any(not blocking.soft for blocking in design.blockings):
        return f"{groups}, with repeated measures"
    return f"{groups}, on shared gels" if design.blockings else f"{groups} of independent samples"


def _unused(experiment: Experiment) -> list[dict[str, str]]:
    """The columns that sort the samples but are not in the model, each with a model that has it."""
    design = experiment.design
    columns = {x: design.sheet[x] for x in design.unused_columns if x != "gel"}
    return [
        {"column": name, "formula": f"{design.fitted_formula.text} + {in_formula(name)}"}
        for name, cells in columns.items()
        if cells.nunique() > 1 and (not cells.is_unique or numbers(cells) is not None)
    ]


def _references(experiment: Experiment) -> View:
    """The ``factors`` whose reference is chosen apart from the control, and the ``pinned`` options.

    Those say outright what the page shows. Factors that are crossed unasked have no control.
    """
    design, factors = experiment.design, dict(experiment.design.tested_formula.levels)
    if crossed_factors(experiment.sheet, experiment.options):
        pinned = {"reference_level": [f"{name}={x[0]}" for name, x in factors.items()]}
        return {"levels": [], "factors": list(factors.items()), "pinned": texts_of(pinned)}
    levels = design.levels if design.has_groups else ()
    others = [x for x in factors.items() if x[0] != design.group]
    return {"levels": levels, "factors": others, "pinned": {"control": next(iter(levels), "")}}


def _pipeline(run: Run) -> Pipeline:
    return Pipeline(**with_preset({x: y for x, y in run.arguments().items() if x in OPTIONS}))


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
    model = " * ".join(map(in_formula, list(run.sheet.filled_columns())[-2:]))
    text = f"Which column holds the groups? For several factors, write a model such as ~ {model}."
    return {"todo": run.message(cause) | {"text": text}}


@_for_the_page
def _check_design(run: Run) -> View:
    """The ``experiment`` and its design in words, or a ``todo`` while groups are still to be entered."""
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
    added = set(map(names.fold, experiment.sheet)) - set(map(names.fold, run.sheet.columns))
    with suppress(InputError):  # the page shows a bad option beside its field
        experiment = as_shown(_pipeline(run), experiment)[0]
    design = experiment.design
    lines = describe_design(design, guessed=experiment.options.subject is None)
    others = [f"Not compared: {listing(experiment.left_out, 4)}."] * bool(experiment.left_out)
    others += [f"The file adds the column {listing(sorted(added))}."] * bool(added)
    others.append(experiment.describe()[-1])
    return _references(experiment) | {
        "experiment": experiment,
        "warnings": list(map(run.message, experiment.warnings)),
        "headline": _headline(experiment),
        "lines": [*map(spelled, lines), *map(str, experiment.allowances), *others],
        "group": design.group,
        "has_subjects": design.subject is not None,
        "unused": _unused(experiment),
    }


@_for_the_page
def _check_methods(run: Run, experiment: Experiment | None) -> View:
    """The ``settings`` that would run. It has a ``problem`` unless all the options go together."""
    for name in run.options.keys() - TYPED.keys():
        gone = setting(name, run.options[name])
        warn(f"This version has no option {gone}, and runs without it.", code="option-gone")
    given = run.arguments()
    check_shuffles(given.get("shuffles"), choose=given.get("choose", False))
    pipeline = _pipeline(run)
    if experiment is not None and run.editable:
        pipeline = fitted_to(pipeline, experiment)
        annotated(experiment, **run.additions, **{x: given.get(x) for x in ("encoding", "decimal")})
    return {"settings": texts_of(vars(pipeline))}


def check_entries(run: Run, table_was_read: bool) -> View:
    design = _check_design(run) if table_was_read else None
    experiment = design and design.pop("experiment", None)
    return {"design": design, "methods": _check_methods(run, experiment)}


@_for_the_page
def outcome(run: Run) -> View:
    return {"text": title(Views(load(run.folder)))}


def _button(action: Action) -> View:
    options = dict(action.options)
    changes = {
        "left_out": dict.fromkeys(options.pop("ignore", ()), True),
        "options": texts_of({name: value for name, value in options.items() if name in TYPED}),
    }
    outcome = f"{action.outcome[:1].upper()}{action.outcome[1:]}."
    return {"label": action.label, "outcome": outcome, "changes": changes}


@_for_the_page
def remedies(run: Run) -> View:
    """For a finished run. Only remedies that the library has tried on these gels become buttons."""
    doubts = [finding for finding in findings(load(run.folder)) if finding.actions]
    warnings = [{"text": x.problem, "actions": list(map(_button, x.actions))} for x in doubts]
    return {"warnings": warnings}
