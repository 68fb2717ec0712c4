"""Each gel's response curve: how far it reads above the other gels, from faint spots to strong.

Gels are rows here.
"""

from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, filled, row_means


def _extended(rows: Floats) -> Floats:
    if rows.shape[1] == 1:
        return rows
    ends = 2 * rows[:, :1] - rows[:, 1:2], 2 * rows[:, -1:] - rows[:, -2:-1]
    return np.concatenate([ends[0], rows, ends[1]], axis=1)


class Response(NamedTuple):
    """Per gel and slice of its spots: the gel's own log2 reading, and its bias there."""

    reading: Floats
    bias: Floats

    def at(self, logs: Floats) -> Floats:
        """The bias of every value.

        It is linear between slices and for one more step at either end, and constant beyond.
        """
        reading, bias = _extended(self.reading), _extended(self.bias)
        # Slices of tied values have one reading. Parting them keeps rounding out of the result.
        points = reading.shape[1]
        reading = reading + 1e-4 * (np.arange(points) * (2 / max(points - 1, 1)) - 1)
        return np.array(list(map(np.interp, logs, reading, bias)))

    def on_mean_gel(self) -> "Response":
        """Take the bias from the mean volume of the gels, once they agree on the strong spots."""
        bias = self.bias - row_means(self.bias.T)
        level = row_means(bias[:, bias.shape[1] // 2 :])[:, None]
        return Response(self.reading, bias - np.log2(row_means(np.exp2(bias - level).T)))


def _slice_means(ordered: Floats, weights: Floats, slices: int) -> Floats:
    """Cut each sorted row into slices of equal weight, and take their means."""
    mass, total = np.zeros((2, len(weights), weights.shape[1] + 1))
    weights.cumsum(axis=1, out=mass[:, 1:])
    (weights * ordered).cumsum(axis=1, out=total[:, 1:])
    edges = np.arange(slices + 1) / slices * mass[:, -1:]
    totals = np.array(list(map(np.interp, edges, mass, total)))
    return np.asarray((totals[:, 1:] - totals[:, :-1]) / edges[:, 1:2])


class Readings:
    """The gels' log2 values, each gel sorted once for all the fits that follow."""

    def __init__(self, logs: Floats) -> None:
        seen, faint = ~np.isnan(logs), np.fmax(logs, -np.inf)
        self._seen = seen[:1] if seen.all() else seen  # one row, if it serves all gels
        self._logs, self._order = filled(logs), faint.argsort(axis=1)
        self._places = self._order + logs.shape[1] * np.arange(len(logs))[:, None]
        self._faint, self._ordered = faint.take(self._places), self._logs.take(self._places)

    def biases(self, response: Response) -> Floats:
        """Of all these values, read off in sorted order since that is faster. A gap counts as faint."""
        bias = np.empty(self._logs.size)
        bias[self._places] = response.at(self._faint)
        return bias.reshape(self._logs.shape)

    def response(self, level: Floats, weight: Floats, slices: int) -> Response:
        """Compare each gel's weighted quantiles with those of the spots' ``level``, on its own spots.

        The curves are flattened by the share of their variance that noise would explain.
        """
        weights, by_level = self._seen * weight, level.argsort()
        in_order = weights.take(self._order if len(weights) == 1 else self._places)
        reading = _slice_means(self._ordered, in_order, slices)
        bias = reading - _slice_means(level[by_level], weights.take(by_level, axis=1), slices)
        if slices == 1:
            return Response(reading, bias)
        shift = row_means(bias)[:, None]
        curve = bias - shift
        curve -= row_means(curve.T)
        errors = self._logs - level
        errors -= shift
        errors *= weights
        noise = slices * (np.vecdot(errors, errors) / weights.sum(axis=1) ** 2).sum()
        variance = np.vdot(curve, curve) / (slices - 1)  # each curve has mean 0
        return Response(reading, shift + (1 - noise / variance if variance > noise else 0) * curve)
