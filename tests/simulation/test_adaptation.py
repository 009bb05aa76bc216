"""Meshes and size levels that are adapted to a pilot run, and their cache."""

import json
import os
import shutil
import signal

import numpy as np
import pytest
import shapely
import xarray as xr

import fe_fish
from benchmarks import score
from fe_fish.meshing import adaptation
from fe_fish.meshing.adaptation import FOR_MEANS, adapt_levels, adapt_surface
from fe_fish.meshing.mesher import triangulate
from fe_fish.simulation import meshes

QUICK = {"domain.adapt_nodes": 400, "size.cells": 7, "time.months": 3, "time.step": "5 day"}


@pytest.fixture
def pilots(monkeypatch, tmp_path):
    """Return a list that gets an entry for each pilot run that is made, starting from an empty cache of meshes."""
    made, adapt = [], meshes._adapted_ocean
    monkeypatch.setattr(meshes, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(meshes, "_adapted_ocean", lambda *arguments: made.append(1) or adapt(*arguments))
    return made


@pytest.mark.slow
def test_the_adapted_basin_is_accurate_and_converge_estimates_its_errors(pilots):
    case = fe_fish.load("box-basin-adapted")
    result = fe_fish.run(case)
    errors = score.errors(result.data, xr.open_dataset(score.REFERENCE))
    assert errors["map"] <= 0.025
    assert errors["sizes"] <= 0.015
    assert result.summary["mesh"]["nodes"] == pytest.approx(1600, rel=0.08)
    assert result.summary["min_density"] >= 0
    assert result.summary["balance_error"] < 1e-6
    estimated = fe_fish.converge(case)["errors"]
    for name in ("map", "sizes"):
        parts = [estimated[axis][name] for axis in ("space", "size", "time")]
        assert 0.7 * max(parts) < errors[name] < 1.3 * sum(parts)
    assert len(pilots) == 1


def test_a_stopped_run_keeps_the_mesh_of_its_pilot(tmp_path, monkeypatch):
    def stop(label, done, total):
        os.kill(os.getpid(), signal.SIGTERM)

    case = fe_fish.load("box-basin-adapted", QUICK)
    whole = fe_fish.run(case)
    with pytest.raises(fe_fish.Stopped):
        fe_fish.run(case, tmp_path / "out", progress=stop)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "another machine's"))
    monkeypatch.setattr(meshes, "adapt_surface", lambda *given: adapt_surface(*given[:3], 300))
    shutil.copytree(tmp_path / "out", tmp_path / "without")
    (tmp_path / "without/checkpoint/mesh.npz").unlink()  # as in format 1
    with pytest.raises(fe_fish.InputError, match=r"cannot resume, because the mesh has \d+ nodes and had \d+"):
        fe_fish.run(case, tmp_path / "without", resume=True)
    resumed = fe_fish.run(case, tmp_path / "out", resume=True)
    np.testing.assert_allclose(resumed.data["biomass"], whole.data["biomass"], rtol=1e-6)
    assert not (tmp_path / "out/checkpoint").exists()


@pytest.mark.slow
def test_adaptation_beats_an_even_mesh_on_a_real_coast(pilots):
    case = fe_fish.load("indian-ocean", QUICK | {"spin_up.years": 0, "time.months": 6, "output.grid": "2 degree"})
    fine, adapted = (fe_fish.run(case.with_entries({"domain.adapt_nodes": n})) for n in (12_000, 2000))
    even = fe_fish.run(case.with_entries({"domain.adapt_nodes": None, "domain.resolution": "1.45 degree"}))
    assert adapted.summary["mesh"]["nodes"] == pytest.approx(even.summary["mesh"]["nodes"], rel=0.1)
    assert score.errors(adapted.data, fine.data)["map"] < 0.8 * score.errors(even.data, fine.data)["map"]


def test_a_mesh_is_reused_until_the_case_changes(pilots, tmp_path):
    case = fe_fish.load("box-basin", QUICK)
    first = fe_fish.run(case, tmp_path / "first").data
    again = fe_fish.run(case.with_entries({"title": "again"})).data
    np.testing.assert_allclose(again["biomass"], first["biomass"], rtol=1e-6)
    slower = case.with_entries({"parameters.swim_speed": "3 m/s"})
    pinned = fe_fish.run(slower.with_entries({"domain.adapted": str(tmp_path / "first/mesh.msh")})).data
    assert (len(pilots), pinned.sizes["node"], list(pinned["mesh_levels"])) == (
        1,
        first.sizes["node"],
        list(first["mesh_levels"]),
    )
    fe_fish.run(slower)
    assert len(pilots) == 2
    with pytest.raises(fe_fish.InputError, match=r"domain\.adapted: the mesh has other sizes"):
        fe_fish.run(case.with_entries({"domain.adapted": str(tmp_path / "first/mesh.msh"), "size.cells": 9}))


def test_a_fit_and_a_run_of_its_fitted_case_need_only_one_pilot(pilots, tmp_path):
    case = fe_fish.load("box-basin", QUICK | {"estimate.parameters": ["swim_speed"], "twin.noise": True})
    fe_fish.twin(case, tmp_path / "twin")
    fe_fish.run(fe_fish.load(tmp_path / "twin/fitted.toml"))
    assert len(pilots) == 1


@pytest.mark.slow
def test_converge_on_two_ranks_agrees_with_one(command, saved, tmp_path):
    case = fe_fish.load("box-basin", QUICK)
    assert "The largest error is in space" in command("converge", saved(case), "--out", tmp_path / "c", ranks=2).stdout
    two, one = json.loads((tmp_path / "c/summary.json").read_text())["errors"], fe_fish.converge(case)["errors"]
    for axis, errors in one.items():
        assert two[axis] == pytest.approx(errors, abs=1e-6)


def test_graded_sides_rise_from_a_fine_spot_by_the_distance_along_rows_columns_and_diagonals():
    side = np.full((9, 12), 50.0)
    side[3, 8] = 1.0
    near, far = np.sort(abs(np.mgrid[-3:6, -8:4]), axis=0)
    np.testing.assert_allclose(adaptation._graded(side, 0.3), 1 + 0.3 * (far - near + np.sqrt(2) * near))


def test_a_mesh_adapted_to_an_uneven_pilot_has_about_the_nodes_asked_for_at_the_first_try():
    sea = shapely.box(0, -20, 60, 20)
    pilot = triangulate(sea, lambda lon, lat: 0.4 + 0.2 * np.hypot(lon - 15, lat))
    crowding = 40 * np.exp(-(np.hypot(*(pilot.points - [15, 0]).T) ** 2) / 20)
    surface = adapt_surface(sea, pilot, crowding, 1000, FOR_MEANS._replace(miss=np.inf))
    assert len(surface.points) == pytest.approx(1000, rel=0.15)


def test_a_coarse_adapted_mesh_can_go_round_the_globe_near_the_poles():
    sea = shapely.box(0, -82, 360, 82)
    pilot = triangulate(sea, lambda lon, lat: 7.0)
    assert adapt_surface(sea, pilot, 6 * np.exp(-((pilot.points[:, 1] / 10) ** 2)), 260, FOR_MEANS).wraps


def test_adapted_levels_are_densest_where_the_length_distribution_curves():
    lengths = np.linspace(0, 1, 101)
    levels = adapt_levels(lengths, np.exp(-(((lengths - 0.7) / 0.05) ** 2))[None], 20)
    assert (levels[0], levels[-1]) == (0, 1)
    assert (abs(levels - 0.7) < 0.15).sum() > 15
