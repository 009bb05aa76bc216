"""The age-length key, which runs store and the reports of fits draw."""

import pandas as pd
import xarray as xr


def age_length_key(table: pd.DataFrame) -> xr.Dataset:
    """Return the `observed` and `predicted` numbers of fish by length and rings, summed over all dates.

    The table has those two as fractions of each sample, which is the fish of one date and length, and the size of that
    sample as `fish`.
    """
    counts = (
        table[["observed", "predicted"]].mul(table["fish"], axis=0).groupby([table["length"], table["rings"]]).sum()
    )
    key = counts.to_xarray().fillna(0.0)
    key["length"].attrs["units"] = "cm"
    return key
