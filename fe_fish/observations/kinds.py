"""The kinds of observation that a fished population's case can have."""

from fe_fish.case.fished_settings import FishedSettings
from fe_fish.observations.ages_and_sizes import SampleObservations
from fe_fish.observations.catch import CatchObservations
from fe_fish.observations.discards import DiscardObservations
from fe_fish.observations.indices import IndexObservations
from fe_fish.observations.interface import Observations
from fe_fish.observations.lengths import LengthObservations
from fe_fish.observations.tags.recaptures import Recaptures
from fe_fish.population.registry import model_named

KINDS: tuple[type[Observations], ...] = (
    CatchObservations,
    LengthObservations,
    DiscardObservations,
    SampleObservations,
    IndexObservations,
    Recaptures,
)


def kinds_by_entry(settings: FishedSettings) -> dict[str, type[Observations]]:
    """Return the class of Observations for each entry of a case that could give data, by its dotted name.

    The entries of one fleet stand together. A model's own classes replace the usual ones for the same entry.
    """
    by_table: dict[str, dict[str, type[Observations]]] = {}
    for kind in (*KINDS, *model_named(settings.model).observations):
        for entry in kind.entries(settings):
            by_table.setdefault(entry.rpartition(".")[0], {})[entry] = kind
    return {entry: kind for entries in by_table.values() for entry, kind in entries.items()}
