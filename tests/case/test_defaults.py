"""Keys have real defaults, and a key that is added later does not keep a stored job from resuming."""

import dataclasses
import json
import shutil
from pathlib import Path

import pytest
from mpi4py import MPI

import fe_fish
from fe_fish import cases
from fe_fish.api.earlier_jobs import plan_job
from fe_fish.case.declare import Table, entry, quantity
from fe_fish.case.gear import Fleet
from fe_fish.case.reading import override, validate
from fe_fish.case.stored_entries import stated_entries
from fe_fish.io.output.checkpoints import heading, marker_in
from fe_fish.models.ocean_size.settings import OceanSize

STORED = Path(__file__).parents[1] / "releases/format-2"


class NewTable(Table):
    __module__ = "fe_fish.case.later"
    length: float = quantity("30 cm", "m", "a key in a new table")


class LaterFleet(Fleet):
    __module__ = "fe_fish.case.later"
    seed: int = entry(3, "a new key, with a name that format 2 wrote in other tables")
    new_table: NewTable = entry({}, "a new table")


class LaterSettings(OceanSize):
    __module__ = "fe_fish.case.later"
    new_switch: bool = entry(True, "a new key at the top")
    fleets: dict[str, LaterFleet] = entry({}, "the fleets")


def with_settings(case, kind, changes=None):
    entries = override(stated_entries(case.settings), changes or {})
    return dataclasses.replace(case, settings=validate(kind, entries, Path()))


def resume(case, folder):
    return plan_job(case, "run", marker_in(folder), folder, True, False, MPI.COMM_SELF)


def store(case, folder):
    """Leave what a stopped run and a finished one are known by, in `stopped-run` and `run`."""
    plan = resume(case, folder / "run")
    marker = marker_in(folder / "stopped-run")
    summary = {"format_version": 3, "fingerprint": plan.fingerprint}
    for path, contents in ((marker, heading(plan.identity)), (folder / "run/summary.json", summary)):
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(contents))


@pytest.fixture
def drifting():
    return fe_fish.load(STORED / "drifting.toml")


@pytest.fixture(params=["format 2", "present format"])
def jobs(request, drifting, tmp_path):
    if request.param == "format 2":
        return shutil.copytree(STORED / "drifting", tmp_path / "jobs")
    store(drifting, tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore:.*(earlier release|Another version)")
def test_stored_jobs_resume_after_keys_with_defaults_are_added(drifting, jobs):
    later = with_settings(drifting, LaterSettings).with_entries({"solver.cache": "1 MB"})
    assert resume(later, jobs / "stopped-run").stopped
    assert resume(later, jobs / "run").finished


@pytest.mark.filterwarnings("ignore:.*earlier release")
@pytest.mark.parametrize(
    ("key", "value", "former"),
    [
        ("new_switch", False, "True"),
        ("fleets.net.new_table.length", "1 m", "'0.3 m'"),
        ("fleets.net.catch_likelihood.weight", 2, "1.0"),
    ],
)
def test_stored_jobs_are_refused_if_an_added_key_is_not_at_its_default(drifting, jobs, key, value, former):
    later = with_settings(drifting, LaterSettings, {key: value})
    with pytest.raises(fe_fish.InputError, match=f"because {key} was {former} and is now"):
        resume(later, jobs / "stopped-run")
    with pytest.raises(fe_fish.InputError, match=f"differs from this one in '{key.split('.')[0]}';"):
        resume(later, jobs / "run")


def test_a_finished_job_is_refused_if_a_users_model_has_changed_a_default(drifting, tmp_path):
    def with_default(value):
        class OwnSettings(OceanSize):
            factor: float = quantity(value, "1", "a key of a user's model")

        return with_settings(drifting, OwnSettings)

    store(with_default(1), tmp_path)
    assert resume(with_default(1), tmp_path / "run").finished
    with pytest.raises(fe_fish.InputError, match="differs from this one in 'factor'"):
        resume(with_default(2), tmp_path / "run")


def test_a_resolution_that_accuracy_chose_is_not_taken_for_the_default(tmp_path):
    case = fe_fish.load(STORED / "drifting.toml", {"solver.accuracy": 0.1, "size": {}, "domain.resolution": None})
    store(case, tmp_path)
    for job in ("stopped-run", "run"):
        with pytest.raises(fe_fish.InputError, match="size"):
            resume(case.with_entries({"size.cells": 40}), tmp_path / job)


@pytest.mark.parametrize("name", cases.names())
def test_a_cases_stated_entries_give_the_same_settings(name):
    case = fe_fish.load(name)
    assert case.with_entries({}).to_toml() == case.to_toml()


def test_none_restores_a_default(drifting):
    weighted = drifting.with_entries({"fleets.net.catch_likelihood.weight": 2})
    assert weighted.with_entries({"fleets.net.catch_likelihood.weight": None}).settings == drifting.settings
