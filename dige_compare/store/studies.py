"""A study from its plan's file to its folder, and back."""

import json
import tomllib
from collections.abc import Mapping
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from dige_compare.common.display import Progress, watched
from dige_compare.common.errors import InputError, check_whole, collect_warnings, notice, warn
from dige_compare.design.experiment import Experiment, check_experiment
from dige_compare.io.write import from_csv, to_csv
from dige_compare.report.style import report_files
from dige_compare.store.cache import cache_in
from dige_compare.store.folder import Destination, Files, settled
from dige_compare.store.functions import Code
from dige_compare.store.record import describe_file, opened, to_json, trusting
from dige_compare.studies import engine
from dige_compare.studies.plan import Plan, on_table, read_plan
from dige_compare.studies.results import Study
from dige_compare.studies.scores import summarize

RECORD = "study.json"
_PAPERS = Path(engine.__file__).with_name("papers")
_TABLES = ("scores", "summary", "overlaps", "methods")
_WRITTEN = (*_TABLES, "ranking")
_TEXT = ("data", "method", "other", "family", "pipeline", "error")

Given = str | PathLike[str] | Mapping[str, Any]


def open_plan(
    given: Given,
    replicates: int | None = None,
    seed: int | None = None,
    table: Experiment | None = None,
) -> Plan:
    """Read and check a plan. This runs its files of code."""
    files: list[Path] = []
    if not isinstance(given, Mapping):
        path = Path(given)
        papers = {x.stem: x for x in _PAPERS.glob("*.toml")}
        files.append(path if path.is_file() else papers.get(str(path).lower(), path))
        with opened(files[0]) as file:
            content = file.read()
        try:
            given = tomllib.loads(content.decode("utf-8-sig"))
        except ValueError as error:
            raise InputError(f"{path} is not valid TOML: {error}.", code="bad-plan") from None
    keys = {**given, **({} if seed is None else {"seed": seed})}
    folder = files[0].parent if files else Path()
    if table is not None:
        check_experiment(table)
        keys = on_table(keys, table)
        files += [Path(x["path"]) for x in table.source.files.values()]
    engine.check(plan := read_plan(keys, folder, Code().lookup, replicates))
    return plan._replace(files=(*files, *plan.files))


def carry_out(plan: Plan, folder: Path | None, warnings: Any = (), **effort: Any) -> Study:
    """Run a plan, with the trials that ``folder`` keeps. ``effort`` is for ``engine.run``."""
    inputs = {f"file {i}": describe_file(file) for i, file in enumerate(plan.files, 1)}
    with nullcontext[engine.Trials]({}) if folder is None else cache_in(folder, plan) as known:
        trials = engine.run(plan, known, **effort)
    scores = engine.score_table(plan, trials)
    labels = list(scores.columns[: list(scores).index("alpha") + 1].drop("replicate"))
    methods = [
        {"method": x.name, "family": x.family, "pipeline": "" if x.results else x.pipeline}
        | x.choices
        for x in plan.methods
    ]
    return Study(
        scores.drop(columns="time"),  # so that the same study always gives the same file
        summarize(scores, labels),
        engine.overlap_table(plan, trials),
        engine.tabulated(methods),
        plan.alpha,
        tuple(warnings),
        {"inputs": inputs, "seed": plan.seed},
    )


def study(
    plan: Given,
    table: Experiment | None = None,
    *,
    out: str | PathLike[str] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Compare methods on the same replicates of real, split and simulated data.

    Args:
        plan: A TOML file, or a dict with the same keys. docs/studies.md has them. A dict may also
            hold functions as methods or as a ``source``, and an Experiment in place of a file.
            "artigaud", "jung" and "meleth" name the plans of those papers.
        table: An experiment from ``read``, for a paper's protocol to run on.
        out: A folder to save the results in. It also keeps each finished trial, so that a study
            that was stopped or extended computes only what is new.
        replicates: In place of the plan's counts, as for a short run.
        seed: In place of the plan's.
        jobs: The processes to use. No score depends on them.
        scheduler: The address of a Dask scheduler to run on.
        progress: It is called with the replicates done, and the total to do.

    Returns:
        A Study, with ``scores``, ``summary``, ``ranking`` and ``plot``.

    Examples:
        >>> import dige_compare as dc
        >>> data = {"gels": {"simulate": "gels", "spots": 200, "per_group": [3, 6]}}
        >>> methods = {"classic": {"test": ["student", "moderated"]}}
        >>> study = dc.study({"replicates": 5, "data": data, "methods": methods})
        >>> study.summary["method"].tolist()[:2], len(study.scores)
        (['classic: student', 'classic: moderated'], 20)
    """
    check_whole("jobs", jobs, 1)
    with collect_warnings(forward=True) as warnings:
        checked = open_plan(plan, replicates, seed, table)
    if (folder := None if out is None else Path(out)) is not None:
        Destination(folder, "study", checked.files).check(possible_files(checked, "svg"))
    with watched("Replicates", progress) as advance:
        effort = {"jobs": jobs, "scheduler": scheduler, "progress": advance}
        results = carry_out(checked, folder, warnings, **effort)
    if folder is not None:
        results.save(folder)
    return results


def possible_files(plan: Plan, figures: str) -> list[str]:
    from dige_compare.report.figures.study import gallery

    names = gallery([name for cell in plan.cells for name in cell.setting])
    return [*(f"{name}.csv" for name in _WRITTEN), *report_files(names, figures), RECORD]


def files_of(results: Study, folder: Path, figures: str, *, report: bool = True) -> Files:
    files: dict[str, str | bytes] = {f"{x}.csv": to_csv(getattr(results, x)) for x in _WRITTEN}
    if report:
        from dige_compare.report.pages.study import study_report

        files |= study_report(results, figures)
    record = results.record or {}
    said = [{"code": x.code, "text": x} for x in results.warnings]
    about = {"seed": record.get("seed"), "alpha": results.alpha, "answer": results.answer}
    text = to_json("study", record.get("inputs", {}), folder, **about, warnings=said)
    return files | {RECORD: text}


def save(results: Study, folder: str | PathLike[str], figures: str, overwrite: bool) -> None:
    report_files((), figures)
    inputs = [Path(x["path"]) for x in (results.record or {}).get("inputs", {}).values()]
    destination = Destination(Path(folder), "study", inputs, overwrite)
    for note in destination.write(files_of(results, destination.folder, figures)):
        warn(note, code="moved-aside")


def load_study(path: Path) -> Study:
    """From study.json and the tables beside it. The plan is not read, so none of its code runs."""
    with settled(path.parent), trusting(path), opened(path) as file:
        record = json.load(file)
        try:
            tables = {x: from_csv(path.with_name(f"{x}.csv"), _TEXT) for x in _TABLES}
        except OSError as error:
            text = f"Cannot read a table of the study: {error}"
            raise InputError(text, code="cannot-read") from None
        warnings = tuple(notice(x["text"], code=x["code"]) for x in record["warnings"])
        return Study(**tables, alpha=record["alpha"], warnings=warnings, record=record)
