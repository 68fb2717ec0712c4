"""From a folder back to the Result or Comparison that was saved in it."""

from collections.abc import Iterable, Mapping
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Null, Result
from dige_compare.analysis.settings import OPTIONS
from dige_compare.common.errors import InputError, Notice, notice, warn
from dige_compare.io.write import from_csv
from dige_compare.stats import methods
from dige_compare.stats.user_functions import NotStored, UserFunction
from dige_compare.store import studies
from dige_compare.store.archive import assembled, from_file
from dige_compare.store.contents import ARCHIVES, TABLES
from dige_compare.store.folder import settled
from dige_compare.store.migration import about_gone, code_of, unrecorded_settings
from dige_compare.store.record import RECORD, describe_file, read_record, trusting
from dige_compare.studies.comparison import Comparison, Rate, sound_pipelines

_TEXT = (
    *("spot", "term", "control", "treatment", "call", "note", "present_in", "absent_from"),
    *("pipeline", "verdict", "sample", "contrast", "lacking"),
)
_ON_OFF = ["spot", "present_in", "absent_from", "n_present", "n_samples"]


def load(folder: str | PathLike[str]) -> Any:
    """Open the results that ``save``, analyze, compare or study last wrote into a folder.

    Nothing is recomputed, no input file is read, and no code is run.

    Args:
        folder: The folder. Where it holds both an analysis and a comparison, give the path of
            the earlier one's record to get that, such as "results/compare-run.json".

    Returns:
        The Result, Comparison or Study. A folder of version 0.1 or of --no-report gives its tables, and
        an error that says so for what it lacks.

    Examples:
        >>> import dige_compare as dc
        >>> result = dc.Pipeline().run(dc.simulate(spots=100).experiment)
        >>> result.save("results")
        >>> dc.load("results").spots.equals(result.spots)
        True
    """
    path = Path(folder)
    if path.is_dir():
        only_a_study = (path / studies.RECORD).exists() and not (path / RECORD).exists()
        path /= studies.RECORD if only_a_study else RECORD
    if path.name == studies.RECORD:
        return studies.load_study(path)
    with settled(path.parent), trusting(path):
        record = read_record(path)
        command, archive = record["command"], path.with_name(ARCHIVES[record["command"]])
        if (sha256 := record.get("archive_sha256")) is not None:
            if not archive.exists():
                warn(f"{archive} is missing, so only the tables were loaded.", code="only-tables")
            elif describe_file(archive)["sha256"] == sha256:
                return from_file(archive, Result if command == "analyze" else Comparison)
            else:
                raise InputError(
                    f"{archive} is damaged, or is not from the run of {path.name}. Without this "
                    "file, the folder's tables can still be loaded.",
                    code="damaged-archive",
                )
        warnings = _notices(record["summary"]["warnings"]) + about_gone(record["settings"])
        known = {"seed": record["seed"], "warnings": warnings}
        known |= {name: _table(path.parent, name, record) for name in TABLES[command]}
        return (_result if command == "analyze" else _comparison)(record, known)


def _notices(texts: Iterable[str]) -> tuple[Notice, ...]:
    return tuple(notice(text, code=code_of(text)) for text in texts)


def _table(folder: Path, name: str, record: Mapping[str, Any]) -> pd.DataFrame | None:
    path = folder / f"{name}.csv"
    if path.name not in record["outputs"]:
        return None
    try:
        return from_csv(path, _TEXT)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path}, which the run wrote: {error}", code="cannot-read"
        ) from None


def _pipeline(settings: Mapping[str, Any], record: Mapping[str, Any]) -> Pipeline:
    known = unrecorded_settings(record) | {x: settings[x] for x in OPTIONS if x in settings}
    for kind in methods.KINDS:
        if known.get(kind) in record.get("functions", ()):
            known[kind] = UserFunction(NotStored(known[kind]), known[kind])
    return Pipeline(**known)


def _number(value: Any) -> float:
    """JSON holds NaN as null, and infinity as text."""
    return np.nan if value is None else float(value)


def _result(record: Mapping[str, Any], known: dict[str, Any]) -> Result:
    summary, null = record["summary"], record["summary"]["null"]
    known["pipeline"] = _pipeline(record["settings"], record)
    known["null"] = Null(null["kind"], _number(null["scale"]), _number(null["pi0"]))
    known["fitted"] = {name: _number(value) for name, value in summary["fitted"].items()}
    known["warnings"] += _notices(summary.get("findings", ()))
    allowances = summary.get("allowances", ())
    known["allowances"] = tuple(notice(x["text"], code=x["code"], fix=x["fix"]) for x in allowances)
    if known["on_off"] is None:
        known["on_off"] = pd.DataFrame(columns=_ON_OFF)
    if (hidden := known["hidden"]) is not None:
        known["hidden"] = hidden.set_index("sample")
    if (weights := known["weights"]) is not None:
        known["weights"] = weights.set_index("sample")["weight"]
    return assembled(Result, known)


def _comparison(record: Mapping[str, Any], known: dict[str, Any]) -> Comparison:
    """``calls`` has only the spots that some pipeline calls, as calls.csv has no others."""
    summary, grid = record["summary"], known["grid"]
    calls = known["calls"].set_index("spot").astype(bool)
    listed = record["settings"].get("pipelines") or [record["settings"]] * len(grid)
    rows = zip(listed, grid.to_dict("records"), strict=False)
    pipelines = tuple(_pipeline(options | row, record) for options, row in rows)
    sound, rate = sound_pipelines(grid, known["scenarios"]), summary.get("error_rate")
    known |= {
        "calls": calls,
        "pipelines": pipelines,
        "recommended": next(compress(pipelines, grid["recommended"]), None),
        "consensus": tuple(calls.index[calls[sound].all(axis=1)]) if sound else (),
        "verdict": summary["verdict"],
        "relabellings": summary["relabellings"],
        "error_rate": rate and Rate(**rate),
        "fragile": tuple(summary.get("fragile", ())),
        "headline": summary.get("headline", ""),
        "risk": summary.get("risk"),
        "safest": summary.get("safest") and _pipeline(summary["safest"], record),
    }
    return assembled(Comparison, known)
