"""What the tests of seen values know of a spot's errors, in the form that the likelihood takes."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats
from dige_compare.inference.gaps.detection import Detection, Table
from dige_compare.inference.gaps.likelihood import Readings
from dige_compare.inference.gaps.profile import Fit
from dige_compare.inference.hypotheses import blended
from dige_compare.inference.model import Hypothesis, Model, Question
from dige_compare.inference.moderation import Noise
from dige_compare.inference.strata import fit_strata
from dige_compare.inference.tuning import Tuning


class Errors(NamedTuple):
    """A covariance of the samples, as independent errors and columns of shared, random effects."""

    weights: Floats
    shared: Floats

    @classmethod
    def of(cls, covariance: Floats, weights: Floats | None) -> "Errors":
        root = np.ones(len(covariance)) if weights is None else np.sqrt(weights)
        sizes, axes = np.linalg.eigh(covariance * np.outer(root, root))
        least = max(sizes[0], 1e-6)
        more = sizes > least + 1e-9 * sizes[-1]
        return cls(root**2 / least, (axes[:, more] * np.sqrt(sizes[more] - least)) / root[:, None])

    def fit(self, table: Table, detection: Detection, design: Floats, noise: Noise) -> Fit:
        """Each random effect gets its prior from one more sample, which is seen and is 0."""
        sd = np.sqrt(noise.variance)
        readings, count = detection.readings(table, sd, self.weights), self.shared.shape[1]
        if count:
            design = np.block(
                [[design, self.shared], [np.zeros((count, design.shape[1])), np.eye(count)]]
            )
            rows = zip(readings, (0.0, 1.0, False, 1.0, 0.0), strict=True)
            readings = Readings(*[np.vstack([x, np.full((count, len(sd)), y)]) for x, y in rows])
        return Fit(readings, design, sd, noise.df_t, self.weights)


class Family(NamedTuple):
    """Questions that share a design and its errors. Each has every spot's moderated variance.

    ``inflation`` is a factor on the variance of a hypothesis's effects, where it has one.
    """

    design: Floats
    questions: tuple[Question, ...]
    errors: Errors
    noises: Mapping[Hypothesis, Noise]
    inflation: Mapping[Hypothesis, float]


def of_strata(values: Floats, model: Model, tuning: Tuning) -> Iterator[Family]:
    for fit in fit_strata(values, model, tuning, moderated=True):
        noises = {key: blended(own, fit.noises) for key, own in fit.estimates.items()}
        yield Family(
            fit.design, fit.questions, Errors.of(fit.covariance, tuning.weights), noises, {}
        )
