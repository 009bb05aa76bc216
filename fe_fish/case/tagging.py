"""Tagged fish in a case file, and the rates at which fleets report them."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from fe_fish.case.declare import Measure, Table, count, entry, quantity
from fe_fish.case.estimation import CatchLikelihood, Parameters, weight_entry
from fe_fish.case.limits import FISH_LENGTH, MOST_MONTHS, RATE
from fe_fish.case.tables import TableFile

OTHERS = "other_fleets"  # in place of a fleet's name: all fleets whose effort is unknown
INITIAL_LOSS, SHEDDING, OVERDISPERSION = "tags.initial_loss", "tags.shedding", "tags.overdispersion"

NOMINAL_DISPERSION, NOMINAL_GROWTH_SD = 1.0, 0.03  # used while none is stated or estimated; the sd is in metres

_SHARE = Measure("1", at_least=0, at_most=1)


class MeasurementLikelihood(CatchLikelihood):
    """The normal errors of lengths at recapture, whose `sd` is a length."""

    nominal: ClassVar = {"sd": NOMINAL_GROWTH_SD}
    sd: float | None = quantity(None, "m", "standard deviation of a length at recapture", above=0)


class TagGrowth(Table):
    """The table `[tags.growth]`, with which lengths at recapture are fitted."""

    sd: float | None = quantity(
        None,
        "m",
        "standard deviation of a length at recapture about the mean growth since release; by default estimated",
        above=0,
    )
    min_days: int = count(30, "fish that were at liberty for fewer days are left out", at_least=0)
    length_types: tuple[str, ...] = entry(("FL",), "the values of a column `rec_length_type` whose lengths are taken")
    weight: float = weight_entry()


class Tags(TableFile):
    """The table `[tags]`. Its file has the releases, with their recaptures unless those have a table of their own."""

    recaptures: TableFile | None = entry(None, "a table of recaptures by `event`, if `file` has only the releases")
    cell: float | None = quantity(None, "degree", "side of the cells whose centres `lon` and `lat` give", above=0)
    length: float | None = quantity(
        None, "m", "length at release of the fish whose row gives none", above=0, usual=FISH_LENGTH
    )
    length_sd: float = quantity(
        "0 m",
        "m",
        "standard deviation of the lengths of an event's fish, over which their rates are averaged",
        at_least=0,
    )
    grows: bool = entry(True, "whether tagged fish grow; if not, all releases of one length are computed together")
    follow: int | None = count(
        None, "months for which tags are followed, counting that of release; by default to the end", at_most=MOST_MONTHS
    )
    mixing: int = count(0, "first months, counting that of release, whose recaptures are not fitted", at_least=0)
    initial_loss: float = quantity(0, "1", "share of the tags that are lost or die at once", at_least=0, at_most=0.99)
    shedding: float = quantity("0 / s", "1/s", "rate at which tags are lost later", at_least=0, usual=(0, RATE[1]))
    reporting: dict[str, Annotated[float, BeforeValidator(_SHARE.read)]] = entry(
        {}, "share of each fleet's recaptures that are reported, as `FLEET = share`; by default all"
    )
    other_fleets: float | None = quantity(
        None, "1/s", "rate of reported recapture by fleets whose effort is unknown", above=0, usual=(0, RATE[1])
    )
    recaptured_by: dict[str, str] = entry({}, 'the fleet of a gear, a flag, or both: `{ "JP PL" = "japan" }`')
    by_fleet: bool = entry(True, "compare recaptures fleet by fleet, and not for all fleets together")
    likelihood: Literal["poisson", "negative-binomial", "conditional", "none"] = entry(
        "poisson",
        "the distribution of the numbers recaptured; `conditional` fits only where and by whom, and `none` only "
        "`growth`",
    )
    dispersion: float | None = quantity(
        None, "1", "negative-binomial: the variance is mean + mean^2 / this; by default estimated", above=0
    )
    overdispersion: float | None = quantity(
        None, "1", "negative-binomial: the variance is the mean times this, in place of `dispersion`", above=1
    )
    misplaced: float = quantity(
        1e-3, "1", "share of the recapture positions that are wrong, and could be anywhere", at_least=0, at_most=0.5
    )
    weight: float = weight_entry()
    growth: TagGrowth | None = entry(None, "fit the lengths at recapture too")
    alone: bool = entry(False, "simulate the tagged fish only, in an empty sea")

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        """Refuse no month after mixing, `growth` for fish that do not grow, and a misplaced `overdispersion`."""
        if self.follow is not None and self.mixing >= self.follow:
            raise ValueError("fish must be followed for longer than they take to mix")
        if self.growth and not self.grows:
            raise ValueError("growth cannot be fitted to fish that keep their length; remove `grows` or `growth`")
        if self.overdispersion and (self.dispersion or self.likelihood != "negative-binomial"):
            raise ValueError('overdispersion is for likelihood = "negative-binomial", in place of `dispersion`')
        return self

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield, with the reason, a `dispersion` that the likelihood lacks, and `recaptured_by` without `by_fleet`.

        A `dispersion` at its nominal value of 1 is not yielded.
        """
        if self.likelihood != "negative-binomial" and self.dispersion not in (None, NOMINAL_DISPERSION):
            yield "dispersion", f"the likelihood is {self.likelihood}"
        if not self.by_fleet and self.recaptured_by:
            yield "recaptured_by", "by_fleet is false"

    def parameters(self) -> Parameters:
        """Return the value and measure of each parameter of tag loss and reporting, by its name in this table.

        They are "initial_loss", "shedding" (1/s), "other_fleets" (1/s) if it is set, and "reporting.FLEET" for each
        fleet under `reporting`.
        """
        quantities = self.quantities()
        rates = {key: quantities[key] for key in ("initial_loss", "shedding", OTHERS) if key in quantities}
        return rates | {f"reporting.{fleet}": (share, _SHARE) for fleet, share in self.reporting.items()}

    def likelihood_parameters(self) -> Parameters:
        """Return the value and measure of each dispersion of the tags' likelihoods, by its name in this table.

        The names are "dispersion", "overdispersion" and "growth.sd" (m), where they apply. One that is not stated gets
        its nominal value.
        """
        parameters = {}
        if self.overdispersion:
            parameters["overdispersion"] = self.quantities()["overdispersion"]
        elif self.likelihood == "negative-binomial":
            parameters["dispersion"] = self.dispersion or NOMINAL_DISPERSION, Measure("1", above=0)
        if self.growth:
            parameters["growth.sd"] = self.growth.sd or NOMINAL_GROWTH_SD, Measure("m", above=0)
        return parameters


def gear_path(fleet: str) -> str:
    """Return the dotted name under which a fleet's reported recaptures are listed among a case's gears."""
    return f"tags.{fleet}"
