"""The equilibrium start, against plain repetition and an exact solution, and its derivatives against differences."""

import json
import os
import signal

import numpy as np
import pytest

import fe_fish
from tests.derivatives import mismatch, observing
from tests.helpers import uniform_sea
from tests.marks import slow, slow_except

CASES = {
    "box-basin": {"domain.resolution": "10 degree", "size.cells": 7, "time.step": "15 day", "output.grid": "20 degree"},
    "layered-basin": {"domain.resolution": "14 degree", "time.step": "30 day", "output.grid": "20 degree"},
    "atlantic-bigeye": {"size.cells": 10, "age.max": "4 year", "time.step": "30 day"},
}


def load(name, kind="fished", **changes):
    start = {"spin_up": {"equilibrium": kind, "tolerance": 1e-5}, "time.months": 2, "scenarios": {}}
    return fe_fish.load(name, CASES[name] | start | changes)


@pytest.mark.parametrize("name", slow_except(CASES, "box-basin", "atlantic-bigeye"))
def test_the_equilibrium_matches_a_long_spin_up_in_fewer_years(name):
    found = fe_fish.run(load(name))
    repeated = fe_fish.run(load(name, spin_up={"tolerance": 1e-6, "max_years": 200}))
    expected = repeated.data["biomass"]
    np.testing.assert_allclose(found.data["biomass"], expected, atol=1e-4 * float(expected.max()))
    changes = np.array(repeated.summary["spin_up"]["changes"])
    assert found.summary["spin_up"]["equilibrium"]["years"] < (changes > 1e-5).sum() + 4 * (name == "layered-basin")
    assert found.summary["balance_error"] < 1e-6
    assert not any("start" in warning for warning in found.summary["warnings"])


@pytest.mark.parametrize("density", ["0 / m^3", "1e-30 / m^3", "1e-7 / m^3", "1e4 / m^3"])
def test_any_first_guess_finds_the_exact_steady_state(tmp_path, density):
    changes = {"size.cells": 80, "domain.resolution": "15 degree", "time.step": "2 day", "initial.density": density}
    changes |= {"parameters.dispersion_base": "0 m^2/s", "parameters.dispersion_growth": "0 m^2/s"}
    data = fe_fish.run(uniform_sea(tmp_path, changes | {"spin_up.equilibrium": "unfished"})).data
    assert float(data["biomass"][0].sum() / data["sea_area"].sum()) == pytest.approx(steady_biomass(), rel=0.01)


def steady_biomass(m=4.2438e-8, k=3.858e-9 / 0.8):
    """Return the steady biomass in kg/m^2, by quadrature along the characteristics of von Bertalanffy growth."""
    born_at, age = np.meshgrid(np.linspace(0.4005, 0.4995, 100), (np.arange(4000) + 0.5) * 1e5)
    length = 1.2 - (1.2 - born_at) * np.exp(-k * age)
    kg = 4.82e-6 * (100 * length) ** 3.36 * np.exp(-m * age) * 1e-3 * 1e5
    spawning = (kg * 0.5 / (1 + np.exp(0.5 - length)) * (length > 0.5)).sum()
    return (0.35e-9 - 0.5e-4 / spawning) * kg.sum()


def test_the_unfished_equilibrium_matches_that_of_the_case_without_fleets():
    unfished, fished = (fe_fish.run(load("box-basin", kind)).summary["balance"] for kind in ("unfished", "fished"))
    assert unfished["start"] == pytest.approx(
        fe_fish.run(load("box-basin", fleets={})).summary["balance"]["start"], 1e-4
    )
    assert unfished["start"] > 1.05 * fished["start"]
    assert unfished["catch"] > fished["catch"]


def test_a_stock_that_cannot_replace_itself_has_no_equilibrium():
    with pytest.raises(fe_fish.SolverError, match="no equilibrium with fish"):
        fe_fish.run(load("box-basin", **{"parameters.spawning_half_saturation": "1 kg / m^2"}))


