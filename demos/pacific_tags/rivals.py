"""Simple rivals of the model, and the score by which all are judged.

The score is the mean log chance of a recapture's 5-degree cell, given its month, for fish that were at liberty for
three months or more. Each rival's few constants maximise that on the fitted releases, each of which is left out of the
maps that predict it.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize

WEST, EAST, SOUTH, NORTH, SIDE = 110, 240, -45, 45, 5
SHORTEST = 3  # months at liberty
FLOOR = 1e-3  # of every forecast's chance is spread evenly over the cells, so that one stray fish cannot decide

_EARTH_RADIUS = 6_371_000.0  # m
_COLUMNS = (EAST - WEST) // SIDE
_CENTRES = np.array([(lon, lat) for lat in range(SOUTH, NORTH, SIDE) for lon in range(WEST, EAST, SIDE)]) + SIDE / 2

type Array = np.ndarray
type Forecast = Callable[[Array, pd.DataFrame], Array]  # from constants and recaptures to weights (recapture, cell)


def distances(first: Array, second: Array) -> Array:
    """Return the great-circle distances (m) between points, whose last axis holds longitude and latitude in degrees."""
    lon, lat = np.moveaxis(np.radians(first - second), -1, 0)
    cosines = np.cos(np.radians(first[..., 1])) * np.cos(np.radians(second[..., 1]))
    haversine = np.sin(lat / 2) ** 2 + cosines * np.sin(lon / 2) ** 2
    return 2 * _EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def cell_of(lon: pd.Series, lat: pd.Series) -> pd.Series:
    """Return the number of the 5-degree cell that holds each position, counted row by row from the south-west."""
    return ((lat - SOUTH) // SIDE * _COLUMNS + (lon - WEST) // SIDE).astype(int)


def scored(tags: pd.DataFrame) -> pd.DataFrame:
    """Return the recaptures that are scored: those inside the map, after at least SHORTEST months at liberty.

    Added columns give their `cell`, their `month` from January of year 0, and their months at liberty as `away`.
    """
    rows = tags[tags["rec_lon"].between(WEST, EAST, "left") & tags["rec_lat"].between(SOUTH, NORTH, "left")]
    rows = rows.dropna(subset="rec_date")
    released, back = (pd.to_datetime(rows[column]).dt for column in ("rel_date", "rec_date"))
    month = 12 * back.year + back.month - 1
    rows = rows.assign(cell=cell_of(rows["rec_lon"], rows["rec_lat"]), month=month)
    rows = rows.assign(away=month - (12 * released.year + released.month - 1))
    return rows[rows["away"] >= SHORTEST]


def score(weights: Array, recaptures: pd.DataFrame) -> float:
    """Return the mean log chance of the cells in which fish were recaptured; higher is better.

    The forecast's `weights`, of shape (recapture, cell), are in proportion to its chances.
    """
    chances = weights[np.arange(len(weights)), recaptures["cell"]] / np.maximum(weights.sum(axis=1), 1e-300)
    return float(np.average(np.log((1 - FLOOR) * chances + FLOOR / len(_CENTRES)), weights=recaptures["tags"]))


def model_weights(expected: pd.DataFrame, recaptures: pd.DataFrame) -> Array:
    """Return the model's forecast as weights (recapture, cell), from the `expected` rows of a run's recaptures.csv."""
    expected = expected.assign(month=12 * expected["year"] + expected["month"] - 1)
    expected = expected.assign(cell=cell_of(expected["west"], expected["south"]))
    wanted = recaptures[["event", "month"]].assign(row=np.arange(len(recaptures))).merge(expected)
    weights = np.zeros((len(recaptures), len(_CENTRES)))
    np.add.at(weights, (wanted["row"], wanted["cell"]), wanted["expected"])
    return weights


class Rivals:
    """Forecasts that are made from some `fitted` recaptures and the fleets' `catches`."""

    def __init__(self, fitted: pd.DataFrame, catches: pd.DataFrame) -> None:
        self._fitted = fitted
        self._in_cells = fitted["tags"].to_numpy()[:, None] * np.eye(len(_CENTRES))[fitted["cell"]]
        inside = catches[catches["lon"].between(WEST, EAST) & catches["lat"].between(SOUTH, NORTH)]
        keys = [12 * inside["year"] + inside["month"] - 1, cell_of(inside["lon"], inside["lat"])]
        self._catches = inside.groupby(keys)["skipjack_t"].sum().unstack().reindex(columns=range(len(_CENTRES)))

    def _gaussian(self, constants: Array, rows: pd.DataFrame) -> Array:
        """Return weights (recapture, cell) that fall off as a Gaussian around each recapture's place of release.

        The variance, in (1000 km)^2, is exp(constants[0]) plus exp(constants[1]) for each month at liberty.
        """
        distance = distances(rows[["rel_lon", "rel_lat"]].to_numpy()[:, None], _CENTRES) / 1e6
        variance = np.exp(constants[0]) + np.exp(constants[1]) * rows["away"].to_numpy()[:, None]
        return np.exp(-(distance**2) / (2 * variance))

    def _is_other_event(self, rows: pd.DataFrame) -> Array:
        """Return a mask (row, fitted recapture) of the pairs that come from different release events."""
        return rows["event"].to_numpy()[:, None] != self._fitted["event"].to_numpy()

    def by_catch(self, constants: Array, rows: pd.DataFrame) -> Array:
        """Return weights (recapture, cell): a Gaussian around the release, times the catch in that month."""
        catch = self._catches.reindex(rows["month"]).fillna(0).to_numpy()
        return self._gaussian(constants, rows) * (catch + np.exp(constants[2]))

    def by_map(self, constants: Array, rows: pd.DataFrame) -> Array:
        """Return weights (recapture, cell): a Gaussian around the release, times a map of other events' recaptures."""
        return self._gaussian(constants, rows) * (self._is_other_event(rows) @ self._in_cells + np.exp(constants[2]))

    def by_similar_tags(self, constants: Array, rows: pd.DataFrame) -> Array:
        """Return weights (recapture, cell): the recaptures of fish released nearby, plus a share of `by_map`."""
        sites, others = (each[["rel_lon", "rel_lat"]].to_numpy() for each in (rows, self._fitted))
        alike = np.exp(-distances(sites[:, None], others) / 1e6 / np.exp(constants[3])) * self._is_other_event(rows)
        smooth = self.by_map(constants, rows)
        return alike @ self._in_cells + np.exp(constants[4]) * smooth / smooth.sum(axis=1, keepdims=True)

    def scores(self, held_out: pd.DataFrame) -> dict[str, float]:
        """Return each rival's score on the held-out recaptures, by the rival's name."""
        rivals: dict[str, tuple[Forecast, list[float]]] = {
            "Gaussian times that month's catch": (self.by_catch, [-1, -2, 2]),
            "Gaussian times the map of recaptures": (self.by_map, [-1, -2, -1]),
            "that, with similar tags": (self.by_similar_tags, [-1, -2, -1, -2, 1]),
        }
        return {name: self._score(forecast, start, held_out) for name, (forecast, start) in rivals.items()}

    def _score(self, forecast: Forecast, start: list[float], held_out: pd.DataFrame) -> float:
        """Tune a forecast's constants on the fitted recaptures from `start`, and return its held-out score."""
        bounds = [(-10, 10)] * len(start)
        best = optimize.minimize(
            lambda x: -score(forecast(x, self._fitted), self._fitted), start, bounds=bounds, tol=1e-4
        )
        return score(forecast(best.x, held_out), held_out)
