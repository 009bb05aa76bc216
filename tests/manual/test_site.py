"""The built manual, as a browser shows it from a folder and without a network."""

import re
import subprocess
import sys

import pytest
from selenium.webdriver.support.ui import WebDriverWait

import fe_fish
from tests.browser import at_laptop_size
from tests.manual.pages import PAGES, ROOT

# The parts of the page that reach beyond the text's column, and are in no box that scrolls.
OVERFLOWING = """const right = document.querySelector("article").getBoundingClientRect().right + 20;
const scrolls = part => part.tagName != "ARTICLE"
    && (getComputedStyle(part).overflowX == "auto" || scrolls(part.parentElement));
return [...document.querySelectorAll("article math *, article td")]
    .filter(part => part.getBoundingClientRect().right > right && !scrolls(part)).map(part => part.textContent)"""
BROKEN_KEYS = """return [...document.querySelectorAll("td:first-child code")]
    .filter(key => key.getClientRects().length > 1).map(key => key.textContent)"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_site_has_its_equations_and_the_whole_python_reference(site):
    for page in PAGES[1:]:
        built = (site / page.with_suffix(".html").name).read_text()
        formulas = "".join(re.findall("<math.*?</math>", built, re.DOTALL))
        assert formulas.count('display="block"') == page.read_text().count("$$") / 2, page
        assert "\\" not in formulas, page  # as an unknown command leaves
    reference = (site / "python.html").read_text()
    assert [name for name in fe_fish.__all__ if f'id="fe_fish.{name}' not in reference] == []


@pytest.mark.slow
def test_no_formula_or_table_prints_over_the_contents(browser, site):
    with at_laptop_size(browser):
        for page in PAGES[1:]:
            browser.get((site / page.with_suffix(".html").name).as_uri())
            assert browser.execute_script(OVERFLOWING) == [], page.name


@pytest.mark.slow
def test_the_search_finds_a_key_under_its_table_with_an_example_and_a_link(browser, site):
    browser.get_log("browser")
    with at_laptop_size(browser):
        browser.get((site / "index.html").as_uri())
        browser.find_element("css selector", ".md-search__input").send_keys("beyond_limit")
        found = "css selector", ".md-search-result__link[href*='case-file.html'][href$='#thermalmortality']"
        (link,) = WebDriverWait(browser, 60, 0.1).until(lambda _: browser.find_elements(*found))
        browser.get(link.get_attribute("href"))
        table = browser.find_element("xpath", "//*[@id='thermalmortality']/following::table[1]")
        assert "beyond_limit" in table.text
        assert "[thermal.habitat]" in browser.find_element("xpath", "//*[@id='thermal']/following::pre[1]").text
        assert browser.find_element("xpath", "//*[@id='thermal']/following::p[1]/a").text == "Climate"
        assert browser.execute_script(BROKEN_KEYS) == []
    assert browser.get_log("browser") == []
