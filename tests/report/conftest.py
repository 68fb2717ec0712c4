import os
import shutil

import pytest
from selenium import webdriver


def _firefox(downloads):
    options = webdriver.FirefoxOptions()
    options.binary_location = shutil.which("firefox-esr") or shutil.which("firefox")
    for word in "--headless", "--width=1366", "--height=1000":
        options.add_argument(word)
    options.set_preference("ui.prefersReducedMotion", 1)
    options.set_preference("browser.download.folderList", 2)
    options.set_preference("browser.download.dir", str(downloads))
    options.set_preference("browser.download.alwaysOpenPanel", False)
    return webdriver.Firefox(options, webdriver.FirefoxService(shutil.which("geckodriver")))


def _chromium(downloads):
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
    driver = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
    where = {"behavior": "allow", "downloadPath": str(downloads)}
    driver.execute_cdp_cmd("Browser.setDownloadBehavior", where)
    return driver


@pytest.fixture(scope="session")
def browser(require, tmp_path_factory):
    """Chromium, unless DIGE_COMPARE_BROWSER is firefox. It saves files in its ``downloads``."""
    require("browser")
    start = _firefox if os.environ.get("DIGE_COMPARE_BROWSER") == "firefox" else _chromium
    downloads = tmp_path_factory.mktemp("downloads")
    with start(downloads) as driver:
        driver.downloads = downloads
        yield driver
