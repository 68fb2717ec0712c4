import gzip
from collections import defaultdict
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xlwt

import dige_compare as dc
from dige_compare.common import display
from dige_compare.io import limits
from tests.io import made_up
from tests.io.made_up import warned
from tests.support import assert_close, codes, refused

TABLE = "spot,a_1,a_2,b_1,b_2\n0012,1500.5,2500,3500,4500\n7,1100,,1300,1400.25\nµ 3,900,800,700,1234567\n"
SHEET = "sample,group\na_1,a\na_2,a\nb_1,b\nb_2,b\n"
VALUES = [[1500.5, 2500, 3500, 4500], [1100, np.nan, 1300, 1400.25], [900, 800, 700, 1234567]]
ROWS = [line.split(",") for line in TABLE.splitlines()]
LONG = "spot,image,volume\n" + "".join(
    f"{row[0]},{name},{x}\n"
    for row in ROWS[1:]
    for name, x in zip(ROWS[0][1:], row[1:], strict=True)
)


@pytest.fixture
def read(tmp_path):
    def run(table, sheet=SHEET, **options):
        for name, content in ("table.csv", table), ("sheet.csv", sheet):
            if content is not None:
                (tmp_path / name).write_bytes(
                    content.encode() if isinstance(content, str) else content
                )
        return dc.read(tmp_path / "table.csv", sheet and tmp_path / "sheet.csv", **options)

    return run


def assert_whole(experiment):
    assert list(experiment.volumes.index) == ["0012", "7", "µ 3"]
    assert experiment.samples["group"].to_dict() == {"a_1": "a", "a_2": "a", "b_1": "b", "b_2": "b"}
    assert_close(experiment.volumes, VALUES, 0)


