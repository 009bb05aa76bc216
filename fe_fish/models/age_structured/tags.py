"""Tagged fish in the age-structured model: releases by age class, and their recaptures by season and fleet.

As in Hilborn (1990), tagged fish die, are caught and migrate as the stock's fish of their class do.
"""

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.estimation import LengthLikelihood
from fe_fish.case.samples import UNSEXED
from fe_fish.elementwise import exp
from fe_fish.errors import InputError, blame
from fe_fish.io.fishery.periods_and_places import named_regions
from fe_fish.io.fishery.samples import LANDED, keywords, sexes_of
from fe_fish.io.tables.rows import Rows, names, open_rows
from fe_fish.io.tables.tally import RowCounts, Tally
from fe_fish.models.age_structured.arrays import Numbers, concatenate, einsum, scan, stack
from fe_fish.models.age_structured.case.fisheries import Tags
from fe_fish.models.age_structured.fishing import TINY, exposure
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.stock import Stock
from fe_fish.models.age_structured.tables import YEAR_AND_SEASON, seasons_of, steps_of
from fe_fish.observations.datasets import TAG_COUNTS, DataKind, Dataset
from fe_fish.observations.likelihoods.recaptures import ScaledCounts

_STRAY = 1e-6  # recaptures that every fleet is expected to report in any season, so that none is impossible
_FLEETS = DataKind("tag fleets")


