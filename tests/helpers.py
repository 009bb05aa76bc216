"""Ways into the package's parts that tests of several folders share."""

import fe_fish  # isort: skip

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse

from fe_fish.advice import impact
from fe_fish.advice.measures import at_effort
from fe_fish.advice.study import Study
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.fem.dolfinx_backend.forms import Symbols
from fe_fish.fem.dolfinx_backend.mesh import column_layout
from fe_fish.fishing.quotas import Quota
from fe_fish.simulation import meshes
from fe_fish.simulation.case import formulation_of


def simulator_of(case):
    """Return a case's Simulator on this rank alone."""
    return meshes.simulator_of(case, MPI.COMM_SELF)


def start_of(simulator):
    """Return a simulator's initial density (level, node), before any spin-up."""
    return simulator.dynamics.initial(simulator.parameters)


def on_prisms(case, values, form_of=lambda equation: equation.bilinear):
    """Return the matrix of a form of a case's equation as plain DOLFINx assembles it, with rows level by level.

    `values` has the values of the form's symbols, and `form_of` picks the form from the Equation.
    """
    equation, ocean = formulation_of(case).equation, meshes.ocean_of(case, MPI.COMM_SELF)
    layout = column_layout(MPI.COMM_SELF, ocean.surface, ocean.levels, equation.space.has_classes)
    symbols = Symbols(equation.space, layout)
    form = dolfinx.fem.form(symbols.concrete(form_of(equation)))
    symbols.assign(values)
    dofs = symbols.prisms.dofs.ravel()
    return sparse.csr_array(dolfinx.fem.assemble_matrix(form).to_scipy()[dofs][:, dofs])


def uniform_sea(folder, changes):
    """Return the case of a small box with even forcing, saved in a folder to which paths in `changes` are relative."""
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


def assert_impact_is_of_a_tonne(case, tolerance=0.02):
    """Assert that a case's impact map gives the effect of a small extra catch, in three random places and months.

    The extra catch is the quota of a probe, which is a second fleet with the gear of the first.
    """
    fleet = next(iter(case.settings.fleets))
    case = case.with_entries({"fleets.probe": case.settings.fleets[fleet].written()})
    study = Study(
        case,
        MPI.COMM_SELF,
        meshes.ocean_of(case, MPI.COMM_SELF) if isinstance(case.settings, OceanSettings) else None,
    )
    maps, past, future = impact.impact_maps(study), study.history(0, fished=True), study.future()
    places, usual = future.dynamics.grounds.output_zones()[1], at_effort(past.fishing.last_year)
    base = study.run_future(future, usual, past.end)
    visible = maps["catch"][0] > 0.1 * maps["catch"][0].max()
    for month, place in np.random.default_rng(0).permutation(np.argwhere(visible))[:3]:
        # The probe hands its effort of that month to its twin, and takes its quota beside that.
        regime, kg = at_effort(past.fishing.last_year), 1e-4 * maps["catch"][0, month, place]
        number = list(case.settings.time.season_lengths())[month]
        regime.orders[number, fleet] = 2 * usual.orders[number, fleet]
        regime.orders[number, "probe"] = Quota(places[[place]], np.array([kg]), np.ones(places.shape[1]))
        change = study.run_future(future, regime, past.end)["spawning"][-1] - base["spawning"][-1]
        assert maps["impact"][0, month, place] == pytest.approx(change / kg, rel=tolerance)
