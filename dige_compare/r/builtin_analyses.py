"""The built-in whole analyses: every design, and between them every option of a pipeline."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.common.arrays import row_means
from dige_compare.common.errors import collect_warnings
from dige_compare.design.experiment import Experiment
from dige_compare.design.names import codes
from dige_compare.r.builtin import dige_sheet, sheet_of, volumes_for
from dige_compare.studies.troubles import TROUBLES, Gels, Rng, second_batch


def _with_noise(gels: Gels, times: Any) -> None:
    gels.logs += gels.noise * (times - 1)


def _truncated(gels: Gels, _: Rng) -> None:
    some = gels.logs[-12:]
    some[some < np.nanmedian(some, axis=1, keepdims=True)] = np.nan


_TROUBLES: dict[str, Callable[[Gels, Rng], None]] = {x: TROUBLES[x].apply for x in TROUBLES} | {
    "9:1 batch": lambda gels, rng: gels.add(3, second_batch(gels.group, 0.1), rng),
    "quiet-group": lambda gels, _: _with_noise(gels, np.where(gels.group == 2, 0.2, 1)),
    "trend": lambda gels, _: _with_noise(gels, 1.4 ** (14 - row_means(gels.logs)[:, None])),
    "truncation": _truncated,
}


@dataclass(frozen=True, eq=False)
class Setup:
    """A made-up experiment. Its table has the images in another order than its sheet."""

    name: str
    sheet: pd.DataFrame
    options: dict[str, Any] = field(default_factory=dict)
    spots: int = 60
    gaps: float = 0.08
    seed: int = 0
    batches: int = 0
    faint: float = 0.0
    troubles: tuple[str, ...] = ()

    def experiment(self) -> Experiment:
        sheet = self.sheet.set_axis([f"image {number + 1}" for number in range(len(self.sheet))])
        volumes = volumes_for(self.seed + len(sheet), self.spots, sheet, gaps=self.gaps, size=14)
        rng = np.random.RandomState(self.seed)
        for _ in range(self.batches):
            volumes *= np.exp2(np.outer(rng.normal(0, 0.8, self.spots), rng.rand(len(sheet)) < 0.5))
        changed = (sheet["group"] != sheet["group"].iloc[0]).to_numpy()
        if self.troubles:
            logs, changes = np.log2(volumes), np.zeros(volumes.shape)
            changes[: self.spots // 10] = 1.2 * changed
            noise = logs - changes - row_means(logs - changes)[:, None]
            gels = Gels(logs, noise - row_means(noise.T), changes, codes(sheet["group"]), 0.35)
            for name in self.troubles:
                _TROUBLES[name](gels, np.random.default_rng(self.seed))
            volumes = np.exp2(gels.logs)
        volumes[:6] *= np.where(changed, [[4.0], [0.02]] * 3, 1)  # clear calls, both ways
        volumes[6, changed] = np.nan  # on in one group, and off in the others
        if self.faint:  # the limit of detection is blurred, and differs between spots
            shown = np.log2(volumes) + rng.normal(0, 0.3, volumes.shape)
            shown += rng.normal(0, 1, (self.spots, 1))
            volumes[shown < np.nanquantile(shown, self.faint)] = np.nan
        table = pd.DataFrame(volumes, [f"s{x + 1}" for x in range(self.spots)], sheet.index)
        order = np.random.RandomState(1).permutation(len(sheet))
        return Experiment(table.iloc[:, order], sheet, scale="linear", **self.options)


def _crossed(**columns: Any) -> pd.DataFrame:
    return pd.DataFrame(product(*columns.values()), columns=list(columns))


def _course() -> pd.DataFrame:
    sheet = _crossed(subject=range(10), time=("day 10", "day 2", "day 6"))
    return sheet.assign(group=np.where(sheet["subject"] < 4, "a", "b")).drop([4, 20])


_TWO = Setup("two groups", sheet_of(5, 6), spots=210)
_CHOSEN = Setup("two of three groups", sheet_of(4, 3, 5), {"control": "c", "treatment": "a"})
_PAIRS = Setup("pairs", _crossed(group="ab", subject=range(11)).drop(3))
_REPLICATES = Setup("replicates", sheet_of(12, 12).assign(subject=np.arange(24) // 3), gaps=0.25)
_DIGE = Setup("DIGE", dige_sheet("ab", "ba", "aa", "bb", "ab", "ba"))
_BRIDGES = Setup("several standards", _DIGE.sheet.iloc[[*range(18), 2, 2, 8]], gaps=0.15)
_TWO_DYES = Setup("two dyes", dige_sheet(*["ab", "ba"] * 3, standard=False))
_THREE = Setup("three groups", sheet_of(5, 4, 6), {"control": "b"}, gaps=0.15)
_FACTORS = sheet_of(7, 6, 8).assign(batch=list("xy" * 10 + "x"), age=np.arange(21) ** 1.5 % 11)
_CROSSED = Setup("crossed factors", _FACTORS, {"formula": "~ group * batch"}, 30, 0.03)
_COVARIATE = Setup("covariate", _FACTORS, {"formula": "~ age + group"}, 30)
_TANKS = sheet_of(9, 9).assign(tank=np.repeat(list("pqrstu"), 3))
_NESTED = Setup("nested", _TANKS, {"formula": "~ group / tank"}, 30)
_COURSE = Setup("time course", _course(), {"formula": "~ group * time"}, 20, 0.03)
_VISITS = Setup("one group over time", _course(), {"group": "time"}, 20, 0.03)
_WISHES = ("b - a | day 6", "(b - a):(day 10 - day 2)", "late = (day 6 + day 10)/2 - day 2")
_ASKED = Setup("contrasts", _course(), {"formula": "~ group * time", "contrast": _WISHES}, 20, 0.03)
_AR1 = Setup("AR(1)", _course(), {"formula": "~ group + time", "correlation": "ar1"}, 12, 0.03)
_TEN = Setup("ten a group", sheet_of(10, 10))
_PLAIN = {"test": "moderated"}
_ALLOWANCES = {"prior": "auto", "weights": "auto", "specks": "limit", "curve": "remove"}


@dataclass(frozen=True, eq=False)
class Analysis:
    setup: Setup
    settings: dict[str, Any]

    @property
    def name(self) -> str:
        chosen = (f"{name} {value}".replace("_", "-") for name, value in self.settings.items())
        return ", ".join([self.setup.name, *chosen])

    def run(self) -> Result:
        with collect_warnings():
            return Pipeline(draws=1, **self.settings).run(self.setup.experiment())


def _hidden(setup: Setup, *settings: dict[str, Any]) -> list[Analysis]:
    shared = replace(setup, name=f"{setup.name} in batches", spots=80, batches=2)
    return [Analysis(shared, _PLAIN | {"hidden": "auto"} | options) for options in settings]


def _faded(setup: Setup, spots: int, **settings: Any) -> Analysis:
    name = f"{setup.name} with faint spots"
    faded = replace(setup, name=name, spots=spots, gaps=0.02, faint=0.15)
    return Analysis(faded, _PLAIN | {"gaps": "model"} | settings)


def _default(setup: Setup, spots: int, *troubles: str, **settings: Any) -> Analysis:
    """It has few gaps that are modelled, since R takes long for each."""
    name = f"{setup.name} with {' and '.join(troubles) or 'few gaps'}"
    gaps = 0.03 if settings.get("gaps") == "ignore" else 2 / spots / len(setup.sheet)
    return Analysis(replace(setup, name=name, spots=spots, gaps=gaps, troubles=troubles), settings)


def _on(setup: Setup, *others: dict[str, Any]) -> list[Analysis]:
    """The default, the plain moderated test, and some others."""
    named = (Analysis(setup, _PLAIN | settings) for settings in ({}, *others))
    return [_default(setup, 40), *named]


ANALYSES = (
    *_on(
        _TWO,
        {"normalize": "quantile", "test": "welch", "adjust": "by", "min_observed": 4},
        {"normalize": "median", "test": "sam", "adjust": "strimmer", "impute": "knn"},
        {"normalize": "cyclic-loess", "prior": "robust-trend", "weights": "gels"},
        {"prior": "unequal-df", "min_fold": 1.3, "alpha": 0.1},
        {"test": "moderated-huber", "null": "empirical", "adjust": "storey", "preset": "artigaud"},
    ),
    Analysis(_TWO, {"preset": "limma", "normalize": "quantile-log", "prior": "robust-trend"}),
    Analysis(_PAIRS, {"preset": "limma-legacy", "normalize": "median-log", "prior": "trend"}),
    Analysis(_CROSSED, {"preset": "limma"}),
    *_on(_CHOSEN, {"normalize": "group-total", "transform": "arsinh", "impute": "group-minima"}),
    *_on(_PAIRS, {"test": "signed-rank", "normalize": "total", "adjust": "none"}),
    *_on(
        _REPLICATES,
        {"select": "presence", "min_observed": 3, "test": "student", "adjust": "bonferroni"},
        {"replicates": "independent", "transform": "none", "test": "mann-whitney", "min_gels": 17},
    ),
    *_on(_DIGE, {"normalize": "median", "test": "student"}),
    *_on(_BRIDGES, {"normalize": "total"}),
    *_on(_TWO_DYES, {"prior": "trend", "weights": "gels"}),
    *_on(_THREE, {"test": "kruskal-wallis", "adjust": "holm"}),
    *_on(_CROSSED, {"test": "student"}),
    *_on(_COVARIATE, {"min_fold": 1.2, "prior": "trend"}),
    *_on(_NESTED),
    *_on(_COURSE, {"test": "student"}, {"test": "brunner"}),
    *_on(_VISITS, {"df": "asymptotic"}),
    *_on(_ASKED),
    *_hidden(_TWO, {}, {"weights": "gels", "prior": "trend", "min_fold": 1.2}),
    *_hidden(_PAIRS, {"hidden": 1, "test": "student"}),
    *_hidden(_DIGE, {}),
    *_hidden(Setup("DIGE, alike on a gel", dige_sheet(*["aa", "bb"] * 4)), {}),
    *_hidden(_CROSSED, {"prior": "robust"}),
    *_hidden(_VISITS, {}),
    _faded(_TWO, 100),
    _faded(_DIGE, 30, prior="trend"),
    _faded(_PAIRS, 20, min_fold=1.2),
    _faded(_THREE, 16),
    *_on(_AR1, {"test": "student", "df": "asymptotic"}),
    _default(_TWO, 200, "noisy-large-group", "specks", gaps="ignore"),
    _default(_TEN, 60, "truncation"),
    _default(_THREE, 80, "quiet-group"),
    _default(_TEN, 120, "hidden-balanced-batch", "trend"),
    _default(_TEN, 150, "9:1 batch", gaps="ignore"),
    _default(_TWO, 300, "unequal-response", "hidden-batch", gaps="ignore"),
    _default(_TWO, 300, "saturation", "hidden-balanced-batch", gaps="ignore"),
    _default(_PAIRS, 200, "specks", "curve"),
    _default(_DIGE, 200, "curve", "trend", **_PLAIN, **_ALLOWANCES),
    _default(Setup("tanks in the sheet", _TANKS), 60, "bad-gel", gaps="ignore"),
    _default(Setup("a batch in the sheet", _FACTORS), 60, "hidden-batch", gaps="ignore"),
    _default(_CROSSED, 40, min_fold=1.2, gaps="ignore"),
    _default(Setup("visits in the sheet", _course()), 40),
)
