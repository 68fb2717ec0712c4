"""The error-rate study in small. Each default holds its rate, where the large-sample forms fail."""

import numpy as np
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import from_logs, noise
from validation.error_designs import plans, simulate
from validation.error_rates import BOUND, outcomes

PLANS = {(plan.name, plan.size): plan for plan in plans()}
RUNS = 40
# A rate of BOUND gives more null experiments with a call than this once in a thousand.
MOST = stats.binom.isf(1e-3, RUNS, BOUND)


def worst(name, size="small", runs=RUNS, reading=None, **steps):
    """The most null experiments with a call for one term, and whether the run warned of it."""
    nulls = [False] * runs
    experiment = simulate(PLANS[name, size], 0, changed=nulls, loading=0, **(reading or {}))
    rows = list(outcomes(dc.Pipeline(normalize="none", **steps).run(experiment)))
    called = [(row["term"], row["first"] + row["rest"] > 0) for row in rows]
    counts = [sum(hit for term, hit in called if term == name) for name, _ in called]
    return max(counts), rows[0]["warned"]


@pytest.mark.parametrize(
    "name", [x for x, size in PLANS if size == "small" and "visits, `" not in x]
)
def test_the_default_holds_its_rate_with_three_a_group(name):
    assert worst(name, reading={"gaps": "Serial" not in name})[0] <= MOST


def test_a_tank_effect_of_one_size_does_not_hide_the_noisy_spots():
    count, _ = worst("Tanks", runs=400, reading={"alike": True, "shared": 0.7})
    assert count <= stats.binom.isf(0.01, 400, BOUND)


def test_brunners_test_holds_its_rate():
    assert worst("Three visits, three missed", test="brunner")[0] <= MOST


@pytest.mark.parametrize(
    ("name", "reading", "steps"),
    [
        ("Two visits", {}, {"df": "asymptotic"}),
        ("Two visits", {}, {"df": "asymptotic", "test": "brunner"}),
        ("Tanks", {"nested": "fixed"}, {}),
        ("DIGE, one group twice on a gel", {"gel_effect": "none"}, {}),
        ("Two groups", {"gaps": True}, {"impute": "minimum", "test": "moderated-huber"}),
    ],
    ids=str,
)
def test_the_other_forms_fail_this_test_and_warn(name, reading, steps):
    count, warned = worst(name, runs=20, reading=reading, **steps)
    assert count > MOST
    assert warned


def test_with_one_or_two_df_the_prior_is_fitted_by_likelihood():
    logs = noise(100, 6)
    logs[::3, 0] = np.nan
    experiment = from_logs(logs, {"group": list("aaabbb"), "subject": list("xyzxyz")})
    result = dc.Pipeline(normalize="none").run(experiment)
    assert "fitted by likelihood" in " ".join(result.warnings)
    limma, likelihood = (
        dc.two_group_test(logs[:, :3], logs[:, 3:], paired=True, prior=prior).attrs
        for prior in ("constant", "unequal-df")
    )
    assert 1 / result.fitted["prior_df"] == pytest.approx(1 / likelihood["prior_df"] + 0.05)
    assert dc.Pipeline(normalize="none", df="asymptotic").run(experiment).fitted == limma


@pytest.mark.parametrize("shared", [0, 3])
@pytest.mark.parametrize("name", ["DIGE, both groups on a gel", "DIGE, gels of both kinds"])
def test_on_dige_the_default_has_the_power_of_the_better_analysis(name, shared):
    changed = [True] * 15
    experiment = simulate(
        PLANS[name, "usual"], 0, changed=changed, change=0.6, shared=shared, loading=0
    )
    default, *others = (
        sum(row["first"] for row in outcomes(dc.Pipeline(normalize="none").run(reading)))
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
    said = " ".join(x for x in result.warnings if 'test="moderated" has no such limit' in x)
    assert says in said if says else not said
