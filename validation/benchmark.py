"""Speed, as ratios to R, to pylimma and to our own time on a smaller input."""

import os
import platform
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import dige_compare as dc
from dige_compare.r import bridge
from validation.artigaud import TESTS
from validation.benchmark_commands import costs, ours, saved
from validation.benchmark_designs import DESIGNS, USUAL, course, experiment, groups, pairs
from validation.benchmark_works import Work, works
from validation.document import Context, Page
from validation.r_calls import IN_R, inputs_of

_ROUNDS, _TURN, _LONG = 5, 0.15, 2.5  # the last two are seconds
_SPOTS = 2000
_LIMMA = "limma::eBayes(limma::lmFit({}, cbind(1, rep(0:1, each = 6))))$p.value[, 2]"


def _time(context: Context, *sides: Callable[[], Any]) -> list[tuple[float, Any]]:
    """Each side's median CPU time and its result. They take turns, since a machine's speed drifts."""
    times: list[list[float]] = [[] for _ in sides]
    results: dict[int, Any] = {}
    for _ in range(context.size(_ROUNDS, 1)):
        for index, (side, own) in enumerate(zip(sides, times, strict=True)):
            end = time.process_time() + (0 if context.quick else _TURN)
            while not (own and own[0] > _LONG):
                started = time.process_time()
                results[index] = side()
                own.append(time.process_time() - started)
                if time.process_time() >= end:
                    break
    # The first call also loads code.
    return [(float(np.median(own[1:] or own)), results[k]) for k, own in enumerate(times)]


def _in_r(code: str, inputs: dict[str, Any]) -> Callable[[], Any]:
    scope = bridge.scope(inputs)
    return lambda: bridge.evaluate(code, scope)["values"]


def _against(seconds: float, theirs: float, name: str) -> str:
    ratio = f"{max(seconds / theirs, theirs / seconds):.3g} times"
    return f"{ratio} {'as fast as' if seconds < theirs else 'as slow as'} {name}"


def _kernel(page: Page, context: Context, work: Work) -> None:
    sides = {"R": _in_r(work.code, work.inputs)}
    sides |= {"pylimma": work.peer} if work.peer and find_spec("pylimma") else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pylimma")
        (seconds, found), *others = _time(context, work.ours, *sides.values())
    times = {name: x for name, (x, _) in zip(sides, others, strict=True)}
    wanted = f"{work.target:g} times as fast as R" if work.target > 1 else "Faster"
    row = work.name, wanted, "; ".join(_against(seconds, x, name) for name, x in times.items())
    close = partial(np.allclose, rtol=work.tolerance or 0, atol=work.tolerance or 0, equal_nan=True)
    if work.tolerance is None or close(found, others[0][1]):
        page.estimate(*row, seconds < min(times["R"] / work.target, *times.values()))
    else:
        page.target(*row, False, "The results differ.")


def _kernels(page: Page, context: Context) -> None:
    for work in works(context):
        if bridge.version(work.package) is None:
            page.not_run(work.name, f"This needs the R package {work.package}.")
        else:  # a slow first call is timed only once, so it must not include loading the package
            bridge.evaluate(f'length(loadNamespace("{work.package}"))', bridge.scope({}))
            _kernel(page, context, work)


def _designs(page: Page, context: Context) -> None:
    made = partial(experiment, spots=context.size(_SPOTS, 100), seed=context.seed)
    usual = made(USUAL)
    limma = _in_r(_LIMMA.format("x"), {"x": np.log2(usual.volumes.to_numpy())})
    for name, design in islice(({"12 gels": USUAL} | DESIGNS).items(), context.size(99, 2)):
        gels, most = made(design), 3 if design is USUAL else 10
        (seconds, _), (unit, _) = _time(context, partial(dc.analyze, gels), limma)
        units = seconds / unit * usual.volumes.size / gels.volumes.size
        found = f"{units:.2g} units ({seconds:.2g} s)"
        page.estimate(f"The default, {name}", f"At most {most} units", found, units <= most)


