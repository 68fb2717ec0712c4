"""The advice, on a simulator that shares no code with the trials."""

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.analysis.stages import Stages
from dige_compare.studies.evidence import with_limits
from dige_compare.studies.noise import Noise
from tests.support import assert_close, from_logs, noise
from validation.simulator import Setting, simulated

DEFAULT = dc.Pipeline(normalize="stable", test="moderated")  # far quicker than auto


def compared(setting, **options):
    return dc.compare(simulated(setting, 0)[0], **{"shuffles": 30, "test": "moderated"} | options)


def verdicts(found, axis):
    return dict(zip(found.grid[axis], found.grid["verdict"], strict=True))


@pytest.mark.parametrize("up", [0, 1])
def test_normalizing_on_all_spots_fails_where_the_changes_go_one_way(up):
    found = compared(Setting(changed=0.3, up=up), normalize="quantile,stable")
    assert verdicts(found, "normalize") == {"quantile": "unreliable", "stable": "holds"}
    assert found.recommended == DEFAULT
    rows = found.scenarios.set_index(["pipeline", "scenario"]).loc[str(DEFAULT)]
    own, other = ("up", "down") if up else ("down", "up")
    assert rows.loc["as in your data", f"share_{own}"] == pytest.approx(0.3, abs=0.04)
    assert rows["ruled_out"][[f"many, {own}", f"many, {other}"]].tolist() == [False, True]
    assert "batch that follows the groups" in found.verdict


def test_a_small_noisy_group_needs_the_default():
    found = compared(Setting((8, 4), noisier=2), test="moderated,auto", shuffles=42)
    assert verdicts(found, "test") == {"moderated": "unreliable", "auto": "holds"}
    assert found.headline == "The standard analysis holds on your gels"


def test_gel_weights_win_back_the_power_that_a_bad_gel_costs():
    assert compared(Setting(bad_gel=4), weights="none,gels").recommended.weights == "gels"


@pytest.mark.parametrize(
    "setting",
    [
        Setting((3, 3)),
        Setting((3, 3), design="paired"),
        Setting((3, 3), design="dige"),
        Setting((3, 3, 3)),
    ],
    ids=["3 against 3", "3 pairs", "3 two-dye gels", "three groups"],
)
def test_the_smallest_designs_get_advice(setting):
    found = compared(setting, adjust="bh,none", shuffles=60)
    assert verdicts(found, "adjust") == {"bh": "holds", "none": "unreliable"}
    assert found.error_rate.low <= found.error_rate.estimate <= found.error_rate.high < 0.15


def course():
    subjects = np.repeat(np.arange(8), 3)
    logs = noise(300, 24) + np.random.default_rng(1).normal(0, 0.5, (300, 8))[:, subjects]
    sheet = {"group": np.repeat(list("ab"), 12), "time": list("xyz") * 8, "subject": subjects}
    return from_logs(logs, sheet, formula="~ group * time")


def batches():
    logs = noise(300, 12) + np.outer(np.random.default_rng(1).normal(size=300), [0, 1] * 6)
    sheet = {"group": np.repeat(list("ab"), 6), "batch": list("xy") * 6}
    return from_logs(logs, sheet, formula="~ group + batch")


NOISE = {
    "3 against 3": lambda: simulated(Setting((3, 3), changed=0.3, up=1), 0)[0],
    "pairs": lambda: simulated(Setting(design="paired"), 0)[0],
    "dige": lambda: simulated(Setting(design="dige"), 0)[0],
    "gaps": lambda: simulated(Setting(lost=0.2), 0)[0],
    "replicates": lambda: dc.simulate(spots=300, per_group=4, replicates=2).experiment,
    "course": course,
    "batches": batches,
}


