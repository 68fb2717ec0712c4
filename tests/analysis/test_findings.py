"""The checks of the images, on faults that were put in."""

import re
import shlex
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from dige_compare.analysis.checks import statistics
from tests.support import assert_close, from_logs, noise, save, within_chance

DESIGNS = {
    "independent": {},
    "paired": {"design": "paired"},
    "dige": {"design": "dige"},
    "replicates": {"replicates": 2},
}


def findings(experiment, **steps):
    return dc.quality(dc.Pipeline(**steps).run(experiment)).findings


def named(found):
    return [(x.kind, *x.images) for x in found]


def calls(experiment, **steps):
    return (dc.Pipeline(**steps).run(experiment).spots["call"] != "none").sum()


def ruin(volumes, image, sd=1.6):
    volumes[image] *= 2 ** np.random.default_rng(1).normal(0, sd, len(volumes))


@pytest.mark.parametrize("design", DESIGNS)
def test_each_fault_is_named_in_each_design_and_a_sound_one_is_not(design):
    simulation = dc.simulate(spots=400, fold_change=4, **DESIGNS[design])
    assert findings(simulation.experiment) == ()
    volumes, sheet = simulation.volumes, simulation.samples
    control, treated = (sheet.index[sheet["group"] == x] for x in ("control", "treated"))

    noisy, gappy = volumes.copy(), volumes.copy()
    ruin(noisy, treated[2], 2)
    gappy.loc[::3, control[1]] = np.nan
    swapped = volumes.rename(columns={control[0]: treated[0], treated[0]: control[0]})
    assert named(findings(dc.Experiment(noisy, sheet))) == [("noisy", treated[2])]
    assert named(findings(dc.Experiment(gappy, sheet))) == [("missing", control[1])]
    (swap,) = findings(dc.Experiment(swapped, sheet))
    assert (swap.kind, set(swap.images)) == ("mislabelled", {control[0], treated[0]})


def test_noise_is_measured_as_a_standard_deviation():
    sd = np.array([0.3] * 7 + [1.2])
    logs = 20 + np.random.default_rng(0).normal(0, sd, (2000, 8))
    quality = dc.quality(dc.Pipeline(normalize="none").run(from_logs(logs, "aaaabbbb")))
    assert_close(quality.images["noise"], sd, 0.1, 0)


def test_a_ruined_gel_is_found_under_large_differences_between_subjects():
    rng = np.random.default_rng(0)
    logs = np.tile(rng.normal(20, 1, (500, 6)), 2) + rng.normal(0, 0.2, (500, 12))
    logs[:, 8] += rng.normal(0, 0.8, 500)
    experiment = from_logs(logs, {"group": list("aaaaaabbbbbb"), "subject": list("uvwxyz") * 2})
    assert named(findings(experiment)) == [("noisy", "image 9")]


def test_a_ruined_standard_is_named():
    simulation = dc.simulate(spots=300, design="dige")
    ruin(simulation.volumes, "standard_2", 2)
    found = findings(simulation.experiment)
    assert named(found) == [("noisy", "control_2", "treated_2")]
    assert "'standard_2'" in found[0].evidence


def test_the_remedies_do_what_the_warning_says(cli, tmp_path):
    simulation = dc.simulate(spots=300, per_group=5, fold_change=3)
    ruin(simulation.volumes, "treated_3", 2)
    awkward = {"treated_3": "it's $3"}
    volumes, sheet = simulation.volumes.rename(columns=awkward), simulation.samples.rename(awkward)
    simulation = SimpleNamespace(volumes=volumes, samples=sheet)
    command = "analyze", *save(simulation, tmp_path), "--no-report", "--test", "moderated"
    warning = cli(*command).err
    before = (pd.read_csv("dige-results/spots.csv")["call"] != "none").sum()
    flags, promised, now = re.search(
        r"\((--ignore .*?)\),.*?be (\d+) instead of (\d+)", warning
    ).groups()
    cli(*command, *shlex.split(flags))
    assert (pd.read_csv("dige-results/spots.csv")["call"] != "none").sum() == int(promised)
    assert int(now) == before < int(promised)
    assert "--test auto allows" in warning
    assert "--test auto" not in cli(*command[:-2]).err


def test_no_remedy_is_advised_that_would_fail():
    logs = noise(300, 4)
    logs[:, 3] += np.random.default_rng(1).normal(0, 2, 300)
    (finding,) = findings(from_logs(logs, "aabb"), test="student")
    assert finding.images == ("image 4",)
    assert [x.options for x in finding.actions] == [{"test": "auto"}]


def test_the_case_of_the_ruined_gel(data):
    folder = data.parent / "cases" / "ruined-gel"
    (finding,) = findings(dc.read(folder / "table.csv", folder / "samples.csv"))
    clean = dc.read(folder / "clean.csv", folder / "clean-samples.csv")
    assert (finding.kind, finding.images) == ("noisy", ("treated_3",))
    assert f'(ignore="treated_3"), the calls would be {calls(clean)} ' in finding.remedy
    assert findings(clean) == ()


