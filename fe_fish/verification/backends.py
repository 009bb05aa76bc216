"""The two back ends against each other, in the density and in its derivatives."""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.simulation.driver.chain import AdjointSweep
from fe_fish.simulation.driver.records import STOCK
from fe_fish.simulation.simulator import Simulator
from fe_fish.verification.check import Check
from fe_fish.verification.subjects import Subject

_AGREEMENT = 1e-6
_EVERY = 4  # only every fourth parameter of the form is tested, since each derivative takes time to compile


def _first_month(simulator: Simulator, names: list[str]) -> tuple[Array, Array]:
    """Return the density (level, node) after the first month, and a derivative for each named parameter.

    Each derivative is that of the logarithm of the integral of the squared density, by the parameter's logarithm. The
    case must have no spin-up. A parameter without effect gets zero.
    """
    start = simulator.start()
    (record,) = simulator.march(simulator.periods[:1], start.density(), start.parameters, keep=True)
    by_end = 2 * simulator.dynamics.mass * record.end[STOCK] / (simulator.dynamics.mass * record.end[STOCK] ** 2).sum()
    adjoint = AdjointSweep(simulator.chain, names)
    found = adjoint.through(record, adjoint.weights({STOCK: by_end}))[1]
    return record.end[STOCK], np.array([simulator.parameters[name] * found.get(name, 0.0) for name in names])


def agreement(subject: Subject) -> list[Check]:
    """Check that a subject's two back ends give the same density and gradient after a month of the midpoint rule."""
    changes = {"solver.tolerance": 1e-10, "time.scheme": "midpoint"}
    return simulators_agree(
        *(subject.variant(changes | {"solver.backend": name}).simulator for name in ("structured", "dolfinx"))
    )


def simulators_agree(fast: Simulator, general: Simulator) -> list[Check]:
    """Check that the simulators of one case on the structured back end and on DOLFINx agree after a month.

    There is a check for the density, and one for its gradient by every fourth parameter of the form. The largest
    difference must be within 1e-6 of the structured back end's largest value.
    """
    names = sorted(fast.formulation.equation.inputs & fast.parameters.keys())[::_EVERY]
    (density, slopes) = _first_month(fast, names)
    (other_density, other_slopes) = _first_month(general, names)
    by_level = abs(other_density - density).max(axis=1) / density.max()
    by_parameter = abs(other_slopes - slopes) / (abs(slopes).max(initial=0) or 1.0)
    return [
        Check(
            f"back ends agree in {what}",
            f"After a month, the form that FFCx compiles gives the fast back end's {which}.",
            differences.max(initial=0),
            _AGREEMENT,
            axes=(axis, "difference, relative", "y"),
            curves={"measured": (range(len(differences)), np.maximum(differences, 1e-17))},
        )
        for what, which, axis, differences in (
            ("the density", "density", "level", by_level),
            ("the gradient", f"derivatives by {', '.join(names)}", "parameter", by_parameter),
        )
    ]
