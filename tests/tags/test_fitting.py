"""Fits to recaptures: their derivatives, their likelihoods, and what they recover from fish that walk at random."""

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from scipy import optimize, stats

import fe_fish
from fe_fish.case.domain import SIDES
from fe_fish.case.estimation import CatchLikelihood
from fe_fish.estimation.jobs import problem_of
from fe_fish.observations.datasets import DataKind, Dataset
from fe_fish.observations.likelihoods.recaptures import OverdispersedCounts
from fe_fish.simulation.tags.ledger import by_months_at_liberty
from tests.derivatives import check_derivatives
from tests.marks import slow
from tests.tags.seas import DEATHS, FISHING, METRES, MONTH, even_sea, recaptures, release
from tests.tags.tagged_cases import with_tags


@pytest.mark.parametrize(
    ("name", "driven", "likelihood"),
    [
        ("box-basin", False, "poisson"),
        ("box-basin", True, "conditional"),
        slow("layered-basin", True, "negative-binomial"),
        ("atlantic-bigeye", True, "negative-binomial"),
    ],
)
def test_tag_derivatives_are_exact(tmp_path, name, driven, likelihood):
    check_derivatives(with_tags(name, tmp_path, driven, likelihood), away=0.02)


@pytest.mark.slow
def test_tag_derivatives_are_exact_if_the_catch_is_taken_at_the_start(tmp_path):
    case = with_tags("box-basin", tmp_path, True, "poisson").with_entries({"time.catch_taken": "at-start"})
    check_derivatives(case, away=0.02)


@pytest.mark.slow
def test_tag_derivatives_are_exact_with_a_spread_of_lengths_and_a_variance_in_proportion_to_the_mean(tmp_path):
    case = with_tags("box-basin", tmp_path, True, "poisson")
    changes = {"tags.likelihood": "negative-binomial", "tags.overdispersion": 3, "tags.length_sd": "5 cm"}
    case = case.with_entries(
        changes | {"estimate.parameters": [*case.settings.estimate.parameters, "tags.overdispersion"]}
    )
    check_derivatives(case, away=0.02)
    problem = problem_of(case, MPI.COMM_WORLD)[0]
    (dataset, likelihood, slots), *_ = (term for term in problem.terms if term.dataset.name == "tags.counts")
    means = problem.predictions(problem.controls.start)[slots]
    expected = -stats.nbinom.logpmf(dataset.rows["value"], means / 2, 1 / 3).sum()
    assert likelihood.cost(means, {"tags.overdispersion": 3})[0] == pytest.approx(expected)


@pytest.mark.slow
def test_tag_derivatives_are_exact_with_open_edges_after_a_spin_up_with_little_memory(tmp_path):
    sides = dict.fromkeys(SIDES, "same") | {"east": "empty"}
    changes = {"domain.resolution": "14 degree", "time.step": "15 day", "domain.open": sides}
    case = with_tags("box-basin", tmp_path, False, "poisson", changes | {"parameters.swim_speed": "2 m/s"})
    check_derivatives(case.with_entries({"spin_up.years": 1, "estimate.memory": "0.25 MB"}), away=0.02)


@pytest.mark.slow
def test_tag_gradients_match_on_two_ranks(on_ranks, saved, tmp_path):
    splits = [
        ("box-basin", {"solver.size_ranks": 1}),
        ("box-basin", {"solver.size_ranks": 2}),
        ("atlantic-bigeye", {}),
    ]
    cases = [
        with_tags(name, tmp_path / str(n), True, "poisson").with_entries(split)
        for n, (name, split) in enumerate(splits)
    ]
    script = """
import sys, fe_fish
from mpi4py import MPI
from fe_fish.estimation.jobs import problem_of
from tests.derivatives import check_derivatives
for case in map(fe_fish.load, sys.argv[1:]):
    check_derivatives(case, away=0.02)
    shared = problem_of(case, MPI.COMM_WORLD)[0]
    unsplit = {} if case.settings.model == "age-size" else {"solver.size_ranks": None}
    alone = problem_of(case.with_entries(unsplit), MPI.COMM_SELF)[0]
    assert abs(shared.cost(shared.controls.start) / alone.cost(alone.controls.start) - 1) < 1e-8
"""
    on_ranks("-c", script, *(saved(case, f"{n}.toml") for n, case in enumerate(cases)), ranks=2)


