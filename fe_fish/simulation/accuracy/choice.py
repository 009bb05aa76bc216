"""The choice of the mesh, the size cells and the time step that reach `solver.accuracy`, by comparing pilot runs.

A *pilot* is a rough run, and a *ladder* is a series of ever finer pilots. Resolution has three *axes*, and a *count*
along each: nodes in "space", cells in "size", and steps per month in "time".

Two ladders, one in space and one in size, give each quantity's error at any counts. The cheapest counts that are enough
for all quantities are chosen, and the ladders are extended until they come near those.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.limits import MOST_SIZE_CELLS
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.case.units import DAY, spell
from fe_fish.errors import blame, warn
from fe_fish.fem.kernels import LANES
from fe_fish.meshing.adaptation import FOR_MEANS, adapt_surface
from fe_fish.meshing.coast import outline
from fe_fish.meshing.mesher import triangulate
from fe_fish.meshing.ocean import Ocean, PilotDensity, build_ocean, check_memory, nodes_at
from fe_fish.meshing.surface import Surface
from fe_fish.simulation.accuracy.guesses import corrected, with_fish_kept
from fe_fish.simulation.accuracy.ladder import STEP_RATIO, Ladder
from fe_fish.simulation.accuracy.outcomes import QUANTITIES, difference
from fe_fish.simulation.accuracy.pilot import Pilot, PilotRunner, pilot_step
from fe_fish.simulation.accuracy.resolution import Counts, Estimates, cheapest, halved, overlaps
from fe_fish.simulation.case import Case, settings_of

_MONTH = 30 * DAY
_EVEN_NODES = 300  # of the first pilot, whose mesh is even
_FEWEST_NODES = 260
_FEWEST_CELLS = LANES - 1  # since levels are solved LANES at a time
_NODE_RATIO = 2.7  # the ratio of the nodes of each pilot's mesh to those of the one before
_LARGEST_COUNT = {"space": 10_000_000, "size": MOST_SIZE_CELLS, "time": 720}  # the most that can be chosen
_CANDIDATES = {"space": 200, "size": 30, "time": 40}  # how many counts there are to choose from, at most
_LARGEST_PILOT = {"space": 15_000, "size": 255, "time": 405}
# The largest ratio of the chosen count to the finest pilot's. Pilots in size are finer than the choice, since they are
# cheap, and since the order that a few cells show does not last once they resolve maturity and selectivity.
_MOST_EXTRAPOLATION = {"space": 4.0, "size": 0.5}
# Errors fall as a power of the count. These bounds on it are first and second order in a triangle's side or a cell.
_POWERS = {"space": (0.5, 1.0), "size": (1.0, 2.0)}
_TIME_POWERS = {"midpoint": (1.25, 2.0), "backward-euler": (1.0, 1.0)}  # see Ladder
# The largest ratio of the chosen count to that of the pilot on which the error of the time step is measured.
_MOST_TIME_EXTRAPOLATION = {"space": 4.0, "size": 1.0}
# A ladder needs shorter steps if their error exceeds this share both of the ladder's own error and of the target.
_TIME_ERROR_SHARE = 1 / 3
_EQUILIBRIUM_SHARE = 1 / 25  # the tolerance of an equilibrium, as a share of the target error
_PICARD_SHARE = 1 / 250  # the tolerance of a step's Picard iteration, as a share of the target error
_CAUSES = {"space": "the mesh", "size": "the size cells", "time": "the time step", "start": "spin_up.tolerance"}


class _Chooser:
    """Runs the pilots (rough runs) of one case, and chooses the counts along the `axes` that the case leaves open.

    A count is of nodes along the axis "space", of cells along "size", and of steps per month along "time". `ladders`
    has a series of ever finer pilots for "space" and, if the model has size cells, for "size". `target` is the relative
    error that `solver.accuracy` allows. Each pilot's ocean is derived from the ocean `base`.
    """

    def __init__(self, case: Case, machines: int) -> None:
        """Run the first pilots of each ladder and, if the mesh is adapted, one on an even mesh before them.

        The mesh of `base` must fit in the memory of this number of `machines`.
        """
        self.settings = settings = settings_of(case, OceanSettings)
        self.target = settings.solver.accuracy or 0.0
        self.axes = settings.axes_to_choose()
        self._runner = PilotRunner(case)
        domain = settings.domain
        self.adapts = "space" in self.axes or bool(domain.adapt_nodes and not domain.adapted)
        even = domain.model_copy(update={"adapt_nodes": 2 * _EVEN_NODES}) if self.adapts else domain
        self.base = build_ocean(even, settings.levels(), machines)
        self._outline = None if domain.mesh or domain.adapted else outline(domain)
        self._first_pilot = self._runner.run_first(self.base, measured=bool(settings.tags)) if self.adapts else None
        self._has_free_cells = isinstance(settings, SizedOcean) and not domain.adapted  # else they are fixed
        self._fewest_steps = max(1, round(_MONTH / pilot_step(settings)))
        self._candidates = {axis: self._counts_along(axis) for axis in _LARGEST_COUNT}
        self.ladders: dict[str, Ladder] = {}
        self._start_ladder("space", _node_count, 3 if self._outline else 2)
        if isinstance(settings, SizedOcean):
            self._start_ladder("size", _cell_count, 3 if self._has_free_cells else 2)

    def _counts_along(self, axis: str) -> Sequence[float]:
        """Return the counts among which to choose along an axis, or only the case's own count if it fixes that axis.

        A count of nodes is the number that the mesher aims at, and not the number that it makes.
        """
        if axis in self.axes:
            fewest = {"space": _FEWEST_NODES, "size": _FEWEST_CELLS, "time": self._fewest_steps}[axis]
            counts = np.geomspace(fewest, max(fewest + 1, _LARGEST_COUNT[axis]), _CANDIDATES[axis]).round()
            return np.unique((counts + 1) // LANES * LANES - 1 if axis == "size" else counts).tolist()
        if axis == "time":
            return [max(1, round(_MONTH / self.settings.time.step))]
        if axis == "size":
            return [_cell_count(self.base)]
        domain = self.settings.domain
        return [
            domain.adapt_nodes or nodes_at(self._outline, domain.resolution)
            if self._outline
            else _node_count(self.base)
        ]

    def surface(self, nodes: float) -> Surface:
        """Return a new surface mesh with about this number of nodes, which is even unless the case adapts its mesh.

        An adapted mesh follows the fish of the finest pilot that is coarser than the new mesh. If that pilot has fewer
        nodes than the first, even pilot, the first is followed instead.
        """
        assert self._outline is not None
        if not self._first_pilot:
            side = math.sqrt(nodes_at(self._outline, 1.0) / nodes)
            return triangulate(self._outline.shape, lambda lon, lat: side, wraps=self.base.surface.wraps)
        guides = [pilot for pilot in self.ladders["space"].pilots if _EVEN_NODES < _node_count(pilot.ocean) < nodes]
        guide = guides[-1] if guides else self._first_pilot
        crowdings = [each for each in (guide.crowding.mean(axis=0), guide.tag_crowding) if each.any()]
        crowding = np.mean(crowdings, axis=0) if crowdings else guide.tag_crowding
        return adapt_surface(self._outline.shape, guide.ocean.surface, crowding, round(nodes), FOR_MEANS)

    def levels(self, cells: float) -> Array:
        """Return the size levels in metres for this number of cells, or the case's own if their number is fixed.

        They are adapted to the first pilot's fish, if the mesh is adapted and the case has no `size.grading`.
        """
        if not (self._has_free_cells and isinstance(self.settings, SizedOcean)):
            return self.base.levels
        if self._first_pilot and not self.settings.size.grading:
            return self._first_pilot.adapted_levels(round(cells))
        return self.settings.size.model_copy(update={"cells": round(cells)}).levels()

    def final_surface(self, nodes: float) -> Surface:
        """Return the surface mesh for the run itself, with about this number of nodes if the mesh is adapted.

        It is a pilot's mesh if one was made for that number. A mesh that is not adapted is that of `base`, whatever
        `nodes` is.
        """
        if not self.adapts:
            return self.base.surface
        ladder = self.ladders["space"]
        if "space" in self.axes and nodes in ladder.counts:
            return ladder.pilots[ladder.counts.index(nodes)].ocean.surface
        return self.surface(nodes)

    def equilibrium(self, surface: Surface, levels: Array, steps: int) -> PilotDensity:
        """Return a first guess at the equilibrium of a run on this surface and these levels, at `steps` per month.

        It is that of the pilot in space with the nearest number of nodes. It stays on that pilot's nodes, but is scaled
        to keep its fish when interpolated to `surface`. It is also corrected for the time step, and by the pilots in
        size that have the nearest numbers of levels.
        """
        in_space = self.ladders["space"]
        pilot = min(in_space.pilots, key=lambda each: abs(math.log(_node_count(each.ocean) / len(surface.points))))
        guess = in_space.with_steps(with_fish_kept(pilot.start, pilot.ocean.surface, surface), steps)
        guess = PilotDensity(guess.points, levels, guess.at(guess.points, levels))
        if "size" in self.ladders:
            pilots = self.ladders["size"].pilots
            # The weights interpolate between pilots by the width of a cell, to which the error is about proportional.
            widths = [-1 / _cell_count(each.ocean) for each in pilots]
            weights = [np.interp(-1 / (len(levels) - 1), widths, hat) for hat in np.eye(len(pilots))]
            for each, weight in zip(pilots, weights, strict=True):
                guess = corrected(guess, pilots[0].start, each.start, weight) if weight else guess
        return guess

    def _run(self, ocean: Ocean, steps: int) -> Pilot:
        """Run a pilot on an ocean with this number of `steps` per month, at tolerances that suit the target error."""
        return self._runner.run(ocean, _MONTH / steps, _PICARD_SHARE * self.target, _EQUILIBRIUM_SHARE * self.target)

    def _start_ladder(self, axis: str, size_of: Callable[[Ocean], int], pilots: int) -> None:
        """Make the ladder of an axis, and run its first `pilots`. `size_of` counts an ocean's nodes or cells.

        The error of the time step will be measured on the finest of those.
        """
        in_time = _TIME_POWERS[self.settings.time.scheme]
        self.ladders[axis] = Ladder(self._run, self._fewest_steps, size_of, _POWERS[axis], in_time)
        for _ in range(pilots):
            self._extend(axis)
        self.ladders[axis].time_finest()

    def _extend(self, axis: str) -> bool:
        """Add a finer pilot to the ladder of an axis, unless it would be too large. Return whether one was added.

        A mesh or levels that the case gives in a file are refined by halving. A pilot in size that would repeat the
        coarsest one in space is not run again.
        """
        ladder = self.ladders[axis]
        fewest = self._candidates[axis][0]
        if axis == "size":
            finer = 2 * ladder.counts[-1] + self._has_free_cells if ladder.counts else None
            count = finer or (min(fewest, _FEWEST_CELLS) if self._has_free_cells else fewest)
        else:
            finer = round((_NODE_RATIO if self._outline else 4) * ladder.counts[-1]) if ladder.counts else None
            count = finer or (min(fewest, _FEWEST_NODES) if self._outline else fewest)
        if finer and finer > _LARGEST_PILOT[axis]:
            return False
        ocean = self._ocean_in_size(count) if axis == "size" else self._ocean_in_space(count)
        if axis == "size" and np.array_equal(ocean.levels, (coarsest := self.ladders["space"].pilots[0]).ocean.levels):
            ladder.add(count, coarsest)
        else:
            ladder.extend(count, ocean)
        return True

    def _ocean_in_space(self, nodes: float) -> Ocean:
        """Return the ocean for the next pilot in space: about this number of nodes, and the fewest size cells.

        A mesh from a file is used as it is, and then split for each further pilot, whatever `nodes` is.
        """
        pilots = self.ladders["space"].pilots
        if self._outline:
            surface = self.surface(nodes)
        else:
            surface = pilots[-1].ocean.surface.split() if pilots else self.base.surface
        guess = self._first_pilot.start if self._first_pilot else None
        return dataclasses.replace(self.base, surface=surface, levels=self.levels(_FEWEST_CELLS), equilibrium=guess)

    def _ocean_in_size(self, cells: float) -> Ocean:
        """Return the ocean for the next pilot in size: this number of cells, on the coarsest pilot's surface.

        The error from the size cells hardly depends on the surface. Levels from a file are used as they are, and then
        halved for each further pilot, whatever `cells` is.
        """
        small = self.ladders["space"].pilots[0]
        pilots = self.ladders["size"].pilots
        levels = halved(pilots[-1].ocean.levels) if pilots and not self._has_free_cells else self.levels(cells)
        return dataclasses.replace(small.ocean, levels=levels, equilibrium=small.start)

    def estimates_at(self, counts: Counts) -> Estimates:
        """Return the estimated errors of a run with these counts. An axis that no pilot could measure is left out.

        The counts may be arrays that broadcast together. The tolerance of any equilibrium is the further axis "start".
        Pilots with longer time steps are run if they are still missing.
        """
        errors: dict[str, dict[str, Any]] = {}
        *_, longer, reference = self.ladders["space"].in_time()
        changes = {"time": difference(longer, reference)}
        in_time: dict[str, Any] = {}
        for axis, ladder in self.ladders.items():
            if len(ladder.pilots) > 1:
                errors[axis] = {name: curve.at(counts[axis]) for name, curve in ladder.curves().items()}
                changes[axis] = difference(*(pilot.outcome for pilot in ladder.pilots[-2:]))
            for name, error in ladder.time_errors(counts[axis], counts["time"]).items():
                in_time[name] = np.maximum(in_time.get(name, 0.0), error)
        errors["time"] = in_time
        if self.settings.spin_up.equilibrium:
            errors["start"] = dict.fromkeys(
                in_time, self.settings.spin_up.tolerance or _EQUILIBRIUM_SHARE * self.target
            )
        return Estimates(errors, overlaps(changes, reference))

    def _refine_if_needed(self, axis: str, count: float) -> bool:
        """Refine the ladder of an axis once if it cannot yet estimate the error at `count`. Return whether it did.

        Its time steps are shortened if their error exceeds _TIME_ERROR_SHARE both of the finest pilot's error along the
        axis and of the target. Otherwise it gets a finer pilot if `count` is too far beyond its last. Moving the
        measurement of the step's error to the finest pilot is a refinement too. That is done before steps are
        shortened, and if `count` is too far beyond the pilot on which it was measured.
        """
        ladder = self.ladders[axis]
        along_axis = {name: curve.errors[-1] for name, curve in ladder.curves().items()}
        in_time = ladder.time_errors(ladder.counts[-1], ladder.steps)
        is_hidden = any(
            in_time.get(name, 0.0) > _TIME_ERROR_SHARE * max(error, self.target) for name, error in along_axis.items()
        )
        if is_hidden and ladder.time_finest():
            return True
        if is_hidden and STEP_RATIO * ladder.steps <= _LARGEST_PILOT["time"]:
            ladder.shorten_steps()
            return True
        if count > _MOST_EXTRAPOLATION[axis] * ladder.counts[-1] and self._extend(axis):
            return True
        return count > _MOST_TIME_EXTRAPOLATION[axis] * ladder.timed_count and ladder.time_finest()

    def choose(self) -> dict[str, float]:
        """Return the cheapest sufficient count along each of the three axes, after running all the pilots needed.

        If no counts reach the target, the cheapest that are nearly the most accurate are returned.
        """
        while True:
            meshed = self.ladders["space"].counts if "space" in self.axes else []
            candidates = self._candidates | {"space": sorted({*self._candidates["space"], *meshed})}
            counts = cheapest(candidates, self.estimates_at, self.target, meshed)
            if not any(self._refine_if_needed(axis, counts[axis]) for axis in self.ladders):
                return counts


def _node_count(ocean: Ocean) -> int:
    """Return the number of nodes of an ocean's surface."""
    return len(ocean.surface.points)


