"""Speed, side by side with R and pylimma."""

import os
import platform
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version as version_of
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import dige_compare as dc
from dige_compare.r import bridge
from validation import benchmark_commands
from validation.benchmark_works import Work, hidden, six_against_six, works
from validation.document import Context, Page

_ROUNDS, _TURN, _LONG = 7, 0.15, 2.5  # the last two are seconds
_LIMPA = {1000: 2.1, 10_000: 16.2}  # its CPU seconds, by the spots. It is not in Debian
_LINEAR = 1.5


def _time(*sides: Callable[[], Any], quick: bool) -> list[tuple[float, Any]]:
    """Each side's median time and its result. They take turns, since a machine's speed drifts."""
    times: list[list[float]] = [[] for _ in sides]
    results: dict[int, Any] = {}
    for _ in range(1 if quick else _ROUNDS):
        for index, (side, own) in enumerate(zip(sides, times, strict=True)):
            end = time.perf_counter() + (0 if quick else _TURN)
            while not (own and own[0] > _LONG):
                started = time.perf_counter()
                results[index] = side()
                own.append(time.perf_counter() - started)
                if time.perf_counter() > end:
                    break
    return [  # the first call also loads code
        (float(np.median(own[1:] or own)), np.asarray(results[index], dtype=float))
        for index, own in enumerate(times)
    ]


def _difference(found: Any, expected: Any) -> float:
    if (np.isnan(found) != np.isnan(expected)).any():
        return np.inf
    return float(np.nanmax(np.abs(found - expected) / np.maximum(np.abs(expected), 1)))


def _measure(page: Page, work: Work, quick: bool) -> tuple[Any, ...]:
    scope = bridge.scope(work.inputs)
    # A slow first call is timed only once, so it must not include loading the package.
    bridge.evaluate(f'length(loadNamespace("{work.package}"))', scope)
    peers = [work.peer] if work.peer is not None and find_spec("pylimma") else []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pylimma")
        (ours, found), (in_r, expected), *timed = _time(
            work.ours, lambda: bridge.evaluate(work.code, scope)["values"], *peers, quick=quick
        )
    difference = np.nan if work.tolerance is None else _difference(found, expected)
    speed = work.name, f"{work.target:g} times R", f"{in_r / ours:.3g} times"
    if work.tolerance is None or difference <= work.tolerance:
        page.estimate(*speed, in_r / ours >= work.target)
    else:
        page.target(*speed, False, "The results differ.")
    peer = peer_difference = np.nan
    for peer, theirs in timed:
        peer_difference = _difference(theirs, expected)
        page.estimate(work.name, "Faster than pylimma", f"{peer / ours:.3g} times", peer > ours)
    return work.name, 1000 * ours, 1000 * in_r, 1000 * peer, difference, peer_difference


def _stable(page: Page, context: Context) -> None:
    for spots in 1000, context.size(100_000, 2000):
        volumes, groups = dc.simulate(spots=spots).volumes.to_numpy(), np.repeat([0, 1], 6)
        sides = (partial(dc.normalize, volumes, x, groups=groups) for x in ("stable", "quantile"))
        (ours, _), (usual, _) = _time(*sides, quick=context.quick)
        page.estimate(
            f"`stable` normalization, {spots:,} x 12",
            "At most 5 times our quantile normalization",
            f"{ours / usual:.3g} times ({1000 * ours:.3g} ms)",
            ours <= 5 * usual,
        )


def _growth(page: Page, context: Context) -> None:
    sizes = context.size(10_000, 200), context.size(100_000, 2000)
    (few, _), (many, _) = _time(*(hidden(x).ours for x in sizes), quick=context.quick)
    page.estimate(
        f"`--hidden auto`, {sizes[1]:,} spots against {sizes[0]:,}",
        "At most 10 times as long",
        f"{many / few:.3g} times ({1000 * many:.3g} ms)",
        many <= 10 * few,
    )


def _cost_of_gaps(spots: int, repeats: int) -> tuple[int, float, float]:
    """The median CPU seconds and the peak MiB of a whole run, with its intervals."""
    rng = np.random.default_rng(0)
    sd = 0.45 * np.sqrt(5 / rng.chisquare(5, (spots, 1)))
    values = rng.normal(20, 2, (spots, 1)) + sd * rng.normal(size=(spots, 12))
    values[: spots // 10, 6:] += rng.normal(0, 2, (spots // 10, 1))
    values[values + rng.normal(0, 0.5, values.shape) < 18.9] = np.nan
    experiment, times = six_against_six(values[~np.isnan(values).all(axis=1)]), []
    pipeline = dc.Pipeline(normalize="none", test="moderated", gaps="model")
    tracemalloc.start()
    pipeline.run(experiment)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    for _ in range(repeats):
        started = time.process_time()
        pipeline.run(experiment)
        times.append(time.process_time() - started)
    return spots, float(np.median(times)), peak


def _gaps(page: Page, context: Context) -> None:
    sizes = (200, 400) if context.quick else (1000, 10_000, 100_000)
    costs = [_cost_of_gaps(spots, context.size(5 if spots < 50_000 else 1, 1)) for spots in sizes]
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


def run(context: Context) -> Page:
    page = Page(
        "Speed",
        "For a method, each side runs in this process on one core, on arrays that are already in "
        f"memory. The sides take {_ROUNDS} turns each, and a time is the median of their calls; a call "
        f"of over {_LONG} s is timed once. A target counts as met only if our result also equals R's "
        "within its tolerance. The exception is `duplicateCorrelation`, which does the job of our "
        "moderated repeated measures by another method. A machine's speed drifts over a run, so compare "
        "times within a row: the same command can take another time in another row.",
        ("Work", "Target", "Found"),
    )
    page.add(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, pandas {pd.__version__}."
    )
    try:
        version, rows = bridge.version("base"), []
    except bridge.RUnavailable:
        page.not_run("The comparison with R", "This needs R: run `make r`.")
    else:
        for work in works(context):
            if bridge.version(work.package) is None:
                page.not_run(work.name, f"This needs the R package {work.package}.")
                continue
            print(f"Timing {work.name}", file=sys.stderr, flush=True)
            with threadpool_limits(1):
                rows.append(_measure(page, work, context.quick))
        times = "Ours, ms", f"R {version}, ms", "pylimma, ms"
        page.add(pd.DataFrame(rows, columns=["Work", *times, "Our difference from R", "pylimma's"]))
        if find_spec("pylimma"):
            page.add(f"pylimma is version {version_of('pylimma')}.")
        else:
            page.not_run("The comparison with pylimma", "This needs `pip install pylimma`.")
    with threadpool_limits(1):
        for part in _stable, _growth, _gaps:
            part(page, context)
    benchmark_commands.add_to(page, context)
    return page
