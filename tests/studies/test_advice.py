"""The rule and its words, on made-up scores."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.studies.advice import Advice
from dige_compare.studies.trials import BALANCED, KINDS, NO_CHANGE, Scenario

DEFAULT, OTHER = (dc.Pipeline(normalize="stable", test=x) for x in ("auto", "welch"))
TRIALS = SimpleNamespace(
    scenarios={NO_CHANGE: Scenario(0, np.zeros(1)), BALANCED: Scenario(0.1, np.ones(1))},
    open=[BALANCED],
    likeliest=BALANCED,
    changes=100,
    folds=(),
)
GOOD = 0.04, 0.04, 0.5  # the FDR in each kind of trial, and the power


def advised(default, other, fresh_other=None):
    """Scores lie a point above and below their means in turn."""

    def tried(pipelines, *, fresh):
        means = {DEFAULT: default, OTHER: (fresh and fresh_other) or other}
        rows = [
            (fresh, scenario, kind, str(x), 0.05, means[x][k] + off, means[x][2] + off, 50, 1, "")
            for x in pipelines
            for scenario in TRIALS.scenarios
            for k, kind in enumerate(KINDS)
            for off in [-0.01, 0.01] * 5
        ]
        names = "fresh scenario kind pipeline alpha fdr power calls any_call error"
        return pd.DataFrame(rows, columns=names.split())

    counts = SimpleNamespace(troubles=[], hanging={})
    pipelines = [DEFAULT, OTHER]
    return Advice(counts, TRIALS, tried, pipelines, DEFAULT, [*map(str, pipelines)]).fields()


@pytest.mark.parametrize(
    ("scores", "chosen", "words"),
    [
        (
            (GOOD, (0.04, 0.04, 0.52)),
            DEFAULT,
            "could be chosen was shown to hold and find clearly more",
        ),
        ((GOOD, (0.04, 0.04, 0.6)), OTHER, "about 20% more changes"),
        ((GOOD, (0.04, 0.04, 0.6), GOOD), DEFAULT, "it kept its false calls"),
        ((GOOD, (0.04, 0.04, 0.6), (0.2, 0.2, 0.6)), DEFAULT, "it kept its false calls"),
        ((GOOD, (0.064, 0.064, 0.6)), DEFAULT, "it kept its false calls"),
        (((0.01, 0.1, 0.5), (0.02, 0.02, 0.1)), OTHER, "regrouped, 10.0% of its calls were false"),
        (((0.3, 0.3, 0.5), (0.2, 0.2, 0.1)), None, 'The safest choice is test="welch"'),
    ],
    ids=[
        "a gain of 4%",
        "a gain of 20%",
        "a lucky gain",
        "a lucky error rate",
        "a gain by boldness",
        "the default fails one kind",
        "all fail",
    ],
)
def test_the_default_stands_unless_it_fails_or_another_gains_on_fresh_trials(scores, chosen, words):
    fields = advised(*scores)
    assert fields.get("recommended") == chosen
    assert words in fields["verdict"]


def test_the_quoted_rate_of_a_chosen_pipeline_is_that_of_the_fresh_trials():
    fields = advised(GOOD, (0.01, 0.01, 0.6), (0.03, 0.03, 0.6))
    assert (fields["error_rate"].estimate, fields["risk"]) == pytest.approx((0.03, 0.04))
