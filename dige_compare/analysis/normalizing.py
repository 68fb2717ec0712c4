"""The first stage: normalizing, transforming, and dividing by the internal standard."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, product
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from dige_compare.analysis.settings import Settings
from dige_compare.common.arrays import Floats, Ints
from dige_compare.common.errors import InputError, listing, suggestion, warn
from dige_compare.design import names
from dige_compare.design.design import Design
from dige_compare.design.experiment import Experiment
from dige_compare.design.formula import Formula
from dige_compare.io.samples import spot_ids
from dige_compare.stats import methods
from dige_compare.stats.model import Term
from dige_compare.stats.stable import Gels, Normalized, Plan

S = TypeVar("S", bound=Settings)
_FEWEST_SPOTS = 30


class Facts(NamedTuple):
    """What a method may need to know about a table, apart from its numbers and design."""

    spots: "pd.Index[str]"
    ratios: bool
    annotations: pd.DataFrame

    @classmethod
    def of(cls, experiment: Experiment) -> "Facts":
        return cls(experiment.volumes.index, experiment.ratios, experiment.annotations)


def label_free(experiment: Experiment) -> str:
    """The usual normalization that does not look at the groups."""
    return "median" if experiment.ratios or experiment.design.standards is not None else "quantile"


def takes_reference(normalize: methods.Step) -> bool:
    return normalize == "auto" or methods.normalization(normalize).takes_reference


def _check_reference(settings: Settings, experiment: Experiment) -> None:
    if not takes_reference(settings.normalize):
        raise InputError(
            f"`--reference-spots` is a form of `--normalize stable`, and does not go with "
            f"{methods.name_of(settings.normalize)}. Leave out one of them.",
            code="conflicting-options",
            fix={"normalize": "stable"},
        )
    spots = experiment.volumes.index
    if absent := [spot for spot in spot_ids(settings.reference_spots) if spot not in spots]:
        raise InputError(
            f"{experiment.source.name} has no spot {listing(absent)} to use as a reference."
            f"{suggestion(absent[0], spots[:5000])} Give one id to a line, or "
            "a table whose first column is headed 'spot'.",
            code="unknown-spot",
        )


def with_normalization(settings: S, experiment: Experiment) -> S:
    """The normalization and transform as they will really run on this experiment."""
    normalize = settings.normalize
    if normalize == "auto":
        preset = methods.preset(None if settings.reference_spots else settings.preset)
        usual = "none" if preset.as_limma else "stable"
        normalize = label_free(experiment) if preset.label_free else usual
    transform, spots = settings.transform, len(experiment.volumes)
    if settings.reference_spots:
        _check_reference(settings, experiment)
    elif spots < _FEWEST_SPOTS and methods.normalization(normalize).matches_gels:
        warn(
            f"With only {spots} spot(s), {methods.normalization(normalize).summary} is unsafe: if "
            "they were chosen for changing, it removes real changes and invents others. Name "
            "spots that are known not to change with `--reference-spots`, or use `--normalize none` "
            "if the gels are comparable as they are.",
            code="few-spots-to-normalize",
        )
    if methods.normalization(normalize).gives_logs and not methods.TRANSFORMS[transform].logarithm:
        warn(
            f"VSN includes its own transform, so `--transform {transform}` does not apply.",
            code="transform-ignored",
        )
        transform = "log2"
    return replace(settings, normalize=normalize, transform=transform)


def explain_negative_volumes(experiment: Experiment, settings: Settings) -> None:
    """Refuse to take logs of negative volumes, and say where they are."""
    transform = methods.TRANSFORMS[settings.transform]
    if not transform.logarithm or methods.normalization(settings.normalize).gives_logs:
        return
    volumes = experiment.volumes
    negative = volumes.to_numpy() < 0
    if negative.any():
        row, column = np.argwhere(negative)[0]
        raise InputError(
            f"{experiment.source.name}: {negative.sum()} volume(s) are negative, the first for spot "
            f"{volumes.index[row]!r} on {volumes.columns[column]!r}. Background subtraction can "
            "do that, and they have no logarithm: use `--normalize vsn`, which accepts them. If "
            "the values are logarithms or signed ratios, say so with `--scale`.",
            code="negative-volumes",
            fix={"normalize": "vsn"},
        )


def image_groups(design: Design, images: int) -> Ints:
    """Each column's group, with the internal standards as a group of their own."""
    groups = np.full(images, len(design.levels))
    groups[design.images] = design.level
    return groups


