"""The adjoint's gradient against Taylor tests, differences and dolfinx-adjoint; and the sensitivities."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pyadjoint
import pytest
import ufl
from mpi4py import MPI

import fe_fish
from fe_fish.estimation.jobs import problem_of
from fe_fish.simulation.case_parameters import parameters_of
from tests.marks import long, slow

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    ("ranks", "size_ranks", "tight"),
    [(1, 1, "0.19 MB"), long(2, 2, "0.1 MB"), slow(2, 1, "0.15 MB")],
)
def test_taylor_remainders_are_of_second_order(on_ranks, observed, saved, ranks, size_ranks, tight):
    case = observed.with_entries({"solver.size_ranks": size_ranks, "time.step": "10 day", "solver.tolerance": 1e-12})
    memories = [tight] if size_ranks < ranks else ["400 MB", tight]
    done = on_ranks(HERE / "taylor.py", saved(case), json.dumps(memories), ranks=ranks)
    for name, (order, stretch, kept) in json.loads(done.stdout).items():
        assert order >= 1.9, name
        assert (stretch, kept) == (1, 15) if "400" in name else stretch > 1


def against_differences(case, shift):
    """Return the adjoint's gradient by all parameters at the controls 1 + `shift`, and its central differences."""
    names = list(parameters_of(case))
    cost = fe_fish.reduced_functional(case.with_entries({"estimate.parameters": names}))
    k = np.ones(len(names)) + shift
    cost(k.tolist())
    gradient = np.array(cost.derivative(), float)
    steps = 1e-6 * np.eye(len(k))
    return gradient, np.array([(cost((k + h).tolist()) - cost((k - h).tolist())) / 2e-6 for h in steps])


@pytest.mark.parametrize(("boundary", "scheme"), [("closed", "midpoint"), ("neumann", "backward-euler")])
def test_every_derivative_matches_central_differences(observed, boundary, scheme):
    """The lengths of maturity and recruitment lie on a level here, where their slopes are most delicate."""
    case = observed.with_entries({"boundary": boundary, "parameters.swim_speed": "7 m/s", "time.scheme": scheme})
    gradient, differences = against_differences(case, 0.0)
    assert len(gradient) == 28
    assert (gradient != 0).all()
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-8 * abs(gradient).max())
    assert abs(gradient - differences).max() < 1e-5 * abs(gradient).max()


def test_gradients_of_replaced_laws_match_central_differences(observed):
    def growth(length, temperature, growth_rate, warming):
        return growth_rate * ufl.sqrt(1.3 - length) * ufl.exp(warming * ufl.tanh((temperature - 25) / 5))

    def ricker(spawning_biomass, recruitment_max, crowding):
        return recruitment_max * spawning_biomass / crowding * ufl.exp(-spawning_biomass / crowding)

    case = observed.with_law("growth", growth, warming=0.4).with_law("recruitment", ricker, crowding="0.1 g / m^2")
    case = case.with_law("fleets.purse_seine.selectivity", lambda length, power: length**power, power=1.5)
    gradient, differences = against_differences(case, 0.03)
    assert (gradient[-3:] != 0).all()
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-8 * abs(gradient).max())


def test_a_fixed_spin_up_ignores_the_controls_and_has_an_exact_gradient(observed):
    spun = observed.with_entries({"spin_up.years": 1})
    fixed, free = (
        fe_fish.reduced_functional(spun.with_entries({"estimate.spin_up": how})) for how in ("fixed", "differentiated")
    )
    assert fixed([1.0] * 4) == pytest.approx(free([1.0] * 4), rel=1e-10)
    assert fixed([1.5] * 4) != pytest.approx(free([1.5] * 4), rel=1e-2)
    start, direction = ([pyadjoint.AdjFloat(x) for x in row] for row in ([1.2] * 4, [0.1, -0.2, 0.3, 0.1]))
    assert pyadjoint.taylor_test(fixed, start, direction) > 1.9


def test_too_little_memory_says_how_much_is_needed(observed):
    with pytest.raises(fe_fish.InputError, match=r"estimate\.memory: a gradient needs 1 MB"):
        fe_fish.reduced_functional(observed.with_entries({"estimate.memory": "1 kB"}))


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("dolfinx_adjoint"), reason="install dolfinx-adjoint")
def test_cost_and_gradient_match_dolfinx_adjoint_on_both_back_ends(python, tmp_path):
    done = python("-m", "tests.estimation.stock_adjoint", tmp_path)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert all(found["stock"])
    for backend in ("structured", "dolfinx"):
        assert found[backend] == pytest.approx(found["stock"], rel=1e-6)


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_ratios_in_the_papers_taylor_table_tend_to_one(unobserved, saved, on_ranks, ranks):
    script = (
        "import fe_fish, sys; from demos.paper_experiments import taylor_table\n"
        "ratios = taylor_table(fe_fish.load(sys.argv[1]))\n"
        "assert abs(ratios[5] - 1) < 1e-4 < abs(ratios[1] - 1), ratios"
    )
    on_ranks("-c", script, saved(unobserved), ranks=ranks)


def test_sensitivities_obey_the_exact_identities(command, observed, saved, tmp_path):
    case = observed.with_entries({"estimate.bounds.swim_speed": ["5 m/s", "12 m/s"], "parameters.swim_speed": "9 m/s"})
    command("sensitivity", saved(case.with_entries({"solver.tolerance": 1e-7})), "--out", tmp_path / "s", ranks=2)
    found = json.loads((tmp_path / "s/summary.json").read_text())["sensitivity"]
    names = "weight_coefficient", "fecundity_max", "spawning_half_saturation"
    (a_w, b_f, k_b), shares = ([found[kind][name] for name in names] for kind in ("catch", "lengths"))
    assert min(abs(b_f), abs(shares[0])) > 1e-3
    assert [a_w - b_f, b_f + k_b, shares[0] - shares[1], shares[1] + shares[2]] == pytest.approx([2, 0, 0, 0], abs=1e-6)

    def squares(factor):
        changed = case.with_entries({"parameters.natural_mortality": f"{4.2438e-8 * factor} / s"})
        return np.log(float((fe_fish.run(changed).data["catch"] ** 2).sum()))

    assert found["catch"]["natural_mortality"] == pytest.approx((squares(1.001) - squares(0.999)) / 0.002, rel=1e-5)
    problem = problem_of(case, MPI.COMM_SELF)[0]
    here, low, high = (problem.cost(np.array([1.0, speed / 9, 1.0, 1.0])) for speed in (9, 5, 12))
    assert found["bounds"]["swim_speed"] == pytest.approx({"lower": low / here - 1, "upper": high / here - 1}, rel=1e-6)
