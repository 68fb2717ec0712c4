"""What Python users are told about their gels, and the fixes that come with a notice."""

import warnings

import numpy as np
import pytest

import dige_compare as dc
from dige_compare.analysis.checks import findings
from dige_compare.analysis.stages import Stages
from tests.support import codes, from_logs, noise, refused

GROUPS = ["control"] * 6 + ["treated"] * 6


def shown(function, *arguments, **options):
    """The outcome of a call, and the texts of its AnalysisWarnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dc.AnalysisWarning)
        outcome = function(*arguments, **options)
    return outcome, [str(x.message) for x in caught if x.category is dc.AnalysisWarning]


@pytest.fixture(scope="module")
def ruined():
    logs = noise(300, 12)
    logs[:, 8] += np.random.default_rng(1).normal(0, 2, 300)
    return from_logs(logs, GROUPS)


def test_analyze_warns_once_of_a_ruined_gel_and_its_fix_mends_it(ruined):
    result, texts = shown(dc.analyze, ruined.volumes, ruined.samples)
    (warning,) = result.warnings
    assert (warning.code, texts) == ("noisy", [warning])
    assert [str(x) for x in dc.quality(result).findings] == texts
    assert warning.fixes[0] == {"ignore": ("image 9",)}
    assert warning.settings == ("ignore",)
    assert dc.analyze(ruined.volumes, ruined.samples, **warning.fixes[0]).warnings == ()


def test_a_finding_takes_the_place_of_the_warning_that_it_explains():
    rng = np.random.default_rng(0)
    logs = np.repeat(noise(300, 6), 2, axis=1) + rng.normal(0, 0.05, (300, 12))
    experiment = from_logs(logs, {"group": GROUPS, "mouse": [1, 1, 2, 2, 3, 3] * 2})
    table = experiment.volumes.rename(index={"s1": "s0"})
    assert codes(dc.Pipeline(test="moderated").run(experiment).warnings) == ["sheet-not-used"]
    result, texts = shown(dc.analyze, table, experiment.samples, test="moderated")
    assert codes(result.warnings) == ["duplicate-ids", "repeats"]
    assert texts == list(result.warnings)
    # An experiment gave its own warnings when it was made, and analyze does not repeat them.
    result, texts = shown(dc.analyze, experiment, test="moderated")
    assert (codes(result.warnings), texts) == (["repeats"], list(result.warnings))


def test_running_a_pipeline_is_one_analysis_without_checks(ruined, monkeypatch):
    made, of = [], Stages.of
    monkeypatch.setattr(Stages, "of", lambda *arguments: made.append(1) or of(*arguments))
    monkeypatch.setattr(findings, "_check", lambda _: pytest.fail("The gels were checked."))
    result, texts = shown(dc.Pipeline().run, ruined)
    assert (result.checks, result.warnings, texts, made) == (None, (), [], [1])


def test_the_gels_of_an_analysed_result_are_not_checked_again(ruined, monkeypatch):
    result = dc.analyze(ruined)
    monkeypatch.setattr(findings, "_check", lambda _: pytest.fail("The gels were checked again."))
    assert shown(dc.quality, result)[1] == []
    assert shown(findings.checked, result) == (result, [])


@pytest.mark.parametrize(
    ("steps", "code"),
    [
        ({"min_fold": 2, "transform": "none"}, "needs-logs"),
        ({"hidden": "auto", "transform": "none"}, "needs-logs"),
        ({"gaps": "model", "null": "empirical"}, "needs-theoretical-null"),
        ({"gaps": "model", "impute": "knn"}, "conflicting-options"),
        ({"test": "welch", "prior": "trend"}, "option-of-other-test"),
        ({"test": "signed-rank"}, "test-unsuited"),
        (
            {"normalize": "median", "reference_spots": [f"s{x}" for x in range(40)]},
            "conflicting-options",
        ),
    ],
)
def test_each_fix_of_a_refusal_gives_steps_that_run(ruined, steps, code):
    with refused(code) as caught:
        dc.Pipeline(**steps).run(ruined)
    assert caught.value.notice.fixes
    for fix in caught.value.notice.fixes:
        dc.Pipeline(**steps | fix).run(ruined)


def test_a_stage_that_is_recalled_keeps_the_code_of_its_error(ruined):
    stages, pipeline = Stages.of(ruined, 0), dc.Pipeline(normalize="median", min_gels=13)
    for _ in range(2):
        with refused("no-testable-spots"):
            stages.prepared(pipeline)
