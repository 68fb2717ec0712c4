"""``compare`` against version 0.2, and one Huber pipeline against limma's fits."""

import tempfile
import timeit
from pathlib import Path

import numpy as np

import dige_compare as dc
from dige_compare.r import bridge
from validation.benchmark_earlier import unpack
from validation.document import Context, Page
from validation.stopwatch import costs, ours, pecten, table

EARLIER = "e42aadb"
_ROUNDS, _SHUFFLES, _FITS = 5, 200, 5
_IN_LIMMA = """limma::eBayes(
    limma::lmFit(x, cbind(1, rep(0:1, each = 6)), method = "robust", maxit = 1000)
)$t"""


def _against_earlier(page: Page, data: Path, folder: Path) -> None:
    earlier = folder / "earlier"
    if not unpack(EARLIER, earlier):
        page.not_run("`compare` against 0.2", "This needs a clone with the whole git history.")
        return
    for name, own in ("Pecten", pecten(data)), ("10,000 spots x 12", [table(folder, 10_000)]):
        compare = "compare", *own, "--jobs", 2
        then, now = (
            x.seconds for x in costs(_ROUNDS, ours(*compare, tree=earlier), ours(*compare))
        )
        found = f"{then / now:.2f} times as fast ({then:.1f} s, now {now:.1f} s)"
        target = f"Twice as fast as 0.2, in medians of {_ROUNDS} turns"
        page.target(f"Default `compare`, {name}", target, found, then >= 2 * now)


def _against_limma(page: Page, data: Path, gels: dc.Experiment) -> None:
    work = f"`compare` of one Huber pipeline on Pecten, {_SHUFFLES} trials, one job"
    try:
        scope = bridge.scope({"x": np.log2(dc.normalize(gels.volumes.to_numpy()))})
    except bridge.RUnavailable:
        page.not_run(work, "This needs R: run `make r`.")
        return
    fits = timeit.repeat(lambda: bridge.evaluate(_IN_LIMMA, scope), number=1, repeat=_FITS)
    in_r = _SHUFFLES * float(np.median(fits))
    options = "--test", "moderated-huber", "--shuffles", _SHUFFLES, "--jobs", 1
    (cost,) = costs(_ROUNDS, ours("compare", *pecten(data), *options))
    page.target(
        work,
        f"A tenth of limma's time for {_SHUFFLES} fits, scaled from {_FITS}",
        f"1/{in_r / cost.seconds:.1f} ({cost.seconds:.1f} s against {in_r:.0f} s)",
        10 * cost.seconds <= in_r,
    )


def add_to(page: Page, context: Context) -> None:
    gels = None if context.quick else context.read("pecten", control="15C")
    if gels is None or context.data is None:
        page.not_run("`compare` against 0.2 and limma", "This needs a full run, with `--data DIR`.")
        return
    with tempfile.TemporaryDirectory() as name:
        _against_earlier(page, context.data, Path(name))
    _against_limma(page, context.data, gels)
