"""Parameters that vary: what a run makes of them, their derivatives, their priors, and what a fit finds."""

import numpy as np
import pytest
import xarray as xr
from mpi4py import MPI
from scipy import optimize, special

import fe_fish
from fe_fish.estimation import priors
from fe_fish.estimation.jobs import problem_of
from fe_fish.fem.matern import MaternGrid
from tests.derivatives import CASES, MAP, MONTHLY, check_derivatives, observing
from tests.helpers import simulator_of, uniform_sea
from tests.marks import slow

NET = {"fleets.net": {"catchability": "1 / year", "effort": 1}, "time.calendar": "360_day"}
VARYING = {
    "box-basin": {
        "recruitment_max": MONTHLY,
        "natural_mortality": {"by": "season", "sd": 0.2, "correlation": 0.3},
        "temperature_threshold": MAP | {"sd": "2 K"},
        "fleets.purse_seine.catchability": MAP,
        "fleets.purse_seine.selectivity.peak": MONTHLY | {"sd": 0.1, "correlation": 1},
        "spawning_half_saturation": MAP,
    },
    "layered-basin": {"larvae_per_adult": MAP, "swim_speed": MONTHLY, "spawning_temperature": MONTHLY | {"sd": "1 K"}},
    "atlantic-bigeye": {
        "recruitment_max.tropics.value": MONTHLY,
        "spawning_half_saturation": {"by": "place", "sd": 0.3},
        "natural_mortality.old": {"by": "place", "sd": 0.3},
        "fleets.longline.catchability": MONTHLY,
    },
}


def varying(name, folder, driven=False, changes=None):
    """Return a bundled case with data, which estimates its deviations in VARYING and their parameters."""
    names = [*VARYING[name], *(f"varying.{each}" for each in VARYING[name])]
    case = observing(fe_fish.load(name, CASES[name] | (changes or {})), folder, driven, names)
    return case.with_entries({"varying": VARYING[name]})


@pytest.mark.parametrize(
    ("name", "driven"),
    [("box-basin", False), slow("box-basin", True), slow("layered-basin", True), ("atlantic-bigeye", True)],
)
def test_deviations_have_exact_derivatives(tmp_path, name, driven):
    check_derivatives(varying(name, tmp_path, driven))


@pytest.mark.slow
def test_deviations_have_exact_derivatives_where_months_share_their_operators(tmp_path):
    """At the start all deviations are zero, so months of different periods have the very same gears too."""
    case = varying("box-basin", tmp_path, changes={"time.months": 14, "time.step": "15 day"})
    tables = {
        "recruitment_max": {"by": "quarter", "sd": 0.3},
        "fleets.purse_seine.catchability": {"by": "year", "sd": 1},
    }
    names = ["swim_speed", "recruitment_max", *(f"varying.{name}" for name in tables)]
    check_derivatives(case.with_entries({"varying": tables, "estimate.parameters": names, "spin_up.years": 1}), away=0)


def test_deviations_have_exact_derivatives_for_a_biased_walk_on_a_grid(tmp_path):
    walk = {"immature_diffusion": "5e4 m^2/s", "mature_diffusion": "1e4 m^2/s", "habitat_map": 1}
    grid = {"domain.resolution": "10 degree", "domain.on_grid": True}
    names = ["immature_diffusion", "mature_diffusion", "forage_exponent", "varying.habitat_map"]
    case = observing(
        fe_fish.load("box-basin", CASES["box-basin"] | grid | {"parameters": walk}), tmp_path, True, names[:3]
    )
    check_derivatives(case.with_entries({"varying.habitat_map": MAP, "estimate.parameters": names}))


@pytest.mark.slow
def test_deviations_have_exact_derivatives_through_an_equilibrium(tmp_path):
    case = varying("box-basin", tmp_path, changes={"time.step": "30 day", "domain.resolution": "14 degree"})
    names = ["varying.recruitment_max", "varying.spawning_half_saturation"]
    check_derivatives(case.with_entries({"estimate.parameters": names, "spin_up.equilibrium": "fished"}))


