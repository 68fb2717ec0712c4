"""The time and peak memory of whole commands, each in a process of its own."""

import compileall
import shutil
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import dige_compare as dc
from dige_compare.r import bridge
from validation.document import Context, Page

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
_RSCRIPT = (
    "paths <- commandArgs(TRUE); x <- as.matrix(read.csv(paths[1], row.names = 1)); "
    "fit <- limma::lmFit(log2(limma::normalizeQuantiles(x)), cbind(1, rep(0:1, each = 6))); "
    "found <- limma::topTable(limma::eBayes(fit), 2, Inf, confint = TRUE); "
    "write.csv(found, file.path(paths[2], 'spots.csv'))"
)
_ROUNDS, _SHUFFLES, _FITS = 5, 200, 5
_IN_LIMMA = """limma::eBayes(
    limma::lmFit(x, cbind(1, rep(0:1, each = 6)), method = "robust", maxit = 1000)
)$t"""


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


def _commands(volumes: Path) -> dict[str, Command]:
    commands = {
        "`analyze --no-report`": ours("analyze", volumes, "--no-report"),
        "`analyze`": ours("analyze", volumes),
        "`--help`": [sys.executable, "-m", "dige_compare", "--help"],
    }
    if shutil.which("Rscript"):
        name = "An Rscript: quantile normalization, limma and one table"
        commands[name] = ["Rscript", "-e", _RSCRIPT, volumes, "OUT"]
    return commands


def _linear(page: Page, name: str, small: Cost, large: Cost) -> None:
    page.estimate(
        f"{name}: time",
        "At most 12 times",
        f"{small.seconds:.1f} s to {large.seconds:.1f} s",
        large.seconds <= 12 * small.seconds,
    )
    page.estimate(
        f"{name}: memory",
        "At most 12 times, and under 1 GB",
        f"{small.mebibytes:.0f} MiB to {large.mebibytes:.0f} MiB",
        large.mebibytes <= min(12 * small.mebibytes, 1e9 / 2**20),
    )


def _growth(page: Page, folder: Path) -> None:
    small, large = (ours("analyze", table(folder, x, 20, 0.05)) for x in (10_000, 100_000))
    _linear(
        page, "`analyze`, 10,000 to 100,000 spots x 20", *costs(1, small, [*large[:-1], folder])
    )
    size = (folder / "report.html").stat().st_size / 1e6
    page.target("Its report at 100,000 spots", "Under 10 MB", f"{size:.1f} MB", size < 10)
    found = costs(1, *(ours("compare", table(folder, x), "--jobs", 2) for x in (1000, 10_000)))
    _linear(page, "Default `compare`, 1,000 to 10,000 spots x 12", *found)


def _jobs_and_trials(page: Page, pecten: Command) -> None:
    runs, compare = ((20, 1), (120, 1), (120, 2)), ("compare", *pecten)
    few, one, two = costs(1, *(ours(*compare, "--shuffles", n, "--jobs", x) for n, x in runs))
    page.estimate(
        "`compare` on Pecten, 120 trials: two jobs against one",
        "1.6 times as fast",
        f"{one.seconds / two.seconds:.2f} times ({one.seconds:.0f} s, {two.seconds:.0f} s)",
        one.seconds >= 1.6 * two.seconds,
    )
    page.estimate(
        "`compare` on Pecten, 20 to 120 trials: memory",
        "No growth (within 5%)",
        f"{few.mebibytes:.0f} MiB to {one.mebibytes:.0f} MiB",
        one.mebibytes <= 1.05 * few.mebibytes,
    )


def _against_limma(page: Page, pecten: Command, gels: dc.Experiment) -> None:
    work = f"`compare` of one Huber pipeline on Pecten, {_SHUFFLES} trials, one job"
    try:
        scope = bridge.scope({"x": np.log2(dc.normalize(gels.volumes.to_numpy()))})
    except bridge.RUnavailable:
        page.not_run(work, "This needs R: run `make r`.")
        return
    fits = timeit.repeat(lambda: bridge.evaluate(_IN_LIMMA, scope), number=1, repeat=_FITS)
    in_r = _SHUFFLES * float(np.median(fits))
    options = "--test", "moderated-huber", "--shuffles", _SHUFFLES, "--jobs", 1
    (cost,) = costs(_ROUNDS, ours("compare", *pecten, *options))
    page.estimate(
        work,
        f"A tenth of limma's time for {_SHUFFLES} fits, scaled from {_FITS}",
        f"1/{in_r / cost.seconds:.1f} ({cost.seconds:.1f} s against {in_r:.0f} s)",
        10 * cost.seconds <= in_r,
    )


def add_to(page: Page, context: Context) -> None:
    repeats = context.size(9, 1)
    page.add(
        "## Whole commands",
        f"They are timed from start to exit, in turns, as medians of {repeats} runs; the long ones run "
        "once. Memory is that of the largest process.",
    )
    with tempfile.TemporaryDirectory() as name:
        commands = _commands(table(Path(name), 1000))
        shown = list(commands)[: context.size(len(commands), 1)]
        seconds = [cost.seconds for cost in costs(repeats, *map(commands.__getitem__, shown))]
        page.add(pd.DataFrame({"Command, on 1,000 spots x 12": shown, "Seconds": seconds}))
        if context.quick:
            page.not_run("Commands on large tables", "This needs a full run.")
        else:
            _growth(page, Path(name))
    if context.data is None or context.quick or (gels := context.read("pecten")) is None:
        page.not_run("`compare` on Pecten", "This needs a full run, with `--data DIR`.")
        return
    pecten = context.data / "pecten/volumes.csv", "--samples", context.data / "pecten/samples.csv"
    _jobs_and_trials(page, pecten)
    _against_limma(page, pecten, gels)
