"""The default test: what it allows for in the values, and what it leaves alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy

import dige_compare as dc
from dige_compare.analysis.settings import BY_TEST, OPTIONS
from dige_compare.r.end_to_end import check_result
from dige_compare.stats.prior import untruncated
from dige_compare.stats.stagewise import for_one_list, screened
from dige_compare.store import archive
from tests.support import assert_close, codes, false_share, from_logs, noise

SPOTS = 600
GROUPS = ["control"] * 6 + ["treated"] * 6
TREATED = np.arange(12) >= 6
CHANGED = np.arange(SPOTS) < 60
AUTO, PLAIN = dc.Pipeline(), dc.Pipeline(test="moderated")


def called(result):
    return (result.spots["call"] != "none").to_numpy()


def alike(images, seed=0):
    """Spots that all have an SD of 0.3."""
    rng = np.random.default_rng(seed)
    return rng.normal(20, 2, (SPOTS, 1)) + rng.normal(0, 0.3, (SPOTS, images))


def test_clean_gels_get_the_plain_tests_numbers():
    experiment = from_logs(noise(SPOTS, 12) + np.outer(CHANGED, TREATED), GROUPS)
    result = AUTO.run(experiment)
    pd.testing.assert_frame_equal(result.spots, PLAIN.run(experiment).spots)
    assert result.allowances == ()


def scores(trouble):
    data = {"simulate": "gels", "spots": SPOTS, "trouble": trouble}
    methods = {"auto": {}, "plain": {"test": "moderated"}}
    study = dc.study({"replicates": 5, "data": {"gels": data}, "methods": methods})
    return (row for _, row in study.summary.iterrows())


@pytest.mark.parametrize(
    "trouble",
    ["batch", "hidden-batch", "cages", "duplicates", "pool", "noisy-small-group", "clipping"],
)
def test_a_trouble_that_spoils_the_plain_list_does_not_spoil_the_defaults(trouble):
    auto, plain = scores(trouble)
    assert auto["fdr"] <= 0.0625 + 3 * auto["fdr_se"] < plain["fdr"]
    assert auto["power"] > plain["power"] / 2


@pytest.mark.parametrize("trouble", ["hidden-balanced-batch", "bad-gel", "specks"])
def test_a_trouble_that_hides_changes_from_the_plain_test_hides_fewer(trouble):
    auto, plain = scores(trouble)
    assert auto["fdr"] <= 0.0625 + 3 * auto["fdr_se"]
    assert 1 - auto["power"] < 0.6 * (1 - plain["power"])


def test_every_allowance_can_be_overruled():
    rng = np.random.default_rng(1)
    logs = noise(SPOTS, 18) + np.outer(rng.normal(0, 0.5, SPOTS), np.arange(18) % 2)
    logs[:, :6] += rng.normal(0, 0.6, (SPOTS, 6)) + 1
    logs += 4 * (rng.random(logs.shape) < 0.02)
    logs = np.where(logs > 17, np.minimum(logs, 23), np.nan)
    experiment = from_logs(logs, np.repeat(list("abc"), 6))
    lines = AUTO.run(experiment).allowances
    assert {name for line in lines for name in line.fixes[0]} >= BY_TEST.keys() - {"prior"}
    without = dc.Pipeline(**{name: OPTIONS[name].default for name in BY_TEST}).run(experiment)
    pd.testing.assert_frame_equal(without.contrasts, PLAIN.run(experiment).contrasts)


def test_another_test_inherits_only_the_options_that_were_named(tmp_path):
    result = dc.Pipeline(prior="robust").run(from_logs(noise(40, 12), GROUPS))
    (stored := tmp_path / "result.npz").write_bytes(archive.to_bytes(result))
    for pipeline in result.pipeline, archive.from_file(stored, dc.Result).pipeline:
        plain = dc.Pipeline(normalize="stable", test="moderated", prior="robust")
        assert replace(pipeline, test="moderated") == plain


def test_imputing_and_a_published_protocol_go_with_the_default():
    logs = noise(60, 12)
    logs[:10, 0] = np.nan
    experiment = from_logs(logs, GROUPS)
    assert dc.Pipeline(impute="knn").run(experiment).pipeline.gaps == "ignore"
    result = dc.Pipeline(transform="none").run(experiment)
    assert (result.pipeline.test, codes(result.allowances)) == ("moderated", ["plain-test"])


def test_a_groups_weight_is_its_precision_and_a_bad_gel_is_no_noisy_group():
    logs = alike(12)
    means = logs.mean(axis=1, keepdims=True)
    weights = AUTO.run(from_logs(means + (logs - means) * np.where(TREATED, 2, 1), GROUPS)).weights
    assert weights.iloc[0] / weights.iloc[-1] == pytest.approx(4, rel=0.25)
    logs[:, 0] += np.random.default_rng(1).normal(0, 1.2, SPOTS)
    assert AUTO.run(from_logs(logs, GROUPS)).weights is None
    weights = dc.Pipeline(hidden="none").run(from_logs(logs, GROUPS)).weights
    assert weights.tolist() == pytest.approx([1 / 17, *[1] * 11], rel=0.3)


def test_a_pool_without_that_name_lends_no_variance():
    rng, logs = np.random.default_rng(2), noise(SPOTS, 8)
    pool = logs.mean(axis=1, keepdims=True) + rng.normal(0, 0.08, (SPOTS, 6))
    groups = np.repeat(list("abc"), [4, 4, 6])
    pipeline = dc.Pipeline(normalize="none")
    three = pipeline.run(from_logs(np.hstack([logs, pool]), groups, guess="none"))
    two = pipeline.run(from_logs(logs, groups[:8])).spots
    ratio = three.by_spot(contrast="b over a")["standard_error"].to_numpy() / two["standard_error"]
    assert_close(ratio, np.ones(SPOTS), 0.05)


def test_a_speck_is_drawn_in_but_not_a_value_that_looks_like_the_other_group():
    logs = alike(12)
    logs[np.arange(100), np.arange(100) % 6] += 3
    logs[100:110, 6:11] += 3  # the sixth treated value stays with the controls
    spots = (
        dc.Pipeline(normalize="none", hidden="none", weights="none")
        .run(from_logs(logs, GROUPS))
        .spots
    )
    assert spots["note"][:100].tolist() == [
        f"outlier limited on image {x % 6 + 1}" for x in range(100)
    ]
    # It is left two SDs of a prediction out, and counts for a sixth.
    assert spots["log2_fc"][:100].mean() == pytest.approx(-2 * 0.3 * 1.2**0.5 / 6, abs=0.06)
    assert (spots["note"][100:110] == "").all()


def test_a_change_in_the_strongest_spots_is_no_saturation_if_the_loads_are_equal():
    logs = alike(12)
    strongest = logs.mean(axis=1).argsort()[-12:]
    logs[strongest, 6:] += 1.5
    assert called(AUTO.run(from_logs(logs, GROUPS)))[strongest].all()


def test_a_batch_with_one_gel_from_the_other_group_is_still_a_batch():
    treated = np.arange(24) >= 12
    batch = treated ^ (np.arange(24) % 12 == 0)
    logs = noise(SPOTS, 24) + np.outer(np.random.default_rng(3).normal(0, 0.5, SPOTS), batch)
    result = AUTO.run(from_logs(logs + 1.5 * np.outer(CHANGED, treated), np.repeat(list("ab"), 12)))
    assert false_share(called(result), CHANGED) < 0.15
    assert called(result)[CHANGED].mean() > 0.7


def test_an_unequal_response_is_no_batch():
    rng, changed = np.random.default_rng(4), np.arange(SPOTS) < 180
    logs = noise(SPOTS, 12) + np.outer(rng.normal(0, 0.3, SPOTS), np.arange(12) % 2)
    response = np.append(np.zeros(6), [0.2, 1.8, 1.3, 0.5, 1.6, 0.6])
    experiment = from_logs(logs + np.outer(changed * rng.uniform(-1, 2, SPOTS), response), GROUPS)
    assert (
        called(AUTO.run(experiment))[changed].sum()
        >= called(PLAIN.run(experiment))[changed].sum()
        > 50
    )


def test_an_experiment_in_which_most_spots_change_keeps_its_calls():
    rng = np.random.default_rng(5)
    logs = noise(SPOTS, 12) + np.outer(rng.normal(0, 0.15, SPOTS), np.arange(12) % 2)
    experiment = from_logs(logs + np.outer(rng.normal(0, 0.7, SPOTS), TREATED), GROUPS)
    assert called(AUTO.run(experiment)).sum() > 0.9 * called(PLAIN.run(experiment)).sum() > 200


@pytest.mark.parametrize("oxygen", ["Normox", "Hypox"])
def test_a_real_response_that_runs_along_natural_differences_keeps_its_calls(data, oxygen):
    """Five scallops at 10C against five at 25C."""
    scallop = dc.read(data / "scallop/volumes.csv", data / "scallop/samples.csv")
    sheet = scallop.samples.query("Oxygen == @oxygen and Temperature != '18C'")
    experiment = dc.Experiment(scallop.volumes[sheet.index], sheet["Temperature"], scale="linear")
    assert called(AUTO.run(experiment)).sum() > 0.7 * called(PLAIN.run(experiment)).sum() > 100


def test_a_covariates_unit_does_not_matter():
    rng, age = np.random.default_rng(7), np.array([1.5, 1.5, 3, 3, 6.5, 6.5] * 2)
    logs = noise(SPOTS, 12) + rng.normal(0, [0.8, 0.07], (SPOTS, 2)) @ [np.arange(12) % 2, age]
    years, days = (
        dc.Pipeline(normalize="median").run(
            from_logs(logs, {"group": GROUPS, "age": age * unit}, formula="~ group + age")
        )
        for unit in (1, 365)
    )
    assert years.fitted["hidden_inflation"] > 1.2
    assert_close(days.spots["p_value"], years.spots["p_value"], 1e-6)


def test_the_variance_that_gaps_hide_is_given_back():
    rng = np.random.default_rng(6)
    unseen, df = rng.integers(0, 3, 5000) / 4, np.full(5000, 6.0)
    variance = rng.chisquare(df) / df
    assert_close(untruncated(variance * np.exp(-2 * unseen), df, unseen), variance, 0.05, floor=0)
    noisier = variance * np.exp(unseen)
    assert (untruncated(noisier, df, unseen) == noisier).all()


def test_a_pair_needs_its_term_or_else_bonferronis_bound():
    pairs = [np.array([0.001, 0.5, 0.01]), np.array([0.3, 0.6, 0.4]), np.array([0.02, 0.7, np.nan])]
    expected = [[0.04, 0.5, 0.02], [0.3, 0.6, 0.4], [0.04, 0.7, np.nan]]
    assert_close(screened(np.array([0.04, 0.2, np.nan]), pairs), expected)


def test_families_pay_for_the_spots_that_they_share_and_for_being_empty():
    some, others = np.array([0.01] * 4 + [1] * 4), np.array([1] * 4 + [0.01] * 4)
    for second, rate in (some, 0.02), (others, 0.01), (np.ones(8), 0.01 * 5 / 4):
        assert for_one_list([[some], [second]])[0][0][0] == pytest.approx(rate)


def test_the_list_of_six_groups_is_as_seldom_filled_by_noise_as_one_test():
    data = {"simulate": "gels", "spots": 25, "groups": 6, "per_group": 3, "changed": 0}
    methods = {"both": {"test": ["auto", "moderated"], "normalize": "median"}}
    summary = dc.study({"replicates": 40, "data": {"noise": data}, "methods": methods}).summary
    auto, plain = 40 * summary["list_fdr"]
    assert auto <= scipy.stats.binom.isf(0.001, 40, 0.05) < plain


LINKED = TREATED ^ (
    np.arange(12) % 6 == 0
)  # a batch, in which the first of each group changes sides


def batched(seed):
    return alike(12, seed) + np.outer(np.random.default_rng(seed + 1).normal(0, 0.4, SPOTS), LINKED)


def with_specks(logs):
    return logs + 2.4 * np.random.default_rng(9).choice(
        [-1, 0, 1], logs.shape, p=[0.02, 0.96, 0.02]
    )


def two_specks_in_the_linking_gels():
    logs = batched(10)
    logs[20:] = with_specks(logs[20:])
    logs[:20, [0, 6]] += [-3, 3]
    return from_logs(logs, GROUPS)


def a_bad_linking_gel():
    logs = batched(12) + 2 * np.outer(CHANGED, TREATED)
    logs[:, 0] += np.random.default_rng(14).normal(0, 1.2, SPOTS)
    return from_logs(logs, {"group": GROUPS, "batch": np.where(LINKED, "B", "A")})


def a_noisy_group_with_specks():
    logs = alike(12)
    logs[:, 8:] += np.random.default_rng(15).normal(0, 0.3 * 3**0.5, (SPOTS, 4))
    return from_logs(with_specks(logs), ["control"] * 8 + ["treated"] * 4)


def a_noisy_batch():
    noisier = np.random.default_rng(18).normal(0, 0.5, (SPOTS, 12)) * LINKED
    return from_logs(alike(12, 16) + noisier + np.outer(alike(1, 17) - 20, LINKED), GROUPS)


def a_batch_in_a_tenth_of_the_spots():
    effects = np.random.default_rng(20).normal(0, 1, SPOTS) * (np.arange(SPOTS) >= 540)
    logs = alike(12, 19) + np.outer(effects, LINKED) + 1.5 * np.outer(CHANGED, TREATED)
    logs[::7, 3] = np.nan
    return from_logs(logs, GROUPS)


def test_a_batch_that_moves_few_spots_is_no_change():
    experiment = a_batch_in_a_tenth_of_the_spots()
    result = AUTO.run(experiment)
    assert called(PLAIN.run(experiment))[540:].sum() > 10
    assert called(result)[540:].sum() <= 2 and called(result)[CHANGED].mean() > 0.9
    assert "in some spots" in str(result.allowances)
    assert "hidden" in codes(dc.analyze(experiment, test="moderated").warnings)


def test_two_exchanged_labels_among_twenty_are_no_batch_of_few_spots():
    treated = (np.arange(20) >= 10) ^ (np.arange(20) % 10 == 0)
    experiment = from_logs(alike(20) + 1.2 * np.outer(CHANGED, treated), np.repeat(list("ab"), 10))
    assert called(AUTO.run(experiment)).sum() >= 0.9 * called(PLAIN.run(experiment)).sum() > 40


def test_two_specks_that_fit_a_batch_are_no_change():
    assert not called(AUTO.run(two_specks_in_the_linking_gels()))[:20].any()


def test_one_sound_linking_gel_is_enough():
    """It gives an SE of 0.3 * sqrt(1.2) at most, so a change of 2 is six of those."""
    assert called(AUTO.run(a_bad_linking_gel()))[CHANGED].mean() > 0.8


def test_specks_do_not_hide_how_much_noisier_a_group_is():
    weights = AUTO.run(a_noisy_group_with_specks()).weights
    assert weights.iloc[0] / weights.iloc[-1] == pytest.approx(4, rel=0.15)


def test_a_group_is_not_blamed_for_the_noise_of_its_batch():
    experiment = a_noisy_batch()
    assert "allowed-group-noise" in codes(dc.Pipeline(hidden="none").run(experiment).allowances)
    assert codes(AUTO.run(experiment).allowances) == ["allowed-patterns"]


@pytest.mark.parametrize(
    "made",
    [
        two_specks_in_the_linking_gels,
        a_bad_linking_gel,
        a_noisy_group_with_specks,
        a_noisy_batch,
        a_batch_in_a_tenth_of_the_spots,
    ],
)
def test_r_agrees_where_two_troubles_meet(r, made):
    row = check_result(AUTO.run(made()))
    assert (row["status"], row["set_aside"]) == ("pass", 0), row["worst"]


def test_r_agrees_on_which_spots_of_many_images_have_too_many_gaps(r):
    rng = np.random.default_rng(21)
    logs = noise(60, 90) + np.outer(rng.normal(0, 0.5, 60), np.arange(90) % 2)
    logs[:12][rng.random((12, 90)) < 0.4] = np.nan
    result = dc.Pipeline(gaps="ignore").run(from_logs(logs, np.repeat(list("ab"), 45)))
    assert "allowed-patterns" in codes(result.allowances)
    assert check_result(result)["status"] == "pass"


def test_many_small_groups_with_few_changes_have_an_unchanged_majority():
    logs, rng = noise(SPOTS, 30), np.random.default_rng(22)
    logs[:60, 3:6] += 1.5
    logs[rng.random(logs.shape) < 0.25] = np.nan
    result = PLAIN.run(from_logs(logs, np.repeat(list("abcdefghij"), 3)))
    assert "no-unchanged-majority" not in codes(result.warnings)
