"""The design that a sheet shows. Expected values are those of the textbook's tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from dige_compare.design.allowances import allowing_for_sheet
from dige_compare.r.end_to_end import check_result
from tests.support import assert_close, codes, from_logs, noise, refused

PLAIN = dc.Pipeline(normalize="none", test="student")
LOGS, TWO = noise(30, 12), "aaaaaabbbbbb"
SKEWED = "111112122222"


def experiment_of(logs=LOGS, options=None, **columns):
    """Each column is a string of one-letter labels, or of words."""
    sheet = {name: x.split() if " " in x else list(x) for name, x in columns.items()}
    control = {"control": "a"} if "group" in sheet else {}
    return from_logs(logs, sheet, **(control if options is None else options))


def allowed(logs=LOGS, options=None, **columns):
    return allowing_for_sheet(experiment_of(logs, options, **columns))


def p_values(experiment):
    spots = PLAIN.run(experiment).spots
    assert "term" not in spots
    return spots["p_value"]


def least_squares_p(*factors, logs=LOGS):
    """The t-test of the first factor, which has two levels, beside the others."""
    columns = (pd.get_dummies(list(x), drop_first=True).to_numpy(float) for x in factors)
    x = np.column_stack([*columns, np.ones(logs.shape[1])])
    beta, squares, rank, _ = np.linalg.lstsq(x, logs.T, rcond=None)
    df = len(x) - rank
    t = beta[0] / np.sqrt(squares / df * np.linalg.inv(x.T @ x)[0, 0])
    return 2 * stats.t.sf(np.abs(t), df)


def means_of_twos(logs=LOGS):
    return logs.reshape(len(logs), 2, 3, 2).mean(axis=3).transpose(1, 0, 2)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("batch", "1 2"),
        ("Batch No.", "7 30"),
        ("RunDay", "2024-03-01 2024-03-08"),
        ("date_of_run", "1/3/24 8/3/24"),
        ("TMT plex", "A B"),
        ("Label", "Cy3 Cy5"),
    ],
)
def test_a_batch_is_a_factor_that_two_groups_are_adjusted_for(name, labels):
    column = " ".join(labels.split()[int(x) - 1] for x in SKEWED)
    plain = experiment_of(group=TWO, **{name: column})
    widened, lines = allowing_for_sheet(plain)
    assert codes(lines) == ["allowed-batch"]
    assert_close(p_values(widened), least_squares_p(TWO, SKEWED))
    assert_close(p_values(plain), least_squares_p(TWO))
    assert codes(PLAIN.run(plain).warnings) == ["sheet-not-used"]
    assert not PLAIN.run(widened).warnings
    assert allowing_for_sheet(widened) == (widened, lines)


def test_each_fix_overrules_an_allowance():
    for fix in allowed(group=TWO, batch=SKEWED)[1][0].fixes:
        plain = experiment_of(options={"control": "a", **fix}, group=TWO, batch=SKEWED)
        assert allowing_for_sheet(plain) == (plain, ())


@pytest.mark.parametrize("name", ["weight", "grade", "tumour stage", "response", "litter size"])
def test_what_a_treatment_could_change_is_left_alone(name):
    plain = experiment_of(group=TWO, **{name: SKEWED})
    assert allowing_for_sheet(plain) == (plain, ())


def test_several_groups_get_no_rows_for_a_batch():
    result = PLAIN.run(allowed(group="aaaabbbbcccc", batch="112212221211")[0])
    assert set(result.spots["term"]) == set(result.contrasts["term"]) == {"group"}
    assert set(result.spots["df"]) == {8}


def test_a_batch_gives_way_to_the_days_within_it():
    days = "pqrspprsqqrs"
    batch = days.translate(str.maketrans("pqrs", "1122"))
    widened, lines = allowed(group=TWO, batch=batch, date=days)
    assert codes(lines) == ["allowed-batch"] * 2
    assert_close(p_values(widened), least_squares_p(TWO, days))


def test_with_room_for_one_batch_the_one_that_follows_the_groups_goes_in():
    widened, lines = allowed(
        LOGS[:, :6], group="aaabbb", plate="pqrpqr", run="112122", lot="xyyxxy"
    )
    assert "run" in widened.design.fitted_formula.variables
    assert codes(lines) == ["allowed-batch", "allowed-batch", "not-allowed-for"]
    assert "'plate'" in lines[2]


@pytest.mark.parametrize(
    "column",
    [{"tank": "ppqqrrssttuu"}, {"Cage ID": "112233112233"}, {"batch": "112233445566"}],
    ids=["own labels", "numbered anew", "nested batch"],
)
def test_groups_are_tested_against_their_tanks(column):
    widened, lines = allowed(group=TWO, **column)
    assert codes(lines) == ["allowed-nest"]
    assert_close(p_values(widened), stats.ttest_ind(*means_of_twos(), axis=1).pvalue, 1e-8)
    assert not widened.warnings


def test_batches_that_each_group_counts_anew_are_nested_if_the_values_show_it():
    logs = noise(600, 12) + np.repeat(np.random.default_rng(1).normal(size=(600, 6)), 2, axis=1)
    widened, lines = allowed(logs, group=TWO, batch="112233" * 2)
    assert codes(lines) == ["allowed-nest"]
    assert_close(p_values(widened), stats.ttest_ind(*means_of_twos(logs), axis=1).pvalue, 1e-8)


@pytest.mark.parametrize("labels", ["447799", "112233"])
def test_cages_that_hold_both_groups_pair_their_means(labels):
    logs = LOGS + np.tile(np.repeat(np.random.default_rng(1).normal(size=(30, 3)), 2, axis=1), 2)
    widened, _ = allowed(logs, group=TWO, cage=labels * 2)
    assert_close(p_values(widened), stats.ttest_rel(*means_of_twos(logs), axis=1).pvalue, 1e-8)


@pytest.mark.parametrize(
    ("name", "code"), [("tank", "one-tank-per-group"), ("Run date", "batch-is-group")]
)
def test_what_coincides_with_the_groups_has_a_code_of_its_own(name, code):
    plain = experiment_of(group=TWO, **{name: "111111222222"})
    assert allowing_for_sheet(plain) == (plain, ())
    assert codes(plain.warnings) == [code]


def test_pairs_take_up_their_batch_and_leave_room_for_the_dye():
    pairs, dyes = "uvwxyz" * 2, "333355555533"
    widened, lines = allowed(group=TWO, subject=pairs, batch="111222" * 2, dye=dyes)
    assert codes(lines) == ["allowed-batch", "cancels-out"]
    assert_close(p_values(widened), least_squares_p(TWO, pairs, dyes), 1e-8)


def test_a_batch_never_splits_the_repeats_of_a_sample():
    for runs, code in ("12" * 6, "cancels-out"), ("121211232322", "not-allowed-for"):
        plain = experiment_of(group=TWO, subject="ppqqrrssttuu", run=runs)
        same, lines = allowing_for_sheet(plain)
        assert (same, codes(lines)) == (plain, [code])


@pytest.mark.parametrize("bad", [0, 5, 6])
def test_one_bad_gel_does_not_make_a_batch_a_tank(bad):
    rng, batch = np.random.default_rng(bad), np.array([1, 1, 1, 1, 1, 2, 1, 2, 2, 2, 2, 2])
    logs = noise(400, 12) + rng.normal(0, 0.3, (400, 3))[:, batch]
    logs[:, bad] += rng.normal(0, 1.3, 400)
    experiment = from_logs(logs, {"group": ["a"] * 6 + ["b"] * 6, "batch": batch})
    assert codes(allowing_for_sheet(experiment)[1]) == ["allowed-batch"]


def test_animals_numbered_anew_are_averaged():
    widened, lines = allowed(group=TWO, BioReplicate="112233" * 2)
    assert codes(lines) == ["allowed-subjects"]
    assert_close(p_values(widened), stats.ttest_ind(*means_of_twos(), axis=1).pvalue)


@pytest.mark.parametrize(
    "subjects", [{"subject": "ppqqrrssttuu"}, {"mouse": "112233" * 2}, {"subject": "112233" * 2}]
)
def test_visits_are_repeated_measures(subjects):
    widened, lines = allowed(group=TWO, day="07" * 6, **subjects)
    assert codes(lines)[-1] == "allowed-visits"
    assert not widened.design.has_replicates
    assert not widened.warnings
    p = PLAIN.run(widened).spots.groupby("term")["p_value"].get_group
    assert_close(p("group"), stats.ttest_ind(*means_of_twos(), axis=1).pvalue, 1e-8)
    changes = np.hsplit(LOGS[:, 1::2] - LOGS[:, ::2], 2)
    assert_close(p("group:day"), stats.ttest_ind(*changes, axis=1).pvalue, 1e-8)


@pytest.mark.parametrize(
    ("name", "labels", "crossed"),
    [("sex", "FM", True), ("day", "07", True), ("day", "12", False), ("grade", "07", False)],
)
def test_a_response_that_depends_on_sex_or_time_is_crossed_with_it(name, labels, crossed):
    logs, sheet = noise(100, 12), {"group": TWO, name: labels * 6}
    assert "allowed-factors" not in codes(allowed(logs, **sheet)[1])
    logs[:10, 7::2] += np.resize([4, -4], (10, 1))
    widened = allowed(logs, **sheet)[0]
    assert (widened.design.tested_formula.variables == ["group", name]) == crossed


@pytest.mark.parametrize(
    ("days", "code"), [("Mon Tue", "batch-is-group"), ("0 7", "confounded-column")]
)
def test_a_run_day_that_coincides_with_the_groups_is_a_batch(days, code):
    assert codes(experiment_of(group=TWO, day=" ".join(np.repeat(days.split(), 6))).warnings) == [
        code
    ]


def test_several_groups_have_their_time_courses_tested():
    sheet = {"group": "aaaabbbbcccc", "subject": "ppqqrrssttuu", "visit": "12" * 6}
    named = experiment_of(options={"control": "a", "formula": "~ group * visit"}, **sheet)
    pd.testing.assert_frame_equal(PLAIN.run(allowed(**sheet)[0]).spots, PLAIN.run(named).spots)


def test_a_pool_is_left_out_also_as_the_first_group():
    groups = "QC-pool " * 4 + "a " * 4 + "b " * 4
    widened, lines = allowed(options={}, group=groups, patient="0 0 0 0 1 2 3 4 5 6 7 8")
    assert codes(lines) == ["allowed-pool"]
    assert_close(p_values(widened), stats.ttest_ind(LOGS[:, 4:8], LOGS[:, 8:], axis=1).pvalue)
    (warning,) = widened.warnings
    assert (warning.code, widened.control, "'a'" in warning) == ("control-assumed", "a", True)
    assert not allowed(options={"control": "QC-pool"}, group=groups)[1]


@pytest.mark.parametrize(
    ("third", "dyes", "used"),
    [
        ("IS", None, True),
        ("mixture", "Cy3 Cy5 Cy2 Cy5 Cy3 Cy2 ", True),
        ("c", None, False),
        ("c", "Cy2 Cy3 Cy5 Cy3 Cy5 Cy2 ", False),
        ("WT", "Cy3 Cy5 Cy2 Cy5 Cy3 Cy2 ", False),
    ],
)
def test_a_standard_is_used_if_its_name_or_dye_is_plain(third, dyes, used):
    sheet = {"group": f"a b {third} " * 4, "gel": "111222333444"}
    widened, lines = allowed(**sheet, **({"dye": dyes * 2} if dyes else {}))
    assert ("allowed-standard" in codes(lines)) == used
    if used:
        ratios = np.delete(LOGS - np.repeat(LOGS[:, 2::3], 3, axis=1), slice(2, None, 3), axis=1)
        assert_close(PLAIN.run(widened).normalized, ratios)


CROSSED = {"diet": TWO, "heat": "xxxyyy" * 2, "grade": "121221121221"}


def test_two_factors_without_a_group_are_crossed_in_any_test():
    named = PLAIN.run(experiment_of(options={"formula": "~ diet * heat"}, **CROSSED))
    plain = experiment_of(**CROSSED)
    pd.testing.assert_frame_equal(PLAIN.run(plain).spots, named.spots)
    assert plain.without("image 1").design.text == "~ diet * heat"
    assert dc.read(plain.to_anndata()).design == plain.design
    assert allowed(options={"control": "y"}, **CROSSED)[0].design.text == "~ heat * diet"
    with refused("no-group-column"):
        experiment_of(diet=TWO, heat="xxxxxxyyyzzz")


def test_every_factor_takes_a_reference_level():
    usual = PLAIN.run(experiment_of(**CROSSED))
    turned = PLAIN.run(experiment_of(options={"reference_level": ["diet=b", "heat=y"]}, **CROSSED))
    for term in "diet", "heat":
        assert_close(turned.by_spot(term)["log2_fc"], -usual.by_spot(term)["log2_fc"])


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"reference_level": "y"}, "bad-reference-level"),
        ({"reference_level": "heat=z"}, "unknown-name"),
        ({"reference_level": "diet=b", "control": "a"}, "bad-reference-level"),
        ({"reference_level": "heat=y", "formula": "~ diet"}, "bad-reference-level"),
    ],
)
def test_a_reference_level_that_cannot_hold_is_refused(options, code):
    with refused(code):
        experiment_of(options=options, **CROSSED)


def test_on_off_spots_are_found_for_every_factor_but_a_batch():
    logs, batch = LOGS.copy(), "12" * 6
    logs[0, :6] = logs[1, [0, 1, 2, 6, 7, 8]] = logs[2, ::2] = np.nan
    options = {"formula": "~ diet * heat + batch"}
    result = PLAIN.run(experiment_of(logs, options, batch=batch, **CROSSED))
    assert result.on_off.to_numpy().tolist() == [
        ["s0", "b", "a", 6, 6],
        ["s1", "heat y", "heat x", 6, 6],
    ]
    picked = result.pick_list.set_index("spot")
    assert (picked.at["s1", "comparison"], picked.at["s1", "reason"]) == ("y over x", "on/off")


def test_the_widened_experiment_is_stored_whole(tmp_path, undrawn):
    widened, lines = allowed(group=TWO, BioReplicate="112233" * 2, batch="111122112222")
    PLAIN.run(widened).save(tmp_path)
    loaded = dc.load(tmp_path).experiment
    assert loaded.design == widened.design
    assert allowing_for_sheet(loaded) == (loaded, lines)
    assert codes(loaded.allowances) == ["allowed-subjects", "allowed-batch"]


@pytest.mark.parametrize(
    "sheet",
    [
        {"group": TWO, "cage": "447799" * 2, "run": SKEWED},
        {"group": "a b IS " * 4, "gel": "111222333444", "dye": "352532" * 2},
        {"options": {"reference_level": ["diet=b", "heat=y"]}, "batch": "12" * 6, **CROSSED},
    ],
    ids=["cages", "standard", "crossed"],
)
def test_r_finds_the_same(r, sheet):
    widened, lines = allowed(np.where(np.eye(30, 12), np.nan, LOGS), **sheet)
    assert "allowed-batch" in codes(lines)
    row = check_result(dc.Pipeline(test="moderated").run(widened))
    assert row["status"] == "pass", row["worst"]
