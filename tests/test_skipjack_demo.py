"""The steps of the skipjack study, on the real data but without their fits."""

import numpy as np
import pandas as pd
import pytest

import fe_fish
from demos.skipjack import assess, places

pytestmark = pytest.mark.slow


@pytest.fixture
def bridged(tmp_path, real_data):
    real_data("tags/iotc_tags.csv")
    case = fe_fish.from_stock_synthesis(real_data("stock-synthesis/skj-io/starter.ss"), tmp_path / "bridged")
    return case.with_entries({"recruitment.unfished": "6e8 / year", "groups.all.growth.old_cv": 0.1})


def b0_of(case):
    return fe_fish.run(case).summary["reference_points"]["b0_t"]


def test_the_placed_stock_keeps_the_b0_the_catches_and_the_tags_of_the_bridged_model(tmp_path, bridged):
    mixed = fe_fish.onto_map(bridged, tmp_path / "mixed", assess.BOX)
    placed = assess.with_estimated_movement(mixed.with_entries(places.write(tmp_path / "mixed", tmp_path / "placed")))
    year = {"time.start": "2005-01", "time.months": 12, "output.tables": False}
    result = fe_fish.run(placed.with_entries(year))
    catch, releases = (
        pd.read_csv(tmp_path / f"bridged/{name}.csv").query("year == 2005") for name in ("catch", "releases")
    )
    by_fleet = result.data["catch"].sum(["time", "lat", "lon"]).to_series() / 1e3
    np.testing.assert_allclose(by_fleet, catch.groupby("fleet")["catch"].sum()[by_fleet.index], rtol=1e-6)
    assert result.summary["tags"]["released"] == pytest.approx(releases["tags"].sum())
    assert float(result.data["catch"].sel(fleet="PL", lon=slice(None, 60)).sum()) == 0

    unfished = fe_fish.run(
        placed.with_entries(year | {"fleets": {}, "indices": {}, "tags": None, "estimate": {}, "varying": {}})
    )
    assert float(unfished.data["spawning_biomass"].sum()) / 12e3 == pytest.approx(b0_of(bridged), rel=0.02)


def test_platoons_leave_the_unfished_stock_as_it_is(bridged):
    assert b0_of(assess.with_platoons(bridged)) == pytest.approx(b0_of(bridged), rel=0.01)
