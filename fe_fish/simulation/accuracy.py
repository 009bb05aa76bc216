"""The mesh, the size cells and the time step that reach `solver.accuracy`, from the differences between pilot runs.

Along each axis the error of the biomass map is taken as a power of the number of nodes, cells or steps. Richardson's
rule gives its size from two pilots. Each axis then gets a share of the error that is allowed.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.limits import MOST_SIZE_CELLS
from fe_fish.case.units import DAY, spell
from fe_fish.errors import blame
from fe_fish.fem.kernels import LANES
from fe_fish.io.grid_files import keeping_files_open
from fe_fish.meshing.adaptation import FOR_MEANS, adapt_surface
from fe_fish.meshing.coast import outline
from fe_fish.meshing.mesher import triangulate
from fe_fish.meshing.ocean import Ocean, build_ocean, check_memory, nodes_at
from fe_fish.meshing.surface import Surface, size_levels
from fe_fish.models.settings import InOcean
from fe_fish.models.sized_ocean import SizedOcean
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.pilot import Pilot, first_pilot, pilot_step, run_pilot

# Of the error that is allowed. The three errors lie mostly in different places, so they add up nearly in squares.
_SHARES = {"space": 0.72, "time": 0.45, "size": 0.35, "start": 0.2}
_LEAST_SETTLED = 0.01  # the tolerance of an equilibrium, at most

_MONTH = 30 * DAY
_EVEN_NODES = 600  # of the first pilot
_PILOT_NODES = 1900  # of the finest of the first three meshes
_RUNG = 2.7  # times the nodes from one pilot's mesh to the next
_FARTHEST = 4.0  # times the nodes of the finest pilot, to which its error is extrapolated
_LARGEST_PILOT = 15_000
_FEWEST_NODES = 200
_CELLS = 7, 15  # of the two pilots that differ in size
_SHORTER = 3  # times, of the steps of the two that differ in time
# Where a step is long for a triangle, the midpoint rule leans towards backward Euler. So its order lies between 1 and
# 2, and its error grows a little with the nodes.
_TIME_ORDER, _TIME_BY_NODES = 1.25, 0.25


class PowerLaw(NamedTuple):
    """An error that is known at some count of nodes, cells or steps, and falls as a power of that."""

    count_known: float
    error: float
    power: float

    @classmethod
    def of(cls, counts: tuple[float, float], distance: float, power: float) -> "PowerLaw":
        """From the distance between the maps of a coarse and a fine pilot."""
        coarse, fine = counts
        return cls(fine, distance / (max(fine / coarse, 1.2) ** power - 1), power)

    def at(self, count: float) -> float:
        return self.error * (self.count_known / count) ** self.power

    def count_for(self, error: float) -> float:
        return self.count_known * (self.error / error) ** (1 / self.power)


class _Chooser:
    """The pilots of one case."""

    def __init__(self, case: Case, machines: int) -> None:
        self.settings = settings = settings_of(case, InOcean)
        self._case = case
        self._step = pilot_step(settings)
        self.is_sized = isinstance(settings, SizedOcean)
        self.axes = settings.to_choose()
        domain = settings.domain
        self.has_mesh = bool(domain.mesh or domain.adapted)
        self.adapts = "space" in self.axes or bool(domain.adapt_nodes and not domain.adapted)
        even = domain.model_copy(update={"adapt_nodes": 2 * _EVEN_NODES}) if self.adapts else domain
        self.base = build_ocean(even, settings.levels(), machines)
        self._outline = None if self.has_mesh else outline(domain)
        self._first = first_pilot(case, self.base) if self.adapts else None
        self.latest = self._first

    def allowed(self, axis: str) -> float:
        return _SHARES[axis] * (self.settings.solver.accuracy or 0.0)

    def surface(self, nodes: float, guide: Pilot | None = None) -> Surface:
        """The case's kind of mesh, with about so many nodes.

        It is adapted to the `guide`, unless that has too few nodes to be better than the first pilot.
        """
        assert self._outline is not None
        if self._first:
            guide = guide if guide and _nodes(guide) > _EVEN_NODES else self._first
            crowding = guide.crowding.mean(axis=0)
            return adapt_surface(self._outline.shape, guide.ocean.surface, crowding, round(nodes), FOR_MEANS)
        side = math.sqrt(nodes_at(self._outline, 1.0) / nodes)
        return triangulate(self._outline.shape, lambda lon, lat: side, wraps=self.base.surface.wraps)

    def levels(self, cells: int) -> Array:
        """The case's kind of levels, with so many cells if those can change."""
        if not isinstance(self.settings, SizedOcean) or self.settings.domain.adapted:
            return self.base.levels
        if self._first and not self.settings.size.grading:
            return self._first.adapted_levels(cells)
        return size_levels(self.settings.size.model_copy(update={"cells": cells}))

    def run(self, surface: Surface, cells: int = _CELLS[0], shorter: int = 1) -> Pilot:
        guess = self.latest.start if self.latest else None
        ocean = dataclasses.replace(self.base, surface=surface, levels=self.levels(cells), equilibrium=guess)
        self.latest = run_pilot(self._case, ocean, self._step / shorter, self.allowed("size") / 35)
        return self.latest

    def change_of(self, pilot: Pilot, cells: int = _CELLS[0], shorter: int = 1) -> float:
        """How far a pilot's maps move with other cells or steps.

        The second run starts from the pilot's own equilibrium. From another, what is left unsettled in each would
        count as an error of the cells or steps.
        """
        self.latest = pilot
        return pilot.distance(self.run(pilot.ocean.surface, cells, shorter))

    def in_space(self) -> tuple[list[Pilot], PowerLaw | None]:
        """Pilots on ever finer meshes, until the mesh that is needed is not far beyond them; and their law."""
        if self.has_mesh:
            return [self.run(self.base.surface)], None
        given = None if "space" in self.axes else self.settings.domain.adapt_nodes or len(self.base.surface.points)
        finest = min(_PILOT_NODES, given or math.inf)
        pilots = [self.run(self.surface(nodes)) for nodes in (max(finest / _RUNG**2, 20), max(finest / _RUNG, 80))]
        pilots.append(self.run(self.surface(max(finest, 180), pilots[-1])))
        while True:
            counts = [_nodes(pilot) for pilot in pilots[-2:]]
            earlier, later = (pilots[n].distance(pilots[n + 1]) + 1e-12 for n in (-3, -2))
            power = float(np.clip(math.log(earlier / later) / math.log(_RUNG), 0.5, 1.0))
            law = PowerLaw.of((counts[0], counts[1]), later, power)._replace(power=min(power, 0.85))
            needed = given or law.count_for(self.allowed("space"))
            if given or needed <= _FARTHEST * counts[1] or _RUNG * counts[1] > _LARGEST_PILOT:
                return pilots, law
            pilots.append(self.run(self.surface(_RUNG * counts[1], pilots[-1])))

    def in_size(self, pilot: Pilot) -> PowerLaw:
        return PowerLaw.of(_CELLS, self.change_of(pilot, cells=_CELLS[1]), 2.0)

    def in_time(self, pilot: Pilot, nodes: int) -> PowerLaw:
        """The law by the steps in a month, on a mesh of so many nodes."""
        distance = self.change_of(pilot, shorter=_SHORTER)
        counts = [max(1, round(shorter * _MONTH / self._step)) for shorter in (1, _SHORTER)]
        power = _TIME_ORDER if self.settings.time.scheme == "midpoint" else 1.0
        return PowerLaw.of((counts[0], counts[1]), distance * (nodes / _nodes(pilot)) ** _TIME_BY_NODES, power)


