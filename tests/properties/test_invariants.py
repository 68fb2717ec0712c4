import numpy as np
import pandas as pd
from hypothesis import assume, given
from hypothesis import strategies as st

import dige_compare as dc
from dige_compare.stats.replicates import average
from tests.properties import strategies as generated
from tests.support import assert_close

WITHOUT_A_NULL = ("sam", "efron", "shrinkage")

simulations = st.builds(
    dc.simulate,
    spots=st.integers(50, 90),
    per_group=st.integers(4, 6),
    fold_change=st.just(4.0),
    lost_at_random=st.sampled_from([0, 0.1]),
    seed=generated.seeds,
)
pipelines = st.builds(
    dc.Pipeline,
    normalize=st.sampled_from(
        ["quantile", "median", "total", "experiment-total", "group-total", "none"]
    ),
    test=st.sampled_from(
        ["moderated", "student", "welch", "sam", "efron", "shrinkage", "mann-whitney"]
    ),
    adjust=st.sampled_from(["bh", "by", "holm", "bonferroni"]),
)


def spots_of(pipeline, experiment):
    try:
        return pipeline.run(experiment).spots
    except dc.InputError as error:
        # These tests take an empirical null, which may not fit so few spots.
        assume(pipeline.test not in WITHOUT_A_NULL or error.notice.code != "no-empirical-null")
        raise


def run(pipeline, volumes, sheet, **options):
    """The effect and statistic, which unlike an empirical null's p-value pass through no optimizer."""
    experiment = dc.Experiment(volumes, sheet, **{"scale": "linear"} | options)
    spots = spots_of(pipeline, experiment).set_index("spot")
    return spots[["log2_fc", "statistic"] + ([] if spots["df"].isna().all() else ["p_adjusted"])]


@given(simulations, pipelines, generated.seeds)
def test_the_order_of_spots_and_samples_does_not_matter(simulation, pipeline, seed):
    volumes, sheet = simulation.volumes, simulation.samples
    mixed = volumes.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    found = run(pipeline, mixed, sheet[::-1])
    assert list(found.index) == list(mixed.index)
    assert_close(found.loc[volumes.index], run(pipeline, volumes, sheet), 1e-8)


@given(simulations, pipelines)
def test_swapping_the_groups_turns_the_effect_round(simulation, pipeline):
    one, other = (
        spots_of(pipeline, dc.Experiment(simulation.volumes, simulation.samples, control=x))
        for x in ("control", "treated")
    )
    assert_close(one["log2_fc"], -other["log2_fc"])
    assert_close(one["ci_low"], 1 / other["ci_high"], 1e-9)
    if pipeline.test in WITHOUT_A_NULL:  # rounding can steer the empirical null's search
        assert_close(one["statistic"], -other["statistic"])
    else:
        assert_close(one["p_adjusted"], other["p_adjusted"], 1e-6)
    assert (
        one["call"].map({"up": "down", "down": "up", "none": "none"}).tolist()
        == other["call"].tolist()
    )


@given(simulations, pipelines, st.sampled_from([1e-9, 1e-3, 7, 1e12]))
def test_neither_the_unit_nor_the_scale_of_the_file_matters(simulation, pipeline, unit):
    # A spot that is the median of two gels has the same value on both, but for rounding.
    assume((pipeline.normalize, pipeline.test) != ("median", "mann-whitney"))
    volumes, sheet = simulation.volumes, simulation.samples
    expected = run(pipeline, volumes, sheet)
    assert_close(run(pipeline, volumes * unit, sheet), expected, 1e-8)
    for scale, log in ("log2", np.log2), ("log10", np.log10), ("ln", np.log):
        assert_close(run(pipeline, log(volumes), sheet, scale=scale), expected, 1e-8)


@given(generated.p_values)
def test_adjusted_p_values_are_monotone_and_ordered_by_strictness(p):
    p = np.sort(p[~np.isnan(p)])
    found = pd.DataFrame(
        {
            x: dc.p_adjust(p, x)
            for x in (
                "none",
                "bh",
                "by",
                "hommel",
                "hochberg",
                "holm",
                "bonferroni",
                "storey",
                "pounds-cheng",
            )
        }
    )
    assert (found.diff().fillna(0) >= 0).all(axis=None)
    for milder, stricter in (
        ("none", "bh"),
        ("bh", "by"),
        ("none", "hommel"),
        ("hommel", "hochberg"),
        ("hochberg", "holm"),
        ("holm", "bonferroni"),
        ("storey", "bh"),
    ):
        assert (found[milder] <= found[stricter] * (1 + 1e-15)).all()
    assert ((found >= 0) & (found <= 1)).all(axis=None)


@given(
    simulations,
    st.sampled_from(["student", "welch", "moderated"]),
    st.sampled_from(["bh", "by", "bonferroni"]),
    st.floats(1e-4, 0.9),
)
def test_interval_and_test_are_dual(simulation, test, adjust, alpha):
    spots = dc.Pipeline(test=test, adjust=adjust, alpha=alpha).run(simulation.experiment).spots
    for suffix, p in ("", "p_value"), ("_adjusted", "p_adjusted"):
        excludes = (spots[f"ci_low{suffix}"] > 1) | (spots[f"ci_high{suffix}"] < 1)
        assert excludes.equals(spots[p] <= alpha)


@given(generated.matrices(5, spots=(20, 20), ties=False), st.permutations(range(15)))
def test_the_same_replicates_have_the_very_same_mean(x, order):
    values = np.hstack([x, x, x[:, [0] * 5]])[:, order]
    means = average(values, np.repeat([0, 1, 2], 5)[order])
    np.testing.assert_array_equal(means[:, 0], means[:, 1])
    np.testing.assert_array_equal(means[:, 2], x[:, 0])
