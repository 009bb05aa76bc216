"""The result and the summary of a run of the age-structured model."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fe_fish.errors import SolverError
from fe_fish.io.fishery.samples import CAUGHT
from fe_fish.io.output.results import axis
from fe_fish.io.output.summaries import EquilibriaEntry
from fe_fish.io.tables.tally import left_out
from fe_fish.models.age_structured.indicators import annual, fishing_mortality_at_age
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.observations import read_fishery
from fe_fish.models.age_structured.reference import LongRun
from fe_fish.models.age_structured.settings import AgeStructured
from fe_fish.models.age_structured.stock import Stock
from fe_fish.models.age_structured.tables import GearTables
from fe_fish.simulation.case import Case, settings_of

_LARGEST_SHORTFALL = 0.01  # the share of a season's catch that may be missed without a warning


def reference_entries(stock: Stock) -> EquilibriaEntry:
    """Return a stock's B0 and, if its yield has a peak, its reference points of MSY."""
    entries: EquilibriaEntry = {"b0_t": float(stock.b0 / 1e3)}
    if peak := LongRun(stock).at_msy():
        entries |= {"msy_t": peak.catch / 1e3, "bmsy_t": peak.spawning_output / 1e3, "fmsy": peak.fishing_mortality}
    return entries


def shortfall_warnings(stock: Stock) -> list[str]:
    """Return a warning for each fleet that cannot take its catch in some season."""
    layout = stock.layout
    is_short = stock.history.landings < (1 - _LARGEST_SHORTFALL) * stock.targets()
    return [
        f"{path}: in {steps.sum()} season(s) from {layout.years[layout.year_of[steps.argmax()]]} on, the stock is too "
        "small for its catch to be taken with an F below max_fishing."
        for path, steps in zip(layout.gears, is_short.T, strict=False)
        if steps.any()
    ]


def result_of(stock: Stock) -> xr.Dataset:
    """Return a stock's series by year, its numbers and F at age, and the curves of its fish and its gears."""
    layout, history, gears = stock.layout, stock.history, stock.gears
    series = annual(stock, history)
    names = [path.partition(".")[2] for path in layout.gears]
    groups = list(layout.settings.groups)
    in_group = np.array([[lineage.group == group for lineage in layout.lineages] for group in groups], float)
    at_start = history.numbers[:: layout.n_seasons]
    fishing = fishing_mortality_at_age(stock, history)
    first = in_group.argmax(axis=1)  # each group's first lineage, which stands for it in the curves
    share = np.einsum(
        "ng,yrga->ynga",
        in_group,
        history.numbers.reshape(-1, layout.n_seasons, *at_start.shape[1:]).sum(axis=1) + 1e-30,
    )
    apical = (history.apical * layout.durations[layout.season_of, None]).reshape(
        len(layout.years), layout.n_seasons, -1
    )
    rows = gears.number_of(CAUGHT), gears.row_of
    variables = {
        "spawning_biomass": (
            ("year", "region"),
            series.spawning_output,
            "kg",
            "spawning output at the time of spawning",
        ),
        "biomass": ("year", series.biomass, "kg", "mean biomass through the year"),
        "recruits": ("year", series.recruits, "1", "recruits from the year's spawning"),
        "catch": (("year", "fleet"), series.landings, "kg", "landed catch"),
        "fishing_mortality": ("year", series.fishing_mortality, "1/year", layout.settings.output.fishing_mortality),
        "apical_fishing_mortality": (
            ("year", "fleet"),
            apical.sum(axis=1) / layout.cycle,
            "1/year",
            "F of fully selected fish",
        ),
        "fishing_mortality_at_age": (
            ("year", "group", "age"),
            (share * fishing[:, None]).sum(axis=2) / share.sum(axis=2),
            "1/year",
            "F at age",
        ),
        "numbers_at_age": (
            ("year", "region", "group", "age"),
            np.einsum("ng,yrga->yrna", in_group, at_start),
            "1",
            "fish at the year's start",
        ),
        "mean_length": (("group", "age"), stock.biology.mean_length[0, first], "m", "mean length at the year's start"),
        "spawning_output_at_age": (
            ("group", "age"),
            stock.spawning_output_in(np.array([-1]))[0, first],
            "kg",
            "spawning output of one fish in the last year",
        ),
        "selectivity_at_length": (
            ("year", "gear", "sex", "length"),
            gears.by_length[rows],
            "1",
            "selectivity by length",
        ),
        "selectivity_at_age": (("year", "gear", "sex", "age"), gears.by_age[rows], "1", "selectivity by age"),
    }
    coordinates = {"age": ("age", layout.ages, {"units": "year"})} | axis("length", layout.edges, units="m")
    labels = {"year": layout.years, "region": layout.regions, "group": groups, "sex": layout.sexes}
    return xr.Dataset(
        {
            name: (dims, values, {"units": unit, "long_name": meaning})
            for name, (dims, values, unit, meaning) in variables.items()
        },
        coordinates | labels | {"fleet": names[: layout.n_fleets], "gear": names},
    )


def solve(case: Case, folder: Path) -> tuple[xr.Dataset, dict[str, Any]]:
    """Run a case with its own parameters, and return its result and its summary. `folder` is not used.

    Raises SolverError if the result is not finite.
    """
    layout = Layout(settings_of(case, AgeStructured))
    fishery, catches = read_fishery(layout, GearTables(layout))
    stock = Stock(fishery, fishery.schedule.case_values)
    data = result_of(stock)
    if not all(np.isfinite(values).all() for values in data.values()):
        raise SolverError("the stock is NaN or infinite; check its growth and its maturity")
    counts = {f"{path}.catch": tally.counts() for path, tally in zip(layout.gears, catches, strict=False)}
    warnings = left_out(counts) + shortfall_warnings(stock)
    return data, {"reference_points": reference_entries(stock), "rows": counts, "warnings": warnings}
