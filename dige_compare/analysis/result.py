"""What a pipeline found. It is plain data: every table and figure can be made from it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis import joining, tables
from dige_compare.analysis.outcome import Outcome
from dige_compare.analysis.settings import Settings
from dige_compare.analysis.stages import Decision, Prepared
from dige_compare.experiment.experiment import Experiment
from dige_compare.preprocess.gels import Matching

if TYPE_CHECKING:
    from anndata import AnnData

    from dige_compare.analysis.pipeline import Pipeline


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


def summarize_null(settings: Settings, decision: Decision) -> Null:
    pi0 = next(x for x in (decision.adjusted.pi0, decision.null.pi0, 1.0) if not np.isnan(x))
    return Null(settings.null, decision.null.scale, pi0)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Outcome):
    """What a pipeline found, as ``Pipeline.run`` and ``load`` return it.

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
        warnings: What needs attention in the input or the analysis.
        prepared: The values as they were tested, after averaging and imputation.
        matching: With ``stable``, the spots that it rested on and how far it shifted the groups.
        weights: With gel weights, each sample's or pair's weight, by name.
        hidden: If hidden patterns were asked for, each image's score on each one that was found.
        corrected: Then also ``normalized`` without the patterns. It is for figures: another test on
            it would overstate the evidence.
        comparison: If the pipeline was chosen by ``analyze``, the Comparison that chose it.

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
    warnings: tuple[str, ...]
    experiment: Experiment
    seed: int
    prepared: Prepared
    matching: Matching | None
    weights: "pd.Series[float] | None"
    comparison: Any = None
    hidden: pd.DataFrame | None = None
    corrected: pd.DataFrame | None = None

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
        return joining.by_id(joining.one_test(self.spots, self.contrasts, term, contrast))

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
        rows = joining.one_test(self.spots, self.contrasts, term, contrast)
        return joining.joined(table, rows, on)

    @property
    def pick_list(self) -> pd.DataFrame:
        """The called and on/off spots, with their places and strongest images, as in pick-list.csv.

        Examples:
            >>> import dige_compare as dc
            >>> result = dc.Pipeline().run(dc.simulate(spots=200, seed=1).experiment)
            >>> list(result.pick_list.columns[:2])
            ['spot', 'reason']
        """
        from dige_compare.analysis.picks import pick_list
        from dige_compare.analysis.views import Views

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
        from dige_compare.analysis.anndata import to_anndata

        return to_anndata(self)

    def __repr__(self) -> str:
        lines, spots = [], self.spots
        # A term of many levels has no one fold change to be up or down.
        undirected = set(spots["term"][spots["df_term"] > 1]) if "df_term" in spots else set()
        named = [] if self.contrasts is None else tables.tallies(self.contrasts, "contrast")
        for term, tested, up, down in tables.tallies(self.spots) + [x for x in named if x.term]:
            lines.append(
                f"{f'{term}: ' if term else ''}{up + down:,} of {tested:,} tested spots called"
                + f" ({up:,} up, {down:,} down)" * (term not in undirected)
            )
        estimated = self.null.kind == "empirical" or self.null.pi0 != 1
        method = f"Method: {self.pipeline} at alpha {self.pipeline.alpha:g}"
        return "\n".join([*lines, method + f" ({self.null})" * estimated])
