import fe_fish  # isort: skip

import dolfinx
from mpi4py import MPI
from scipy import sparse

from fe_fish.fem.dolfinx_backend.forms import Symbols
from fe_fish.fem.dolfinx_backend.mesh import column_layout
from fe_fish.simulation import meshes
from fe_fish.simulation.case import formulation_of


def simulator_of(case):
    return meshes.simulator_of(case, MPI.COMM_SELF)


def start_of(simulator):
    return simulator.dynamics.initial(simulator.parameters)


def on_prisms(case, values, form_of=lambda equation: equation.bilinear):
    """A form's matrix as stock DOLFINx assembles it, with rows that go level by level."""
    equation, ocean = formulation_of(case).equation, meshes.ocean_of(case, MPI.COMM_SELF)
    layout = column_layout(MPI.COMM_SELF, ocean.surface, ocean.levels, equation.space.has_classes)
    symbols = Symbols(equation.space, layout)
    form = dolfinx.fem.form(symbols.concrete(form_of(equation)))
    symbols.assign(values)
    dofs = symbols.prisms.dofs.ravel()
    return sparse.csr_array(dolfinx.fem.assemble_matrix(form).to_scipy()[dofs][:, dofs])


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
