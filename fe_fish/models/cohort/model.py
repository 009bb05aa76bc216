"""The cohort model's entry in the registry."""

from fe_fish.models.cohort.form import LAWS, formulate
from fe_fish.models.cohort.prediction import CohortPredictor, growth_files, solve
from fe_fish.models.cohort.settings import Cohort
from fe_fish.population.model import Model

MODEL = Model(
    name="cohort",
    settings=Cohort,
    laws=LAWS,
    formulate=formulate,
    in_cm_and_years=True,
    solve=solve,
    predictor=CohortPredictor,
    files=lambda settings, job: list(growth_files()),
)
