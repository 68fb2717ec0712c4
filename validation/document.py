"""What a study is given, and the Markdown page that it writes."""

import io
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy.special import rel_entr

import dige_compare as dc

T = TypeVar("T")

REPRODUCED, DIFFERS, NOT_PUBLIC, NOT_RUN = "reproduced", "differs", "data not public", "not run"
MET, MISSED, NOT_DECIDED = "met", "missed", "not decided"
BY_CHANCE = 0.001  # the most often that a small run may miss a target that the package meets
SMALL_RUN = (
    "This is a small run. It judges no time, and meets no target that is an estimate. It misses a "
    f"limit on an error rate only if chance would give so many errors less than once in {1 / BY_CHANCE:,.0f} runs."
)
NO_DATA = "This needs the real data: pass `--data DIR`. docs/data.md says where to get it."
CREDITS = {
    "pecten": "Pecten data: Artigaud, Gauthier and Pichereau 2013, from Bioconductor's prot2D.",
    "pig_serum": "Pig serum data: Grubbs et al., from the GitHub repository nguyenty/proteomic.",
    "scallop": "Scallop data: Artigaud et al. 2015, from the GitHub repository varmara/proteomics.",
}
_TABLES = {"pig_serum": "decyder_bva.csv"}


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

    def study(self, data: Mapping[str, Any], methods: Mapping[str, Any], **more: Any) -> dc.Study:
        """Run a plan with these parts. A small run has two replicates of each setting."""
        return self.run({"data": data, "methods": methods, **more})

    def run(self, plan: Any, table: dc.Experiment | None = None) -> dc.Study:
        few = 2 if self.quick else None
        return dc.study(plan, table, replicates=few, seed=self.seed, jobs=self.jobs)

    def read(self, name: str, **options: Any) -> dc.Experiment | None:
        if self.data is None:
            return None
        folder = self.data / name
        return dc.read(folder / _TABLES.get(name, "volumes.csv"), folder / "samples.csv", **options)


def codes(outcome: Any) -> set[str]:
    """Those of the warnings of an experiment or a result."""
    return {warning.code for warning in outcome.warnings}


def mean_and_error(values: Any, digits: int = 3) -> str:
    array = np.asarray(values, dtype=float)
    return f"{array.mean():.{digits}f} ± {array.std(ddof=1) / np.sqrt(len(array)):.{digits}f}"


def shown(summary: pd.DataFrame, score: str, digits: int = 3) -> "pd.Series[str]":
    """A score of a study's summary, with its Monte Carlo error if it has one."""
    mean, error = (summary[x].map(f"{{:.{digits}f}}".format) for x in (score, f"{score}_se"))
    return (mean + " ± " + error).str.removesuffix(" ± nan").replace("nan", "")


def wide(cells: pd.DataFrame, rows: list[str], column: str, value: str) -> pd.DataFrame:
    """A pivot table that keeps the order of its rows and columns."""
    table = cells.pivot_table(value, rows, column, aggfunc="first", sort=False, fill_value="")
    return table.reset_index()


def surely_over(shares: Any, limit: float) -> bool:
    """Whether independent shares between 0 and 1 show that their expected mean is over the limit.

    By Hoeffding's inequality, n shares that keep to the limit reach a mean of m with a chance of at
    most exp(-n KL(m, limit)), whatever their distributions.
    """
    values = np.asarray(shares, dtype=float)
    mean = values.mean() if len(values) else 0.0
    divergence = rel_entr(mean, limit) + rel_entr(1 - mean, 1 - limit)
    return bool(mean > limit and np.exp(-len(values) * divergence) < BY_CHANCE)


def markdown(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return (
                "" if np.isnan(value) else f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
            )
        return str(value).replace("|", "\\|")

    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy(dtype=object).tolist()]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


@dataclass
class Page:
    """A study's report. Its findings are listed first, and are summed up in the index."""

    title: str
    introduction: str
    headings: tuple[str, str, str] = ("Item", "Published", "Ours")
    parts: list[str] = field(default_factory=list)
    figures: dict[str, bytes] = field(default_factory=dict)
    findings: list[tuple[str, str, str, str, str]] = field(default_factory=list)
    in_a_small_run: dict[int, str] = field(default_factory=dict)  # verdicts, by finding

    def add(self, *parts: str | pd.DataFrame) -> None:
        self.parts += [part if isinstance(part, str) else markdown(part) for part in parts]

    def figure(self, name: str, caption: str, figure: Figure) -> None:
        buffer = io.BytesIO()
        figure.savefig(
            buffer, format="png", dpi=80, bbox_inches="tight", metadata={"Software": None}
        )
        self.figures[f"figures/{name}.png"] = buffer.getvalue()
        self.add(f"![{caption}](figures/{name}.png)", caption)

    def claim(self, item: str, published: str, ours: str, holds: Any, why: str = "") -> None:
        """``why`` is shown if the claim does not hold."""
        self.findings.append(
            (item, published, ours, *((REPRODUCED, "") if holds else (DIFFERS, why)))
        )

    def target(self, item: str, wanted: str, found: str, met: Any, why: str = "") -> None:
        """A target that every single case must meet, so that a run of any size decides it."""
        self.findings.append((item, wanted, found, *((MET, "") if met else (MISSED, why))))

    def estimate(
        self,
        item: str,
        wanted: str,
        found: str,
        met: Any,
        why: str = "",
        *,
        errors: Any = (),
        limit: float = 1,
    ) -> None:
        """A target for a time, or for an average that only the full run measures well enough.

        If it sets a ``limit`` to an error rate, ``errors`` has the share of errors in each
        independent trial. A small run misses it if they are surely over that.
        """
        missed = surely_over(errors, limit)
        self.in_a_small_run[len(self.findings)] = MISSED if missed else NOT_DECIDED
        self.target(item, wanted, found, met, why)

    def not_public(self, item: str, published: str, stand_in: str = "") -> None:
        self.findings.append(
            (item, published, stand_in and f"Stand-in: {stand_in}", NOT_PUBLIC, "")
        )

    def not_run(self, item: str, reason: str = NO_DATA) -> None:
        self.findings.append((item, "", "", NOT_RUN, reason))

    def text(self, command: str, *, small: bool) -> str:
        rows = []
        for number, (*cells, verdict, why) in enumerate(self.findings):
            shown = self.in_a_small_run.get(number, verdict) if small else verdict
            rows.append((*cells, f"**{shown}**" + f". {why}" * bool(why and shown == verdict)))
        summary = (
            [markdown(pd.DataFrame(rows, columns=[*self.headings, "Verdict"]))] if rows else []
        )
        opening = [f"# {self.title}", self.introduction, f"Written by `{command}`."]
        opening += [SMALL_RUN] * bool(small and self.in_a_small_run)
        return "\n\n".join([*opening, *summary, *self.parts]) + "\n"
