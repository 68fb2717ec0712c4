import pytest

from tests.app.page import Page
from tests.app.serving import App
from tests.io import made_up
from tests.report.browsing import logged
from tests.report.conftest import browser as browser


@pytest.fixture(scope="session")
def app(tmp_path_factory):
    with App(tmp_path_factory.mktemp("app") / "runs") as running:
        yield running


@pytest.fixture
def table(tmp_path):
    """40 spots, whose groups are in the image names."""
    return made_up.write(tmp_path / "spots of mine.csv", made_up.table())


@pytest.fixture
def page(app, browser):
    """The page's scripts must not fail."""
    yield Page(browser, app.link)
    assert [x for x in logged(browser) if x["source"] != "network"] == []
