"""The tutorials, followed as a reader would: in an empty folder, with the package installed from its wheel."""

import json
import os
import subprocess
import sys

import pytest

from fe_fish.case.units import YEAR
from tests.manual.pages import ROOT, TUTORIALS, blocks

pytestmark = [pytest.mark.long, pytest.mark.timeout(1800)]

# One Python for a whole page, as in a notebook. Its own MPI must not reach the commands that it starts.
FOLLOW = """
import json, os, pathlib, subprocess, sys
shell, names = dict(os.environ), {}
for language, file, text in json.loads(sys.argv[1]):
    if file:
        pathlib.Path(file).write_text(text)
    elif language == "sh":
        subprocess.run(["sh", "-ec", text], check=True, env=shell)
    else:
        exec(text, names)
"""


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    """The folder of programs of a new environment, into which the package's wheel is installed."""
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT], check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "fish"], check=True)
    install = [folder / "fish/bin/pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt"]
    subprocess.run([*install, *folder.glob("*.whl")], check=True)
    return folder / "fish/bin"


def follow(page, programs, folder):
    """Run a page's blocks in a folder, and return what they print."""
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    clean["PATH"] = f"{programs}:{clean['PATH']}"
    command = [programs / "python", "-c", FOLLOW, json.dumps(blocks(page))]
    done = subprocess.run(command, cwd=folder, env=clean, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_first_assessment_finds_the_truth_and_the_advice_that_it_states(programs, tmp_path):
    (warning,) = (line for line in follow(TUTORIALS[0], programs, tmp_path).splitlines() if "warning" in line)
    assert "changes by +2.00 K" in warning
    fit, advice = (json.loads((tmp_path / job / "summary.json").read_text()) for job in ("fit", "advice"))
    recruits = fit["estimates"]["recruitment.unfished"]
    assert abs(recruits["value"] - 450e6 / YEAR) < 2 * recruits["sd"]
    text = " ".join(TUTORIALS[0].read_text().split())
    assert f"R0 comes out at {recruits['value'] * YEAR / 1e6:.0f} million a year" in text
    assert f"MSY of {advice['reference_points']['msy']['yield_t'] / 1e3:.0f} kt" in text
    zone = json.loads((tmp_path / "warm/advice/summary.json").read_text())["zones"]["Seychelles"]
    assert f"In the warmer sea it would be {zone['200 kt, 2 K warmer']['b_over_b0']['value']:.0%}" in text
    assert {path.name for path in tmp_path.glob("*.png")} == {"cpue.png", "scenarios.png", "kobe.png"}


def test_a_first_weak_form_fits_its_term_and_reaches_dolfinx(programs, tmp_path):
    said = follow(TUTORIALS[1], programs, tmp_path)
    assert "terms.predation" in said
    assert abs(float(said.partition("relative error of the estimate:")[2].split()[0])) < 1e-4
    assert {"positivity applies", "comparison does not apply"} <= set(said.splitlines())
    assert "dolfinx" in said.splitlines()
    assert (tmp_path / "drifted/report.html").exists()
