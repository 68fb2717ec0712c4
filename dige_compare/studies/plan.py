"""A study's plan: its lists crossed into data sets with settings, and methods. All is checked here."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from functools import partial
from inspect import signature
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis.fitting import check_tuning
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import COMPARED
from dige_compare.common.arrays import Floats
from dige_compare.common.errors import (
    InputError,
    check_share,
    check_whole,
    collect_warnings,
    listing,
    unknown,
    warn,
)
from dige_compare.design.experiment import Experiment
from dige_compare.design.options import DESIGN_OPTIONS, Options
from dige_compare.io.reader import read, survey
from dige_compare.stats import methods
from dige_compare.studies import sources
from dige_compare.studies.scores import SCORES
from dige_compare.studies.simulation import Scenario
from dige_compare.studies.sources import Keys, Replicate, Source
from dige_compare.studies.truth import read_results

# Gives the function that a name stands for in some files of code, for a step, "source" or "measure".
Lookup = Callable[[str, str, tuple[Path, ...]], Any]

_READING = tuple(signature(read).parameters)[1:]
_TRUTH = ("truth", "truth_label")
_KINDS = {
    "table": (*_READING, *_TRUTH),
    "split": (*_READING, *_TRUTH, *sources.CHANGES, *sources.OF_A_SPLIT),
    "simulate": (*(x.name for x in fields(Scenario)[1:]), *sources.CHANGES, "like", *_READING),
    "source": (),
}
_OF_ALL_DATA = ("each", "repeats", "term", "where_possible", "with")
_OF_METHODS = (*(x for x in COMPARED if x != "alpha"), *DESIGN_OPTIONS)
_OF_METHODS += ("with", "only", "reveal", "results", "each")
_FIRST = ("replicates", "alpha", "seed", "with", "measure", "data", "methods", "given")
_TABLES = ("table", "split", "like")
_FILES = (*_TABLES, "samples", "truth", "annotations", "gel_image", "results")
_NOT_CROSSED = ("ignore", "missing", "contrast", "reference_spots", "with", "only")
_COLUMNS = ("data", "replicate", "method", "alpha", "n", "time", "error", "failures", *SCORES)


@dataclass(frozen=True, eq=False)
class Cell:
    """A data set at one setting.

    Attributes:
        setting: What the tables show of it.
        source: For real data, their only replicate.
        key: With the plan's seed and a replicate's number, it seeds that replicate.
        inputs: All that its replicates depend on, by which a cache knows it.
    """

    data: str
    setting: Keys
    source: Source | Replicate
    replicates: int
    key: str = ""
    inputs: Any = None
    term: str | None = None


@dataclass(frozen=True, eq=False)
class Method:
    """A pipeline with options of the design, or another program's finished results.

    Attributes:
        family: The plan's name for it and the others of its lists, from which it has ``choices``.
        reveal: Whether its sheet has the columns that a trouble hides.
        on_unchanged: Whether it normalizes on the spots that are truly unchanged.
        only: For "data" or a setting, the values or patterns to which it is restricted.
    """

    name: str
    pipeline: Pipeline
    design: Keys = field(default_factory=dict)
    family: str = ""
    choices: Keys = field(default_factory=dict)
    reveal: bool = False
    on_unchanged: bool = False
    only: Mapping[str, Any] = field(default_factory=dict)
    code: tuple[Path, ...] = ()
    results: dict[str, Floats] | None = None

    def meets(self, cell: Cell) -> bool:
        has = {"data": cell.data, **cell.setting}
        return has.keys() >= self.only.keys() and all(
            any(x == has[name] or fnmatchcase(str(has[name]), str(x)) for x in _listed(wanted))
            for name, wanted in self.only.items()
        )


class Plan(NamedTuple):
    """``measure`` gets a method's Stages, its pipeline and the Replicate, and gives more scores at ``alpha``."""

    cells: list[Cell]
    methods: list[Method]
    alphas: tuple[float, ...] = (0.05,)
    seed: int = 0
    measure: Callable[..., Mapping[str, float]] | None = None
    files: tuple[Path, ...] = ()

    @property
    def alpha(self) -> float:
        """The one that the answer is given for."""
        return min(self.alphas, key=lambda alpha: abs(alpha - 0.05))


