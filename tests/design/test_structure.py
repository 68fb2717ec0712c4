"""Subjects that the sheet shows, contrasts, spots that a group lacks, and the design as a value."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import assert_close, codes, from_logs, noise, refused

PLAIN = dc.Pipeline(normalize="none", test="student")
PAIRED = {"group": list("aaaabbbb")}
DOSES = {"group": np.repeat(["control", "low", "high"], 4)}


def read_case(data, name, table="table.csv", samples="samples.csv", **options):
    folder = data.parent / "cases" / name
    return dc.read(folder / table, folder / samples, **options)


def test_the_case_of_a_patient_column(data):
    found = dc.Pipeline().run(read_case(data, "patient-column"))
    tidy = dc.Pipeline().run(read_case(data, "patient-column", "clean.csv", "clean-samples.csv"))
    pd.testing.assert_frame_equal(found.spots, tidy.spots)
    assert "'patient' is used as the subject" in str(found.experiment)
    assert "pairs" not in str(read_case(data, "patient-column", guess="none"))


@pytest.mark.parametrize(
    ("column", "labels"),
    [("Patient ID", "1 2 3 4"), ("animal", "A1 A2 A3 A4"), ("pig_no", "71 12 33 94")],
)
def test_a_column_of_subjects_is_recognised(column, labels):
    logs = noise(5, 8)
    spots = PLAIN.run(from_logs(logs, PAIRED | {column: labels.split() * 2})).spots
    assert_close(spots["p_value"], stats.ttest_rel(logs[:, 4:], logs[:, :4], axis=1).pvalue)


@pytest.mark.parametrize(
    "columns",
    [
        {"animal": [1, 2, 3, 4] * 2},
        {"animal": ["rat", "mouse"] * 4},
        {"animal": [*"wxyzwxy", ""]},
        {"animal": list("wxyzwxyz"), "sex": list("ffffmfff")},
        {"animal": list("wxyzwxyz"), "donor": list("wwxxyyzz")},
        {"animal": list("stuvsxyz")},
    ],
    ids=["counted anew", "kinds", "blank", "two sexes", "rival", "one pair"],
)
def test_a_column_that_may_mean_something_else_is_left_to_the_user(columns):
    experiment = from_logs(noise(5, 8), PAIRED | columns)
    result = PLAIN.run(experiment)
    assert set(result.spots["df"]) == {6}
    assert {"unused-subjects", "sheet-not-used"} & set(codes(result.warnings))


def test_subjects_numbered_anew_in_each_group_get_a_warning():
    sheet = pd.DataFrame(product("ab", (1, 2, 3), "xy"), columns=["group", "subject", "time"])
    experiment = from_logs(noise(5, 12), sheet.to_dict("list"), formula="~ group * time")
    assert "subjects-numbered-anew" in codes(experiment.warnings)


def test_whole_numbers_never_become_a_covariate_in_silence():
    def read(name, formula="~ group + {}"):
        sheet = {"group": list("aaaabbb"), name: [1, 2, 3, 4, 1, 2, 3]}
        return from_logs(noise(5, 7), sheet, formula=formula.format(name), control="a")

    assert "patient is a factor" in str(read("patient"))
    assert "write factor(lot)" in " ".join(read("lot").warnings)
    assert not read("lot", "~ group + numeric({})").warnings
    assert not read("age").warnings


def test_a_subjects_weight_in_whole_numbers_is_a_covariate():
    sheet = pd.DataFrame(product(range(8), "xyz"), columns=["subject", "time"])
    sheet["weight"] = 60 + sheet["subject"] * 3
    experiment = from_logs(noise(5, 24), sheet.to_dict("list"), formula="~ time + weight")
    assert_close(PLAIN.run(experiment).spots["df"], [14, 6] * 5)


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("high - control", [-1, 0, 1]),
        ("-Control+HIGH", [-1, 0, 1]),
        ("dosed = (low + high)/2 - control", [-1, 0.5, 0.5]),
        ("0.5*low + high*0.5 - group[control]", [-1, 0.5, 0.5]),
        ("(high - low) - (low - control)", [1, -2, 1]),
    ],
)
def test_a_contrast_is_its_weighted_means_over_their_error(text, weights):
    logs = noise(6, 12)
    found = PLAIN.run(from_logs(logs, DOSES, contrast=text)).contrasts
    groups = logs.reshape(6, 3, 4)
    effect = groups.mean(axis=2) @ weights
    se = np.sqrt(groups.var(axis=2, ddof=1).mean(axis=1) * np.square(weights).sum() / 4)
    assert_close(found[["log2_fc", "statistic"]], np.column_stack([effect, effect / se]))
    assert set(found["contrast"]) == {text.split(" = ")[0]}


def test_levels_may_be_numbers_or_hold_signs():
    sheet = pd.DataFrame(product(("wt", "ko-/-"), (-1, 2), "12"), columns=["group", "day", "lot"])
    logs, wishes = noise(4, 8), ["ko-/- - wt | -1", "`ko-/-`:(day[2] - -1)"]
    experiment = from_logs(logs, sheet.to_dict("list"), formula="~ group * day", contrast=wishes)
    found, means = PLAIN.run(experiment).contrasts, logs.reshape(4, 4, 2).mean(axis=2)
    assert_close(found["log2_fc"], (means[:, [2, 3]] - means[:, [0, 2]]).ravel())
    assert found.loc[0, ["control", "treatment", "n_control"]].tolist() == ["wt:-1", "ko-/-:-1", 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hihg - control", "Did you mean 'high'"),
        ("high + low - control", "add up to 0"),
        ("high - high", "add up to 0"),
        ("(high - low", "not closed"),
        ("high - ", "a level is missing"),
        ("high/0 - low", "not understood"),
        ("high:low - control", "different factors"),
        ("(high - low):(y - x)", "needs '\\*'"),
        ("__import__('os')", "is no level"),
    ],
)
def test_a_bad_contrast_is_explained(text, message):
    sheet = DOSES | {"batch": list("xy") * 6}
    with refused("contrast-not-estimable" if "y - x" in text else "bad-contrast") as caught:
        from_logs(noise(5, 12), sheet, formula="~ group + batch", contrast=text)
    caught.match(message)


def test_a_spot_is_tested_in_every_contrast_that_it_has_values_for():
    logs = noise(6, 12)
    logs[0, 4:8] = logs[1, 4:7] = np.nan
    logs[0, 8:] += 20
    result = PLAIN.run(from_logs(logs, DOSES))
    pairs = result.contrasts.set_index(["spot", "control", "treatment"]).sort_index()
    expected = stats.ttest_ind(logs[0, 8:], logs[0, :4]).pvalue
    assert_close(pairs.loc["s0", "p_value"], [expected, np.nan, np.nan], floor=0)
    assert pairs.loc["s0", "note"].tolist() == ["", *["not tested: absent from low"] * 2]
    assert pairs.loc["s1", "p_value"].notna().tolist() == [True, False, False]
    assert result.spots["p_value"].isna().tolist() == [True] * 2 + [False] * 4
    (warning,) = [x for x in result.warnings if x.code == "called-only-in-contrast"]
    assert warning.startswith("1 spot(s)") and "'group'" in warning


def test_the_case_of_spots_lost_to_a_third_group(data):
    experiment = read_case(data, "three-groups-lost-spots", control="control")
    plain = dc.Pipeline(test="moderated").run(experiment)
    lost = plain.spots.loc[plain.spots["note"] == "not tested: absent from low", "spot"]
    for result in plain, dc.Pipeline().run(experiment):
        high = result.contrasts.query("control == 'control' and treatment == 'high'")
        assert (high.set_index("spot").loc[lost, "call"] != "none").tolist() == [True] * 6


def test_the_case_of_a_rank_test_on_three_against_three(data):
    result = dc.Pipeline(test="mann-whitney").run(read_case(data, "mann-whitney-3v3"))
    (warning,) = [x for x in result.warnings if x.code == "rank-test-limit"]
    assert 'cannot call any spot at alpha 0.05. test="moderated"' in warning
    assert warning.fixes == ({"test": "moderated"},)


def test_a_design_is_a_value():
    def design(**options):
        sheet = DOSES | {"subject": list("wxyz") * 3}
        return from_logs(noise(5, 12), sheet, contrast="high - low", **options).design

    copy = pickle.loads(pickle.dumps(design()))
    assert copy == design() != design(control="low")
    assert len({copy, design()}) == 1
    for array in copy.level, copy.block, copy.layout().unit, copy.layout().model.base:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    with pytest.raises(AttributeError):
        copy.group = "other"


def test_an_experiment_without_some_images_keeps_its_options_and_control():
    logs = noise(5, 12)
    whole = from_logs(logs, {"group": list("abcabcabcabc")}, contrast="c - b")
    smaller = whole.without("image 1")
    assert (smaller.control, len(smaller.samples)) == ("a", 11)
    assert set(PLAIN.run(smaller).contrasts["df"]) == {8}
    with refused("too-few-samples"):
        whole.without("image 1", "image 4", "image 7")


def test_a_standard_and_its_samples_leave_together():
    whole = dc.simulate(design="dige", spots=20).experiment
    for images in ["standard_1"], ["control_1", "treated_1"]:
        gone = set(whole.samples.index) - set(whole.without(*images).samples.index)
        assert gone == {"standard_1", "control_1", "treated_1"}
    assert len(whole.without("control_1").samples) == len(whole.samples) - 1
