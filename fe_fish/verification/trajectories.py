"""The theorems about whole trajectories: fixed points, positivity, comparison, conservation and stability."""

import math
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.simulation.output.balance import Balance
from fe_fish.verification.bounds import constants, lipschitz_bound, most_fertile_density
from fe_fish.verification.check import Check
from fe_fish.verification.subjects import PERIODS, OperatorChange, Subject, with_mortality, without_limiter

_CONTRACTION = 0.5


def _with_frozen_births(subject: Subject, start: Array, guess: Array, strength: float = 1.0) -> Array:
    """Return the trajectory (time, level, node) from `start` whose births are those of the trajectory `guess`.

    This is the fixed-point map of the proofs. The births are multiplied by `strength`.
    """
    return subject.trajectory(start, births=lambda n: strength * subject.births(subject.stock(guess[n])))


def contraction(subject: Subject) -> list[Check]:
    """Check that the proofs' fixed-point map contracts, and that it maps a ball into itself.

    The map takes a guess at a trajectory to the solution that has the guess's births. Recruitment is scaled so that the
    proofs' bound on the contraction is 1/2. The first check is that the distance between two guesses' images is at most
    half that between the guesses. The second is that guesses whose norm is the proofs' radius have images within that
    radius. The norm is L2, weighted by exp(-lambda t).
    """
    times = subject.times()
    is_source = subject.births_are_a_source
    spare = 0.1 / subject.period
    fading = np.exp(-np.minimum((constants(subject).sufficient_lambda + spare) * times, 600))
    strength = _CONTRACTION * math.sqrt(2 * spare / (times[-1] if is_source else 1)) / lipschitz_bound(subject)

    def norm(trajectory: Array) -> float:
        """Return the proofs' norm of a trajectory, in which each time is weighted by exp(-lambda t).

        It is the largest weighted L2 norm over time if births are a source term, and otherwise their L2 norm in time.
        """
        by_time = fading * [subject.norm(density) for density in trajectory]
        return float(by_time.max() if is_source else math.sqrt(np.trapezoid(by_time**2, times)))

    shape = most_fertile_density(subject)
    ones = np.ones((len(times), 1, 1))
    pair = [0 * shape * ones, shape * ones * (times > 0)[:, None, None]]
    ratios = []
    for _ in range(3):  # from an empty sea, where recruitment is steepest and the map's values are not lost in rounding
        scale = math.sqrt(sum(subject.norm(density) ** 2 for density in pair[1])) / subject.norm(shape)
        guess = pair[1] / (scale or 1)
        pair[1] = _with_frozen_births(subject, 0 * shape, guess, strength)
        ratios.append(norm(pair[1] - _with_frozen_births(subject, 0 * shape, pair[0], strength)) / (norm(guess) or 1))

    start = shape * 1e-3
    radius = subject.norm(start) / math.sqrt((1 - _CONTRACTION**2) * (1 if is_source else 2 * spare))
    random = np.random.default_rng(0)
    guesses = [shape * ones, *(shape * random.random((len(times), *shape.shape)) ** power for power in (1, 4, 16))]
    images = [
        norm(_with_frozen_births(subject, start, guess * radius / norm(guess), strength)) / radius for guess in guesses
    ]
    scaled = f" Recruitment is scaled by {strength:.2g}, to make the bound 1/2."
    return [
        Check(
            "contraction",
            "The map that freezes recruitment contracts whole trajectories, in the norm with exp(-lambda t)." + scaled,
            max(ratios),
            _CONTRACTION,
            axes=("application of the map", "ratio of distances", ""),
            curves={"measured": ([1, 2, 3], ratios), "bound": ([1, 3], [_CONTRACTION] * 2)},
            companion="sharp contraction",
        ),
        Check(
            "invariant ball",
            "The map takes the ball of the proof's radius into itself: here, trajectories on its edge." + scaled,
            max(images),
            1.0,
            axes=("trajectory", "norm of its image / radius", ""),
            curves={"measured": (range(len(images)), images), "bound": ([0, len(images) - 1], [1, 1])},
            companion="sharp contraction",
        ),
    ]


def nonlinear_start(subject: Subject) -> Array:
    """Return the case's initial density, scaled so that recruitment is far from both linear and saturated.

    The largest stock's spawning output is then three times that at which the slope of recruitment has halved. A start
    without any spawning output is not normalised in this way.
    """
    return (
        subject.start
        * subject.stock(most_fertile_density(subject, 3.0)).max()
        / (subject.stock(subject.start).max() or 1)
    )


