import pytest
from mpi4py import MPI

from fe_fish.simulation.simulator import Simulator

GEAR = {"type": "dome", "peak": "60 cm", "width": "15 cm", "floor": 0.2}


@pytest.fixture(scope="module", params=["closed", "neumann"])
def simulator(request, small):
    """Every term of the form at work, with a tight tolerance."""
    changes = {
        "boundary": request.param,
        "time.step": "1 day",
        "parameters.mortality_exponent": -1,
        "fleets.purse_seine.selectivity": GEAR,
        "solver.tolerance": 1e-13,
    }
    return Simulator(small.with_entries(changes), MPI.COMM_SELF)
