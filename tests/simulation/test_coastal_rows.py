"""Effort just inland of a coarse coast is moved to the sea, and what is lost is reported by its amount."""

import json

import numpy as np
import pytest

import fe_fish
from tests.stocks import ON_A_MAP, stock, write_table

SEA = [[140, -15], [180, -15], [180, 15], [140, 15], [140, -15]]
ISLAND = [[150, -9], [150, 9], [170, 9], [170, -9], [150, -9]]
AT_SEA, ON_THE_SHORE, FAR_INLAND, BEYOND = 145.5, 150.5, 160.5, 100.5


def island(folder, efforts):
    """Return a case of a sea around an island, whose fleet has these `efforts` by longitude."""
    (folder / "sea.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [SEA, ISLAND]}))
    rows = [(2001, 1, lon, 0.5, 1, effort) for lon, effort in efforts.items()]
    changes = {
        "domain": {"polygon": "sea.geojson", "resolution": "4 degree"},
        "fleets.net.effort": write_table(folder / "effort.csv", "year,month,lon,lat,cell,effort", rows),
        "output.grid": "5 degree",
    }
    return stock(folder, ON_A_MAP, changes | {"time.months": 1, "spin_up": {}, "recruitment": None})


def test_effort_on_the_shore_fishes_in_the_nearest_sea(tmp_path, saved, command):
    case = island(tmp_path, {AT_SEA: 100, ON_THE_SHORE: 900})
    result = fe_fish.run(case)
    assert float(result.data["effort"].sel(lon=147.5).sum()) == pytest.approx(1000)
    assert result.summary["rows"]["fleets.net.effort"] == {"read": 2, "used": 2}
    assert any("90.0% of its total lies just inland" in warning for warning in result.summary["warnings"])
    command("run", saved(case, "shared.toml"), "--out", tmp_path / "out", ranks=2)
    with fe_fish.open_result(tmp_path / "out").data as shared:
        np.testing.assert_allclose(shared["catch"], result.data["catch"], rtol=1e-4)


def test_effort_far_inland_or_beyond_the_domain_is_reported_by_its_amount(tmp_path):
    summary = fe_fish.run(island(tmp_path, {AT_SEA: 100, FAR_INLAND: 600, BEYOND: 300})).summary
    assert summary["rows"]["fleets.net.effort"] == {"read": 3, "used": 1, "on_land": 1, "outside_the_domain": 1}
    assert any("90.0% of its total is on land or outside the domain" in warning for warning in summary["warnings"])
