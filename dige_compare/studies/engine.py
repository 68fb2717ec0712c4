"""Running a plan: every method on every replicate, into one table of scores."""

import zlib
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import replace
from itertools import count, groupby, product
from operator import itemgetter
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis.fitting import fitted_to, is_automatic
from dige_compare.analysis.pipeline import Pipeline, as_shown
from dige_compare.analysis.stages import Decision, Stages
from dige_compare.analysis.tables import log2_fold_changes
from dige_compare.common.arrays import Flags, scatter
from dige_compare.common.display import Progress
from dige_compare.common.errors import InputError, collect_warnings, unknown
from dige_compare.design.experiment import Experiment
from dige_compare.stats import methods
from dige_compare.stats.fdr import adjust, theoretical
from dige_compare.stats.model import Hypothesis
from dige_compare.studies.parallel import run_all
from dige_compare.studies.plan import Cell, Method, Plan, placed
from dige_compare.studies.scores import SCORES, Outcome, Row, Scorer
from dige_compare.studies.sources import Keys, Replicate


class Trial(NamedTuple):
    """One method on one replicate.

    Attributes:
        rows: Its scores at each alpha.
        called: Its calls at the plan's main alpha, as packed bits.
        time: Its seconds, if it shared no work with another method.
    """

    rows: list[Row]
    called: bytes = b""
    time: float = np.nan
    error: str = ""


Key = tuple[int, int, int]  # a cell's place in the plan, a replicate's number, and a method's place
Trials = MutableMapping[Key, Trial]


def _arranged(method: Method, replicate: Replicate) -> Experiment:
    """The experiment as a method reads its sheet."""
    experiment = given = replicate.template
    if method.reveal and replicate.hidden:
        sheet = given.samples.assign(**replicate.hidden)
        same: Keys = {"ratios": given.ratios, "annotations": given.annotations}
        experiment = Experiment(given.volumes, sheet, scale="linear", **same, **vars(given.options))
    return experiment.with_options(**method.design) if method.design else experiment


def _scored(
    decisions: Mapping[Hypothesis, Decision], term: str | tuple[str, str] | None
) -> Hypothesis:
    if isinstance(term, str):
        named = {key.name or key.term: key for key in decisions if key.name or not key.levels}
        if term not in named:
            raise unknown("term", term, named)
        return named[term]
    first = next(iter(decisions))
    return next((x for x in decisions if (x.term, x.levels) == (first.term, term)), first)


def _outcomes(
    stages: Stages, pipeline: Pipeline, replicate: Replicate, alphas: tuple[float, ...]
) -> Iterator[Outcome]:
    decisions, prepared = stages.decisions(pipeline), stages.prepared(pipeline)
    scored, tested = _scored(decisions, replicate.term), prepared.tested
    picking = [x for key, x in decisions.items() if not stages.design.is_technical(key.term)]

    def of_all(calls: Flags) -> Flags:
        called = np.zeros(len(tested), dtype=bool)
        called[tested] = calls
        return called

    decision, estimate, limits = decisions[scored], None, None
    p = scatter(decision.null.p_value, tested)
    if replicate.log2_fc is not None:
        estimate = scatter(log2_fold_changes(decision, prepared, stages.design, pipeline), tested)
        if pipeline.null == "theoretical" and pipeline.transform != "none":
            limits = decision.statistic.limits
    for alpha in alphas:
        listed = None
        if len(picking) > 1:
            listed = of_all(np.logical_or.reduce([x.called(alpha) for x in picking]))
        interval = None if limits is None else [scatter(x, tested) for x in limits(alpha)]
        yield Outcome(p, of_all(decision.called(alpha)), estimate, interval, listed)


def _finished(method: Method, alphas: tuple[float, ...]) -> list[Outcome]:
    results = method.results or {}
    if (adjusted := results.get("p_adjusted")) is None:
        function = methods.adjustment(method.pipeline.adjust).function
        adjusted = adjust(function, theoretical(results["p_value"])).p_adjusted
    p = results.get("p_value", adjusted)
    return [Outcome(p, adjusted <= alpha, results.get("effect")) for alpha in alphas]


