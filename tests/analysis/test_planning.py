import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import from_logs, noise, refused, within_chance


@pytest.mark.parametrize("adjust", ["none", "bonferroni", "bh"])
@pytest.mark.parametrize("paired", [False, True])
def test_simulation_confirms_the_planned_power(adjust, paired):
    options = {"adjust": adjust, "spots": 2000, "changed": 0.1, "paired": paired}
    n = dc.sample_size(2, 0.4, **options)
    assert dc.power(n - 1, 2, 0.4, **options) < 0.8 <= dc.power(n, 2, 0.4, **options)
    rng, reached = np.random.default_rng(0), []
    for _ in range(100):
        control, treatment = rng.normal(0, np.sqrt(0.2 if paired else 0.4), (2, 2000, n))
        treatment[:200] += 1
        p = dc.two_group_test(control, treatment, "student", paired=paired)["p_value"]
        reached.append(np.mean(dc.p_adjust(p, adjust)[:200] <= 0.05))
    assert within_chance(reached, dc.power(n, 2, 0.4, **options))


def test_the_sample_size_is_rs_rounded_up(r):
    assert dc.sample_size(1.5, 0.3, target=0.9) == r(
        "ceiling(power.t.test(delta = log2(1.5), sd = sqrt(0.3), power = 0.9, strict = TRUE)$n)"
    )


def test_the_sample_size_for_an_interval_length():
    n = dc.sample_size_for_interval(1.0, 0.5)
    before, reached = (2 * stats.t.ppf(0.975, 2 * k - 2) * np.sqrt(1 / k) for k in (n - 1, n))
    assert reached <= 1 < before


def test_a_pilot_gives_its_minimum_median_and_maximum_variance():
    pilot = dc.simulate(spots=101).experiment
    logs = np.log2(dc.normalize(pilot.volumes.to_numpy()))
    pooled = (logs[:, :6].var(axis=1, ddof=1) + logs[:, 6:].var(axis=1, ddof=1)) / 2
    assert list(dc.pilot_variances(pilot).values()) == pytest.approx(
        np.quantile(pooled[pooled > 1e-20], [0, 0.5, 1])
    )


def test_a_pilot_of_three_groups_counts_only_the_spots_with_two_values_in_each():
    logs = noise(101, 12)
    logs[:10] += np.random.default_rng(1).normal(0, 3, (10, 12))  # they would be the maximum
    logs[:5, :4] = logs[5:10, 5:8] = logs[10:30, 9] = np.nan
    pilot = from_logs(logs, "aaaabbbbcccc")
    groups = np.log2(dc.normalize(pilot.volumes.to_numpy()))[10:].reshape(-1, 3, 4)
    squares = np.nansum((groups - np.nanmean(groups, axis=2, keepdims=True)) ** 2, axis=(1, 2))
    pooled = squares / (np.isfinite(groups).sum(axis=(1, 2)) - 3)
    assert list(dc.pilot_variances(pilot).values()) == pytest.approx(
        np.quantile(pooled[pooled > 1e-20], [0, 0.5, 1])
    )


def test_a_pilot_without_a_spot_in_all_groups_is_refused():
    logs = noise(30, 12)
    logs[:15, :4] = logs[15:, 4:8] = np.nan
    with refused("no-variation"):
        dc.pilot_variances(from_logs(logs, "aaaabbbbcccc"))


def test_a_target_out_of_reach_is_an_error():
    with refused("target-out-of-reach"):
        dc.sample_size(1, 0.5)


def test_jungs_randomization_table():
    numbers = [1.92, 0.15, -0.64, -1.00, -0.83, 1.02, 0.16, 0.54, -0.19, 0.34]
    assert np.flatnonzero(dc.assign_groups(numbers) == 0).tolist() == [1, 2, 3, 4, 8]


@pytest.mark.parametrize(
    ("design", "groups"),
    [
        ("dige", "ab"),
        ("dige", "abc"),
        ("dige-single", "abc"),
        ("paired", "ab"),
        ("single-stain", "ab"),
    ],
)
@pytest.mark.parametrize("per_group", [4, 5])
def test_a_layout_is_balanced_seeded_and_accepted_as_a_sample_sheet(design, groups, per_group):
    sheet = dc.plan_layout(list(groups), per_group, design=design, seed=1)
    assert sheet.equals(dc.plan_layout(list(groups), per_group, design=design, seed=1))
    assert not sheet.equals(dc.plan_layout(list(groups), per_group, design=design, seed=2))
    samples = sheet[sheet["group"] != "standard"]
    assert (samples.groupby("group")["subject"].nunique() == per_group).all()
    assert not samples.duplicated(["gel", "group"]).any()
    if "dye" in sheet:
        assert (
            np.ptp(pd.crosstab(samples["group"], samples["dye"]).to_numpy(), axis=1).max()
            == per_group % 2
        )
    volumes = pd.DataFrame(
        np.random.default_rng(0).lognormal(12, 1, (30, len(sheet))), columns=sheet.index
    )
    result = dc.Pipeline().run(dc.Experiment(volumes, sheet, control="a"))
    assert not result.warnings
    assert (result.spots["n_control"] == per_group).all()


def test_a_plain_analysis_and_its_power_load_neither_formulaic_nor_scipy_stats():
    script = (
        "import sys, dige_compare as dc; dc.analyze(dc.simulate(spots=50).experiment); "
        "dc.power(4, 2, 0.25); sys.exit(bool({'formulaic', 'scipy.stats'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
