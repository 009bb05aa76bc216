"""Integrating the deviations out, against Laplace's approximation of the marginal likelihood on a grid."""

import json

import numpy as np
import pytest

import fe_fish
from tests.stocks import BY_AGE, OF_ONE_KG, stock, write_table, yearly_catch

R0, DEVIATIONS = "recruitment.unfished", "varying.recruitment.unfished"


@pytest.fixture
def case(tmp_path):
    """A synthetic stock whose catches take much of it, with five years of an index of unknown catchability."""
    rows = zip(range(2001, 2006), (1.0, 0.85, 0.6, 0.45, 0.5), strict=True)
    survey = {"file": write_table(tmp_path / "index.csv", "year,index", rows), "unit": "fish", "sd": 0.05}
    changes = {"size.cells": 2, "age.max": "6 month", "recruitment.steepness": 1, R0: "1e6 / year", "time.months": 60}
    changes |= {"fleets.net.catch": yearly_catch(tmp_path, [10, 200, 400, 500, 400]), "indices.survey": survey}
    changes |= {"fleets.net.selectivity.type": "flat", DEVIATIONS: {"by": "year", "sd": 0.15, "bias": 0}}
    changes["estimate"] = {"parameters": [R0, DEVIATIONS], "interval_runs": 0, "residuals": "independent"}
    return stock(tmp_path, BY_AGE, OF_ONE_KG | changes)


def marginal_cost(case, recruits):
    """Return the least cost with R0 held at some recruits a second, plus Laplace's term."""
    changes = {R0: f"{recruits} / s", "estimate.parameters": [DEVIATIONS], "estimate.deviations": "fitted"}
    fit = fe_fish.fit(case.with_entries(changes))
    covariance = fit.case.settings.projection.covariance
    assert covariance.parameters[0] == DEVIATIONS
    return fit.summary["cost"] + np.linalg.slogdet(np.linalg.inv(covariance.matrix)[:5, :5])[1] / 2


def test_the_stock_has_the_size_at_which_the_marginal_likelihood_is_greatest(case):
    plain = fe_fish.fit(case.with_entries({"estimate.deviations": "fitted"})).summary
    integrated = fe_fish.fit(case).summary
    mode, found = (each["estimates"][R0]["value"] for each in (plain, integrated))
    shifts = np.array([-0.04, 0.0, 0.04, 0.08])
    curve = np.polynomial.Polynomial.fit(shifts, [marginal_cost(case, mode * np.exp(each)) for each in shifts], 3)
    best = min(np.linspace(-0.04, 0.08, 1201), key=curve)
    assert best > 0.02
    assert np.log(found / mode) == pytest.approx(best, rel=0.1)
    change = np.log(np.divide(*(each["series"]["by_month"]["value"] for each in (integrated, plain)))).mean()
    assert integrated["size_change_by_integration"] == pytest.approx(change, rel=0.05)
    assert "size_change_by_integration" not in plain


@pytest.mark.slow
def test_a_fit_of_the_fitted_case_on_two_ranks_does_not_move_the_stock_again(case, command, tmp_path):
    first = fe_fish.fit(case, tmp_path / "first", report=False).summary
    command("fit", tmp_path / "first/fitted.toml", "--out", tmp_path / "again", "--no-report", ranks=2)
    again = json.loads((tmp_path / "again/summary.json").read_text())
    assert again["estimates"][R0]["value"] == pytest.approx(first["estimates"][R0]["value"], rel=1e-3)
