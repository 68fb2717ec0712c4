"""Priors, gel weights and fold thresholds, against live limma and by their own promises."""

from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import dige_compare as dc
from tests.properties import strategies as generated
from tests.support import assert_close, from_logs, noise, refused

PRIORS = "constant", "trend", "robust", "robust-trend"
COMBINATIONS = list(product(PRIORS, ("none", "gels"), (1, 1.3)))
LIMMA = "prior = prior, weights = weights, min_fold = min_fold"


def tolerance(prior, weights):
    return 1e-4 if weights == "gels" else 1e-5 if "robust" in prior else 1e-8


def assert_equals_limma(found, expected, limit):
    assert_close(found["p_value"], expected["p_value"], limit, 0)
    assert_close(found["statistic"], expected["statistic"], limit)


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize(("prior", "weights", "min_fold"), COMBINATIONS)
def test_pecten_equals_limma(r, pecten, prior, weights, min_fold, gaps):
    volumes = pecten.volumes.mask(np.random.default_rng(0).random(pecten.volumes.shape) < gaps)
    options = {"prior": prior, "weights": weights, "min_fold": min_fold}
    experiment = dc.Experiment(volumes, pecten.samples, control="15C")
    result = dc.Pipeline(normalize="median", test="moderated", **options).run(experiment)
    design = np.column_stack([np.ones(12), experiment.design.level])
    expected = r(
        f"limma_options(x, d, {LIMMA})", x=result.prepared.tested_values, d=design, **options
    )
    assert_equals_limma(result.spots[result.prepared.tested], expected, tolerance(prior, weights))
    if weights == "gels":
        assert_close(result.weights[volumes.columns], expected["weights"], 1e-4)


@pytest.mark.parametrize(
    ("test", "prior", "weights", "min_fold"),
    [
        ("moderated", "trend", "none", 1),
        ("moderated", "robust-trend", "gels", 1.2),
        ("moderated-huber", "trend", "gels", 1.2),
    ],
)
def test_a_contrast_of_scallop_with_its_own_gaps_equals_limma(
    r, data, test, prior, weights, min_fold
):
    files = data / "scallop/volumes.csv", data / "scallop/samples.csv"
    experiment = dc.read(*files, formula="~ Temperature + Oxygen")
    options = {"prior": prior, "weights": weights, "min_fold": min_fold}
    result = dc.Pipeline(normalize="median", test=test, **options).run(experiment)
    expected = r(
        f"limma_options(x, d, {LIMMA}, method = method)",
        x=result.prepared.tested_values,
        d=experiment.design.layout().model.matrix,
        method="ls" if test == "moderated" else "robust",
        **options,
    )
    found = result.contrasts.query("term == 'Oxygen'")[result.prepared.tested]
    assert_equals_limma(found, expected, tolerance(prior, weights))


@pytest.mark.parametrize("paired", [False, True])
@given(st.data(), st.sampled_from(COMBINATIONS))
def test_generated_tables_equal_limma(r, paired, data, combination):
    shape = {"spots": (40, 120), "sizes": (4, 8), "gaps": (0, 0.1), "scales": (1e-3, 1, 100)}
    a, b = data.draw(generated.two_groups(paired=paired, **shape))
    assume(np.isfinite(np.hstack([a, b])).all(axis=1).sum() > 5)
    options = dict(zip(("prior", "weights", "min_fold"), combination, strict=True))
    found = dc.two_group_test(a, b, paired=paired, **options)
    code = f"two_group_options(a, b, paired == 1, {LIMMA})"
    expected = r(code, a=a, b=b, paired=paired, **options)
    assert_equals_limma(found, expected, tolerance(*combination[:2]))


@pytest.mark.parametrize("prior", PRIORS)
def test_spots_without_values_take_no_part_in_the_prior(prior):
    logs = noise(80, 8)
    padded = np.vstack([logs, np.full((30, 8), np.nan)])
    whole, found = (dc.two_group_test(x[:, :4], x[:, 4:], prior=prior) for x in (logs, padded))
    assert_close(found["p_value"], [*whole["p_value"], *[np.nan] * 30])