@pytest.mark.parametrize("design", NOISE)
def test_without_added_changes_the_trials_give_uniform_p_values(design):
    stages, rng = Stages.of(NOISE[design](), 0), np.random.default_rng(0)
    source, spots, p = Noise(stages, DEFAULT), np.arange(len(stages.volumes)), []
    for _ in range(25):
        trial = Stages(source.volumes(spots, 0, rng), stages.design, (0,), stages.facts)
        p.extend(next(iter(trial.decisions(DEFAULT).values())).null.p_value)
    assert np.mean(np.array(p) < 0.05) == pytest.approx(0.05, abs=0.012)
    assert np.mean(np.array(p) < 0.5) == pytest.approx(0.5, abs=0.03)


def test_each_gel_keeps_its_own_noise():
    stages = Stages.of(
        from_logs(
            noise(500, 8) + np.random.default_rng(1).normal(size=(500, 8)) * np.eye(8)[2],
            "aaaabbbb",
        ),
        0,
    )
    made = Noise(stages, DEFAULT).volumes(np.arange(500), 0, np.random.default_rng(0))
    before, after = (
        (x - np.median(x, axis=1, keepdims=True)).std(axis=0)
        for x in map(np.log2, (stages.volumes, made))
    )
    np.testing.assert_allclose(after, before, rtol=0.2)


def test_a_fold_threshold_is_scored_against_its_own_hypothesis():
    # A quarter of the added changes lie right on the threshold, so a call on them is false.
    found = compared(Setting((10, 10)), min_fold=2, adjust="bh,none", shuffles=10)
    curves = found.calibration.query("measure == 'power' and at == 2")["estimate"].tolist()
    assert curves[1] == pytest.approx(0.05, abs=0.05)
    assert found.grid["spiked_power"].min() > 0.8


def test_a_result_that_hangs_on_one_gel_names_it():
    logs = noise(300, 8)
    logs[:40, 4:7] += 2.5
    logs[:40, 7] -= 2  # against its group, so that it hides the changes
    found = dc.compare(from_logs(logs, "aaaabbbb"), adjust="by", test="moderated", shuffles=20)
    assert found.fragile == ("image 8",)
    (message,) = (x for x in found.warnings if x.code == "fragile-result")
    assert "without the image 'image 8'" in message
    assert compared(Setting((8, 8)), adjust="bh").fragile == ()


@pytest.mark.parametrize(("wrong", "trials"), [(0, 20), (10, 200), (8, 20), (12, 12)])
def test_trials_without_changes_get_the_binomial_interval(r, wrong, trials):
    shares = pd.Series(np.arange(trials) < wrong, dtype=float)
    row = {"n": trials, "fdr": shares.mean(), "fdr_se": shares.sem(), "calls": 3 * shares.mean()}
    limits = with_limits(pd.DataFrame([row])).iloc[0][["fdr_low", "fdr_high"]]
    assert_close(limits, r("binom.test(k, n)$conf.int", k=wrong, n=trials))


def test_reference_spots_are_never_changed_in_a_trial():
    known = [f"s{number}" for number in range(40)]
    options = {"reference_spots": known, "normalize": "stable,median", "test": "moderated"}
    found = dc.compare(from_logs(noise(200, 10), "aaaaabbbbb"), shuffles=10, **options)
    assert [x.reference_spots for x in found.pipelines] == [tuple(known), ()]
    assert found.grid["spiked_fdr"].max() < 0.15


def test_the_grid_says_what_each_pipeline_lacks():
    # With most spots changed, Storey's pi0 is so low that it calls spots with a p-value over alpha.
    logs = noise(1000, 8)
    logs[:800, 4:] += np.linspace(0.5, 3, 800)[:, None]
    options = {"test": "moderated,moderated-huber", "adjust": "bh,storey", "normalize": "none"}
    found = dc.compare(from_logs(logs, "aaaabbbb"), shuffles=0, **options)
    spots = found.pipelines[1].run(found.experiment).spots
    weak = ((spots["call"] != "none") & (spots["ci_low"] < 1) & (spots["ci_high"] > 1)).sum()
    plain, storey, huber = (set(x.split("; ")) for x in found.grid["lacking"][:3])
    assert f"it calls {weak} spot(s) whose own p-value is over 0.05" in storey - plain
    assert "it has no adjusted intervals" in storey - plain
    assert "it warns against itself" in huber - plain


