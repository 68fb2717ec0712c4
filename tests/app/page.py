"""Using the app's page as a person would."""

import re

import pandas as pd
from selenium.common.exceptions import (
    ElementNotInteractableException,
    NoSuchElementException,
    StaleElementReferenceException,
    TimeoutException,
)
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

_NOT_YET = NoSuchElementException, StaleElementReferenceException, ElementNotInteractableException
_PASTE = """
const data = new DataTransfer();
data.setData("text/plain", arguments[1]);
const paste = new Event("paste", {cancelable: true}); // Firefox empties a ClipboardEvent
arguments[0].dispatchEvent(Object.assign(paste, {clipboardData: data}));
"""
_DROP = """
const data = new DataTransfer();
data.items.add(new File([arguments[1]], arguments[0]));
document.body.dispatchEvent(Object.assign(new Event("drop", {bubbles: true}), {dataTransfer: data}));
"""
_GRID = """
const names = [...document.querySelectorAll(".grid thead th")].map((x) => x.firstChild.data);
const value = (x) => (x.type === "checkbox" ? x.checked : (x.value ?? x.textContent));
const cells = (row) => [...row.querySelectorAll("label, input:not([id^=tick])")].map(value);
return [names, [...document.querySelectorAll(".grid tbody tr")].map(cells)];
"""


class Page:
    def __init__(self, browser, link):
        self.browser = browser
        browser.get("about:blank")
        browser.get(link)

    def wait(self, condition):
        waiting = WebDriverWait(self.browser, 60, 0.05, _NOT_YET)
        try:
            return waiting.until(lambda _: condition())
        except TimeoutException:
            raise AssertionError(f"The page stayed at: {self.text('main')[:2000]!r}") from None

    def text(self, selector):
        script = "return document.querySelector(arguments[0])?.innerText ?? ''"
        return self.browser.execute_script(script, selector)

    def find(self, selector):
        return self.wait(lambda: self.browser.find_element(By.CSS_SELECTOR, selector))

    def shows(self, words, selector="body"):
        self.wait(lambda: words in self.text(selector))

    def settled(self):
        self.find("main[aria-busy=false], .design[aria-busy=false]")

    def click(self, selector):
        self.wait(lambda: self.find(f"{selector}:not(:disabled)").click() or True)

    def press(self, label):
        path = f'//button[contains(., "{label}")]'
        self.wait(lambda: self.browser.find_element(By.XPATH, path).click() or True)

    def type(self, selector, *keys):
        self.find(selector).send_keys(*keys)

    def select(self, selector, value):
        Select(self.find(selector)).select_by_value(value)

    def upload(self, role, path):
        self.type(f"#upload-{role}:not(:disabled)", str(path))

    def drop(self, name, content):
        self.browser.execute_script(_DROP, name, content)

    def paste(self, selector, text):
        self.browser.execute_script(_PASTE, self.find(selector), text)

    def grid(self):
        """The table of images as it is shown, with its column "leave out"."""
        self.find("#cell-0-0")
        names, rows = self.browser.execute_script(_GRID)
        return pd.DataFrame(rows, columns=names).set_index("image")

    def column(self, name):
        return self.grid()[name].tolist()

    def cell(self, row, name):
        return f"#cell-{row}-{self.grid().columns.get_loc(name)}"

    def control(self):
        self.settled()
        return self.browser.execute_script(
            "return document.querySelector('[name=control]:checked')?.value"
        )

    def images_of(self, table):
        self.upload("table", table)
        self.click("#to-images")
        self.settled()

    @property
    def run(self):
        return f"runs/{re.search(r'run-[0-9]+', self.browser.current_url)[0]}"
