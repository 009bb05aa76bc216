"""The base class of the case files of populations that are fished period by period."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import field_validator, model_validator

from fe_fish.case.base_settings import Declared, ManagedSettings
from fe_fish.case.coefficients import Coefficient
from fe_fish.case.declare import Table, entry
from fe_fish.case.former_defaults import former_dispersions, former_likelihoods
from fe_fish.case.gear import Gear, density_symbol
from fe_fish.case.index import Index
from fe_fish.case.limits import MOST_SIZE_CELLS
from fe_fish.case.months import month_named
from fe_fish.case.numerics import Binning, SpinUp, Time
from fe_fish.case.optimise import Optimise
from fe_fish.case.recruitment import CURVE, ROOM, SPAWNERS, SPREAD, UNFISHED_SPAWNERS, Recruitment
from fe_fish.case.samples import LIKELIHOOD_KEYS
from fe_fish.case.tables import FisheryTable
from fe_fish.case.tagging import INITIAL_LOSS, OTHERS, OVERDISPERSION, SHEDDING, Tags
from fe_fish.case.varying import PERIODS
from fe_fish.errors import InputError, suggest


class FishedSettings(ManagedSettings):
    """The case file of a population that fleets fish, month by month or season by season."""

    time: Time = entry({}, "the period of output")
    spin_up: SpinUp = entry({}, "how the stock reaches its state at the start of output")
    recruitment: Recruitment | None = entry(
        None, "recruitment by unfished level and steepness, in place of the model's own law"
    )
    fleets: Mapping[str, Gear] = entry({}, "the fleets, each in a table of its own")
    indices: dict[str, Index] = entry({}, "the catch rates or surveys that are fitted, by name")
    tags: Tags | None = entry(None, "releases of tagged fish, to follow, and their recaptures, to fit")
    output: Binning = entry({}, "the bins of the result")
    optimise: Optimise = entry({}, "the objective and the limits of `optimise`")

    @classmethod
    def former_defaults(cls, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries to add, by dotted name, for a case's likelihoods to be those of before format 3.

        `entries` are those of the case as an earlier release wrote them. What they state is never overruled.
        """
        return former_likelihoods(entries)

    @classmethod
    def formerly_written(cls, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Return the dispersions and the number of draws, if `entries` lack them, as written out before format 3."""
        draws = {"projection.draws": 20} if entries.get("projection", {}).get("draws") is None else {}
        return former_dispersions(entries) | draws

    @model_validator(mode="after")
    def _prices_fit(self) -> Self:
        """Refuse prices or costs in `[optimise]` that do not name exactly the case's fleets."""
        self.optimise.check_fleets(self.fleets)
        return self

    @model_validator(mode="after")
    def _bins_are_few_enough(self) -> Self:
        """Refuse `output.size_bins` so narrow that a result would have too many length bins."""
        smallest, largest = self.size_range()
        if largest - smallest > MOST_SIZE_CELLS * self.output.size_bins:
            raise ValueError(f"output.size_bins: a result can have {MOST_SIZE_CELLS:,} length bins at most; widen them")
        return self

    @model_validator(mode="after")
    def _values_are_dated(self) -> Self:
        """Give the values of `varying` the case's first month as their `start`, if they have none.

        Raises InputError if such values are not one for each period of the case.
        """
        for name, table in self.varying.items():
            try:
                self.varying[name] = table.dated(month_named(self.time.start), self.time.months)
            except ValueError as error:
                raise InputError(f"varying.{name}.values: {error}") from None
        return self

    @model_validator(mode="after")
    def _deviations_span_seasons(self) -> Self:
        """Refuse deviations that would change within one of the case's seasons."""
        for name, table in self.varying.items():
            months = 1 if table.time_unit == "season" else PERIODS.get(table.time_unit, 12)
            if not self.time.season_lengths().keys() >= set(range(1, 13, months)):
                raise InputError(
                    f"varying.{name}.by: these deviations would change within one of time.seasons; let them go by a "
                    "longer period, or shorten the seasons"
                )
        return self

    @field_validator("fleets", "indices")
    @classmethod
    def _plain_names(cls, tables: dict[str, Any]) -> dict[str, Any]:
        """Refuse a fleet or an index whose name is empty or holds a dot, since dotted names could not refer to it."""
        if any("." in name or not name for name in tables):
            raise ValueError("a name must not be empty or hold a dot")
        return tables

    @model_validator(mode="after")
    def _shared_selectivities_exist(self) -> Self:
        """Refuse a `same_as` that does not name a fleet with a selectivity of its own."""
        owners = [name for name, fleet in self.fleets.items() if not fleet.selectivity.same_as]
        for path, gear in self.gears().items():
            if (fleet := gear.selectivity.same_as) is not None and fleet not in owners:
                raise InputError(
                    f"{path}.selectivity.same_as: no fleet '{fleet}' has one of its own. {suggest(fleet, owners)}"
                )
        return self

    @model_validator(mode="after")
    def _priors_have_values(self) -> Self:
        """Refuse a prior or bounds on an index's catchability that has no value to start from."""
        left_out = {f"indices.{name}.catchability" for name, index in self.indices.items() if not index.catchability}
        if named := left_out & {*self.estimate.priors, *self.estimate.bounds}:
            raise InputError(f"{min(named)}: it has a prior or bounds, so give it a value to start from too")
        return self

    @model_validator(mode="after")
    def _tags_fit(self) -> Self:
        """Refuse tags that name unknown fleets, a loss of tags that varies, and keys that need a stock with `alone`.

        A fleet named "other_fleets" is refused too, if the case has tags.
        """
        if (tags := self.tags) is None:
            return self
        if OTHERS in self.fleets:
            raise InputError(f"fleets.{OTHERS}: [tags] has a use for this name; choose another")
        known = [*self.fleets, *[OTHERS] * bool(tags.other_fleets)]
        for key, named in (("reporting", set(tags.reporting)), ("recaptured_by", set(tags.recaptured_by.values()))):
            if unknown := named - set(known if key == "recaptured_by" else self.fleets):
                raise InputError(f"tags.{key}: there is no fleet '{min(unknown)}'. {suggest(min(unknown), known)}")
        if fixed := {INITIAL_LOSS, SHEDDING} & {*self.varying, *self.blocks}:
            raise InputError(
                f"{'varying' if min(fixed) in self.varying else 'blocks'}.{min(fixed)}: the loss of tags cannot vary"
            )
        if tags.alone:
            needing: dict[str, Any] = {"recruitment": self.recruitment, "indices": self.indices}
            needing |= {f"spin_up.{key}": getattr(self.spin_up, key) for key in ("equilibrium", "years", "tolerance")}
            for name, fleet in self.fleets.items():
                needing |= {
                    f"fleets.{name}.{key}": getattr(fleet, key) for key in ("catch", *LIKELIHOOD_KEYS, "discards")
                }
                needing[f"fleets.{name}.density_exponent"] = fleet.density_exponent is not None
            if given := [key for key, value in needing.items() if value]:
                raise InputError(f"{given[0]}: this needs a stock, but tags.alone is set; remove one of the two")
        return self

    def months(self) -> range:
        first = month_named(self.time.start).index
        return range(first, first + self.time.months)

    def without_last_years(self, years: int) -> dict[str, Any]:
        return {"time.months": self.time.months - 12 * years}

    @property
    def is_empty(self) -> bool:
        """Whether the case has no stock, and simulates only its tagged fish."""
        return bool(self.tags and self.tags.alone)

    @model_validator(mode="after")
    def _coefficients_parse(self) -> Self:
        """Refuse a malformed coefficient when the case is read, and not when it first runs."""
        self.coefficients()
        return self

    def coefficients(self) -> dict[str, Coefficient]:
        """Return the case's coefficients (quantities, standard curves or tables), by the names of their laws."""
        return {}

    @property
    def thermal_recruits(self) -> bool:
        """Whether a table `[thermal.recruitment]` lets temperature act on the number of recruits."""
        return bool((thermal := dict(self).get("thermal")) and thermal.recruitment)

    def census_symbols(self) -> list[str]:
        """Return the names of the fields that are computed from the stock at each month's start.

        These are the biomass that each fleet with a `density_exponent` selects and, with `[recruitment]`, the spawning
        output now and when unfished, and the sum that normalises the spread of recruits.
        """
        crowded = [density_symbol(name) for name, fleet in self.fleets.items() if fleet.density_exponent is not None]
        return [*crowded, SPAWNERS, UNFISHED_SPAWNERS, ROOM] if self.recruitment else crowded

    def paper_defaults(self) -> dict[str, str]:
        """Return the entries that are left at the values of the model's paper, by dotted name, with those as text.

        They are the keys of `[parameters]` that have a symbol in the paper, and the catchability of each fleet that has
        effort. Those that are estimated, or that another entry replaces, are left out.
        """
        parameters: Table = dict(self).get("parameters", Table())
        replaced = {*self.superseded_parameters(), *self.estimate.parameters}
        of_the_paper = [
            key for key in type(parameters).model_fields if (measure := parameters.measure(key)) and measure.symbol
        ]
        entries = [(f"parameters.{key}", parameters, key) for key in of_the_paper if key not in replaced]
        entries += [
            (path, fleet, "catchability")
            for name, fleet in self.fleets.items()
            if fleet.effort is not None and (path := f"fleets.{name}.catchability") not in replaced
        ]
        defaults = ((path, table, key, type(table).model_fields[key]) for path, table, key in entries)
        return {
            path: str(field.default)
            for path, table, key, field in defaults
            if not field.is_required() and field.default is not None and not table.changed(key)
        }

    def superseded_parameters(self) -> dict[str, str]:
        """Return the keys of `[parameters]` that another entry replaces, each with a name for that entry.

        That name is a phrase for messages, as in "... takes its place".
        """
        return {}

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield, with the reason, each parameter that is set, estimated or varied though another entry replaces it.

        A fleet's `initial_catch` is yielded too, if no spin-up takes it.
        """
        for key, entry_given in self.superseded_parameters().items():
            if dict(self)["parameters"].changed(key) or key in self.estimate.parameters or key in self.varying:
                yield f"parameters.{key}", f"{entry_given} takes its place"
        if not self.spin_up.is_fished:
            with_catch = (name for name, fleet in self.fleets.items() if fleet.initial_catch is not None)
            yield from ((f"fleets.{name}.initial_catch", "there is no spin-up with fishing") for name in with_catch)

    def entry_warnings(self, prefix: str = "") -> Iterator[str]:
        """Yield the warnings of `Table.entry_warnings`, and one for each unusual parameter of a coefficient."""
        yield from super().entry_warnings(prefix)
        for coefficient in self.coefficients().values():
            for path, (value, measure) in coefficient.parameters.items():
                if warning := measure.unusual_value_warning(value):
                    yield f"{path}: {warning}"

    def gears(self) -> dict[str, Gear | Index]:
        """Return the fleets and the indices by their tables' dotted names, such as "fleets.net"."""
        fleets = {f"fleets.{name}": fleet for name, fleet in self.fleets.items()}
        return {**fleets, **{f"indices.{name}": index for name, index in self.indices.items()}}

    def likelihood_parameters(self) -> Declared:
        """Return the value and measure of the likelihoods' parameters that a fit can vary, by dotted name.

        These are the ones that `[estimate]` lists, bounds or gives a prior, all those of negative-binomial catches, and
        any overdispersion of tags.
        """
        parameters = {
            f"{path}.{key}": value
            for path, gear in self.gears().items()
            for key, value in gear.likelihood_parameters().items()
        }
        parameters |= (
            {f"tags.{key}": value for key, value in self.tags.likelihood_parameters().items()} if self.tags else {}
        )
        fleets = [name for name, fleet in self.fleets.items() if fleet.catch_likelihood.type == "negative-binomial"]
        always = OVERDISPERSION, *(f"fleets.{name}.catch_likelihood." for name in fleets)
        named = {*self.estimate.parameters, *self.estimate.bounds, *self.estimate.priors}
        return {name: value for name, value in parameters.items() if name in named or name.startswith(always)}

    def all_parameters(self) -> Declared:
        """Return the value and measure of each estimable parameter, by name. The initial density is not estimable.

        They are those of the coefficients, recruitment, gears (fleets and indices) and tags, and the
        `likelihood_parameters`. A key of `[parameters]` goes by its name within that table, and any other by its whole
        dotted name.
        """
        parts = (part.parameters for path, part in self.coefficients().items() if path != "initial.density")
        parameters = {name: value for part in parts for name, value in part.items()}
        parameters |= self.recruitment.quantities("recruitment.") if self.recruitment else {}
        parameters |= {
            f"{path}.{key}": v for path, gear in self.gears().items() for key, v in gear.parameters().items()
        }
        parameters |= {f"tags.{key}": each for key, each in self.tags.parameters().items()} if self.tags else {}
        return parameters | self.likelihood_parameters()

    def coefficient_laws(self) -> list[str]:
        """Return the names of the laws that the case's entries define, which Python can replace like the model's.

        They are the coefficients, the initial density, each gear's selectivity, and with `[recruitment]` its curve and
        its spread. A gear is a fleet or an index.
        """
        selectivities = (f"{path}.selectivity" for path in self.gears())
        of_recruitment = (CURVE, SPREAD) if self.recruitment else ()
        return list(dict.fromkeys([*self.coefficients(), "initial.density", *selectivities, *of_recruitment]))

    def varying_by_place(self) -> list[str]:
        """Return the names of the parameters that vary over the map, and so are fields."""
        return [name for name, table in self.varying.items() if table.has_places]

    def has_observations(self) -> bool:
        """Return whether the case has indices, tags, samples, discards or fitted catches."""
        of_fleets = (fleet.fits_catch or fleet.sample_tables() or fleet.discards for fleet in self.fleets.values())
        return bool(self.indices or self.tags) or any(of_fleets)

    def fleets_in_tables(self) -> list[str]:
        """Return the values of a column `fleet` under which the fleets and the indices look for their rows.

        These are all their names, and each table's key `fleet`. A value may come more than once.
        """
        tables = [table for fleet in self.fleets.values() for _, table in fleet if isinstance(table, FisheryTable)]
        tables += [table for index in self.indices.values() for table in (index, *index.sample_tables().values())]
        return [*self.fleets, *self.indices, *(table.fleet for table in tables if table.fleet)]

    def sexes(self) -> tuple[str, ...]:
        """Return the sexes that the model follows apart, in the order of their levels. By default there are none."""
        return ()

    def size_range(self) -> tuple[float, float]:
        """Return the smallest and the largest length, in metres."""
        raise NotImplementedError