WAYS_TO_SAVE = {
    "as it is": lambda text: text,
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "thousands": lambda text: text.replace("1234567", '"1,234,567"'),
    "european thousands": lambda text: (
        text.replace(",", ";").replace(".", ",").replace("1234567", "1.234.567")
    ),
    "spaced thousands": lambda text: text.replace("1234567", "1\u00a0234\u00a0567"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "title": lambda text: "Gels of March, by the core facility\n\n" + text,
    "separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "padded": lambda text: text.replace(",", " , "),
    "short header": lambda text: text.split(",", 1)[1],
    "footnote": lambda text: text + "Exported on 3 May\n",
    **{
        f"missing {x}": lambda text, x=x: text.replace(",,", f",{x},")
        for x in ("NA", "NaN", "#N/A", "-", "0")
    },
}


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_every_way_of_saving_reads_the_same(read, way):
    save = WAYS_TO_SAVE[way]
    assert_whole(read(save(TABLE), save(SHEET)))
    assert_whole(read(save(TABLE), None))


@pytest.mark.parametrize(
    "table",
    [
        "id;alias,a_1,a_2,b_1,b_2\nP1;P2,1.5,2,3,4\nP3;P4,5,6.5,7,8\nP5;P6,9,10,11.5,12\n",
        "id,alias;a_1;a_2;b_1;b_2\nP1,P2;1,5;2;3;4\nP3,P4;5;6,5;7;8\nP5,P6;9;10;11,5;12\n",
    ],
)
def test_of_two_separators_that_cut_every_line_the_one_that_leaves_numbers_wins(read, table):
    volumes = read(table, scale="linear").volumes
    assert_close(volumes, [[1.5, 2, 3, 4], [5, 6.5, 7, 8], [9, 10, 11.5, 12]], 0)


@pytest.mark.parametrize(
    ("spot", "encoding", "given", "warned"),
    [
        ("37°C", "cp1252", None, True),
        ("<meta charset=koi8-r> 37°C", "cp1252", None, True),
        ("37°C", "utf-8", "cp1251", False),
        ("37°C", "latin-1", "latin-1", False),
        ("síť", "cp1250", "cp1250", False),
        ("3", "utf-16-be", "utf-16-be", False),
    ],
)
def test_an_encoding_is_known_or_given(read, spot, encoding, given, warned):
    experiment = read(TABLE.replace("µ 3", spot).encode(encoding), encoding=given)
    assert (experiment.volumes.index[-1], "not-unicode" in codes(experiment.warnings)) == (
        spot,
        warned,
    )


def test_an_encoding_is_never_guessed(read):
    for encoding in "cp1250", "utf-16-be":
        with refused("not-text"):
            read(TABLE.replace("µ 3", "síť").encode(encoding))
    with refused("unknown-encoding"):
        read(TABLE, encoding="western")


def test_long_and_transposed_tables(read):
    assert_whole(read(LONG))
    assert_whole(read(LONG, None))
    assert_whole(read("".join(",".join(column) + "\n" for column in zip(*ROWS, strict=True))))


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_workbooks_with_the_table_and_the_sheet_side_by_side(tmp_path, suffix):
    path = tmp_path / f"book.{suffix}"
    typed = [ROWS[0]] + [[row[0], *(float(x) if x else None for x in row[1:])] for row in ROWS[1:]]
    sheets = {
        "notes": [["Run in March"]],
        "design": [x.split(",") for x in SHEET.split()],
        "gels": typed,
    }
    if suffix == "xls":
        book = xlwt.Workbook()
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            for (i, j), cell in np.ndenumerate(np.array(rows, dtype=object)):
                sheet.write(i, j, cell)
        book.save(path)
    else:
        with pd.ExcelWriter(path) as writer:
            for title, rows in sheets.items():
                pd.DataFrame(rows).to_excel(
                    writer, sheet_name=title, header=False, index=False, startrow=1, startcol=1
                )
    assert_whole(dc.read(path, path))
    assert_whole(dc.read(path, path, worksheet="GELS", samples_worksheet="design"))
    with refused("unknown-name") as caught:
        dc.read(path, worksheet="gel")
    caught.match("Did you mean 'gels'")


def test_r_files_of_every_usual_shape(r, tmp_path):
    save = """
        dimnames(x) <- list(c("0012", "7", "\\u00b5 3"), c("a_1", "a_2", "b_1", "b_2"))
        sheet <- data.frame(sample = colnames(x), group = factor(c("a", "a", "b", "b")))
        saveRDS(x, file.path(folder, "matrix.rds"))
        saveRDS(data.frame(spot = rownames(x), x, row.names = NULL), file.path(folder, "frame.rds"), compress = "xz")
        save(x, sheet, file = file.path(folder, "both.RData"), compress = "bzip2")
        1
    """
    r(save, x=np.array(VALUES), folder=str(tmp_path))
    for name in "matrix.rds", "frame.rds", "both.RData":
        assert_whole(dc.read(tmp_path / name, tmp_path / "both.RData"))


def test_annotations_are_carried_and_never_taken_for_samples(read):
    extra = [
        ",x,protein,p_value,Mass",
        ",1500,actin,0.5,4",
        ",900,,0.01,5",
        ",1000,=HYPERLINK(1),1,6",
    ]
    table = "".join(
        line + more + "\n" for line, more in zip(TABLE.splitlines(), extra, strict=True)
    )
    experiment = read(table)
    assert_whole(experiment)
    spots = dc.Pipeline().run(experiment).spots
    assert spots["protein"][0] == "actin"
    assert spots["input_p_value"].tolist() == ["0.5", "0.01", "1"]


def test_an_unlisted_image_is_an_error_until_it_is_ignored(read):
    table = "".join(
        f"{line},{x}\n"
        for line, x in zip(TABLE.splitlines(), ["pool", 1200, 1300, 1000], strict=True)
    )
    with refused("column-not-in-sheet") as caught:
        read(table)
    caught.match(r"table.csv with sheet.csv.*'pool'.*ignore=")
    assert_whole(read(table, ignore=["po*"]))


@pytest.mark.parametrize(
    ("table", "code", "message"),
    [
        (
            TABLE.replace("1300", "faint"),
            "not-a-number",
            r"table.csv, line 3: spot '7' in column 'b_1' holds 'faint'",
        ),
        (TABLE.replace("1300", "inf"), "not-a-number", "line 3.*not a number"),
        (TABLE.replace("1300", "1_300"), "not-a-number", "line 3.*not a number"),
        (TABLE.replace("1300", '"13,00"'), "not-a-number", "line 3.*decimal point"),
        (TABLE.replace("1300", "13,00"), "ragged-row", "line 3 has 6 cells"),
        (TABLE.replace(",1300", ""), "ragged-row", "line 3 has 4 cells"),
        (TABLE.replace("a_2", "a_1"), "repeated-image", "'a_1' more than once"),
        (TABLE.splitlines()[0], "empty-table", "no rows under its header"),
        ("", "empty-table", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "other-format", "not a table"),
        (gzip.compress(TABLE.encode(), mtime=0)[:-9], "damaged-file", "damaged archive"),
        (b"PK\x03\x04 and no more", "damaged-file", "cannot be opened as a workbook"),
        ("COM\tmade up\n\nMTD\tmzTab-version\t1.0.0\nPRH\ta\n", "other-format", "is an mzTab file"),
        (
            gzip.compress(b'<?xml version="1.0"?><mzML>', mtime=0),
            "other-format",
            "is a file of spectra",
        ),
        (b"PAR1\x15\x04", "other-format", "is a Parquet file"),
        (b"RDX3\nX\n\0", "damaged-file", "cannot be read as R data"),
        (LONG + "7,a_1,5\n", "repeated-row", "line 14 repeats spot '7'"),
        ("spot;a_1;a_2;b_1;b_2\n1;1.250;900;2.100;750\n", "unclear-decimal", "decimal="),
        ("spot,a_1,a_2,b_1,b_2\n1,20.1,20.25,21,19\n", "unknown-scale", 'scale="log2"'),
        ("spot,a_1,a_2,b_1,b_2\n1,1.2,-1.35,2,-3\n", "unknown-scale", 'scale="signed-ratio"'),
    ],
)
def test_bad_input_is_named(read, table, code, message):
    with refused(code) as caught:
        read(table)
    caught.match(message)


def test_an_open_decimal_mark_can_be_settled(read):
    table = "spot;a_1;a_2;b_1;b_2\n1;1.250;900;2.100;750\n"
    assert read(table, decimal="comma").volumes.iloc[0].tolist() == [1250, 900, 2100, 750]


def test_negative_volumes_are_explained_and_vsn_takes_them():
    simulation = dc.simulate(spots=100, background=0.05)
    simulation.volumes.iloc[4, 2] = -350
    with refused("negative-volumes") as caught:
        dc.Pipeline().run(simulation.experiment)
    caught.match(r"negative.*'s5' on 'control_3'.*normalize=.vsn.")
    assert dc.Pipeline(normalize="vsn").run(simulation.experiment).spots["p_value"][4] > 0


def test_a_compressed_file_that_expands_past_the_limits_is_refused(read):
    with refused("too-large") as caught:
        read(gzip.compress(b"1,2,3,4,5\n" * (limits.ROWS + 1), 1))
    caught.match(r"too large.*2,000,000 rows")
    with refused("too-large") as caught:
        read(gzip.compress(b"1," * limits.LINE_BYTES, 1))
    caught.match(r"too large.*in one line")
    with refused("too-large") as caught:
        read(("1," * 30_000 + "\n") * 3)
    caught.match(r"too large.*columns")


def test_2000_samples_are_within_the_limits(read):
    simulation = dc.simulate(spots=30, per_group=1000)
    experiment = read(simulation.volumes.to_csv(), simulation.samples.to_csv())
    assert_close(experiment.volumes, simulation.volumes, 0)


@pytest.mark.parametrize("label", ["Total", "", "all spots"])
def test_a_row_of_totals_is_not_analysed_as_a_spot(read, label):
    with warned("rows-left-out", "line 5 is a summary"):
        experiment = read(TABLE + ",".join([label, *map(str, np.nansum(VALUES, axis=0))]) + "\n")
    assert_whole(experiment)
    assert "summary row" in dc.Pipeline().run(experiment).spots["note"][3]


def test_the_sheets_names_need_not_come_first(read):
    assert_whole(read(TABLE, "group,sample\na,a_1\na,a_2\nb,b_1\nb,b_2\n"))
    assert_whole(read(TABLE, '"","sample","group"\n1,a_1,a\n2,a_2,a\n3,b_1,b\n4,b_2,b\n'))


def test_summary_rows_are_found_at_both_ends(read):
    head, rest = TABLE.split("\n", 1)
    assert_whole(
        read(f"{head}\ngroup,1,1,2,2\n{rest}Mean,1,2,3,4\nSD,1,2,3,4\nNorm factor,1,1,1,1\n")
    )


def test_sample_information_in_a_transposed_table_is_no_spot(read):
    columns = zip(*ROWS, ["weight", "21", "22", "40", "42"], strict=True)
    with warned(
        "rows-left-out", r"is a row of labels \('weight'\). Such a row is not taken for a spot"
    ):
        assert_whole(read("".join(",".join(column) + "\n" for column in columns)))


def test_gels_are_not_mistaken_for_groups(read):
    with refused("no-groups"):
        read(TABLE.replace("a_1,a_2,b_1,b_2", "g1_Cy3,g1_Cy5,g2_Cy3,g2_Cy5"), None)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_only_slow_reading_shows_its_progress(tmp_path, monkeypatch, kind):
    steps = defaultdict(list)
    monkeypatch.setattr(
        display, "_bar", lambda what: nullcontext(lambda *step: steps[what].append(step))
    )
    path = tmp_path / f"t.{kind}"
    frame = pd.DataFrame(made_up.VALUES, made_up.IDS, made_up.NAMES)
    (frame.to_csv if kind == "csv" else frame.to_excel)(path)
    monkeypatch.setattr(display, "_PATIENCE", np.inf)
    dc.read(path)
    assert not steps
    monkeypatch.setattr(display, "_PATIENCE", -1)
    made_up.assert_tidy(dc.read(path))
    assert len(steps) == 2 and all(path.name in what for what in steps)
    assert all(x == sorted(set(x)) and x[-1] == (100, 100) for x in steps.values())


@pytest.mark.parametrize(("mark", "large"), [(".", "1,234.5"), (",", "1.234,5"), (",", "1.234")])
def test_a_thousands_mark_in_one_part_of_a_table_is_read_like_the_rest(
    tmp_path, monkeypatch, mark, large
):
    monkeypatch.setattr("dige_compare.common.arrays._BLOCK_CELLS", 2000)
    values = made_up.VALUES + 0.5
    rows = [[x.replace(".", mark) for x in row] for row in made_up.table(values=values)]
    rows[30][3], values[29, 2] = large, 1234.5 if large.endswith("5") else 1234
    made_up.assert_tidy(made_up.read(tmp_path, rows), values)