def draw(plan: Plan, cell: Cell, number: int) -> tuple[Replicate, int]:
    """A replicate, and the seed of the methods on it. Neither depends on the rest of the plan."""
    rng = np.random.default_rng([plan.seed, zlib.crc32(cell.key.encode()), number])
    with placed(f"[data.{cell.data}]"):
        try:
            replicate = cell.source if isinstance(cell.source, Replicate) else cell.source(rng)
        except InputError:
            raise
        except Exception as error:
            text = f"Replicate {number + 1} raised {type(error).__name__}: {error}"
            raise InputError(text, code="function-failed") from error
    return replace(replicate, term=cell.term) if cell.term else replicate, int(rng.integers(2**31))


class _Worker:
    """Runs methods on a replicate. In the first ``timed`` replicates they share no stage."""

    def __init__(self, plan: Plan, timed: int) -> None:
        self.plan, self.timed = plan, timed
        self._latest: tuple[Experiment | None, dict[Any, Any]] = None, {}

    def _met(self, method: Method, replicate: Replicate) -> tuple[Experiment, Pipeline]:
        """The experiment that a method runs on, and its steps there. They last for a template."""
        if (latest := self._latest)[0] is not replicate.template:
            latest = self._latest = replicate.template, {}
        if method not in (met := latest[1]):
            experiment = _arranged(method, replicate)
            experiment = met.setdefault(experiment.design, experiment)
            met[method] = experiment, fitted_to(method.pipeline, experiment)
        experiment, pipeline = met[method]
        if method.on_unchanged:
            if replicate.changed is None:
                text = "These data have no truth to name the unchanged spots."
                raise InputError(text, code="no-truth")
            unchanged = experiment.volumes.index[replicate.changed == 0]
            pipeline = fitted_to(replace(pipeline, reference_spots=unchanged), experiment)
        return experiment, pipeline

    def __call__(self, keys: list[Key]) -> dict[Key, Trial]:
        plan, (cell, number, _) = self.plan, keys[0]
        replicate, seed = draw(plan, plan.cells[cell], number)
        scorer, main, trials = Scorer(replicate), plan.alphas.index(plan.alpha), {}
        shown: dict[tuple[Experiment, bool], Experiment] = {}
        shared: dict[int, Stages] = {}  # by the identity of their design

        def stages_of(experiment: Experiment, pipeline: Pipeline) -> Stages:
            if (key := (experiment, is_automatic(pipeline))) not in shown:
                shown[key] = as_shown(pipeline, replicate.within(experiment))[0]
            if (design := id(shown[key].design)) not in shared or number < self.timed:
                stages = Stages.of(shown[key], seed)
                shared[design] = stages.first_only() if replicate.alone else stages
            return shared[design]

        def trial(method: Method) -> Trial:
            more: Mapping[str, float] = {}
            if method.results is not None:
                outcomes, seconds = _finished(method, plan.alphas), np.nan
            else:
                experiment, pipeline = self._met(method, replicate)
                stages = stages_of(experiment, pipeline)
                start = np.nan if stages.memory else perf_counter()
                outcomes = list(_outcomes(stages, pipeline, replicate, plan.alphas))
                seconds = perf_counter() - start
                if plan.measure is not None:
                    more = plan.measure(stages, replace(pipeline, alpha=plan.alpha), replicate)
            rows = scorer.rows(outcomes)
            rows[main] |= {name: float(x) for name, x in more.items()}
            return Trial(rows, np.packbits(outcomes[main].called).tobytes(), seconds)

        for key in keys:
            try:
                trials[key] = trial(plan.methods[key[2]])
            except Exception as error:
                kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                trials[key] = Trial([{} for _ in plan.alphas], error=f"{kind}{error}")
        return trials


