"""Where each image goes in the plot of one spot's values."""

from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.views import TECHNICAL, View
from dige_compare.experiment.design import Design
from dige_compare.experiment.formula import numbers
from dige_compare.experiment.names import codes
from dige_compare.exploration.screening import subjects
from dige_compare.report.content.scene import Scene

_MOST_CELLS = 12


def _levels(design: Design, name: str) -> tuple[str, ...]:
    if (
        name == design.group
    ):  # the control comes first, also where the groups are a subject's visits
        return design.levels
    if name == design.time and design.visits:
        return design.visits
    return design.fitted_formula.levels[name]


def _cell_factors(scene: Scene, view: View) -> list[str]:
    """The view's own factors, then the model's others if there is room. Time comes last, so that
    a subject's course is a line."""
    design, own = scene.result.experiment.design, scene.factors(view)
    others = [x for x in design.fitted_formula.levels if x.casefold() not in TECHNICAL]
    time = [design.time] if design.time and design.visits else []
    for names in [*own, *others], own:
        chosen = [*(name for name in dict.fromkeys(names) if name not in time), *time]
        if codes([0] * len(design.level), *(design.sheet[x] for x in chosen)).max() < _MOST_CELLS:
            break
    return chosen


def layout(scene: Scene, view: View) -> dict[str, Any]:
    """Each image's ``x``, its ``cell`` among the ``ticks``, and the axis's ``label``.

    A covariate is its own axis and has no cells. Otherwise each subject keeps one offset from the
    middle of its cells, so that the lines which join its samples end on them.
    """
    design = scene.result.experiment.design
    for name in scene.variables(view):
        if name not in design.fitted_formula.levels:
            return {
                "x": np.asarray(numbers(design.sheet[name])).tolist(),
                "ticks": [],
                "label": name,
            }
    names = _cell_factors(scene, view)
    ranks = [
        pd.Index(_levels(design, name)).get_indexer(pd.Index(design.sheet[name])) for name in names
    ]
    _, first, cell = np.unique(
        np.column_stack(ranks), axis=0, return_index=True, return_inverse=True
    )
    offset = (subjects(design) * 0.618 % 1 - 0.5) * 0.5
    return {
        "x": (cell + offset).round(3).tolist(),
        "cell": cell.tolist(),
        "ticks": design.sheet[names].iloc[first].to_numpy().tolist(),
        "label": ", ".join(names),
    }
