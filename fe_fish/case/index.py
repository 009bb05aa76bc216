"""An index of abundance in a case file: catch rates or a survey, whose gear takes no fish."""

import re
from collections.abc import Iterator
from typing import Literal, Self

from pydantic import model_validator

from fe_fish.case.amount_units import catch_unit
from fe_fish.case.declare import entry, quantity
from fe_fish.case.estimation import CatchLikelihood, Parameters, power_entry, weight_entry
from fe_fish.case.limits import FISH_LENGTH
from fe_fish.case.samples import Samples
from fe_fish.case.selectivity import AnySelectivity
from fe_fish.case.tables import FisheryTable
from fe_fish.errors import InputError


class Index(Samples, FisheryTable):
    """The table `[indices.NAME]`: a file with a column `index`, and what that is in proportion to."""

    of: Literal["density", "abundance"] = entry(
        "density",
        "what the index is in proportion to: the fish on each m^2 of a row's place, or all fish in that place",
    )
    selectivity: AnySelectivity = entry({}, "the share of each length or age that the index counts; flat if left out")
    min_length: float | None = quantity(
        None, "m", "length below which the index counts no fish", above=0, usual=FISH_LENGTH
    )
    instant: float | None = quantity(
        None,
        "1",
        "the time of the index and its samples, from 0 at the start of a row's period to 1 at its end; by default they "
        "are means over that period",
        at_least=0,
        at_most=1,
    )
    catchability: float | None = quantity(
        None, "1", "the index for one fish or one kg; by default estimated", "q", above=0
    )
    exponent: float = quantity(1, "1", "the index goes as the fish to this power; below 1 it is hyperstable", above=0)
    likelihood: Literal["lognormal", "tweedie"] = entry(
        "lognormal", "the distribution of the observed index; `tweedie` admits zeros"
    )
    sd: float = quantity(
        0,
        "1",
        "lognormal: standard deviation of the logarithm, beyond any that a column `sd` or `cv` gives",
        at_least=0,
    )
    offset: float = quantity(
        0,
        "1",
        "lognormal: what is added to the observed and the predicted index, as a share of the mean index, so that zeros "
        "can be fitted and nearly empty places count for less",
        at_least=0,
    )
    place_sd: float | None = quantity(
        None, "1", "lognormal: standard deviation of an error that all rows of one place share", above=0
    )
    dispersion: float | None = quantity(
        None, "1", "tweedie: the squared coefficient of variation at the mean index; by default estimated", above=0
    )
    power: float = power_entry()
    weight: float = weight_entry()

    @model_validator(mode="after")
    def _says_what_it_counts(self) -> Self:
        """Refuse an index whose `unit` is neither a weight nor a number, or that has keys for fleets' tables only."""
        if self.unit is None:
            raise ValueError('say whether it counts fish or weighs them, with unit = "fish" or unit = "kg"')
        try:
            _ = self.measure_of_fish
        except InputError as error:
            raise ValueError(f"unit: {error}") from None
        if misplaced := self.changed("bin", "add_up", "climatology", "zero_outside"):
            raise ValueError(f"'{misplaced[0]}' is not for an index; remove it")
        return self

    @property
    def measure_of_fish(self) -> str:
        """What the index counts: "kg" or "fish". The unit's scale and denominator go into the catchability."""
        return catch_unit(re.split(r"/| per ", self.unit or "")[0].strip()).measure

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield each key that is set but belongs to the other likelihood, with the reason.

        A `dispersion` of 1, its nominal value, is not yielded.
        """
        other_keys = ("dispersion", "power") if self.likelihood == "lognormal" else ("sd", "offset", "place_sd")
        unused = [key for key in self.changed(*other_keys) if (key, getattr(self, key)) != ("dispersion", 1)]
        yield from ((key, f"the likelihood is {self.likelihood}") for key in unused)
        yield from super().unused_keys()

    def as_likelihood(self, typical: float = 1.0) -> CatchLikelihood:
        """Return this index's likelihood as a CatchLikelihood.

        `typical` is the mean of the observed index, and becomes the `unit`: the amount that a Tweedie likelihood counts
        as one.
        """
        keys = {key: getattr(self, key) for key in ("sd", "dispersion", "power", "weight")}
        return CatchLikelihood.model_validate({"type": self.likelihood}).model_copy(
            update=keys | {"offset": self.offset * typical, "unit": typical}
        )

    def parameters(self) -> Parameters:
        """Return the value and measure of each parameter of catchability and selectivity, by its name in this table.

        They are "catchability", "min_length" if it is set, and the curve's, such as "selectivity.midpoint". A
        catchability that the case leaves to be estimated has the value 1.
        """
        quantities = self.model_copy(update={"catchability": self.catchability or 1.0}).quantities()
        of_gear = {key: quantities[key] for key in ("catchability", "min_length") if key in quantities}
        return of_gear | self.selectivity.parameters("selectivity.")

    def likelihood_parameters(self) -> Parameters:
        """Return the value and measure of `exponent` and of the likelihood's parameters, but not of an `sd` of zero.

        They go by their keys in this table. A dispersion that the case does not state gets its nominal value.
        """
        nonzero = {
            key: parameter for key, parameter in self.as_likelihood().likelihood_parameters().items() if parameter[0]
        }
        of_samples = self.sample_parameters() if self.sample_tables() else {}
        return nonzero | {"exponent": self.quantities()["exponent"]} | of_samples
