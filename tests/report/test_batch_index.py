import sys

import pytest


@pytest.fixture
def program():
    return [sys.executable, "-m", "tharsis"]


def test_the_index_sorts_leads_to_the_reports_and_keeps_names_as_text(browser, command, hall, tmp_path):
    odd = "javascript:<img src=x>&amp;\"' #?%41"
    for name, scans in ((odd, 9), ("b", 10)):
        (tmp_path / name).mkdir()
        for index in range(scans):
            (tmp_path / name / f"{index}.pcd").symlink_to(hall / f"scans/{index:06d}.pcd")
    command("batch", "b", odd, "z<b>", "--out", "out", code=1)
    browser.get((tmp_path / "out/index.html").as_uri())

    def names(heading=None):
        if heading:
            browser.find_element("xpath", f"//th/button[.='{heading}']").send_keys("\n")
        return [cell.text for cell in browser.find_elements("css selector", "td:first-child")]

    worst_first = names()
    assert worst_first[0] == "z<b>" and not browser.find_elements("css selector", "img, b")
    assert names("Scans") == [odd, "b", "z<b>"]
    assert names("Scans") == ["b", odd, "z<b>"]
    assert names("Verdict") == worst_first
    browser.find_element("link text", odd).click()
    assert browser.find_element("id", "name").text == odd and browser.get_log("browser") == []
