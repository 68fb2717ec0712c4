"""Which kind of gaps a table has, and what `--gaps model` would make of them."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import special

from dige_compare.analysis.checks.images import log_values
from dige_compare.analysis.checks.remedies import resumed, stand_ins
from dige_compare.analysis.fitting import forecasting_design, gap_table
from dige_compare.analysis.result import Result
from dige_compare.analysis.settings import Settings
from dige_compare.common.arrays import Floats
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.stats.gap_detection import Detection, Table, fit_detection

FEWEST_GAPS = 20
_MOST_WORK = 300_000  # spots x samples x columns. Every report has this, so it must be quick.
_BINS = 15


class Curve(NamedTuple):
    """The share of gaps in bins of the values' forecast strength.

    Attributes:
        lost: The share of all values that are lost at any strength.
        faint: The share of the gaps that is left for faintness.
        detection: The fit itself.
    """

    strength: Floats
    found: Floats
    fitted: Floats
    lost: float
    faint: float
    detection: Detection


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


class Gain(NamedTuple):
    """The spots that the model tests and calls for the groups. A very large table is not tested."""

    tested: int
    called: int | None
    settings: Settings


def _step(result: Result) -> int:
    """The curve is fitted to every so many spots. That is 1 if the table is small enough to test."""
    design = forecasting_design(result.experiment.design, result.pipeline.replicates)
    work = len(result.normalized) * design.size
    return 1 if work <= _MOST_WORK else ceil(2 * work / _MOST_WORK)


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
    return Curve(strength, observed, fitted, float(losses / exposed.sum()), float(faint), detection)


def survey(result: Result) -> Survey | None:
    """None if no sample lacks a spot that another has."""
    experiment, replicates = result.experiment, result.pipeline.replicates
    design, measured = experiment.design, result.prepared.measured
    some = np.flatnonzero(measured.any(axis=1))
    if measured[some].all():
        return None
    volumes, unit = resumed(result).volumes, design.layout(replicates).unit
    table = gap_table(volumes, log_values(result), design, unit).of(some)
    gaps, curve = int(np.isnan(table.values).sum()), None
    if design.standards is not None or not experiment.ratios:
        sampled = table.of(slice(None, None, _step(result)))
        curve = _curve(sampled, forecasting_design(design, replicates))
    return Survey(table.values.size, gaps, gaps - int(table.counted.sum()), curve)


def gain(result: Result, curve: Curve | None = None) -> Gain | None:
    """What the nearest pipeline with `--gaps model` finds. None if no gap would count in it.

    ``curve`` is that of the survey, which is of all spots wherever the table is small enough to test.
    """
    pipeline, stages = result.pipeline, resumed(result)
    settings = replace(pipeline, **stand_ins(pipeline, "gaps"), gaps="model")
    if callable(pipeline.adjust):
        settings = replace(settings, adjust="bh")
    if curve is not None and settings.transform == pipeline.transform:
        stages.resume(settings, detection=curve.detection)
    try:
        with collect_warnings():
            if stages.gap_table(settings) is None:
                return None
            if _step(result) > 1:
                return Gain(int(stages.prepared(settings).tested.sum()), None, settings)
            adjusted = stages.adjusted(settings)
    except InputError:
        return None
    return Gain(int(np.isfinite(adjusted).sum()), int((adjusted <= pipeline.alpha).sum()), settings)
