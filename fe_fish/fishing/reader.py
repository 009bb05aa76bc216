"""The rows of a case's tables of fishing and of tags, as its model takes them."""

import pandas as pd

from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.tables import FisheryTable
from fe_fish.io.fishery.fleet_tables import read_fishery
from fe_fish.io.fishery.tags import read_recaptures, read_releases
from fe_fish.population.registry import model_named


class Reader:
    """Reads each table as it stands. A model with rules of its own for rows has a subclass."""

    moves_rows_to_sea = True  # whether the rows of fleets that lie just inland of the mesh's coast are moved there

    def __init__(self, settings: FishedSettings) -> None:
        self.settings = settings

    def fishery(self, source: FisheryTable, kind: str, fleet: str) -> pd.DataFrame | None:
        """Return a fleet's rows of one `kind` of data, with the columns that `read_fishery` describes.

        A subclass returns None for observations that a fleet is allowed to lack. It sets the attribute `is_idle` on the
        table of a fleet that does not fish in the run, and so is not fitted. `source` is the case's table that names
        the file.
        """
        settings = self.settings
        return read_fishery(source, kind, fleet, settings.region_names(), settings.fleets_in_tables(), settings.sexes())

    def releases(self) -> pd.DataFrame:
        """Return the case's releases of tags, with the columns that `read_releases` describes."""
        tags = self.settings.tags
        assert tags is not None
        return read_releases(tags, self.settings.region_names(), tags.cell)

    def recaptures(self) -> pd.DataFrame:
        """Return the case's recaptures of tags, with the columns that `read_recaptures` describes."""
        tags = self.settings.tags
        assert tags is not None
        return read_recaptures(tags, tags.recaptures, self.settings.region_names(), tags.cell)


def reader_of(settings: FishedSettings) -> Reader:
    """Return the Reader of a case's tables, which is its model's own if that has one."""
    return (model_named(settings.model).reader or Reader)(settings)
