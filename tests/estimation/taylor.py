"""Prints the order of the Taylor remainder for each cost term and each memory budget, on any number of ranks."""

import json
import sys

import numpy as np
from mpi4py import MPI

import fe_fish
from fe_fish.estimation.jobs import problem_of
from fe_fish.simulation.case_parameters import parameters_of

FLEET = "fleets.purse_seine"
TERMS = {
    "lognormal": {f"{FLEET}.lengths": None},
    "poisson": {f"{FLEET}.lengths": None, f"{FLEET}.catch_likelihood": "poisson"},
    "negative-binomial": {f"{FLEET}.lengths": None, f"{FLEET}.catch_likelihood": "negative-binomial"},
    "normal": {f"{FLEET}.catch": None},
    "multinomial": {f"{FLEET}.catch": None, f"{FLEET}.length_likelihood": "multinomial"},
    "tweedie and dirichlet-multinomial": {
        f"{FLEET}.catch_likelihood": {"type": "tweedie", "unit": "1000 t", "weight": 0.5},
        f"{FLEET}.length_likelihood": "dirichlet-multinomial",
    },
    "prior": {f"{FLEET}.catch": None, f"{FLEET}.length_likelihood.sd": 1e9, "estimate.priors.swim_speed.sd": "5 %"},
}


def order(case):
    """Return the order of the cost's Taylor remainder, and the `stretch` and `kept` of the checkpoint plan."""
    dispersions = [f"{FLEET}.{key}" for key in case.settings.fleets["purse_seine"].likelihood_parameters()]
    names = list(dict.fromkeys([*parameters_of(case), *dispersions]))
    case = case.with_entries({"estimate.parameters": names, "spin_up.years": 1})
    problem, predictor = problem_of(case, MPI.COMM_WORLD)
    random, cost = np.random.default_rng(3), problem.functional
    k, direction = 1 + 0.1 * random.uniform(-1, 1, (2, len(problem.controls.names))) - [[0], [1]]
    here, slope = float(cost(k.tolist())), np.array(cost.derivative(), float) @ direction
    remainders = [abs(float(cost((k + h * direction).tolist())) - here - h * slope) for h in (4e-3, 2e-3, 1e-3)]
    return min(np.log2(np.divide(remainders[:-1], remainders[1:]))), predictor.plan.stretch, predictor.plan.kept


if __name__ == "__main__":
    base = fe_fish.load(sys.argv[1])
    memories = json.loads(sys.argv[2])
    found = {
        f"{name} in {memory}": order(base.with_entries(changes | {"estimate.memory": memory}))
        for name, changes in TERMS.items()
        for memory in memories
    }
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
