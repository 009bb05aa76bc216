import numpy as np
import pytest

import fe_fish
from fe_fish.fem.stepping import shortcut
from fe_fish.fem.stepping.limiter import BOUND, psi
from fe_fish.simulation.driver.records import STOCK
from tests.helpers import simulator_of

STILL = {"forcing": {"temperature": "25 degC", "forage": 1000}, "fleets": {}, "domain.resolution": "30 degree"}


@pytest.mark.parametrize("step", ["1 day", "5 day", "30 day"])
def test_a_rough_start_stays_non_negative_and_keeps_its_fish(small, step):
    inert = {"parameters.natural_mortality": "0 / s", "parameters.recruitment_max": "0 / m^3 / s", "fleets": {}}
    sharp = {"parameters.diffusion_min": "0 m^2/s", "parameters.dispersion_base": "0 m^2/s", "solver.tolerance": 1e-12}
    simulator = simulator_of(small.with_entries(inert | sharp | {"time.step": step}))
    start = 1.0 * (np.random.default_rng(1).random(simulator.layout.shape) > 0.9)
    mass = simulator.dynamics.stepper.scheme.mass
    for result in simulator.march(simulator.periods, start, simulator.parameters):
        assert result.lowest_density >= 0
        assert (mass * result.end[STOCK]).sum() == pytest.approx((mass * start).sum(), rel=1e-10)


@pytest.mark.parametrize("speed", [1e-7, -1e-7])
def test_growth_without_dispersion_is_second_order(small, speed):
    def error(cells):
        changes = {"size.cells": cells, "size.grading": 2, "parameters.recruitment_max": "0 / m^3 / s"}
        case = small.with_entries(STILL | changes | {"solver.tolerance": 1e-11})
        case = case.with_law("growth", lambda: speed).with_law("dispersion", lambda: 0).with_law("mortality", lambda: 0)
        simulator = simulator_of(case)
        stepper, length, steps = simulator.dynamics.stepper, simulator.dynamics.geometry["length"], cells**2 // 4
        system = stepper.prepare(simulator.fishery.first_values(), 1e6 / steps)
        start, exact = (np.exp(-(((length - 0.8 - shift) / 0.08) ** 2)) for shift in (0, 1e6 * speed))
        end = stepper.advance(system, start * np.ones(simulator.layout.shape), steps).end
        return (simulator.layout.widths * abs(end - exact)).sum()

    assert np.log2(error(50) / error(100)) > 1.9


def test_the_limiter_is_bounded():
    assert max(abs(psi(p, step)) for p in (0, 1e-200, 1.0) for step in np.linspace(-9, 9, 3601)) == pytest.approx(BOUND)


@pytest.mark.parametrize(
    "options", [{"pc_type": "ilu"}, {"ksp_type": "preonly", "pc_type": "lu"}, {"ksp_type": "bcgs"}]
)
def test_other_petsc_solvers_agree_with_the_default_one(small, options):
    ours, theirs = fe_fish.run(small), fe_fish.run(small.with_entries({"solver.petsc": options}))
    assert abs(theirs.data["biomass"] - ours.data["biomass"]).max() < 1e-6 * ours.data["biomass"].max()


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"solver.petsc": {"pc_type": "none", "ksp_max_it": 1}}, fe_fish.SolverError, "in 2000-01.*DIVERGED_MAX_IT"),
        ({"solver.petsc": {"pc_type": "nonsense"}}, fe_fish.InputError, "solver.petsc: .*nonsense"),
        ({"solver.petsc": {"ksp_rtl": 1e-9}}, fe_fish.InputError, "no use for ksp_rtl"),
        ({"solver.petsc": {"pc_type": "jacobi", "ksp_type": "preonly"}}, fe_fish.InputError, "not exact"),
        ({"solver.max_iterations": 1}, fe_fish.SolverError, "Picard iteration left a relative residual"),
        ({"parameters.weight_exponent": 900}, fe_fish.SolverError, "NaN or infinity"),
    ],
)
def test_solver_failures_and_bad_options_raise_clear_errors(small, changes, kind, message):
    with pytest.raises(kind, match=message):
        fe_fish.run(small.with_entries(changes))


@pytest.mark.parametrize("options", [{}, {"ksp_type": "preonly", "pc_type": "lu"}])
@pytest.mark.parametrize("backend", ["structured", "dolfinx"])
def test_a_step_too_long_to_stay_positive_is_refused(small, backend, options):
    case = small.with_entries({"solver.backend": backend, "solver.petsc": options})
    with pytest.raises(fe_fish.SolverError, match=r"stay positive; shorten time\.step"):
        fe_fish.run(case.with_law("mortality", lambda: -1e-4))


def test_long_steps_reach_the_same_answer_by_the_shortcut_in_fewer_passes(small, monkeypatch):
    case = small.with_entries({"time.step": "30 day", "size.cells": 60, "solver.tolerance": 1e-11})
    case = case.with_entries({"solver.max_iterations": 200})
    quick = fe_fish.run(case)
    monkeypatch.setattr(shortcut.Shortcut, "plain_passes", 200)
    plain = fe_fish.run(case)
    np.testing.assert_allclose(quick.data["numbers"], plain.data["numbers"], rtol=1e-8)
    assert quick.summary["min_density"] >= 0
    assert quick.summary["solver"]["picard_passes_per_step"] < 0.7 * plain.summary["solver"]["picard_passes_per_step"]
