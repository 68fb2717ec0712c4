"""What the two kinds of trial keep of the gels, and the limit of detection."""

import numpy as np
import pytest

import dige_compare as dc
from dige_compare.analysis.stages import Stages
from dige_compare.studies.noise import Noise
from tests.studies.test_scenarios import DEFAULT, NOISE
from tests.support import from_logs, noise

GROUPS = "aaaaaabbbbbb"


def made(experiment, changes=0.0, *, regroup=False, seed=0):
    stages = Stages.of(experiment, 0)
    spots, rng = np.arange(len(stages.volumes)), np.random.default_rng(seed)
    return np.log2(Noise(stages, DEFAULT).volumes(spots, changes, rng, regroup=regroup))


@pytest.mark.parametrize("design", ["3 against 3", "gaps", "replicates", "course", "batches"])
def test_regrouped_trials_without_changes_give_uniform_p_values(design):
    stages, rng = Stages.of(NOISE[design](), 0), np.random.default_rng(0)
    source, spots, p = Noise(stages, DEFAULT), np.arange(len(stages.volumes)), []
    assert source.regrouping.possible
    for _ in range(25):
        volumes = source.volumes(spots, 0, rng, regroup=True)
        trial = Stages(volumes, stages.design, (0,), stages.facts)
        p.extend(next(iter(trial.decisions(DEFAULT).values())).null.p_value)
    p = np.array(p)[~np.isnan(p)]
    assert np.mean(p < 0.05) == pytest.approx(0.05, abs=0.012)
    assert np.mean(p < 0.5) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("design", ["pairs", "dige"])
def test_blocks_that_hold_both_groups_are_not_regrouped(design):
    assert not Noise(Stages.of(NOISE[design](), 0), DEFAULT).regrouping.possible


def test_a_subject_moves_whole_and_its_visits_keep_their_places():
    stages = Stages.of(NOISE["course"](), 0)
    source = Noise(stages, DEFAULT).regrouping.draw(np.random.default_rng(0)).reshape(8, 3)
    assert (source % 3 == [0, 1, 2]).all()
    assert sorted(source[:, 0] // 3) == list(range(8))
    assert (np.ptp(source // 3, axis=1) == 0).all()
    assert (source[:4] >= 12).any()


def test_regrouping_keeps_two_clusters_of_gels_as_large_as_they_were():
    pattern = np.outer(np.random.default_rng(1).normal(0, 2, 400), [1, -1] * 6)
    experiment = from_logs(noise(400, 12) + pattern, GROUPS)
    for seed in range(5):
        logs = made(experiment, regroup=True, seed=seed)
        logs -= logs.mean(axis=1, keepdims=True)
        side = np.linalg.svd(logs - logs.mean(axis=0), full_matrices=False)[2][0] > 0
        assert side.sum() == 6


def test_a_change_pushes_a_spot_under_the_limit_or_lifts_it_over():
    logs = noise(600, 12)
    limit = np.quantile(logs, 0.25)
    experiment = from_logs(np.where(logs < limit, np.nan, logs), GROUPS)
    near = np.abs(logs.mean(axis=1) - limit) < 0.3
    changes = np.outer(near, np.repeat([-2.0, 2.0], 6))
    assert np.isnan(made(experiment)).mean() == pytest.approx(0.25, abs=0.02)
    gaps = np.isnan(made(experiment, changes))[near & (logs >= limit).any(axis=1)]
    assert gaps[:, :6].mean() > 0.95
    assert gaps[:, 6:].mean() < 0.1


def test_spots_lost_in_matching_stay_lost_whatever_their_change():
    logs = noise(600, 12)
    lost = np.random.default_rng(1).random(logs.shape) < 0.15
    strong = logs.mean(axis=1) > np.median(logs)
    gaps = np.isnan(made(from_logs(np.where(lost, np.nan, logs), GROUPS), 2.0))
    assert (gaps == lost)[strong].all()


def test_a_real_on_off_spot_is_not_on_off_in_the_trials():
    logs = noise(400, 12)
    strongest = np.argsort(-logs.mean(axis=1))[:20]
    logs[strongest, :6] = np.nan
    gaps = np.isnan(made(from_logs(logs, GROUPS)))[strongest]
    assert not gaps[:, :6].all(axis=1).any()


def test_ratios_have_no_limit_of_detection():
    volumes = dc.simulate(spots=200, below_detection=0.2).experiment
    ratios = dc.Experiment(volumes.volumes, volumes.samples, scale="linear", ratios=True)
    assert Noise(Stages.of(volumes, 0), DEFAULT).detection is not None
    assert Noise(Stages.of(ratios, 0), DEFAULT).detection is None
