import base64
import json
import re

import numpy as np
import pytest
from browser import settle
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.select import Select

ROW_FLOATS = 15
# WebGL's buffer can be read only in the frame that drew it, so this asks for a redraw first.
READ_VIEW = """
const done = arguments[0];
document.getElementById("colour").dispatchEvent(new Event("change"));
requestAnimationFrame(() => {
  const copy = new OffscreenCanvas(64, 64).getContext("2d");
  copy.drawImage(document.querySelector("#view canvas"), 0, 0, 64, 64);
  done([...copy.getImageData(0, 0, 64, 64).data]);
});
"""


def view_of(browser):
    return np.reshape(browser.execute_async_script(READ_VIEW), (64, 64, 4))


def floats_of(find, name):
    return np.frombuffer(base64.b64decode(find(f"#data-{name}").get_attribute("textContent")), "<f4")


def test_a_good_run_is_drawn_and_can_be_explored(browser, report, hall, tmp_path):
    find = report("run", hall, "-n", 40)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert find("#verdict").text.startswith("Tracked from start to end")
    errors_m = floats_of(find, "rows").reshape(40, ROW_FLOATS)[:, 5]
    assert np.sqrt(np.mean(errors_m**2)) == pytest.approx(summary["errors"]["ate_m"], abs=1e-5)

    views = [view_of(browser)]
    assert (views[0][..., 3] > 0).mean() > 0.1

    def assert_view_changed():
        views.append(view_of(browser))
        assert (views[-1] != views[-2]).any(axis=2).mean() > 0.05

    Select(find("#colour")).select_by_value("level")
    assert_view_changed()
    ActionChains(browser, 0).drag_and_drop_by_offset(find("#view canvas"), 60, 0).perform()
    assert_view_changed()
    ActionChains(browser, 0).scroll_from_origin(ScrollOrigin.from_element(find("#view canvas")), 0, 400).perform()
    assert_view_changed()

    ActionChains(browser, 0).click(find("#plot-speed .u-over")).perform()
    assert_view_changed()
    assert find(".pin").is_displayed()
    time_s, *position = map(float, re.findall(r"-?\d+\.\d+", find("#place").text))
    assert time_s == pytest.approx(1.95, abs=0.06)
    scan = round(10 * time_s)
    # The view is levelled, which keeps distances.
    expected = np.loadtxt(tmp_path / "out/trajectory.tum")[scan, 1:4]
    assert np.linalg.norm(position) == pytest.approx(np.linalg.norm(expected), abs=0.01)
    assert float(find("#plot-error output").text) == pytest.approx(errors_m[scan], rel=0.01)


def test_trouble_is_named_and_names_stay_text(browser, report, hall, tmp_path):
    name = "<!--<script><img src=x>&amp;\"'"
    (tmp_path / name).mkdir()
    for index in range(16):
        path = tmp_path / name / f"{index:02d}.pcd"
        if index == 14:
            path.write_text("FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 1\nHEIGHT 1\nPOINTS 1\nDATA ascii\n1 2 3\n")
        else:
            path.symlink_to(hall / f"scans/{index:06d}.pcd")
    find = report("run", name)
    assert find("#name").text == name
    assert not browser.find_elements("css selector", "img, #plot-error")
    assert find("#verdict").get_attribute("class") != "good"
    findings = find("#findings").get_attribute("textContent")
    warnings = json.loads((tmp_path / "out/summary.json").read_text())["warnings"]
    assert warnings and all(warning in findings for warning in warnings)
    assert "1 scan had too few usable points" in findings
    find("#findings .doubt button").click()
    assert "predicted" in find("#place").text


def reopen_with(browser, page, name, text):
    """Shows the page with another content in one of its blocks of data."""
    page.write_text(re.sub(f'(id="data-{name}">)[^<]*', lambda found: found[1] + text, page.read_text()))
    browser.get(page.as_uri())
    settle(browser)


def test_loops_are_drawn(browser, report, tmp_path):
    find = report("demo", "--loops")
    loops = json.loads((tmp_path / "out/summary.json").read_text())["mapping"]["loops"]
    assert len(floats_of(find, "loops")) == 6 * loops

    # Whether the demo closes a loop is not this test's concern, so it brings its own.
    views = []
    for ends in ([], [0, 0, 15, 0, 26, 15]):
        reopen_with(browser, tmp_path / "out/report.html", "loops", base64.b64encode(np.float32(ends)).decode())
        assert ("loop" in find("#track-key").text) == bool(ends)
        views.append(view_of(browser))
    assert (views[0] != views[1]).any()


def test_the_verdict_and_the_events_lead_to_their_times(browser, report, hall, tmp_path):
    find = report("run", hall, "-n", 30)
    summary = json.loads((tmp_path / "out/summary.json").read_text())

    def span(first_s, last_s):
        return {"start": summary["start"] + first_s, "end": summary["start"] + last_s}

    doubt = {"cause": "poor_fit", "scans": 3, "why": "were odd", "advice": "Try this", "stretches": [span(0.4, 0.6)]}
    summary["verdict"] = {"grade": "bad", "text": "Ruined.", "doubts": [doubt]}
    summary["events"] = [span(1, 1) | {"kind": "gap", "text": "a gap"}, span(2, 2.4) | {"kind": "dust", "text": "&lt;"}]
    summary["warnings"] = ["a gap"]
    reopen_with(browser, tmp_path / "out/report.html", "summary", json.dumps(summary))
    assert (find("#verdict").get_attribute("class"), find("#verdict").text) == ("bad", "Ruined.")
    for kind, text, time in (
        ("doubt", "3 scans were odd. Try this. 0.4–0.6 s", "0.5 s"),
        ("warning", "a gap 1.0 s", "1.0 s"),
        ("event", "&lt; 2.0–2.4 s", "2.2 s"),
    ):
        [item] = browser.find_elements("css selector", f"#findings .{kind}")
        assert item.get_attribute("textContent").endswith(text)
        find(f"#findings .{kind} button").click()
        assert find("#place").text.startswith(time)