@pytest.mark.slow
def test_deviations_have_exact_derivatives_on_two_ranks(on_ranks, saved, tmp_path):
    splits = {"box-basin": {"solver.size_ranks": 1}, "layered-basin": {"solver.size_ranks": 2}, "atlantic-bigeye": {}}
    cases = [saved(varying(name, tmp_path / name, True).with_entries(splits[name]), f"{name}.toml") for name in splits]
    script = "import sys, fe_fish; from tests.derivatives import check_derivatives\n"
    script += "for name in sys.argv[1:]: check_derivatives(fe_fish.load(name))"
    on_ranks("-c", script, *cases, ranks=2)


def test_each_period_has_its_own_factor_and_the_spin_up_none(tmp_path):
    changes = {
        "time.start": "2000-03",
        "time.months": 5,
        "spin_up.years": 1,
        "parameters.recruitment_max": "0 / m^3 / s",
    }
    case = uniform_sea(tmp_path, changes | {"time.calendar": "360_day", "time.step": "1 day"})
    values = [0.5, -1.0, 0.2]  # March; April to June; July
    table = {"by": "quarter", "sd": 1, "values": values}
    fish = fe_fish.run(case.with_entries({"varying.natural_mortality": table})).data["numbers"].sum(axis=1)
    plain = fe_fish.run(case).data["numbers"].sum(axis=1)
    more_deaths = 4.2438e-8 * 30 * 86400 * np.cumsum(np.exp(np.repeat(values, [1, 3, 1])) - 1)
    np.testing.assert_allclose(fish / plain, np.exp(-more_deaths), rtol=1e-5)


def test_a_parameter_of_either_sign_has_its_deviation_added(small):
    table = {"by": "year", "sd": "1 K", "values": [3.0]}
    varied = fe_fish.run(small.with_entries({"varying.temperature_threshold": table}))
    moved = fe_fish.run(small.with_entries({"parameters.temperature_threshold": "23 degC"}))
    xr.testing.assert_allclose(varied.data["biomass"], moved.data["biomass"], rtol=1e-10)


def test_a_map_of_deviations_gives_the_catches_of_the_equivalent_law(tmp_path):
    case = uniform_sea(tmp_path, NET)
    table = {"by": "place", "sd": 1, "range": "1500 km", "spacing": "10 degree"}
    labels = simulator_of(case.with_entries({"varying": {"fleets.net.catchability": table}})).variations.deviations
    lon, lat = map(np.array, labels["varying.fleets.net.catchability"].labels().values())
    mapped = case.with_entries({"varying.fleets.net.catchability": table | {"values": list(lon / 60 + lat / 20)}})
    by_law = case.with_law("fleets.net.selectivity", lambda lon, lat: np.e ** (lon / 60 + lat / 20))
    xr.testing.assert_allclose(fe_fish.run(mapped).data["catch"], fe_fish.run(by_law).data["catch"], rtol=1e-9)


def test_deviations_keep_their_dates_and_decay_after_the_last_value(small):
    table = {"by": "month", "sd": 1, "correlation": 0.5, "values": [0.4, 0.8]}
    case = small.with_entries({"varying.recruitment_max": table}).with_entries(
        {"time.start": "1999-12", "time.months": 5}
    )
    assert simulator_of(case).parameters["varying.recruitment_max"].tolist() == [0, 0.4, 0.8, 0.4, 0.2]


