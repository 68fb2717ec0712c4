"""Running a plan: every method on every replicate, into one table of scores."""

import zlib
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from dataclasses import replace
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
from dige_compare.design.design import Design
from dige_compare.design.experiment import Experiment
from dige_compare.stats import methods
from dige_compare.stats.fdr import adjust, theoretical
from dige_compare.stats.model import Hypothesis
from dige_compare.studies.parallel import running
from dige_compare.studies.plan import Cell, Method, Plan, placed
from dige_compare.studies.scores import SCORES, Outcome, Row, Scorer
from dige_compare.studies.sources import Replicate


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


def arranged(method: Method, replicate: Replicate) -> Experiment:
    """The experiment as a method reads its sheet."""
    experiment = replicate.template
    if method.reveal and replicate.hidden:
        sheet = experiment.samples.assign(**replicate.hidden)
        reading: dict[str, Any] = {
            "scale": "linear",
            "ratios": experiment.ratios,
            **vars(experiment.options),
        }
        experiment = Experiment(
            experiment.volumes, sheet, annotations=experiment.annotations, **reading
        )
    return experiment.with_options(**method.design) if method.design else experiment


def meet(method: Method, replicate: Replicate) -> tuple[Experiment, Pipeline]:
    """The one place where a method meets data: the experiment that it runs on, and its steps there.

    It may read the sheet but not the values, since it serves all replicates of a template.
    """
    experiment = arranged(method, replicate)
    return experiment, fitted_to(method.pipeline, experiment)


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
        yield Outcome(p, of_all(decisions[scored].called(alpha)), estimate, interval, listed)


def _finished(method: Method, alphas: tuple[float, ...]) -> list[Outcome]:
    results = method.results or {}
    if (adjusted := results.get("p_adjusted")) is None:
        function = methods.adjustment(method.pipeline.adjust).function
        adjusted = adjust(function, theoretical(results["p_value"])).p_adjusted
    return [
        Outcome(results.get("p_value", adjusted), adjusted <= x, results.get("effect"))
        for x in alphas
    ]


def draw(plan: Plan, cell: Cell, number: int) -> tuple[Replicate, int]:
    """A replicate, and the seed of the methods on it. Neither depends on the rest of the plan."""
    rng = np.random.default_rng([plan.seed, zlib.crc32(cell.key.encode()), number])
    with placed(f"[data.{cell.data}]"):
        try:
            replicate = cell.source(rng)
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
        # For the latest template: how each method meets it, and one experiment for each design.
        self._latest: tuple[Any, dict[Method, Any], dict[Design, Experiment]] = None, {}, {}

    def _met(self, method: Method, replicate: Replicate) -> tuple[Experiment, Pipeline]:
        if (latest := self._latest)[0] is not replicate.template:
            latest = self._latest = replicate.template, {}, {}
        _, met, designs = latest
        if method not in met:
            experiment, pipeline = meet(method, replicate)
            met[method] = designs.setdefault(experiment.design, experiment), pipeline
        experiment, pipeline = met[method]
        if method.on_unchanged:
            if replicate.changed is None:
                raise InputError(
                    "These data have no truth to name the unchanged spots.", code="no-truth"
                )
            unchanged = experiment.volumes.index[replicate.changed == 0]
            pipeline = fitted_to(replace(pipeline, reference_spots=unchanged), experiment)
        return experiment, pipeline

    def _trial(
        self,
        method: Method,
        replicate: Replicate,
        scorer: Scorer,
        stages_of: Callable[[Experiment, Pipeline], Stages],
    ) -> Trial:
        plan, seconds = self.plan, np.nan
        more: Mapping[str, float] = {}
        if method.results is not None:
            outcomes = _finished(method, plan.alphas)
        else:
            experiment, pipeline = self._met(method, replicate)
            stages, start = stages_of(experiment, pipeline), perf_counter()
            alone = not stages.memory
            outcomes = list(_outcomes(stages, pipeline, replicate, plan.alphas))
            seconds = perf_counter() - start if alone else np.nan
            if plan.measure is not None:
                more = plan.measure(stages, replace(pipeline, alpha=plan.alpha), replicate)
        rows, main = scorer.rows(outcomes), plan.alphas.index(plan.alpha)
        rows[main] |= {name: float(x) for name, x in more.items()}
        return Trial(rows, np.packbits(outcomes[main].called).tobytes(), seconds)

    def __call__(self, task: tuple[int, int, list[int]]) -> list[Trial]:
        cell, number, wanted = task
        replicate, seed = draw(self.plan, self.plan.cells[cell], number)
        scorer, trials = Scorer(replicate), []
        shared: dict[int, Stages] = {}  # by the identity of their design
        shown: dict[tuple[Experiment, bool], Experiment] = {}

        def stages_of(experiment: Experiment, pipeline: Pipeline) -> Stages:
            if (key := (experiment, is_automatic(pipeline))) not in shown:
                shown[key] = as_shown(pipeline, replicate.within(experiment))[0]
            experiment = shown[key]
            if number < self.timed or id(experiment.design) not in shared:
                shared[id(experiment.design)] = Stages.of(experiment, seed)
            return shared[id(experiment.design)]

        for method in wanted:
            try:
                trials.append(self._trial(self.plan.methods[method], replicate, scorer, stages_of))
            except Exception as error:
                text = (
                    str(error)
                    if isinstance(error, InputError)
                    else f"{type(error).__name__}: {error}"
                )
                trials.append(Trial([{} for _ in self.plan.alphas], error=text))
        return trials


