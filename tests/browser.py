"""The browser in which reports and the manual are tested."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """Chromium, in which no name resolves, so that a request could only fail."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs Chromium and its driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = ["headless", "disable-gpu", "window-size=1280,1050", "host-resolver-rules=MAP * ~NOTFOUND", "no-first-run"]
    flags += ["disable-background-networking", "disable-component-update", "disable-sync", "disable-quic"]
    flags += [f"user-data-dir={tmp_path_factory.mktemp('profile')}"]
    if os.geteuid() == 0:  # it does not start otherwise
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


@contextmanager
def at_laptop_size(browser):
    """Give pages the room that they have in a browser on a screen of 1366 by 768."""
    size = {"width": 1366, "height": 650, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
