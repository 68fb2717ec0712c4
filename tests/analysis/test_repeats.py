"""Repeats that show in the values, quiet groups, and checks that allow for the model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from dige_compare.analysis.checks.findings import findings, other_warnings
from tests.support import assert_close, from_logs

PLAIN = dc.Pipeline(normalize="none")
GROUPS = ["control"] * 6 + ["treated"] * 6


def gels(source, own=0.12, shared=0.35, spots=300, seed=0):
    """Log volumes, in which images with the same ``source`` share most of their variation."""
    rng, source = np.random.default_rng(seed), pd.factorize(np.array(list(source)))[0]
    common = rng.normal(0, shared, (spots, source.max() + 1))[:, source]
    return rng.normal(20, 2, (spots, 1)) + common + own * rng.normal(size=common.shape)


def found(logs, sheet, **options):
    return findings(PLAIN.run(from_logs(logs, sheet, **options)))


def numbers(finding):
    return [int(name.split()[1]) for name in finding.images]


@pytest.mark.parametrize(
    ("source", "repeats"),
    [
        ("aabbccddeeff", range(1, 13)),
        ("abcdcefghijk", [3, 5]),
        ("aaaabcdefggh", [1, 2, 3, 4, 10, 11]),
    ],
)
def test_repeats_get_one_finding_whose_remedy_averages_them(source, repeats):
    logs = gels(source)
    (finding,) = found(logs, GROUPS)
    assert (finding.kind, sorted(numbers(finding))) == ("repeats", list(repeats))
    (action,) = finding.actions
    marked = from_logs(logs, {"group": GROUPS, "subject": list(action.subjects.values())})
    means = pd.DataFrame(logs.T).groupby([GROUPS, list(source)]).mean()
    expected = stats.ttest_ind(means.loc["control"], means.loc["treated"]).pvalue
    assert_close(
        dc.Pipeline(normalize="none", test="student").run(marked).spots["p_value"], expected
    )
    assert findings(PLAIN.run(marked)) == ()


def test_a_repeat_that_the_column_of_subjects_misses_is_found():
    sheet = {"group": GROUPS, "subject": [*"aabbc", "", *"ddeeff"]}
    (finding,) = found(gels("aabbccddeeff"), sheet)
    assert numbers(finding) == [5, 6]
    assert list(finding.actions[0].subjects.values()) == list("aabbccddeeff")


def test_repeats_are_found_across_the_batches_of_the_model():
    logs = gels("aabbccddeeff") + gels("xy" * 6, 0, 1, seed=1) - 20
    (finding,) = found(logs, {"group": GROUPS, "day": list("xy" * 6)}, formula="~ group + day")
    assert numbers(finding) == list(range(1, 13))


@pytest.mark.parametrize("own", [0.12, 0.4], ids=["close", "too loose for the values alone"])
@pytest.mark.parametrize("column", ["lot", "BioRep"])
def test_a_column_that_numbers_repeats_anew_is_not_advised_as_a_batch(column, own):
    sheet = {"group": GROUPS, column: [1, 1, 2, 2, 3, 3] * 2}
    result = PLAIN.run(from_logs(gels("aabbccddeeff", own), sheet))
    (finding,) = findings(result)
    assert [x.options for x in finding.actions] == [{"subject": f"group:{column}"}]
    assert other_warnings(result) == []


@pytest.mark.parametrize("batches", ["xxxyyyxxxyyy", "xxxxxyxyyyyy", "xxyyzzxxyyzz"])
def test_a_batch_across_the_groups_is_neither_repeats_nor_a_swap(batches):
    logs = gels(batches, 0.2, 0.6)
    logs[:90, 6:] += np.resize([1.5, -1.5], (90, 1))
    sheet = {"group": GROUPS, "plex": list(batches)}
    assert "repeats" not in [x.kind for x in found(logs, GROUPS)]
    assert {x.kind for x in found(logs, sheet)} <= {"batch"}
    assert found(logs, sheet, formula="~ group + plex") == ()


def test_a_swap_is_found_under_a_batch_that_the_model_holds():
    logs, sheet = gels("xxxxyyxxyyyy", 0.2, 1), {"group": GROUPS, "plex": list("xxxxyyxxyyyy")}
    logs[:40, [0, 7, 8, 9, 10, 11]] += 1.5
    (finding,) = found(logs, sheet, formula="~ group + plex")
    assert (finding.kind, numbers(finding)) == ("mislabelled", [1, 7])


def test_an_image_alone_in_its_batch_is_not_noisy():
    sheet = {"group": GROUPS, "plex": list("xxxyyzxxxyyy")}
    assert found(gels(sheet["plex"], 0.2, 1), sheet, formula="~ group + plex") == ()


def test_a_batch_and_its_date_get_one_finding():
    sheet = {"group": GROUPS, "lot": list("xy" * 6), "operator": ["first", "second"] * 6}
    assert [x.kind for x in found(gels(sheet["lot"], 0.2), sheet)] == ["batch"]


def test_the_sound_gels_beside_a_ruined_one_are_no_repeats():
    logs = gels(range(12), 0, 0.2)
    logs[:, 6:] += np.random.default_rng(1).normal(0, 1, (300, 1))
    logs[:, 0] += np.random.default_rng(2).normal(0, 1, 300)
    logs[::3, 0] = np.nan
    (finding,) = found(logs, GROUPS)
    assert (finding.kind, numbers(finding)) == ("noisy", [1])
    assert "lacks far more spots" in finding.problem


def test_a_copied_gel_keeps_its_one_warning():
    logs = gels(range(12))
    logs[:, 1] = logs[:, 0]
    assert found(logs, GROUPS) == ()


@pytest.mark.parametrize(("size", "runs"), [(4, 6), (2, 8), (5, 2)])
def test_a_quiet_group_is_named_whatever_it_is_called(size, runs):
    logs = gels([*range(2 * size), *[-1] * runs])
    groups = ["control"] * size + ["treated"] * size + ["mix"] * runs
    (finding,) = found(logs, groups)
    assert finding.kind == "quiet-group"
    assert 'control="control" and treatment="treated"' in finding.remedy
    assert found(logs, groups, **finding.actions[0].options) == ()


def test_a_whole_group_of_repeats_beside_one_other_is_told_how_to_mark_them():
    (finding,) = found(gels("abcdefgggggg"), GROUPS)
    assert "'image 12' are repeat runs of one sample" in finding.remedy


def test_the_terminal_gives_one_warning_for_one_cause(cli, tmp_path):
    sheet = {"group": GROUPS, "mouse": [1, 1, 2, 2, 3, 3] * 2}
    experiment = from_logs(gels("aabbccddeeff", spots=100), sheet)
    experiment.volumes.to_csv(tmp_path / "table.csv")
    experiment.samples.to_csv(tmp_path / "sheet.csv")
    command = "analyze", tmp_path / "table.csv", "--samples", tmp_path / "sheet.csv", "--no-report"
    printed = cli(*command).err
    assert printed.count("Warning") == 1
    assert "--subject group:mouse: the calls would be " in printed
    assert "Warning" not in cli(*command, "--subject", "group:mouse").err


def test_a_small_noisy_group_is_advised_a_test_that_gives_it_its_own_noise():
    logs = gels(range(12), 0, 0.2)
    logs[:, :3] += np.random.default_rng(1).normal(0, 0.8, (300, 3))
    (finding,) = found(logs, ["control"] * 3 + ["treated"] * 9)
    assert [x.options for x in finding.actions] == [{"test": "welch"}]


def test_two_clean_gels_among_a_few_poor_ones_are_no_repeats():
    logs = gels(range(6), 0, 0.4)
    logs[:, :2] = logs.mean(axis=1, keepdims=True) + np.random.default_rng(1).normal(
        0, 0.1, (300, 2)
    )
    assert "repeats" not in [x.kind for x in found(logs, GROUPS[3:9])]


def test_a_wrong_label_is_found_among_pairs_that_the_formula_holds():
    logs = gels(range(12), 0, 0.2)
    logs[:40, [0, *range(6, 12)]] += 2
    sheet = {"group": GROUPS, "litter": list("uvwxyz" * 2)}
    (finding,) = found(logs, sheet, formula="~ group + litter")
    assert (finding.kind, numbers(finding)) == ("mislabelled", [1])
