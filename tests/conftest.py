"""The settings and the fixtures that all tests share."""

import gc
import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import settings

import fe_fish
from tests.browser import browser  # noqa: F401 (a fixture)
from tests.cores import keep_to_own_cores
from tests.pictures import draw_pictures
from tests.ranks import run_afresh, run_on, waiting

ROOT = Path(__file__).parents[1]
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ["XDG_CACHE_HOME"] = str(ROOT / ".pytest_cache/xdg")  # and not the user's own
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of a hundred commands would compile the package again

SMALL = {"domain.resolution": "5 degree", "size.cells": 10, "size.grading": 3, "time.months": 2, "time.step": "3 day"}


def pytest_addoption(parser):
    parser.addoption("--pictures", action="store_true", help="draw the figures of every report; see tests/pictures.py")


def pytest_configure():
    keep_to_own_cores()
    gc.set_threshold(200_000)  # as the command does


def pytest_collection_finish():
    gc.freeze()  # the libraries, which are never garbage


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    draw_pictures(item.config.getoption("pictures") or item.get_closest_marker("pictures") is not None)


@pytest.fixture(scope="session")
def small():
    """The box basin, coarse and short."""
    return fe_fish.load("box-basin", SMALL)


@pytest.fixture(scope="session")
def python():
    """A function that runs a new Python on some ranks, and ends them all if they outlast its time limit."""
    return run_afresh


@pytest.fixture(scope="session")
def on_ranks():
    """A function that runs Python with some arguments on `ranks` ranks, and asserts that it succeeds unless `fails`.

    Processes of one or two ranks are kept between calls, so use `python` for what needs a fresh process.
    """
    kept = {}
    environment = dict(os.environ)  # and not that of whichever test comes first

    def on_kept_ranks(arguments, ranks, limit, fails):
        """Run on waiting ranks, which are started if there are none, and kept only if the run ends as expected."""
        stack, connections = kept.pop(ranks, None) or (ExitStack(), None)
        with stack:
            connections = connections or stack.enter_context(waiting(ranks, environment))
            done = run_on(connections, arguments, limit)
            if (done.returncode != 0) == fails:
                kept[ranks] = stack.pop_all(), connections
        return done

    def launch(*arguments, ranks=1, limit=200, fails=False):
        if ranks > (1 if fails else 2):  # a failure may abort several ranks
            done = run_afresh(*arguments, ranks=ranks, limit=limit)
        else:
            done = on_kept_ranks(arguments, ranks, limit, fails)
        assert (done.returncode != 0) == fails, done.stdout + done.stderr
        return done

    yield launch
    for stack, _ in kept.values():
        stack.close()


@pytest.fixture(scope="session")
def command(on_ranks):
    """A function that runs `fe-fish` with some arguments, and asserts that it succeeds unless `fails`."""

    def launch(*arguments, ranks=1, fails=False):
        return on_ranks("-m", "fe_fish", *arguments, ranks=ranks, fails=fails)

    return launch


@pytest.fixture
def saved(tmp_path):
    """A function that writes a case to a file in the test's folder, and returns the file's path."""

    def save(case, name="case.toml"):
        (tmp_path / name).write_text(case.to_toml())
        return tmp_path / name

    return save


@pytest.fixture(scope="session")
def real_data():
    """A function that returns the path of a file under FE_FISH_DATA, and skips the test if it is missing."""

    def find(name):
        path = Path(os.environ.get("FE_FISH_DATA", ROOT / "data"), name).resolve()
        if not path.exists():
            pytest.skip(f"set FE_FISH_DATA to a folder with {name}; docs/data.md says what to download")
        return path

    return find
