"""The Indian Ocean case on satellite chlorophyll and currents, in place of its proxy and diagnosed fields."""

from pathlib import Path
from typing import Any

import fe_fish
from demos.real_data import find

SOURCE = (
    "a monthly climatology on one grid of `sst` (NOAA COADS), `chl` (Sweeney et al. 2005), `u` and `v` "
    "(ESR OSCAR or NOAA GODAS), and a mask `indian_ocean`"
)


def main(out: Path = Path("results/satellite-forcing"), changes: dict[str, Any] | None = None) -> None:
    """Run the case with any changes to its entries, and write its result and report into the folder `out`."""
    file = str(find("indian-ocean/forcing_1deg.nc", SOURCE))
    variables = {"temperature": "sst", "forage": "chl", "current_east": "u", "current_north": "v"}
    entries = {
        "title": "Indian Ocean skipjack on satellite forcing",
        "notes": "Temperature: NOAA COADS. Forage is a proxy: chlorophyll (Sweeney et al. 2005). Currents: an "
        "unpublished blend of ESR OSCAR and NOAA GODAS. Effort is synthetic, and nothing is calibrated.",
        # This file has ordinary numbers over land, so name the variable that marks the sea.
        "forcing": {name: {"file": file, "variable": key, "mask": "indian_ocean"} for name, key in variables.items()},
        # Forage is now in mg / m^3, so its half saturation is too: a value typical of the open tropical ocean.
        "parameters.forage_half_saturation": 0.15,
    }
    fe_fish.run(fe_fish.load("indian-ocean", entries | (changes or {})), out, force=True)
    print(f"Report: {out / 'report.html'}")


if __name__ == "__main__":
    main()
