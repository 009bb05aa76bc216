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

# For each segment of age, within which all steps are of one length: its linear system, and the steps that were taken.
type Segments = list[tuple[System, Stretch]]

_YOUNG = 1 / 64  # years: until this age, steps are of one length
_SMALL = 1 / 400  # of the longest fish: below this, cells are about of one width


class CohortSteps:
    """The time stepping of one cohort on a mesh of `cells` in length (cm), up to the age `oldest` (years)."""

    def __init__(self, equation: Equation, settings: Cohort, cells: int, bins: Array, oldest: float) -> None:
        """Make the mesh and the steps. `bins` (bin, 2) has the edges (cm) of the bins of length to count fish in.

        `equation` is the model's weak form, and `settings` give the egg's length, the steps for each doubling of age,
        and the solver. The mesh reaches about 1.4 times the largest edge. `ages` then has the steps' ends in years,
        from 0.
        """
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
        self._segments = list(zip((spans / counts).tolist(), counts.tolist(), strict=True))
        self.ages = np.concatenate([[0], np.cumsum(np.repeat(spans / counts, counts))])  # the steps' ends

    def solve(self, parameters: Mapping[str, float]) -> tuple[Array, Segments]:
        """Return the mean density (step, level) in each step of age, and the record that the derivatives need.

        The density is per cm, from one egg at age zero. `parameters` has their values by name, in cm and years.
        """
        density = self._start
        segments = []
        for step, count in self._segments:
            system = self._stepper.prepare(parameters, step)
            segments.append((system, self._stepper.advance(system, density, count, keep=True)))
            density = segments[-1][1].end
        return np.vstack([stretch.history[:, HALO:-HALO, 0] for _, stretch in segments]), segments

    def binned(self, density: Array) -> Array:
        """Return the number of fish (step, bin) in each bin of length, for a density (step, level)."""
        return np.ascontiguousarray((self._bins @ density.T).T)

    def linearised(self, segments: Segments, directions: Sequence[Mapping[str, float]]) -> list[Array]:
        """Return the tangent of the binned fish (step, bin) for each of the `directions`.

        Each direction gives changes of parameters by name, and `segments` is the record that `solve` returned.
        """
        histories: list[list[Array]] = [[] for _ in directions]
        start = np.zeros_like(self._start)
        tangents = [
            Tangent(dict(each), start, history=steps) for each, steps in zip(directions, histories, strict=True)
        ]
        for system, stretch in segments:
            linear = self._stepper.scheme.linearised(system.operator, set().union(*directions))
            for tangent in tangents:
                tangent.operator = linear(tangent.values)
            tangent_steps(self._stepper, system, stretch, tangents)
        return [self.binned(np.array(steps)[..., 0]) for steps in histories]

    def pull_back(self, segments: Segments, by_binned: Array, wanted: Collection[str]) -> dict[str, Any]:
        """Return a scalar's derivative by each `wanted` parameter, given its derivatives by the binned fish.

        `by_binned` has the shape (step, bin), and `segments` is the record that `solve` returned.
        """
        by_density = by_binned @ self._bins
        by_end = np.zeros_like(self._start)
        by_parameters = []
        for system, stretch in reversed(segments):
            by_density, by_steps = np.split(by_density, [len(by_density) - len(stretch.history)])
            by_exposure = by_steps[..., None] / system.operator.step
            by_operator = OperatorWeights.zero(system.operator)
            by_end = adjoint_steps(self._stepper, system, stretch, by_end, by_exposure, wanted, by_operator)[0]
            by_parameters.append(self._stepper.scheme.pull_back(system.operator, by_operator, wanted))
        return added(by_parameters)
