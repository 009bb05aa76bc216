"""A whole small assessment against an independent one without space, and the checks of a review panel."""

import json
from itertools import pairwise, permutations

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from scipy import optimize, special

import fe_fish
from fe_fish.advice import retrospective
from fe_fish.estimation import rounds
from fe_fish.estimation.diagnostics import mohns_rho, runs_test
from fe_fish.estimation.jobs import problem_of
from fe_fish.estimation.problem import Problem
from fe_fish.estimation.series import error_directions, half_widths
from fe_fish.estimation.uncertainty import principal_axes
from fe_fish.fem.stepping.picard import ROUGH
from fe_fish.io.output.summaries import RetrospectiveSummary
from fe_fish.observations.datasets import DataKind
from tests.helpers import uniform_sea
from tests.summaries import assert_as_declared

YEARS, YEAR = 10, 360 * 86400
AREA = 6371e3**2 * np.radians(30) * 2 * np.sin(np.radians(10))
START, RECRUITS = 8e-4, 4e-4  # fish on a m^2, and as many more in a year
EFFORT = np.repeat(0.3 + 0.25 * np.sin(np.arange(YEARS)), 12)
TRUTH = np.concatenate([[0.0, np.log(0.5), 0.0], np.random.default_rng(1).normal(0, 0.4, YEARS)])
WHEN = pd.DataFrame({"year": np.repeat(2000 + np.arange(YEARS), 12), "month": np.tile(np.arange(1, 13), YEARS)})
INDEX = DataKind("index")


def months(x, unreported=1.0):
    """Return each month's mean density, catch per m^2 and final density, from the exact solution summed over length.

    `x` has the logarithms of recruitment over RECRUITS, of mortality and of catchability, then the yearly deviations.
    The true fishing mortality is `unreported` times that of the reported catch.
    """
    fishing = np.exp(x[2]) * EFFORT * unreported
    density, found = START, []
    for loss, gain in zip(np.exp(x[1]) + fishing, np.repeat(RECRUITS * np.exp(x[0] + x[3:]), 12), strict=True):
        mean = gain / loss + (density - gain / loss) * -np.expm1(-loss / 12) * 12 / loss
        density += (gain - loss * mean) / 12
        found.append((mean, density))
    means, ends = np.transpose(found)
    return means, fishing / unreported * means / 12, ends


def assessment(folder, unreported=1.0, noise=0.1):
    """Write noisy data to a folder, and return the case with its observed densities and catches per m^2 (2, month).

    All its fish are mature, and weigh 1 kg each.
    """
    means, catches, _ = months(TRUTH, unreported)
    seen = np.array([means, catches]) * np.random.default_rng(2).lognormal(0, noise, (2, len(means)))
    WHEN.assign(index=1e3 * seen[0]).to_csv(folder / "index.csv", index=False)
    WHEN.assign(catch_kg=AREA * seen[1]).to_csv(folder / "catch.csv", index=False)
    WHEN.assign(effort=EFFORT).to_csv(folder / "effort.csv", index=False)
    fleet = {
        "effort": {"file": "effort.csv", "intensity": True},
        "catch": "catch.csv",
        "catchability": f"{1.3 / YEAR} / s",
    }
    changes = {
        "domain.resolution": "7 degree",
        "size.cells": 2,
        "time": {"start": "2000-01", "months": 12 * YEARS, "step": "10 day", "calendar": "360_day"},
        "initial.decay": "0 / m",
        "parameters": {
            "recruitment_max": f"{RECRUITS / YEAR / 0.1} / m^3 / s",
            "spawning_half_saturation": "1e-15 kg / m^2",
            "natural_mortality": f"{0.4 / YEAR} / s",
            "maturity_length": "1 cm",
        },
        "fleets.net": fleet | {"catch_likelihood": {"sd": 0.1, "offset": "0 kg"}},
        "indices.survey": {"file": "index.csv", "unit": "fish", "sd": 0.1, "catchability": 1e3},
        "varying.recruitment_max": {"by": "year", "sd": 0.4},
        "estimate.parameters": [
            "recruitment_max",
            "natural_mortality",
            "fleets.net.catchability",
            "varying.recruitment_max",
        ],
    }
    return uniform_sea(folder, changes).with_law("weight", lambda: 1.0), seen


