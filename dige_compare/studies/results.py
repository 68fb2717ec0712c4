"""What a study found: its tables, and the answer that is read from them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from dige_compare.common.display import as_html
from dige_compare.common.errors import Notice, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HOLDS, UNCLEAR, EXCEEDS, NOT_JUDGED = VERDICTS = "holds", "unclear", "exceeds", "not judged"
_FEWEST = 10  # replicates of each setting, for a method to hold
_CHANCE = 0.025  # that a method which holds its rate is said to exceed it, over all its settings
_LIBERAL = 1.5  # times alpha, which the mean FDR of a method that holds is shown to be under


def pooled(rows: pd.DataFrame, name: str) -> tuple[float, float]:
    """The mean of a score over the settings in some rows of a summary, and its error."""
    rows = rows.dropna(subset=name)
    if rows.empty:
        return np.nan, np.nan
    return rows[name].mean(), np.sqrt((rows[f"{name}_se"] ** 2).sum(skipna=False)) / len(rows)


def verdict(rows: pd.DataFrame | Mapping[str, Any], alpha: float) -> str:
    """Of one method, from its rows of a summary at that alpha."""
    table = np.array([rows[name] for name in ("n", "fdr", "fdr_se")], dtype=float)
    n, fdr, errors = table[:, ~np.isnan(table[2])]
    if not len(n):
        return NOT_JUDGED
    # Few replicates can agree by chance. A share with mean alpha has at most the binomial error.
    wider = np.where(n < _FEWEST, np.sqrt(alpha * (1 - alpha) / n), errors)
    if (fdr + scipy.special.stdtrit(n - 1, _CHANCE / len(n)) * wider > alpha).any():
        return EXCEEDS
    highest = fdr.mean() + 2 * np.linalg.norm(errors) / len(n)
    return HOLDS if n.min() >= _FEWEST and highest <= _LIBERAL * alpha else UNCLEAR


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The results of a study, as ``study`` returns them. Printing it gives the answer.

    Attributes:
        scores: A row for each data set, setting, replicate, method and alpha.
        summary: Their means over the replicates, with Monte Carlo errors, times and failures.
        overlaps: The calls that each two methods share on each data set.
        methods: Each method's ``family`` in the plan, its ``pipeline``, and its choices from lists.
        alpha: That of the ranking and the overlaps: the plan's nearest to 0.05.
        warnings: What needs attention in the plan or its data.

    Examples:
        >>> import dige_compare as dc
        >>> data = {"gels": {"simulate": "gels", "spots": 200}}
        >>> study = dc.study({"replicates": 3, "data": data, "methods": {"t": {"test": "student"}}})
        >>> study.summary[["data", "method", "n"]].to_numpy().tolist()
        [['gels', 't', 3]]
    """

    scores: pd.DataFrame
    summary: pd.DataFrame
    overlaps: pd.DataFrame
    methods: pd.DataFrame
    alpha: float
    warnings: tuple[Notice, ...] = ()
    record: dict[str, Any] | None = None

    @property
    def settings(self) -> list[str]:
        """The columns that tell the settings of a data set apart."""
        columns = list(self.summary.columns)
        return columns[1 : columns.index("method")]

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each method, the best first, with its ``verdict`` and its means at ``alpha``.

        ``behind`` is the power that it lacks against the leader on the same replicates, where a
        failure finds nothing. ``comparable`` marks the methods that hold their rate and ran on the
        leader's data, and ``best`` those of them that are within two errors of it.
        """
        summary = self.summary[self.summary["alpha"] == self.alpha]
        repeated = (summary["n"] + summary["failures"] > 1) & summary["fdr"].notna()
        rows = []
        for name, every in summary.groupby("method", sort=False):
            own = every[repeated[every.index]] if repeated.any() else every
            row = {"method": name, "verdict": verdict(own, self.alpha)}
            row["settings"] = own["fdr"].count()
            for score in "fdr", "power":
                row[score], row[f"{score}_se"] = pooled(own, score)
            for _, worst in own.dropna(subset="fdr").nlargest(1, "fdr").iterrows():
                row |= {"worst_fdr": worst["fdr"], "worst_fdr_se": worst["fdr_se"]}
                row["worst_on"] = self._described(worst)
            rows.append(row | {"time": every["time"].mean(), "failures": every["failures"].sum()})
        ranking = self._against_the_leader(pd.DataFrame(rows).set_index("method"))
        order = ranking.assign(verdict=ranking["verdict"].map(VERDICTS.index))
        order = order.sort_values(
            ["verdict", "best", "behind", "power"], ascending=[True, False, True, False]
        )
        return ranking.loc[order.index].reset_index()

    def _described(self, row: "pd.Series[Any]") -> str:
        alike = self.summary[self.summary["data"] == row["data"]]
        varied = [x for x in self.settings if alike[x].nunique() > 1]
        return ", ".join([row["data"], *(f"{x} {row[x]}" for x in varied if pd.notna(row[x]))])

    def _against_the_leader(self, ranking: pd.DataFrame) -> pd.DataFrame:
        scores = self.scores[self.scores["alpha"] == self.alpha]
        cell = scores.groupby(["data", *self.settings], sort=False, dropna=False).ngroup()
        scores = scores.assign(cell=cell, power=scores["power"].mask(scores["error"] != "", 0.0))
        changing = cell.isin(cell[scores["power"].notna() & (scores["error"] == "")])
        scores = scores[changing & cell.isin(cell[scores["replicate"] > 1])]
        power = scores.pivot(index=["cell", "replicate"], columns="method", values="power")
        holding = power.loc[:, power.columns.isin(ranking.index[ranking["verdict"] == HOLDS])]
        if holding.empty:
            return ranking.assign(behind=np.nan, behind_se=np.nan, comparable=False, best=False)
        # Only methods that ran on the same data can be put in order.
        ran = holding.notna()
        rivals = holding.loc[:, ran.eq(ran[ran.sum().idxmax()], axis=0).all()]
        leader = rivals.groupby("cell").mean().mean().idxmax()
        gaps = power.rsub(power[leader], axis=0).groupby("cell")
        behind, error = gaps.mean().mean(), np.sqrt((gaps.sem() ** 2).sum()) / gaps.mean().count()
        best = ranking.index.isin(rivals.columns[(behind <= 2 * error)[rivals.columns]])
        comparable = ranking.index.isin(rivals.columns)
        return ranking.assign(behind=behind, behind_se=error, comparable=comparable, best=best)

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The mean FDR and power of each choice in a method's list, over its other lists and all data."""
        rows = []
        means = self.ranking.merge(self.methods, on="method").dropna(subset="fdr")
        for family, members in means.groupby("family", sort=False):
            for step in self.methods.columns[3:]:
                choices = members.groupby(members[step].astype(str))[["fdr", "power"]].mean()
                if len(choices) > 1:
                    spread = choices.max() - choices.min()
                    rows += [(family, step, *x, *spread) for x in choices.itertuples()]
        columns = ["family", "step", "choice", "fdr", "power", "fdr_range", "power_range"]
        table = pd.DataFrame(rows, columns=columns)
        return table.sort_values(["power_range", "fdr_range"], ascending=False, ignore_index=True)

    def _lead(self) -> str:
        ranking, held = (
            self.ranking,
            f"keep the false discovery rate near or under {100 * self.alpha:g}%",
        )
        holds, best = (ranking["method"][x] for x in (ranking["verdict"] == HOLDS, ranking["best"]))
        if (ranking["verdict"] == NOT_JUDGED).all():
            return "No error rate was measured: that takes results on several replicates with known truth."
        if len(holds) == 1:
            return f"{'Only ' * (len(ranking) > 1)}{holds.iloc[0]!r} is shown to {held}."
        if (rivals := ranking["comparable"].sum()) < 2:
            some = f"{len(holds)} of the {len(ranking)} methods are"
            return f"{some if len(holds) else 'No method is'} shown to {held}."
        same = " and ran on the same data" * bool(rivals < len(holds))
        finds = "find most, within Monte Carlo error" if len(best) > 1 else "finds most"
        return f"Of the methods that {held}{same}, {listing(best, 4)} {finds}."

    @property
    def answer(self) -> list[str]:
        """Which methods hold their error rate, and which of those find most, in a few sentences."""
        ranking, lines = self.ranking.set_index("method"), [self._lead()]
        holds, unclear, over, _ = (ranking.index[ranking["verdict"] == x] for x in VERDICTS)
        if len(holds) > 1:
            near = f"Within Monte Carlo error of {100 * self.alpha:g}% or under it"
            lines.append(f"{near}, in every setting tried: {listing(holds)}.")
        if len(over):
            worst = ranking.loc[ranking["worst_fdr"][over].idxmax()]
            lines.append(
                f"Too many false calls: {listing(over)}. The highest rate is {worst['worst_fdr']:.1%}, "
                f"for {worst.name!r} on {worst['worst_on']}."
            )
        if len(unclear):
            lines.append(f"More replicates are needed to judge {listing(unclear)}.")
        if len(failed := ranking.index[ranking["failures"] > 0]):
            first = self.scores[self.scores["error"] != ""].iloc[0]
            lines.append(
                f"Failed on some or all replicates: {listing(failed)}. First {first['method']!r}, "
                f"on {first['data']}: {first['error']}"
            )
        return lines + list(self._of_real_data())[:4]

    def _of_real_data(self) -> Iterator[str]:
        def span(values: "pd.Series[float]", form: str) -> str:
            return " to ".join(dict.fromkeys(map(form.format, (values.min(), values.max()))))

        summary = self.summary.query("alpha == @self.alpha and n > 0")
        for name, rows in summary.groupby("data", sort=False):
            shuffled = rows.get("labels", rows["data"].str[:0]) == "shuffled"
            if rows["fdr"].isna().all():
                mean = f", and on average {span(rows['calls'][shuffled], '{:.1f}')} with shuffled labels"
                calls = span(rows["calls"][~shuffled], "{:.0f}")
                yield f"On {name}, a method calls {calls} spots{mean * bool(shuffled.any())}."
            elif (rows["n"] + rows["failures"] == 1).all():
                false = span(rows["fdr"], "{:.0%}")
                yield f"On {name}, without replicates, {false} of a method's calls are false."

    def plot(
        self,
        name: str = "fdr-power",
        ax: "Axes | None" = None,
        *,
        methods: Sequence[str] | None = None,
        data: Sequence[str] | None = None,
    ) -> "Figure":
        """Draw a figure of the report.

        Args:
            name: fdr-power, calibration, ranks, overlaps, intensity, steps, calls, or by- and a
                setting that the plan varies, such as by-per_group.
            ax: Draw in the space of these axes.
            methods: The methods to show, by their names, their names in the plan, or patterns with ``*``.
            data: The same for the data sets.

        Returns:
            A matplotlib Figure.

        Examples:
            >>> import dige_compare as dc
            >>> plan = {"data": {"gels": {"simulate": "gels"}}, "methods": {"t": {"test": "student"}}}
            >>> dc.study(plan, replicates=3).plot("fdr-power", methods=["t"]).axes[0].get_title()
            'gels'
        """
        from dige_compare.report.figures.study import plot

        return plot(self, name, ax, methods=methods, data=data)

    def save(
        self, folder: str | PathLike[str], *, figures: str = "svg", overwrite: bool = False
    ) -> None:
        """Write what the command writes, for ``load`` to open. It returns nothing.

        Examples:
            >>> import dige_compare as dc
            >>> plan = {"data": {"gels": {"simulate": "gels"}}, "methods": {"t": {"test": "student"}}}
            >>> dc.study(plan, replicates=2).save("results")
            >>> len(dc.load("results").scores)
            2
        """
        from dige_compare.store.studies import save

        save(self, folder, figures, overwrite)

    def __repr__(self) -> str:
        return "\n".join(self.answer)

    def _repr_html_(self) -> str:
        return as_html(self.answer, self.ranking)
