"""The age-size model's entry in the registry."""

from typing import Any

from fe_fish.models.age_size.dynamics import AgeSizeDynamics
from fe_fish.models.age_size.form import LAWS, formulate
from fe_fish.models.age_size.outputs import RegionalOutputs
from fe_fish.models.age_size.settings import AgeSize
from fe_fish.population.model import Growth, Model


def _growth_entries(growth: Growth) -> dict[str, Any]:
    """Return the entries of an age-size case whose fish grow and disperse as a fit to otoliths has found.

    They are nested tables: `size.range`, a von Bertalanffy `parameters.growth`, and a `parameters.dispersion` in
    proportion to length.
    """
    k, limit, alpha, smallest, largest = growth
    parameters = {
        "growth": {"law": "von-bertalanffy", "rate": f"{k:.8g} / year", "asymptote": f"{limit:.8g} cm"},
        "dispersion": {"law": "power", "value": f"{alpha:.8g} cm^2 / year", "at": "1 cm", "exponent": 1},
    }
    return {"size": {"range": [f"{smallest:g} cm", f"{largest:g} cm"]}, "parameters": parameters}


MODEL = Model(
    name="age-size",
    settings=AgeSize,
    laws=LAWS,
    formulate=formulate,
    dynamics=AgeSizeDynamics,
    outputs=RegionalOutputs,
    growth_entries=_growth_entries,
)
