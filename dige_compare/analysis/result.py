"""What a pipeline found. It is plain data: every table and figure can be made from it."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis import tables
from dige_compare.analysis.allowed_lines import how_to_overrule
from dige_compare.analysis.stages import Prepared
from dige_compare.common.errors import InputError, Notice, listing, unknown
from dige_compare.design.experiment import Experiment
from dige_compare.design.names import tidy
from dige_compare.io import anndata
from dige_compare.stats.stable import Matching

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dige_compare.analysis.checks.findings import Checks
    from dige_compare.analysis.pipeline import Pipeline


class Absent(InputError, AttributeError):
    """The folder that an outcome was loaded from does not hold what was asked for."""


class Outcome:
    """The base of Result and Comparison. Each method imports its work from a later layer."""

    def save(
        self, folder: str | PathLike[str], *, figures: str = "svg", overwrite: bool = False
    ) -> None:
        """Write what the command writes: the tables, the report, run.json and the object itself.

        It returns nothing. ``load`` gives the object back from the folder.

        Args:
            folder: Where to write. It is made if need be, and earlier results in it are replaced.
            figures: The format of the figure files: svg, pdf or png.
            overwrite: Also replace files that no run wrote, or that were edited since.

        Examples:
            >>> import dige_compare as dc
            >>> result = dc.Pipeline().run(dc.simulate(spots=50).experiment)
            >>> result.save("results")
            >>> dc.load("results").spots.equals(result.spots)
            True
        """
        from dige_compare.store.saving import save

        save(self, folder, figures=figures, overwrite=overwrite)

    def plot(
        self,
        name: str,
        ax: "Axes | None" = None,
        *,
        contrast: str | None = None,
        spot: Any = None,
        label: str | Sequence[str] | None = None,
        colour: str | None = None,
    ) -> "Figure":
        """Draw a figure of the report, such as "volcano". An unknown name lists the names.

        Args:
            ax: The axes to draw in. By default the figure is a new one.
            contrast: Which of a result's contrasts to show, such as "high over control".
            spot: A spot's id, or several. The figure "spot" has a panel for each. "volcano" and
                "gel-map" name them, and "heat-map" and "intervals" show only them.
            label: The annotation to name spots by, or several, such as ["spot", "Gene"].
            colour: The sheet's column to colour the images by, in "pca", "noise" and "missing".

        Returns:
            The Matplotlib figure.

        Examples:
            >>> import dige_compare as dc
            >>> result = dc.Pipeline().run(dc.simulate(spots=200, seed=1).experiment)
            >>> len(result.plot("spot", spot=result.spots["spot"][:4]).axes)
            4
        """
        from dige_compare.report.figures.plots import plot

        return plot(self, name, ax, contrast, spot=spot, label=label, colour=colour)

    def _repr_html_(self) -> str:
        from dige_compare.store.contents import preview

        return preview(self)

    if not TYPE_CHECKING:  # or the type checker would accept any attribute

        def __getattr__(self, name: str) -> Any:
            """Only an outcome that was loaded from its tables lacks a field."""
            if name in self.__dataclass_fields__:
                raise Absent(
                    f"This {type(self).__name__} was loaded from a folder that holds only tables, "
                    f"as those of version 0.1 and of --no-report do, so it has no {name!r}. To "
                    "store all of it, repeat its command with --from FOLDER/run.json --out NEW.",
                    code="not-stored",
                )
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


def _only(rows: pd.DataFrame, what: str, name: str, labels: "pd.Series[str]") -> pd.DataFrame:
    if name not in set(labels):
        raise unknown(what, name, labels.unique())
    return rows[labels == name]


def _one_test(result: "Result", term: str | None, contrast: str | None) -> pd.DataFrame:
    """The rows of one term or contrast. Where there are several, none is taken by default."""
    rows, contrasts = result.spots, result.contrasts
    if contrast is not None:
        if contrasts is None or contrasts.empty:
            raise InputError(
                "This result has no contrasts. Leave out contrast=.", code="no-contrasts"
            )
        names = contrasts.get("contrast", contrasts["treatment"] + " over " + contrasts["control"])
        rows = _only(contrasts, "contrast", contrast, names)
    if "term" not in rows:
        if term is not None:
            raise InputError(
                "This result compares two groups, and has no terms. Leave out term=.",
                code="no-terms",
            )
    elif term is not None:
        rows = _only(rows, "term", term, rows["term"])
    elif rows["term"].nunique() > 1:
        raise InputError(
            f"Each spot has a row for each of the terms {listing(rows['term'].unique())}. "
            "Choose one with term=.",
            code="several-terms",
        )
    return rows


def _by_id(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows under their spot ids, which must be unique."""
    if len(twice := rows["spot"][rows["spot"].duplicated()].unique()):
        raise InputError(
            f"Several spots have the id {listing(twice)}, so it does not say which is meant. Give "
            "each spot its own id, or use Result.spots, whose rows are in the order of the input.",
            code="duplicate-ids",
        )
    return rows.set_index("spot")


