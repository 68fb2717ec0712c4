"""Hidden patterns: what is learnt, what is left alone, and what every analysis says of them."""

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from tests.support import assert_close, codes, false_share, from_logs, noise, refused
from validation.real_sets import spike_ins

GROUPS = ["control"] * 6 + ["treated"] * 6
TREATED = np.arange(12) >= 6
CROSSING = np.arange(12) % 2 == 1
LEANING = np.array([0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1], dtype=bool)
PLAIN, AUTO = dc.Pipeline(test="moderated"), dc.Pipeline(test="moderated", hidden="auto")
SPOTS = 600


def in_batch(batch, seed=0, sd=0.8):
    shift = np.random.default_rng([seed, 1]).normal(0, sd, SPOTS)
    return noise(SPOTS, len(batch), seed) + np.outer(shift, batch)


def raised(logs, share, by=1.0, strength=TREATED):
    changed = np.arange(len(logs)) < share * len(logs)
    return logs + by * np.outer(changed, strength), changed


def called(result):
    return (result.spots["call"] != "none").to_numpy()


def test_independent_gels_get_the_plain_numbers():
    experiment = from_logs(raised(noise(SPOTS, 12), 0.3)[0], GROUPS)
    result = AUTO.run(experiment)
    pd.testing.assert_frame_equal(result.spots, PLAIN.run(experiment).spots)
    assert result.hidden.shape == (12, 0)
    assert PLAIN.run(experiment).hidden is None


@pytest.mark.parametrize("gaps", [0, 0.15])
def test_a_batch_is_learnt_about_as_well_as_if_it_were_known(gaps):
    logs, changed = raised(in_batch(LEANING), 0.3, by=1.5)
    logs[np.random.default_rng(5).random(logs.shape) < gaps] = np.nan
    result = AUTO.run(from_logs(logs, GROUPS))
    sheet = {"group": GROUPS, "batch": np.where(LEANING, "x", "y")}
    known = PLAIN.run(from_logs(logs, sheet, formula="~ group + batch"))
    best = (known.spots.query("term == 'group'")["call"] != "none").to_numpy()
    assert abs(np.corrcoef(result.hidden["pattern_1"], LEANING)[0, 1]) > 0.98
    assert called(result)[changed].sum() > 0.9 * best[changed].sum()
    assert false_share(called(result), changed) < 0.1
    assert result.spots["log2_fc"][changed].mean() == pytest.approx(1.5, abs=0.1)
    excludes_one = (result.spots["ci_low_adjusted"] > 1) | (result.spots["ci_high_adjusted"] < 1)
    assert (excludes_one == called(result)).all()


def test_p_values_are_uniform_where_a_batch_leans_on_the_groups():
    def share_below(pipeline):
        runs = (pipeline.run(from_logs(in_batch(LEANING, seed), GROUPS)) for seed in range(8))
        return np.mean([x.spots["p_value"] < 0.05 for x in runs])

    assert 0.025 < share_below(AUTO) < 0.06
    assert share_below(PLAIN) > 0.15


def test_a_small_noisy_group_widens_the_null_as_far_as_its_variance_says():
    """Four gels of variance 4 against eight of variance 1: (4 / 4 + 1 / 8) / (1 / 4 + 1 / 8) = 3."""

    def inflation(seed):
        logs = np.random.default_rng(seed).normal(20, [0.3] * 8 + [0.6] * 4, (SPOTS, 12))
        experiment = from_logs(logs, ["control"] * 8 + ["treated"] * 4)
        return AUTO.run(experiment).fitted["hidden_inflation"]

    assert np.mean([inflation(seed) for seed in range(10)]) > 0.95 * 3


def test_one_batch_never_narrows_the_null():
    runs = [
        dc.Pipeline(test="moderated", hidden=1).run(from_logs(in_batch(CROSSING, x), GROUPS))
        for x in range(6)
    ]
    assert min(x.fitted["hidden_inflation"] for x in runs) == 1


def test_a_change_that_varies_between_samples_is_not_taken_for_a_pattern():
    strength = TREATED * np.resize([0.7, 1.0, 1.3], 12)
    logs, changed = raised(in_batch(CROSSING), 0.2, by=3, strength=strength)
    result = AUTO.run(from_logs(logs, GROUPS))
    assert called(result)[changed].mean() > 0.95
    assert result.spots["log2_fc"][changed].mean() == pytest.approx(3, abs=0.2)
    assert result.hidden.shape == (12, 1)
    assert abs(np.corrcoef(result.hidden["pattern_1"], CROSSING)[0, 1]) > 0.98


