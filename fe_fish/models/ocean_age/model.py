"""The ocean-age model's entry in the registry."""

from fe_fish.models.ocean_age.dynamics import OceanAgeDynamics
from fe_fish.models.ocean_age.form import LAWS, formulate
from fe_fish.models.ocean_age.settings import OceanAge
from fe_fish.population.model import Model
from fe_fish.simulation.output.life_stages import LifeStageOutputs

MODEL = Model(
    name="ocean-age",
    settings=OceanAge,
    laws=LAWS,
    formulate=formulate,
    dynamics=OceanAgeDynamics,
    outputs=LifeStageOutputs,
)
