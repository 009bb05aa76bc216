"""SEAPODYM's own units, and the smooth minimum that runs through its laws."""

from typing import Any

from fe_fish.case.units import DAY

STEP = 30 * DAY  # s: the time step for which a parameter file gives its rates
NAUTICAL_MILE = 1852.0  # m
FLAT_DEGREE = 60 * NAUTICAL_MILE  # metres in a degree along either axis of the flat map

_ROUNDING = 0.00101482322788  # how far the corner of the smooth minimum is rounded


def share_below_one(z: Any) -> Any:
    """Return a smooth version of min(z, 1) / z: the factor that holds z below 1. It takes symbols and arrays alike."""
    return 2 / (1 + z + _ROUNDING + ((1 - z - _ROUNDING) ** 2 + 4 * _ROUNDING) ** 0.5)
