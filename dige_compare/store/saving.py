"""A Result or a Comparison as the files of a folder."""

import hashlib
from collections.abc import Container, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from dige_compare.common.errors import collect_warnings, warn
from dige_compare.common.spelling import front_end, in_python
from dige_compare.io.write import to_csv
from dige_compare.store import contents
from dige_compare.store.archive import to_bytes
from dige_compare.store.folder import Destination
from dige_compare.store.privacy import FILE_SETTINGS, shareable
from dige_compare.store.record import RECORD, to_json
from dige_compare.store.request import Request

# What ``save`` calls the options that the messages about a folder name.
_IN_SAVE = {"out": "folder", "overwrite": "overwrite=True"}


def _in_save(name: str, written: str) -> str:
    return _IN_SAVE.get(name) or in_python(name, written)


def _plain_options(options: Mapping[str, Any], inputs: Container[str]) -> dict[str, Any]:
    """Files are listed among the inputs, and tables are in the archive."""
    return {
        name: value
        for name, value in options.items()
        if not isinstance(value, PathLike | pd.DataFrame | pd.Series)
        if not (name in inputs and isinstance(value, str))
    }


def files_of(
    outcome: Any,
    request: Request,
    folder: Path,
    figures: str,
    *,
    report: bool = True,
    command: str = "",
    analysis: str = "",
) -> dict[str, str | bytes]:
    """Without ``report``, only the CSV tables and run.json."""
    inputs, whole = request.described_files(outcome.experiment), outcome
    with collect_warnings():  # the report shows them
        outcome = shareable(outcome)
    experiment = outcome.experiment
    tables = contents.tables(outcome)
    files: dict[str, str | bytes] = {name: to_csv(table) for name, table in tables.items()}
    archive = None
    if report:
        stored, name = to_bytes(outcome), contents.ARCHIVES[request.command]
        files |= contents.reports(outcome, figures, command, analysis) | {name: stored}
        archive = hashlib.sha256(stored).hexdigest()
    if (chooser := getattr(whole, "comparison", None)) is not None:
        trials = replace(request, command="compare", additions={})
        below = folder / contents.COMPARISON
        inner = files_of(chooser, trials, below, figures, report=report, analysis="../report.html")
        files |= {f"{contents.COMPARISON}/{name}": content for name, content in inner.items()}
    record = to_json(
        request.command,
        inputs,
        folder,
        reading=None if request.reading is None else _plain_options(request.reading, inputs),
        settings=_plain_options(contents.settings(outcome), inputs),
        functions=contents.function_names(outcome),
        seed=request.seed,
        understood=experiment.describe(),
        summary=contents.summary(outcome),
        outputs=list(files),
        archive_sha256=archive,
        **({"gel_image_of": scan.of} if (scan := experiment.source.scan) and scan.of else {}),
    )
    return files | {RECORD: record}


def save(outcome: Any, folder: str | PathLike[str], *, figures: str, overwrite: bool) -> None:
    command, settings = contents.command_of(outcome), contents.settings(outcome)
    named = (x for x in FILE_SETTINGS if isinstance(settings.get(x), str | PathLike))
    files = {role: path for role in named if (path := Path(settings[role])).is_file()}
    request = Request(command, None, files, outcome.seed)
    read = (Path(file["path"]) for file in outcome.experiment.source.files.values())
    destination = Destination(Path(folder), command, [*read, *files.values()], overwrite)
    with front_end(_in_save):
        destination.check(contents.possible_files(command, settings, figures))
        notes = destination.write(files_of(outcome, request, destination.folder, figures))
    for note in notes:
        warn(note, code="moved-aside")
