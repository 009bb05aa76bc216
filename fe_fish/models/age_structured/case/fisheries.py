"""The tables of an age-structured case that describe its fleets, its surveys and its tags."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from fe_fish.case.declare import Measure, Table, count, entry, quantity
from fe_fish.case.estimation import ErrorLikelihood, LikelihoodTable, Parameters
from fe_fish.case.samples import Samples
from fe_fish.case.selectivity import AnySelectivity, Selectivity, SelectivityByAge
from fe_fish.case.tables import FisheryTable, TableFile

CURVES = "selectivity", "age_selectivity", "retention", "survival"  # the keys of a gear that a sex can replace
FACTORS = {"selectivity": "factor", "age_selectivity": "age_factor"}  # the keys by which a sex can scale those

_SHARE = Measure("1", at_least=0, at_most=1)


class AgeCurve(SelectivityByAge):
    """A curve that can only go by age."""

    by: Literal["age"] = entry("age", "the curve goes by age")


class _Curves(Table):
    """A table that holds curves of selectivity."""

    def curve_parameters(self, prefix: str) -> Parameters:
        """Return the value and measure of each parameter of the table's own curves, by `prefix` plus its dotted key."""
        curves = ((key, curve) for key, curve in self if isinstance(curve, Selectivity))
        return {name: each for key, curve in curves for name, each in curve.parameters(f"{prefix}{key}.").items()}


class SexCurves(_Curves):
    """The table `males` or `females` of a gear: the curves by which that sex differs."""

    selectivity: AnySelectivity | None = entry(None, "in place of the gear's `selectivity`")
    age_selectivity: AgeCurve | None = entry(None, "in place of the gear's `age_selectivity`")
    retention: AnySelectivity | None = entry(None, "in place of the gear's `retention`")
    survival: AnySelectivity | None = entry(None, "in place of the gear's `survival`")
    factor: AnySelectivity | None = entry(
        None, "a curve that multiplies `selectivity`; both sexes' are then scaled so that the highest is 1"
    )
    age_factor: AgeCurve | None = entry(None, "a curve that multiplies `age_selectivity` in the same way")


class AgeIndex(FisheryTable):
    """The table `index` of a gear: a file with the columns `index` and `sd`, and what that is in proportion to."""

    of: Literal[
        "abundance", "effort", "fishing-mortality", "spawning-output", "depletion", "recruits", "recruitment-deviation"
    ] = entry("abundance", "what the index is in proportion to: see docs/age-structured.md")
    ages: tuple[float, float] | None = quantity(
        None, "year", "of `fishing-mortality`: the first and the last age class that it is the mean of", at_least=0
    )
    catchability: float | None = quantity(
        None, "1", "the index for one `unit`, such as a tonne, of what it is of; by default estimated", "q", above=0
    )
    exponent: float = quantity(1, "1", "the index goes as what it is of to this power")
    likelihood: ErrorLikelihood = entry({}, "the likelihood of the index")

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        """Refuse an index of abundance without its unit, and `ages` for any index but one of fishing mortality."""
        if self.of == "abundance" and self.unit is None:
            raise ValueError('say whether it counts fish or weighs them, with unit = "fish" or unit = "kg"')
        if (self.of == "fishing-mortality") != (self.ages is not None):
            raise ValueError("an index of fishing-mortality needs `ages`, and no other takes them")
        return self


