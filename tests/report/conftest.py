import os
import shutil

import pytest
from selenium import webdriver

from dige_compare.report.figures.chart import Canvas


@pytest.fixture(scope="module")
def browser(require):
    require("browser")
    if not shutil.which("chromedriver"):
        pytest.skip("chromedriver is not installed; `make test` installs it.")
    options = webdriver.ChromeOptions()
    flags = "headless disable-gpu disable-quic no-first-run "
    flags += "disable-background-networking disable-component-update disable-sync "
    flags += "force-prefers-reduced-motion"  # or a page can glide away under the next click
    for flag in flags.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    if chromium := shutil.which("chromium"):
        options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    options.add_argument("--window-size=1366,1000")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that read only a page's words."""
    monkeypatch.setattr(Canvas, "plots", lambda *_: [])
