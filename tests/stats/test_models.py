from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

import dige_compare as dc
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.pages.analysis import analysis_report
from dige_compare.stats.ranks import anova_type
from tests.stats.support import warned
from tests.support import assert_close, codes, from_logs, noise, recorded

PLAIN = dc.Pipeline(normalize="none", test="student")
SHEET = {
    "group": list("aaaaabbbbcccccc"),
    "batch": [1, 2, 1, 2, 2, 1, 2, 1, 1, 1, 2, 1, 2, 2, 2],
    "age": np.linspace(20, 60, 15) ** 1.1 % 17,
}


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("~ group * batch", "C(group) * C(batch)"),
        ("~ group + age", "C(group) + age"),
        ("~ group * age", "C(group) * age"),
        ("~ group + numeric(batch)", "C(group) + batch"),
    ],
)
def test_unbalanced_data_gets_type_two_sums_of_squares(ours, theirs):
    logs = noise(3, 15)
    logs[0, 3] = np.nan
    spots = PLAIN.run(from_logs(logs, SHEET, formula=ours)).spots
    expected = anova_lm(
        smf.ols(f"y ~ {theirs}", pd.DataFrame(SHEET).assign(y=logs[0])).fit(), typ=2
    )
    assert_close(
        spots[spots["spot"] == "s0"][["statistic", "p_value"]], expected[["F", "PR(>F)"]][:-1], 1e-9
    )


def test_there_is_a_row_per_spot_and_term_and_contrasts_for_each_pair():
    logs = noise(30, 15)
    result = PLAIN.run(from_logs(logs, SHEET, formula="~ group * batch"))
    assert result.spots[["spot", "term"]][:4].to_numpy().tolist() == [
        ["s0", "group"],
        ["s0", "batch"],
        ["s0", "group:batch"],
        ["s1", "group"],
    ]
    contrasts = PLAIN.run(from_logs(logs, SHEET)).contrasts
    last = contrasts[(contrasts["control"] == "b") & (contrasts["treatment"] == "c")]
    assert_close(last["log2_fc"], logs[:, 9:].mean(axis=1) - logs[:, 5:9].mean(axis=1))


def test_a_two_level_term_has_the_fold_change_and_interval_of_the_regression():
    logs = noise(1, 15)
    spots = PLAIN.run(from_logs(logs, SHEET, formula="~ group + batch")).spots.set_index("term")
    fit = smf.ols("y ~ C(group) + C(batch)", pd.DataFrame(SHEET).assign(y=logs[0])).fit()
    found = spots.loc["batch", ["fold_change", "ci_low", "ci_high"]].astype(float)
    assert_close(np.log2(found), [fit.params.iloc[-1], *fit.conf_int().iloc[-1]], 1e-9)


def test_a_spot_absent_from_one_of_three_groups_is_not_tested():
    logs = noise(20, 15)
    logs[0, 5:9] = np.nan
    row = PLAIN.run(from_logs(logs, SHEET)).spots.iloc[0]
    assert np.isnan(row["p_value"])
    assert row["note"] == "not tested: absent from b"


def test_brunners_test_equals_recorded_nparld():
    values, sheet = recorded("inputs/course"), recorded("inputs/course_samples")
    expected = recorded("nparld/course")
    experiment = dc.Experiment(values, sheet, scale="log2", formula="~ group * time")
    spots = dc.Pipeline(normalize="none", test="brunner", df="asymptotic").run(experiment).spots
    for term, name in ("group", "group"), ("time", "time"), ("group:time", "interaction"):
        rows = spots[spots["term"] == term]
        assert_close(rows["statistic"], expected[f"{name}_statistic"], 1e-9)
        assert_close(rows["df_term"], expected[f"{name}_df"], 1e-9)
        assert_close(
            rows["p_value"], expected["group_box_p" if name == "group" else f"{name}_p"], 1e-9, 0
        )
    codes = [pd.factorize(sheet[name])[0] for name in ("group", "subject", "time")]
    _, _, box, _ = anova_type(values[sheet.index].to_numpy(), *codes, by_group=True, by_visit=False)
    assert_close(box, expected["group_box_df2"], 1e-9)


@pytest.mark.parametrize("correlation", ["compound", "ar1", "unstructured"])
def test_a_fit_that_does_not_converge_is_noted_and_the_rest_go_on(correlation):
    sheet = pd.DataFrame(product(range(12), ("t1", "t2", "t3")), columns=["subject", "group"])
    logs = noise(6, 36)
    logs[0] = np.repeat(np.arange(12.0), 3)  # visits agree exactly: the correlation runs to 1
    logs[1] = 5
    spots = PLAIN.run(from_logs(logs, sheet.to_dict("list"), correlation=correlation)).spots
    assert "did not converge" in spots["note"][0]
    assert spots["p_value"].isna().tolist() == [True, True, False, False, False, False]


