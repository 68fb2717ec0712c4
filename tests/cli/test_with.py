"""--with: a user's file of methods on the command line."""

import hashlib
import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import dige_compare as dc
from tests.store.support import without_reports
from tests.support import assert_close, save

GELS = dc.simulate(spots=150, fold_change=4)
PYTHON = """
from pathlib import Path
from numpy import median
from scipy.stats import ttest_ind
Path("ran").touch()

def mine(control, treatment):
    return ttest_ind(treatment, control, axis=1).pvalue

def holm(p):
    return p
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "my code.py").write_text(PYTHON)
    return [*save(GELS, tmp_path), "--normalize", "median"]


def test_a_stored_run_names_its_code_and_never_runs_it_by_itself(cli, tmp_path, table, undrawn):
    cli("analyze", *table, "--with", "my code.py", "--test", "mine", "--out", "out")
    student = dc.Pipeline(normalize="median", test="student").run(GELS.experiment)
    assert_close(pd.read_csv("out/spots.csv")["p_value"], student.spots["p_value"])
    assert "the function mine" in Path("out/report.html").read_text(encoding="utf-8")
    file = json.loads(Path("out/run.json").read_text())["inputs"]["with"]
    assert file["sha256"] == hashlib.sha256(Path(file["path"]).read_bytes()).hexdigest()

    Path("ran").unlink()
    repeat = ["analyze", "--from", "out/run.json", "--no-report", "--out", "again"]
    assert "--with" in cli(*repeat, status=2).err
    loaded = dc.load("out")
    loaded.plot("volcano")
    with pytest.raises(dc.InputError, match=r"mine.*--with"):  # it names the function and the fix
        loaded.pipeline.run(loaded.experiment)
    assert not Path("ran").exists()

    assert "changed" not in cli(*repeat, "--with", "my code.py").err
    assert Path("again/spots.csv").read_bytes() == Path("out/spots.csv").read_bytes()
    assert str(dc.load("again").pipeline) == str(loaded.pipeline)
    Path("my code.py").write_text(PYTHON + "\n")
    assert "my code.py has changed" in cli(*repeat, "--with", "my code.py").err


@pytest.mark.usefixtures("few_scenarios")
def test_compare_takes_python_and_r_and_its_next_step_brings_them_along(cli, table, r, monkeypatch):
    without_reports(monkeypatch)
    Path("more.R").write_text("strict <- function(p) p.adjust(p, 'BY')")
    code = ["--with", "my code.py", "--with", "more.R"]
    methods = ["--test", "mine", "--adjust", "strict,by", "--shuffles", 30]
    shown = cli("compare", *table, *code, *methods, "--jobs", 1, "--out", "out")
    comparison = dc.load("out")
    assert comparison.grid["adjust"].tolist() == ["strict", "by"]
    assert comparison.grid["spiked_power"].nunique() == 1
    comparison.plot("volcano")
    cli(*shlex.split(shown.out.split("Next: dige-compare ")[1].splitlines()[0]), "--no-report")
    assert str(dc.load("dige-results").pipeline) == str(comparison.recommended)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--with 'my code.py' --test mien", "Did you mean 'mine'"),
        ("--with 'my code.py' --adjust holm", "Rename the function"),
        ("--with 'my code.py' --test mine,welch", "Unknown test"),
        ("--with absent.py", "Cannot read absent.py"),
        ("--with volumes.csv", "ends in .py or .R"),
        ("--with broken.py", "broken.py, line 2, raised ZeroDivisionError"),
    ],
)
def test_a_fault_in_the_file_or_the_name_is_explained(cli, table, arguments, message):
    Path("broken.py").write_text("\n1 / 0\n")
    assert message in cli("analyze", *table, *shlex.split(arguments), "--no-report", status=2).err
