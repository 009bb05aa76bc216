"""The curves of selectivity and retention, for every model.

`x` is a length or an age, as a UFL expression or as an array whose last axis runs over the model's lengths or ages.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from fe_fish.case.selectivity import Selectivity
from fe_fish.elementwise import exp, is_symbolic, largest, logistic, maximum, minimum, where_below

_ROUNDING = 1e-9  # a length or an age that is this near to a limit, relatively, counts as at that limit
_HIGHEST_LOGIT = 9.0  # of a free curve
_POINTS_FOR_PEAK = 33  # at which a spline's highest value is sought, in a model whose x is continuous
_JOINT_STEEPNESS = 20.0  # of the logistic curves that join the parts of a full double normal


def selected_share(table: Selectivity, x: Any, parameters: Mapping[str, Any]) -> Any:
    """Return the share of the fish of length or age x that a curve selects, before its `range` is applied.

    `parameters` has the present value of each of `table.parameters()` by its key, in the units of x.
    """
    shape = {key: value for key, value in parameters.items() if not key.startswith("values.")}
    height = shape.pop("height", 1.0)
    if table.type == "full-double-normal":
        return _full_double_normal(x, table, height, **shape)
    if table.knots:
        values = [parameters[f"values.{number}"] for number in range(len(table.knots))]
        curve = _ON_KNOTS[table.type](x, table, values, **shape)
    else:
        curve = _SIMPLE[table.type](x, **shape)
    return height * curve if table.height else curve


def within_range(table: Selectivity, x: Any, selected: Any) -> Any:
    """Return the shares that are `selected` at x, with zero wherever x is outside the table's `range`."""
    if not table.range:
        return selected
    least, most = table.range
    return selected * _from(x, least) * where_below(most * (1 + _ROUNDING), x, 0.0, 1.0)


def _from(x: Any, limit: float) -> Any:
    """Return 1 where x is at least `limit`, and 0 elsewhere."""
    return where_below(x, limit * (1 - _ROUNDING), 0.0, 1.0)


def _flat(x: Any) -> float:
    """Return a selectivity of one for all fish."""
    return 1.0


def _logistic(x: Any, midpoint: Any, width: Any) -> Any:
    """Return a selectivity that rises from 0 to 1 with x, on the scale `width`, and is one half at `midpoint`."""
    return logistic((x - midpoint) / width)


def _saturating(x: Any, midpoint: Any) -> Any:
    """Return the selectivity x / (midpoint + x)."""
    return x / (midpoint + x)


def _bell(distance: Any, width: Any) -> Any:
    """Return the Gaussian exp(-(distance / width)^2)."""
    return exp(-((distance / width) ** 2))


def _dome(x: Any, peak: Any, width: Any, floor: Any = 0.0) -> Any:
    """Return a Gaussian selectivity that is 1 at `peak`, and falls to 0 for small fish and to `floor` for large."""
    bell = _bell(x - peak, width)
    return where_below(peak, x, floor + (1 - floor) * bell, bell)


def _double_normal(
    x: Any, peak: Any, width: Any, fall: Any, plateau: Any = 0.0, smallest_share: Any = 0.0, floor: Any = 0.0
) -> Any:
    """Return a selectivity that is 1 from `peak` to `peak + plateau`, with a half Gaussian on either side.

    It rises from `smallest_share`, its limit for small fish, on the scale `width`, and falls to `floor` on the scale
    `fall`.
    """
    rising = _bell(minimum(x - peak, 0), width)
    falling = _bell(maximum(x - peak - plateau, 0), fall)
    return (smallest_share + (1 - smallest_share) * rising) * (floor + (1 - floor) * falling)


def _full_double_normal(
    x: Any,
    table: Selectivity,
    height: Any,
    peak: Any,
    width: Any,
    fall: Any,
    plateau_share: Any,
    smallest_share: Any = None,
    floor: Any = None,
) -> Any:
    """Return the double normal of Stock Synthesis, whose plateau is at `height`.

    Its halves are stretched so that it is exactly `smallest_share` and `height * floor` at the table's two `ends`, if
    those are given. Below the first end it goes as the square of x, and beyond the second it is constant.
    """
    assert table.ends
    first, last = table.ends
    inside = minimum(maximum(x, first), last)
    earliest_fall = peak + (table.least_plateau or 0.0)
    start_of_fall = earliest_fall + plateau_share * (0.99 * last - earliest_fall)

    def half(centre: Any, scale: Any, end: float, at_end: Any) -> Any:
        """Return a Gaussian that is `height` at its `centre`, and `at_end` at the `end` unless that is None."""
        bell = _bell(inside - centre, scale)
        if at_end is None:
            return height * bell
        bell_at_end = _bell(end - centre, scale)
        return at_end + (height - at_end) * (bell - bell_at_end) / (1 - bell_at_end)

    def is_beyond(limit: Any) -> Any:
        """Return a step from 0 to 1 at `limit`, which is smooth if the table has a `blend`."""
        distance = inside - limit
        if not table.blend:
            return where_below(distance, 0, 0.0, 1.0)
        return logistic(_JOINT_STEEPNESS * distance / (table.blend + abs(distance)))

    rising = half(peak, width, first, smallest_share)
    falling = half(start_of_fall, fall, last, None if floor is None else height * floor)
    later = height * (1 - is_beyond(start_of_fall)) + falling * is_beyond(start_of_fall)
    selected = rising * (1 - is_beyond(peak)) + later * is_beyond(peak)
    return selected * minimum(x / first, 1.0) ** 2 if first else selected


