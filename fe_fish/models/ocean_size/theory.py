"""The ocean-size model as the theorems of its paper see it, and its orders of convergence."""

from functools import partial
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.domain import WALL
from fe_fish.case.units import DAY
from fe_fish.fem.backend import Operator
from fe_fish.fem.forms.symbols import AT_CENTRES, SPAWNING_OUTPUT
from fe_fish.fem.stepping.time_stepping import System
from fe_fish.meshing.ocean import Ocean
from fe_fish.models.ocean_size.manufactured import Manufactured
from fe_fish.models.ocean_size.settings import OceanSize
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.simulator import Simulator
from fe_fish.verification.check import Check, norm_orders, order_check
from fe_fish.verification.coarse import on_coarse_ocean
from fe_fish.verification.subjects import PERIODS, THEOREM_ENTRIES, Subject
from fe_fish.verification.theory import CheckTask, Theory


class OceanSubject(Subject):
    """An ocean-size case as a Subject. Each node of the surface is a stock, and a period is one time step."""

    diffusions = (("dispersion", "growth"), ("diffusion", "velocity"))
    births_are_a_source = True

    def __init__(self, case: Case, ocean: Ocean, has_walls: bool = True) -> None:
        """Set up the case on a mesh. With `has_walls`, as in the paper, no fish leave through an edge and return.

        That holds by default: edges in open sea become walls, unless the case opens any for good. Without `has_walls`,
        a case with closed boundaries keeps the edges that it states.
        """
        settings = settings_of(case, OceanSize)
        self._stated = case
        self._has_walls = has_walls
        if not settings.domain.opened() and (has_walls or settings.boundary == "neumann"):
            case = case.with_entries({"domain.open": WALL if settings.boundary == "closed" else None})
        super().__init__(case, Simulator(case, MPI.COMM_SELF, ocean))
        self._ocean = ocean
        self.period = self.simulator.settings.time.step if self.boundary == "neumann" else 10 * DAY
        self.weights = self.mass
        self.stock_weights = self.layout.widths * np.ones(self.layout.shape)
        self.stock_of_node = np.arange(self.layout.shape[1])
        self.blocks = [self.stock_of_node]
        equation = self.simulator.formulation.equation
        self.spawning = self.evaluate(equation.spawning)[0]
        self._profile = self.evaluate(equation.profile)[0]

    def variant(self, changes: dict[str, Any]) -> Subject:
        return OceanSubject(self._stated.with_entries(changes), self._ocean, self._has_walls)

    def with_own_edges(self) -> Subject:
        return OceanSubject(self._stated, self._ocean, has_walls=False)

    def carry(self, time_step: Any) -> Any:
        """Return `time_step` itself, the LinearOperator of one time step without births, since a period is one step."""
        return time_step

    def stock(self, density: Array) -> Array:
        return (self.layout.widths * self.spawning * density).sum(axis=0)

    def births(self, stock: Array) -> Array:
        """Return the source of recruits (level, node), in density per second, given each node's spawning output."""
        return self._profile * self.stepper.scheme.rate({**self.values, SPAWNING_OUTPUT: stock})["rate"]

    def births_norm(self, births: Array) -> float:
        return self.norm(births)

    def extent(self) -> float:
        """Return the range of lengths in metres, a factor of the bound on recruitment's Lipschitz constant."""
        return float(np.ptp(self.layout.all_levels))

    def times(self, refine: int = 1) -> Array:
        """Return the times (s) of all steps over PERIODS periods, from 0, with `refine` steps in each period."""
        return self.period / refine * np.arange(refine * PERIODS + 1)

    def operator(self, refine: int = 1) -> Operator:
        return self.stepper.scheme.operator(self.values, self.period / refine)

    def step(self, system: System, density: Array, refine: int, births: Array | None) -> Array:
        """Return the density (level, node) after one time step of the factored `system`; `refine` is not needed.

        Any `births` (level, node) are added as a source, on top of any recruitment that the system has.
        """
        return self.stepper.advance(system, density, 1, None if births is None else lambda when: births).end

    def one_region(self) -> Array:
        """Return a mask of the western half of the nodes."""
        return self.values["lon"] < np.median(self.values["lon"])

    def stiffnesses(self) -> list[Any]:
        """Return two stiffness matrices, of the squared derivative: along length, and across the map."""
        space: Any = self.space
        horizontal = space.integral(ufl.dot(space.grad(space.trial), space.grad(space.test)), AT_CENTRES)
        return [*super().stiffnesses(), self.matrix(horizontal)]


def _subject(case: Case) -> Subject:
    """Return the Subject of a case with THEOREM_ENTRIES, on a mesh that is coarse enough for dense eigenvalues."""
    return OceanSubject(*on_coarse_ocean(case.with_entries(THEOREM_ENTRIES)))


def _orders_in_norms(problem: Manufactured, label: str, refinements: list[int]) -> list[Check]:
    """Check the orders of a manufactured problem's L2 and H1 errors. `label` names the problem in the checks' names.

    Each n of the `refinements` is a run with cells of 1/n degree, 8n cells in length and 10n time steps. The two checks
    expect order 2 in L2 and order 1 in H1, between the last two runs.
    """
    return norm_orders(label, refinements, [problem.norms(1 / n, 8 * n, 10 * n) for n in refinements])


def _orders_in_strong_flow(refinements: list[int]) -> list[Check]:
    """Check for first order at least when diffusion is as weak as in real cases, so that the scheme adds its own.

    The error is the relative L2 one against a manufactured solution in a gyre. Each n of the `refinements` is a run
    with cells of 1/n degree. There is a check for each neighbouring pair, which must differ twofold.
    """
    problem = Manufactured("closed", diffusion=1e3, in_a_gyre=True)
    solutions = [problem.solve(1 / n, 8 * n, 10 * n) for n in refinements]
    errors = [solution.error for solution in solutions]
    checks = []
    for last in range(1, len(refinements)):
        peclet = f"{solutions[last - 1].peclet:.0f} to {solutions[last].peclet:.0f}"
        statement = (
            f"Where a tenth of the edges have cell Peclet numbers above {peclet}, as in real cases, the scheme adds "
            "diffusion in proportion to the mesh size. The order is then between one and two."
        )
        checks.append(
            order_check(f"order at Peclet {peclet}", statement, refinements[: last + 1], errors[: last + 1], 1)
        )
    return checks


def _orders(quick: bool) -> list[CheckTask]:
    """Return the tasks that check the orders of convergence on manufactured problems; on two meshes if `quick`."""
    refinements = [1, 2] if quick else [1, 2, 4]
    crossed = Manufactured("neumann", cross_diffusion=0.2)
    return [
        partial(_orders_in_norms, Manufactured("closed"), "closed boundaries", refinements),
        partial(_orders_in_norms, Manufactured("neumann"), "neumann boundaries", refinements),
        partial(_orders_in_norms, crossed, "cross diffusion on DOLFINx", refinements[:2]),
        partial(_orders_in_strong_flow, refinements),
    ]


THEORY = Theory("box-basin", {"domain.resolution": "8 degree", "size.grading": 2}, _subject, _orders)
