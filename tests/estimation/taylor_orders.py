"""Prints the orders of the Taylor remainders of users' objectives, through each kind of nonlinearity.

usage: python -m tests.estimation.taylor_orders NAME BACKEND
"""

import json
import sys
from pathlib import Path

import numpy as np
import ufl

import fe_fish
from demos import predator_prey
from fe_fish.cli.progress import say
from tests.derivatives import CASES, FLEET

WEST = {"west": 40, "east": 75, "south": -20, "north": 20}


def crowding(p, q, crowding_rate):
    return crowding_rate * p * p * q


def spreading(p, q, grad, avoidance):
    return avoidance * p * ufl.dot(grad(p), grad(q))


def predators(weight, length, own_length, length_ratio):
    return weight * ufl.exp(-(ufl.ln(length / own_length / length_ratio) ** 2))


def mortality(natural_mortality, predators, everyone, hunger):
    return natural_mortality + hunger * (predators + everyone / 1e14)


def velocity(current, total, gradient, dislike):
    return current - dislike * gradient(total)


def case_named(name):
    """Return a small case, with the parameters of its nonlinear parts as its controls."""
    if name == "components":
        changes = {"time.months": 2, "regions.west": {"west": 60, "east": 70, "south": -10, "north": 10}}
        case = fe_fish.load(Path(predator_prey.__file__).with_suffix(".toml"), changes | {"solver.tolerance": 1e-12})
        return case.with_law("prey.mortality", lambda attack, all_predators, lon: attack * all_predators * lon / 70)
    case = fe_fish.load(
        "box-basin", CASES["box-basin"] | {"regions.west": WEST, "time.step": "15 day", "size.cells": 5}
    )
    if name == "terms":
        case = case.with_term("crowding", crowding, crowding_rate="1e-3 m^3 / s")
        case = case.with_term("spreading", spreading, avoidance="1e8 m^5 / s")
        return case.with_entries({"estimate.parameters": ["crowding_rate", "avoidance", f"{FLEET}.catchability"]})
    case = case.with_integral("predators", predators, length_ratio=1.5).with_integral("total", lambda weight: weight)
    case = case.with_integral("everyone", lambda weight: weight, over="sea")
    case = case.with_law("mortality", mortality, hunger="2e-4 m^2 / kg / s")
    case = case.with_law("velocity", velocity, dislike="1e8 m^4 / kg / s")
    return case.with_entries({"estimate.parameters": ["length_ratio", "hunger", "dislike", "weight_exponent"]})


def objective(run):
    """Return a number that depends, with like weights, on every kind of series that a run offers."""
    roughness = run.integral(lambda p, grad: ufl.dot(grad(p), grad(p)))
    squares = run.integral(lambda p, length: length * p**2, "west")
    series = run.catch, run.catch_of(region="west"), run.biomass, run.spawning_biomass_in("west"), roughness, squares
    return sum(np.log(each[0] + each[-1]) for each in series)


def orders(name, backend):
    """Return the orders of two successive remainders, the tangent over the adjoint's slope, and the gradient."""
    case = case_named(name).with_entries({"solver.backend": backend})
    functional = fe_fish.reduced_functional(case, objective)
    count = len(functional.controls)
    point, direction = 1 + 0.02 * np.cos(np.arange(count)), np.cos(1 + 2 * np.arange(count))
    here, gradient = functional(point), np.array(functional.derivative(), float)
    tangent = functional.tlm(list(direction))
    left = [abs(functional(point + h * direction) - here - h * gradient @ direction) for h in (4e-4, 2e-4, 1e-4)]
    found = np.log2(np.divide(left[:-1], left[1:])).tolist()
    return {"orders": found, "tangent": tangent / (gradient @ direction), "gradient": gradient.tolist()}


if __name__ == "__main__":
    say(json.dumps(orders(*sys.argv[1:])))
