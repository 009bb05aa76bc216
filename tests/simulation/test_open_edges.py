"""Edges through which fish leave and enter, and a sea that wraps round the globe."""

import numpy as np
import pytest
import xarray as xr
from mpi4py import MPI
from scipy import integrate, special

import fe_fish
from fe_fish.errors import Stopped
from fe_fish.io.output import checkpoints
from fe_fish.meshing.cuts import outward_normals
from fe_fish.simulation.meshes import ocean_of
from tests.derivatives import CASES, check_derivatives, observing
from tests.helpers import uniform_sea
from tests.marks import slow
from tests.simulation.channels import DENSITY, PASSING, channel, slanted_mesh
from tests.tags.seas import DEATHS, FISHING, METRES, MONTH, even_sea, recaptures, release


@pytest.mark.parametrize("backend", ["structured", "dolfinx"])
def test_the_outflow_is_what_the_current_carries_over_the_edge(tmp_path, backend):
    result = fe_fish.run(channel(tmp_path, {"west": "empty", "East": "Empty"}, {"solver.backend": backend}))
    balance = result.summary["balance"]
    assert balance["outflow"] == pytest.approx(PASSING, rel=1e-3)
    assert "inflow" not in balance
    assert result.summary["balance_error"] < 1e-7
    assert result.summary["min_density"] >= 0
    by_lon = (result.data["biomass"][-1] / result.data["biomass"][-1, :, -1]).mean("lat")
    assert by_lon[0] < 0.05  # since the water that has come in, for 9 degrees, is empty


@pytest.mark.parametrize("entering", ["same", f"{DENSITY} / m^3", {"file": "outside.nc"}])
def test_a_uniform_stock_stays_uniform_if_the_inflow_has_its_density(tmp_path, entering):
    coordinates = {"lat": np.arange(-12.0, 13), "lon": np.arange(48.0, 83)}
    outside = xr.DataArray(np.full((25, 35), 1e4 * DENSITY), coordinates, attrs={"units": "1/km^2/cm"}, name="fish")
    outside.to_netcdf(tmp_path / "outside.nc")
    summary = fe_fish.run(channel(tmp_path, {"west": entering, "east": "empty"}, {"time.step": "15 day"})).summary
    balance = summary["balance"]
    assert (balance["inflow"], balance["outflow"]) == pytest.approx((PASSING, PASSING), rel=1e-3)
    assert balance["end"] == pytest.approx(balance["start"], rel=1e-4)
    assert summary["balance_error"] < 1e-7


def test_a_law_can_give_the_inflow_by_length(tmp_path):
    case = channel(tmp_path, {"west": "empty"}).with_law("domain.open.west", lambda length: DENSITY * length / 0.4)
    assert fe_fish.run(case).summary["balance"]["inflow"] == pytest.approx(2 * PASSING, rel=1e-6)


def test_tagged_fish_leave_through_an_open_edge(tmp_path):
    changes = {"forcing.current_east": "0.15 m/s", "domain.open": {"east": "empty"}, "time.step": "2 day"}
    changes |= {"domain.resolution": "0.4 degree", "domain.box": {"west": 66, "east": 80, "south": -5, "north": 5}}
    changes |= {"parameters.diffusion_min": "4e3 m^2/s", "parameters.diffusion_max": "4e3 m^2/s", "time.months": 4}
    table = recaptures(even_sea(tmp_path, [release(rel_lon=71)], changes), tmp_path)[0]

    def caught(months):
        """Return the rate of recapture of the fish that would be west of the edge if the sea went on beyond it."""
        inside = special.ndtr((9 * METRES - 0.15 * months * MONTH) / np.sqrt(8e3 * months * MONTH))
        return 1000 * FISHING * np.exp(-(DEATHS + FISHING) * months) * inside

    exact = [integrate.quad(caught, max(month - 0.5, 0), month + 0.5)[0] for month in range(4)]
    np.testing.assert_allclose(table.groupby("month")["expected"].sum(), exact, atol=0.6)


