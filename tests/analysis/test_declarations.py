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
from dige_compare.design.options import documented
from tests.support import ROOT, refused

DECLARATION = """    reach: str = option(
        "all", Stage.{}, "Which spots are tried.", choices=("all", "half"), axis=True
    )
    preset: str"""
USE = """        if settings.reach == "half":
            tested[::2] = False
        if not tested.any():"""
DESIGN_DECLARATION = """    shelf: str = option("top", "Where the gels were kept.", choices=("top", "low"))
    guess: str"""
DESIGN_USE = """
import inspect
import dige_compare as dc

simulation = dc.simulate(spots=30, per_group=2)
for make in dc.Experiment, dc.read:
    assert inspect.signature(make).parameters["shelf"].default == "top"
    arguments = inspect.getdoc(make).split("Args:\\n")[1].split("\\n\\n")[0]
    assert "    shelf: Where the gels were kept." in arguments.splitlines()
    experiment = make(simulation.volumes, simulation.samples, shelf="low")
    assert experiment.options.shelf == experiment.with_options(control="treated").options.shelf == "low"
experiment.with_options(shelf="floor")
"""


def in_edited_copy(folder, edits, *arguments):
    """Run Python on a copy of the package. An edit is a file, a text in it, and its replacement."""
    package = shutil.copytree(ROOT / "dige_compare", folder / "dige_compare")
    shutil.copytree(ROOT / "r_scripts", folder / "r_scripts")
    for name, old, new in edits:
        text = (package / name).read_text(encoding="utf-8")
        assert text.count(old) == 1
        (package / name).write_text(text.replace(old, new), encoding="utf-8")
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )


def with_an_option(folder, stage, *arguments):
    """Run the command of a copy of the package, whose preparation reads one more option."""
    edits = [
        ("analysis/settings.py", "    preset: str", DECLARATION.format(stage)),
        ("analysis/stages.py", "        if not tested.any():", USE),
    ]
    return in_edited_copy(
        folder, edits, "-m", "dige_compare", *arguments, "--example", "--jobs", "1"
    )


def test_one_declaration_of_a_design_option_reaches_experiment_and_read(tmp_path):
    edits = [("design/options.py", "    guess: str", DESIGN_DECLARATION)]
    done = in_edited_copy(tmp_path, edits, "-c", DESIGN_USE)
    assert "InputError: Unknown value of shelf= 'floor'" in done.stderr


def test_entries_join_their_section_whether_or_not_python_dedents_docstrings():
    dedented = "Title.\n\nArgs:\n    a: One.\n\nReturns:\n    None.\n"
    expected = dedented.replace("One.\n", "One.\n    b: Two.\n")
    for docstring in dedented, dedented.replace("\n", "\n    ").rstrip(" "):
        assert documented(docstring, "Args", {"b": "Two."}) == expected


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
    assert all(f"{name}: {x.help}" in dc.Pipeline.__doc__ for name, x in OPTIONS.items())
    assert OPTIONS.keys() - inspect.signature(dc.compare).parameters.keys() == {"draws"}


def test_each_front_end_spells_a_setting_in_its_own_way(cli):
    with refused("bad-number") as caught:
        dc.Pipeline(min_fold=0.5)
    caught.match("^min_fold= must be")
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
