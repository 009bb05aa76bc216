"""The case file of the cohort model."""

from typing import Any, Literal

from pydantic import field_validator

from fe_fish.case.base_settings import Declared, EstimableSettings
from fe_fish.case.declare import Table, count, entry, quantity
from fe_fish.case.estimation import Estimate
from fe_fish.case.limits import MOST_SIZE_CELLS
from fe_fish.case.tables import OtolithTable


class Parameters(Table):
    """The table `[parameters]`: growth, mortality, spawning, and how rings form."""

    growth_coefficient: float = quantity(
        "0.2 / year", "1/year", "von Bertalanffy's rate of growth", "k", above=0, usual=(1e-3, 100)
    )
    asymptotic_length: float = quantity(
        "150 cm",
        "cm",
        "the length at which growth stops, were there no dispersion",
        "L_inf0",
        above=0,
        usual=(0.5, 2500),
    )
    dispersion: float = quantity(
        "0.5 cm / year", "cm/year", "diffusion in length is this times length", "alpha", above=0
    )
    mortality: float = quantity("10 cm / year", "cm/year", "the rate of death is this over length", "mu_0", at_least=0)
    spawning_peak: float = quantity(0.4, "1", "the peak of spawning, as a fraction of the year", "mu")
    spawning_concentration: float = quantity(
        10, "1", "how narrow the von Mises spawning season is", "kappa", at_least=0
    )
    egg_length: float = quantity("0.1 cm", "cm", "length at age zero", "l_0", above=0, usual=(0.001, 1000))
    max_age: float | None = quantity(
        None, "year", "the oldest age; by default two years more than the most rings", above=0, at_most=200
    )
    ring_date: float = quantity(0, "1", "fraction of the year at which a ring forms", at_least=0, at_most=1)
    first_ring_age: float = quantity("0 year", "year", "younger fish form no ring", "a_min", at_least=0)


class Resolution(Table):
    """The table `[resolution]`: how finely length and age are resolved."""

    cells: int = count(
        500, "cells along length, closer together among the small fish", at_least=20, at_most=MOST_SIZE_CELLS
    )
    steps: int = count(400, "steps each time that age doubles", at_least=10, at_most=MOST_SIZE_CELLS)


class Cohort(EstimableSettings):
    """The settings of a case of the cohort model."""

    otoliths: OtolithTable = entry(..., "the observations")
    rings: Literal["counted", "printed"] = entry("counted", "the rule from age to rings: see docs/cohort.md")
    parameters: Parameters = entry({}, "the biology; those from `egg_length` on cannot be estimated")
    resolution: Resolution = entry({}, "the solver's cells and steps")

    estimate: Estimate = entry({}, "what `fit` and `twin` estimate: by default growth, dispersion and mortality")

    @field_validator("estimate", mode="before")
    @classmethod
    def _with_default_parameters(cls, written: Any) -> Any:
        """Make a fit estimate growth, dispersion and mortality if `[estimate]` names no parameters."""
        return {"parameters": list(Parameters.model_fields)[:4]} | written if isinstance(written, dict) else written

    def all_parameters(self) -> Declared:
        """Return the value and the unit of each parameter that can be estimated: those before `egg_length`."""
        return dict(list(self.parameters.quantities().items())[:6])

    def has_observations(self) -> bool:
        """Return True, since every case of this model has otoliths to fit."""
        return True
