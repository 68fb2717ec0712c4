from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import assert_close

EXPERIMENT = dc.simulate(spots=300, fold_change=3, lost_at_random=0.1).experiment


def excludes_one(spots):
    return np.select(
        [spots["ci_low_adjusted"] > 1, spots["ci_high_adjusted"] < 1], ["up", "down"], "none"
    )


@pytest.mark.parametrize("test", ["student", "welch", "moderated", "moderated-huber"])
@pytest.mark.parametrize("adjust", ["bonferroni", "bh", "by", "none"])
def test_adjusted_intervals_exclude_one_exactly_for_the_called_spots(pecten, test, adjust):
    for experiment, alpha in (EXPERIMENT, 0.05), (pecten, 0.1), (pecten, 0.6):
        spots = dc.Pipeline(test=test, adjust=adjust, alpha=alpha).run(experiment).spots
        assert spots["ci_low_adjusted"].notna().equals(spots["p_value"].notna())
        assert excludes_one(spots).tolist() == spots["call"].tolist()


@pytest.mark.parametrize("adjust", ["bonferroni", "bh", "by"])
def test_they_do_so_even_when_a_p_value_falls_on_alpha(adjust):
    pipeline = dc.Pipeline(adjust=adjust)
    for alpha in np.sort(pipeline.run(EXPERIMENT).spots["p_adjusted"])[:12]:
        spots = replace(pipeline, alpha=float(alpha)).run(EXPERIMENT).spots
        assert excludes_one(spots).tolist() == spots["call"].tolist()


def test_by_intervals_use_alpha_k_over_m_c():
    result = dc.Pipeline(test="welch", adjust="by").run(EXPERIMENT)
    m, k = result.spots["p_value"].count(), (result.spots["call"] != "none").sum()
    alpha = 0.05 * k / (m * sum(1 / i for i in range(1, m + 1)))
    logs = result.normalized.iloc[0].dropna()
    test = stats.ttest_ind(
        logs.filter(like="treated"), logs.filter(like="control"), equal_var=False
    )
    limits = result.spots.loc[0, ["ci_low_adjusted", "ci_high_adjusted"]].astype(float)
    assert k > 1
    assert_close(np.log2(limits), test.confidence_interval(1 - alpha), 1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"adjust": "storey"},
        {"adjust": "holm"},
        {"null": "empirical"},
        {"test": "sam"},
        {"test": "mann-whitney"},
        {"transform": "none"},
    ],
)
def test_a_method_without_a_matching_interval_has_none(options):
    assert dc.Pipeline(**options).run(EXPERIMENT).spots["ci_low_adjusted"].isna().all()


def test_signed_rank_intervals_match_their_calls():
    paired = dc.simulate(design="paired", per_group=14, spots=200, fold_change=3).experiment
    spots = dc.Pipeline(normalize="total", test="signed-rank").run(paired).spots
    assert (spots["call"] != "none").sum() > 10
    assert excludes_one(spots).tolist() == spots["call"].tolist()
