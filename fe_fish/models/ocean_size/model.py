"""The ocean-size model's entry in the registry."""

from typing import Any

from fe_fish.models.ocean_size.form import LAWS, formulate
from fe_fish.models.ocean_size.settings import OceanSize
from fe_fish.population.model import Growth, Model
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.output.ocean_outputs import OceanOutputs


def _growth_entries(growth: Growth) -> dict[str, Any]:
    """Return the entries of an ocean-size case whose fish grow and disperse as a fit to otoliths has found.

    They are nested tables: `size.range`, and the `parameters` growth_rate, growth_decline, dispersion_base and
    dispersion_growth.
    """
    k, limit, alpha, smallest, largest = growth
    parameters = {
        "growth_rate": f"{k * (limit - smallest):.8g} cm / year",
        "growth_decline": f"{k * (largest - smallest):.8g} cm / year",
        "dispersion_base": f"{alpha * limit:.8g} cm^2 / year",
        "dispersion_growth": f"{alpha * (smallest - limit):.8g} cm^2 / year",
    }
    return {"size": {"range": [f"{smallest:g} cm", f"{largest:g} cm"]}, "parameters": parameters}


MODEL = Model(
    name="ocean-size",
    settings=OceanSize,
    laws=LAWS,
    formulate=formulate,
    dynamics=OceanDynamics,
    outputs=OceanOutputs,
    growth_entries=_growth_entries,
)
