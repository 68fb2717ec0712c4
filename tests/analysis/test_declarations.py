"""An option is declared once, and a message names a setting once."""

import ast
import inspect
import json
import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.analysis.settings import OPTIONS
from dige_compare.common.spelling import front_end, in_terminal, setting, spelled
from tests.support import ROOT

DECLARATION = """    reach: str = option(
        "all", Stage.{}, "Which spots are tried.", choices=("all", "half"), axis=True
    )
    preset: str"""
USE = """        if settings.reach == "half":
            tested[::2] = False
        if not tested.any():"""


def with_an_option(folder, stage, *arguments):
    """Run the command of a copy of the package, whose preparation reads one more option."""
    package = shutil.copytree(ROOT / "dige_compare", folder / "dige_compare")
    shutil.copytree(ROOT / "r_scripts", folder / "r_scripts")
    for name, old, new in (
        ("settings.py", "    preset: str", DECLARATION.format(stage)),
        ("stages.py", "        if not tested.any():", USE),
    ):
        path = package / "analysis" / name
        assert path.read_text(encoding="utf-8").count(old) == 1
        path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    return subprocess.run(
        [sys.executable, "-m", "dige_compare", *arguments, "--example", "--jobs", "1"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )


def test_one_declaration_reaches_the_pipeline_the_command_and_the_grid(tmp_path):
    done = with_an_option(tmp_path, "PREPARE", "compare", "--reach", "all,half", "--shuffles", "0")
    assert done.returncode == 0, done.stderr
    grid = pd.read_csv(tmp_path / "dige-results/grid.csv").set_index("reach")
    assert "reach half" in grid.loc["half", "pipeline"]
    assert grid.loc["half", "n_tested"] / grid.loc["all", "n_tested"] == pytest.approx(
        0.5, abs=0.02
    )
    record = json.loads((tmp_path / "dige-results/run.json").read_text())
    assert record["settings"]["reach"] == ["all", "half"]


def test_an_option_that_is_declared_too_late_fails_and_reuses_nothing(tmp_path):
    done = with_an_option(tmp_path, "TEST", "analyze", "--no-report")
    assert done.returncode and "has no attribute 'reach'" in done.stderr


def test_the_help_of_pipeline_and_compare_has_every_option():
    assert all(f"{name}: {own.help}" in dc.Pipeline.__doc__ for name, own in OPTIONS.items())
    assert OPTIONS.keys() - inspect.signature(dc.compare).parameters.keys() == {"draws"}


def test_each_front_end_spells_a_setting_in_its_own_way(cli):
    with pytest.raises(dc.InputError, match=r"^min_fold= must be"):
        dc.Pipeline(min_fold=0.5)
    assert "--min-fold must be" in cli("analyze", "--example", "--min-fold", "0.5", status=2).err


@pytest.mark.parametrize(
    ("value", "python", "terminal"),
    [
        ("12", '"12"', "12"),
        (1.5, "1.5", "1.5"),
        ("gel 7", '"gel 7"', '"gel 7"'),
        ("~ a + `b c`", '"~ a + `b c`"', "'~ a + `b c`'"),
        ('`--id x` "', '"`--id x` \\""', "'`--id x` \"'"),
    ],
)
def test_a_users_value_stays_as_it_is(value, python, terminal):
    assert spelled(f"Use {setting('ignore', value)}.") == f"Use ignore={python}."
    with front_end(in_terminal):
        assert spelled(f"Use {setting('ignore', value)}.") == f"Use --ignore {terminal}."


def test_no_message_of_the_library_has_a_bare_flag():
    names = {*OPTIONS, *inspect.signature(dc.read).parameters}
    bare = re.compile(rf"(?<!`)--({'|'.join(names).replace('_', '-')})(?![\w-])")
    for path in (ROOT / "dige_compare").rglob("*.py"):
        if path.relative_to(ROOT).parts[1] not in ("cli", "app"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {id(x.value) for x in nodes if isinstance(x, ast.Expr)}
            texts = [x for x in nodes if isinstance(x, ast.Constant) and id(x) not in docstrings]
            assert not [x.value for x in texts if bare.search(str(x.value))], path