@pytest.mark.slow
def test_estimates_errors_and_series_match_an_independent_model_without_space(tmp_path):
    case, seen = assessment(tmp_path)
    summary = fe_fish.fit(case, tmp_path / "out").summary

    x, bias = np.zeros(len(TRUTH)), np.zeros(YEARS)
    for _ in range(6):

        def residuals(x, bias=bias):
            means, catches, _ = months(x)
            pattern = np.log(catches / seen[1])  # catches are fitted by their total, and by their pattern over months
            total = np.log(catches.sum() / seen[1].sum()) * seen[1].sum() / np.linalg.norm(seen[1])
            misfits = np.concatenate([np.log(means / seen[0]), pattern - pattern.mean(), [total]])
            return np.concatenate([misfits / 0.1, (x[3:] + bias) / 0.4])

        found = optimize.least_squares(residuals, x, "3-point")
        x, covariance = found.x, np.linalg.inv(found.jac.T @ found.jac)
        bias = (0.4**2 - covariance.diagonal()[3:]) / 2
    count, shares = seen.shape[1], seen[1] / np.linalg.norm(seen[1])
    of_misfits = np.eye(len(found.fun))  # their covariance, in which the total shares errors with the pattern
    of_misfits[2 * count, count : 2 * count] = of_misfits[count : 2 * count, 2 * count] = shares - shares.mean()
    covariance = covariance @ found.jac.T @ of_misfits @ found.jac @ covariance
    sd = np.sqrt(covariance.diagonal())

    *singles, deviations = summary["estimates"].values()
    values = np.array([each["value"] for each in singles]) * YEAR / [RECRUITS / 0.1, 1, 1]
    assert abs((np.concatenate([np.log(values), deviations["value"]]) - x) / sd).max() < 0.1
    np.testing.assert_allclose([*(each["sd"] / each["value"] for each in singles), *deviations["sd"]], sd, rtol=0.02)

    def series(x):
        ends = months(x)[2]
        unfished = months(np.concatenate([x[:2], [-99], x[3:]]))[2]
        mature, without = (AREA * each.reshape(-1, 12).mean(axis=1) for each in (ends, unfished))
        recruits = AREA * RECRUITS * np.exp(x[0] + x[3:])
        return np.log(
            [mature / 1e3, mature / without, recruits * 365.25 / 360, np.exp(x[2]) * EFFORT[::12] * 365.25 / 360]
        )

    slopes = np.array([(series(x + step) - series(x)) / 1e-6 for step in 1e-6 * np.eye(len(x))])
    reach = 1.645 * np.sqrt(np.einsum("isy,ij,jsy->sy", slopes, covariance, slopes))
    for row, name in enumerate(("mature_biomass_t", "depletion", "recruits", "fishing_mortality")):
        ours = summary["series"][name]
        np.testing.assert_allclose(np.log(ours["value"]), series(x)[row], atol=0.01)
        scale, expected = np.log, reach[row]
        if name == "depletion":  # it lies between 0 and 1, so its interval is symmetric on the logit scale
            scale, expected = special.logit, reach[row] / (1 - np.exp(series(x)[row]))
        np.testing.assert_allclose((scale(ours["upper"]) - scale(ours["lower"])) / 2, expected, rtol=0.04)


