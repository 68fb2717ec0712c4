"""Gaps that were filled with a low value are gaps again, and real ties stay."""

import numpy as np
import pytest

from tests.support import codes, from_logs, noise

LOGS = noise(300, 8)
GAPS = LOGS + np.random.default_rng(1).normal(0, 1, LOGS.shape) < 17.5
GAPS[GAPS.sum(axis=1) > 6, :2] = False
SEEN = np.where(GAPS, np.nan, LOGS)
RNG = np.random.default_rng(2)


def read(logs, **options):
    return from_logs(logs, "aaaabbbb", control="a", **options)


@pytest.mark.parametrize(
    "fill",
    [
        0,
        np.nanmin(SEEN) - 1,
        np.nanmin(SEEN, axis=0) - 1,
        np.nanmin(SEEN, axis=1, keepdims=True) - 1,
        np.nanmin(SEEN, axis=1, keepdims=True) - np.log2(5),
    ],
    ids=["zero", "table", "image", "spot", "a fifth by spot"],
)
@pytest.mark.parametrize("rounded", [lambda x: x, lambda x: np.log2((2**x).round())])
def test_exactly_the_filled_cells_become_gaps(fill, rounded):
    logs = rounded(np.where(GAPS, fill, LOGS))
    experiment = read(logs)
    assert np.array_equal(experiment.volumes.isna(), GAPS)
    (warning,) = experiment.warnings
    assert warning.code == "floor-value" and warning.startswith(f"{GAPS.sum()} cells")
    measured = read(logs, **warning.fixes[0])
    assert not measured.without("image 1").volumes.isna().any(axis=None)


@pytest.mark.parametrize("axis", [None, 0, 1])
def test_a_fill_with_the_lowest_value_itself_takes_that_value_along(axis):
    logs = np.where(GAPS, np.nanmin(SEEN, axis=axis, keepdims=True), LOGS)
    lowest = logs == logs.min(axis=axis, keepdims=True)
    expected = lowest & GAPS.any(axis=axis, keepdims=True)
    assert np.array_equal(read(logs).volumes.isna(), expected)


def counts(mean):
    drawn = RNG.poisson(mean * 2 ** (LOGS - 20))
    return np.log2(np.where(drawn, drawn, np.nan))


TIED = {
    "one decimal": LOGS.round(1),
    "whole logs": LOGS.round(),
    "counts": counts(5),
    "sparse counts": counts(0.3),
    "scaled counts": counts(1) + RNG.normal(0, 0.2, 8),
    "equal quantiles": np.sort(LOGS, axis=0).mean(axis=1)[LOGS.argsort(axis=0).argsort(axis=0)],
    "a copied image": LOGS[:, [0, 0, 2, 3, 4, 5, 6, 7]],
    "saturated": np.minimum(LOGS, 22),
}


@pytest.mark.parametrize("name", TIED)
def test_real_ties_stay(name):
    experiment = read(TIED[name])
    assert "floor-value" not in codes(experiment.warnings)
    assert np.array_equal(experiment.volumes.isna(), np.isnan(TIED[name]))
