"""What `verify` says and checks of equations that are not the papers'."""

from pathlib import Path

import pytest
import ufl

import fe_fish
from demos import predator_prey
from fe_fish.simulation.case import formulation_of
from fe_fish.verification.scope import departures_of, theorems_for

OF_THE_SOLUTION = {"existence and uniqueness", "continuous dependence", "comparison"}
OF_THE_FORM = {"continuity and coercivity", *OF_THE_SOLUTION}


def crowding(p, q, crowding_rate):
    return crowding_rate * p * p * q


@pytest.mark.parametrize(
    ("change", "lost", "cause"),
    [
        (lambda case: case.with_term("leak", lambda p, q: 1e-8 * p * q), set(), ""),
        (
            lambda case: case.with_term("c", crowding, crowding_rate="1e-6 m^3/s"),
            OF_THE_FORM,
            "nonlinear by the term 'c'",
        ),
        (lambda case: case.with_term("stocking", lambda q: -1e-9 * q), {*OF_THE_FORM, "positivity"}, "'stocking'"),
        (
            lambda case: case.with_term("drift", lambda p, q, grad: p * grad(q)[0]),
            {*OF_THE_FORM, "positivity"},
            "moved by the term 'drift'",
        ),
        (
            lambda case: case.with_entries({"recruitment": {"unfished": "1e9 / year", "steepness": 0.8}}),
            {*OF_THE_SOLUTION, "Lipschitz recruitment"},
            "[recruitment]",
        ),
    ],
)
def test_each_departure_from_the_papers_loses_only_the_theorems_that_rest_on_it(small, change, lost, cause):
    case = change(small)
    theorems = theorems_for(departures_of(case.settings, formulation_of(case), has_theory=True))
    assert {each["name"] for each in theorems if not each["applies"]} == lost
    assert all(cause in each["reason"] for each in theorems if not each["applies"])
    assert {each["name"] for each in theorems if each["checked"]} == {"positivity", "conservation"}


@pytest.mark.slow
def test_a_nonlinear_case_passes_the_checks_that_hold_for_any_equation(small, tmp_path):
    summary = fe_fish.verify(small.with_term("crowding", crowding, crowding_rate="1e-6 m^3/s"), tmp_path)
    assert summary["passed"]
    names = [check["name"].removeprefix("ocean-size: ") for check in summary["checks"]]
    assert names == ["positivity", "conservation", "back ends agree in the density", "back ends agree in the gradient"]
    assert "Which theorems apply" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_term_that_takes_fish_which_are_not_there_fails_the_check_of_positivity(small):
    summary = fe_fish.verify(small.with_term("poaching", lambda q, lat: 1e-9 * ufl.exp(-lat / 50) * q))
    assert [check["name"] for check in summary["checks"] if not check["passed"]] == ["ocean-size: positivity"]


@pytest.mark.slow
def test_the_command_verifies_a_coupled_model_on_two_ranks(command, tmp_path):
    code = Path(predator_prey.__file__)
    printed = command("verify", code.with_suffix(".toml"), "--laws", code, "--out", tmp_path, ranks=2).stdout
    assert "ok     predator-prey: conservation" in printed
    assert "predator-prey: order in time: 2\n" in printed
    assert "the model 'predator-prey' is not one of the papers'" in printed
