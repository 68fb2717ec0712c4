"""Speed, side by side with R and pylimma."""

import os
import platform
import sys
import time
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
from validation import (
    benchmark_commands,
    benchmark_compare,
    benchmark_gaps,
    benchmark_hidden,
    splits,
)
from validation.benchmark_works import Work, works
from validation.document import Context, Page

_ROUNDS, _TURN, _LONG = 7, 0.15, 2.5  # the last two are seconds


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
        with threadpool_limits(1):
            sides = (
                partial(dc.normalize, volumes, x, groups=groups) for x in ("stable", "quantile")
            )
            (ours, _), (usual, _) = _time(*sides, quick=context.quick)
        page.estimate(
            f"`stable` normalization, {spots:,} x 12",
            "At most 5 times our quantile normalization",
            f"{ours / usual:.3g} times ({1000 * ours:.3g} ms)",
            ours <= 5 * usual,
        )


def _growth(page: Page, context: Context) -> None:
    sizes = context.size(10_000, 200), context.size(100_000, 2000)
    tables = [splits.experiment(benchmark_hidden.in_batches(spots)) for spots in sizes]
    with threadpool_limits(1):
        sides = (partial(benchmark_hidden.p_values, table) for table in tables)
        (few, _), (many, _) = _time(*sides, quick=context.quick)
    page.estimate(
        f"`--hidden auto`, {sizes[1]:,} spots against {sizes[0]:,}",
        "At most 10 times as long",
        f"{many / few:.3g} times ({1000 * many:.3g} ms)",
        many <= 10 * few,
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
        for work in *works(context), *benchmark_hidden.works((1000, 10_000)[: context.size(2, 0)]):
            if bridge.version(work.package) is None:
                page.not_run(work.name, f"This needs the R package {work.package}.")
                continue
            print(f"Timing {work.name}", file=sys.stderr, flush=True)
            with threadpool_limits(1):
                rows.append(_measure(page, work, context.quick))
        columns = [
            "Work",
            "Ours, ms",
            f"R {version}, ms",
            "pylimma, ms",
            "Our difference from R",
            "pylimma's",
        ]
        page.add(pd.DataFrame(rows, columns=columns))
        if find_spec("pylimma"):
            page.add(f"pylimma is version {version_of('pylimma')}.")
        else:
            page.not_run("The comparison with pylimma", "This needs `pip install pylimma`.")
    _stable(page, context)
    _growth(page, context)
    benchmark_gaps.add_to(page, context)
    benchmark_commands.add_to(page, context)
    benchmark_compare.add_to(page, context)
    return page
