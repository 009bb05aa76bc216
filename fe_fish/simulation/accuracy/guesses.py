"""First guesses at an equilibrium, from the equilibria of pilots that have other resolutions.

A guess that is nearer saves years of the search, and on a fine mesh each of those costs more than several pilots.
"""

import dataclasses

import numpy as np

from fe_fish.arrays import Array
from fe_fish.meshing.ocean import PilotDensity
from fe_fish.meshing.surface import Surface

_MOST_LOCAL = 2.0  # a node's factor differs from that of its whole level by at most this many times
_TINY = 1e-150


def corrected(guess: PilotDensity, before: PilotDensity, after: PilotDensity, power: float = 1.0) -> PilotDensity:
    """Return a `guess` multiplied by the factor by which another density changed from `before` to `after`.

    The factor is raised to `power`, and the result has the guess's own points and levels.
    """
    old, new = (each.at(guess.points, guess.levels) + _TINY for each in (before, after))
    of_level = new.sum(axis=1, keepdims=True) / old.sum(axis=1, keepdims=True)
    of_level = np.where(old.max(axis=1, keepdims=True) > _TINY, of_level, 1.0)
    factor = np.clip(new / old, of_level / _MOST_LOCAL, of_level * _MOST_LOCAL)
    return dataclasses.replace(guess, density=guess.density * factor**power)


def with_fish_kept(guess: PilotDensity, own: Surface, other: Surface) -> PilotDensity:
    """Return a `guess` on its `own` surface, scaled so that interpolation to an `other` keeps each level's fish."""
    fish = guess.density @ _node_areas(own)
    interpolated = guess.at(other.points, guess.levels) @ _node_areas(other)
    return dataclasses.replace(guess, density=guess.density * (fish / (interpolated + _TINY))[:, None])


def _node_areas(surface: Surface) -> Array:
    """Return the area of sea that each node stands for, in square degrees of arc."""
    areas = np.bincount(surface.triangles.ravel(), np.repeat(surface.areas / 3, 3))
    return areas * np.cos(np.radians(surface.points[:, 1]))