def _is_incidental(term: Term, design: Design) -> bool:
    """Whether a term is in the model to be allowed for, as a batch or a patient is."""
    kinds = design.is_technical, names.batch, names.dye, names.housing, names.category
    others = term.variables - {design.group}
    return not term.tested or any(kind(name) for name in others for kind in kinds)


def _column_names(term: Term, formula: Formula) -> Iterator[str]:
    """In the order of ``build``, such as "interaction of dose 2 over 1 with diet b over a".

    A factor whose baseline no other term covers has a column for each level, as in "within group b".
    """
    terms = {frozenset(x): x for x in (*formula.terms, ())}
    compared, choices = [], []
    for name in terms[term.variables]:
        levels, covered = formula.levels.get(name, ()), term.variables - {name} in terms
        each = [f"{x} over {levels[0]}" for x in levels[1:]] if covered else levels
        choices.append([f"{name} {x}" for x in each] or [name])
        compared.append(covered or not levels)
    for parts in product(*choices):
        effect = " with ".join(compress(parts, compared))
        cell = " and ".join(
            x for x, is_compared in zip(parts, compared, strict=True) if not is_compared
        )
        yield "interaction of " * (sum(compared) > 1) + " within ".join(
            filter(None, [effect, cell])
        )


def _effects(design: Design) -> Iterator[tuple[str, Floats, bool]]:
    """For each column of the model: a name for messages, each sample image's value in it, and
    whether it is incidental."""
    layout = design.layout()
    if layout.model is None:
        yield f"{design.levels[1]} over {design.levels[0]}", design.level.astype(float), False
    for term in layout.model.terms if layout.model else ():
        labels = _column_names(term, design.fitted_formula)
        for name, column in zip(labels, term.columns[layout.unit].T, strict=True):
            yield name, column, _is_incidental(term, design)


def plan_for(design: Design, settings: Settings, facts: Facts) -> Plan:
    effects = list(_effects(design))
    return Plan(
        design.images,
        design.standards,
        design.sample if design.block is None else design.block,
        {name: column for name, column, _ in effects},
        facts.ratios,
        facts.spots.isin(settings.reference_spots) if settings.reference_spots else None,
        frozenset(name for name, _, incidental in effects if incidental),
    )


def normalize(volumes: Floats, design: Design, settings: Settings, facts: Facts) -> Normalized:
    """The values come back with a column per sample image."""
    method = methods.normalization(settings.normalize)
    transform = methods.TRANSFORMS[settings.transform]
    values, standards = volumes, design.standards
    if standards is not None and method.centres_ratios and transform.logarithm:
        transform.function(values)  # it refuses negatives, which their ratio would hide
        values, standards = values[:, design.images] / values[:, standards], None
    plan = plan_for(design, settings, facts) if method.uses_groups else None
    normalized = method.function(values, Gels(image_groups(design, volumes.shape[1]), plan))
    values = normalized.values
    if transform.linear_near_zero:
        if method.gives_fractions:  # arsinh is linear on fractions, so restore the unit
            values = values * (np.nansum(volumes) / np.nansum(values))
        if np.nanmedian(np.abs(values)) < 10:
            warn(
                "Most values are below 10, where arsinh is not a logarithm, so fold changes "
                "are too close to 1. Use `--transform log2`.",
                code="arsinh-not-log",
                fix={"transform": "log2"},
            )
    if not method.gives_logs:
        values = transform.function(values)
    if standards is not None:
        samples, standard = values[:, design.images], values[:, standards]
        values = samples / standard if settings.transform == "none" else samples - standard
    return replace(normalized, values=values)
