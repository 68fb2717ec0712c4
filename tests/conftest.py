import gc
import os
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote

import pytest
from hypothesis import HealthCheck, Phase, settings

import dige_compare as dc
from dige_compare.cli.main import main
from dige_compare.r import bridge
from dige_compare.report.figures.chart import Canvas, Plot
from dige_compare.studies import trials
from tests.support import ROOT

_RELAXED = {"deadline": None, "suppress_health_check": list(HealthCheck), "database": None}
settings.register_profile("quick", max_examples=25, derandomize=True, **_RELAXED)
settings.register_profile(
    "deep", max_examples=2000, print_blob=True, phases=list(Phase)[:3], **_RELAXED
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


_ON_PURPOSE = "Left out on purpose"
_BLANK = '<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>'


def pytest_addoption(parser):
    parser.addoption(
        "--without",
        action="append",
        default=[],
        choices=["r", "bioconductor", "cran", "data", "browser"],
        help="Skip the tests that need this, also in CI. Repeatable.",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "posix: needs signals, locks or paths that Windows lacks")
    gc.set_threshold(
        200_000, 10, 10
    )  # as in the command, which makes many objects and little garbage


def pytest_collection_finish():
    gc.freeze()


def pytest_runtest_setup(item):
    if os.name == "nt" and item.get_closest_marker("posix"):
        pytest.skip(f"{_ON_PURPOSE}, on Windows.")


@pytest.fixture(scope="session")
def require(pytestconfig):
    """Skip the test if --without names what it needs."""

    def check(need):
        if need in pytestconfig.getoption("without"):
            pytest.skip(f"{_ON_PURPOSE}, by --without {need}.")

    return check


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") and _ON_PURPOSE not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"Nothing may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data(require):
    require("data")
    folder = Path(os.environ.get("DIGE_COMPARE_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "pecten").is_dir():
        pytest.skip("Set DIGE_COMPARE_DATA to the real experiments; see docs/data.md.")
    return folder.resolve()


@pytest.fixture(scope="session")
def pecten_reference(data):
    folder = data.parent / "reference" / "pecten"
    if not folder.is_dir():
        pytest.skip("R's recorded output on Pecten is not beside the data; see docs/data.md.")
    return folder


@pytest.fixture(scope="session")
def pecten(data):
    return dc.read(data / "pecten/volumes.csv", data / "pecten/samples.csv", control="15C")


@pytest.fixture(scope="session")
def r_packages(require):
    """Skip the test unless R starts and has these packages."""

    def check(*names):
        require("r")
        for name in set(names) & {*bridge.BIOCONDUCTOR, *bridge.CRAN}:
            # samr is on CRAN, but loads impute.
            require("bioconductor" if name in (*bridge.BIOCONDUCTOR, "samr") else "cran")
        try:
            missing = [name for name in ("base", *names) if bridge.version(name) is None]
        except bridge.RUnavailable as reason:
            pytest.skip(str(reason))
        if missing:
            pytest.skip(bridge.install_command(missing))

    return check


@pytest.fixture(scope="session")
def r(r_packages):
    """Call R code with keyword arguments as its variables."""
    r_packages(*bridge.BIOCONDUCTOR, *bridge.CRAN)

    def call(code, **inputs):
        found = bridge.call(code, inputs)
        return found.get("values", found)

    return call


@pytest.fixture
def undrawn(monkeypatch):
    """Reports get blank figures. Drawing takes most of a run's time, and many tests look at none."""

    def blank(canvas, name, chart):
        uri = f"data:image/svg+xml,{quote(_BLANK)}"
        return Plot(name, chart.caption, uri, _BLANK.encode(), 1)

    monkeypatch.setattr(Canvas, "plot", blank)


@pytest.fixture
def few_scenarios(monkeypatch):
    """A comparison tries only those that it needs. For tests of what goes in and what is written."""
    standard, needed = trials._standard_scenarios, (trials.NO_CHANGE, trials.BALANCED)  # noqa: SLF001
    monkeypatch.setattr(
        trials, "_standard_scenarios", lambda folds: {x: standard(folds)[x] for x in needed}
    )


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in a scratch folder. Any exception but an exit fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in arguments])
        out, err = capsys.readouterr()
        assert stop.value.code == status, out + err
        return SimpleNamespace(out=out, err=err)

    return run
