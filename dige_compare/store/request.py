"""What a run was asked to do, whether by options or by a stored run.json."""

import inspect
import re
import sys
import traceback
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType, UnionType
from typing import Any, Union, get_args, get_origin

from dige_compare import __version__
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.common.errors import InputError, listing, notice, unknown, warn
from dige_compare.common.spelling import setting, spelled
from dige_compare.design.experiment import Experiment
from dige_compare.stats import methods
from dige_compare.stats.user_functions import UserFunction
from dige_compare.store.contents import count_calls
from dige_compare.store.folder import aside
from dige_compare.store.record import describe_file, locate, read_record, trusting

# --- The files of --with. This is the only place where a user's Python file is run.


Functions = Mapping[str, Callable[..., Any]]


def _from_python(path: Path) -> Functions:
    import cloudpickle

    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    module = ModuleType(f"dige_compare_with_{zlib.crc32(source):x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    cloudpickle.register_pickle_by_value(module)  # other processes cannot import it
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import the files beside it
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == str(path)
        ]
        where = f"{path}, line {lines[-1]}," if lines else path
        raise InputError(f"{where} raised {type(error).__name__}: {error}") from None
    shipped = {name for table in methods.KINDS.values() for name in table}
    return {
        name: value
        for name, value in vars(module).items()
        if callable(value)
        and not name.startswith("_")
        # NumPy's median, imported for the file's own use, is not meant as a method.
        and (name not in shipped or getattr(value, "__module__", None) == module.__name__)
    }


def _from_file(path: Path) -> Functions:
    if path.suffix.lower() == ".r":
        from dige_compare.r.function import functions_in

        return functions_in(path)
    if path.suffix.lower() == ".py":
        return _from_python(path)
    raise InputError(f"--with takes a file that ends in .py or .R, not {path}.")


def _step(kind: str, name: str, files: Mapping[Path, Functions]) -> methods.Step:
    homes = [path for path, functions in files.items() if name in functions]
    shipped = name in methods.KINDS[kind] or name == "auto"
    if len(homes) + shipped > 1:
        other = "one of our methods" if shipped else f"a function in {homes[1]}"
        raise InputError(f"{name!r} is a function in {homes[0]}, and {other}. Rename the function.")
    if not homes and not shipped:
        own = [x for functions in files.values() for x in functions]
        raise unknown(f"method for {setting(kind)}", name, [*own, *methods.KINDS[kind]])
    return UserFunction(files[homes[0]][name], name) if homes else name


def with_functions(settings: Mapping[str, Any], paths: Iterable[Path]) -> dict[str, Any]:
    """Run the files, and put their functions where the settings name them."""
    files, found = {path: _from_file(path) for path in paths}, dict(settings)
    for kind in methods.KINDS:
        if files and settings.get(kind) is not None:
            steps = [_step(kind, str(x), files) for x in methods.steps(kind, settings[kind])]
            found[kind] = steps[0] if len(steps) == 1 else steps
    return found


# --- What a run was asked to do, whether by options or by a stored run.json.


_READ_FILES = ("table", "samples")
_ADDITIONS = ("annotations", "gel_image", "gel_image_of")
# How and where a run is repeated is for the user to say, never for a file.
_NEVER_STORED = (
    *_READ_FILES,
    *_ADDITIONS,
    "experiment",
    "seed",
    "jobs",
    "scheduler",
    "progress",
    "settings",
)
_CODE = "with"
_IN_JSON: dict[type, Any] = {float: int | float, tuple: list}


