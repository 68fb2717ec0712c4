"""The comparisons of a result, one by one, and the pick list that they give."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.fitting import in_stages
from dige_compare.analysis.result import Result
from dige_compare.analysis.surviving import SURVIVES
from dige_compare.analysis.tables import (
    LIMITS,
    Presence,
    free_name,
    log2_bounds,
    on_off_table,
    presence,
    with_notes,
)
from dige_compare.common.arrays import Flags, Floats, Ints, row_means
from dige_compare.common.errors import unknown
from dige_compare.design.experiment import Experiment
from dige_compare.design.names import match
from dige_compare.design.places import RAW_VOLUMES, place_columns

_AVERAGED = "only an average, since an interaction is called"


@dataclass(frozen=True, eq=False)
class View:
    """One term or contrast.

    Attributes:
        title: Its name for the reader, such as "treated over control".
        term: The term that it tests, or lies within.
        levels: The control and the treatment, if it compares two levels.
        rows: Its part of spots.csv or contrasts.csv, with a row for each row of the values.
    """

    title: str
    term: str
    levels: tuple[str, str] | None
    rows: pd.DataFrame

    @cached_property
    def called(self) -> Flags:
        return (self.rows["call"] != "none").to_numpy()

    @cached_property
    def surviving(self) -> Flags:
        """The calls that are marked where the gels have no unchanged majority."""
        return self.rows["note"].str.endswith(SURVIVES, na=False).to_numpy(dtype=bool)

    @cached_property
    def has_folds(self) -> bool:
        return bool(np.isfinite(self.changes).any())

    @cached_property
    def bounds(self) -> Floats:
        return log2_bounds(self.rows)

    @cached_property
    def changes(self) -> Floats:
        """Each spot's log2 fold change, or else its bound."""
        measured = self.rows["log2_fc"].to_numpy(dtype=float)
        return np.where(np.isnan(self.bounds), measured, self.bounds)

    @cached_property
    def by_evidence(self) -> Ints:
        """The positions of the spots, the called first, and then from the smallest p-value."""
        return np.lexsort((self.rows["p_value"].to_numpy(), ~self.called))


def _views(result: Result) -> list[View]:
    """Each term, followed by its contrasts. A contrast that repeats its term is left out."""
    design, excluded = result.experiment.design, result.experiment.source.excluded.index

    def view(term: str, levels: tuple[str, ...], rows: pd.DataFrame, name: str = "") -> View:
        pair = (levels[0], levels[1]) if len(levels) == 2 else None
        title = name or (term if pair is None else f"{pair[1]} over {pair[0]}")
        return View(title, term, pair, rows.reset_index(drop=True).drop(index=excluded))

    if design.formula is None:
        return [view(design.group, design.levels, result.spots)]
    terms = {
        str(term): [view(str(term), design.formula.levels.get(str(term), ()), rows)]
        for term, rows in result.spots.groupby("term", sort=False)
    }
    if result.contrasts is not None:
        keys = [x for x in ("term", "control", "treatment", "contrast") if x in result.contrasts]
        for key, rows in result.contrasts.groupby(keys, sort=False):
            term, control, treatment, *name = map(str, key)
            views = terms.setdefault(term, [])
            pair = view(term, (control, treatment), rows, *name)
            if name or views[0].levels != pair.levels or views[0].has_folds != pair.has_folds:
                views.append(pair)
    return [view for views in terms.values() for view in views]


