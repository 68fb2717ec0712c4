"""Step 2: the design that a run's sheet gives, in words. This runs in the second process."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import OPTIONS
from dige_compare.app.run import SHEET, Run
from dige_compare.common.errors import InputError, collect_warnings, listing
from dige_compare.common.spelling import spelled
from dige_compare.experiment.describe import describe_design
from dige_compare.experiment.experiment import Experiment
from dige_compare.experiment.formula import numbers
from dige_compare.io.reader import read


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
            "the same. Rename them in the file."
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
