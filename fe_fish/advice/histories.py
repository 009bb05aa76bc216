"""The runs through a case's own months from which its futures go on, for each draw of its parameters."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fe_fish.advice.draws import Draw
from fe_fish.advice.ledger import Ledger, ledger_of
from fe_fish.advice.patterns import PastFishing, PatternYears
from fe_fish.arrays import Array
from fe_fish.case.projection import Projection
from fe_fish.errors import SolverError, warn
from fe_fish.fishing.regime import Regime
from fe_fish.simulation.driver.records import STOCK, ParameterValues
from fe_fish.simulation.driver.start import Start
from fe_fish.simulation.nearby_b0 import NearbyB0
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.simulator import Simulator

_TOLERANCE_OF_DRAWS = 5e-4  # for the equilibria of random draws, which differ from each other by far more
_STEP_TOLERANCE_OF_DRAWS = 2e-5  # for the Picard iteration of random draws, shared between the steps of a month


def solving(simulator: Simulator, draw: int) -> AbstractContextManager[None]:
    """Return a context in which a simulator's time steps are only as accurate as the draw with this number needs.

    Draw 0 keeps the case's tolerance. In a random draw, the steps of a month share one of 2e-5, if that is looser.
    """
    return simulator.loosened(bool(draw) * _STEP_TOLERANCE_OF_DRAWS)


def equilibrium_tolerance(projection: Projection, draw: int) -> float:
    """Return the relative tolerance of a draw's equilibria, which is looser for a random draw than for draw 0."""
    return max(projection.tolerance, _TOLERANCE_OF_DRAWS * bool(draw))


@dataclass(frozen=True, eq=False)
class History:
    """The outcome of one run through the case's own months."""

    # Its further keys are `spin_up`, each spin-up year's relative change of the stock, and if it is fished `b0` and
    # `zone_b0`, in kg.
    ledger: Ledger
    end: Array  # the density after the last month
    fishing: PastFishing  # empty in a run without fishing
    start: Start  # the way to the first month, with the unfished stock


class Histories:
    """The past of a case in each draw of its parameters. Draw 0 has the case's own.

    `drawn` has, for each draw, the values by name that replace the case's. `pattern_years` are the years whose
    fishing counts as usual. All ranks of the simulator must run each simulation together.
    """

    def __init__(self, past: Simulator, draws: Sequence[Draw]) -> None:
        """Set up the runs of the simulator of a case's own months. The first of the `draws` must be draw 0."""
        self._past = past
        deviations = past.variations.deviations
        self.drawn = [
            {name: deviations[name].of(value) if name in deviations else value for name, value in draw.values.items()}
            for draw in draws
        ]
        self.pattern_years = PatternYears(past.fishery)
        self._recorded_regime = past.fleets.regime
        self._case_parameters = past.parameters
        self._central_start = past.start(past.parameters)
        tolerances = (equilibrium_tolerance(past.settings.projection, draw) for draw in (0, 1))
        self._nearby_b0 = NearbyB0(past, self._central_start, *tolerances)
        self._cached = lru_cache(2)(self._run)

    def parameters(self, draw: int) -> ParameterValues:
        """Return all parameters of a draw by name."""
        return self._case_parameters | self.drawn[draw]

    def of(self, draw: int, fished: bool) -> History:
        """Return a draw's run through the case's own months, with the recorded fishing or else as if never `fished`.

        The latest few runs are cached. Draws that replace no parameter share the run of draw 0.
        """
        draw = draw if self.drawn[draw] else 0
        return self._central if fished and not draw else self._cached(draw, fished)

    @cached_property
    def _central(self) -> History:
        """The fished run of draw 0, from which the searches of all other draws begin."""
        return self._run(0, fished=True)

    def _run(self, draw: int, fished: bool) -> History:
        """Simulate a draw's spin-up and the case's own months, with the recorded fishing or else without any.

        A random draw's searches begin from draw 0's, which is run first if need be. The simulator is left under the
        run's regime. It warns if the fish do not balance.
        """
        past = self._past
        if not fished:
            start = self.of(draw, fished=True).start.never_fished()
        elif draw:
            start = self._central.start.nearby(self.parameters(draw))
        else:
            start = self._central_start
        past.follow(self._recorded_regime if fished else Regime(), revisits=False)
        fishing = PastFishing(self.pattern_years)
        with solving(past, draw):
            records = fishing.recording(past.fishery, past.run(start)) if fished else past.run(start)
            balance = Balance(past.dynamics, checks_start=fished and not draw)
            ledger, last_year = ledger_of(past.fishery, records, balance)
            balance.warn()
            ledger["spin_up"] = np.array(start.changes)
            if fished:
                b0 = self._b0(start, draw)
                ledger |= {"b0": np.array(b0[0]), "zone_b0": b0[1:]}
        return History(ledger, last_year[-1].end[STOCK], fishing, start)

    def _b0(self, start: Start, draw: int) -> Array:
        """Return B0 in kg for the parameters of a draw's `start`, followed by each zone's part of it.

        They are zero, with a warning, if the stock has no unfished equilibrium.
        """
        try:
            return start.unfished.b0_with_zones() if start.unfished.equilibrium.is_done else self._nearby_b0.of(start)
        except SolverError as error:
            warn(f"There is no B0{' in some of the draws' * bool(draw)}, since without fishing {error}.")
            return np.zeros(1 + len(self._past.dynamics.zones.names))
