"""Relative errors of a box-basin run against the converged answer. usage: python -m benchmarks.score RESULT.nc"""

import sys
from pathlib import Path

import xarray as xr

REFERENCE = Path(__file__).with_name("reference.nc")


def errors(result, reference):
    """Return the relative errors of a result's Dataset against a reference.

    "map" is the L1 error of the biomass map, averaged over the months' ends. "sizes" is the L1 error of the final size
    distribution, and "catch" the error of the total catch.
    """
    biomass = result["biomass"].fillna(0).transpose("time", "lat", "lon").values
    numbers = result["numbers"].transpose("time", "size").values[-1]
    true_biomass, true_numbers = reference["biomass"].fillna(0).values, reference["numbers"].values[-1]
    return {
        "map": float((abs(biomass - true_biomass).sum((1, 2)) / true_biomass.sum((1, 2))).mean()),
        "sizes": float(abs(numbers - true_numbers).sum() / true_numbers.sum()),
        "catch": float(abs(result["catch"].sum() / reference["catch"].sum() - 1)),
    }


if __name__ == "__main__":
    found = errors(xr.open_dataset(sys.argv[1]), xr.open_dataset(REFERENCE))
    print("  ".join(f"{name} {error:.2%}" for name, error in found.items()))
