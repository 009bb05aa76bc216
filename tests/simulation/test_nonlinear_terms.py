"""Nonlinear terms and integrals of the density, against exact solutions."""

import numpy as np
import pytest
import ufl

import fe_fish
from fe_fish.case.units import DAY, METRES_PER_DEGREE
from tests.marks import slow, slow_except
from tests.stocks import bare, logistic_growth

MONTH = 30 * DAY


def shares_left(result):
    """Return the number of fish at each month's end over that at the start, once the run has proved sound."""
    assert result.summary["balance_error"] < 1e-6
    assert result.summary["min_density"] >= 0
    return result.data["numbers"].sum("size").values / result.summary["balance"]["start"]


def at_nodes(result):
    """Return the coordinates (3, node) and the values (node) of a result's last density."""
    density = result.function()
    return density.function_space.tabulate_dof_coordinates().T, density.x.array


def with_logistic_growth(case):
    return case.with_term("crowding", logistic_growth, increase=f"{2 / MONTH} / s", capacity="8 / m^3")


def with_squared_deaths(case, name, over="place", c=2 / MONTH):
    """Return a case with dB/dt = -c B^2, where B is the user's integral "total" or the "spawning_output"."""
    if name == "spawning_output":
        return case.with_law("mortality", lambda spawning_output: c * spawning_output)
    return case.with_integral("total", lambda weight: weight, over=over).with_law("mortality", lambda total: c * total)


EXACT = {
    "logistic": (with_logistic_growth, lambda t: 8 / (1 + 7 * np.exp(-2 * t))),
    "integral": (lambda case: with_squared_deaths(case, "total"), lambda t: 1 / (1 + 2 * t)),
    "spawning output": (lambda case: with_squared_deaths(case, "spawning_output"), lambda t: 1 / (1 + 2 * t)),
}


@pytest.mark.parametrize("name", slow_except(EXACT, "logistic", "integral"))
def test_a_nonlinear_rate_meets_its_exact_solution_with_second_order_in_the_step(tmp_path, name):
    with_rate, exact = EXACT[name]
    case = with_rate(bare(tmp_path, {"solver.tolerance": 1e-10}))
    errors = [
        abs(
            shares_left(fe_fish.run(case.with_entries({"time.step": f"{days} day"}))) / exact(np.arange(1, 4)) - 1
        ).max()
        for days in (3, 1.5)
    ]
    assert errors[1] < 1e-3
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.05)


def test_an_integral_over_the_sea_thins_all_places_alike(tmp_path):
    case = bare(tmp_path, {"time.step": "1 day"}).with_start(lambda lon: 1 + lon)
    total = fe_fish.run(case).summary["balance"]["start"]
    result = fe_fish.run(with_squared_deaths(case, "total", "sea", 2 / MONTH / total))
    np.testing.assert_allclose(shares_left(result), 1 / (1 + 2 * np.arange(1, 4)), rtol=1e-3)
    (lon, _, _), density = at_nodes(result)
    np.testing.assert_allclose(density, (1 + lon) / 7, rtol=1e-3)


def test_a_kernel_gives_each_length_an_integral_of_its_own(tmp_path):
    """With p = 1 and the kernel x^2 y, the fish of length y die at first at the rate c y (1.1^3 - 0.1^3) / 3."""
    case = bare(tmp_path, {"size.cells": 40, "time.months": 1})
    case = case.with_integral("eaten", lambda length, own_length: length**2 * own_length)
    (_, _, length), density = at_nodes(fe_fish.run(case.with_law("mortality", lambda eaten: 1e-3 / MONTH * eaten)))
    np.testing.assert_allclose(-np.log(density) / 1e-3, length * 1.33 / 3, rtol=1e-3)


@pytest.mark.slow
def test_a_fisher_kpp_front_moves_at_twice_the_root_of_its_rate_times_its_diffusion(tmp_path):
    """In units of 1 / r and sqrt(D / r), the front is at 2 t - 3/2 log t - 3 sqrt(pi / t), plus a constant."""
    strip = {"box": {"west": 0, "east": 100, "south": 0, "north": 0.5}, "resolution": "0.5 degree"}
    case = bare(
        tmp_path,
        {"domain": strip, "time.months": 20, "time.step": "12 hour"},
        f"{2 / MONTH * METRES_PER_DEGREE**2} m^2/s",
    )
    result = fe_fish.run(with_logistic_growth(case).with_start(lambda lon: ufl.conditional(ufl.lt(lon, 3), 8.0, 0.0)))
    reach = result.data["numbers"].sum("size").values[[14, 19]] / (8 * 0.5 * METRES_PER_DEGREE**2)
    times = np.array([30, 40])
    lag = 1.5 * np.log(times) + 3 * np.sqrt(np.pi / times)  # Bramson (1983); Ebert and van Saarloos (2000)
    assert np.diff(reach + lag) / np.diff(times) == pytest.approx(2, rel=0.01)  # cells of 0.5 add 1%


