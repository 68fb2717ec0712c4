"""Images, annotations and ids; missing words; and --ignore."""

import numpy as np
import pytest

from tests.io.made_up import (
    GELS,
    GENES,
    IDS,
    LOGS,
    MERGED,
    NAMES,
    RUNS,
    VALUES,
    assert_tidy,
    read,
    said,
    sheet,
    table,
    warned,
)
from tests.support import refused

RNG = np.random.default_rng(1)
RATIOS = RNG.lognormal(0, 0.25, VALUES.shape).round(3)
SCALES = {"volumes": (VALUES, "linear"), "logs": (LOGS, "log2"), "ratios": (RATIOS, "linear")}


@pytest.mark.parametrize("kind", SCALES)
@pytest.mark.parametrize("group", ["adjacent_", "Total ", "fold_", "SD ", "position", "spot "])
def test_a_group_may_be_named_like_an_annotation(tmp_path, group, kind):
    values, scale = SCALES[kind]
    names = [*NAMES[:4], *(f"{group}{number}" for number in range(1, 5))]
    assert_tidy(read(tmp_path, table(names, values=values), scale=scale), values)


@pytest.mark.parametrize("samples", [None, sheet()], ids=["names", "sheet"])
@pytest.mark.parametrize("kind", SCALES)
def test_every_other_numeric_column_is_named(tmp_path, kind, samples):
    values, scale = SCALES[kind]
    extra = {
        "Mean 1": values[:, :4].mean(1).round(3),
        "Mean 2": values[:, 4:].mean(1).round(3),
        "Durchschnitt": values.mean(1).round(3),
        "p value": np.random.default_rng(2).random(40).round(3),
        "Fold": (values[:, 4:].mean(1) / values[:, :4].mean(1)).round(2),
        **{
            f"peptides in run {number}": np.arange(40) % 3 + 400 * (kind != "volumes")
            for number in range(5)
        },
    }
    experiment = read(tmp_path, table(values=values, **extra), samples, scale=scale)
    assert_tidy(experiment, values)
    assert f"are no images: {', '.join(map(repr, extra))}." in said(experiment)


def test_images_named_like_quantities_are_told_by_their_values(tmp_path):
    letters = list("ABPQTXYF")
    assert_tidy(read(tmp_path, table(letters, above=[MERGED])))
    assert_tidy(read(tmp_path, [row[1:] for row in table(letters, above=[MERGED])]))
    with refused("column-not-in-sheet") as caught:
        read(tmp_path, table(letters), sheet(letters)[:-1])
    caught.match("'F', which the sample sheet does not list")


def test_a_transposed_table_keeps_spots_without_a_digit(tmp_path):
    ids = ["ALB", *IDS[1:20], "ACTB", *IDS[21:]]
    assert_tidy(read(tmp_path, list(zip(*table(ids=ids), strict=True)), sheet()))


def test_the_id_is_a_column_whose_values_are_unique_or_the_one_asked_for(tmp_path):
    rows = table(ids=["kinase", "protease"] * 20, Gene=GENES, Accession=IDS)
    rows[0][0] = "Description"
    assert list(read(tmp_path, rows).volumes.index) == IDS
    nearly = [row[:-2] + row[-1:] for row in [*rows, rows[-1]]]  # one accession comes twice
    assert list(read(tmp_path, nearly).volumes.index) == [*IDS, IDS[-1]]
    chosen = read(tmp_path, rows, id="gene")
    assert list(chosen.volumes.index) == GENES
    assert list(chosen.annotations) == ["Description", "Accession"]
    with refused("unknown-name") as caught:
        read(tmp_path, rows, id="Acession")
    caught.match("Did you mean 'Accession'")


@pytest.mark.parametrize("word", ["Filtered", "n.d.", "ND", "#DIV/0!", "< LOD", "NULL", "-Inf"])
def test_common_words_for_missing_are_read_and_reported(tmp_path, word):
    rows, values = table(), VALUES.copy()
    rows[5][3], values[4, 2] = word, np.nan
    experiment = read(tmp_path, rows)
    assert_tidy(experiment, values)
    assert f"read as missing: {word!r} (1)" in said(experiment)


def test_other_words_and_codes_can_be_added(tmp_path, cli):
    rows, values = table(), VALUES.copy()
    rows[5][3], rows[6][1], values[4, 2], values[5, 0] = "Too faint", "-999.0", np.nan, np.nan
    assert_tidy(read(tmp_path, rows, missing=["too faint", "-999"]), values)
    assert '--missing "Too faint"' in cli("analyze", "table.csv", status=2).err


@pytest.mark.parametrize("pattern", ["gel07", "Vol gel07", "*07"])
def test_ignore_leaves_out_a_listed_image_by_either_name(tmp_path, pattern):
    rows = table([f"Vol {name}" for name in GELS])
    experiment = read(tmp_path, rows, sheet(GELS), ignore=pattern)
    assert_tidy(experiment, without=6)
    assert "Left out by ignore=: 'Vol gel07'" in said(experiment)
    assert experiment.annotations.columns.empty
    assert not experiment.warnings


def test_ignore_spares_the_listed_images_if_it_would_take_them_all(tmp_path):
    assert_tidy(read(tmp_path, table(pool=VALUES[::-1, 0]), sheet(), ignore="*"))


def test_ignore_says_when_it_matches_nothing(tmp_path):
    with warned("ignore-matches-nothing", "matches nothing.*Did you mean 'treated_3'"):
        assert_tidy(read(tmp_path, table(), sheet(), ignore="treated3"))


def test_a_heading_outlives_the_ignored_image_under_it(tmp_path):
    assert_tidy(read(tmp_path, table(RUNS, above=[MERGED]), ignore="runA_1"), without=0)


def test_one_image_of_logarithms_gets_a_warning(tmp_path):
    with warned("mixed-scales", "'treated_4' are far smaller"):
        read(tmp_path, table(values=np.hstack([VALUES[:, :7], LOGS[:, 7:]])))


@pytest.mark.parametrize("form", ["{image} {block}", "{block}: {image}", "{image}_({block})"])
def test_a_block_is_a_set_of_columns_that_share_their_words(tmp_path, form):
    def named(block, values, images=NAMES):
        return {
            form.format(image=x, block=block): y for x, y in zip(images, values.T, strict=False)
        }

    others = named("Top Area", 3 * VALUES) | named("Count", VALUES % 7)
    experiment = read(
        tmp_path, table([], values=VALUES[:, :0], **others, **named("Area", VALUES)), block="area"
    )
    assert_tidy(experiment)
    assert not experiment.warnings
    rows = table([], values=VALUES[:, :0], **others, **named("Height", VALUES, NAMES[:7]))
    with warned("image-not-in-block", "'treated_4' is in another block only"):
        assert_tidy(read(tmp_path, rows, block="Height"), without=7)
