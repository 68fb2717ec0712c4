"""Any design that hidden patterns serve, as one linear model for each spot."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, row_means
from dige_compare.inference.blocking import finest, lies_within, with_fixed
from dige_compare.inference.linear import independent
from dige_compare.inference.model import Hypothesis, Model, Question
from dige_compare.inference.moderation import two_group_problem
from dige_compare.inference.strata import block_ratio

TWO_GROUPS = Hypothesis("", ("control", "treatment"))


class Problem(NamedTuple):
    """The values have a column for each unit, which is a sample or the difference within a pair.

    Attributes:
        design: Its last ``effects`` columns are those that the questions are about.
        weights: The precision of each unit.
        gels: A column for each gel that holds several units, scaled to the SD of its effect.
        intensity: Each spot's mean value, over both sides of any pairs.
        covariance: Of the units without any pattern, up to each spot's own variance.
        estimators: Weights on the units that estimate each column of the design (row).
        contrasts: Weights on the units that give uncorrelated residuals of variance 1 (columns).
    """

    values: Floats
    design: Floats
    effects: int
    questions: tuple[Question, ...]
    weights: Floats
    gels: Floats
    intensity: Floats
    covariance: Floats
    estimators: Floats
    contrasts: Floats

    @property
    def df(self) -> int:
        return self.design.shape[0] - self.design.shape[1]

    @property
    def first_effect(self) -> int:
        return self.design.shape[1] - self.effects

    def excess(self, scores: Floats) -> Floats:
        """What each pattern adds to the variance of a residual contrast, the strongest first."""
        return np.linalg.svd(self.contrasts.T @ scores, compute_uv=False) ** 2

    def less(self, offset: Floats) -> "Problem":
        return self._replace(values=self.values - offset)

    def of_spots(self, spots: slice | np.ndarray) -> "Problem":
        return self._replace(values=self.values[spots], intensity=self.intensity[spots])


def _of_units(design: Floats, weights: Floats | None, gels: Floats) -> dict[str, Floats]:
    """The fields of a Problem that all spots share."""
    weights = np.ones(len(design)) if weights is None else weights
    covariance = np.diag(1 / weights) + gels @ gels.T
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    basis = np.linalg.qr(root @ design, mode="complete")[0]
    return {
        "weights": weights,
        "gels": gels,
        "covariance": covariance,
        "estimators": np.linalg.pinv(root @ design) @ root,
        "contrasts": root.T @ basis[:, design.shape[1] :],
    }


def of_two_groups(
    control: Floats, treatment: Floats, weights: Floats | None, *, paired: bool
) -> Problem:
    values, design = two_group_problem(control, treatment, paired=paired)
    columns = design.shape[1]
    question = Question(TWO_GROUPS, tuple(range(columns)), np.eye(columns)[-1:])
    intensity = row_means(np.hstack([control, treatment]))
    units = _of_units(design, weights, design[:, :0])
    return Problem(values, design, 1, (question,), intensity=intensity, **units)


def serves(model: Model) -> bool:
    """Whether one error variance is enough: every question is asked within subjects or tanks."""
    firm = [blocking for blocking in model.blockings if not blocking.soft]
    return model.correlation is None and all(
        lies_within(model, question, blocking) for question in model.questions for blocking in firm
    )


def of_model(values: Floats, model: Model, weights: Floats | None) -> Problem:
    """Subjects are fixed effects, and the samples on a gel share one correlation for all spots.

    If the samples on each gel are treated alike, their differences are fixed effects too. They say
    nothing of the effects, and would understate the noise of a spot that varies much between gels.

    A model that is not served has no questions. Its residuals still show the patterns.
    """
    fixed = with_fixed(model, finest([x for x in model.blockings if not x.soft]))
    design = fixed.matrix[:, independent(fixed.matrix)]
    gels = design[:, :0]
    for soft in (blocking for blocking in model.blockings if blocking.soft):
        gels = np.sqrt(block_ratio(values, design, soft, weights)) * soft.columns
        first = np.unique(soft.codes, return_index=True)[1][soft.codes]
        if (model.matrix == model.matrix[first]).all():
            others = np.eye(len(first))[:, first != np.arange(len(first))]
            within = others - soft.columns @ np.linalg.lstsq(soft.columns, others)[0]
            fixed = replace(fixed, base=np.hstack([fixed.base, within]))
            design = fixed.matrix[:, independent(fixed.matrix)]
    effects, questions = design.shape[1] - fixed.base.shape[1], fixed.questions
    if not serves(model):
        effects, questions = 0, ()
    units = _of_units(design, weights, gels)
    return Problem(values, design, effects, questions, intensity=row_means(values), **units)
