"""Made-up experiments, and ways to compare results."""

import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.version import Version
from PIL import Image

import dige_compare as dc

ROOT = Path(__file__).parents[1]
# For read_csv. From 3.1, pandas reads every digit unasked.
EXACT = {"float_precision": "round_trip"} if Version(pd.__version__) < Version("3.1") else {}


def recorded(name):
    return pd.read_csv(ROOT / "tests" / "recorded" / f"{name}.csv", index_col=0)


def assert_close(ours, expected, tolerance=1e-10, floor=1.0):
    """Relative, with a floor. Missing values must fall in the same places."""
    ours, expected = np.asarray(ours, dtype=float), np.asarray(expected, dtype=float)
    np.testing.assert_allclose(ours, expected, rtol=tolerance, atol=tolerance * floor)


def from_logs(logs, groups, **options):
    """An experiment from log2 values, with a label per column or a dict of sheet columns."""
    sheet = pd.DataFrame(groups if isinstance(groups, dict) else {"group": list(groups)})
    sheet.index = [f"image {number + 1}" for number in range(len(sheet))]
    values = pd.DataFrame(np.asarray(logs, dtype=float), columns=sheet.index)
    return dc.Experiment(values.rename(index=lambda x: f"s{x}"), sheet, scale="log2", **options)


def noise(spots, images, seed=0):
    rng = np.random.default_rng(seed)
    spread = np.sqrt(0.5 / rng.chisquare(5, (spots, 1)))
    return rng.normal(20, 2, (spots, 1)) + spread * rng.normal(size=(spots, images))


def save(simulation, folder):
    """Write a simulation, and return the command line arguments that read it."""
    simulation.volumes.to_csv(folder / "volumes.csv")
    simulation.samples.to_csv(folder / "samples.csv")
    return [folder / "volumes.csv", "--samples", folder / "samples.csv"]


def false_share(called, changed):
    return (np.asarray(called) & ~np.asarray(changed)).sum() / max(1, np.sum(called))


def within_chance(values, expected, errors=3.5):
    """Whether the mean of independent values is within Monte Carlo error of the expected one."""
    return abs(np.mean(values) - expected) <= errors * np.std(values, ddof=1) / len(values) ** 0.5


def made_up_scan(path, spots, size=(600, 450), dtype="uint16", **options):
    """Write an image of bright spots on a dark, noisy ground. Returns their x and y."""
    rng, (width, height) = np.random.default_rng(0), size
    places = rng.integers(15, (width - 15, height - 15), (spots, 2))
    across, down = (
        np.exp(-((np.arange(n)[:, None] - at) ** 2) / 30)
        for n, at in zip(size, places.T, strict=True)
    )
    shades = np.minimum(1, 0.6 * down @ across.T + rng.uniform(0.05, 0.08, (height, width)))
    Image.fromarray((shades * np.iinfo(dtype).max).astype(dtype)).save(path, **options)
    return places


@contextmanager
def refused(code):
    """The block must raise the InputError of this code. Gives pytest's record of it."""
    with pytest.raises(dc.InputError) as caught:
        yield caught
    assert caught.value.notice.code == code, f"{caught.value.notice.code}: {caught.value}"


def codes(notices):
    return [notice.code for notice in notices]


def until(condition, seconds=90):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "It did not happen in time."
        time.sleep(0.05)
    return found
