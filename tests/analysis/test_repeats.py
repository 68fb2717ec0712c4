"""Repeats that show in the values, quiet groups, and checks that allow for the model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from dige_compare.analysis.checks.findings import findings, other_warnings
from dige_compare.analysis.repeats import allowing_for_repeats
from tests.support import assert_close, codes, from_logs, refused

PLAIN = dc.Pipeline(normalize="none", test="moderated")
AUTO = dc.Pipeline(normalize="none")
GROUPS = ["control"] * 6 + ["treated"] * 6


def gels(source, own=0.12, shared=0.35, spots=300, seed=0):
    """Log volumes, in which images with the same ``source`` share most of their variation."""
    rng, source = np.random.default_rng(seed), pd.factorize(np.array(list(source)))[0]
    common = rng.normal(0, shared, (spots, source.max() + 1))[:, source]
    return rng.normal(20, 2, (spots, 1)) + common + own * rng.normal(size=common.shape)


def found(logs, sheet, **options):
    return findings(PLAIN.run(from_logs(logs, sheet, **options)))


def samples(result):
    return pd.factorize(result.experiment.design.sample)[0].tolist()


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
def test_the_default_averages_repeats_and_a_named_test_is_warned(source, repeats):
    logs = gels(source)
    (finding,) = found(logs, GROUPS)
    assert (finding.kind, sorted(numbers(finding))) == ("repeats", list(repeats))
    assert [x.options for x in finding.actions] == [{"test": "auto"}]
    result = AUTO.run(from_logs(logs, GROUPS))
    means = pd.DataFrame(logs.T).groupby([GROUPS, list(source)]).mean()
    expected = stats.ttest_ind(means.loc["control"], means.loc["treated"]).pvalue
    student = dc.Pipeline(normalize="none", test="student").run(result.experiment)
    assert_close(student.spots["p_value"], expected)
    assert findings(result) == ()
    line = result.allowances[0]
    assert [n for n in range(1, 13) if f"'image {n}'" in line] == list(repeats)


def test_marking_is_idempotent_and_can_be_overruled():
    logs = gels("aabbccddeeff")
    marked, (line,) = allowing_for_repeats(from_logs(logs, GROUPS))
    assert allowing_for_repeats(marked) == (marked, (line,))
    named = from_logs(logs, {"group": GROUPS, "who": range(12)}, subject="who")
    for overruled in marked.with_options(**line.fixes[0]), named:
        assert samples(AUTO.run(overruled)) == list(range(12))
    assert list(marked.without("image 1").sheet) == ["group"]


def test_a_repeat_that_the_column_of_subjects_misses_is_found():
    sheet = {"group": GROUPS, "subject": [*"aabbc", "", *"ddeeff"]}
    assert (
        samples(AUTO.run(from_logs(gels("aabbccddeeff"), sheet))) == np.repeat(range(6), 2).tolist()
    )


@pytest.mark.parametrize("batches", ["xy" * 6, "xxyyxxyyxxyy"], ids=["across", "within"])
@pytest.mark.parametrize("written", [True, False])
def test_repeats_are_marked_beside_a_batch_which_stays_allowed_for(batches, written):
    logs = gels("aabbccddeeff") + gels(batches, 0, 0.4, seed=1) - 20
    sheet = {"group": GROUPS} | ({"batch": list(batches)} if written else {})
    design = AUTO.run(from_logs(logs, sheet)).experiment.design
    assert pd.factorize(design.sheet[design.subject])[0].tolist() == np.repeat(range(6), 2).tolist()
    assert ("batch" in design.fitted_formula.variables) == written


def test_repeats_that_leave_nothing_to_test_are_refused():
    sheet = {"group": GROUPS[3:9], "subject": list("xyz" * 2)}  # the repeats make these all one
    with refused("only-repeats"):
        AUTO.run(from_logs(gels("aabcdd"), sheet))


def test_repeats_are_found_across_the_batches_of_the_model():
    logs = gels("aabbccddeeff") + gels("xy" * 6, 0, 1, seed=1) - 20
    (finding,) = found(logs, {"group": GROUPS, "day": list("xy" * 6)}, formula="~ group + day")
    assert numbers(finding) == list(range(1, 13))


@pytest.mark.parametrize(("own", "code"), [(0.12, "allowed-repeats"), (0.45, "allowed-alike")])
def test_a_column_that_numbers_repeats_anew_is_not_taken_for_a_batch(own, code):
    experiment = from_logs(
        gels("aabbccddeeff", own), {"group": GROUPS, "box": [1, 1, 2, 2, 3, 3] * 2}
    )
    result = PLAIN.run(experiment)
    (finding,) = findings(result)
    assert "'box'" in finding.problem and other_warnings(result) == []
    result = dc.analyze(experiment, normalize="none")
    assert (codes(result.allowances)[0], result.warnings) == (code, ())
    assert result.experiment.design.nested == ("box",) * (code == "allowed-alike")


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
    sheet = {"group": GROUPS, "box": list("xy" * 6), "shelf": ["first", "second"] * 6}
    kinds = [[x.kind for x in found(gels(sheet["box"], 0.2, seed=n), sheet)] for n in range(20)]
    assert all(x.count("batch") == 1 for x in kinds)
    # A wrong label is suspected by chance in up to 4% of all experiments.
    assert sum(x != ["batch"] for x in kinds) <= stats.binom.isf(0.05, 20, 0.04)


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
    assert found(logs, groups, **finding.actions[-1].options) == ()


def test_a_whole_group_of_repeats_beside_one_other_is_warned_of_by_any_test():
    for pipeline in PLAIN, AUTO:
        (finding,) = findings(pipeline.run(from_logs(gels("abcdefgggggg"), GROUPS)))
        assert "'image 12' are repeat runs of one sample" in finding.remedy


def test_the_terminal_gives_one_warning_for_one_cause(cli, tmp_path):
    sheet = {"group": GROUPS, "mouse": [1, 1, 2, 2, 3, 3] * 2}
    experiment = from_logs(gels("aabbccddeeff", spots=100), sheet)
    experiment.volumes.to_csv(tmp_path / "table.csv")
    experiment.samples.to_csv(tmp_path / "sheet.csv")
    command = "analyze", tmp_path / "table.csv", "--samples", tmp_path / "sheet.csv", "--no-report"
    printed = cli(*command, "--test", "moderated").err
    assert printed.count("Warning") == 1 and "--test auto" in printed
    assert "Warning" not in cli(*command).err


def test_a_small_noisy_group_is_advised_a_test_that_gives_it_its_own_noise():
    logs = gels(range(12), 0, 0.2)
    logs[:, :3] += np.random.default_rng(1).normal(0, 0.8, (300, 3))
    (finding,) = found(logs, ["control"] * 3 + ["treated"] * 9)
    assert [x.options for x in finding.actions] == [{"test": "auto"}]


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
