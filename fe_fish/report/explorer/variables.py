"""What the explorer can show of a result, and how each of those things is read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.plotting.results import period_word

_READ_AT_ONCE = 12e6  # values of the length frequencies, to bound the memory

type Reader = Callable[[slice], tuple[Array, Array | None]]


@dataclass(frozen=True, eq=False)
class MapSeries:
    """Monthly maps of one quantity, in layers by fleet and by size.

    `read` gives, for some months, the values (fleet, size, month, *place) and their weights in a mean. Values without
    weights are amounts, which add up over places.
    """

    name: str
    unit: str
    read: Reader
    colours: str  # a scale of plotly.js
    is_logarithmic: bool = True
    fleets: Sequence[str] = ("",)
    sizes: Sequence[str] = ("",)


def series_of(data: xr.Dataset) -> Iterator[MapSeries]:
    """Yield the series of maps that the explorer can show of a result, the most important first.

    Series with the same name show different sizes of one variable.
    """
    fleets = [str(name) for name in data["fleet"].values]
    edges = np.unique(data["size_class_bounds"]) if "size_class" in data else np.empty(0)
    sizes = [f"{low:g} to {high:g} cm" for low, high in pairwise(edges.round(1))]
    area = data["sea_area"].values if "sea_area" in data else None
    unit = "t" if area is None else "t / km²"

    def stock(kg: Array) -> tuple[Array, Array | None]:
        """Convert biomass by place to t / km², with the cells' areas as weights; for regions, to tonnes."""
        if area is None:
            return kg / 1e3, None
        return 1e3 * kg / np.where(area > 0, area, np.nan), area

    def biomass(months: slice) -> tuple[Array, Array | None]:
        """Return the total biomass (1, 1, month, *place) and its weights, as `stock` gives them."""
        return stock(data["biomass"][months].values[None, None])

    def biomass_by_size(months: slice) -> tuple[Array, Array | None]:
        """Return the biomass (1, size, month, *place) and its weights, as `stock` gives them."""
        return stock(data["biomass_by_size"][months].values.swapaxes(0, 1)[None])

    def catch(months: slice) -> tuple[Array, None]:
        """Return the catch (1 + fleet, 1, month, *place) in tonnes, with all fleets' total first, and no weights."""
        tonnes = data["catch"][:, months].values / 1e3
        return np.concatenate([tonnes.sum(axis=0, keepdims=True), tonnes])[:, None], None

    def habitat(months: slice) -> tuple[Array, Array | None]:
        """Return the habitat index (1, 1, month, *place), with the cells' areas as weights."""
        return data["habitat"][months].values[None, None], area

    def effort(months: slice) -> tuple[Array, None]:
        """Return the effort (fleet, 1, month, *place), and no weights."""
        return data["effort"][:, months].values[:, None], None

    def lengths(months: slice) -> tuple[Array, Array]:
        """Return the percentage (fleet, size, month, *place) of the fish caught, with the catch as weights."""
        return 100 * _length_shares(data, months, edges), data["catch"][:, months].values[:, None]

    yield MapSeries("Biomass", unit, biomass, "Viridis", sizes=["all sizes"])
    if fleets:
        yield MapSeries("Catch", f"t a {period_word(data)}", catch, "Hot", fleets=["all fleets", *fleets])
    if sizes:
        yield MapSeries("Biomass", unit, biomass_by_size, "Viridis", sizes=sizes)
    if "habitat" in data:
        yield MapSeries("Habitat", "index", habitat, "Cividis", is_logarithmic=False)
    if fleets and "effort" in data:
        yield MapSeries("Effort", "in the fleet's unit", effort, "Hot", fleets=fleets)
    if fleets and sizes:
        yield MapSeries("Lengths in the catch", "% of the fish", lengths, "Viridis", False, fleets, sizes)


def _length_shares(data: xr.Dataset, months: slice, edges: Array) -> Array:
    """Return the share (fleet, class, month, *place) of the fish caught in each class between the `edges` (cm)."""
    frequency = data["length_frequency"][:, months]
    firsts = np.searchsorted(data["size"].values, edges[:-1])
    step = max(1, int(_READ_AT_ONCE * frequency.sizes["time"] / frequency.size))
    parts = (frequency[:, first : first + step].values for first in range(0, frequency.sizes["time"], step))
    return np.concatenate([np.add.reduceat(part, firsts, axis=2) for part in parts], axis=1).swapaxes(1, 2)
