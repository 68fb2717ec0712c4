"""What a run was asked to do, whether by options or by a stored run.json."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np
import pandas as pd

from dige_compare import __version__
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.common.errors import InputError, listing, notice, warn
from dige_compare.common.spelling import setting
from dige_compare.design.experiment import Experiment
from dige_compare.io.annotations import annotated, by_role
from dige_compare.io.reader import read
from dige_compare.store.contents import OF_A_GRID, OF_A_TEST
from dige_compare.store.folder import aside
from dige_compare.store.functions import with_functions
from dige_compare.store.loading import load
from dige_compare.store.migration import about_gone, unnamed_test, without_gone
from dige_compare.store.record import describe_file, locate, read_record, trusting
from dige_compare.studies.compare import compare
from dige_compare.studies.comparison import Comparison
from dige_compare.studies.simulation import example

_READ_FILES = ("table", "samples")
_ADDITIONS = ("annotations", "gel_image", "gel_image_of")
# How and where a run is repeated is for the user to say, never for a file.
_HOW_TO_RUN = ("experiment", "seed", "jobs", "scheduler", "progress", "settings")
# Options that a stored run may lack, since its release read the files without them.
_MAY_BE_ADDED = ("scale", "floor", "worksheet", "samples_worksheet", "decimal", "encoding", "keep")
_CODE, _ANNOTATIONS = "with", "annotations"
_IN_JSON: dict[type, Any] = {float: int | float, tuple: list}

_TESTED = (*OF_A_TEST, "log2_fc", "statistic")
_COMPARED: dict[str, dict[str, Sequence[str]]] = {
    "analyze": {"spots": _TESTED, "contrasts": _TESTED},
    "compare": {"grid": OF_A_GRID},
}
_TOLERANCE = 1e-5  # another NumPy moves the sixth digit where a correlation is searched for


def open_experiment(reading: Mapping[str, Any]) -> Experiment:
    """``reading`` has the arguments of read(), or ``example``."""
    options = dict(reading)
    table = options.pop("table", None)
    if options.pop("example", False) == (table is not None):
        raise InputError(
            "Give either a TABLE of spot volumes, or --example for a simulated one.",
            code="table-or-example",
        )
    if table is not None:
        return read(table, **options)
    designing = inspect.signature(Experiment).parameters.keys() - {"samples", "scale", "ratios"}
    if extra := options.keys() - designing:
        raise InputError(
            f"--example brings its own table and sheet. Leave out {setting(min(extra))}.",
            code="table-or-example",
        )
    simulation = example()
    experiment = Experiment(simulation.volumes, simulation.samples, **options)
    experiment.source = simulation.experiment.source
    return experiment


@dataclass(frozen=True)
class Request:
    """One run of analyze or compare. Every Path among its options is an input.

    Attributes:
        reading: As for open_experiment. None if the experiment was made in Python, and so is
            stored with the run.
        settings: The arguments of Pipeline or compare.
        code: The files of --with.
        additions: The annotations and the scan, which change no number of the analysis.
        record: The run.json that is being repeated.
        hashes: Those that it holds, by the role of each input.
        chosen: Whether it says that a comparison chose the pipeline.
    """

    command: str
    reading: Mapping[str, Any] | None
    settings: Mapping[str, Any]
    seed: int
    code: tuple[Path, ...] = ()
    additions: Mapping[str, Any] = field(default_factory=dict)
    record: Path | None = None
    hashes: Mapping[str, str] = field(default_factory=dict)
    chosen: bool = False

    @property
    def files(self) -> dict[str, Path]:
        """The inputs, by role."""
        options = {**(self.reading or {}), **self.settings, **self.additions}
        options |= by_role(_CODE, self.code) | by_role(_ANNOTATIONS, options.get(_ANNOTATIONS, ()))
        return {role: path for role, path in options.items() if isinstance(path, Path)}

    def described_files(self, experiment: Experiment) -> dict[str, Mapping[str, str]]:
        """Each input's path and hash. Those of the table and sheet are of the bytes that were read."""
        known = dict(experiment.source.files)
        return known | {x: describe_file(path) for x, path in self.files.items() if x not in known}

    def repeating(self, path: Path | None) -> "Request":
        """The stored run. It can gain annotations, a scan, and what it takes to read its files."""
        if path is None:
            return self
        asked: dict[str, Any] = {**(self.reading or {}), **self.settings}
        asked |= {"seed": self.seed} if self.seed else {}
        reread = {name: asked.pop(name) for name in _MAY_BE_ADDED if name in asked}
        _refuse_changes(asked.keys() - self.files.keys())
        stored = self._stored(path)
        with trusting(path):
            files = {role: locate(file, path) for role, file in stored["inputs"].items()}
            code = [files.pop(role) for role in list(files) if role.startswith(_CODE)]
            joined = [files.pop(role) for role in list(files) if role.startswith(_ANNOTATIONS)]
            added = {_ANNOTATIONS: joined, "gel_image": files.pop("gel_image", None)}
            additions = self._with_additions(stored, added)
            if stored.get("functions") and not self.code:
                raise _needs_code(path, stored["functions"], code)
            _refuse_changes(asked.keys() - files.keys() - {"truth", *_READ_FILES})
            files |= asked
            tables = {role: files.pop(role) for role in _READ_FILES if role in files}
            if stored["reading"] is None and asked.keys() & tables.keys():
                raise InputError(
                    f"{path} repeats on the data stored with it. Leave out the files.",
                    code="not-with-from",
                )
            needed = files | (tables if stored["reading"] is not None else {})
            if lost := [role for role in needed if role not in asked and not needed[role].exists()]:
                how = "as the TABLE" if lost[0] == "table" else f"with {setting(lost[0])}"
                raise InputError(
                    f"{needed[lost[0]].name} is not where the stored run read it. Give it again {how}.",
                    code="cannot-read",
                )
            recorded = stored["reading"] or {}
            settled = reread.keys() & (reread if stored["reading"] is None else recorded)
            # New annotations may be in a code page of their own.
            _refuse_changes(settled - {"encoding"} if "annotations" in self.additions else settled)
            reading, settings = without_gone(recorded), without_gone(stored["settings"])
            settings |= {} if settings.get("test") else unnamed_test(stored)
            _check_types(reading, settings, self.command)
            if (version := stored["versions"]["dige-compare"]) != __version__:
                warn(
                    f"The stored run used dige-compare {version}; this is {__version__}.",
                    code="other-version",
                )
            for message in about_gone(recorded | stored["settings"]):
                warn(message)
            inputs = stored["inputs"]
            kept = (role for role in inputs if role.split()[0] not in self.additions)
            return replace(
                self,
                reading=None if stored["reading"] is None else tables | reread | reading,
                settings=settings | files,
                seed=stored["seed"],
                additions=additions,
                record=path,
                hashes={role: inputs[role]["sha256"] for role in kept},
                chosen="choice" in stored["summary"],
            )

    def _with_additions(self, stored: Mapping[str, Any], added: dict[str, Any]) -> dict[str, Any]:
        """The stored run's annotations and scan, with any new ones in their place.

        An empty one that is given takes the stored one away.
        """
        if stored["reading"] is None:  # they are in the stored experiment
            return dict(self.additions)
        if stored.get("gel_image_of") and "gel_image" not in self.additions:
            added = added | {"gel_image_of": str(stored["gel_image_of"])}
        additions = {**added, **self.additions}
        new = {path.resolve(): path.name for path in additions[_ANNOTATIONS]}
        if lost := [x.name for x in added[_ANNOTATIONS] if x.resolve() not in new]:
            warn(
                f"The annotations of {listing(lost)} are dropped. To keep them, give each file "
                "again with `--annotations`.",
                code="annotations-replaced",
            )
        return {name: value for name, value in additions.items() if value}

    def _stored(self, path: Path) -> dict[str, Any]:
        stored = read_record(path)
        if stored["command"] != self.command:
            kept = path.with_name(aside(path.name, self.command))
            fix = f"Use that command{f', or --from {kept}' if kept.is_file() else ''}"
            raise InputError(
                f"{path} records a run of {stored['command']!r}, not {self.command!r}. {fix}.",
                code="other-command",
            )
        return stored

    def arguments(self) -> dict[str, Any]:
        """The settings, with the user's functions in them. This runs the files of --with."""
        settings = with_functions(self.settings, self.code)
        if self.command == "compare" and self.reading is None and "truth" not in settings:
            return settings | {"truth": self._outcome.options.get("truth")}
        return settings

    @cached_property
    def _outcome(self) -> Any:
        assert self.record is not None
        return load(self.record)

    def experiment(self) -> Experiment:
        """Read it, and warn of each input that has changed since the stored run."""
        reading = self.reading
        experiment = self._outcome.experiment if reading is None else open_experiment(reading)
        if self.additions:
            formats = {name: (reading or {}).get(name) for name in ("encoding", "decimal")}
            experiment = annotated(experiment, **self.additions, **formats)
        for role, file in self.described_files(experiment).items():
            if self.hashes.get(role, file["sha256"]) != file["sha256"]:
                message = notice(
                    f"{Path(file['path']).name} has changed since the stored run, so the results "
                    "may differ.",
                    code="input-changed",
                )
                warn(message)
                experiment.warnings.append(message)
        return experiment

    def with_stored_choice(self, result: Result) -> Result:
        """A repeat keeps the comparison that chose its pipeline, as long as that is of these data."""
        if not self.chosen:
            return result
        stored, now = self._outcome.comparison, result.experiment
        if stored is None:
            reason = "The comparison that chose this pipeline is not stored in result.npz"
        elif not (
            (then := stored.result.experiment).volumes.equals(now.volumes)
            and then.samples.equals(now.samples.filter(list(then.samples)))
            and stored.result.pipeline.reference_spots == result.pipeline.reference_spots
        ):
            reason = "The pipeline was chosen for other data than these"
        else:
            return replace(result, comparison=stored)
        message = notice(
            f"{reason}, so its verdict is left out. Start a new run with `--choose`.",
            code="choice-left-out",
            fix={"choose": True},
        )
        warn(message)
        return replace(result, warnings=(*result.warnings, message))

    def check_repeated(self, outcome: Result | Comparison, *, replacing: bool = False) -> None:
        """A repeat with other results must neither pass for the stored run nor take its place."""
        if self.record is None:
            return
        try:
            stored = self._outcome
        except InputError as error:
            warn(f"This repeat was not compared with the stored run. {error}", code="not-compared")
            return
        for name, columns in _COMPARED[self.command].items():
            if difference := _difference(getattr(stored, name), getattr(outcome, name), columns):
                text = f"This repeat differs from the stored run: {name}.csv {difference}."
                if replacing:
                    raise InputError(
                        f"{text} So that the stored results are not lost, nothing was written. "
                        "Choose another `--out`, or use `--overwrite`.",
                        code="repeat-differs",
                    )
                warn(text, code="repeat-differs")


