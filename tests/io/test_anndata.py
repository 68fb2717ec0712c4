import sys

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dige_compare as dc
from tests.io.made_up import (
    GELS,
    GROUPS,
    IDS,
    LOGS,
    VALUES,
    assert_tidy,
    maxquant,
    read,
    sheet,
)
from tests.support import assert_close, refused


def made_up():
    obs = pd.DataFrame({"condition": pd.Categorical(GROUPS), "age": range(8)}, index=GELS)
    obs["condition"] = obs["condition"].cat.rename_categories(
        obs["condition"].cat.categories.astype(object)
    )
    obs.index, var = obs.index.astype(object), pd.DataFrame(index=pd.Index(IDS, dtype=object))
    return anndata.AnnData(sparse.csr_matrix(VALUES.T), obs, var, layers={"logs": LOGS.T})


def test_an_object_and_its_file_are_read(tmp_path):
    made_up().write_h5ad(tmp_path / "gels.h5ad")
    for source in made_up(), tmp_path / "gels.h5ad":
        assert_tidy(dc.read(source))
        assert_tidy(dc.read(source, block="logs", scale="log2"), LOGS)
    assert list(dc.read(made_up()).volumes.index) == IDS


def test_an_experiment_comes_back_with_its_design(tmp_path):
    simulation = dc.simulate(design="dige", spots=30)
    samples = simulation.samples.replace({"standard": "pool", "control": "b"}).iloc[::-1]
    options = {"standard": "pool", "control": "b", "scale": "log2"}
    experiment = dc.Experiment(np.log2(simulation.volumes) - 20, samples, **options)
    experiment.to_anndata().write_h5ad(tmp_path / "gels.h5ad")
    back = dc.read(tmp_path / "gels.h5ad")
    pd.testing.assert_frame_equal(
        dc.Pipeline().run(back).spots, dc.Pipeline().run(experiment).spots
    )
    assert dc.read(tmp_path / "gels.h5ad", control="treated").treatment == "b"


@pytest.mark.parametrize("formula", [None, "~ group + batch"])
def test_a_results_tests_stand_beside_their_spots(tmp_path, formula):
    header, *rows = maxquant()
    samples = sheet(GELS, batch="aabbaabb")
    result = dc.Pipeline().run(read(tmp_path, [header, *rows[::-1]], samples, formula=formula))
    result.to_anndata().write_h5ad(tmp_path / "result.h5ad")
    data = anndata.read_h5ad(tmp_path / "result.h5ad")
    tests = data.varm["batch"] if formula else data.var
    spots = result.spots.query("term == 'batch'") if formula else result.spots
    assert_close(tests.loc[IDS, "p_value"], spots.set_index("spot").loc[IDS, "p_value"], 0)
    assert_close(data[GELS, IDS].X, VALUES.T, 0)
    assert_close(data[GELS, IDS].layers["normalized"], result.normalized.loc[IDS, GELS].T, 0)


def test_a_damaged_file_and_a_missing_package_are_explained(tmp_path, monkeypatch):
    path = tmp_path / "gels.h5ad"
    made_up().write_h5ad(path)
    path.write_bytes(path.read_bytes()[:3000])
    with refused("damaged-file"):
        dc.read(path)
    monkeypatch.setitem(sys.modules, "anndata", None)
    with refused("missing-package") as caught:
        dc.read(path)
    caught.match("pip install anndata")
    (tmp_path / "anndata.py").write_text("raise ImportError('a clash of versions')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "anndata")
    with refused("missing-package") as caught:
        dc.read(path)
    caught.match(r"a clash of versions.*--upgrade anndata")


def test_a_stored_scale_holds_only_for_the_values_that_it_was_stored_with():
    groups = dict(zip(GELS, GROUPS, strict=True))
    small = dc.Experiment(pd.DataFrame(LOGS, IDS, GELS), groups, scale="linear").to_anndata()
    assert_tidy(dc.read(small[:, ::-1][:, ::-1].copy()), LOGS + 0)
    data = dc.Experiment(pd.DataFrame(VALUES, IDS, GELS), groups).to_anndata()
    assert_tidy(dc.read(data[:, :30].copy()), VALUES[:30])
    data.X = np.log(data.X)
    with refused("unknown-scale"):
        dc.read(data)
    assert_tidy(dc.read(data, scale="ln"))