class Survey(Samples, _Curves):
    """The table `[surveys.NAME]`: a gear that takes no catch, and what it has observed."""

    region: str | None = entry(None, "the region in which it works, if there are several")
    selectivity: AnySelectivity = entry({}, "the share of each length or age that the gear takes; flat if left out")
    age_selectivity: AgeCurve = entry({}, "a second curve, by age, that multiplies it")
    retention: AnySelectivity | None = entry(
        None, "the share of the fish caught at each length or age that is kept; if left out, none are discarded"
    )
    max_retention: float = quantity(1, "1", "a factor on `retention`: the most that is kept", above=0, at_most=1)
    discard_mortality: float = quantity(1, "1", "the share of the discarded fish that die", at_least=0, at_most=1)
    survival: AnySelectivity | None = entry(None, "a curve that multiplies the share of the discards that survive")
    females: SexCurves | None = entry(None, "the curves by which females differ")
    males: SexCurves | None = entry(None, "the curves by which males differ")
    index: AgeIndex | None = entry(None, "an index of abundance or of another quantity, to fit")

    @model_validator(mode="after")
    def _has_retention_for_discards(self) -> Self:
        """Refuse the keys of discards without a curve of retention of the gear's own, or by another axis than that."""
        sexes = [sex for sex in (self.females, self.males) if sex]
        pairs = [(self.retention, self.survival), *((sex.retention, sex.survival) for sex in sexes)]
        curves = [curve for pair in pairs for curve in pair if curve]
        given = self.changed("max_retention", "discard_mortality") or curves[bool(self.retention) :]
        if given and (not self.retention or self.retention.same_as):
            raise ValueError(
                'the keys of discards need a `retention` of its own, such as "flat" with max_retention = 0.8'
            )
        if len({curve.by for curve in curves}) > 1:
            raise ValueError("retention and survival must all go by length, or all by age")
        return self

    def parameters(self, prefix: str) -> Parameters:
        """Return the value and measure of each parameter of the gear and its index, by `prefix` plus its dotted key."""
        parameters = self.quantities(prefix) | self.curve_parameters(prefix)
        if not self.retention or self.retention.same_as:
            del parameters[f"{prefix}max_retention"], parameters[f"{prefix}discard_mortality"]
        for sex, curves in (("females", self.females), ("males", self.males)):
            parameters |= curves.curve_parameters(f"{prefix}{sex}.") if curves else {}
        if self.index:
            of_index = self.index.quantities()
            parameters |= {
                f"{prefix}index.{key}": of_index[key] for key in ("catchability", "exponent") if key in of_index
            }
        return parameters

    def likelihood_parameters(self, prefix: str) -> Parameters:
        """Return the value and measure of each parameter of the gear's likelihoods, by `prefix` plus its dotted key."""
        parameters = self.sample_parameters() if self.sample_tables() else {}
        of_index = self.index.likelihood.likelihood_parameters() if self.index else {}
        parameters |= {f"index.likelihood.{key}": each for key, each in of_index.items()}
        return {prefix + name: each for name, each in parameters.items()}

    def tables(self) -> dict[str, FisheryTable]:
        """Return the gear's tables of observations and of catch, by their keys."""
        return {key: table for key, table in self if isinstance(table, FisheryTable)}


class CatchErrors(ErrorLikelihood):
    """The likelihood of catches that drive their fleet."""

    sd: float = quantity(0.01, "1", "standard deviation of the logarithm, for a table without a column `sd`", above=0)


class Fleet(Survey):
    """The table `[fleets.NAME]` of the age-structured model: a gear that takes its reported catch."""

    parameter_lists = ("initial_fishing",)
    catch: FisheryTable = entry(..., "the landed catch by year and season")
    reported_share: float = quantity(1, "1", "the reported catch over the true one", above=0)
    catch_error: float = quantity(1, "1", "a factor on the catch that is taken; if it varies, F is estimated", above=0)
    initial_fishing: tuple[float, ...] = quantity(
        (), "1/year", "apical F in each season of the equilibrium before the first year; by default none", at_least=0
    )
    initial_catch: FisheryTable | None = entry(None, "the catch by season of that equilibrium, to fit")
    discards: FisheryTable | None = entry(
        None, 'observed discards, dead or alive, to fit; with `unit = "share"`, as a share of all that is caught'
    )
    catch_likelihood: CatchErrors = entry({}, "the likelihood of the catches")
    initial_catch_likelihood: CatchErrors = entry({}, "the likelihood of the initial catch")
    discard_likelihood: ErrorLikelihood = entry({}, "the likelihood of the observed discards")

    @model_validator(mode="after")
    def _has_what_it_observes(self) -> Self:
        """Refuse discards without a retention, and an initial catch without initial fishing."""
        if self.discards and not self.retention:
            raise ValueError('discards need a `retention`, such as "flat" with max_retention = 0.8')
        if self.initial_catch and not any(self.initial_fishing):
            raise ValueError("initial_catch needs initial_fishing above zero to start from")
        return self


