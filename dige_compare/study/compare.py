"""Running many pipelines on one experiment, and saying which hold their error rate on it."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import AXES
from dige_compare.common.display import Progress, watched
from dige_compare.common.errors import InputError, check_whole, collect_warnings, warn
from dige_compare.common.spelling import spelled
from dige_compare.design.experiment import Experiment, check_experiment
from dige_compare.study.advice import UNSEEN, Advice
from dige_compare.study.comparison import FEWEST_TRIALS, Comparison, sound_pipelines
from dige_compare.study.counts import WARNS, Baseline, count_calls, fragile_images
from dige_compare.study.evidence import Race, Tables
from dige_compare.study.grid import (
    axes_and_shared,
    build_grid,
    default_pipeline,
    with_pipeline_options,
)
from dige_compare.study.parallel import running
from dige_compare.study.rule import SHORT_LIST, Check, Rule, surveyed
from dige_compare.study.trials import AT_NO_CHANGE, Trials
from dige_compare.study.truth import read_truth

_WITHOUT_TRIALS: dict[str, Any] = {"recommended": None, "calibration": None, "relabellings": 0}


def _ticker(progress: Progress, total: int) -> Callable[..., None]:
    """How many trials it takes is not known beforehand, so the steps slow down towards the end."""
    done = made = 0

    def tick(*, last: bool = False) -> None:
        nonlocal done, made
        made += 1
        while done < (total if last else int(total * made / (made + 2 * total + 40))):
            done += 1
            progress(done, total)

    return tick


def _judge(
    baseline: Baseline,
    rows: pd.DataFrame,
    pipelines: list[Pipeline],
    *,
    users_list: bool,
    shuffles: int,
    jobs: int,
    scheduler: str | None,
    progress: Progress,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Try the pipelines that ran. Gives their new columns, and the Comparison's fields on trials.

    Args:
        rows: Their rows of the grid. The rule never sees the counts there.
        users_list: Whether the user chose them. Only then may one with a fault be recommended.
    """
    default, asked = baseline.default, range(len(pipelines))
    if not shuffles:
        why = "because there were no shuffles. A high count is no sign of a good method."
        return pd.DataFrame(), {"verdict": f"No pipeline was judged, {why}"}
    try:
        trials = Trials.of(baseline.stages, pipelines, default, baseline.seed)
    except InputError as error:
        why = str(error)
        if error.notice.code != "no-trials":
            why = f"Trials need the default pipeline, which cannot run. {why}"
        return pd.DataFrame(), {"verdict": f"No pipeline was judged. {why}"}
    faults = dict(zip(pipelines, rows["lacking"], strict=True))
    calls = dict(zip(pipelines, rows["n_significant"], strict=True))
    eligible = [
        index
        for index, pipeline in enumerate(pipelines)
        if pipeline.replicates == "average" and (users_list or not faults[pipeline])
    ]
    remedy = [x for x in eligible if pipelines[x] == replace(default, hidden="auto")]

    def barred(index: int) -> bool:
        """Calls that depend on a pattern are a fault only where allowing for it is sound."""
        if users_list or not remedy or not baseline.pattern_problem(pipelines[index]):
            return False
        faults[pipelines[index]] = WARNS
        return True

    incumbent = remedy[0] if trials.default in eligible and barred(trials.default) else None
    tick = _ticker(progress, shuffles)
    with running(trials, jobs, scheduler) as run:
        screen, fresh = (Race(trials, run, tick, fresh=x) for x in (False, True))
        check = Check(fresh, shuffles, thorough=len(asked) <= SHORT_LIST, incumbent=incumbent)
        ruling = Rule(screen, check, asked, eligible, barred).apply()
        if not check.thorough:  # users ask why the longest list was not chosen
            longest = int(rows["n_significant"].argmax())
            screen.reach([longest], surveyed(trials), min(FEWEST_TRIALS, shuffles))
    tick(last=True)
    tables, advice = Tables(screen, fresh, len(asked)), Advice(check, ruling, len(asked))
    chosen, lines = trials.pipelines[ruling.pipeline], [advice.answer]
    fields: dict[str, Any] = {"safest": chosen}
    if ruling.recommends:
        likeliest = fresh.assessed(ruling.pipeline, trials.likeliest)
        fields = {
            "recommended": chosen,
            "error_rate": likeliest.pooled.rate,
            "risk": likeliest.risk,
        }
        lines.append(advice.rates())
    if problem := baseline.pattern_problem(chosen):
        lines.append(f"Take care with your own list. {problem} Try `--hidden auto`.")
    elif default in calls and chosen in calls and (problem := baseline.pattern_problem(default)):
        lines.append(f"With the standard analysis, {problem} This choice calls {calls[chosen]:,}.")
    if faults.get(chosen):
        lines.append(f"What it lacks on your table: {faults[chosen]}.")
    return tables.summary().assign(lacking=list(faults.values())), fields | {
        "verdict": spelled("\n".join([*lines, UNSEEN])),
        "headline": advice.headline,
        "scenarios": tables.scenarios(),
        "calibration": tables.calibration(),
        "relabellings": max(len(tables.scores(x, AT_NO_CHANGE)) for x in asked),
    }