def test_spin_up_years_and_an_equilibrium_override_each_other():
    assert fe_fish.load("indian-ocean").settings.spin_up.equilibrium == "fished"
    paper = fe_fish.load("indian-ocean", {"spin_up.years": 6})
    assert paper.settings.spin_up.written() == {"years": 6, "max_years": 100}
    assert paper.with_entries({"spin_up.equilibrium": "unfished"}).settings.spin_up.years == 0


@pytest.mark.slow
def test_a_stopped_equilibrium_search_resumes_on_two_ranks(command, saved, tmp_path):
    case = load("box-basin", **{"time.step": "2 day"})

    def stop(label, done, total):
        if done == 6:
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(fe_fish.Stopped):
        fe_fish.run(case, tmp_path / "out", progress=stop)
    command("run", saved(case), "--out", tmp_path / "out", "--resume", ranks=2)
    found, whole = json.loads((tmp_path / "out/summary.json").read_text()), fe_fish.run(case).summary
    assert found["spin_up"]["equilibrium"]["years"] == whole["spin_up"]["equilibrium"]["years"]
    assert found["balance"] == pytest.approx(whole["balance"], rel=1e-5)
    assert found["solver"]["steps"] < whole["solver"]["steps"]


FITTED = {
    "box-basin": ["natural_mortality", "swim_speed", "fleets.purse_seine.catchability"],
    "layered-basin": ["senescence_slope", "spawning_temperature"],
    "atlantic-bigeye": ["growth.rate", "migration.north.tropics"],
}


@pytest.mark.parametrize(
    ("name", "memory"),
    [
        slow("box-basin", "300 MB"),
        slow("layered-basin", "300 MB"),
        slow("atlantic-bigeye", "300 MB"),
        ("box-basin", "0.2 MB"),
    ],
)
def test_gradients_through_the_equilibrium_match_differences(tmp_path, name, memory):
    case = observing(load(name, **{"solver.tolerance": 1e-12}), tmp_path, names=FITTED[name])
    case = case.with_entries({"estimate.memory": memory})
    cost = fe_fish.reduced_functional(case)
    k, direction = np.full(len(FITTED[name]), 1.02), np.cos(np.arange(len(FITTED[name])))
    here = cost(k.tolist())
    slope = np.array(cost.derivative(), float) @ direction
    above, below = (cost((k + h * direction).tolist()) for h in (1e-4, -1e-4))
    assert slope == pytest.approx((above - below) / 2e-4, rel=1e-4)
    assert cost(k.tolist()) == here
    assert mismatch(case) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("split", [1, 2])
def test_derivatives_through_the_equilibrium_are_consistent_on_two_ranks(on_ranks, saved, tmp_path, split):
    case = observing(load("box-basin", "unfished"), tmp_path, names=FITTED["box-basin"][:2])
    script = "import sys, fe_fish; from tests.derivatives import mismatch\n"
    script += "assert mismatch(fe_fish.load(sys.argv[1])) < 1e-4"
    on_ranks("-c", script, saved(case.with_entries({"solver.size_ranks": split})), ranks=2)


@pytest.mark.parametrize(("density", "side"), [("0.1 / m^3", "above"), ("5e-5 / m^3", None)])
def test_a_start_far_from_what_recruitment_sustains_is_warned_of(tmp_path, density, side):
    changes = {"initial.density": density, "time.months": 12, "fleets.net.effort": 1}
    case = uniform_sea(tmp_path, changes | {"projection": {"years": 1, "reference_points": False, "impact": False}})
    fitted = case.with_entries({"estimate": {"parameters": ["natural_mortality"], "max_iterations": 0}})
    for summary in (fe_fish.run(case).summary, fe_fish.project(case).summary, fe_fish.twin(fitted).summary):
        warnings = [warning for warning in summary["warnings"] if "what recruitment sustains" in warning]
        assert [warning.split()[4] for warning in warnings] == ([side] if side else [])