def open_experiment(reading: Mapping[str, Any]) -> Experiment:
    """``reading`` has the arguments of read(), or ``example``."""
    options = dict(reading)
    table = options.pop("table", None)
    if options.pop("example", False) == (table is not None):
        raise InputError("Give either a TABLE of spot volumes, or --example for a simulated one.")
    if table is not None:
        from dige_compare.io.reader import read

        return read(table, **options)
    from dige_compare.study.simulation import example

    designing = inspect.signature(Experiment).parameters.keys() - {"samples", "scale", "ratios"}
    if extra := options.keys() - designing:
        raise InputError(
            f"--example brings its own table and sheet. Leave out {setting(min(extra))}."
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
        size: The spots and images that it says were read.
        calls: How many calls it says that an analysis made.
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
    size: str = ""
    calls: int | None = None
    chosen: bool = False

    @property
    def files(self) -> dict[str, Path]:
        """The inputs, by role."""
        options = {**(self.reading or {}), **self.settings, **self.additions}
        options |= {f"{_CODE} {n}" if n > 1 else _CODE: x for n, x in enumerate(self.code, 1)}
        return {role: path for role, path in options.items() if isinstance(path, Path)}

    def described_files(self, experiment: Experiment) -> dict[str, Mapping[str, str]]:
        """Each input's path and hash. Those of the table and sheet are of the bytes that were read."""
        read = dict(experiment.source.files)
        return read | {x: describe_file(path) for x, path in self.files.items() if x not in read}

    def repeating(self, path: Path | None) -> "Request":
        """The stored run. Only files that have moved, annotations and a scan can be given."""
        if path is None:
            return self
        asked: dict[str, Any] = {**(self.reading or {}), **self.settings}
        asked |= {"seed": self.seed} if self.seed else {}
        # New annotations may be in a code page of their own.
        code_page = {
            x: asked.pop(x) for x in ["encoding"] if x in asked and "annotations" in self.additions
        }
        if extra := asked.keys() - self.files.keys():
            raise InputError(f"--from repeats a run as it was. Leave out {setting(min(extra))}.")
        stored = self._stored(path)
        with trusting(path):
            files = {role: locate(file, path) for role, file in stored["inputs"].items()}
            code = [files.pop(role) for role in list(files) if role.startswith(_CODE)]
            added: dict[str, Any] = {role: files.pop(role) for role in _ADDITIONS if role in files}
            if stored.get("gel_image_of") and "gel_image" not in self.additions:
                added["gel_image_of"] = str(stored["gel_image_of"])
            if stored["reading"] is None:  # they are in the stored experiment
                added = {}
            earlier, new = added.get("annotations"), self.additions.get("annotations")
            if earlier and new and earlier.resolve() != new.resolve():
                warn(
                    f"{new.name} takes the place of {earlier.name}. To keep both, put them in one file."
                )
            if stored.get("functions") and not self.code:
                raise _needs_code(path, stored["functions"], code)
            if extra := asked.keys() - files.keys() - {"truth", *_READ_FILES}:
                raise InputError(
                    f"--from repeats a run as it was. Leave out {setting(min(extra))}."
                )
            files |= asked
            read = {role: files.pop(role) for role in _READ_FILES if role in files}
            if stored["reading"] is None and asked.keys() & read.keys():
                raise InputError(f"{path} repeats on the data stored with it. Leave out the files.")
            _check_types(stored, self.command)
            if (version := stored["versions"]["dige-compare"]) != __version__:
                warn(f"The stored run used dige-compare {version}; this is {__version__}.")
            if (reading := stored["reading"]) is not None:
                reading = read | code_page | reading | _as_read(stored, read)
            return replace(
                self,
                reading=reading,
                settings=stored["settings"] | files,
                seed=stored["seed"],
                additions={**added, **self.additions},
                record=path,
                hashes={
                    role: x["sha256"]
                    for role, x in stored["inputs"].items()
                    if role not in self.additions
                },
                size=_size(stored["understood"]),
                calls=stored["summary"].get("n_significant"),
                chosen="choice" in stored["summary"],
            )

    def _stored(self, path: Path) -> dict[str, Any]:
        stored = read_record(path)
        if stored["command"] != self.command:
            kept = path.with_name(aside(path.name, self.command))
            fix = f"Use that command{f', or --from {kept}' if kept.is_file() else ''}"
            raise InputError(
                f"{path} records a run of {stored['command']!r}, not {self.command!r}. {fix}."
            )
        return stored

    def arguments(self, *, with_preset: bool = True) -> dict[str, Any]:
        """The settings, with the user's functions in them. This runs the files of --with.

        ``with_preset`` fills in the steps of a preset, for one pipeline.
        """
        settings = with_functions(self.settings, self.code)
        if self.command == "analyze" and settings.get("preset") and with_preset:
            return {**methods.preset(settings["preset"]).settings, **settings}
        if self.command == "compare" and self.reading is None and "truth" not in settings:
            return settings | {"truth": self._outcome().options.get("truth")}
        return settings

    def _outcome(self) -> Any:
        from dige_compare.store.loading import load

        assert self.record is not None
        return load(self.record)

    def experiment(self) -> Experiment:
        """Read it, and warn of all that is not as it was in the stored run."""
        reading = self.reading
        experiment = self._outcome().experiment if reading is None else open_experiment(reading)
        if self.additions:
            from dige_compare.io.annotations import annotated

            experiment = annotated(
                experiment, **self.additions, encoding=(reading or {}).get("encoding")
            )
        changes = [
            f"{Path(file['path']).name} has changed since the stored run"
            for role, file in self.described_files(experiment).items()
            if self.hashes.get(role, file["sha256"]) != file["sha256"]
        ]
        size = _size(experiment.describe())
        if not changes and self.size not in ("", size):  # a misreading has been corrected since
            changes.append(f"The stored run read {self.size}, and this one reads {size}")
        for change in changes:
            warn(message := notice(f"{change}, so the results may differ.", code="input-changed"))
            experiment.warnings.append(message)
        return experiment

    def with_stored_choice(self, result: Result) -> Result:
        """A repeat keeps the comparison that chose its pipeline, as long as that is of these data."""
        if not self.chosen:
            return result
        stored, now = self._outcome().comparison, result.experiment
        if stored is None:
            reason = "The comparison that chose this pipeline is not stored in result.npz"
        elif not (
            stored.experiment.volumes.equals(now.volumes)
            and stored.experiment.samples.equals(now.samples)
            and stored.result.pipeline.reference_spots == result.pipeline.reference_spots
        ):
            reason = "The pipeline was chosen for other data than these"
        else:
            return replace(result, comparison=stored)
        warn(message := f"{reason}, so its verdict is left out. Start a new run with `--choose`.")
        return replace(result, warnings=(*result.warnings, spelled(message)))

    def check_repeated(self, result: Result) -> None:
        """Whatever the cause, a repeat must not pass for the stored run if it calls otherwise."""
        if self.calls not in (None, calls := count_calls(result)):
            warn(f"The stored run made {self.calls} call(s), and this repeat makes {calls}.")


def _as_read(stored: Mapping[str, Any], files: Mapping[str, Path]) -> dict[str, str]:
    """What an earlier version made of the table, unless that has changed since."""
    options = dict(stored.get("as_read", {}))
    if "samples" in files:  # it takes the place of a sheet in the table's own file
        options.pop("samples_worksheet", None)
    if options and describe_file(files["table"])["sha256"] == stored["inputs"]["table"]["sha256"]:
        return options
    return {}


def _size(understood: list[str]) -> str:
    found = re.search(r"^[\d,]+ spots on \d+ images", "\n".join(understood), re.MULTILINE)
    return found[0] if found else ""


def _needs_code(path: Path, names: list[str], files: list[Path]) -> InputError:
    flags = " ".join(f"--with {file}" for file in files)
    fix = (
        f"If you trust that code, add: {flags}"
        if files
        else "Give a file that defines them under these names with --with FILE, or run it in Python."
    )
    return InputError(
        f"{path} used the function(s) {listing(names)}, and a stored run never runs code by "
        f"itself. {fix}"
    )


def _fits(value: object, hint: Any) -> bool:
    """Whether a value from JSON is of an annotated type, as far as its outside tells."""
    if get_origin(hint) in (Union, UnionType):
        return any(_fits(value, option) for option in get_args(hint))
    kind = get_origin(hint) or hint
    if not isinstance(kind, type):
        return True
    return isinstance(value, _IN_JSON.get(kind, kind))


def _check_types(stored: Mapping[str, Any], command: str) -> None:
    """A stored option must be an argument of the function that it goes to, and of its type."""
    from dige_compare.io.reader import read

    runners: list[Callable[..., Any]] = [Pipeline]
    if command == "compare":
        from dige_compare.study.compare import compare

        runners.append(compare)
    reading = {name: x for name, x in (stored["reading"] or {}).items() if name != "example"}
    for functions, options in ([read], reading), (runners, stored["settings"]):
        hints = {
            name: parameter.annotation
            for function in functions
            for name, parameter in inspect.signature(function).parameters.items()
            if name not in _NEVER_STORED
        }
        for name, value in options.items():
            if name not in hints or not _fits(value, hints[name]):
                raise TypeError(f"{name} cannot be {value!r}")
