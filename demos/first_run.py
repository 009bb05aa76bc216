"""Load a case, change it, run it and plot it; then replace a biological law and compare."""

from pathlib import Path

import ufl

import fe_fish


def senescent(length, natural_mortality, senescence, old_length):
    """Return a natural mortality (1/s) that rises by `senescence` in fish longer than `old_length`.

    A law is a plain function of UFL symbols. Its arguments name the parameters and fields that it needs.
    """
    return natural_mortality + senescence / (1 + ufl.exp(-(length - old_length) / 0.05))


def main(out: Path = Path("results/first-run"), resolution: str = "1.5 degree") -> None:
    """Run the box basin on a mesh of this resolution, with and without senescence, and print the difference."""
    case = fe_fish.load("box-basin", {"domain.resolution": resolution, "size.cells": 15, "size.grading": 6})
    result = fe_fish.run(case, out, force=True)
    fe_fish.plot(result, "biomass").savefig(out / "biomass.png")

    # New parameters come with their units, and reach the law in SI.
    ageing = fe_fish.run(case.with_law("mortality", senescent, senescence="2 / year", old_length="90 cm"))
    left = ageing.data["biomass"][-1].sum() / result.data["biomass"][-1].sum()
    print(f"With senescence the biomass after a year is {left.item():.0%} of that without. See {out}.")


if __name__ == "__main__":
    main()
