"""Terms that users add to a weak form: each is integrated as it is written, or else refused."""

import json

import numpy as np
import pyadjoint
import pytest
import ufl

import fe_fish
from fe_fish.fem.forms.symbols import AT_CENTRES
from fe_fish.fem.stepping.stabilisation import galerkin_matrix
from fe_fish.models.ocean_size.manufactured import Manufactured
from tests.fem.example_terms import cross_diffusion, immigration, leak
from tests.helpers import on_prisms, simulator_of, uniform_sea
from tests.marks import slow

BACKENDS = ["structured", "dolfinx"]
TINY = {"domain.resolution": "8 degree", "size.cells": 6, "time.months": 2, "time.step": "10 day"}
MORTALITY = 4.2438e-8


@pytest.fixture(scope="module")
def case():
    return fe_fish.load("box-basin", TINY | {"solver.tolerance": 1e-11, "output.grid": "10 degree"})


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_leak_term_equals_higher_mortality(case, backend):
    leaking = fe_fish.run(case.with_entries({"solver.backend": backend}).with_term("leak", leak, leak_rate="2e-8 / s"))
    dying = fe_fish.run(case.with_entries({"parameters.natural_mortality": f"{MORTALITY + 2e-8} / s"}))
    np.testing.assert_allclose(leaking.data["biomass"], dying.data["biomass"], rtol=1e-8)
    balance = leaking.summary["balance"]
    assert balance["terms.leak"] / balance["deaths"] == pytest.approx(2e-8 / MORTALITY)
    assert leaking.summary["balance_error"] < 1e-9


