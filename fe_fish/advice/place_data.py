"""The dataset of a piece of advice, whose variables may go by the places of a result."""

from typing import Any

import numpy as np
import xarray as xr

from fe_fish.simulation.case import Case
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.outputs import outputs_of

_GEOGRAPHY = ("lat", "lon", "lat_bounds", "lon_bounds", "sea_area", "mesh_nodes", "mesh_triangles")


class PlaceData:
    """The `data` of a `result.nc`, which begins with the map or the regions of a case's `fishery`."""

    def __init__(self, case: Case, fishery: Fishery) -> None:
        contents = outputs_of(case, fishery).contents
        self._place = contents.place
        self._land = contents.land
        self.data = xr.Dataset(
            {name: variable for name, variable in contents.fixed.items() if name in (*_GEOGRAPHY, *self._place)}
        )

    def add(self, name: str, dimensions: tuple[str, ...], values: Any, unit: str, meaning: str) -> None:
        """Add a variable to the dataset, with its unit and with `meaning` as its long name.

        A last dimension "place" is unfolded into the model's spatial dimensions, with NaN on land.
        """
        if dimensions[-1] == "place":
            dimensions = *dimensions[:-1], *self._place
            values = values.reshape(*values.shape[:-1], *self._land.shape)
            values = np.where(self._land, np.nan, values)
        self.data[name] = dimensions, values, {"units": unit, "long_name": meaning}
