"""The time and memory of `--gaps model`, beside limpa's recorded time."""

import time
import tracemalloc

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import dige_compare as dc
from validation import splits
from validation.document import Context, Page

# The CPU seconds of limpa on logs(spots). It is not in Debian.
_LIMPA = {1000: 2.1, 10_000: 16.2}
_LINEAR = 1.5


def logs(spots: int) -> splits.Floats:
    """Six gels against six, of which about the faintest 30% of the values are unseen."""
    rng = np.random.default_rng(0)
    sd = 0.45 * np.sqrt(5 / rng.chisquare(5, (spots, 1)))
    values = rng.normal(20, 2, (spots, 1)) + sd * rng.normal(size=(spots, 12))
    values[: spots // 10, 6:] += rng.normal(0, 2, (spots // 10, 1))
    values[values + rng.normal(0, 0.5, values.shape) < 18.9] = np.nan
    return values[~np.isnan(values).all(axis=1)]


def _cost(spots: int, repeats: int) -> tuple[int, float, float]:
    """The median CPU seconds and the peak MiB of a whole run, with its intervals."""
    experiment, times = splits.experiment(logs(spots)), []
    pipeline = dc.Pipeline(normalize="none", gaps="model")
    tracemalloc.start()
    pipeline.run(experiment)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    for _ in range(repeats):
        started = time.process_time()
        pipeline.run(experiment)
        times.append(time.process_time() - started)
    return spots, float(np.median(times)), peak


def add_to(page: Page, context: Context) -> None:
    sizes = (200, 400) if context.quick else (1000, 10_000, 100_000)
    with threadpool_limits(1):
        costs = [_cost(spots, context.size(5 if spots < 50_000 else 1, 1)) for spots in sizes]
    for spots, seconds, _ in costs:
        if spots in _LIMPA:
            ratio = _LIMPA[spots] / seconds
            name = f"`--gaps model`, {spots:,} x 12"
            page.estimate(name, "10 times limpa's recorded time", f"{ratio:.3g} times", ratio >= 10)
    spots, seconds, memory = np.divide(costs[-1], costs[-2])
    page.estimate(
        f"`--gaps model`, from {sizes[-2]:,} to {sizes[-1]:,} spots",
        f"Time and memory per spot grow at most {_LINEAR}-fold",
        f"{seconds / spots:.2f}-fold and {memory / spots:.2f}-fold",
        max(seconds, memory) / spots <= _LINEAR,
    )
    table = pd.DataFrame(costs, columns=["Spots", "Ours, CPU s", "Peak MiB"])
    page.add(
        "## Gaps as evidence",
        "A whole run of `--gaps model` with its intervals, without normalizing, on simulated gels whose "
        "faintest 30% of values are unseen. limpa 1.3.0 ran `dpc`, `dpcImpute`, `dpcDE` and `eBayes` on the "
        "same values, with `dpcCN` at 10,000 spots, where `dpc` fails. Its times were recorded on "
        "x86_64 with R 4.2.2, so on another machine the ratio is only a guide.",
        table.assign(**{"limpa, CPU s": table["Spots"].map(_LIMPA)}),
    )
