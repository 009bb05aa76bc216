"""Errors in observed lengths, selectivity by age, and the derivatives of catches that drive a fleet."""

from itertools import pairwise

import numpy as np
import pytest
from mpi4py import MPI
from scipy import integrate, special

import fe_fish
from fe_fish import InputError
from fe_fish.estimation.comparisons import comparisons
from fe_fish.estimation.jobs import problem_of
from tests.helpers import uniform_sea

STILL = {  # an even density from 40 to 120 cm, which stays so
    "parameters.recruitment_max": "0 / m^3 / s",
    "parameters.growth": "0 m/s",
    "parameters.dispersion": "0 m^2/s",
    "parameters.diffusion_max": "1e4 m^2/s",  # as its least, so that all lengths have the same weights in time
    "initial.decay": "0 / m",
    "time.months": 1,
    "size.cells": 80,
    "estimate.parameters": ["natural_mortality"],
}
EDGES = np.array([10, 40, 60, 100, 120, 180])


def predicted_shares(folder, changes=None, **fleet):
    """Return the predicted shares of the length bins between EDGES, for a fleet with these further keys."""
    rows = "".join(f"2000,1,{low},{high},1\n" for low, high in pairwise(EDGES))
    (folder / "lengths.csv").write_text("year,month,length_cm,length_to_cm,count\n" + rows)
    net = {"effort": 1, "catchability": "1e-14 / s", "lengths": "lengths.csv"} | fleet
    problem = problem_of(uniform_sea(folder, STILL | {"fleets.net": net} | (changes or {})), MPI.COMM_SELF)[0]
    return comparisons(problem, problem.controls.start)[0]["fleets.net.lengths"]["predicted"].to_numpy()


def test_errors_in_length_spread_the_predicted_shares_beyond_the_models_range(tmp_path):
    shorter = integrate.quad_vec(lambda length: special.ndtr((EDGES / length - 1) / 0.1), 40, 120)[0]
    found = predicted_shares(tmp_path, length_likelihood={"cv": 0.1})
    np.testing.assert_allclose(found, np.diff(shorter) / np.diff(shorter).sum(), rtol=1e-4)


def test_a_selectivity_by_age_goes_by_the_mean_age_at_length(tmp_path):
    by_age = {"type": "logistic", "by": "age", "midpoint": "2 year", "width": "6 month"}
    age = {"law": "power", "value": "2 year", "at": "70 cm", "exponent": 2}
    found = predicted_shares(tmp_path, {"parameters.age": age}, selectivity=by_age)
    caught = [
        integrate.quad(lambda length: special.expit((2 * (length / 70) ** 2 - 2) / 0.5), *ends)[0]
        for ends in ((40, 60), (60, 100), (100, 120))
    ]
    np.testing.assert_allclose(found, np.divide(caught, sum(caught)), rtol=2e-3)
    with pytest.raises(InputError, match="give the mean age at length"):
        predicted_shares(tmp_path, selectivity=by_age)
    with pytest.raises(InputError, match="midpoint"):
        predicted_shares(tmp_path, selectivity=by_age | {"midpoint": "70 cm"})


def test_a_selectivity_by_age_spares_young_fish_in_a_regional_model():
    old = {"type": "logistic", "by": "age", "midpoint": "30 year", "width": "1 month"}
    small = {"size.cells": 8, "age.max": "3 year", "time.months": 1, "spin_up.years": 0}
    case = fe_fish.load("atlantic-bigeye", small | {"fleets.longline.selectivity": old})
    catch = fe_fish.run(case).data["catch"].sum(["time", "region"])
    assert catch.sel(fleet="longline") < 1e-20 * catch.sel(fleet="purse_seine")


@pytest.mark.parametrize(("fish", "falls_short"), [(1e6, False), (2e10, True)])
def test_a_driving_catch_has_derivatives_only_where_it_falls_short(tmp_path, fish, falls_short):
    (tmp_path / "catch.csv").write_text(f"year,month,catch_n\n2000,1,{fish}\n")
    case = uniform_sea(tmp_path, STILL | {"size.cells": 4, "fleets.net": {"catch": "catch.csv"}})
    problem = problem_of(case, MPI.COMM_SELF)[0]
    k = problem.controls.start
    slope = (problem.cost(k + 1e-5) - problem.cost(k - 1e-5)) / 2e-5
    assert (abs(slope) > 1e-3) == falls_short
    assert problem.gradient(k)[0] == pytest.approx(slope, rel=1e-5, abs=1e-9)
    assert problem.jacobian(k, [0])[1][0] == pytest.approx(slope, rel=1e-5, abs=1e-9)
