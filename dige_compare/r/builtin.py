"""The built-in cases: small and unequal groups, ties, gaps, extreme p-values, and every design.

Their tables use NumPy's legacy generator, whose numbers never change, and are rounded, so that
recorded R output belongs to the same input on every machine.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats
from dige_compare.common.errors import collect_warnings
from dige_compare.design.experiment import Experiment
from dige_compare.r.cases import FEW, Case, cases_of


def volumes_for(
    seed: int, spots: int, sheet: pd.DataFrame, *, gaps: float = 0, size: float = 9
) -> Floats:
    rng = np.random.RandomState(seed)
    shape = (spots, len(sheet))
    logs = rng.normal(size, 1.5, (spots, 1)) + rng.normal(0, 0.2, len(sheet))
    noise = rng.normal(size=shape)
    if "subject" in sheet:
        noise += rng.normal(size=shape)[:, pd.factorize(sheet["subject"])[0]]
    logs += noise * np.sqrt(0.4 / rng.chisquare(5, (spots, 1)))
    logs[: spots // 10] += (sheet["group"] != sheet["group"].iloc[0]).to_numpy() * 1.2
    volumes = np.exp2(logs) + np.abs(rng.normal(60, 20, shape))
    return np.where(rng.random_sample(shape) < gaps, np.nan, volumes.round(2))


def _cases(
    name: str, volumes: Floats, sheet: pd.DataFrame, *kinds: str, **options: Any
) -> list[Case]:
    """The cases of a table: those of some kinds, or else all."""
    sheet = sheet.set_axis([f"gel {number + 1}" for number in range(len(sheet))])
    table = pd.DataFrame(volumes, [f"s{number + 1}" for number in range(len(volumes))], sheet.index)
    with collect_warnings():
        cases = cases_of(Experiment(table, sheet, scale="linear", **options), name)
    return [
        replace(case, inputs={key: _rounded(key, value) for key, value in case.inputs.items()})
        for case in cases
        if not kinds or case.kind in kinds
    ]


def _rounded(name: str, value: Any) -> Any:
    floats = isinstance(value, np.ndarray) and value.dtype == float
    if not floats or name in ("uniform", "bootstrap"):
        return value
    return np.array([float(f"{x:.8g}") for x in value.ravel()]).reshape(value.shape)


def sheet_of(*sizes: int) -> pd.DataFrame:
    return pd.DataFrame({"group": np.repeat(list("abc")[: len(sizes)], sizes)})


def dige_sheet(*gels: str, standard: bool = True) -> pd.DataFrame:
    """Each gel is given as the groups of its two samples."""
    rows = [
        (group, f"gel {number + 1}")
        for number, gel in enumerate(gels)
        for group in [*gel, *["standard"] * standard]
    ]
    return pd.DataFrame(rows, columns=["group", "gel"])


def _model_cases() -> Iterator[Case]:
    crossed = sheet_of(7, 6, 8).assign(
        batch=list("xyxyxyyxyxyxxxyxyxyxy"), age=np.random.RandomState(7).normal(50, 9, 21).round(1)
    )
    nested = sheet_of(6, 6).assign(tank=np.repeat(list("pqrs"), 3))
    course = pd.DataFrame(product(range(14), ("t1", "t2", "t3")), columns=["subject", "time"])
    course = course.assign(group=np.where(course["subject"] < 6, "a", "b")).drop([4, 20])
    repeated = volumes_for(10, 25, course, gaps=0.03)
    gapped = volumes_for(7, 40, crossed, gaps=0.05)
    tanks = {"formula": "~ group / tank", "nested": "fixed"}
    designs: list[tuple[str, Floats, pd.DataFrame, dict[str, Any]]] = [
        ("unbalanced 3 x 2, gaps", gapped, crossed, {"formula": "~ group * batch"}),
        ("covariate", volumes_for(8, 40, crossed), crossed, {"formula": "~ group + batch + age"}),
        ("nested", volumes_for(9, 40, nested), nested, tanks),
        ("two groups over time, missing visits", repeated, course, {"formula": "~ group * time"}),
        ("one group over time", repeated, course, {"group": "time"}),
    ]
    kinds = "factorial", "repeated", "groups", "linear"
    for name, volumes, sheet, options in designs:
        yield from _cases(name, volumes, sheet, *kinds, **options)

    # Designs whose samples come in blocks, beyond those that gls and nparLD are checked on.
    dige = dige_sheet("ab", "aa", "bc", "cb", "ca", "ab")
    course = course.assign(weight=course["subject"] * 3.7 % 5 + 0.5)
    contrasts = ["b - a | t3", "(b - a):(t3 - t1)", "(t2 + t3)/2 - t1"]
    blocked: list[tuple[str, int, pd.DataFrame, dict[str, Any]]] = [
        ("tanks", 20, nested[1:], {"formula": "~ group / tank"}),
        ("DIGE, three groups", 60, dige, {}),
        ("contrasts", 20, course, {"formula": "~ group * time + weight", "contrast": contrasts}),
        ("AR(1)", 15, course, {"formula": "~ group + time", "correlation": "ar1"}),
        ("unstructured", 15, course, {"formula": "~ time", "correlation": "unstructured"}),
    ]
    for name, spots, sheet, options in blocked:
        volumes = volumes_for(11, spots, sheet, gaps=0.03)
        yield from _cases(name, volumes, sheet, "linear", **options)


def _two_group_cases() -> list[Case]:
    tied = volumes_for(4, 220, sheet_of(5, 5))
    tied[:150] = (tied[:150] / 40).round() * 40 + 40
    tied[0], tied[1] = 1e6, 10  # the top and bottom spot of every gel are constant once normalized
    unequal, pairs = sheet_of(4, 7), sheet_of(8, 8).assign(subject=list(range(8)) * 2)
    doubled = sheet_of(8, 8).assign(subject=np.arange(16) // 2)
    return [
        *_cases("3 against 3", volumes_for(1, 200, sheet_of(3, 3)), sheet_of(3, 3)),
        *_cases("4 against 7, gel-sized", volumes_for(2, 520, unequal, size=21), unequal),
        *_cases("15% gaps", volumes_for(3, 200, sheet_of(6, 5), gaps=0.15), sheet_of(6, 5)),
        *_cases("ties and constant spots", tied, sheet_of(5, 5)),
        *_cases("8 pairs with gaps", volumes_for(5, 200, pairs, gaps=0.1), pairs, "paired"),
        *_cases("replicates", volumes_for(6, 60, doubled, gaps=0.2), doubled, "replicates"),
    ]


@cache
def builtin_cases() -> tuple[Case, ...]:
    extreme = np.random.RandomState(11).random_sample(300).round(6)
    extreme[:12] = 1e-300, 1e-100, 1e-20, 1e-20, 1e-9, 1e-4, 0.05, 0.05, 0.5, 1 - 1e-12, 1, np.nan
    plans = np.array(list(product((2, 3, 10, 200), (0.0, 0.6, 2.0), (0.05, 1.2), (0.05, 1e-5))))
    power = dict(zip(("n", "effect", "variance", "alpha"), plans.T, strict=True))
    return (
        *_two_group_cases(),
        *_model_cases(),
        Case("extreme and missing p-values", "p", {"p": extreme}),
        Case("extreme and missing p-values", "few p", {"p": extreme[:FEW]}),
        Case("2 to 200 samples", "plans", power),
    )