def fitted_both_ways(r, values, correlation):
    """The interaction's F from gls at many starts, the best fit first; our F; and our warnings."""
    y = np.array(values.split(), dtype=float)
    sheet = {"group": list("ab") * 9, "subject": list("uvwxyz") * 3, "time": sorted("012" * 6)}
    structure = {"compound": "corCompSymm", "ar1": "corAR1"}[correlation]
    likelihood, in_r = r(
        f"""list(values = sapply(seq(-0.45, 0.9, 0.15), function(start) {{
            data <- na.omit(cbind(sheet, y, visit = as.integer(factor(sheet$time))))
            structure <- nlme::{structure}(start, form = ~ visit | subject)
            fit <- nlme::gls(y ~ group * time, data[order(data$subject), ], structure)
            c(logLik(fit), anova(fit)["group:time", "F-value"])
        }}))""",
        y=y,
        sheet=pd.DataFrame(sheet),
    )
    experiment = from_logs(
        np.vstack([y, noise(2, 18)]), sheet, formula="~ group * time", correlation=correlation
    )
    result = dc.Pipeline(normalize="none", test="student", df="asymptotic").run(experiment)
    ours = result.spots.query("term == 'group:time'")["statistic"].iloc[0]
    return in_r[np.argsort(-likelihood)], ours, result.warnings


@pytest.mark.parametrize(
    ("correlation", "values"),
    [
        ("compound", ".1 .1 9.2 -.3 -.6 nan nan .2 -.1 -5.4 nan .6 nan .4 -.7 .5 nan -.4"),
        ("ar1", ".2 .5 nan nan -.5 .4 .2 nan .3 -1.5 .9 .3 1.2 4.7 1.8 -.7 nan -1.1"),
    ],
    ids=["compound", "ar1"],
)
def test_of_two_peaks_of_the_likelihood_the_higher_is_used(r, correlation, values):
    in_r, ours, warnings = fitted_both_ways(r, values, correlation)
    assert np.ptp(in_r) > 0.01  # gls itself ends on either peak
    assert_close(ours, in_r[0], 1e-4)
    assert "several-peaks" in codes(warnings)


def test_a_nearly_singular_correlation_costs_no_digits(r):
    values = "-8.2 -2.3 -.4 -1.3 -2.2 nan nan 0 .5 2.5 .7 nan -.4 1.5 nan -1.9 -.4 2.3"
    in_r, ours, _ = fitted_both_ways(r, values, "compound")
    assert_close(ours, in_r[0], 1e-5, floor=0)


@pytest.mark.parametrize(
    "labels", [("baseline", "day1", "day7"), ("30min", "1h", "6h"), ("d-7", "d-1", "d3")]
)
def test_visits_keep_their_order_when_the_first_subject_misses_one(labels):
    def p_values(visits):
        sheet = pd.DataFrame(product(range(8), visits), columns=["subject", "group"]).drop(1)
        return PLAIN.run(from_logs(noise(5, 23), sheet.to_dict("list"), correlation="ar1")).spots[
            "p_value"
        ]

    with warned("visit-order-assumed"):
        assert_close(p_values(labels), p_values((1, 2, 3)), 1e-5)


def test_visits_are_ordered_by_their_number_not_by_the_sheet():
    sheet = pd.DataFrame(
        product(range(8), ("Day 1", "day 2", "day 10")), columns=["subject", "group"]
    )
    logs, order = noise(5, 24), np.random.default_rng(0).permutation(24)
    tidy = from_logs(logs, sheet.to_dict("list"), correlation="ar1")
    mixed = from_logs(logs[:, order], sheet.iloc[order].to_dict("list"), correlation="ar1")
    assert_close(PLAIN.run(mixed).spots["p_value"], PLAIN.run(tidy).spots["p_value"], 1e-5)


def test_a_regression_without_groups():
    logs = noise(30, 15)
    experiment = from_logs(logs, {"age": SHEET["age"]}, formula="~ age")
    assert not experiment.warnings
    assert "age is a numeric covariate" in str(experiment)
    assert_close(PLAIN.run(experiment).spots["log2_fc"], np.polyfit(SHEET["age"], logs.T, 1)[0])
    assert "depend on age" in " ".join(
        analysis_report(PLAIN.run(experiment), Canvas())["report.html"].split()
    )