def test_a_pattern_along_which_all_spots_respond_is_left_in_unless_it_is_asked_for():
    strength = TREATED + np.resize([-0.4, 0, 0.4], 12)
    logs = noise(SPOTS, 12) + np.outer(np.random.default_rng(3).normal(0, 1, SPOTS), strength)
    experiment = from_logs(logs, GROUPS)
    result = AUTO.run(experiment)
    assert "hidden-patterns-left" in codes(result.warnings)
    assert (called(result) == called(PLAIN.run(experiment))).all()
    fixed = dc.Pipeline(test="moderated", hidden=1).run(experiment)
    assert "hidden-removes-changes" in codes(fixed.warnings)


def test_real_spike_ins_are_not_taken_for_a_pattern(data):
    spiked = spike_ins(data)["frohlich_dia"]
    methods = {"ours": {"test": "moderated", "hidden": "auto"}, "plain": {"test": "moderated"}}
    plan = {"data": {"spiked": spiked | {"each": spiked["each"][:2]}}, "methods": methods}
    ours, plain = dc.study(plan).scores["power"].to_numpy().reshape(2, 2).T
    assert (ours >= 0.97 * plain).all() and plain.all()


def test_gels_that_each_hold_one_group_are_tested_on_their_means():
    """However much or little the two samples on a gel differ, the tests stay the same."""
    means = in_batch(CROSSING)
    apart = np.random.default_rng(4).lognormal(-1, 1, (SPOTS, 1)) * noise(SPOTS, 12, seed=3) / 18
    logs = np.hstack([means + apart, means - apart, np.zeros_like(means)])
    sheet = {"group": GROUPS * 2 + ["standard"] * 12, "gel": list(range(12)) * 3}
    pipeline = dc.Pipeline(normalize="none", test="moderated", hidden="auto")
    ours, expected = (pipeline.run(from_logs(*x)) for x in ((logs, sheet), (means, GROUPS)))
    assert_close(ours.spots["p_value"], expected.spots["p_value"], 1e-8)


def test_corrected_values_give_the_fold_changes_and_lack_the_batch():
    logs = in_batch(LEANING)
    logs[:50, 3] = np.nan
    result = AUTO.run(from_logs(logs, GROUPS))
    values = result.corrected.to_numpy()
    assert (np.isnan(values) == np.isnan(logs)).all()
    means = [np.nanmean(values[:, side], axis=1) for side in (~TREATED, TREATED)]
    assert_close(means[1] - means[0], result.spots["log2_fc"], 1e-9)  # Henderson's equations

    def between_batches(x):
        return np.nanvar(x[:, 5] - x[:, 4])

    assert between_batches(values) < 0.4 * between_batches(logs)


def test_the_order_of_images_and_the_choice_of_control_do_not_matter():
    logs, order = raised(in_batch(LEANING), 0.1)[0], np.random.default_rng(0).permutation(12)
    pipeline = dc.Pipeline(normalize="none", test="moderated", hidden="auto")
    first = pipeline.run(from_logs(logs, GROUPS)).spots
    other = from_logs(logs[:, order], np.array(GROUPS)[order], control="treated")
    second = pipeline.run(other).spots
    assert_close(second["p_value"], first["p_value"], 1e-7)
    assert_close(second["log2_fc"], -first["log2_fc"], 1e-7)


def test_a_copied_gel_gives_numbers_with_weights_too():
    logs = in_batch(CROSSING)
    logs[:, 2] = logs[:, 0]
    for weights in "none", "gels":
        result = dc.Pipeline(test="moderated", hidden="auto", weights=weights).run(
            from_logs(logs, GROUPS)
        )
        assert result.spots["p_value"].notna().all()
        assert not called(result).any()


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ({"hidden": "some"}, "bad-number", "hidden="),
        ({"hidden": 1.5}, "bad-number", "hidden="),
        ({"hidden": 10}, "too-many-patterns", "at most 9 pattern"),
        (
            {"hidden": "auto", "test": "welch"},
            "option-of-other-test",
            '"moderated" and .*"student"',
        ),
        ({"hidden": "auto", "transform": "none"}, "needs-logs", "hidden="),
    ],
)
def test_what_it_cannot_do_is_refused(options, code, words):
    with refused(code) as caught:
        dc.Pipeline(**{"test": "moderated"} | options).run(from_logs(noise(200, 12), GROUPS))
    caught.match(words)


