"""Subjects that the sheet numbers anew or leaves blank, and the warnings about its columns."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import assert_close, from_logs, noise, refused

PLAIN = dc.Pipeline(normalize="none", test="student")
GROUPS = {"group": ["control"] * 6 + ["treated"] * 6}


def advised(warning):
    """The subjects that its fixes name, which must be those that its text names."""
    subjects = [fix["subject"] for fix in warning.fixes]
    assert subjects == re.findall(r'subject="(.*?)"', warning)
    return subjects


def t_test_of_means(logs, control, treated):
    a, b = (np.column_stack([logs[:, x].mean(axis=1) for x in side]) for side in (control, treated))
    return stats.ttest_ind(a, b, axis=1).pvalue


@pytest.mark.parametrize(("column", "labels"), [("BioReplicate", "112233"), ("Mouse ID", "AABBCC")])
def test_under_a_formula_subjects_numbered_anew_get_a_warning_with_a_remedy(column, labels):
    logs, sheet = noise(40, 12), GROUPS | {column: list(labels * 2), "TechRep": [1, 2] * 6}
    (warning,) = from_logs(logs, sheet, guess="none", formula="~ group").warnings
    assert advised(warning) == [f"group:{column}", column]
    marked = from_logs(logs, sheet, subject=advised(warning)[0])
    animals = np.arange(12).reshape(2, 3, 2)
    assert_close(PLAIN.run(marked).spots["p_value"], t_test_of_means(logs, *animals))
    assert not marked.warnings
    assert len(set(marked.without("image 1").design.sample)) == 6


def test_biological_replicates_with_labels_of_their_own_are_subjects_in_any_test():
    logs, sheet = noise(40, 12), GROUPS | {"BioReplicate": [f"m-{x // 2}" for x in range(12)]}
    expected = t_test_of_means(logs, *np.arange(12).reshape(2, 3, 2))
    assert_close(PLAIN.run(from_logs(logs, sheet)).spots["p_value"], expected)


@pytest.mark.parametrize(
    "column", [{"mouse": ["m1"] * 6 + ["m2"] * 6}, {"BioReplicate": [1] * 12}], ids=str
)
def test_groups_that_are_one_animal_each_are_refused(column):
    with refused("one-subject-per-group") as caught:
        from_logs(noise(5, 12), GROUPS | column)
    from_logs(noise(5, 12), GROUPS | column, **caught.value.notice.fixes[0])


@pytest.mark.parametrize(
    "column",
    [{"fish": ["cod"] * 6 + ["eel"] * 6}, {"patient": [0] * 6 + [1] * 6}, {"donor": [7] * 12}],
)
def test_a_kind_of_animal_or_one_donor_for_all_is_not_refused(column):
    assert from_logs(noise(5, 12), GROUPS | column).design.subject is None


def test_replicates_that_are_only_counted_get_no_warning():
    assert not from_logs(noise(40, 12), GROUPS | {"BioReplicate": [*range(1, 7)] * 2}).warnings


def test_technical_replicates_of_no_subject_get_a_warning():
    (warning,) = from_logs(noise(40, 12), GROUPS | {"technical_replicate": [1, 2] * 6}).warnings
    assert warning.code == "unmarked-replicates"


@pytest.mark.parametrize("labels", ["123", "ABC"])
def test_the_remedy_for_a_time_course_numbered_anew_equals_labels_of_their_own(labels):
    sheet = pd.DataFrame(product("ab", labels, "xy"), columns=["group", "subject", "time"])
    logs, options = noise(40, 12), {"formula": "~ group * time", "control": "a"}
    (warning,) = from_logs(logs, sheet.to_dict("list"), **options).warnings
    marked = from_logs(logs, sheet.to_dict("list"), subject=advised(warning)[0], **options)
    own = from_logs(logs, sheet.assign(subject=np.arange(12) // 2).to_dict("list"), **options)
    pd.testing.assert_frame_equal(PLAIN.run(marked).spots, PLAIN.run(own).spots)
    assert not marked.warnings


@pytest.mark.parametrize("column", ["subject", "donor"])
def test_an_image_without_a_subject_is_one_of_its_own(column):
    logs, sheet = noise(40, 12), GROUPS | {column: [*"ppqq", "", "NA", *"rrsst", ""]}
    options = {}
    if column != "subject":
        (warning,) = from_logs(logs, sheet, guess="none").warnings
        options = {"subject": advised(warning)[0]}
    experiment = from_logs(logs, sheet, **options)
    expected = t_test_of_means(logs, [[0, 1], [2, 3], [4], [5]], [[6, 7], [8, 9], [10], [11]])
    assert_close(PLAIN.run(experiment).spots["p_value"], expected)
    (warning,) = experiment.warnings
    assert "'image 5', 'image 6', 'image 12'" in warning


def test_a_column_of_subjects_that_is_all_blank_is_refused():
    with refused("blank-in-sheet"):
        from_logs(noise(5, 12), GROUPS | {"subject": [""] * 12})


def test_a_subject_is_advised_only_in_a_form_that_runs():
    sheet = {"group": ["control"] * 4 + ["treated"] * 4}
    (warning,) = from_logs(noise(40, 8), sheet | {"animal": list("xxxxyyzz")}).warnings
    assert "too few individuals" in warning
    assert not advised(warning)
    (warning,) = from_logs(noise(40, 8), sheet | {"animal": list("stuvsxyz")}).warnings
    assert warning.fixes == ({"subject": "animal", "correlation": "compound"},)
    assert 'subject="animal" with correlation="compound"' in warning


@pytest.mark.parametrize(
    "values",
    [
        [20.5, 20.5, 22.1, 19.0, 23.3, 21.2, 20.9, 24.0, 18.8, 22.6, 21.7, 19.4],
        [31, 45, 45, 52, 38, 60, 33, 47, 58, 58, 41, 36],
        [3.1, "", "", 2.2, 4.5, 3.3, 2.8, 3.9, 4.1, 2.5, 3.6, 3.0],
    ],
    ids=["decimals", "whole", "blanks"],
)
def test_a_measured_quantity_with_a_tie_is_not_confounded(values):
    assert not from_logs(noise(40, 12), GROUPS | {"glucose": values}).warnings


def test_columns_with_one_cause_share_one_warning():
    tanks = np.repeat(list("pqrstu"), 2)
    sheet = {
        "tank": tanks,
        "shelf": np.char.upper(tanks),
        "temperature": np.repeat([9, 8, 7, 6], [4, 2, 4, 2]),
    }
    assert not from_logs(noise(40, 12), GROUPS | sheet).warnings  # the tanks can be allowed for
    (warning,) = from_logs(noise(40, 12), GROUPS | sheet, guess="none").warnings
    assert (warning.code, warning.split()[0]) == ("confounded-column", "'tank'")
    assert not from_logs(
        noise(40, 12), GROUPS | {"tank": tanks}, subject=advised(warning)[0]
    ).warnings


@pytest.mark.parametrize(
    ("sheet", "options"),
    [
        ({"group": list("abcd")}, {}),
        ({"group": list("ab")}, {}),
        ({"group": list("aabbcc"), "subject": list("xxyyzz")}, {}),
        ({"group": list("abcd"), "batch": list("xyxy")}, {"formula": "~ group + batch"}),
    ],
)
def test_groups_without_replicates_are_refused_as_such(sheet, options):
    with refused("too-few-samples") as caught:
        from_logs(noise(5, len(sheet["group"])), sheet, **options)
    assert "each group has only one" in str(caught.value)


def test_a_standard_is_advised_only_where_it_can_be_used():
    sheet = {"group": ["control", "treated", "pool"] * 3}
    assert not from_logs(noise(40, 9), sheet, guess="none").warnings
    (warning,) = from_logs(noise(40, 9), sheet | {"gel": np.arange(9) // 3}, guess="none").warnings
    assert (warning.code, warning.fixes) == ("unused-standard", ({"standard": "pool"},))
    assert 'standard="pool"' in warning
