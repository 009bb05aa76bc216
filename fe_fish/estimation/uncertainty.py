"""What the cost's curvature says of the estimates: errors, correlations, and what the data cannot determine."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from fe_fish.arrays import Array
from fe_fish.estimation.controls import Controls
from fe_fish.estimation.optimisers import Search
from fe_fish.estimation.priors import positive_definite
from fe_fish.estimation.summary_entries import RISE_AT_95_PERCENT, ProfileEntry, UndeterminedEntry

# For each kind of Hessian, scaled to a unit diagonal: eigenvalues below this cannot be told from zero.
FLAT_EIGENVALUE = {"expected": 1e-8, "observed": 1e-6}
_MOST_NAMED_SINGLY = 3  # parameters without an effect, that each get a message
_MIN_INVOLVEMENT = 0.02  # a control takes part in the flat directions if their component along it exceeds this


def difference_points(k: Array, controls: Controls) -> list[tuple[Array, Array]]:
    """Return for each control the points just above and below k, within the bounds, for central differences."""
    steps = np.diag(1e-4 * np.maximum(abs(k), 0.01))
    return [(np.minimum(k + step, controls.upper), np.maximum(k - step, controls.lower)) for step in steps]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The errors of the estimates, in terms of the controls k."""

    covariance: Array  # of k; NaN for controls that are undetermined or at a bound
    at_bound: Array  # whether a bound holds each control
    undetermined: list[UndeterminedEntry]
    is_minimum: bool  # whether no direction has a clearly negative curvature
    pseudo_inverse: Array  # of the Hessian, within the directions that have curvature; zero at a bound
    bounded: Array  # the covariance if each undetermined control is known to about its typical size
    prior_information: Array  # the priors' part of the Hessian

    @property
    def sd(self) -> Array:
        """The standard error of each control, or NaN if it has none."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> Array:
        """The correlation matrix (control, control), with NaN for the controls that have no error."""
        return self.covariance / np.outer(self.sd, self.sd)

    def prior_shares(self, slopes: Array) -> Array:
        """Return the share (quantity,) of the information on some quantities that comes from priors, from 0 to 1.

        `slopes` (quantity, control) are their derivatives. The share is that of a quantity's variance, as the Hessian
        gives it, that errors in the priors' means cause. The rest is caused by the noise in the data.
        """
        along = slopes @ self.pseudo_inverse
        variances = (along * slopes).sum(axis=1)
        return np.clip(
            (along @ self.prior_information * along).sum(axis=1) / np.where(variances > 0, variances, 1), 0, 1
        )

    def sandwiched(self, known: Array, estimated: Array) -> "Uncertainty":
        """Return the errors if the variance of the cost's gradient exceeds the Hessian by two (control, control) parts.

        That is the sandwich estimator, except that the part which is `estimated` from residuals makes no direction's
        error smaller. The `known` part may shrink an error, but not below a tenth of its size.
        """
        axes = principal_axes(self.bounded)

        def added(excess: Array, least: float) -> Array:
            """Return what an excess adds to the covariance: in no direction less than `least` times the variance."""
            values, vectors = np.linalg.eigh(axes @ excess @ axes.T)
            directions = axes.T @ vectors
            return directions * np.maximum(values, least) @ directions.T

        change = added(known, -0.99) + added(estimated, 0)
        return replace(self, covariance=self.covariance + change, bounded=self.bounded + change)


def principal_axes(covariance: Array) -> Array:
    """Return directions (axis, control) whose outer products add up to a covariance, the longest first.

    Their lengths are judged relative to each control's standard error. A control without one has no axis.
    """
    sd = np.sqrt(covariance.diagonal())
    free = np.flatnonzero(sd > 0)
    values, vectors = np.linalg.eigh(covariance[np.ix_(free, free)] / np.outer(sd[free], sd[free]))
    axes = np.zeros((len(free), len(sd)))
    axes[:, free] = (sd[free, None] * vectors * np.sqrt(abs(values))).T[::-1]
    return axes


def analyse(
    hessian: Array, k: Array, gradient: Array, controls: Controls, flat: float, prior_information: Array
) -> Uncertainty:
    """Return the errors of the estimates k, from the cost's Hessian and gradient there.

    The Hessian is scaled to a unit diagonal, and inverted in the directions whose eigenvalue is above `flat`. A control
    has no error if it is at a bound. It is undetermined if it has no effect, takes part in a flat direction, or has a
    standard error above its typical size. `prior_information` is the priors' part of the Hessian.
    """
    near = 2e-3 * np.minimum(1, controls.upper - controls.lower)
    curvature = np.diag(hessian)
    has_slope = gradient**2 > 1e-4 * abs(curvature)
    room = np.where(gradient > 0, k - controls.lower, controls.upper - k)
    would_pass = np.minimum(room, near) * abs(curvature) <= abs(gradient)  # the bound, in a Newton step
    at_bound = has_slope & (room < near) & would_pass
    size = controls.typical_sizes(k)
    has_no_effect = ~at_bound & (abs(curvature) * size**2 < 1e-4)
    active = np.flatnonzero(~at_bound & ~has_no_effect)
    root = np.sqrt(abs(curvature[active]))
    values, vectors = linalg.eigh(hessian[np.ix_(active, active)] / np.outer(root, root))
    is_curved = values > flat
    covariance = np.full(hessian.shape, np.nan)
    covariance[np.ix_(active, active)] = (
        (vectors[:, is_curved] / values[is_curved]) @ vectors[:, is_curved].T / np.outer(root, root)
    )

    pseudo_inverse = np.nan_to_num(covariance)

    idle = [controls.names[i] for i in np.flatnonzero(has_no_effect).tolist()]
    groups = [_undetermined_alone(name, "has no effect on the predictions") for name in idle]
    if len(idle) > _MOST_NAMED_SINGLY:
        groups = [
            {
                "parameters": idle,
                "message": f"The data do not determine {', '.join(idle)}: they have no effect on the predictions.",
            }
        ]
    shift = vectors / root[:, None] / size[active, None]  # relative change of each control along each direction
    is_weak = ~is_curved | (abs(shift).max(axis=0, initial=0) ** 2 > values)
    is_in_flat_direction = (vectors[:, ~is_curved] ** 2).sum(axis=1) > _MIN_INVOLVEMENT**2
    is_undetermined = is_in_flat_direction | (np.diag(covariance)[active] > size[active] ** 2)
    # Undetermined controls form one group if they move together along the weak directions.
    are_linked = abs(vectors[:, is_weak] @ vectors[:, is_weak].T) > _MIN_INVOLVEMENT**2
    _, labels = connected_components(are_linked & np.outer(is_undetermined, is_undetermined), directed=False)
    for label in np.unique(labels[is_undetermined]):
        members = is_undetermined & (labels == label)
        relative = (vectors / root[:, None] / np.where(k == 0, 1, k)[active, None])[np.ix_(members, is_weak)]
        groups.append(_undetermined_together([controls.names[i] for i in active[members]], relative))
    covariance[active[is_undetermined]] = covariance[:, active[is_undetermined]] = np.nan
    is_minimum = bool(values.min(initial=0) > -100 * flat)
    vague = np.diag(np.isnan(covariance.diagonal()) / size**2)
    bounded = pseudo_inverse.copy()
    if groups:
        free = np.ix_(~at_bound, ~at_bound)
        held = positive_definite(hessian[free] + vague[free], (hessian + vague)[free].diagonal())
        scales = np.outer(*[np.sqrt(held.diagonal())] * 2)
        bounded[free] = linalg.pinvh(held / scales) / scales
    return Uncertainty(covariance, at_bound, groups, is_minimum, pseudo_inverse, bounded, prior_information)


def _undetermined_alone(name: str, reason: str) -> UndeterminedEntry:
    """Return the entry for a parameter that the data do not determine. `reason` completes the sentence "it ..."."""
    return {"parameters": [name], "message": f"The data do not determine {name}: it {reason}."}


def _undetermined_together(names: list[str], directions: Array) -> UndeterminedEntry:
    """Return the entry for a group of parameters that the data do not determine separately.

    `directions` (parameter, direction) are the relative changes that hardly alter the cost. If just one product of
    powers of the parameters stays constant along them, the message names it.
    """
    if len(names) == 1:
        return _undetermined_alone(names[0], "has a standard error larger than itself")
    directions = directions[:, np.linalg.norm(directions, axis=0) > 1e-3 * np.linalg.norm(directions, axis=0).max()]
    determined = linalg.null_space((directions / np.linalg.norm(directions, axis=0)).T, rcond=1e-2)
    message = f"The data do not determine {', '.join(names)} separately"
    if determined.shape[1] == 1:
        powers = determined[:, 0] / determined[np.argmax(abs(determined[:, 0]) > 0.2), 0]
        message += ", only " + " * ".join(f"{name}^{power:.2g}" for name, power in zip(names, powers, strict=True))
    return {"parameters": names, "message": f"{message}. Hold some of them fixed, or give them priors."}


def profile(
    index: int,
    best: Array,
    errors: Uncertainty,
    controls: Controls,
    minimise: Callable[[Array, Array, Array], Search],
    dataset_costs: Callable[[Array], dict[str, float]],
) -> ProfileEntry:
    """Return the likelihood profile of the control with this index, and the 95% interval that follows from it.

    The control is held at one, two and three times its standard error on each side of the estimates `best`, while the
    others are fitted again. `minimise(start, lower, upper)` runs such a search, and `dataset_costs(k)` returns each
    dataset's cost by name. Held values are clipped to the bounds, and a missing error is replaced by a fifth of the
    control's size. The rise that ends the interval is scaled by the control's variance in the `errors`, over that from
    the Hessian alone. The result is in the parameter's declared unit, with None for an end of the interval that the
    held values do not reach.
    """
    spacing, limit = 0.2 * max(abs(best[index]), 0.1), RISE_AT_95_PERCENT
    if np.isfinite(sd := errors.sd[index]):
        spacing, limit = sd, limit * sd**2 / errors.pseudo_inverse[index, index]
    least_cost = minimise(best, best, best).costs[0]
    rise_at = {best[index]: 0.0}
    by_dataset = {best[index]: dataset_costs(best)}
    interval = []
    for side in (-1, 1):
        start = best
        held = [best[index]]
        rises = [0.0]
        for distance in (1, 2, 3):
            value = np.clip(best[index] + side * distance * spacing, controls.lower[index], controls.upper[index])
            if value != held[-1]:
                ends = (np.where(np.arange(len(best)) == index, value, end) for end in (controls.lower, controls.upper))
                held_search = minimise(start, *ends)
                start = held_search.points[-1]
                by_dataset[value] = dataset_costs(start)
                held.append(value)
                rises.append(held_search.costs[-1] - least_cost)
        rise_at |= zip(held, rises, strict=True)
        roots = np.sqrt(np.maximum.accumulate(rises))  # linear in the control, if the cost is a parabola
        crossing = np.interp(np.sqrt(limit), roots, held, right=np.nan)
        interval.append(float(crossing * controls.scale[index]) if np.isfinite(crossing) else None)
    values = sorted(rise_at)
    return {
        "values": [float(value * controls.scale[index]) for value in values],
        "rises": [float(rise_at[value]) for value in values],
        "by_dataset": {
            name: [by_dataset[value][name] - at_best for value in values]
            for name, at_best in by_dataset[best[index]].items()
        },
        "limit": float(limit),
        "interval": interval if controls.scale[index] > 0 else interval[::-1],
    }