def _cell_count(ocean: Ocean) -> int:
    """Return the number of an ocean's size cells."""
    return len(ocean.levels) - 1


def _warn_if_unreached(chooser: _Chooser, counts: Counts, estimates: Estimates) -> None:
    """Warn of each quantity whose estimated error exceeds the target, and of each axis whose error is uncertain.

    `estimates` are the errors at the chosen `counts`. An axis is uncertain if its pilots could not measure it, or if
    its count is far beyond the finest pilot's.
    """
    errors = estimates.by_axis
    for name, total in estimates.totals().items():
        if total > chooser.target:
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
        elif axis in chooser.axes and counts[axis] > _MOST_EXTRAPOLATION["space"] * ladder.counts[-1]:
            name = max(errors[axis], key=errors[axis].__getitem__)
            warn(
                f"solver.accuracy is not certain for the {QUANTITIES[name].label}: {_CAUSES[axis]} must be far finer "
                "than in the largest pilot run. `fe-fish converge` measures the error."
            )


def ocean_for_accuracy(case: Case, machines: int) -> Ocean:
    """Return the ocean that reaches a case's `solver.accuracy`, with the chosen entries and the estimated errors.

    An InputError is raised if that mesh would not fit in the memory of this number of `machines`. If the accuracy
    cannot be reached or is uncertain, a warning is given. The calling rank runs all the pilots by itself. If the case
    starts from an equilibrium, the ocean also has a first guess at that.
    """
    chooser = _Chooser(case, machines)
    settings = chooser.settings
    counts = chooser.choose()
    nodes, cells, steps = (round(counts[axis]) for axis in ("space", "size", "time"))
    at_choice = chooser.estimates_at(counts)
    totals = at_choice.totals()
    hardest = QUANTITIES[max(totals, key=totals.__getitem__, default="map")].label
    with blame(f"solver.accuracy cannot be reached for the {hardest}"):
        check_memory(nodes, cells + 1, machines)
    _warn_if_unreached(chooser, counts, at_choice)

    entries = {"space": ("domain.adapt_nodes", nodes), "size": ("size.cells", cells)}
    chosen: dict[str, Any] = dict(entries.get(axis, ("time.step", spell(_MONTH / steps, "s"))) for axis in chooser.axes)
    if settings.spin_up.equilibrium and not settings.spin_up.tolerance:
        chosen["spin_up.tolerance"] = _EQUILIBRIUM_SHARE * chooser.target
    surface = chooser.final_surface(nodes)
    levels = chooser.levels(cells)
    estimates = {
        "asked": chooser.target,
        "chosen": chooser.axes,
        "nodes": len(surface.points),
        "cells": cells,
        "step_days": _MONTH / DAY / steps,
        "errors": {axis: max(at_choice.by_axis.get(axis, {}).values(), default=None) for axis in _LARGEST_COUNT},
        "quantities": totals,
    }
    return dataclasses.replace(
        chooser.base,
        surface=surface,
        levels=levels,
        chosen=chosen,
        estimates=estimates,
        equilibrium=chooser.equilibrium(surface, levels, steps) if settings.spin_up.equilibrium else None,
    )