def test_no_tagged_fish_enter_through_an_open_edge(tmp_path):
    def expected(entering):
        changes = {"forcing.current_east": "0.3 m/s", "domain.open": {"west": entering}}
        return recaptures(even_sea(tmp_path, [release(rel_lon=51)], changes), tmp_path)[0]["expected"].sum()

    assert expected("same") == pytest.approx(expected("empty"), rel=1e-9)


def test_a_coast_is_never_open(tmp_path):
    """The box's western side is a coast in the south, and its land goes on into the box further north."""
    lon, lat = np.arange(40.5, 90), np.arange(-19.5, 20)
    is_land = ((lon < 50) & (lat[:, None] < -4)) | ((lon < 56) & (lat[:, None] > 4)) | (lat[:, None] > 10)
    xr.DataArray(1 * ~is_land, {"lat": lat, "lon": lon}, name="sea").to_netcdf(tmp_path / "mask.nc")
    case = channel(
        tmp_path, {"west": "empty", "south": "empty"}, {"domain.mask": "mask.nc", "domain.resolution": "1 degree"}
    )
    normals = outward_normals(case.settings.domain, ocean_of(case, MPI.COMM_SELF).surface)
    np.testing.assert_allclose(normals["west"].sum(axis=1), [-8, 0], atol=1)
    np.testing.assert_allclose(normals["south"].sum(axis=1), [0, -30], atol=0.6)
    with pytest.raises(fe_fish.InputError, match=r"domain\.open\.north: the sea is not cut"):
        fe_fish.run(case.with_entries({"domain.open.north": "same"}))


def test_a_mesh_names_its_open_edges_by_physical_group(tmp_path):
    slanted_mesh(tmp_path / "own.msh")
    case = channel(tmp_path, {}, {"domain": {"mesh": "own.msh", "open": {"strait": "empty"}}, "time.months": 1})
    assert fe_fish.run(case).summary["balance"]["outflow"] == pytest.approx(PASSING / 2, rel=2e-3)
    with pytest.raises(fe_fish.InputError, match="Did you mean 'strait'"):
        fe_fish.run(case.with_entries({"domain.open": {"straight": "empty"}}))


@pytest.mark.parametrize(
    ("edges", "changes", "message"),
    [
        ({"wets": "empty"}, {}, "Did you mean 'west'"),
        ({"west": "open"}, {}, '"wall", "empty", "same", a density or a file'),
        ({"west": "3 kg"}, {}, "cannot be converted"),
        ({"west": "-1 / m^3"}, {}, "must lie between"),
        ({"west": "same"}, {"boundary": "neumann"}, "remove one of the two"),
        ({"west": "same"}, {"domain.box.east": 410, "domain.resolution": "10 degree"}, "wraps round the globe"),
        ({}, {"domain.box.east": 410, "domain.resolution": "10 degree", "solver.backend": "dolfinx"}, "cannot wrap"),
    ],
)
def test_invalid_open_edges_give_clear_errors(tmp_path, edges, changes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.run(channel(tmp_path, edges, changes))


def opened(name, folder, changes=None):
    """Return a bundled case with four open edges and a current, which observes its own catches."""
    outside = "1e-4 / m^3" if name == "box-basin" else "1e-5 / m^2"
    edges = {"domain.open": {"west": "same", "east": outside, "south": "empty", "north": outside}}
    currents = {"forcing.current_east": "-0.05 m/s", "forcing.current_north": "0.03 m/s"}
    if name == "layered-basin":
        currents = {key: [value, "0.02 m/s", "0.01 m/s"] for key, value in currents.items()}
    names = ["swim_speed", "temperature_threshold"] if name == "box-basin" else ["swim_speed", "adult_temperature"]
    case = fe_fish.load(name, CASES[name] | edges | currents | (changes or {}))
    return observing(case, folder, names=names)


@pytest.mark.parametrize("name", ["box-basin", slow("layered-basin")])
def test_derivatives_with_open_edges_are_exact(tmp_path, name):
    check_derivatives(opened(name, tmp_path))
    summary = fe_fish.open_result(tmp_path).summary
    assert min(summary["balance"][flow] for flow in ("inflow", "outflow")) > 1e-4 * summary["balance"]["end"]
    assert summary["balance_error"] < 1e-7
    assert summary["min_density"] >= 0


def globe(folder, west, changes=None):
    """Return a case of a band round the equator, along which tagged fish drift east through the dateline."""
    box = {"west": west, "east": west + 360, "south": -6, "north": 6}
    entries = {"domain": {"box": box, "resolution": "1.5 degree"}, "forcing.current_east": "0.1 m/s"}
    return even_sea(folder, [release(rel_lon=175)], entries | {"time.step": "3 day"} | (changes or {}))


def test_fish_cross_the_seam_as_if_there_were_none(tmp_path):
    def by_cell(west):
        table = recaptures(globe(tmp_path, west), tmp_path)[0]
        return table.groupby(["month", table["west"] % 360])["expected"].sum()

    across, inside = by_cell(-180).align(by_cell(0), fill_value=0.0)
    assert across[6].loc[180:200].sum() > 0.8 * across[6].sum()
    assert abs(across - inside).sum() < 0.02 * inside.sum()


def test_the_seam_is_closed_on_request_and_when_resuming_a_run_of_the_first_release(tmp_path, monkeypatch):
    case = channel(tmp_path, "wall", {"domain.box.east": 410, "domain.resolution": "10 degree"})
    closed = fe_fish.run(case.with_entries({"domain.wraps": False})).data["biomass"]
    assert closed[-1, :, 0].sum() < 0.7 * closed[-1, :, -1].sum()
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints.metadata, "version", lambda name: "0.1.0")
        with pytest.raises(Stopped):
            fe_fish.run(case, tmp_path / "out", wall_time=1e-9)
    xr.testing.assert_allclose(fe_fish.run(case, tmp_path / "out", resume=True).data["biomass"], closed)


