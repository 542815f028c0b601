"""The report without a mouse, on a small screen, and of a run that went wrong."""

import json
import re
import shutil

import numpy as np
import pytest
from browser import settle
from selenium.webdriver import ActionChains, Keys
from test_report import ROW_FLOATS, floats_of, view_of

STRIP_AT = """
const [canvas, over] = ["canvas", ".u-over"].map((part) => document.querySelector(`#plot-status ${part}`));
const x = over.offsetLeft + arguments[0] * over.clientWidth;
return [...canvas.getContext("2d").getImageData(x, canvas.height / 2, 1, 1).data];
"""


def shown_s(browser, find):
    settle(browser)
    return [float(number) for number in re.findall(r"\d+\.\d", find("#range").text)]


def box_of(element):
    left, top = element.rect["x"], element.rect["y"]
    return left, top, left + element.rect["width"], top + element.rect["height"]


def is_inside(inner, outer):
    inner, outer = np.array(box_of(inner)), np.array(box_of(outer))
    return (inner[:2] >= outer[:2] - 1).all() and (inner[2:] <= outer[2:] + 1).all()


def test_plots_zoom_by_keyboard_and_by_buttons(browser, report, hall):
    find = report("run", hall, "-n", 41)
    assert shown_s(browser, find) == [0, 4]
    for key, expected in (("+", [1, 3]), (Keys.RIGHT, [1.5, 3.5]), ("-", [0, 4]), ("+", [1, 3]), ("0", [0, 4])):
        find("#plots").send_keys(key)
        assert shown_s(browser, find) == expected
    find("#zoom-in").send_keys(Keys.ENTER)
    find("#plots").send_keys(Keys.LEFT, Keys.ENTER)
    assert shown_s(browser, find) == [0.5, 2.5] and find("#place").text.startswith("1.5 s")
    find("#zoom-reset").click()
    assert shown_s(browser, find) == [0, 4]


def test_plots_zoom_and_pan_by_touch(browser, report, hall):
    find = report("run", hall, "-n", 41)
    left, top, right, bottom = box_of(find("#plot-speed .u-over"))

    def swipe(starts, ends):
        for step, shares in enumerate(np.linspace(starts, ends, 5)):
            points = [{"x": left + s * (right - left), "y": (top + bottom) / 2, "id": i} for i, s in enumerate(shares)]
            kind = "touchMove" if step else "touchStart"
            browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    swipe([0.4, 0.6], [0.1, 0.9])
    assert shown_s(browser, find) == [1.5, 2.5]
    swipe([0.8], [0.3])
    assert shown_s(browser, find) == [2, 3] and not find(".pin").is_displayed()


def test_resetting_the_zoom_or_the_view_leaves_the_pin_at_its_place(browser, report, hall):
    find = report("run", hall, "-n", 41)
    plot = find("#plot-speed .u-over")
    ActionChains(browser, 0).move_to_element_with_offset(plot, -60, 0).click().perform()
    find("#zoom-in").click()
    settle(browser)
    place, pin = find("#place").text, find(".pin").rect
    ActionChains(browser, 0).move_to_element_with_offset(plot, 80, 0).double_click().perform()
    assert shown_s(browser, find) == [0, 4]
    assert find("#place").text == place and find(".pin").rect == pytest.approx(pin, abs=0.1)
    find("#overview").click()
    assert find("#place").text == place and find(".pin").is_displayed()