def one_limit(subject: Subject) -> list[Check]:
    """Check that the proofs' iteration leads to the time-stepped solution from different guesses.

    Each iteration solves again with the births of the last trajectory. The guesses are zero, and a hundred times the
    solution in reverse order. The one check is that both end within a relative 1e-9 of the solution, in L2 at every
    time.
    """
    start = nonlinear_start(subject)
    stepped = subject.trajectory(start)
    curves = {}
    for label, guess in (("from nothing", 0 * stepped), ("from a hundred times too much", 100 * stepped[::-1])):
        errors = [1.0]
        while errors[-1] > 1e-11 and len(errors) <= 3 * PERIODS:
            guess = _with_frozen_births(subject, start, guess)
            errors.append(max(subject.norm(a - b) / subject.norm(b) for a, b in zip(guess, stepped, strict=True)))
        curves[label] = range(1, len(errors)), np.maximum(errors[1:], 1e-17)
    statement = "Theorem 3.1: iterating the map from any start gives one limit, the solution of the time stepping."
    measured = max(errors[-1] for _, errors in curves.values())
    return [Check("one limit", statement, measured, 1e-9, axes=("iteration", "distance, relative", "y"), curves=curves)]


def change_of_unknown(subject: Subject) -> list[Check]:
    """Check that the proofs' factor exp(-lambda t) leaves the solution unchanged as the step shrinks.

    The final density p is compared in L2 with that from solving for exp(-lambda t) p, with lambda added to mortality.
    The one check is that their difference falls at an order of at least 0.9 as the time step is halved.
    """
    start = nonlinear_start(subject)
    shift = 2 / subject.times()[-1]
    errors = []
    for refine in (1, 2, 4):
        plain = subject.trajectory(start, refine=refine)
        fading = np.exp(-shift * subject.times(refine))
        shifted = plain * fading[:, None, None]
        for _ in range(4):  # the fixed point with recruitment transformed too

            def births(n: int, guess: Array = shifted, fading: Array = fading) -> Array:
                """Return the births of step n for `guess`, a trajectory of `fading` * p, with that factor on them."""
                return fading[n] * subject.births(subject.stock(guess[n] / fading[n]))

            shifted = subject.trajectory(start, with_mortality(subject, shift), births, refine)
        errors.append(subject.norm(shifted[-1] / fading[-1] - plain[-1]) / subject.norm(plain[-1]))
    statement = (
        "Solving for exp(-lambda t) p, with lambda added to mortality, gives the same p. The difference must fall "
        "at the first order of backward Euler; the measured value is that order."
    )
    axes = ("steps, relative", "difference, relative", "xy")
    curves = {"measured": ([1, 2, 4], errors)}
    return [
        Check(
            "change of unknown",
            statement,
            math.log2(errors[1] / errors[2]),
            0.9,
            at_least=True,
            axes=axes,
            curves=curves,
        )
    ]


