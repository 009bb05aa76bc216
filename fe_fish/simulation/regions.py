"""The places that rows of tables refer to: cells of any size, named regions, or the whole domain."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.tables import Box
from fe_fish.errors import blame
from fe_fish.io.fishery import EDGES
from fe_fish.io.geojson import near_longitude, read_area
from fe_fish.io.netcdf import Bounds
from fe_fish.simulation.raster import Raster


class Regions:
    def __init__(self, regions: Mapping[str, Box | Path], bounds: Bounds) -> None:
        self._middle = (bounds[0] + bounds[2]) / 2
        self.areas = {"": shapely.box(*bounds)}
        for name, region in regions.items():
            with blame(f"regions.{name}"):
                area = shapely.box(*region.bounds) if isinstance(region, Box) else read_area(region)
            self.areas[name] = near_longitude(area, self._middle)

    def _boxes(self, rows: pd.DataFrame) -> Array:
        """The rows' cells, in the domain's longitudes."""
        edges = rows.loc[rows["region"].eq("") & rows["west"].notna(), EDGES].to_numpy(float, copy=True)
        edges[:, :2] += 360 * np.round((self._middle - edges[:, :2].mean(axis=1, keepdims=True)) / 360)
        return edges

    def edges(self, rows: pd.DataFrame | None = None) -> tuple[Array, Array]:
        """The longitudes and latitudes that a raster needs to follow the rows' cells, or else the regions."""
        if rows is not None:
            boxes = self._boxes(rows)
            return np.unique(boxes[:, :2]), np.unique(boxes[:, 2:])
        lon, lat = [np.empty(0)], [np.empty(0)]
        for area in self.areas.values():
            for ring in shapely.get_rings(shapely.get_parts(area)):
                points = np.array(ring.coords)
                upright, level = (np.diff(points, axis=0) == 0).T
                lon.append(points[1:][upright, 0])
                lat.append(points[1:][level, 1])
                if not (upright | level).all():  # oblique sides are followed to a quarter of a degree
                    lon.append(np.arange(np.floor(ring.bounds[0]), ring.bounds[2], 0.25))
                    lat.append(np.arange(np.floor(ring.bounds[1]), ring.bounds[3], 0.25))
        return np.concatenate(lon), np.concatenate(lat)

    def zones(self, rows: pd.DataFrame, raster: Raster) -> tuple[Array, sparse.csr_array]:
        """Each row's number among the distinct places, and the matrix that sums raster cells into those."""
        is_cell = rows["west"].notna().to_numpy()
        cells = pd.DataFrame(self._boxes(rows)).groupby([0, 1, 2, 3])
        region, names = pd.factorize(rows["region"][~is_cell])
        zone = np.empty(len(rows), int)
        zone[is_cell], zone[~is_cell] = cells.ngroup(), cells.ngroups + region
        boxes = np.array(cells.size().index.tolist()).reshape(-1, 4)
        named = [sparse.csr_array(raster.shares(self.areas[name])[None]) for name in names]
        return zone, sparse.vstack([raster.boxes(boxes), *named], format="csr")
