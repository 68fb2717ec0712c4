"""The screening trials, which put a pipeline forward and expose the plainly bad ones.

Their random numbers do not depend on the seed, and nothing here sees a count under the true labels.
"""

from collections.abc import Sequence

import numpy as np

from dige_compare.analysis.settings import AXES
from dige_compare.common.arrays import Floats
from dige_compare.comparison.evidence import CEILING, UNRELIABLE
from dige_compare.comparison.judgement import FEWEST_TRIALS, SLACK
from dige_compare.comparison.race import Race
from dige_compare.comparison.scenarios import AT_BALANCED, AT_NO_CHANGE
from dige_compare.comparison.trials import Trials

_GLANCES = (2, 4, 6, 8)  # trials of a pipeline that is only surveyed, while it seems to fail
_ROUNDS = ((6, 10), (14, 4), (30, 1))  # the trials of a round, and the pipelines that survive it
_PLAINER = 1.04  # each step that differs from the default must earn this factor in power
_FALSE_CALL = 2  # true calls that a false one cancels, so that mere boldness gains nothing
_LEEWAY = 1.5  # standard errors
_STRICTER = 0.9  # after a failure, the next may have this share of its errors at most


def surveyed(trials: Trials) -> list[int]:
    """The scenarios that every pipeline meets."""
    return list(dict.fromkeys((AT_NO_CHANGE, AT_BALANCED, trials.likeliest)))


def survey(race: Race, pipelines: Sequence[int], most: int) -> None:
    """Try each pipeline briefly, and again where a few more trials could show that it fails."""
    trials = race.trials
    scenarios = surveyed(trials)
    race.reach(pipelines, scenarios, min(_GLANCES[0], most))
    counted = [x for x in scenarios if x in trials.open]
    for count in _GLANCES[1:]:
        wanted = {}
        for pipeline in pipelines:
            found = {x: race.assessed(pipeline, x) for x in counted}
            worst = max(counted, key=lambda x: found[x].pooled.fdr)
            settled = any(x.verdict == UNRELIABLE for x in found.values())
            if not settled and found[worst].pooled.at_least(0.25) > CEILING * trials.alpha:
                wanted[pipeline, worst] = min(count, most)
        race.extend(wanted)


def _merits(race: Race, pipeline: int, count: int) -> Floats:
    """In each of its first trials of the likeliest scenario."""
    trials = race.trials
    own, usual = trials.pipelines[pipeline], trials.pipelines[trials.default]
    departures = sum(getattr(own, axis) != getattr(usual, axis) for axis in AXES)
    false = np.array([x.false_share[0] for x in race.scores[pipeline, trials.likeliest][:count]])
    return np.asarray(
        race.powers(pipeline, count) * (1 - _FALSE_CALL * false) / _PLAINER**departures
    )


def _above(differences: Floats, errors: float) -> float:
    """Their mean, plus so many standard errors."""
    return float(differences.mean() + errors * differences.std(ddof=1) / np.sqrt(len(differences)))


def _error(race: Race, pipeline: int, scenarios: Sequence[int], count: int) -> float:
    return max(race.assessed(pipeline, x, count).pooled.fdr for x in scenarios)


def _fails(race: Race, pipeline: int, scenarios: Sequence[int], count: int) -> bool:
    kinds = [own for x in scenarios for own in race.assessed(pipeline, x, count).kinds.values()]
    return any(own.ran < 0.9 or own.at_least(0.05) > SLACK * race.trials.alpha for own in kinds)


def leader(
    race: Race,
    pipelines: Sequence[int],
    scenarios: Sequence[int],
    *,
    gain: float | None = None,
    stricter_than: int | None = None,
) -> int | None:
    """The most promising pipeline by successive halving, or None if all drop out.

    One that falls clearly behind the best gets more trials only if all that were ahead drop out.

    Args:
        scenarios: Where its error rate is watched. The likeliest is among them.
        gain: The power that it needs beyond the default's.
        stricter_than: A pipeline that failed. One that errs as much would fail too.
    """
    left, behind, default = list(pipelines), [], race.trials.default
    others = [default] * (gain is not None) + [x for x in (stricter_than,) if x is not None]
    for count, kept in _ROUNDS:
        if not left:
            break
        race.reach([*left, *others], scenarios, count)
        left = [x for x in left if not _fails(race, x, scenarios, count)]
        if stricter_than is not None:
            most = _STRICTER * _error(race, stricter_than, scenarios, count)
            left = [x for x in left if _error(race, x, scenarios, count) <= most]
        if gain is not None:  # before the last round, a gain within chance of enough will do
            gains = {x: race.powers(x, count) - race.powers(default, count) for x in left}
            left = [x for x in left if _above(gains[x], _LEEWAY * (kept > 1)) >= gain]
        merits = {x: _merits(race, x, count) for x in left}
        left = sorted(left, key=lambda x: -merits[x].mean())[:kept]
        behind += [x for x in left if _above(merits[x] - merits[left[0]], _LEEWAY) < 0]
        left = [x for x in left if x not in behind]
        if gain is not None and count > _ROUNDS[0][0]:
            # Rivals that a second round has not parted from the best are about as good as it is.
            left, behind = left[:1], behind + left[1:]
        if gain is not None and len(left) == 1 and _above(gains[left[0]], -_LEEWAY) >= gain:
            break
    if left or not behind:
        return next(iter(left), None)
    return leader(race, behind, scenarios, gain=gain, stricter_than=stricter_than)


def usual_power(race: Race) -> float:
    """The default's, in the likeliest scenario."""
    race.reach([race.trials.default], [race.trials.likeliest], _ROUNDS[0][0])
    return float(race.powers(race.trials.default, _ROUNDS[0][0]).mean())


def safest(race: Race, pipelines: Sequence[int], scenarios: Sequence[int]) -> int:
    """The one that errs least. Under half of alpha, the error no longer decides."""
    count, enough = FEWEST_TRIALS, race.trials.alpha / 2
    race.reach(pipelines, scenarios, count)
    return min(
        pipelines,
        key=lambda x: (
            race.assessed(x, race.trials.likeliest, count).pooled.ran < 0.9,
            max(_error(race, x, scenarios, count), enough),
            -_merits(race, x, count).mean(),
        ),
    )
