"""Long tables: which columns are the ids, the images and the design."""

import pytest

from tests.io.made_up import (
    GELS,
    GROUPS,
    IDS,
    NAMES,
    VALUES,
    assert_tidy,
    columns,
    read,
    said,
    warned,
)
from tests.support import refused

MICE, REPLICATES = "aabbccdd", [0, 0, 1, 1, 2, 2, 3, 3]


def long(**of_images):
    return [
        ["Accession", *of_images, "volume"],
        *(
            [spot, *(labels[j] for labels in of_images.values()), VALUES[i, j]]
            for j in range(8)
            for i, spot in enumerate(IDS)
        ),
    ]


def test_a_label_may_be_written_once_but_must_not_change(tmp_path):
    rows = long(sample=NAMES, mouse=MICE)
    for row in rows[1:]:
        row[2] = row[2] if row[0] == IDS[3] else ""
    assert list(read(tmp_path, rows).design.sample) == REPLICATES
    rows[9][2] = "z"
    with refused("conflicting-labels") as caught:
        read(tmp_path, rows)
    caught.match("line 10 has mouse 'z'.*has 'a'")
    rows[0][2] = "batch"
    with warned("conflicting-labels", "not used"):
        read(tmp_path, rows)


def test_the_table_adds_to_a_sheet_unless_that_is_turned_off(tmp_path):
    rows, sheet = long(sample=GELS, subject=MICE), columns(sample=GELS, diet=GROUPS)
    assert list(read(tmp_path, rows, sheet).design.sample) == REPLICATES
    for options in [{"ignore": "subject"}]:
        assert list(read(tmp_path, rows, sheet, **options).design.sample) == list(range(8))
    own = columns(sample=GELS, group=GROUPS, patient=list("abcdabcd"))
    assert read(tmp_path, rows, own).design.subject == "patient"


@pytest.mark.parametrize("named", [{"sample": GELS}, {}], ids=["finer column", "gel and dye"])
def test_a_gel_with_two_dyes_is_no_image(tmp_path, named):
    dyes = ["Cy3", "Cy5"] * 2 + ["Cy5", "Cy3"] * 2
    experiment = read(tmp_path, long(gel="ABCDABCD", dye=dyes, **named, group=GROUPS))
    assert_tidy(experiment)
    assert experiment.design.layout().kind == "paired"


@pytest.mark.parametrize("heading", ["", "X", "Unnamed: 0", "id", "row"])
def test_row_numbers_are_no_ids(tmp_path, heading):
    rows = [[number or heading, *row] for number, row in enumerate(long(sample=NAMES))]
    assert list(read(tmp_path, rows).volumes.index) == IDS


def test_a_block_may_be_part_of_the_names(tmp_path):
    areas, counts = (long(variable=[f"{x} {y}" for x in NAMES]) for y in ("Area", "Count"))
    experiment = read(tmp_path, areas + [[*row[:2], 3] for row in counts[1:]], block="area")
    assert_tidy(experiment)
    assert "for the names with 'area'" in said(experiment)


def test_a_sheet_may_list_few_of_many_images(tmp_path):
    rows = long(tube=GELS)
    others = [[row[0], f"{row[1]}-{copy}", 9] for copy in range(5) for row in rows[1:]]
    assert_tidy(read(tmp_path, rows + others, columns(sample=GELS, group=GROUPS), ignore="*"))


def test_a_group_that_changes_within_an_image_is_the_cause_that_is_named(tmp_path):
    rows = long(sample=GELS, group=GROUPS)
    rows[2][2] = "CONTROL"
    assert_tidy(read(tmp_path, rows))
    rows[2][2] = "treated"
    with refused("no-groups") as caught:
        read(tmp_path, rows)
    caught.match("line 3 has group 'treated'")
