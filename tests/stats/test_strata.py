"""Repeated measures, nested factors and gels, against R's own functions for them."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.r.cases import cases_of
from dige_compare.r.checks import find
from dige_compare.r.verify import run_check
from dige_compare.stats.visits import pooled_correlation
from tests.support import assert_close, codes, from_logs, noise, refused

STUDENT, MODERATED = (dc.Pipeline(normalize="none", test=x) for x in ("student", "moderated"))
COURSE = pd.DataFrame(product(range(8), ("t1", "t2", "t3")), columns=["subject", "time"]).assign(
    group=lambda x: np.where(x["subject"] < 4, "a", "b")
)
TANKS = pd.DataFrame(product("ab", (1, 2, 3), range(3)), columns=["group", "tank", "fish"])


def blocked(spots, block, size=1.0):
    block = pd.factorize(np.asarray(block))[0]
    shared = np.random.default_rng(1).normal(0, 0.4 * size, (spots, block.max() + 1))
    return noise(spots, len(block)) + shared[:, block]


def in_r(sheet):
    return sheet.astype("category")


def by_term(result, column):
    return result.spots[column].to_numpy().reshape(len(result.normalized), -1)


@pytest.mark.parametrize("size", [0, 1, 30])
def test_a_balanced_course_is_the_split_plot_anova(r, size):
    logs = blocked(5, COURSE["subject"], size)
    result = STUDENT.run(from_logs(logs, COURSE.to_dict("list"), formula="~ group * time"))
    expected = r(
        """t(apply(x, 1, function(y) na.omit(unlist(lapply(
             summary(aov(y ~ group * time + Error(subject), d)), function(s) s[[1]]$`Pr(>F)`)))))""",
        x=logs,
        d=in_r(COURSE),
    )
    assert_close(by_term(result, "p_value"), expected, 1e-8, 0)


def test_within_subjects_moderated_is_limma_with_fixed_subjects(r):
    logs = blocked(100, COURSE["subject"])
    result = MODERATED.run(from_logs(logs, COURSE.to_dict("list"), formula="~ group * time"))
    within = r(
        """design <- cbind(model.matrix(~ subject + time, d), model.matrix(~ group * time, d)[, 5:6])
           limma::topTable(limma_fit(x, design, "ls"), 11:12, Inf, sort.by = "none")$P.Value""",
        x=logs,
        d=in_r(COURSE),
    )
    assert_close(by_term(result, "p_value")[:, 2], within, 1e-9, 0)


def test_contrasts_equal_emmeans_on_a_mixed_model(r):
    logs = blocked(3, COURSE["subject"], 4)
    wishes = ["b - a", "(t2 + t3)/2 - t1", "(b - a):(t3 - t1)", "b - a | t3"]
    experiment = from_logs(logs, COURSE.to_dict("list"), formula="~ group * time", contrast=wishes)
    found = STUDENT.run(experiment).contrasts
    expected = r(
        """tables <- lapply(seq_len(nrow(x)), function(i) {
             d$y <- x[i, ]
             fit <- lme4::lmer(y ~ group * time + (1 | subject), d)
             means <- emmeans::emmeans(fit, ~ group * time, lmer.df = "kenward-roger", data = d)
             summary(emmeans::contrast(means, list(rep(c(-1, 1), 3) / 3, c(-2, -2, 1, 1, 1, 1) / 4,
                                                   c(1, -1, 0, 0, -1, 1), c(0, 0, 0, 0, -1, 1))))
           })
           as.list(do.call(rbind, lapply(tables, as.data.frame))[c("estimate", "t.ratio", "df")])""",
        x=logs,
        d=in_r(COURSE),
    )
    assert_close(found["log2_fc"], expected["estimate"], 1e-4)
    assert_close(found["statistic"], expected["t.ratio"], 1e-4)
    mixed = (found["contrast"] == "b - a | t3").to_numpy()  # it takes the lower of two df
    assert_close(found["df"][~mixed], expected["df"][~mixed], 1e-4)
    assert (found["df"][mixed] <= expected["df"][mixed] * (1 + 1e-4)).all()
    assert (found["df"][mixed] > 6).all()


def test_with_missed_visits_effects_are_limmas_under_the_same_correlation(r):
    sheet = COURSE.drop([1, 9, 10, 20]).assign(weight=lambda x: x["subject"] * 3.7 % 5)
    logs = blocked(40, sheet["subject"])
    experiment = from_logs(logs, sheet.to_dict("list"), formula="~ time + group + weight")
    result = STUDENT.run(experiment)
    expected = r(
        "limma::lmFit(x, design, block = subject, correlation = rho)$coefficients[, 4:5]",
        x=logs,
        design=experiment.design.layout().model.matrix,
        subject=sheet["subject"].to_numpy(),
        rho=result.fitted["block_correlation"],
    )
    assert_close(by_term(result, "log2_fc")[:, [0, 2]], expected, 1e-9)
    assert set(by_term(result, "df")[:, 2].round()) == {5}  # 8 subjects, less 3 parameters


def test_a_group_is_tested_against_its_tanks_even_if_their_labels_recur():
    logs = blocked(60, TANKS["group"] + TANKS["tank"].astype(str))
    sheet = TANKS.drop(columns="fish").to_dict("list")
    spots = STUDENT.run(from_logs(logs, sheet, formula="~ group / tank")).spots
    means = logs.reshape(60, 6, 3).mean(axis=2)
    expected = dc.two_group_test(means[:, :3], means[:, 3:], "student")
    assert set(spots["term"]) == {"group"}
    assert_close(spots["p_value"], expected["p_value"], 1e-9, 0)
    fixed = STUDENT.run(from_logs(logs, sheet, formula="~ group / tank", nested="fixed")).spots
    assert (set(fixed["term"]), set(fixed["df"])) == ({"group", "group:tank"}, {12})


def test_visits_of_subjects_in_tanks_have_three_strata(r):
    rows = product("ab", "pqr", "fm", ("t1", "t2"))
    sheet = pd.DataFrame(rows, columns=["group", "tank", "sex", "time"])
    sheet["subject"] = np.resize([1, 1, 2, 2], 24)  # numbered anew in each tank
    logs = blocked(4, np.arange(24) // 2) + blocked(4, np.arange(24) // 4)
    experiment = from_logs(logs, sheet.to_dict("list"), formula="~ group / tank + sex + time")
    expected = r(
        """t(apply(x, 1, function(y) na.omit(unlist(lapply(
             summary(aov(y ~ group + sex + time + Error(pen / animal), d)),
             function(s) s[[1]]$`Pr(>F)`)))))""",
        x=logs,
        d=in_r(sheet.assign(pen=np.arange(24) // 4, animal=np.arange(24) // 2)),
    )
    assert_close(by_term(STUDENT.run(experiment), "p_value"), expected, 1e-8, 0)


def test_one_tank_a_group_is_refused_with_the_way_out():
    sheet = {"group": list("aaabbb"), "tank": list("pppqqq")}
    with refused("untestable-term") as caught:
        from_logs(noise(5, 6), sheet, formula="~ group / tank")
    caught.match(r"no replicates of 'group:tank'.*nested=.fixed.")


def on_gels(groups):
    pairs = [[*pair, "standard"] for pair in groups.split()]
    return {"group": np.ravel(pairs), "gel": np.repeat(range(len(pairs)), 3)}


def test_on_dige_student_is_the_paired_t_or_the_t_of_the_gels_means():
    logs = noise(10, 18)
    first, second = (logs[:, k::3] - logs[:, 2::3] for k in (0, 1))
    both = STUDENT.run(from_logs(logs, on_gels("ab ab ab ab ab ab"))).spots
    paired = dc.two_group_test(first, second, "student", paired=True)
    assert "term" not in both
    assert_close(both[["statistic", "df", "p_value"]], paired[["statistic", "df", "p_value"]])
    twice = STUDENT.run(from_logs(logs, on_gels("aa aa aa bb bb bb"))).spots
    means = dc.two_group_test((first + second)[:, :3], (first + second)[:, 3:], "student")
    assert_close(twice["p_value"], means["p_value"])


def test_a_test_without_strata_runs_on_dige_and_says_what_it_ignores():
    experiment = from_logs(noise(10, 12), on_gels("aa aa bb bb"))
    welch = dc.Pipeline(normalize="none", test="welch")
    result = welch.run(experiment)
    assert "gels-ignored" in codes(result.warnings)
    unblocked = welch.run(experiment.with_options(gel_effect="none"))
    pd.testing.assert_frame_equal(result.spots, unblocked.spots)


def test_too_few_gels_for_a_gel_effect_is_a_warning():
    experiment = from_logs(noise(10, 6), on_gels("aa bb"))
    assert "too-few-gels" in codes(experiment.warnings)
    assert set(STUDENT.run(experiment).spots["df"]) == {2}


def test_replicates_that_link_all_gels_are_a_warning():
    loop = {
        "group": [*"abbaabba", *["standard"] * 4],
        "subject": [*"pqqrrssp", *["pool"] * 4],
        "gel": list("wwxxyyzzwxyz"),
    }
    assert "gels-linked" in codes(from_logs(noise(10, 12), loop).warnings)


@pytest.mark.parametrize("correlation", ["ar1", "unstructured"])
def test_a_correlation_of_visits_is_recovered_from_all_spots(correlation):
    truth = 0.6 ** np.abs(np.arange(3) - np.arange(3)[:, None])
    rng = np.random.default_rng(0)
    logs = rng.multivariate_normal(np.zeros(3), truth, (1500, 8)).reshape(1500, 24)
    logs = logs * rng.lognormal(0, 1, (1500, 1)) + rng.normal(0, 3, (1500, 8)).repeat(3, axis=1)
    logs[rng.random(logs.shape) < 0.1] = np.nan
    sheet, options = COURSE.to_dict("list"), {"formula": "~ group * time"}
    model = from_logs(logs, sheet, correlation=correlation, **options).design.layout().model
    found = pooled_correlation(logs, model, np.ones(24))
    near, far = np.array([1, -1, 0]), np.array([1, 0, -1])
    assert far @ found @ far / (near @ found @ near) == pytest.approx(1.6, abs=0.06)


def test_vac18_equals_limma_with_fixed_subjects(r, data):
    experiment = dc.read(data / "vac18/expression.csv", data / "vac18/samples.csv", scale="log2")
    result = MODERATED.run(experiment)
    expected = r(
        "top_table_f(x, d, c('subject', 'stimulation'))",
        x=result.prepared.values,
        d=in_r(experiment.design.sheet),
    )
    assert_close(result.spots["p_value"], expected["p_value"], 1e-9, 0)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("vac18", {"correlation": "compound"}),
        ("vac18", {"correlation": "unstructured"}),
        ("pig_serum", {"formula": "~ group * line"}),
        ("pig_serum", {"subject": "pig", "formula": "~ group + run", "correlation": "compound"}),
    ],
    ids=str,
)
def test_real_experiments_equal_the_definition_in_r(r, data, name, options):
    table = data / name / ("expression.csv" if name == "vac18" else "decyder_bva.csv")
    whole = dc.read(table, data / name / "samples.csv", scale="log2" if name == "vac18" else "auto")
    some = whole.volumes[:: len(whole.volumes) // 40]  # R is slow
    cases = cases_of(dc.Experiment(some, whole.samples, scale="linear", **options))
    row = run_check(find("test", "moderated", "error strata"), cases, builtin=False)
    assert (row["status"], row["note"]) == ("pass", ""), row


def test_blocks_that_leave_no_df_within_them_make_no_difference():
    logs, sheet = noise(10, 9), {"group": list("aaabbbccc")}
    blocked = STUDENT.run(from_logs(logs, sheet | {"subject": list("rstrvwxyz")})).spots
    assert_close(blocked["p_value"], STUDENT.run(from_logs(logs, sheet)).spots["p_value"])


@pytest.mark.parametrize("drift", [0, 1])
def test_unequally_alike_visits_are_noticed_and_allowed_for(r, drift):
    logs = blocked(60, COURSE["subject"]).reshape(60, 8, 3)
    logs[..., 2] += drift * np.random.default_rng(2).normal(size=(60, 8))
    logs[::7, 0, 1] = np.nan
    experiment = from_logs(logs.reshape(60, 24), COURSE.to_dict("list"), formula="~ group * time")
    assert ("unequal-visits" in codes(MODERATED.run(experiment).warnings)) == drift
    row = run_check(find("test", "moderated", "error strata"), cases_of(experiment), builtin=False)
    assert (row["status"], row["note"]) == ("pass", ""), row


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_a_covariate_changes_no_test(unit):
    def p_values(unit):
        sheet = COURSE.assign(load=(COURSE["subject"] * 3.7 % 5 + np.arange(24) % 4 / 7) * unit)
        formula = "~ group * time + numeric(load)"
        return MODERATED.run(from_logs(logs, sheet.to_dict("list"), formula=formula)).spots[
            "p_value"
        ]

    logs = blocked(20, COURSE["subject"])
    logs[0, 3] = np.nan
    assert_close(p_values(unit), p_values(1), 1e-7)
