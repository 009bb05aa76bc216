"""`solver.accuracy`: what it chooses, what it leaves alone, and how its choice is cached and passed on."""

import json

import pytest
import shapely
import xarray as xr
from mpi4py import MPI

import fe_fish
from benchmarks import score
from fe_fish.io.grids.variables import GriddedVariable
from fe_fish.simulation import meshes
from fe_fish.simulation.accuracy import choice as accuracy
from fe_fish.simulation.accuracy.outcomes import errors_of
from tests.helpers import uniform_sea
from tests.marks import slow

SHORT = {"time.months": 2, "solver.accuracy": "15 %", "output.grid": "5 degree"}


@pytest.mark.parametrize("asked", [0.1, slow(0.03)])
def test_the_map_error_against_an_independent_solution_is_near_the_requested_accuracy(asked):
    result = fe_fish.run(fe_fish.load("box-basin", {"solver.accuracy": asked}))
    error = score.errors(result.data, xr.load_dataset(score.REFERENCE))["map"]
    assert asked / 3 < error < asked
    found = result.summary["accuracy"]
    assert found["nodes"] == result.summary["mesh"]["nodes"]
    assert result.summary["solver"]["steps"] == round(360 / found["step_days"])
    assert 1 < found["quantities"]["map"] / error < 3


@pytest.mark.parametrize(
    ("given", "axis", "key", "value"),
    [
        slow({"time.step": "5 day"}, "time", "step_days", 5),
        slow({"size.cells": 40}, "size", "cells", 40),
        ({"domain.resolution": "6 degree"}, "space", "nodes", None),
    ],
)
def test_accuracy_leaves_a_resolution_that_the_user_sets_unchanged(given, axis, key, value):
    case = fe_fish.load("box-basin", {"time.months": 2}).with_entries(given).with_entries(SHORT)
    summary = fe_fish.run(case).summary
    assert set(summary["accuracy"]["chosen"]) == {"space", "size", "time"} - {axis}
    plain = fe_fish.run(case.with_entries({"solver.accuracy": None})).summary if value is None else {}
    assert summary["accuracy"][key] == (value or plain["mesh"]["nodes"])
    assert any("not reached" in warning for warning in summary["warnings"]) == (axis == "space")


def test_accuracy_is_an_unused_key_when_nothing_is_left_to_choose(small):
    summary = fe_fish.run(small.with_entries({"solver.accuracy": "1 %"})).summary
    assert "accuracy" not in summary
    assert any("solver.accuracy has no effect" in warning for warning in summary["warnings"])
    replaced = fe_fish.load("indian-ocean", {"domain.resolution": "3 degree", "size.cells": 7, "time.step": "3 day"})
    assert replaced.settings.solver.accuracy is None


@pytest.mark.slow
def test_the_chosen_resolution_is_cached_and_is_the_same_on_two_ranks(command, saved, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    case = fe_fish.load("box-basin", SHORT | {"spin_up.equilibrium": "fished", "solver.accuracy": "30 %"})
    command("run", saved(case), "--out", tmp_path / "out", ranks=2)
    first = json.loads((tmp_path / "out/summary.json").read_text())
    monkeypatch.setattr(meshes, "ocean_for_accuracy", None)
    again = fe_fish.run(case).summary
    assert again["accuracy"] == first["accuracy"]
    assert meshes.ocean_of(case, MPI.COMM_SELF).chosen["spin_up.tolerance"] == accuracy._EQUILIBRIUM_SHARE * 0.3
    assert again["balance"] == pytest.approx(first["balance"], rel=1e-4)
    monkeypatch.setattr(meshes, "ocean_for_accuracy", accuracy.ocean_for_accuracy)
    finer = fe_fish.run(case.with_entries({"solver.accuracy": "15 %"})).summary["accuracy"]
    assert max(finer["quantities"].values()) <= 0.15 < max(first["accuracy"]["quantities"].values())


@pytest.mark.slow
def test_a_cached_mesh_gives_its_warnings_again(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    seas = shapely.box(50, -10, 70, 10) | shapely.box(75, -10, 85, 10)
    (tmp_path / "seas.geojson").write_text(shapely.to_geojson(seas))
    case = uniform_sea(tmp_path, {"domain": {"polygon": "seas.geojson"}, "solver.accuracy": "20 %"})
    first = fe_fish.run(case).summary["warnings"]
    assert any("33% of the sea" in warning for warning in first)
    monkeypatch.setattr(meshes, "ocean_for_accuracy", None)
    assert fe_fish.run(case).summary["warnings"] == first


@pytest.mark.slow
def test_a_pilot_run_again_unchanged_differs_by_less_than_a_fifth_of_the_accuracy():
    chooser = accuracy._Chooser(fe_fish.load("indian-ocean"), machines=1)
    ladder = chooser.ladders["space"]
    pilot = ladder.pilots[1]  # which began at the equilibrium of a much coarser mesh
    assert max(errors_of(ladder._rerun(pilot, ladder.steps).outcome, pilot.outcome).values()) < 0.01


@pytest.mark.slow
def test_pilots_that_share_their_inputs_read_fewer_records_and_choose_the_same(monkeypatch):
    reads, read = [], GriddedVariable.read
    monkeypatch.setattr(GriddedVariable, "read", lambda *given: reads.append(1) or read(*given))
    case = fe_fish.load("box-basin", SHORT)
    shared = meshes.stored_mesh(meshes._arrays_from_pilots(case, 1))
    shared_reads = len(reads)
    assert accuracy.ocean_for_accuracy(case, 1).estimates == shared.estimates
    assert len(reads) - shared_reads > 5 * shared_reads


@pytest.mark.slow
def test_a_fit_keeps_the_chosen_resolution_and_writes_it_into_the_fitted_case(tmp_path):
    case = fe_fish.load("box-basin", SHORT | {"estimate.parameters": ["swim_speed"]})
    fit = fe_fish.twin(case, tmp_path)
    assert fit.summary["largest_error"] < 1e-5
    fitted = fe_fish.load(tmp_path / "fitted.toml")
    assert fitted.settings.solver.accuracy is None
    xr.testing.assert_allclose(
        fe_fish.run(fitted).data["biomass"], fe_fish.run(case).data["biomass"], rtol=1e-3, atol=1.0
    )


@pytest.mark.slow
def test_accuracy_chooses_no_size_cells_for_the_ocean_age_model():
    changes = {"solver.accuracy": "20 %", "domain.resolution": None, "time.months": 2, "output.grid": "20 degree"}
    found = fe_fish.run(fe_fish.load("layered-basin", changes)).summary["accuracy"]
    assert found["chosen"] == ["space", "time"]
    assert found["errors"]["size"] is None
