"""Trying a remedy, and saying what it would do to the calls. One that fails gives None."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import pandas as pd

from dige_compare.analysis.pipeline import run_on
from dige_compare.analysis.result import Result
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.experiment.experiment import Experiment
from dige_compare.exploration.finding import Action
from dige_compare.exploration.nearby import resumed

Calls = dict[str, set[int]]


def changed(
    experiment: Experiment, options: Mapping[str, Any], subjects: Mapping[str, str]
) -> Experiment | None:
    """The experiment with those of an action's options that are about reading it."""
    design = {name: x for name, x in options.items() if name in vars(experiment.options)}
    try:
        with collect_warnings():
            if "ignore" in options:
                experiment = experiment.without(*options["ignore"])
            if subjects:
                experiment, sheet = copy(experiment), experiment.sheet
                experiment.sheet = sheet.assign(subject=[subjects.get(x, "") for x in sheet.index])
            return experiment.with_options(**design) if design else experiment
    except InputError:
        return None


def _rerun(
    result: Result, options: Mapping[str, Any], subjects: Mapping[str, str]
) -> Result | None:
    experiment = changed(result.experiment, options, subjects)
    steps = {name: x for name, x in options.items() if name in vars(result.pipeline)}
    try:
        with collect_warnings():
            pipeline = replace(result.pipeline, draws=1, **steps)
            if experiment is result.experiment:
                return run_on(resumed(result), pipeline, experiment)
            return None if experiment is None else pipeline.run(experiment, seed=result.seed)
    except InputError:
        return None


def _positions(rows: pd.DataFrame) -> set[int]:
    """Of the called spots. Ids may repeat."""
    return set((rows["call"] != "none").to_numpy().nonzero()[0].tolist())


def _called(result: Result) -> Calls:
    spots, group = result.spots, result.experiment.design.group
    terms = spots.groupby("term", sort=False) if "term" in spots else [(group, spots)]
    return {str(term): _positions(rows) for term, rows in terms}


def _change(before: Calls, after: Calls) -> str:
    changes = [
        f"{len(new):,}{f' for {term}' * (len(before) > 1)} "
        f"{'as now' if len(new) == len(old) else f'instead of {len(old):,}'} "
        f"({len(new - old):,} gained, {len(old - new):,} lost)"
        for term, old in before.items()
        if (new := after.get(term, old)) != old
    ]
    return f"the calls would be {', and '.join(changes) or 'the same'}"


def tried(
    result: Result, label: str, subjects: Mapping[str, str] | None = None, **options: Any
) -> Action | None:
    """Run the analysis again with some arguments of ``read`` or ``Pipeline`` changed."""
    other = _rerun(result, options, subjects or {})
    if other is None:
        return None
    return Action(label, options, _change(_called(result), _called(other)), subjects or {})


def with_two_groups(result: Result, control: str, treatment: str) -> Action | None:
    """Its outcome is about the contrast of these two, if the result has that."""
    options, group = {"control": control, "treatment": treatment}, result.experiment.design.group
    other = _rerun(result, options, {})
    if other is None or result.contrasts is None:
        return None
    rows, after = result.contrasts, _called(other).get(group, set())
    own = rows[
        (rows["term"] == group) & (rows["control"] == control) & (rows["treatment"] == treatment)
    ]
    outcome = f"the calls would be {len(after):,}"
    if len(own) == len(result.normalized):
        outcome = _change({group: _positions(own)}, {group: after})
    return Action(f"Compare only {treatment!r} with {control!r}", options, outcome)


def with_weights(result: Result, options: Mapping[str, Any]) -> Action | None:
    """None also if the result has weights already, or if the data are too few to fit them."""
    other = None if result.weights is not None else _rerun(result, options, {})
    if other is None or other.weights is None or other.weights.nunique() == 1:
        return None
    return Action("Trust noisy gels less", options, _change(_called(result), _called(other)))
