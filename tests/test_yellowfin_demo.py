"""The tables of the yellowfin assessment, and its biology."""

import numpy as np
import pandas as pd
import pytest

import fe_fish
from demos.yellowfin import assess, catch_rates, second_opinion
from tests.marks import slow


def test_the_index_of_a_region_does_not_depend_on_which_cells_were_fished():
    rates = pd.MultiIndex.from_product(
        [range(6), [0], range(2000, 2005), [1, 2]], names=["lon", "lat", "year", "quarter"]
    ).to_frame(index=False)
    rates["cpue"] = (1 + rates["lon"] * rates["quarter"]) * 0.8 ** (rates["year"] - 2000)
    drifting = rates[abs(rates["lon"] - (rates["year"] - 2000)) <= 2]
    whole = rates.groupby(["year", "quarter"])["cpue"].sum()
    np.testing.assert_allclose(catch_rates.standardised(drifting)["index"], whole, rtol=1e-6)


def tonnes_for_a_recruit(stated):
    """Return the unfished spawning biomass (t) that one recruit in each quarter gives, by the stated biology."""
    survivors = np.exp(stated["m_per_quarter"] - stated["m_per_quarter"].cumsum()).to_numpy(copy=True)
    survivors[-1] /= 1 - np.exp(-stated["m_per_quarter"].iloc[-1])
    return survivors @ (stated["mature"] * stated["weight_kg"]) * 1.029 / 1e3


@pytest.mark.parametrize("name", ["yellowfin-open", slow("yellowfin-experiment")])
def test_the_unfished_stock_is_that_of_the_stated_biology(real_data, tmp_path, name):
    """A stock states its biology by quarterly age. The model's recruits, of 32.5 cm, are a little older."""
    path = real_data(f"{name}/biology.csv")
    stated = pd.read_csv(path).rename(columns={"mature": "maturation_rate"})
    immature = np.cumprod([1, *(1 - stated["maturation_rate"][:-1])])
    entering = np.exp(-stated["m_per_quarter"][0] * np.interp(32.5, stated["length_cm"], stated["age_quarters"] - 1))
    tonnes = 3.5e8 / 4 / entering * tonnes_for_a_recruit(stated.assign(mature=1 - immature))

    empty = {"fleets": {}, "indices": {}, "estimate": {}, "time.months": 12}
    case = assess.load(path.parent, tmp_path).with_entries(empty)
    result = fe_fish.project(case.with_entries({"projection": {"years": 1, "draws": 0, "impact": False}}))
    assert result.summary["status"]["b0_t"]["value"] == pytest.approx(tonnes, rel=0.03)


def test_a_steps_spawning_biomass_is_that_at_the_end_of_the_step_before():
    ends = np.array([90.0, 80, 70, 60])
    by_month = {"value": ends, "lower": 0.9 * ends, "upper": 1.2 * ends, "regions": {"1": ends / 2, "2": ends / 2}}
    table = assess.spawning_biomass({"year": [1952], "by_month": by_month, "unfished_spawning_biomass_t": 100.0})
    assert list(table) == ["region_1", "region_2", "total", "unfished", "total_lower", "total_upper"]
    assert table["total"].to_dict() == {1: 100, 2: 90, 3: 80, 4: 70}
    np.testing.assert_allclose(table.loc[1], [50, 50, 100, 100, 90, 120])


@pytest.mark.slow
def test_the_second_opinion_has_the_corrected_lengths_and_the_stated_biology(real_data, tmp_path):
    """The experiment's own table has the right limits. Recruits of age 1 are here a quarter and a half old."""
    case = second_opinion.load(tmp_path)
    right = pd.read_csv(real_data("yellowfin-experiment/regions/lengths.csv"))
    mended = pd.read_csv(tmp_path / "lengths.csv")
    gears, regions = mended["fleet"].map(second_opinion.gear_of), mended["region"].str[-1].astype(int)
    kept = set(zip(mended["year"], mended["last_month"] // 3, gears, regions, strict=True))  # seasons with a catch
    right = right[pd.MultiIndex.from_frame(right[["year", "quarter", "gear", "region"]]).isin(kept)]
    mean = np.average(mended["length_to_cm"], weights=mended["count"])
    assert mean == pytest.approx(np.average(right["upper_cm"], weights=right["proportion"]), abs=0.001)

    stated = pd.read_csv(real_data("yellowfin-experiment/biology.csv"))
    recruits = 7e8 / 4 * np.exp(-1.5 * stated["m_per_quarter"][0])
    empty = {"fleets": {}, "indices": {}, "tags": None, "estimate": {}, "time.months": 12}
    result = fe_fish.project(case.with_entries(empty | {"projection": {"years": 1, "draws": 0, "impact": False}}))
    assert result.summary["status"]["b0_t"]["value"] == pytest.approx(recruits * tonnes_for_a_recruit(stated), rel=0.03)
