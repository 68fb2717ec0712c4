"""The distribution of the logarithm of an F variable, out to tails too small for a float."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import polynomial
from scipy import special

from dige_compare.common.arrays import Floats

_FAR = 1e-250  # SciPy's tails and quantiles lose their digits on the way to underflow
_NEWTON_STEPS = 100


@cache
def _legendre() -> tuple[Floats, Floats]:
    """Gauss's nodes and weights for an integral from 0 to 1."""
    nodes, weights = polynomial.legendre.leggauss(128)
    return (nodes + 1) / 2, weights / 2


class LogF(NamedTuple):
    """The distribution of z = log F(d, d0). With infinite d0, F is chi-squared over its d."""

    d: float
    d0: float

    def _log_kernel(self, z: Floats) -> Floats:
        """The log of the density, less a constant."""
        d, d0 = self
        falling = d * np.exp(z) if d0 == np.inf else (d + d0) * np.log1p(d / d0 * np.exp(z))
        return np.asarray(d * z - falling) / 2

    def _log_density(self, z: Floats) -> Floats:
        a, b = self.d / 2, self.d0 / 2
        if b == np.inf:
            return np.asarray(self._log_kernel(z) + a * np.log(a) - special.gammaln(a))
        return np.asarray(self._log_kernel(z) + a * np.log(a / b) - special.betaln(a, b))

    def _log_far_tail(self, z: Floats) -> Floats:
        """The log of the tail beyond each z, away from the mode at 0, for z far from it.

        The density falls almost exponentially there, which suits Gauss and Laguerre's rule.
        """
        slope = self.d / 2 * -np.expm1(z) / (1 + self.d / self.d0 * np.exp(z))
        nodes, weights = polynomial.laguerre.laggauss(16)
        terms = self._log_density(z[:, None] - nodes / slope[:, None]) + nodes
        return np.asarray(special.logsumexp(terms, axis=1, b=weights) - np.log(np.abs(slope)))

    def tail(self, z: Floats, *, upper: bool = True) -> Floats:
        """The chance of a value above each z, or else below it."""
        d, d0 = self
        if d0 == np.inf:
            return np.asarray((special.chdtrc if upper else special.chdtr)(d, d * np.exp(z)))
        return np.asarray((special.fdtrc if upper else special.fdtr)(d, d0, np.exp(z)))

    def log_upper_tail(self, z: float) -> float:
        at = np.array([z])
        tail = self.tail(at)[0]
        return float(np.log(tail) if tail > _FAR else self._log_far_tail(at)[0])

    def quantile(self, tail: Floats, *, upper: bool = False) -> Floats:
        """The z with each chance of a value below it, or else above it."""
        d, d0 = self
        if d0 == np.inf:
            inverse = special.gammainccinv if upper else special.gammaincinv
            return np.asarray(np.log(inverse(d / 2, tail) / (d / 2)))
        if upper:
            return np.asarray(-np.log(special.fdtri(d0, d, tail)))
        return np.asarray(np.log(special.fdtri(d, d0, tail)))

    def moved(self, z: Floats, target: "LogF") -> Floats:
        """The values that have the same quantiles under a target with more df."""
        moved, tails = z.copy(), np.empty(len(z))
        for upper, side in ((True, z > 0), (False, z <= 0)):  # the outer tail keeps its digits
            tails[side] = tail = self.tail(z[side], upper=upper)
            moved[side] = target.quantile(np.maximum(tail, _FAR), upper=upper)
        if (far := tails < _FAR).any():
            moved[far] = target.far_quantile(self._log_far_tail(z[far]), z[far])
        return moved

    def far_quantile(self, log_tail: Floats, z: Floats) -> Floats:
        """By Newton's method from a z further out. The log tail is concave, so no step overshoots."""
        for _ in range(_NEWTON_STEPS):
            found = self._log_far_tail(z)
            step = np.sign(z) * (found - log_tail) * np.exp(found - self._log_density(z))
            z = z + step
            if np.abs(step).max() < 1e-10:
                break
        return z

    def winsorized_moments(self, shares: Floats) -> tuple[float, float]:
        """The mean and variance once z is clipped to its quantiles at two shares."""
        low, high = self.quantile(shares).tolist()
        below, above = float(shares[0]), 1 - float(shares[1])
        nodes, weights = _legendre()
        z = low + (high - low) * nodes
        kernel = self._log_kernel(z)
        mass = weights * np.exp(kernel - kernel.max())
        mass *= (1 - below - above) / mass.sum()
        mean = float(mass @ z) + below * low + above * high
        ends = below * (low - mean) ** 2 + above * (high - mean) ** 2
        return mean, float(mass @ (z - mean) ** 2) + ends