class TaggedFish:
    """A case's tags, with the `datasets` of their numbers and of their fleets, and the `row_counts` of their tables.

    `releases` and `recaptures` have the rows that are used. A *lag* is the number of seasons since a release. Lags
    beyond `tags.follow` are pooled with that one.
    """

    def __init__(self, layout: Layout, tags: Tags) -> None:
        """Read the releases and the recaptures. Raises InputError if a table is faulty."""
        self._layout, self._tags = layout, tags
        self._n_steps = layout.n_seasons * (layout.settings.time.years[1] + 1 - layout.years[0])
        releases, events = self._read_releases()
        self.releases = releases.rows
        if unknown := tags.events.keys() - self._all_events:
            raise InputError(f"events.{min(unknown)}: there is no release of this name")
        with blame("recaptures"):
            recaptures = self._read_recaptures(events)
        self.row_counts: RowCounts = {"tags": releases.counts(), "tags.recaptures": recaptures.counts()}
        self._longest = self._n_steps - 1 - self.releases["step"].min() if len(self.releases) else 0
        self._last_lag = self._longest if tags.follow is None else min(tags.follow, self._longest)
        counts = np.zeros((len(self.releases), self._last_lag + 1, layout.n_fleets))
        self.recaptures = found = recaptures.rows
        np.add.at(counts, (found["release"], found["lag"].clip(upper=self._last_lag), found["fleet"]), found["value"])

        lags = np.arange(self._last_lag + 1)
        steps = self.releases["step"].to_numpy()[:, None] + lags
        self._fitted = np.nonzero((lags >= tags.mixing) & (steps < self._n_steps))  # (release, lag)
        totals = counts[self._fitted].sum(axis=1)
        rows = pd.DataFrame(
            {
                "step": steps[self._fitted],
                "event": self.releases["event"].to_numpy()[self._fitted[0]],
                "lag": self._fitted[1],
            }
        )
        self._with_fish = np.flatnonzero(totals > 0 if layout.n_fleets > 1 else [])
        by_fleet = rows.iloc[self._with_fish].assign(sample=np.arange(len(self._with_fish)))
        by_fleet = by_fleet.merge(pd.DataFrame({"fleet": list(layout.settings.fleets)}), how="cross")
        shares = LengthLikelihood.model_validate(
            {"type": "multinomial", "sample_size": 10**9, "weight": tags.fleet_weight}
        )
        followed = layout.settings.followed_by
        self.datasets = [
            Dataset(
                "tags",
                TAG_COUNTS,
                rows.assign(
                    value=totals,
                    overdispersion=rows["event"].map(lambda event: followed(tags.name_for(event, "overdispersion"))),
                ),
                tags.likelihood,
                distribution=ScaledCounts,
            ),
            Dataset(
                "tags.fleets",
                _FLEETS,
                by_fleet.assign(value=counts[self._fitted][self._with_fish].ravel()),
                shares,
            ),
        ]

    def _read_releases(self) -> tuple[Tally, pd.Series]:
        """Return the releases in the case's years, and the step of every release by the name of its event."""
        layout = self._layout
        rows = open_rows(
            self._tags, {**YEAR_AND_SEASON, "event": (), "region": (), "sex": (), "age": (), "tags": ("count",)}
        )
        events = rows.text("event")
        self._all_events = set(events)
        rows.refuse("event", pd.Series(names(events)).duplicated().to_numpy(), "is listed twice")
        classes = rows.numbers("age", required=True) / layout.cycle
        rows.refuse("age", classes < 0, "is negative")
        has_regions = "region" in rows or len(layout.regions) > 1
        table = pd.DataFrame(
            {
                "event": events,
                "step": steps_of(rows, layout, seasons_of(rows, layout)),
                "region": [layout.regions.index(name) for name in named_regions(rows, layout.regions)]
                if has_regions
                else 0,
                "sex": sexes_of(rows, layout.sexes),
                "class": np.minimum(classes + 1e-6, len(layout.ages) - 1).astype(int),
                "value": _counts(rows),
            }
        )
        tally = Tally(table)
        tally.drop("outside_the_period", (table["step"] < 0) | (table["step"] >= self._n_steps))
        return tally, table["step"].set_axis(names(events))

    def _read_recaptures(self, events: pd.Series) -> Tally:
        """Return the recaptures that are fitted, each with the index of its `release`, its `lag` and its `fleet`."""
        layout, fleets = self._layout, list(self._layout.settings.fleets)
        rows = open_rows(self._tags.recaptures, {**YEAR_AND_SEASON, "event": (), "fleet": (), "tags": ("count",)})
        event = names(rows.text("event"))
        rows.refuse("event", ~np.isin(event, events.index), "is not among the releases")
        steps = steps_of(rows, layout, seasons_of(rows, layout))
        lags = steps - events[event].to_numpy()
        rows.refuse("year", lags < 0, "is before the release")
        fleet = keywords(
            rows, "fleet", (), dict(zip(names(fleets), fleets, strict=True)), fleets[0] if len(fleets) == 1 else ""
        )
        if np.any(np.asarray(fleet) == ""):
            raise InputError(f"{rows.path} must name the fleet of every recapture")
        release = pd.Index(names(self.releases["event"])).get_indexer(event)
        numbers = pd.Index(fleets).get_indexer(np.broadcast_to(fleet, len(rows)))
        tally = Tally(
            pd.DataFrame({"release": release, "step": steps, "lag": lags, "fleet": numbers, "value": _counts(rows)})
        )
        tally.drop("outside_the_period", (tally.rows["release"] < 0) | (tally.rows["step"] >= self._n_steps))
        tally.drop("in_the_seasons_of_mixing", tally.rows["lag"] < self._tags.mixing)
        return tally

    def predict(self, stock: Stock) -> Numbers:
        """Return the predictions of the two `datasets` in turn, for a stock."""
        reported = (self._recaptured(stock) * self._reporting(stock))[self._fitted] + _STRAY
        return concatenate([reported.sum(axis=1), reported[self._with_fish].ravel()])

    def _reporting(self, stock: Stock) -> Numbers:
        """Return the share (lag, fleet) of the recaptures that are reported."""
        tags, lags = self._tags, np.arange(self._last_lag + 1)
        by_fleet = []
        for fleet in self._layout.settings.fleets:
            share = stock.constant(f"tags.reporting.{fleet}") if fleet in tags.reporting else 1.0
            by_fleet.append(
                share
                * exp(
                    lags * (stock.constant(f"tags.reporting_trend.{fleet}") if fleet in tags.reporting_trend else 0.0)
                )
            )
        return stack(by_fleet, 1)

    def _recaptured(self, stock: Stock) -> Numbers:
        """Return the tagged fish (release, lag, fleet) that are landed."""
        layout, history, releases = self._layout, stock.history, self.releases
        first_steps, regions, first_classes = (releases[column].to_numpy() for column in ("step", "region", "class"))
        lags = np.arange(self._longest + 1)[:, None]
        is_in_case = first_steps + lags < self._n_steps  # (lag, release)
        steps = np.minimum(first_steps + lags, self._n_steps - 1)
        classes = np.minimum(first_classes + layout.year_of[steps] - layout.year_of[first_steps], len(layout.ages) - 1)
        seasons, durations = layout.season_of[steps], layout.durations[layout.season_of[steps], None, None]
        initial_loss, shedding = (
            stack([stock.constant(self._tags.name_for(event, key)) for event in releases["event"]])
            for key in ("initial_loss", "shedding")
        )
        loss = history.mortality[steps, :, :, classes] + shedding[:, None, None]  # (lag, release, region, lineage)

        # A release is divided among the lineages as the fish of its class and sex are.
        sexes = releases[["sex"]].to_numpy()
        is_tagged = (sexes == np.array(layout.sexes)[layout.sex_of]) | (sexes == UNSEXED)
        shares = (history.numbers[first_steps, regions, :, first_classes] + TINY) * is_tagged
        released = (
            (1 - initial_loss[:, None]) * releases[["value"]].to_numpy() * shares / shares.sum(axis=1, keepdims=True)
        )
        inputs = {"survival": exp(-loss * durations)}
        if migration := stock.biology.migration:
            inputs["moves"] = migration.values[migration.epoch_of[layout.year_of[steps]], seasons, :, classes]

        def next_season(alive: Numbers, row: dict[str, Numbers]) -> tuple[Numbers, dict[str, Numbers]]:
            """Return the tagged fish (release, region, lineage) a season later, and as an output those at its start."""
            survivors = alive * row["survival"]
            return (row["moves"].transpose(0, 2, 3, 1) * survivors[:, None]).sum(axis=2) if migration else survivors, {
                "alive": alive
            }

        at_release = np.eye(len(layout.regions))[regions, :, None] * released[:, None]
        alive = scan(next_season, at_release, inputs, stock.library)[1]["alive"]
        fish_years = exposure(alive, loss, durations)[:, :, layout.region_of[: layout.n_fleets]]
        rows = stock.gears.row_of[layout.year_of[steps], : layout.n_fleets]
        landed = stock.gears.fish[stock.gears.number_of(LANDED)][rows, seasons[..., None], :, classes[..., None]]
        recaptured = history.apical[steps] * (landed * fish_years).sum(axis=3) * is_in_case[..., None]
        return einsum("kp,knf->npf", np.eye(self._last_lag + 1)[np.minimum(lags[:, 0], self._last_lag)], recaptured)


def _counts(rows: Rows) -> Array:
    """Return a table's column `tags`, refusing a number that is missing or negative."""
    counts = rows.numbers("tags", required=True)
    rows.refuse("tags", counts < 0, "is negative")
    return counts