@pytest.mark.parametrize(
    ("column", "effect", "term"),
    [
        (list("AB") * 6, [0, 1] * 6, "box"),
        ([1, 2, 3] * 4, [0, 1, 0] * 4, "box"),
        ([1, 2, 3] * 4, [0, 1.3, 2] * 4, "box"),
        ([5, 11, 2, 8, 1, 9, 12, 3, 7, 4, 10, 6], None, "numeric(box)"),
    ],
    ids=["batch", "numbered batch", "numbered batch that drifts", "run order"],
)
def test_a_batch_that_explains_more_than_the_groups_gets_a_formula(column, effect, term):
    logs, effect = noise(400, 12), effect or np.array(column) / 8
    logs[:40, 6:] += 1
    sheet = {"group": list("aaaaaabbbbbb"), "box": column}
    assert findings(from_logs(logs, sheet), test="moderated") == ()
    logs += np.random.default_rng(1).normal(0, 0.8, (400, 1)) * effect
    (finding,) = findings(from_logs(logs, sheet), test="moderated")
    assert [x.options for x in finding.actions] == [{"formula": f"~ group + {term}"}]
    assert findings(from_logs(logs, sheet, formula=f"~ group + {term}"), test="moderated") == ()
    assert findings(from_logs(logs, sheet)) == ()  # the default allows for its pattern


def test_animals_that_respond_unequally_are_not_mislabelled():
    logs = 20 + np.random.default_rng(0).normal(0, 0.3, (600, 12))
    logs[:60, 6:] += np.outer(np.resize([1.2, -1.2], 60), [0.1, 0.7, 0.9, 1.1, 1.3, 1.5])
    assert findings(from_logs(logs, "aaaaaabbbbbb")) == ()


def test_controls_that_do_not_change_with_time_are_not_mislabelled():
    logs = noise(300, 24)
    logs[:40, 18:] += 2
    sheet = {
        "group": np.repeat(["control", "treated"], 12),
        "time": np.tile(np.repeat(["day 0", "day 7"], 6), 2),
    }
    for formula in "~ group * time", "~ group + time":
        assert findings(from_logs(logs, sheet, formula=formula)) == ()
    logs[:, [12, 18]] = logs[:, [18, 12]]
    found = findings(from_logs(logs, sheet, formula="~ group * time"))
    assert named(found) == [("mislabelled", "image 13", "image 19")]


def test_a_group_of_poor_gels_is_reported_and_a_somewhat_noisier_one_is_not():
    for times, kinds in (1.8, []), (4, [("noisy-group",)]):
        logs = 20 + np.random.default_rng(0).normal(0, 0.3, (400, 10)) * np.repeat([1, times], 5)
        assert named(findings(from_logs(logs, "aaaaabbbbb"), test="moderated")) == kinds
        assert findings(from_logs(logs, "aaaaabbbbb")) == ()  # each group has its own noise


def test_the_rotation_test_holds_its_level_when_one_factor_drives_all_spots():
    rng, known, column = np.random.default_rng(0), np.ones((6, 1)), np.resize([0.0, 1.0], (6, 1))
    tables = (
        rng.normal(size=(50, 1)) * rng.normal(size=6) + rng.normal(size=(50, 6)) for _ in range(600)
    )
    p = np.array([statistics.p_value(statistics.similarities(x), known, column) for x in tables])
    assert within_chance(p <= 0.05, 0.05)
    assert within_chance(p, 0.5)


@pytest.mark.parametrize(("images", "columns"), [(12, 2), (200, 60)])
def test_the_rotation_test_of_one_spot_is_the_f_test(images, columns):
    rng, known = np.random.default_rng(0), np.ones((images, 1))
    column = rng.normal(size=(images, columns))
    for y in rng.normal(size=(3, images)):
        left = np.linalg.lstsq(np.hstack([known, column]), y)[1][0] / (images * y.var())
        exact = stats.beta.cdf(left, (images - 1 - columns) / 2, columns / 2)
        found = statistics.p_value(np.outer(y, y), known, column)
        assert abs(found - exact) < 4 * np.sqrt(exact * (1 - exact) / 4000) + 1 / 4000


def test_a_distance_rests_on_the_spots_that_both_images_have():
    values = np.random.default_rng(0).normal(size=(60, 3))
    values[:10, 0] = values[5:20, 1] = values[25:, 2] = np.nan
    expected = np.full((3, 3), np.nan)  # the third image shares too few spots with the others
    expected[0, 1] = expected[1, 0] = (
        np.abs(values[20:, 0] - values[20:, 1]).mean() ** 2 * np.pi / 2
    )
    assert_close(statistics.distances(values), expected)
