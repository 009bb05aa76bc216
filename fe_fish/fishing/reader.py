"""The rows of a case's tables of fishing and of tags, as its model takes them."""

import pandas as pd

from fe_fish.case.settings import FishedSettings
from fe_fish.case.tables import FisheryTable
from fe_fish.io.fishery.fleet_tables import read_fishery
from fe_fish.io.fishery.tags import read_recaptures, read_releases
from fe_fish.population.registry import model_named


class Reader:
    """Takes each table as it stands. A model with rules of its own for rows has a subclass."""

    moves_rows_to_sea = True  # whether the rows of fleets that lie just inland of the mesh's coast are moved there

    def __init__(self, settings: FishedSettings) -> None:
        self.settings = settings

    def fishery(self, source: FisheryTable, kind: str, fleet: str) -> pd.DataFrame | None:
        """What `read_fishery` gives; or None for observations that a fleet may well lack, and does.

        The attribute `is_idle` marks the table of a fleet that does not fish in the run, and so is not fitted.
        """
        return read_fishery(source, kind, fleet, self.settings.region_names(), self.settings.fleets_in_tables())

    def releases(self) -> pd.DataFrame:
        """What `read_releases` gives."""
        tags = self.settings.tags
        assert tags is not None
        return read_releases(tags, self.settings.region_names(), tags.cell)

    def recaptures(self) -> pd.DataFrame:
        """What `read_recaptures` gives."""
        tags = self.settings.tags
        assert tags is not None
        return read_recaptures(tags, tags.recaptures, self.settings.region_names(), tags.cell)


def reader_of(settings: FishedSettings) -> Reader:
    return (model_named(settings.model).reader or Reader)(settings)
