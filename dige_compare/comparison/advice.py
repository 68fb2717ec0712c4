"""The recommendation in words. Every sentence must be true of each run that can reach it."""

from collections.abc import Mapping, Sequence

import numpy as np

from dige_compare.comparison.evidence import DOUBTFUL, UNRELIABLE, Evidence
from dige_compare.comparison.judgement import FEWEST_TRIALS, SLACK
from dige_compare.comparison.race import Race
from dige_compare.comparison.scenarios import BALANCED, NO_CHANGE
from dige_compare.comparison.trials import Score

BLIND = "No such trial can see a batch that follows the groups, or a change that all spots share."


def _tried(race: Race) -> str:
    names = [race.trials.scenarios[index].name for index in race.open]
    counted = f"{len(names)} scenarios" if len(names) > 1 else "one scenario"
    return f"{counted} that your data do not rule out ({'; '.join(names)})"


def _failures(race: Race) -> str:
    count = sum(race.verdict(x) == UNRELIABLE for x in race.asked)
    if not count:
        return ""
    return f"{count} of the {len(race.asked)} pipelines made clearly more false calls than they claim. "


def _quoted(name: str, scores: Sequence[Score], alpha: float) -> str:
    evidence = Evidence.of(scores, null=name == NO_CHANGE)
    if name == NO_CHANGE:
        text = f"With no change, it made a call in {evidence.rate} of the trials."
    else:
        changes = (
            "a few changes each way" if name == BALANCED else "changes like those in your data"
        )
        powers = [x.power for x in scores if not np.isnan(x.power)]
        found = f", and it found {np.mean(powers):.0%} of the changes" if powers else ""
        text = f"With {changes}, {evidence.rate} of its calls were false{found}."
    if evidence.at_least(0.025) > SLACK * alpha:
        text += " That is more than it claims, so treat its weakest calls with care."
    return text


def for_choice(race: Race, choice: int, held_out: Mapping[str, Sequence[Score]]) -> str:
    reason = (
        "It is the default, and none that was shown to hold is clearly more powerful."
        if choice == race.default
        else "It is the simplest of the most powerful pipelines that were shown to hold."
    )
    quoted = " ".join(_quoted(name, scores, race.alpha) for name, scores in held_out.items())
    return (
        f"Use {race.trials.pipelines[choice]}. On trials made from the noise of these gels, it held "
        f"a false discovery rate of about {100 * race.alpha:g}% or less in the {_tried(race)}. {reason}\n"
        f"It was then tried afresh. {quoted}\n{_failures(race)}{BLIND}"
    )


def for_none(race: Race, batch: int) -> str:
    verdicts = {
        race.verdict(x) for x in race.asked if race.trials.pipelines[x].replicates == "average"
    }
    if batch < FEWEST_TRIALS:
        remedy = f"That takes at least {FEWEST_TRIALS} trials of each: raise `--shuffles`."
    elif verdicts <= {UNRELIABLE, DOUBTFUL}:
        remedy = (
            "Look in the report for an outlying gel or a batch effect. Then compare with no "
            "method option, which also tries gel weights and stricter corrections, or add "
            "`--adjust by,bonferroni`."
        )
    else:
        remedy = "Some may hold, but the trials were too few to show it: raise `--shuffles`."
    return (
        f"No pipeline can be recommended: of the {len(race.asked)} tried, none that takes samples "
        f"as its units was shown to hold a false discovery rate of {100 * race.alpha:g}% in the "
        f"{_tried(race)}. {remedy}\n{BLIND}"
    )
