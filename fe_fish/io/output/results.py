"""The files of a run: `result.nc`, written month by month, and `summary.json`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import cftime
import netCDF4
import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.case.formats import FORMAT_KEY, FORMAT_VERSION, checked_version
from fe_fish.case.months import Month
from fe_fish.errors import InputError
from fe_fish.io.netcdf import netcdf_store
from fe_fish.io.output.folder import SUMMARY, writing
from fe_fish.io.output.stored_summaries import read_summary

RESULT = "result.nc"

_SIZE_CLASSES = 5
_CHUNK = 16_384  # the most numbers in a NetCDF chunk that holds several months
_COMPRESSED_FROM = 12.5e6  # values of length frequencies; compressing takes longer than computing them


@dataclass(frozen=True, eq=False)
class StoredResult[S]:
    """What a run or a projection stored: `data` is `result.nc`, and `summary` is `summary.json`, of type `S`."""

    data: xr.Dataset
    summary: S


def read_result(folder: str | Path) -> StoredResult[Any]:
    """Open the result that a run wrote to a folder. Arrays are read when they are used.

    Raises InputError if the folder has no complete result, or one of a later format.
    """
    try:
        summary = read_summary(Path(folder, SUMMARY))
        store = netcdf_store(Path(folder, RESULT))
        data = xr.open_dataset(store, decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
    except (OSError, ValueError) as error:
        raise InputError(f"{folder} holds no complete result: {error}") from None
    checked_version(summary.get(FORMAT_KEY, 1), folder)
    return StoredResult(data, summary)


def write_dataset(path: Path, data: xr.Dataset) -> None:
    """Write a result that is held whole in memory to a NetCDF file, with the version of the format."""
    with writing(path):
        data.assign_attrs(format_version=FORMAT_VERSION).to_netcdf(path)


type FixedVariables = dict[
    str, tuple[tuple[str, ...], Array, dict[str, str]]
]  # dimensions, values and attributes, by name


class Column(NamedTuple):
    """The description of a variable of `result.nc` that gets a record each month."""

    dimensions: tuple[str, ...]
    unit: str
    meaning: str
    methods: str  # CF's cell_methods


@dataclass(frozen=True, eq=False)
class Contents:
    """The variables that one model adds to `result.nc`, besides those that every fished population has."""

    place: tuple[str, ...]  # the names of the spatial dimensions
    fixed: FixedVariables
    monthly: dict[str, Column]
    land: Array  # selects the places whose values are written as missing


def axis(name: str, edges: Array, at_ends: bool = False, **attributes: str) -> FixedVariables:
    """Return a coordinate variable `name` and its variable of bounds, for cells with these `edges`.

    The coordinate holds the cells' middles, or with `at_ends` their upper edges, and gets the `attributes`. The result
    has (dimensions, values, attributes) under `name` and under `name` + "_bounds". Nothing is written.
    """
    values = edges[1:] if at_ends else (edges[1:] + edges[:-1]) / 2
    bounds = (name, "side"), np.column_stack([edges[:-1], edges[1:]]), dict[str, str]()
    return {name: ((name,), values, attributes | {"bounds": f"{name}_bounds"}), f"{name}_bounds": bounds}


def _common_variables(place: tuple[str, ...]) -> dict[str, Column]:
    """Return the description of each monthly variable that every fished population has, by its name in `result.nc`.

    These are the biomass, numbers, catch, shortfall and length frequencies. `place` names the spatial dimensions.
    """
    shares = "share of the fish caught there that are in the length bin; missing without catch"
    return {
        "biomass": Column(("time", *place), "kg", "biomass at the month's end", "time: point area: sum"),
        "spawning_biomass": Column(("time", *place), "kg", "weight of the mature fish", "time: point area: sum"),
        "biomass_by_size": Column(("time", "size_class", *place), "kg", "biomass by length", "time: point area: sum"),
        "numbers": Column(("time", "size"), "1", "fish in the length bin at the month's end", "time: point size: sum"),
        "catch": Column(("fleet", "time", *place), "kg", "catch during the month", "time: sum area: sum"),
        "shortfall": Column(("fleet", "time"), "kg", "reported catch that was not there to take", "time: sum"),
        "catch_numbers": Column(("fleet", "time", "size"), "1", "fish caught in the length bin", "time: sum size: sum"),
        "length_frequency": Column(("fleet", "time", "size", *place), "1", shares, "time: sum"),
    }


def size_classes(sizes: Array) -> Array:
    """Return the edges of up to five length classes, each made of whole bins, given the bins' edges `sizes`."""
    return sizes[np.unique(np.linspace(0, len(sizes) - 1, _SIZE_CLASSES + 1).round().astype(int))]


