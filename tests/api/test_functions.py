"""Densities in and out as DOLFINx Functions, and a month's forms."""

import fe_fish  # isort: skip

import pickle
from pathlib import Path

import dolfinx
import numpy as np
import pyadjoint
import pytest
import ufl
from mpi4py import MPI

from demos import plain_dolfinx

TINY = {"domain.resolution": "8 degree", "size.cells": 6, "time.months": 1, "time.step": "10 day"}


@pytest.fixture(scope="module")
def case():
    return fe_fish.load("box-basin", TINY | {"solver.tolerance": 1e-12, "output.grid": "10 degree"})


def fish_in(density, moment=lambda x: 1):
    """Return the integral of a density times `moment` over the sea and over length, by the vertex rule."""
    x = ufl.SpatialCoordinate(density.function_space.mesh)
    area = (6371e3 * np.pi / 180) ** 2 * ufl.cos(x[1] * np.pi / 180)
    vertices = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(density * moment(x) * area * vertices))


def test_the_last_density_is_a_function_on_prisms(case, tmp_path):
    in_memory = fe_fish.run(case)
    fe_fish.run(case, tmp_path).data.close()
    for result in (in_memory, fe_fish.open_result(tmp_path)):
        density = result.function()
        assert isinstance(density, dolfinx.fem.Function)
        assert density.function_space.mesh.topology.cell_name() == "prism"
        assert fish_in(density) == pytest.approx(result.summary["balance"]["end"], rel=1e-12)
    with pytest.raises(fe_fish.InputError, match="no density on a mesh"):
        pickle.loads(pickle.dumps(in_memory)).function()


@pytest.mark.parametrize("backend", ["structured", "dolfinx"])
def test_a_run_continues_from_the_last_density_of_another_run(case, backend):
    second = case.with_entries({"time.start": "2000-02", "solver.backend": backend})
    found = fe_fish.run(second.with_start(fe_fish.run(case).function()))
    expected = fe_fish.run(case.with_entries({"time.months": 2}))
    np.testing.assert_allclose(found.data["biomass"][0], expected.data["biomass"][1], rtol=1e-8)


@pytest.mark.slow
def test_a_run_continues_from_a_distributed_function_on_three_ranks(on_ranks, case, saved):
    script = """
import sys, fe_fish, numpy as np
case = fe_fish.load(sys.argv[1])
density = fe_fish.run(case).function()
own = density.function_space.dofmap.index_map
assert own.size_local + own.num_ghosts < own.size_global
found = fe_fish.run(case.with_entries({"time.start": "2000-02"}).with_start(density)).data["biomass"][0]
np.testing.assert_allclose(found, fe_fish.run(case.with_entries({"time.months": 2})).data["biomass"][1], rtol=1e-8)
"""
    on_ranks("-c", script, saved(case), ranks=3)


def curved(x):
    """Return a density that is quadratic in the coordinates `x`: longitude, latitude and length."""
    return 0.1 + 1e-3 * (x[0] + 2 * x[1] + 80 - 30 * x[2] ** 2 + x[1] * x[2])


def box(east=115.0, metre=1):
    """Return a mesh of tetrahedra around the basin, with `metre` units of its third coordinate to a metre."""
    return dolfinx.mesh.create_box(MPI.COMM_SELF, [[25, -40, 0.3 * metre], [east, 20, 1.3 * metre]], [4, 3, 2])


def function_on_tetrahedra(**extent):
    made = dolfinx.fem.Function(dolfinx.fem.functionspace(box(**extent), ("Lagrange", 2)))
    made.interpolate(curved)
    return made


def expression_of_a_function():
    """Return a UFL expression that equals `curved`, and holds a Function, a Constant and the coordinates."""
    function = function_on_tetrahedra()
    half = dolfinx.fem.Constant(function.function_space.mesh, 0.5)
    return ufl.exp(half * ufl.ln(function * curved(ufl.SpatialCoordinate(function.function_space.mesh))))


