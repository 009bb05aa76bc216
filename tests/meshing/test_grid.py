"""Meshes that follow a grid of cells."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely

import fe_fish
from fe_fish import InputError
from fe_fish.case.domain import Domain
from fe_fish.meshing.grid import grid_surface
from fe_fish.meshing.ocean import build_ocean
from fe_fish.meshing.surface_checks import check_surface
from tests.helpers import uniform_sea

YEAR = 360 * 86400


def cells(*rows):
    """The polygon of the cells of one degree that are drawn as #."""
    wet = [(x, y) for y, row in enumerate(reversed(rows)) for x, mark in enumerate(row) if mark == "#"]
    return shapely.union_all([shapely.box(x, y, x + 1, y + 1) for x, y in wet])


def test_a_grid_mesh_covers_exactly_the_sea_cells_with_a_node_at_each_centre():
    """There is an island, a channel one cell wide, and a pair of cells that touch only at a corner."""
    sea = cells("######", "#..#.#", "##.###", "#.####", "###..#")
    surface = grid_surface(sea, sea.bounds, 1.0, wraps=True)
    assert shapely.union_all(shapely.polygons(surface.corners)).equals(sea)
    assert surface.areas.sum() == pytest.approx(sea.area)
    assert (surface.points % 1 == 0.5).all(axis=1).sum() == sea.area
    assert (surface.points == [2, 2]).all(axis=1).sum() == 2  # so no fish pass through that corner
    sides = np.roll(surface.corners, 1, axis=1) - surface.corners
    assert ((sides * np.roll(sides, 1, axis=1)).sum(axis=2) <= 0).all()  # no angle is obtuse


def test_cells_that_are_cut_off_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="1 cell"):
        surface = grid_surface(cells("##.", "..#"), (0, 0, 3, 2), 1.0, wraps=True)
    assert surface.areas.sum() == 2


def test_a_grid_mesh_is_refined_by_halving_the_cells_and_wraps_round_the_globe():
    box = {"west": 0, "east": 360, "south": -30, "north": 30}
    ocean = build_ocean(Domain.model_validate({"box": box, "resolution": "30 degree", "on_grid": True}), np.ones(2))
    finer = ocean.refined()
    check_surface(finer.surface, True)
    assert finer.cell == 15
    assert finer.surface.wraps
    assert (finer.surface.points % 15 == 7.5).all(axis=1).sum() == 24 * 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain.resolution": "7 degree"}, "30 by 20 degrees, which cells of 7 degree do not fill"),
        ({"domain.adapt_nodes": 100}, "two ways"),
        ({"solver.accuracy": 0.05}, "cannot choose"),
    ],
)
def test_settings_that_conflict_with_on_grid_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        fe_fish.run(uniform_sea(tmp_path, {"domain.on_grid": True} | changes))


@pytest.mark.parametrize("ranks", [1, 2])
def test_fishing_in_one_cell_leaves_its_neighbours_alone(tmp_path, command, saved, ranks):
    """Fish that stay where they are die as Baranov says, in a cell at sea and in one on the coast."""
    coast = shapely.box(50, -10, 80, 10) - shapely.box(70, 0, 80, 10)
    (tmp_path / "sea.geojson").write_text(json.dumps(shapely.geometry.mapping(coast)))
    pd.DataFrame({"lon": [57.5, 62.5], "lat": [2.5, -7.5], "effort": [1, 2]}).to_csv(tmp_path / "e.csv", index=False)
    effort = {"file": "e.csv", "cell": "5 degree", "intensity": True}
    case = uniform_sea(
        tmp_path,
        {
            "domain": {"polygon": "sea.geojson", "resolution": "5 degree", "on_grid": True},
            "time": {"start": "2000-01", "months": 6, "step": "3 day", "calendar": "360_day"},
            "parameters": {"diffusion_min": "0 m^2/s", "diffusion_max": "0 m^2/s", "recruitment_max": "0 / m^3 / s"},
            "fleets.net": {"effort": effort, "catchability": f"{2 / YEAR} / s"},
            "solver.size_ranks": 1,
        },
    )
    command("run", saved(case), "--out", tmp_path / "fished", ranks=ranks)
    fished = fe_fish.open_result(tmp_path / "fished")
    unfished = fe_fish.run(case.with_entries({"fleets": {}}))
    left = fished.data["biomass"][-1] / unfished.data["biomass"][-1]
    assert left.sel(lon=57.5, lat=2.5) == pytest.approx(np.exp(-1), rel=0.005)
    assert left.sel(lon=62.5, lat=-7.5) == pytest.approx(np.exp(-2), rel=0.005)
    assert (abs(left - 1) < 1e-6).sum() == 20 - 2
    assert fished.summary["balance_error"] < 1e-6
