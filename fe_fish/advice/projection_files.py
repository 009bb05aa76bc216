"""The files of a projection. Weights are in kg in `result.nc`, and in tonnes in the summary and the tables."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from mpi4py import MPI

from fe_fish.advice.findings import Findings
from fe_fish.advice.intervals import is_stable
from fe_fish.advice.status import chances
from fe_fish.advice.zone_findings import add_zone_series, zone_outcomes, zone_table
from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.projection import STATUS_QUO, UNFISHED, status_quo_label
from fe_fish.errors import listing
from fe_fish.io.output.folder import SUMMARY, ZONE_TABLE, write_json
from fe_fish.io.output.results import RESULT, write_dataset
from fe_fish.io.output.summaries import ValueWithInterval
from fe_fish.io.output.table_writing import write_table
from fe_fish.io.tables.tally import left_out
from fe_fish.simulation.driver.start import unsettled
from fe_fish.simulation.provenance import attributes, completed_summary
from fe_fish.simulation.stock import ratio

SCENARIO_TABLE = "scenarios.csv"
_RATIOS = {  # the long name of each ratio to a reference point
    "b_over_b0": "spawning biomass over B0, its equilibrium without fishing",
    "b_over_bmsy": "spawning biomass over that at MSY",
    "f_over_fmsy": "fishing mortality over that at MSY",
}

_COLLAPSED = 0.05  # the share of the last past year's SSB, below which a scenario is no use as a baseline


class ProjectionFiles:
    """The dataset, the summary and the tables that follow from a projection's runs.

    A *ledger* holds one run's annual series by name. A *draw* is one set of parameters, and draw 0 is the case's own.
    """

    def __init__(self, findings: Findings) -> None:
        """Begin with some `findings`, which must have the runs of the status quo and of the unfished stock.

        Their dataset is completed in place.
        """
        self._findings, self._settings = findings, findings.settings
        self._runs, self._spread, self._b0 = findings.runs, findings.spread, findings.b0()
        self._data, self._add_variable = findings.by_place.data, findings.by_place.add
        self._years = self._settings.projection.years
        self._last_year_of_history = self._settings.months()[-12] // 12  # a year is named by that in which it starts
        self._summary: dict[str, Any] = {"last_year_of_history": self._last_year_of_history} | findings.summary
        self._warnings = list(findings.warnings)

    def write(self, folder: Path) -> None:
        """Complete the dataset and the summary, and write them and the tables of scenarios and zones to `folder`.

        Call it once, on one rank only.
        """
        findings = self._findings
        self._add_series()
        self._add_outcomes()
        self._warn_of_shortfalls()
        self._add_status()
        if self._spread.sources:
            self._add_spread()
        if findings.zones:
            b0 = np.array([run["zone_b0"] for run in self._runs[STATUS_QUO]])
            add_zone_series(findings.by_place, findings.zones, self._stacked, b0, self._spread)
            self._summary["zones"] = zone_outcomes(self._data, self._spread)
            write_table(folder / ZONE_TABLE, zone_table(self._data))
        if isinstance(self._settings, FishedSettings):
            changes = [self._runs[name][0]["spin_up"].tolist() for name in (STATUS_QUO, UNFISHED)]
            self._warnings += max(unsettled(self._settings.spin_up, by_year) for by_year in changes)
        msy = self._summary.get("reference_points", {}).get("msy") or {}
        facts = {
            "last_year_of_history": self._last_year_of_history,
            "status_quo": status_quo_label(self._summary["holds"]),
        }
        facts |= {f"msy_{name}": value for name, value in msy.items()}
        write_dataset(folder / RESULT, self._data.assign_attrs(attributes(findings.case) | facts))
        write_table(folder / SCENARIO_TABLE, self._scenario_table())
        entries = self._summary | {"warnings": self._warnings, "notes": left_out(self._summary["rows"])}
        write_json(folder / SUMMARY, completed_summary("projection", findings.case, entries, MPI.COMM_SELF))

    def _stacked(self, name: str) -> Array:
        """Return the entry `name` of all ledgers as one array (scenario, draw, ...)."""
        return np.array([[run[name] for run in draws] for draws in self._runs.values()])

    def _add_series(self) -> None:
        """Add to the dataset the annual series of all scenarios and draws, and the maps of draw 0.

        The series are spawning biomass, biomass, depletion, fishing mortality, and each fleet's catch and shortfall.
        The maps of the spawning biomass are also given over the unfished run's. The ratios to B0 and to the MSY
        reference points are added where those exist. Warns if even the unfished stock has no spawners.
        """
        spawning = self._stacked("spawning")
        axes = "scenario", "draw", "year"
        self._data.coords.update({
            "scenario": np.array(list(self._runs), object),
            "draw": ("draw", np.arange(spawning.shape[1]), {"long_name": "0 has the case's own parameters"}),
            "year": self._last_year_of_history + self._years - np.arange(spawning.shape[2])[::-1],
            "fleet": np.array(list(self._settings.fleets), object),
            "period": np.array(["last year of history", "last year of projection"], object),
        })  # fmt: skip
        maps = np.array([draws[0]["spawning_map"] for draws in self._runs.values()])
        if not spawning[-1, 0].any():
            self._warnings.append("Even unfished there is no spawning biomass, so depletion has no meaning.")
        self._add_variable("spawning_biomass", axes, spawning, "kg", "weight of the mature fish, as the year's SSB")
        self._add_variable("biomass", axes, self._stacked("biomass"), "kg", "mean over the year")
        self._add_variable(
            "depletion", axes, ratio(spawning, spawning[-1]), "1", "spawning biomass over the unfished run's"
        )
        self._add_variable("fishing_mortality", axes, self._stacked("fishing_mortality"), "1/year", "fishing mortality")
        self._add_variable("catch", (*axes, "fleet"), self._stacked("catch"), "kg", "catch in the year")
        self._add_variable(
            "shortfall", (*axes, "fleet"), self._stacked("shortfall"), "kg", "catch that was not there to take"
        )
        self._add_variable(
            "spawning_map", ("scenario", "period", "place"), maps, "kg", "spawning biomass, mean of the year"
        )
        catch_maps = np.array([draws[0]["catch_map"] for draws in self._runs.values()])
        self._add_variable("catch_map", ("scenario", "period", "place"), catch_maps, "kg", "catch of all fleets")
        self._add_variable(
            "depletion_map", ("scenario", "period", "place"), ratio(maps, maps[-1]), "1", "over the unfished"
        )
        status = {"b_over_b0": ratio(spawning, self._b0[:, None])} if self._b0[0] > 0 else {}
        status |= (
            self._findings.reference_points.ratios(spawning, self._data["fishing_mortality"].values)
            if self._findings.reference_points
            else {}
        )
        for name, values in status.items():
            self._add_variable(name, axes, values, "1", _RATIOS[name])

    def _stock_outcomes(self, name: str, year: int, divisor: float = 1.0) -> list[ValueWithInterval]:
        """Return each scenario's value and interval of the dataset's variable `name`, over `divisor`, in one year.

        `year` is an index along the dataset's years.
        """
        values = self._data[name].values[:, :, year] / divisor
        most = self._spread.unfished_ceiling(values)
        return [self._spread.estimate(by_draw, most=most) for by_draw in values]

    def _add_spread(self) -> None:
        """Add the draws' weights and the series' intervals to the dataset, and their errors to the summary.

        Warns if the default draws have not given stable results.
        """
        data, spread = self._data, self._spread
        self._add_variable("draw_weight", ("draw",), spread.weights(), "1", "share of all outcomes that it stands for")
        data.coords["end"] = np.array(["lower", "upper"], object)
        series = {name: data[name] for name in ("spawning_biomass", "depletion", *_RATIOS) if name in data}
        for name, values in (series | {"catch": data["catch"].sum("fleet", keep_attrs=True)}).items():
            most = np.inf if name in ("catch", "f_over_fmsy") else spread.unfished_ceiling(values.values)
            ends = np.array([spread.interval(by_draw, most=most) for by_draw in values.values])
            axes = "scenario", "end", "year"
            self._add_variable(f"{name}_interval", axes, ends, values.attrs["units"], f"90% interval of {name}")
        errors = self._summary["sampling_errors"] = spread.errors_of_stock(self._runs)
        if errors and self._settings.projection.draws is None and not is_stable(errors):
            self._warnings.append(
                f"With another seed, the final stock's bounds may move by {errors['bounds']:.1%}, and chances by "
                f"{100 * errors['chances']:.1f} points (one standard error). For a close decision, raise "
                f"projection.draws above {data.sizes['draw'] - 1}."
            )

    def _add_outcomes(self) -> None:
        """Add each scenario's outcomes to the summary, and warn if a spawning biomass lies outside its own interval.

        They are the last projected year's spawning biomass and catch in tonnes, their relative changes from the status
        quo, the depletion and any SSB/B0, and the mean catch of the projected years. Each has draw 0's value and any
        90% interval. The summary also gets the numbers of years and draws, and the last past year's depletion.
        """
        data = self._data
        spawning = data["spawning_biomass"].values[..., -1]
        total = data["catch"].values.sum(axis=3)
        data.attrs["baseline"] = self._summary["baseline"] = baseline = self._settings.projection.baseline
        base = list(self._runs).index(baseline)
        if spawning[base, 0] < _COLLAPSED * data["spawning_biomass"].values[base, 0, -self._years - 1]:
            self._warnings.append(
                f"In '{baseline}' the stock collapses, so changes from it say little. Name another scenario as "
                'projection.baseline, or set projection.hold = "effort".'
            )
        outcomes = {
            "spawning_biomass_t": self._stock_outcomes("spawning_biomass", -1, 1e3),
            **{name: self._stock_outcomes(name, -1) for name in ("b_over_b0", "depletion") if name in data},
            "spawning_change": [
                self._spread.estimate(each, -1.0) for each in ratio(spawning - spawning[base], spawning[base])
            ],
            "catch_t": list(map(self._spread.estimate, total[..., -1] / 1e3)),
            "catch_change": [
                self._spread.estimate(each, -1.0) for each in ratio(total - total[base], total[base])[..., -1]
            ],
            "mean_catch_t": list(map(self._spread.estimate, total[..., -self._years :].mean(axis=2) / 1e3)),
        }
        self._summary["holds"] = {name: self._settings.held_by(name) for name in self._settings.fleets}
        self._summary |= {"years": self._years, "draws": data.sizes["draw"] - 1}
        self._summary["depletion_now"] = self._stock_outcomes("depletion", -self._years - 1)[0]
        self._summary["scenarios"] = {
            name: {key: each[index] for key, each in outcomes.items()} for index, name in enumerate(self._runs)
        }
        estimates = zip(self._runs, outcomes["spawning_biomass_t"], strict=True)
        if skewed := [name for name, each in estimates if _is_outside_its_interval(each)]:
            self._warnings.append(
                f"In {listing(skewed)}, the run with the estimates lies outside the interval of the draws, which are "
                "skewed or cut off by bounds. Go by the interval, and take more draws."
            )

    def _warn_of_shortfalls(self) -> None:
        """Add warnings if over 0.1% of the catch cannot be taken in draw 0, or over 5% in the past of another draw.

        A shortfall is catch that was ordered but was not there to take, and is measured against the catch ordered.
        """
        total, missed = (self._data[name].values.sum(axis=3) for name in ("catch", "shortfall"))
        for index, name in enumerate(self._runs):
            spans: dict[str, slice] = {f"In '{name}'": np.s_[-self._years :]}
            if name == STATUS_QUO:
                spans["In the past"] = np.s_[: -self._years]
            for where, span in spans.items():
                lost = missed[index, 0, span].sum()
                taken = total[index, 0, span].sum()
                if lost > 1e-3 * (lost + taken):
                    last = ratio(missed[index, 0, span], (missed + total)[index, 0, span])[-1]
                    self._warnings.append(
                        f"{where}, {lost / (lost + taken):.1%} of the catch is not there to take over all years, and "
                        f"{last:.1%} in the last."
                    )
        past = np.s_[0, 1:, : -self._years]
        if failing := int((missed[past].sum(axis=1) > 0.05 * (missed + total)[past].sum(axis=1)).sum()):
            self._warnings.append(
                f"In {failing} of the draws the stock cannot give its past catch, which widens the intervals."
            )

    def _add_status(self) -> None:
        """Add the reference points and the present status to the summary, and the chances to the dataset.

        The status is empty if the stock has no B0. The chances, which are the fractions of the draws that meet each
        management condition, need random draws. Draws without an MSY are left out of what refers to it, with a warning.
        """
        data = self._data
        now = -self._years - 1
        status = self._summary["status"] = {}
        if "b_over_b0" not in data:
            return
        status |= {
            "b0_t": self._spread.estimate(self._b0 / 1e3),
            "b_over_b0": self._stock_outcomes("b_over_b0", now)[0],
        }
        if points := self._findings.reference_points:
            by_draw = {"msy_t": points.msy / 1e3, "bmsy_t": points.bmsy / 1e3, "fmsy": points.fmsy}
            by_draw |= {name: data[name].values[0, :, now] for name in ("b_over_bmsy", "f_over_fmsy")}
            status |= {name: self._spread.estimate(values) for name, values in by_draw.items()}
            if lacking := int(np.isnan(points.msy).sum()):
                self._warnings.append(
                    f"In {lacking} of the draws the yield has no peak; what refers to MSY leaves them out."
                )
        if data.sizes["draw"] > 1:
            self._add_chances()

    def _add_chances(self) -> None:
        """Add to the dataset the chance (condition, scenario, year) that each management condition is met."""
        by_scenario = []
        for index in range(len(self._runs)):
            ratios = {name: self._data[name].values[index] for name in _RATIOS if name in self._data}
            samples = {name: self._spread.sample(by_draw) for name, by_draw in ratios.items()}
            by_scenario.append(chances(samples, self._settings.projection.thresholds))
        self._data.coords["condition"] = np.array(list(by_scenario[0]), object)
        shares = np.stack([list(each.values()) for each in by_scenario], axis=1)
        self._add_variable("chance", ("condition", "scenario", "year"), shares, "1", "of meeting the condition")

    def _scenario_table(self) -> pd.DataFrame:
        """Return the table of `scenarios.csv`, with a row for each scenario and each year, past and projected.

        After `scenario` and `year` come draw 0's spawning biomass, biomass, catch, shortfall (catch that was not there
        to take) and each fleet's catch, all in tonnes. Then come its depletion (spawning biomass over the unfished
        run's), its fishing mortality per year, and any ratios to B0, BMSY and FMSY. If there are chances, each
        management condition has a last column with the fraction of the random draws that meet it. The series and the
        status must have been added.
        """
        data = self._data.isel(draw=0, drop=True)
        tonnes = {f"{name}_t": data[name] / 1e3 for name in ("spawning_biomass", "biomass")}
        tonnes |= {f"{name}_t": data[name].sum("fleet") / 1e3 for name in ("catch", "shortfall")}
        tonnes |= {
            f"catch_t of {name}": data["catch"].sel(fleet=name, drop=True) / 1e3 for name in data["fleet"].values
        }
        table: pd.DataFrame = xr.Dataset(
            tonnes | {name: data[name] for name in ("depletion", "fishing_mortality")}
        ).to_dataframe(["scenario", "year"])
        for name in [name for name in _RATIOS if name in data]:
            table[name] = data[name].to_series()
        for condition in data["condition"].values if "chance" in data else ():
            table[f"chance of {condition}"] = data["chance"].sel(condition=condition).to_series()
        return table.reset_index()


def _is_outside_its_interval(estimate: ValueWithInterval) -> bool:
    """Return whether a positive outcome's value lies more than 0.1% outside its interval."""
    low, high = estimate["interval"] or (-np.inf, np.inf)
    return not 0.999 * low <= estimate["value"] <= 1.001 * high
