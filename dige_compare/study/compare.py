"""Running many pipelines on one experiment, and saying which hold their error rate on it."""

from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import AXES
from dige_compare.analysis.stages import Stages
from dige_compare.common.display import Progress, watched
from dige_compare.common.errors import check_whole, collect_warnings, unknown, warn
from dige_compare.common.spelling import spelled
from dige_compare.design.experiment import Experiment, check_experiment
from dige_compare.study.comparison import (
    CannotJudge,
    Comparison,
    Effort,
    Entrants,
    Judgement,
    sound_pipelines,
)
from dige_compare.study.counts import Standards, count_calls, fragile_images
from dige_compare.study.grid import (
    axes_and_shared,
    build_grid,
    default_pipeline,
    with_pipeline_options,
)
from dige_compare.study.judge import judge
from dige_compare.study.parallel import Workers
from dige_compare.study.shuffles import calibrate, conclude
from dige_compare.study.truth import read_truth

SHUFFLES = 60
TRIALS = ("scenarios", "shuffles")
_EARLIER_GRID = (
    "This comparison has the grid and the counts of version 0.2, but today's trials and rule. Its "
    "verdicts and its advice may differ from those that 0.2 gave."
)


def _judged(
    stages: Stages, entrants: Entrants, default: Pipeline, trials: str, effort: Effort
) -> Judgement:
    pipelines = list(entrants.lacking)
    if not effort.shuffles:
        return Judgement(
            "No pipeline was judged, because there were no shuffles. A high count is no sign of "
            "a good method."
        )
    try:
        if trials == "scenarios":
            return judge(stages, entrants, default, effort)
        return conclude(calibrate(stages, pipelines, default, effort), pipelines, default)
    except CannotJudge as reason:
        return Judgement(f"No pipeline was judged. {reason}")


@with_pipeline_options
def compare(
    experiment: Experiment,
    *,
    trials: str = "scenarios",
    shuffles: int = SHUFFLES,
    grid_version: str | None = None,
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
        trials: "shuffles" tries only balanced changes on relabelled samples, with the default and
            the grid of version 0.1.
        shuffles: The trials of each scenario, for a pipeline that could be recommended. It gets
            more where they leave a question open. 0 gives the counts alone.
        grid_version: "0.2" gives the broad grid of that version. Its stored runs repeat with this.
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
    if trials not in TRIALS:
        raise unknown("kind of trials", trials, TRIALS)
    if grid_version not in (None, "0.2"):
        raise unknown("version of the grid", grid_version, ["0.2"])
    axes, shared = axes_and_shared(settings)
    classic, stages = trials == "shuffles", Stages.of(experiment, seed)
    default = default_pipeline(experiment, classic=classic, **shared)
    pipelines = build_grid(experiment, default, axes, "0.1" if classic else grid_version)
    workers = Workers(jobs if shuffles else 1, scheduler)
    with collect_warnings(forward=True) as messages:
        if grid_version and shuffles and not classic:
            warn(_EARLIER_GRID)
        spots = experiment.volumes.index
        known = None if truth is None else read_truth(truth, spots, truth_label, default.min_fold)
        standards = Standards(experiment, stages, default)
        grid, calls, roc = count_calls(experiment, stages, pipelines, standards, known, workers)
        for note in grid["note"][grid["verdict"] == "not run"].unique():
            warn(f"Some pipelines were not run. {note}")
        running = [pipeline for pipeline in pipelines if str(pipeline) in calls]
        ran = grid.index[grid["verdict"] != "not run"]
        lacking = dict(zip(running, grid["lacking"][ran], strict=True))
        own_list = bool(axes or default.preset)
        entrants = Entrants(lacking, own_list, calls.sum().tolist(), standards.hanging)
        with watched("Trials", progress) as advance:
            effort = Effort(shuffles, seed, workers, advance)
            judgement = _judged(stages, entrants, default, trials, effort)
        for column, values in judgement.summary.items():
            grid.loc[ran, str(column)] = values.to_numpy()
        recommended = None if judgement.choice is None else running[judgement.choice]
        grid["recommended"] = [pipeline is recommended for pipeline in pipelines]
        fragile: tuple[str, ...] = ()
        if recommended is not None:
            called = calls[str(recommended)].to_numpy()
            fragile = fragile_images(recommended, experiment, seed, called, workers)
        shown = next(x for x in (recommended, judgement.safest, *running) if x in lacking)
        result = replace(shown, draws=1).run(experiment, seed=seed)
        for message in standards.about_data if judgement.scenarios is not None else ():
            warn(message)
    sound = sound_pipelines(grid, judgement.scenarios)
    return Comparison(
        grid=grid,
        pipelines=tuple(pipelines),
        recommended=recommended,
        verdict=spelled(judgement.verdict),
        calls=calls,
        consensus=tuple(calls.index[calls[sound].all(axis=1)]) if sound else (),
        calibration=judgement.calibration,
        roc=roc,
        relabellings=judgement.relabellings,
        warnings=(*experiment.warnings, *messages),
        experiment=experiment,
        seed=seed,
        result=result,
        options=dict.fromkeys(AXES)
        | axes
        | shared
        | {"trials": trials, "shuffles": shuffles, "truth": truth, "truth_label": truth_label}
        | ({"grid_version": grid_version} if grid_version else {}),
        scenarios=judgement.scenarios,
        error_rate=judgement.error_rate,
        fragile=fragile,
        headline=judgement.headline,
        risk=judgement.risk,
        safest=judgement.safest,
    )
