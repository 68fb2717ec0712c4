"""Judging pipelines on scenarios made from the user's own gels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import row_counts
from dige_compare.common.display import Progress
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.study.advice import BLIND, Advice
from dige_compare.study.comparison import (
    FEWEST_SPOTS,
    FEWEST_TRIALS,
    THRESHOLDS,
    CannotJudge,
    Effort,
    Entrants,
    Judgement,
)
from dige_compare.study.counts import WARNS
from dige_compare.study.evidence import Race, Tables
from dige_compare.study.noise import Noise
from dige_compare.study.parallel import one_thread
from dige_compare.study.rule import SHORT_LIST, Check, Rule, surveyed
from dige_compare.study.trials import (
    AT_NO_CHANGE,
    BALANCED,
    OWN,
    Calls,
    Trials,
    folds_for,
    is_open,
    own_scenario,
    standard_scenarios,
)

_SHAPING_TRIALS = 4


def _set_up(stages: Stages, pipelines: Sequence[Pipeline], default: Pipeline, seed: int) -> Trials:
    """The default's calls shape the scenarios, and tell which of them stay open."""
    plain = replace(default, select="all", preset=None, min_fold=1.0)
    decision, tested = next(iter(stages.decisions(plain).values())), stages.prepared(plain).tested
    reference = stages.facts.spots.isin(plain.reference_spots)
    if (tested & ~reference).sum() < FEWEST_SPOTS:
        raise CannotJudge(f"There are too few testable spots for trials (under {FEWEST_SPOTS}).")
    folds, noise, changeable = folds_for(default.min_fold), Noise(stages, plain), tested
    if noise.detection is not None:  # a change can lift a faint spot into view
        changeable = tested | (row_counts(stages.volumes[:, stages.design.images]) >= 2)
    trials = Trials(
        noise,
        stages.design,
        stages.facts,
        pipelines,
        pipelines.index(default),
        [*standard_scenarios(folds), *own_scenario(decision, plain.alpha)],
        changeable & ~reference,
        reference,
        tuple(dict.fromkeys((default.alpha, *THRESHOLDS))),
        folds,
        seed,
    )
    found = Calls.of(decision, plain.alpha)
    open_ = [
        index
        for index, scenario in enumerate(trials.scenarios)
        if scenario.name in (BALANCED, OWN)
        or is_open(trials.calls(index, plain, _SHAPING_TRIALS), found, int(tested.sum()))
    ]
    return replace(trials, open=open_)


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


def _on_patterns(entrants: Entrants, chosen: Pipeline, default: Pipeline) -> list[str]:
    """Whether the table's own calls hang on a pattern: those of the advice, or else the default's."""
    calls = dict(zip(entrants.lacking, entrants.calls, strict=True))
    if problem := entrants.hanging(chosen):
        return [f"Take care with your own list. {problem} Try `--hidden auto`."]
    if default in calls and chosen in calls and (problem := entrants.hanging(default)):
        return [f"With the standard analysis, {problem} This choice calls {calls[chosen]:,}."]
    return []


def judge(stages: Stages, entrants: Entrants, default: Pipeline, effort: Effort) -> Judgement:
    lacking, own_list = dict(entrants.lacking), entrants.own_list
    shuffles, seed, workers, progress = effort
    design, asked = stages.design, range(len(lacking))
    if not design.has_groups or (design.formula and (design.group,) not in design.formula.terms):
        raise CannotJudge(
            "Trials need groups that are a term of the model. Name their column with `--group`."
        )
    everyone = list(dict.fromkeys([*lacking, default]))
    with collect_warnings(), one_thread():
        try:
            trials = _set_up(stages, everyone, default, seed)
        except CannotJudge:
            raise
        except InputError as reason:
            raise CannotJudge(
                f"Trials need the default pipeline, which cannot run. {reason}"
            ) from None
    eligible = [
        index
        for index, (pipeline, faults) in enumerate(lacking.items())
        if pipeline.replicates == "average" and (own_list or not faults)
    ]

    remedy = [x for x in eligible if everyone[x] == replace(default, hidden="auto")]

    def barred(index: int) -> bool:
        """Calls that hang on a pattern are a fault only where allowing for it is sound."""
        if own_list or not remedy or not entrants.hanging(everyone[index]):
            return False
        lacking[everyone[index]] = WARNS
        return True

    incumbent = remedy[0] if trials.default in eligible and barred(trials.default) else None
    tick = _ticker(progress, shuffles)
    with workers.running(trials) as run:
        screen, fresh = (Race(trials, run, tick, fresh=x) for x in (False, True))
        check = Check(fresh, shuffles, thorough=len(asked) <= SHORT_LIST, incumbent=incumbent)
        ruling = Rule(screen, check, asked, eligible, barred).apply()
        if not check.thorough:  # users ask why the longest list was not chosen
            longest = entrants.calls.index(max(entrants.calls))
            screen.reach([longest], surveyed(trials), min(FEWEST_TRIALS, shuffles))
    tick(last=True)
    tables, advice = Tables(screen, fresh, len(asked)), Advice(check, ruling, len(asked))
    chosen, lines = everyone[ruling.pipeline], [advice.answer]
    judgement = Judgement(
        "",
        tables.summary().assign(lacking=list(lacking.values())),
        calibration=tables.calibration(),
        relabellings=max(len(tables.scores(x, AT_NO_CHANGE)) for x in asked),
        scenarios=tables.scenarios(),
        headline=advice.headline,
        safest=chosen,
    )
    if ruling.recommends:
        found = fresh.assessed(ruling.pipeline, trials.likeliest)
        judgement = replace(
            judgement,
            choice=ruling.pipeline,
            error_rate=found.pooled.rate,
            risk=found.risk,
            safest=None,
        )
        lines.append(advice.rates())
    lines += _on_patterns(entrants, chosen, default)
    if lacking.get(chosen):
        lines.append(f"What it lacks on your table: {lacking[chosen]}.")
    return replace(judgement, verdict="\n".join([*lines, BLIND]))