def _nodes(pilot: Pilot) -> int:
    return len(pilot.ocean.surface.points)


@keeping_files_open()
def ocean_for_accuracy(case: Case, machines: int) -> Ocean:
    """The case's ocean, with the entries that have been chosen for it and the estimates of its errors."""
    chooser = _Chooser(case, machines)
    settings = chooser.settings
    chosen: dict[str, Any] = {}
    pilots, space = chooser.in_space()
    middle = pilots[min(1, len(pilots) - 1)]

    cells = len(chooser.base.levels) - 1
    size = chooser.in_size(middle) if chooser.is_sized and not settings.domain.adapted else None
    if size and "size" in chooser.axes:
        cells = int(np.clip(math.ceil(size.count_for(chooser.allowed("size"))), _CELLS[0], MOST_SIZE_CELLS))
        if (spare := (cells + 1) % LANES) <= cells / 5:  # levels are solved LANES at a time, so these few cost much
            cells -= spare
        chosen["size.cells"] = cells

    nodes = settings.domain.adapt_nodes or 0
    if space and "space" in chooser.axes:
        nodes = math.ceil(space.count_for(chooser.allowed("space")))
        if nodes < _nodes(middle):  # below this the error grows faster than its law says
            nodes = max(round(math.sqrt(nodes * _nodes(middle))), _FEWEST_NODES)
        with blame("solver.accuracy"):
            check_memory(nodes, cells + 1, machines)
        chosen["domain.adapt_nodes"] = nodes
    guide = next((pilot for pilot in reversed(pilots) if _nodes(pilot) < nodes), None)
    surface = chooser.surface(nodes, guide) if chooser.adapts else chooser.base.surface
    nodes = len(surface.points)

    nearest = min(pilots, key=lambda pilot: abs(math.log(_nodes(pilot) / min(nodes, _PILOT_NODES))))
    time = chooser.in_time(nearest, nodes)
    steps = max(1, round(_MONTH / settings.time.step))
    if "time" in chooser.axes:
        fewest = round(_MONTH / pilot_step(settings)) if pilot_step(settings) < 6 * DAY else 2
        steps = max(math.ceil(time.count_for(chooser.allowed("time"))), fewest)
        chosen["time.step"] = spell(_MONTH / steps, "s")

    if settings.spin_up.equilibrium and not settings.spin_up.tolerance:
        chosen["spin_up.tolerance"] = min(chooser.allowed("start"), _LEAST_SETTLED)

    estimates = {
        "asked": settings.solver.accuracy,
        "chosen": chooser.axes,
        "nodes": nodes,
        "cells": cells,
        "step_days": _MONTH / DAY / steps,
        "errors": {"space": space and space.at(nodes), "size": size and size.at(cells), "time": time.at(steps)},
    }
    return dataclasses.replace(
        chooser.base,
        surface=surface,
        levels=chooser.levels(cells),
        chosen=chosen,
        estimates=estimates,
        equilibrium=chooser.latest.start if chooser.latest and settings.spin_up.equilibrium else None,
    )
