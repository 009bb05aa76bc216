"""Where a parameter file has each parameter of a case, and in what unit."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from fe_fish.case.units import magnitude, spell
from fe_fish.models.seapodym_4.settings import Parameters

SELECTIVITIES = {1: "saturating", 2: "logistic", 3: "dome"}  # by a file's `function_type`

_FILE_UNITS = {"cannibalism_density": "1/km^2", "crowding": "km^2", "larval_diffusion": "nmi^2/day", "cell_size": "nmi"}
_OF_NO_SPECIES = "cell_size", "most_cells", "energy_transfer", "wet_weight", "current_resistance", "larval_diffusion"
_WIDEST = 1e6  # cm: the width of a logistic curve whose slope is zero


@dataclass(frozen=True)
class Link:
    """The parameter of this `name` is `factor` times the file's number in a `unit`, or that number's inverse."""

    name: str
    element: str
    attribute: str
    unit: str = "1"
    factor: float = 1.0
    is_inverse: bool = False

    @property
    def entry(self) -> str:
        """Its dotted name in a case file."""
        return self.name if "." in self.name else f"parameters.{self.name}"

    def written(self, number: float) -> str | float:
        """The entry's value for a number of the file."""
        return spell(1 / max(number, 1 / _WIDEST) if self.is_inverse else self.factor * number, self.unit)

    def in_file(self, value: float, unit: str) -> float:
        """The file's number for a value in some unit."""
        number = magnitude(spell(value, unit), self.unit)
        return 1 / number if self.is_inverse else number / self.factor


def biology_links(species: str, forage: Iterable[str]) -> Iterator[Link]:
    for name in Parameters.model_fields:
        measure = Parameters.measure(name)
        assert measure is not None
        attribute = "value" if name in _OF_NO_SPECIES else species
        yield Link(name, measure.symbol, attribute, _FILE_UNITS.get(name, measure.unit))
    for group in forage:
        yield Link(f"forage.{group}.preference", f"eF_habitat/{group}", species)


def catchability_link(species: str, fleet: str) -> Link:
    return Link(f"fleets.{fleet}.catchability", f"q_sp_fishery/{fleet}", species, "1/day", 1 / 30)


def selectivity_links(species: str, fleet: str, shape: str) -> Iterator[Link]:
    """Those of one of the SELECTIVITIES."""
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
    return Link(f"fleets.{fleet}.catch_likelihood.dispersion", f"likelihood_parameters/{fleet}", species)


def zero_share_link(species: str, fleet: str) -> Link:
    return Link(f"fleets.{fleet}.catch_likelihood.zero_share", f"prob_zero/{fleet}", species)
