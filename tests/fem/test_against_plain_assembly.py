"""The default path against DOLFINx's assembly on prisms and a stock PETSc solve."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from fe_fish.fem.forms.pointwise import Program
from fe_fish.fem.forms.symbols import AT_NODES
from fe_fish.fem.stepping.limiter import BOUND
from fe_fish.fem.stepping.monotone import ROUNDING
from fe_fish.fem.stepping.stabilisation import galerkin_matrix
from tests.helpers import on_prisms, start_of


def flows(i, j, onward, back, size):
    """Return the matrix of the net outflow between the nodes i and j, at the rates `onward` and `back`."""
    entries = (
        np.concatenate([onward, -onward, back, -back]),
        (np.concatenate([i, j, j, i]), np.concatenate([i, i, j, j])),
    )
    return sparse.csr_array(entries, shape=(size, size))


def test_the_structured_matrix_equals_the_three_dimensional_one(case, simulator):
    values = simulator.fishery.first_values()
    expected = on_prisms(case, values)
    matrix = galerkin_matrix(simulator.dynamics.stepper.scheme.operator(values, 1.0), simulator.layout)
    assert abs(matrix - expected).max() < 1e-12 * abs(expected).max()


def test_steps_equal_those_of_a_plain_implementation(case, simulator):
    equation, layout, dt = simulator.formulation.equation, simulator.layout, 2 * 86400.0
    space, nodes, s = equation.space, layout.shape[1], layout.all_levels
    values = simulator.fishery.first_values()
    a = on_prisms(case, values)
    mass = on_prisms(case, values, lambda e: e.space.integral(e.space.trial * e.space.test, AT_NODES)).diagonal()

    i, j = sparse.triu(abs(a) > 1e-13 * abs(a).max(), 1).nonzero()
    c, k = -(a[i, j] + a[j, i]) / 2, (a[i, j] - a[j, i]) / 2
    raised = (np.maximum(c, -ROUNDING * c) ** 8 + k**8) ** (1 / 8)
    monotone, along, share = (
        a + flows(i, j, raised - c, raised - c, len(mass)),
        j - i == nodes,
        1 - np.maximum(c, 0) / raised,
    )
    limited = np.bincount(np.r_[i, j], np.r_[raised + k, raised - k] * np.tile(along * share, 2) * 1.001 * BOUND)
    turnover = 1.02 * dt * (monotone.diagonal() + limited) / mass
    theta = 1 - (16 + turnover**4) ** -0.25 if simulator.settings.time.scheme == "midpoint" else 1.0
    matrix = (sparse.diags_array(mass / (theta * dt)) + monotone).tocsr()
    ksp = PETSc.KSP().create(MPI.COMM_SELF)
    csr = matrix.indptr.astype("i4"), matrix.indices.astype("i4"), matrix.data
    ksp.setOperators(PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=MPI.COMM_SELF))
    ksp.setType("preonly")
    ksp.getPC().setType("lu")

    def correction(p):
        """What the limiter adds to the flows between levels, a direction at a time."""
        gain = np.zeros_like(p)
        for start, end, rate in ((i, j, raised + k), (j, i, raised - k)):
            start, end, rate = start[along], end[along], (rate * share)[along]
            behind = np.where((2 * start - end >= 0) & (2 * start - end < len(p)), 2 * start - end, end)
            here, there, back = s[start // nodes], s[end // nodes], s[behind // nodes]
            slope = (2 * (p[end] - p[start]) / (there - here) + (p[start] - p[behind]) / (here - back)) / 3
            ratio = slope * (there - here) / 2 / p[start]
            flow = rate * p[start] * ratio / (1 + (ratio / (2 * BOUND)) ** 2)
            gain += np.bincount(end, flow, len(p)) - np.bincount(start, flow, len(p))
        return gain

    law = Program(space, {"spawning": equation.spawning, "profile": equation.profile})(values)
    p = start_of(simulator).ravel()
    for _ in range(5):
        old = p
        for _ in range(12):
            stock = np.trapezoid(law["spawning"] * p.reshape(layout.shape), s, axis=0)
            recruits = law["profile"] * values["recruitment_max"] * stock / (values["spawning_half_saturation"] + stock)
            right = PETSc.Vec().createWithArray(
                mass * (old / (theta * dt) + recruits.ravel()) + correction(p), comm=MPI.COMM_SELF
            )
            ksp.solve(right, solution := right.duplicate())
            p = solution.array.copy()
        p = (p - (1 - theta) * old) / theta

    stepper = simulator.dynamics.stepper
    found = stepper.advance(stepper.prepare(values, dt), start_of(simulator), 5).end
    np.testing.assert_allclose(found.ravel(), p, rtol=1e-9)
