"""Whole commands, beside an Rscript, and at ten times the size."""

import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

from validation.document import Context, Page
from validation.stopwatch import Command, Cost, costs, ours, table

_RSCRIPT = (
    "paths <- commandArgs(TRUE); x <- as.matrix(read.csv(paths[1], row.names = 1)); "
    "fit <- limma::lmFit(log2(limma::normalizeQuantiles(x)), cbind(1, rep(0:1, each = 6))); "
    "found <- limma::topTable(limma::eBayes(fit), 2, Inf, confint = TRUE); "
    "write.csv(found, file.path(paths[2], 'spots.csv'))"
)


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