def test_the_spatial_prior_converges_to_materns_correlation():
    def error(spacing):
        grid = MaternGrid((0, -24, 48, 24), spacing)
        lon, lat = grid.knots()
        covariance = np.linalg.inv(grid.precision(15))
        np.testing.assert_allclose(covariance.diagonal(), 1)
        distance = np.degrees(np.arccos(np.cos(np.radians(lat)) * np.cos(np.radians(lon - 24)))) * np.sqrt(8) / 15
        near = (distance > 0) & (distance < 3)
        return abs(covariance[distance.argmin(), near] - distance[near] * special.k1(distance[near])).max()

    assert error(1.5) < min(0.03, error(3) / 2)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"by": "month", "correlation": 0.6}, lambda i, j: 0.6 ** abs(i - j)),
        ({"by": "month", "correlation": 1}, lambda i, j: 1.0 + np.minimum(i, j)),
        ({"by": "season", "correlation": 0.3}, lambda i, j: 0.3 ** np.minimum(abs(i - j), 12 - abs(i - j))),
    ],
)
def test_deviations_in_time_have_the_stated_correlations(small, table, expected):
    case = small.with_entries({"varying.swim_speed": table | {"sd": 1}, "time.months": 12})
    covariance = np.linalg.inv(simulator_of(case).variations.deviations["varying.swim_speed"].precision())
    np.testing.assert_allclose(covariance, np.fromfunction(expected, (12, 12)), atol=1e-3)


def test_a_tuned_sd_maximises_the_marginal_likelihood():
    """The model is linear, so its marginal likelihood is known exactly."""
    random = np.random.default_rng(0)
    design = random.normal(size=(60, 40))
    data = design @ random.normal(0, 0.2, 40) + random.normal(size=60)

    def marginal(sd):
        covariance = np.eye(60) + sd**2 * design @ design.T
        return np.linalg.slogdet(covariance)[1] + data @ np.linalg.solve(covariance, data)

    prior = priors.DeviationPrior("", slice(0, 40), np.eye(40), 0.5, False, True, 0.5, np.zeros(40))
    for _ in range(2):
        (prior,) = priors.tuned([prior], np.zeros(40), -design.T @ data, design.T @ design + prior.precision)
    assert prior.sd == pytest.approx(optimize.minimize_scalar(marginal, bounds=(0.01, 2)).x, rel=1e-3)


def test_tuning_survives_data_of_negative_curvature_and_an_sd_stops_at_its_limit():
    prior = priors.DeviationPrior("", slice(0, 3), np.eye(3), 0.5, True, True, 0.5, np.zeros(3), max_sd=1.2)
    (found,) = priors.tuned(
        [prior], np.zeros(3), np.array([-300.0, -300, 0]), np.diag([50.0, 50, -2]) + prior.precision
    )
    assert found.sd == 1.2


@pytest.fixture(scope="module")
def recruiting():
    """Eight years of a small stock, whose catches and lengths inform all but the last year's recruitment."""
    changes = {"time.months": 96, "size.cells": 12, "age.max": "4 year", "time.step": "30 day", "twin.noise": True}
    changes |= {"fleets.purse_seine.length_likelihood": {"type": "multinomial"}, "projection.years": 2}
    changes |= {
        "varying": {"recruitment_max.tropics.value": {"by": "year", "sd": 0.5}},
        "estimate.solver_tolerance": 1e-8,
    }
    changes |= {"estimate.method": "l-bfgs-b", "estimate.interval_runs": 0}
    names = ["recruitment_max.tropics.value", "varying.recruitment_max.tropics.value"]
    return fe_fish.load("atlantic-bigeye", changes | {"estimate.parameters": [*names, f"{names[1]}.sd"]})


@pytest.mark.slow
def test_a_twin_finds_good_and_bad_years_and_hands_them_on(recruiting, tmp_path):
    fit = fe_fish.twin(recruiting, tmp_path)
    assert fit.summary["converged"]
    estimates = fit.summary["estimates"]
    level, sd, found = estimates.values()
    assert found["month"][:2] == ["2000-01", "2001-01"]
    yearly, truth = level["value"] * np.exp(found["value"]), level["truth"] * np.exp(found["truth"])
    np.testing.assert_allclose(yearly, truth, rtol=0.1)
    assert sd["value"] == pytest.approx(np.std(found["truth"], ddof=1), rel=0.15)
    shares = 1 - (np.array(found["sd"]) / sd["value"]) ** 2
    np.testing.assert_allclose(found["prior_mean"], -shares * sd["value"] ** 2 / 2, atol=0.01)

    fitted = fe_fish.load(tmp_path / "fitted.toml")
    assert list(fitted.settings.varying["recruitment_max.tropics.value"].values) == found["value"]
    brief = {"projection.draws": 3, "projection.impact": False, "projection.reference_points": False}
    assert fe_fish.project(fitted.with_entries(brief)).summary["draws"] == 3

    recruits = fit.summary["series"]["recruits"]
    np.testing.assert_allclose(recruits["value"], recruits["truth"], rtol=0.1)
    assert recruits["value"] != recruits["truth"]
    assert "The dashed line is the truth" in (tmp_path / "report.html").read_text()