def wrapped_stock(folder):
    """Return a case of a fished sea with coasts that wraps round the globe."""
    lon, lat = np.arange(0.5, 360), np.arange(-29.5, 30)
    is_land = (abs(lon - 180) < 40) & (abs(lat[:, None]) < 30) | ((abs(lon - 180) > 165) & (abs(lat[:, None] - 3) < 8))
    xr.DataArray(1 * ~(is_land & (lat[:, None] > -15)), {"lat": lat, "lon": lon}, name="sea").to_netcdf(
        folder / "mask.nc"
    )
    changes = {"domain": {"mask": "mask.nc", "resolution": "9 degree"}, "output": {"grid": "30 degree", "field": True}}
    changes |= {"forcing.current_east": "0.3 m/s", "fleets.net.effort": 1, "size.cells": 3, "solver.tolerance": 1e-12}
    return uniform_sea(folder, changes)


def test_a_sea_with_coasts_wraps_and_its_files_are_cut_open(tmp_path):
    case = wrapped_stock(tmp_path)
    surface = ocean_of(case, MPI.COMM_SELF).surface
    assert surface.wraps
    assert not np.isclose(surface.points[surface.coast, 0], 0).all(axis=1).any()
    assert surface.split().areas.sum() == pytest.approx(surface.polygon().area)
    result = fe_fish.run(case, tmp_path / "out")
    assert result.summary["balance_error"] < 1e-9
    assert np.ptp(result.function().function_space.mesh.geometry.x[:, 0]) == 360
    adapted = fe_fish.run(case.with_entries({"domain.adapt_nodes": 300}), tmp_path / "adapted")
    again = fe_fish.run(case.with_entries({"domain": {"mesh": "adapted/mesh.msh"}}))
    assert again.summary["mesh"]["nodes"] == adapted.summary["mesh"]["nodes"] < len(adapted.data["mesh_nodes"])


@pytest.mark.slow
def test_open_edges_and_a_wrapped_sea_have_exact_derivatives_on_two_ranks(on_ranks, saved, tmp_path):
    split = {"solver.size_ranks": 1}
    wrapped = observing(wrapped_stock(tmp_path).with_entries(split), tmp_path / "a", names=["diffusion_max"])
    cases = saved(opened("box-basin", tmp_path / "b", split), "open.toml"), saved(wrapped, "wrapped.toml")
    script = "import sys, fe_fish; from tests.derivatives import check_derivatives\n"
    script += "for name in sys.argv[1:]: check_derivatives(fe_fish.load(name))"
    on_ranks("-c", script, *cases, ranks=2)
