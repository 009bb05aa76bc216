"""Tagged fish against exact solutions, in the three fished models."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import integrate, linalg, special

import fe_fish
from fe_fish.errors import Stopped
from fe_fish.simulation import run
from tests.derivatives import CASES
from tests.models.regional_case import REGIONAL
from tests.tags.seas import DEATHS, FISHING, METRES, MONTH, even_sea, recaptures, release


def baranov(fishing, loss, months, released=0.5):
    """Return the share of some fish that is caught in each month, by Baranov's equation with monthly rates.

    They are released at the share `released` of the way through the first month.
    """
    ends = np.maximum(np.arange(months + 1) - released, 0)
    return fishing / loss * -np.diff(np.exp(-loss * ends))


def test_a_release_spreads_and_drifts_as_a_gaussian(tmp_path):
    changes = {"domain.resolution": "0.5 degree", "time.step": "1 day", "time.months": 4}
    changes |= {"forcing.current_east": "0.04 m/s", "regions.east": {"west": 65, "east": 80, "south": -12, "north": 12}}
    table, summary = recaptures(even_sea(tmp_path, [release()], changes), tmp_path)
    last = table[table["month"] == 4]

    def caught(months):
        spread = np.sqrt(4e4 * months * MONTH) / METRES
        east, north = 62.3 + 0.04 * months * MONTH / METRES, 0.4
        along = special.erf((last["east"] - east) / spread) - special.erf((last["west"] - east) / spread)
        across = special.erf((last["north"] - north) / spread) - special.erf((last["south"] - north) / spread)
        return 1000 * FISHING * np.exp(-(DEATHS + FISHING) * months) * (along * across).to_numpy() / 4

    exact = integrate.quad_vec(caught, 2.5, 3.5)[0]
    assert abs(last["expected"] - exact).sum() < 0.01 * exact.sum()
    movement = {name: np.nanmedian(np.array(each, float)) for name, each in summary["tags"]["movement"].items()}
    assert movement == pytest.approx({"east": 0.04, "north": 0, "diffusion": 1e4}, rel=0.01, abs=1e-3)


def test_lifetime_displacement_is_that_of_diffusion_with_deaths(tmp_path):
    """Fish die at a distance r with the density r K0(r / L) / L^2, where L^2 = D / Z."""
    changes = {"domain.resolution": "0.6 degree", "time.months": 14, "fleets.net.catchability": f"{0.6 / MONTH} / s"}
    moved = recaptures(even_sea(tmp_path, [release()], changes | {"time.step": "1 day"}), tmp_path)[1]["tags"][
        "displacement"
    ]
    scaled = np.array([moved["median_km"], moved["nine_tenths_km"]]) * 1e3 / np.sqrt(1e4 * MONTH / 0.7)
    np.testing.assert_allclose(1 - scaled * special.k1(scaled), [0.5, 0.9], atol=0.02)
    assert moved["still_alive"] == pytest.approx(np.exp(-0.7 * 13.5), rel=0.1)


def test_recaptures_follow_baranovs_equation_with_tag_loss_and_reporting(tmp_path):
    losses = {"tags.initial_loss": 0.1, "tags.shedding": f"{0.03 / MONTH} / s", "tags.reporting": {"net": "80 %"}}
    others = {"tags.other_fleets": f"{0.01 / MONTH} / s", "tags.follow": 4, "time.step": "2.5 day"}
    case = even_sea(tmp_path, [release(), release(event="B", rel_date="2000-03-08", tags=10)], losses | others)
    monthly = recaptures(case, tmp_path)[0].groupby(["event", "month"])["expected"].sum()
    reported, loss = 0.9 * (0.8 * FISHING + 0.01), DEATHS + FISHING + 0.03
    np.testing.assert_allclose(monthly["A"], 1000 * baranov(reported, loss, 4), rtol=1e-3)
    np.testing.assert_allclose(monthly["B"], 10 * baranov(reported, loss, 4, 7.5 / 31), rtol=1e-3)
    assert list(monthly["B"].index) == [3, 4, 5, 6]


def test_a_growing_group_has_the_selectivity_and_mortality_of_its_current_length(tmp_path):
    growth = {"law": "von-bertalanffy", "rate": f"{0.07 / MONTH} / s", "asymptote": "110 cm"}
    gear = {"type": "logistic", "midpoint": "70 cm", "width": "8 cm"}
    changes = {"parameters.growth": growth, "parameters.mortality_exponent": -1, "fleets.net.selectivity": gear}
    changes |= {"tags.grows": True, "size.cells": 40, "domain.resolution": "8 degree", "time.step": "5 day"}
    rows = [release(rel_length_cm=45, tags=750), release(rel_length_cm=65, tags=250)]
    monthly = recaptures(even_sea(tmp_path, rows, changes), tmp_path)[0].groupby("month")["expected"].sum()

    def slopes(months, state):
        length = 110 - 60 * np.exp(-0.07 * months)
        fishing = FISHING * special.expit((length - 70) / 8)
        return [-(DEATHS * 50 / length + fishing) * state[0], fishing * state[0]]

    caught = integrate.solve_ivp(slopes, (0, 5.5), [1000, 0], t_eval=np.arange(0.5, 6), rtol=1e-9).y[1]
    np.testing.assert_allclose(monthly, np.diff(caught, prepend=0), rtol=0.01)


def test_a_group_with_a_spread_of_lengths_has_their_mean_selectivity(tmp_path):
    changes = {"fleets.net.selectivity": {"type": "dome", "peak": "70 cm", "width": "12 cm"}, "tags.length_sd": "6 cm"}
    case = even_sea(
        tmp_path, [release()], changes | {"size.cells": 80, "domain.resolution": "8 degree", "time.step": "2.5 day"}
    )
    monthly = recaptures(case, tmp_path)[0].groupby("month")["expected"].sum()
    widened = 12**2 + 2 * 6**2  # the mean of one Gaussian over another
    fishing = FISHING * 12 / np.sqrt(widened) * np.exp(-((80 - 70) ** 2) / widened)
    np.testing.assert_allclose(monthly, 1000 * baranov(fishing, DEATHS + fishing, 6), rtol=3e-3)


def two_regions(folder, changes):
    """Return an age-size case of two regions, with one release in the north."""
    (folder / "regional.toml").write_text(REGIONAL)
    (folder / "tags.csv").write_text("group,year,quarter,region,age_months,released\n7,2000,1,north,12.5,500\n")
    entries = {"parameters.recruitment_max": "1e6 / cm / year", "parameters.spawning_half_saturation": "1 kg"}
    entries |= {"migration": {"north": {"south": "2 / year"}, "south": {"north": "0.5 / year"}}, "time.step": "5 day"}
    entries |= {"tags.file": "tags.csv", "age.max": "4 year", "time.months": 15}
    return fe_fish.load(folder / "regional.toml", entries | changes)


def test_tagged_fish_move_between_regions_by_the_matrix_exponential(tmp_path):
    older = {"law": "ageing", "young": "3 / year", "old": "1 / year", "timescale": "1 year"}
    net = {"catchability": "1 / year", "effort": {"north": 0.2, "south": 1}}
    table, summary = recaptures(
        two_regions(tmp_path, {"fleets.net": net, "parameters.natural_mortality": older}), tmp_path
    )
    rates = np.array([[-2.2, 0.5], [2, -1.5]])

    def alive(years):
        return 500 * np.exp(-years - 2 * np.exp(-12.5 / 12) * -np.expm1(-years)) * linalg.expm(rates * years)[:, 0]

    exact = [0.2, 1] * integrate.quad_vec(alive, 5.5 / 12, 6.5 / 12)[0]  # in August, since release in mid February
    np.testing.assert_allclose(table[table["month"] == 8]["expected"], exact, rtol=0.01)
    assert list(table) == ["event", "year", "month", "region", "expected"]
    shares = alive(12.5 / 12) / alive(12.5 / 12).sum()
    assert summary["tags"]["exchange"] == {"north": pytest.approx({"north": shares[0], "south": shares[1]}, rel=1e-3)}


def test_a_catch_driven_fleet_takes_the_same_share_of_tags_as_of_the_stock(tmp_path):
    (tmp_path / "catch.csv").write_text("year,catch_kg\n2000,5e6\n2001,5e6\n")
    changes = {"fleets.net.catch": "catch.csv", "spin_up.equilibrium": "fished"}
    table = recaptures(two_regions(tmp_path, changes), tmp_path)[0]
    stock = fe_fish.open_result(tmp_path / "out").data
    fishing = float(stock["catch"].sum() / stock["biomass"].sum())  # a month
    assert fishing > 0.02
    monthly = table.groupby(["year", "month"])["expected"].sum()
    np.testing.assert_allclose(monthly[1:], 500 * baranov(fishing, 1.5 / 12 + fishing, 14)[1:], rtol=0.02)


def test_recaptures_in_a_model_of_age_classes_follow_baranovs_equation(tmp_path):
    case = fe_fish.load("layered-basin", CASES["layered-basin"] | {"time.months": 3})
    west, south, east, north = case.settings.domain.box.bounds
    site = {"rel_lon": (west + east) / 2, "rel_lat": (south + north) / 2, "rel_date": case.settings.time.start}
    pd.DataFrame([release(rel_length_cm=50, **site)]).to_csv(tmp_path / "tags.csv", index=False)
    net = {"catchability": f"{FISHING / MONTH} / s", "effort": 1}
    changes = {"tags": {"file": str(tmp_path / "tags.csv"), "alone": True}, "fleets": {"net": net}, "estimate": {}}
    case = case.with_entries(changes | {"spin_up.years": 0}).with_law("natural_mortality", lambda: DEATHS / MONTH)
    monthly = recaptures(case, tmp_path)[0].groupby("month")["expected"].sum()
    np.testing.assert_allclose(monthly, 1000 * baranov(FISHING, DEATHS + FISHING, 3), rtol=0.02)


def test_a_run_ignores_the_recapture_columns_of_the_tag_file(tmp_path):
    plain = recaptures(even_sea(tmp_path, [release(), release(event="B", rel_lon=70)]), tmp_path)[0]
    fates = {"recaptured": 1, "rec_date": "no date at all", "rec_lon": 51.234, "rec_lat": 3.21, "rec_gear": "PS"}
    rows = [release(tags=400, recaptured=0), release(event="B", rel_lon=70, **fates), release(tags=600, **fates)]
    pd.testing.assert_frame_equal(recaptures(even_sea(tmp_path, rows), tmp_path)[0], plain)
    assert list(plain) == ["event", "year", "month", "west", "east", "south", "north", "expected"]
    assert plain.groupby("event")["month"].nunique().tolist() == [6, 6]


def test_a_run_resumed_on_two_ranks_writes_the_same_recaptures(tmp_path, monkeypatch, command, saved):
    rows = [release(rel_length_cm=50), release(event="=1+1", rel_date="2000-03", rel_length_cm=90, rel_lon=75)]
    case = even_sea(tmp_path, rows, {"tags.grows": True, "tags.follow": 3, "size.cells": 10, "solver.size_ranks": 1})
    case = case.with_entries({"parameters.diffusion_max": "1e5 m^2/s", "solver.tolerance": 1e-11})
    unbroken, summary = recaptures(case, tmp_path)
    step = run._Run.step

    def stop_in_march(self, progress):
        if self.recorded == 3:
            raise Stopped("by the test")
        step(self, progress)

    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(run._Run, "step", stop_in_march)
        fe_fish.run(case, tmp_path / "stopped")
    command("run", saved(case), "--out", tmp_path / "stopped", "--resume", ranks=2)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "stopped/recaptures.csv"), unbroken)
    resumed = fe_fish.open_result(tmp_path / "stopped").summary["tags"]
    assert resumed["displacement"] == pytest.approx(summary["tags"]["displacement"])
    assert set(unbroken["event"]) == {"A", "'=1+1"}


def test_releases_that_cannot_be_followed_are_counted(tmp_path):
    rows = [release(), release(event="shore", rel_lon=51, rel_lat=8), release(event="beyond", rel_lon=80.5)]
    rows += [release(event="late", rel_date="2001-01"), release(event="nowhere", rel_lon=None)]
    (tmp_path / "sea.geojson").write_text(
        shapely.to_geojson(shapely.Polygon([(50, -12), (80, -12), (80, 12), (53, 12)]))
    )
    table, summary = recaptures(even_sea(tmp_path, rows, {"domain.polygon": "sea.geojson"}), tmp_path)
    assert set(table["event"]) == {"A", "shore"}
    dropped = {"outside_the_period": 1, "without_a_position": 1, "on_land_or_outside_the_domain": 1}
    assert summary["rows"]["tags"] == {"read": 5, "used": 2, **dropped}
    assert sum("moved to its nearest node" in warning for warning in summary["warnings"]) == 1


def test_a_row_is_one_fish_if_no_column_counts_them_and_goes_with_its_event_if_it_has_no_position(tmp_path):
    row = {"event": 1, "year": 2000, "month": 1, "day": 31, "lon": 60, "lat": 0}
    rows = [row | {"Number": 50123}, row | {"Number": 50124}, row | {"Number": 50125, "lon": None}]
    table, summary = recaptures(even_sea(tmp_path, rows), tmp_path)
    assert summary["tags"]["released"] == pytest.approx(3)
    assert table.groupby("month")["expected"].sum()[2] == pytest.approx(
        3 * baranov(FISHING, 0.15, 2, 30.5 / 31)[1], 1e-3
    )
    assert sum("each row is one fish" in each or "rest of their event" in each for each in summary["warnings"]) == 2


def test_a_release_in_a_cell_is_spread_evenly_over_it(tmp_path):
    changes = {"tags.cell": "12 degree", "parameters.diffusion_min": "1 m^2/s", "parameters.diffusion_max": "1 m^2/s"}
    case = even_sea(tmp_path, [release(rel_lon=62, rel_lat=0)], changes | {"domain.resolution": "0.7 degree"})
    by_lon = recaptures(case.with_entries({"time.months": 1}), tmp_path)[0].groupby("west")["expected"].sum()
    np.testing.assert_allclose(by_lon[[56, 59, 62, 65]] / by_lon.sum(), 0.25, atol=0.015)


@pytest.mark.parametrize(
    ("rows", "changes", "message"),
    [
        ([release(), release(rel_date="2000-02")], {}, "line 3: event 'A' has rows of different months"),
        ([release(tags=-1)], {}, "is negative"),
        ([release(rel_lat=95)], {}, "is not a latitude"),
        ([release(rel_date="")], {}, "is missing"),
        ([release(rel_date="1990-01")], {}, "none of its rows can be used"),
        ([release(species="SKJ"), release(species="YFT")], {}, "several species"),
        ([{"event": 1, "rel_date": "2000-01", "tags": 3}], {}, "must say where fish were released"),
        ([release()], {"solver.accuracy": "5 %"}, "go by the stock"),
        ([release(rel_length_cm=50), release(event="B")], {"tags.length": None}, "the event B has no length"),
        ([release()], {"tags.reporting": {"nets": 0.5}}, "Did you mean 'net'"),
        ([release()], {"tags.reporting": {"net": 1.5}}, "at most 1"),
        ([release()], {"tags.mixing": 3, "tags.follow": 3}, "longer than they take to mix"),
        ([release()], {"spin_up.years": 1}, "spin_up.years: this needs a stock"),
        ([release()], {"boundary": "neumann"}, "would create tags"),
        ([release()], {"varying": {"tags.shedding": {"by": "year", "sd": 1}}}, "cannot vary"),
    ],
)
def test_invalid_releases_and_tag_settings_give_clear_errors(tmp_path, rows, changes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.run(even_sea(tmp_path, rows, changes))
