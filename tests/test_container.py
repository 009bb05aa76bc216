"""The image of docker/Dockerfile, built and then run as Apptainer would: no network, any user, and a read-only root.

From the environment, BASE names the base image, and BUILD_FLAGS and RUN_FLAGS are passed on to Docker or Podman.
"""

import json
import os
import shlex
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import yaml

import fe_fish

pytestmark = [pytest.mark.container, pytest.mark.timeout(3600)]

ROOT = Path(__file__).parents[1]
IMAGE = "fe-fish-test"
SERVICES = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
TINY = {"domain.resolution": "8 degree", "size.cells": 8, "time.months": 2, "solver.tolerance": 1e-10}


def flags(name):
    """Return the options in the environment variable of this name, as a list."""
    return shlex.split(os.environ.get(name, ""))


@pytest.fixture(scope="module")
def engine():
    """The command of Docker or Podman, after it has built the image."""
    for program in filter(None, map(shutil.which, ("docker", "podman"))):
        if subprocess.run([program, "info"], capture_output=True).returncode == 0:
            break
    else:
        pytest.fail("needs Docker, with its engine running, or Podman")
    base = ["--build-arg", f"BASE={os.environ['BASE']}"] if os.environ.get("BASE") else []
    build = [program, "build", *base, *flags("BUILD_FLAGS"), "--file", "docker/Dockerfile", "--tag", IMAGE, "."]
    subprocess.run(build, cwd=ROOT, check=True)
    return program


@pytest.fixture
def results(tmp_path):
    """A folder for results, in which any user of the container can write."""
    (tmp_path / "results").mkdir()
    (tmp_path / "results").chmod(0o777)
    return tmp_path / "results"


@pytest.fixture
def inside(engine, results):
    """A function that runs a command in the container, and returns what it prints."""

    def run(*command, options=()):
        confined = "--network=none", "--read-only", "--user=4321:4321", f"--volume={results}:/results"
        whole = [engine, "run", "--rm", *confined, *options, *flags("RUN_FLAGS"), IMAGE, *command]
        done = subprocess.run(whole, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_the_demo_runs_without_compiling(engine, inside, results):
    described = json.loads(subprocess.check_output([engine, "image", "inspect", IMAGE]))[0]
    assert described["Config"]["User"] == "1000:1000"
    began = time.perf_counter()
    said = inside(options=["--env=NUMBA_DEBUG_CACHE=1", "--env=CC=false"])
    print(
        f"\nThe image has {described['Size'] / 1e9:.2f} GB. Its first report took {time.perf_counter() - began:.0f} s."
    )
    assert "data loaded" in said
    assert "data saved" not in said
    assert (results / "demo/report.html").stat().st_uid != 0
    assert fe_fish.open_result(results / "demo").summary["balance_error"] < 1e-5


@pytest.mark.parametrize("backend", ["structured", "dolfinx"])
def test_two_ranks_give_the_answer_of_one_outside(inside, results, backend):
    """The image holds no DOLFINx kernels for this case, so its compiler is tried too."""
    changes = [f"--set={key}={value}" for key, value in (TINY | {"solver.backend": backend}).items()]
    inside("mpirun", "-n", "2", "fe-fish", "run", "box-basin", "--out", "two", *changes)
    result = fe_fish.open_result(results / "two")
    assert result.summary["solver"]["ranks"] == 2
    np.testing.assert_allclose(result.data["catch"], fe_fish.run(fe_fish.load("box-basin", TINY)).data["catch"], 1e-5)


@pytest.mark.parametrize("name", [name for name, service in SERVICES.items() if "profiles" not in service])
def test_a_service_needs_no_outside_data(inside, results, name):
    inside(*SERVICES[name]["command"], options=[f"--workdir={SERVICES[name]['working_dir']}"])
    assert list(results.rglob("report.html"))