def _ids(table: pd.DataFrame, on: Hashable | None) -> list[str]:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"Expected a DataFrame to join to, not a {type(table).__name__}.", code="wrong-type"
        )
    if on is not None:
        if list(table.columns).count(on) != 1:
            raise InputError(
                f"on={on!r} must name one of the columns {listing(table.columns)}.",
                code="bad-id-column",
            )
        return [tidy(name) for name in table[on]]
    # Spots are often numbered, so row numbers would pass for the ids of other spots.
    if table.index.name is None and table.index.inferred_type in ("integer", "floating"):
        raise InputError(
            "The table's index has no name, and may only number its rows. Name the column of spot "
            'ids with on=. If the index does hold them, pass table.rename_axis("spot").',
            code="unnamed-index",
        )
    return [tidy(name) for name in table.index]


def _tallies(table: pd.DataFrame, by: str) -> Iterator[str]:
    """A line on the calls of each term or contrast."""
    for name, rows in table.groupby(by, sort=False) if by in table else [("", table)]:
        up, down = ((rows["call"] == call).sum() for call in ("up", "down"))
        line = f"{up + down:,} of {rows['p_value'].count():,} tested spots called"
        # A term of many levels has no one fold change to be up or down.
        if "df_term" not in rows or not (rows["df_term"] > 1).any():
            line += f" ({up:,} up, {down:,} down)"
        yield f"{name}: {line}" if name else line


class Null(NamedTuple):
    """The null distribution that gave the p-values.

    Attributes:
        kind: theoretical or empirical.
        scale: The fitted SD of an empirical null; 1 for a theoretical one.
        pi0: The share of unchanged spots, as the adjustment or else the empirical null fitted
            it. It is 1 where neither did, which is what the other adjustments assume.
    """

    kind: str
    scale: float
    pi0: float

    def __str__(self) -> str:
        return f"{self.kind} null, scale {self.scale:.4g}, pi0 {self.pi0:.4g}"


