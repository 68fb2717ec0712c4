"""The reported misreadings, each against its tidy twin."""

import pandas as pd
import pytest

import dige_compare as dc
from tests.io.made_up import warned
from tests.support import refused

GROUP = {"group": "factor value[treatment]"}
LOGS = {"scale": "log2"}
# The table, the sheet, the options, and what the run must say.
CASES = {
    "diann-paths": ("report.pg_matrix.tsv", "samples.csv", {}, "without folder and extension"),
    "expressionset": ("eset.rds", None, {}, "ExpressionSet"),
    "formatted-workbook": ("table.xlsx", "samples.csv", {}, "80 spots"),
    "genotype-case": ("table.csv", "samples.csv", {}, "kept as different labels"),
    "group-named-adjacent": ("table.csv", None, {}, "adjacent (4)"),
    "id-not-first": ("table.csv", "samples.csv", {}, "ids are in 'Accession'"),
    "ignore-listed-image": ("table.csv", "samples.csv", {"ignore": "treated_3"}, "'treated_3'"),
    "label-row": ("table.csv", "samples.csv", {}, "is a row of labels ('class')"),
    "maxquant-dotted": ("proteinGroups.txt", "samples.csv", {}, "flagged as reverse"),
    "maxquant-log2": ("proteinGroups.txt", "samples.csv", LOGS, "log2 scale"),
    "merged-group-row": ("table.xlsx", None, {}, "Groups come from the file"),
    "missing-words": ("table.csv", "samples.csv", {}, "'#DIV/0!'"),
    "names-extension": ("table.csv", "samples.csv", {}, "'gel01' to the table's 'gel01.tif'"),
    "names-mangled-sheet": ("table.csv", "samples.csv", {}, "'X1.a' to the table's '1-a'"),
    "perseus-matrix": ("matrix.txt", None, LOGS, "Perseus"),
    "progenesis-qi": ("export.csv", None, {}, "Progenesis QI"),
    "rdata-other-objects": ("workspace.RData", "samples.csv", {}, "R object"),
    "rds-integer64": ("table.rds", "samples.csv", {}, "R object"),
    "samespots-lost-image": ("export.csv", None, {}, "8 images"),
    "sdrf-fractions": ("table.csv", "sdrf.tsv", GROUP, "24 rows are joined"),
    "sdrf-name-later": ("table.csv", "sdrf.tsv", GROUP, "'assay name'"),
    "sheet-running-number": ("table.csv", "samples.csv", {}, "'Image name'"),
    "summary-rows": ("table.csv", "samples.csv", {}, "is a summary ('Std. dev.')"),
    "workbook-samples-sheet": ("table.xlsx", None, {}, "sample sheet is 'samples'"),
}


@pytest.mark.parametrize("name", CASES)
def test_a_case_reads_as_its_tidy_twin(data, name):
    folder, (table, sheet, options, message) = data.parent / "cases" / name, CASES[name]
    read = dc.read(folder / table, sheet and folder / sheet, **options)
    twin = dc.read(
        folder / "clean.csv", folder / "clean-samples.csv", scale=options.get("scale", "auto")
    )
    pd.testing.assert_frame_equal(read.volumes, twin.volumes, check_exact=True)
    assert list(read.design.level) == list(twin.design.level)
    assert read.control == twin.control
    assert message in "\n".join([str(read), *read.warnings])
    assert "as asked" not in "".join(read.warnings)


def test_hidden_rows_are_counted_and_logged_maxquant_is_asked_about(data):
    cases = data.parent / "cases"
    with warned("hidden-rows", r"^10 row.*hidden.*analysed like the others"):
        dc.read(cases / "hidden-rows/table.xlsx", cases / "hidden-rows/samples.csv")
    with refused("unknown-scale") as caught:
        dc.read(cases / "maxquant-log2/proteinGroups.txt", cases / "maxquant-log2/samples.csv")
    caught.match(r"may be logarithms.*scale=")
