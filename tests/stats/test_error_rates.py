"""The error-rate study in small. Each default holds its rate, where the large-sample forms fail.

A table of pure noise is cut into 240 experiments, and each is adjusted alone. For one term, the
number X of experiments with a call is binomial, and the test fails if X > 26:

    true rate 15%:  P(X > 26) = 0.961
    true rate  5%:  P(X > 26) = 0.00008, so under 0.003 for the 33 terms of all designs together

An experiment has 150 spots, or 50 where subjects have visits, whose fit is slow.
validation/error_rates.py measures the rates on larger ones.
"""

import numpy as np
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import codes, from_logs, noise
from validation.error_designs import CHANGED, SPOTS, experiment_of, plans, simulated_logs
from validation.error_rates import BOUND

PLANS = {(plan.name, plan.size): plan for plan in plans()}
RUNS, MOST = 240, 26


@pytest.fixture(autouse=True)
def without_intervals(monkeypatch):
    """No test here reads one, and where spots have gaps they take longer than all else."""

    def blank(decision, settings, called):
        return np.full((4, len(called)), np.nan)

    monkeypatch.setattr("dige_compare.analysis.tables._intervals", blank)


def worst(name, runs=RUNS, spots=None, reading=None, **steps):
    """The most null experiments with a call for one term, and the codes of the run's warnings."""
    plan = PLANS[name, "small"]
    spots = spots or (50 if "time" in plan.sheet else 150)
    nulls = [False] * (runs * spots // SPOTS)
    options = dict(reading or {})
    kinds = {name: options.pop(name) for name in ("gaps", "alike", "shared") if name in options}
    logs = simulated_logs(plan, 0, changed=nulls, loading=0, **kinds)
    experiment = experiment_of(plan, logs, **options)
    result = dc.Pipeline(normalize="none", **steps).run(experiment)
    table, by = result.spots.assign(term=result.spots.get("term", "group")), "term"
    if "contrast" in plan.options:
        table, by = result.contrasts, "contrast"
    counts = [
        sum((dc.p_adjust(run) <= 0.05).any() for run in p.to_numpy().reshape(runs, spots))
        for _, p in table.groupby(by)["p_value"]
    ]
    return max(counts), codes(result.warnings)


def test_the_cut_off_parts_a_rate_of_15_percent_from_one_of_5():
    assert stats.binom.sf(MOST, RUNS, 0.15) > 0.95
    assert stats.binom.sf(MOST, RUNS, 0.05) < 1e-4


@pytest.mark.parametrize(
    "name", [x for x, size in PLANS if size == "small" and "visits, `" not in x]
)
def test_the_default_holds_its_rate_with_three_a_group(name):
    assert worst(name, reading={"gaps": "Serial" not in name})[0] <= MOST


def test_a_tank_effect_of_one_size_does_not_hide_the_noisy_spots():
    count, _ = worst("Tanks", runs=400, spots=SPOTS, reading={"alike": True, "shared": 0.7})
    assert count <= stats.binom.isf(0.01, 400, BOUND)


def test_brunners_test_holds_its_rate():
    assert worst("Three visits, three missed", test="brunner")[0] <= MOST


@pytest.mark.parametrize(
    ("name", "reading", "steps", "code"),
    [
        ("Two visits", {}, {"df": "asymptotic"}, "asymptotic-df"),
        ("Two visits", {}, {"df": "asymptotic", "test": "brunner"}, "asymptotic-df"),
        ("Tanks", {"nested": "fixed"}, {}, "nested-fixed"),
        ("DIGE, one group twice on a gel", {"gel_effect": "none"}, {}, "gels-ignored"),
        (
            "Two groups",
            {"gaps": True},
            {"impute": "minimum", "test": "moderated-huber"},
            "liberal-method",
        ),
    ],
    ids=str,
)
def test_the_other_forms_fail_this_test_and_warn(name, reading, steps, code):
    count, warned = worst(name, reading=reading, **steps)
    assert count > MOST
    assert code in warned


def test_with_one_or_two_df_the_prior_is_fitted_by_likelihood():
    logs = noise(100, 6)
    logs[::3, 0] = np.nan
    experiment = from_logs(logs, {"group": list("aaabbb"), "subject": list("xyzxyz")})
    plain = {"normalize": "none", "test": "moderated"}
    result = dc.Pipeline(**plain).run(experiment)
    assert "prior-by-likelihood" in codes(result.warnings)
    limma, likelihood = (
        dc.two_group_test(logs[:, :3], logs[:, 3:], paired=True, prior=prior).attrs
        for prior in ("constant", "unequal-df")
    )
    assert 1 / result.fitted["prior_df"] == pytest.approx(1 / likelihood["prior_df"] + 0.05)
    assert dc.Pipeline(**plain, df="asymptotic").run(experiment).fitted == limma
    assert dc.Pipeline(normalize="none").run(experiment).fitted["prior_by_likelihood"]


@pytest.mark.parametrize("shared", [0, 3])
@pytest.mark.parametrize("name", ["DIGE, both groups on a gel", "DIGE, gels of both kinds"])
def test_on_dige_the_default_has_the_power_of_the_better_analysis(name, shared):
    changed = [True] * 15
    logs = simulated_logs(
        plan := PLANS[name, "usual"], 0, changed=changed, change=0.6, shared=shared, loading=0
    )
    experiment = experiment_of(plan, logs)

    def found(reading):
        p = dc.Pipeline(normalize="none").run(reading).spots["p_value"].to_numpy()
        return sum((dc.p_adjust(run)[:CHANGED] <= 0.05).sum() for run in p.reshape(-1, SPOTS))

    default, *others = (
        found(reading)
        for reading in (
            experiment,
            *(experiment.with_options(**x) for x in ({"subject": "gel"}, {"gel_effect": "none"})),
        )
    )
    assert default >= 0.95 * max(others)


@pytest.mark.parametrize(
    ("steps", "says"),
    [
        ({"impute": "knn"}, "1 imputed value(s) in 1 spot(s)"),
        ({"normalize": "group-total"}, 'normalize="group-total" uses the labels'),
    ],
    ids=str,
)
def test_imputation_and_group_totals_warn(steps, says):
    logs = noise(40, 8)
    logs[0, 0] = np.nan
    assert says in " ".join(dc.Pipeline(**steps).run(from_logs(logs, "aaaabbbb")).warnings)


@pytest.mark.parametrize(
    ("sheet", "adjust", "says"),
    [
        ({"group": list("aaabbb")}, "bh", "below 0.1 without ties, so it cannot call any spot"),
        ({"group": list("aaaabbbb")}, "bh", "unless at least 58 of the 100 spots"),  # 2 / 70
        ({"group": list("aaaaaabbbbbb")}, "holm", "among 100 spots it cannot call any"),
        ({"group": list("ab" * 5), "subject": np.repeat(range(5), 2)}, "none", "below 0.062"),
        ({"group": list("aabbcc")}, "bh", "Kruskal-Wallis test cannot give a p-value below 0.1 "),
        ({"group": list("ab" * 8)}, "bh", None),
        ({"group": list("aaaabbbb")}, "none", None),
    ],
    ids=range(7),
)
def test_a_rank_test_that_cannot_succeed_says_so(sheet, adjust, says):
    pipeline = dc.Pipeline(normalize="none", test="mann-whitney", adjust=adjust)
    result = pipeline.run(from_logs(noise(100, len(sheet["group"])), sheet))
    said = " ".join(x for x in result.warnings if x.code == "rank-test-limit")
    assert says in said if says else not said
