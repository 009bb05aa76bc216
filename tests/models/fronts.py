"""A case whose habitat depends on the gradient of temperature."""

import ufl

import fe_fish
from tests.derivatives import CASES, observing


def fond_of_fronts(folder):
    """Return the box basin with fish that seek fronts, and with its own run in a folder as the data to fit."""

    def habitat(temperature, gradient, fondness):
        return 0.2 + 0.5 * ufl.tanh(fondness * gradient(temperature)[1]) ** 2

    case = fe_fish.load("box-basin", CASES["box-basin"] | {"solver.size_ranks": 1})
    return observing(case.with_law("habitat", habitat, fondness="2e5 m/K"), folder, names=["fondness", "swim_speed"])