SEEN = [
    release(tags=990, recaptured=0),
    release(tags=4, recaptured=1, rec_date="2000-02", rec_lon=63.5, rec_lat=1.0),
    release(tags=1, recaptured=1, rec_date="2000-02", rec_lon=60.0, rec_lat=-2.0),
    release(tags=3, recaptured=1, rec_date="2000-04", rec_lon=66.0, rec_lat=1.0),
    release(tags=2, recaptured=1, rec_date="2000-04"),
]


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial", "conditional"])
def test_the_cost_is_the_likelihood_of_all_cells_of_a_run(tmp_path, likelihood):
    tags = {"tags.likelihood": likelihood, "tags.misplaced": 0, "tags.mixing": 1, "time.months": 4}
    tags |= {"tags.dispersion": 1} if likelihood == "negative-binomial" else {}
    case = even_sea(tmp_path, SEEN, tags | {"estimate.parameters": ["diffusion_min", "natural_mortality"]})

    def by_scipy(case):
        table = recaptures(case, tmp_path)[0]
        totals = table.groupby("month")["expected"].sum()[[2, 3, 4]]
        cells = table.set_index(["month", "west", "south"])["expected"]
        seen = cells[[(2, 62, 0), (2, 59, -3), (4, 65, 0)]].to_numpy() / totals[[2, 2, 4]].to_numpy()
        counts = {"poisson": stats.poisson(totals), "negative-binomial": stats.nbinom(1, 1 / (1 + totals))}
        of_counts = counts[likelihood].logpmf([5, 0, 5]).sum() if likelihood in counts else 0.0
        return -of_counts - np.log(seen) @ [4, 1, 3]

    problem = problem_of(case, MPI.COMM_SELF)[0]
    other = {"parameters.diffusion_min": "3e4 m^2/s", "parameters.natural_mortality": f"{5 * DEATHS / MONTH} / s"}
    rise = problem.cost(np.array([3.0, 5.0])) - problem.cost(np.ones(2))
    assert rise == pytest.approx(by_scipy(case.with_entries(other)) - by_scipy(case), rel=1e-5)


def test_the_information_on_the_dispersion_is_the_variance_of_its_score():
    mean, size, counts = np.array([1e-3, 0.4, 30]), 0.3, np.arange(20_000)[:, None]
    dataset = Dataset("", DataKind("tag counts"), pd.DataFrame({"value": mean}), CatchLikelihood())
    likelihood = OverdispersedCounts(dataset)
    logs = [stats.nbinom.logpmf(counts, each, each / (each + mean)) for each in (size - 1e-6, size, size + 1e-6)]
    variance = (np.exp(logs[1]) * ((logs[2] - logs[0]) / 2e-6) ** 2).sum(axis=0)
    root = likelihood.dispersion_roots(mean, {"dispersion": size})["dispersion"]
    np.testing.assert_allclose(root**2, variance, 1e-3)


def walkers(random, diffusion, drift, reporting, count=3000):
    """Return a table of tagged fish that walk at random in a uniform sea without edges, with a row for each fish."""
    event = np.arange(count) % 3
    lon, lat = np.array([61.0, 64, 62])[event], np.array([0.0, 1, -1])[event]
    months = random.exponential(1 / (DEATHS + FISHING), count)
    when = event + 0.5 + months
    is_back = (random.random(count) < reporting * FISHING / (DEATHS + FISHING)) & (when < 9)
    east, north = np.sqrt(2 * diffusion * months * MONTH) * random.normal(size=(2, count)) / METRES
    fates = {"rec_date": [f"2000-{int(each) + 1:02}" for each in when], "rec_lat": lat + north}
    fates["rec_lon"] = np.where(random.random(count) < 0.3, np.nan, lon + east + drift * months * MONTH / METRES)
    rows = {"event": event, "rel_date": [f"2000-{each + 1:02}" for each in event], "rel_lon": lon, "rel_lat": lat}
    return pd.DataFrame(rows).assign(recaptured=1 * is_back).join(pd.DataFrame(fates)[is_back])


