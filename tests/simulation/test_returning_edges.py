"""The default at an edge in open sea: what the current carries out comes back with the water that replaces it."""

import json

import numpy as np
import pytest
import shapely
import ufl
import xarray as xr
from mpi4py import MPI

import fe_fish
from fe_fish.case.units import METRES_PER_DEGREE
from fe_fish.meshing.cuts import RETURNING, outward_normals
from fe_fish.simulation.case import formulation_of
from fe_fish.simulation.driver.records import STOCK
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.stages.outputs import EXPOSURE, SYSTEM
from fe_fish.verification import backends, trajectories
from fe_fish.verification.theorems import subject_of
from tests.derivatives import CASES, check_derivatives, observing
from tests.helpers import simulator_of, start_of, uniform_sea
from tests.marks import long, slow
from tests.simulation.channels import DENSITY, PASSING, SPEED, channel, slanted_mesh
from tests.tags.seas import even_sea, recaptures, release

COARSE = {"domain.resolution": "4 degree", "time.step": "10 day", "solver.tolerance": 1e-10}
OTHER_BACK_END = {"solver.backend": "dolfinx"}


def drifted(case):
    """Return the nodes' longitudes, their final density over the initial one, and the same ratio of all fish."""
    simulator = simulator_of(case.with_law("growth", lambda: 0).with_law("dispersion", lambda: 0))
    start = start_of(simulator)
    *_, last = simulator.march(simulator.periods, start, simulator.parameters)
    mass = simulator.dynamics.mass
    return (
        simulator.dynamics.geometry["lon"],
        last.end[STOCK][0] / DENSITY,
        (mass * last.end[STOCK]).sum() / (mass * start).sum(),
    )


def with_current(case, current):
    """Return the case with a current that is a function of x and y, which go from 0 to 1 across its box."""
    return case.with_law("current", lambda lon, lat: ufl.as_vector(current((lon - 50) / 30, (lat + 10) / 20)))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"forcing.current_east": "-3 m/s", "time.step": "1 month"},  # which crosses the sea twice in a step
        {"forcing.current_east": "0 m/s", "parameters.drift_east": "0.2 m/s"},
        slow({"domain.on_grid": True, "domain.resolution": "5 degree"}),
        {"domain.open": {"west": f"{DENSITY} / m^3"}},
        slow(OTHER_BACK_END),
    ],
)
def test_an_even_stock_in_an_even_current_stays_even(tmp_path, changes):
    np.testing.assert_allclose(drifted(channel(tmp_path, None, COARSE | changes))[1], 1, rtol=1e-7)


def test_an_even_stock_stays_even_in_an_oblique_current_that_does_not_diverge_on_the_sphere(tmp_path):
    case = channel(tmp_path, None, COARSE)
    _, density, total = drifted(with_current(case, lambda x, y: (0.2, -0.3 / ufl.cos(np.pi / 9 * (y - 0.5)))))
    assert abs(density - 1).max() < (4 * np.pi / 180) ** 2  # the square of the triangles' side, in radians
    assert total == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("current", [lambda x, y: (0.01 + x, 0), lambda x, y: (x - 0.5, y - 0.3)])
def test_a_net_outflow_comes_back_where_the_current_diverges(tmp_path, current):
    np.testing.assert_allclose(drifted(with_current(channel(tmp_path, None, COARSE), current))[1], 1, rtol=1e-7)


@pytest.mark.slow
def test_with_a_net_inflow_the_flux_of_fish_becomes_the_same_everywhere(tmp_path):
    case = channel(tmp_path, None, COARSE | {"domain.resolution": "1.5 degree", "time.months": 12})
    lon, density, total = drifted(with_current(case, lambda x, y: (1 - x / 2, 0)))
    flux = density * (1 - (lon - 50) / 60)
    np.testing.assert_allclose(flux, 0.5 / np.log(2), rtol=0.04)
    assert total == pytest.approx(1, abs=1e-9)