def test_a_map_of_catchability_is_recovered_and_its_errors_widen_where_no_one_fishes(tmp_path):
    (tmp_path / "effort.csv").write_text("west,east,south,north,month,effort\n40,80,-20,20,1,9\n40,80,-20,20,2,9\n")
    name = "varying.fleets.net.catchability"
    changes = NET | {"fleets.net.effort": "effort.csv", "domain.resolution": "2.5 degree", "output.grid": "2.5 degree"}
    changes |= {"domain.box": {"west": 40, "east": 100, "south": -20, "north": 20}, "size.cells": 3}
    changes |= {name: {"by": "place", "sd": 0.5, "range": "1500 km"}, "estimate.parameters": [name], "twin.noise": True}
    fit = fe_fish.twin(uniform_sea(tmp_path, changes), tmp_path / "out")
    assert fit.summary["converged"]
    found = {key: np.array(value) for key, value in fit.summary["estimates"][name].items()}
    fished, far = found["lon"] <= 80, found["lon"] > 93
    assert np.corrcoef(found["value"][fished], found["truth"][fished])[0, 1] > 0.9
    assert found["sd"][fished].mean() < 0.2
    assert found["sd"][far].min() > 0.48
    print(
        np.corrcoef(found["value"][fished], found["truth"][fished])[0, 1],
        len(fished),
        fit.summary["iterations"],
        fit.summary["seconds"],
    )


def test_a_lognormal_prior_is_normal_in_the_logarithm(observed):
    prior = {"type": "lognormal", "mean": "5 m/s", "sd": 0.4}
    controls = problem_of(observed.with_entries({"estimate.priors.swim_speed": prior}), MPI.COMM_SELF)[0].controls
    cost, gradient = controls.prior_cost(np.array([1, 1.5, 1, 1]))  # 15 m/s
    assert cost == pytest.approx(np.log(3) ** 2 / 0.32)
    assert gradient == pytest.approx([0, np.log(3) / 0.16 / 1.5, 0, 0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"varying.swim_sped": MONTHLY}, "no parameter 'swim_sped' that can vary. Did you mean 'swim_speed'"),
        ({"varying.swim_speed": MONTHLY | {"values": [0.1]}}, "the case has 2 months, but there are 1 values"),
        ({"varying.swim_speed": MAP | {"values": [0.1]}}, r"there are \d+ deviations by place, but 1 values"),
        ({"varying.swim_speed": MONTHLY | {"range": "9 km"}}, "'range' is not for deviations by month"),
        ({"varying.swim_speed": {"by": "place", "sd": 1}}, "need a range"),
        ({"varying.swim_speed": {"by": "place", "sd": 1, "range": "9 km"}}, "widen `spacing`"),
        ({"varying.swim_speed": MONTHLY | {"sd": "1 m/s"}}, r"varying\.swim_speed: sd"),
        ({"varying.temperature_threshold": MONTHLY}, r"varying\.temperature_threshold: sd"),
        ({"estimate.parameters": ["varying.swim_speed"]}, "Give it a table"),
        ({"varying.swim_speed": MONTHLY, "estimate.parameters": ["varying.swim_speed.sd"]}, "follows from the dev"),
    ],
)
def test_faulty_tables_of_varying_parameters_are_refused(small, changes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.twin(small.with_entries({"estimate.parameters": ["swim_speed"]} | changes))
