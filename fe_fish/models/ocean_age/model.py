"""The ocean-age model, as the registry has it."""

from fe_fish.models.interface import Model
from fe_fish.models.ocean_age.dynamics import OceanAgeDynamics
from fe_fish.models.ocean_age.figures import FIGURES, page
from fe_fish.models.ocean_age.form import LAWS, formulate
from fe_fish.models.ocean_age.outputs import StageOutputs
from fe_fish.models.ocean_age.settings import OceanAge

MODEL = Model(
    name="ocean-age",
    settings=OceanAge,
    figures=FIGURES,
    laws=LAWS,
    formulate=formulate,
    dynamics=OceanAgeDynamics,
    outputs=StageOutputs,
    page=page,
)