def test_a_patch_drifts_at_the_speed_of_the_current_and_comes_back_at_its_own_size(tmp_path):
    def patch(lon, length):
        return DENSITY * ufl.exp(-(((lon - 74) / 2) ** 2)) * ufl.conditional(length < 0.5, 1, 0)

    case = channel(tmp_path, None, {"time.months": 3, "domain.resolution": "1 degree"}).with_start(patch)
    simulator = simulator_of(case.with_law("growth", lambda: 0).with_law("dispersion", lambda: 0))
    *_, last = simulator.march(simulator.periods, start_of(simulator), simulator.parameters)
    fish = simulator.dynamics.mass * last.end[STOCK]
    turn = np.angle(fish[0] @ np.exp(2j * np.pi * (simulator.dynamics.geometry["lon"] - 50) / 30)) % (2 * np.pi)
    assert 50 + 30 * turn / (2 * np.pi) == pytest.approx(74 + SPEED * 90 * 86400 / METRES_PER_DEGREE - 30, abs=0.2)
    assert fish.min() >= 0
    assert not fish[1:].any()


def test_the_summary_counts_the_fish_that_return_apart_from_its_balance(tmp_path):
    summary = fe_fish.run(channel(tmp_path, None, COARSE)).summary
    assert summary["returned_fish"] == pytest.approx(PASSING, rel=1e-6)
    assert summary["balance"]["end"] == pytest.approx(summary["balance"]["start"], rel=1e-9)
    assert summary["balance"]["outflow"] == 0
    assert summary["balance_error"] < 1e-9


def test_the_equilibrium_of_an_even_stock_in_a_current_is_that_of_still_water(tmp_path):
    def biomass(current):
        changes = {"forcing.current_east": current, "spin_up": {"equilibrium": "unfished", "tolerance": 1e-5}}
        changes |= {"domain.resolution": "10 degree", "size.cells": 4, "time.step": "1 month"}
        return fe_fish.run(uniform_sea(tmp_path, changes)).data["biomass"]

    xr.testing.assert_allclose(biomass("-0.1 m/s"), biomass("0 m/s"), rtol=1e-3)


def test_edges_that_multiply_fish_are_named_when_there_is_no_equilibrium(tmp_path):
    """A current that slows by 0.3 m/s over 30 degrees multiplies the fish by 2.8 a year, where 1.3 die."""
    changes = {"domain.open": "same", "spin_up": {"equilibrium": "unfished", "max_years": 12}}
    case = uniform_sea(tmp_path, changes | {"domain.resolution": "10 degree", "size.cells": 4})
    with pytest.raises(fe_fish.SolverError, match='there may be none, since edges that are "same"'):
        fe_fish.run(with_current(case, lambda x, y: (0.4 - 0.3 * x, 0)))


@pytest.mark.parametrize("edges", ["wall", {"east": "Wall"}])
def test_fish_pile_up_against_an_edge_that_is_declared_a_wall(tmp_path, edges):
    lon, density, total = drifted(channel(tmp_path, edges, COARSE))
    assert density[lon == 80].min() > 3
    assert total == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("name", ["box-basin", slow("layered-basin")])
def test_a_current_along_the_edges_gives_the_answer_of_a_closed_basin(name):
    def after_a_month(edges):
        simulator = simulator_of(fe_fish.load(name, CASES[name] | {"domain.open": edges}).with_start(lambda: 1e-4))
        return next(simulator.march(simulator.periods[:1], start_of(simulator), simulator.parameters))

    default = after_a_month(None)
    assert default[SYSTEM]().operator.returning is None
    np.testing.assert_allclose(default.end[STOCK], after_a_month("wall").end[STOCK], rtol=1e-10)


def test_a_case_without_currents_gets_no_edge_terms(tmp_path):
    still = {f"forcing.current_{axis}": ["0 cm/s"] * 3 for axis in ("east", "north")}
    swimming = channel(tmp_path, None).with_law("velocity", lambda attraction: attraction)
    for case in (
        channel(tmp_path, None, {"forcing.current_east": "0 m/s"}),
        swimming,
        fe_fish.load("layered-basin", still),
    ):
        assert not formulation_of(case).equation.terms


