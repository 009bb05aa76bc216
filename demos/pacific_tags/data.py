"""The real data of the Pacific's tags, and the case that names them."""

from pathlib import Path
from typing import Any

import fe_fish
from demos.real_data import find

_SPC = "SPC's Skipjack Survey and Assessment Programme, as the tagest model keeps them"
TAGS = "tags/ssap_skipjack_tags.csv", f"the tags of {_SPC}"
EFFORT = "tags/ssap_effort_1977_1984.csv", f"the effort and catches of {_SPC}"


def load(changes: dict[str, Any]) -> fe_fish.Case:
    """Return the case with these changes to its entries. Its paths are relative to the folder of real data."""
    find("netcdf/basin_mask.nc", "NOAA's mask of ocean basins, from the IRI Data Library")
    return fe_fish.load(Path(__file__).with_name("case.toml"), changes, folder=find(*TAGS).parents[1])


def for_forecasts(fitted: fe_fish.Case) -> fe_fish.Case:
    """Return the fitted case with its tags followed to the end of the run.

    A fit follows them for only two years, which hold 98% of the recaptures.
    """
    return fitted.with_entries({"tags.follow": None})
