"""The time and peak memory of commands, each in a process of its own."""

import compileall
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dige_compare as dc

TODAY = Path(dc.__file__).parents[1]
Command = Sequence[object]  # in which the word OUT stands for a new, empty folder

# A small launcher in between, because a child's peak memory starts from its parent's.
_LAUNCHER = """
import resource, subprocess, sys, tempfile, time
with tempfile.TemporaryDirectory() as out:
    started = time.perf_counter()
    subprocess.run([out if x == "OUT" else x for x in sys.argv[1:]], check=True, capture_output=True)
    seconds, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))
"""


class Cost(NamedTuple):
    seconds: float
    mebibytes: float  # of its largest process


def ours(*arguments: object) -> Command:
    return [sys.executable, "-m", "dige_compare", *arguments, "--out", "OUT"]


def costs(repeats: int, *commands: Command) -> list[Cost]:
    """The medians for each command. They take turns, since a machine's speed drifts."""
    compileall.compile_dir(TODAY / "dige_compare", quiet=2)  # as an installer does
    runs = [
        [
            subprocess.check_output(
                [sys.executable, "-c", _LAUNCHER, *map(str, words)], text=True, cwd=TODAY
            ).split()
            for words in commands
        ]
        for _ in range(repeats)
    ]
    return [Cost(*own) for own in np.median(np.array(runs, dtype=float), axis=0)]


def table(folder: Path, spots: int, gels: int = 12, lost: float = 0.0) -> Path:
    """A file of simulated volumes."""
    path = folder / f"{spots} x {gels}.csv"
    dc.simulate(spots=spots, per_group=gels // 2, lost_at_random=lost).volumes.round(2).to_csv(path)
    return path


def pecten(data: Path) -> list[object]:
    folder = data / "pecten"
    return [folder / "volumes.csv", "--samples", folder / "samples.csv"]