def test_age_classes_stay_even_in_even_currents():
    forage = dict.fromkeys(fe_fish.load("layered-basin").settings.forcing.forage, "1 g/m^2")
    forcing = {"temperature": ["28 degC", "20 degC", "10 degC"], "oxygen": ["4 ml/l"] * 3, "forage": forage}
    forcing |= {"production": "20 mmol m-2 day-1", "current_east": ["-0.3 m/s", "0.1 m/s", "0 m/s"]}
    case = fe_fish.load("layered-basin", CASES["layered-basin"] | {"forcing": forcing, "fleets": {}, "estimate": {}})
    case = case.with_law("adult_habitat", lambda: 0.5).with_law(
        "adult_current", lambda current: ufl.as_vector(current[1])
    )
    simulator = simulator_of(case.with_law("natural_mortality", lambda: 0.0).with_start(lambda: 1e-4))
    (result,) = simulator.march(simulator.periods[:1], start_of(simulator), simulator.parameters)
    assert (np.ptp(result[EXPOSURE], axis=1) < 1e-9 * result[EXPOSURE].mean(axis=1)).all()


@pytest.mark.slow
def test_tagged_fish_that_leave_do_not_come_back(tmp_path):
    def expected(edges):
        changes = {"forcing.current_east": "0.3 m/s", "domain.open": edges, "domain.resolution": "4 degree"}
        return recaptures(even_sea(tmp_path, [release(rel_lon=75)], changes), tmp_path)[0]["expected"].sum()

    assert expected(None) == pytest.approx(expected("empty"), rel=1e-9)


def returning_lengths(case):
    """Return the lengths in degrees of the returning edges that face west, east, south and north."""
    normals = outward_normals(case.settings.domain, ocean_of(case, MPI.COMM_SELF).surface)[RETURNING]
    return [np.maximum(way * along, 0).sum() for along in normals for way in (-1, 1)]


def write_mask(folder):
    """Write a mask that is all sea, except to the north of 10 N, and to the west of 50 E south of the equator."""
    lon, lat = np.arange(40.5, 90), np.arange(-19.5, 20)
    is_land = ((lon < 50) & (lat[:, None] < 0)) | (lat[:, None] > 10)
    xr.DataArray(1 * ~is_land, {"lat": lat, "lon": lon}, name="sea").to_netcdf(folder / "mask.nc")


@pytest.mark.parametrize(
    ("domain", "lengths"),
    [
        ({"box": {"west": 50, "east": 80, "south": -10, "north": 10}, "mask": "mask.nc"}, [10, 20, 30, 0]),
        ({"polygon": "sea.geojson"}, [20, 0, 20, 30]),  # whose slanted side may be a coast
        ({"polygon": "sea.geojson", "mask": "mask.nc"}, [10, 20, 30, 0]),  # which shows that it is not
        ({"box": {"west": 0, "east": 360, "south": -10, "north": 10}, "resolution": "10 degree"}, [0, 0, 360, 360]),
    ],
)
def test_fish_return_by_the_edges_in_open_sea_and_by_no_coast(tmp_path, domain, lengths):
    write_mask(tmp_path)
    polygon = shapely.Polygon([(50, -10), (70, -10), (80, 10), (50, 10)])
    (tmp_path / "sea.geojson").write_text(json.dumps(shapely.geometry.mapping(polygon)))
    np.testing.assert_allclose(returning_lengths(channel(tmp_path, None, {"domain": domain})), lengths, atol=1.1)


@pytest.mark.parametrize(
    ("names", "edges", "lengths"),
    [
        (["", "", "", ""], None, [20, 0, 20, 30]),
        (["", "Open ocean", "Coastline", ""], None, [20, 20, 30, 0]),
        (["", "strait", "", ""], {"strait": "return", "north": "wall", "east": "wall"}, [20, 20, 30, 0]),
        (["", "strait", "", ""], {"strait": "empty", "others": "wall"}, [0, 0, 0, 0]),
    ],
)
def test_a_mesh_is_cut_along_its_bounds_unless_its_groups_say_otherwise(tmp_path, names, edges, lengths):
    slanted_mesh(tmp_path / "own.msh", names)
    case = channel(tmp_path, None, {"domain": {"mesh": "own.msh"} | ({"open": edges} if edges else {})})
    np.testing.assert_allclose(returning_lengths(case), lengths, atol=1e-6)


