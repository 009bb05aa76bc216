"""Objectives of the user's own, and pyadjoint's usual idioms on them and on a fit's cost."""

import json
import math
from functools import cache

import numpy as np
import pyadjoint
import pytest

import fe_fish
from tests.derivatives import CASES
from tests.estimation.taylor_orders import orders
from tests.marks import slow, slow_except
from tests.stocks import bare

MONTH = 30 * 86400
on_one_rank = cache(orders)


@pytest.fixture(autouse=True)
def _fresh_tape():
    """Keep a test's annotation and working tape from the next."""
    with pyadjoint.set_working_tape():
        yield
    pyadjoint.pause_annotation()


@pytest.mark.parametrize("name", slow_except(["terms", "integrals", "components"], "components"))
def test_taylor_remainders_of_an_objective_are_of_second_order_through_nonlinear_equations(name):
    found = on_one_rank(name, "structured")
    assert found["orders"] == pytest.approx([2, 2], abs=0.05)
    assert found["tangent"] == pytest.approx(1, rel=1e-7)
    assert min(map(abs, found["gradient"])) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["structured", "dolfinx"])
@pytest.mark.parametrize("name", ["terms", "integrals", "components"])
def test_they_are_so_on_two_ranks_with_either_back_end(on_ranks, name, backend):
    found = json.loads(on_ranks("-m", "tests.estimation.taylor_orders", name, backend, ranks=2).stdout)
    assert found["orders"] == pytest.approx([2, 2], abs=0.05)
    assert found["tangent"] == pytest.approx(1, rel=1e-6)
    assert found["gradient"] == pytest.approx(on_one_rank(name, "structured")["gradient"], rel=1e-5)


@pytest.mark.parametrize("name", slow_except(CASES, "box-basin"))
def test_a_runs_series_are_those_of_its_result(name):
    case = fe_fish.load(name, CASES[name])
    fleet = next(iter(case.settings.fleets))
    case = case.with_entries({"estimate.parameters": [f"fleets.{fleet}.catchability"]})
    runs = []
    fe_fish.reduced_functional(case, lambda run: runs.append(run) or run.catch[0])
    data = fe_fish.run(case).data
    expected = {"catch": data["catch"], "biomass": data["biomass"], "spawning_biomass": data["spawning_biomass"]}
    for series, values in expected.items():
        by_month = values.sum([each for each in values.dims if each != "time"])
        np.testing.assert_allclose(getattr(runs[0], series).astype(float), by_month, rtol=1e-8)
    of_fleet = data["catch"].sel(fleet=fleet).fillna(0).values.reshape(2, -1).sum(axis=1)
    np.testing.assert_allclose(runs[0].catch_of(fleet).astype(float), of_fleet, rtol=1e-8)


@pytest.fixture
def fished(tmp_path):
    """A still stock of 1 kg / m^2 with F = 0.2 a month, which its one control scales. Its west is a quarter of it."""
    net = {"catchability": f"{0.2 / MONTH} / s", "effort": 1}
    west = {"west": 0, "east": 1, "south": -2, "north": 2}
    changes = {"fleets.net": net, "regions.west": west, "estimate.parameters": ["fleets.net.catchability"]}
    return bare(tmp_path, changes | {"time.step": "1 day"})


def test_totals_by_region_and_integrals_have_their_exact_values(fished):
    def ratio(numerator):
        return float(fe_fish.reduced_functional(fished, lambda run: numerator(run) / run.biomass[-1]).functional)

    assert ratio(lambda run: run.biomass_in("west")[-1]) == pytest.approx(0.25, rel=1e-3)
    assert ratio(lambda run: sum(run.catch_of("net", "west"))) == pytest.approx(0.25 * np.expm1(0.6), rel=1e-3)
    assert ratio(lambda run: run.integral(lambda p, length: length * p**2)[0]) == pytest.approx(0.6 * np.exp(0.2), 1e-4)


def test_numpys_sums_of_a_series_stay_on_the_tape(fished):
    def objective(run):
        total = np.sum(run.catch) + 3 * np.mean(run.catch) + np.dot(np.ones(3), run.catch)
        return total / 3 / np.maximum(run.biomass[0] + run.catch[0], run.biomass[2])

    share = fe_fish.reduced_functional(fished, objective)
    assert (share([2]), share.derivative()[0]) == pytest.approx((-np.expm1(-1.2), 0.6 * np.exp(-1.2)), rel=1e-3)


def test_a_failure_beyond_the_bounds_names_the_control(fished):
    harvest = fe_fish.reduced_functional(fished, lambda run: sum(run.catch))
    with pytest.raises(fe_fish.SolverError, match=r"fleets\.net\.catchability is -1e\+03, beyond its bounds"):
        harvest([-1000])


def profit(run):
    """Return the catch less a cost of effort, in kg. Its peak is where the stock ends at half its start."""
    start = run.biomass[0] + run.catch[0]
    return sum(run.catch) - 0.3 * start * run.controls["fleets.net.catchability"]


