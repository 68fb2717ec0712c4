"""The prior of a current limma, against its recorded estimates."""

import json

import numpy as np
import pytest

import dige_compare as dc
from dige_compare.stats.prior import likelihood_prior
from tests.support import assert_close, from_logs, noise, recorded, refused

PLAIN = {"normalize": "none", "test": "moderated", "prior": "unequal-df"}
LIMMA = {"preset": "limma", "test": "moderated"}
# df.prior, s2.prior and the BH calls at 0.05 of eBayes(lmFit(log2(x), design)) in limma 3.63.2,
# on the first two groups, and the proteins with two values in each. docs/data.md has the credits.
RECORDED = {
    "cptac6": (7.89944971468, 0.136876728158, 404),
    "berg_ups1": (2.0003664573, 0.00976732423228, 48),
    "shen_ionstar": (5.6343936699, 0.0623218631725, 1),
    "navarro_hye": (2.27113788663, 0.0161080658121, 1413),
}


@pytest.mark.parametrize("name", RECORDED)
def test_real_data_with_gaps_get_the_prior_and_calls_of_a_current_limma(data, name):
    whole = dc.read(data / "truth" / name / "values.csv.gz", data / "truth" / name / "samples.csv")
    control, treatment = whole.samples["group"].unique()[:2]
    result = dc.Pipeline(**PLAIN).run(whole.with_options(control=control, treatment=treatment))
    df, variance, calls = RECORDED[name]
    assert_close(
        [result.fitted["prior_df"], result.fitted["prior_variance"]], [df, variance], 1e-6, 0
    )
    assert (result.spots["call"] != "none").sum() == calls


PRIORS = ("constant", "trend", "robust", "robust-trend")
# The tests, and the BH calls under each prior, of limma 3.63.2 on all rows of each set's first pair.
ALL_ROWS = {
    "cptac6": (1368, [19, 17, 21, 23]),
    "berg_ups1": (1841, [50, 53, 49, 54]),
    "shen_ionstar": (4572, [1, 0, 2, 2]),
    "navarro_hye": (4190, [1613, 1634, 1611, 1678]),
}


@pytest.mark.parametrize("name", ALL_ROWS)
def test_the_preset_tests_and_calls_what_limma_does_on_real_data(data, name):
    folder = data / "truth" / name
    pair = json.loads((folder / "about.json").read_text(encoding="utf-8"))["pairs"][0]
    groups = {side: pair[side] for side in ("control", "treatment")}
    experiment = dc.read(
        folder / "values.csv.gz", folder / "samples.csv", floor="measured", **groups
    )
    tables = [dc.Pipeline(**LIMMA, prior=prior).run(experiment).spots for prior in PRIORS]
    calls = [(table["call"] != "none").sum() for table in tables]
    assert (tables[0]["p_value"].count(), calls) == ALL_ROWS[name]


@pytest.mark.parametrize("prior", PRIORS)
def test_the_preset_equals_recorded_limma_on_every_row(prior):
    logs, expected = recorded("inputs/faint"), recorded("limma/faint")[prior]
    result = dc.Pipeline(**LIMMA, prior=prior).run(from_logs(logs, "aaabbb"))
    assert_close(result.spots["p_value"], expected, 1e-6, 0)
    fit = dc.limma.lm_fit(logs, [[1, 0]] * 3 + [[1, 1]] * 3)
    fit = dc.limma.e_bayes(fit, trend="trend" in prior, robust="robust" in prior)
    assert_close(fit.p_value[1], expected, 1e-6, 0)


def test_the_preset_refuses_what_plain_limma_cannot_do():
    sheet = {"group": list("aaaabbbb"), "subject": list("ppqqrrss"), "day": list("xy" * 4)}
    with refused("preset-unsuited"):
        dc.Pipeline(**LIMMA).run(from_logs(noise(40, 8), sheet, formula="~ group + day"))
    with refused("conflicting-options"):
        dc.Pipeline(**LIMMA, gaps="model").run(from_logs(noise(40, 8), "aaaabbbb"))


def test_with_equal_degrees_of_freedom_it_is_the_classical_prior():
    experiment = from_logs(noise(100, 8), "aaaabbbb")
    classical = dc.Pipeline(normalize="none", test="moderated").run(experiment)
    assert dc.Pipeline(**PLAIN).run(experiment).fitted == classical.fitted


def test_it_finds_a_known_prior():
    rng = np.random.default_rng(0)
    df = rng.integers(1, 12, 20_000).astype(float)
    assert likelihood_prior(0.3 * rng.f(df, 6), df) == pytest.approx((6, 0.3), rel=0.05)
