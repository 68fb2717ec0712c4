"""Which error stratum each hypothesis is tested in. That depends on the design alone."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, Ints
from dige_compare.inference.linear import invert, least_squares
from dige_compare.inference.model import Blocking, Hypothesis, Model, Question

_MOSTLY = 0.5


class Strata(NamedTuple):
    """A test compares samples within ``fixed`` blocks, and allows for ``random`` ones."""

    fixed: Blocking | None
    random: Blocking | None


def linked(*codes: Ints) -> Ints:
    """Number the clusters of samples that share a block of any of these kinds, however remotely."""
    cluster = np.arange(len(codes[0]))
    while True:
        before = cluster
        for block in codes:
            lowest = np.full(block.max() + 1, len(block))
            np.minimum.at(lowest, block, cluster)
            cluster = lowest[block]
        if (cluster == before).all():
            return np.asarray(np.unique(cluster, return_inverse=True)[1])


def with_fixed(model: Model, blocking: Blocking | None) -> Model:
    if blocking is None:
        return model
    return replace(model, base=np.hstack([model.base, blocking.columns[:, 1:]]))


def _covariance(design: Floats, question: Question) -> Floats:
    """Of what the question asks about, if the design's last columns are the question's."""
    fit = least_squares(np.zeros((1, len(design))), design)
    if question.df > 1:
        return np.asarray(fit.last(question.df)[1][0])
    weights = np.pad(question.weights, ((0, 0), (design.shape[1] - len(question.columns), 0)))
    return np.nan_to_num(fit.contrasts(weights)[1])


def share_within(model: Model, question: Question, blocking: Blocking) -> float:
    """The share of the information on a hypothesis that is left when blocks are fixed effects.

    It is 0 if they absorb any part of the hypothesis.
    """
    design = model.matrix[:, question.columns]
    free = _covariance(design, question)
    information, kept = invert(_covariance(np.hstack([blocking.columns, design]), question))
    if kept.sum() < max(1, invert(free)[1].sum()):
        return 0.0
    return float((free * information).sum() / kept.sum())


def lies_within(model: Model, question: Question, blocking: Blocking) -> bool:
    return share_within(model, question, blocking) > _MOSTLY - 1e-9


def finest(blockings: Sequence[Blocking]) -> Blocking | None:
    return max(blockings, key=lambda blocking: blocking.count, default=None)


def _together(blockings: Sequence[Blocking]) -> Blocking:
    """The smallest blocks that hold whole blocks of each kind."""
    coarsest = min(blockings, key=lambda blocking: blocking.count)
    cluster = linked(*(blocking.codes for blocking in blockings))
    if cluster.max() + 1 == coarsest.count:
        return coarsest
    return Blocking(" and ".join(blocking.name for blocking in blockings), cluster)


def strata_of(model: Model, question: Question) -> Strata:
    """Compare within blocks where that keeps most of the information, and else between them.

    Soft blocks are fixed only if the one random effect is needed for other blocks.
    """
    if model.correlation is not None:
        return Strata(None, _together(model.blockings))
    within = [x for x in model.blockings if lies_within(model, question, x)]
    if between := [x for x in model.blockings if x not in within]:
        return Strata(finest(within), _together(between))
    soft = [x for x in within if x.soft]
    return Strata(finest([x for x in within if not x.soft]), finest(soft))


@lru_cache(maxsize=16)
def by_strata(model: Model) -> dict[Strata, tuple[Question, ...]]:
    """The model's questions by their strata, each put to the model with its fixed blocks."""
    asked: dict[Strata, list[Hypothesis]] = defaultdict(list)
    for question in model.questions:
        asked[strata_of(model, question)].append(question.hypothesis)
    return {
        strata: tuple(x for x in with_fixed(model, strata.fixed).questions if x.hypothesis in own)
        for strata, own in asked.items()
    }