def _peak(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth(page: Page, context: Context) -> None:
    spots = context.size(_SPOTS, 50)
    tenfold = {
        "spots, from 2,000": ((USUAL, spots), (USUAL, 10 * spots)),
        "images, from 60": ((groups(2, 30), spots), (groups(2, 300), spots)),
        "pairs, from 10": ((pairs(10), spots), (pairs(100), spots)),
        "visits, from 8 subjects at 3": ((course(8, 3), spots), (course(8, 30), spots)),
    }
    for name, sizes in islice(tenfold.items(), context.size(99, 1)):
        small, large = (partial(dc.analyze, experiment(*x, context.seed)) for x in sizes)
        (less, _), (more, _) = _time(context, small, large)
        ratios = more / less, _peak(large) / _peak(small)
        page.estimate(
            f"The default, ten times the {name}",
            "At most 15 times the time and memory",
            "{:.3g} times the time, and {:.3g} times the memory".format(*ratios),
            max(ratios) <= 15,
        )


def _compare(page: Page, context: Context) -> None:
    made = partial(experiment, spots=_SPOTS, seed=context.seed)
    gels = {name: made(x) for name, x in islice(({"": USUAL} | DESIGNS).items(), 5)}
    usual, *others = _time(context, *(partial(dc.compare, x, jobs=1) for x in gels.values()))
    for name, (seconds, _) in zip(list(gels)[1:], others, strict=True):
        found = f"{seconds / usual[0]:.2g} times as long ({seconds:.0f} s)"
        wanted = "At most 5 times as long as on 12 gels"
        page.estimate(f"`compare`, {name}", wanted, found, seconds <= 5 * usual[0])


def _replicates(page: Page, context: Context) -> None:
    """A study of many replicates, against R's time for one."""
    classic = {"normalize": "quantile", "test": "moderated"}
    draw = "2^(rnorm(1000, 20, 2) + matrix(rnorm(12000), 1000) * sqrt(0.5 / rchisq(1000, 5)))"
    limma = f"p.adjust({_LIMMA.format(f'log2(limma::normalizeQuantiles({draw}))')}, 'BH')"
    paper = {"preset": "artigaud", "normalize": "none", "test": list(TESTS)}
    paper["adjust"] = ["bh", "strimmer", "storey"]
    inputs = inputs_of(dc.simulate("artigaud", per_group=10, seed=context.seed), robust=False)
    for name, data, method, in_r, least, count in (
        (
            "quantile and the moderated t",
            {"simulate": "gels", "spots": 1000},
            classic,
            _in_r(limma, {}),
            5,
            1000,
        ),
        (
            "Artigaud's study",
            {"simulate": "artigaud", "per_group": 10},
            paper,
            _in_r(f"unlist({{{IN_R}}})", inputs),
            100,
            200,
        ),
    ):
        count = context.size(count, 2)
        plan = {"replicates": count, "data": {"gels": data}, "methods": {"these": method}}
        (seconds, _), (theirs, _) = _time(context, partial(dc.study, plan, jobs=1), in_r)
        found, met = _against(seconds / count, theirs, "R"), least * seconds / count <= theirs
        page.estimate(f"A replicate of {name}", f"{least} times as fast as R", found, met)


def _commands(page: Page, context: Context, folder: Path) -> None:
    for spots in (1000, 100_000)[: context.size(2, 1)]:
        analyze, in_r = saved(experiment(USUAL, spots, context.seed), folder)
        kinds = {
            "limma's analysis": ["--preset", "limma", "--normalize", "quantile", "--no-report"]
        }
        kinds |= {} if context.quick else {"the default, with report and workbook": []}
        repeats = context.size(5 if spots < 10_000 else 1, 1)
        theirs, *own = costs(repeats, in_r, *([*analyze, *x] for x in kinds.values()))
        for name, (seconds, _) in zip(kinds, own, strict=True):
            found = f"{_against(seconds, theirs.seconds, 'the script')} ({seconds:.2g} s)"
            work = f"The command, {spots:,} spots: {name}"
            page.estimate(work, "Faster than an R script", found, seconds < theirs.seconds)
    if context.quick:
        return
    ((_, memory),) = costs(1, saved(experiment(groups(2, 300), _SPOTS, context.seed), folder)[0])
    page.estimate("The command, 600 images", "Under 1 GB", f"{memory / 1e9:.2f} GB", memory < 1e9)
    one, two = (
        x.seconds for x in costs(1, *(ours("study", "artigaud", "--jobs", x) for x in "12"))
    )
    found = f"{_against(two, one, 'one')} ({two:.0f} s)"
    page.estimate(
        "`study artigaud` on two jobs", "1.7 times as fast as one", found, one >= 1.7 * two
    )


def run(context: Context) -> Page:
    page = Page(
        "Speed",
        f"The sides of a row take {_ROUNDS} turns on one core, and a time is the median of their CPU times; a "
        f"call of over {_LONG} s is timed once. Commands are timed by the clock, from start to exit. "
        f"*The default* is `dc.analyze` with its checks, on {_SPOTS:,} simulated spots whose faintest 30% "
        "of values are gaps. A *unit* is the time of limma's `lmFit` and `eBayes` on 12 such gels, scaled to as "
        "many values. The *R script* reads the table, normalizes by quantiles, runs limma and writes one table. "
        "A single method must also give R's result, unless its row names another method.",
        ("Work", "Target", "Found"),
    )
    try:
        version = bridge.version("base")
    except bridge.RUnavailable:
        page.not_run("The benchmark", "This needs R: run `make r`.")
        return page
    parts = [_designs, _growth, _replicates, *[_compare] * (not context.quick), _kernels]
    with threadpool_limits(1):
        for part in parts:
            print(f"Timing {part.__name__[1:]}", file=sys.stderr, flush=True)
            part(page, context)
    with tempfile.TemporaryDirectory() as folder:
        _commands(page, context, Path(folder))
    if not find_spec("pylimma"):
        page.not_run("The comparison with pylimma", "This needs `pip install pylimma`.")
    page.add(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, pandas {pd.__version__}, R {version}."
    )
    return page
