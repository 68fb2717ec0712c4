"""Tests of users that take the whole experiment, and that adjust their own p-values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import assert_close, codes, from_logs, noise, refused

GROUPS = ["a", "b"] * 6
DESIGNS = {
    "two groups": ({"group": GROUPS}, {"control": "b"}),
    "pairs": ({"group": GROUPS, "subject": np.arange(12) // 2}, {"control": "a"}),
    "three groups": ({"group": list("abc") * 4}, {"control": "c"}),
    "a covariate": (
        {"group": GROUPS, "age": np.arange(12) ** 1.5},
        {"control": "a", "formula": "~ age + group"},
    ),
}
LIMMA = """function(values, design, coef) {
  fit <- limma::eBayes(limma::lmFit(values, design))
  limma::topTable(fit, coef = coef, number = Inf, adjust.method = "holm")
}"""


def experiment_of(name):
    logs, (sheet, options) = noise(80, 12), DESIGNS[name]
    logs[:20] += 1.2 * (np.array(sheet["group"]) == "a")
    return from_logs(logs, sheet, **options)


def of_groups(result):
    return result.spots.query("term == 'group'") if "term" in result.spots else result.spots


def f_test(values, design, coef):
    whole, less = (np.linalg.lstsq(x, values.T)[1] for x in (design, design.drop(columns=coef)))
    df = len(design) - design.shape[1]
    p = stats.f.sf((less - whole) / len(coef) / (whole / df), len(coef), df)
    return pd.Series(p, values.index).sort_values()


@pytest.mark.parametrize("name", DESIGNS)
def test_a_function_of_values_and_design_serves_any_design(name):
    experiment = experiment_of(name)
    result = dc.Pipeline(test=f_test).run(experiment)
    expected = of_groups(dc.Pipeline(test="student").run(experiment))
    assert_close(result.spots[["p_value", "p_adjusted"]], expected[["p_value", "p_adjusted"]])
    assert result.pipeline.adjust == "bh"


@pytest.mark.parametrize("name", DESIGNS)
def test_limma_as_a_whole_keeps_its_own_adjustment(r, name):
    experiment, test = experiment_of(name), dc.r_function(LIMMA)
    for ours, theirs in ("holm", {}), ("bh", {"adjust": "bh"}):
        expected = of_groups(dc.Pipeline(test="moderated", adjust=ours).run(experiment))
        spots = dc.Pipeline(test=test, **theirs).run(experiment).spots
        columns = ["p_value", "p_adjusted"] + ["log2_fc"] * (name != "three groups")
        assert_close(spots[columns], expected[columns], 1e-8)


def test_names_and_types_reach_python_and_r(r):
    sheet = {"group": GROUPS, "tank no": np.arange(12) % 4, "weight": np.arange(12) + 0.5}
    made = from_logs(noise(40, 12), sheet)
    ids = [str(40 - number) for number in range(40)]  # numbers that are not the rows' own
    about = pd.DataFrame({"p of it": np.linspace(0.9, 0.1, 40).astype(str), "gene": "x"})
    options = {"control": "b", "formula": "~ group / `tank no`", "annotations": about}
    experiment = dc.Experiment(made.volumes.set_axis(ids), made.samples, **options)

    def in_python(values, samples, annotations, block):
        assert list(values.index) == ids and list(values) == list(samples.index)
        assert list(samples["group"].cat.categories) == ["b", "a"] and len(set(block)) == 4
        return annotations["p of it"][1:] / samples["weight"].sum()

    in_r = dc.r_function("""function(values, samples, annotations, block) {
      stopifnot(colnames(values) == rownames(samples), levels(samples$group) == c("b", "a"), max(block) == 4)
      data.frame(p = annotations[["p of it"]] / sum(samples$weight), row.names = rownames(values))[40:2, , drop = FALSE]
    }""")
    for test in in_python, in_r:
        spots = dc.Pipeline(test=test).run(experiment).spots
        assert_close(spots["p_value"], [np.nan, *np.linspace(0.9, 0.1, 40)[1:] / 72])


def test_its_own_adjustment_is_used_unless_one_is_named(tmp_path):
    def strict(control, treatment):
        p = stats.ttest_ind(treatment, control, axis=1).pvalue
        return {"pvalue": p, "padj": np.minimum(1, p * len(p))}

    experiment = experiment_of("two groups")
    own, bh = (dc.Pipeline(test=strict, **x).run(experiment) for x in ({}, {"adjust": "bh"}))
    assert_close(own.spots["p_adjusted"], np.minimum(1, 80 * own.spots["p_value"]))
    assert_close(bh.spots["p_adjusted"], stats.false_discovery_control(own.spots["p_value"]))
    calls = dc.compare(experiment, test=["student", strict], shuffles=0).grid["n_significant"]
    assert calls[1] == (own.spots["call"] != "none").sum() < calls[0]


def test_a_whole_result_is_reported_and_stored(tmp_path):
    def bonferroni(values, design, coef):
        p = f_test(values, design, coef)
        return pd.DataFrame({"P.Value": p, "adj.P.Val": np.minimum(1, 80 * p)})

    result = dc.analyze(experiment_of("three groups"), test=bonferroni)
    result.save(tmp_path)
    assert "own adjustment" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert dc.load(tmp_path).pipeline.adjust == "own"


def test_a_function_that_cannot_see_the_design_is_warned_of():
    def blind(values):
        return stats.ttest_1samp(values, 20, axis=1)

    assert "function-ignores-design" in codes(
        dc.Pipeline(test=blind).run(experiment_of("pairs")).warnings
    )
    with refused("wrong-type"):
        dc.two_group_test(noise(5, 3), noise(5, 3), blind)
