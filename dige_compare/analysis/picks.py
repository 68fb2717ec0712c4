"""The pick list: the spots to cut out, where they are, and on which gel each is strongest."""

from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.result import Result
from dige_compare.analysis.views import View, Views
from dige_compare.common.arrays import Ints, row_means
from dige_compare.experiment.experiment import Experiment
from dige_compare.experiment.names import match
from dige_compare.experiment.places import RAW_VOLUMES, place_columns

_OF_THE_CHANGE = (
    "call", "fold_change", "ci_low", "ci_high", "ci_low_adjusted", "ci_high_adjusted", "p_adjusted", "note",
)  # fmt: skip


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
        if (
            own := experiment.source.by_image.get(experiment.annotations.columns[column])
        ) is not None:
            places = own[design.sheet.index].to_numpy()[np.arange(len(image)), image]
            facts[f"strongest_{kind}"] = np.where(seen, places, np.nan)
    return facts


def with_annotations(
    table: pd.DataFrame, experiment: Experiment, spots: Ints, first: tuple[int, ...] = ()
) -> pd.DataFrame:
    """Add the annotations of the ``spots`` of its rows: ``first`` after the id, and the rest last."""
    table, annotations = table.copy(), experiment.annotations
    others = [index for index in range(annotations.shape[1]) if index not in first]
    for number, index in enumerate([*first, *others], 1):
        name = str(annotations.columns[index])
        while name in table or name == "term":  # a vendor's p_value must not pass for ours
            name = f"input_{name}"
        place = number if index in first else table.shape[1]
        table.insert(
            place, name, annotations.iloc[:, index].reset_index(drop=True).reindex(spots).to_numpy()
        )
    return table


def _best_views(shown: Views, views: list[View], spots: Ints) -> Ints:
    """For each spot, the comparison to quote: one that calls it and has a fold change, if any does."""
    terms = {x.term: x.called[spots] for x in reversed(views)}
    keys = [
        (
            np.nan_to_num(view.rows["p_value"].to_numpy()[spots], nan=2),
            ~view.called[spots],
            np.isnan(view.changes[spots]) & ~shown.is_on_off(view)[spots] | (not view.has_folds),
            ~(view.called[spots] | terms[view.term] | shown.is_on_off(view)[spots]),
        )
        for view in views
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
    best = _best_views(shown, views, spots)
    columns = list(_OF_THE_CHANGE)
    change = pd.concat(view.rows[columns].iloc[spots] for view in views).iloc[
        best * len(spots) + np.arange(len(spots))
    ]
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
