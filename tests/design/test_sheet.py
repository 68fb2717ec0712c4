import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from tests.support import codes, from_logs, noise, refused

SIMULATION = dc.simulate(spots=40, per_group=3)
VOLUMES, SHEET = SIMULATION.volumes, SIMULATION.samples


def test_samples_are_matched_by_name_despite_order_spaces_and_case():
    sheet = SHEET.iloc[::-1].rename(index=lambda name: f" {name.upper()} ", columns=str.title)
    sheet.iloc[0, 0] = " Treated "
    mixed = dc.Experiment(VOLUMES, sheet, control="CONTROL")
    assert codes(mixed.warnings) == ["labels-merged"]
    pd.testing.assert_frame_equal(
        dc.Pipeline().run(mixed).spots, dc.Pipeline().run(SIMULATION.experiment).spots
    )


@pytest.mark.parametrize(
    ("volumes", "sheet", "code", "place"),
    [
        (
            VOLUMES,
            SHEET.rename(index={"control_1": "contrl_1"}),
            "sample-not-in-table",
            "'contrl_1'.*Did you mean 'control_1'",
        ),
        (VOLUMES, SHEET[1:], "column-not-in-sheet", "'control_1'"),
        (VOLUMES, SHEET.iloc[[0, 0, 1, 2, 3, 4, 5]], "duplicate-in-sheet", "'control_1'"),
        (VOLUMES.iloc[:, [0, 0, 1, 2, 3, 4, 5]], SHEET, "duplicate-columns", "'control_1'"),
        (VOLUMES.iloc[:, 2:], SHEET[2:], "too-few-samples", "group 'control'"),
        (VOLUMES, SHEET.assign(group="x"), "one-group", "'x'"),
        (VOLUMES, SHEET.assign(group=[*"aaabb", ""]), "blank-in-sheet", "'group' for 'treated_3'"),
        (VOLUMES.assign(control_2="faint"), SHEET, "not-a-number", "'s1' on 'control_2'.*'faint'"),
        (VOLUMES.assign(control_2=np.nan), SHEET, "empty-image", "'control_2'"),
        (VOLUMES, SHEET.assign(subject=list("aaabbb")), "too-few-samples", "'subject'"),
        (VOLUMES.T, SHEET, "transposed", r"values\.T"),
    ],
)
def test_a_fault_in_the_data_is_named(volumes, sheet, code, place):
    with refused(code) as caught:
        dc.Experiment(volumes, sheet)
    caught.match(place)


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ({"control": "kontrol"}, "unknown-name", "Did you mean 'control'"),
        ({"control": "control", "treatment": "control"}, "same-groups", "'control'"),
        ({"formula": "~ group + bach"}, "unknown-name", "sheet column.*'bach'"),
        ({"formula": "y ~ group"}, "bad-formula", "nothing before the ~"),
        ({"formula": "~ group +"}, "bad-formula", "Cannot read"),
        ({"formula": "~ group - 1"}, "bad-formula", "intercept"),
        ({"formula": "~ group + print(1)"}, "unknown-name", "sheet column"),
        ({"correlation": "ar1"}, "correlation-unsuited", "subject="),
        ({"gel_effect": "fixed"}, "unknown-name", "gel_effect="),
    ],
)
def test_a_fault_in_the_options_is_named(options, code, words):
    with refused(code) as caught:
        dc.Experiment(VOLUMES, SHEET, **options)
    caught.match(words)


@pytest.mark.parametrize("cell", ["3.o", "inf", "-Inf"])
def test_a_covariate_with_one_cell_that_is_no_number_is_refused_with_its_place(cell):
    sheet = SHEET.assign(weight=["1.5", cell, "2.5", "3.5", "4.5", "5.5"])
    with refused("not-numeric") as caught:
        dc.Experiment(VOLUMES, sheet, formula="~ group + weight")
    caught.match(f"'weight'.*'{cell}' for 'control_2'")


def test_the_control_is_never_chosen_by_the_alphabet():
    experiment = from_logs(noise(5, 4), "zzaa")
    assert (experiment.control, codes(experiment.warnings)) == ("z", ["control-assumed"])
    assert from_logs(noise(5, 4), ["a", "a", "WT", "WT"]).control == "WT"


def test_genotypes_that_differ_by_case_stay_apart():
    assert from_logs(noise(5, 4), ["AA", "AA", "aa", "aa"]).treatment == "aa"


def test_repeated_spots_and_identical_gels_are_reported():
    copied = VOLUMES.assign(control_2=VOLUMES["control_1"]).rename(index={"s2": "s1"})
    experiment = dc.Experiment(copied, SHEET)
    assert codes(experiment.warnings) == ["duplicate-ids", "identical-images"]
    assert "'s1'" in experiment.warnings[0]
    assert "'control_1', 'control_2'" in experiment.warnings[1]
    assert dc.Pipeline().run(experiment).spots["spot"].tolist() == list(copied.index)


def test_a_confounded_factor_is_an_error_in_the_model_and_a_warning_outside():
    sheet = SHEET.assign(dye=["Cy5"] * 3 + ["Cy3"] * 3)
    with pytest.raises(dc.InputError, match="'group' is confounded with 'dye'"):
        dc.Experiment(VOLUMES, sheet, formula="~ group + dye")
    with pytest.warns(dc.AnalysisWarning, match="'dye' coincides with the groups"):
        dc.Experiment(VOLUMES, sheet)
    assert not dc.Experiment(VOLUMES, SHEET.assign(dye=["Cy5", "Cy3"] * 3)).warnings


def test_a_filtered_data_frame_with_a_sample_column_is_a_sheet():
    sheet = SHEET.reset_index().drop(1).sort_values("group", ascending=False)
    assert dc.Experiment(VOLUMES[sheet["sample"]], sheet).volumes.shape == (40, 5)


@pytest.mark.parametrize("label", ["Internal standard", "pool", "mix"])
def test_a_group_that_looks_like_a_standard_gets_a_hint(label):
    dige = dc.simulate(design="dige", spots=10)
    sheet = dige.samples.replace("standard", label)
    warnings = dc.Experiment(dige.volumes, sheet, treatment="treated").warnings
    assert [x.fixes for x in warnings if x.code == "unused-standard"] == [({"standard": label},)]


def test_an_ordinary_group_may_be_called_standard():
    sheet = SHEET.replace("control", "Standard")
    with refused("standard-needs-gel"):
        dc.Experiment(VOLUMES, sheet)
    assert dc.Experiment(VOLUMES, sheet, control="standard").control == "Standard"


def test_zeros_that_stand_for_missing_logs_get_a_warning():
    logs = noise(20, 4)
    logs[:3, 0] = 0
    (warning,) = from_logs(logs, "aabb", control="a").warnings
    assert (warning.code, warning[:7]) == ("floor-value", "3 cells")


@pytest.mark.parametrize(
    ("labels", "groups"),
    [
        ("AaBb AaBb aabb aabb", 3),
        ("Rht Rht rht rht", 3),
        ("PHYB PHYB phyB phyB", 3),
        ("Tumour Tumour tumour tumour", 2),
        ("KO KO ko ko", 2),
        ("Day7 Day7 day7 day7", 2),
        ("rht rht rht Rht", 2),
    ],
)
def test_case_is_a_slip_only_where_it_cannot_be_meant(labels, groups):
    experiment = from_logs(noise(5, 6), ["control", "control", *labels.split()])
    assert codes(experiment.warnings) == ["labels-kept-apart" if groups == 3 else "labels-merged"]
    assert len(experiment.design.levels) == groups
