"""Whole analyses of every real experiment, against R."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import dige_compare as dc

Options = dict[str, Any]


class Real(NamedTuple):
    """A table, how to read it, and the pipelines to run on it besides the default."""

    table: str
    reading: Options
    others: tuple[Options, ...]

    def read(self, data: Path) -> dc.Experiment:
        sheet = (data / self.table).with_name("samples.csv")
        return dc.read(data / self.table, sheet if sheet.exists() else None, **self.reading)


_PLAIN = {"normalize": "quantile", "test": "student"}
_LIMMA = {"normalize": "cyclic-loess", "prior": "robust-trend", "weights": "gels", "min_fold": 1.2}
_ARTIGAUD = {"preset": "artigaud", "normalize": "quantile", "test": "sam", "adjust": "strimmer"}
_SPIKED = {"normalize": "median", "test": "welch", "adjust": "by"}

REAL = {
    "pecten": Real(
        "pecten/volumes.csv", {"control": "15C"}, (_ARTIGAUD, _LIMMA, {"hidden": "auto"})
    ),
    "pig_serum": Real(
        "pig_serum/decyder_bva.csv",
        {"subject": "pig"},
        ({"test": "signed-rank"}, {"prior": "unequal-df", "select": "presence"}),
    ),
    "scallop": Real("scallop/volumes.csv", {"formula": "~ Temperature * Oxygen"}, (_PLAIN,)),
    "rice": Real("rice/pdquest_roots.xlsx", {}, ({"test": "kruskal-wallis"},)),
    "samespots": Real("samespots/measurements.csv", {}, (_PLAIN,)),
    "prostate": Real("prostate/prostate.txt", {"scale": "log2"}, ({"test": "mann-whitney"},)),
    "ups1": Real("ups1/proteinGroups.txt.gz", {"group": "ups1_amol"}, (_PLAIN,)),
    "vac18": Real("vac18/expression.csv", {"scale": "log2"}, (_PLAIN, {"test": "brunner"})),
}


def _spike_ins(data: Path) -> Iterator[tuple[str, Real]]:
    """Each with the first pair of groups that it names."""
    for about in sorted((data / "truth").glob("*/about.json")):
        pairs, name = json.loads(about.read_text(encoding="utf-8"))["pairs"], about.parent.name
        groups = {key: pair[key] for pair in pairs[:1] for key in ("control", "treatment")}
        yield name, Real(f"truth/{name}/values.csv.gz", groups, (_SPIKED,))


def analyses(data: Path, *, quick: bool) -> Iterator[pd.DataFrame]:
    """A row of equivalence.csv for each experiment and pipeline."""
    chosen = {"samespots": REAL["samespots"]} if quick else REAL | dict(_spike_ins(data))
    for name, real in chosen.items():
        experiment = real.read(data)
        for options in ({}, *real.others):
            result = dc.Pipeline(**options).run(experiment)
            rows = len(result.spots) + (0 if result.contrasts is None else len(result.contrasts))
            yield dc.verify(result).assign(
                data=name,
                kind=experiment.design.layout().kind,
                steps=str(result.pipeline),
                rows=rows,
            )
