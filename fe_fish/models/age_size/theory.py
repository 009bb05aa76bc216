"""The age-size model as the theorems of its paper see it, and its orders of convergence."""

import math
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator
from fe_fish.fem.stepping.time_stepping import System
from fe_fish.models.age_size import manufactured
from fe_fish.models.age_size.dynamics import AgeSizeDynamics
from fe_fish.models.age_size.settings import AgeSize
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.simulator import Simulator
from fe_fish.verification.check import Check, norm_orders
from fe_fish.verification.subjects import THEOREM_ENTRIES, Subject
from fe_fish.verification.theory import CheckTask, Theory

_CELLS = 24  # along length, so that eigenvalues can be found in full


class AgeSubject(Subject):
    """An age-size case as a Subject. Each region is a stock, and a period is one step in age, of two time steps."""

    diffusions = (("dispersion", "growth"),)
    births_are_a_source = False

    def __init__(self, case: Case) -> None:
        super().__init__(case, Simulator(case, MPI.COMM_SELF, None))
        assert isinstance(self.simulator.dynamics, AgeSizeDynamics)
        self._dynamics = dynamics = self.simulator.dynamics
        self.period = dynamics.age_step
        self.weights = self.stock_weights = self.layout.widths * dynamics.trapezoid
        self.stock_of_node = dynamics.region
        self._now, self._at_birth = dynamics.birth_values(dynamics.periods[0], self.simulator.parameters, 0)
        self.spawning = dynamics.spawning_law(self._now)[0] * np.ones(self.layout.shape)
        self.blocks = [np.flatnonzero(dynamics.age_index == age) for age in {0, dynamics.oldest // 2, dynamics.oldest}]

    def variant(self, changes: dict[str, Any]) -> Subject:
        return AgeSubject(self.case.with_entries(changes))

    def carry(self, time_step: Any) -> Any:
        """Return the LinearOperator of a period without births: `time_step` twice, and then a move to the next age."""
        levels, nodes = self.layout.shape
        ageing = sparse.kron(sparse.eye_array(levels), sparse.eye_array(nodes, k=-self._dynamics.region_count))
        return aslinearoperator(ageing) @ time_step @ time_step

    def stock(self, density: Array) -> Array:
        return self._dynamics.spawning_output(density, self._now)

    def births(self, stock: Array) -> Array:
        """Return the density (level, region) at age zero, given each region's spawning output in kg."""
        return self._dynamics.newborn(stock, self._at_birth)

    def births_norm(self, births: Array) -> float:
        """Return the L2 norm, over length and regions, of a density (level, region) at age zero."""
        return math.sqrt((self.layout.widths * births**2).sum())

    def extent(self) -> float:
        """Return the range of lengths (m) times the root of the oldest age (s), a factor of the Lipschitz bound."""
        return float(np.ptp(self.layout.all_levels)) * math.sqrt(self.period * self._dynamics.oldest)

    def operator(self, refine: int = 1) -> Operator:
        """Return the discrete operator of one time step, of which 2 * `refine` make a step in age."""
        return self.stepper.scheme.operator(self.values, self.period / (2 * refine))

    def step(self, system: System, density: Array, refine: int, births: Array | None) -> Array:
        """Return the density after one step in age, which is 2 * `refine` time steps of the factored `system`.

        Any `births` (level, region) become the density at age zero, in place of the model's recruitment.
        """
        aged = self._dynamics.shift(self.stepper.advance(system, density, 2 * refine).end, 1)
        if births is None:
            self._dynamics.give_birth(aged, self._now, self._at_birth)
        else:
            aged[:, : self._dynamics.region_count] = births
        return aged

    def one_region(self) -> Array:
        """Return a mask of the nodes in the region that has the greatest spawning output at the start."""
        return self._dynamics.region == self.stock(self.start).argmax()


def _subject(case: Case) -> Subject:
    """Return the Subject of a case on a coarse mesh and without a plus group, which the paper's model lacks."""
    cells = min(settings_of(case, AgeSize).size.cells, _CELLS)
    return AgeSubject(case.with_entries(THEOREM_ENTRIES | {"size.cells": cells, "age.plus_group": False}))


def _orders_in_norms(boundary: str, refinements: list[int]) -> list[Check]:
    """Check the orders of the manufactured solution's L2 and H1 errors under one boundary condition.

    `boundary` is "closed" or "neumann". Each n of the `refinements` is a run with 16n cells in length and 2n steps in
    age a month. The two checks expect order 2 in L2 and order 1 in H1, between the last two runs.
    """
    errors = [manufactured.errors(boundary, 2 * n) for n in refinements]
    return norm_orders(f"{boundary} boundaries", refinements, errors)


def _orders(quick: bool) -> list[CheckTask]:
    """Return a task for each boundary condition that checks the orders of convergence; on two meshes if `quick`."""
    return [partial(_orders_in_norms, boundary, [1, 2] if quick else [1, 2, 4]) for boundary in ("closed", "neumann")]


THEORY = Theory("atlantic-bigeye", {"age.max": "6 year", "parameters.dispersion": "15 cm^2 / year"}, _subject, _orders)