def test_intervals_from_fewer_runs_than_estimates_have_90_percent_coverage():
    random = np.random.default_rng(0)
    root = random.normal(size=(40, 40)) * np.linspace(0.2, 2, 40)
    covariance, gradient = root @ root.T, random.normal(size=40)
    sd = np.sqrt(gradient @ covariance @ gradient)
    widths = []
    for _ in range(400):
        directions, n_principal_axes = error_directions(principal_axes(covariance), 9, random)
        widths.append(half_widths(directions @ gradient, n_principal_axes))
    assert np.mean(special.erf(np.array(widths) / sd / np.sqrt(2))) == pytest.approx(0.9, abs=0.015)


def test_rounding_errors_in_the_covariance_do_not_change_sampled_intervals():
    """Three correlated pairs give the longest axes. The rest are independent, so rounding errors choose their axes."""
    random = np.random.default_rng(0)
    covariance = np.eye(20)
    covariance[[0, 2, 4], [1, 3, 5]] = covariance[[1, 3, 5], [0, 2, 4]] = 0.9, 0.7, 0.5
    errors, gradient = 1e-12 * random.normal(size=(20, 20)), random.normal(size=20)

    def width(matrix):
        directions, n_principal_axes = error_directions(principal_axes(matrix), 9, np.random.default_rng(1))
        return half_widths(directions @ gradient, n_principal_axes)

    assert width(covariance + errors + errors.T) == pytest.approx(width(covariance), rel=1e-8)


@pytest.mark.long
def test_unreported_catch_shows_a_retrospective_pattern_and_a_clean_stock_none(command, saved, tmp_path):
    (tmp_path / "laws.py").write_text("def weight():\n    return 1.0\n")

    def analysed(unreported, ranks):
        case = assessment(tmp_path, unreported, noise=0.01)[0]
        scale = ["recruitment_max", "fleets.net.catchability", "indices.survey.catchability"]
        table = {"by": "year", "sd": 0.4, "values": list(TRUTH[3:])}
        known = {"parameters.natural_mortality": f"{0.5 / YEAR} / s", "varying.recruitment_max": table}
        case = case.with_entries(known | {"estimate.parameters": scale})
        options = "--laws", tmp_path / "laws.py", "--out", tmp_path / "out", "--force", "--peels", 3
        command("retrospective", saved(case), *options, ranks=ranks)
        return json.loads((tmp_path / "out/summary.json").read_text())

    clean, hidden = analysed(1.0, 2), analysed(np.where(np.arange(12 * YEARS) >= 72, 4.0, 1.0), 1)
    assert [peel["year"][-1] for peel in clean["peels"]] == [2009, 2008, 2007, 2006]
    assert clean["groups_of_ranks"] == 2
    assert abs(clean["mohns_rho"]["mature_biomass_t"]) < 0.02
    assert abs(hidden["mohns_rho"]["mature_biomass_t"]) > 0.15
    assert clean["hindcast"]["indices.survey"] == {
        "observations": 36,
        "mase": pytest.approx(0.05, abs=0.05),
        "against_effort": None,
    }
    assert clean["hindcast"]["fleets.net.catch"]["against_effort"] < 0.2
    assert hidden["hindcast"]["indices.survey"]["mase"] > 1


def test_retrospective_command_forecasts_the_peeled_year_given_true_parameters(command, saved, tmp_path):
    (tmp_path / "laws.py").write_text("def weight():\n    return 1.0\n")
    known = {
        "time.months": 36,
        "parameters.natural_mortality": f"{0.5 / YEAR} / s",
        "varying.recruitment_max.values": list(TRUTH[3:6]),
        "estimate.parameters": ["fleets.net.catchability"],
    }
    case = assessment(tmp_path, noise=0.01)[0].with_entries(known)
    command("retrospective", saved(case), "--laws", tmp_path / "laws.py", "--out", tmp_path / "out", "--peels", 1)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert_as_declared(summary, RetrospectiveSummary, "retrospective")
    assert abs(summary["mohns_rho"]["mature_biomass_t"]) < 0.02
    assert summary["hindcast"]["indices.survey"]["observations"] == 12
    assert summary["hindcast"]["indices.survey"]["mase"] < 1