def test_a_diffusion_term_equals_higher_diffusion_parameters(case):
    def spreading(p, q, grad, more):
        return more * ufl.dot(grad(p), grad(q))

    spread = fe_fish.run(case.with_term("spreading", spreading, more="5e4 m^2/s"))
    faster = {"parameters.diffusion_min": "6e4 m^2/s", "parameters.diffusion_max": "15e4 m^2/s"}
    assert spread.summary["solver"]["backend"] == "structured"
    assert not any("per degree" in warning for warning in spread.summary["warnings"])
    np.testing.assert_allclose(
        spread.data["biomass"], fe_fish.run(case.with_entries(faster)).data["biomass"], rtol=1e-8
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_source_fills_an_empty_sea(tmp_path, backend):
    """dN/dt = S - m N, where S is the integral of arrivals * length over the sea."""
    changes = {"initial.density": "0 / m^3", "parameters.recruitment_max": "0 / m^3 / s", "time.step": "1 day"}
    case = uniform_sea(tmp_path, changes | {"solver.backend": backend})
    summary = fe_fish.run(case.with_term("immigration", immigration, arrivals="1e-12 / m^4 / s")).summary
    area = 6371e3**2 * np.radians(30) * 2 * np.sin(np.radians(10))
    source, seconds = 1e-12 * area * (1.2**2 - 0.4**2) / 2, 60 * 86400
    assert summary["balance"]["terms.immigration"] == pytest.approx(-source * seconds, rel=1e-3)
    survival = (1 - np.exp(-MORTALITY * seconds)) / (MORTALITY * seconds)
    assert summary["balance"]["end"] == pytest.approx(-summary["balance"]["terms.immigration"] * survival, rel=1e-5)


@pytest.mark.parametrize(
    "term",
    [
        lambda p, q, dx: 2e-8 * p * q * dx(degree=2),
        lambda p, q, dx, lon: 2e-8 * ufl.sin(lon) ** 2 * p * q * dx,
        lambda p, q, grad, dx: cross_diffusion(p, q, grad, dx, 3e3),
        lambda p, q, grad, d_length: 1e-5 * grad(p)[0] * d_length(q) + 1e4 * ufl.dot(grad(p), grad(q)),
        lambda p, q, d_length: 1e-9 * d_length(p) * q,
        lambda p, q, d_length, dx: 1e-9 * d_length(p) * q * dx(metadata=AT_CENTRES),
        lambda p, q, length: 2e-8 * ufl.atan2(length, 2) * p * q,
    ],
)
def test_terms_beyond_the_structured_back_end_match_plain_dolfinx_assembly(case, term):
    added = case.with_term("own", term)
    simulator = simulator_of(added)
    assert simulator.dynamics.stepper.backend.name == "dolfinx"
    values = simulator.fishery.first_values()
    matrix = galerkin_matrix(simulator.dynamics.stepper.scheme.operator(values, 1.0), simulator.layout)
    expected = on_prisms(added, values)
    assert abs(matrix - expected).max() < 1e-9 * abs(expected - on_prisms(case, values)).max()
    assert fe_fish.run(added).summary["balance_error"] < 1e-9
    with pytest.raises(fe_fish.InputError, match='"structured" cannot take this form, because'):
        fe_fish.run(added.with_entries({"solver.backend": "structured"}))


def test_a_leak_removes_as_many_fish_under_another_quadrature_rule(case):
    lumped = fe_fish.run(case.with_term("leak", leak, leak_rate="2e-8 / s")).summary["balance"]
    exact = fe_fish.run(case.with_term("leak", lambda p, q, dx: 2e-8 * p * q * dx(degree=2))).summary["balance"]
    assert exact["terms.leak"] == pytest.approx(lumped["terms.leak"], rel=5e-3)


@pytest.mark.slow
def test_cross_diffusion_converges_to_a_manufactured_solution():
    errors = [Manufactured("neumann", cross_diffusion=0.2).error(1 / n, 8 * n, 10 * n) for n in (1, 2)]
    assert 1.9 < np.log2(errors[0] / errors[1]) < 2.4


TAYLOR = """
import json, sys, fe_fish, numpy as np
from mpi4py import MPI
cost = fe_fish.reduced_functional(fe_fish.load(sys.argv[1], laws=sys.argv[2]))
orders = []
for direction in np.eye(len(cost.controls)):
    k = np.full(len(direction), 1.2)
    here, slope = float(cost(k.tolist())), np.array(cost.derivative(), float) @ direction
    left = [abs(float(cost((k + h * direction).tolist())) - here - h * slope) for h in (0.02, 0.01, 0.005)]
    orders.append(np.log2(np.divide(left[:-1], left[1:])).tolist())
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(orders))
"""


@pytest.mark.parametrize("ranks", [slow(1), 2])
def test_taylor_remainders_in_terms_parameters_are_of_second_order(on_ranks, case, saved, tmp_path, ranks):
    case = case.with_term("cross_diffusion", cross_diffusion, cross="2e3 m^2/s")
    case = case.with_term("immigration", immigration, arrivals="1e-9 / m^4 / s")
    fe_fish.run(case, tmp_path).data.close()
    observed = {"fleets.purse_seine.catch": str(tmp_path / "catch.csv"), "solver.tolerance": 1e-12}
    case = case.with_entries(observed | {"estimate.parameters": ["cross", "arrivals", "swim_speed"]})
    (tmp_path / "terms.py").write_text("from tests.fem.example_terms import cross_diffusion, immigration")
    done = on_ranks("-c", TAYLOR, saved(case), tmp_path / "terms.py", ranks=ranks)
    np.testing.assert_allclose(json.loads(done.stdout), np.full((3, 2), 2.0), atol=0.1)


def test_structured_gradients_by_the_parameters_of_terms_pass_a_taylor_test(case, tmp_path):
    case = case.with_term("leak", leak, leak_rate="2e-8 / s")
    case = case.with_term("immigration", immigration, arrivals="1e-9 / m^4 / s")
    fe_fish.run(case, tmp_path).data.close()
    fitted = {"fleets.purse_seine.catch": str(tmp_path / "catch.csv"), "estimate.parameters": ["leak_rate", "arrivals"]}
    start, direction = ([pyadjoint.AdjFloat(x) for x in row] for row in ([1.3, 0.7], [0.1, -0.2]))
    assert pyadjoint.taylor_test(fe_fish.reduced_functional(case.with_entries(fitted)), start, direction) > 1.9


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda p, q, ds: 1e-8 * p * q * ds, "integral over facets"),
        (lambda p, q: 1e-8 * p("+") * q("+") * ufl.dS, "integral over facets"),
        (lambda p, q, dx: 1e-8 * p * q * dx(1), "marked part"),
        (lambda p, q: 1e-8 * p * ufl.exp(q), "linear in q"),
        (lambda p: 1e-8 * p, "linear in q"),
        (lambda p, q, grad: grad(p) * q, "must give a scalar"),
        (lambda p, q: ufl.Coefficient(p.ufl_function_space()) * p * q, "of its own"),
        (lambda p, q, rate: rate * p * q, "asks for 'rate'"),
        ("p * q", "must be a function"),
        (lambda p, q, grad: -1e4 * ufl.div(grad(p)) * q, "integrate by parts"),
        (lambda p, q, d_length: d_length(d_length(p)) * q, "integrate by parts"),
        (lambda p, q, outgrowth, dx: outgrowth(1e-8) * p * q * dx, "at the nodes only"),
    ],
)
def test_terms_that_no_back_end_supports_are_refused(case, term, message):
    with pytest.raises(fe_fish.InputError, match=message):
        case.with_term("own", term)


