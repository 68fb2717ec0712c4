"""The user's gels with their group differences taken out, and with fresh noise for each trial."""

from functools import partial

import numpy as np

from dige_compare.analysis.gaps import lost_for_the_gel
from dige_compare.analysis.normalizing import plan_for
from dige_compare.analysis.settings import Settings
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Floats, Ints, filled, membership, row_counts, row_means
from dige_compare.comparison.detection import Detection, completed
from dige_compare.comparison.regrouping import Regrouping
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
    """Trials are made on the scale on which the gels agree, and then read as each gel would.

    Attributes:
        regrouping: How whole samples can trade places.
        detection: The limit of detection, if the gaps show one.
    """

    def __init__(self, stages: Stages, settings: Settings) -> None:
        design, self._volumes = stages.design, stages.volumes.copy()
        plan = plan_for(design, settings, stages.facts)
        self._images, self._standards = design.images, design.standards
        self._read = sample_logs(self._volumes, plan)
        logs = sample_logs(stable(self._volumes, Gels(design.level, plan)).values, plan)
        self._matched = np.nanquantile(logs, _KNOTS, axis=0).T
        self._bias = np.nanquantile(self._read, _KNOTS, axis=0).T - self._matched
        whole, without_groups = _models(design)
        self.regrouping = Regrouping(design, without_groups)
        self.detection: Detection | None = None
        if not plan.ratios:  # a ratio does not show how faint a spot is
            logs = self._complete(logs, design, whole)
        residuals = logs - _fitted(logs, whole)
        self._strata = _strata(residuals, row_means(logs), whole, design)
        self._fixed = _fitted(logs, without_groups)
        self._rest = residuals - sum(stratum.measured for stratum in self._strata)

    def _complete(self, logs: Floats, design: Design, model: Floats) -> Floats:
        """Give a volume to the values that were too faint to see."""
        own, unit = self._volumes[:, self._images], np.ones_like(logs)
        if self._standards is not None:
            standards = self._volumes[:, self._standards]
            standards = np.log2(np.where(standards > 0, standards, np.nan))
            unit = np.exp2(standards - row_means(standards)[:, None])
        gaps = np.isnan(own) & (row_counts(logs) > 0)[:, None]
        if not gaps.any():
            return logs
        gaps &= ~lost_for_the_gel(self._volumes, own, design)
        loading, fitted = np.median(self._bias, axis=1), partial(_fitted, model=model)
        logs, self.detection = completed(logs, loading, gaps, design.level, fitted)
        self._read = np.where(gaps, logs, self._read)
        self._volumes[:, self._images] = np.where(gaps, np.exp2(self._read) * unit, own)
        return logs

    def volumes(
        self, spots: Ints, changes: Floats, rng: np.random.Generator, *, regroup: bool = False
    ) -> Floats:
        """Some spots' volumes on all images, with log2 ``changes`` added to the sample images.

        The signs of the units' noise are turned, or with ``regroup`` the units trade places.
        """
        source = self.regrouping.draw(rng) if regroup else np.arange(len(self._images))
        noise = self._rest[spots] + sum(x.draw(spots, rng, turn=not regroup) for x in self._strata)
        logs = self._fixed[spots] + changes + noise[:, source]
        bias = np.array(list(map(np.interp, logs.T, self._matched[source], self._bias[source]))).T
        volumes = self._volumes[spots]
        own = volumes[:, self._images[source]]
        own *= np.exp2(filled(logs + bias - self._read[spots][:, source]))
        if self.detection is not None:
            own[self.detection.unseen(logs, source, rng)] = np.nan
        volumes[:, self._images] = own
        if self._standards is not None:
            volumes[:, self._standards] = volumes[:, self._standards[source]]
        return volumes
