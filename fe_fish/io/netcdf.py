"""Opening a NetCDF file as it is now.

xarray finds an open file again by its path alone. So after a job has replaced a file, `xarray.open_dataset` gives the
former contents for as long as any earlier dataset of that path is alive.
"""

from pathlib import Path

import netCDF4
from xarray.backends import CachingFileManager, NetCDF4DataStore

from fe_fish.errors import InputError


def _identity(path: str) -> tuple[int, int]:
    """Return two numbers, at least one of which changes when the file at a path is replaced or rewritten."""
    status = Path(path).stat()
    return status.st_ino, status.st_mtime_ns


def _open(path: str, identity: tuple[int, int], mode: str) -> netCDF4.Dataset:
    """Return the open file at a path. Raises InputError if that is no longer the file with this `identity`."""
    if _identity(path) != identity:
        raise InputError(f"{path} has been replaced since this dataset was read from it; open it again")
    return netCDF4.Dataset(path, mode)  # type: ignore[arg-type]


def netcdf_store(path: Path, group: str | None = None) -> NetCDF4DataStore:
    """Return a store of a NetCDF file, or of one of its groups, for `xarray.open_dataset` or `xarray.load_dataset`."""
    name = str(path.absolute())
    return NetCDF4DataStore(CachingFileManager(_open, name, _identity(name), mode="r", manager_id="read"), group, "r")
