"""The dataset of a piece of advice, whose variables may go by the places of a result."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.fishing.ocean_grounds import OceanGrounds
from fe_fish.simulation.case import Case
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.outputs import outputs_of

_GEOGRAPHY = ("lat", "lon", "lat_bounds", "lon_bounds", "sea_area", "mesh_nodes", "mesh_triangles")


class PlaceData:
    """The `data` of a `result.nc`, which begins with a map or with regions."""

    def __init__(self, fixed: Mapping[str, Any], place: tuple[str, ...], land: Array) -> None:
        """Begin with the `fixed` variables that describe the places. `land` is a mask with the dimensions `place`."""
        self._place, self._land = place, land
        self.data = xr.Dataset({name: variable for name, variable in fixed.items() if name in (*_GEOGRAPHY, *place)})

    @classmethod
    def of(cls, case: Case, fishery: Fishery) -> Self:
        """Return the dataset with the map or the regions of a case's `fishery`."""
        contents = outputs_of(case, fishery).contents
        places = cls(contents.fixed, contents.place, contents.land)
        if isinstance(grounds := fishery.grounds, OceanGrounds) and grounds.zone_names:
            meaning = "longitudes and latitudes along the zones' borders, with NaN between lines"
            places.add("zone_borders", ("border_point", "side"), grounds.zone_borders(), "degree", meaning)
        return places

    def add(self, name: str, dimensions: tuple[str, ...], values: Any, unit: str, meaning: str) -> None:
        """Add a variable to the dataset, with its unit and with `meaning` as its long name.

        A last dimension "place" is unfolded into the model's spatial dimensions, with NaN on land.
        """
        if dimensions[-1] == "place":
            dimensions = *dimensions[:-1], *self._place
            values = values.reshape(*values.shape[:-1], *self._land.shape)
            values = np.where(self._land, np.nan, values)
        self.data[name] = dimensions, values, {"units": unit, "long_name": meaning}