class RecaptureLikelihood(LikelihoodTable):
    """The likelihood of the number of each release's tags that are recaptured in a season."""

    keys_by_type: ClassVar = {"negative-binomial": ("overdispersion",)}
    estimable: ClassVar = ("overdispersion",)
    nominal: ClassVar = {}
    type: Literal["negative-binomial"] = entry("negative-binomial", "the distribution of the numbers recaptured")
    overdispersion: float = quantity(2, "1", "the variance of a number over its mean", above=1)


class Release(Table):
    """The table `[tags.events.NAME]`: the values by which one release differs from the others."""

    initial_loss: float | None = quantity(None, "1", "in place of `tags.initial_loss`", at_least=0, at_most=1)
    shedding: float | None = quantity(None, "1/year", "in place of `tags.shedding`", at_least=0)
    overdispersion: float | None = quantity(None, "1", "in place of `tags.likelihood.overdispersion`", above=1)


class Tags(TableFile):
    """The table `[tags]` of the age-structured model. Its file has the releases, each of one age class."""

    recaptures: TableFile = entry(..., "a table of recaptures by `event`, year, season and fleet")
    mixing: int = count(0, "first seasons, counting that of release, whose recaptures are not fitted", at_least=0)
    follow: int | None = count(
        None, "seasons after that of release from which on recaptures are pooled; by default none are", at_least=0
    )
    initial_loss: float = quantity(0, "1", "share of the tags that are lost or die at once", at_least=0, at_most=1)
    shedding: float = quantity("0 / year", "1/year", "rate at which tags are lost later", at_least=0)
    reporting: dict[str, Annotated[float, BeforeValidator(_SHARE.read)]] = entry(
        {}, "share of each fleet's recaptures that are reported, as `FLEET = share`; by default all"
    )
    reporting_trend: dict[str, float] = entry({}, "change in the logarithm of that share in each season after release")
    likelihood: RecaptureLikelihood = entry({}, "the likelihood of the numbers recaptured")
    events: dict[str, Release] = entry({}, "the settings of single releases, by their `event`")
    fleet_weight: float = quantity(1, "1", "factor on the cost of the recaptures' shares among the fleets", at_least=0)

    def parameters(self) -> Parameters:
        """Return the value and measure of each parameter of tag loss and reporting, by its dotted name in the case."""
        quantities = self.quantities("tags.")
        del quantities["tags.fleet_weight"]
        quantities |= {f"tags.reporting.{fleet}": (share, _SHARE) for fleet, share in self.reporting.items()}
        quantities |= {name: each for name, each in self._of_events().items() if not name.endswith(".overdispersion")}
        trends = self.reporting_trend.items()
        return quantities | {f"tags.reporting_trend.{fleet}": (trend, Measure("1")) for fleet, trend in trends}

    def likelihood_parameters(self) -> Parameters:
        """Return the value and measure of each overdispersion, by its dotted name in the case."""
        common = {f"tags.likelihood.{key}": each for key, each in self.likelihood.likelihood_parameters().items()}
        return common | {name: each for name, each in self._of_events().items() if name.endswith(".overdispersion")}

    def _of_events(self) -> Parameters:
        """Return the value and measure of each parameter of a single release, by its dotted name in the case."""
        return {
            name: each
            for event, own in self.events.items()
            for name, each in own.quantities(f"tags.events.{event}.").items()
        }

    def name_for(self, event: str, key: str) -> str:
        """Return the dotted name of the parameter that gives a release its `key`, which is one of Release's."""
        if event in self.events and getattr(self.events[event], key) is not None:
            return f"tags.events.{event}.{key}"
        return "tags.likelihood.overdispersion" if key == "overdispersion" else f"tags.{key}"
