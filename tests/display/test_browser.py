"""Both reports in a real browser, opened from a file."""

import json
import os
import shutil

import pandas as pd
import pytest
from selenium import webdriver

import simstudy
from simstudy.display.report import report

MARKUP = '<img src="missing.png"><script>document.title = "ran"</script> $a_b$ ' + "W" * 90
WIDTHS = {"desktop": 1280, "phone": 360}
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)


def start_browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program, driver = (
        next(filter(None, map(shutil.which, names)), None),
        shutil.which("chromedriver"),
    )
    if not (program and driver):
        required = os.environ.get("SIMSTUDY_REQUIRE_BROWSER") == "1"
        (pytest.fail if required else pytest.skip)("Chromium and chromedriver are not installed.")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    # Chromium's sandbox refuses to start as root.
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


@pytest.fixture(scope="module")
def browser():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SE_OFFLINE", "true")
        patch.setenv("SE_AVOID_STATS", "true")
        with start_browser() as driver:
            yield driver


@pytest.fixture(scope="module")
def pages(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    scenario = {
        "title": MARKUP,
        "seed": 1,
        "populations": 20,
        "samples": 2,
        "estimators": ["direct", "eb", {"use": "ceb", "name": MARKUP}],
        "measures": ["range_bias"],
        "superpopulation": {"use": "beta", "mean": 0.3, "rho": 0.05, "areas": 20},
        "design": {"use": "binomial"},
        "grid": {"n": [5, 30, 100, 1000]},
    }
    (folder / "report.html").write_text(report(simstudy.run(scenario, jobs=1)), "utf-8")
    direct = [9.0, -3.0, 12.0, 100.0, 0.5, -20.0, 40.0, None]
    survey = pd.DataFrame(
        {"area": [MARKUP, *"bcdefgh"], "direct": direct, "se": [8.0] * 7 + [None]}
    )
    simstudy.advise(survey, out=folder / "advice.html", replicates=10, jobs=1)
    return folder


def requests(browser):
    events = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    sent = (event for event in events if event["method"] == "Network.requestWillBeSent")
    return {event["params"]["request"]["url"] for event in sent}


def column(browser, heading):
    script = """const th = arguments[0].closest("th"), rows = th.closest("table").tBodies[0].rows;
        return Array.from(rows, row => row.cells[th.cellIndex].innerText)"""
    return [
        float(text.split()[0]) if text else None for text in browser.execute_script(script, heading)
    ]


@pytest.mark.parametrize("device", WIDTHS)
@pytest.mark.parametrize(("name", "heading"), [("report", "range_bias"), ("advice", "direct")])
def test_a_report_sorts_and_fits_without_errors_or_requests(browser, pages, name, heading, device):
    width, address = WIDTHS[device], (pages / f"{name}.html").as_uri()
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": device == "phone"}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get("about:blank")
    requests(browser)
    browser.get(address)

    button = browser.find_element("xpath", f"//th/button[text()='{heading}']")
    before = column(browser, button)
    numbers = sorted(value for value in before if value is not None)
    blanks = [None] * (len(before) - len(numbers))
    assert before != numbers + blanks
    button.click()
    assert column(browser, button) == numbers + blanks
    button.click()
    assert column(browser, button) == numbers[::-1] + blanks

    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    sizes = browser.execute_script("return Array.from(document.images, i => i.naturalWidth)")
    assert sizes and all(sizes)
    assert MARKUP in browser.execute_script("return document.body.textContent")
    assert browser.title != "ran"
    assert browser.get_log("browser") == []
    assert {url for url in requests(browser) if not url.startswith("data:")} == {address}
