"""Which level of a gridded variable a case asks for, by its depth or its number."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.case.tables import Variable
from fe_fish.case.units import conversion
from fe_fish.errors import InputError
from fe_fish.io.grids.axes import cell_bounds
from fe_fish.io.grids.files import attribute, numbers

_NEAR = 10.0  # m; a level serves depths this far beyond the file's range, or a tenth of its own depth if that is more
_VERSIONS = "expver"  # ERA5's axis of its final and its preliminary data, of which each time has one
_TERRAIN_FOLLOWING = re.compile(r"ocean_(s|sigma|sigma_z|double_sigma)_coordinate.*")


@dataclass(frozen=True, eq=False)
class Level:
    """The selection that reduces a variable with levels to one map for each record."""

    count: int = 1  # the number of levels in the file
    indices: dict[Hashable, int] = field(default_factory=dict)  # the index to take along each dimension
    merged: Hashable | None = None  # the dimension along which the first value that is not missing is taken
    # For a terrain-following axis: that axis, and the index along it at each point, which is NaN below the sea bed.
    by_column: tuple[Hashable, xr.DataArray] | None = None


def chosen_level(
    dataset: xr.Dataset, variable: xr.DataArray, dimensions: Sequence[Hashable], source: Variable
) -> Level:
    """Return the level of a variable that the case's `level` or `depth` asks for.

    `source` is the case's entry. A depth selects the layer that holds it, or else the nearest level; nothing is
    interpolated. `dimensions` are those of the variable that are neither horizontal nor time. Raises InputError if the
    variable has several levels and the case chooses none, or one that is not there.
    """
    layered = [name for name in dimensions if variable.sizes[name] > 1]
    merged = None
    if _VERSIONS in layered and (source.level is None or len(layered) > 1):
        layered.remove(_VERSIONS)
        merged = _VERSIONS
    indices = {name: 0 for name in dimensions if variable.sizes[name] == 1}
    if len(layered) > 1:
        raise InputError(f"'{variable.name}' has the extra axes {layered}; cut the file down to one")
    if not layered:
        _check_only_level(dataset, variable, source)
        return Level(1, indices, merged)
    name = layered[0]
    size = variable.sizes[name]
    if source.level is not None and source.level < size:
        return Level(size, indices | {name: source.level}, merged)
    axis = _vertical_coordinate(dataset, name)
    depths = _depths(axis)
    by_number = f"level = 0 to {size - 1}{_top_level_hint(axis)}"
    if source.depth is None:
        ways = by_number if depths is None else f'depth = "... m" or with {by_number}'
        raise InputError(f"'{variable.name}' has {size} levels along '{name}'; choose one with {ways}")
    if depths is not None:
        nearest = _nearest_level(depths, cell_bounds(dataset, axis), axis, source.depth)
        return Level(size, indices | {name: nearest}, merged)
    if (columns := _terrain_levels(dataset, variable, axis, source.depth)) is None:
        raise InputError(f"the axis '{name}' is not a depth; choose one of its levels with {by_number}")
    return Level(size, indices, merged, (name, columns))


def _vertical_coordinate(dataset: xr.Dataset, dimension: Hashable) -> xr.DataArray:
    """Return the coordinate that describes the levels along a dimension.

    This is the dimension's axis, unless that only numbers the levels and another variable along it is vertical.
    """
    axis = dataset[dimension]
    others = [dataset[name] for name, other in dataset.variables.items() if other.dims == (dimension,)]
    vertical = [other for other in others if "positive" in other.attrs or "depth" in str(other.name).lower()]
    return vertical[0] if vertical and _depths(axis) is None and "formula_terms" not in axis.attrs else axis


def _follows_terrain(axis: xr.DataArray) -> bool:
    """Return whether an axis is a terrain-following (sigma or s) coordinate, by its CF attributes."""
    return bool(_TERRAIN_FOLLOWING.fullmatch(attribute(axis, "standard_name"))) or "formula_terms" in axis.attrs


def _metres_per_unit(axis: xr.DataArray) -> float:
    """Return the metres in a unit of this axis. A decibar of water is a metre deep, to within a percent."""
    units = attribute(axis, "units") or "m"
    return 1.0 if units.lower() in ("dbar", "decibar", "decibars", "db") else conversion(units, "m")[0]


def _depths(axis: xr.DataArray) -> Array | None:
    """Return an axis's values as depths in metres, or None if it is not a depth.

    Depths are positive, whatever the axis's sign. An axis without a unit or "depth" in its name is not a depth if it
    only counts its levels, or never exceeds 1.
    """
    if _follows_terrain(axis) or axis.dtype.kind not in "iuf":
        return None
    try:
        depths = abs(numbers(axis).ravel()) * _metres_per_unit(axis)
    except InputError:
        return None
    if attribute(axis, "units") or "depth" in f"{axis.name} {attribute(axis, 'standard_name')}".lower():
        return depths
    only_counts = depths[0] in (0, 1) and (np.diff(depths) == 1).all()
    return None if only_counts or depths.max() <= 1 else depths


def _top_level_hint(axis: xr.DataArray) -> str:
    """Return a clause for a message that says which level is the top, or "" if that is unknown.

    The user needs it because terrain-following levels often count upwards.
    """
    is_depth = _depths(axis) is not None
    is_vertical = _follows_terrain(axis) or is_depth or str(axis.name).startswith("s_")
    has_values = is_vertical and axis.dtype.kind in "iuf" and (is_depth or (numbers(axis) % 1).any())
    if not has_values:
        return ""
    top = int(np.argmin(abs(numbers(axis))))
    return f", of which {top} is the top"


def _nearest_level(depths: Array, bounds: Array | None, axis: xr.DataArray, depth: float) -> int:
    """Return the index of the layer that holds `depth`, or else of the nearest level. One far outside is refused.

    `depth` and the levels' `depths` are in metres. `bounds` (level, 2) is in the unit of `axis`, or None. Raises
    InputError for a depth beyond the deepest or the shallowest level by over 10 m and over a tenth of that level's
    depth; above the shallowest, half the first spacing is allowed too.
    """
    if bounds is not None:
        top, bottom = np.sort(abs(bounds) * _metres_per_unit(axis), axis=1).T
        if (holds := (top <= depth) & (depth <= bottom)).any():
            return int(np.argmin(np.where(holds, abs(depths - depth), np.inf)))
    if depth > depths.max() + max(_NEAR, 0.1 * depths.max()):
        raise InputError(f"depth {depth:g} m is below the file's deepest level, {depths.max():g} m")
    first_gap = np.ptp(np.sort(depths)[:2])
    if depth < depths.min() - max(_NEAR, 0.1 * depths.min(), first_gap / 2):
        raise InputError(f"depth {depth:g} m is above the file's shallowest level, {depths.min():g} m")
    return int(np.argmin(abs(depths - depth)))


def _check_only_level(dataset: xr.Dataset, variable: xr.DataArray, source: Variable) -> None:
    """Refuse a `level` or a `depth` that a variable without levels does not have.

    Such a variable is at the depth of its one vertical coordinate, or else at the surface.
    """
    if source.level:
        raise InputError(f"'{variable.name}' has one level only, so it has no level {source.level}; remove this key")
    if source.depth is None:
        return
    for name in (*variable.dims, *attribute(variable, "coordinates").split()):
        if name in dataset.variables and dataset[name].size == 1:
            axis = dataset[name]
            is_vertical = "positive" in axis.attrs or re.search("depth|^z|^lev", str(name).lower())
            if is_vertical and (depths := _depths(axis)) is not None:
                _nearest_level(depths, cell_bounds(dataset, axis), axis, source.depth)
                return
    if source.depth > _NEAR:
        raise InputError(f"'{variable.name}' has no depths, so none of {source.depth:g} m; remove this key")


def _terrain_levels(
    dataset: xr.Dataset, variable: xr.DataArray, axis: xr.DataArray, depth: float
) -> xr.DataArray | None:
    """Return a map of the index of the terrain-following level nearest `depth` (m), with NaN below the sea bed.

    The sea surface is taken as flat. The result is None if the file lacks the terms of the axis's formula.
    """
    terms = dict(re.findall(r"(\w+): *(\S+)", attribute(axis, "formula_terms")))
    surface = terms.pop("eta", None)
    if not (surface and "depth" in terms and set(terms.values()) <= set(map(str, dataset.variables))):
        return None
    parts = xr.Dataset({name: dataset[name].variable.load() for name in {*terms.values(), str(axis.name)}})
    # cf-xarray wants these two to name their datum, which ocean models leave out.
    parts[terms["depth"]] = parts[terms["depth"]].assign_attrs(standard_name="sea_floor_depth_below_geoid")
    parts[surface] = xr.DataArray(0.0, attrs={"standard_name": "sea_surface_height_above_geoid"})
    try:
        parts.cf.decode_vertical_coords(outnames={axis.dims[0]: "height"})
    except (KeyError, NotImplementedError, ValueError, AssertionError):
        return None
    below = -parts["height"].reset_coords(drop=True)
    if not set(below.dims) <= set(variable.dims):  # as for a velocity between the points that have depths
        return None
    nearest = abs(below - depth).fillna(np.inf).argmin(str(axis.dims[0]))
    return nearest.where(parts[terms["depth"]].variable >= depth)
