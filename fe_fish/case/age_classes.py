"""The case file of a population of age classes on an ocean."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import model_validator

from fe_fish.arrays import Array
from fe_fish.case import limits
from fe_fish.case.declare import File, Table, entry
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.units import YEAR


class AgeClasses(Table):
    """The table `[ages]`. Each model declares these entries, with its own defaults."""

    months: tuple[int, ...]
    juveniles: int
    lengths: tuple[float, ...] | None
    weights: tuple[float, ...] | None
    maturity: tuple[float, ...] | None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Refuse classes whose durations, lengths, weights and maturity do not fit together.

        The first class, the larvae, lasts one month. Some class must be adult, no juvenile may be mature, lengths must
        rise, and each list that is given needs one value for each class.
        """
        if min(self.months) < 1 or self.months[0] != 1 or self.juveniles >= len(self.months):
            raise ValueError("classes must last a month or more, the larvae one month, and some must be adult")
        if sum(self.months) > limits.FISH_AGE[1] / YEAR * 12:
            raise ValueError(f"the classes may last {limits.FISH_AGE[1] / YEAR:g} years at most")
        if any(each is not None and len(each) != len(self.months) for each in self.by_class()):
            raise ValueError(f"lengths, weights and maturity need one entry for each of the {len(self.months)} classes")
        if self.maturity and any(self.maturity[: self.juveniles]):
            raise ValueError(f"the maturity of the {self.juveniles} classes of juveniles must be zero")
        if (np.diff(self.class_lengths()) <= 0).any():
            raise ValueError("lengths must rise from class to class")
        return self

    def by_class(self) -> list[tuple[float, ...] | None]:
        """Return the entries `lengths`, `weights` and `maturity`, each with a value per class, or None if not given."""
        return [self.lengths or None, self.weights or None, self.maturity or None]

    @property
    def keeps_oldest(self) -> bool:
        """Whether the last class is a plus group, in which fish stay until they die."""
        return True

    def mid_ages(self) -> Array:
        """Return the age halfway through each class, in months."""
        return np.cumsum(self.months) - np.array(self.months) / 2

    def class_lengths(self) -> Array:
        """Return the length of a fish of each class, in metres."""
        return np.array(self.lengths)

    def class_weights(self) -> Array:
        """Return the weight of a fish of each class, in kg."""
        return np.array(self.weights)

    def class_maturity(self) -> Array:
        """Return the fraction of the fish in each class that are mature, from 0 to 1."""
        return np.array(self.maturity, float)

    def length_edges(self) -> Array:
        """Return the classes' edges in metres, of shape (class + 1,). Inner edges lie halfway between lengths.

        The first edge is 0, and the last lies half a step beyond the last class's length.
        """
        lengths = self.class_lengths()
        return np.concatenate([[0], (lengths[1:] + lengths[:-1]) / 2, [1.5 * lengths[-1] - lengths[-2] / 2]])

    def symbol_values(self) -> dict[str, Array]:
        """Return the values of the fields "class.NAME" by NAME, each of shape (class,).

        They are in SI units, except for "duration", which is in months. "stage" is the life stage: 0 for larvae, 1 for
        juveniles and 2 for adults. The other names are "length", "weight", "age" (halfway through the class), "growth"
        (the slope of length against age), "is_adult" and "is_mature" (the mature fraction).
        """
        number = np.arange(len(self.months))
        age = self.mid_ages() * YEAR / 12
        return {
            "length": self.class_lengths(),
            "weight": self.class_weights(),
            "age": age,
            "growth": np.gradient(self.class_lengths(), age),
            "duration": np.array(self.months),
            "is_adult": number >= self.juveniles,
            "is_mature": self.class_maturity(),
            "stage": 1 * (number > 0) + (number >= self.juveniles),
        }


class Initial(Table):
    """The table `[initial]` of a model of age classes: a file with the density to start from."""

    file: File | None = entry(None, "a DYM or NetCDF file of fish per km^2, with a level for each class")
    variable: str = entry("", "the name of the density's variable in a NetCDF file")

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield `variable`, with the reason why it has no effect, if it is set without a `file`."""
        return ((name, "there is no initial.file") for name in self.changed("variable") if not self.file)


class AgedOcean(OceanSettings):
    """The case file of a population of age classes on an ocean. Each model declares `ages`."""

    ages: AgeClasses

    def size_range(self) -> tuple[float, float]:
        """Return 0 and the upper edge of the last class's lengths, in metres."""
        return 0.0, float(self.ages.length_edges()[-1])

    def levels(self) -> Array:
        """Return the numbers of the age classes from 0, as floats. They are the mesh's levels."""
        return np.arange(len(self.ages.months), dtype=float)
