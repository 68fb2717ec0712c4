"""What a study is given, and the Markdown page that it writes."""

import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure

import dige_compare as dc

T = TypeVar("T")

REPRODUCED, DIFFERS, NOT_PUBLIC, NOT_RUN = "reproduced", "differs", "data not public", "not run"
MET, MISSED = "met", "missed"
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000")  # Okabe and Ito
NO_DATA = "This needs the real data: pass `--data DIR`. docs/data.md says where to get it."
CREDITS = {
    "pecten": "Pecten data: Artigaud, Gauthier and Pichereau 2013, from Bioconductor's prot2D.",
    "pig_serum": "Pig serum data: Grubbs et al., from the GitHub repository nguyenty/proteomic.",
    "scallop": "Scallop data: Artigaud et al. 2015, from the GitHub repository varmara/proteomics.",
    "ups1": "UPS1 data: Ramus et al. 2016 (PXD001819), from CRAN's wrProteo. Its truth is "
    "model-labelled from the accessions.",
}
_TABLES = {"pig_serum": "decyder_bva.csv", "ups1": "proteinGroups.txt.gz"}


def _quietly(function: Callable[..., T], *arguments: Any) -> T:
    with warnings.catch_warnings(action="ignore", category=dc.AnalysisWarning):
        return function(*arguments)


@dataclass(frozen=True)
class Context:
    data: Path | None
    quick: bool
    seed: int
    jobs: int

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def seeds(self, count: int, *stream: int) -> list[int]:
        return [int(x) for x in np.random.SeedSequence([self.seed, *stream]).generate_state(count)]

    def map(self, function: Callable[..., T], tasks: Iterable[Sequence[Any]]) -> list[T]:
        return list(Parallel(self.jobs)(delayed(_quietly)(function, *task) for task in tasks))

    def read(self, name: str, **options: Any) -> dc.Experiment | None:
        if self.data is None:
            return None
        folder = self.data / name
        return dc.read(folder / _TABLES.get(name, "volumes.csv"), folder / "samples.csv", **options)


def mean_and_error(values: Any, digits: int = 3) -> str:
    array = np.asarray(values, dtype=float)
    return f"{array.mean():.{digits}f} ± {array.std(ddof=1) / np.sqrt(len(array)):.{digits}f}"


def markdown(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return (
                "" if np.isnan(value) else f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
            )
        return str(value).replace("|", "\\|")

    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy(dtype=object).tolist()]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.3 * columns, 2.9 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


@dataclass
class Page:
    """A study's report. Its findings are listed first, and are summed up in the index."""

    title: str
    introduction: str
    headings: tuple[str, str, str] = ("Item", "Published", "Ours")
    parts: list[str] = field(default_factory=list)
    figures: dict[str, bytes] = field(default_factory=dict)
    findings: list[tuple[str, str, str, str, str]] = field(default_factory=list)

    def add(self, *parts: str | pd.DataFrame) -> None:
        self.parts += [part if isinstance(part, str) else markdown(part) for part in parts]

    def figure(self, name: str, caption: str, figure: Figure) -> None:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=80, metadata={"Software": None})
        self.figures[f"figures/{name}.png"] = buffer.getvalue()
        self.add(f"![{caption}](figures/{name}.png)", caption)

    def claim(self, item: str, published: str, ours: str, holds: Any, why: str = "") -> None:
        """``why`` is shown if the claim does not hold."""
        self.findings.append(
            (item, published, ours, *((REPRODUCED, "") if holds else (DIFFERS, why)))
        )

    def target(self, item: str, wanted: str, found: str, met: Any, why: str = "") -> None:
        self.findings.append((item, wanted, found, *((MET, "") if met else (MISSED, why))))

    def not_public(self, item: str, published: str, stand_in: str = "") -> None:
        self.findings.append(
            (item, published, stand_in and f"Stand-in: {stand_in}", NOT_PUBLIC, "")
        )

    def not_run(self, item: str, reason: str = NO_DATA) -> None:
        self.findings.append((item, "", "", NOT_RUN, reason))

    def text(self, command: str) -> str:
        rows = [
            (*row[:3], f"**{row[3]}**. {row[4]}" if row[4] else f"**{row[3]}**")
            for row in self.findings
        ]
        summary = (
            [markdown(pd.DataFrame(rows, columns=[*self.headings, "Verdict"]))] if rows else []
        )
        opening = [f"# {self.title}", self.introduction, f"Written by `{command}`."]
        return "\n\n".join([*opening, *summary, *self.parts]) + "\n"
