"""`--gaps model`. Expected values come from the definition in docs/specification/gaps.md, or from the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import dige_compare as dc
from dige_compare.analysis.tables import in_words
from dige_compare.stats.gap_detection import Detection, Table
from dige_compare.stats.gap_equations import Design, Held, rank
from dige_compare.stats.gap_profile import Fit, Profile
from dige_compare.stats.linear import Blocked, Precision
from tests.support import assert_close, codes, false_share, from_logs, noise, refused

pytestmark = pytest.mark.filterwarnings("ignore::dige_compare.AnalysisWarning")

TWO = {"group": list("aaaaaabbbbbb")}
DIGE = {"group": ["a", "b", "standard"] * 6, "gel": np.arange(18) // 3}
DESIGNS = {
    "two groups": (TWO, {}),
    "three groups": ({"group": list("aaaabbbbcccc")}, {}),
    "formula": (TWO | {"sex": list("fm" * 6)}, {"formula": "~ group + sex"}),
    "contrast": ({"group": list("aaaabbbbcccc")}, {"contrast": "b - (a + c) / 2"}),
    "pairs": ({"group": list("ab" * 6), "subject": np.arange(12) // 2}, {}),
    "replicates": ({"group": list("a" * 8 + "b" * 8), "subject": np.arange(16) // 2}, {}),
    "tanks": (TWO | {"tank": list("ppqqrrssttuu")}, {"formula": "~ group / tank"}),
    "DIGE": (DIGE, {}),
}
DESIGNS_TWO = np.column_stack([np.ones(12), np.arange(12) >= 6])


def faded(logs, limit=18.8, lost=0.03, seed=1):
    rng = np.random.default_rng(seed)
    faint = logs + rng.normal(0, 0.4, logs.shape) < limit
    return np.where(faint | (rng.random(logs.shape) < lost), np.nan, logs)


def run(logs, sheet=TWO, options=(), **settings):
    pipeline = dc.Pipeline(**{"test": "moderated", "gaps": "model", "normalize": "none"} | settings)
    return pipeline.run(from_logs(logs, sheet, **dict(options)))


def of_one_spot(readings, columns, sd, df):
    """Its fit, and the profile of the last coefficient."""
    fit = Fit(readings, design := Design(columns), np.array([sd]), np.array([df]))
    weights = np.linalg.pinv(columns)[-1:] @ design.matrix
    return fit, Profile(fit, np.array([0]), weights.T, np.ones(1))


def changed(spots=600, sheet=TWO, seed=0):
    change = np.where(np.arange(spots) < spots // 5, np.resize([2.0, -2.0], spots), 0)
    in_b = np.array(sheet["group"]) == "b"
    return noise(spots, len(in_b), seed) + np.outer(change, in_b), change


@pytest.mark.parametrize("design", DESIGNS)
def test_a_table_without_gaps_gives_the_result_of_ignoring_them(design):
    logs = changed(60, DESIGNS[design][0])[0]
    ours, usual = (run(logs, *DESIGNS[design], gaps=x) for x in ("model", "ignore"))
    pd.testing.assert_frame_equal(ours.spots, usual.spots, check_exact=True)
    assert ours.fitted == usual.fitted


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_finds_more_and_bounds_its_on_off_spots(design):
    sheet, options = DESIGNS[design]
    logs, change = changed(250, sheet)
    logs[0] += np.where(np.array(sheet["group"]) == "b", 22 - logs[0].max(), -20)
    logs = faded(logs, lost=0.01)
    ours, usual = (run(logs, sheet, options, gaps=x) for x in ("model", "ignore"))

    def rows(result):
        table = result.spots if result.contrasts is None else result.contrasts
        return table.drop_duplicates("spot").reset_index()

    called, before = ((rows(x)["call"] != "none").to_numpy() for x in (ours, usual))
    assert called[change != 0].sum() > before[change != 0].sum()
    assert false_share(called, change != 0) < 0.15
    spot = rows(ours).iloc[0]
    if design != "DIGE":  # its standard lacks this spot
        assert (spot["call"], spot["ci_high"]) == ("up", np.inf)
        assert np.isnan(spot["fold_change"]) and 2 < spot["ci_low"] < 2**4
        assert spot["note"].endswith(in_words(np.log2(spot["ci_low"])))
        assert np.isnan(rows(usual)["p_value"][0])


@pytest.mark.parametrize("design", ["two groups", "pairs", "formula", "tanks"])
@pytest.mark.parametrize("settings", [{}, {"min_fold": 1.5, "weights": "gels", "prior": "trend"}])
def test_a_loss_far_above_the_limit_leaves_the_moderated_t(design, settings):
    logs = changed(120, DESIGNS[design][0])[0]
    logs[:60] += 15
    logs[np.arange(60), np.arange(60) % 12] = np.nan
    ours, usual = (run(logs, *DESIGNS[design], gaps=x, **settings) for x in ("model", "ignore"))
    assert ours.fitted["gap_lost"] > 0.02
    for column in "log2_fc", "statistic", "df", "p_value", "ci_low", "ci_high_adjusted":
        assert_close(ours.spots[column], usual.spots[column], 1e-5)


@pytest.mark.parametrize("subjects", [4, 40])
def test_absorbing_subjects_solves_the_dense_equations(subjects):
    """Every other subject has a slope of its own, and all share a covariate far from 0."""
    rng, own = np.random.default_rng(0), np.repeat(np.eye(subjects), 4, axis=0)
    visit = np.tile(np.arange(4.0), subjects)[:, None]
    age = rng.normal(100, 1, visit.shape)
    columns = np.hstack([visit**0, age, own[:, 1:], (own * visit)[:, ::2]])
    y, weights = rng.normal(size=(3, len(own))), rng.uniform(0.5, 2, len(own))
    y[1, :4] = y[2, 5:7] = np.nan
    design, precision = Design(columns), ~np.isnan(y.T) * weights[:, None]
    means = design.means(design.fit(precision, np.nan_to_num(y.T))[0])
    leverages, ranks = (
        design.leverages(precision),
        rank(design.leverages(precision > 0), precision > 0),
    )
    terms = np.delete(columns, range(2, subjects + 1), axis=1)
    fit = Blocked(y, terms, own, Precision.independent(y, weights)).fit(np.inf)
    along = design.matrix.T @ np.linalg.pinv(columns)[[1, 1, 1]].T  # holds the covariate's effect
    held = design.means(Held(design, along, 0 * along).fit(precision, np.nan_to_num(y.T))[0])
    for spot, seen in enumerate(~np.isnan(y)):
        root = np.sqrt(weights[seen])
        x, values = columns[seen] * root[:, None], y[spot, seen] * root
        hat, without = x @ np.linalg.pinv(x), np.delete(x, 1, axis=1)
        assert_close(means[seen, spot] * root, hat @ values, 1e-5)
        assert_close(held[seen, spot] * root, without @ np.linalg.pinv(without) @ values, 1e-5)
        assert_close(leverages[seen, spot] * root**2, hat.diagonal(), 1e-5)
        assert fit.df[spot] == seen.sum() - ranks[spot] == seen.sum() - np.linalg.matrix_rank(x)
        assert_close(fit.variance[spot] * fit.df[spot], ((values - hat @ values) ** 2).sum(), 1e-8)
    assert np.argwhere(np.isinf(leverages)).tolist() == [[row, 1] for row in range(4)]


def test_the_likelihood_ratio_and_its_interval_follow_the_definition():
    y = np.array([19.3, np.nan, np.nan, 19.1, np.nan, np.nan, 20.4, 20.9, np.nan, 20.1, 19.8, 20.6])
    sd, df, limit, lost, blur = 0.5, 7.0, np.linspace(18.8, 19.2, 12), 0.04, 0.3
    seen, treated = ~np.isnan(y), DESIGNS_TWO[:, 1]

    def squares(effect):
        return np.nanvar(y - effect * treated) * seen.sum() / sd**2

    least = squares(np.nanmean(y[6:]) - np.nanmean(y[:6]))

    def deviance(mean, log, effect):
        means, factor = mean + effect * treated, np.exp(log)
        gap = lost + (1 - lost) * special.ndtr((limit - means) / np.sqrt(factor * sd**2 + blur**2))
        own = np.nansum((y - means) ** 2) / sd**2
        return df * log + (df + own - least) / factor - 2 * np.log(gap[~seen]).sum()

    def lowest(function, starts):
        return min((optimize.minimize(function, x) for x in starts), key=lambda x: x.fun)

    best = lowest(lambda x: deviance(*x), [(18, 0, 2), (19.2, 0, 1)])

    def ratio(effect):
        starts = [(mean, log) for mean in (17, 18.5, 20) for log in (0, 2)]
        gain = lowest(lambda x: deviance(*x, effect), starts).fun - best.fun
        by_seen = df * np.log1p((squares(effect) - least) / df)
        return df * np.expm1((gain - 2 / 12 * max(gain - by_seen, 0)) / df)

    table, ones = Table(y[None], ~seen[None], np.zeros((1, 12))), np.ones(12)
    readings = Detection(limit, lost * ones, blur).readings(table, np.array([sd]), ones)
    ours = of_one_spot(readings, DESIGNS_TWO, sd, df)[1]
    assert_close([ours.effect[0], ours.ratio[0]], [best.x[2], ratio(0)], 1e-5)
    for limit_of_effect in ours.limits(np.array([0]), np.array([2.0]))[:, 0]:
        assert_close(ratio(limit_of_effect), 4, 1e-4)


def test_the_highest_peak_is_found_where_one_open_mean_falls_only_as_another_rises():
    """Two crossed factors without interaction. The seen cells fix the sum of the two empty ones."""
    y = np.array([19.1, 19.3, 19.0, 19.2, 19.4, 19.1, *[np.nan] * 6])
    design = np.repeat([[1.0, 0, 0], [1, 1, 1], [1, 1, 0], [1, 0, 1]], [3, 3, 4, 2], axis=0)
    sd, df, limit, lost, blur, seen = 0.5, 7.0, 19.0, 0.01, 0.3, ~np.isnan(y)
    least = 3 * (y[:3].var() + y[3:6].var()) / sd**2

    def deviance(x):
        means, factor = design @ x[:3], np.exp(x[3])
        gap = lost + (1 - lost) * special.ndtr((limit - means) / np.sqrt(factor * sd**2 + blur**2))
        own = np.nansum((y - means) ** 2) / sd**2
        return df * (x[3] - 1) + (df + own - least) / factor - 2 * np.log(gap[~seen]).sum()

    best = min(optimize.minimize(deviance, [19, x, -x, 0]).fun for x in range(-8, 9))
    table, ones = Table(y[None], ~seen[None], np.zeros((1, 12))), np.ones(12)
    readings = Detection(limit * ones, lost * ones, blur).readings(table, np.array([sd]), ones)
    fit = of_one_spot(readings, design, sd, df)[0]
    assert_close(fit.peak.deviance[0], best, 1e-6)


def test_an_interval_spans_both_readings_of_a_group_that_is_nearly_all_gaps():
    """If its gaps are losses, the one seen value gives the change. If they are faint, it is larger."""
    y = np.array([15.2, *[np.nan] * 8, 15.5, 17.0, 16.6, 16.7, 16.6, 17.0, 16.4, 16.6, 16.6])
    design, ones = np.column_stack([np.ones(18), np.arange(18) > 8]), np.ones(18)
    table, sd = Table(y[None], np.isnan(y)[None], np.zeros((1, 18))), np.array([0.35])
    readings = Detection(13 * ones, 0.18 * ones, 0.2).readings(table, sd, ones)
    ours = of_one_spot(readings, design, sd[0], 9.0)[1]
    grid, critical = np.linspace(0, 8, 801), 2.7
    kept = np.abs(ours.root(grid, np.zeros(len(grid), int))) <= critical
    assert np.count_nonzero(np.diff(kept)) == 4  # two ranges
    limits = ours.limits(np.array([0]), np.array([critical]))[:, 0]
    assert limits == pytest.approx(grid[kept][[0, -1]], abs=0.01)


def test_the_curve_is_recovered_with_a_limit_and_a_loss_for_each_gel():
    limit, lost = np.repeat([18.5, 19.5], 6), np.tile([0.05, 0.15], 6)
    fitted = run(faded(changed(2000)[0], limit, lost)).fitted
    assert fitted["gap_limit"] == pytest.approx(19, abs=0.1)
    assert fitted["gap_lost"] == pytest.approx(0.1, abs=0.015)
    assert fitted["gap_blur"] == pytest.approx(0.4, abs=0.1)


@pytest.mark.parametrize(
    "gaps",
    [
        {"limit": np.repeat([18.3, 19.8], 6)},
        {"limit": 0, "lost": np.repeat([0.02, 0.4], 6)},
        {"lost": np.random.default_rng(2).beta(0.3, 1.5, (1500, 1))},
        {"limit": np.random.default_rng(2).normal(19, 1.5, (1500, 1))},
    ],
    ids=["weak gels", "badly matched gels", "badly matched spots", "limits by spot"],
)
def test_gaps_that_no_change_caused_are_no_evidence(gaps):
    logs = faded(noise(1500, 12), **gaps)
    p = run(logs).spots["p_value"][np.isnan(logs).any(axis=1)].dropna()
    assert len(p) > 500 and (p < 0.01).mean() < 0.025


def test_three_gels_a_group_allow_for_limits_that_differ_by_spot():
    logs = faded(noise(5000, 6), np.random.default_rng(2).normal(19, 2, (5000, 1)), lost=0)
    p = run(logs, {"group": list("aaabbb")}).spots["p_value"][np.isnan(logs).any(axis=1)].dropna()
    assert len(p) > 500 and (p < 0.05).mean() < 0.075 and (p < 0.01).mean() < 0.02


def test_an_on_off_spot_is_no_less_likely_than_its_losses():
    logs = faded(noise(800, 6), limit=0, lost=0.2)
    spots = run(logs, {"group": list("aaabbb")}).spots
    on_off = spots[(spots[["n_control", "n_treatment"]].min(axis=1) == 0) & (spots["p_value"] > 0)]
    assert len(on_off) > 5 and (on_off["p_value"] > 2 * 0.17**3).all()
    assert not on_off["note"].str.contains("at least").any()


@pytest.mark.parametrize("settings", [{}, {"min_fold": 1.5}])
def test_intervals_agree_with_the_calls_and_cover_the_truth(settings):
    logs, change = changed()
    spots = run(faded(logs), **settings).spots.assign(true=2**change).dropna(subset="p_value")
    fold = settings.get("min_fold", 1)
    beyond = (spots["ci_low_adjusted"] > fold) | (spots["ci_high_adjusted"] < 1 / fold)
    assert beyond.equals(spots["call"] != "none")
    assert spots["true"].between(spots["ci_low"], spots["ci_high"]).mean() > 0.92


@pytest.mark.parametrize("standard", [True, False])
def test_a_spot_that_a_whole_gel_lacks_says_nothing(standard):
    sheet = {x: np.array(y)[(np.arange(18) % 3 < 2) | standard] for x, y in DIGE.items()}
    logs = changed(200, sheet)[0]
    faint = logs.mean(axis=1, keepdims=True) + np.random.default_rng(1).normal(size=(200, 6)) < 18
    logs[faint[:, sheet["gel"]]] = np.nan
    ours, usual = (run(logs, sheet, gaps=x).spots for x in ("model", "ignore"))
    pd.testing.assert_frame_equal(ours, usual)


def test_on_dige_gels_a_spots_strength_comes_from_its_standard():
    logs = noise(800, 18)
    logs[:, 2::3] = logs.mean(axis=1, keepdims=True) + 1  # a pool with little noise
    assert run(faded(logs, lost=0), DIGE).fitted["gap_limit"] == pytest.approx(18.8, abs=0.2)


def test_ratios_have_no_strength_so_their_gaps_are_ignored_with_a_warning():
    logs = noise(100, 12)
    result = run(faded(logs) - logs.mean(axis=1, keepdims=True))
    assert result.experiment.ratios and "gap_limit" not in result.fitted
    assert "gaps-of-ratios" in codes(result.warnings)


@pytest.mark.parametrize("design", ["two groups", "pairs", "three groups", "DIGE"])
def test_with_hidden_patterns_a_loss_leaves_the_test_that_allows_for_them(design):
    sheet, rng = DESIGNS[design][0], np.random.default_rng(3)
    logs = changed(300, sheet)[0]
    logs += np.outer(rng.normal(0, 0.6, 300), rng.normal(size=logs.shape[1]))
    logs[:100] += 15
    logs[np.arange(100), np.arange(100) % 4 * 3] = np.nan
    ours, usual, plain = (
        run(logs, sheet, gaps=gaps, hidden=hidden).spots
        for gaps, hidden in (("model", 1), ("ignore", 1), ("model", "none"))
    )
    assert_close(ours["p_value"], usual["p_value"], 1e-5)
    assert np.abs(ours["p_value"] - plain["p_value"])[:100].max() > 0.1


def test_hidden_patterns_and_gaps_together_find_more_than_either():
    (logs, change), rng = changed(), np.random.default_rng(3)
    logs = faded(logs + np.outer(rng.normal(0, 1.2, 600), np.tile([-1, 1], 6)))
    both, *either = (
        (run(logs, gaps=gaps, hidden=hidden).spots["call"] != "none").to_numpy()
        for gaps, hidden in (("model", 1), ("ignore", 1), ("model", "none"))
    )
    assert both[change != 0].sum() > max(x[change != 0].sum() for x in either)
    assert false_share(both, change != 0) < 0.12


def test_the_order_of_spots_and_gels_and_the_unit_of_volume_change_nothing():
    logs, order = faded(changed(200)[0]), [3, 1, 5, 0, 2, 4, 11, 7, 6, 9, 8, 10]
    ours, turned = run(logs).spots, run(logs[::-1][:, order] + 7).spots[::-1]
    for column in "log2_fc", "p_value", "ci_low":
        assert_close(ours[column], turned[column], 1e-5)


@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"impute": "knn"}, "conflicting-options"),
        ({"test": "welch"}, "option-of-other-test"),
        ({"transform": "none"}, "needs-logs"),
        ({"null": "empirical"}, "needs-theoretical-null"),
    ],
)
def test_what_it_cannot_serve_is_refused(settings, code):
    with refused(code):
        run(faded(noise(50, 12)), **settings)


def test_a_table_with_one_on_off_spot_and_no_other_gap():
    logs = noise(40, 12)
    logs[np.argmax(logs[:, 0]), :6] = np.nan
    spot = run(logs).spots.iloc[np.argmax(np.isnan(logs[:, 0]))]
    assert spot["call"] == "up"
    assert np.log2(spot["ci_low"]) < np.nanmax(logs) - np.nanmin(logs) + 1


@pytest.mark.parametrize(
    ("fold", "words"),
    [(4.29, "at least 4.2-fold higher"), (1 / 279, "at least 270-fold lower"), (1.004, "higher")],
)
def test_a_bound_is_rounded_towards_no_change(fold, words):
    assert in_words(np.log2(fold)) == words


@pytest.mark.parametrize("settings", [{}, {"min_fold": 1.2}, {"hidden": 1}])
@pytest.mark.parametrize("cells", ["ax ay az bx by", "ay az bx bz cx cy"])
def test_a_loss_leaves_the_tests_of_factors_with_an_empty_cell(cells, settings):
    """Their interaction has fewer df than columns. In the second, it has no difference of differences."""
    group, site = zip(*cells.split() * 3, strict=True)
    sheet, options = {"group": list(group), "site": list(site)}, {"formula": "~ group * site"}
    logs = noise(80, len(group))
    logs[:40] += 15
    logs[np.arange(40), np.arange(40) % len(group)] = np.nan
    ours, usual = (run(logs, sheet, options, gaps=x, **settings).spots for x in ("model", "ignore"))
    for column in "statistic", "df_term", "p_value":
        assert_close(ours[column], usual[column], 1e-5)


def test_gaps_only_in_spots_that_are_not_tested_change_nothing():
    logs = faded(noise(300, 12), np.random.default_rng(2).normal(19, 2, (300, 1)))
    ours, usual = (run(logs, gaps=x, min_gels=12).spots for x in ("model", "ignore"))
    assert_close(ours["ci_low"], usual["ci_low"])
