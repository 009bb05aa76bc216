"""Whole fits and twin experiments: their estimates, errors, warnings and resumption."""

import json

import numpy as np
import pytest

import fe_fish
from demos import fit_your_data, paper_experiments
from fe_fish.estimation.optimisers import Search
from fe_fish.estimation.problem import Problem

FLEET = "fleets.purse_seine"
OFF = {
    "parameters.natural_mortality": "3e-8 / s",
    "parameters.swim_speed": "12 m/s",
    f"{FLEET}.catchability": "8e-8 / s",
}
TRUTH = [0.35e-9, 10, 4.2438e-8, 6.43e-8]


def values(summary):
    """Return the values of a summary's estimates, in order."""
    return [estimate["value"] for estimate in summary["estimates"].values()]


def test_a_run_is_fitted_from_the_command_line_on_two_ranks(command, observed, saved, tmp_path):
    command("fit", saved(observed.with_entries(OFF)), "--out", tmp_path / "fit", ranks=2)
    summary = json.loads((tmp_path / "fit/summary.json").read_text())
    assert summary["converged"]
    assert values(summary) == pytest.approx(TRUTH, rel=1e-5)
    speed = summary["estimates"]["swim_speed"]
    assert (speed["unit"], speed["relative"]) == ("m/s", pytest.approx(10 / 12, rel=1e-5))
    assert 0 < speed["sd"] < 1
    assert fe_fish.load(tmp_path / "fit/fitted.toml").settings.parameters.swim_speed == speed["value"]
    assert (tmp_path / "fit/report.html").read_text().count("data:image/png") == 9
    assert not (tmp_path / "fit/progress.json").exists()


@pytest.mark.parametrize("method", ["l-bfgs-b", "sine"])
def test_quasi_newton_methods_recover_the_truth(observed, method):
    bounds = {"swim_speed": ["1 m/s", "20 m/s"], "fleets": {"purse_seine": {"catchability": ["0 / s", "2e-7 / s"]}}}
    found = fe_fish.fit(observed.with_entries(OFF | {"estimate.method": method, "estimate.bounds": bounds})).summary
    assert found["converged"]
    assert values(found) == pytest.approx(TRUTH, rel=1e-3)


def test_errors_agree_between_both_hessians_and_the_profile(unobserved):
    case = unobserved.with_entries({"twin.noise": True, "estimate.restarts": 2, "estimate.profiles": ["swim_speed"]})
    expected = fe_fish.twin(case).summary
    observed = fe_fish.twin(unobserved.with_entries({"twin.noise": True, "estimate.hessian": "observed"})).summary
    for name, estimate in expected["estimates"].items():
        assert observed["estimates"][name]["sd"] == pytest.approx(estimate["sd"], rel=0.05)
    speed = expected["estimates"]["swim_speed"]
    profile = expected["profiles"]["swim_speed"]
    assert profile["by_dataset"].keys() == {f"{FLEET}.catch", f"{FLEET}.lengths"}
    np.testing.assert_allclose(np.sum(list(profile["by_dataset"].values()), axis=0), profile["rises"], atol=1e-6)
    interval = (np.array(expected["profiles"]["swim_speed"]["interval"]) - speed["value"]) / speed["sd"]
    assert interval == pytest.approx([-1.96, 1.96], abs=0.1)
    assert [start["cost"] for start in expected["restarts"]] == pytest.approx([observed["cost"]] * 3, abs=1e-3)


def test_a_prior_and_the_data_combine_by_their_precisions(observed):
    """Precisions add only under a true likelihood, so the catches are fitted by their median and not their mean."""
    case = observed.with_entries({"estimate.parameters": ["swim_speed"], f"{FLEET}.catch_likelihood.centre": "median"})
    alone = fe_fish.fit(case).summary["estimates"]["swim_speed"]
    prior = {"mean": f"{10 + alone['sd']} m/s", "sd": f"{100 * alone['sd']} cm/s"}
    both = fe_fish.fit(case.with_entries({"estimate.priors.swim_speed": prior})).summary["estimates"]["swim_speed"]
    assert (both["value"] - 10, both["sd"]) == pytest.approx((alone["sd"] / 2, alone["sd"] / 2**0.5), rel=0.02)


def test_an_estimate_at_its_bound_has_no_error(observed):
    found = fe_fish.fit(observed.with_entries(OFF | {"estimate.bounds.swim_speed": ["11 m/s", "13 m/s"]})).summary
    speed = found["estimates"]["swim_speed"]
    assert (found["converged"], speed["value"], speed["sd"], speed["at_bound"]) == (True, pytest.approx(11), None, True)