def test_forecasts_are_judged_against_last_year_and_against_effort():
    when = pd.DataFrame({"first": [0, 12, 24, 36], "months": 12, "zone": 0})
    catches = when.assign(observed=[10.0, 30, 50, 70], predicted=[9.0, 31, 47, 0])
    assert retrospective.forecast_errors(catches, DataKind("catch"), np.array([1.0, 3, 4, 9]), 24).tolist() == [
        [3],
        [20],
        [10],
    ]
    lengths = pd.concat([when.assign(shortest=0.0, longest=0.2), when.assign(shortest=0.2, longest=0.4)])
    lengths = lengths.assign(observed=[1, 1, 0.5, 0, 0, 0, 0.5, 1], predicted=[1, 1, 0.75, 0, 0, 0, 0.25, 1])
    by_length = DataKind("lengths", is_by_length=True)
    np.testing.assert_allclose(retrospective.forecast_errors(lengths, by_length, None, 24), [[0.05], [0.1], [np.nan]])


def test_residuals_that_are_only_rounding_get_no_runs_test():
    assert runs_test(pd.DataFrame({"first": range(4), "residual": [1e-14, 1e-14, -1e-14, -1e-14]}), INDEX) is None


def test_mohns_rho_matches_a_worked_example():
    whole = np.array([100.0, 90, 80, 50, 40])
    peeled = [np.array([100.0, 95, 85, 60]), np.array([100.0, 85, 72])]
    assert mohns_rho(whole, peeled) == pytest.approx((10 / 50 - 8 / 80) / 2)


@pytest.mark.parametrize("signs", ["+++---+", "+-+-+--", "++++---", "++-++++"])
def test_runs_test_p_value_matches_a_count_of_all_permutations(signs):
    def runs(order):
        return 1 + sum(a != b for a, b in pairwise(order))

    table = pd.DataFrame({"first": range(7), "residual": [float(f"{sign}1") for sign in signs]})
    chance = np.mean([runs(order) <= runs(signs) for order in permutations(signs)])
    assert runs_test(table, INDEX) == {"periods": 7, "runs": runs(signs), "p": pytest.approx(chance)}


