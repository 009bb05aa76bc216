"""The fitted curves of growth, maturity, selectivity and the like, as a fit's `figures.nc` holds them."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from fe_fish.arrays import Array

type Quantity = Literal["length", "weight", "maturity", "mortality", "selectivity", "recruitment"]
type Axis = Literal["length", "age", "years of growth", "depletion"]


class FittedCurve(NamedTuple):
    """One line of a figure. Lengths are in cm, weights in kg, ages in years, and rates per year."""

    quantity: Quantity
    axis: Axis
    label: str  # the sex, the group or the gear; empty for the whole stock
    x: Array
    y: Array


def as_variables(curves: Sequence[FittedCurve]) -> dict[str, tuple[object, ...]]:
    """Return the variables of a dataset that hold some curves, whose points are padded with NaN to one number."""
    if not curves:
        return {}
    points = np.full((2, len(curves), max(len(curve.x) for curve in curves)), np.nan)
    for number, curve in enumerate(curves):
        points[:, number, : len(curve.x)] = curve.x, curve.y
    labels = np.array([curve[:3] for curve in curves], object)
    return {"curve_labels": (("curve", "label"), labels), "curve_points": (("coordinate", "curve", "point"), points)}


def curves_in(stored: xr.Dataset) -> list[FittedCurve]:
    """Return the curves in a fit's `figures.nc`, of which that of an earlier release has none."""
    if "curve_points" not in stored:
        return []
    each = zip(stored["curve_labels"].values.tolist(), *stored["curve_points"].values, strict=True)
    return [
        FittedCurve(quantity, axis, label, x[np.isfinite(x)], y[np.isfinite(x)])
        for (quantity, axis, label), x, y in each
    ]
