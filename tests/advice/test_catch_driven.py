import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI

import fe_fish
from fe_fish.estimation.jobs import problem_of

SHORT = {"time.months": 3, "spin_up.years": 0, "estimate.bounds": {}, "estimate.spin_up": "differentiated"}
CASES = {
    "box-basin": {"domain.resolution": "8 degree", "size.cells": 8, "time.step": "5 day", "output.grid": "10 degree"},
    "layered-basin": {"domain.resolution": "10 degree", "output.grid": "10 degree", "ages.months": [1, 1, 1, 3, 3, 6]},
    "atlantic-bigeye": {"size.cells": 12, "age.max": "3 year"},
}
FREE = {
    "box-basin": ["natural_mortality", "swim_speed", "weight_exponent"],
    "layered-basin": ["swim_speed", "predation_decline", "fleets.pole_and_line.selectivity.midpoint"],
    "atlantic-bigeye": ["growth.rate", "fleets.purse_seine.selectivity.peak", "weight.exponent"],
}


@pytest.fixture(scope="module", params=CASES)
def pair(request, tmp_path_factory):
    """A run that effort drove, and its case with the first fleet driven by the catch that it took."""
    folder, case = tmp_path_factory.mktemp("effort"), fe_fish.load(request.param, SHORT | CASES[request.param])
    result, (first, *others) = fe_fish.run(case, folder), case.settings.fleets
    changes = {f"fleets.{first}.effort": None, "estimate.parameters": FREE[request.param]}
    changes |= {
        f"fleets.{name}.{kind}": str(folder / f"{kind}.csv")
        for name in (first, *others)
        for kind in ("catch", "lengths")
    }
    return result, case.with_entries(changes), f"fleets.{first}"


def scaled(case, fleet, factor, path):
    rows = pd.read_csv(case.settings.fleets[fleet.split(".")[1]].catch.file)
    rows.assign(catch_kg=factor * rows["catch_kg"]).to_csv(path, index=False)
    return case.with_entries({f"{fleet}.catch": str(path)})


def test_it_takes_its_catch_in_every_place_and_leaves_the_stock_as_effort_did(pair):
    by_effort, by_catch = pair[0].data, fe_fish.run(pair[1])
    np.testing.assert_allclose(by_catch.data["catch"][0], by_effort["catch"][0], rtol=1e-6)
    np.testing.assert_allclose(by_catch.data["numbers"].sum("size"), by_effort["numbers"].sum("size"), rtol=0.01)
    assert by_catch.summary["balance_error"] < 1e-6
    assert by_catch.data["shortfall"].sum() < 1e-9 * by_effort["catch"].sum()


def test_more_than_there_is_ends_as_shortfall(pair, tmp_path):
    result = fe_fish.run(scaled(*pair[1:], 1e4, tmp_path / "catch.csv"))
    (found,) = result.summary["catch_driven"].values()
    assert found["reported_kg"] == pytest.approx(1e4 * pair[0].data["catch"][0].sum())
    assert found["shortfall_kg"] == pytest.approx(found["reported_kg"] - result.data["catch"][0].sum())
    assert found["shortfall_kg"] > found["reported_kg"] / 2
    assert result.summary["min_density"] >= 0
    assert result.summary["balance_error"] < 1e-6
    assert any("short of its reported catch" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("factor", [1, 25])
def test_the_gradient_is_exact_with_and_without_shortfall(pair, tmp_path, factor):
    problem = problem_of(scaled(*pair[1:], factor, tmp_path / "catch.csv"), MPI.COMM_WORLD)[0]
    k, h = np.array([1.03, 0.97, 1.01]), 1e-6
    differences = [(problem.cost(k + h * e) - problem.cost(k - h * e)) / (2 * h) for e in np.eye(3)]
    assert problem.gradient(k) == pytest.approx(differences, rel=2e-4)


def test_two_ranks_give_the_same_gradient(pair, python, saved):
    script = (
        "import sys, fe_fish; cost = fe_fish.reduced_functional(fe_fish.load(sys.argv[1])); "
        "found = [cost([1.03, 0.97, 1.01]), *cost.derivative()]; from fe_fish.cli.progress import say; "
        "say(' '.join(str(float(x)) for x in found))"
    )
    case = pair[1] if pair[1].settings.model == "age-size" else pair[1].with_entries({"solver.size_ranks": 1})
    problem, k = problem_of(case, MPI.COMM_WORLD)[0], np.array([1.03, 0.97, 1.01])
    done = python("-c", script, saved(case), ranks=2)
    assert list(map(float, done.stdout.split())) == pytest.approx([problem.cost(k), *problem.gradient(k)], rel=1e-5), (
        done.stderr
    )
