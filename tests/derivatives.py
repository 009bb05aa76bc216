"""Small cases of each fished model, and checks of the derivatives of their objective functions."""

import numpy as np
import pytest
from mpi4py import MPI

import fe_fish
from fe_fish.estimation.jobs import problem_of
from fe_fish.simulation.case_parameters import parameters_of

FLEET = "fleets.purse_seine"
# Few enough fish that recruitment matters, and no parameter at zero.
VARIED = {
    "domain.resolution": "8 degree",
    "size.cells": 8,
    "size.grading": 1,
    "time.months": 3,
    "time.step": "6 day",
    "initial.density": "1e-4 / m^3",
    "parameters.mortality_exponent": -0.5,
    f"{FLEET}.selectivity": {"type": "dome", "peak": "61 cm", "width": "30 cm", "floor": 0.3},
    "output.grid": "10 degree",
    "output.size_bins": "10 cm",
    "solver.tolerance": 1e-13,
    "estimate.parameters": ["recruitment_max", "swim_speed", "natural_mortality", f"{FLEET}.catchability"],
}
SHORT = {"time.months": 2, "spin_up": {}, "scenarios": {}, "solver.tolerance": 1e-12}


CASES = {
    "box-basin": VARIED | SHORT,
    "layered-basin": SHORT | {"domain.resolution": "12 degree", "time.step": "15 day", "output.grid": "20 degree"},
    "atlantic-bigeye": SHORT | {"age": {"max": "4 year", "steps_per_month": 2}, "size.cells": 12},
}


def crowded(natural_mortality, spawning_biomass, crowding):
    """Return a natural mortality that rises with the stock, as a law that makes a model depend on density."""
    return natural_mortality * (1 + spawning_biomass / crowding)


def observing(case, folder, driven=False, names=None):
    """Return the case with its own output as data. With `driven`, its first fleet is known by its catch alone."""
    fe_fish.run(case, folder).data.close()
    fleets = list(case.settings.fleets)
    data = {f"fleets.{fleet}.{kind}": str(folder / f"{kind}.csv") for fleet in fleets for kind in ("catch", "lengths")}
    case = case.with_entries(data | ({f"fleets.{fleets[0]}.effort": None} if driven else {}))
    names = names or [name for name, (value, _) in parameters_of(case).items() if value]
    return case.with_entries({"estimate": {"parameters": names}})


def mismatch(case):
    """Return the largest relative difference between the adjoint's gradient and the tangent along each control."""
    problem = problem_of(case, MPI.COMM_WORLD)[0]
    count = len(problem.controls.names)
    k = np.clip(1 + 0.03 * np.cos(np.arange(count)), problem.controls.lower, problem.controls.upper)
    gradient = problem.gradient(k)
    by_predictions = problem._total_cost(problem.predictions(k), k)[1]
    found = problem._recording.linearised(np.eye(count)) @ by_predictions
    return (abs(found - gradient) / (abs(gradient) + 1e-4 * abs(gradient).max())).max()


MAP = {"by": "place", "sd": 0.3, "range": "40 degree", "spacing": "40 degree"}


MONTHLY = {"by": "month", "sd": 0.3, "correlation": 0.5}


def check_derivatives(case, away=0.05):
    """Assert a Taylor remainder of second order, and that the tangent along each control is the adjoint's gradient."""
    problem = problem_of(case, MPI.COMM_WORLD)[0]
    count = len(problem.controls.start)
    shift, direction = np.random.default_rng(0).uniform(-1, 1, (2, count))
    k = problem.controls.start + away * shift
    here, gradient = problem.cost(k), problem.gradient(k)
    by_tangents = problem.jacobian(k, range(count))[1]
    np.testing.assert_allclose(by_tangents, gradient, rtol=1e-6, atol=1e-8 * abs(gradient).max())
    left = [abs(problem.cost(k + h * direction) - here - h * gradient @ direction) for h in (4e-4, 2e-4, 1e-4)]
    assert np.log2(np.divide(left[:-1], left[1:])) == pytest.approx(2, abs=0.1)