@pytest.mark.parametrize("hessian", ["expected", "observed"])
def test_parameters_that_lengths_cannot_determine_are_named(observed, hessian):
    trio, inert = ["fecundity_max", "weight_coefficient", "spawning_half_saturation"], "fleets.idle.catchability"
    changes = {f"{FLEET}.catch": None, "fleets.idle.effort": 0, "estimate.parameters": [*trio, inert, "growth_rate"]}
    found = fe_fish.twin(observed.with_entries(changes | {"estimate.hessian": hessian})).summary
    assert [group["parameters"] for group in found["undetermined"]] == [[inert], trio]
    assert "fecundity_max^1 * weight_coefficient^1 * spawning_half_saturation^-1" in found["undetermined"][1]["message"]
    assert [estimate["sd"] is None for estimate in found["estimates"].values()] == [True] * 4 + [False]
    assert found["estimates"]["growth_rate"]["error"] == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
def test_the_negative_binomials_parameters_are_recovered(unobserved):
    names = [f"{FLEET}.catch_likelihood.dispersion", f"{FLEET}.catch_likelihood.zero_share", f"{FLEET}.catchability"]
    changes = {
        f"{FLEET}.catch_likelihood": "negative-binomial",
        "output.grid": "3 degree",
        "estimate.parameters": names,
    }
    found = fe_fish.twin(unobserved.with_entries(changes | {"twin.noise": True})).summary
    assert found["converged"]
    for estimate in found["estimates"].values():
        assert abs(estimate["value"] - estimate["truth"]) < 3 * estimate["sd"] < estimate["truth"]


def test_a_stopped_fit_resumes_without_repeating_work(observed, tmp_path, monkeypatch):
    case, calls, gradient = observed.with_entries(OFF), [], Problem.gradient
    monkeypatch.setattr(Problem, "gradient", lambda *arguments: calls.append(1) or gradient(*arguments))
    unbroken, needed = fe_fish.fit(case).summary, len(calls)

    def stop(label, iteration, total):
        if iteration == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fe_fish.fit(case, tmp_path, progress=stop)
    with pytest.raises(fe_fish.InputError, match="--resume"):
        fe_fish.fit(case, tmp_path)
    with pytest.raises(fe_fish.InputError, match=r"time\.months was 3 and is now 2"):
        fe_fish.fit(case.with_entries({"time.months": 2}), tmp_path, resume=True)
    assert fe_fish.fit(case, tmp_path, resume=True).summary["history"] == unbroken["history"]
    assert len(calls) == 2 * needed


def test_a_fit_that_runs_out_of_iterations_warns_that_it_has_not_converged(observed):
    found = fe_fish.fit(observed.with_entries(OFF | {"estimate.max_iterations": 1})).summary
    assert not found["converged"]
    assert "NOT converged" in found["warnings"][0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimate.parameters": ["swim_sped"]}, "estimate.parameters: .*'swim_speed'"),
        ({"estimate.parameters": []}, "list what to estimate"),
        ({"estimate.bounds.swim_speed": ["1 m/s", "2 m/s"]}, "estimate.bounds.swim_speed: .* holds the case's value"),
        ({"estimate.priors.swim_speed.sd": "2 kg"}, "estimate.priors.swim_speed: the unit"),
        ({f"{FLEET}.catch": None, f"{FLEET}.lengths": None}, "nothing to fit"),
        ({"time.start": "1990-01"}, "none of its rows can be used.*outside the period"),
    ],
)
def test_faulty_settings_of_a_fit_are_refused_with_the_entrys_name(observed, changes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.fit(observed.with_entries(changes))


def test_the_fit_demo_recovers_the_swim_speed(tmp_path):
    found = fit_your_data.main(tmp_path, "8 degree").summary["estimates"]
    assert abs(found["swim_speed"]["value"] - 10) < 3 * found["swim_speed"]["sd"] < 3


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_intervals_of_noisy_twins_cover_the_truth_about_95_percent_of_the_time(unobserved):
    case, covered = unobserved.with_entries({"twin.noise": True, "solver.tolerance": 1e-10}), []
    for seed in range(200):
        estimates = fe_fish.twin(case.with_entries({"twin.seed": seed})).summary["estimates"].values()
        covered.append([abs(e["value"] - e["truth"]) <= 1.96 * e["sd"] for e in estimates])
    print("coverage", shares := np.mean(covered, axis=0))
    assert ((shares >= 0.9) & (shares <= 0.99)).all()


@pytest.mark.long
@pytest.mark.timeout(7200)
@pytest.mark.parametrize(("number", "papers_iterations"), [("1", 20), ("2", 59)])
def test_the_papers_twin_experiments_recover_the_truth_in_fewer_iterations(number, papers_iterations):
    for summary in paper_experiments.experiment(fe_fish.load("indian-ocean", paper_experiments.PAPER), number, 5):
        assert summary["largest_error"] < 1e-3
        assert summary["iterations"] < papers_iterations


def test_the_expected_iterations_follow_the_rate_at_which_gains_fall():
    search = Search(None, np.zeros(1), np.ones(1), max_iterations=100)
    search.costs = list(500 * 0.1 ** np.arange(3) / 0.9)  # gains of 500 and 50, so that five more reach 5e-4
    search.points = [None] * 3
    assert search.expected_iterations() in (7, 8)
    search.costs = [3.0, 2.0, 0.0]
    assert search.expected_iterations() is None
