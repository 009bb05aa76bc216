"""Fleets that are known by their catch alone, and so are driven by it."""

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI

import fe_fish
from fe_fish.estimation.jobs import problem_of
from fe_fish.simulation.stages.outputs import CATCHES
from tests.advice.short_cases import CASES, SHORT
from tests.derivatives import check_derivatives
from tests.helpers import simulator_of, start_of, uniform_sea
from tests.marks import slow_except

FREE = {
    "box-basin": ["natural_mortality", "swim_speed", "weight_exponent"],
    "layered-basin": ["swim_speed", "predation_decline", "fleets.pole_and_line.selectivity.midpoint"],
    "atlantic-bigeye": ["growth.rate", "fleets.purse_seine.selectivity.peak", "weight.exponent"],
}


@pytest.fixture(scope="module", params=slow_except(CASES, "box-basin", "atlantic-bigeye"))
def driven(request, tmp_path_factory):
    """A run that effort drove, its case with the first fleet driven by that run's catch, and that fleet's entry."""
    folder, case = tmp_path_factory.mktemp("effort"), fe_fish.load(request.param, SHORT | CASES[request.param])
    result, (first, *others) = fe_fish.run(case, folder), case.settings.fleets
    changes = {f"fleets.{first}.effort": None, "estimate.parameters": FREE[request.param]}
    changes |= {
        f"fleets.{name}.{kind}": str(folder / f"{kind}.csv")
        for name in (first, *others)
        for kind in ("catch", "lengths")
    }
    return result, case.with_entries(changes), f"fleets.{first}"


def with_scaled_catch(case, fleet, factor, path):
    """Return the case with a fleet's catch times a factor, in a new table at `path`. `fleet` is its dotted entry."""
    rows = pd.read_csv(case.settings.fleets[fleet.split(".")[1]].catch.file)
    rows.assign(catch_kg=factor * rows["catch_kg"]).to_csv(path, index=False)
    return case.with_entries({f"{fleet}.catch": str(path)})


def test_a_catch_driven_fleet_takes_its_catch_in_every_place(driven):
    by_effort, by_catch = driven[0].data, fe_fish.run(driven[1])
    np.testing.assert_allclose(by_catch.data["catch"][0], by_effort["catch"][0], rtol=1e-6)
    assert by_catch.summary["balance_error"] < 1e-6
    assert by_catch.data["shortfall"].sum() < 1e-9 * by_effort["catch"].sum()


@pytest.mark.parametrize("name", slow_except(CASES, "box-basin", "atlantic-bigeye"))
def test_the_same_catches_deplete_the_large_fish_as_their_effort_did(name, tmp_path):
    """It compares what the fleets remove, since what they leave is much the same as without fishing."""
    own = {"box-basin": {"fleets.purse_seine.effort": 0.2}, "layered-basin": {"ages.months": [1] * 3 + [3] * 16}}
    case = fe_fish.load(name, SHORT | CASES[name] | {"time.months": 24, "scenarios": {}} | own.get(name, {}))
    by_effort, fleets = fe_fish.run(case, tmp_path).data, case.settings.fleets
    by_catch_alone = {f"fleets.{fleet}.effort": None for fleet in fleets}
    by_catch_alone |= {f"fleets.{fleet}.catch": str(tmp_path / "catch.csv") for fleet in fleets}
    by_catch, unfished = (fe_fish.run(case.with_entries(each)).data for each in (by_catch_alone, {"fleets": {}}))

    def depletion(data):
        large = slice(float(np.median(unfished["size"].where(unfished["numbers"][-1] > 0, drop=True))), None)
        return 1 - float(data["numbers"][-1].sel(size=large).sum() / unfished["numbers"][-1].sel(size=large).sum())

    assert depletion(by_effort) > 0.05
    assert depletion(by_catch) == pytest.approx(depletion(by_effort), rel=0.01)


