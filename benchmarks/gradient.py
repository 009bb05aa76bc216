"""What a gradient costs: in forward runs, over many evaluations, and over a long period."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from mpi4py import MPI

import fe_fish
from benchmarks.measure import BIN, peak_memory
from demos.paper_experiments import FIRST, PAPER
from fe_fish.estimation.jobs import problem_of
from fe_fish.simulation.case_parameters import parameters_of

NOT_IN_TABLE_6 = ("recruit_length", "mortality_exponent", "mortality_length")


def observed(case, folder, names=None):
    """Run a case into a folder. Return it with that run's catch and lengths as data, and its count of parameters.

    It estimates the parameters with these `names`, by default all those of the paper's Table 6.
    """
    fe_fish.run(case, folder, force=True).data.close()
    names = names or [name for name in parameters_of(case) if name not in NOT_IN_TABLE_6]
    data = {f"fleets.purse_seine.{kind}": f"{folder}/{kind}.csv" for kind in ("catch", "lengths")}
    return case.with_entries(data | {"estimate.parameters": names}), len(names)


def seconds_of_a_gradient(cost, count, random):
    """Return the seconds that the cost and its gradient take at a random point of `count` controls."""
    start = time.perf_counter()
    cost((1 + 0.05 * random.uniform(-1, 1, count)).tolist())
    cost.derivative()
    return time.perf_counter() - start


def ratios(name, changes, folder):
    """Print the time of a cost and gradient as a multiple of a plain run's, for 4 parameters and for all.

    The plain run has the same tolerance, and its time is `seconds.solve`, which leaves out all output.
    """
    random, base = np.random.default_rng(0), fe_fish.load(name, changes | {"spin_up.years": 0})
    for names in (FIRST, None):
        case, count = observed(base, folder, names)
        precise = case.with_entries({"solver.tolerance": case.settings.estimate.solver_tolerance})
        cost = fe_fish.reduced_functional(case)
        seconds_of_a_gradient(cost, count, random)
        rounds = [
            seconds_of_a_gradient(cost, count, random)
            / np.array([fe_fish.run(c).summary["seconds"]["solve"] for c in (precise, case)])
            for _ in range(3)
        ]
        same, default = (statistics.median(column) for column in np.transpose(rounds))
        print(f"{name}, {count} parameters: {same:.2f} forward runs ({default:.2f} at a run's default tolerance)")


def jacobian(folder):
    """Print the time of a Jacobian of 20 parameters in plain runs, and how much faster two ranks fit them than one."""
    base = fe_fish.load("indian-ocean", PAPER | {"spin_up.years": 0})
    names = [name for name in parameters_of(base) if name not in NOT_IN_TABLE_6][:20]
    case, _ = observed(base, folder, names)
    precise = case.with_entries({"solver.tolerance": case.settings.estimate.solver_tolerance})
    problem = problem_of(case, MPI.COMM_SELF)[0]
    for k in np.full((3, 20), [[1.01], [1.02], [1.03]]):
        forward = fe_fish.run(precise).summary["seconds"]["solve"]
        problem.cost(k)
        began = time.perf_counter()
        problem.jacobian(k, range(20))
        print(f"a Jacobian of 20 parameters: {(time.perf_counter() - began) / forward:.1f} forward runs", flush=True)
    for iterations in (2, 12):
        Path(folder, "case.toml").write_text(case.with_entries({"estimate.max_iterations": iterations}).to_toml())
        twin = [BIN / "fe-fish", "twin", f"{folder}/case.toml", "--out", f"{folder}/fit", "--force"]
        one, two = (peak_memory([BIN / "mpirun", "-n", ranks, *twin])[0] for ranks in ("1", "2"))
        print(f"{iterations} iterations of their fit: {one:.0f} s on one rank, {one / two:.2f} times as fast on two")


def drift(folder):
    """Print the process's memory over 50 evaluations of the gradient, which shows any leak."""
    case, count = observed(fe_fish.load("indian-ocean", PAPER | {"spin_up.years": 0, "time.months": 3}), folder)
    cost, random, memory = fe_fish.reduced_functional(case), np.random.default_rng(0), []
    for _ in range(50):
        seconds_of_a_gradient(cost, count, random)
        memory.append(psutil.Process().memory_info().rss / 1e6)
    print(f"memory after 5, 25 and 50 evaluations: {memory[4]:.0f}, {memory[24]:.0f} and {memory[49]:.0f} MB")


def long_period(folder):
    """Print the peak memory of a gradient over 25 years."""
    case, _ = observed(fe_fish.load("indian-ocean", PAPER | {"spin_up.years": 0, "time.months": 300}), folder)
    Path(folder, "case.toml").write_text(case.to_toml())
    script = "import sys, fe_fish; fe_fish.reduced_functional(fe_fish.load(sys.argv[1])).derivative()"
    memory = peak_memory([sys.executable, "-c", script, f"{folder}/case.toml"])[1]
    print(f"a gradient over 25 years: {memory:.0f} MB at most")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or ["time", "jacobian", "drift", "long"]:
            if part == "time":
                ratios("indian-ocean", PAPER, scratch)
            else:
                {"jacobian": jacobian, "drift": drift, "long": long_period}[part](scratch)
