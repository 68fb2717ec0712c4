"""What a file holds is known before its groups are."""

import dige_compare as dc
from dige_compare.common.offers import collect_offers
from dige_compare.io.reader import survey
from tests.io.made_up import GELS, GROUPS, IDS, LOGS, VALUES, maxquant, table, write
from tests.support import codes, refused


def test_a_table_without_groups_has_its_images_dyes_and_gels(tmp_path):
    names = [f"G{gel} Cy{dye}" for gel in range(4) for dye in (3, 5)]
    path = write(tmp_path / "table.csv", table(names))
    with refused("no-groups"):
        dc.read(path)
    found = survey(path)
    assert (found.spots, found.scale, found.missing) == (40, "linear", 0)
    assert list(found.sheet.index) == names
    assert codes(found.remarks) == ["dyes-from-names"]
    assert found.sheet.loc["G2 Cy5"].to_dict() == {"dye": "Cy5", "gel": "G2"}
    names[2:] = [f"run {number} Cy3" for number in range(6)]
    assert list(survey(write(path, table(names))).sheet) == ["dye"]


def test_it_asks_for_the_scale_as_read_does(tmp_path):
    path = write(tmp_path / "table.csv", table(values=LOGS))
    with refused("unknown-scale"):
        survey(path)
    assert list(survey(path, scale="log2").sheet["group"]) == GROUPS


def test_the_blocks_are_offered_even_after_an_error(tmp_path):
    path = write(tmp_path / "table.csv", maxquant())
    with collect_offers() as offers, refused("unknown-name"):
        survey(path, block="other")
    assert offers["block"] == ["LFQ intensity", "Intensity"]
    assert list(survey(path, block="Intensity").sheet.index) == GELS


def test_the_block_that_was_read_is_named_if_there_is_a_choice(tmp_path):
    path = tmp_path / "table.csv"
    assert survey(write(path, table())).block == ""
    assert survey(write(path, maxquant())).block == "LFQ intensity"
    assert survey(path, block="raw").block == "Intensity"
    long = [["spot", "sample", "volume", "area"]] + [
        [spot, image, x, x + 1]
        for spot, row in zip(IDS, VALUES, strict=True)
        for image, x in zip(GELS, row, strict=True)
    ]
    assert survey(write(path, long)).block == "volume"
    assert survey(path, block="area").block == "area"
    assert survey(write(path, [row[:3] for row in long])).block == ""