def with_catch_in_numbers(case, fleet, result, path, factor=1.0):
    """Return the case with a fleet's catch given as `factor` times the fish that a run caught, and those numbers."""
    fish = factor * result.data["catch_numbers"][0].sum("size").values
    pd.DataFrame({"year": 2000, "month": 1 + np.arange(len(fish)), "catch_n": fish}).to_csv(path, index=False)
    return case.with_entries({f"{fleet}.catch": str(path)}), fish


def test_a_catch_in_numbers_is_taken_as_fish(driven, tmp_path):
    case, fish = with_catch_in_numbers(*driven[1:], driven[0], tmp_path / "catch.csv")
    result = fe_fish.run(case)
    np.testing.assert_allclose(result.data["catch_numbers"][0].sum("size"), fish, rtol=1e-6)
    (found,) = result.summary["catch_driven"].values()
    assert found["reported_fish"] == pytest.approx(fish.sum())
    assert found["reported_kg"] == pytest.approx(float(result.data["catch"][0].sum()))

    result = fe_fish.run(with_catch_in_numbers(*driven[1:], driven[0], tmp_path / "catch.csv", 1e4)[0])
    (found,) = result.summary["catch_driven"].values()
    assert found["shortfall_fish"] == pytest.approx(1e4 * fish.sum() - float(result.data["catch_numbers"][0].sum()))


@pytest.mark.parametrize("factor", [1, 25])
def test_the_gradient_is_exact_for_a_catch_in_numbers(driven, tmp_path, factor):
    assert_exact_gradient(with_catch_in_numbers(*driven[1:], driven[0], tmp_path / "catch.csv", factor)[0])


