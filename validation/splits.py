"""Real noise with known truth: gels drawn from one real table, with changes added to half of them."""

import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import dige_compare as dc

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

CREDIT = (
    "Data: pecten from Artigaud, Gauthier and Pichereau 2013; scallop from Artigaud et al. 2015; "
    "prostate from CRAN's digeR; the lymph nodes, which are mass spectrometry, from Fröhlich et al. "
    "2022; and the pooled Cy2 images of pig serum from Grubbs et al. docs/data.md has the sources."
)
_UP = 0.7


def _group(experiment: dc.Experiment, name: str) -> pd.DataFrame:
    return experiment.volumes.loc[:, experiment.samples["group"] == name]


def _prostate(data: Path, name: str) -> pd.DataFrame:
    return _group(dc.read(data / "prostate/prostate.txt", scale="log2"), name)


def _with_sheet(folder: Path, group: str | None = None) -> dc.Experiment:
    return dc.read(folder / "volumes.csv", folder / "samples.csv", group=group)


SETS: dict[str, Callable[[Path], pd.DataFrame]] = {
    "pecten": lambda data: _with_sheet(data / "pecten").volumes,
    "prostate BPH": lambda data: _prostate(data, "BPH"),
    "lymph nodes": lambda data: pd.read_csv(
        data / "truth/null_lymph_nodes/values.csv.gz", index_col=0
    ),
    "scallop": lambda data: _with_sheet(data / "scallop", "Oxygen").volumes,
    "prostate G5": lambda data: _prostate(data, "G5"),
    "pig serum Cy2": lambda data: _group(_with_sheet(data / "pig_serum_channels"), "standard"),
}


class Gels(NamedTuple):
    """The log2 volumes of a set's spots, and their median SD once the gels are centred."""

    logs: Floats
    sd: float


@cache
def gels(data: Path, name: str, *, gaps: bool = False) -> Gels:
    """With ``gaps``, also the spots that are on half of the gels. Only 20 Cy2 spots are on all."""
    with warnings.catch_warnings(action="ignore", category=dc.AnalysisWarning):
        volumes = SETS[name](data)
    needed = volumes.shape[1] // 2 if gaps else volumes.shape[1]
    logs = np.log2(volumes.where(volumes > 0).dropna(thresh=needed).to_numpy())
    deviations = logs - np.nanmean(logs, axis=1, keepdims=True)
    centred = deviations - np.nanmedian(deviations, axis=0)
    return Gels(logs, float(np.median(np.nanstd(centred, axis=1, ddof=1))))


def orders(images: int, size: int, most: int, seed: int) -> list[list[int]]:
    """Different splits into ``size`` against ``size``. One drawn twice would count twice."""
    rng, found = np.random.default_rng(seed), {}
    for _ in range(20 * most if 2 * size <= images else 0):
        order = rng.permutation(images)[: 2 * size].tolist()
        found[frozenset((frozenset(order[:size]), frozenset(order[size:])))] = order
    return list(found.values())[:most]


def split(own: Gels, order: list[int], share: float, seed: int) -> tuple[Floats, Floats]:
    """These gels' logs, and each spot's true change, which the second half of them gets.

    A change is 1 to 3 times the median SD, and seven in ten are rises.
    """
    rng, spots = np.random.default_rng(seed), len(own.logs)
    size = own.sd * rng.uniform(1, 3, spots) * np.where(rng.random(spots) < _UP, 1, -1)
    change = size * (rng.permutation(spots) < share * spots)
    return own.logs[:, order] + np.outer(change, np.arange(len(order)) >= len(order) / 2), change


def experiment(logs: Floats) -> dc.Experiment:
    """The first half of the gels as controls, and the second as treated."""
    names = pd.Index([f"gel {number + 1}" for number in range(logs.shape[1])])
    groups = pd.Series(np.repeat(["control", "treated"], len(names) // 2), names)
    volumes = pd.DataFrame(np.exp2(logs), columns=names)
    return dc.Experiment(volumes, groups, scale="linear", control="control")


def spoilt(called: Flags, changed: Flags) -> bool:
    """Whether over a fifth of the calls, and at least five, are false."""
    false = int((called & ~changed).sum())
    return false >= 5 and 5 * false > called.sum()