def positivity(subject: Subject, change: OperatorChange | None = None) -> list[Check]:
    """Check that the density stays non-negative from a rough start, from a single node, and from zero.

    The one check is that the least density at any time of the three trajectories is at least zero. The steps are those
    of the default scheme, the midpoint rule, or of backward Euler if a `change` of the operator is given.
    """
    if change is None:
        subject = subject.variant({})
        subject.stepper.scheme.is_centred = True
    operator = subject.operator()
    random = np.random.default_rng(0)
    scale = nonlinear_start(subject).max() or 1.0
    pairs = (
        (operator.across.drift, operator.across.conductance),
        ((operator.size.up - operator.size.down) / 2, operator.size.conductance),
    )
    peclet = max(np.quantile(2 * abs(drift) / (abs(c) + 1e-300), 0.9) if drift.size else 0 for drift, c in pairs)
    single = np.zeros(subject.layout.shape)
    single[single.shape[0] // 2, single.shape[1] // 2] = 1
    starts: dict[str, Any] = {
        "rough": 1.0 * (random.random(single.shape) > 0.8),
        "one node": single,
        "zero": 0 * single,
    }
    lowest = {
        label: subject.trajectory(scale * start, change or (lambda same: same)).min(axis=(1, 2)) / scale
        for label, start in starts.items()
    }
    statement = (
        "The solution is non-negative, without clipping, from rough and zero starts. A tenth of the edges have cell "
        f"Peclet numbers above {peclet:.0f}; plain Galerkin needs them under 2."
    )
    curves = {label: (range(PERIODS + 1), values) for label, values in lowest.items()}
    measured = min(values.min() for values in lowest.values())
    return [
        Check(
            "positivity",
            statement,
            measured,
            0.0,
            at_least=True,
            axes=("step", "least density, relative", ""),
            curves=curves,
        )
    ]


def comparison(subject: Subject) -> list[Check]:
    """Check that more mortality gives fewer fish everywhere, and measure how far the limiter departs from that.

    A trajectory is compared with one that has extra mortality in `subject.one_region()`, at all sizes or at one level.
    Measured is the largest rise in density over the largest fall. The first check, without the limiter, allows 1e-9.
    The second, with it, has no bound.
    """
    start = nonlinear_start(subject)
    extra = subject.one_region() / subject.times()[-1]
    one_level = (np.arange(len(start)) == len(start) // 3)[:, None]

    def rises(scheme: OperatorChange, mortality: Array) -> Array:
        """Return each step's largest rise in density from this extra mortality, over the largest fall of all.

        `scheme` alters the operator of both runs, and `mortality` is in 1/s.
        """
        usual = subject.trajectory(start, scheme)
        fewer = subject.trajectory(start, lambda operator: with_mortality(subject, mortality)(scheme(operator)))
        return (fewer - usual).max(axis=(1, 2)) / (usual - fewer).max()

    statement = (
        "The comparison theorem: more mortality in one region raises the density nowhere. Measured is the "
        "largest rise over the largest fall, with the mortality on all sizes or on one level only. "
    )
    checks = []
    for name, scheme, bound, words in (
        ("comparison", without_limiter, 1e-9, "It is exact for backward Euler with the monotone operator."),
        (
            "departure from comparison with the limiter",
            lambda same: same,
            None,
            "The limiter is not monotone, so the theorem does not hold for it.",
        ),
    ):
        by_sizes = {"all sizes": rises(scheme, extra), "one level": rises(scheme, extra * one_level)}
        curves: Any = {label: (range(len(values)), values) for label, values in by_sizes.items()}
        measured = max(values.max() for values in by_sizes.values())
        axes = ("step", "rise / largest fall", "")
        checks.append(Check(name, statement + words, measured, bound, axes=axes, curves=curves))
    return checks


def conservation(subject: Subject) -> list[Check]:
    """Check over six months that the number of fish balances, with closed and with zero-gradient boundaries.

    The case's first month is repeated six times. For each boundary there is a check that the start and the recruits
    equal the end and all losses, the flux through the boundary included, to a relative 1e-9.
    """
    checks = []
    for boundary in ("closed", "neumann"):
        simulator = subject.variant({"boundary": boundary}).simulator
        balance = Balance(simulator.dynamics)
        unexplained = []
        crossed = []
        for record in simulator.march(
            simulator.periods * 6, simulator.dynamics.initial(simulator.parameters), simulator.parameters
        ):
            balance.count(record)
            fish = balance.fish
            gone = sum(count for name, count in fish.items() if name not in ("start", "recruits", "outflow"))
            unexplained.append((gone - fish["start"] - fish["recruits"]) / fish["start"])
            crossed.append(-fish["outflow"] / fish["start"])
        statement = "With closed boundaries, start + recruits - deaths - catch - end is zero."
        if boundary == "neumann":
            statement = (
                f"In six months the papers' zero-gradient boundaries create {unexplained[-1]:.3g} times the starting "
                "number of fish. Measured is how far that is from the velocity times the density on the boundary."
            )
        curves = {"fish from nowhere": (range(1, 7), unexplained), "flux through the boundary": (range(1, 7), crossed)}
        name = "conservation" if boundary == "closed" else "fish created by the printed boundaries"
        checks.append(
            Check(
                name,
                statement,
                balance.summary()["balance_error"],
                1e-9,
                axes=("month", "share of the start", ""),
                curves=curves,
            )
        )
    return checks


def stability(subject: Subject) -> list[Check]:
    """Check that the difference between two starts grows no faster than Gronwall's bound.

    The start is perturbed at random by up to 1e-2 and 1e-5 of itself. The one check is that the largest log(L2 distance
    at t / that at 0) / t, in 1/s, is at most the sufficient lambda plus L, the `lipschitz_bound`. If births are not a
    source term, L^2 / 2 takes the place of L.
    """
    start = nonlinear_start(subject)
    times = subject.times()
    random = np.random.default_rng(0)
    usual = subject.trajectory(start)
    curves = {}
    rates = []
    for size in (1e-2, 1e-5):
        other = subject.trajectory(start * (1 + size * random.random(start.shape)))
        growth = np.array([subject.norm(a - b) for a, b in zip(other, usual, strict=True)]) / subject.norm(
            other[0] - start
        )
        curves[f"a change of {size:g}"] = range(len(times)), growth
        rates.append((np.log(growth[1:]) / times[1:]).max())
    slope = lipschitz_bound(subject)
    bound = constants(subject).sufficient_lambda + (slope if subject.births_are_a_source else slope**2 / 2)
    statement = "Solutions depend continuously on their start: their distance grows within Gronwall's rate."
    return [
        Check(
            "continuous dependence",
            statement,
            max(rates),
            bound,
            axes=("step", "distance / that at the start", "y"),
            curves=curves,
            companion="sharp continuous dependence",
        )
    ]
