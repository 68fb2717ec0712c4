import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.study.relabel import relabellings
from tests.support import from_logs, noise


def drawn(experiment):
    design = experiment.design
    return design, relabellings(design, 1000, np.random.default_rng(0))


@pytest.mark.parametrize(("per_group", "distinct"), [(2, 2), (3, 9), (4, 18), (6, 200)])
def test_every_balanced_relabelling_is_found_once(per_group, distinct):
    # With even n there are choose(n, n / 2)^2 / 2. With 3, all 10 splits but the true one.
    design, labels = drawn(dc.simulate(spots=5, per_group=per_group).experiment)
    assert len(labels) == distinct
    for level in labels:
        assert level.sum() == per_group
        assert abs(level[design.level == 1].sum() - per_group / 2) <= 0.5


def test_technical_replicates_keep_one_label():
    design, labels = drawn(dc.simulate(spots=5, per_group=4, replicates=(2, 3)).experiment)
    assert len(labels) == 18
    assert all(pd.Series(level).groupby(design.sample).nunique().max() == 1 for level in labels)


@pytest.mark.parametrize("kind", ["paired", "dige"])
def test_labels_turn_round_within_gels_and_stay_balanced_for_dye(kind):
    design, labels = drawn(dc.simulate(spots=5, per_group=8, design=kind).experiment)
    assert len(labels) == 18
    for level in labels:
        assert (pd.Series(level).groupby(design.sheet["gel"].to_numpy()).sum() == 1).all()
        assert level[design.sheet["dye"] == "Cy3"].sum() == 4


def test_labels_move_within_the_models_batches():
    sheet = {"group": list("aaaabbbb") * 2, "batch": list("x" * 8 + "y" * 8)}
    _, labels = drawn(from_logs(noise(5, 16), sheet, formula="~ group + batch"))
    assert {level[:8].sum() for level in labels} == {4}
