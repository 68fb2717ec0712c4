"""Running many pipelines on one experiment, and saying which hold their error rate on it."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.analysis.settings import AXES
from dige_compare.common.display import Progress, watched
from dige_compare.common.errors import InputError, check_whole, collect_warnings, warn
from dige_compare.common.spelling import spelled
from dige_compare.design.experiment import Experiment, check_experiment
from dige_compare.stats import methods
from dige_compare.studies import engine
from dige_compare.studies import grid as grids
from dige_compare.studies.advice import Advice
from dige_compare.studies.comparison import FEWEST_TRIALS, Comparison, sound_pipelines
from dige_compare.studies.counts import Counts, Step, fragile_images, images_to_leave_out
from dige_compare.studies.plan import Method, Plan
from dige_compare.studies.trials import Trials
from dige_compare.studies.truth import read_truth

_WITHOUT_TRIALS: dict[str, Any] = {"recommended": None, "calibration": None, "relabellings": 0}
_THRESHOLDS = (0.01, 0.05, 0.1, 0.2)


def _trials(counts: Counts, min_fold: float, shuffles: int) -> Trials | str:
    """Or why there are none."""
    if shuffles < FEWEST_TRIALS:
        least = spelled(f"That takes `--shuffles {FEWEST_TRIALS}` or more.")
        return f"{least} A high count is no sign of a good method."
    if not isinstance(counts.default, Result):
        return f"Trials need the default pipeline, which cannot run. {counts.default}"
    try:
        with collect_warnings():
            return Trials(counts.experiment, counts.default, counts.stages, min_fold, shuffles)
    except InputError as error:
        return str(error)


def _pass_on_warnings(result: Result) -> None:
    for message in (x for x in result.warnings if x not in result.experiment.warnings):
        warn(message)


def _judged(
    counts: Counts,
    trials: Trials,
    found: dict[str, Any],
    default: Pipeline,
    step: Step,
    *,
    usual: bool,
    **where: Any,
) -> dict[str, Any]:
    """The fields that the trials add to those ``found`` so far, whose grid they fill."""

    def tried(pipelines: Sequence[Pipeline], *, fresh: bool) -> pd.DataFrame:
        each, alphas = [Method(str(x), x) for x in pipelines], {default.alpha, *_THRESHOLDS}
        plan = Plan([*trials.cells(fresh=fresh)], each, tuple(sorted(alphas)), counts.seed)
        scores = engine.score_table(plan, engine.run(plan, {}, step, timed=0, **where))
        scores.insert(0, "fresh", fresh)
        return scores.rename(columns={"data": "scenario", "method": "pipeline"})

    grid = found["grid"]
    ran = grid["verdict"] != "not run"
    # Only from the user's own list may a pipeline with a fault be recommended.
    eligible = ran & (grid["replicates"] == "average") & ((grid["lacking"] == "") | (not usual))
    pipelines = [found["pipelines"][x] for x in grid.index[ran]]
    advice = Advice(counts, trials, tried, pipelines, default, list(grid["pipeline"][eligible]))
    fields = advice.fields()
    grid.update(advice.evidence.columns().reindex(grid["pipeline"]).reset_index(drop=True))
    grid["recommended"] = ran & (grid["pipeline"] == advice.chosen)
    for fault in filter(None, grid["lacking"][grid["recommended"]]):
        fields["verdict"] += f"\nWhat this choice lacks on your table: {fault}."
    _pass_on_warnings(trials.default)
    return fields


@grids.with_pipeline_options
def compare(
    experiment: Experiment,
    *,
    pipelines: Sequence[Pipeline | Mapping[str, Any]] | None = None,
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
    ``test`` or ``prior``, each take one or more names or functions. With none of them the grid has the
    default, its variants and the published methods. With any, it is their product, and the other
    steps keep their defaults. The other options hold for the whole grid.
    ``preset="artigaud"`` runs the 40 pipelines of that paper's Table 2.

    Args:
        pipelines: In place of ``settings``, a list of Pipelines, or of dicts of their options.
        shuffles: The trials with no change. Each other scenario gets a third as many, and at least
            10. With fewer than 10, there are only counts.
        truth: A file, or a Series or DataFrame indexed by spot, that says which spots changed.
        truth_label: The label of the changed spots, if they are not marked true and false.
        jobs: Processes to use. The result does not depend on it.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Called with the steps done and their total.

    Returns:
        A Comparison. Its ``verdict`` says what to use and why, and ``recommended`` is that
        pipeline: the default, unless it fails or fresh trials show that another is better.

    Examples:
        >>> import dige_compare as dc
        >>> experiment = dc.simulate(spots=200).experiment
        >>> comparison = dc.compare(experiment, adjust=["bh", "none"], shuffles=20)
        >>> comparison.grid["verdict"].tolist()
        ['holds', 'unreliable']
        >>> print(comparison.recommended)
        stable / auto / theoretical / bh
    """
    check_experiment(experiment)
    for name, value, least in ("shuffles", shuffles, 0), ("The seed", seed, 0), ("jobs", jobs, 1):
        check_whole(name, value, least)
    if pipelines is None:
        axes, shared = grids.axes_and_shared(settings)
        options: dict[str, Any] = dict.fromkeys(AXES) | axes | shared
        default = grids.default_pipeline(experiment, **shared)
        crossed = {**methods.preset(default.preset).grid, **axes}
        asked = grids.product_of(default, crossed) if crossed else []
    else:
        options = {"pipelines": grids.listed_options(pipelines, settings)}
        asked = [Pipeline(**x) for x in options["pipelines"]]
        shared = {x: getattr(asked[0], x) for x in ("alpha", "min_fold", "reference_spots")}
        default = grids.default_pipeline(experiment, **shared)
    spots, jobs, known = experiment.volumes.index, 1 if scheduler else jobs, None
    with collect_warnings(forward=True) as messages, watched("Comparing", progress) as advance:
        if truth is not None:
            known = read_truth(truth, spots, truth_label, default.min_fold)[0]
        counts = Counts(experiment, default, seed)
        if usual := not asked:
            asked = grids.usual_grid(experiment, default, counts.overruled)
        total, trials = len(asked), _trials(counts, default.min_fold, shuffles)
        if isinstance(trials, Trials):
            total += trials.most + len(images_to_leave_out(experiment))
        steps = iter(range(1, total + 1))

        def step(*_: object) -> None:
            advance(next(steps), total)

        found = _WITHOUT_TRIALS | counts.tables(asked, known, step, usual=usual)
        if isinstance(trials, Trials):
            where = {"jobs": jobs, "scheduler": scheduler}
            found |= _judged(counts, trials, found, default, step, usual=usual, **where)
        else:
            found["verdict"] = f"No pipeline was judged. {trials}"
        calls, recommended = found["calls"], found["recommended"]
        if recommended is not None:
            called = calls[str(recommended)].to_numpy()
            found["fragile"] = fragile_images(counts, recommended, called, jobs, step)
        first = next(x for x in found["pipelines"] if str(x) in calls)
        _pass_on_warnings(result := counts.run(recommended or found.get("safest") or first)[0])
        for done in steps:  # those that were not needed
            advance(done, total)
    sound = sound_pipelines(found["grid"], found.get("scenarios"))
    return Comparison(
        consensus=tuple(calls.index[calls[sound].all(axis=1)]) if sound else (),
        warnings=(*result.experiment.warnings, *messages),
        experiment=experiment,
        seed=seed,
        result=result,
        options=options | {"shuffles": shuffles, "truth": truth, "truth_label": truth_label},
        **found,
    )
