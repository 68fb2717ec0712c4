"""Running the checks, and saying what was and was not shown."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.common.errors import InputError, collect_warnings, unknown
from dige_compare.common.spelling import spelled
from dige_compare.design.experiment import Experiment, check_experiment
from dige_compare.r import bridge, recorded
from dige_compare.r.builtin import builtin_cases
from dige_compare.r.builtin_analyses import ANALYSES
from dige_compare.r.cases import Case, cases_of
from dige_compare.r.check import Check, Outcome, in_r, judge, lacking, named, row_of
from dige_compare.r.checks import CHECKS, SINCE
from dige_compare.r.end_to_end import NAME, STEP, check_builtin, check_result
from dige_compare.stats import methods
from dige_compare.studies.grid import default_pipeline

_AGAINST = {
    "package": "the method's own R package",
    "definition": "our definition in R",
    "recorded": "recorded output",
}
_ESTIMATORS = {
    "classical": "limma's classical one",
    "unequal-df": "the one that a current limma takes by default",
    "likelihood": "limma's newer one, which our default takes for shared gels or very few df",
}


def run_case(check: Check, case: Case, *, live: bool = True) -> Outcome:
    try:
        with collect_warnings():
            ours = case.passed_to(check.python)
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


def verify(
    experiment: Experiment | Result | None = None,
    pipeline: Pipeline | None = None,
    *,
    seed: int = 0,
    only: str | Sequence[str] = (),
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
        >>> dc.verify(only="holm")[["method", "reference", "status"]]
          method        reference status
        0   holm  stats::p.adjust   pass
    """
    names = [NAME, *dict.fromkeys(check.name for check in CHECKS)]
    only = [only] if isinstance(only, str) else list(only) or names
    for name in set(only) - set(names):
        raise unknown("method", name, names)
    if pipeline is not None and not isinstance(experiment, Experiment):
        raise InputError(
            "Methods to verify need a table to run on. Give one, or leave them out.",
            code="verify-needs-table",
        )
    bridge.version("base")
    if isinstance(experiment, Result):
        return pd.DataFrame([check_result(experiment)])
    if experiment is not None:
        check_experiment(experiment)
    jobs: list[Callable[[], dict[str, Any]]] = []
    if NAME in only and experiment is None:
        jobs += [partial(check_builtin, analysis) for analysis in ANALYSES]
    elif NAME in only and experiment is not None:
        result = (pipeline or default_pipeline(experiment)).run(experiment, seed=seed)
        jobs.append(partial(check_result, result))
    if chosen := [check for check in CHECKS if check.name in only]:
        cases = builtin_cases() if experiment is None else cases_of(experiment)
        jobs += [partial(run_check, x, cases, builtin=experiment is None) for x in chosen]
    rows = []
    for job in jobs:
        rows.append(job())
        if progress is not None:
            progress(len(rows), len(jobs))
    return pd.DataFrame(rows)


def verdict(row: Any) -> str:
    """A row's status, with the largest share of a case's values that was set aside."""
    aside = f" ({100 * row.set_aside:.3g}% set aside)" if row.set_aside else ""
    return f"{row.status}{aside}"


def _share(flags: "pd.Series[bool]") -> str:
    return f"{flags.sum()} of {len(flags)} check{'s' * (len(flags) > 1)}"


def headline(table: pd.DataFrame) -> str:
    """The verdict on all checks. A rerun can fail, but says nothing about R when it passes."""
    if (failed := table["status"] == "fail").any():
        return f"{_share(failed)} failed"
    passed = table["status"][table["against"] != "rerun"] == "pass"
    if not passed.any():
        return "Nothing could be compared with R"
    return f"{_share(passed)} agreed with R, and none failed"


def _not_passed(status: "pd.Series[str]") -> str:
    return f"{(status == 'fail').sum()} fail, {(status == 'skipped').sum()} skipped"


def counts(table: pd.DataFrame) -> list[str]:
    """A sentence for the whole analyses, and one for the methods with their three classes."""
    lines = []
    whole, single = table[table["method"].str.startswith(NAME)], table[table["step"] != STEP]
    if len(whole):
        tally = f"{(whole['status'] == 'pass').sum()} pass, {_not_passed(whole['status'])}"
        lines.append(f"Whole analyses, against our script in R: {tally}.")
    if len(single):
        passed = single["against"][single["status"] == "pass"]
        classes = (f"{(passed == x).sum()} pass against {words}" for x, words in _AGAINST.items())
        lines.append(f"Single methods: {', '.join(classes)}, {_not_passed(single['status'])}.")
    return lines


def _about_limma(compared: pd.DataFrame) -> str:
    """Which estimators of the variance prior were compared, and which the installed limma takes."""
    used = [_ESTIMATORS[name] for name in _ESTIMATORS if name in set(compared["prior"])]
    lines = [f"Estimator of the variance prior in whole analyses: {'; '.join(used)}."] * bool(used)
    moderated = [name for name, test in methods.TESTS.items() if test.moderated]
    if compared["method"].str.split().str[0].isin(moderated).any():
        lines.append(
            "Single checks ask limma for its classical estimator of the prior, unless named unequal-df."
        )
    if not lines:
        return ""
    installed = f"The installed limma {bridge.version('limma')}"
    if bridge.has("limma", SINCE):
        default = f"{installed} uses the newer one"
    else:
        default = f"{installed} has only the classical one. From {SINCE}, limma uses a newer one"
    return spelled(
        f"{' '.join(lines)} {default} by default when spots have unequal degrees of freedom, as "
        "with gaps, and can then call other spots. Here that is `--preset limma`."
    )


def about_versions(table: pd.DataFrame) -> str:
    """Where the versions of R or limma differ, which of them we equal."""
    lines = [_about_limma(compared := table[table["status"] != "skipped"])]
    if compared["method"].str.contains("mann-whitney|signed-rank|kruskal").any():
        lines.append("We equal wilcox.test from R 4.6, which is exact with ties.")
        if not bridge.has("base", "4.6"):
            lines.append("This R is older, so ties were compared with our definition in R.")
    return " ".join(lines).strip()
