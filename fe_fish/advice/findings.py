"""A projection's files. Amounts are in kg in `result.nc`, as in a run's, and in tonnes in the summary and the table."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from mpi4py import MPI

from fe_fish.advice.draws import interval
from fe_fish.advice.ledger import Ledger
from fe_fish.advice.status import THRESHOLDS, ReferencePoints, chances, ratios
from fe_fish.arrays import Array
from fe_fish.case.projection import STATUS_QUO, UNFISHED
from fe_fish.io.folder import SUMMARY, write_atomically, write_json
from fe_fish.io.results import RESULT, write_dataset
from fe_fish.io.table_writing import spreadsheet_safe
from fe_fish.io.tally import left_out
from fe_fish.simulation.case import Case
from fe_fish.simulation.outputs import outputs_of
from fe_fish.simulation.provenance import attributes, framed
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.spin_up import unsettled

TABLE = "scenarios.csv"
_RATIOS = {
    "b_over_b0": "spawning biomass over its equilibrium without fishing",
    "b_over_bmsy": "spawning biomass over that at MSY",
    "f_over_fmsy": "catch over biomass, over that at MSY",
}
_GEOGRAPHY = ("lat", "lon", "lat_bounds", "lon_bounds", "sea_area", "mesh_nodes", "mesh_triangles")


def _ratio(top: Any, bottom: Any) -> Any:
    """A quotient that is zero where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)


