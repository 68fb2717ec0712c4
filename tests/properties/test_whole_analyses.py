"""Generated pipelines on generated experiments of every design, against R's whole analysis."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import dige_compare as dc
from dige_compare.analysis.settings import BY_TEST, OPTIONS
from dige_compare.r.builtin_analyses import ANALYSES
from dige_compare.stats import methods
from tests.properties.analyses import PLAIN, SETUPS, analysis, assert_equals_r, assuming_away
from tests.support import assert_close, codes, from_logs, noise

RECORDED = ("vsn", "vsn-converged", "pounds-cheng")


def one_of(names):
    return st.sampled_from([name for name in names if name not in RECORDED])


EVERY_TEST = {
    "normalize": one_of(methods.NORMALIZATIONS),
    "transform": one_of(methods.TRANSFORMS),
    "replicates": one_of(OPTIONS["replicates"].choices),
    "select": one_of(OPTIONS["select"].choices),
    "impute": one_of(methods.IMPUTATIONS),
    "adjust": one_of(methods.ADJUSTMENTS),
    "df": one_of(OPTIONS["df"].choices),
    "alpha": st.sampled_from([0.01, 0.2]),
    "min_observed": st.integers(2, 4),
}
MODERATED = {
    "test": one_of([x.name for x in methods.TESTS.values() if x.moderated and not x.automatic]),
    "prior": one_of(OPTIONS["prior"].choices),
    "weights": one_of(OPTIONS["weights"].choices),
    "min_fold": st.just(1.3),
}
PIPELINES = {
    "moderated": st.fixed_dictionaries({}, optional=EVERY_TEST | MODERATED),
    "hidden": st.fixed_dictionaries(
        {"hidden": st.sampled_from(["auto", 1, 2])},
        optional={name: MODERATED[name] for name in ("prior", "weights", "min_fold")}
        | {name: EVERY_TEST[name] for name in ("normalize", "replicates", "impute")},
    ),
    "others": st.fixed_dictionaries(
        {"test": one_of(x for x in methods.TESTS if x != "auto")}, optional=EVERY_TEST
    ),
}
# Options are drawn apart from one another and from the design, so some do not go together.
UNSUITED = {
    "moderated": ("needs-logs", "option-of-other-test", "test-unsuited"),
    "hidden": (
        "replicates-in-blocks",
        "conflicting-options",
        "hidden-unsuited",
        "too-many-patterns",
    ),
    "others": ("test-unsuited", "rank-test-design", "rank-test-contrast"),
}
# Gaps and `min_observed` can leave no spot, or too few to fit a null to.
TOO_LITTLE_DATA = ("no-testable-spots", "null-not-fitted")


@pytest.mark.parametrize("tests", PIPELINES)
@given(st.data(), one_of(SETUPS), st.integers(0, 2**31), st.sampled_from([0, 0.05, 0.2]))
def test_whole_analyses_equal_r(r, tests, data, design, seed, gaps):
    setup = replace(SETUPS[design], seed=seed, gaps=gaps, spots=min(SETUPS[design].spots, 40))
    pipeline = dc.Pipeline(draws=1, **PLAIN | data.draw(PIPELINES[tests]))
    experiment = setup.experiment()
    with assuming_away(*UNSUITED[tests], *TOO_LITTLE_DATA):
        result = pipeline.run(experiment)
    # Below this, limma's own integral is off. test_differential.py compares on a finer one.
    assume("robust" not in result.pipeline.prior or not result.fitted.get("prior_df", 1) < 0.7)
    row = dc.verify(result).iloc[0]
    assume(row["status"] != "skipped")  # so that only real comparisons count as examples
    assert row["status"] == "pass", row["worst"]


# The gap model has test_gap_model.py, since R takes long for it.
OF_DEFAULT = {x.setup.name: x.setup for x in ANALYSES if "test" not in x.settings}
TROUBLES = sorted({name for x in OF_DEFAULT.values() for name in x.troubles})
OVERRULED = {
    "test": st.just("moderated"),
    "hidden": st.just("none"),
    "min_fold": st.just(1.3),
} | {name: EVERY_TEST[name] for name in ("normalize", "alpha")}


@given(
    one_of(OF_DEFAULT),
    st.fixed_dictionaries(
        {
            "troubles": st.lists(one_of(TROUBLES), min_size=1, max_size=3, unique=True).map(tuple),
            "spots": st.sampled_from([35, 120]),
            "gaps": st.sampled_from([0, 0.03]),
            "seed": st.integers(0, 2**31),
        }
    ),
    st.fixed_dictionaries({}, optional=OVERRULED),
)
def test_the_allowances_equal_r(r, design, table, options):
    pipeline = dc.Pipeline(**BY_TEST | {"gaps": "ignore"} | options)
    with assuming_away("hidden-unsuited", "conflicting-options", "only-repeats"):
        assert_equals_r(pipeline.run(replace(OF_DEFAULT[design], **table).experiment()))


def test_a_sample_without_a_partner_has_no_say_in_a_trend():
    logs, sheet = noise(60, 9), {"group": list("aaaaabbbb"), "subject": list("pqrstpqrs")}
    pipeline = dc.Pipeline(test="moderated", normalize="none", prior="trend")
    before = pipeline.run(from_logs(logs, sheet)).spots["p_value"]
    logs[:, 4] = logs[::-1, 4]
    assert_close(pipeline.run(from_logs(logs, sheet)).spots["p_value"], before, 1e-12)


def test_ties_that_rounding_parts_in_r_do_not_fail_the_local_fdr(r):
    """Three spots tie at a step of the local FDR, and kruskal.test gives one another last digit."""
    setup = replace(SETUPS["three groups"], seed=453053493, gaps=0.2, spots=40)
    pipeline = dc.Pipeline(
        normalize="total",
        select="presence",
        impute="knn-correlation",
        test="kruskal-wallis",
        adjust="strimmer",
    )
    assert_equals_r(pipeline.run(setup.experiment()))


@pytest.mark.parametrize(
    ("design", "made", "options"),
    [
        (
            "three groups with faint spots",
            {"seed": 8979, "gaps": 0.2},
            {"prior": "robust", "min_observed": 4},
        ),
        (
            "crossed factors in batches",
            {"seed": 5028, "gaps": 0, "spots": 40},
            {"hidden": 1, "normalize": "quantile"},
        ),
        (
            "DIGE",
            {"seed": 839, "gaps": 0.2, "spots": 40},
            {"test": "moderated-huber", "normalize": "quantile", "prior": "unequal-df"}
            | {"min_observed": 2},
        ),
        (
            "AR(1)",
            {"seed": 10651392, "gaps": 0.05, "spots": min(SETUPS["AR(1)"].spots, 40)},
            {"normalize": "quantile", "min_fold": 1.3},
        ),
        (
            "three groups with faint spots",
            {"seed": 3, "gaps": 0},
            {"prior": "unequal-df", "min_observed": 3},
        ),
        (
            "three groups",
            {"seed": 516058175, "gaps": 0, "spots": 40},
            {"normalize": "cyclic-loess", "transform": "none", "impute": "knn", "min_observed": 4}
            | {"select": "presence", "test": "kruskal-wallis", "adjust": "strimmer"},
        ),
    ],
    ids=[
        "a robust prior on two spots",
        "patterns beside a spot that fits exactly",
        "a prior beside exact Huber fits",
        "differences that tie under a fold threshold",
        "a p-value of 1e-270 under a flat likelihood of the prior",
        "two spots that tie at a step of the local FDR, and not in R",
    ],
)
def test_r_follows_at_the_edges(r, design, made, options):
    assert_equals_r(analysis(design, made, options))


def test_gel_weights_that_swing_for_ever_stop_where_limmas_do(r):
    setup = replace(SETUPS["one group over time in batches"], seed=131071, gaps=0.05, spots=40)
    result = dc.Pipeline(**PLAIN, impute="knn-correlation", weights="gels").run(setup.experiment())
    assert "weights-not-converged" in codes(result.warnings)
    assert_equals_r(result)


def test_our_scoring_in_r_equals_limmas_where_that_settles(r):
    logs = noise(200, 8) * np.linspace(1, 1.1, 8)
    design = np.column_stack([np.ones(8), np.arange(8) > 3])
    limmas = r('limma::arrayWeights(x, design, method = "reml")', x=logs, design=design)
    assert np.ptp(limmas) > 0.2
    assert_close(r("settled_weights(x, design)", x=logs, design=design), limmas, 1e-8)


def test_gel_weights_settle_where_limma_gives_up(r):
    setup = replace(SETUPS["crossed factors in batches"], seed=579, gaps=0, spots=40)
    steps = {"select": "presence", "min_observed": 4, "impute": "minimum"} | PLAIN
    result = dc.Pipeline(normalize="group-total", weights="gels", **steps).run(setup.experiment())
    assert "weights-not-converged" not in codes(result.warnings)
    assert_equals_r(result)


@pytest.mark.parametrize(
    ("design", "made", "options"),
    [
        ("nested", {"seed": 189, "gaps": 0}, {"transform": "arsinh"}),
        (
            "replicates",
            {"seed": 860912, "gaps": 0, "spots": 40},
            {"transform": "none", "test": "mann-whitney", "impute": "group-minima"},
        ),
        ("time course", {"seed": 609, "gaps": 0.05}, {"impute": "pcr"}),
    ],
    ids=["tanks with equal means", "samples with the same replicates", "an imputed constant"],
)
def test_ties_from_quantile_normalization_survive_rounding(r, design, made, options):
    experiment = replace(SETUPS[design], **made).experiment()
    row = dc.verify(dc.Pipeline(normalize="quantile", **PLAIN | options).run(experiment)).iloc[0]
    assert (row["status"], row["set_aside"]) == ("pass", 0), row["worst"]
