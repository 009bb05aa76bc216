"""The entry of the model seapodym-4 in the registry."""

from fe_fish.models.seapodym_4.dynamics import SeapodymDynamics
from fe_fish.models.seapodym_4.file_names import files_of
from fe_fish.models.seapodym_4.form import LAWS, formulate
from fe_fish.models.seapodym_4.mean_stock import MeanStockObservation
from fe_fish.models.seapodym_4.outputs import SeapodymOutputs
from fe_fish.models.seapodym_4.parfile.writing import write_new_parameter_file
from fe_fish.models.seapodym_4.records import Records
from fe_fish.models.seapodym_4.settings import Seapodym
from fe_fish.population.model import Model

MODEL = Model(
    name="seapodym-4",
    settings=Seapodym,
    laws=LAWS,
    formulate=formulate,
    dynamics=SeapodymDynamics,
    outputs=SeapodymOutputs,
    files=files_of,
    write_fit=write_new_parameter_file,
    reader=Records,
    observations=[MeanStockObservation],
)
