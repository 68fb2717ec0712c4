"""Several standards on a gel, and the references of ready ratios."""

import numpy as np
import pytest

import dige_compare as dc
from tests.support import assert_close, from_logs, noise, refused

UNTOUCHED = dc.Pipeline(normalize="none")
ONE = {"group": ["control", "treated", "standard"] * 4, "gel": np.repeat(list("ABCD"), 3).tolist()}
MORE = {"group": ONE["group"] + ["standard"] * 3, "gel": [*ONE["gel"], "A", "A", "C"]}


def test_several_standards_count_as_their_geometric_mean():
    logs = noise(60, 15)
    merged = logs[:, :12].copy()
    merged[:, 2], merged[:, 8] = logs[:, [2, 12, 13]].mean(axis=1), logs[:, [8, 14]].mean(axis=1)
    for pipeline in UNTOUCHED, dc.Pipeline(), dc.Pipeline(normalize="median"):
        found, expected = pipeline.run(from_logs(logs, MORE)), pipeline.run(from_logs(merged, ONE))
        assert_close(
            found.spots[["log2_fc", "p_value"]], expected.spots[["log2_fc", "p_value"]], 1e-8
        )
    assert "2 gel(s) have several standards" in str(from_logs(logs, MORE))


def test_a_gap_in_one_standard_does_not_bring_in_the_loading_of_the_other():
    logs = noise(60, 15)
    logs[:, 14] = logs[:, 8] + 3
    whole = UNTOUCHED.run(from_logs(logs, MORE)).normalized
    logs[0, 8] = logs[1, 14] = np.nan
    assert_close(UNTOUCHED.run(from_logs(logs, MORE)).normalized, whole)


def test_samples_stay_while_a_standard_is_left_on_their_gel():
    whole = from_logs(noise(20, 15), MORE)

    def gone(*numbers):
        left = whole.without(*(f"image {x}" for x in numbers)).samples.index
        return {int(name.split()[1]) for name in whole.samples.index.difference(left)}

    assert gone(9) == {9}
    assert gone(9, 15) == gone(7, 8) == {7, 8, 9, 15}


def test_the_references_of_ready_ratios_are_no_copies():
    logs = noise(60, 12)
    ratios = logs - np.repeat(logs[:, 2::3], 3, axis=1)
    assert not from_logs(ratios, ONE).warnings
    with refused("noise-divided-away") as caught:
        from_logs(ratios, {"group": ["control", "treated", "ref"] * 4})
    assert caught.value.notice.fixes == ({"ignore": ("image 3", "image 6", "image 9", "image 12")},)
    (warning,) = from_logs(ratios, {"group": ["treated", "control", "control"] * 4}).warnings
    assert warning.code == "constant-images"


def test_controls_that_are_all_ones_are_refused_unless_each_has_its_own_partner():
    logs, sheet = noise(60, 8), {"group": ["control"] * 4 + ["treated"] * 4}
    ratios = logs - np.tile(logs[:, :4], 2)
    ratios[0, 0] = np.nan
    with refused("noise-divided-away") as caught:
        from_logs(ratios, sheet)
    assert not caught.value.notice.fixes
    pairs = from_logs(ratios, sheet | {"subject": list("wxyz" * 2)})
    assert not pairs.warnings


@pytest.mark.parametrize(
    ("copy", "code"), [((0, 3), "identical-images"), ((2, 5), "identical-standard")]
)
def test_a_real_copy_is_still_named(copy, code):
    logs = noise(60, 12)
    logs[:, copy[1]] = logs[:, copy[0]]
    (warning,) = from_logs(logs, ONE).warnings
    assert warning.code == code