@dataclass(frozen=True, eq=False, repr=False)
class Result(Outcome):
    """What a pipeline found, as ``analyze``, ``Pipeline.run`` and ``load`` return it.

    The answer is in ``spots``. Its ``fold_change`` is treatment over control, between ``ci_low``
    and ``ci_high``. ``call`` is "up" or "down" where ``p_adjusted`` is at most alpha, and otherwise
    "none", which does not mean unchanged. ``plot`` draws a figure, and ``save`` writes the report.

    Attributes:
        spots: A row per spot, or with a model per spot and term, as in spots.csv. Its index only
            numbers the rows, so use ``join`` or ``by_spot`` to match it to another table.
        contrasts: With a model, a row per spot and pair of levels, as in contrasts.csv.
        on_off: Spots seen in one group and never in another, as in on_off.csv.
        normalized: The normalized, transformed values of the sample images.
        pipeline: The steps as they ran, with "auto" and stand-in tests resolved.
        null: The null distribution, with its scale and pi0.
        fitted: Numbers fitted across spots, such as the prior degrees of freedom.
        warnings: What needs attention in the input or the analysis, each with a ``code`` and any
            ``fixes``. From ``analyze``, they include the warnings about the gels.
        prepared: The values as they were tested, after averaging and imputation.
        matching: With ``stable``, the spots that it rested on and how far it shifted the groups.
        weights: With gel weights, each sample's or pair's weight, by name.
        hidden: If hidden patterns were asked for, each image's score on each one that was found.
        corrected: Then also ``normalized`` without the patterns. It is for figures: another test on
            it would overstate the evidence.
        comparison: If the pipeline was chosen by ``analyze``, the Comparison that chose it.
        checks: What the checks of the gels found, if ``analyze`` made them. ``quality`` shows it.
        allowances: What the analysis allowed for, a line each, with the ``fixes`` that overrule it.

    Examples:
        >>> import dige_compare as dc
        >>> simulation = dc.simulate(spots=200, fold_change=4, seed=1)
        >>> result = dc.Pipeline().run(simulation.experiment)
        >>> called = result.spots.query("call != 'none'")
        >>> int(simulation.truth.loc[called["spot"], "changed"].sum())  # of 20 changed spots
        20
    """

    spots: pd.DataFrame
    contrasts: pd.DataFrame | None
    on_off: pd.DataFrame
    normalized: pd.DataFrame
    pipeline: "Pipeline"
    null: Null
    fitted: dict[str, float]
    warnings: tuple[Notice, ...]
    experiment: Experiment
    seed: int
    prepared: Prepared
    matching: Matching | None
    weights: "pd.Series[float] | None"
    comparison: Any = None
    hidden: pd.DataFrame | None = None
    corrected: pd.DataFrame | None = None
    checks: "Checks | None" = None
    allowances: tuple[Notice, ...] = ()

    def by_spot(self, term: str | None = None, *, contrast: str | None = None) -> pd.DataFrame:
        """The results with one row per spot, indexed by spot id.

        The ids are text, also where they look like numbers. ``join`` matches them to a table of
        yours, whatever the type of its ids.

        Args:
            term: Which term of the model. It is needed if there are several.
            contrast: A contrast in place of a whole term: a pair of levels, such as
                "high over control", or the name of a contrast of your own.

        Raises:
            InputError: If the term is left open, or several spots have one id.

        Returns:
            A new DataFrame with the columns of ``spots``, or of ``contrasts``.

        Examples:
            >>> import dige_compare as dc
            >>> simulation = dc.simulate(spots=200, fold_change=4, seed=1)
            >>> result = dc.Pipeline().run(simulation.experiment)
            >>> both = simulation.truth[["changed"]].join(result.by_spot())
            >>> len(both.query("changed and call != 'none'"))  # of 20 changed spots
            20
        """
        return _by_id(_one_test(self, term, contrast))

    def join(
        self,
        table: pd.DataFrame,
        on: Hashable | None = None,
        *,
        term: str | None = None,
        contrast: str | None = None,
    ) -> pd.DataFrame:
        """Add each spot's results to a table of yours, matching by spot id.

        Args:
            table: Any spots, in any order. A spot may have several rows. 12 matches the id "12".
            on: The column of spot ids. By default they are the index. An index of numbers must
                have a name, or it could be row numbers.
            term: Which term of the model. It is needed if there are several.
            contrast: A contrast in place of a whole term, as in ``by_spot``.

        Raises:
            InputError: If an id matches no spot or several, or the term is left open.

        Returns:
            A copy of the table, with its rows and index, and then the columns of ``by_spot``. A
            column of yours whose name is taken gets the prefix ``input_``.

        Examples:
            >>> import dige_compare as dc
            >>> import pandas as pd
            >>> volumes = {"a": [10, 50], "b": [11, 55], "c": [20, 25], "d": [22, 27.5]}
            >>> groups = {"a": "cold", "b": "cold", "c": "warm", "d": "warm"}
            >>> table = pd.DataFrame(volumes, index=["7", "12"])
            >>> experiment = dc.Experiment(table, groups, scale="linear", control="cold")
            >>> result = dc.Pipeline(normalize="none", test="student").run(experiment)
            >>> mine = pd.DataFrame({"Spot": [12, 7], "Gene": ["ALB", "ENO1"]})
            >>> result.join(mine, on="Spot")[["Gene", "fold_change"]]
               Gene  fold_change
            0   ALB          0.5
            1  ENO1          2.0
        """
        rows, ids = _one_test(self, term, contrast), _ids(table, on)
        matched = _by_id(rows[rows["spot"].isin(ids)])
        if strangers := [name for name in dict.fromkeys(ids) if name not in matched.index]:
            raise InputError(
                f"No spot has the id {listing(strangers)}. The ids are like "
                f"{listing(rows['spot'][:3])}. Correct or remove those rows, or name the column of "
                "ids with on=.",
                code="unknown-spot",
            )
        ours = matched.loc[ids].set_axis(table.index)
        renamed = {x: tables.free_name(x, {*ours, *table}) for x in ours.columns if x in table}
        return pd.concat([table.rename(columns=renamed), ours], axis=1)

    @property
    def pick_list(self) -> pd.DataFrame:
        """The called and on/off spots, with their places and strongest images, as in pick-list.csv.

        Examples:
            >>> import dige_compare as dc
            >>> result = dc.Pipeline().run(dc.simulate(spots=200, seed=1).experiment)
            >>> list(result.pick_list.columns[:2])
            ['spot', 'reason']
        """
        from dige_compare.analysis.views import Views, pick_list

        return pick_list(Views(self)).reset_index(drop=True)

    def to_anndata(self) -> "AnnData":
        """The experiment and its results as AnnData. It needs the extra ``anndata``.

        Returns:
            An AnnData with images as observations and spots as variables. ``X`` has the linear
            volumes, and the layer "normalized" the normalized values. The tests are in ``var`` if
            each spot has one, and with a model in ``varm``, by term.

        Examples:
            >>> import dige_compare as dc
            >>> result = dc.Pipeline().run(dc.simulate(spots=200, seed=1).experiment)
            >>> data = result.to_anndata()
            >>> data.layers["normalized"].shape, "p_adjusted" in data.var
            ((12, 200), True)
        """
        experiment = self.experiment
        data = anndata.to_anndata(experiment)
        normalized = self.normalized.reindex(columns=experiment.volumes.columns)
        data.layers["normalized"] = normalized.to_numpy().T.copy()
        spots = anndata.storable(self.spots)
        excluded = experiment.source.excluded.index
        terms = spots.groupby("term", sort=False) if "term" in spots else [(None, spots)]
        with warnings.catch_warnings(action="ignore"):  # about repeated ids
            for term, rows in terms:
                analysed = rows.iloc[np.delete(np.arange(len(rows)), excluded.to_numpy(dtype=int))]
                table = analysed.drop(columns="spot").set_axis(data.var_names)
                if term is None:
                    data.var = table
                else:
                    data.varm[str(term).replace("/", "_")] = table
        stored = data.uns[anndata.KEY]
        stored.update(pipeline=str(self.pipeline), alpha=self.pipeline.alpha, seed=self.seed)
        if self.contrasts is not None:
            stored["contrasts"] = anndata.storable(self.contrasts)
        return data

    def __repr__(self) -> str:
        lines = list(_tallies(self.spots, "term"))
        if self.contrasts is not None and "contrast" in self.contrasts:
            lines += _tallies(self.contrasts, "contrast")
        estimated = self.null.kind == "empirical" or self.null.pi0 != 1
        method = f"Method: {self.pipeline} at alpha {self.pipeline.alpha:g}"
        allowed = (f"- {line} {how_to_overrule(line)}".rstrip() for line in self.allowances)
        return "\n".join([*lines, method + f" ({self.null})" * estimated, *allowed])
