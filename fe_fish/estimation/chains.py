"""A chain of the No-U-Turn sampler (Hoffman and Gelman 2014), which can be saved and resumed after any draw.

The transitions and the tuning of their step are those of the library Mici.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import mici
import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.sampling import Sampling
from fe_fish.errors import SolverError
from fe_fish.estimation.posterior import Posterior

# What is recorded of each draw, by ArviZ's name, with Mici's.
STATISTICS = {
    "diverging": "diverging",
    "acceptance_rate": "accept_stat",
    "n_steps": "n_step",
    "step_size": "step_size",
    "lp": "lp",
}

_TUNING = "tuning."  # in front of the names of the tuner's state, when a chain is saved
_FIRST_STEP = 0.3  # of the whitened coordinates
_SHRINKINGS = 12  # of a chain's random start towards the origin


class NutsChain:
    """One chain on a Posterior. `positions` has the coordinates of its draws so far, with those of the warm-up.

    Each draw has random numbers of its own, so the chain does not depend on where it was stopped.
    """

    def __init__(self, posterior: Posterior, settings: Sampling, number: int, saved: Mapping[str, Array]) -> None:
        """Begin the chain with this `number`, or go on from what its `state` was, if that is `saved`."""
        self._posterior, self._settings, self._number = posterior, settings, number
        self._system = mici.systems.EuclideanMetricSystem(
            lambda x: posterior.cost_and_gradient(x)[0],
            grad_neg_log_dens=lambda x: posterior.cost_and_gradient(x)[::-1],
        )
        self._integrator = mici.integrators.LeapfrogIntegrator(self._system, float(saved.get("step", _FIRST_STEP)))
        self._transition = mici.transitions.MultinomialDynamicIntegrationTransition(
            self._system,
            self._integrator,
            max_tree_depth=settings.max_depth,
            termination_criterion=mici.transitions.euclidean_no_u_turn_criterion,
        )
        self._tuner = mici.adapters.DualAveragingStepSizeAdapter(settings.acceptance)
        self.positions = list(saved.get("positions", ()))
        self._statistics = {name: list(saved.get(name, ())) for name in STATISTICS}
        start = self.positions[-1] if saved else self._random_start()
        self._state = mici.states.ChainState(pos=start.copy(), mom=np.zeros(len(start)), dir=1)
        tuning = {key.removeprefix(_TUNING): value.item() for key, value in saved.items() if key.startswith(_TUNING)}
        self._tuning: Any = tuning or self._first_tuning()

    def _random(self, draw: int) -> np.random.Generator:
        """Return a new generator of the random numbers for one draw. Draw 0 is the chain's start."""
        return np.random.default_rng([self._settings.seed, self._number, draw])

    def _random_start(self) -> Array:
        """Return standard normal coordinates, moved towards the origin until the density there is not far too low."""
        size = self._posterior.size
        start = self._random(0).standard_normal(size)
        highest = self._posterior.cost_and_gradient(0 * start)[0] + size + 10
        for _ in range(_SHRINKINGS):
            if self._posterior.cost_and_gradient(start)[0] < highest:
                return start
            start /= 2
        raise SolverError("no chain can start near the case's values; sample the fitted.toml of a fit that converged")

    def _first_tuning(self) -> Any:
        """Return the tuner's first state, and set the first step."""
        self._state.mom = self._system.sample_momentum(self._state, self._random(0))
        try:
            return self._tuner.initialize(self._state, self._transition)
        except mici.errors.AdaptationError:
            raise SolverError("no step suits the posterior, which may be improper; give the estimates priors") from None

    @property
    def is_done(self) -> bool:
        """Whether the chain has all its draws."""
        return len(self.positions) == self._settings.warm_up + self._settings.draws

    def advance(self) -> None:
        """Make one more draw, and in the warm-up tune the step."""
        draw = len(self.positions) + 1
        random = self._random(draw)
        self._state.mom = self._system.sample_momentum(self._state, random)
        self._state, statistics = self._transition.sample(self._state, random)
        statistics["lp"] = -self._system.neg_log_dens(self._state)
        self.positions.append(self._state.pos.copy())
        for name, in_mici in STATISTICS.items():
            self._statistics[name].append(statistics[in_mici])
        if draw <= self._settings.warm_up:
            self._tuner.update(self._tuning, self._state, statistics, self._transition)
        if draw == self._settings.warm_up:
            self._tuner.finalize(self._tuning, self._state, self._transition, random)

    def state(self) -> dict[str, Any]:
        """Return the arrays, by name, from which the chain can go on. It must have a draw."""
        tuning = {_TUNING + key: value for key, value in self._tuning.items()}
        return {"positions": np.array(self.positions), "step": self._integrator.step_size, **tuning, **self._statistics}

    def kept(self) -> tuple[Sequence[Array], dict[str, Array]]:
        """Return the controls of each draw after the warm-up, and those draws' STATISTICS by name."""
        after = slice(self._settings.warm_up, None)
        statistics = {name: np.array(values[after]) for name, values in self._statistics.items()}
        return list(map(self._posterior.controls, self.positions[after])), statistics
