"""The file of the covariance of a fit's estimates."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.io.netcdf import netcdf_store
from fe_fish.io.output.results import write_dataset

COVARIANCE = "covariance.nc"


def write_covariance(path: Path, names: Sequence[str], matrix: Array) -> None:
    """Write the covariance `matrix` of the parameters with these `names`, of which "varying.NAME" has many rows."""
    write_dataset(path, xr.Dataset({"covariance": (("row", "column"), matrix)}, {"parameter": list(names)}))


def read_covariance(path: Path, names: Sequence[str]) -> Array:
    """Return the matrix of such a file. Raises InputError if it is damaged, or is not of these parameters."""
    try:
        stored = xr.load_dataset(netcdf_store(path))
        its_names, matrix = stored["parameter"].values.tolist(), stored["covariance"].values
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is not a covariance that a fit wrote ({error})") from None
    if its_names != list(names):
        raise InputError(f"{path} is of other parameters than the case lists; is it from another fit?")
    return matrix
