"""The ocean-age model's entry in the registry."""

from fe_fish.models.ocean_age.dynamics import OceanAgeDynamics
from fe_fish.models.ocean_age.form import LAWS, formulate
from fe_fish.models.ocean_age.settings import OceanAge
from fe_fish.population.model import Model
from fe_fish.report.life_stages import LIFE_STAGE_FIGURES, life_stages_page
from fe_fish.simulation.output.life_stages import LifeStageOutputs

MODEL = Model(
    name="ocean-age",
    settings=OceanAge,
    figures=LIFE_STAGE_FIGURES,
    laws=LAWS,
    formulate=formulate,
    dynamics=OceanAgeDynamics,
    outputs=LifeStageOutputs,
    page=life_stages_page,
)
