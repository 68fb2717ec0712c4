"""Printed commands, as each system's shell needs them."""

from types import SimpleNamespace

import pytest

import dige_compare as dc
from dige_compare.common import spelling
from dige_compare.common.spelling import front_end, in_terminal


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(spelling, "os", SimpleNamespace(name="nt"))


def test_advice_on_windows_has_no_single_quotes(windows, tmp_path):
    (tmp_path / "table.csv").write_text(
        "spot,a_1,a_2,b_1,b_2\n" + "s,900,800,700,600\n" * 9 + "t,1,2,3,too faint"
    )
    with pytest.raises(dc.InputError, match='--missing "too faint"'), front_end(in_terminal):
        dc.read(tmp_path / "table.csv")
    assert spelling.pip_install("rpy2>=3.6").endswith(' "rpy2>=3.6"')


def test_an_environment_without_pip_is_told_to_use_uv(monkeypatch):
    monkeypatch.setattr(spelling, "find_spec", lambda _: None)
    monkeypatch.setattr(spelling, "sys", SimpleNamespace(executable="/my tools/python"))
    assert spelling.pip_install("anndata") == 'uv pip install --python "/my tools/python" anndata'