@with_pipeline_options
def compare(
    experiment: Experiment,
    *,
    shuffles: int = 60,
    truth: "str | PathLike[str] | pd.DataFrame | pd.Series[Any] | None" = None,
    truth_label: str | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Comparison:
    """Run a grid of pipelines, and judge each by trials made from these very gels.

    ``settings`` are the options of Pipeline. Those that choose a method, such as ``normalize``,
    ``test`` or ``prior``, each take one or more names or functions. With none of them the grid is
    broad; with any, it is their product, and the other steps keep their defaults. The other options
    hold for the whole grid. ``preset="artigaud"`` runs the 40 pipelines of that paper's Table 2.

    Args:
        shuffles: The trials of each scenario, for a pipeline that could be recommended. It gets
            more where they leave a question open. 0 gives the counts alone.
        truth: A file, or a Series or DataFrame indexed by spot, that says which spots changed.
        truth_label: The label of the changed spots, if they are not marked true and false.
        jobs: Processes to use. The result does not depend on it.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Called with the steps done and their total.

    Returns:
        A Comparison. Its ``verdict`` says what to use and why, and ``recommended`` is that
        pipeline: the default, unless fresh trials show that it fails or that another is better.

    Examples:
        >>> import dige_compare as dc
        >>> experiment = dc.simulate(spots=200).experiment
        >>> comparison = dc.compare(experiment, adjust=["bh", "none"], shuffles=20)
        >>> comparison.grid["verdict"].tolist()
        ['holds', 'unreliable']
        >>> print(comparison.recommended)
        stable / moderated / theoretical / bh
    """
    check_experiment(experiment)
    for name, value, least in ("shuffles", shuffles, 0), ("The seed", seed, 0), ("jobs", jobs, 1):
        check_whole(name, value, least)
    axes, shared = axes_and_shared(settings)
    default = default_pipeline(experiment, **shared)
    pipelines = build_grid(experiment, default, axes)
    if scheduler or not shuffles:  # counts alone take less time than starting processes does
        jobs = 1
    with collect_warnings(forward=True) as messages:
        spots = experiment.volumes.index
        known = None if truth is None else read_truth(truth, spots, truth_label, default.min_fold)
        baseline = Baseline(experiment, default, seed)
        grid, calls, roc = count_calls(baseline, pipelines, known, jobs)
        rows, ran = grid[grid["verdict"] != "not run"], [x for x in pipelines if str(x) in calls]
        with watched("Trials", progress) as advance:
            columns, fields = _judge(
                baseline,
                rows,
                ran,
                users_list=bool(axes or default.preset),
                shuffles=shuffles,
                jobs=jobs,
                scheduler=scheduler,
                progress=advance,
            )
        for column, values in columns.items():
            grid.loc[rows.index, str(column)] = values.to_numpy()
        if (recommended := fields.get("recommended")) is not None:
            grid["recommended"] = [x == recommended for x in pipelines]
            called = calls[str(recommended)].to_numpy()
            fields["fragile"] = fragile_images(baseline, recommended, called, jobs)
        shown = next(x for x in (recommended, fields.get("safest"), *ran) if x in ran)
        result = baseline.result(shown)
        for message in baseline.data_warnings if "scenarios" in fields else ():
            warn(message)
    sound = sound_pipelines(grid, fields.get("scenarios"))
    options = {"shuffles": shuffles, "truth": truth, "truth_label": truth_label}
    return Comparison(
        grid=grid,
        pipelines=tuple(pipelines),
        calls=calls,
        consensus=tuple(calls.index[calls[sound].all(axis=1)]) if sound else (),
        roc=roc,
        warnings=(*experiment.warnings, *messages),
        experiment=experiment,
        seed=seed,
        result=result,
        options=dict.fromkeys(AXES) | axes | shared | options,
        **_WITHOUT_TRIALS | fields,
    )
