"""The datasets of an age-structured case's gears, and their predictions."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fe_fish.case.amount_units import KG, catch_unit
from fe_fish.case.samples import UNSEXED
from fe_fish.elementwise import exp
from fe_fish.errors import InputError, blame
from fe_fish.io.fishery.samples import CAUGHT, DISCARDED, LANDED, LENGTH, WEIGHT, read_ageing_errors
from fe_fish.io.tables.tally import RowCounts, Tally
from fe_fish.models.age_structured.arrays import Numbers, concatenate, log
from fe_fish.models.age_structured.case.fisheries import AgeIndex, Fleet, Survey
from fe_fish.models.age_structured.indicators import mean_fishing_mortality
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.schedule import Schedule
from fe_fish.models.age_structured.stock import UNFISHED, Fishery, Stock
from fe_fish.models.age_structured.tables import OCCASION, SHARE, GearTables, catch_by_step, stated_weights
from fe_fish.models.age_structured.tags import TaggedFish
from fe_fish.models.age_structured.views import FISH, LENGTH_SQUARED, WEIGHT_SQUARED, AgeView, LengthView
from fe_fish.observations.datasets import CATCH, DISCARDS, INDEX, Dataset
from fe_fish.observations.likelihoods.stated_errors import AboutOwnLevel, StatedErrors
from fe_fish.observations.samples import MOMENTS, as_compositions, as_reported, sample_dataset, shares_read_in

# This share of each reported catch is added to it and to its prediction, so that a missed catch has a finite cost.
_CATCH_OFFSET = 0.1
_TRACE = 1e-12  # added to what an index is of, so that it has a logarithm
_ALL_FISH = {"sex": UNSEXED, "shortest": 0.0, "longest": np.inf}


class Seen(NamedTuple):
    """A stock, and the sums that its two views give."""

    stock: Stock
    by_length: Numbers
    by_age: Numbers


def read_fishery(layout: Layout, tables: GearTables) -> tuple[Fishery, list[Tally]]:
    """Return what drives a case's stock, and each fleet's table of catch."""
    settings = layout.settings
    catches = []
    for name, fleet in settings.fleets.items():
        with blame(f"fleets.{name}.catch"):
            catches.append(tables.amounts(fleet.catch, f"fleets.{name}", "catch"))
    with blame("weights_at_age"):
        weights = stated_weights(settings.weights_at_age, layout) if settings.weights_at_age else None
    return Fishery(layout, Schedule(layout), *catch_by_step(layout, catches), weights), [tally for tally, _ in catches]


class Observations:
    """All `datasets` of a case, with the `fishery` that they are of and the `row_counts` of their tables."""

    def __init__(self, layout: Layout) -> None:
        """Read every table. Raises InputError if one is faulty, or does not suit the case."""
        self._layout, self._tables = layout, GearTables(layout)
        self.fishery, catches = read_fishery(layout, self._tables)
        self._lengths, self._ages = LengthView(layout), AgeView(layout)
        self.datasets: list[Dataset] = []
        self._predictors: list[Callable[[Seen], Numbers]] = []
        self._catchabilities: dict[str, Callable[[Seen], Numbers]] = {}
        self.row_counts: RowCounts = {}
        for number, (path, gear) in enumerate(layout.settings.gears().items()):
            for key, source in gear.tables().items():
                with blame(f"{path}.{key}"):
                    if isinstance(gear, Fleet) and key in ("catch", "initial_catch", "discards"):
                        tally = self._add_amounts(number, gear, key, catches[number])
                    elif isinstance(source, AgeIndex):
                        tally = self._add_index(number, source)
                    else:
                        tally = self._add_samples(number, gear, key)
                self.row_counts[f"{path}.{key}"] = tally.counts()
        if layout.settings.tags:
            with blame("tags"):
                tagged = TaggedFish(layout, layout.settings.tags)
            self.row_counts |= tagged.row_counts
            self._add(tagged.datasets, lambda seen: tagged.predict(seen.stock))
        self._lengths.close()
        self._ages.close()

    def _add(self, datasets: list[Dataset], predict: Callable[[Seen], Numbers]) -> None:
        """Add some datasets whose rows go by `step`, with the function that gives all their predictions in turn.

        Their rows get their slots, and the dates by which reports show them. Empty datasets are left out.
        """
        for dataset in (each for each in datasets if len(each.rows)):
            first = sum(len(each.slots) for each in self.datasets)
            rows = _dated(self._layout, dataset.rows).assign(slot=first + dataset.parts * np.arange(len(dataset.rows)))
            self.datasets.append(dataclasses.replace(dataset, rows=rows, prefix=self._shared_prefix(dataset.prefix)))
        if any(len(each.rows) for each in datasets):
            self._predictors.append(predict)

    def _shared_prefix(self, prefix: str) -> str:
        """Return the prefix of a likelihood's parameters: its own, or that of the likelihood that it is tied to."""
        settings = self._layout.settings
        followed = [settings.followed_by(name) for name in settings.ties if prefix and name.startswith(prefix)]
        return followed[0].rpartition(".")[0] + "." if followed else prefix

    def _seen(self, stock: Stock) -> Seen:
        """Return a stock with the sums that the datasets have asked of it."""
        return Seen(stock, self._lengths.sums(stock), self._ages.sums(stock))

    def predict(self, stock: Stock) -> Numbers:
        """Return the vector of all predictions for a stock, which each dataset's `slots` index."""
        seen = self._seen(stock)
        return concatenate([predict(seen) for predict in self._predictors])

    def catchabilities(self, stock: Stock) -> dict[str, float]:
        """Return the best value for a stock of each catchability that the case leaves out, by its dotted name."""
        seen = self._seen(stock)
        return {name: float(best(seen)) for name, best in self._catchabilities.items()}

    def _ask_for_totals(self, rows: pd.DataFrame, gear: int, part: str, summed: str) -> slice:
        """Ask for what is `summed` over all fish of a `part` of a gear's catch, and return its place in `by_age`."""
        asked = rows.assign(gear=gear, part=part, summed=summed, **_ALL_FISH)
        return self._ages.ask(asked, [], lambda bins: np.ones((len(bins), len(self._layout.ages))))

    def _add_amounts(self, number: int, fleet: Fleet, key: str, catch: Tally) -> Tally:
        """Add the dataset of a fleet's "catch", "initial_catch" or "discards", and return its tally."""
        path, is_weighed = self._layout.gears[number], self.fishery.is_weighed[number]
        if key == "discards":
            return self._add_discards(number, fleet)
        tally, likelihood = catch, fleet.catch_likelihood
        if fleet.initial_catch and key == "initial_catch":
            (tally, unit), likelihood = (
                self._tables.amounts(fleet.initial_catch, path, "catch", False),
                fleet.initial_catch_likelihood,
            )
            if (unit == KG) != is_weighed:
                raise InputError("it must be weighed if the fleet's catch is, and else be counted")
        rows = tally.rows[tally.rows["value"] > 0]
        rows = rows[["step", "value"]].assign(
            sd=rows.get("sd", likelihood.sd), offset=_CATCH_OFFSET * rows["value"], unit=KG if is_weighed else FISH
        )
        steps = rows["step"].to_numpy()
        periods = [self._layout.step_periods[step] for step in steps]

        def predict(seen: Seen) -> Numbers:
            """Return the reported part of the fleet's landings in the rows' steps."""
            landings = seen.stock.history.landings if key == "catch" else seen.stock.initial_landings
            return landings[steps, number] * seen.stock.in_periods(f"{path}.reported_share", periods)

        kind = CATCH if key == "catch" else CATCH._replace(name="initial catch", is_removed=False)
        self._add([Dataset(f"{path}.{key}", kind, rows, likelihood, distribution=StatedErrors)], predict)
        return tally

    def _add_discards(self, number: int, fleet: Fleet) -> Tally:
        """Add the dataset of a fleet's discards, and return its tally."""
        assert fleet.discards
        layout, path = self._layout, self._layout.gears[number]
        tally, unit = self._tables.amounts(fleet.discards, path, "discards")
        tally.drop_missing()
        tally.drop("without_catch", self.fishery.catch[tally.rows["step"], number] == 0)
        rows = tally.rows
        sd = rows.get("sd", 0.0) * (rows["scale"] if fleet.discard_likelihood.type == "normal" else 1.0)
        steps = rows["step"].to_numpy()
        rows = rows[["step", "value"]].assign(
            sd=sd, unit=unit, elapsed=np.nan, moment=layout.middle_moments[layout.season_of[steps]]
        )
        summed = WEIGHT if unit == KG or (unit == SHARE and self.fishery.is_weighed[number]) else FISH
        discarded, caught = (self._ask_for_totals(rows, number, part, summed) for part in (DISCARDED, CAUGHT))

        def predict(seen: Seen) -> Numbers:
            """Return the fleet's discards in the rows' steps, as amounts or as shares of all that it catches."""
            per_unit = seen.by_age[discarded]
            return (
                per_unit / seen.by_age[caught] if unit == SHARE else per_unit * seen.stock.history.apical[steps, number]
            )

        self._add(
            [Dataset(f"{path}.discards", DISCARDS, rows, fleet.discard_likelihood, distribution=StatedErrors)], predict
        )
        return tally

    def _add_index(self, number: int, index: AgeIndex) -> Tally:
        """Add the dataset of a gear's index, and return its tally."""
        layout, name = self._layout, f"{self._layout.gears[number]}.index"
        is_lognormal = index.likelihood.type == "lognormal"
        tally = self._tables.index(index, layout.gears[number], is_lognormal)
        tally.drop_missing()
        if index.of == "effort":
            if number >= layout.n_fleets:
                raise InputError("a survey has no effort")
            tally.drop("without_catch", self.fishery.catch[tally.rows["step"], number] == 0)
        if not (index.catchability or is_lognormal):
            raise InputError("with normal errors, give its catchability a value")
        rows = tally.rows[[*OCCASION, "moment", "value", "sd"]]
        periods = [layout.step_periods[step] for step in rows["step"]]
        unit = catch_unit((index.unit or FISH).partition("/")[0].partition(" per ")[0].strip())
        measured = self._measure_of_index(number, index, rows, unit.measure == KG)
        prefix = self._shared_prefix(f"{name}.likelihood.")

        def powered(seen: Seen) -> Numbers:
            """Return what the index is of, to the power of its exponent."""
            return (measured(seen) / unit.scale + _TRACE) ** seen.stock.in_periods(f"{name}.exponent", periods)

        def best_catchability(seen: Seen) -> Numbers:
            """Return the catchability that makes the weighted mean of the logarithms' residuals zero."""
            sd = rows["sd"].to_numpy() + seen.stock.constant(f"{prefix}added_sd")
            centred = np.log(rows["value"].to_numpy()) + (index.likelihood.centre == "mean") * sd**2 / 2
            return exp(((centred - log(powered(seen))) / sd**2).sum() / (sd**-2).sum())

        def predict(seen: Seen) -> Numbers:
            """Return the index in the rows' occasions."""
            if index.catchability is None:
                return best_catchability(seen) * powered(seen)
            return seen.stock.in_periods(f"{name}.catchability", periods) * powered(seen)

        if index.catchability is None and len(rows):
            self._catchabilities[f"{name}.catchability"] = best_catchability
        distribution = StatedErrors if index.catchability else AboutOwnLevel
        self._add([Dataset(name, INDEX, rows, index.likelihood, prefix, distribution=distribution)], predict)
        return tally

    def _measure_of_index(
        self, number: int, index: AgeIndex, rows: pd.DataFrame, is_weighed: bool
    ) -> Callable[[Seen], Numbers]:
        """Return the function that gives what a gear's index is of, in the occasion of each of its `rows`.

        An abundance is in kg if it `is_weighed`, and otherwise in fish.
        """
        layout = self._layout
        steps = rows["step"].to_numpy()
        years = layout.year_of[steps]
        if index.of == "abundance":
            place = self._ask_for_totals(rows, number, LANDED, WEIGHT if is_weighed else FISH)
            return lambda seen: seen.by_age[place]
        if index.of == "effort":
            return lambda seen: seen.stock.history.apical[steps, number]
        if index.of == "fishing-mortality":
            return lambda seen: mean_fishing_mortality(seen.stock, seen.stock.history, index.ages)[years]
        if index.of == "recruitment-deviation":
            periods = [layout.annual_periods[year] for year in years]
            mean = self.fishery.schedule.prior_means_in(UNFISHED, periods)
            return lambda seen: exp(seen.stock.schedule.deviations_in(seen.stock.parameters, UNFISHED, periods) - mean)
        latest = np.maximum(
            years - (layout.season_of[steps] < layout.spawning_season), 0
        )  # the year of the last spawning
        if index.of == "recruits":
            return lambda seen: seen.stock.history.recruits[latest]
        region = layout.region_of[number]
        return lambda seen: (
            seen.stock.history.spawning_output[latest, region] / (seen.stock.b0 if index.of == "depletion" else 1)
        )

    def _add_samples(self, number: int, gear: Survey, key: str) -> Tally:
        """Add the dataset of a gear's table of samples with this key, and return its tally."""
        layout, path = self._layout, self._layout.gears[number]
        tally = self._tables.samples(gear.sample_tables()[key], path, key)
        tally.rows = tally.rows.assign(part=tally.rows["part"].replace("", LANDED))
        if not gear.retention and (tally.rows["part"] == DISCARDED).any():
            raise InputError("it has samples of discards, but the gear has no retention")
        tally.drop(
            "outside_the_sizes", ~layout.shares_of_bins(tally.rows["shortest"], tally.rows["longest"]).any(axis=1)
        )
        if key in ("lengths", "ages"):
            rows = as_compositions(tally, key, [*OCCASION, "moment"])
        else:
            tally.drop_missing()
            rows = tally.rows.drop(columns="in_another_unit").reset_index(drop=True)
        if not len(rows):
            return tally
        if key == "lengths":
            place = self._lengths.ask(
                rows.assign(gear=number),
                ["shortest", "longest"],
                lambda bins: layout.shares_of_bins(bins["shortest"], bins["longest"]),
            )
        else:
            errors = read_ageing_errors(gear.ageing_error) if gear.ageing_error and key != "mean_sizes" else {}
            shares = partial(shares_read_in, middles=layout.ages + layout.cycle / 2, year=layout.cycle, errors=errors)
            asked = rows.assign(summed=FISH) if key == "ages" else _with_moments(rows)
            place = self._ages.ask(asked.assign(gear=number), ["youngest", "oldest", "ageing_error"], shares)
        dataset = sample_dataset(
            path, key, gear, as_reported(rows, key, layout.edges.tolist(), layout.ages[-1] + layout.cycle)
        )
        self._add([dataset], lambda seen: (seen.by_length if key == "lengths" else seen.by_age)[place])
        return tally


