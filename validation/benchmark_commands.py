"""The time and peak memory of whole commands, each in a process of its own."""

import compileall
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dige_compare as dc

PACKAGE = Path(dc.__file__).parent
Command = Sequence[object]  # in which the word OUT stands for a new, empty folder

# A small launcher in between, because a child's peak memory starts from its parent's.
_LAUNCHER = """
import resource, subprocess, sys, tempfile, time
with tempfile.TemporaryDirectory() as out:
    started = time.perf_counter()
    subprocess.run([out if x == "OUT" else x for x in sys.argv[1:]], check=True, capture_output=True)
    seconds, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(seconds, peak * (1 if sys.platform == "darwin" else 2**10))
"""
_RSCRIPT = (
    "paths <- commandArgs(TRUE); x <- as.matrix(read.csv(paths[1], row.names = 1)); "
    "design <- model.matrix(~ group, read.csv(paths[2])); "
    "fit <- limma::lmFit(log2(limma::normalizeQuantiles(x)), design); "
    "found <- limma::topTable(limma::eBayes(fit), 2, Inf, confint = TRUE); "
    "write.csv(found, file.path(paths[3], 'spots.csv'))"
)


class Cost(NamedTuple):
    seconds: float
    memory: float  # the bytes of its largest process


def ours(*arguments: object) -> Command:
    return [sys.executable, "-m", "dige_compare", *arguments, "--out", "OUT"]


def saved(experiment: dc.Experiment, folder: Path) -> tuple[Command, Command]:
    """Our `analyze` and an R script with plain limma, on this experiment as files."""
    table, sheet = folder / "volumes.csv", folder / "samples.csv"
    experiment.volumes.round(2).to_csv(table)
    experiment.sheet.rename_axis("sample").to_csv(sheet)
    in_r = ["Rscript", "-e", _RSCRIPT, table, sheet, "OUT"]
    return ours("analyze", table, "--samples", sheet), in_r


def costs(repeats: int, *commands: Command) -> list[Cost]:
    """The medians for each command. They take turns, since a machine's speed drifts."""
    compileall.compile_dir(PACKAGE, quiet=2)  # as an installer does
    launch = [sys.executable, "-c", _LAUNCHER]
    runs = [
        [
            subprocess.check_output([*launch, *map(str, x)], text=True, cwd=PACKAGE.parent).split()
            for x in commands
        ]
        for _ in range(repeats)
    ]
    return [Cost(*own) for own in np.median(np.array(runs, dtype=float), axis=0)]