@pytest.mark.parametrize(("written_as", "d"), [slow("diffusion", 2), slow("term", 2), slow("velocity", 1)])
def test_barenblatts_solution_of_the_porous_medium_equation_is_met_within_one_percent(tmp_path, written_as, d):
    """In d dimensions, with b = 1 / (d + 2), u = (1 - b r^2 / (2 k t^2b)) / t^db solves du/dt = div(k u grad u).

    Units are degrees and months. A velocity without diffusion is upwinded, at first order, so it needs a finer mesh.
    """
    k = 0.08 * METRES_PER_DEGREE**2 / MONTH

    def exact(x, t):
        b = 1 / (d + 2)
        return np.maximum(1 - b * (x[:d] ** 2).sum(axis=0) / (0.16 * t ** (2 * b)), 0) / t ** (d * b)

    quarter = {
        "box": {"west": 0, "east": 1.3, "south": 0, "north": 1.3 if d == 2 else 0.01},
        "resolution": "0.04 degree" if d == 2 else "0.01 degree",
    }
    case = bare(tmp_path, {"domain": quarter, "time.step": "2 day"}).with_start(lambda x: exact(x, 1))
    case = case.with_integral("total", lambda weight: weight)
    if written_as == "diffusion":
        case = case.with_law("diffusion", lambda total: ufl.as_vector([k * total, k * total]))
    elif written_as == "velocity":
        case = case.with_law("velocity", lambda total, gradient: -k * gradient(total))
    else:
        case = case.with_term("crowding", lambda p, q, grad: k * p * ufl.dot(grad(p), grad(q)))
    result = fe_fish.run(case)
    np.testing.assert_allclose(shares_left(result), 1, rtol=1e-6)
    x, density = at_nodes(result)
    assert abs(density - exact(x, 4)).sum() / exact(x, 4).sum() < 0.01


@pytest.mark.slow
def test_fish_that_avoid_crowds_strongly_are_solved_for_and_crowd_less():
    changes = {"domain.resolution": "2.5 degree", "size.cells": 7, "time.months": 1, "time.step": "6 day"}
    case = fe_fish.load("box-basin", changes)

    def habitat(temperature_affinity, forage_affinity, spawning_output):
        return temperature_affinity * forage_affinity / (1 + spawning_output / 2.388)

    plain, avoiding = (fe_fish.run(each) for each in (case, case.with_law("habitat", habitat)))
    assert shares_left(avoiding) < 1
    assert avoiding.data["spawning_biomass"].max() < 0.7 * plain.data["spawning_biomass"].max()


def test_a_step_that_has_no_solution_names_the_term(tmp_path):
    def switch(p, q):
        return ufl.conditional(ufl.gt(p, 0.9), 100 / MONTH, 0.0) * p * q

    case = bare(tmp_path, {"solver.max_iterations": 10}).with_term("harmless", lambda p, q: 1e-9 * p * q)
    with pytest.raises(fe_fish.SolverError, match="the iteration on the term 'switch' does not converge"):
        fe_fish.run(case.with_term("switch", switch))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda case: case.with_integral("habitat", lambda: 1.0), "already has the name 'habitat'"),
        (lambda case: case.with_integral("total", lambda total: total), "cannot depend on that integral"),
        (lambda case: case.with_integral("total", lambda velocity: velocity), "must give a scalar"),
        (lambda case: case.with_integral("total", lambda: 1.0, over="ocean"), "laws.integrals.total"),
        (lambda case: case.with_term("odd", lambda p, q: p * q * q), "must be linear in q"),
        (lambda case: case.with_integral("total", lambda: 1.0).with_law("weight", lambda total: total), "count fish"),
    ],
)
def test_a_faulty_integral_or_term_is_refused(small, change, message):
    with pytest.raises(fe_fish.InputError, match=message):
        change(small)


def test_a_saved_case_needs_its_integral_and_finds_it_in_a_file_of_laws(tmp_path, saved, small):
    (laws := tmp_path / "laws.py").write_text(
        "def total(weight):\n    return weight\ndef mortality(total, c):\n    return c * total\n"
    )
    functions = {}
    exec(laws.read_text(), functions)
    case = small.with_integral("total", functions["total"])
    case = case.with_law("mortality", functions["mortality"], c="1e-7 m^2 / kg / s")
    with pytest.raises(fe_fish.InputError, match="Supply it with --laws"):
        fe_fish.run(fe_fish.load(saved(case)))
    again = fe_fish.run(fe_fish.load(saved(case), laws=laws))
    np.testing.assert_array_equal(again.data["biomass"], fe_fish.run(case).data["biomass"])