def _with_moments(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each row of mean sizes three times, with what is `summed`: its fish, their sizes and their squares."""
    moments = {LENGTH: [FISH, LENGTH, LENGTH_SQUARED], WEIGHT: [FISH, WEIGHT, WEIGHT_SQUARED]}
    summed = [each for measure in rows["measure"] for each in moments[measure]]
    return rows.loc[rows.index.repeat(MOMENTS)].assign(summed=summed).reset_index(drop=True)


def _dated(layout: Layout, rows: pd.DataFrame) -> pd.DataFrame:
    """Return rows with the columns `first` and `months` of any dataset, in place of their `step` and instant.

    Those are the months since year 0 at which a row's period starts, and its length. An instant stands for its month.
    """
    years, seasons = np.divmod(rows["step"].to_numpy(), layout.n_seasons)
    elapsed = rows["elapsed"].to_numpy() if "elapsed" in rows else np.full(len(rows), np.nan)
    month = (12 * (layout.starts[seasons] + np.nan_to_num(elapsed)) + 1e-9).astype(int)
    months = np.where(np.isnan(elapsed), np.maximum(np.round(12 * layout.durations[seasons]), 1), 1).astype(int)
    dated = rows.drop(columns=["step", "elapsed", "moment"], errors="ignore").reset_index(drop=True)
    return pd.concat([pd.DataFrame({"first": 12 * (layout.years[0] + years) + month, "months": months}), dated], axis=1)
