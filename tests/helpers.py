from mpi4py import MPI

import fe_fish
from fe_fish.simulation import kinds


def simulator_of(case):
    return kinds.simulator_of(case, MPI.COMM_SELF)


def uniform_sea(folder, changes):
    """A small box with even forcing. Paths in the changes are relative to the folder."""
    (folder / "uniform.toml").write_text(
        """
        model = "ocean-size"
        domain = { box = { west = 50, east = 80, south = -10, north = 10 }, resolution = "5 degree" }
        size = { cells = 10 }
        time = { start = "2000-01", months = 2, step = "15 day" }
        output = { grid = "5 degree" }
        forcing = { temperature = "25 degC", forage = 1000 }
        initial = { density = "1e-3 / m^3" }
        """
    )
    return fe_fish.load(folder / "uniform.toml", changes)
