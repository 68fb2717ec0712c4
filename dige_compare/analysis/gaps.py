"""What `--gaps model` needs of an experiment: which gaps count, and every design as a model."""

from dataclasses import replace

import numpy as np

from dige_compare.common.arrays import (
    Flags,
    Floats,
    Ints,
    filled,
    membership,
    row_means,
    row_medians,
)
from dige_compare.common.errors import warn
from dige_compare.experiment.design import Design, Layout
from dige_compare.experiment.names import codes
from dige_compare.inference.blocking import with_fixed
from dige_compare.inference.gaps.curve import fit_detection
from dige_compare.inference.gaps.detection import Detection, Table
from dige_compare.inference.gaps.errors import Errors, Family, of_strata
from dige_compare.inference.gaps.testing import with_gaps
from dige_compare.inference.hidden import fitting
from dige_compare.inference.hidden.patterns import Patterns
from dige_compare.inference.hidden.problem import TWO_GROUPS, Problem
from dige_compare.inference.model import Hypothesis, Model, Statistics, Term
from dige_compare.inference.tuning import Tuning
from dige_compare.preprocess.replicates import average


def lost_for_the_gel(volumes: Floats, images: Floats, design: Design) -> Flags:
    """The gaps of the sample images that a gel's standard shares, or else all its channels."""
    gaps = np.isnan(images)
    if design.standards is not None:
        return np.asarray(gaps & ~(volumes[:, design.standards] > 0))
    if "gel" not in design.sheet:
        return np.zeros(gaps.shape, dtype=bool)
    gel = codes(design.sheet["gel"])
    shared = (np.bincount(gel)[gel] > 1) & (design.sheet["gel"] != "").to_numpy()
    return np.asarray(shared & (~gaps @ membership(gel) == 0)[:, gel])


def _standards(volumes: Floats, design: Design, unit: Ints) -> Floats:
    """The log of each unit's standard, with the gels' standards brought to one level."""
    assert design.standards is not None
    own = volumes[:, design.standards]
    logs = np.log2(np.where(own > 0, own, np.nan))
    logs -= filled(row_medians((logs - row_means(logs)[:, None]).T))
    logs = average(logs, unit)
    return np.where(np.isnan(logs), np.nanmin(logs), logs)


def gap_table(volumes: Floats, images: Floats, design: Design, unit: Ints) -> Table:
    """The units' values. A gap counts if all replicates lack the spot, and one could have shown it."""
    values = average(images, unit)
    counted = np.isnan(values) & ~np.isnan(values).all(axis=1, keepdims=True)
    counted &= ~lost_for_the_gel(volumes, images, design) @ membership(unit) > 0
    if design.standards is None:
        return Table(values, counted, np.broadcast_to(0.0, values.shape))
    return Table(values, counted, _standards(volumes, design, unit))


def forecasting_design(design: Design, replicates: str) -> Floats:
    """The columns by which a spot's samples predict one another. Subjects are fixed effects."""
    layout = design.layout(replicates, gels=False)
    if layout.model is not None:
        return with_fixed(layout.model, next(iter(layout.model.blockings), None)).matrix
    assert layout.sides is not None
    pairs = (
        np.eye(len(layout.level))[list(layout.sides)].sum(axis=0) if layout.kind == "paired" else []
    )
    return np.column_stack([np.ones(len(layout.level)), layout.level, *pairs])


def counted_gaps(
    volumes: Floats, images: Floats, design: Design, replicates: str, *, ratios: bool
) -> Table | None:
    """None if no gap counts as evidence."""
    table = gap_table(volumes, images, design, design.layout(replicates).unit)
    if not table.counted.any():
        return None
    if ratios and design.standards is None:
        warn(
            "Ratios do not show how strong a spot is, so `--gaps model` cannot tell a faint spot "
            "from a lost one, and ignores the gaps. Export the volumes of all channels to use it."
        )
        return None
    return table


def detection_of(table: Table, design: Design, replicates: str) -> Detection:
    return fit_detection(table, forecasting_design(design, replicates))[0]


def _two_groups(design: Design, layout: Layout, units: Ints) -> Model:
    """A gap has no difference from its partner, so pairs are fixed effects here."""
    base, level = np.ones((len(units), 1)), layout.level[units]
    if layout.kind == "paired":
        base = np.hstack([base, np.tile(np.eye(len(units) // 2), (2, 1))[:, 1:]])
    term = Term(design.group, frozenset([design.group]), np.eye(2)[level, 1:], design.levels, level)
    return Model((term,), base)


def _with_patterns(
    problem: Problem, patterns: Patterns, tuning: Tuning, two: Model | None
) -> Family:
    """``two`` is the model of two groups, if the problem is not written as a model itself."""
    noise = fitting.fitted(problem, patterns.scores, tuning, moderated=True)[1]
    design, questions, inflation = problem.design, problem.questions, patterns.inflation
    weights, shared = problem.weights, np.hstack([patterns.scores, problem.gels])
    if two is not None:
        design, questions = two.matrix, two.questions[1:]
        inflation = {questions[0].hypothesis: inflation[TWO_GROUPS]}
    if len(design) > len(weights):  # each side of a pair has half of the difference's variance
        weights, shared = np.tile(weights, 2), np.vstack([-shared, shared]) / np.sqrt(2)
        noise = noise._replace(variance=noise.variance / 2)
    return Family(
        design, questions, Errors(weights, shared), dict.fromkeys(inflation, noise), inflation
    )


def retested(
    ordinary: Statistics,
    table: Table,
    detection: Detection,
    design: Design,
    layout: Layout,
    tuning: Tuning,
    hidden: tuple[Problem, Patterns] | None,
) -> Statistics:
    """The ordinary tests of a table's spots, with their gaps as evidence."""
    model, two, names = layout.model, None, list(ordinary)
    if layout.sides is not None:
        ordinary = {
            Hypothesis(design.group, (design.levels[0], design.levels[1])): ordinary[names[0]]
        }
    if model is None:
        units = np.concatenate(layout.sides or ())
        model = two = _two_groups(design, layout, units)
        table = Table(table.values[:, units], table.counted[:, units], table.offset[:, units])
        detection = detection.of(units)
        if layout.kind == "paired" and tuning.weights is not None:
            tuning = replace(tuning, weights=np.tile(tuning.weights, 2))
    if hidden:
        offset = hidden[1].offset
        offset = np.concatenate([-offset, offset]) / 2 if layout.kind == "paired" else offset
        table = Table(table.values - offset, table.counted, table.offset + offset)
    families = (
        [_with_patterns(*hidden, tuning, two)] if hidden else of_strata(table.values, model, tuning)
    )
    found = with_gaps(ordinary, table, detection, families, tuning.threshold)
    return dict(zip(names, found.values(), strict=True))
