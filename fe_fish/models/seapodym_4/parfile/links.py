"""Where a parameter file has each parameter of a case, and in what unit."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from fe_fish.case.units import magnitude, spell
from fe_fish.models.seapodym_4.settings import Parameters

SELECTIVITIES = {1: "saturating", 2: "logistic", 3: "dome"}  # by a file's `function_type`

_FILE_UNITS = {"cannibalism_density": "1/km^2", "crowding": "km^2", "larval_diffusion": "nmi^2/day", "cell_size": "nmi"}
_SHARED_BY_ALL_SPECIES = (
    "cell_size",
    "most_cells",
    "energy_transfer",
    "wet_weight",
    "current_resistance",
    "larval_diffusion",
)
_WIDEST = 1e6  # cm: the width of a logistic curve whose slope is zero


@dataclass(frozen=True)
class Link:
    """Where a parameter file holds the parameter `name`: in an `attribute` of an `element`.

    The parameter, in `unit`, is `factor` times the file's number, or the inverse of that number if `is_inverse`.
    """

    name: str
    element: str
    attribute: str
    unit: str = "1"
    factor: float = 1.0
    is_inverse: bool = False

    @property
    def entry(self) -> str:
        """The parameter's dotted name in a case file."""
        return self.name if "." in self.name else f"parameters.{self.name}"

    def written(self, number: float) -> str | float:
        """Convert a number of the parameter file to the value of the case file's entry, with its unit.

        An inverse is at most 1e6, which a number of zero or less also gives.
        """
        return spell(1 / max(number, 1 / _WIDEST) if self.is_inverse else self.factor * number, self.unit)

    def in_file(self, value: float, unit: str) -> float:
        """Convert the parameter's value, in this unit, to the number that the parameter file holds."""
        number = magnitude(spell(value, unit), self.unit)
        return 1 / number if self.is_inverse else number / self.factor


def biology_links(species: str, forage: Iterable[str]) -> Iterator[Link]:
    """Yield the Link of each biological parameter, and of the preference for each named forage group."""
    for name in Parameters.model_fields:
        measure = Parameters.measure(name)
        assert measure is not None
        attribute = "value" if name in _SHARED_BY_ALL_SPECIES else species
        yield Link(name, measure.symbol, attribute, _FILE_UNITS.get(name, measure.unit))
    for group in forage:
        yield Link(f"forage.{group}.preference", f"eF_habitat/{group}", species)


def catchability_link(species: str, fleet: str) -> Link:
    """Return the Link of a fleet's catchability, which the file gives for 30 days."""
    return Link(f"fleets.{fleet}.catchability", f"q_sp_fishery/{fleet}", species, "1/day", 1 / 30)


def selectivity_links(species: str, fleet: str, shape: str) -> Iterator[Link]:
    """Yield the Link of each parameter of a fleet's selectivity, whose `shape` is one of the SELECTIVITIES."""
    table = f"fleets.{fleet}.selectivity"
    element = f"s_sp_fishery/{fleet}"
    if shape == "saturating":
        yield Link(f"{table}.midpoint", element, species, "cm")
        return
    yield Link(f"{table}.width", element, species, "cm", is_inverse=shape == "logistic")
    yield Link(f"{table}.{'midpoint' if shape == 'logistic' else 'peak'}", f"{element}/length_threshold", species, "cm")
    if shape == "dome":
        yield Link(f"{table}.floor", f"{element}/right_asymptote", species)


def dispersion_link(species: str, fleet: str) -> Link:
    """Return the Link of the dispersion of a fleet's negative binomial likelihood."""
    return Link(f"fleets.{fleet}.catch_likelihood.dispersion", f"likelihood_parameters/{fleet}", species)


def zero_share_link(species: str, fleet: str) -> Link:
    """Return the Link of the share of extra zeros in a fleet's zero-inflated likelihood."""
    return Link(f"fleets.{fleet}.catch_likelihood.zero_share", f"prob_zero/{fleet}", species)
