"""The suite on the oldest dependencies that `pyproject.toml` allows."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.long
@pytest.mark.timeout(3 * 3600)
def test_the_suite_passes_on_the_lowest_versions_that_are_allowed(tmp_path):
    """It runs in a new environment, with each direct dependency at its lower bound."""
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = [re.sub(r">=([\d.]+)$", r"==\1", requirement) for requirement in needed]
    assert [line for line in lowest if "==" not in line.split(";")[0]] == needed[:1]  # DOLFINx has one release
    python = tmp_path / "venv/bin/python"
    install = [python, "-m", "pip", "install", "--quiet"]
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run([*install, *lowest, "--editable", f"{ROOT}[dev]"], check=True)
    for_one_test = ["--constraint", ROOT / "constraints.txt", "--no-deps", "dolfinx-adjoint", "fenicsx-compat", "h5py"]
    subprocess.run([*install, *for_one_test], check=True)
    options = "--quiet", "--pictures", "-m", "not long and not container", "-p", "no:cacheprovider"
    workers = "--numprocesses", "auto", "--maxprocesses", "4", "--dist", "worksteal"
    subprocess.run([python, "-m", "pytest", *options, *workers], cwd=ROOT, check=True)
