"""The time and peak memory of whole commands, each in a process of its own."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import dige_compare as dc
from validation.document import Context, Page

# A small launcher in between, because a child's peak memory starts from its parent's.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run([sys.executable, "-m", "dige_compare", *sys.argv[1:]], check=True, capture_output=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - started, peak / (2**20 if sys.platform == "darwin" else 2**10))
"""


def _run(repeats: int, *arguments: object) -> tuple[float, float]:
    """Median seconds and MiB."""
    command = [sys.executable, "-c", _LAUNCHER, *map(str, arguments)]
    runs = [subprocess.check_output(command, text=True).split() for _ in range(repeats)]
    seconds, memory = np.median(np.array(runs, dtype=float), axis=0)
    return seconds, memory


def _growth(page: Page, context: Context, folder: Path) -> None:
    sizes, found = (context.size(10_000, 100), context.size(100_000, 1000)), []
    for spots in sizes:
        dc.simulate(spots=spots, per_group=10, lost_at_random=0.05).volumes.round(2).to_csv(
            folder / "table.csv"
        )
        found.append(_run(1, "analyze", folder / "table.csv", "--out", folder))
    (small_time, small_memory), (time, memory) = found
    name = "`analyze`, {:,} to {:,} spots x 20".format(*sizes)
    page.target(
        f"{name}: time",
        "At most 12 times",
        f"{small_time:.1f} s to {time:.1f} s",
        time <= 12 * small_time,
    )
    page.target(
        f"{name}: memory",
        "At most 12 times, and under 1 GB",
        f"{small_memory:.0f} MiB to {memory:.0f} MiB",
        memory <= min(12 * small_memory, 1e9 / 2**20),
    )
    size = (folder / "report.html").stat().st_size / 1e6
    page.target(f"Its report at {sizes[1]:,} spots", "Under 5 MB", f"{size:.1f} MB", size < 5)


def add_to(page: Page, context: Context) -> None:
    repeats = context.size(3, 1)
    page.add(
        f"Whole commands are timed from start to exit, as medians of {repeats} runs; the long "
        "ones run once. Where a target says 'about', 10% over still meets it."
    )
    seconds = _run(repeats, "--help")[0]
    page.target("`--help`", "About 0.3 s", f"{seconds:.2f} s", seconds <= 0.33)
    with tempfile.TemporaryDirectory() as name:
        _growth(page, context, Path(name))
        if context.data is None:
            page.not_run("Commands on Pecten")
            return
        pecten = [
            context.data / "pecten/volumes.csv",
            "--samples",
            context.data / "pecten/samples.csv",
            "--out",
            name,
        ]
        seconds = _run(repeats, "analyze", *pecten)[0]
        page.target(
            "`analyze` on Pecten, with its report", "About 4 s", f"{seconds:.1f} s", seconds <= 4.4
        )
        compare = [
            "compare",
            *pecten,
            *(["--adjust", "bh", "--shuffles", "2"] if context.quick else []),
        ]
        seconds = _run(1, *compare, "--jobs", 2)[0]
        page.target(
            "Default `compare` on Pecten, two jobs", "About 30 s", f"{seconds:.0f} s", seconds <= 33
        )
        if context.quick:
            return
        few = _run(1, *compare, "--jobs", 1, "--shuffles", 20)[1]
        (one, many), (two, _) = (
            _run(1, *compare, "--jobs", jobs, "--shuffles", 120) for jobs in (1, 2)
        )
        page.target(
            "`compare`, 120 shuffles: two jobs against one",
            "1.6 times",
            f"{one / two:.2f} times ({one:.0f} s, {two:.0f} s)",
            one / two >= 1.6,
        )
        page.target(
            "`compare`, 20 to 120 shuffles: memory",
            "No growth (within 5%)",
            f"{few:.0f} MiB to {many:.0f} MiB",
            many <= 1.05 * few,
        )
