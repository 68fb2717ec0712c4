"""The designs of the error-rate study, and experiments simulated on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice, product
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc

SPOTS, CHANGED, GAPS = 300, 30, 0.15
TWO_GROUPS = (
    *("moderated", "student", "welch", "moderated-huber", "mann-whitney"),
    *("sam", "efron", "shrinkage", "shrinkage-pooled"),
)
PAIRS = ("moderated", "student", "moderated-huber", "signed-rank")
FACTORS = ("moderated", "student", "moderated-huber")
BLOCKS = ("moderated", "student")
LEVELS = ("control", "treated", "other")
_CROSSED: dict[str, Any] = {"formula": "~ group * time"}


@dataclass(frozen=True)
class Plan:
    """A sample sheet with its options. ``shared`` names the columns whose samples share noise."""

    name: str
    size: str
    sheet: pd.DataFrame
    tests: tuple[str, ...]
    shared: tuple[tuple[str, ...], ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    serial: float = 0.0


def _sheet(groups: int, n: int, **within: Any) -> pd.DataFrame:
    """``n`` subjects in each group, each with a row for every combination of ``within``."""
    rows = product(range(groups * n), *within.values())
    sheet = pd.DataFrame(rows, columns=["subject", *within])
    return sheet.assign(group=np.array(LEVELS)[sheet["subject"] // n]).astype(str)


def _on_gels(sheet: pd.DataFrame) -> pd.DataFrame:
    """Successive samples share a gel two by two, with a standard."""
    sheet = sheet.assign(gel=[f"gel {row // 2}" for row in range(len(sheet))])
    standards = sheet[::2].assign(group="standard")
    return pd.concat([sheet, standards], ignore_index=True)


def _dige(pairs: str, gels: int) -> pd.DataFrame:
    """``pairs`` lists the groups on each gel by their numbers, and is repeated."""
    codes = "".join(islice(cycle(pairs.split()), gels))
    return _on_gels(pd.DataFrame({"group": [LEVELS[int(code)] for code in codes]}))


def _independent(size: str, n: int) -> list[Plan]:
    two, three = _sheet(2, n)[["group"]], _sheet(3, n)[["group"]]
    factors = _sheet(2, n + 1)[["group"]].assign(
        batch=lambda x: np.resize(["x", "y"], len(x)),
        age=lambda x: 30.5 + np.arange(len(x)) * 7 % 11,
    )
    pairs = _sheet(1, n, side=LEVELS[:2]).assign(group=lambda x: x["side"])
    pairs = pairs[["group"]].assign(patient=np.repeat(101 + np.arange(n), 2))
    formula = {"formula": "~ group * batch + age"}
    return [
        Plan("Two groups", size, two, TWO_GROUPS),
        Plan("Technical replicates", size, _sheet(2, n, run="12"), TWO_GROUPS, (("subject",),)),
        Plan("Pairs, by `patient`", size, pairs, PAIRS, (("patient",),)),
        Plan("Three groups", size, three, (*FACTORS, "kruskal-wallis")),
        Plan("Factors and a covariate", size, factors, FACTORS, (), formula),
    ]


def _repeated(size: str, n: int) -> list[Plan]:
    subject, days = (("subject",),), ("d0", "d1", "d2")
    course = _sheet(2, n, time=days)
    number = course["subject"].astype(int)
    weighed = course.assign(
        weight=60.5 + number * 7 % 11,
        pulse=number * 5 % 7 + np.resize([0.5, 1.2, 0, 0.3], len(course)),
    )
    contrasts = ["treated - control | d2", "(treated - control):(d2 - d0)", "(d1 + d2)/2 - d0"]
    lost = course.drop([2, 3 * n + 1, 3 * n + 5])
    one, four = _sheet(1, n + 1, time=days).drop(columns="group"), _sheet(2, n, time=(*days, "d3"))
    covariates, ranks = {"formula": "~ time + weight + pulse"}, (*BLOCKS, "brunner")
    serial = {
        f"Serial visits, `{x}`": _CROSSED | {"correlation": x} for x in ("ar1", "unstructured")
    }
    serial = {"Serial visits": _CROSSED} | serial
    return [
        Plan("Two visits", size, _sheet(2, n, time=days[:2]), ranks, subject, _CROSSED),
        Plan("Three visits, three missed", size, lost, ranks, subject, _CROSSED),
        Plan(
            "Contrasts over visits", size, lost, BLOCKS, subject, _CROSSED | {"contrast": contrasts}
        ),
        Plan(
            "One group over time", size, one, (*FACTORS, "brunner"), subject, {"formula": "~ time"}
        ),
        Plan(
            "Covariates of subjects",
            size,
            weighed.drop(columns="group"),
            BLOCKS,
            subject,
            covariates,
        ),
        *(
            Plan(name, size, four, BLOCKS, subject, options, 0.7)
            for name, options in serial.items()
        ),
    ]


def _nested(size: str, n: int) -> list[Plan]:
    tanks = _sheet(2, n, animal="123").drop([0, 3 * n + 1]).drop(columns="animal")
    tanks["tank"] = tanks.pop("subject").astype(int) % n + 1
    return [Plan("Tanks", size, tanks, BLOCKS, (("group", "tank"),), {"formula": "~ group / tank"})]


def _with_standard(size: str, n: int) -> list[Plan]:
    gel, course = (("gel",),), _sheet(2, n + n % 2, time=("d0", "d1"))
    course = course.assign(pair=course["subject"].astype(int) % (n + n % 2))
    course = _on_gels(course.sort_values(["time", "pair"]).drop(columns="pair"))
    return [
        Plan("DIGE, both groups on a gel", size, _dige("01", n), TWO_GROUPS, gel),
        Plan("DIGE, one group twice on a gel", size, _dige("00 11", n + n % 2), TWO_GROUPS, gel),
        Plan("DIGE, gels of both kinds", size, _dige("01 00 11 01", n + n % 2), TWO_GROUPS, gel),
        Plan(
            "DIGE, three groups", size, _dige("01 12 20", 3 + n), (*FACTORS, "kruskal-wallis"), gel
        ),
        Plan("DIGE over time", size, course, (*BLOCKS, "brunner"), (("subject",), *gel), _CROSSED),
    ]


def plans() -> list[Plan]:
    """Small has 3 subjects, pairs, tanks or gels a group, and usual has 6."""
    families = _independent, _repeated, _nested, _with_standard
    sizes = ("small", 3), ("usual", 6)
    return [
        plan
        for family in families
        for own in zip(*(family(*size) for size in sizes), strict=True)
        for plan in own
    ]


def simulated_logs(
    plan: Plan,
    seed: int,
    *,
    heavy: bool = False,
    gaps: bool = False,
    changed: Sequence[bool] = (False,),
    change: float = 1.0,
    shared: float = 1.0,
    alike: bool = False,
    loading: float = 0.2,
) -> Any:
    """A run of SPOTS spots for each entry of ``changed``, which says whether its first ones change.

    ``shared`` is the median ratio of a block's variance to a sample's own. With ``alike`` the
    blocks' variance is the same for all spots.
    """
    rng, sheet = np.random.default_rng(seed), plan.sheet
    spots, images = shape = SPOTS * len(changed), len(sheet)

    def noise() -> Any:
        return rng.standard_t(4, shape) / np.sqrt(2) if heavy else rng.normal(size=shape)

    logs, variance = noise(), 0.2 / rng.chisquare(4, (spots, 1))
    if plan.serial:
        for column in np.flatnonzero(sheet["subject"].duplicated()):
            logs[:, column] *= np.sqrt(1 - plan.serial**2)
            logs[:, column] += plan.serial * logs[:, column - 1]
    labels = sheet["group" if "group" in sheet else "time"].to_numpy()
    standard = labels == "standard"
    logs[:, standard] = 0
    for columns in plan.shared:
        effect = noise()[:, pd.MultiIndex.from_frame(sheet[list(columns)]).factorize()[0]]
        effect *= np.sqrt(shared * (0.05 / variance if alike else rng.lognormal(0, 1, (spots, 1))))
        logs += effect * (standard if columns == ("gel",) else ~standard)
    logs = logs * np.sqrt(variance) + rng.normal(18, 1.5, (spots, 1))
    moved = np.outer(changed, np.resize([change, -change], SPOTS) * (np.arange(SPOTS) < CHANGED))
    logs += np.outer(moved, np.isin(labels, ("treated", "d1"))) + rng.normal(0, loading, images)
    logs[(rng.random(shape) < GAPS * gaps) & ~standard] = np.nan
    return logs


def experiment_of(plan: Plan, logs: Any, **options: Any) -> dc.Experiment:
    table = pd.DataFrame(logs).add_prefix("image ")
    sheet = plan.sheet.set_axis(table.columns)
    return dc.Experiment(table, sheet, scale="log2", **(plan.options | options))