def test_a_fit_recovers_diffusion_drift_mortality_and_reporting(tmp_path):
    truth = {"diffusion_min": 6e3, "drift_east": 0.015, "natural_mortality": DEATHS / MONTH, "tags.reporting.net": 0.6}
    rows = walkers(np.random.default_rng(1), 6e3, 0.015, 0.6, 9000)
    changes = {"domain.resolution": "0.8 degree", "time.months": 9, "time.step": "15 day", "tags.mixing": 1}
    changes |= {"tags.reporting.net": 0.9, "parameters.natural_mortality": f"{0.2 / MONTH} / s"}
    changes |= {"parameters.drift_east": "0.005 m/s", "parameters.temperature_exponent": 0}
    case = even_sea(tmp_path, rows, changes | {"parameters.forage_exponent": 0})  # so that diffusion_min is all of it
    fit = fe_fish.fit(case.with_entries({"estimate.parameters": list(truth)}), tmp_path / "fit")
    assert fit.summary["converged"]
    for name, value in truth.items():
        estimate = fit.summary["estimates"][name]
        assert abs(estimate["value"] - value) < 2 * estimate["sd"] < 0.35 * value, name
    attrition = fit.summary["tags"]["by_months_at_liberty"]
    assert sum(attrition["observed"]) == pytest.approx(sum(attrition["expected"][1:]), rel=1e-3)
    assert fit.summary["rows"]["tags.recaptures"]["in_the_months_of_mixing"] > 0
    page = (tmp_path / "fit/report.html").read_text()
    assert all(heading in page for heading in ("Tagged fish", "Attrition", "Movement of tagged fish", "tags.places"))


def test_a_twin_experiment_recovers_parameters_from_tags(tmp_path):
    case = even_sea(tmp_path, SEEN, {"estimate.parameters": ["diffusion_min", "fleets.net.catchability"]})
    assert fe_fish.twin(case).summary["largest_error"] < 1e-3


def test_growth_fitted_to_tags_matches_fabens_method(tmp_path):
    random = np.random.default_rng(0)
    start, days = random.uniform(42, 70, 200), random.integers(10, 500, 200)
    end = start + (90 - start) * -np.expm1(-0.8 * days / 365.25) + random.normal(0, 2, 200)
    rows = pd.DataFrame(release(tags=1, rel_date="2000-01-10", rel_length_cm=start, recaptured=1, rec_length_cm=end))
    rows = rows.assign(rec_date=pd.Timestamp("2000-01-10") + pd.to_timedelta(days, "D"), rec_length_type="FL")
    rows.loc[:9, ["rec_length_type", "rec_length_cm"]] = "LD1", 20.0
    growth = {"law": "von-bertalanffy", "rate": "0.5 / year", "asymptote": "100 cm"}
    changes = {"tags.grows": True, "tags.likelihood": "none", "tags.growth": {}, "parameters.growth": growth}
    changes |= {"time": {"months": 18, "step": "30 day"}, "domain.resolution": "10 degree"}
    case = even_sea(
        tmp_path, rows, changes | {"estimate.parameters": ["growth.rate", "growth.asymptote", "tags.growth.sd"]}
    )
    summary = fe_fish.fit(case, tmp_path / "fit").summary

    used = (np.arange(200) >= 10) & (days >= 30)

    def fabens(_, rate, asymptote):
        return (start + (asymptote - start) * -np.expm1(-rate * days / 365.25))[used]

    best, covariance = optimize.curve_fit(fabens, None, end[used], [0.5, 100])
    rate, asymptote, dispersion = summary["estimates"].values()
    units = np.array([365.25 * 86400, 100])
    np.testing.assert_allclose(units * [rate["value"], asymptote["value"]], best, rtol=0.005)
    np.testing.assert_allclose(units * [rate["sd"], asymptote["sd"]], np.sqrt(covariance.diagonal()), rtol=0.02)
    assert 100 * dispersion["value"] == pytest.approx(
        np.sqrt(np.mean((fabens(None, *best) - end[used]) ** 2)), rel=0.005
    )
    assert summary["rows"]["tags.growth"]["used"] == used.sum()


def test_recaptures_in_a_table_of_their_own_give_the_same_cost(tmp_path):
    estimate = {"estimate.parameters": ["diffusion_min"], "output.grid": "6 degree"}
    together = problem_of(even_sea(tmp_path, SEEN, estimate), MPI.COMM_SELF)[0].cost(np.ones(1))
    (tmp_path / "back.csv").write_text(
        "group;year;month;west;east;south;north;recaptured\n"
        "a;2000;2;62;68;0;6;4\na;2000;2;56;62;-6;0;1\na;2000;4;62;68;0;6;3\na;2000;4;;;;;2\n"
    )
    apart = even_sea(tmp_path, [release()], estimate | {"tags.recaptures": "back.csv"})
    assert problem_of(apart, MPI.COMM_SELF)[0].cost(np.ones(1)) == pytest.approx(together, rel=1e-12)


def observed(folder, rows, changes):
    """Return the tables and the joined warnings of a fit that stays at the case's own values."""
    estimate = {"estimate": {"parameters": ["diffusion_min"], "max_iterations": 0}}
    fit = fe_fish.fit(even_sea(folder, rows, changes | estimate))
    return fit.tables, " ".join(fit.summary["warnings"])


