"""Draws from a posterior: their distribution, their checks, their resuming, and their use in projections."""

import json

import numpy as np
import pytest
import xarray as xr
from mpi4py import MPI
from scipy import stats

import fe_fish
from benchmarks import calibration
from benchmarks.calibration import CATCHABILITY, MORTALITY
from fe_fish.advice.draws import draws_of
from fe_fish.advice.sampling import summary_entries
from fe_fish.estimation.jobs import problem_of
from fe_fish.estimation.posterior import Posterior
from fe_fish.io.output.posterior import Draws
from tests.stocks import stop_after

INDEX = np.array([1.1, 1.15])  # it rises, so the mortality presses on its lower bound
SHORT = {"sample": {"chains": 2, "warm_up": 10, "draws": 10, "max_depth": 2}}


def on_grid():
    """Return grids of the mortality and the catchability, and the share of the posterior in each of their cells."""
    mortality, catchability = np.meshgrid(np.linspace(0.1, 3, 601)[1::2], np.linspace(5e-4, 2.5e-3, 601)[1::2])
    logs = np.log(calibration.expected_index(mortality, catchability))
    density = stats.norm.pdf(np.log(INDEX), logs, calibration.INDEX_SD).prod(axis=-1)
    density *= calibration.PRIORS[CATCHABILITY].pdf(catchability)
    return {MORTALITY: mortality, CATCHABILITY: catchability}, density / density.sum()


def test_the_sampled_density_is_the_prior_times_the_likelihood_and_has_exact_slopes(tmp_path):
    problem = problem_of(calibration.case_with(INDEX, tmp_path), MPI.COMM_WORLD)[0]
    posterior = Posterior(problem, np.array([[3.0, 1], [1, 200]]))

    def at(x):
        return problem.controls.scale * posterior.controls(x) * [365.25 * 86400, 1]

    ratios, steps = [], 1e-5 * np.eye(2)
    for x in np.random.default_rng(0).normal(0, 1.5, (4, 2)):
        cost, gradient = posterior.cost_and_gradient(x)
        differences = [posterior.cost_and_gradient(x + h)[0] - posterior.cost_and_gradient(x - h)[0] for h in steps]
        np.testing.assert_allclose(gradient, np.array(differences) / 2e-5, rtol=1e-4)
        likelihood = stats.norm.pdf(
            np.log(INDEX), np.log(problem.predictions(posterior.controls(x))), calibration.INDEX_SD
        )
        volume = abs(np.linalg.det([at(x + h) - at(x - h) for h in steps]))
        ratios.append(np.exp(cost) * likelihood.prod() * calibration.PRIORS[CATCHABILITY].pdf(at(x)[1]) * volume)
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-5)


def test_the_density_is_defined_far_out_when_an_estimate_lies_at_the_end_of_its_prior(tmp_path):
    case = calibration.case_with(INDEX, tmp_path).with_entries({f"parameters.{MORTALITY}": "2.999999999 / year"})
    posterior = Posterior(problem_of(case, MPI.COMM_WORLD)[0], np.eye(2))
    assert posterior.cost_and_gradient(np.array([100.0, 0]))[0] > 50 + posterior.cost_and_gradient(np.zeros(2))[0]


@pytest.mark.slow
def test_the_draws_match_a_posterior_that_is_known_by_quadrature(tmp_path):
    fitted = fe_fish.fit(calibration.case_with(INDEX, tmp_path)).case
    summary = fe_fish.sample(
        fitted.with_entries({"sample": {"chains": 2, "warm_up": 40, "draws": 300, "acceptance": 0.8}}), tmp_path / "out"
    )
    grids, shares = on_grid()
    for name, draws in calibration.drawn(tmp_path / "out").items():
        for share in (0.05, 0.5, 0.95):
            error = np.sqrt(share * (1 - share) / summary["estimates"][name]["effective_draws"])
            assert shares[grids[name] < np.quantile(draws, share)].sum() == pytest.approx(share, abs=3 * error), name
    assert summary["estimates"][MORTALITY]["effective_draws"] > 100


