"""The layouts of MaxQuant, Perseus, DIA-NN and Progenesis, with made-up numbers."""

import re

import numpy as np
import pytest

from tests.io.made_up import (
    GELS,
    GROUPS,
    IDS,
    LOGS,
    MERGED,
    NAMES,
    VALUES,
    assert_tidy,
    columns,
    maxquant,
    read,
    said,
    sheet,
    warned,
)
from tests.support import refused

THROUGH_R = {
    "dots": maxquant(space="."),
    "underscores": maxquant(space="_"),
    "row numbers": [[number or "", *row] for number, row in enumerate(maxquant(space="."))],
    "row names": [["", *maxquant(space=".")[0][1:]], *maxquant()[1:]],
    "no flags": [row[:-2] for row in maxquant(space=".")],
}


@pytest.mark.parametrize("way", THROUGH_R)
def test_maxquant_after_a_trip_through_r(tmp_path, way):
    experiment = read(tmp_path, THROUGH_R[way], sheet(GELS))
    assert_tidy(experiment)
    assert re.search(r"are no images: 'Score', 'Peptides.\*'", said(experiment))


def test_a_sheet_that_names_a_blocks_columns_in_full_chooses_that_block(tmp_path):
    samples = sheet([f"Intensity.{name}" for name in GELS])
    assert_tidy(read(tmp_path, maxquant(space="."), samples), 3 * VALUES)


def test_a_vendors_scale_is_checked_against_the_values(tmp_path):
    with refused("unknown-scale"):
        read(tmp_path, maxquant(LOGS), sheet(GELS))
    experiment = read(tmp_path, maxquant(LOGS), sheet(GELS), scale="log2")
    assert_tidy(experiment, LOGS)
    assert not experiment.warnings


def test_perseus_types_groups_and_flags(tmp_path):
    def marked(name, cells):
        return [f"#!{{{name}}}{cells[0]}", *cells[1:], *[""] * (11 - len(cells))]

    spots = [[*row, "", 12, spot] for spot, row in zip(IDS, LOGS, strict=True)]
    names = [f"LFQ intensity {name}" for name in GELS]
    rows = [
        [*names, "Reverse", "Score", "Protein IDs"],
        marked("Description", ["x"] * 8),
        marked("Type", "EEEEEEEECNT"),
        marked("C:Replicate", "12341234"),
        marked("C:Group1", GROUPS),
        *spots,
        [*LOGS[0], "+", 1, "decoy"],
    ]
    lettered = [[*names, "C: Reverse", "N: Score", "T: Protein IDs"], [*GROUPS, "", "", ""], *spots]
    for layout in rows, lettered:
        experiment = read(tmp_path, layout, scale="log2")
        assert_tidy(experiment, LOGS)
        assert (list(experiment.volumes.index), list(experiment.volumes)) == (IDS, GELS)


def test_a_dia_nn_matrix_needs_no_sheet_if_its_runs_are_named_by_group(tmp_path):
    paths = [rf"D:\study\{name}.raw" for name in NAMES]
    header = ["Protein.Group", "Genes", "N.Sequences", "Precursor.Charge", "Precursor.Id", *paths]
    rows = [[f"P{i // 3}", "", i % 9, 2 + i % 2, IDS[i], *row] for i, row in enumerate(VALUES)]
    experiment = read(tmp_path, [header, *rows])
    assert_tidy(experiment)
    assert (list(experiment.volumes.index), list(experiment.volumes)) == (IDS, NAMES)


def progenesis(blocks, lost=None):
    """Each block holds the values times its number. The second may lack an image."""
    rows = [["", ""], ["", ""], ["Accession", "Anova (p)"], *([spot, 0.5] for spot in IDS)]
    for number, block in enumerate(blocks, 1):
        part = [[block, *[""] * 7], [*MERGED[1:], "", "", ""], GELS, *(number * VALUES).tolist()]
        for row, cells in zip(rows, part, strict=True):
            row += [cell for index, cell in enumerate(cells) if (number, index) != (2, lost)]
    return rows


def test_progenesis_qi(tmp_path):
    rows = progenesis(["Normalized abundance", "Raw abundance", "Spectral counts"])
    assert_tidy(read(tmp_path, rows))
    assert_tidy(read(tmp_path, rows, block="raw"), 2 * VALUES)


def test_an_image_that_one_block_lacks(tmp_path):
    rows = progenesis(["Normalized Volume", "Volume"], lost=6)
    assert_tidy(read(tmp_path, rows))
    with warned("image-not-in-block", "'gel07' is in another block only"):
        assert_tidy(read(tmp_path, rows, block="raw"), 2 * VALUES, without=6)


def test_a_column_after_the_last_block_is_no_image(tmp_path):
    rows = progenesis(["Volume", "Normalized Volume"])
    for row, cell in zip(rows, ["", "", "Charge", *[5.5] * 40], strict=True):
        row.append(cell)
    assert_tidy(read(tmp_path, rows), 2 * VALUES)


def silac(folder, samples=None, **options):
    blocks = {"": 3 * VALUES, "L ": VALUES, "H ": 2 * VALUES}
    cells = {"Protein IDs": IDS, "Intensity L": VALUES.sum(1), "Intensity H": 2 * VALUES.sum(1)}
    for label, values in blocks.items():
        cells |= {f"Intensity {label}{x}": y for x, y in zip(NAMES, values.T, strict=True)}
    return read(folder, columns(**cells), samples, **options)


def test_silacs_sums_and_labels_are_blocks_and_its_totals_no_images(tmp_path):
    with warned("silac-labels", 'SILAC.*block="Intensity by label"'):
        assert_tidy(silac(tmp_path), 3 * VALUES)
    assert_tidy(silac(tmp_path, block="Intensity H"), 2 * VALUES)
    assert silac(tmp_path, block="Intensity by label").volumes.shape == (40, 16)
    names = [f"{label} {name}" for label in "LH" for name in NAMES[:4]]
    by_sheet = silac(tmp_path, sheet(names), ignore="*")
    assert_tidy(by_sheet, np.hstack([VALUES[:, :4], 2 * VALUES[:, :4]]))


def test_runs_that_are_only_named_l_and_h_are_no_silac(tmp_path):
    names = [f"Intensity {label} {number}" for label in "LH" for number in range(4)]
    cells = {"Protein IDs": IDS} | dict(zip(names, VALUES.T, strict=True))
    assert_tidy(read(tmp_path, columns(**cells)))