@pytest.mark.parametrize(
    ("changes", "peels", "message"), [({}, 9, "can have 8"), ({"time.months": 100}, 1, "December")]
)
def test_too_many_peels_or_a_partial_last_year_are_refused(tmp_path, changes, peels, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.retrospective(assessment(tmp_path)[0].with_entries(changes), peels=peels)


@pytest.mark.slow
def test_samples_that_begin_late_are_left_out_of_the_peels_before_them(tmp_path):
    case = assessment(tmp_path)[0]
    WHEN[-1:].assign(mean_length=70, sd=100).to_csv(tmp_path / "means.csv", index=False)
    summary = fe_fish.retrospective(case.with_entries({"fleets.net.mean_sizes": str(tmp_path / "means.csv")}), peels=1)
    assert [peel["converged"] for peel in summary["peels"]] == [True, True]


def test_a_fit_whose_first_stock_cannot_yield_its_catches_begins_from_a_larger_one(tmp_path):
    changes = {"time.months": 24, "fleets.net.effort": None, "varying": {}, "recruitment.steepness": 1}
    too_small = AREA * RECRUITS / 50
    changes |= {"recruitment.unfished": f"{too_small} / year", "spin_up.equilibrium": "unfished"}
    changes["estimate"] = {"parameters": ["recruitment.unfished"], "max_iterations": 0, "interval_runs": 0}
    summary = fe_fish.fit(assessment(tmp_path)[0].with_entries(changes)).summary
    assert summary["estimates"]["recruitment.unfished"]["relative"] >= 4
    assert summary["datasets"]["fleets.net.catch"]["cost"] < 1


def test_a_survey_that_begins_too_late_for_the_peels_is_named_before_any_fit(tmp_path):
    case = assessment(tmp_path)[0]
    WHEN[-24:].assign(index=1.0).to_csv(tmp_path / "index.csv", index=False)
    with pytest.raises(fe_fish.InputError, match=r"indices\.survey begins so late that there can be 1"):
        fe_fish.retrospective(case, peels=2)


@pytest.mark.parametrize("mortality", ["1.5 / year", "0.3 / year"])
def test_a_rough_jacobian_gives_the_exact_errors_within_1_percent_in_half_the_passes(tmp_path, mortality):
    """The first years' deviations die out if fish die fast, and otherwise they decay into the same patterns."""
    case = assessment(tmp_path)[0].with_entries({"parameters.natural_mortality": mortality, "size.cells": 6})
    problem, predictor = problem_of(case, MPI.COMM_SELF)
    k, picard = problem.controls.start, predictor.simulator.dynamics.stepper.picard
    found = []
    for rough in (False, True):
        before = picard.passes
        root = problem.jacobian(k, range(len(k)), ROUGH * rough)[0]
        covariance = np.linalg.inv(root @ root.T + problem.controls.prior_information(k))
        found.append((np.sqrt(covariance.diagonal()), picard.passes - before))
    np.testing.assert_allclose(found[1][0], found[0][0], rtol=0.01)
    assert found[1][1] < found[0][1] / 2


@pytest.mark.slow
def test_reusing_an_expensive_hessian_saves_jacobians_and_keeps_the_errors(tmp_path, monkeypatch):
    """A restart then needs no Hessian of its own, and a fit from earlier estimates needs no first round."""
    monthly = {
        "varying.recruitment_max": {"by": "month", "sd": 0.4},
        "estimate.interval_runs": 0,
        "time.step": "30 day",
    }
    estimated = {"estimate.parameters": ["recruitment_max", "varying.recruitment_max"], "estimate.restarts": 1}
    case = assessment(tmp_path)[0].with_entries(monthly | estimated | {"parameters.natural_mortality": "0.5 / year"})
    jacobians, jacobian = [], Problem.jacobian
    monkeypatch.setattr(Problem, "jacobian", lambda *given: jacobians.append(1) or jacobian(*given))
    fit = fe_fish.fit(case)
    spared = len(jacobians)
    monkeypatch.setattr(rounds, "_HESSIAN_REUSE_DISTANCE", 0.0)
    strict = fe_fish.fit(case).summary
    assert fit.summary["converged"]
    assert spared < len(jacobians) - spared
    for name, estimate in strict["estimates"].items():
        found = fit.summary["estimates"][name]
        np.testing.assert_allclose(found["sd"], estimate["sd"], rtol=0.03)
        assert (abs(np.subtract(found["value"], estimate["value"])) < 0.1 * np.array(estimate["sd"])).all()
    assert fe_fish.fit(fit.case.with_entries({"estimate.restarts": 0})).summary["iterations"] <= 4


def test_monthly_series_averages_to_the_yearly_one_and_splits_by_region(tmp_path):
    case = assessment(tmp_path)[0]
    box = case.settings.domain.box
    third = {"west": box.west, "east": box.west + 10, "south": box.south, "north": box.north}
    changes = {"regions.third": third, "time.months": 24, "estimate.parameters": ["recruitment_max"]}
    series = fe_fish.fit(case.with_entries(changes)).summary["series"]
    monthly = series["by_month"]
    np.testing.assert_allclose(np.reshape(monthly["value"], (2, 12)).mean(axis=1), series["mature_biomass_t"]["value"])
    np.testing.assert_allclose(monthly["regions"]["third"], np.divide(monthly["value"], 3), rtol=0.01)
    assert (np.diff(np.divide(monthly["upper"], monthly["lower"])) > 0).all()  # as estimated recruits replace the start
