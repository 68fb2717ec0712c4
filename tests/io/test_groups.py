"""Groups that the table's own file states."""

import pytest

from tests.io.made_up import (
    GELS,
    GROUPS,
    MERGED,
    RUNS,
    assert_tidy,
    read,
    said,
    sheet,
    table,
)
from tests.support import refused

LAYOUTS = {
    "merged": {"above": [["Gels of March"], MERGED]},
    "centred": {"above": [["", "", "control", "", "", "", "treated"]]},
    "written out": {"above": [["Gruppe", *GROUPS]]},
    "numbers": {"above": [["", 0, "", "", "", 10]]},
    "beside a batch": {"above": [["batch", *"AABBAABB"], ["condition", *GROUPS]]},
    "beside dyes": {"above": [["", *GROUPS], ["", *["Cy3", "Cy5"] * 4]]},
    "under the header": {"under": [["", *GROUPS]]},
    "codes below": {"below": [["class", 0, 0, 0, 0, 1, 1, 1, 1]]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_row_of_groups_comes_before_the_image_names(tmp_path, layout):
    assert_tidy(read(tmp_path, table(RUNS, **LAYOUTS[layout])))


@pytest.mark.parametrize(
    "row",
    [
        ["", "Exported", "", "3 May"],
        ["", "Gel 1", "", "Gel 2", "", "Gel 3", "", "Gel 4"],
        ["batch", *"AABBAABB"],
        ["class", 1, 1, 1, 1, 2, 2, 2, 2],
        ["Charge", 1, 2, 1, 2, 1, 2, 1, 2],
    ],
    ids=["title", "gels", "batches", "codes for the same groups", "other codes"],
)
def test_other_rows_leave_the_groups_to_the_names(tmp_path, row):
    assert list(read(tmp_path, table(above=[row])).samples["group"]) == GROUPS


def test_replicates_that_are_numbered_within_each_heading(tmp_path):
    experiment = read(tmp_path, table([1, 2, 3, 4] * 2, above=[MERGED]))
    assert_tidy(experiment)
    assert experiment.samples.index[4] == "treated 1"


def test_numbered_images_under_their_groups_with_the_id_in_second_place(tmp_path):
    rows = table(range(1, 9), above=[["Condition", *GROUPS]])
    firsts = ["", "Description", *["kinase"] * 40]
    assert_tidy(read(tmp_path, [[x, *row] for x, row in zip(firsts, rows, strict=True)]))


def test_of_two_factors_one_must_be_chosen_unless_they_are_crossed(tmp_path):
    rows = table(GELS, above=[["genotype", *GROUPS], ["treatment", *"aabbaabb"]])
    assert read(tmp_path, rows).design.text == "~ genotype * treatment"
    rows = table(GELS, above=[["genotype", *GROUPS], ["treatment", *"aabbaacc"]])
    with refused("several-group-columns") as caught:
        read(tmp_path, rows)
    caught.match(r"'genotype', 'treatment'.*group=")
    assert_tidy(read(tmp_path, rows, group="genotype"))


def test_the_sheet_overrules_the_row_with_a_warning(tmp_path):
    experiment = read(tmp_path, table(GELS, above=[["group", *GROUPS[::-1]]]), sheet(GELS))
    assert experiment.samples["group"].iloc[0] == "control"
    assert "groups differ" in said(experiment)


def test_a_row_per_image_with_a_column_of_groups(tmp_path):
    rows = table(RUNS, under=[["Label", *GROUPS]])
    rows[0][0] = "Sample"
    assert_tidy(read(tmp_path, list(zip(*rows, strict=True))))
