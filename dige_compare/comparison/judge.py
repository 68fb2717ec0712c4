"""Judging pipelines on scenarios made from the user's own gels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Stages
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.common.progress import Progress
from dige_compare.comparison import advice, scores
from dige_compare.comparison.evidence import Evidence
from dige_compare.comparison.judgement import (
    FEWEST_SPOTS,
    THRESHOLDS,
    CannotJudge,
    Effort,
    Judgement,
)
from dige_compare.comparison.noise import Noise
from dige_compare.comparison.parallel import Run
from dige_compare.comparison.race import Race
from dige_compare.comparison.scenarios import (
    BALANCED,
    NO_CHANGE,
    OWN,
    Calls,
    folds_for,
    is_open,
    own_scenario,
    standard_scenarios,
)
from dige_compare.comparison.trials import Score, Task, Trials

_SHAPING_TRIALS = 6


def _set_up(
    stages: Stages, pipelines: Sequence[Pipeline], default: Pipeline, seed: int
) -> tuple[Trials, list[int]]:
    """The trials, and the scenarios that stay open. The default's calls shape both."""
    plain = replace(default, select="all", preset=None, min_fold=1.0)
    decision, tested = next(iter(stages.decisions(plain).values())), stages.prepared(plain).tested
    reference = stages.facts.spots.isin(plain.reference_spots)
    if (tested & ~reference).sum() < FEWEST_SPOTS:
        raise CannotJudge(f"There are too few testable spots for trials (under {FEWEST_SPOTS}).")
    folds = folds_for(default.min_fold)
    trials = Trials(
        Noise(stages, plain),
        stages.design,
        stages.facts,
        pipelines,
        default,
        [*standard_scenarios(folds), *own_scenario(decision, plain.alpha)],
        tested & ~reference,
        reference,
        tuple(dict.fromkeys((default.alpha, *THRESHOLDS))),
        folds,
        seed,
    )
    # The seed has no say in which scenarios count.
    found, fixed = Calls.of(decision, plain.alpha), replace(trials, seed=0)
    return trials, [
        index
        for index, scenario in enumerate(trials.scenarios)
        if is_open(scenario, fixed.calls(index, plain, _SHAPING_TRIALS), found, int(tested.sum()))
    ]


def _held_out(race: Race, run: Run[list[Score]], choice: int, batch: int) -> dict[str, list[Score]]:
    """New trials of the choice, on all spots: with the likeliest changes, and with none if open."""
    names = {race.trials.scenarios[index].name: index for index in race.open}
    counts = {OWN if OWN in names else BALANCED: batch, NO_CHANGE: 3 * batch}
    return {
        name: [x[0] for x in run([Task(names[name], i, (choice,), True) for i in range(number)])]
        for name, number in counts.items()
        if name in names
    }


def _in_steps(progress: Progress, total: int) -> Callable[[float], None]:
    """How many trials a race takes is not known beforehand, so its share done is put in steps."""
    done = 0

    def advance(share: float) -> None:
        nonlocal done
        while done < int(share * total):
            done += 1
            progress(done, total)

    return advance


def judge(
    stages: Stages, pipelines: Sequence[Pipeline], default: Pipeline, effort: Effort
) -> Judgement:
    shuffles, seed, workers, progress = effort
    design = stages.design
    if not design.has_groups or (design.formula and (design.group,) not in design.formula.terms):
        raise CannotJudge(
            "Trials need groups that are a term of the model. Name their column with `--group`."
        )
    everyone = list(dict.fromkeys([*pipelines, default]))
    with collect_warnings():
        try:
            trials, open_ = _set_up(stages, everyone, default, seed)
        except CannotJudge:
            raise
        except InputError as reason:
            raise CannotJudge(
                f"Trials need the default pipeline, which cannot run. {reason}"
            ) from None
    advance = _in_steps(progress, shuffles)
    with workers.running(trials) as run:
        race = Race(trials, run, open_, everyone.index(default), len(pipelines))
        choice = race.run(shuffles, advance)
        held_out = {} if choice is None else _held_out(race, run, choice, shuffles)
    advance(1)
    return Judgement(
        advice.for_none(race, shuffles)
        if choice is None
        else advice.for_choice(race, choice, held_out),
        scores.summary_table(race),
        choice,
        scores.calibration_table(race),
        len(race.scores[race.default, 0]),
        scores.scenario_table(race),
        Evidence.of(next(iter(held_out.values())), null=False).rate if held_out else None,
    )
