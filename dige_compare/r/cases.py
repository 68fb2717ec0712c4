"""The inputs that checks run on. Columns are renamed v1, v2, ..., so no user's text becomes code."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from inspect import signature
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.normalizing import image_groups, label_free
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Flags, Floats, Ints, moments, row_counts
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.design.design import Design, Layout
from dige_compare.design.experiment import Experiment
from dige_compare.design.formula import Formula, numbers
from dige_compare.design.names import determines
from dige_compare.stats import methods
from dige_compare.stats.impute import ROUNDS, Setting
from dige_compare.stats.model import Model
from dige_compare.studies.grid import default_pipeline

FEW = 100  # up to this many points, least trimmed squares tries every pair, here and in R


@dataclass(frozen=True, eq=False)
class Case:
    """``inputs`` become R variables. ``kind`` says which checks can take them."""

    name: str
    kind: str
    inputs: dict[str, Any]
    spots: list[str] = field(default_factory=list)
    model: Model | None = None

    def passed_to(self, function: Callable[..., Any]) -> Any:
        """Call a function with the inputs that it names, and perhaps the ``model``."""
        offered, wanted = self.inputs | {"model": self.model}, signature(function).parameters
        return function(**{name: offered[name] for name in wanted if name in offered})


def _model_inputs(design: Design, layout: Layout) -> dict[str, Any]:
    formula, model, sheet = design.fitted_formula, layout.model, layout.sheet
    assert model is not None and sheet is not None
    names = {name: f"v{number + 1}" for number, name in enumerate(formula.variables)}
    columns: dict[str, Any] = {
        safe: pd.Categorical(sheet[name], formula.levels[name])
        if name in formula.levels
        else numbers(sheet[name])
        for name, safe in names.items()
    }
    terms = [":".join(names[x] for x in term) for term in formula.terms]
    inputs: dict[str, Any] = {"terms": terms, "blocks": None}
    if model.subject is not None and model.visit is not None:
        columns |= {"subject": pd.Categorical(model.subject), "visit": model.visit + 1}
        between = [safe for safe in names.values() if determines(model.subject, columns[safe])]
        within = [safe for safe in names.values() if safe not in between]
        inputs |= {"within": within, "between": between or None}
    elif model.base.shape[1] > 1:
        columns["subject"] = pd.Categorical(model.base[:, 1:] @ np.arange(1, model.base.shape[1]))
        inputs["blocks"] = "subject"
    return inputs | {"sheet": pd.DataFrame(columns)}


def _in_r_order(formula: Formula) -> list[int]:
    """Our columns of the terms in R's order, where an interaction's first factor varies fastest."""
    present, order = set(map(frozenset, (*formula.terms, ()))), list[int]()
    for term in formula.terms:
        dropped = {x: frozenset(term) - {x} in present for x in term}  # its reference level
        shape = [len(formula.levels[x]) - dropped[x] if x in formula.levels else 1 for x in term]
        columns = np.arange(np.prod(shape)).reshape(shape)
        axes = np.argsort([formula.variables.index(x) for x in term])
        order += (len(order) + columns.transpose(axes).ravel(order="F")).tolist()
    return order


def _linear_inputs(design: Design, layout: Layout) -> dict[str, Any]:
    """The arguments of linear_columns. Covariates are centred, as they are in our model."""
    inputs, model = _model_inputs(design, layout), layout.model
    assert model is not None
    sheet, names = inputs["sheet"], [f"b{number + 1}" for number in range(len(model.blockings))]
    covariates = sheet.select_dtypes(float)
    if all((x,) in design.fitted_formula.terms for x in design.fitted_formula.variables):
        sheet[covariates.columns] = covariates - covariates.mean()
    blockings = dict(zip(names, model.blockings, strict=True))
    order = _in_r_order(design.fitted_formula)
    contrasts = [np.append(0, contrast.weights[order]) for contrast in model.contrasts]
    return {
        "sheet": sheet.assign(**{name: blocking.codes for name, blocking in blockings.items()}),
        "terms": inputs["terms"],
        "blockings": names or None,
        "soft": [name for name, blocking in blockings.items() if blocking.soft] or None,
        "correlation": model.correlation,
        "timed": model.timed,
        "contrasts": np.array(contrasts) if contrasts else None,
    }


def _model_problems(design: Design) -> Iterator[tuple[str, dict[str, Any], Model | None]]:
    """Each kind of check that suits the design, with its inputs apart from the values."""
    whole, plain = design.layout(), design.layout(gels=False)
    blocked = design.layout(fixed_subjects=True, gels=False)
    if whole.model is not None:
        yield "linear", _linear_inputs(design, whole), whole.model
    if blocked.kind == "factorial":
        yield "factorial", _model_inputs(design, blocked), blocked.model
    if plain.kind == "repeated":
        yield "repeated", _model_inputs(design, plain), plain.model
    elif plain.kind == "factorial" and design.has_groups:
        yield "groups", {"groups": plain.level}, None


def imputation_inputs(values: Floats, setting: Setting) -> dict[str, Any]:
    return {
        "x": values,
        "groups": setting.groups,
        "k": setting.k,
        "uniform": setting.uniform(*values.shape),
        "bootstrap": setting.uniform(len(values), ROUNDS),
    }


def _two_groups(of: Case, kind: str, a: Ints | Flags, b: Ints | Flags) -> Iterator[Case]:
    """The case as it is and, if it has gaps, its complete spots for references that take none."""
    sides = {"control": of.inputs["x"][:, a], "treatment": of.inputs["x"][:, b]}
    yield replace(of, kind=kind, inputs=sides)
    whole = ~np.isnan(np.hstack([*sides.values()])).any(axis=1)
    if kind == "independent" and whole.sum() > 2:
        name = of.name if whole.all() else f"{of.name}, complete spots"
        inputs = {side: x[whole] for side, x in sides.items()}
        yield Case(name, "complete", inputs, list(compress(of.spots, whole)))


def _for_classifiers(name: str, values: Floats, level: Ints) -> list[Case]:
    complete = values[~np.isnan(values).any(axis=1)]
    cases = [Case(name, "gels", {"x": complete})] if len(complete) > 2 else []
    varied = np.all([moments(complete[:, level == x]).variance > 1e-4 for x in set(level)], axis=0)
    count = min(3, np.bincount(level).min() - 2)
    if 0 < count <= varied.sum():
        cases.append(Case(name, "classes", {"x": complete[varied][:count], "groups": level}))
    return cases


def cases_of(experiment: Experiment, name: str = "your table") -> list[Case]:
    """Every step's input, as a plain pipeline makes it. Each check then starts from the same
    numbers in both languages, so that a disagreement points at one method."""
    design, pipeline = experiment.design, default_pipeline(experiment, test="moderated")
    # Recorded output belongs to these inputs, whatever the default. Negative volumes need VSN.
    if not methods.normalization(pipeline.normalize).gives_logs:
        pipeline = replace(pipeline, normalize=label_free(experiment))
    volumes, ids = experiment.volumes.to_numpy(), experiment.volumes.index
    stages, layout = Stages.of(experiment, 0), design.layout()
    with collect_warnings():
        prepared = stages.prepared(pipeline)
        try:
            statistic = next(iter(stages.statistics(pipeline).values()))
        except InputError:
            statistic = next(iter(stages.statistics(replace(pipeline, test="student")).values()))
    values, spots = prepared.values[prepared.tested], list(ids[prepared.tested])
    groups, p = image_groups(design, volumes.shape[1]), np.asarray(statistic.p_value)
    logs = Case(name, "logs", {"x": values}, spots)
    cases = [
        Case(name, "volumes", {"x": volumes, "groups": groups}, list(ids)),
        logs,
        Case(name, "p", {"p": p}, spots),
        Case(f"{name}, first {FEW} spots", "few p", {"p": p[:FEW]}, spots[:FEW]),
        *_for_classifiers(name, values, layout.level),
    ]
    if design.has_replicates:
        inputs = {"x": stages.normalized(pipeline).values, "sample": design.sample}
        cases.append(Case(name, "replicates", inputs, list(ids)))
    some = row_counts(prepared.values) > 0
    if not prepared.measured[some].all():
        inputs = imputation_inputs(prepared.values[some], Setting(layout.level, seed=(0, 0)))
        cases.append(Case(name, "gaps", inputs, list(ids[some])))
    for kind, inputs, model in _model_problems(design):
        cases.append(Case(name, kind, {"x": values, **inputs}, spots, model))
    if layout.sides is not None:
        cases.append(Case(name, "z", {"z": statistic.score}, spots))
        if layout.kind == "paired":
            cases += _two_groups(logs, "paired", *layout.sides)
    if design.has_groups:  # the two-group tests, on the first two groups
        cases += _two_groups(logs, "independent", layout.level == 0, layout.level == 1)
    return cases
