"""The mesh, the size cells and the time step that reach `solver.accuracy`, from the differences between pilot runs.

Two ladders of pilots, one in space and one in size, give each quantity's error at any resolution. The cheapest
resolution that is enough for all quantities is chosen, and the ladders are extended until they come near it.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.limits import MOST_SIZE_CELLS
from fe_fish.case.settings import OceanSettings
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.case.units import DAY, spell
from fe_fish.errors import blame, warn
from fe_fish.fem.kernels import LANES
from fe_fish.io.grids.files import keeping_files_open
from fe_fish.meshing.adaptation import FOR_MEANS, adapt_surface
from fe_fish.meshing.coast import outline
from fe_fish.meshing.mesher import triangulate
from fe_fish.meshing.ocean import Ocean, PilotDensity, build_ocean, check_memory, nodes_at
from fe_fish.meshing.surface import Surface
from fe_fish.simulation.accuracy.ladder import SHORTER, Ladder
from fe_fish.simulation.accuracy.outcomes import QUANTITIES, difference
from fe_fish.simulation.accuracy.pilot import Pilot, first_pilot, pilot_step, run_pilot
from fe_fish.simulation.accuracy.resolution import Counts, Estimates, cheapest, halved, overlaps
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.stock import ratio

_MONTH = 30 * DAY
_EVEN_NODES = 600  # of the first pilot
_FEWEST_NODES = 260
_FEWEST_CELLS = LANES - 1  # since levels are solved LANES at a time
_RUNG = 2.7  # times the nodes from one pilot's mesh to the next
_NEAR = 1.15  # times the nodes that are needed, up to which a pilot's own mesh is taken
_MOST = {"space": 10_000_000, "size": MOST_SIZE_CELLS, "time": 720}  # nodes, cells and steps a month to choose
_LARGEST_PILOT = {"space": 15_000, "size": 255, "time": 405}
# The count that is chosen is at most so many times that of the finest pilot. Pilots in size go beyond it, since they
# are cheap, and since the order that a few cells show does not last once they resolve maturity and selectivity.
_FARTHEST = {"space": 4.0, "size": 0.5}
# Errors fall as a power of the count. These are first and second order in a triangle's side, and in a cell's.
_POWERS = {"space": (0.5, 1.0), "size": (1.0, 2.0)}
_TIME_POWERS = {"midpoint": (1.25, 2.0), "backward-euler": (1.0, 1.0)}  # see Ladder
_TIME_BY_NODES = 0.5  # the power of the nodes at which the error of a step grows
_HIDING = 1 / 3  # of a ladder's own error or of the one asked for, above which the error of its steps spoils it
_SETTLED, _PICARD = 1 / 25, 1 / 1000  # of the error that is asked for: the tolerances of an equilibrium and a step
_CAUSES = {"space": "the mesh", "size": "the size cells", "time": "the time step", "start": "spin_up.tolerance"}


class _Chooser:
    """The pilots of one case."""

    def __init__(self, case: Case, machines: int) -> None:
        self.settings = settings = settings_of(case, OceanSettings)
        self.asked = settings.solver.accuracy or 0.0
        self.axes = settings.axes_to_choose()
        self._case = case
        domain = settings.domain
        self.adapts = "space" in self.axes or bool(domain.adapt_nodes and not domain.adapted)
        even = domain.model_copy(update={"adapt_nodes": 2 * _EVEN_NODES}) if self.adapts else domain
        self.base = build_ocean(even, settings.levels(), machines)
        self._outline = None if domain.mesh or domain.adapted else outline(domain)
        self._first = first_pilot(case, self.base, measured=bool(settings.tags)) if self.adapts else None
        self._has_cells = isinstance(settings, SizedOcean) and not domain.adapted  # whose number can be any
        self._fewest_steps = max(1, round(_MONTH / pilot_step(settings)))
        self._candidates = {axis: self._counts_along(axis) for axis in _MOST}
        self.ladders: dict[str, Ladder] = {}
        self._start_ladder("space", _nodes, 3 if self._outline else 2)
        if isinstance(settings, SizedOcean):
            self._start_ladder("size", _cells, 3 if self._has_cells else 2)

    def _counts_along(self, axis: str) -> Sequence[float]:
        """The counts among which to choose, or the one that the case gives. Nodes are those aimed at in meshing."""
        if axis in self.axes:
            fewest = {"space": _FEWEST_NODES, "size": _FEWEST_CELLS, "time": self._fewest_steps}[axis]
            counts = np.geomspace(fewest, max(fewest + 1, _MOST[axis]), 200 if axis == "space" else 60).round()
            return np.unique((counts + 1) // LANES * LANES - 1 if axis == "size" else counts).tolist()
        if axis == "time":
            return [max(1, round(_MONTH / self.settings.time.step))]
        if axis == "size":
            return [_cells(self.base)]
        domain = self.settings.domain
        return [
            domain.adapt_nodes or nodes_at(self._outline, domain.resolution) if self._outline else _nodes(self.base)
        ]

    def surface(self, nodes: float) -> Surface:
        """The case's kind of mesh, with about so many nodes.

        It is adapted to the finest pilot that is coarser, unless that has too few nodes to be better than the first.
        """
        assert self._outline is not None
        if not self._first:
            side = math.sqrt(nodes_at(self._outline, 1.0) / nodes)
            return triangulate(self._outline.shape, lambda lon, lat: side, wraps=self.base.surface.wraps)
        guides = [pilot for pilot in self.ladders["space"].pilots if _EVEN_NODES < _nodes(pilot.ocean) < nodes]
        guide = guides[-1] if guides else self._first
        fish = [each for each in (guide.crowding.mean(axis=0), guide.tag_crowding) if each.any()]
        crowding = np.mean(fish, axis=0) if fish else guide.tag_crowding
        return adapt_surface(self._outline.shape, guide.ocean.surface, crowding, round(nodes), FOR_MEANS)

    def levels(self, cells: float) -> Array:
        """The case's kind of levels, with so many cells if those can change."""
        if not (self._has_cells and isinstance(self.settings, SizedOcean)):
            return self.base.levels
        if self._first and not self.settings.size.grading:
            return self._first.adapted_levels(round(cells))
        return self.settings.size.model_copy(update={"cells": round(cells)}).levels()

    def mesh(self, nodes: float) -> Surface:
        """The surface for a run. That of a pilot is taken if it is only a little finer, since its error is measured."""
        if not self.adapts:
            return self.base.surface
        ladder = self.ladders["space"]
        near = (n for n, count in enumerate(ladder.counts) if "space" in self.axes and 1 <= count / nodes <= _NEAR)
        return self.surface(nodes) if (rung := next(near, None)) is None else ladder.pilots[rung].ocean.surface

    def equilibrium(self, levels: Array) -> PilotDensity:
        """A guess at the start on some levels: the finest mesh's, with the lengths that more cells have shown."""
        finest = self.ladders["space"].pilots[-1].start
        if "size" not in self.ladders:
            return finest
        pilots = self.ladders["size"].pilots
        alike = min(pilots, key=lambda pilot: abs(len(pilot.ocean.levels) - len(levels)))
        few, many = (pilot.start.at(finest.points, levels).sum(axis=1, keepdims=True) for pilot in (pilots[0], alike))
        return PilotDensity(finest.points, levels, finest.at(finest.points, levels) * ratio(many, few))

    def _run(self, ocean: Ocean, steps: int) -> Pilot:
        return run_pilot(self._case, ocean, _MONTH / steps, _PICARD * self.asked, _SETTLED * self.asked)

    def _start_ladder(self, axis: str, size_of: Callable[[Ocean], int], pilots: int) -> None:
        in_time = _TIME_POWERS[self.settings.time.scheme]
        self.ladders[axis] = Ladder(self._run, self._fewest_steps, size_of, _POWERS[axis], in_time)
        for _ in range(pilots):
            self._extend(axis)

    def _extend(self, axis: str) -> bool:
        """Add a pilot to a ladder, unless it would be too large. Returns whether one was added.

        A mesh or levels that the case gives in a file are refined by halving.
        """
        ladder = self.ladders[axis]
        fewest = self._candidates[axis][0]
        if axis == "size":
            finer = 2 * ladder.counts[-1] + self._has_cells if ladder.counts else None
            count = finer or (min(fewest, _FEWEST_CELLS) if self._has_cells else fewest)
        else:
            finer = (_RUNG if self._outline else 4) * ladder.counts[-1] if ladder.counts else None
            count = finer or (min(fewest, _FEWEST_NODES) if self._outline else fewest)
        if finer and finer > _LARGEST_PILOT[axis]:
            return False
        ladder.add(count, self._ocean_in_size(count) if axis == "size" else self._ocean_in_space(count))
        return True

    def _ocean_in_space(self, nodes: float) -> Ocean:
        pilots = self.ladders["space"].pilots
        if self._outline:
            surface = self.surface(nodes)
        else:
            surface = pilots[-1].ocean.surface.split() if pilots else self.base.surface
        guess = self._first.start if self._first else None
        return dataclasses.replace(self.base, surface=surface, levels=self.levels(_FEWEST_CELLS), equilibrium=guess)

    def _ocean_in_size(self, cells: float) -> Ocean:
        small = self.ladders["space"].pilots[1 if self._outline else 0]
        pilots = self.ladders["size"].pilots
        levels = halved(pilots[-1].ocean.levels) if pilots and not self._has_cells else self.levels(cells)
        return dataclasses.replace(small.ocean, levels=levels, equilibrium=small.start)

    def estimates_at(self, counts: Counts) -> Estimates:
        """The estimated errors of a run with these counts. An axis is left out if no pilot could measure it."""
        errors: dict[str, dict[str, Any]] = {}
        *_, longer, reference = self.ladders["space"].in_time()
        changes = {"time": difference(longer, reference)}
        in_time: dict[str, Any] = {}
        for axis, ladder in self.ladders.items():
            if len(ladder.pilots) > 1:
                errors[axis] = {name: curve.at(counts[axis]) for name, curve in ladder.curves().items()}
                changes[axis] = difference(*(pilot.outcome for pilot in ladder.pilots[-2:]))
            growth = np.maximum(counts[axis] / ladder.counts[-1], 1) ** _TIME_BY_NODES
            for name, curve in ladder.time_curves().items():
                in_time[name] = np.maximum(in_time.get(name, 0.0), growth * curve.at(counts["time"]))
        errors["time"] = in_time
        if self.settings.spin_up.equilibrium:
            errors["start"] = dict.fromkeys(in_time, self.settings.spin_up.tolerance or _SETTLED * self.asked)
        return Estimates(errors, overlaps(changes, reference))

    def _improve(self, axis: str, count: float) -> bool:
        """Run the pilots that a ladder still needs for an estimate at some count. Returns whether it needed any."""
        ladder = self.ladders[axis]
        own = {name: curve.errors[-1] for name, curve in ladder.curves().items()}
        in_time = {name: curve.errors[-1] for name, curve in ladder.time_curves().items()}
        is_spoilt = any(in_time.get(name, 0.0) > _HIDING * max(error, self.asked) for name, error in own.items())
        if is_spoilt and SHORTER * ladder.steps <= _LARGEST_PILOT["time"]:
            ladder.shorten_steps()
            return True
        return count > _FARTHEST[axis] * ladder.counts[-1] and self._extend(axis)

    def choose(self) -> dict[str, float]:
        """The counts along all three axes, once no ladder needs more pilots."""
        while True:
            counts = cheapest(self._candidates, self.estimates_at, self.asked)
            if not any(self._improve(axis, counts[axis]) for axis in self.ladders):
                return counts


