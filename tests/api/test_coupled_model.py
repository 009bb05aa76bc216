"""Models of several components, and the size spectrum, which are built from outside the package."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fe_fish
from demos import predator_prey, size_spectrum
from fe_fish.case.units import YEAR
from fe_fish.modelling import Component, Equation, coupled_ocean_model
from tests.stocks import stop_after

CODE = Path(predator_prey.__file__)
CASE = CODE.with_suffix(".toml")
YEARS = np.arange(1, 37) * 30 * 86400 / YEAR


def per_square_metre(result, name):
    return result.data[name].sum(["lat", "lon"]) / result.data["sea_area"].sum()


def test_a_predator_and_its_prey_match_their_differential_equations():
    def rates(t, state):
        prey, predators, _ = state
        return prey * (3 * (1 - prey) - 400 * predators), predators * (4 * prey - 1.3), 0.3 * 2 * predators

    prey, predators, caught = solve_ivp(rates, (0, 3), [0.8, 2e-3, 0], t_eval=YEARS, rtol=1e-10, atol=1e-14).y
    result = fe_fish.run(fe_fish.load(CASE, {"time.calendar": "360_day", "time.step": "5 day"}))
    biomass = per_square_metre(result, "component_biomass")
    assert predators.argmax() < 30  # so the run has a turn of the cycle
    np.testing.assert_allclose(biomass.sel(component="prey"), 0.02 * prey, rtol=3e-4)
    np.testing.assert_allclose(biomass.sel(component="predator"), 2 * predators, rtol=3e-4)
    np.testing.assert_allclose(per_square_metre(result, "biomass"), 2 * predators, rtol=3e-4)
    np.testing.assert_allclose(per_square_metre(result, "catch")[0].cumsum(), caught, rtol=3e-4)
    np.testing.assert_allclose(result.function("prey").x.array, prey[-1], rtol=3e-4)
    assert result.summary["balance_error"] < 1e-6
    assert not result.summary["warnings"]


@pytest.mark.slow
def test_the_equilibrium_of_a_predator_and_its_prey_has_both():
    result = fe_fish.run(fe_fish.load(CASE, {"spin_up.equilibrium": "fished", "time.months": 1}))
    prey = 1.3 / 4
    expected = [2 * 3 * (1 - prey) / 400, 0.02 * prey]
    np.testing.assert_allclose(per_square_metre(result, "component_biomass").squeeze(), expected, rtol=0.01)


def test_components_exchange_fish_at_the_same_place_and_length():
    def weak_form(space, law, fishing):
        p, q = space.trial, space.test
        moving = space.integral((law["leaving"] * p - law["arriving"]) * q)
        return Equation(space, space.integral((law["mortality"] + fishing) * p * q), terms={"moving": moving})

    common = {"weight": lambda: 1.0, "mortality": lambda: 0.0}
    young = common | {"leaving": lambda: 1 / YEAR, "arriving": lambda: 0.0, "start": lambda length: length}
    old = common | {
        "leaving": lambda: 0.0,
        "arriving": lambda density_of: density_of("young") / YEAR,
        "start": lambda: 0.0,
    }
    components = {"young": Component(young, weak_form), "old": Component(old, weak_form)}
    model = fe_fish.register_model(coupled_ocean_model("stages", predator_prey.PredatorPrey, components))
    changes = {"model": model.name, "fleets": {}, "time.months": 12, "time.calendar": "360_day", "estimate": {}}
    result = fe_fish.run(fe_fish.load(CASE, changes))
    density = result.function("old")
    lengths = density.function_space.tabulate_dof_coordinates()[:, 2]
    np.testing.assert_allclose(density.x.array, lengths * (1 - np.exp(-YEARS[11])), rtol=1e-4)
    balance = result.summary["balance"]
    assert balance["terms.old.moving"] == pytest.approx(-balance["terms.young.moving"], rel=1e-5)


@pytest.mark.slow
@pytest.mark.pictures
@pytest.mark.parametrize("backend", ["structured", "dolfinx"])
def test_a_coupled_model_runs_by_command_on_two_ranks_and_reports_each_component(command, tmp_path, backend):
    changes = {
        "time.months": 6,
        "fleets.line.selectivity.type": "saturating",
        "fleets.line.selectivity.midpoint": "1 m",
    }
    options = [f"--set={key}={value}" for key, value in (changes | {"solver.backend": backend}).items()]
    command("run", CASE, "--laws", CODE, "--out", tmp_path, *options, ranks=2)
    found, expected = fe_fish.open_result(tmp_path), fe_fish.run(fe_fish.load(CASE, changes))
    for name in ("component_biomass", "component_numbers", "catch"):
        np.testing.assert_allclose(found.data[name], expected.data[name], rtol=1e-5)
    np.testing.assert_allclose(found.function("prey").x.array.mean(), expected.function("prey").x.array.mean(), 1e-5)
    assert "component" in (tmp_path / "report.html").read_text()


def test_a_stopped_run_of_a_coupled_model_resumes_to_the_same_result(tmp_path):
    case = fe_fish.load(CASE, {"time.months": 6})
    with pytest.raises(fe_fish.Stopped):
        fe_fish.run(case, tmp_path, progress=stop_after(3), report=False)
    resumed = fe_fish.run(case, tmp_path, resume=True, report=False)
    assert resumed.summary["resumed"]
    np.testing.assert_allclose(resumed.data["component_biomass"], fe_fish.run(case).data["component_biomass"], 1e-12)


def test_each_component_has_its_own_start_and_can_read_a_further_field():
    case = fe_fish.load(CASE, {"time.months": 1, "forcing.larvae": "0.3 / m^3", "fleets": {}, "estimate": {}})
    with pytest.raises(fe_fish.InputError, match=r"NAME\.start"):
        case.with_start(lambda x: 0.8 + 0 * x[0])
    still = case.with_entries(
        {"parameters": {"attack": "0 m^2/s", "predator_mortality": "0 / s", "prey_capacity": "0.3 / m^2"}}
    )
    result = fe_fish.run(still.with_law("prey.start", lambda larvae: larvae))
    np.testing.assert_allclose(per_square_metre(result, "component_biomass").squeeze(), [2 * 2e-3, 0.02 * 0.3])


@pytest.mark.slow
def test_the_preys_parameters_are_recovered_from_catches_of_the_predator(tmp_path):
    summary = fe_fish.twin(fe_fish.load(CASE, {"time.months": 24, "time.step": "1 month"}), tmp_path).summary
    assert summary["converged"]
    assert summary["largest_error"] < 0.01


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"output.field": True}, "output.field: this is not available"), ({"solver.accuracy": "5 %"}, "accuracy")],
)
def test_what_needs_a_single_population_is_refused(changes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.run(fe_fish.load(CASE, changes))


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"search_exponent": 0.7}, {"larval_supply": "1e7 / m^3 / year"}])
def test_a_size_spectrum_in_a_uniform_sea_has_the_analytic_slope(changes):
    case = fe_fish.load(size_spectrum.CASE).with_entries(size_spectrum.UNIFORM_SEA | {"parameters": changes})
    expected = -(2 + changes.get("search_exponent", 0.8) - 0.67)
    assert size_spectrum.analytic_slope(case) == pytest.approx(expected)
    assert size_spectrum.slope(fe_fish.run(case)) == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_the_size_spectrum_demo_is_short_and_sound_on_a_real_ocean(tmp_path):
    assert len(Path(size_spectrum.__file__).read_text().splitlines()) < 150
    result = size_spectrum.main(tmp_path)
    assert not result.summary["warnings"]
    assert result.summary["min_density"] >= 0
    assert "The size spectrum" in (tmp_path / "report.html").read_text()
