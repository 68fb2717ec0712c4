from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.r import bridge
from tests.support import save
from validation.planting import Mutation, after, planted, remembering_r


def misplace_a_nan(test):
    return replace(test, p_value=np.append(np.nan, test.p_value[1:]))


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("welch", lambda test: replace(test, df=test.df + 1)),
        ("welch", lambda test: replace(test, statistic=test.statistic + 1e-6)),
        ("welch", misplace_a_nan),
        ("sam", lambda test: replace(test, statistic=test.statistic + 1e-6)),
        ("efron", lambda test: replace(test, statistic=test.statistic * (1 + 1e-6))),
    ],
)
def test_a_planted_error_exits_1_and_shows_the_worst_spot(r, cli, tmp_path, name, error):
    with remembering_r():
        assert set(dc.verify(only=[name])["status"]) == {"pass"}
        with planted(Mutation("kernels", name, f"stats.two_groups:{name}", after(error))):
            shown = cli("verify", "--only", name, "--out", "out", status=1).out
    assert f"FAIL {name}" in shown
    assert "spot s" in shown
    assert set(pd.read_csv(tmp_path / "out/equivalence.csv")["status"]) == {"fail"}


def without(monkeypatch, package):
    version = bridge.version
    monkeypatch.setattr(bridge, "version", lambda name: None if name == package else version(name))


def test_an_absent_package_is_recorded_on_built_in_cases_and_skipped_on_a_table(
    r, cli, tmp_path, monkeypatch
):
    without(monkeypatch, "vsn")
    cli("verify", "--only", "vsn", "--out", "out")
    table = pd.read_csv(tmp_path / "out/equivalence.csv")
    assert list(table)[:7] == [
        "method",
        "reference",
        "version",
        "source",
        "max_difference",
        "tolerance",
        "status",
    ]
    assert table[["source", "status"]].to_numpy().tolist() == [["recorded", "pass"]]
    shown = cli(
        "verify", *save(dc.simulate(spots=60), tmp_path), "--only", "vsn", "--out", "out"
    ).out
    assert pd.read_csv(tmp_path / "out/equivalence.csv")["status"].tolist() == ["skipped"]
    assert "BiocManager::install(c('vsn'))" in shown
    assert "BiocManager" in cli("verify", "--record", status=2).err


def test_a_missing_debian_package_exits_2_with_its_command(r, cli, monkeypatch):
    without(monkeypatch, "limma")
    assert "limma" in cli("verify", "--only", "quantile,bh", status=2).err
