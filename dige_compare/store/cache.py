"""A study's finished trials, kept by all that they depend on. It holds numbers, and never code."""

import inspect
import json
import platform
import re
import sqlite3
import sys
import sysconfig
from collections import UserDict
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, version
from itertools import product
from pathlib import Path
from time import monotonic
from typing import Any

import cloudpickle
import joblib
import numpy as np
import pandas as pd

from dige_compare.common.errors import InputError
from dige_compare.design.experiment import Experiment
from dige_compare.r import bridge
from dige_compare.r.function import RFunction
from dige_compare.stats.user_functions import UserFunction
from dige_compare.studies.engine import Key, Trial
from dige_compare.studies.plan import Plan

CACHE = ".dige-compare-trials.sqlite"
_COMPUTING = ("common", "stats", "design", "analysis", "studies")
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_IN_R = re.compile(r"([\w.]+)::|(?:library|require|requireNamespace)\(\s*[\"']?([\w.]+)")
_IMPORTS = re.compile(r"^\s*(?:from|import)\s+(\w+)", re.MULTILINE)


@cache
def _program() -> str:
    """Our own code, and the versions under it."""
    package = Path(__file__).parents[1]
    files = sorted(file for name in _COMPUTING for file in (package / name).rglob("*.py"))
    files += package / "r/function.py", bridge.script_folder() / "users.R"
    versions = platform.python_version(), *map(version, ("numpy", "scipy", "pandas", "formulaic"))
    return str(joblib.hash((versions, [file.read_bytes() for file in files])))


def _python_code(path: Path, seen: set[Path]) -> list[Any]:
    """A file, the files beside it that it imports, and the versions of its other imports."""
    seen.add(path)
    parts: list[Any] = [text := path.read_text(encoding="utf-8", errors="replace")]
    for name in sorted(set(_IMPORTS.findall(text))):
        beside = path.with_name(f"{name}.py"), *sorted((path.parent / name).glob("**/*.py"))
        for file in (x for x in beside if x.is_file() and x not in seen and name != "dige_compare"):
            parts += _python_code(file, seen)
        try:
            parts.append(version(name))
        except PackageNotFoundError:
            parts.append(str(getattr(sys.modules.get(name), "__version__", "")))
    return parts


def _r_code(text: str) -> list[Any]:
    """The code, the files that it sources, and the versions of R and the packages that it names."""
    packages = sorted({"base", *map("".join, _IN_R.findall(text))})
    sourced = map(Path, re.findall(r"source\(\s*[\"']([^\"']+)", text))
    return [text, *map(bridge.version, packages), *(x.read_bytes() for x in sourced if x.is_file())]


def _essence(thing: Any) -> Any:
    """What decides the results, in a form that hashes alike in every process."""
    if isinstance(thing, Experiment):
        tables = thing.volumes, thing.samples, thing.annotations
        thing = *tables, vars(thing.options), thing.ratios, thing.design.levels
    if isinstance(thing, pd.DataFrame):
        numeric = (thing.dtypes == np.float64).all()
        thing = [*thing.index], [*thing], thing.to_numpy() if numeric else thing.to_numpy().tolist()
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        return thing.shape, thing.tobytes()
    if isinstance(thing, Mapping):
        return [(name, _essence(x)) for name, x in sorted(thing.items())]
    if isinstance(thing, list | tuple):
        return [*map(_essence, thing)]
    if isinstance(thing, UserFunction):
        return _essence(thing.function)
    if isinstance(thing, RFunction):
        return thing.symbol, _r_code(thing.source)
    if isinstance(thing, Path):
        if thing.suffix.lower() == ".r":
            return _r_code(thing.read_text("utf-8", "replace"))
        return _python_code(thing, set()) if thing.suffix.lower() == ".py" else thing.read_bytes()
    if isinstance(thing, partial):
        return _essence((thing.func, thing.args, thing.keywords))
    if not callable(thing):
        return thing
    module = inspect.getmodule(thing) or inspect.getmodule(type(thing))
    name, file = getattr(module, "__name__", ""), getattr(module, "__file__", None) or ""
    if name.startswith("dige_compare_with_"):  # its file is among the method's own
        return name, getattr(thing, "__name__", "")
    if file.startswith(_INSTALLED) or not Path(file).is_file():
        code = [str(getattr(sys.modules.get(name.partition(".")[0]), "__version__", ""))]
    else:  # a script also holds the plan, and its functions are pickled whole
        code = _python_code(Path(file), set())[name == "__main__" :]
    return cloudpickle.dumps(thing), code


def _hash(*things: Any) -> str:
    return str(joblib.hash(_essence(things)))


class Cache(UserDict[Key, Trial]):
    """The trials of a plan that the database has. New ones are written within a second's work.

    A failure is not kept, since its cause may lie outside all that we know a trial by.
    """

    def __init__(self, database: sqlite3.Connection, plan: Plan) -> None:
        self._database, self._committed, self.data = database, monotonic(), {}
        self._new: list[tuple[Any, ...]] = []
        shared = _hash(plan.seed, plan.alphas, plan.measure)
        self._cells = [shared + _hash(x.key, x.term, x.inputs) for x in plan.cells]
        self._methods = [
            _hash(vars(x.pipeline), x.design, x.reveal, x.on_unchanged, x.results, x.code)
            for x in plan.methods
        ]
        columns = "name, replicate, program, scores, called, time, PRIMARY KEY (name, replicate)"
        with database:
            database.execute(f"CREATE TABLE IF NOT EXISTS trials ({columns})")
            database.execute("DELETE FROM trials WHERE program != ?", [_program()])
        query = "SELECT replicate, scores, called, time FROM trials WHERE name = ?"
        for (i, cell), (j, method) in product(enumerate(self._cells), enumerate(self._methods)):
            for number, scores, called, time in database.execute(query, [cell + method]):
                self.data[i, number, j] = Trial(json.loads(scores), called, time or np.nan)

    def __setitem__(self, key: Key, trial: Trial) -> None:
        self.data[key] = trial
        if not trial.error:
            name, scores = self._cells[key[0]] + self._methods[key[2]], json.dumps(trial.rows)
            self._new.append((name, key[1], _program(), scores, trial.called, trial.time))
        if monotonic() > self._committed + 0.5:
            self.commit()

    def commit(self) -> None:
        with self._database as database:
            database.executemany("REPLACE INTO trials VALUES (?, ?, ?, ?, ?, ?)", self._new)
        self._new, self._committed = [], monotonic()


@contextmanager
def cache_in(folder: Path, plan: Plan) -> Iterator[Cache]:
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(folder / CACHE, timeout=60)) as database:
            trials = Cache(database, plan)
            try:
                yield trials
            finally:
                trials.commit()
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"Cannot keep the finished trials in {folder / CACHE}: {error}. Delete that file, or "
            "choose another `--out`.",
            code="cannot-write",
        ) from None
