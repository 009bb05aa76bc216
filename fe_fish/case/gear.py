"""The tables `[fleets.NAME]`: a fleet's gear, what drives it, and its observations."""

from collections.abc import Iterator
from typing import Any, Self

from pydantic import model_validator

from fe_fish.case.declare import entry, quantity
from fe_fish.case.estimation import CatchLikelihood, Parameters
from fe_fish.case.limits import FISH_LENGTH, RATE
from fe_fish.case.samples import Samples
from fe_fish.case.selectivity import AnySelectivity
from fe_fish.case.tables import Effort, FisheryTable


class Gear(Samples):
    """The keys of a fleet that all models share. Each model declares the forms in which it takes `effort`."""

    catchability: float = quantity(
        "6.43e-8 / s", "1/s", "fishing mortality for a unit of effort", "q", at_least=0, usual=(0, RATE[1])
    )
    selectivity: AnySelectivity = entry({}, "the share of each length or age that the gear takes; flat if left out")
    min_length: float | None = quantity(
        None, "m", "length below which the fleet catches no fish", above=0, usual=FISH_LENGTH
    )
    retention: AnySelectivity | None = entry(
        None, "the share of the fish caught at each length or age that is kept; if left out, none are discarded"
    )
    max_retention: float = quantity(1, "1", "a factor on `retention`: the most that is kept", above=0, at_most=1)
    discard_mortality: float = quantity(1, "1", "the share of the discarded fish that die", at_least=0, at_most=1)
    density_exponent: float | None = quantity(
        None,
        "1",
        "with `reference_density`: catch goes as the selected biomass to this power; if left out, in proportion to it",
        at_least=0,
        at_most=2,
    )
    reference_density: float | None = None
    effort: Any = None
    catch: FisheryTable | None = entry(None, "observed catches, which are fitted; a fleet without `effort` takes them")
    initial_catch: float | None = quantity(
        None,
        "kg/s",
        'for a fleet without `effort`: its catch in the spin-up, such as `"500 t / year"`, in place of the first'
        " year's",
        at_least=0,
    )
    max_effort: float | None = quantity(
        None,
        "1",
        "the most effort that the fleet spends in any place to take a catch or a quota; what needs more is not taken",
        above=0,
    )
    discards: FisheryTable | None = entry(None, "observed discards, dead or alive, to fit")
    catch_likelihood: CatchLikelihood = entry({}, "the likelihood of the observed catches")
    discard_likelihood: CatchLikelihood = entry({}, "the likelihood of the observed discards")

    @model_validator(mode="after")
    def _is_driven(self) -> Self:
        """Refuse a fleet with neither effort nor catch, or with `density_exponent` or `reference_density` alone."""
        if self.effort is None and self.catch is None:
            raise ValueError("give its effort, or else the catch that it takes")
        if self.effort is not None and self.initial_catch is not None:
            raise ValueError("initial_catch is for a fleet without effort; give this one's catchability blocks instead")
        if (self.density_exponent is None) != (self.reference_density is None):
            raise ValueError("give both density_exponent and the reference_density at which catchability holds")
        return self

    @model_validator(mode="after")
    def _has_retention_for_discards(self) -> Self:
        """Refuse the keys of discards without a curve of retention, and a curve that is another fleet's."""
        given = self.changed("max_retention", "discard_mortality", "discards")
        if given and not self.retention:
            raise ValueError(f'{given[0]} needs a `retention`, such as "flat" with max_retention = 0.8')
        if self.retention and self.retention.same_as:
            raise ValueError("a retention cannot be the same as another's; give its type and parameters")
        return self

    @property
    def fits_catch(self) -> bool:
        """Whether a fit compares this fleet's predicted catches with observed ones.

        It does if the fleet has a table of catch, unless that table drives the fleet and its likelihood has zero
        weight.
        """
        return bool(self.catch) and not (self.effort is None and self.catch_likelihood.weight == 0)

    @property
    def samples_by_weight(self) -> bool:
        """Whether this fleet's length frequencies are in proportion to the weight caught, and not to the numbers."""
        return False

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield, with the reason, each `climatology` or `zero_outside` that is set on a table of observations.

        Those tables are the samples, `discards`, and `catch` if the fleet has effort. Keys are named like
        "lengths.climatology".
        """
        yield from super().unused_keys()
        observed = {**self.sample_tables(), "discards": self.discards}
        observed |= {} if self.effort is None else {"catch": self.catch}
        for kind, table in observed.items():
            for name in table.changed("climatology", "zero_outside") if table else ():
                yield f"{kind}.{name}", "the table is observed, and does not drive the fleet"

    def entry_warnings(self, prefix: str = "") -> Iterator[str]:
        """Yield the warnings of `Table.entry_warnings`, and one if effort and catch take different rows of one file.

        `prefix` is the fleet's dotted name with a final dot.
        """
        yield from super().entry_warnings(prefix)
        effort = self.effort
        catch = self.catch
        if isinstance(effort, FisheryTable) and catch and effort.file == catch.file:
            for name in ("select", "sets", "fleet"):
                if getattr(effort, name) != getattr(catch, name):
                    yield f"{prefix}effort and catch are of one table, but differ in `{name}`; do they belong together?"

    def parameters(self) -> Parameters:
        """Return the value and measure of each parameter of the gear, by its name in this table.

        They are the keys that hold a quantity, such as "catchability", and those of the curves of selectivity and
        retention, such as "selectivity.midpoint". Keys that are None are absent. `max_effort` and `initial_catch` are
        left out, and so are the keys of discards if there is no `retention`.
        """
        left_out = ["max_effort", "initial_catch"] + ["max_retention", "discard_mortality"] * (self.retention is None)
        quantities = {key: parameter for key, parameter in self.quantities().items() if key not in left_out}
        quantities |= self.selectivity.parameters("selectivity.")
        return quantities | (self.retention.parameters("retention.") if self.retention else {})

    def likelihood_parameters(self) -> Parameters:
        """Return the value and measure of each estimable parameter of the likelihoods, by its name in this table.

        Names are like "catch_likelihood.sd". The discards' likelihood counts only if the fleet has a `retention`.
        """
        tables = {"catch_likelihood": self.catch_likelihood}
        tables |= {"discard_likelihood": self.discard_likelihood} if self.retention else {}
        return self.sample_parameters() | {
            f"{name}.{key}": parameter
            for name, table in tables.items()
            for key, parameter in table.likelihood_parameters().items()
        }


def reference_density_entry(unit: str) -> Any:
    """Declare a fleet's key `reference_density`, in the `unit` in which a model has the biomass of one place."""
    return quantity(None, unit, "with `density_exponent`: the selected biomass at which `catchability` holds", above=0)


class Fleet(Gear):
    """A fleet of a model on an ocean mesh."""

    reference_density: float | None = reference_density_entry("kg/m^2")
    effort: Effort | None = entry(
        None, "fishing effort as a field, a table or a number, in the unit that catchability is for"
    )
    grounds: Effort | None = entry(
        None, "for a fleet without `effort`: how its effort is spread within each place of `catch`"
    )

    @model_validator(mode="after")
    def _one_map(self) -> Self:
        """Refuse a fleet that has both `effort` and `grounds`, the map of where a fleet without effort fishes."""
        if self.effort is not None and self.grounds is not None:
            raise ValueError("grounds are for a fleet that has no effort; remove one of the two")
        return self

    @property
    def effort_key(self) -> str:
        """The key that says where this fleet fishes: "effort", or "grounds" for a fleet that its catch drives."""
        return "grounds" if self.effort is None else "effort"


def density_symbol(fleet: str) -> str:
    """Return the name of the field of the biomass that a fleet's gear selects in each place at the month's start."""
    return f"fleets.{fleet}.density"
