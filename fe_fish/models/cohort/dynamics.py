"""One cohort on one mesh, from the egg to the oldest age, and the adjoint of that.

While growth is fast, both the mean and the spread of length are in proportion to age. So cells widen in proportion
to length, and steps lengthen in proportion to age.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.backends import stepper_on_lines
from fe_fish.fem.cells import bin_integrals
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import added
from fe_fish.fem.layout import Layout
from fe_fish.fem.stepping.adjoint import adjoint_steps
from fe_fish.fem.stepping.stabilisation import OperatorWeights
from fe_fish.fem.stepping.tangent import Tangent, tangent_steps
from fe_fish.fem.stepping.time_stepping import Stretch, System
from fe_fish.meshing.partition import HALO
from fe_fish.models.cohort.settings import Cohort

type Stages = list[tuple[System, Stretch]]

_YOUNG = 1 / 64  # years: until this age, steps are of one length
_SMALL = 1 / 400  # of the longest fish: below this, cells are about of one width


class CohortSteps:
    """A mesh of so many `cells`, up to the age `oldest`. Lengths are in cm, and ages in years."""

    def __init__(self, equation: Equation, settings: Cohort, cells: int, bins: Array, oldest: float) -> None:
        """`bins` has a row for each bin of length that is asked for, with its two edges."""
        egg = settings.parameters.egg_length
        small = _SMALL * bins.max()
        count = settings.resolution.steps
        self.levels = np.geomspace(small + egg / 4, small + 1.4 * bins.max() + 10 * egg, cells + 1) - small
        self.layout = Layout(MPI.COMM_SELF, self.levels, np.ones(1), np.empty((0, 2), int))
        self._stepper = stepper_on_lines(equation, self.layout, settings.solver, "midpoint")
        self._bins = sparse.csr_array(np.vstack([bin_integrals(self.levels, edges) for edges in bins]))
        hats = np.maximum(1 - abs(np.arange(cells + 1) - np.interp(egg, self.levels, np.arange(cells + 1))), 0)
        self._start = hats[:, None] / self.layout.widths
        ends = np.minimum(_YOUNG * 2.0 ** np.arange(max(0, math.ceil(math.log2(oldest / _YOUNG))) + 1), oldest)
        spans = np.diff(ends, prepend=0)
        counts = np.ceil(count * spans / np.maximum(ends - spans, _YOUNG)).astype(int)
        self._stages = list(zip((spans / counts).tolist(), counts.tolist(), strict=True))
        self.ages = np.concatenate([[0], np.cumsum(np.repeat(spans / counts, counts))])  # the steps' ends

    def solve(self, parameters: Mapping[str, float]) -> tuple[Array, Stages]:
        """The density (step, level), and what `pull_back` needs."""
        density = self._start
        stages = []
        for step, count in self._stages:
            system = self._stepper.prepare(parameters, step)
            stages.append((system, self._stepper.advance(system, density, count, keep=True)))
            density = stages[-1][1].end
        return np.vstack([stretch.history[:, HALO:-HALO, 0] for _, stretch in stages]), stages

    def binned(self, density: Array) -> Array:
        """The fish (step, bin) of a density (step, level)."""
        return np.ascontiguousarray((self._bins @ density.T).T)

    def push_forward(self, stages: Stages, directions: Sequence[Mapping[str, float]]) -> list[Array]:
        """The change of the binned fish (step, bin) for each of some changes of parameters."""
        histories: list[list[Array]] = [[] for _ in directions]
        start = np.zeros_like(self._start)
        tangents = [
            Tangent(dict(each), start, history=steps) for each, steps in zip(directions, histories, strict=True)
        ]
        for system, stretch in stages:
            linear = self._stepper.scheme.linearised(system.operator, set().union(*directions))
            for tangent in tangents:
                tangent.operator = linear(tangent.values)
            tangent_steps(self._stepper, system, stretch, tangents)
        return [self.binned(np.array(steps)[..., 0]) for steps in histories]

    def pull_back(self, stages: Stages, by_binned: Array, wanted: Collection[str]) -> dict[str, Any]:
        """From the derivatives by the binned fish (step, bin) to those by the wanted parameters."""
        by_density = by_binned @ self._bins
        by_end = np.zeros_like(self._start)
        found = []
        for system, stretch in reversed(stages):
            by_density, by_steps = np.split(by_density, [len(by_density) - len(stretch.history)])
            by_exposure = by_steps[..., None] / system.operator.step
            by_operator = OperatorWeights.zero(system.operator)
            by_end = adjoint_steps(self._stepper, system, stretch, by_end, by_exposure, wanted, by_operator)[0]
            found.append(self._stepper.scheme.pull_back(system.operator, by_operator, wanted))
        return added(found)
