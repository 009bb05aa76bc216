import json

import pytest
import ufl

import fe_fish
from fe_fish.verification import bounds, trajectories
from fe_fish.verification.subjects import plain_galerkin
from fe_fish.verification.theorems import subject_of

UNFISHED = "--set", "parameters.natural_mortality=0.01 / year", "--set", "fleets={}"
CASES = {
    "box-basin": {"domain.resolution": "10 degree", "parameters.recruitment_max": "3e-8 / m^3 / s"},
    "atlantic-bigeye": {"age.max": "5 year", "parameters.dispersion": "10 cm^2 / year"},
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return fe_fish.load(request.param, CASES[request.param])


def test_the_quick_form_passes_on_two_ranks(command, tmp_path):
    command("verify", "--quick", "--out", tmp_path, ranks=2)
    checks = json.loads((tmp_path / "summary.json").read_text())["checks"]
    assert len(checks) == 38
    assert all(check["passed"] and check["measured"] is not None and check["bound"] is not None for check in checks)
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 38


def test_plain_galerkin_fails_positivity(case):
    (check,) = trajectories.positivity(subject_of(case), plain_galerkin)
    assert not check.passed
    assert check.measured < -1e-3


def test_too_small_a_lambda_fails_coercivity(case):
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
        "t._ON_A_SUBJECT[:] = [lambda subject: t.bounds.continuity_and_coercivity(subject, 0.001)]\n"
        "t.orders = lambda *arguments: [t.Check('order', '', 2, 1, True)]; main()"
    )
    done = python("-c", script, "verify", "atlantic-bigeye", "--out", tmp_path, *UNFISHED)
    assert done.returncode == 1
    assert "FAILED age-size: coercivity" in done.stdout