def _spline(x: Any, table: Selectivity, values: Sequence[Any], first_slope: Any = None, last_slope: Any = None) -> Any:
    """Return the selectivity whose logarithm is the cubic spline through `values` at the knots, with a peak of 1.

    The spline's first piece goes on below the first knot, and it is constant beyond `flat_from`. The peak is the
    highest value within the table's `range`: among the x of an array, or else among some points between the knots.
    """
    from scipy.interpolate import CubicSpline  # here, since few cases need it and it is slow to import

    assert table.knots
    knots = table.knots
    slopes = first_slope, last_slope
    # The spline is linear in its values and its two slopes. Column j of `units` has 1 for the jth of them.
    units = np.eye(len(knots) + 2)
    conditions = [(2, 0 * unit) if slope is None else (1, unit) for slope, unit in zip(slopes, units[-2:], strict=True)]
    pieces = CubicSpline(knots, units[:-2], bc_type=conditions).c  # (power from 3 down to 0, piece, j)
    factors = {j: factor for j, factor in enumerate([*values, *slopes]) if factor is not None}

    def logarithm(at: Any) -> Any:
        """Return the spline's value at some lengths or ages."""
        at = minimum(at, table.flat_from or knots[-1])
        return sum(factor * _piecewise_cubic(at, knots, pieces[..., j]) for j, factor in factors.items())

    if is_symbolic(x):
        points = np.linspace(knots[0], table.flat_from or knots[-1], _POINTS_FOR_PEAK)
        highest = reduce(maximum, (logarithm(point) for point in points if within_range(table, point, 1.0)))
    else:
        highest = largest(logarithm(x[within_range(table, x, np.ones(len(x))) > 0]))
    return exp(minimum(logarithm(x) - highest, _HIGHEST_LOGIT))  # a first piece may soar outside the range


def _piecewise_cubic(x: Any, knots: Sequence[float], pieces: np.ndarray) -> Any:
    """Return at x the cubics whose coefficients are `pieces` (power from 3 down to 0, piece), from each knot on."""
    cubics = [
        ((a * (x - knot) + b) * (x - knot) + c) * (x - knot) + d
        for knot, (a, b, c, d) in zip(knots, pieces.T.tolist(), strict=False)
    ]
    value = cubics[0]
    for knot, cubic in zip(knots[1:], cubics[1:], strict=False):
        value = where_below(x, knot, value, cubic)
    return value


def _stepwise(x: Any, knots: Sequence[float], levels: Sequence[Any]) -> Any:
    """Return at x the one of the `levels` whose knot is the last up to x, or zero before the first knot."""
    is_from = [*(_from(x, knot) for knot in knots), 0.0]
    return sum(level * (is_from[n] - is_from[n + 1]) for n, level in enumerate(levels))


def _steps(x: Any, table: Selectivity, values: Sequence[Any]) -> Any:
    """Return the selectivity that is each of the `values` from its knot on, and zero before the first."""
    return _stepwise(x, table.knots or (), values)


def _log_linear(x: Any, table: Selectivity, values: Sequence[Any]) -> Any:
    """Return the selectivity whose logarithm is linear between the `values` at the knots, and constant beyond."""
    logarithm = values[0]
    for (left, right), (before, after) in zip(pairwise(table.knots or ()), pairwise(values), strict=True):
        logarithm = logarithm + (after - before) * minimum(maximum((x - left) / (right - left), 0.0), 1.0)
    return exp(logarithm)


def _free(x: Any, table: Selectivity, values: Sequence[Any]) -> Any:
    """Return the selectivity whose logit is each of the `values` from its knot on, shifted so that the highest is 9."""
    shift = _HIGHEST_LOGIT - reduce(maximum, values)
    return _stepwise(x, table.knots or (), [logistic(value + shift) for value in values])


def _random_walk(x: Any, table: Selectivity, values: Sequence[Any]) -> Any:
    """Return the selectivity whose logarithm changes by each of the `values` at its knot, with a peak of 1."""
    logarithms = list(accumulate(values, initial=0.0))
    highest = reduce(maximum, logarithms)
    return _stepwise(x, [-1.0, *(table.knots or ())], [exp(logarithm - highest) for logarithm in logarithms])


_SIMPLE: dict[str, Callable[..., Any]] = {
    "flat": _flat,
    "logistic": _logistic,
    "saturating": _saturating,
    "dome": _dome,
    "double-normal": _double_normal,
}
_ON_KNOTS: dict[str, Callable[..., Any]] = {
    "spline": _spline,
    "steps": _steps,
    "log-linear": _log_linear,
    "free": _free,
    "random-walk": _random_walk,
}
