import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from tests.support import assert_close, codes, false_share, from_logs, noise, refused

TWO = "aaaaabbbbb"


def raised(share=0.3, by=1.5, groups=TWO, spots=600, seed=0):
    """Gels with different loadings, on which the first spots are raised in group b."""
    logs = noise(spots, len(groups), seed) + np.random.default_rng(seed).normal(0, 1, len(groups))
    changed = np.arange(spots) < share * spots
    return logs + by * np.outer(changed, np.array(list(groups)) == "b"), changed


def run(logs, sheet=TWO, pipeline=None, **options):
    return (pipeline or dc.Pipeline()).run(from_logs(logs, sheet, **options))


def first_term(result):
    return result.spots.drop_duplicates("spot")


PAIRS = {"group": list(TWO), "subject": list("vwxyz") * 2}
DESIGNS = {
    "independent": (TWO, {}),
    "paired": (PAIRS, {}),
    "replicates": ({"group": list(TWO), "subject": list("ppqqrsstuu")}, {}),
    "formula": ({"group": list(TWO), "batch": list("xy") * 5}, {"formula": "~ group + batch"}),
}


@pytest.mark.parametrize("by", [1.5, -1.5])
@pytest.mark.parametrize("design", DESIGNS)
def test_unchanged_spots_stay_put_when_a_third_change_one_way(design, by):
    logs, changed = raised(by=by)
    if design == "paired":  # subjects differ far more than the treatment does
        logs += np.tile(np.random.default_rng(1).normal(0, 1.5, (len(logs), 5)), 2)
    logs[np.random.default_rng(2).random(logs.shape) < 0.05] = np.nan
    sheet, options = DESIGNS[design]
    result = run(logs, sheet, **options)
    folds = first_term(result)["log2_fc"]
    assert result.pipeline.normalize == "stable"
    assert abs(folds[~changed].median()) < 0.06  # matching on all spots gives 0.45
    assert folds[changed].median() == pytest.approx(by, abs=0.1)
    assert result.matching.support[changed].mean() < 0.1
    assert result.matching.support[~changed].mean() > 0.7


def test_each_of_three_groups_is_matched_to_the_control():
    logs = raised(groups="aaaabbbbcccc")[0]
    logs[-200:, 8:] -= 1.5
    rows = run(logs, "aaaabbbbcccc").contrasts
    for _, own in rows.groupby(["control", "treatment"]):
        assert abs(own["log2_fc"].to_numpy()[180:400].mean()) < 0.06


def test_dige_ratios_are_matched_despite_a_dye_bias_that_depends_on_intensity():
    simulation = dc.simulate(design="dige", changed=0, dye_swap=False, spots=600)
    volumes, treated = simulation.volumes.copy(), simulation.samples["group"] == "treated"
    volumes.loc[:, treated] **= 1.2
    volumes.iloc[:180, treated.to_numpy()] *= 4
    spots = dc.Pipeline().run(dc.Experiment(volumes, simulation.samples)).spots
    assert false_share(spots["call"] != "none", np.arange(600) < 180) < 0.1
    assert (spots["call"][:180] == "up").mean() > 0.95


def test_a_bias_that_depends_on_intensity_is_removed():
    logs, changed = raised()
    bent = 20 + (logs - 20) * np.array([0.7, 1, 1.2, 0.9, 0.8, 1.3, 1.1, 1.2, 1, 1.3])
    straight, spots = (run(x).spots for x in (logs, bent))
    assert false_share(spots["call"] != "none", changed) < 0.1
    assert (spots["call"] == "up").sum() > 0.95 * (straight["call"] == "up").sum()


def test_the_loading_of_a_gel_and_the_order_of_spots_change_nothing():
    logs = raised()[0]
    expected = run(logs).spots["log2_fc"]
    assert_close(run(logs + np.arange(10)).spots["log2_fc"], expected, 1e-8)
    assert_close(run(logs[::-1]).spots["log2_fc"][::-1], expected, 1e-8)
    assert_close(-run(logs, control="b").spots["log2_fc"], expected, 1e-8)


def test_it_says_how_far_it_shifted_the_groups():
    logs = noise(600, 10) + 0.8 * (np.arange(10) >= 5)
    assert run(logs).matching.shifts == {"b over a": pytest.approx(0.8, abs=0.04)}


@pytest.mark.parametrize("size", [2, 3, 6])
def test_it_invents_no_differences_in_pure_noise(size):
    groups = np.repeat([0, 1], size)
    small = np.zeros(2)
    for seed in range(30):
        logs = noise(300, 2 * size, seed)
        for side, x in enumerate([logs, np.log2(dc.normalize(2**logs, "stable", groups=groups))]):
            small[side] += (dc.two_group_test(x[:, :size], x[:, size:])["p_value"] < 0.05).mean()
    assert small[1] / 30 < small[0] / 30 + 0.005  # against data that need no normalization