def _mistake(text: str) -> InputError:
    return InputError(text, code="bad-plan")


@contextmanager
def placed(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the plan's {place}: {error}", code=error.notice.code) from None


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _check_keys(given: Any, known: tuple[str, ...]) -> None:
    for name in given:
        if name not in known:
            raise unknown("key", name, dict.fromkeys(known))


def _shown(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    if isinstance(value, int | float):
        return value
    return methods.name_of(value) if callable(value) else str(value)


def _crossed(block: Mapping[str, Any]) -> Iterator[tuple[Keys, Keys]]:
    """Each combination's keys, and those of them that vary. The tables in ``each`` vary together."""
    for case in _listed(block.get("each", {})):
        if not isinstance(case, Mapping):
            example = '[{control = "a", treatment = "b"}]'
            raise _mistake(f"each takes a list of tables, such as {example}.")
        keys = {name: x for name, x in {**block, **case}.items() if name != "each"}
        lists = [
            k for k, x in keys.items() if isinstance(x, list | tuple) and k not in _NOT_CROSSED
        ]
        for name in (name for name in lists if not keys[name]):
            raise _mistake(f"The list of {name} is empty.")
        for values in product(*(keys[name] for name in lists)):
            varied = {**case, **dict(zip(lists, values, strict=True))}
            shown = {k: _shown(x) for k, x in varied.items() if k not in ("with", "only")}
            yield keys | varied, shown


def _without_groups(table: Path, options: Keys) -> Experiment:
    """For a split, which needs none."""
    images = survey(table, **options).columns
    sheet = pd.DataFrame({"group": np.resize(["control", "other"], len(images))}, images)
    return read(table, sheet, **options)


class _Reader:
    """Reads one plan, and each of its files once."""

    def __init__(self, folder: Path, lookup: Lookup, replicates: int | None, usual: int) -> None:
        self.folder, self.lookup, self.replicates, self.usual = folder, lookup, replicates, usual
        self.files: list[Path] = []
        self.cells: list[Cell] = []
        self._read: dict[str, Experiment] = {}

    def _path(self, name: Any) -> Any:
        if isinstance(name, str | PathLike):
            self.files.append(name := self.folder / name)
        return name

    def located(self, keys: Keys) -> tuple[Keys, tuple[Path, ...]]:
        """The keys with their files found from the plan's folder, and the files of code."""
        keys = {name: self._path(x) if name in _FILES else x for name, x in keys.items()}
        return keys, tuple(self._path(str(x)) for x in _listed(keys.pop("with", [])))

    def _experiment(self, kind: str, keys: Keys) -> Experiment:
        """It takes the table and the options for reading out of the keys."""
        table, options = keys.pop(kind), {name: keys.pop(name) for name in _READING if name in keys}
        if isinstance(table, int | float | Mapping):
            raise _mistake(f"A table is the name of a file, not {table!r}.")
        if isinstance(table, Experiment):
            return table.with_options(**options) if options else table
        if not isinstance(table, Path) or isinstance(options.get("samples"), pd.DataFrame):
            return read(table, **options)
        if (key := repr((table, options))) not in self._read:
            try:
                self._read[key] = read(table, **options)
            except InputError:
                if kind != "split" or options.keys() & {"samples", *DESIGN_OPTIONS}:
                    raise
                return _without_groups(table, options)
        return self._read[key]

    def _source(self, kind: str, keys: Keys, code: tuple[Path, ...]) -> tuple[Any, Any]:
        """A source or a real replicate, and what it was made from."""
        if kind == "source":
            given = keys.pop(kind)
            function = given if callable(given) else self.lookup(kind, given, code)
            return partial(sources.from_function, function, keys), function
        if kind == "simulate":
            own = {name: keys.pop(name) for name in ("correlation",) if name in keys}
            like = self._experiment("like", keys) if "like" in keys else None
            return sources.simulated(keys.pop(kind), like, keys | own), like
        with collect_warnings(forward=True) as said:
            experiment = self._experiment(kind, keys)
            said[:] = [x for x in said if kind == "table" or "control" not in x.settings]
        whole = sources.real(experiment, keys.pop("truth", None), keys.pop("truth_label", None))
        source = sources.Split(experiment, whole.changed, **keys) if kind == "split" else whole
        return source, (experiment, whole.changed, whole.log2_fc)

    def _cells(self, name: str, keys: Keys, varied: Keys) -> Iterator[Cell]:
        if len(kinds := [kind for kind in _KINDS if kind in keys]) != 1:
            _check_keys(keys, (*_KINDS, *sum(_KINDS.values(), _OF_ALL_DATA)))
            raise _mistake(f"It needs exactly one of {listing(_KINDS)}.")
        if (kind := kinds[0]) != "source":
            _check_keys(keys, (kind, *_KINDS[kind], *_OF_ALL_DATA))
        for taken in keys.keys() & _COLUMNS:
            raise _mistake(f"A setting cannot be called {taken!r}, as a column of the scores is.")
        keys, code = self.located(keys)
        count, term = keys.pop("repeats", self.usual), keys.pop("term", None)
        check_whole("repeats", count, 1)
        keys.pop("where_possible", None)
        plain = {k: x for k, x in keys.items() if isinstance(x, str | int | float | list | tuple)}
        shown = {k: _shown(x) for k, x in plain.items() if k not in (kind, *_READING, *_TRUTH)}
        source, inputs = self._source(kind, keys, code)
        made_from = inputs, {k: x for k, x in keys.items() if k not in plain}, code
        for more, each in _by_labels(source):
            key = repr((name, sorted((plain | more).items())))
            runs = 1 if isinstance(each, Replicate) else self.replicates or count
            yield Cell(name, shown | varied | more, each, runs, key, made_from, term)

    def add_data(self, name: str, block: Mapping[str, Any]) -> None:
        cells: list[Cell] = []
        left_out = []
        for keys, varied in _crossed(block):
            try:
                cells += self._cells(name, keys, varied)
            except InputError as error:
                where = ", ".join(f"{key} = {value}" for key, value in varied.items())
                if error.notice.code != "too-few-images" or not keys.get("where_possible"):
                    text = f"With {where}: {error}" if where else str(error)
                    raise InputError(text, code=error.notice.code) from None
                left_out.append(where)
        if not cells:
            raise _mistake("The table has too few images for any of its settings.")
        if len({repr(cell.setting) for cell in cells}) < len(cells):
            raise _mistake("It has the same setting twice.")
        if left_out:
            warn(f"{name} has too few images for {listing(left_out, 3)}.", code="settings-left-out")
        self.cells += cells

    def _method(self, family: str, keys: Keys, varied: Keys) -> Method:
        _check_keys(keys, _OF_METHODS)
        keys, code = self.located(keys)
        words = (str(x) if key in methods.KINDS else f"{key} {x}" for key, x in varied.items())
        name = f"{family}: {' / '.join(words)}" if varied else family
        only = keys.get("only", {})
        only = only if isinstance(only, Mapping) else {"data": only}
        Options(**(design := {key: x for key, x in keys.items() if key in DESIGN_OPTIONS}))
        steps = {key: x for key, x in keys.items() if key in COMPARED}
        for kind in (x for x in methods.KINDS if code and isinstance(steps.get(x), str)):
            steps[kind] = self.lookup(kind, steps[kind], code)
        spots = steps.get("reference_spots", ())
        unchanged = isinstance(spots, str) and spots == "unchanged"
        steps["reference_spots"] = () if unchanged else self._path(spots)
        pipeline, reveal = Pipeline(**methods.with_preset(steps)), bool(keys.get("reveal"))
        method = Method(name, pipeline, design, family, varied, reveal, unchanged, only, code)
        if not (cells := [cell for cell in self.cells if method.meets(cell)]):
            raise _mistake(f"No data set fits only = {keys['only']!r}.")
        return method if "results" not in keys else _with_results(method, keys, cells)

    def methods(self, family: str, block: Mapping[str, Any]) -> list[Method]:
        """Combinations of a block's lists that contradict themselves are left out."""
        sound, errors = [], {}
        for method in [self._method(family, keys, varied) for keys, varied in _crossed(block)]:
            try:
                check_tuning(method.pipeline)
                sound.append(method)
            except InputError as error:
                errors[method.name] = error
        if first := next(iter(errors.values()), None):
            if not sound:
                raise first
            warn(f"Left out: {listing(errors, 3)}. {first}", code="methods-left-out")
        return sound


def _by_labels(source: Source | Replicate) -> Iterator[tuple[Keys, Source | Replicate]]:
    """Real data without a truth are also run with their labels shuffled."""
    if not isinstance(source, Replicate) or source.changed is not None:
        yield {}, source
        return
    yield {"labels": "real"}, source
    if (shuffled := sources.Shuffled(source.template)).exchange.possible:
        yield {"labels": "shuffled"}, shuffled
    else:
        text = f"No samples of {source.template.source.name} can be exchanged between its groups"
        warn(f"{text}, so its labels are not shuffled.", code="not-shuffled")


def _with_results(method: Method, keys: Keys, cells: list[Cell]) -> Method:
    _check_keys(keys, ("results", "only", "adjust"))
    real = [(x, x.source.template) for x in cells if isinstance(x.source, Replicate)]
    if len(real) != 1:
        text = f"Finished results belong to one real table, and {len(real)} fit."
        raise _mistake(f"{text} Name it with only.")
    cell, experiment = real[0]
    results = read_results(keys["results"], experiment.volumes.index)
    if "adjust" in keys:
        if "p_value" not in results:
            raise _mistake("The results have no raw p-values to adjust. Leave out adjust.")
        results.pop("p_adjusted", None)
    return replace(method, results=results, only={"data": cell.data, **cell.setting})


def _blocks(plan: Mapping[str, Any], part: str) -> Mapping[str, Mapping[str, Any]]:
    blocks = plan.get(part)
    if isinstance(blocks, Mapping) and {isinstance(x, Mapping) for x in blocks.values()} == {True}:
        return blocks
    raise _mistake(
        f"The plan needs one or more tables [{part}.NAME], and nothing else under {part}."
    )


def on_table(plan: Mapping[str, Any], experiment: Experiment) -> Keys:
    """The plan's part ``given``: its keys overrule the plan's, but its methods are added."""
    if not isinstance(given := plan.get("given"), Mapping):
        raise _mistake("The plan has no [given.data.NAME] for a table. Leave out the table.")
    with placed("[given]"):
        _check_keys(given, _FIRST[:-1])
        data = {
            name: {**block, **{k: experiment for k in _TABLES if block.get(k) is True}}
            for name, block in _blocks(given, "data").items()
        }
        more = _blocks(given, "methods") if "methods" in given else {}
    return {**plan, **given, "data": data, "methods": {**_blocks(plan, "methods"), **more}}


def read_plan(
    plan: Mapping[str, Any], folder: Path, lookup: Lookup, replicates: int | None = None
) -> Plan:
    """Paths start from ``folder``, also for a worker elsewhere. ``replicates`` overrules every count of the plan."""
    with placed("first lines"):
        _check_keys(plan, _FIRST)
        check_whole("replicates", usual := plan.get("replicates", 100), 1)
        check_whole("replicates", usual if replicates is None else replicates, 1)
        check_whole("seed", seed := plan.get("seed", 0), 0)
        for alpha in (alphas := _listed(plan.get("alpha", 0.05))) or [None]:
            check_share("alpha", alpha)
        reader, chosen = _Reader(folder.absolute(), lookup, replicates, usual), []
        if (measure := plan.get("measure")) is not None and not callable(measure):
            measure = lookup("measure", str(measure), reader.located(dict(plan))[1])
    for name, block in _blocks(plan, "data").items():
        with placed(f"[data.{name}]"):
            reader.add_data(str(name), block)
    shown = {name for cell in reader.cells for name in cell.setting}
    for cell in reader.cells:  # what one data set varies, the others show too
        for name, value in getattr(cell.source, "parameters", {}).items():
            if name in shown:
                cell.setting.setdefault(name, _shown(value))
    for name, block in _blocks(plan, "methods").items():
        with placed(f"[methods.{name}]"):
            chosen += reader.methods(str(name), block)
    names = pd.Index([method.name for method in chosen])
    if not names.is_unique:
        raise _mistake(f"The plan has the method {listing(names[names.duplicated()])} twice.")
    files = tuple(dict.fromkeys(reader.files))
    return Plan(reader.cells, chosen, tuple(sorted(set(alphas))), seed, measure, files)
