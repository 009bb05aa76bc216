"""A small case to fit, without and with observations."""

import pytest

import fe_fish
from tests.derivatives import FLEET, VARIED


@pytest.fixture(scope="session")
def unobserved():
    """The box basin on a coarse mesh, with four parameters to estimate and no observations."""
    return fe_fish.load("box-basin", VARIED)


@pytest.fixture(scope="session")
def observed(unobserved, tmp_path_factory):
    """The `unobserved` case, with the catches and lengths of its own run as observations."""
    folder = tmp_path_factory.mktemp("truth")
    fe_fish.run(unobserved, folder).data.close()
    return unobserved.with_entries({f"{FLEET}.{kind}": str(folder / f"{kind}.csv") for kind in ("catch", "lengths")})
