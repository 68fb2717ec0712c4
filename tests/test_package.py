"""The package as a whole: its public names, its imports, and installing it."""

import ast
import os
import re
import shutil
import site
import subprocess
import sys

import pandas as pd
import pytest

import dige_compare as dc
from tests.app.serving import App
from tests.store.support import contents
from tests.support import EXACT, ROOT, assert_close

# A module may import from its own layer and from those before it.
LAYERS = ["common", "stats", "design", "io", "analysis", "studies", "r", "report", "store"]
LAYER = {name: number for number, name in enumerate(LAYERS)}
LAYER |= dict.fromkeys(["cli", "app", "limma", "__main__", "__init__"], len(LAYERS))
# But a method may be one line that imports its work on first use, as pandas does for plotting.
THIN = {
    "result.py": {"store.saving.save", "report.figures.plots.plot", "store.contents.preview"},
    "results.py": {"store.studies.save", "report.figures.study.plot"},
    "experiment.py": {"io.anndata.to_anndata"},
}
MAKE_A_NOTICE = ("InputError", "RUnavailable", "notice", "warn")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way_and_only_the_bridge_touches_rpy2():
    for path in (ROOT / "dige_compare").rglob("*.py"):
        own = path.relative_to(ROOT).with_suffix("").parts[1]
        for name in imports(path):
            package, *inner = name.split(".")
            assert package != "rpy2" or path.name == "bridge.py"
            if package == "dige_compare" and inner[:1] != ["__version__"]:
                inner = inner or ["__init__"]
                thin = ".".join(inner) in THIN.get(path.name, ())
                assert thin or LAYER[inner[0]] <= LAYER[own], f"{path.name} imports {name}"


def test_the_papers_are_rerun_through_the_public_api_only():
    for paper in "artigaud", "jung2009", "jung_chapter", "meleth":
        inner = [x for x in imports(ROOT / f"validation/{paper}.py") if "dige_compare." in x]
        assert all(name.startswith("dige_compare.studies.papers.") for name in inner), paper


def test_every_public_name_exists_and_is_documented():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in dc.__all__:
        assert getattr(dc, name).__doc__
        assert f"`{name}" in reference


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from dige_compare import *", "rpy2 matplotlib distributed"),
        ("import dige_compare.cli.main", "pandas matplotlib tornado scipy.stats scipy.optimize"),
    ],
)
def test_importing_starts_no_r_and_the_command_line_starts_light(code, unwanted):
    check = f"{code}\nimport sys; assert not set({unwanted.split()}) & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_every_warning_and_error_has_a_code():
    """A call with one variable alone passes on a Notice that has its code already."""
    lacking = []
    for path in (ROOT / "dige_compare").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if getattr(getattr(node, "func", None), "id", "") in MAKE_A_NOTICE:
                written = isinstance(node.args[0], ast.Constant | ast.JoinedStr | ast.BinOp)
                if written and "code" not in [keyword.arg for keyword in node.keywords]:
                    lacking.append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert lacking == []


def test_no_two_r_scripts_define_one_name():
    """They are loaded together, and the later one would win without a word."""
    code = "\n".join(x.read_text(encoding="utf-8") for x in (ROOT / "r_scripts").glob("*.R"))
    names = re.findall(r"^([\w.]+) <- ", code, re.MULTILINE)
    assert names and [x for x in names if names.count(x) > 1] == []


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with two installations: wheel, which is built from the sdist, and git."""
    folder = tmp_path_factory.mktemp("installed")
    copy = folder / "source"
    for name in "dige_compare", "r_scripts":
        shutil.copytree(ROOT / name, copy / name)
    for name in "pyproject.toml", "README.md", "LICENSE", ".gitignore":
        shutil.copy(ROOT / name, copy)
    author = "-c user.name=test -c user.email=test@example.invalid"
    for words in "init", "add .", f"{author} commit -m test":
        run("git", *words.split(), cwd=copy)
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, cwd=copy)
    pip = sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation"
    run(*pip, "--target", folder / "wheel", next(folder.glob("*.whl")))
    run(*pip, "--no-compile", "--target", folder / "git", f"git+{copy.as_uri()}")
    shutil.rmtree(copy)
    return folder


def test_git_installs_what_the_wheel_does(installed):
    wheel, git = (
        {k: v for k, v in contents(installed / x).items() if not re.search("pycache|dist-info", k)}
        for x in ("wheel", "git")
    )
    assert {"bin/dige-compare", "dige_compare/r/recorded.json"} <= wheel.keys()
    plans = {x.name for x in (installed / "wheel/dige_compare/studies/papers").glob("*.toml")}
    assert plans == {"artigaud.toml", "jung.toml", "meleth.toml"}
    assert wheel == git


def test_it_works_when_installed_outside_the_checkout(installed, tmp_path, request):
    # -S skips the .pth file that points at the checkout.
    command = sys.executable, "-S", installed / "wheel/bin/dige-compare"
    paths = os.pathsep.join([str(installed / "wheel"), *site.getsitepackages()])
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": paths}}
    run(*command, "compare", "--shuffles", "0", "--example", **outside)
    assert b"Simulated example" in (tmp_path / "dige-results/report.html").read_bytes()

    with App(tmp_path / "runs", command=command, env=outside["env"]) as app:
        for file in (ROOT / "dige_compare/app/static").iterdir():
            assert app.request("GET", file.name).body == file.read_bytes()
        example = f"runs/{app.ask('POST', 'runs/example')['name']}"
        app.enter(example, options={"choose": "no"})
        app.start(example)
        assert "report.html" in app.ended(example)["files"]
    written = contents(app.folder(example))
    assert b"Simulated example" in written["report.html"]
    assert b"limma::normalizeQuantiles" in written["reproduce-methods.R"]

    short = "--replicates", "1", "--jobs", "1", "--no-report", "--out", "jung"
    run(*command, "study", "jung", *short, **outside)
    assert len(pd.read_csv(tmp_path / "jung/summary.csv")["false_coverage"].dropna()) == 8

    data = request.getfixturevalue("data") / "pecten"
    expected = dc.analyze(data / "volumes.csv", data / "samples.csv", control="15C").spots
    design = "--samples", data / "samples.csv", "--control", "15C"
    for kind, more in ("ods", ["--no-report"]), ("xlsx", []):
        pd.read_csv(data / "volumes.csv", **EXACT).to_excel(tmp_path / f"t.{kind}", index=False)
        run(*command, "analyze", f"t.{kind}", *design, *more, "--out", kind, **outside)
        found = pd.read_csv(tmp_path / kind / "spots.csv", **EXACT)
        assert_close(found["p_value"], expected["p_value"])
    assert b"766" in (tmp_path / "xlsx/report.html").read_bytes()