class Findings:
    """Collects a projection's runs, and writes its files."""

    def __init__(self, case: Case, past: Simulator) -> None:
        self._settings = past.settings
        self._case = case
        self._years = past.settings.projection.years
        contents = outputs_of(past).contents
        self._place = contents.place
        self._land = contents.land
        self._runs = dict[str, list[Ledger]]()
        self._points: ReferencePoints | None = None
        self._data = xr.Dataset({name: v for name, v in contents.fixed.items() if name in (*_GEOGRAPHY, *self._place)})
        self._last = (past.months[-1] + -11).year  # a year goes by the calendar year in which it starts
        self._summary: dict[str, Any] = {"kind": "projection", "last_year_of_history": self._last}
        self._warnings = [f"From the fit: {caveat}" for caveat in past.settings.projection.caveats]
        self._summary["rows"] = past.rows
        self._notes = left_out(past.rows)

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

    def add_reference_points(self, curve: dict[str, Array], summary: dict[str, Any], points: ReferencePoints) -> None:
        self._points = points
        self._add("effort", ("effort",), curve["effort"], "1", "multiple of the last year's effort")
        self._add("equilibrium_yield", ("effort",), curve["catch"], "kg", "catch in a year")
        self._add("equilibrium_spawning_biomass", ("effort",), curve["spawning"], "kg", "mean of a year")
        self._warnings += summary.pop("warnings")
        self._summary["reference_points"] = summary

    def _add_scenarios(self) -> None:
        """Put the scenarios' series and maps into the data, and their outcomes and warnings into the summary."""

        def stacked(name: str) -> Array:
            return np.array([[run[name] for run in draws] for draws in self._runs.values()])

        spawning, catch, shortfall = map(stacked, ("spawning", "catch", "shortfall"))
        axes = "scenario", "draw", "year"
        self._data.coords.update({
            "scenario": np.array(list(self._runs), object),
            "draw": ("draw", np.arange(spawning.shape[1]), {"long_name": "0 has the case's own parameters"}),
            "year": self._last + self._years - np.arange(spawning.shape[2])[::-1],
            "fleet": np.array(list(self._settings.fleets), object),
            "period": np.array(["last year of history", "last year of projection"], object),
        })  # fmt: skip
        depletion = _ratio(spawning, spawning[-1])
        maps = np.array([draws[0]["spawning_map"] for draws in self._runs.values()])
        if not spawning[-1, 0].any():
            self._warnings.append("Even unfished there is no spawning biomass, so depletion has no meaning.")
        self._add("spawning_biomass", axes, spawning, "kg", "mean of the months' ends")
        self._add("biomass", axes, stacked("biomass"), "kg", "mean of the months' ends")
        self._add("depletion", axes, depletion, "1", "spawning biomass over that of the unfished run")
        self._add("catch", (*axes, "fleet"), catch, "kg", "catch in the year")
        self._add("shortfall", (*axes, "fleet"), shortfall, "kg", "catch that was asked for but not there to take")
        self._add("spawning_map", ("scenario", "period", "place"), maps, "kg", "spawning biomass, mean of the year")
        self._add("depletion_map", ("scenario", "period", "place"), _ratio(maps, maps[-1]), "1", "over the unfished")
        total = catch.sum(axis=3)
        missed = shortfall.sum(axis=3)
        outcomes = {
            "spawning_biomass_t": spawning[..., -1] / 1e3,
            "depletion": depletion[..., -1],
            "spawning_change": _ratio(spawning[..., -1] - spawning[0, :, -1], spawning[0, :, -1]),
            "catch_t": total[..., -1] / 1e3,
            "catch_change": _ratio(total[..., -1] - total[0, :, -1], total[0, :, -1]),
            "mean_catch_t": total[..., -self._years :].mean(axis=2) / 1e3,
        }
        self._summary |= {"years": self._years, "draws": spawning.shape[1] - 1, "scenarios": {}}
        self._summary["depletion_now"] = _estimate(depletion[0, :, -self._years - 1])
        for index, name in enumerate(self._runs):
            self._summary["scenarios"][name] = {
                key: _estimate(values[index], -1.0 if key.endswith("change") else 0.0)
                for key, values in outcomes.items()
            }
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

    def _add_status(self, points: ReferencePoints) -> None:
        """Put the stock against its reference points, with the chances of that if there are draws."""
        data = self._data
        harvest_rate = _ratio(data["catch"].values.sum(axis=3), data["biomass"].values)
        status = ratios(points, data["spawning_biomass"].values, harvest_rate)
        for name, values in status.items():
            self._add(name, ("scenario", "draw", "year"), values, "1", _RATIOS[name])
        by_draw = {"b0_t": points.b0 / 1e3, "msy_t": points.msy / 1e3, "bmsy_t": points.bmsy / 1e3, "fmsy": points.fmsy}
        by_draw |= {name: values[0, :, -self._years - 1] for name, values in status.items()}
        self._summary["status"] = {
            name: _estimate(values[np.isfinite(values)]) for name, values in by_draw.items() if np.isfinite(values[0])
        }
        if np.isfinite(points.msy[0]) and (lacking := int(np.isnan(points.msy).sum())):
            self._warnings.append(
                f"In {lacking} of the draws the yield has no peak; what refers to MSY leaves them out."
            )
        if len(points.b0) > 1:
            found = chances(status, self._settings.projection.thresholds or THRESHOLDS)
            data.coords["condition"] = np.array(list(found), object)
            axes = "condition", "scenario", "year"
            self._add("chance", axes, np.array(list(found.values())), "1", "share of the draws that meet the condition")

    def write(self, folder: Path) -> None:
        """Write the result, the table of scenarios and the summary."""
        self._add_scenarios()
        if self._points:
            self._add_status(self._points)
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
        table: pd.DataFrame = xr.Dataset(tonnes | {"depletion": data["depletion"]}).to_dataframe(["scenario", "year"])
        for name in [name for name in _RATIOS if name in data]:
            table[name] = data[name].to_series()
        for condition in data["condition"].values if "chance" in data else ():
            table[f"chance of {condition}"] = data["chance"].sel(condition=condition).to_series()
        write_atomically(
            folder / TABLE, spreadsheet_safe(table.reset_index()).to_csv(index=False, float_format="%.8g").encode()
        )
        write_json(
            folder / SUMMARY,
            framed(self._case, self._summary | {"warnings": self._warnings, "notes": self._notes}, MPI.COMM_SELF),
        )


def _estimate(by_draw: Array, least: float = 0.0) -> dict[str, Any]:
    """An outcome with its 90% interval. It cannot be below `least`."""
    return {
        "value": float(by_draw[0]),
        "interval": interval(by_draw, least).tolist() if len(by_draw) > 1 else None,
    }
