"""Ordinary exports in which a wrong reading would look right."""

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.design.places import as_numbers
from tests.io.made_up import GROUPS, IDS, NAMES, VALUES, assert_tidy, read, said, sheet, table
from tests.support import assert_close, refused


def text(folder, rows, *, header_end="", end="", **options):
    lines = ["\t".join(map(str, row)) for row in rows]
    (folder / "t").write_text(
        f"{lines[0]}{header_end}\n" + "".join(f"{x}{end}\n" for x in lines[1:])
    )
    return dc.read(folder / "t", **options)


@pytest.mark.parametrize("first", ["spot", "Name", "thing"])
@pytest.mark.parametrize("ids", [IDS, range(1, 41)])
@pytest.mark.parametrize("header_end", ["", "\t"])
def test_a_separator_at_the_end_of_the_rows_moves_no_heading(tmp_path, first, ids, header_end):
    rows = table(ids=ids)
    rows[0][0] = first
    assert_tidy(text(tmp_path, rows, header_end=header_end, end="\t"))


def test_a_short_header_that_fits_in_both_ways_is_refused(tmp_path):
    with refused("unclear-header"):
        text(tmp_path, [["a", "b", "c", "d"], *[[x, "u", 1.5, 2.5] for x in IDS]], end="\t")


@pytest.mark.parametrize(
    "pattern",
    ["{}_bio{}_tech{}", "{} mouse {} rep {}", "{}-BR{}-TR{}.raw", "{}Bio{}Tech{}", "{}_{}_inj{}"],
)
@pytest.mark.parametrize("with_sheet", [False, True])
def test_repeats_in_the_image_names_count_once(tmp_path, pattern, with_sheet):
    names = [pattern.format(x, n // 2 % 2 + 1, n % 2 + 1) for n, x in enumerate(GROUPS)]
    experiment = read(tmp_path, table(names), sheet(names) if with_sheet else None)
    assert experiment.design.levels == ("control", "treated")
    assert experiment.design.sample.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert experiment.design.layout().kind == "independent"


@pytest.mark.parametrize(
    ("pattern", "code"),
    [
        ("{0}{1}_rep{2}", "no-groups"),
        ("{0}_m{1}_{2}", "no-groups"),
        ("{0}_mouse{1}_day{2}", "no-groups"),
        ("{0}_tech{1}{2}", "no-groups"),
        ("{0}_mouse1_rep{1}{2}", "too-few-samples"),
    ],
)
def test_names_that_may_make_an_animal_a_group_are_refused(tmp_path, pattern, code):
    with refused(code):
        read(
            tmp_path,
            table([pattern.format(x, n // 2 % 2 + 1, n % 2) for n, x in enumerate(GROUPS)]),
        )


@pytest.mark.parametrize("pattern", ["{}_day{}_{}", "{}_mouse_{}h_{}"])
def test_a_quantity_in_the_names_is_part_of_the_group(tmp_path, pattern):
    names = [pattern.format(x, n // 2 % 2 + 1, n % 2 + 1) for n, x in enumerate(GROUPS)]
    design = read(tmp_path, table(names)).design
    assert len(design.levels) == 4 and not design.has_replicates


def test_a_long_table_passes_on_or_names_each_column(tmp_path):
    def long(animals):
        header = ["spot", "run", "volume", "Condition", "BioReplicate", "lab", "arm", "score"]
        return [header] + [
            [spot, f"r{n}", x, GROUPS[n], animals[n], "ours", GROUPS[n][0], f"q{x}"]
            for spot, row in zip(IDS, VALUES, strict=True)
            for n, x in enumerate(row)
        ]

    experiment = read(tmp_path, long("aabbccdd"))
    assert experiment.design.sample.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert all(f"'{name}'" in said(experiment) for name in ("lab", "arm", "score"))
    for animals in "aaaabbbb", GROUPS:
        with refused("one-subject-per-group"):
            read(tmp_path, long(animals))


def test_a_cell_may_be_nearly_as_long_as_a_line(tmp_path):
    assert_tidy(text(tmp_path, table(peptides=["12345;" * 200_000, *["1;2"] * 39])))


@pytest.mark.parametrize("space", " .")
def test_the_sums_over_tmt_experiments_are_no_images(tmp_path, space):
    names = [f"{channel}{space}{plex}" for plex in "AB" for channel in range(1, 5)]
    header = [f"Reporter intensity corrected {x}".replace(" ", space) for x in [*"1234", *names]]
    rows = table(header, values=np.hstack([VALUES[:, :4] + VALUES[:, 4:], VALUES]))
    rows[0][0] = "Protein IDs"
    assert_tidy(read(tmp_path, rows, sheet(names)))


@pytest.mark.parametrize("at", [3, 40])
def test_a_row_per_image_may_have_its_labels_anywhere(tmp_path, at):
    rows = [list(row) for row in zip(*table(), strict=True)]
    for row, group in zip(rows, ["Group", *GROUPS], strict=True):
        name = row.pop(0).replace("spot", "Sample")
        row[at:at] = [group, name]
    assert_tidy(read(tmp_path, rows))


@pytest.mark.parametrize("pattern", ["[{0}] {1}.raw.PG.Quantity", "F{0}: {2} Abundance"])
def test_a_faint_image_that_the_sheet_forgets_is_told_by_its_name(tmp_path, pattern):
    names = [pattern.format(n, x, "abcdefgh"[n]) for n, x in enumerate(NAMES)]
    with refused("column-not-in-sheet"):
        read(tmp_path, table(names, values=VALUES / [*[1] * 7, 30]), sheet(names)[:-1])


@pytest.mark.parametrize(("thousands", "decimal"), [",.", ".,", " ,", "'."])
def test_covariates_and_coordinates_are_read_as_volumes_are(tmp_path, thousands, decimal):
    numbers = np.linspace(300.5, 2250.5, 40)
    cells = [f"{x:,.1f}".translate(str.maketrans(",.", thousands + decimal)) for x in numbers]
    about = pd.DataFrame({"spot": IDS, "x": cells})
    rows, samples = table(y=cells), sheet(weight=cells[::5])
    experiment = read(tmp_path, rows, samples, formula="~ group + weight", annotations=about)
    assert "weight" not in experiment.design.formula.levels
    assert_close(as_numbers(experiment.samples["weight"]), numbers[::5])
    for name in "xy":
        assert_close(as_numbers(experiment.annotations[name]), numbers)


def test_a_covariate_that_reads_in_two_ways_is_asked_about(tmp_path):
    samples = sheet(weight=["950", "1,020", "870", "1,200", "990", "1,110", "910", "1,050"])
    with refused("unclear-decimal"):
        read(tmp_path, table(), samples, formula="~ group + weight")
    experiment = read(tmp_path, table(), samples, formula="~ group + weight", decimal="point")
    assert experiment.samples["weight"].iloc[1] == "1020"


def test_pdquest_counts_y_from_the_bottom(tmp_path):
    rows = [["SSP", "Gel Name", "Center X (mm)", "Center Y (mm)", "Quantity"]]
    rows += [
        [x, y, n, n + m / 9, VALUES[n, m]] for n, x in enumerate(IDS) for m, y in enumerate(NAMES)
    ]
    pdquest, plain = read(tmp_path, rows), read(tmp_path, table(x=range(40), y=range(40)))
    maps = (dc.Pipeline().run(x).plot("gel-map").axes[0] for x in (pdquest, plain))
    assert [bool(axes.yaxis_inverted()) for axes in maps] == [False, True]
