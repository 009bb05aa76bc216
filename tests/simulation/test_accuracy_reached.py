"""The errors that `solver.accuracy` leaves in each quantity, against exact or much finer answers."""

import numpy as np
import pytest
from scipy import linalg, stats

import fe_fish
from benchmarks.accuracy import CASES, measured
from fe_fish.case.units import YEAR
from fe_fish.simulation.accuracy.outcomes import errors_of
from fe_fish.simulation.driver.equilibrium import Equilibrium
from fe_fish.simulation.driver.start import SpinUpYears
from tests.helpers import simulator_of, uniform_sea
from tests.tags.seas import DEATHS, FISHING, METRES, MONTH, even_sea, recaptures, release

AREA = METRES**2 * 30 * 2 * np.degrees(np.sin(np.radians(10)))  # m^2, of the uniform sea


def slow_growers(folder, fishing, changes):
    """Return a case of a uniform sea whose spawners are the few fish that outlive a sharply selective fishery."""
    parameters = {
        "growth": {"law": "von-bertalanffy", "rate": "0.12 / year", "asymptote": "125 cm"},
        "dispersion": "10 cm^2 / year",
        "natural_mortality": "0.25 / year",
        "recruit_length": "16 cm",
        "maturity_length": "70 cm",
        "recruitment_max": "1e-12 / m^3 / s",
        "spawning_half_saturation": "1e-14 kg / m^2",
    }
    selectivity = {"type": "logistic", "midpoint": "50 cm", "width": "1 cm"}
    entries = {
        "domain.resolution": None,
        "size": {"range": ["10 cm", "130 cm"]},
        "time": {"start": "2001-01", "months": 12, "calendar": "360_day"},
        "spin_up.equilibrium": "fished",
        "output.size_bins": "4 cm",
        "parameters": parameters,
        "fleets.trawl": {"catchability": f"{fishing} / year", "effort": 1, "selectivity": selectivity},
    }
    return uniform_sea(folder, entries | changes)


def steady_state(fishing, cells=3000):
    """Return the slow growers' spawning biomass in kg, and their catch in 360 days in 30 bins, by finite volumes."""
    faces, width = np.linspace(0.1, 1.3, cells + 1, retstep=True)
    lengths = faces[1:] - width / 2
    carried = 0.12 * (1.25 - faces[1:-1]) / (2 * width)
    upward, downward = 1e-3 / width**2 + carried, 1e-3 / width**2 - carried
    caught = fishing / (1 + np.exp((0.5 - lengths) / 0.01))
    bands = [np.r_[0, -downward], 0.25 + caught + np.r_[upward, 0] + np.r_[0, downward], np.r_[-upward, 0]]
    fish = AREA * width * linalg.solve_banded((1, 1), bands, 1e-12 * YEAR * (lengths < 0.16))
    spawning_biomass = fish @ (4.82e-6 * (100 * lengths) ** 3.36 * (lengths > 0.7))
    return spawning_biomass, 360 / 365.25 * (caught * fish).reshape(30, -1).sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(("fishing", "asked"), [(0.8, 0.03), (0.8, 0.05), (0.3, 0.03)])
def test_spawning_biomass_and_catch_at_length_are_as_accurate_as_asked(tmp_path, fishing, asked):
    outcome, _ = measured(slow_growers(tmp_path, fishing, {"solver.accuracy": asked}))
    spawning_biomass, catch = steady_state(fishing)
    assert np.mean(outcome["spawning_biomass"]) == pytest.approx(spawning_biomass, rel=asked)
    assert abs(np.sum(outcome["catch_at_length"], axis=(0, 1)) - catch).sum() < asked * catch.sum()


@pytest.mark.slow
def test_the_tolerance_of_an_equilibrium_holds_for_a_thin_tail_of_spawners(tmp_path):
    case = slow_growers(tmp_path, 0.8, {"domain.resolution": "10 degree", "size.cells": 31, "time.step": "15 day"})
    simulator = simulator_of(case)
    year = simulator.chain, simulator.dynamics, SpinUpYears.of(case.settings).fished, simulator.parameters
    settled = Equilibrium(*year, 1e-6).solve()
    mature = simulator.dynamics.ocean.levels > 0.7
    search = Equilibrium(*year, 0.002, lambda: settled * np.where(mature, 1.05, 1)[:, None])
    assert search.solve()[mature].sum() == pytest.approx(settled[mature].sum(), rel=4 * 0.002)


@pytest.mark.slow
def test_converge_estimates_the_error_of_the_spawning_biomass(tmp_path):
    case = slow_growers(tmp_path, 0.8, {"domain.resolution": "10 degree", "size.cells": 60, "time.step": "15 day"})
    error = abs(np.mean(measured(case)[0]["spawning_biomass"]) / steady_state(0.8)[0] - 1)
    summary = fe_fish.converge(case, tmp_path / "out")
    assert summary["errors"]["size"]["spawning_biomass"] == pytest.approx(error, rel=0.25)
    assert "Spawning biomass" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_expected_recaptures_are_as_accurate_as_asked(tmp_path):
    """Tags from one point spread as a Gaussian that drifts with the current."""
    changes = {"domain": {"box": {"west": 50, "east": 90, "south": -15, "north": 15}}, "time.step": None}
    changes |= {"time.months": 4, "output.grid": "2 degree", "forcing.current_east": "0.1 m/s", "tags.alone": False}
    changes |= {"size.cells": None, "solver.accuracy": "10 %"}
    case = even_sea(tmp_path, [release(rel_date="2000-01-01", rel_lon=66.5, rel_lat=0.4)], changes)
    table, summary = recaptures(case, tmp_path)

    months = table["month"].to_numpy() - (np.arange(200)[:, None] + 0.5) / 200
    spread = np.sqrt(2e4 * MONTH * months) / METRES
    east, north = stats.norm(66.5 + 0.1 * MONTH * months / METRES, spread), stats.norm(0.4, spread)
    inside = (east.cdf(table["east"]) - east.cdf(table["west"])) * (
        north.cdf(table["north"]) - north.cdf(table["south"])
    )
    exact = 1000 * FISHING * (np.exp(-(DEATHS + FISHING) * months) * inside).mean(axis=0)
    total = 1000 * FISHING / (DEATHS + FISHING) * -np.expm1(-4 * (DEATHS + FISHING))
    error = (abs(table["expected"] - exact).sum() + total - exact.sum()) / total
    assert error < 0.1
    assert summary["accuracy"]["quantities"]["recaptures"] == pytest.approx(error, rel=0.6)


@pytest.mark.long
def test_the_ocean_age_model_is_as_accurate_as_asked_where_a_wall_makes_a_boundary_layer():
    case = fe_fish.load(*CASES["walled"])
    fine = {"domain.adapt_nodes": 25_000, "time.step": "1 day", "spin_up.tolerance": 0.002}
    outcome, reference = (measured(case.with_entries(each))[0] for each in ({"solver.accuracy": 0.1}, fine))
    errors = errors_of(outcome, reference)
    assert max(errors[name] for name in ("map", "spawning_biomass", "catch", "catch_at_length")) < 0.1
