import pytest
from browser import settle, start_browser


@pytest.fixture(scope="session")
def browser():
    with start_browser(1280, 720) as browser:
        yield browser


@pytest.fixture
def report(browser, command, tmp_path):
    """Runs the command, opens its report, and gives a function that finds an element."""

    def open_report(*words):
        command(*words, "--out", "out")
        browser.get((tmp_path / "out/report.html").as_uri())
        settle(browser)
        return lambda selector: browser.find_element("css selector", selector)

    yield open_report
    # This also holds whatever the page's policy kept it from fetching.
    assert browser.get_log("browser") == []
