"""The tables of a case file that say how it is solved: its sizes, its period, its start, its solver and its output."""

import re
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from fe_fish.arrays import Array
from fe_fish.case.declare import Table, count, entry, quantity
from fe_fish.case.limits import FISH_LENGTH, MOST_MONTHS, MOST_SIZE_CELLS, MOST_YEARS


class Size(Table):
    open_entries = ("cells",)
    range: tuple[float, float] = quantity(
        ["40 cm", "120 cm"], "m", "smallest and largest length", "S_0, S_1", at_least=0, usual=FISH_LENGTH
    )
    cells: int = count(40, "number of cells along length", at_least=2, at_most=MOST_SIZE_CELLS)
    grading: float | None = quantity(
        None,
        "1",
        "width of the last cell over the first's; by default 1, or adapted with the mesh",
        at_least=0.01,
        at_most=100,
    )

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.range[0] >= self.range[1]:
            raise ValueError("range must go from the smaller length to the larger")
        return self

    def levels(self) -> Array:
        """The lengths in metres at the cells' ends. Widths grow geometrically, by the factor `grading` in all."""
        widths = np.geomspace(1, self.grading or 1, self.cells)
        return np.interp(np.concatenate([[0], np.cumsum(widths)]), [0, np.cumsum(widths)[-1]], self.range)


def as_month(written: Any) -> str:
    """A month as `YYYY-MM`, or a ValueError."""
    found = re.fullmatch(r"(\d{4})-(\d\d?)(-0?1)?", str(written).strip())
    if not found or not 1 <= int(found[2]) <= 12 or int(found[1]) < 1:
        raise ValueError(f'{written} is not a month; write it like "2000-01"')
    return f"{found[1]}-{int(found[2]):02}"


class Time(Table):
    open_entries = ("step",)
    start: str = entry("2000-01", "the first month of output, as `YYYY-MM`")
    months: int = count(12, "months of output", at_most=MOST_MONTHS)
    calendar: Literal[
        "standard", "gregorian", "proleptic_gregorian", "julian", "noleap", "365_day", "all_leap", "366_day", "360_day"
    ] = entry("standard", "the CF calendar that gives the months their lengths")
    step: float = quantity("1 day", "s", "time step, adjusted so that a whole number fill each month", at_least=1)
    scheme: Literal["midpoint", "backward-euler"] = entry("midpoint", "of second or first order; both stay positive")

    @field_validator("start", mode="before")
    @classmethod
    def _month(cls, written: Any) -> str:
        return as_month(written)


class SpinUp(Table):
    equilibrium: Literal["fished", "unfished"] | None = entry(
        None, "start from the annual cycle of the first year; `[initial]` is then only a first guess"
    )
    years: int = count(
        0,
        "times that the first year is run before output starts; `--set` of this or `equilibrium` drops the other",
        at_least=0,
        at_most=MOST_YEARS,
    )
    tolerance: float | None = quantity(
        None,
        "1",
        "of the equilibrium, by default 0.002 or by `solver.accuracy`; without one, of the last year's change",
        above=0,
    )
    max_years: int = count(100, "the run fails if `tolerance` is not met by then", at_most=MOST_YEARS)

    def idle_keys(self) -> Iterator[tuple[str, str]]:
        if not (self.tolerance or self.equilibrium) and self.changed("max_years"):
            yield "max_years", "there is no tolerance to meet"


class Iteration(Table):
    tolerance: float = quantity(
        1e-7, "1", "Picard iteration ends when the residual is this share of the fish", at_least=1e-14, at_most=1e-2
    )
    max_iterations: int = count(200, "the run fails if a step needs more Picard passes")
    cache: float = quantity("500 MB", "MB", "memory on each rank for the factors of months that recur", at_least=0)


class Solver(Iteration):
    backend: Literal["auto", "structured", "dolfinx"] = entry(
        "auto", "the fast one where it is exact, or else DOLFINx: see docs/back-ends.md"
    )
    accuracy: float | None = quantity(
        None,
        "1",
        "the largest error of the biomass map, SSB, catch, catch at length and expected recaptures, which is reached "
        "by choosing whichever of the mesh, `size.cells` and `time.step` is not given",
        at_least=0.002,
        at_most=0.5,
    )
    petsc: dict[str, str | int | float | bool] = entry({}, "PETSc options for the linear solves, without the dash")
    size_ranks: int | None = count(None, "ranks that share the size levels; the rest of the split is horizontal")


class Binning(Table):
    size_bins: float = quantity(
        "4 cm", "m", "width of the length bins, from the smallest length", above=0, usual=FISH_LENGTH
    )
    tables: bool = entry(True, "also write `catch.csv` and `lengths.csv`, in the form that a fit reads")
    checkpoint_interval: float = quantity("2 min", "s", "of the clock, between a run's checkpoints", at_least=0)


class Output(Binning):
    grid: float = quantity("2 degree", "degree", "side of the map cells, from the south-west corner", above=0)
    field: bool = entry(False, "also write the whole density field for ParaView, at each month's end")