def test_from_the_users_own_list_it_recommends_and_says_what_is_lacking():
    found = compared(Setting(), adjust="holm")
    assert found.recommended.adjust == "holm"
    assert "What this choice lacks on your table: it has no adjusted intervals." in found.verdict


BATCH = np.array([1, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 0])  # five of the treated gels, and one control
BOTH = {"test": "auto,moderated", "shuffles": 10}


def unchanged_but_for(labels, column=None, size=1):
    logs = noise(300, 12) + np.random.default_rng(1).normal(0, size, (300, 6))[:, labels]
    sheet = {"group": list("aaaaaabbbbbb")} | (
        {column: [f"n{x}" for x in labels]} if column else {}
    )
    return from_logs(logs, sheet)


@pytest.mark.parametrize(
    ("labels", "column"),
    [(BATCH, "batch"), (np.arange(12) // 2, "tank"), (np.arange(12) // 2, None)],
    ids=["a batch", "tanks", "unmarked repeats"],
)
def test_a_test_that_ignores_the_design_is_seen_to_fail(labels, column):
    found = dc.compare(unchanged_but_for(labels, column, size=2), **BOTH)
    assert verdicts(found, "test")["moderated"] == "unreliable"
    assert found.recommended.test == "auto"


def test_a_batch_without_an_effect_fails_no_test():
    found = dc.compare(unchanged_but_for(BATCH, "batch", size=0), test="moderated")
    row = found.grid.iloc[0]
    assert row["verdict"] != "unreliable"
    assert row["spiked_fdr"] == pytest.approx(0.05, abs=3 * row["spiked_fdr_se"])


def test_no_pipeline_holds_whose_real_calls_hang_on_a_pattern():
    found = dc.compare(unchanged_but_for(BATCH, size=0.5), test="moderated", shuffles=10)
    assert found.grid["n_significant"][0] > 5
    assert found.grid["verdict"][0] in ("doubtful", "unreliable")
    assert found.recommended is None
    assert "allows for a pattern that your gels share" in found.verdict


def test_nothing_holds_beside_a_batch_that_is_the_groups():
    found = dc.compare(unchanged_but_for(np.arange(12) // 6, "batch", size=0.3), **BOTH)
    assert found.recommended.test == "auto" and found.error_rate is None
    assert "coincides with the groups" in found.verdict
    said = [found.headline, found.verdict, *found.grid["verdict"], *found.scenarios["verdict"]]
    assert "hold" not in " ".join(said)


def test_it_says_how_many_calls_hang_on_a_pattern_along_the_groups(data):
    prostate = dc.read(data / "prostate/prostate.txt", scale="log2")
    left, taken = (dc.Pipeline(**x).run(prostate).spots for x in ({}, {"hidden": 1}))
    called = left["call"] != "none"
    kept = (taken["call"][called] != "none").sum()
    found = dc.compare(prostate, test="moderated", shuffles=10)
    assert f"{called.sum()} call(s) for the groups, {kept} remain" in found.verdict
    assert found.headline == "No trial can vouch for these calls"


def test_progress_counts_every_step_once():
    steps = []
    compared(Setting(), shuffles=10, progress=lambda *x: steps.append(x))
    assert steps == [(done + 1, len(steps)) for done in range(len(steps))]


def test_a_trial_that_drops_the_pairs_of_groups_makes_the_same_calls_for_the_term():
    experiment = simulated(Setting((4, 4, 4), lost=0.2), 0)[0]
    default, whole = dc.Pipeline(normalize="stable"), Stages.of(experiment, 0)
    short = Stages.of(experiment, 0).first_only()
    assert (len(whole.decisions(default)), len(short.decisions(default))) == (4, 1)
    assert_close(short.adjusted(default), whole.adjusted(default))
