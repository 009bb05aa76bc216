"""Reports as Chromium shows them."""

import pytest

import fe_fish
from tests.report.explorer import Explorer

pytestmark = pytest.mark.pictures

NAME = "<b>x</b></script>"
PROBE = """return {
    text: document.body.innerText.includes(arguments[0]),
    bold: [...document.querySelectorAll("b")].some(each => each.textContent == "x"),
    drawn: document.images.length && [...document.images].every(image => image.naturalWidth > 0),
    requests: performance.getEntriesByType("resource").length,
    table_ends: document.querySelector("table")?.getBoundingClientRect().bottom,
    figure_ends: document.images[0].getBoundingClientRect().bottom,
}"""


def opened(browser, report):
    """Open a report, and return what the PROBE finds in it and the console's messages."""
    browser.get_log("browser")
    browser.get(report.as_uri())
    if browser.find_elements("id", "explorer-plot"):
        Explorer(browser).wait()
    return browser.execute_script(PROBE, NAME), browser.get_log("browser")


@pytest.mark.parametrize("job", ["run", "twin", "project"])
def test_a_report_draws_without_requests_or_console_errors_and_shows_names_as_typed(browser, small, tmp_path, job):
    changes = {
        "title": NAME,
        "domain.resolution": "10 degree",
        "time": {"months": 12 if job == "project" else 1, "step": "15 day"},
        "output.grid": "10 degree",
        "fleets": {NAME: {"effort": 0.2}},
        "estimate.parameters": [f"fleets.{NAME}.catchability"],
        "scenarios": {NAME: {"effort": {NAME: 0.5}}},
        "projection": {"years": 1, "tolerance": 0.02},
    }
    found = getattr(fe_fish, job)(small.with_entries(changes), tmp_path)
    seen, console = opened(browser, tmp_path / "report.html")
    assert (seen["text"], seen["bold"], seen["drawn"], seen["requests"], console) == (True, False, True, 0, [])
    if job == "project":
        assert seen["table_ends"] < seen["figure_ends"] < 900

    (tmp_path / "notebook.html").write_text(f"<meta charset='utf-8'>{found._repr_html_()}")
    seen, console = opened(browser, tmp_path / "notebook.html")
    assert (seen["text"], seen["bold"], seen["drawn"], seen["requests"], console) == (True, False, True, 0, [])
    assert seen["table_ends"] or job == "run"
    assert (tmp_path / "notebook.html").stat().st_size < 500_000


def test_the_probe_sees_a_request_and_markup(browser, tmp_path):
    (tmp_path / "bad.html").write_text(f'{NAME}<img src="missing.png"><script>console.error(1)</script>')
    seen, console = opened(browser, tmp_path / "bad.html")
    assert (seen["text"], seen["bold"], seen["drawn"], len(console)) == (False, True, False, 2)
