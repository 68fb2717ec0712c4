"""Comparing every number and call of a result's tables with R's own whole analysis."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.fitting import layout_for
from dige_compare.analysis.result import Result
from dige_compare.common.errors import InputError, listing
from dige_compare.io.write import from_csv
from dige_compare.r import bridge
from dige_compare.r.builtin_analyses import Analysis
from dige_compare.r.cases import Case
from dige_compare.r.check import Check, Outcome, Outputs, in_r, judge, lacking, row_of
from dige_compare.r.checks import CHECKS
from dige_compare.r.reproduce import inputs_of, own_functions
from dige_compare.stats import methods

NAME, STEP = "end-to-end", "analysis"
_TABLES = ("spots.csv", "contrasts.csv")
_KEYS = ["spot", "term", "control", "treatment", "contrast"]
_CALLS = {"down": -1.0, "none": 0.0, "up": 1.0}
_SINCE_0_4 = ("mean_intensity", "standard_error")  # columns that earlier runs did not store
_CALL = "analysis_in_order(x, x_names, text, text_names, options, uniform, rows, our_p, p_factor)"
_ANALYSIS = Check(STEP, NAME, STEP, "r_scripts/analysis.R", _CALL, dict, 1e-6, defined=True)


def _fits_a_correlation(result: Result) -> bool:
    model = layout_for(result.pipeline, result.experiment.design).model
    if model is None or not model.blockings:
        return False
    asked = result.pipeline.df == "asymptotic" or model.correlation in ("ar1", "unstructured")
    return asked or "unequal_visits" in result.fitted


def _check_for(result: Result, name: str) -> Check:
    """An analysis is held to 1e-6, unless R finds one of its steps by a coarse search."""
    pipeline = result.pipeline
    test, prior = methods.test(pipeline.test), methods.PRIORS[pipeline.prior]
    steps = [x for x in CHECKS if not x.variant and getattr(pipeline, x.step, None) == x.name]
    # Rounding decides ties between ranks, and the lowess of a robust trend on very few spots.
    fragile = test.permutes_ranks or test.repeats_by_ranks or (prior.robust and prior.trend)
    check = replace(
        _ANALYSIS,
        variant=name,
        fragile=fragile or any(x.fragile or x.fragile_in_analysis for x in steps),
        tolerance=max(x.tolerance for x in [_ANALYSIS, *steps]),
    )
    if _fits_a_correlation(result) or "gap_limit" in result.fitted:
        return replace(check, tolerance=1e-4, floor=1e-3)
    if pipeline.weights == "gels" or prior.robust:
        check = replace(check, tolerance=1e-4)
    return replace(check, floor=1e-6) if pipeline.null == "empirical" else check


def _estimator(result: Result) -> str:
    """How the variance prior was estimated, if there is one."""
    pipeline = result.pipeline
    if not methods.test(pipeline.test).moderated:
        return ""
    prior = methods.PRIORS[pipeline.prior]
    if prior.by_likelihood or methods.preset(pipeline.preset).newer:
        return "unequal-df"
    if pipeline.prior != "auto" and (prior.trend or prior.robust):
        return "classical"
    model = layout_for(pipeline, result.experiment.design).model
    on_gels = model is not None and any(blocking.soft for blocking in model.blockings)
    few_df = any(x.code == "prior-by-likelihood" for x in result.warnings)
    few_df |= "prior_by_likelihood" in result.fitted
    in_strata = on_gels and "hidden_patterns" not in result.fitted
    return "likelihood" if in_strata or few_df else "classical"


def _rows_of(
    result: Result, spots: pd.DataFrame, contrasts: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The numbers and calls of both tables, indexed by what each row is about."""
    source, annotations = result.experiment.source, set(map(str, result.experiment.annotations))
    carried = [x for x in result.spots if x in annotations and f"input_{x}" not in result.spots]
    spots = spots.drop(columns=[*carried, *spots.filter(regex="^input_")], errors="ignore")
    table = pd.concat([spots, contrasts], ignore_index=True)
    keys = table.reindex(columns=_KEYS, fill_value="").fillna("").astype(str)
    numbers = table.drop(columns=[*_KEYS, "note"], errors="ignore")
    numbers = numbers.assign(call=table["call"].map(_CALLS)).apply(pd.to_numeric, errors="coerce")
    if len(source.excluded):  # rows that the file marks as no spots are listed, with no numbers
        marked = keys["spot"].isin(source.excluded["spot"])
        marked &= table["note"].isin(source.excluded["note"]) & ~numbers.fillna(0).any(axis=1)
        keys, numbers = keys[~marked], numbers[~marked]
    keys = keys.assign(repeat=keys.groupby(_KEYS).cumcount())
    return numbers.astype(float).set_axis(pd.MultiIndex.from_frame(keys))


