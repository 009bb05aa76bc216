"""Indices of abundance, and the selectivities that they share with fleets."""

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from scipy import optimize, stats

import fe_fish
from fe_fish.estimation.comparisons import comparisons
from fe_fish.estimation.jobs import problem_of
from fe_fish.fem.forms.pointwise import Program
from fe_fish.simulation.case import formulation_of
from fe_fish.simulation.case_parameters import values_of
from tests.derivatives import CASES, check_derivatives
from tests.helpers import uniform_sea

MONTH = 30 * 86400
DYING = {
    "parameters.recruitment_max": "0 / m^3 / s",
    "time.calendar": "360_day",
    "time.months": 6,
    "time.step": "1 day",
}
BASE = {"estimate.parameters": ["natural_mortality"], "initial.decay": "0 / m"}
ROWS = "year,quarter,west,east,south,north,cpue\n2000,1,50,60,0,10,3\n2000,2,60,80,-10,0,2\n"
SURVEY = {"file": "index.csv", "unit": "fish per hook", "sd": 0.2}


def surveyed(folder, rows=ROWS, changes=None, **keys):
    """Return a case of a dying stock with one index, which has these `rows` as CSV text and these further `keys`."""
    (folder / "index.csv").write_text(rows)
    return uniform_sea(folder, DYING | BASE | {"indices.survey": SURVEY | keys} | (changes or {}))


def table_of(case):
    """Return the rows of a case's index with their predictions and residuals, at the case's own values."""
    problem = problem_of(case, MPI.COMM_SELF)[0]
    return comparisons(problem, problem.controls.start)[0]["indices.survey"]


def test_an_index_is_the_mean_density_or_abundance_of_its_place_and_period(tmp_path):
    deaths = 4.2438e-8 * 3 * MONTH
    density = 1e-3 * 0.8 * (1 - np.exp(-deaths)) / deaths * np.exp([0, -deaths])
    np.testing.assert_allclose(table_of(surveyed(tmp_path, catchability=7))["predicted"], 7 * density, rtol=1e-4)
    areas = 6371e3**2 * np.radians([10, 20]) * np.sin(np.radians(10))
    found = table_of(surveyed(tmp_path, catchability=1, of="abundance"))["predicted"]
    np.testing.assert_allclose(found, areas * density, rtol=2e-3)
    flat = {
        "parameters.weight_exponent": 1,
        "parameters.weight_coefficient": "0.1 kg",
        "parameters.growth_rate": "1e-20 m/s",
    }
    flat |= {"parameters.growth_decline": "0 m/s", "parameters.dispersion_growth": "0 m^2/s"}
    weighed = table_of(surveyed(tmp_path, changes=flat, catchability=1, unit="t"))["predicted"]
    np.testing.assert_allclose(weighed, 8 * density, rtol=1e-4)  # a mean fish of 80 cm


def test_an_index_follows_its_exponent_and_row_errors_add_in_squares(tmp_path):
    rows = "year,month,index,cv\n" + "".join(f"2000,{month},{month},0.{month}\n" for month in range(1, 7))
    table = table_of(surveyed(tmp_path, rows, exponent=0.5))
    np.testing.assert_allclose(np.diff(np.log(table["predicted"])), -0.5 * 4.2438e-8 * MONTH, rtol=1e-4)
    sd = np.sqrt(np.log(1 + (np.arange(1, 7) / 10) ** 2) + 0.04)
    np.testing.assert_allclose(table["residual"], np.log(table["observed"] / table["predicted"]) / sd)


