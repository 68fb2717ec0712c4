"""The rule and its words, on made-up trials whose error rates and powers are known."""

from types import SimpleNamespace

import numpy as np
import pytest

import dige_compare as dc
from dige_compare.study.advice import Advice
from dige_compare.study.evidence import Assessment, Race
from dige_compare.study.rule import Check, Reason, Rule
from dige_compare.study.trials import Score, standard_scenarios

STEPS = [{}, {"weights": "gels"}, {"adjust": "by"}, {"hidden": "auto"}]


def pipeline(power, signs=0.03, regrouped=0.03, fresh=None):
    """``fresh`` is how it does in the fresh trials, if the screening flattered it."""

    def score(task):
        if fresh and task.fresh:
            return fresh(task)
        odd, jitter = task.number % 2 == 1, 0.01 * (task.number // 2 % 3 - 1)
        false = np.array([(regrouped if odd else signs) + jitter])
        return Score(True, 100, false, power + jitter, None, odd)

    return score


def ruled(*scorers, changes=100, ineligible=(), incumbent=None, unlisted_default=None):
    """With ``unlisted_default``, that scorer is the default's, and it is not on the list."""
    asked, scorers = range(len(scorers)), (*scorers, unlisted_default)
    default = len(asked) if unlisted_default else 0
    trials = SimpleNamespace(
        pipelines=[dc.Pipeline(normalize="stable", **x) for x in STEPS],
        scenarios=standard_scenarios((2.0,)),
        **{"default": default, "open": [1], "likeliest": 1, "alpha": 0.05, "changes": changes},
    )

    def run(tasks):
        return ([scorers[x](task) for x in task.pipelines] for task in tasks)

    screen, fresh = (Race(trials, run, lambda: None, fresh=x) for x in (False, True))
    check = Check(fresh, 60, thorough=False, incumbent=incumbent)
    eligible = [x for x in asked if x not in ineligible]
    ruling = Rule(screen, check, asked, eligible, lambda _: False).apply()
    return ruling.reason, ruling.pipeline, Advice(check, ruling, len(asked))


@pytest.mark.parametrize(
    "other",
    [
        pipeline(0.52),
        pipeline(0.7, regrouped=0.09),
        pipeline(0.7, signs=0.09),
        pipeline(0.7, fresh=pipeline(0.7, 0.09, 0.09)),
        pipeline(0.7, fresh=pipeline(0.51)),
    ],
    ids=["small gain", "fails regrouped", "fails on signs", "fails afresh", "gains only by luck"],
)
def test_the_default_stands(other):
    reason, choice, advice = ruled(pipeline(0.5), other)
    assert (reason, choice) == (Reason.STANDS, 0)
    assert advice.headline == "The standard analysis holds on your gels"


def test_a_clear_gain_wins_and_is_put_in_words():
    reason, choice, advice = ruled(pipeline(0.5), pipeline(0.625))
    assert (reason, choice) == (Reason.GAINS, 1)
    assert advice.headline.startswith("Giving noisy gels less weight finds about 25% more")
    assert advice.answer.startswith('Use `--weights "gels"`')


def test_a_gain_of_under_one_spot_does_not_matter():
    assert ruled(pipeline(0.5), pipeline(0.625), changes=6)[:2] == (Reason.STANDS, 0)


def test_a_pipeline_with_a_fault_is_passed_over():
    scorers = pipeline(0.5), pipeline(0.9), pipeline(0.3), pipeline(0.6)
    assert ruled(*scorers, ineligible=[1])[:2] == (Reason.GAINS, 3)


def test_after_a_winner_fails_a_stricter_one_gets_its_turn():
    lucky = pipeline(0.8, 0.05, 0.05, fresh=pipeline(0.8, 0.1, 0.1))
    assert ruled(pipeline(0.5), lucky, pipeline(0.6))[:2] == (Reason.GAINS, 2)


def test_a_default_that_fails_gives_way_to_a_weaker_pipeline_that_holds():
    reason, choice, advice = ruled(pipeline(0.5, signs=0.15), pipeline(0.6, 0.2), pipeline(0.3))
    assert (reason, choice) == (Reason.REPLACES, 2)
    assert "signs turned, 15.0% of its calls were false" in advice.answer


@pytest.mark.parametrize(
    ("false", "reason", "choice", "words"),
    [
        (0.03, Reason.STANDS_IN, 3, "allowing for hidden batches holds"),
        (0.063, Reason.STANDS_IN, 3, "allowing for hidden batches was not shown to fail"),
        (0.2, Reason.REPLACES, 2, "warns against itself"),
    ],
)
def test_a_stand_in_for_the_default_stands_unless_it_is_shown_to_fail(false, reason, choice, words):
    scorers = pipeline(0.5), pipeline(0.1), pipeline(0.2), pipeline(0.4, false, false)
    found = ruled(*scorers, ineligible=[0], incumbent=3)
    assert found[:2] == (reason, choice)
    assert words in found[2].headline


def test_a_runner_up_gets_its_trials_if_the_leader_drops_out_of_the_screening():
    def fading(task):
        return (pipeline(0.9) if task.number < 6 else pipeline(0.9, 0.5, 0.5))(task)

    assert ruled(pipeline(0.5, 0.2, 0.2), fading, pipeline(0.3))[:2] == (Reason.REPLACES, 2)


@pytest.mark.parametrize(("late_power", "choice"), [(0.6, 1), (0.3, 2)])
def test_a_rival_that_is_about_as_good_waits_until_the_leader_drops_out(late_power, choice):
    """Over 14 trials their gains of 0.10 and 0.09 have errors of 0.055, and 0.0375 is needed."""
    rivals_trials = []

    def leader(task):
        power = late_power if task.number >= 14 else 0.6
        return pipeline(power + 0.2 * (-1) ** task.number)(task)

    def rival(task):
        rivals_trials.append(task.number)
        return pipeline(0.59 - 0.2 * (-1) ** task.number)(task)

    assert ruled(pipeline(0.5), leader, rival)[:2] == (Reason.GAINS, choice)
    assert (max(rivals_trials) < 14) == (choice == 1)


def test_the_default_is_not_given_up_on_an_unlucky_start():
    def unlucky(task):
        return pipeline(0.5, signs=0.076 if task.number < 60 else 0.03)(task)

    early = [unlucky(SimpleNamespace(number=x, fresh=True)) for x in range(60)]
    assert Assessment.of(early, 0.05, null=False).verdict == "unreliable"
    assert ruled(unlucky, pipeline(0.3))[:2] == (Reason.STANDS, 0)


def test_if_nothing_holds_the_safest_is_named():
    reason, choice, advice = ruled(*(pipeline(0.5, x, x) for x in (0.3, 0.4, 0.12)))
    assert (reason, choice) == (Reason.NOTHING_HOLDS, 2)
    assert 'The safest choice is `--adjust "by"`' in advice.answer
    assert "12.0% of its calls were false" in advice.answer


@pytest.mark.parametrize(
    ("false", "choice", "all_trials"), [(0.03, 1, False), (0.295, 1, True), (0.4, 0, True)]
)
def test_the_default_is_tried_only_until_it_is_plainly_safer_than_a_users_list(
    false, choice, all_trials
):
    numbers = set()

    def default(task):
        numbers.update([task.number] * task.fresh)
        return pipeline(0.5, false, false)(task)

    found = ruled(pipeline(0.9, 0.3, 0.3), unlisted_default=default)
    assert found[:2] == (Reason.NOTHING_HOLDS, choice)
    assert len(numbers) == (60 if all_trials else 10)


def test_the_risk_for_one_list_is_the_order_statistic_that_a_new_trial_exceeds_once_in_ten():
    # A twentieth trial exceeds the 18th smallest of 19 with the chance 2 / 20.
    shares = {False: np.arange(19) / 100, True: np.arange(19) / 50}
    scores = [Score(True, 50, np.array([x]), 0.5, None, y) for y in shares for x in shares[y]]
    assert Assessment.of(scores, 0.05, null=False).risk == 17 / 50