def check(plan: Plan) -> None:
    """Refuse a method whose options of the design suit none of its data."""
    for method in (x for x in plan.methods if x.design):
        errors = []
        for cell in filter(method.meets, plan.cells):
            with collect_warnings():
                replicate = draw(plan, cell, 0)[0]
                try:
                    _arranged(method, replicate)
                    break
                except InputError as error:
                    errors.append(error)
        else:
            with placed(f"[methods.{method.family}]"):
                raise errors[0]


def run(
    plan: Plan, known: Trials, progress: Progress, timed: int = 3, **where: Any
) -> dict[Key, Trial]:
    """Every trial of a plan, in order. Those that ``known`` lacks are computed, and put there."""
    keys: list[Key] = []
    for place, cell in enumerate(plan.cells):
        wanted = [number for number, method in enumerate(plan.methods) if method.meets(cell)]
        keys += product([place], range(cell.replicates), wanted)
    new, done = (key for key in keys if key not in known), count(1)
    tasks = [list(replicate) for _, replicate in groupby(new, itemgetter(0, 1))]

    def receive(trials: dict[Key, Trial]) -> None:
        known.update(trials)
        progress(next(done), len(tasks))

    if tasks:
        run_all(_Worker(plan, timed), tasks, receive=receive, **where)
    return {key: known[key] for key in keys}


def tabulated(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Columns of numbers stay numbers where some rows lack them, and all others become text."""
    table: dict[str, Any] = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        cells = [row.get(name) for row in rows]
        kinds = {type(cell) for cell in cells} - {type(None)}
        if kinds <= {int, float}:
            whole = "Int64" if None in cells else int
            table[name] = pd.Series(cells, dtype=float if float in kinds else whole)
        else:
            table[name] = ["" if cell is None else str(cell) for cell in cells]
    return pd.DataFrame(table)


def score_table(plan: Plan, trials: Mapping[Key, Trial]) -> pd.DataFrame:
    """A row for each data set, setting, replicate, method and alpha."""
    cell, number, method = np.repeat(list(trials), len(plan.alphas), axis=0).T
    settings = tabulated([{"data": x.data, **x.setting} for x in plan.cells])
    labels = settings.iloc[cell].reset_index(drop=True).assign(replicate=number + 1)
    labels["method"] = [plan.methods[x].name for x in method]
    labels["alpha"] = plan.alphas * len(trials)
    rows, times, errors = zip(
        *((row, x.time, x.error) for x in trials.values() for row in x.rows), strict=True
    )
    scores = pd.DataFrame(list(rows), labels.index, dtype=float)
    scores = scores.reindex(columns=[*SCORES, *sorted(set(scores) - set(SCORES))])
    return pd.concat([labels, scores], axis=1).assign(time=times, error=errors)


def overlap_table(plan: Plan, trials: Mapping[Key, Trial]) -> pd.DataFrame:
    """For each data set and two methods, their calls in the replicates that both analysed.

    Shuffled labels are left out.
    """
    totals = {cell.data: np.zeros((3, len(plan.methods), len(plan.methods))) for cell in plan.cells}
    for (cell, _), keys in groupby(trials, itemgetter(0, 1)):
        packed = {key[2]: trials[key].called for key in keys if not trials[key].error}
        if packed and plan.cells[cell].setting.get("labels") != "shuffled":
            bits = np.frombuffer(b"".join(packed.values()), np.uint8).reshape(len(packed), -1)
            called, ran = np.unpackbits(bits, axis=1).astype(np.float32), np.array([*packed])
            both, own = called @ called.T, called.sum(axis=1)
            either, met = own + own[:, None] - both, np.ones_like(both)
            totals[plan.cells[cell].data][:, ran[:, None], ran] += both, either, met
    rows = [
        (data, plan.methods[i].name, plan.methods[j].name, int(both[i, j]), int(either[i, j]))
        for data, (both, either, met) in totals.items()
        for i, j in np.argwhere(met)
    ]
    table = pd.DataFrame(rows, columns=["data", "method", "other", "both", "either"])
    return table.assign(jaccard=table["both"] / table["either"].where(table["either"] > 0))
