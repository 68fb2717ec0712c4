"""Whole commands, against the time of their imports, against an Rscript, and at ten times the size."""

import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

from validation.document import Context, Page
from validation.stopwatch import Command, Cost, costs, ours, pecten, table

_FLOOR = "import pandas, scipy.special, typer"
_RSCRIPT = (
    "paths <- commandArgs(TRUE); x <- as.matrix(read.csv(paths[1], row.names = 1)); "
    "fit <- limma::lmFit(log2(limma::normalizeQuantiles(x)), cbind(1, rep(0:1, each = 6))); "
    "found <- limma::topTable(limma::eBayes(fit), 2, Inf, confint = TRUE); "
    "write.csv(found, file.path(paths[2], 'spots.csv'))"
)


def _against_imports(page: Page, repeats: int, folder: Path) -> None:
    volumes = table(folder, 1000)
    commands = {
        f"The floor: `{_FLOOR}`": Command([sys.executable, "-c", _FLOOR]),
        "The floor and Matplotlib's figures, imported": Command(
            [sys.executable, "-c", f"{_FLOOR}, matplotlib.figure, matplotlib.backends.backend_svg"]
        ),
        "`analyze --no-report`": ours("analyze", volumes, "--no-report"),
        "`analyze`": ours("analyze", volumes),
        "`analyze --jobs 1`": ours("analyze", volumes, "--jobs", 1),
        "`--help`": Command([sys.executable, "-m", "dige_compare", "--help"]),
    }
    if shutil.which("Rscript"):
        name = "An Rscript: quantile normalization, limma and one table"
        commands[name] = Command(["Rscript", "-e", _RSCRIPT, volumes, "OUT"])
    seconds = [cost.seconds for cost in costs(repeats, *commands.values())]
    floor, _, bare, whole, _, usage, *in_r = seconds
    page.target("`--help`", "About 0.3 s", f"{usage:.2f} s", usage <= 0.33)
    for name, own, target in ("--no-report", bare, 1.6), ("with its report", whole, 2.5):
        beside = "".join(f"; an Rscript with one table takes {x:.2f} s" for x in in_r)
        page.target(
            f"`analyze` {name}, 1,000 spots x 12",
            f"At most {target} times the floor",
            f"{own / floor:.2f} times ({own:.2f} s{beside})",
            own <= target * floor,
        )
    times = pd.DataFrame({"Command, on 1,000 spots x 12": list(commands), "Seconds": seconds})
    page.add(times.assign(**{"Times the floor": times["Seconds"] / floor}))


def _linear(page: Page, name: str, small: Cost, large: Cost) -> None:
    page.target(
        f"{name}: time",
        "At most 12 times",
        f"{small.seconds:.1f} s to {large.seconds:.1f} s",
        large.seconds <= 12 * small.seconds,
    )
    page.target(
        f"{name}: memory",
        "At most 12 times, and under 1 GB",
        f"{small.mebibytes:.0f} MiB to {large.mebibytes:.0f} MiB",
        large.mebibytes <= min(12 * small.mebibytes, 1e9 / 2**20),
    )


def _growth(page: Page, context: Context, folder: Path) -> None:
    sizes = context.size(10_000, 100), context.size(100_000, 1000)
    small, large = (ours("analyze", table(folder, spots, 20, 0.05)) for spots in sizes)
    large = large._replace(words=[*large.words[:-1], folder])
    _linear(page, "`analyze`, {:,} to {:,} spots x 20".format(*sizes), *costs(1, small, large))
    size = (folder / "report.html").stat().st_size / 1e6
    page.target(f"Its report at {sizes[1]:,} spots", "Under 10 MB", f"{size:.1f} MB", size < 10)
    if not context.quick:
        found = costs(1, *(ours("compare", table(folder, x), "--jobs", 2) for x in (1000, 10_000)))
        _linear(page, "Default `compare`, 1,000 to 10,000 spots x 12", *found)


def _jobs_and_trials(page: Page, data: Path) -> None:
    runs = (20, 1), (120, 1), (120, 2)
    compare = "compare", *pecten(data), "--trials", "shuffles"
    few, one, two = costs(1, *(ours(*compare, "--shuffles", n, "--jobs", x) for n, x in runs))
    page.target(
        "`compare` on Pecten, 120 shuffles: two jobs against one",
        "1.6 times",
        f"{one.seconds / two.seconds:.2f} times ({one.seconds:.0f} s, {two.seconds:.0f} s)",
        one.seconds >= 1.6 * two.seconds,
    )
    page.target(
        "`compare` on Pecten, 20 to 120 shuffles: memory",
        "No growth (within 5%)",
        f"{few.mebibytes:.0f} MiB to {one.mebibytes:.0f} MiB",
        one.mebibytes <= 1.05 * few.mebibytes,
    )


def add_to(page: Page, context: Context) -> None:
    repeats = context.size(9, 1)
    page.add(
        "## Whole commands",
        f"They are timed from start to exit, in turns, as medians of {repeats} runs; the long ones run "
        "once. Memory is that of the largest process. Where a target says 'about', 10% over still "
        "meets it.",
    )
    with tempfile.TemporaryDirectory() as name:
        _against_imports(page, repeats, Path(name))
        _growth(page, context, Path(name))
    if context.data is None:
        page.not_run("Commands on Pecten")
    elif not context.quick:
        _jobs_and_trials(page, context.data)