def _difference(old: pd.DataFrame | None, new: pd.DataFrame | None, columns: Sequence[str]) -> str:
    """How a table differs from its stored form beyond rounding, as a clause. It is empty if not."""
    old, new = (pd.DataFrame() if table is None else table for table in (old, new))
    if len(old) != len(new):
        return f"has {len(new):,} rows, and had {len(old):,}"
    counts = []
    for name in (x for x in columns if x in old and x in new):
        pair = old[name], new[name]
        if all(map(pd.api.types.is_numeric_dtype, pair)):
            a, b = (x.to_numpy(float, na_value=np.nan) for x in pair)
            same = np.isclose(a, b, rtol=_TOLERANCE, atol=1e-12, equal_nan=True)
        else:
            same = np.equal(*(x.to_numpy(object, na_value="") for x in pair))
        if not same.all():
            counts.append(f"{name} in {(~same).sum():,} row(s)")
    return f"has other values of {', '.join(counts)}" if counts else ""


def _refuse_changes(options: Collection[str]) -> None:
    if options:
        raise InputError(
            f"--from repeats a run as it was. Leave out {setting(min(options))}.",
            code="not-with-from",
        )


def _needs_code(path: Path, names: list[str], files: list[Path]) -> InputError:
    fix = "Give a file that defines them under these names with --with FILE, or run it in Python."
    if files:
        fix = "If you trust that code, add: " + " ".join(f"--with {file}" for file in files)
    return InputError(
        f"{path} used the function(s) {listing(names)}, and a stored run never runs code by "
        f"itself. {fix}",
        code="needs-code",
    )


def _fits(value: object, hint: Any) -> bool:
    """Whether a value from JSON is of an annotated type, as far as its outside tells."""
    if get_origin(hint) in (Union, UnionType):
        return any(_fits(value, option) for option in get_args(hint))
    kind = get_origin(hint) or hint
    return not isinstance(kind, type) or isinstance(value, _IN_JSON.get(kind, kind))


def _check_types(reading: Mapping[str, Any], settings: Mapping[str, Any], command: str) -> None:
    """A stored option must be an argument of the function that it goes to, and of its type."""
    runners: list[Callable[..., Any]] = [Pipeline, compare] if command == "compare" else [Pipeline]
    reading = {name: x for name, x in reading.items() if name != "example"}
    for functions, options in ([read], reading), (runners, settings):
        hints = {
            name: parameter.annotation
            for function in functions
            for name, parameter in inspect.signature(function).parameters.items()
            if name not in (*_READ_FILES, *_ADDITIONS, *_HOW_TO_RUN)
        }
        for name, value in options.items():
            if name not in hints or not _fits(value, hints[name]):
                raise TypeError(f"{name} cannot be {value!r}")
