"""A projection's files. Amounts are in kg in `result.nc`, as in a run's, and in tonnes in the summary and the table."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from mpi4py import MPI

from fe_fish.advice.draws import interval
from fe_fish.advice.ledger import Ledger
from fe_fish.advice.status import ReferencePoints, chances
from fe_fish.arrays import Array
from fe_fish.case.projection import STATUS_QUO, UNFISHED
from fe_fish.errors import listing
from fe_fish.io.output.folder import SUMMARY, write_atomically, write_json
from fe_fish.io.output.results import RESULT, write_dataset
from fe_fish.io.output.table_writing import spreadsheet_safe
from fe_fish.io.tables.tally import left_out
from fe_fish.simulation.case import Case
from fe_fish.simulation.driver.start import unsettled
from fe_fish.simulation.output.outputs import outputs_of
from fe_fish.simulation.provenance import attributes, framed
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.stock import ratio

TABLE = "scenarios.csv"
_RATIOS = {
    "b_over_b0": "spawning biomass over B0, its equilibrium without fishing",
    "b_over_bmsy": "spawning biomass over that at MSY",
    "f_over_fmsy": "fishing mortality over that at MSY",
}
_GEOGRAPHY = ("lat", "lon", "lat_bounds", "lon_bounds", "sea_area", "mesh_nodes", "mesh_triangles")


class Findings:
    """Collects a projection's runs, and writes its files."""

    def __init__(self, case: Case, past: Simulator) -> None:
        self._settings = past.settings
        self._case = case
        self._years = past.settings.projection.years
        contents = outputs_of(case, past.fishery).contents
        self._place = contents.place
        self._land = contents.land
        self._runs = dict[str, list[Ledger]]()
        self._points: ReferencePoints | None = None
        self._data = xr.Dataset({name: v for name, v in contents.fixed.items() if name in (*_GEOGRAPHY, *self._place)})
        self._last = (past.periods[-1] + -11).year  # a year goes by the calendar year in which it starts
        self._summary: dict[str, Any] = {"last_year_of_history": self._last}
        self._warnings = [f"From the fit: {caveat}" for caveat in past.settings.projection.caveats]
        self._summary["rows"] = past.row_counts
        self._notes = left_out(past.row_counts)

    def _add(self, name: str, dimensions: tuple[str, ...], values: Any, unit: str, meaning: str) -> None:
        if dimensions[-1] == "place":
            dimensions = *dimensions[:-1], *self._place
            values = values.reshape(*values.shape[:-1], *self._land.shape)
            values = np.where(self._land, np.nan, values)
        self._data[name] = dimensions, values, {"units": unit, "long_name": meaning}

    def add_runs(self, runs: dict[str, list[Ledger]]) -> None:
        """Add each scenario's ledgers, with the estimates first and then with each draw."""
        self._runs = dict(sorted((self._runs | runs).items(), key=lambda item: item[0] == UNFISHED))

    def add_impact(self, impact: Array, catch: Array) -> None:
        """Add the impact map and the last year's catch, each (fleet, month, place)."""
        axes = ("fleet", "month", "place")
        self._data["month"] = np.arange(1, 13)
        self._add(
            "impact", axes, impact, "1", "change in the last year's spawning biomass for each kg caught every year"
        )
        self._add("catch_at_stake", axes, catch, "kg", "catch in the last year, at constant effort")

    def add_proposal(self, closed: Array, expected: float, proposed: Ledger, without: Ledger, *others: Ledger) -> None:
        """Add the proposed closure (month, place), with its run, the run `without` it, and those of random ones."""

        def effect(run: Ledger) -> dict[str, float]:
            gain = run["spawning"][-1] - without["spawning"][-1]
            loss = (without["catch"][-1] - run["catch"][-1]).sum()
            return {"spawning_gain_t": float(gain / 1e3), "net_catch_loss_t": float(loss / 1e3)}

        self._add("closed", ("month", "place"), closed, "1", "share of the effort that the proposed closure removes")
        share = self._settings.projection.catch_loss
        self._summary["proposal"] = effect(proposed) | {
            "catch_loss": share,
            "catch_in_closed_places_t": float(share * without["catch"][-1].sum() / 1e3),
            "gain_by_adjoint_t": expected / 1e3,
            "random": [effect(run) for run in others],
        }

    def add_reference_points(
        self, curve: dict[str, Array], summary: dict[str, Any], points: ReferencePoints | None
    ) -> None:
        """Add the yield curve with its summary, and each draw's reference points if there is an MSY."""
        self._points = points
        self._add("effort", ("effort",), curve["effort"], "1", "multiple of the effort of the pattern's years")
        self._add("equilibrium_yield", ("effort",), curve["catch"], "kg", "catch in a year")
        self._add("equilibrium_spawning_biomass", ("effort",), curve["spawning"], "kg", "mean of a year")
        self._warnings += summary.pop("warnings")
        self._summary["reference_points"] = {"unfished_spawning_biomass_t": float(self._b0()[0] / 1e3)} | summary

    def add_warnings(self, warnings: Iterable[str]) -> None:
        self._warnings += warnings

    def _b0(self) -> Array:
        """Each draw's B0 in kg, which is zero if its stock has no unfished equilibrium."""
        return np.array([run["b0"] for run in self._runs[STATUS_QUO]])

    def _stacked(self, name: str) -> Array:
        """The array (scenario, draw, ...) of one entry of the ledgers."""
        return np.array([[run[name] for run in draws] for draws in self._runs.values()])

    def _add_series(self) -> None:
        """Put the scenarios' series and maps into the data."""
        spawning = self._stacked("spawning")
        axes = "scenario", "draw", "year"
        self._data.coords.update({
            "scenario": np.array(list(self._runs), object),
            "draw": ("draw", np.arange(spawning.shape[1]), {"long_name": "0 has the case's own parameters"}),
            "year": self._last + self._years - np.arange(spawning.shape[2])[::-1],
            "fleet": np.array(list(self._settings.fleets), object),
            "period": np.array(["last year of history", "last year of projection"], object),
        })  # fmt: skip
        maps = np.array([draws[0]["spawning_map"] for draws in self._runs.values()])
        if not spawning[-1, 0].any():
            self._warnings.append("Even unfished there is no spawning biomass, so depletion has no meaning.")
        self._add("spawning_biomass", axes, spawning, "kg", "weight of the mature fish, mean of the months' ends")
        self._add("biomass", axes, self._stacked("biomass"), "kg", "mean of the months' ends")
        self._add("depletion", axes, ratio(spawning, spawning[-1]), "1", "spawning biomass over the unfished run's")
        self._add("fishing_mortality", axes, self._stacked("fishing_mortality"), "1/year", "catch over mean biomass")
        self._add("catch", (*axes, "fleet"), self._stacked("catch"), "kg", "catch in the year")
        self._add("shortfall", (*axes, "fleet"), self._stacked("shortfall"), "kg", "catch that was not there to take")
        self._add("spawning_map", ("scenario", "period", "place"), maps, "kg", "spawning biomass, mean of the year")
        self._add("depletion_map", ("scenario", "period", "place"), ratio(maps, maps[-1]), "1", "over the unfished")
        status = {"b_over_b0": ratio(spawning, self._b0()[:, None])} if self._b0()[0] > 0 else {}
        status |= self._points.ratios(spawning, self._data["fishing_mortality"].values) if self._points else {}
        for name, values in status.items():
            self._add(name, axes, values, "1", _RATIOS[name])

    def _stock_estimates(self, name: str, year: int, unit: float = 1.0) -> list[dict[str, Any]]:
        """Each scenario's estimate of a measure of the stock in one year. No interval passes the unfished run's."""
        values = self._data[name].values[:, :, year] / unit
        return [_estimate(each, most=ceiling_of(values)) for each in values]

    def _add_outcomes(self) -> None:
        """Put each scenario's outcomes in the last year into the summary."""
        data = self._data
        spawning = data["spawning_biomass"].values[..., -1]
        total = data["catch"].values.sum(axis=3)
        outcomes = {
            "spawning_biomass_t": self._stock_estimates("spawning_biomass", -1, 1e3),
            **{name: self._stock_estimates(name, -1) for name in ("b_over_b0", "depletion") if name in data},
            "spawning_change": [_estimate(each, -1.0) for each in ratio(spawning - spawning[0], spawning[0])],
            "catch_t": list(map(_estimate, total[..., -1] / 1e3)),
            "catch_change": [_estimate(each, -1.0) for each in ratio(total - total[0], total[0])[..., -1]],
            "mean_catch_t": list(map(_estimate, total[..., -self._years :].mean(axis=2) / 1e3)),
        }
        self._summary |= {"years": self._years, "draws": data.sizes["draw"] - 1}
        self._summary["depletion_now"] = self._stock_estimates("depletion", -self._years - 1)[0]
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
        total, missed = (self._data[name].values.sum(axis=3) for name in ("catch", "shortfall"))
        for index, name in enumerate(self._runs):
            spans: dict[str, slice] = {f"In '{name}'": np.s_[-self._years :]}
            if name == STATUS_QUO:
                spans["In the past"] = np.s_[: -self._years]
            for where, span in spans.items():
                lost = missed[index, 0, span].sum()
                taken = total[index, 0, span].sum()
                if lost > 1e-3 * (lost + taken):
                    self._warnings.append(f"{where}, {lost / (lost + taken):.1%} of the catch is not there to take.")
        past = np.s_[0, 1:, : -self._years]
        if failing := int((missed[past].sum(axis=1) > 0.05 * (missed + total)[past].sum(axis=1)).sum()):
            self._warnings.append(
                f"In {failing} of the draws the stock cannot give its past catch, which widens the intervals."
            )

    def _add_status(self) -> None:
        """Put the reference points and the last year's status into the summary, and their chances into the data."""
        data = self._data
        now = -self._years - 1
        status = self._summary["status"] = {}
        if "b_over_b0" not in data:
            return
        status |= {"b0_t": _estimate(self._b0() / 1e3), "b_over_b0": self._stock_estimates("b_over_b0", now)[0]}
        if points := self._points:
            by_draw = {"msy_t": points.msy / 1e3, "bmsy_t": points.bmsy / 1e3, "fmsy": points.fmsy}
            by_draw |= {name: data[name].values[0, :, now] for name in ("b_over_bmsy", "f_over_fmsy")}
            status |= {name: _estimate(values[np.isfinite(values)]) for name, values in by_draw.items()}
            if lacking := int(np.isnan(points.msy).sum()):
                self._warnings.append(
                    f"In {lacking} of the draws the yield has no peak; what refers to MSY leaves them out."
                )
        if data.sizes["draw"] > 1:
            ratios = {name: data[name].values for name in _RATIOS if name in data}
            found = chances(ratios, self._settings.projection.thresholds)
            data.coords["condition"] = np.array(list(found), object)
            axes = "condition", "scenario", "year"
            self._add("chance", axes, np.array(list(found.values())), "1", "share of the draws that meet the condition")

    def write(self, folder: Path) -> None:
        """Write the result, the table of scenarios and the summary."""
        self._add_series()
        self._add_outcomes()
        self._warn_of_shortfalls()
        self._add_status()
        changes = [self._runs[name][0]["spin_up"].tolist() for name in (STATUS_QUO, UNFISHED)]
        self._warnings += max(unsettled(self._settings.spin_up, each) for each in changes)
        msy = self._summary.get("reference_points", {}).get("msy") or {}
        facts = {"last_year_of_history": self._last} | {f"msy_{name}": value for name, value in msy.items()}
        write_dataset(folder / RESULT, self._data.assign_attrs(attributes(self._case) | facts))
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
        write_atomically(
            folder / TABLE, spreadsheet_safe(table.reset_index()).to_csv(index=False, float_format="%.8g").encode()
        )
        write_json(
            folder / SUMMARY,
            framed(
                "projection",
                self._case,
                self._summary | {"warnings": self._warnings, "notes": self._notes},
                MPI.COMM_SELF,
            ),
        )


def ceiling_of(by_scenario: Array) -> Array | float:
    """The most that a measure of the stock can be: the upper end of its interval in the unfished run.

    `by_scenario` is an array (scenario, draw, ...), whose last scenario is that run.
    """
    return interval(by_scenario[-1])[1] if by_scenario.shape[1] > 1 else np.inf


def _estimate(by_draw: Array, least: float = 0.0, most: Array | float = np.inf) -> dict[str, Any]:
    """The `value` of an outcome with the estimates, and its 90% `interval`, which stays within these bounds."""
    return {
        "value": float(by_draw[0]),
        "interval": interval(by_draw, least, most).tolist() if len(by_draw) > 1 else None,
    }


def _is_outside_its_interval(estimate: dict[str, Any]) -> bool:
    low, high = estimate["interval"] or (-np.inf, np.inf)
    return not 0.999 * low <= estimate["value"] <= 1.001 * high
