import pytest

import fe_fish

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


@pytest.fixture(scope="session")
def unobserved():
    return fe_fish.load("box-basin", VARIED)


@pytest.fixture(scope="session")
def observed(unobserved, tmp_path_factory):
    """The same case, with the catches and lengths of its own run as observations."""
    folder = tmp_path_factory.mktemp("truth")
    fe_fish.run(unobserved, folder).data.close()
    return unobserved.with_entries({f"{FLEET}.{kind}": str(folder / f"{kind}.csv") for kind in ("catch", "lengths")})
