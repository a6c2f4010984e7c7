"""The report in headless Chromium. Set ACUPOLICY_SCREENSHOTS to a folder to keep its pictures."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import acupolicy as acu
from simulations import known_strata as known

HOSTILE = '</script><img src=x onerror="document.title=1"> $a$'


@pytest.fixture(scope="module")
def frontier():
    data = known.draw("confounded", 2000, seed=0)
    inputs = known.design("confounded", data)
    X = inputs["X"].assign(x1=np.where(data["x1"] > 0, HOSTILE, "other")).rename(columns={"x2": HOSTILE})
    model = acu.MinimaxPolicy(acu.Utility(loss=1.5), depth=3).fit(**inputs | {"X": X})
    return acu.frontier(model, [0.5, 1, 1.5, 3], ["constant", "oracle"])


@pytest.fixture(scope="module")
def page(frontier, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    frontier.report(path, notes=[HOSTILE], command=HOSTILE)
    return path


@pytest.fixture(scope="module")
def browser(tmp_path_factory, absent):
    webdriver = pytest.importorskip("selenium.webdriver")
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if program is None or driver is None:
        absent("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    flags += [
        "disable-component-update",
        "disable-sync",
        f"user-data-dir={tmp_path_factory.mktemp('profile')}",
    ]
    # Chromium refuses to start its sandbox as root.
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def test_the_page_is_one_file_that_opens_with_the_verdict(page):
    html = page.read_text()
    assert not re.search(r'(src|href)="(?!#|data:)|url\((?!#)|@import', html)
    order = [
        "Judged on held-out rows",
        "For every 1,000 people, under this rule",
        *(f'id="{name}"' for name in ("tree", "frontier", "diagnostics", "assumptions", "settings")),
    ]
    assert sorted(order, key=html.index) == order


@pytest.mark.slow
def test_the_slider_shows_each_tree_and_its_point(browser, page, frontier):
    from selenium.webdriver import Keys
    from selenium.webdriver.support.select import Select

    browser.get(page.as_uri())
    slider = browser.find_element("id", "slider")
    assert browser.find_element("id", "utility").text == "gain 1, loss 1.5, cost 0"
    for i, (row, summary) in enumerate(zip(frontier.table.itertuples(), frontier.summaries, strict=True)):
        Select(browser.find_element("id", "comparator")).select_by_visible_text(row.comparator)
        slider.send_keys(Keys.HOME if row.loss == 0.5 else Keys.ARROW_RIGHT)
        shown = browser.find_element("id", "stops").text
        assert f"loss {row.loss:g}," in browser.find_element("id", "utility").text
        assert shown.count("It treats") == 1
        assert f"It treats {1000 * row.treated:,.0f}." in shown
        assert re.findall(r"treat ([\d,]+) rows?", shown) == [f"{n:,}" for n in summary.policy.rules()["n"]]
        points = browser.find_elements("css selector", "[id^=point-]")
        assert [
            point.get_attribute("id") for point in points if point.value_of_css_property("display") != "none"
        ] == [f"point-{i}"]
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("width", [1280, 375])
def test_text_stays_text_and_the_page_fits(browser, page, width):
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(page.as_uri())
    assert HOSTILE in browser.find_element("id", "rule").text
    assert browser.find_elements("tag name", "img") == []
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.get_log("browser") == []
    if folder := os.environ.get("ACUPOLICY_SCREENSHOTS"):
        height = browser.execute_script("return document.documentElement.scrollHeight")
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen | {"height": height})
        browser.save_screenshot(Path(folder) / f"report-{width}.png")


@pytest.mark.slow
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"heldout": 0, "depth": 0},
        {"policy_class": "linear"},
        {"utility": None, "caps": acu.Caps(treated=0.2)},
    ],
)
def test_any_model_has_a_report(model, tmp_path, params):
    model.refit(**params).report(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text()
    assert f"under this rule ({'estimated on all rows' if 'depth' in params else 'corrected for'}" in html
    assert ("No rows were held out" in html) == ("heldout" in params)
    assert ('id="slider"' in html) == (params.keys() <= {"heldout", "depth"})