def test_stopped_chains_resume_to_the_unbroken_draws_on_another_number_of_ranks(tmp_path, saved, command):
    case = calibration.case_with(INDEX, tmp_path).with_entries(SHORT)
    summary = fe_fish.sample(case, tmp_path / "whole")
    assert not summary["usable"]
    assert "must NOT be used" in (tmp_path / "whole/report.html").read_text()
    path = saved(case, "short.toml")
    with pytest.raises(fe_fish.Stopped):
        fe_fish.sample(fe_fish.load(path), tmp_path / "parts", progress=stop_after(25))
    command("sample", path, "--out", tmp_path / "parts", "--resume", "--no-report", ranks=2)
    whole, parts = (xr.open_datatree(tmp_path / name / "posterior.nc") for name in ("whole", "parts"))
    assert whole["sample_stats/diverging"].dims == whole["posterior"][MORTALITY].dims == ("chain", "draw")
    np.testing.assert_allclose(parts["posterior"][MORTALITY], whole["posterior"][MORTALITY], rtol=1e-9)
    assert json.loads((tmp_path / "parts/summary.json").read_text())["groups_of_ranks"] == 2
    assert not list(tmp_path.glob("*/checkpoint"))


@pytest.mark.parametrize(
    ("spoil", "diverging", "objection"),
    [
        (lambda x: x, 0, None),
        (lambda x: x + np.c_[[0, 0, 0, 0.5]], 0, "R-hat"),
        (lambda x: np.repeat(x[:, :100], 10, axis=1), 0, "effective draws"),
        (lambda x: 0 * x + np.c_[0:4], 0, "R-hat"),
        (lambda x: x, 0.02, "diverged"),
    ],
)
def test_draws_that_fail_a_check_are_forbidden(spoil, diverging, objection):
    random = np.random.default_rng(0)
    statistics = {"diverging": random.random((4, 1000)) < diverging, "n_steps": np.ones((4, 1000))}
    draws = Draws({"rate": spoil(random.normal(size=(4, 1000)))}, {"rate": "1"}, {}, np.empty(0), statistics)
    entries = summary_entries(draws, 8)
    assert entries["usable"] == (objection is None)
    assert (objection or "") in " ".join(entries["warnings"])


@pytest.mark.slow
def test_a_projection_takes_the_draws_and_repeats_their_warnings(tmp_path):
    deviations = {"varying.natural_mortality": {"by": "month", "sd": 0.1}, "time.months": 12}
    case = calibration.case_with(INDEX, tmp_path).with_entries(SHORT | deviations)
    case = case.with_entries({"estimate.parameters": [MORTALITY, CATCHABILITY, "varying.natural_mortality"]})
    fe_fish.fit(case, tmp_path / "fit", report=False)
    fitted = fe_fish.load(tmp_path / "fit/fitted.toml")
    assert fitted.settings.projection.covariance.file == tmp_path / "fit/covariance.nc"
    assert len({draw.values["varying.natural_mortality"][0] for draw in draws_of(fitted).may_run[1:]}) == 80

    fe_fish.sample(fitted, tmp_path / "out", report=False)
    changes = {"projection.years": 1, "projection.reference_points": False}
    result = fe_fish.project(fe_fish.load(tmp_path / "out/sampled.toml", changes))
    past = result.data["spawning_biomass"].isel(scenario=0, year=0, draw=slice(1, None)) / 1e3
    drawn = xr.load_dataset(tmp_path / "out/posterior.nc", group="posterior")["stock.mature_biomass_t"]
    np.testing.assert_allclose(np.sort(past), np.sort(drawn.values.ravel()), rtol=1e-3)
    assert any("must NOT be used" in warning for warning in result.summary["warnings"])
    with pytest.raises(fe_fish.InputError, match=r"projection\.posterior: it has only 20 draws"):
        draws_of(fe_fish.load(tmp_path / "out/sampled.toml", {"projection.draws": 21}))