def _nodes(ocean: Ocean) -> int:
    return len(ocean.surface.points)


def _cells(ocean: Ocean) -> int:
    return len(ocean.levels) - 1


def _warn_if_unreached(chooser: _Chooser, counts: Counts, estimates: Estimates) -> None:
    """Name each quantity whose error is too large, with the main cause; and each axis whose error is not known."""
    errors = estimates.by_axis
    for name, total in estimates.totals().items():
        if total > chooser.asked:
            axis = max(errors, key=lambda axis: errors[axis].get(name, 0.0))
            why = "is at its limit" if axis in chooser.axes else "the case gives"
            warn(
                f"solver.accuracy is not reached for the {QUANTITIES[name].label}, whose error is about {total:.1%}. "
                f"The largest part, {errors[axis][name]:.1%}, is from {_CAUSES[axis]}, which {why}."
            )
    for axis, ladder in chooser.ladders.items():
        if axis not in errors:
            warn(
                f"solver.accuracy leaves out the error from {_CAUSES[axis]} of the case's own file, since a finer "
                "pilot run would be too large. `fe-fish converge` measures it."
            )
        elif axis in chooser.axes and counts[axis] > _FARTHEST["space"] * ladder.counts[-1]:
            name = max(errors[axis], key=errors[axis].__getitem__)
            warn(
                f"solver.accuracy is not certain for the {QUANTITIES[name].label}: {_CAUSES[axis]} must be far finer "
                "than in the largest pilot run. `fe-fish converge` measures the error."
            )