def test_tanks_are_refused_if_patterns_are_asked_for_and_else_get_a_line():
    sheet = {"group": GROUPS, "tank": np.repeat(list("pqrs"), 3)}
    experiment = from_logs(in_batch(CROSSING), sheet, formula="~ group / tank")
    with refused("hidden-unsuited"):
        dc.Pipeline(test="moderated", hidden="auto").run(experiment)
    assert (
        "Could not allow for hidden batches"
        in dc.quality(dc.Pipeline().run(experiment)).patterns[-1]
    )


def test_a_small_table_says_that_it_was_not_searched():
    result = AUTO.run(from_logs(noise(20, 12), GROUPS))
    assert "hidden-not-searched" in codes(result.warnings)


def hidden_findings(result):
    return [x for x in dc.quality(result).findings if x.kind == "hidden"]


@pytest.mark.parametrize("test", ["moderated", "welch"])
def test_a_named_test_is_warned_of_a_pattern_that_leans_on_the_groups(test):
    experiment = from_logs(raised(in_batch(LEANING, sd=0.5), 0.05, by=2)[0], GROUPS)
    (finding,) = hidden_findings(dc.Pipeline(test=test).run(experiment))
    assert [x.options for x in finding.actions] == [{"test": "auto"}]
    assert not hidden_findings(dc.Pipeline(test="auto").run(experiment))


@pytest.mark.parametrize("test", ["moderated", "auto"])
def test_a_balanced_pattern_is_a_remark_that_names_its_gels_and_column(test):
    sheet = {"group": GROUPS, "stain": np.where(CROSSING, "old", "new"), "box": list("aabbcc") * 2}
    found = dc.quality(dc.Pipeline(test=test).run(from_logs(in_batch(CROSSING), sheet)))
    assert "hidden" not in [x.kind for x in found.findings]
    named = np.array([f"'image {number}'" in found.patterns[0] for number in range(1, 13)])
    assert (named == CROSSING).all() or (named != CROSSING).all()
    assert "column 'stain'" in found.patterns[0]


def test_gel_weights_warn_of_clusters_and_not_of_a_noisy_gel():
    weighted = dc.Pipeline(test="moderated", weights="gels")
    (finding,) = hidden_findings(weighted.run(from_logs(in_batch(CROSSING), GROUPS)))
    assert "Gel weights" in finding.problem
    logs = noise(SPOTS, 12)
    logs[:, [2, 9]] += np.random.default_rng(1).normal(0, 0.7, (SPOTS, 2))
    assert not hidden_findings(weighted.run(from_logs(logs, GROUPS)))


def test_pectens_clusters_are_its_two_series_of_scans(pecten):
    said = dc.quality(dc.Pipeline().run(pecten)).patterns[0]
    named = {name for name in pecten.volumes if name in said}
    assert named in [{x for x in pecten.volumes if x.startswith(s)} for s in ("Br_237", "Br_238")]


def test_a_run_is_written_loaded_and_repeated(cli, tmp_path):
    experiment = from_logs(in_batch(CROSSING)[:150], GROUPS)
    experiment.volumes.to_csv("v.csv")
    experiment.samples.to_csv("s.csv")
    cli("analyze", "v.csv", "--samples", "s.csv", "--hidden", "1", "--out", "a", "--jobs", "1")
    cli("analyze", "--from", "a/run.json", "--out", "b", "--no-report")
    assert (tmp_path / "a/spots.csv").read_bytes() == (tmp_path / "b/spots.csv").read_bytes()
    result = dc.load("a")
    assert_close(dc.load("b").hidden, result.hidden)
    sheets = pd.read_excel("a/results.xlsx", sheet_name=None, index_col=0, engine="openpyxl")
    assert_close(sheets["Corrected, for figures only"], result.corrected)
    assert (tmp_path / "a/figures/hidden.svg").is_file()


def test_gel_weights_beside_patterns_do_not_take_real_changes_for_noise():
    logs = noise(300, 12) + np.outer(np.random.default_rng(2).normal(0, 1, 300), TREATED)
    both = dc.Pipeline(test="moderated", hidden="auto", weights="gels")
    ours, plain = (called(x.run(from_logs(logs, GROUPS))).sum() for x in (both, PLAIN))
    assert ours > 0.9 * plain > 100
