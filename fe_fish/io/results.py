"""The files of a run: `result.nc`, written month by month, and `summary.json`."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cftime
import netCDF4
import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.errors import InputError
from fe_fish.io.folder import SUMMARY, writing

FORMAT_VERSION = 1
RESULT = "result.nc"

_MAP = ("time", "lat", "lon")
_MONTHLY = {
    "biomass": (_MAP, "kg", "biomass in the cell at the month's end", "time: point area: sum"),
    "habitat": (_MAP, "1", "habitat suitability index", "time: mean area: mean where sea"),
    "numbers": (("time", "size"), "1", "fish in the length bin at the month's end", "time: point size: sum"),
    "catch": (("fleet", *_MAP), "kg", "catch in the cell during the month", "time: sum area: sum"),
    "effort": (("fleet", *_MAP), "1", "effort in the cell: its intensity times square degrees of sea", "area: sum"),
    "catch_numbers": (("fleet", "time", "size"), "1", "fish caught in the length bin", "time: sum size: sum"),
    "length_frequency": (
        ("fleet", "time", "size", "lat", "lon"),
        "1",
        "share of the fish caught in the cell that are in the length bin; missing without catch",
        "time: sum",
    ),
}


@dataclass(frozen=True, eq=False)
class Result:
    """What a run produced: `data` is `result.nc`, and `summary` is `summary.json`."""

    data: xr.Dataset
    summary: dict[str, Any]


def open_result(folder: str | Path) -> Result:
    """The result that a run wrote to a folder. Arrays are read when they are used."""
    try:
        summary = json.loads(Path(folder, SUMMARY).read_text())
        data = xr.open_dataset(Path(folder, RESULT), decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
    except (OSError, ValueError) as error:
        raise InputError(f"{folder} holds no complete result: {error}") from None
    if summary.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a later version of fe_fish; upgrade to read it")
    return Result(data, summary)


@dataclass(frozen=True, eq=False)
class Axes:
    """The edges of the result's cells, bins and months."""

    lon: Array
    lat: Array
    size: Array  # m
    months: Sequence[Month]
    calendar: str
    fleets: Sequence[str]


class ResultWriter:
    def __init__(
        self, path: Path, axes: Axes, sea_area: Array, mesh: Mapping[str, Array], attributes: Mapping[str, str]
    ) -> None:
        self._path, self._land = path, sea_area == 0
        with writing(path):
            self._file = netCDF4.Dataset(path, "w")
            self._file.setncatts({"Conventions": "CF-1.8", "format_version": np.int32(FORMAT_VERSION), **attributes})
            self._write_axes(axes)
            self._write_mesh(mesh)
            self._add("sea_area", _MAP[1:], sea_area, units="m2", long_name="area of the cell that is in the domain")
            for name, (dimensions, unit, meaning, methods) in _MONTHLY.items():
                lengths = {key: max(1, len(self._file.dimensions[key])) for key in dimensions} | {"time": 1, "fleet": 1}
                chunk = [lengths[key] for key in dimensions]
                variable = self._file.createVariable(
                    name,
                    "f8",
                    dimensions,
                    "zlib" if len(dimensions) > 4 else None,
                    complevel=1,
                    chunksizes=chunk,
                    fill_value=np.nan,
                    chunk_cache=1,
                )
                variable.setncatts({"units": unit, "long_name": meaning, "cell_methods": methods})

    def _add(self, name: str, dimensions: tuple[str, ...], values: Array, **attributes: str) -> None:
        for dimension, length in zip(dimensions, values.shape, strict=True):
            if dimension not in self._file.dimensions:
                self._file.createDimension(dimension, length)
        variable = self._file.createVariable(name, str if values.dtype == object else values.dtype, dimensions)
        variable.setncatts(attributes)
        variable[:] = values

    def _write_axes(self, axes: Axes) -> None:
        since = f"days since {axes.months[0]}-01"
        starts = [month.start(axes.calendar) for month in (*axes.months, axes.months[-1] + 1)]
        days = np.array(cftime.date2num(starts, since, axes.calendar), float)
        for name, edges, attributes in (
            ("time", days, {"units": since, "calendar": axes.calendar, "standard_name": "time", "axis": "T"}),
            ("lat", axes.lat, {"units": "degrees_north", "standard_name": "latitude", "axis": "Y"}),
            ("lon", axes.lon, {"units": "degrees_east", "standard_name": "longitude", "axis": "X"}),
            ("size", np.round(100 * axes.size, 9), {"units": "cm", "long_name": "length of fish"}),
        ):
            values = edges[1:] if name == "time" else (edges[1:] + edges[:-1]) / 2
            self._add(name, (name,), values, bounds=f"{name}_bounds", **attributes)
            self._add(f"{name}_bounds", (name, "side"), np.column_stack([edges[:-1], edges[1:]]))
        self._add("fleet", ("fleet",), np.array(axes.fleets, object), long_name="name of the fleet")

    def _write_mesh(self, mesh: Mapping[str, Array]) -> None:
        self._add("mesh_nodes", ("node", "side"), mesh["nodes"], units="degree", long_name="longitude and latitude")
        self._add("mesh_triangles", ("triangle", "corner"), mesh["triangles"].astype("i4"), long_name="nodes, from 0")
        self._add("mesh_levels", ("level",), 100 * mesh["levels"], units="cm", long_name="length at each level")

    def write(self, index: int, month: Mapping[str, Array]) -> None:
        with writing(self._path):
            for name, (dimensions, *_) in _MONTHLY.items():
                values = month[name]
                if values.size:
                    where = (slice(None), index) if dimensions[0] == "fleet" else index
                    self._file[name][where] = np.where(self._land, np.nan, values) if "lat" in dimensions else values

    def close(self) -> None:
        with writing(self._path):
            self._file.close()
