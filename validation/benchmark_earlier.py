"""Today's code against version 0.1, which is taken from the git history and timed in turns with it."""

import io
import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pandas as pd

from validation.document import Context, Page
from validation.stopwatch import TODAY, costs, ours, pecten, table

EARLIER = "b0a33d5"
_NOISE = 1.1  # two timings of the same code can differ by this factor
_ROUNDS = 3

# Each tree times the works of its own benchmark. Those of the same name do the same.
_METHODS = """
import json, sys, timeit, warnings
from pathlib import Path
from threadpoolctl import threadpool_limits
from validation import benchmark
from validation.document import Context
warnings.simplefilter("ignore")
works = getattr(benchmark, "works", None) or benchmark._works
found = {}
for work in works(Context(Path(sys.argv[1]), False, int(sys.argv[2]), 1)):
    with threadpool_limits(1):
        work.ours()
        times = []
        while len(times) < 3 or sum(times) < 0.3:
            times.append(timeit.timeit(work.ours, number=1))
    found[work.name] = sorted(times)[len(times) // 2]
print(json.dumps(found))
"""


def unpack(commit: str, folder: Path) -> bool:
    """Write the source of a commit into a folder. False if the git history lacks it."""
    try:
        archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=TODAY)
    except (OSError, subprocess.CalledProcessError):
        return False
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return True


def _methods(data: Path, seed: int, earlier: Path) -> pd.DataFrame:
    command = [sys.executable, "-c", _METHODS, str(data), str(seed)]
    rows = [
        (name, side, seconds)
        for _ in range(_ROUNDS)
        for side, tree in (("then", earlier), ("now", TODAY))
        for name, seconds in json.loads(subprocess.check_output(command, cwd=tree)).items()
    ]
    times = pd.DataFrame(rows, columns=["work", "side", "seconds"])
    return times.pivot_table("seconds", "work", "side", "median", sort=False).dropna()


def _analyses(data: Path, earlier: Path, folder: Path) -> pd.DataFrame:
    works: dict[str, list[object]] = {
        "`analyze` on Pecten": pecten(data),
        "`analyze`, 10,000 spots x 20": [table(folder, 10_000, 20, 0.05)],
        "`analyze`, 100,000 spots x 20": [table(folder, 100_000, 20, 0.05)],
    }
    rows = {
        name: costs(_ROUNDS, *(ours("analyze", *own, tree=tree) for tree in (earlier, TODAY)))
        for name, own in works.items()
    }
    seconds = {name: [cost.seconds for cost in own] for name, own in rows.items()}
    return pd.DataFrame(seconds, index=["then", "now"]).T


def _comparisons(page: Page, data: Path, earlier: Path, folder: Path) -> None:
    tables = ("Pecten", pecten(data), _ROUNDS), ("10,000 spots x 12", [table(folder, 10_000)], 1)
    for name, own, repeats in tables:
        compare = "compare", *own, "--jobs", 2
        sides = ours(*compare, tree=earlier), ours(*compare, "--trials", "shuffles"), ours(*compare)
        then, alike, default = (cost.seconds for cost in costs(repeats, *sides))
        for work, wanted, factor, now in (
            ("`compare` on 0.1's grid and trials", "Twice as fast as 0.1", 2, alike),
            ("Default `compare`", "No slower than 0.1's default", 1, default),
        ):
            found = f"{then / now:.2f} times as fast ({then:.1f} s, now {now:.1f} s)"
            page.target(f"{work}, {name}", wanted, found, then >= factor * now)


def add_to(page: Page, context: Context) -> None:
    if context.quick or context.data is None:
        page.not_run("Against version 0.1", "This needs a full run, with `--data DIR`.")
        return
    with tempfile.TemporaryDirectory() as name:
        folder, earlier = Path(name), Path(name) / "earlier"
        if not unpack(EARLIER, earlier):
            page.not_run("Against version 0.1", "This needs a clone with the whole git history.")
            return
        _comparisons(page, context.data, earlier, folder)
        parts = (
            _methods(context.data, context.seed, earlier),
            _analyses(context.data, earlier, folder),
        )
    times = pd.concat(parts)
    slower = times.index[times["now"] > _NOISE * times["then"]]
    page.target(
        "The other work of 0.1's benchmark",
        f"No slower, within {_NOISE - 1:.0%} for noise",
        f"{len(times) - len(slower)} of {len(times)} rows",
        slower.empty,
        f"Slower: {'; '.join(slower)}.",
    )
    shown = {
        "Work": times.index,
        "0.1, ms": 1000 * times["then"],
        "Now, ms": 1000 * times["now"],
        "Times as fast": times["then"] / times["now"],
    }
    page.add(
        "## Against version 0.1",
        f"Commit {EARLIER} runs on the same libraries, in turns with today's code; times are medians of "
        f"{_ROUNDS} rounds. Its `analyze` wrote no workbook, archive or interactive page.",
        pd.DataFrame(shown),
    )