def test_place_effects_match_a_multivariate_normal(tmp_path):
    rows = pd.DataFrame({"year": 2000, "month": [1, 2, 3, 4, 1, 2, 5], "west": [50] * 4 + [60] * 2 + [70], "south": 0})
    rows = rows.assign(east=rows["west"] + 5, north=5, index=[3, 2.5, 2.8, 2, 1, 1.2, 2], sd=np.linspace(0.1, 0.3, 7))
    case = surveyed(tmp_path, rows.to_csv(index=False), sd=0.15, place_sd=0.4, catchability=2500)
    problem = problem_of(case, MPI.COMM_SELF)[0]
    ((_, likelihood, slots),) = problem.terms
    predicted = problem.predictions(problem.controls.start)[slots]
    errors = np.log(rows["index"].to_numpy() / predicted)
    same_place = np.equal.outer(*[rows["west"].to_numpy()] * 2)

    def covariance(sd):
        return np.diag(rows["sd"] ** 2 + sd**2) + 0.4**2 * same_place

    def exact(predicted, sd):
        return -stats.multivariate_normal(np.log(predicted), covariance(sd)).logpdf(np.log(rows["index"]))

    other = predicted * np.linspace(0.5, 2, 7)
    cost, by_predicted, by_own = likelihood.cost(other, {"indices.survey.sd": 0.25})
    assert cost - likelihood.cost(predicted, {})[0] == pytest.approx(exact(other, 0.25) - exact(predicted, 0.15))
    slopes = optimize.approx_fprime(np.append(other, 0.25), lambda x: exact(x[:-1], x[-1]))
    np.testing.assert_allclose([*by_predicted, by_own["indices.survey.sd"]], slopes, rtol=1e-4)
    root = likelihood.information_root(predicted, {}, np.diag(predicted), {})
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(covariance(0.15)), atol=1e-9)

    random = np.random.default_rng(0)
    drawn = np.log([likelihood.draw(predicted, {}, random) for _ in range(4000)])
    np.testing.assert_allclose(np.cov(drawn.T), covariance(0.15), atol=0.02)
    is_seen = (rows["month"] < 4).to_numpy()
    seen = covariance(0.15)[:, is_seen]
    forecast = likelihood.with_lasting_errors(predicted, likelihood.dispersion_parameters({}), is_seen)
    expected = seen[~is_seen] @ np.linalg.solve(seen[is_seen], errors[is_seen])
    np.testing.assert_allclose(np.log(forecast / predicted)[~is_seen], expected, atol=1e-12)


def test_a_fit_finds_a_catchability_that_is_left_out_and_hands_it_on(tmp_path):
    values = 5e7 * np.exp(-0.2 * np.arange(6))
    rows = pd.DataFrame({"year": 2000, "month": np.arange(1, 7), "index": values}).to_csv(index=False)
    fit = fe_fish.fit(surveyed(tmp_path, rows), tmp_path / "out")
    found = values_of(fe_fish.load(tmp_path / "out/fitted.toml"))
    assert found["natural_mortality"] == pytest.approx(0.2 / MONTH, rel=1e-4)
    assert found["indices.survey.catchability"] == pytest.approx(5e7 / 8e-4 * 0.2 / (1 - np.exp(-0.2)), rel=1e-4)
    assert "indices.survey.catchability" in fit.case.settings.estimate.parameters


def indexed(name, folder, likelihood):
    """Return a bundled case with an index whose drifting catchability, exponent and selectivity are estimated."""
    places = {"region": ["north", "tropics"]} if name == "atlantic-bigeye" else {}
    case = fe_fish.load(name, CASES[name])
    year, month = case.settings.time.start.split("-")
    rows = pd.DataFrame(
        {"year": year, "month": int(month) + np.arange(2), "index": [2.0, 3 * (likelihood == "lognormal")]}
    )
    rows.assign(**places).to_csv(folder / f"{name}.csv", index=False)
    gear = {
        "type": "double-normal",
        "peak": "51 cm",
        "width": "20 cm",
        "fall": "30 cm",
        "plateau": "12 cm",
        "floor": 0.3,
    }
    own = {"sd": 0.3} if likelihood == "lognormal" else {"likelihood": "tweedie"}
    index = {"file": str(folder / f"{name}.csv"), "unit": "kg", "selectivity": gear, "exponent": 0.7} | own
    keys = ["exponent", "selectivity.peak", "selectivity.fall", *(["sd"] if "sd" in own else ["dispersion", "power"])]
    of_stock = "growth.rate" if places else "swim_speed"
    names = [of_stock, "varying.indices.i.catchability", *(f"indices.i.{key}" for key in keys)]
    drifting = {"indices.i.catchability": {"by": "month", "sd": 0.1, "correlation": 1}}
    return case.with_entries({"indices.i": index, "varying": drifting, "estimate": {"parameters": names}})


KINDS = {"box-basin": "lognormal", "layered-basin": "tweedie", "atlantic-bigeye": "lognormal"}


@pytest.mark.parametrize("name", KINDS)
def test_derivatives_of_indices_are_exact(tmp_path, name):
    check_derivatives(indexed(name, tmp_path, KINDS[name]))


@pytest.mark.slow
def test_derivatives_of_indices_are_exact_on_two_ranks(on_ranks, saved, tmp_path):
    cases = [saved(indexed(name, tmp_path, kind), f"{name}.toml") for name, kind in KINDS.items()]
    script = "import sys, fe_fish; from tests.derivatives import check_derivatives\n"
    script += "for name in sys.argv[1:]: check_derivatives(fe_fish.load(name))"
    on_ranks("-c", script, *cases, ranks=2)