@pytest.mark.slow
def test_fish_gather_at_a_coast_as_they_do_at_a_wall(tmp_path):
    write_mask(tmp_path)
    changes = COARSE | {"domain.mask": "mask.nc", "forcing.current_east": "0 m/s", "forcing.current_north": "0.2 m/s"}
    default, walled = (drifted(channel(tmp_path, edges, changes))[1] for edges in (None, "wall"))
    assert default.max() > 3
    np.testing.assert_allclose(default, walled, rtol=1e-9)


def oblique(p, q, dx):
    return 2e-8 * p * q * dx(degree=2)


def uneven(name, folder, changes=None, term=None):
    """Return a case to be fitted, whose current depends on its parameters and crosses open and returning edges."""
    box = fe_fish.load(name).settings.domain.box.written()
    cut = {"domain.box": box | {"east": box["west"] + 55, "south": box["south"] + 9}, "domain.open": {"north": "empty"}}
    case = fe_fish.load(name, CASES[name] | cut | (changes or {}))
    if name == "layered-basin":
        case = case.with_entries({"forcing.current_north": ["-0.02 m/s", "-0.01 m/s", "-0.03 m/s"]})
        return observing(case, folder, names=["adult_temperature", "oxygen_threshold", "swim_speed"])

    def current(current_east, lon, spreading, southward):
        return ufl.as_vector([spreading * (lon - 27) / 50 + current_east / 3, -southward * (1.3 + ufl.sin(lon / 9))])

    case = case.with_law("current", current, spreading="0.2 m/s", southward="0.05 m/s")
    case = case.with_term("oblique", term) if term else case
    return observing(case, folder, names=["spreading", "southward", "swim_speed"])


@pytest.mark.parametrize(
    ("name", "changes", "term"),
    [
        ("box-basin", {}, None),
        slow("box-basin", OTHER_BACK_END, oblique),
    ],
)
def test_derivatives_with_returning_edges_are_exact(tmp_path, name, changes, term):
    check_derivatives(uneven(name, tmp_path, changes, term))
    summary = fe_fish.open_result(tmp_path).summary
    assert summary["returned_fish"] > 1e-3 * summary["balance"]["end"]
    assert summary["balance_error"] < 1e-9


@pytest.mark.parametrize(("name", "size_ranks"), [slow("box-basin", 1), slow("box-basin", 2), long("layered-basin", 1)])
def test_two_ranks_return_the_same_fish_with_exact_derivatives(on_ranks, tmp_path, name, size_ranks):
    script = (
        "import sys, pathlib, fe_fish; from tests.simulation.test_returning_edges import check_derivatives, uneven\n"
    )
    script += f"check_derivatives(uneven('{name}', pathlib.Path(sys.argv[1]), {{'solver.size_ranks': {size_ranks}}}))"
    on_ranks("-c", script, tmp_path / "two", ranks=2)
    uneven(name, tmp_path / "one")
    one, two = (fe_fish.open_result(tmp_path / folder) for folder in ("one", "two"))
    assert two.summary["returned_fish"] == pytest.approx(one.summary["returned_fish"], rel=1e-8)
    xr.testing.assert_allclose(two.data["biomass"], one.data["biomass"], rtol=1e-7)


@pytest.mark.slow
def test_the_checks_of_the_theorems_pass_with_a_current_through_the_edges():
    changes = {"domain.resolution": "8 degree", "forcing.current_east": "0.3 m/s", "forcing.current_north": "0.1 m/s"}
    subject = subject_of(fe_fish.load("box-basin", changes))
    assert subject.operator().returning is None
    returning = subject.with_own_edges()
    assert returning.operator().returning is not None
    checks = [*trajectories.positivity(returning), *trajectories.comparison(returning)]
    checks += [*trajectories.conservation(returning), *backends.agreement(returning)]
    assert all(check.passed for check in checks if check.bound is not None)