@pytest.mark.parametrize("name", ["length", "temperature", "stock", "habitat", "swim_speed", "dx", "year", "season"])
def test_a_parameter_cannot_take_a_name_that_is_in_use(case, name):
    with pytest.raises(fe_fish.InputError, match=f"{name}: .* this name"):
        case.with_term("leak", lambda p, q: 1e-8 * p * q, **{name: 2.0})


def test_a_parameter_that_changes_under_another_term_is_warned_of(case):
    twice = case.with_term("one", leak, leak_rate="1e-8 / s").with_term("two", leak, leak_rate="3e-8 / s")
    assert any("every law and term" in warning for warning in fe_fish.run(twice).summary["warnings"])


@pytest.mark.parametrize("term", [lambda p, q: 1e-9 * p.dx(0) * q.dx(0), lambda p, q: -1e-9 * p * ufl.grad(q)[1]])
def test_derivatives_per_degree_are_warned_of(case, term):
    with pytest.warns(UserWarning, match="per degree"):
        added = case.with_term("own", term)
    assert any("per degree" in warning for warning in fe_fish.run(added).summary["warnings"])


def test_a_term_may_be_a_loss_in_one_place_and_a_source_in_another(case):
    def both(p, q, lat):
        return ufl.conditional(lat > 0, 2e-8 * p, -1e-9) * q

    apart = case.with_term("loss", lambda p, q, lat: ufl.conditional(lat > 0, 2e-8, 0) * p * q)
    apart = apart.with_term("gain", lambda q, lat: ufl.conditional(lat > 0, 0, -1e-9) * q)
    np.testing.assert_allclose(
        fe_fish.run(case.with_term("both", both)).data["biomass"], fe_fish.run(apart).data["biomass"]
    )


def test_negative_diffusion_raises_an_error(case):
    with pytest.raises(fe_fish.SolverError, match="negative diffusion"):
        fe_fish.run(case.with_term("cross", cross_diffusion, cross="1e6 m^2/s"))


def test_a_sink_that_overdraws_the_fish_is_warned_of(case):
    warnings = fe_fish.run(case.with_term("sink", lambda q: 1e-7 * q)).summary["warnings"]
    assert any("fell below zero" in warning for warning in warnings)


def test_a_case_file_names_its_terms_and_does_not_run_without_them(case, saved):
    with pytest.raises(fe_fish.InputError, match=r"laws\.terms: the case adds 'leak'"):
        fe_fish.run(fe_fish.load(saved(case.with_term("leak", leak, leak_rate="2e-8 / s"))))


def test_each_class_of_the_ocean_age_model_counts_once_under_any_rule():
    case = fe_fish.load("layered-basin", {"domain.resolution": "8 degree", "time.months": 1, "spin_up.years": 0})
    case = case.with_start(lambda: 1e-6)
    found = [
        fe_fish.run(case.with_term("leak", term)).summary
        for term in (lambda p, q: 1e-9 * p * q, lambda p, q, dx: 1e-9 * p * q * dx(degree=2))
    ]
    assert [summary["solver"]["backend"] for summary in found] == BACKENDS
    assert found[1]["balance"]["terms.leak"] == pytest.approx(found[0]["balance"]["terms.leak"], rel=2e-3)
    assert max(summary["balance_error"] for summary in found) < 1e-7
    with pytest.raises(fe_fish.InputError, match="across the classes"):
        fe_fish.run(case.with_term("mixing", lambda p, q: 1e-9 * p.dx(2) * q.dx(2)))


def test_the_age_size_model_takes_nodal_terms_and_refuses_other_rules():
    case = fe_fish.load("atlantic-bigeye", {"age.max": "5 year", "time.months": 3, "spin_up": {}})
    summary = fe_fish.run(case.with_term("leak", leak, leak_rate="0.2 / year")).summary
    assert summary["balance"]["terms.leak"] > 0.01 * summary["balance"]["start"]
    assert summary["balance_error"] < 1e-6
    with pytest.raises(fe_fish.InputError, match="quadrature rule of its own"):
        fe_fish.run(case.with_term("leak", lambda p, q, dx: 1e-9 * p * q * dx(degree=2)))