class Views:
    """A result's comparisons, with one of them in view.

    By default that has the most calls. A term without fold changes gives way to its contrasts,
    and a technical term such as a batch to any other with calls.
    """

    def __init__(self, result: Result, contrast: str | None = None) -> None:
        self.result, self.views = result, _views(result)
        names = [self.name(view) for view in self.views]
        if contrast is None:
            self.view = max(self.views, key=self._interest)
        elif contrast in names:
            self.view = self.views[names.index(contrast)]
        else:
            raise unknown("contrast", contrast, names)

    def name(self, view: View) -> str:
        """The title, with its term where two terms have levels of the same names."""
        twice = sum(other.title == view.title for other in self.views) > 1
        return f"{view.term}: {view.title}" if twice and view.levels else view.title

    def is_technical(self, view: View) -> bool:
        """Whether its term is named like a batch or a dye, which is in a model to be allowed for."""
        return self.result.experiment.design.is_technical(view.term)

    def _interest(self, view: View) -> tuple[bool, int, bool, bool]:
        calls, biological = int(view.called.sum()), not self.is_technical(view)
        gives_way = not view.has_folds and any(
            other.term == view.term and other.has_folds and other.called.any()
            for other in self.views
        )
        return calls > 0 and biological, 0 if gives_way else calls, biological, view.has_folds

    @cached_property
    def _presence(self) -> dict[str, Presence]:
        return presence(self.result.prepared, self.result.experiment.design, self.result.pipeline)

    @cached_property
    def on_off(self) -> pd.DataFrame:
        """The table of on/off spots, indexed by their positions among the spots."""
        result = self.result
        design = result.experiment.design
        return on_off_table(result.normalized.index, result.prepared, design, result.pipeline)

    def is_on_off(self, view: View) -> Flags:
        """The spots that are on at one of the levels that a view compares, and off at another."""
        if (factor := self._presence.get(view.term)) is None:
            return np.zeros(len(view.rows), dtype=bool)
        compared = np.isin(factor.levels, view.levels or factor.levels)
        return np.asarray(factor.on[:, compared].any(axis=1) & factor.off[:, compared].any(axis=1))

    @cached_property
    def of_interest(self) -> list[View]:
        """All but the technical ones, unless there is no other."""
        return [view for view in self.views if not self.is_technical(view)] or self.views

    @cached_property
    def picked(self) -> Ints:
        """The positions of the spots that are called in a view of interest, or are on/off."""
        called = np.any([view.called for view in self.of_interest], axis=0)
        return np.union1d(np.flatnonzero(called), self.on_off.index.to_numpy(dtype=np.intp))

    def variables(self, view: View) -> list[str]:
        """The sheet's columns in a view's term."""
        variables = self.result.experiment.design.fitted_formula.variables
        return [name for name in variables if f":{name}:" in f":{view.term}:"]

    def factors(self, view: View) -> list[str]:
        levels = self.result.experiment.design.fitted_formula.levels
        return [name for name in self.variables(view) if name in levels]


def _abundance(experiment: Experiment) -> "pd.Series[float]":
    """The mean volume on the sample images that have the spot. A ratio to a standard tells none."""
    volumes = experiment.source.by_image.get(RAW_VOLUMES)
    if volumes is None:
        volumes = experiment.volumes * np.nan if experiment.ratios else experiment.volumes
    return pd.Series(row_means(volumes[experiment.design.sheet.index].to_numpy()))


def picking_facts(result: Result) -> pd.DataFrame:
    """For every spot, by position: how much there is of it, and where there is most."""
    experiment, design = result.experiment, result.experiment.design
    values, abundance = result.normalized.to_numpy(), _abundance(experiment)
    image, seen = np.fmax(values, -np.inf).argmax(axis=1), ~np.isnan(values).all(axis=1)
    about: dict[str, Any] = {"strongest_image": design.sheet.index}
    if gel := match("gel", design.sheet.columns):
        about["strongest_gel"] = design.sheet[gel]
    if design.has_groups:
        about["strongest_group"] = np.array(design.levels)[design.level]
    facts = pd.DataFrame(
        {"abundance": abundance, "abundance_percentile": 100 * abundance.rank(pct=True)}
        | {x: np.where(seen, np.asarray(cells, object)[image], "") for x, cells in about.items()}
    )
    for kind, column in place_columns(experiment.annotations).items():
        by_image = experiment.source.by_image.get(experiment.annotations.columns[column])
        if by_image is not None:
            places = by_image[design.sheet.index].to_numpy()[np.arange(len(image)), image]
            facts[f"strongest_{kind}"] = np.where(seen, places, np.nan)
    return facts


