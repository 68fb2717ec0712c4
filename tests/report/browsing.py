"""Opening a report in the browser, and reading it."""

import base64
import json
import subprocess

import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

from tests.support import until

HOSTILE = (
    "</td><img src=x onerror=\"document.title='hacked'\"><script>alert(1)</script>$\\frac{$ 点"
)


def logged(browser, kind="browser"):
    """The new entries of the console or of the network's log. Firefox's driver keeps neither."""
    return [] if browser.name == "firefox" else browser.get_log(kind)


def requests(browser):
    events = [json.loads(entry["message"])["message"] for entry in logged(browser, "performance")]
    return [x["params"] for x in events if x["method"] == "Network.requestWillBeSent"]


def emulate(browser, command, **arguments):
    if browser.name == "firefox":
        pytest.skip("Only Chromium's driver can emulate this.")
    browser.execute_cdp_cmd(f"Emulation.{command}", arguments)


def on_paper(browser):
    """The text of the page's PDF. Chromium's print_page gives up after ten seconds."""
    if browser.name == "firefox":
        encoded = browser.print_page()
    else:
        encoded = browser.execute_cdp_cmd("Page.printToPDF", {})["data"]
    pdf = base64.b64decode(encoded)
    return subprocess.check_output(["pdftotext", "-layout", "-", "-"], input=pdf).decode()


def open_cleanly(browser, files, folder):
    """The page alone, with no console message, no request and every figure drawn."""
    (folder / "report.html").write_text(files["report.html"], encoding="utf-8")
    page = (folder / "report.html").as_uri()
    browser.get(page)
    asked = {x["request"]["url"] for x in requests(browser) if x["documentURL"] == page}
    assert {url for url in asked if not url.startswith("data:")} <= {page}
    assert asked or browser.name == "firefox"
    assert logged(browser) == []
    widths = browser.execute_script(
        "return Array.from(document.images, image => image.naturalWidth)"
    )
    assert len(widths) == sum(name.startswith("figures/") for name in files)
    assert 0 not in widths


def column(browser, number):
    script = (
        f"return Array.from(document.querySelectorAll('#spots td:nth-child({number})'), x => "
        "x.textContent)"
    )
    return browser.execute_script(script)


def open_live(browser, files, folder):
    open_cleanly(browser, files, folder)
    wait_until_live(browser)


def wait_until_live(browser):
    until(lambda: browser.execute_script("return !!window.explorer"))


def downloaded(browser, name):
    """The file's content. The browser can reserve its name with an empty one at first."""
    path = browser.downloads / name
    until(lambda: path.exists() and path.stat().st_size)
    content = path.read_bytes()
    path.unlink()
    return content


def text(page, name):
    return page.find_element(By.ID, name).get_property("textContent")


def point_at(page, plot, x, y):
    """Move the mouse to a place on a plot's own axes, once the plots are redrawn."""
    holder = page.find_element(By.ID, plot)
    left, top = page.execute_script(
        """return (async () => { const [name, x, y] = arguments, {holder, view} = explorer.plots[name];
        await Promise.all(Object.values(explorer.plots).map((plot) => plot.view.ready));
        holder.scrollIntoView({block: "center"});
        await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
        return [view.frame.x_scale.compute(x) - holder.clientWidth / 2,
                view.frame.y_scale.compute(y) - holder.clientHeight / 2] })()""",
        plot,
        float(x),
        float(y),
    )
    return ActionChains(page, duration=0).move_to_element_with_offset(
        holder, round(left), round(top)
    )


def wait_for(page, name, start):
    until(lambda: text(page, name).startswith(start))