@pytest.mark.parametrize(
    ("share", "spots", "words"),
    [(0.5, 600, "two sets of similar weight"), (0.7, 20, "only 20 spot"), (0.7, 60, "of only 60")],
)
def test_it_warns_without_a_clear_majority(share, spots, words):
    warnings = " ".join(run(raised(share, spots=spots)[0]).warnings)
    assert words in warnings


@pytest.mark.parametrize("options", [{}, {"formula": "~ group + plex"}])
def test_a_batch_in_the_model_may_move_every_spot(options):
    plex = np.arange(12) % 2
    logs = noise(400, 12) + np.outer(np.random.default_rng(1).normal(0, 2, 400), plex)
    sheet = {"group": list("aaaaaabbbbbb"), "plex": np.array(["x", "y"])[plex]}
    result = dc.Pipeline().run(from_logs(logs, sheet, **options))
    assert "no-unchanged-majority" not in codes(result.warnings)


def test_a_clear_majority_gets_no_warning():
    assert "no-unchanged-majority" not in codes(run(raised()[0]).warnings)


def test_reference_spots_serve_where_most_spots_change(tmp_path):
    logs, changed = raised(0.8, spots=100)
    (tmp_path / "known.csv").write_text("spot\n" + "\n".join(f"s{x}" for x in range(80, 100)))
    result = run(logs, pipeline=dc.Pipeline(reference_spots=tmp_path / "known.csv"))
    matched = logs - logs[~changed].mean(axis=0)
    assert_close(result.spots["log2_fc"], matched[:, 5:].mean(axis=1) - matched[:, :5].mean(axis=1))
    assert result.matching.support.tolist() == (~changed).tolist()


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ({"reference_spots": ["s1", "s9999"]}, "unknown-spot", "no spot 's9999'"),
        ({"reference_spots": ["s0"]}, "unmatched-gel", "Gel number 3 "),
        ({"reference_spots": ["s1"], "normalize": "median"}, "conflicting-options", "median"),
    ],
)
def test_unusable_reference_spots_are_refused(options, code, words):
    logs = raised()[0]
    logs[0, 2] = np.nan
    with refused(code) as caught:
        run(logs, pipeline=dc.Pipeline(**options))
    caught.match(words)


def test_negative_volumes_are_scaled_for_arsinh():
    volumes = pd.DataFrame(2 ** raised()[0], columns=list("pqrstuvwxy"))
    volumes.iloc[3, 4] *= -1
    experiment = dc.Experiment(volumes, dict(zip(volumes, TWO, strict=True)))
    assert dc.Pipeline(transform="arsinh").run(experiment).normalized.iloc[3, 4] < 0


IDS = ("spot 12", "P1;P2", "7")


@pytest.mark.parametrize(
    "text",
    [
        "spot 12\nP1;P2\n7\n",
        "\ufeffSpot\r\nspot 12\r\nP1;P2\r\n\r\n7",
        '"spot 12"\n"P1;P2"\n"7"\n',
        "Accession,note\nspot 12,a\nP1;P2,b\n7,c\n",
        "spot id\tnote\nspot 12\t\nP1;P2\tb\n7\tc\n",
    ],
)
def test_a_list_of_spots_keeps_its_ids_whole(tmp_path, text):
    (tmp_path / "known.txt").write_text(text, encoding="utf-8", newline="")
    assert dc.Pipeline(reference_spots=tmp_path / "known.txt").reference_spots == IDS


def test_several_ids_on_a_line_are_not_taken_for_the_first(tmp_path):
    (tmp_path / "known.txt").write_text("s500,s501,s502")
    with refused("unknown-spot"):
        run(raised()[0], pipeline=dc.Pipeline(reference_spots=tmp_path / "known.txt"))


def test_it_says_when_few_spots_are_in_every_group():
    logs = noise(200, 9)
    logs[10:, 3:6] = np.nan
    assert "few-shared-spots" in codes(run(logs, "aaabbbccc").warnings)


def test_rounding_does_not_choose_between_two_equal_peaks():
    """After the gels are matched, the two usable spots are mirror images of each other."""
    volumes = np.array([[0.24326229, 0.51938922, 1], [0.94036023, 0.41730423, 1.53548104]])
    volumes = np.vstack([volumes, [2.07457363, 1.59917503, np.nan]])
    first, *others = (
        dc.normalize(volumes * (1 + step * 1e-15), "stable", groups=[0, 1, 0]) for step in range(12)
    )
    np.testing.assert_allclose(others, [first] * 11, rtol=1e-9)
