"""A small regular grid, and datasets on it."""

import numpy as np
import xarray as xr

LON, LAT = np.arange(40.0, 91, 2), np.arange(-20.0, 21, 2)
GRID = {"lon": ("lon", LON, {"units": "degrees_east"}), "lat": ("lat", LAT, {"units": "degrees_north"})}
ONE, MAP, DEGC = np.ones((len(LAT), len(LON))), ("lat", "lon"), {"units": "degC"}


def records(dimension, values, axis=None, labels=DEGC, **more):
    """Return a dataset whose field `t` is uniform in space and has these values along a dimension."""
    field = (dimension, *MAP), np.multiply.outer(values, ONE), labels
    return xr.Dataset({"t": field, **more}, GRID | ({} if axis is None else {dimension: axis}))