def test_a_gel_with_three_times_the_noise_gets_a_ninth_of_the_weight():
    logs = np.random.default_rng(1).normal(size=(4000, 10)) * np.where(np.arange(10) == 3, 3, 1)
    experiment = from_logs(20 + logs / 4, "ababababab")
    weights = dc.Pipeline(normalize="none", weights="gels").run(experiment).weights
    assert weights["image 4"] / weights.drop("image 4").mean() == pytest.approx(1 / 9, rel=0.15)


def test_pairs_have_one_weight_each():
    experiment = from_logs(noise(60, 8), {"group": list("aaaabbbb"), "subject": list("wxyzzyxw")})
    weights = dc.Pipeline(normalize="none", weights="gels").run(experiment).weights
    assert list(weights.index[[0, 3]]) == ["image 8 / image 1", "image 5 / image 4"]


def test_with_a_standard_the_trend_follows_the_volumes(r):
    sheet = {"group": ["a", "standard", "b", "standard"] * 4, "gel": np.repeat(range(8), 2)}
    logs = noise(200, 16)
    spots = dc.Pipeline(normalize="none", prior="trend").run(from_logs(logs, sheet)).spots
    expected = r(
        "limma_options(x, cbind(1, rep(0:1, 4)), 'trend', intensity = log2(rowMeans(2^own)))",
        x=logs[:, ::2] - logs[:, 1::2],
        own=logs[:, ::2],
    )
    assert_equals_limma(spots, expected, 1e-8)


@pytest.mark.parametrize("adjust", ["bh", "by", "bonferroni"])
def test_intervals_exceed_the_threshold_exactly_for_the_called_spots(adjust):
    logs = noise(400, 12)
    logs[:, 6:] += np.linspace(-2.5, 2.5, 400)[:, None]
    pipeline = dc.Pipeline(normalize="none", min_fold=1.5, adjust=adjust)
    spots = pipeline.run(from_logs(logs, "aaaaaabbbbbb")).spots
    assert 50 < (spots["call"] != "none").sum() < 350
    assert (spots["ci_low_adjusted"] > 1.5).equals(spots["call"] == "up")
    assert (spots["ci_high_adjusted"] < 1 / 1.5).equals(spots["call"] == "down")
    beyond = (spots["ci_low"] > 1.5) | (spots["ci_high"] < 1 / 1.5)
    assert beyond.equals(spots["p_value"] <= 0.05)


def test_a_threshold_on_a_term_is_bonferronis_bound_over_its_pairs():
    result = dc.Pipeline(normalize="none", min_fold=1.2).run(from_logs(noise(50, 9), "aaabbbccc"))
    smallest = result.contrasts.groupby("spot", sort=False)["p_value"].min()
    assert_close(result.spots["p_value"], np.minimum(1, 3 * smallest))


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"test": "welch", "prior": "trend"}, "option-of-other-test"),
        ({"test": "sam", "weights": "gels"}, "option-of-other-test"),
        ({"test": "student", "min_fold": 2}, "option-of-other-test"),
        ({"min_fold": 2, "transform": "none"}, "needs-logs"),
        ({"min_fold": 2, "null": "empirical"}, "needs-theoretical-null"),
        ({"min_fold": 0.5}, "bad-number"),
        ({"min_fold": float("nan")}, "bad-number"),
        ({"prior": "trnd"}, "unknown-name"),
    ],
)
def test_options_that_would_be_ignored_or_misread_are_refused(options, code):
    with refused(code):
        dc.Pipeline(normalize="none", **options).run(from_logs(noise(20, 6), "aaabbb"))


def test_the_options_show_in_the_name():
    name = str(dc.Pipeline(test="moderated", prior="robust", weights="gels", min_fold=1.5))
    assert "moderated / robust prior / gel weights / over 1.5-fold" in name