@pytest.mark.parametrize(
    "start",
    [
        lambda: curved,
        lambda: lambda lon, lat, length: curved([lon, lat, length]),
        lambda: curved(ufl.SpatialCoordinate(box())),
        expression_of_a_function,
        function_on_tetrahedra,
    ],
)
def test_every_kind_of_start_gives_its_values_at_the_nodes(case, start):
    density = fe_fish.weak_form(case.with_start(start())).density
    x = density.function_space.tabulate_dof_coordinates().T
    np.testing.assert_allclose(density.x.array, curved(x), rtol=1e-9)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (lambda: lambda x: x[1], "nowhere below zero"),
        (lambda: lambda x: x, "a number for each column"),
        (lambda: 1 + 0 * ufl.sin(ufl.SpatialCoordinate(box())[0]), "scalar on a DOLFINx mesh"),
        (lambda: lambda x: {}["absent"], "KeyError"),
        (lambda: function_on_tetrahedra(east=45.0), "does not reach"),
        (lambda: function_on_tetrahedra(metre=100), "does not reach"),
        (lambda: function_on_tetrahedra().dx(0) ** 2, "into a Function first"),
        (lambda: lambda spawning_biomass: spawning_biomass, "needs fish to be there"),
    ],
)
def test_a_faulty_start_is_refused(case, start, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.run(case.with_start(start()))


def test_a_saved_case_with_a_start_in_code_needs_its_file_of_laws(case, saved, tmp_path):
    with pytest.raises(fe_fish.InputError, match=r"replaces 'initial\.density'"):
        fe_fish.run(fe_fish.load(saved(case.with_start(lambda x: 0.1))))
    (tmp_path / "laws.py").write_text("def initial_density(x):\n    return x[2]")
    density = fe_fish.weak_form(fe_fish.load(tmp_path / "case.toml", laws=tmp_path / "laws.py")).density
    assert density.x.array.max() == pytest.approx(1.2)


def test_a_starts_parameters_can_be_fitted(case, tmp_path):
    case = case.with_start(
        lambda lat, crowd, centre: crowd * ufl.exp(-(((lat - centre) / 20) ** 2)), crowd=0.1, centre=-5
    )
    fe_fish.run(case, tmp_path).data.close()
    fitted = {"fleets.purse_seine.catch": str(tmp_path / "catch.csv"), "estimate.parameters": ["crowd", "centre"]}
    start, direction = ([pyadjoint.AdjFloat(x) for x in row] for row in ([1.3, 0.7], [0.1, -0.2]))
    assert pyadjoint.taylor_test(fe_fish.reduced_functional(case.with_entries(fitted)), start, direction) > 1.9


def test_the_forms_of_a_month_hold_its_rates(case):
    """With q = 1, movement and growth drop out, and a(p, q) is the rate of death."""
    case = case.with_entries({"fleets": {}, "time.months": 3, "scenarios": {}})
    month = fe_fish.weak_form(case.with_term("leak", lambda p, q, season: 1e-7 * season * p * q), "2000-03")
    one = dolfinx.fem.Function(month.space)
    one.x.array[:] = 1

    def total(form):
        return dolfinx.fem.assemble_scalar(dolfinx.fem.form(ufl.action(form, one)))

    fish = fish_in(month.density)
    assert total(ufl.action(month.mass, month.density)) == pytest.approx(fish)
    assert total(ufl.action(month.a, month.density)) == pytest.approx((4.2438e-8 + 1e-7 * 2.5 / 12) * fish)
    month.parameters["natural_mortality"].value = 0.0
    assert total(ufl.action(month.a, month.density)) == pytest.approx(1e-7 * 2.5 / 12 * fish)
    # So many spawn that recruitment is at its most, between 40 and 50 cm.
    assert total(month.L) == pytest.approx(0.35e-9 * 0.1 * fish_in(one) / 0.8, rel=1e-3)
    month.update_spawning_biomass(dolfinx.fem.Function(month.space))
    assert total(month.L) == 0
    with pytest.raises(fe_fish.InputError, match="has no '2001-03'"):
        fe_fish.weak_form(case, "2001-03")


@pytest.mark.slow
def test_the_plain_dolfinx_demo_converges_to_fe_fish_and_matches_on_two_ranks(on_ranks, tmp_path):
    assert len(Path(plain_dolfinx.__file__).read_text().splitlines()) < 80
    apart, less_apart = (plain_dolfinx.main(tmp_path, f"{side} degree")[1] for side in (4, 2))
    assert 0 < less_apart < apart / 2  # the two schemes have one limit
    script = "import pathlib, sys; from demos.plain_dolfinx import main; main(pathlib.Path(sys.argv[1]), '4 degree')"
    assert on_ranks("-c", script, tmp_path, ranks=2).stdout.endswith(f"is {apart:.1%}.\n")
