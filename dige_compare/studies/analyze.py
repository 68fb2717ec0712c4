"""From the table to the result in one step, with the pipeline that a comparison chooses."""

import inspect
from dataclasses import replace
from typing import Any

from dige_compare.analysis.checks.findings import checked
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.analysis.settings import COMPARED, OPTIONS
from dige_compare.common.display import Progress
from dige_compare.common.errors import InputError, collect_warnings, unknown
from dige_compare.design.experiment import Experiment
from dige_compare.io.annotations import annotated
from dige_compare.io.reader import read
from dige_compare.stats import methods
from dige_compare.studies.compare import compare


def check_shuffles(shuffles: int | None, *, choose: bool) -> None:
    if shuffles is not None and not choose:
        raise InputError(
            "`--shuffles` sets the trials of `--choose`. Add that, or leave it out.",
            code="needs-choose",
            fix={"choose": True},
        )


def _chosen(experiment: Experiment, settings: dict[str, Any], seed: int, **effort: Any) -> Result:
    """Compare pipelines, and run the one that is recommended, or else the safest or the default."""
    later = {k: settings.pop(k, x.default) for k, x in OPTIONS.items() if k not in COMPARED}
    Pipeline(**later)  # a bad value is refused before the trials
    comparison = compare(experiment, **settings, seed=seed, **effort)
    pipeline = replace(comparison.recommended or comparison.result.pipeline, **later)
    return replace(pipeline.run(experiment, seed=seed), comparison=comparison)


def analyze(
    table: Any,
    samples: Any = None,
    *,
    choose: bool = False,
    seed: int = 0,
    shuffles: int | None = None,
    jobs: int = 1,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Read an experiment and find the spots that changed, as the command ``analyze`` does.

    Args:
        table: The spot volumes, as a file, a DataFrame or AnnData. Or a ready Experiment.
        samples: The sample sheet, as a file or a DataFrame. An export may name its own groups.
        choose: First try many pipelines on the noise of these gels, and run the one that is
            recommended. Methods that are named are then the ones tried, as in ``compare``.
        seed: The seed of every random step.
        shuffles: With ``choose``, the trials with no change. Other scenarios get a third as many.
        jobs: With ``choose``, the processes to use.
        progress: With ``choose``, it is called with the steps done and their total.
        options: The arguments of ``read``, such as ``control``, ``annotations`` and ``gel_image``,
            and those of ``Pipeline``, such as ``alpha``.

    Returns:
        A Result, whose ``warnings`` include what the checks of the gels found. With ``choose``,
        its ``comparison`` holds the verdict and the measured error rate, and its ``save`` writes
        both reports.

    Examples:
        >>> import dige_compare as dc
        >>> gels = dc.simulate(spots=200, seed=1)
        >>> result = dc.analyze(gels.volumes, gels.samples, control="control")
        >>> len(result.spots)
        200
    """
    readable = inspect.signature(read).parameters
    for name in sorted(options.keys() - readable.keys() - {*OPTIONS, *["pipelines"] * choose}):
        raise unknown("option", name, [*readable, *OPTIONS])
    check_shuffles(shuffles, choose=choose)
    reading = {name: value for name, value in options.items() if name in readable}
    settings = {name: value for name, value in options.items() if name not in readable}
    with collect_warnings(forward=True):  # so that a finding can take the place of a warning
        if not isinstance(table, Experiment):
            experiment = read(table, samples, **reading)
        elif samples is None and reading.keys() <= {"annotations", "gel_image", "gel_image_of"}:
            experiment = annotated(table, **reading)
        else:
            raise InputError(
                "An Experiment has been read already. Leave out the options for reading.",
                code="already-read",
            )
        if not choose:
            return checked(Pipeline(**methods.with_preset(settings)).run(experiment, seed=seed))
        settings |= {} if shuffles is None else {"shuffles": shuffles}
        return checked(_chosen(experiment, settings, seed, jobs=jobs, progress=progress))
