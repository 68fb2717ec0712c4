"""Checking the gels behind a result. Each cause gets one finding, with its evidence and remedy.

Repeats, batches and a quiet group make sound images look noisy or mislabelled, so the images are
judged with those allowed for.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dige_compare.analysis.checks import images, statistics, structure
from dige_compare.analysis.checks.patterns import shared
from dige_compare.analysis.checks.remedies import Finding
from dige_compare.analysis.likeness import Likeness, deviations
from dige_compare.analysis.repeats import find_repeats
from dige_compare.analysis.result import Result
from dige_compare.common.arrays import Flags, Floats
from dige_compare.common.errors import Notice, warn
from dige_compare.design.design import Design
from dige_compare.design.values import copies
from dige_compare.stats.strata import linked

_CAUSES_OF_PATTERNS = {"repeats", "quiet-group", "batch", "mislabelled", "sheet-not-used"}


class Checks(NamedTuple):
    """Each image's noise, as a standard deviation in log2 units, the findings, and remarks on
    the patterns that the gels share."""

    noise: Floats
    findings: tuple[Finding, ...]
    patterns: tuple[str, ...]


def _clear_of(doubted: list[images.Doubt], count: int, *kinds: str) -> Flags:
    return ~np.isin(np.arange(count), [x.image for x in doubted if x.kind in kinds])


def _batches(
    values: Floats, design: Design, noise: Floats, doubted: list[images.Doubt]
) -> list[structure.Batch]:
    """Poor images are left out, unless several are noisy only until a batch is allowed for."""
    noisy, gappy = (~_clear_of(doubted, len(noise), kind) for kind in ("noisy", "missing"))
    batches = structure.batch_effects(values, design, ~noisy & ~gappy)
    if batches or noisy.sum() < 2:
        return batches
    batches = structure.batch_effects(values, design, ~gappy)
    codings = [x.coding for x in batches if x.trend or x.coding.sum(axis=0).min() > 1]
    return batches if images.explained_by_model(values, design, noise, codings)[noisy].all() else []


def _check(result: Result) -> Checks:
    experiment, design = result.experiment, result.experiment.design
    # Identical images have their warning already, and count as one sample here.
    copy = copies(experiment.volumes.iloc[:, design.images])
    values = deviations(images.log_values(result), experiment)
    design = replace(design, sample=linked(design.sample, copy))
    raised = []
    if repeats := find_repeats(values, design):
        raised.append(structure.about_repeats(result, repeats))
        design = replace(design, sample=linked(design.sample, repeats.of_image))
    noise = images.spot_noise(statistics.distances(values), design)
    doubted = list(images.doubts(result, design, values, noise))
    batches = _batches(values, design, noise, doubted)
    codings = [batch.coding for batch in batches]
    likeness = Likeness(values, design, codings)
    spread = likeness.spread_of_groups(_clear_of(doubted, len(noise), "noisy", "mislabelled"))
    quiet = likeness.quiet_groups(spread)
    if batches or len(quiet):
        judged = np.where(np.isin(design.level, quiet), np.nan, noise)
        doubted = list(images.doubts(result, design, values, judged, codings))
    if design.has_groups and len(quiet):
        raised += structure.about_quiet_groups(result, spread, quiet)
    elif design.has_groups:
        raised += structure.about_noisy_group(result, likeness, spread)
    raised += images.about_images(result, doubted)
    # While repeats count as samples, a batch in the model only adds to the false calls.
    if not repeats:
        raised += structure.about_batches(result, batches)
    # Each of these causes makes a pattern too, and has the better remedy.
    remarks, hidden = shared(result)
    causes = {x.kind for x in raised} | {x.code for x in result.warnings}
    if hidden and not causes & _CAUSES_OF_PATTERNS:
        raised.append(hidden)
    return Checks(noise, tuple(raised), remarks)


def check(result: Result) -> Checks:
    """The result's own checks, or else new ones, which are not kept."""
    return result.checks or _check(result)


def checked(result: Result) -> Result:
    """The result with its checks. Each finding is a warning, in place of those that it explains."""
    if result.checks is not None:
        return result
    result = replace(result, checks=_check(result))
    notices = [finding.notice for finding in findings(result)]
    for message in notices:
        warn(message)
    return replace(result, warnings=(*other_warnings(result), *notices))


def findings(result: Result) -> tuple[Finding, ...]:
    return check(result).findings


def other_warnings(result: Result) -> list[Notice]:
    """The warnings that are neither findings nor superseded by one."""
    covered = {text for finding in findings(result) for text in (str(finding), *finding.supersedes)}
    return [message for message in result.warnings if message not in covered]