def check(plan: Plan) -> None:
    """Refuse a method whose options of the design suit none of its data."""
    for method in (x for x in plan.methods if x.design):
        errors = []
        for cell in filter(method.meets, plan.cells):
            with collect_warnings():
                replicate = draw(plan, cell, 0)[0]
                try:
                    arranged(method, replicate)
                    break
                except InputError as error:
                    errors.append(error)
        else:
            with placed(f"[methods.{method.family}]"):
                raise errors[0]


def run(
    plan: Plan,
    known: Trials | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    timed: int = 3,
) -> dict[Key, Trial]:
    """Every trial of a plan, in order. Those that ``known`` lacks are computed, and put there."""
    known, tasks = {} if known is None else known, []
    trials: dict[Key, Any] = {}
    for place, cell in enumerate(plan.cells):
        wanted = [number for number, method in enumerate(plan.methods) if method.meets(cell)]
        for number in range(cell.replicates):
            trials |= {(place, number, x): known.get((place, number, x)) for x in wanted}
            if new := [x for x in wanted if trials[place, number, x] is None]:
                tasks.append((place, number, new))
    with running(_Worker(plan, timed), jobs if tasks else 1, scheduler) as work:
        for done, (task, results) in enumerate(zip(tasks, work(tasks), strict=True), 1):
            for method, trial in zip(task[2], results, strict=True):
                known[*task[:2], method] = trials[*task[:2], method] = trial
            if progress is not None:
                progress(done, len(tasks))
    return trials


def tabulated(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Columns of numbers stay numbers where some rows lack them, and all others become text."""
    table: dict[str, Any] = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        cells = [row.get(name) for row in rows]
        kinds = {type(cell) for cell in cells} - {type(None)}
        if kinds <= {int, float}:
            table[name] = pd.Series(
                cells, dtype=float if float in kinds else "Int64" if None in cells else int
            )
        else:
            table[name] = ["" if cell is None else str(cell) for cell in cells]
    return pd.DataFrame(table)


def score_table(plan: Plan, trials: Mapping[Key, Trial]) -> pd.DataFrame:
    """A row for each data set, setting, replicate, method and alpha."""
    count = len(plan.alphas)
    cell, number, method = np.repeat(list(trials), count, axis=0).T
    settings = tabulated([{"data": x.data, **x.setting} for x in plan.cells])
    names = np.array([x.name for x in plan.methods], dtype=object)
    labels = settings.iloc[cell].reset_index(drop=True)
    labels = labels.assign(
        replicate=number + 1, method=names[method], alpha=plan.alphas * len(trials)
    )
    scores = pd.DataFrame(
        [row for trial in trials.values() for row in trial.rows], labels.index, dtype=float
    )
    scores = scores.reindex(columns=[*SCORES, *sorted(set(scores) - set(SCORES))])
    times, errors = zip(
        *((x.time, x.error) for x in trials.values() for _ in plan.alphas), strict=True
    )
    return pd.concat([labels, scores], axis=1).assign(time=times, error=errors)


def overlap_table(plan: Plan, trials: Mapping[Key, Trial]) -> pd.DataFrame:
    """For each data set and two methods, their calls in the replicates that both analysed.

    Shuffled labels are left out.
    """
    calls: dict[tuple[int, int], dict[int, bytes]] = {}
    for (cell, number, method), trial in trials.items():
        if not trial.error and plan.cells[cell].setting.get("labels") != "shuffled":
            calls.setdefault((cell, number), {})[method] = trial.called
    totals = {cell.data: np.zeros((3, len(plan.methods), len(plan.methods))) for cell in plan.cells}
    for (cell, _), packed in calls.items():
        bits = np.frombuffer(b"".join(packed.values()), np.uint8).reshape(len(packed), -1)
        called = np.unpackbits(bits, axis=1).astype(np.float32)
        both, own = called @ called.T, called.sum(axis=1)
        totals[plan.cells[cell].data][np.ix_(range(3), [*packed], [*packed])] += (
            both,
            own + own[:, None] - both,
            1 + 0 * both,
        )
    rows = [
        (data, plan.methods[i].name, plan.methods[j].name, int(both[i, j]), int(either[i, j]))
        for data, (both, either, met) in totals.items()
        for i, j in np.argwhere(met)
    ]
    table = pd.DataFrame(rows, columns=["data", "method", "other", "both", "either"])
    return table.assign(jaccard=table["both"] / table["either"].where(table["either"] > 0))
