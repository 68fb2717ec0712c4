"""Taking out of the values what the model, or a batch, accounts for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, filled
from dige_compare.experiment.design import Design
from dige_compare.experiment.formula import build
from dige_compare.experiment.names import codes
from dige_compare.inference.model import Term

_ROUNDS = 20  # of filling gaps with fitted values. Each shrinks their error by the share of gaps


def _forms_pairs(term: Term, design: Design, name: str) -> bool:
    """Pairs cannot pass for the factor that they cross, and taking their means out would split a
    fault of one image between it and its partner."""
    if term.codes is None or (np.bincount(term.codes) != 2).any():
        return False
    return bool(codes(term.codes, design.sheet[name]).max() + 1 == len(term.codes))


class Allowance(NamedTuple):
    """A linear model of the images, of which some columns are to be taken out.

    Attributes:
        whole: All its columns.
        solve: What turns a spot's values into its coefficients.
        unwanted: How many of the last columns are taken out.
    """

    whole: Floats
    solve: Floats
    unwanted: int

    @classmethod
    def for_factor(
        cls, design: Design, name: str, batches: Sequence[Floats] = (), sd: Floats | None = None
    ) -> "Allowance":
        """To take out the ``batches``, and every term that does not hold the factor ``name``.

        With ``sd``, noisy images count less in the fit.
        """
        model = build(design.fitted_formula, design.sheet)
        stays = [name in x.variables or _forms_pairs(x, design, name) for x in model.terms]
        kept = [x.columns for x, own in zip(model.terms, stays, strict=True) if own]
        unwanted = [x.columns for x, own in zip(model.terms, stays, strict=True) if not own]
        unwanted += batches
        whole = np.hstack([model.base, *kept, *(x - x.mean(axis=0) for x in unwanted)])
        weight = np.ones(len(whole)) if sd is None else 1 / sd
        size = np.linalg.norm(whole, axis=0) + 1e-12  # so that no covariate's unit decides the rank
        solve = np.linalg.pinv(whole / size * weight[:, None], rcond=1e-9) * weight / size[:, None]
        return cls(whole, solve, sum(x.shape[1] for x in unwanted))

    @property
    def _taken(self) -> Floats:
        """What turns a spot's values into the part of them that is taken out."""
        start = self.whole.shape[1] - self.unwanted
        return np.asarray(self.whole[:, start:] @ self.solve[start:])

    def applied(self, values: Floats) -> Floats:
        if not self.unwanted:
            return values
        gaps, complete, fit = np.isnan(values), filled(values), self.whole @ self.solve
        for _ in range(_ROUNDS * bool(gaps.any())):
            complete = np.where(gaps, complete @ fit.T, values)
        return np.asarray(values - complete @ self._taken.T)

    def usual_distances(self) -> Floats:
        """For each two images, the variance of their differences afterwards, over that before, if
        they are independent. NaN where the model leaves too little of it to judge."""
        rows = np.eye(len(self.whole)) - self._taken
        inner = rows @ rows.T
        usual = (np.diag(inner)[:, None] + np.diag(inner) - 2 * inner) / 2
        return np.where(usual > 0.25, usual, np.nan)
