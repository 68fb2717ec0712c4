"""Which kind of gaps a table has."""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import special

from dige_compare.analysis.checks.images import log_values
from dige_compare.analysis.fitting import forecasting_design, gap_table
from dige_compare.analysis.result import Result
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Floats
from dige_compare.common.errors import InputError
from dige_compare.stats.gap_detection import Table, fit_detection

FEWEST_GAPS = 20
_MOST_WORK = 300_000  # spots x samples x columns. Every report has this, so it must be quick.
_BINS = 15


class Curve(NamedTuple):
    """The share of gaps in bins of the values' forecast strength.

    Attributes:
        lost: The share of all values that are lost at any strength.
        faint: The share of the gaps that is left for faintness.
    """

    strength: Floats
    found: Floats
    fitted: Floats
    lost: float
    faint: float


class Survey(NamedTuple):
    """The gaps in the samples' values of the spots that have any value.

    Attributes:
        by_gel: Those that a whole gel shares.
        curve: Of the others. None if they are too few, or the table has no strengths.
    """

    values: int
    gaps: int
    by_gel: int
    curve: Curve | None


def _curve(table: Table, design: Floats) -> Curve | None:
    if table.counted.sum() < FEWEST_GAPS:
        return None
    try:
        detection, points = fit_detection(table, design)
    except InputError:
        return None
    lost, usable = detection.lost[:, None], points.usable
    chance = lost + (1 - lost) * special.ndtr(points.standardized(detection)[0])
    cells = np.array([points.strength[usable], points.gap[usable], chance[usable]])
    bins = np.array_split(cells[:, cells[0].argsort()], min(_BINS, usable.sum()), axis=1)
    strength, observed, fitted = np.transpose([part.mean(axis=1) for part in bins])
    exposed = table.counted | ~np.isnan(table.values)
    losses = exposed.sum(axis=0) @ detection.lost
    faint = max(0, 1 - losses / table.counted.sum())
    return Curve(strength, observed, fitted, float(losses / exposed.sum()), float(faint))


def survey(result: Result) -> Survey | None:
    """None if no sample lacks a spot that another has."""
    experiment, replicates = result.experiment, result.pipeline.replicates
    design, measured = experiment.design, result.prepared.measured
    some = np.flatnonzero(measured.any(axis=1))
    if measured[some].all():
        return None
    volumes, unit = Stages.of(experiment, result.seed).volumes, design.layout(replicates).unit
    table = gap_table(volumes, log_values(result), design, unit).of(some)
    gaps, curve = int(np.isnan(table.values).sum()), None
    if design.standards is not None or not experiment.ratios:
        columns = forecasting_design(design, replicates)
        work = len(result.normalized) * columns.size
        step = 1 if work <= _MOST_WORK else ceil(2 * work / _MOST_WORK)
        curve = _curve(table.of(slice(None, None, step)), columns)
    return Survey(table.values.size, gaps, gaps - int(table.counted.sum()), curve)
