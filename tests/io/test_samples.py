"""Sample sheets: which column holds the names, and how they are matched."""

import pandas as pd
import pytest

import dige_compare as dc
from tests.io.made_up import (
    GELS,
    GROUPS,
    VALUES,
    assert_tidy,
    columns,
    read,
    said,
    sheet,
    table,
    warned,
)
from tests.support import refused

NUMBERS = list(range(1, 9))
SHUFFLED = [3, 8, 1, 6, 2, 5, 7, 4]
THEIR_GROUPS = [GROUPS[number - 1] for number in SHUFFLED]
SPELLINGS = {
    "extension": "{}.tif",
    "unknown extension": "{}.xyz",
    "path": "/data/study/{}.mzML",
    "windows path": r"D:\my data\{}.d",
    "path through R": "D..data.{}.raw",
    "prefix": "Vol {}",
    "suffix": "{} Intensity",
}


@pytest.mark.parametrize("longer", ["table", "sheet"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_names_are_matched_in_both_directions(tmp_path, spelling, longer):
    long = list(map(SPELLINGS[spelling].format, GELS))
    in_table, in_sheet = (long, GELS) if longer == "table" else (GELS, long)
    header, *rows = sheet(in_sheet)
    experiment = read(tmp_path, table(in_table), [header, *rows[::-1]])
    assert_tidy(experiment)
    assert list(experiment.volumes) == GELS
    assert "8 name(s) of the sample sheet are matched" in said(experiment)


def test_rs_mangling_in_both_directions_and_in_python(tmp_path):
    typed, mangled = [f"{x}-a b" for x in NUMBERS], [f"X{x}.a.b" for x in NUMBERS]
    assert_tidy(read(tmp_path, table(typed), sheet(mangled)))
    assert_tidy(read(tmp_path, table(mangled), sheet(typed)))
    with warned("names-matched", "as R rewrites names"):
        groups = dict(zip(mangled, GROUPS, strict=True))
        assert_tidy(dc.Experiment(pd.DataFrame(VALUES, columns=typed), groups))


def test_a_name_is_not_matched_inside_a_longer_number(tmp_path):
    names = [f"S{number}" for number in (1, 10, 11, 2, 12, 21, 3, 13)]
    assert_tidy(read(tmp_path, table([f"Vol {name}" for name in names]), sheet(names)))


def test_a_match_that_is_not_one_to_one_is_refused(tmp_path):
    in_folders = [f"/{group}/run{index % 4}.raw" for index, group in enumerate(GROUPS)]
    with refused("ambiguous-columns"):
        read(tmp_path, table(in_folders), sheet([f"run{index % 4}" for index in range(8)]))
    rows = table([f"{x} Area" for x in GELS], **{f"{x} Count": [5] * 40 for x in GELS})
    with refused("several-blocks") as caught:
        read(tmp_path, rows, sheet(GELS))
    caught.match(r"'\* area', '\* count'.*block=")
    assert_tidy(read(tmp_path, rows, sheet(GELS), ignore="* Count"))


@pytest.mark.parametrize(
    "samples",
    [
        columns(Nr=NUMBERS, Scan=SHUFFLED, group=THEIR_GROUPS),
        columns(No=NUMBERS, Image=[f"img{x}" for x in SHUFFLED], group=THEIR_GROUPS),
        columns(sample=NUMBERS, subject=SHUFFLED, group=GROUPS),
        columns(condition=THEIR_GROUPS, owner=list("abcdefgh"), name=SHUFFLED),
        [["sample", *NUMBERS], ["group", *GROUPS]],
        [*sheet(NUMBERS), ["Gel 3 was run again in May", ""]],
        pd.DataFrame({"group": THEIR_GROUPS, "file": [f"{x}.tif" for x in SHUFFLED]}),
    ],
    ids=["running number", "prefix", "subjects", "last", "sideways", "note", "data frame"],
)
def test_the_column_of_names_is_found(tmp_path, samples):
    assert_tidy(read(tmp_path, table(NUMBERS), samples))


def test_if_two_columns_could_hold_the_names_it_asks(tmp_path):
    samples = columns(Gel=NUMBERS, Mouse=SHUFFLED, group=THEIR_GROUPS)
    with refused("unclear-image-names") as caught:
        read(tmp_path, table(NUMBERS), samples)
    caught.match(r"'Gel', 'Mouse'.*samples_id=")
    assert_tidy(read(tmp_path, table(NUMBERS), samples, samples_id="mouse"))


@pytest.mark.parametrize(
    ("names", "code", "message"),
    [
        ([*SHUFFLED[:7], 44], "sample-not-in-table", "'44'"),
        ([f"x{x + 20}" for x in SHUFFLED], "unclear-image-names", "samples_id="),
    ],
    ids=["one", "all"],
)
def test_a_running_number_does_not_stand_in_for_misspelt_names(tmp_path, names, code, message):
    with refused(code) as caught:
        read(tmp_path, table(NUMBERS), columns(No=NUMBERS, Image=names, group=THEIR_GROUPS))
    caught.match(message)


def sdrf(sources, files, groups):
    size = len(files)
    header, *rows = columns(
        **{
            "source name": sources,
            "characteristics[individual]": ["not available"] * size,
            "characteristics[biological replicate]": [x % 4 + 1 for x in range(size)],
            "assay name": [f"run {x + 1}" for x in range(size)],
            "comment[data file]": files,
            "factor value[disease]": groups,
        }
    )
    return [[*header, *["comment[modification parameters]"] * 2], *([*x, "a", "b"] for x in rows)]


@pytest.mark.parametrize(
    "options", [{}, {"group": "disease"}, {"group": "factor value[disease]"}], ids=str
)
def test_an_sdrf_with_a_row_for_each_fraction(tmp_path, options):
    files = [f"{name}_F{fraction}.raw" for fraction in (1, 2) for name in GELS]
    experiment = read(tmp_path, table(GELS), sdrf(GELS * 2, files, GROUPS * 2), **options)
    assert_tidy(experiment)
    assert not experiment.warnings
    with refused("conflicting-samples"):
        read(tmp_path, table(GELS), sdrf(GELS * 2, files, GROUPS + GROUPS[::-1]), **options)


def test_runs_of_one_sdrf_source_are_technical_replicates(tmp_path):
    samples = sdrf([f"mouse {x}" for x in "aabbccdd"], [f"{x}.raw" for x in GELS], GROUPS)
    experiment = read(tmp_path, table(GELS), samples)
    assert_tidy(experiment)
    assert list(experiment.design.sample) == [0, 0, 1, 1, 2, 2, 3, 3]


def individuals(people, groups=GROUPS):
    rows = sdrf(["a", "a", "b", "c", "d", "d", "e", "f"], GELS, groups)
    for row, person in zip(rows[1:], people, strict=True):
        row[1] = person
    return rows


@pytest.mark.parametrize("options", [{}, {"subject": "individual"}], ids=str)
@pytest.mark.parametrize("word", ["", "not available", "Not Applicable", "anonymized"])
def test_an_sdrf_source_without_an_individual_is_its_own(tmp_path, word, options):
    people = ["e", word, "e", word, word, word, word, "b"]  # some are named like other sources
    experiment = read(tmp_path, table(GELS), individuals(people), **options)
    assert list(experiment.design.sample) == [0, 0, 0, 1, 2, 2, 3, 4]


@pytest.mark.parametrize("options", [{}, {"group": "disease"}, {"formula": "~ disease"}], ids=str)
def test_an_sdrfs_word_for_no_value_is_no_group(tmp_path, options):
    samples = individuals("abcdefgh", [*GROUPS[:7], "not available"])
    experiment = read(tmp_path, table(GELS), samples, **options)
    assert_tidy(experiment, without=7)
    assert "gives no group for 'gel08'" in said(experiment) and "ignore" not in said(experiment)


def test_it_is_a_group_if_the_user_says_so(tmp_path):
    samples = individuals("abcdefgh", ["not applicable"] * 4 + GROUPS[4:])
    assert_tidy(read(tmp_path, table(GELS), samples, control="not applicable"))


@pytest.mark.parametrize("first", ["saline", "drug"])
def test_a_categoricals_own_first_level_is_named_where_it_is_not_the_control(tmp_path, first):
    order = ["unused", first, *{"saline", "drug"} - {first}]
    samples = pd.DataFrame({"arm": pd.Categorical(["drug"] * 4 + ["saline"] * 4, order)}, GELS)
    made = dc.Experiment(pd.DataFrame(VALUES, columns=GELS), samples)
    renamed = samples.rename(columns={"arm": "condition"}).assign(age=range(8))
    for experiment in made, *(read(tmp_path, table(GELS), x) for x in (samples, renamed)):
        assert experiment.control == "drug"
        assert ('control="saline"' in said(experiment)) == (first == "saline")
