"""Using the app's page as a person would."""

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
arguments[0].dispatchEvent(new ClipboardEvent("paste", {clipboardData: data, cancelable: true}));
"""
_DROP = """
const data = new DataTransfer();
data.items.add(new File([arguments[1]], arguments[0]));
document.body.dispatchEvent(new DragEvent("drop", {dataTransfer: data, bubbles: true}));
"""


class Page:
    def __init__(self, browser, link):
        self.browser = browser
        browser.get("about:blank")
        browser.get(link)

    def wait(self, condition):
        waiting = WebDriverWait(self.browser, 60, 0.1, _NOT_YET)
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

    def column(self, number):
        self.find("#cell-0-0")
        script = "return [...document.querySelectorAll(arguments[0])].map(x => x.value)"
        return self.browser.execute_script(script, f"[id^=cell-][id$='-{number}']")
