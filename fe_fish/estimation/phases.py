"""The first phases of a fit, each of which frees some more parameters and comes roughly to their optimum."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.estimation.journal import Journal
from fe_fish.estimation.optimisers import Search

_MOST_ITERATIONS = 25  # of a phase
_LEAST_GAIN = 0.3  # a phase ends when a step could lower the cost by less than this

_R0 = "recruitment.unfished"
_TAKEN = 1.0  # the cost of the catches that drive the fleets, below which they count as taken
_LARGER_STOCKS = 1, 1.25, 1.5, 2, 3, 4, 6, 8, 16, 32, 128, 1024


class _PhaseCost:
    """A journal's cost, whose Gauss-Newton matrix has the data's part only for the controls of some `indices`."""

    def __init__(self, journal: Journal, indices: list[int]) -> None:
        self.cost, self.gradient = journal.cost, journal.gradient
        self._journal, self._indices = journal, indices

    def information(self, k: Array) -> Array:
        """Return the Gauss-Newton matrix (control, control) at the controls k."""
        return self._journal.information_among(k, self._indices)


def with_viable_stock(journal: Journal, start: Array, catches: Collection[str] | None) -> Array:
    """Return the controls `start` with the multiple of R0 that has the lowest cost, among some from 1 up.

    A stock that is too small for its catches dies out, and the cost's slopes then say little about the way to the
    optimum. If `catches` names the datasets that drive the fleets, no multiple is tried beyond the first at which those
    are taken. All ranks must call this.
    """
    controls = journal.controls
    is_size = np.array(controls.names) == _R0
    trials = []
    for factor in _LARGER_STOCKS if is_size.any() else ():
        trials.append(np.minimum(start * np.where(is_size, factor, 1), controls.upper))
        if catches is not None and sum(journal.dataset_costs(trials[-1])[name] for name in catches) < _TAKEN:
            break
    return min(trials, key=journal.cost) if len(trials) > 1 else start


def after_phases(
    journal: Journal, phases: Sequence[Sequence[str]], start: Array, progress: Callable[[str, int, int | None], None]
) -> Array:
    """Return the controls that the `phases` lead to from `start`. Each phase names the parameters that it frees.

    Factors on the predictions, such as an index's catchability, are free throughout. `progress` is called with a label
    and the iterations so far. All ranks must call this.
    """
    controls = journal.controls
    names = np.array(controls.names)
    is_free = np.isin(names, journal.factors)
    used_jacobians, journal.uses_jacobians = journal.uses_jacobians, False
    k = start
    for number, phase in enumerate(phases, 1):
        is_free = is_free | np.isin(names, phase)

        def report(iteration: int, cost: float, number: int = number) -> None:
            """Pass an iteration's number and cost to `progress`."""
            progress(f"phase {number} of {len(phases) + 1}: cost {cost:.8g}", iteration, None)

        lower, upper = (np.where(is_free, bound, k) for bound in (controls.lower, controls.upper))
        cost = _PhaseCost(journal, np.flatnonzero(is_free).tolist())
        search = Search(cost, lower, upper, _MOST_ITERATIONS, report, least_gain=_LEAST_GAIN)
        k = search.run("gauss-newton" if journal.has_information else "l-bfgs-b", k).points[-1]
    journal.uses_jacobians = used_jacobians
    return k
