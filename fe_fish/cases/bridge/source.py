"""All files of a Stock Synthesis model, and what several parts of its conversion ask of them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.io.foreign.stock_synthesis.control_file import ControlFile, read_control_file
from fe_fish.io.foreign.stock_synthesis.data_file import BYCATCH, FISHERY, PREDATOR, DataFile, read_data_file
from fe_fish.io.foreign.stock_synthesis.rows import fleet_keys
from fe_fish.io.foreign.stock_synthesis.settings_files import (
    ForecastFile,
    Starter,
    beside,
    read_forecast,
    read_starter,
    read_weights,
)
from fe_fish.io.foreign.stock_synthesis.values import Unsupported

_WHOLE_YEAR = 11.9  # seasons that add up to so many months are stretched to twelve


@dataclass(frozen=True, eq=False)
class Source:
    """A model as its files give it. Fleets go by their numbers from 1, and ages by their classes."""

    starter: Starter
    data: DataFile
    control: ControlFile
    forecast: ForecastFile
    weights: pd.DataFrame  # of the file of weights at age; empty if the model has none
    files: tuple[Path, ...]  # the starter, data, control and forecast files, and any weights

    @cached_property
    def season_months(self) -> Array:
        """The months (season) in each season."""
        months = self.data.season_months
        return months * 12 / months.sum() if months.sum() >= _WHOLE_YEAR else months

    @property
    def cycle(self) -> float:
        """The length of the model's "year" in real years."""
        return float(np.round(self.season_months.sum() / 12, 12))

    @property
    def last_observed_year(self) -> int:
        """The last year whose observations are fitted."""
        return self.data.last_year - self.starter.peeled_years

    @cached_property
    def edges(self) -> Array:
        """All edges (bin + 1) of the population's length bins, in cm."""
        starts = self.data.population_bins
        return np.append(starts, 2 * starts[-1] - starts[-2])

    @cached_property
    def names(self) -> pd.Series:
        """Each fleet's name as a key of a case file."""
        return fleet_keys(self.data.fleets["name"])

    @property
    def fisheries(self) -> list[int]:
        """The fleets that take a catch."""
        return self.data.fleets.index[self.data.fleets["type"] == FISHERY].tolist()

    def path_of(self, fleet: int) -> str:
        """Return the dotted name of a fleet's table in the case, such as "surveys.acoustic"."""
        return f"{'fleets' if fleet in self.fisheries else 'surveys'}.{self.names[fleet]}"

    def region(self, area: float) -> str:
        """Return the name of the area with this number."""
        return f"area_{area:g}" if self.data.areas > 1 else "all"

    def years_of(self, classes: float) -> str:
        """Return an age in the model's own "years" as a quantity of a case file."""
        return f"{classes * self.cycle:.10g} year"

    def weight(self, kind: int, fleet: int | None = None, method: int | None = None) -> float:
        """Return the factor in the last phase on the likelihood of this `kind`, for any `fleet` and `method`."""
        rows = self.control.weights
        is_chosen = (rows["kind"] == kind) & (rows["phase"] <= self.control.last_weighted_phase)
        for column, wanted in (("fleet", fleet), ("method", method)):
            is_chosen &= wanted is None or rows[column] == wanted
        return float(rows["value"][is_chosen].iloc[-1]) if is_chosen.any() else 1.0

    def adjustment(self, kind: int, fleet: int, default: float) -> float:
        """Return the adjustment of this `kind` to a fleet's errors or sample sizes, or else the `default`."""
        rows = self.control.adjustments
        return float([default, *rows["value"][(rows["kind"] == kind) & (rows["fleet"] == fleet)]][-1])

    def in_control(self, line: int, option: str) -> Unsupported:
        """Return the error for an `option` that cannot be carried over, at this line of the control file."""
        return Unsupported(self.control.path, line, option)

    def refuse_options(self, rows: pd.DataFrame, is_unsupported: pd.Series | bool, option: str) -> None:
        """Raise Unsupported at the first of some `rows` of the data file that `is_unsupported` marks, if any."""
        if len(lines := rows.index[np.broadcast_to(is_unsupported, len(rows))]):
            raise Unsupported(self.data.path, lines[0], option)

    def refuse_rows(self, rows: pd.DataFrame, is_wrong: pd.Series | Array, problem: str) -> None:
        """Raise InputError at the first of some `rows` of the data file that `is_wrong` marks, if any."""
        if len(lines := rows.index[np.asarray(is_wrong, bool)]):
            raise InputError(f"{self.data.path}, line {lines[0]}: {problem}.")


def read_source(path: Path) -> Source:
    """Read the model whose starter file is at `path`.

    Raises InputError, with a file and a line, if a file is faulty or chooses an option that cannot be carried over.
    """
    starter = read_starter(path)
    data = read_data_file(starter.data_file)
    _check_data(data)
    control = read_control_file(starter.control_file, data)
    others = [_required(path, "forecast.ss", f"{path}, line 1")]
    if control.biology.has_stated_weights:
        others.append(_required(path, "wtatage.ss", f"{control.path}, line {control.biology.lines['weights']}"))
    weights = read_weights(others[1]) if others[1:] else pd.DataFrame()
    files = path, data.path, control.path, *others
    return Source(starter, data, control, read_forecast(others[0], data), weights, files)


def _required(starter: Path, name: str, place: str) -> Path:
    """Return the file of this name beside a `starter`. Raises InputError at `place` if there is none."""
    if (found := beside(starter, name)) is None:
        raise InputError(f"{place}: this model needs a file {name} beside its starter file.")
    return found


def _check_data(data: DataFile) -> None:
    """Raise InputError for what a case cannot hold of a data file, and on which the control file's layout depends."""
    for kind, option in ((BYCATCH, "a bycatch fleet"), (PREDATOR, "a predator")):
        if len(lines := data.fleets["line"][data.fleets["type"] == kind]):
            raise Unsupported(data.path, lines.iloc[0], option)
    if (data.ageing_errors[:, 1, :1] < 0).any():
        raise Unsupported(data.path, data.lines["ageing_errors"], "an ageing error that has parameters")
    if len(data.morphs):
        raise Unsupported(data.path, data.morphs.index[0], "morph compositions")
    months = data.season_months
    if (months <= 0).any() or (len(months) > 1 and months.sum() < _WHOLE_YEAR):
        raise InputError(f"{data.path}, line {data.lines['season_months']}: the seasons must add up to 12 months.")
    if len(data.population_bins) < 2:
        raise InputError(f"{data.path}, line {data.lines['population_bins']}: the population has no length bins.")
