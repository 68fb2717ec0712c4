import numpy as np
import pytest
from scipy import stats

import dige_compare as dc
from tests.support import assert_close, from_logs, noise, within_chance


@pytest.fixture(scope="module")
def pure_noise():
    return [
        dc.simulate(spots=300, per_group=8, changed=0, replicates=2, seed=seed).experiment
        for seed in range(40)
    ]


@pytest.mark.parametrize("normalize", ["quantile", "group-total"])
def test_accuracy_on_pure_noise_is_at_chance_even_with_replicates(pure_noise, normalize):
    results = list(map(dc.Pipeline(normalize=normalize, replicates="independent").run, pure_noise))
    for method in "linear", "quadratic":
        assert within_chance([dc.classify(x, method).accuracy for x in results], 0.5), method


@pytest.mark.parametrize("method", ["linear", "quadratic"])
def test_clear_differences_are_classified(method):
    simulation = dc.simulate(spots=200, per_group=12, fold_change=8, lost_at_random=0.05)
    found = dc.classify(dc.Pipeline().run(simulation.experiment), method)
    assert found.accuracy > 0.9
    assert simulation.truth["changed"][list(found.spots)].all()


def test_replicate_agreement_and_the_test_of_totals():
    logs = noise(10, 8)
    logs[:3, 0] = logs[1:4, 1] = np.nan
    sheet = {"group": list("aaaabbbb"), "subject": np.repeat(range(4), 2)}
    quality = dc.quality(dc.Pipeline(normalize="none").run(from_logs(logs, sheet)))
    assert quality.resolved.iloc[0].tolist() == ["image 1", 2, 8, 6, 2]
    # They agree on 8 of 10 spots, where chance gives 0.7^2 + 0.3^2 = 0.58.
    assert_close(
        quality.agreement.loc[0, ["r", "kappa"]], [np.corrcoef(logs[4:, :2].T)[0, 1], 0.22 / 0.42]
    )
    totals = np.log2(np.nansum(2**logs, axis=0)).reshape(4, 2).mean(axis=1)
    assert_close(quality.totals_p, stats.ttest_ind(totals[:2], totals[2:]).pvalue)
    assert quality.images["missing"].tolist() == [0.3, 0.3] + [0] * 6
