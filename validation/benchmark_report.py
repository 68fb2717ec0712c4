"""analyze with its report, against the release that had no pick list and a plainer workbook."""

import tempfile
from pathlib import Path

from validation.benchmark_compare import EARLIER
from validation.benchmark_earlier import unpack
from validation.document import Context, Page
from validation.stopwatch import TODAY, costs, ours, pecten, table

_SLOWEST = 1.1
_ROUNDS = 5


def add_to(page: Page, context: Context) -> None:
    title = "`analyze` against version 0.2"
    if context.quick or context.data is None:
        page.not_run(title, "This needs a full run, with `--data DIR`.")
        return
    with tempfile.TemporaryDirectory() as name:
        folder, earlier, scallop = Path(name), Path(name) / "earlier", context.data / "scallop"
        if not unpack(EARLIER, earlier):
            page.not_run(title, "This needs a clone with the whole git history.")
            return
        crossed = "--samples", scallop / "samples.csv", "--formula", "~ Temperature * Oxygen"
        works: dict[str, list[object]] = {
            "Pecten": pecten(context.data),
            "scallop, two factors": [scallop / "volumes.csv", *crossed],
            "10,000 spots x 20": [table(folder, 10_000, 20, 0.05)],
        }
        for work, own in works.items():
            sides = (ours("analyze", *own, tree=tree) for tree in (earlier, TODAY))
            then, now = (cost.seconds for cost in costs(_ROUNDS, *sides))
            page.target(
                f"`analyze` with its report, {work}",
                f"At most {_SLOWEST:g} times 0.2's time",
                f"{now / then:.2f} times ({then:.1f} s, now {now:.1f} s)",
                now <= _SLOWEST * then,
            )
