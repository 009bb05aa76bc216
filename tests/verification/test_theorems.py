import dataclasses
import json

import pytest
import ufl

import fe_fish
from fe_fish.fem.dolfinx_backend.assembler import Assembler
from fe_fish.fem.stepping.time_stepping import Stepper
from fe_fish.io.output.summaries import VerificationSummary
from fe_fish.models.age_size import theory as age_size_theory
from fe_fish.verification import backends, bounds, sharp, trajectories
from fe_fish.verification.subjects import plain_galerkin
from fe_fish.verification.theorems import subject_of
from tests.marks import slow_except
from tests.summaries import assert_as_declared

UNFISHED = "--set", "parameters.natural_mortality=0.01 / year", "--set", "fleets={}"
CASES = {
    "box-basin": {"domain.resolution": "10 degree", "parameters.recruitment_max": "3e-8 / m^3 / s"},
    "atlantic-bigeye": {"age.max": "5 year", "parameters.dispersion": "10 cm^2 / year"},
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return fe_fish.load(request.param, CASES[request.param])


@pytest.mark.slow
def test_verify_quick_passes_all_its_checks_on_two_ranks(command, tmp_path):
    command("verify", "--quick", "--out", tmp_path, ranks=2)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert_as_declared(summary, VerificationSummary, "verification")
    checks = {check["name"]: check for check in summary["checks"]}
    assert len(checks) == 54
    assert all(check["passed"] and None not in (check["measured"], check["bound"]) for check in checks.values())
    assert {"ocean-size on DOLFINx: positivity", "ocean-size: back ends agree in the gradient"} <= checks.keys()
    for name, check in checks.items():
        if "companion" in check:
            assert f"{name.split(':')[0]}: {check['companion']}" in checks
    assert all("limiter" in each["name"] and "passed" not in each for each in summary["information"])
    pictures = (tmp_path / "report.html").read_text().count("data:image/png")
    assert pictures == len(checks) + len(summary["information"]) > len(checks)


def failures(checks):
    """Return the names of the checks that have failed."""
    return [check.name for check in checks if not check.passed]


@pytest.mark.parametrize(
    "check",
    [
        sharp.value_of_the_form,
        trajectories.contraction,
        trajectories.one_limit,
        trajectories.change_of_unknown,
        trajectories.conservation,
    ],
)
def test_a_sound_case_passes_each_check(case, check):
    checks = check(subject_of(case))
    assert checks
    assert not failures(checks)


def test_the_age_size_model_has_its_orders_of_convergence():
    closed, _ = age_size_theory.THEORY.orders(True)
    checks = closed()
    assert checks
    assert not failures(checks)


def test_sharp_companions_catch_a_fault_of_one_percent_that_the_theorems_miss(case, monkeypatch):
    def theorems(subject):
        return [*bounds.lipschitz(subject), *trajectories.stability(subject)]

    if case.name == "box-basin":  # whose recruits would here multiply within a step
        assert sharp.at_the_empty_sea(subject_of(case))[-1].bound is None
        case = case.with_entries({"parameters.recruitment_max": "3e-10 / m^3 / s"})
    assert not failures(sharp.at_the_empty_sea(subject_of(case)))
    advance = Stepper.advance

    def gaining(*arguments, **keywords):
        stretch = advance(*arguments, **keywords)
        return dataclasses.replace(stretch, end=1.01 * stretch.end)

    monkeypatch.setattr(Stepper, "advance", gaining)
    assert not failures(theorems(subject_of(case)))
    assert "sharp continuous dependence" in failures(sharp.at_the_empty_sea(subject_of(case)))


def test_a_fault_in_either_back_end_fails_their_agreement(monkeypatch):
    entries = Assembler.entries
    monkeypatch.setattr(Assembler, "entries", lambda *arguments: 1.001 * entries(*arguments))
    assert len(failures(backends.agreement(subject_of(fe_fish.load("box-basin", CASES["box-basin"]))))) == 2


def test_plain_galerkin_fails_positivity(case):
    (check,) = trajectories.positivity(subject_of(case), plain_galerkin)
    assert not check.passed
    assert check.measured < -1e-3


@pytest.mark.parametrize("name", slow_except(CASES, "atlantic-bigeye"))
def test_too_small_a_lambda_fails_coercivity(name):
    case = fe_fish.load(name, CASES[name])
    case = case.with_entries({"parameters.natural_mortality": "0.01 / year", "fleets": {}})  # which help it
    continuity, coercivity = bounds.continuity_and_coercivity(subject_of(case), multiple=0.001)
    assert continuity.passed
    assert not coercivity.passed


def ricker(spawning_biomass, recruitment_max, spawning_half_saturation):
    crowding = spawning_biomass / spawning_half_saturation
    return recruitment_max * crowding * ufl.exp(-crowding)


def test_over_compensation_fails_comparison(case):
    assert trajectories.comparison(subject_of(case))[0].passed
    assert not trajectories.comparison(subject_of(case.with_law("recruitment", ricker)))[0].passed


def test_a_failed_check_fails_the_command(python, tmp_path):
    script = (
        "from fe_fish.verification import theorems as t; from fe_fish.cli import main\n"
        "import dataclasses; theories = t.theories()\n"
        "t._ON_A_SUBJECT[:] = [lambda subject: t.bounds.continuity_and_coercivity(subject, 0.001)]\n"
        "t.theories = lambda: {name: dataclasses.replace(each, orders=lambda quick: []) for name, each in "
        "theories.items()}; main()"
    )
    done = python("-c", script, "verify", "atlantic-bigeye", "--out", tmp_path, *UNFISHED)
    assert done.returncode == 1
    assert "FAILED age-size: coercivity" in done.stdout
