"""The DOLFINx back end's assembly of any form, against plain DOLFINx and against differences."""

import json

import numpy as np
import pytest
import ufl
from scipy import sparse

import fe_fish
from fe_fish.fem.dolfinx_backend.assembler import Assembler
from fe_fish.fem.forms.symbols import AT_CENTRES, AT_NODES, BETWEEN_ROWS
from tests.helpers import on_prisms, simulator_of
from tests.marks import slow

TINY = {"domain.resolution": "8 degree", "size.cells": 4, "size.grading": 2, "time.months": 1, "time.step": "15 day"}
RULES = {"nodes": AT_NODES, "centres": AT_CENTRES, "rows": BETWEEN_ROWS, "own": {"quadrature_degree": 2}}


@pytest.fixture(scope="module")
def case():
    return fe_fish.load("box-basin", TINY | {"solver.backend": "dolfinx", "output.grid": "10 degree"})


def any_form(space, rule, is_bilinear):
    """Return a form with an unsymmetric tensor, whose laws have a parameter and fields of each shape."""
    p, q, field = space.trial, space.test, space.field
    law = ufl.exp(space.parameter("k") * field("by_node") * field("by_level")) * field("by_both") * space.length
    slope = space.lon if rule is AT_NODES else field("by_both").dx(1) + field("by_level").dx(0)
    tested = law * q + slope * q.dx(0) + law**2 * q.dx(2)
    return space.integral(tested * (p + space.lat * p.dx(1) + p.dx(2)) if is_bilinear else tested, rule)


def random_values(shape, seed):
    uniform = np.random.default_rng(seed).uniform
    shapes = {"k": None, "by_node": shape[1], "by_level": (shape[0], 1), "by_both": shape}
    return {name: uniform(0.5, 1, each) for name, each in shapes.items()}


@pytest.mark.parametrize("rule", ["nodes", "centres", slow("rows")])
def test_sampled_laws_give_the_matrix_of_plain_dolfinx(case, rule):
    symbols = simulator_of(case).dynamics.stepper.backend.symbols
    values = random_values(symbols.prisms.layout.shape, 0)
    assembler = Assembler(symbols, any_form(symbols.space, RULES[rule], True))
    assert assembler.others.empty()
    pattern = symbols.prisms.pattern
    found = sparse.csr_array((assembler.entries(values), pattern.indices, pattern.indptr))
    expected = on_prisms(case, values, lambda equation: any_form(equation.space, RULES[rule], True))
    assert abs(found - expected).max() < 1e-12 * abs(expected).max()


@pytest.mark.slow
@pytest.mark.parametrize("is_bilinear", [True, False])
@pytest.mark.parametrize("rule", ["nodes", "centres", "own"])
def test_the_tangent_matches_differences_and_the_adjoint_is_its_transpose(case, rule, is_bilinear):
    simulator = simulator_of(case)
    symbols = simulator.dynamics.stepper.backend.symbols
    values, changes = (random_values(simulator.layout.shape, seed) for seed in (0, 1))
    assembler = Assembler(symbols, any_form(symbols.space, RULES[rule], is_bilinear))
    tangent = assembler.linearised(values, changes)
    weights = np.random.default_rng(2).normal(size=len(assembler.entries(values)))
    by_symbols = assembler.pull_back(values, weights, changes)
    for name, change in changes.items():
        above, below = (assembler.entries(values | {name: values[name] + h * change}) for h in (1e-5, -1e-5))
        expected = (above - below) / 2e-5
        found = tangent({name: change})
        assert abs(found - expected).max() < 1e-7 * abs(expected).max()
        assert np.shape(by_symbols[name]) == np.shape(change)
        assert np.sum(by_symbols[name] * change) == pytest.approx(weights @ found, rel=1e-10)


@pytest.mark.parametrize("bad", [lambda length: ufl.sqrt(0.5 - length), lambda length: ufl.exp(1e3 * length)])
def test_a_law_that_is_not_finite_raises_an_error(case, bad):
    with pytest.raises(fe_fish.SolverError, match="NaN or infinity"):
        fe_fish.run(case.with_law("mortality", bad))


@pytest.mark.parametrize("rule", ["centres", slow("nodes"), slow("own")])
def test_a_cross_diffusion_is_refused_just_beyond_the_diffusion_along_the_axes(case, rule):
    """The tensor [[D, c], [c, D]] is negative in some direction exactly if c exceeds D."""

    def crossing(p, q, grad, dx, cross):
        return 2 * cross * grad(p)[0] * grad(q)[1] * dx(metadata=RULES[rule])

    even = case.with_law("diffusion", lambda: ufl.as_vector([1e4, 1e4]))
    assert fe_fish.run(even.with_term("cross", crossing, cross="0.98e4 m^2/s")).summary["balance_error"] < 1e-6
    with pytest.raises(fe_fish.SolverError, match="negative diffusion"):
        fe_fish.run(even.with_term("cross", crossing, cross="1.02e4 m^2/s"))


def test_a_negative_diffusion_along_an_axis_raises_an_error(case):
    with pytest.raises(fe_fish.SolverError, match="negative diffusion"):
        fe_fish.run(case.with_law("diffusion", lambda: ufl.as_vector([1e4, -1e2])))


MESH = """
import json, fe_fish, dolfinx, ufl, numpy as np
from mpi4py import MPI
case = fe_fish.load("box-basin", {"domain.resolution": "8 degree", "size.cells": 4, "time.months": 1})
form = fe_fish.weak_form(case)
mesh, total = form.mesh, MPI.COMM_WORLD.allreduce
f = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
f.interpolate(lambda x: x[2] ** 2)
before = f.x.array.copy()
f.x.array[f.function_space.dofmap.index_map.size_local :] = 0
f.x.scatter_forward()
counts = [sum(each.size_global for each in mesh.topology.index_maps(dimension)) for dimension in range(4)]
found = total(abs(f.x.array - before).sum()), total(dolfinx.fem.assemble_scalar(dolfinx.fem.form(f * ufl.dx))), counts
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_mesh_of_prisms_is_whole_and_its_ghosts_match_their_owners(on_ranks, ranks):
    mismatch, integral, (vertices, edges, faces, cells) = json.loads(on_ranks("-c", MESH, ranks=ranks).stdout)
    assert mismatch < 1e-10
    assert integral == pytest.approx(80 * 50 * (1.2**3 - 0.4**3) / 3, rel=1e-12)
    assert vertices - edges + faces - cells == 1  # Euler's formula for a solid without holes