def test_the_map_has_a_start_a_true_scale_a_frame_and_a_readable_cut(browser, report, hall):
    find = report("run", hall)
    assert browser.execute_script("return innerWidth") == 1280
    find("#cut").send_keys(Keys.HOME)
    assert find("#cut-value").text == f"{float(find('#cut').get_attribute('min')):.1f} m"
    assert is_inside(find("#cut-value"), find("#controls")) and is_inside(find("#controls"), find("#view"))
    assert find("#frame").text == "Frame: the LiDAR at the start, levelled" and find(".start").is_displayed()

    # From above, the pin is at the centre, and the start is as far from it as the scale says.
    find("#top").click()
    ActionChains(browser, 0).click(find("#plot-speed .u-over")).perform()
    settle(browser)
    _, x_m, y_m, _ = map(float, re.findall(r"-?\d+\.\d+", find("#place").text))
    pin, start = find(".pin").rect, find(".start").rect
    apart_px = np.hypot(pin["x"] + 10 - start["x"] - 6, pin["y"] + 10 - start["y"] - 6)
    metres_per_px = float(find("#scale").text.removesuffix(" m")) / find("#scale").rect["width"]
    assert apart_px * metres_per_px == pytest.approx(np.hypot(x_m, y_m), rel=0.1)

    assert report("run", hall, "-n", 3, "--no-imu")("#frame").text.endswith("not levelled")


def test_a_gap_is_not_drawn_as_good_track_and_each_warning_leads_to_its_place(browser, report, hall, tmp_path):
    (tmp_path / "gappy").mkdir()
    for index in [*range(15), *range(25, 41)]:
        path = tmp_path / f"gappy/{1_700_000_000 + index / 10:.1f}.pcd"
        shutil.copy(hall / f"scans/{index:06d}.pcd", path)
        if index == 35:  # The reader warns of a scan whose point times are all equal.
            header, mark, data = path.read_bytes().partition(b"DATA binary\n")
            path.write_bytes(
                header + mark + (np.frombuffer(data, "f4").reshape(-1, 4) * np.float32([1, 1, 1, 0])).tobytes()
            )
    find = report("run", "gappy")
    good, gap = (browser.execute_script(STRIP_AT, share) for share in (0.2, 0.5))
    assert (np.argmax(good[:3]), np.argmax(gap[:3])) == (1, 2)
    assert "gap" in find("#track-key").text and "gap" in find("#plot-status figcaption").text
    assert floats_of(find, "rows").reshape(-1, ROW_FLOATS)[:, 14].nonzero()[0].tolist() == [14]

    items = browser.find_elements("css selector", "#findings .warning")
    assert all(item.find_elements("css selector", "button") for item in items)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    [reader_warning] = set(summary["warnings"]) - {event["text"] for event in summary["events"]}
    for words, time_s in (("a gap of", 2.5), (reader_warning, 3.4)):
        [item] = [item for item in items if words in item.get_attribute("textContent")]
        before = view_of(browser)
        item.find_element("css selector", "button").click()
        assert float(find("#place").text.split()[0]) == pytest.approx(time_s, abs=0.11)
        assert (view_of(browser) != before).any()


def test_the_error_of_the_motion_shows_where_the_track_and_the_truth_part(browser, report, hall, tmp_path):
    shutil.copytree(hall, tmp_path / "hall", ignore=shutil.ignore_patterns("scans"))
    (tmp_path / "hall/scans").symlink_to(hall / "scans")
    truth = np.loadtxt(hall / "truth.tum")
    truth[truth[:, 0] > np.loadtxt(hall / "times.txt")[20] + 0.05, 1] += 0.5
    np.savetxt(tmp_path / "hall/truth.tum", truth, "%.9f")
    find = report("run", "hall", "-n", 41)
    errors_m = floats_of(find, "rows").reshape(-1, ROW_FLOATS)[:, 13]
    rpe_m = json.loads((tmp_path / "out/summary.json").read_text())["errors"]["rpe_m"]
    assert np.sqrt(np.nanmean(errors_m**2)) == pytest.approx(rpe_m, abs=1e-5)
    assert np.flatnonzero(errors_m > 0.1).tolist() == [20]
    find("#plots").send_keys(Keys.ENTER)
    settle(browser)
    assert float(find("#plot-motion output").text) == pytest.approx(0.5, abs=0.02)
