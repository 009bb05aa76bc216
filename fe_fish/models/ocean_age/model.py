"""The ocean-age model, as the registry has it."""

from fe_fish.models.ocean_age.dynamics import OceanAgeDynamics
from fe_fish.models.ocean_age.form import LAWS, formulate
from fe_fish.models.ocean_age.settings import OceanAge
from fe_fish.population.model import Model
from fe_fish.report.stages import STAGE_FIGURES, stages_page
from fe_fish.simulation.output.life_stages import StageOutputs

MODEL = Model(
    name="ocean-age",
    settings=OceanAge,
    figures=STAGE_FIGURES,
    laws=LAWS,
    formulate=formulate,
    dynamics=OceanAgeDynamics,
    outputs=StageOutputs,
    page=stages_page,
)