def test_a_fleet_that_reports_nothing_kills_tags_but_has_no_rows(tmp_path):
    def counts(share):
        changes = {"fleets.silent": {"effort": 1, "catchability": "1 / year"}, "tags.reporting.silent": share}
        return observed(tmp_path, [row | {"rec_fleet": "net"} for row in SEEN], changes)[0]["tags.counts"]

    none, next_to_none = counts(0), counts(1e-9)
    assert set(none["fleet"]) == {"net"} != set(next_to_none["fleet"])
    np.testing.assert_allclose(none["predicted"], next_to_none.query("fleet == 'net'")["predicted"])


def test_recaptures_of_other_species_are_left_out(tmp_path):
    (tmp_path / "back.csv").write_text("event,date,species,recaptures\nA,2000-03,SKJ,5\nA,2000-03,YFT,70\n")
    rows = [release(species="SKJ", tags=4), release(species="YFT")]
    tables, warnings = observed(tmp_path, rows, {"tags.recaptures": "back.csv", "tags.species": "skj"})
    assert tables["tags.counts"]["observed"].sum() == 5
    for phrase in ("1 of other species", "no recapture has a position", "more fish are recaptured than were released"):
        assert phrase in warnings


def test_a_recapture_may_be_given_by_a_cell_and_a_date_without_the_recaptured_column(tmp_path):
    cell = {"rec_west": 60, "rec_east": 65, "rec_south": 0, "rec_north": 5}
    rows = [*SEEN[:2], release(tags=7, rec_date="2000-02", **cell)]
    places = observed(tmp_path, rows, {})[0]["tags.places"].dropna(subset="west")
    assert dict(zip(places["west"], places["observed"] * places["fish"], strict=True)) == pytest.approx({60: 7, 62: 4})
    with pytest.raises(fe_fish.InputError, match="does not agree with the row's date"):
        observed(tmp_path, [release(recaptured=0, rec_date="2000-02")], {})


@pytest.mark.parametrize("job", [fe_fish.sensitivity, fe_fish.project, fe_fish.converge])
def test_jobs_that_need_a_stock_refuse_a_case_of_tags_alone(tmp_path, job):
    with pytest.raises(fe_fish.InputError, match=r"tags\.alone: .* is of a stock"):
        job(even_sea(tmp_path, SEEN))


def test_each_recapture_is_given_to_its_fleet_or_counted_as_left_out(tmp_path):
    (tmp_path / "effort.csv").write_text("west,east,south,north,effort\n50,65,-12,12,100\n")
    back = {
        "recaptured": 1,
        "tags": 1,
        "rec_date": "2000-03",
        "rec_lat": 0.5,
        "rec_lon": 60,
        "rec_flag": "JP",
        "rec_gear": "PL",
    }
    rows = [
        release(**back),
        release(**back | {"rec_lon": 70, "tags": 2}),  # where its fleet has no effort
        release(**back | {"rec_flag": "US", "tags": 4}),
        release(**back | {"rec_lon": 100}),
        release(**back | {"rec_date": "1999-12"}),
        release(**back | {"rec_date": "2000-06"}),
    ]
    changes = {"fleets.net.effort": "effort.csv", "tags.recaptured_by": {"jp pl": "net"}, "tags.follow": 4}
    case = even_sea(tmp_path, rows, changes | {"estimate": {"parameters": ["diffusion_min"], "max_iterations": 0}})
    dropped = {"outside_the_domain": 1, "before_their_release": 1}
    dropped["after_the_months_that_are_followed"] = 1

    fit = fe_fish.fit(case)
    assert (
        fit.summary["rows"]["tags.recaptures"] == {"read": 6, "used": 2, "by_fleets_that_the_case_lacks": 1} | dropped
    )
    assert [fit.tables[name]["observed"].max() for name in ("tags.counts", "tags.places")] == [3, 1]
    assert any("2 fish were recaptured on land or where no effort is" in each for each in fit.summary["warnings"])

    fit = fe_fish.fit(case.with_entries({"tags.other_fleets": "0.1 / year"}))
    assert fit.summary["rows"]["tags.recaptures"] == {"read": 6, "used": 3} | dropped
    assert fit.tables["tags.counts"].groupby("fleet")["observed"].sum().to_dict() == {"net": 1, "other_fleets": 6}


def test_a_quarters_recaptures_are_shown_in_each_of_its_months_after_release():
    first, months, tags = map(np.array, ([-1, 2, 3], [3, 3, 1], [4.0, 9.0, 1.0]))
    assert by_months_at_liberty(first, months, tags, 6).tolist() == [2, 2, 3, 4, 3, 0]