def test_a_double_normal_selectivity_has_its_shape_and_can_be_shared(tmp_path):
    gear = {"peak": "60 cm", "width": "10 cm", "plateau": "20 cm", "fall": "5 cm", "smallest_share": 0.1, "floor": 0.4}
    fleets = {"a": {"selectivity": {"type": "double-normal", **gear}}, "b": {"selectivity": {"same_as": "a"}}}
    changes = {"fleets": {name: fleet | {"effort": 1, "catchability": "1e-7 / s"} for name, fleet in fleets.items()}}
    case = surveyed(tmp_path, changes=changes, catchability=1e-7, selectivity={"same_as": "a"})
    made = formulation_of(case)
    laws = Program(made.equation.space, {**made.catchability, **made.indices})
    found = laws(values_of(case) | {"length": np.array([0.0, 0.5, 0.6, 0.8, 0.85, 2])})
    assert len(found) == 3
    for each in found.values():
        np.testing.assert_allclose(1e7 * each, [0.1, 0.1 + 0.9 / np.e, 1, 1, 0.4 + 0.6 / np.e, 0.4])


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (ROWS, {"unit": None}, "counts fish or weighs them"),
        (ROWS, {"unit": "hooks"}, "unit"),
        (ROWS, {"sd": None}, "give its error"),
        (ROWS, {"selectivity": {"same_as": "net"}}, "no fleet 'net'"),
        (ROWS, {"add_up": ["vessel"]}, "not for an index"),
        (ROWS.replace(",3\n", ",0\n"), {}, "tweedie"),
        (ROWS.replace(",3\n", ",-3\n"), {}, "line 2.*negative"),
        (ROWS.replace("cpue", "rate"), {}, "no column 'index'"),
        (ROWS.replace("2000", "1990"), {}, "none of its rows"),
        ("year,month,index,cv\n2000,1,3,20\n", {}, "0.2 is 20%"),
        ("year,month,index,cv,sd\n2000,1,3,0.2,0.2\n", {}, "both as"),
    ],
)
def test_faulty_index_keys_and_rows_are_refused(tmp_path, rows, keys, message):
    with pytest.raises(fe_fish.InputError, match=message):
        table_of(surveyed(tmp_path, rows, **keys))


def test_a_prior_on_an_unstated_catchability_is_refused(tmp_path):
    with pytest.raises(fe_fish.InputError, match="give it a value to start from"):
        surveyed(tmp_path, changes={"estimate.priors": {"indices.survey.catchability": {"sd": "20 %"}}})


def test_a_prediction_does_not_depend_on_which_other_rows_are_in_the_period(tmp_path):
    whole = surveyed(tmp_path, exponent=0.5, catchability=100)
    first = table_of(whole.with_entries({"time.months": 3}))["predicted"]
    assert first.tolist() == pytest.approx(table_of(whole)["predicted"][:1].tolist(), rel=1e-9)


def test_a_catchability_is_put_at_its_best_value_without_a_run(tmp_path):
    """For a lognormal index that value makes the mean of the logarithmic residuals zero."""
    (tmp_path / "index.csv").write_text("year,month,index\n2000,1,3\n2000,2,5\n")
    index = {"file": "index.csv", "unit": "t", "sd": 0.2, "catchability": 1}
    names = ["natural_mortality", "indices.survey.catchability"]
    case = uniform_sea(
        tmp_path, {"indices.survey": index, "estimate.parameters": names, "initial.density": "1e-7 / m^3"}
    )
    problem, predictor = problem_of(case, MPI.COMM_SELF)
    start = np.array([1.1, 30 / problem.predictions(np.ones(2)).mean()])
    problem.cost(start)
    steps = predictor.simulator.dynamics.stepper.steps
    best = problem.with_best_factors(start, np.ones(2, bool))
    assert np.log(problem.predictions(best) / [3, 5]).mean() == pytest.approx(0, abs=1e-5)
    assert (best[0], predictor.simulator.dynamics.stepper.steps) == (1.1, steps)


def test_an_offset_is_a_share_of_the_mean_index_and_lets_it_have_zeros(tmp_path):
    rows = "year,month,index\n2000,1,8\n2000,2,0\n"
    table = table_of(surveyed(tmp_path, rows, offset=0.25))
    np.testing.assert_allclose(table["residual"], np.log((table["observed"] + 1) / (table["predicted"] + 1)) / 0.2)
    with pytest.raises(fe_fish.InputError, match="give an `offset`"):
        table_of(surveyed(tmp_path, rows))