class ResultWriter:
    """The writer of `result.nc` for a fished population, a block of months at a time."""

    def __init__(
        self,
        path: Path,
        months: Sequence[Month],
        calendar: str,
        fleets: Sequence[str],
        sizes: Array,
        contents: Contents,
        attributes: Mapping[str, str],
    ) -> None:
        """Create the file with its coordinates and empty monthly variables.

        `months` are the run's consecutive periods in the CF `calendar`, and `fleets` the fleets' names. `sizes` holds
        the edges of the length bins in metres, which are written in cm. `contents` has the model's own variables, and
        `attributes` the file's global attributes.
        """
        self._path = path
        self._contents = contents
        self._monthly = _common_variables(contents.place) | contents.monthly
        since = f"days since {months[0]}-01"
        days = np.array(
            cftime.date2num([month.start(calendar) for month in (*months, months[-1].end)], since, calendar), float
        )
        fixed = {
            **axis("time", days, True, units=since, calendar=calendar, standard_name="time", axis="T"),
            **axis("size", np.round(100 * sizes, 9), units="cm", long_name="length of fish"),
            **axis("size_class", np.round(100 * size_classes(sizes), 9), units="cm", long_name="length of fish"),
            "fleet": (("fleet",), np.array(fleets, object), {"long_name": "name of the fleet"}),
        }
        with writing(path):
            self._file: Any = netCDF4.Dataset(path, "w")
            self._file.setncatts({"Conventions": "CF-1.8", "format_version": np.int32(FORMAT_VERSION), **attributes})
            for name, (dimensions, values, labels) in (fixed | contents.fixed).items():
                for dimension, length in zip(dimensions, values.shape, strict=True):
                    if dimension not in self._file.dimensions:
                        self._file.createDimension(dimension, length)
                variable = self._file.createVariable(name, str if values.dtype == object else values.dtype, dimensions)
                variable.setncatts(labels)
                variable[:] = values
            for name, (dimensions, unit, meaning, methods) in self._monthly.items():
                extents = {key: max(1, len(self._file.dimensions[key])) for key in dimensions} | {"fleet": 1}
                in_a_month = math.prod(size for key, size in extents.items() if key != "time")
                extents["time"] = min(max(1, _CHUNK // in_a_month), len(months))
                chunk = [extents[key] for key in dimensions]
                is_large = len(dimensions) > 4 and in_a_month * len(months) * len(fleets) > _COMPRESSED_FROM
                packing: Any = {"compression": "zlib", "complevel": 1} if is_large else {}
                variable = self._file.createVariable(
                    name, "f8", dimensions, chunksizes=chunk, fill_value=np.nan, chunk_cache=1, **packing
                )
                variable.set_auto_maskandscale(False)
                variable.setncatts({"units": unit, "long_name": meaning, "cell_methods": methods})

    def write(self, first: int, months: Mapping[str, Array]) -> None:
        """Write consecutive months, of which the first has the index `first` in the run.

        `months` maps each variable's name to an array whose first axis is the month; the arrays may be changed in
        place. A variable that is absent, as in an earlier version's checkpoints, is left missing. Places on land are
        written as NaN.
        """
        with writing(self._path):
            for name, (dimensions, *_) in self._monthly.items():
                if name in months and months[name].size:
                    others = [len(self._file.dimensions[key]) for key in dimensions if key != "time"]
                    values = months[name].reshape(-1, *others)
                    if dimensions[-len(self._contents.place) :] == self._contents.place:
                        values[..., self._contents.land] = np.nan
                    axis = dimensions.index("time")
                    where = (*[slice(None)] * axis, slice(first, first + len(values)))
                    self._file[name][where] = np.moveaxis(values, 0, axis)

    def close(self) -> None:
        """Close the file. Raises FishError if its last data cannot be written."""
        with writing(self._path):
            self._file.close()