def with_annotations(
    table: pd.DataFrame, experiment: Experiment, spots: Ints, first: tuple[int, ...] = ()
) -> pd.DataFrame:
    """Add the annotations of the ``spots`` of its rows: ``first`` after the id, and the rest last."""
    table, annotations = table.copy(), experiment.annotations
    others = [index for index in range(annotations.shape[1]) if index not in first]
    for number, index in enumerate([*first, *others], 1):
        name = free_name(str(annotations.columns[index]), {*table, "term"})
        column = annotations.iloc[:, index].reset_index(drop=True).reindex(spots)
        table.insert(number if index in first else table.shape[1], name, column.to_numpy())
    return table


def _diluted(shown: Views, view: View) -> Flags:
    """The spots with a call for an interaction that this comparison averages over."""
    own, design = set(shown.variables(view)), shown.result.experiment.design
    wider = (x.called for x in shown.views if own < set(shown.variables(x)))
    averages = in_stages(shown.result.pipeline) and all(
        x.name != view.title for x in design.contrasts
    )
    return np.any([np.zeros_like(view.called), *wider], axis=0) & averages


def _best_views(shown: Views, views: list[View], spots: Ints, diluted: Flags) -> Ints:
    """For each spot, the comparison to quote: one that calls it and has a fold change, if any does.

    A term's contrasts stand for it. Tested in stages, the user's own are families apart, and do not.
    """
    apart = in_stages(shown.result.pipeline) and shown.result.experiment.design.contrasts
    terms = {x.term: x.called[spots] & (not apart) for x in reversed(views)}
    keys = [
        (
            np.nan_to_num(view.rows["p_value"].to_numpy()[spots], nan=2),
            ~view.surviving[spots],
            averaged,
            ~view.called[spots],
            np.isnan(view.changes[spots]) & ~shown.is_on_off(view)[spots] | (not view.has_folds),
            ~(view.called[spots] | terms[view.term] | shown.is_on_off(view)[spots]),
        )
        for view, averaged in zip(views, diluted, strict=True)
    ]
    return np.lexsort(np.array(keys).transpose(1, 0, 2), axis=0)[0]


def pick_list(shown: Views) -> pd.DataFrame:
    """A row for each spot that is called or on/off, from the strongest evidence down.

    A call for a technical term, such as a batch or a dye, puts no spot on the list.
    """
    result = shown.result
    views, spots = shown.of_interest, shown.picked
    names = np.array([shown.name(view) for view in views], dtype=object)
    called = np.array([view.called for view in views])
    on_off = shown.on_off.reindex(range(called.shape[1]), columns=["present_in", "absent_from"])
    is_called, is_on_off = np.asarray(called.any(axis=0)), on_off["present_in"].notna().to_numpy()
    diluted = np.array([_diluted(shown, view)[spots] for view in views])
    best = _best_views(shown, views, spots, diluted)
    columns = ["call", "fold_change", *LIMITS, "p_adjusted", "note"]
    stacked = pd.concat(view.rows[columns].iloc[spots] for view in views)
    quoted = best * len(spots) + np.arange(len(spots))
    change = with_notes(
        stacked.iloc[quoted], np.array(["", _AVERAGED], object)[diluted.flat[quoted] * 1]
    )
    reasons = np.array(["", "called", "on/off", "called; on/off"], dtype=object)
    table = pd.DataFrame(
        {
            "spot": result.normalized.index[spots],
            "reason": reasons[is_called[spots] + 2 * is_on_off[spots]],
            "comparison": names[best],
        }
        | {name: change[name].to_numpy() for name in columns}
    )
    if len(views) > 1:
        table["called_in"] = ["; ".join(names[flags]) for flags in called.T[spots]]
    for part in on_off.astype(object).where(on_off.notna(), ""), picking_facts(result):
        table[part.columns] = part.iloc[spots].reset_index(drop=True)
    places = tuple(place_columns(result.experiment.annotations).values())
    order = np.lexsort((table["p_adjusted"].to_numpy(float), ~is_called[spots]))
    table = with_annotations(table, result.experiment, spots, places)
    return table.set_axis(spots).iloc[order]
