"""Each job's summary states its kind, and has the keys that `io.output.summaries` declares for that kind."""

import pytest

import fe_fish
from fe_fish.io.output import summaries
from tests.stocks import ON_A_MAP, stock, yearly_catch
from tests.summaries import assert_as_declared


@pytest.fixture
def case(tmp_path):
    fleet = {"effort": 1, "catchability": "0.2 / year", "catch": yearly_catch(tmp_path, [9e4])}
    estimate = {"parameters": ["fleets.net.catchability"], "max_iterations": 0, "interval_runs": 0}
    return stock(tmp_path, ON_A_MAP, {"time.months": 12, "fleets.net": fleet, "estimate": estimate})


def test_a_runs_summary_is_as_declared(case, tmp_path):
    assert_as_declared(fe_fish.run(case, tmp_path / "out").summary, summaries.FishedRunSummary, "run")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fit", "twin"])
def test_a_fits_summary_is_as_declared(case, kind):
    assert_as_declared(getattr(fe_fish, kind)(case).summary, summaries.FitSummary, kind)


@pytest.mark.slow
def test_a_projections_summary_is_as_declared(case):
    everything = {"projection": {"years": 1, "random_closures": 1}, "scenarios.half.effort": 0.5}
    summary = fe_fish.project(case.with_entries(everything)).summary
    assert {"proposal", "reference_points"} <= summary.keys()
    assert_as_declared(summary, summaries.ProjectionSummary, "projection")


@pytest.mark.slow
def test_the_summary_of_sensitivities_is_as_declared(case):
    assert_as_declared(fe_fish.sensitivity(case), summaries.SensitivitySummary, "sensitivity")


@pytest.mark.slow
def test_the_summary_of_discretisation_errors_is_as_declared(small):
    assert_as_declared(fe_fish.converge(small), summaries.ConvergenceSummary, "convergence")