def test_catch_beyond_the_stock_is_reported_as_shortfall(driven, tmp_path):
    result = fe_fish.run(with_scaled_catch(*driven[1:], 1e4, tmp_path / "catch.csv"))
    (found,) = result.summary["catch_driven"].values()
    assert found["reported_kg"] == pytest.approx(1e4 * driven[0].data["catch"][0].sum())
    assert found["shortfall_kg"] == pytest.approx(found["reported_kg"] - result.data["catch"][0].sum())
    assert found["shortfall_kg"] > found["reported_kg"] / 2
    assert result.summary["min_density"] >= 0
    assert result.summary["balance_error"] < 1e-6
    assert any("short of its reported catch" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("factor", [1, 25])
def test_the_gradient_is_exact_with_and_without_shortfall(driven, tmp_path, factor):
    assert_exact_gradient(with_scaled_catch(*driven[1:], factor, tmp_path / "catch.csv"))


def with_effort_limit(driven, path):
    """Return the driven case with four times the catch, and a `max_effort` that half of the fished cells exceed."""
    _, case, fleet = driven
    name = fleet.split(".")[1]
    case = with_scaled_catch(case, fleet, 4, path)
    most = np.median([effort for effort in first_efforts_of(case, name) if effort > 0])
    return case.with_entries({f"{fleet}.max_effort": most})


def first_efforts_of(case, fleet):
    """Return a catch-driven fleet's effort in each cell, in the first pulse of the case's first month."""
    simulator = simulator_of(case)
    (month,) = simulator.march(simulator.periods[:1], start_of(simulator), simulator.parameters)
    return month[CATCHES][fleet][0].effort


def test_the_derivatives_are_exact_where_effort_reaches_its_limit(driven, tmp_path):
    case = with_effort_limit(driven, tmp_path / "catch.csv")
    name = driven[2].split(".")[1]
    efforts = first_efforts_of(case, name) / case.settings.fleets[name].max_effort
    assert ((efforts > 0.71) & (efforts < 0.9999)).any()
    assert efforts.max() <= 1
    assert_exact_gradient(case)
    problem, k = problem_of(case, MPI.COMM_WORLD)[0], np.array([1.03, 0.97, 1.01])
    assert problem.jacobian(k, range(3))[1] == pytest.approx(problem.gradient(k), rel=1e-5)


def test_a_fleet_at_its_greatest_effort_catches_what_that_effort_would(tmp_path):
    pd.DataFrame({"year": [2000], "catch_kg": [1e15]}).to_csv(tmp_path / "catch.csv", index=False)
    limited = uniform_sea(tmp_path, {"fleets.net": {"catch": "catch.csv", "max_effort": 0.5}})
    at_the_limit, by_effort = (
        fe_fish.run(case) for case in (limited, uniform_sea(tmp_path, {"fleets.net.effort": 0.5}))
    )
    np.testing.assert_allclose(at_the_limit.data["catch"], by_effort.data["catch"], rtol=0.025)
    assert any("short of its reported catch" in warning for warning in at_the_limit.summary["warnings"])


def test_a_driving_catch_with_zero_likelihood_weight_is_not_fitted(driven):
    case = driven[1].with_entries({f"{driven[2]}.catch_likelihood.weight": 0})
    names = [dataset.name for dataset, _, _ in problem_of(case, MPI.COMM_WORLD)[0].terms]
    assert f"{driven[2]}.catch" not in names
    assert f"{driven[2]}.lengths" in names


def assert_exact_gradient(case):
    """Assert that the adjoint gradient of a case with three controls matches central differences."""
    problem = problem_of(case, MPI.COMM_WORLD)[0]
    k, h = np.array([1.03, 0.97, 1.01]), 1e-6
    differences = [(problem.cost(k + h * e) - problem.cost(k - h * e)) / (2 * h) for e in np.eye(3)]
    assert problem.gradient(k) == pytest.approx(differences, rel=2e-4)


@pytest.mark.slow
def test_the_gradient_with_a_catch_driven_fleet_matches_on_two_ranks(driven, on_ranks, saved):
    script = (
        "import sys, fe_fish, numpy; from mpi4py import MPI; from fe_fish.cli.progress import say; "
        "from fe_fish.estimation.jobs import problem_of; "
        "problem = problem_of(fe_fish.load(sys.argv[1]), MPI.COMM_WORLD)[0]; k = numpy.array([1.03, 0.97, 1.01]); "
        "say(' '.join(map(str, [problem.cost(k), *problem.gradient(k)])))"
    )
    case = driven[1] if driven[1].settings.model == "age-size" else driven[1].with_entries({"solver.size_ranks": 1})
    problem, k = problem_of(case, MPI.COMM_WORLD)[0], np.array([1.03, 0.97, 1.01])
    done = on_ranks("-c", script, saved(case), ranks=2)
    assert list(map(float, done.stdout.split())) == pytest.approx([problem.cost(k), *problem.gradient(k)], rel=1e-5), (
        done.stderr
    )


def test_a_catch_that_is_taken_at_the_start_spares_its_fish_the_whole_months_mortality(tmp_path):
    pd.DataFrame({"year": [2000], "month": 1, "catch_n": 1e9}).to_csv(tmp_path / "catch.csv", index=False)
    changes = {"time.months": 1, "time.step": "1 day", "time.calendar": "360_day", "time.catch_taken": "at-start"}
    changes |= {"parameters.natural_mortality": f"{0.5 / 30} / day", "parameters.recruitment_max": "0 / m^3 / s"}
    unfished, fished = (
        fe_fish.run(uniform_sea(tmp_path, changes | fleets)).data for fleets in ({}, {"fleets.net.catch": "catch.csv"})
    )
    assert float(fished["catch_numbers"].sum()) == pytest.approx(1e9)
    assert float((unfished["numbers"] - fished["numbers"])[-1].sum()) == pytest.approx(1e9 * np.exp(-0.5), rel=1e-3)


@pytest.mark.parametrize("driven", slow_except(["box-basin", "atlantic-bigeye"], "box-basin"), indirect=True)
def test_the_derivatives_are_exact_if_the_catch_is_taken_at_the_start(driven):
    check_derivatives(driven[1].with_entries({"time.catch_taken": "at-start"}))
