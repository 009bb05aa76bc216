import pytest

from tests.helpers import simulator_of

GEAR = {"type": "dome", "peak": "60 cm", "width": "15 cm", "floor": 0.2}


@pytest.fixture(scope="module", params=[("closed", "midpoint"), ("neumann", "midpoint"), ("closed", "backward-euler")])
def case(request, small):
    """Every term of the form at work, with a tight tolerance."""
    boundary, scheme = request.param
    changes = {
        "boundary": boundary,
        "time.step": "1 day",
        "time.scheme": scheme,
        "parameters.mortality_exponent": -1,
        "fleets.purse_seine.selectivity": GEAR,
        "solver.tolerance": 1e-13,
    }
    return small.with_entries(changes)


@pytest.fixture(scope="module")
def simulator(case):
    return simulator_of(case)
