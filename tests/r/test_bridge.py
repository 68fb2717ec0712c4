"""Finding and starting R, and each check on the built-in cases. `make current` runs this file too."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dige_compare as dc
from dige_compare.common.spelling import quoted
from dige_compare.r import bridge
from dige_compare.r.builtin import builtin_cases
from dige_compare.r.checks import CHECKS
from dige_compare.r.verify import run_check
from tests.support import assert_close


@pytest.fixture
def home(r_packages):
    r_packages()
    from rpy2.situation import get_r_home

    return get_r_home()


def verify(folder, **environment):
    inherited = {name: x for name, x in os.environ.items() if name != "R_HOME"}
    return subprocess.run(
        [sys.executable, "-m", "dige_compare", "verify", "--only", "holm", "--out", folder],
        capture_output=True,
        text=True,
        env=inherited | environment,
    )


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.key)
def test_built_in_cases_equal_r(r_packages, check):
    r_packages(*{check.package} - set(bridge.RECORDED))
    row = run_check(check, builtin_cases(), builtin=True)
    assert row["status"] == "pass", row
    assert "R gives no result" not in row["note"]


def test_a_function_in_r_runs_as_a_method(home):
    holm = dc.r_function("function(p) p.adjust(p, 'holm')")
    experiment = dc.simulate(spots=50).experiment
    theirs, ours = (dc.Pipeline(adjust=x).run(experiment).spots for x in (holm, "holm"))
    assert_close(theirs["p_adjusted"], ours["p_adjusted"])


def test_values_and_gaps_cross_the_bridge(home):
    sent = np.array([[1.5, np.nan, 3], [4, 5, -1e-300]])
    back = bridge.call("list(same = x, nan = is.nan(x), row = x[2, ])", {"x": sent})
    assert_close(back["same"], sent, 0)
    assert_close(back["row"], sent[1], 0)
    assert not back["nan"].any()


@pytest.mark.posix
def test_an_r_that_only_r_home_names_is_found(home, tmp_path):
    for program in "sh", "bash", "sed", "uname", "grep", "rm", "which":  # R's own script calls them
        (tmp_path / program).symlink_to(
            next(x for d in ("/usr/bin", "/bin") if (x := Path(d, program)).exists())
        )
    done = verify(tmp_path / "out", PATH=str(tmp_path), R_HOME=home)
    assert done.returncode == 0, done.stderr
    assert "1 pass against the method's own R package" in done.stdout


def test_rpy2_is_asked_where_r_is(home, monkeypatch):
    """It alone reads the registry of Windows."""
    expected = bridge.rpy2_requirement()
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setattr("rpy2.situation.get_r_home", lambda: home)
    assert bridge.rpy2_requirement() == expected
    assert quoted(str(Path(home, "bin", "Rscript"))) in bridge.install_command(["vsn"])


@pytest.mark.posix
@pytest.mark.parametrize(
    ("version", "wanted"), [("4.4.3", "rpy2==3.5.17"), ("4.5.0", "rpy2>=3.6,<3.7")]
)
def test_the_advice_is_for_the_r_in_use(tmp_path, monkeypatch, version, wanted):
    rscript = tmp_path / "bin/Rscript"
    rscript.parent.mkdir()
    rscript.write_text(f"#!/bin/sh\necho Rscript version {version}")
    rscript.chmod(0o755)
    monkeypatch.setenv("R_HOME", str(tmp_path))
    assert bridge.rpy2_requirement() == wanted
    # Debian's packages would not reach this R.
    assert bridge.install_command(["limma"]).startswith(f"{rscript} -e ")


@pytest.mark.posix
def test_without_r_the_message_says_how_to_get_it(tmp_path):
    done = verify(tmp_path, PATH="")
    assert done.returncode == 2
    assert "R is not installed" in done.stderr
    assert "rpy2" in done.stderr


def test_a_wrong_r_home_is_named(tmp_path):
    done = verify(tmp_path / "out", R_HOME=str(tmp_path))
    assert done.returncode == 2
    assert f"There is no R in {tmp_path}" in done.stderr


def test_an_rpy2_that_does_not_suit_r_gets_the_command_that_fixes_it(home, tmp_path):
    (tmp_path / "rpy2").mkdir()
    (tmp_path / "rpy2/__init__.py").touch()
    (tmp_path / "rpy2/rinterface.py").write_text("raise OSError('undefined symbol: R_getVar')")
    done = verify(tmp_path, PYTHONPATH=str(tmp_path), R_HOME=home)
    assert done.returncode == 2
    assert f"{quoted(bridge.rpy2_requirement())} --force-reinstall" in done.stderr
    assert "Traceback" not in done.stderr


def test_starting_r_leaves_child_processes_their_own_libraries(home):
    code = (
        "import os, subprocess, sys; os.environ.pop('LD_LIBRARY_PATH', None)\n"
        "from dige_compare.r import bridge; bridge.version('base')\n"
        "assert 'LD_LIBRARY_PATH' not in subprocess.check_output('env', text=True)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_many_calls_to_r_do_not_wear_out_the_interpreter(home):
    bridge.call("1", {})
    before = sys.getrefcount(None)
    found = [bridge.call("x + 1", {"x": number})["values"][0] for number in range(500)]
    assert found == list(range(1, 501))
    assert sys.getrefcount(None) > before - 250


def test_a_missing_package_is_not_taken_for_a_spot_that_r_refuses(home):
    check = next(x for x in CHECKS if x.name == "holm")
    absent = replace(check, call="per_spot(length(p), 'p_adjusted', function(i) dige.absent::f())")
    row = run_check(absent, builtin_cases(), builtin=True)
    assert (row["status"], row["missing"]) == ("skipped", "dige.absent")
