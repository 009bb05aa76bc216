"""The outputs through which the stages of a fished stock reach each other, its observations and its results."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.forms.pointwise import Values
from fe_fish.fem.stepping.stabilisation import OperatorChange, OperatorWeights
from fe_fish.fem.stepping.time_stepping import System
from fe_fish.fishing.gears import GearLaws, Gears
from fe_fish.fishing.harvest import Pulse
from fe_fish.fishing.quotas import Quotas
from fe_fish.simulation.driver.records import ArrayOutput, Output, Record, Weights


class FleetCatch(NamedTuple):
    """One part of a fleet's catch in a period, which is its catchability times an effort times an exposure.

    A fleet that is driven by effort has one part. One with a quota has one for each of the period's pulses.
    """

    effort: Array  # in each cell
    exposure: ArrayOutput  # the density's integral (level, node) over the time of fishing
    pulse: int | None = None  # the number of the pulse that takes it; None for fishing that goes on all the time
    row: int = 0  # of the fleet among the efforts of that pulse


class Exposed(NamedTuple):
    """A part of a period in which the rates are constant."""

    values: Values  # of the symbols
    exposure: Array  # the density's integral (level, node) over it
    seconds: float


class PulseOutputs(NamedTuple):
    """The keys of the outputs of one pulse of fishing, which takes a share of each quota at an instant.

    A Record has the first two, and Changes and Weights have the last three.
    """

    pulse: Output[Pulse, None, None]
    exposure: ArrayOutput
    efforts: ArrayOutput  # (fleet of the quotas, cell)
    shares: ArrayOutput  # (level, node): of the fish, as the efforts ask for them


# The system is too large to keep for every period, so the record has a function that finds it or builds it again.
# That of a nonlinear equation is for the period's mean density, and serves tagged fish and checks but not the stock.
SYSTEM: Output[Callable[[], System], list[OperatorChange | None], OperatorWeights] = Output("system")
GEARS: Output[Gears, list[Gears | None], Gears] = Output("gears")
EXPOSURE: ArrayOutput = Output("exposure")  # the density's integral (level, node) over the period
STEPS: Output[list[Exposed], None, None] = Output("steps")  # only if the rates change from one time step to the next
QUOTAS: Output[Quotas, None, None] = Output("quotas")  # only in a period in which a fleet has one
CATCHES: Output[dict[str, list[FleetCatch]], None, None] = Output("catches")  # by fleet
PULSES = [
    PulseOutputs(*(Output(f"{part} of the {which} pulse") for part in PulseOutputs._fields))
    for which in ("first", "last")
]


def pulses_of(record: Record) -> list[Pulse]:
    """Return a period's pulses of fishing in order, or none if no fleet has a quota."""
    return [record[outputs.pulse] for outputs in PULSES if outputs.pulse in record]


def efforts_and_exposures(record: Record, fleet: str) -> list[tuple[Array, Array]]:
    """Return the effort in each cell and the exposure (level, node) of each part of a fleet's catch in a period.

    An exposure is the density's integral over the time of fishing. There is one part for continuous fishing, and one
    for each pulse of a quota.
    """
    return [(part.effort, record[part.exposure]) for part in record[CATCHES][fleet]]


def gear_weights(laws: GearLaws, record: Record, weights: Weights) -> Gears | None:
    """Return the derivatives by a period's gears, to be added to; or None if no wanted symbol enters their laws.

    They are kept in `weights`, where they start at zero.
    """
    return weights.total(GEARS, record[GEARS].zeros) if laws.depend_on(weights.symbols) else None


def add_to_effort(record: Record, weights: Weights, part: FleetCatch, by_effort: Array) -> None:
    """Add a derivative by the effort of one part of a catch to the weights, if that effort follows from a quota.

    `by_effort` is by cell. Any other effort is data, and nothing is added for it.
    """
    if part.pulse is not None:
        outputs = PULSES[part.pulse]
        weights.total(outputs.efforts, lambda: np.zeros(record[outputs.pulse].efforts.shape))[part.row] += by_effort
