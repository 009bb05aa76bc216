"""Reports as Chromium shows them."""

import json
import re
import shutil
import subprocess

import pytest

import fe_fish

NAME = "<b>x</b>"
PROBE = """<script>addEventListener("load", () => document.title = JSON.stringify({
    text: document.body.innerText.includes("\\x3cb>x\\x3c/b>"),
    bold: [...document.querySelectorAll("b")].some(each => each.textContent == "x"),
    drawn: document.images.length && [...document.images].every(image => image.naturalWidth > 0),
    requests: performance.getEntriesByType("resource").length,
    table_ends: document.querySelector("table")?.getBoundingClientRect().bottom,
    figure_ends: document.images[0].getBoundingClientRect().bottom,
}))</script>"""


def opened(report):
    """What the probe saw, and the console's messages. No name resolves, so a request could only fail."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    (page := report.with_name("probed.html")).write_text(report.read_text() + PROBE)
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--enable-logging=stderr", "--window-size=1280,900"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={report.with_name('profile')}"]
    done = subprocess.run([browser, *flags, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120)
    return json.loads(re.search("<title>(.*?)</title>", done.stdout)[1]), re.findall("CONSOLE.*", done.stderr)


@pytest.mark.parametrize("job", ["run", "twin", "project"])
def test_a_report_is_whole_silent_and_shows_names_as_typed(small, tmp_path, job):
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
    getattr(fe_fish, job)(small.with_entries(changes), tmp_path)
    seen, console = opened(tmp_path / "report.html")
    assert (seen["text"], seen["bold"], seen["drawn"], seen["requests"], console) == (True, False, True, 0, [])
    if job == "project":
        assert seen["table_ends"] < seen["figure_ends"] < 900


def test_the_probe_sees_a_request_and_markup(tmp_path):
    (tmp_path / "bad.html").write_text(f'<title></title>{NAME}<img src="missing.png"><script>console.error(1)</script>')
    seen, console = opened(tmp_path / "bad.html")
    assert (seen["text"], seen["bold"], seen["drawn"], len(console)) == (False, True, False, 1)