def _case(name: str, rows: pd.DataFrame, inputs: dict[str, Any]) -> Case:
    places = []
    for spot, term, control, treatment, contrast, _ in rows.index:
        about = contrast or " ".join(filter(None, [term, treatment, control and f"over {control}"]))
        places.append(f"{spot} ({about})" if about else spot)
    return Case(name, STEP, inputs, places)


def _columns(rows: pd.DataFrame, names: Iterable[str]) -> Outputs:
    return {name: column.to_numpy() for name, column in rows.reindex(columns=list(names)).items()}


def _against_r(check: Check, result: Result, rows: pd.DataFrame, name: str) -> Outcome:
    if functions := own_functions(result.pipeline):
        return Outcome(note=f"{name}: R cannot check your own function(s) {listing(functions)}.")
    keys = {key: rows.index.get_level_values(key).to_numpy(dtype=object) for key in _KEYS}
    our_p = _columns(rows, ["p_value"])["p_value"]
    inputs = inputs_of(result) | {"rows": keys, "our_p": our_p, "p_factor": 1.0}
    try:
        theirs = in_r(check, inputs)
    except bridge.RPackageMissing as error:
        return lacking(error.package)
    except bridge.RError as error:
        return Outcome(np.inf, f"{name}: R cannot run this analysis ({error})")
    ours = _columns(rows, theirs) | {"number of rows": len(rows)}
    outcome = judge(check, _case(name, rows, inputs), ours, theirs, live=True)
    if left := [column for column in rows if column not in theirs]:
        outcome = replace(outcome, note=f"{outcome.note} R has no {listing(left)}.".strip())
    return outcome


def check_result(
    result: Result, rows: pd.DataFrame | None = None, name: str = ""
) -> dict[str, Any]:
    """A row of equivalence.csv. ``rows`` stand in for the result's own, as when read from files."""
    check = _check_for(result, name or str(result.pipeline))
    rows = _rows_of(result, result.spots, result.contrasts) if rows is None else rows
    outcome = _against_r(check, result, rows, name or result.experiment.source.name)
    return row_of(check, [outcome], bridge.version("base")) | {"prior": _estimator(result)}


def check_builtin(analysis: Analysis) -> dict[str, Any]:
    """One that is refused here has failed."""
    try:
        result = analysis.run()
    except InputError as error:
        outcome = Outcome(np.inf, f"{analysis.name}: it was refused here. {error}")
        return row_of(replace(_ANALYSIS, variant=analysis.name), [outcome], bridge.version("base"))
    return check_result(result, name=analysis.name)


def _check_rerun(again: pd.DataFrame, stored: pd.DataFrame, name: str) -> dict[str, Any]:
    """Stored rows against a rerun's. This sees an edit even where R cannot be compared closely."""
    check = replace(_ANALYSIS, name="stored tables", reference="a rerun", call="")
    every = again.reindex(again.index.union(stored.index, sort=False))
    ours, theirs = (_columns(rows, again) for rows in (stored.reindex(every.index), every))
    outcome = judge(check, _case(name, every, {}), ours, theirs, live=False, there="in a rerun")
    return row_of(check, [outcome], None) | {"against": "rerun"}


def _read(path: Path) -> pd.DataFrame:
    try:
        table = from_csv(path, (*_KEYS, "call", "note"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path}, which the run wrote: {error}", code="stored-table-damaged"
        ) from None
    if absent := [name for name in ("spot", "call", "note") if name not in table]:
        raise InputError(
            f"{path} has no column {listing(absent)}, so it is not as the run wrote it.",
            code="stored-table-damaged",
        )
    return table


def verify_stored(result: Result, folder: Path) -> pd.DataFrame:
    """Compare a folder's tables with R, and with ``result``, which is a rerun of their analysis."""
    paths = [folder / name for name in _TABLES[: 1 if result.contrasts is None else 2]]
    rows, name = _rows_of(result, *map(_read, paths)), " and ".join(x.name for x in paths)
    again = _rows_of(result, result.spots, result.contrasts)
    rows = rows.assign(**{x: again[x] for x in _SINCE_0_4 if x not in rows})
    return pd.DataFrame([check_result(result, rows, name), _check_rerun(again, rows, name)])