OPTIMISERS = {
    "L-BFGS-B": lambda loss: pyadjoint.minimize(loss, bounds=loss.bounds),
    "Newton-CG": lambda loss: pyadjoint.minimize(loss, method="Newton-CG", options={"maxiter": 8, "xtol": 1e-3}),
    "TAO": lambda loss: pyadjoint.TAOSolver(pyadjoint.MinimizationProblem(loss), {"tao_type": "lmvm"}).solve(),
}


@pytest.mark.parametrize("name", OPTIMISERS)
def test_pyadjoints_optimisers_find_the_exact_optimum_of_an_objective_in_kilograms(fished, name):
    loss, tried = fe_fish.reduced_functional(fished, lambda run: -profit(run)), []
    loss.eval_cb_pre = lambda values: tried.extend(map(float, np.ravel(values)))
    best = OPTIMISERS[name](loss)
    assert name == "L-BFGS-B" or max(tried) < 2
    assert float(np.ravel(best)[0]) == pytest.approx(np.log(2) / 0.6, rel=1e-3)


@pytest.fixture(scope="module")
def misfitted(tmp_path_factory):
    """A case that observes its own catches, and whose natural mortality is then raised by the factor 1 / 0.7073."""
    folder = tmp_path_factory.mktemp("misfitted")
    changes = {"domain.resolution": "8 degree", "size.cells": 5, "time.months": 3, "time.step": "15 day"}
    case = fe_fish.load(
        "box-basin",
        changes | {"output.grid": "10 degree", "parameters.swim_speed": "1 m/s", "initial.density": "1e-4 / m^3"},
    )
    fe_fish.run(case, folder, report=False)
    free = ["natural_mortality", "swim_speed", "fleets.purse_seine.catchability"]
    data = {"fleets.purse_seine.catch": str(folder / "catch.csv"), "estimate.parameters": free}
    return case.with_entries(data | {"parameters.natural_mortality": "6e-8 / s"})


@pytest.mark.parametrize("name", [slow("Newton-CG"), slow("TAO")])
def test_pyadjoints_optimisers_recover_the_truth_from_a_fits_cost(misfitted, name):
    best = OPTIMISERS[name](fe_fish.reduced_functional(misfitted))
    assert list(map(float, best)) == pytest.approx([0.7073, 1, 1], abs=0.005)


def test_a_fits_cost_holds_an_unstated_dispersion_and_so_is_quadratic_around_the_truth(misfitted):
    cost = fe_fish.reduced_functional(misfitted)
    least, near, far = (cost([0.7073, 1, 1 + step]) for step in (0, 0.05, 0.1))
    assert (far - least) / (near - least) == pytest.approx(4, rel=0.1)


def test_a_penalty_can_be_added_to_a_fits_cost_without_knowing_its_tape(misfitted):
    cost = fe_fish.reduced_functional(misfitted)
    value, gradient = cost([1.1, 1, 1]), np.array(cost.derivative(), float)
    pyadjoint.continue_annotation()
    total = cost.functional + 100 * cost.controls[0].control ** 2
    pyadjoint.pause_annotation()
    penalised = pyadjoint.ReducedFunctional(total, list(cost.controls))
    assert penalised([1.1, 1.0, 1.0]) == pytest.approx(value + 121)
    assert penalised.derivative() == pytest.approx(gradient + np.array([220, 0, 0]))


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda run: run.catch, "one taped number, but gave ndarray"),
        (lambda run: math.log(run.biomass[-1]) + sum(run.catch) / 1e9, "off the tape"),
        (lambda run: min(run.biomass) + sum(run.catch), "off the tape"),
        (lambda run: math.exp(run.controls["fleets.net.catchability"]) * run.catch[0], "off the tape"),
        (lambda run: float(run.catch[0]), "one taped number, but gave float"),
        (lambda run: run.catch_of("nett")[0], "Did you mean 'net'"),
        (lambda run: run.biomass_in("vest")[0], "Did you mean 'west'"),
        (lambda run: run.integral(lambda p, grad: grad(p))[0], "must be a scalar"),
    ],
)
def test_a_faulty_objective_is_refused(fished, objective, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.reduced_functional(fished, objective)


def test_a_parameter_varies_by_place_and_month_together(fished):
    """Only the second month's deviations act on that month's catch over the biomass before it, and they add up."""
    table = {"by": ["month", "place"], "sd": 0.5, "range": "4 degree", "spacing": "4 degree"}
    name = "fleets.net.catchability"
    case = fished.with_entries({"varying": {name: table}, "estimate.parameters": [name, f"varying.{name}"]})
    share = fe_fish.reduced_functional(case, lambda run: run.catch[1] / run.biomass[0])
    by_level, *by_deviations = share.derivative()
    by_month = np.reshape(by_deviations, (3, -1))
    assert by_month.shape[1] > 1
    assert by_month.sum(axis=1) == pytest.approx([0, by_level, 0], abs=1e-9)
    assert by_level == pytest.approx(0.2 * np.exp(-0.2), rel=1e-4)
    start = [pyadjoint.AdjFloat(x) for x in [1, *np.zeros(by_month.size)]]
    direction = [pyadjoint.AdjFloat(x) for x in np.cos(np.arange(len(start)))]
    assert pyadjoint.taylor_test(share, start, direction) > 1.95
