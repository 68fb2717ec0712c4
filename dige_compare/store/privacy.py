"""What of an outcome may be written. Results get passed on, and sheets and paths name people."""

from copy import copy
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from dige_compare.analysis.checks.findings import checked
from dige_compare.analysis.result import Result
from dige_compare.design.experiment import Experiment
from dige_compare.design.sheet import KNOWN_COLUMNS
from dige_compare.io.request import fits

FILE_SETTINGS = ("truth", "reference_spots")  # those that may be given as a path


def _needed_columns(result: Result) -> set[str]:
    """The sheet's columns that the analysis used, that a check names, or that `keep` asks for."""
    experiment, checks = result.experiment, result.checks
    assert checks is not None
    # A remark on a column's spelling is no reason to pass on all of it.
    warnings = (x for x in result.warnings if not x.code.startswith("labels-"))
    notices = *experiment.doubts.values(), *experiment.allowances, *result.allowances, *warnings
    said = "\n".join(map(str, [*notices, *checks.findings, *checks.patterns]))
    unused = set(experiment.design.unused_columns).difference(KNOWN_COLUMNS)
    return {
        name
        for name in experiment.sheet.columns
        if name not in unused
        or repr(name) in said
        or any(fits(pattern, name) for pattern in experiment.options.keep)
    }


def _reduced(experiment: Experiment, columns: set[str]) -> Experiment:
    """With only these columns of the sheet, and with its files named without their folders."""
    kept = [name for name in experiment.sheet.columns if name in columns]
    files = experiment.source.files.items()
    experiment = copy(experiment)
    experiment.sheet, experiment.samples = experiment.sheet[kept], experiment.samples[kept]
    experiment.design = replace(experiment.design, sheet=experiment.design.sheet[kept])
    experiment.source = replace(
        experiment.source, files={role: {**x, "path": Path(x["path"]).name} for role, x in files}
    )
    return experiment


def shareable(outcome: Any) -> Any:
    """A Result or Comparison as every writer gets it. Its gels are checked on the whole sheet first."""
    single = isinstance(outcome, Result)
    comparison = outcome.comparison if single else outcome
    results = [checked(outcome)] if single else []
    results += [] if comparison is None else [checked(comparison.result)]
    columns = set().union(*map(_needed_columns, results))
    # Parts that share an experiment still do, so that it is stored once.
    experiments = {x.experiment for x in (*results, comparison or outcome)}
    reduced = {x: _reduced(x, columns) for x in experiments}
    results = [replace(x, experiment=reduced[x.experiment]) for x in results]
    if comparison is not None:
        options = {
            name: Path(x).name if name in FILE_SETTINGS and isinstance(x, str | PathLike) else x
            for name, x in comparison.options.items()
        }
        experiment = reduced[comparison.experiment]
        comparison = replace(comparison, experiment=experiment, result=results[-1], options=options)
    return replace(results[0], comparison=comparison) if single else comparison
