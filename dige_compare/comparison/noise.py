"""The user's gels with their group differences taken out, and with fresh noise for each trial."""

import numpy as np

from dige_compare.analysis.normalizing import plan_for
from dige_compare.analysis.settings import Settings
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Floats, Ints, membership, row_means
from dige_compare.comparison.stratum import Stratum
from dige_compare.experiment.design import Design
from dige_compare.experiment.names import codes, determines
from dige_compare.inference.linear import apply, invert, weighted_gram
from dige_compare.preprocess.gels import Gels
from dige_compare.preprocess.stable import sample_logs, stable

_KNOTS = np.linspace(0.01, 0.99, 25)


def _models(design: Design) -> tuple[Floats, Floats]:
    """With a row per sample image: the whole model, and the model without the groups."""
    layout = design.layout()
    ones = np.ones((len(design.level), 1))
    if layout.model is None:
        return np.column_stack([ones, design.level]), ones
    columns = [(design.group in x.variables, x.columns[layout.unit]) for x in layout.model.terms]
    others = [own for of_groups, own in columns if not of_groups]
    return np.hstack([ones, *(own for _, own in columns)]), np.hstack([ones, *others])


def _fitted(logs: Floats, model: Floats) -> Floats:
    inverse = invert(weighted_gram(model, ~np.isnan(logs).T))[0]
    return apply(inverse, model.T @ np.nan_to_num(logs).T).T @ model.T


def _strata(residuals: Floats, level: Floats, model: Floats, design: Design) -> list[Stratum]:
    """The levels at which the groups differ: samples; or within blocks, between them, or both."""
    if design.block is None:
        return [Stratum(residuals, level, model, design.sample)]
    block, strata = codes(design.block), []
    if not determines(block, design.level):
        strata.append(Stratum(residuals, level, model, design.sample, block))
    samples = np.unique(design.sample, return_index=True)[1]
    make_up = membership(block[samples]).T @ membership(design.level[samples])
    if np.linalg.matrix_rank(make_up) > 1:
        strata.append(Stratum(residuals, level, model, block))
    return strata


class Noise:
    """Trials are made on the scale on which the gels agree, and then read as each gel would."""

    def __init__(self, stages: Stages, settings: Settings) -> None:
        design, self._volumes = stages.design, stages.volumes
        plan = plan_for(design, settings, stages.facts)
        self._images, self._read = design.images, sample_logs(self._volumes, plan)
        logs = sample_logs(stable(self._volumes, Gels(design.level, plan)).values, plan)
        self._matched = np.nanquantile(logs, _KNOTS, axis=0).T
        self._bias = np.nanquantile(self._read, _KNOTS, axis=0).T - self._matched
        whole, without_groups = _models(design)
        residuals = logs - _fitted(logs, whole)
        self._strata = _strata(residuals, row_means(logs), whole, design)
        self._kept = _fitted(logs, without_groups) + residuals
        for stratum in self._strata:
            self._kept -= stratum.measured

    def volumes(self, spots: Ints, changes: Floats, rng: np.random.Generator) -> Floats:
        """Some spots' volumes on all images, with log2 ``changes`` added to the sample images."""
        logs = self._kept[spots] + changes + sum(x.draw(spots, rng) for x in self._strata)
        logs += np.array(list(map(np.interp, logs.T, self._matched, self._bias))).T
        volumes = self._volumes[spots]
        volumes[:, self._images] *= np.exp2(np.nan_to_num(logs - self._read[spots]))
        return volumes
