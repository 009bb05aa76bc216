"""What the cost's curvature says of the estimates: errors, correlations, and what the data cannot determine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from fe_fish.arrays import Array
from fe_fish.estimation.controls import Controls
from fe_fish.estimation.optimisers import Search

# With the Hessian scaled to a unit diagonal, eigenvalues below these are within the error of its differences.
FLAT = {"expected": 1e-8, "observed": 1e-6}
_INVOLVED = 0.02  # share of a control's axis that lies in the flat directions
_CONFIDENCE = 1.92  # rise of the cost at the ends of a 95% interval


def neighbours(k: Array, controls: Controls) -> list[tuple[Array, Array]]:
    """For each control, the points just above and just below k between which differences are taken."""
    steps = np.diag(1e-4 * np.maximum(abs(k), 0.01))
    return [(np.minimum(k + step, controls.upper), np.maximum(k - step, controls.lower)) for step in steps]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The errors of the estimates, in terms of the controls k."""

    covariance: Array  # of k; NaN for controls that are undetermined or at a bound
    at_bound: Array
    undetermined: list[dict[str, Any]]  # groups of parameters, each with a sentence on why
    is_minimum: bool
    determined: Array  # the covariance in all directions that have curvature, and zero for controls at a bound

    @property
    def sd(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> Array:
        return self.covariance / np.outer(self.sd, self.sd)


def analyse(hessian: Array, k: Array, gradient: Array, controls: Controls, flat: float) -> Uncertainty:
    """Invert the Hessian where it has curvature. An error above the parameter's own size counts as none known."""
    near = 2e-3 * np.minimum(1, controls.upper - controls.lower)
    curvature = np.diag(hessian)
    pressed = gradient**2 > 1e-4 * abs(curvature)
    room = np.where(gradient > 0, k - controls.lower, controls.upper - k)
    would_pass = np.minimum(room, near) * abs(curvature) <= abs(gradient)  # in a Newton step
    at_bound = pressed & (room < near) & would_pass
    size = controls.sizes(k)
    inert = ~at_bound & (abs(curvature) * size**2 < 1e-4)
    live = np.flatnonzero(~at_bound & ~inert)
    root = np.sqrt(abs(curvature[live]))
    values, vectors = linalg.eigh(hessian[np.ix_(live, live)] / np.outer(root, root))
    firm = values > flat
    covariance = np.full(hessian.shape, np.nan)
    covariance[np.ix_(live, live)] = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T / np.outer(root, root)

    determined = np.nan_to_num(covariance)

    groups = [_group([controls.names[i]], "has no effect on the predictions") for i in np.flatnonzero(inert).tolist()]
    shift = vectors / root[:, None] / size[live, None]  # relative change of each control along each direction
    weak = ~firm | (abs(shift).max(axis=0, initial=0) ** 2 > values)
    loose = ((vectors[:, ~firm] ** 2).sum(axis=1) > _INVOLVED**2) | (np.diag(covariance)[live] > size[live] ** 2)
    linked = abs(vectors[:, weak] @ vectors[:, weak].T) > _INVOLVED**2
    _, labels = connected_components(linked & np.outer(loose, loose), directed=False)
    for label in np.unique(labels[loose]):
        members = loose & (labels == label)
        relative = (vectors / root[:, None] / np.where(k == 0, 1, k)[live, None])[np.ix_(members, weak)]
        groups.append(_combination([controls.names[i] for i in live[members]], relative))
    covariance[live[loose]] = covariance[:, live[loose]] = np.nan
    return Uncertainty(covariance, at_bound, groups, bool(values.min(initial=0) > -100 * flat), determined)


def _group(names: list[str], reason: str) -> dict[str, Any]:
    return {"parameters": names, "message": f"The data do not determine {', '.join(names)}: it {reason}."}


def _combination(names: list[str], directions: Array) -> dict[str, Any]:
    """Name the products of powers that are constant along the flat directions, given in relative changes."""
    if len(names) == 1:
        return _group(names, "has a standard error larger than itself")
    directions = directions[:, np.linalg.norm(directions, axis=0) > 1e-3 * np.linalg.norm(directions, axis=0).max()]
    known = linalg.null_space((directions / np.linalg.norm(directions, axis=0)).T, rcond=1e-2)
    message = f"The data do not determine {', '.join(names)} separately"
    if known.shape[1] == 1:
        powers = known[:, 0] / known[np.argmax(abs(known[:, 0]) > 0.2), 0]
        message += ", only " + " * ".join(f"{name}^{power:.2g}" for name, power in zip(names, powers, strict=True))
    return {"parameters": names, "message": f"{message}. Hold some of them fixed, or give them priors."}


def profile(
    index: int,
    best: Array,
    sd: float,
    controls: Controls,
    search: Callable[[Array, Array, Array], Search],
    parts: Callable[[Array], dict[str, float]],
) -> dict[str, Any]:
    """The least cost with one control held at values around its estimate, and the 95% interval that follows.

    `search(start, lower, upper)` minimises, and `parts` has each dataset's cost. An end of the interval is None if the
    cost does not rise enough.
    """
    spacing = sd if np.isfinite(sd) else 0.2 * max(abs(best[index]), 0.1)
    floor = search(best, best, best).costs[0]
    points = {best[index]: 0.0}
    by_dataset = {best[index]: parts(best)}
    interval = []
    for side in (-1, 1):
        start = best
        held = [best[index]]
        rises = [0.0]
        for distance in (1, 2, 3):
            value = np.clip(best[index] + side * distance * spacing, controls.lower[index], controls.upper[index])
            if value != held[-1]:
                ends = (np.where(np.arange(len(best)) == index, value, end) for end in (controls.lower, controls.upper))
                found = search(start, *ends)
                start = found.points[-1]
                by_dataset[value] = parts(start)
                held.append(value)
                rises.append(found.costs[-1] - floor)
        points |= zip(held, rises, strict=True)
        roots = np.sqrt(np.maximum.accumulate(rises))  # linear in the control, if the cost is a parabola
        crossing = np.interp(np.sqrt(_CONFIDENCE), roots, held, right=np.nan)
        interval.append(float(crossing * controls.scale[index]) if np.isfinite(crossing) else None)
    values = sorted(points)
    return {
        "values": [float(value * controls.scale[index]) for value in values],
        "rises": [float(points[value]) for value in values],
        "by_dataset": {
            name: [by_dataset[value][name] - at_best for value in values]
            for name, at_best in by_dataset[best[index]].items()
        },
        "interval": interval if controls.scale[index] > 0 else interval[::-1],
    }
