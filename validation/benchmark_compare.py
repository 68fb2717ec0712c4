"""``compare`` on one core and on two, and one Huber pipeline against limma's fits."""

import timeit
from pathlib import Path

import numpy as np

import dige_compare as dc
from dige_compare.r import bridge
from validation.document import Context, Page
from validation.stopwatch import costs, ours, pecten

_ROUNDS, _SHUFFLES, _FITS = 5, 200, 5
_IN_LIMMA = """limma::eBayes(
    limma::lmFit(x, cbind(1, rep(0:1, each = 6)), method = "robust", maxit = 1000)
)$t"""


def _jobs_and_trials(page: Page, data: Path) -> None:
    runs, compare = ((20, 1), (120, 1), (120, 2)), ("compare", *pecten(data))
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
    page.estimate(
        work,
        f"A tenth of limma's time for {_SHUFFLES} fits, scaled from {_FITS}",
        f"1/{in_r / cost.seconds:.1f} ({cost.seconds:.1f} s against {in_r:.0f} s)",
        10 * cost.seconds <= in_r,
    )


def add_to(page: Page, context: Context) -> None:
    gels = None if context.quick else context.read("pecten", control="15C")
    if gels is None or context.data is None:
        page.not_run("`compare` on Pecten", "This needs a full run, with `--data DIR`.")
        return
    _jobs_and_trials(page, context.data)
    _against_limma(page, context.data, gels)
