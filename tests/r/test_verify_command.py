import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.common.shell import quoted
from dige_compare.inference import classical, regularized
from dige_compare.r import bridge
from tests.support import save


def misplace_a_nan(found):
    return replace(found, p_value=np.append(np.nan, found.p_value[1:]))


@pytest.mark.parametrize(
    ("module", "name", "error"),
    [
        (classical, "welch", lambda found: replace(found, df=found.df + 1)),
        (classical, "welch", lambda found: replace(found, statistic=found.statistic + 1e-6)),
        (classical, "welch", misplace_a_nan),
        (regularized, "sam", lambda found: replace(found, statistic=found.statistic + 1e-6)),
        (
            regularized,
            "efron",
            lambda found: replace(found, statistic=found.statistic * (1 + 1e-6)),
        ),
    ],
)
def test_a_planted_error_exits_1_and_shows_the_worst_spot(
    r, cli, tmp_path, monkeypatch, module, name, error
):
    cli("verify", "--only", name, "--out", "out")
    right = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *groups, **options: error(right(*groups, **options)))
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
    assert "BiocManager::install('vsn')" in shown
    assert "BiocManager" in cli("verify", "--record", status=2).err


def test_a_missing_debian_package_exits_2_with_its_command(r, cli, monkeypatch):
    without(monkeypatch, "limma")
    assert "limma" in cli("verify", "--only", "quantile,bh", status=2).err


def command(*arguments, **environment):
    return subprocess.run(
        [sys.executable, "-m", "dige_compare", *arguments],
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )


def test_without_r_the_message_says_how_to_get_it(tmp_path):
    done = command("verify", "--out", tmp_path, PATH="")
    assert done.returncode == 2
    assert "R is not installed" in done.stderr
    assert "pip install rpy2==" in done.stderr


def test_an_rpy2_that_does_not_suit_r_gets_the_command_that_fixes_it(r, tmp_path):
    (tmp_path / "rpy2.py").write_text("raise OSError('undefined symbol: R_getVar')")
    done = command("verify", "--out", tmp_path, PYTHONPATH=str(tmp_path))
    assert done.returncode == 2
    assert f"pip install {quoted(bridge.rpy2_requirement())}" in done.stderr
    assert "Traceback" not in done.stderr


def test_starting_r_leaves_child_processes_their_own_libraries(r):
    code = (
        "import os, subprocess, sys; os.environ.pop('LD_LIBRARY_PATH', None)\n"
        "from dige_compare.r import bridge; bridge.version('base')\n"
        "assert 'LD_LIBRARY_PATH' not in subprocess.check_output('env', text=True)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_many_calls_to_r_do_not_wear_out_the_interpreter(r):
    r("1")
    before = sys.getrefcount(None)
    assert [r("x + 1", x=number)[0] for number in range(500)] == list(range(1, 501))
    assert sys.getrefcount(None) > before - 250
