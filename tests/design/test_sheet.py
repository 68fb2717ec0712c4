import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from tests.support import from_logs, noise

SIMULATION = dc.simulate(spots=40, per_group=3)
VOLUMES, SHEET = SIMULATION.volumes, SIMULATION.samples


def test_samples_are_matched_by_name_despite_order_spaces_and_case():
    sheet = SHEET.iloc[::-1].rename(index=lambda name: f" {name.upper()} ", columns=str.title)
    sheet.iloc[0, 0] = " Treated "
    with pytest.warns(dc.AnalysisWarning, match="one label"):
        mixed = dc.Experiment(VOLUMES, sheet, control="CONTROL")
    pd.testing.assert_frame_equal(
        dc.Pipeline().run(mixed).spots, dc.Pipeline().run(SIMULATION.experiment).spots
    )


@pytest.mark.parametrize(
    ("volumes", "sheet", "options", "message"),
    [
        (
            VOLUMES,
            SHEET.rename(index={"control_1": "contrl_1"}),
            {},
            "'contrl_1'.*Did you mean 'control_1'",
        ),
        (VOLUMES, SHEET[1:], {}, "'control_1', which the sample sheet does not list"),
        (VOLUMES, SHEET.iloc[[0, 0, 1, 2, 3, 4, 5]], {}, "'control_1' twice"),
        (VOLUMES.iloc[:, [0, 0, 1, 2, 3, 4, 5]], SHEET, {}, "'control_1' twice"),
        (VOLUMES.iloc[:, 2:], SHEET[2:], {}, "group 'control' has only one"),
        (VOLUMES, SHEET.assign(group="x"), {}, "only one group"),
        (VOLUMES, SHEET.assign(group=[*"aaabb", ""]), {}, "no 'group' for 'treated_3'"),
        (VOLUMES, SHEET, {"control": "kontrol"}, "Did you mean 'control'"),
        (VOLUMES, SHEET, {"control": "control", "treatment": "control"}, "both the control and"),
        (VOLUMES.assign(control_2="faint"), SHEET, {}, "'s1' on 'control_2' holds 'faint'"),
        (VOLUMES.assign(control_2=np.nan), SHEET, {}, "'control_2' has no values"),
        (VOLUMES, SHEET.assign(subject=list("aaabbb")), {}, "only one biological sample"),
        (VOLUMES, SHEET, {"formula": "~ group + bach"}, "Unknown sample sheet column"),
        (VOLUMES, SHEET, {"formula": "y ~ group"}, "nothing before the ~"),
        (VOLUMES, SHEET, {"formula": "~ group +"}, "Cannot read the formula"),
        (VOLUMES, SHEET, {"formula": "~ group - 1"}, "intercept"),
        (VOLUMES, SHEET, {"formula": "~ group + print(1)"}, "Unknown sample sheet column"),
        (VOLUMES, SHEET, {"correlation": "ar1"}, "subject="),
    ],
)
def test_a_fault_is_named(volumes, sheet, options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.Experiment(volumes, sheet, **options)


def test_the_control_is_never_chosen_by_the_alphabet():
    with pytest.warns(dc.AnalysisWarning, match="No control was named"):
        assert from_logs(noise(5, 4), "zzaa").control == "z"
    assert from_logs(noise(5, 4), ["a", "a", "WT", "WT"]).control == "WT"


def test_genotypes_that_differ_by_case_stay_apart():
    assert from_logs(noise(5, 4), ["AA", "AA", "aa", "aa"]).treatment == "aa"


def test_repeated_spots_and_identical_gels_are_reported():
    copied = VOLUMES.assign(control_2=VOLUMES["control_1"]).rename(index={"s2": "s1"})
    experiment = dc.Experiment(copied, SHEET)
    assert "'s1' is repeated" in experiment.warnings[0]
    assert "'control_1', 'control_2' are identical" in experiment.warnings[1]
    assert dc.Pipeline().run(experiment).spots["spot"].tolist() == list(copied.index)


def test_a_confounded_factor_is_an_error_in_the_model_and_a_warning_outside():
    sheet = SHEET.assign(dye=["Cy5"] * 3 + ["Cy3"] * 3)
    with pytest.raises(dc.InputError, match="'group' is confounded with 'dye'"):
        dc.Experiment(VOLUMES, sheet, formula="~ group + dye")
    with pytest.warns(dc.AnalysisWarning, match="'dye' is confounded with 'group'"):
        dc.Experiment(VOLUMES, sheet)
    assert not dc.Experiment(VOLUMES, SHEET.assign(dye=["Cy5", "Cy3"] * 3)).warnings


def test_a_filtered_data_frame_with_a_sample_column_is_a_sheet():
    sheet = SHEET.reset_index().drop(1).sort_values("group", ascending=False)
    assert dc.Experiment(VOLUMES[sheet["sample"]], sheet).volumes.shape == (40, 5)


@pytest.mark.parametrize("label", ["Internal standard", "pool", "mix"])
def test_a_group_that_looks_like_a_standard_gets_a_hint(label):
    dige = dc.simulate(design="dige", spots=10)
    with pytest.warns(dc.AnalysisWarning, match="use standard="):
        dc.Experiment(dige.volumes, dige.samples.replace("standard", label), treatment="treated")


def test_an_ordinary_group_may_be_called_standard():
    sheet = SHEET.replace("control", "Standard")
    with pytest.raises(dc.InputError, match="ordinary group"):
        dc.Experiment(VOLUMES, sheet)
    assert dc.Experiment(VOLUMES, sheet, control="standard").control == "Standard"


def test_zeros_that_stand_for_missing_logs_get_a_warning():
    logs = noise(20, 4)
    logs[:3, 0] = 0
    with pytest.warns(dc.AnalysisWarning, match="3 cells hold one value far below"):
        from_logs(logs, "aabb")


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
    with pytest.warns(dc.AnalysisWarning, match="kept as different" if groups == 3 else "as one"):
        experiment = from_logs(noise(5, 6), ["control", "control", *labels.split()])
    assert len(experiment.design.levels) == groups


def test_a_transposed_frame_is_told_so():
    with pytest.raises(dc.InputError, match=r"is transposed.*values\.T"):
        dc.Experiment(VOLUMES.T, SHEET)
