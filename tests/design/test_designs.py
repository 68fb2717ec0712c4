"""DIGE, pairs and technical replicates, from the sheet to the result."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import assert_close, codes, false_share, from_logs, noise, refused, within_chance

PLAIN = dc.Pipeline(normalize="none", test="student")


@pytest.mark.parametrize("standard_dye", ["Cy2", "Cy5"])
def test_each_sample_is_divided_by_the_standard_on_its_own_gel(standard_dye):
    sheet = {
        "group": ["a", "mix"] * 3 + ["b", "mix"] * 3,
        "gel": np.repeat(range(6), 2),
        "dye": ["Cy3", standard_dye] * 6,
    }
    logs = noise(10, 12)
    logs[0, 1] = np.nan
    result = PLAIN.run(from_logs(logs, sheet, standard="mix"))
    ratios = logs[:, ::2] - logs[:, 1::2]
    assert_close(result.normalized, ratios)
    assert result.spots["n_control"][0] == 2  # missing from the standard, so missing for that gel
    assert_close(
        result.spots["p_value"],
        stats.ttest_ind(ratios[:, 3:], ratios[:, :3], axis=1, nan_policy="omit").pvalue,
    )


def test_cy2_is_not_taken_for_a_standard():
    sheet = {"group": list("aaabbb"), "dye": ["Cy2", "Cy3", "Cy5"] * 2}
    assert PLAIN.run(from_logs(noise(5, 6), sheet)).normalized.shape == (5, 6)


def test_a_gel_without_its_standard_is_named():
    simulation = dc.simulate(design="dige", spots=20)
    with refused("gel-without-standard") as caught:
        dc.Experiment(
            simulation.volumes.drop(columns="standard_2"), simulation.samples.drop("standard_2")
        )
    assert "gel 'gel_2' has" in str(caught.value)


@pytest.mark.parametrize("column", ["gel", "subject"])
def test_pairs_are_matched_by_name(column):
    logs = noise(10, 8)
    spots = PLAIN.run(from_logs(logs, {"group": list("aaaabbbb"), column: list("wxyzzyxw")})).spots
    assert_close(spots["p_value"], stats.ttest_rel(logs[:, :3:-1], logs[:, :4], axis=1).pvalue)


def test_a_sample_without_a_partner_is_reported():
    with pytest.warns(dc.AnalysisWarning, match="partner: 'image 4'"):
        experiment = from_logs(noise(5, 7), {"group": list("aaaabbb"), "subject": list("wxyzwxy")})
    assert "unpaired-samples" in codes(experiment.warnings)


def test_technical_replicates_are_averaged_unless_asked_otherwise():
    logs = noise(10, 12)
    experiment = from_logs(logs, {"group": list("aaaaaabbbbbb"), "subject": np.repeat(range(6), 2)})
    means = (logs[:, ::2] + logs[:, 1::2]) / 2
    assert_close(
        PLAIN.run(experiment).spots["p_value"],
        stats.ttest_ind(means[:, :3], means[:, 3:], axis=1).pvalue,
    )
    apart = dc.Pipeline(normalize="none", test="student", replicates="independent").run(experiment)
    assert "replicates-independent" in codes(apart.warnings)
    assert_close(apart.spots["p_value"], stats.ttest_ind(logs[:, :6], logs[:, 6:], axis=1).pvalue)


def test_the_presence_rule_and_a_minimum_of_gels():
    subjects = np.repeat(range(4), [2, 3, 4, 2])
    logs = noise(5, 11)
    for spot, lost in enumerate([[0], [2], [2, 3], [5], [5, 6]]):  # leaves 1/2, 2/3, 1/3, 3/4, 2/4
        logs[spot, lost] = np.nan
    experiment = from_logs(logs, {"group": list("aaaaabbbbbb"), "subject": subjects})
    by_rule = dc.Pipeline(normalize="none", select="presence").run(experiment).spots
    assert by_rule["p_value"].notna().tolist() == [False, True, False, True, False]
    by_count = dc.Pipeline(normalize="none", min_gels=10).run(experiment).spots
    assert by_count["p_value"].notna().tolist() == [True, True, False, True, False]


def test_ready_ratios_are_recognised_and_only_centred():
    simulation = dc.simulate(design="dige", spots=200)
    volumes, sheet = simulation.volumes, simulation.samples.query("group != 'standard'")
    ratios = volumes[sheet.index] / volumes[sheet["gel"].str.replace("gel", "standard")].to_numpy()
    from_ratios = dc.Experiment(ratios, sheet[["group"]])
    median = dc.Pipeline(normalize="median", test="moderated")
    assert from_ratios.ratios
    pd.testing.assert_frame_equal(
        median.run(from_ratios).spots,
        median.run(simulation.experiment.with_options(gel_effect="none")).spots,
    )


@pytest.mark.parametrize(
    ("design", "dye_swap"), [("dige", True), ("dige", False), ("paired", True)]
)
def test_fold_changes_are_unbiased_and_the_fdr_holds_despite_gel_and_dye_effects(design, dye_swap):
    slopes, offsets, false = [], [], []
    for seed in range(40):
        simulation = dc.simulate(
            design=design, dye_swap=dye_swap, gel_sd=1.5, dye_bias=1.0, spots=1000, seed=seed
        )
        spots, truth = dc.Pipeline().run(simulation.experiment).spots, simulation.truth
        slope, offset = np.polyfit(truth["log2_fc"], spots["log2_fc"], 1)
        slopes.append(slope)
        offsets.append(offset)
        false.append(false_share(spots["call"] != "none", truth["changed"]))
    assert np.mean(slopes) == pytest.approx(1, abs=0.02)
    assert within_chance(offsets, 0)
    assert np.mean(false) < 0.05 or within_chance(false, 0.05, errors=2)
