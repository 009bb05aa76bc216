"""First guesses at an equilibrium, from the equilibria of pilots that have other resolutions.

A guess that is nearer saves years of the search, and on a fine mesh each of those costs more than several pilots.
"""

import dataclasses

import numpy as np

from fe_fish.arrays import Array
from fe_fish.meshing.ocean import PilotDensity
from fe_fish.meshing.surface import Surface
from fe_fish.simulation.stock import ratio

_MOST_DOUBTFUL = 2.0  # the largest factor that is taken from a single node, or by extrapolation
_NEGLIGIBLE = 1e-9  # of the mean density


def corrected(guess: PilotDensity, before: PilotDensity, after: PilotDensity, power: float = 1.0) -> PilotDensity:
    """Return a `guess` multiplied at each node by (after / before) ** power, where those are two other densities.

    The result has the guess's own points and levels. A node's ratio is kept within a factor of _MOST_DOUBTFUL of the
    ratio of its level's sums. Its power goes at most that factor beyond the range from 1 to the ratio.
    """
    floor = _NEGLIGIBLE * before.density.mean() or 1.0
    old, new = (each.at(guess.points, guess.levels) + floor for each in (before, after))
    of_level = new.sum(axis=1, keepdims=True) / old.sum(axis=1, keepdims=True)
    factor = np.clip(new / old, of_level / _MOST_DOUBTFUL, of_level * _MOST_DOUBTFUL)
    raised = np.clip(factor**power, np.minimum(factor, 1) / _MOST_DOUBTFUL, np.maximum(factor, 1) * _MOST_DOUBTFUL)
    return dataclasses.replace(guess, density=guess.density * raised)


def with_fish_kept(guess: PilotDensity, own: Surface, other: Surface) -> PilotDensity:
    """Return a `guess`, still on its `own` surface, scaled so that interpolation to an `other` loses no fish.

    Each level gets one factor, such that its integral over `other` is what that over `own` was before.
    """
    fish = guess.density @ _node_areas(own)
    interpolated = guess.at(other.points, guess.levels) @ _node_areas(other)
    return dataclasses.replace(guess, density=guess.density * ratio(fish, interpolated)[:, None])


def _node_areas(surface: Surface) -> Array:
    """Return the area of sea that each node stands for, in square degrees of arc."""
    areas = np.bincount(surface.triangles.ravel(), np.repeat(surface.areas / 3, 3))
    return areas * np.cos(np.radians(surface.points[:, 1]))
