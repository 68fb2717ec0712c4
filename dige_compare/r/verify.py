"""Running the checks, and saying what was and was not shown."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.common.errors import InputError, collect_warnings, unknown
from dige_compare.comparison.grid import default_pipeline
from dige_compare.experiment.experiment import Experiment, check_experiment
from dige_compare.r import bridge, end_to_end, recorded
from dige_compare.r.builtin import builtin_cases
from dige_compare.r.builtin_analyses import ANALYSES, check_builtin
from dige_compare.r.cases import Case, cases_of
from dige_compare.r.checks import CHECKS, Check
from dige_compare.r.differences import in_r, named
from dige_compare.r.outcome import Outcome, judge, lacking, row_of

Job = Callable[[], dict[str, Any]]


def run_case(check: Check, case: Case, *, live: bool = True) -> Outcome:
    try:
        with collect_warnings():
            ours = check.python(case)
    except InputError as error:
        return Outcome(note=f"{case.name}: not run here. {error}")
    try:
        theirs = in_r(check, case.inputs) if live else recorded.output(check, case)
    except bridge.RPackageMissing as error:
        return lacking(error.package)
    except bridge.RError as error:
        return Outcome(note=f"{case.name}: R gives no result ({error}).")
    return judge(check, case, ours, named(ours, theirs), live=live)


def run_check(check: Check, cases: Sequence[Case], *, builtin: bool) -> dict[str, Any]:
    """One row of equivalence.csv."""
    suited, version = list(filter(check.suits, cases)), bridge.version(check.package)
    if not suited:
        outcomes = [Outcome(note="The table has no input of the kind that this method takes.")]
    elif bridge.has(check.package, check.since):
        outcomes = [run_case(check, case) for case in suited]
    elif builtin and recorded.covers(check):
        outcomes = [run_case(check, case, live=False) for case in suited]
        return row_of(check, outcomes, recorded.version(check.package), live=False)
    elif version is None:
        outcomes = [lacking(check.package)]
    else:
        outcomes = [Outcome(note=f"This needs {check.package} {check.since} or later.")]
    return row_of(check, outcomes, version)


def _analyses(experiment: Experiment | None, pipeline: Pipeline | None, seed: int) -> list[Job]:
    if experiment is None:
        return [partial(check_builtin, analysis) for analysis in ANALYSES]
    result = (pipeline or default_pipeline(experiment)).run(experiment, seed=seed)
    return [partial(end_to_end.check_result, result)]


def _jobs(
    experiment: Experiment | None, pipeline: Pipeline | None, seed: int, only: Sequence[str]
) -> list[Job]:
    jobs = _analyses(experiment, pipeline, seed) if not only or end_to_end.NAME in only else []
    if chosen := [check for check in CHECKS if not only or check.name in only]:
        cases = builtin_cases() if experiment is None else cases_of(experiment)
        jobs += [partial(run_check, check, cases, builtin=experiment is None) for check in chosen]
    return jobs


def verify(
    experiment: Experiment | Result | None = None,
    pipeline: Pipeline | None = None,
    *,
    seed: int = 0,
    only: Sequence[str] = (),
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Compare whole analyses, and then each method, with R.

    Args:
        experiment: The data to run on. By default the built-in cases are run. Of a Result, just
            its tables are checked.
        pipeline: The whole analysis to run on an experiment, if not the default.
        seed: The seed of that analysis.
        only: The methods to check, if not all. "end-to-end" names the whole analyses.
        progress: Called after each check with the number done and their total.

    Returns:
        The table of equivalence.csv, as a DataFrame with a row per check. Its main columns are
        ``method``, R's function as ``reference``, ``max_difference``, ``tolerance``, and
        ``status``: "pass", "fail", or "skipped" if nothing could be compared.

    Raises:
        InputError: If R or rpy2 is missing. It says how to get them.

    Examples:
        >>> import dige_compare as dc
        >>> dc.verify(only=["holm"])[["method", "reference", "status"]]
          method        reference status
        0   holm  stats::p.adjust   pass
    """
    names = [end_to_end.NAME, *dict.fromkeys(check.name for check in CHECKS)]
    for name in set(only) - set(names):
        raise unknown("method", name, names)
    if pipeline is not None and not isinstance(experiment, Experiment):
        raise InputError("Methods to verify need a table to run on. Give one, or leave them out.")
    bridge.version("base")
    if isinstance(experiment, Result):
        return pd.DataFrame([end_to_end.check_result(experiment)])
    if experiment is not None:
        check_experiment(experiment)
    jobs, rows = _jobs(experiment, pipeline, seed, only), []
    for job in jobs:
        rows.append(job())
        if progress is not None:
            progress(len(rows), len(jobs))
    return pd.DataFrame(rows)
