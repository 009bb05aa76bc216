import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import fe_fish

ROOT = Path(__file__).parents[1]
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ["XDG_CACHE_HOME"] = str(ROOT / ".pytest_cache/xdg")  # and not the user's own
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of a hundred commands would compile the package again

SMALL = {"domain.resolution": "5 degree", "size.cells": 10, "size.grading": 3, "time.months": 2, "time.step": "3 day"}


@pytest.fixture(scope="session")
def small():
    """The box basin, coarse and short."""
    return fe_fish.load("box-basin", SMALL)


@pytest.fixture(scope="session")
def python():
    """Run Python on some ranks, and end them all if they outlast the time limit."""

    def launch(*arguments, ranks=1, limit=200):
        beside = Path(sys.executable).with_name("mpirun")
        mpirun = [str(beside) if beside.exists() else "mpirun", "-n", str(ranks)] if ranks > 1 else []
        command = [*mpirun, sys.executable, *map(str, arguments)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, text=True, cwd=ROOT, start_new_session=True, **pipes) as job:
            try:
                return subprocess.CompletedProcess(command, *_finish(job, limit))
            finally:
                if job.poll() is None:
                    os.killpg(job.pid, signal.SIGTERM)

    return launch


def _finish(job, limit):
    out, err = job.communicate(timeout=limit)
    return job.returncode, out, err


@pytest.fixture(scope="session")
def command(python):
    """Run `fe-fish`, which must succeed unless `fails`."""

    def launch(*arguments, ranks=1, fails=False):
        done = python("-m", "fe_fish", *arguments, ranks=ranks)
        assert (done.returncode != 0) == fails, done.stdout + done.stderr
        return done

    return launch


@pytest.fixture
def saved(tmp_path):
    """Write a case to a file."""

    def save(case, name="case.toml"):
        (tmp_path / name).write_text(case.to_toml())
        return tmp_path / name

    return save


@pytest.fixture(scope="session")
def real_data():
    def find(name):
        path = Path(os.environ.get("FE_FISH_DATA", ROOT / "data"), name).resolve()
        if not path.exists():
            pytest.skip(f"set FE_FISH_DATA to a folder with {name}; docs/data.md says what to download")
        return path

    return find
