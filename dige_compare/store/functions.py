"""The files of --with. This is the only place where a user's Python file is run."""

import sys
import traceback
import zlib
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from dige_compare.common.errors import InputError, unknown
from dige_compare.common.spelling import setting
from dige_compare.r.function import functions_in
from dige_compare.stats import methods
from dige_compare.stats.user_functions import UserFunction
from dige_compare.store.record import opened

Functions = Mapping[str, Callable[..., Any]]


def _from_python(path: Path) -> Functions:
    with opened(path) as file:
        source = file.read()
    module = ModuleType(f"dige_compare_with_{zlib.crc32(source):x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    cloudpickle.register_pickle_by_value(module)  # other processes cannot import it
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import the files beside it
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}," if lines else path
        raise InputError(
            f"{where} raised {type(error).__name__}: {error}", code="code-failed"
        ) from None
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
        return {x.name: x for x in functions_in(path).values()}
    if path.suffix.lower() == ".py":
        return _from_python(path)
    raise InputError(f"--with takes a file that ends in .py or .R, not {path}.", code="not-code")


def _step(kind: str, name: str, files: Mapping[Path, Functions]) -> methods.Step:
    sources = [path for path, functions in files.items() if name in functions]
    shipped = name in methods.KINDS[kind] or name == "auto"
    if len(sources) + shipped > 1:
        other = "one of our methods" if shipped else f"a function in {sources[1]}"
        raise InputError(
            f"{name!r} is a function in {sources[0]}, and {other}. Rename the function.",
            code="ambiguous-function",
        )
    if not sources and not shipped:
        defined = [x for functions in files.values() for x in functions]
        raise unknown(f"method for {setting(kind)}", name, [*defined, *methods.KINDS[kind]])
    return UserFunction(files[sources[0]][name], name) if sources else name


class Code:
    """The files of a study's plan. Each runs once, however many methods name it."""

    def __init__(self) -> None:
        self._functions = cache(_from_file)

    def lookup(self, kind: str, name: str, paths: Iterable[Path]) -> methods.Step:
        """The step of this kind that a name stands for, or else any function of the files."""
        files = {path: self._functions(path) for path in paths}
        if kind in methods.KINDS:
            return _step(kind, name, files)
        defined = {key: x for functions in files.values() for key, x in functions.items()}
        if name not in defined:
            raise unknown("function in the files of 'with'", name, defined)
        return defined[name]


def with_functions(settings: Mapping[str, Any], paths: Iterable[Path]) -> dict[str, Any]:
    """Run the files, and put their functions where the settings name them."""
    files, resolved = {path: _from_file(path) for path in paths}, dict(settings)
    for kind in methods.KINDS:
        if files and settings.get(kind) is not None:
            steps = [_step(kind, str(x), files) for x in methods.steps(kind, settings[kind])]
            resolved[kind] = steps[0] if len(steps) == 1 else steps
    if files and (listed := settings.get("pipelines")):
        resolved["pipelines"] = [
            x | {k: _step(k, x[k], files) for k in methods.KINDS if x[k] != methods.OWN}
            for x in listed
        ]
    return resolved