@keeping_files_open()
def ocean_for_accuracy(case: Case, machines: int) -> Ocean:
    """The case's ocean, with the entries that have been chosen for it and the estimates of its errors."""
    chooser = _Chooser(case, machines)
    settings = chooser.settings
    counts = chooser.choose()
    nodes, cells, steps = (round(counts[axis]) for axis in ("space", "size", "time"))
    found = chooser.estimates_at(counts)
    totals = found.totals()
    hardest = QUANTITIES[max(totals, key=totals.__getitem__, default="map")].label
    with blame(f"solver.accuracy cannot be reached for the {hardest}"):
        check_memory(nodes, cells + 1, machines)
    _warn_if_unreached(chooser, counts, found)

    entries = {"space": ("domain.adapt_nodes", nodes), "size": ("size.cells", cells)}
    chosen: dict[str, Any] = dict(entries.get(axis, ("time.step", spell(_MONTH / steps, "s"))) for axis in chooser.axes)
    if settings.spin_up.equilibrium and not settings.spin_up.tolerance:
        chosen["spin_up.tolerance"] = _SETTLED * chooser.asked
    surface = chooser.mesh(nodes)
    levels = chooser.levels(cells)
    estimates = {
        "asked": chooser.asked,
        "chosen": chooser.axes,
        "nodes": len(surface.points),
        "cells": cells,
        "step_days": _MONTH / DAY / steps,
        "errors": {axis: max(found.by_axis.get(axis, {}).values(), default=None) for axis in _MOST},
        "quantities": totals,
    }
    return dataclasses.replace(
        chooser.base,
        surface=surface,
        levels=levels,
        chosen=chosen,
        estimates=estimates,
        equilibrium=chooser.equilibrium(levels) if settings.spin_up.equilibrium else None,
    )
