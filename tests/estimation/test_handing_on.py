"""The case in `fitted.toml` is the model that was fitted, wherever it is opened."""

import json
import shutil

import numpy as np
import pytest

import fe_fish
from fe_fish.simulation.case_parameters import values_of

FLEET = "fleets.purse_seine"
LAWS = """
def ageing(natural_mortality, length, senescence):
    return natural_mortality * (1 + senescence * length)

def fleets_purse_seine_selectivity(length):
    return length
"""
PROJECTION = {"years": 1, "draws": 0, "impact": False, "reference_points": False}


@pytest.fixture(scope="module")
def fitted(observed, tmp_path_factory):
    """A fit with two replaced laws, whose whole folder has been moved since.

    It gives the new folder, the Fit, the scenarios of its projection before the move, and the laws by name.
    """
    home, functions = tmp_path_factory.mktemp("cluster") / "work", {}
    (home / "data").mkdir(parents=True)
    (home / "laws.py").write_text(LAWS)
    exec(LAWS, functions)
    shutil.copy(observed.settings.fleets["purse_seine"].catch.file, home / "data")
    shutil.copy(observed.settings.forcing.forage.file, home / "data/later.nc")
    changes = {
        f"{FLEET}.catch": str(home / "data/catch.csv"),
        f"{FLEET}.lengths": None,
        "time.months": 12,
        "estimate.parameters": ["senescence"],
        "projection": PROJECTION,
        "scenarios": {
            "other": {"changes": {"forcing.forage": {"file": str(home / "data/l*.nc"), "variable": "forage"}}}
        },
    }
    case = observed.with_entries(changes).with_law("mortality", functions["ageing"], senescence="0.01 / cm")
    fit = fe_fish.fit(case.with_law(f"{FLEET}.selectivity", functions["fleets_purse_seine_selectivity"]), home / "fit")
    projected = fe_fish.project(fit.case).summary["scenarios"]
    return shutil.move(home, tmp_path_factory.mktemp("laptop") / "moved"), fit, projected, functions


def test_a_fitted_case_is_refused_until_each_replaced_law_is_supplied(fitted, command, tmp_path):
    home, _, _, functions = fitted
    done = command("project", home / "fit/fitted.toml", "--out", tmp_path, fails=True)
    assert f"replaces '{FLEET}.selectivity', 'mortality'" in done.stderr
    assert "--laws FILE.py" in done.stderr
    half = fe_fish.load(home / "fit/fitted.toml").with_law("mortality", functions["ageing"])
    with pytest.raises(fe_fish.InputError, match=f"replaces '{FLEET}.selectivity', whose"):
        fe_fish.run(half)


def test_a_moved_fitted_case_projects_as_the_original_fit_did(fitted, command, tmp_path):
    home, fit, projected, _ = fitted
    assert '= "/' not in (home / "fit/fitted.toml").read_text()
    assert fit.summary["estimates"]["senescence"]["relative"] != pytest.approx(1, abs=0.05)
    command("project", home / "fit/fitted.toml", "--laws", home / "laws.py", "--out", tmp_path, ranks=2)
    for name, outcome in json.loads((tmp_path / "summary.json").read_text())["scenarios"].items():
        assert outcome["catch_t"]["value"] == pytest.approx(projected[name]["catch_t"]["value"], rel=1e-9)


def test_overwriting_an_estimate_through_with_law_gives_a_warning(fitted):
    home, fit, _, functions = fitted
    case = fe_fish.load(home / "fit/fitted.toml", {"time.months": 1})
    case = case.with_law(f"{FLEET}.selectivity", functions["fleets_purse_seine_selectivity"])
    assert values_of(case)["senescence"] == fit.summary["estimates"]["senescence"]["value"]
    again = case.with_law("mortality", functions["ageing"], senescence="0.01 / cm")
    assert any("with_law has set senescence" in warning for warning in fe_fish.run(again).summary["warnings"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def ageing(:", "cannot be run: SyntaxError"),
        ("def ageing(length): return length", "has no function fleets_purse_seine_selectivity"),
        (None, "no file of laws"),
    ],
)
def test_a_faulty_file_of_laws_is_explained(fitted, tmp_path, text, message):
    if text:
        (tmp_path / "laws.py").write_text(text)
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.load(fitted[0] / "fit/fitted.toml", laws=tmp_path / "laws.py")


def test_refitting_does_not_move_a_prior(observed, tmp_path):
    changes = {"estimate.parameters": ["natural_mortality"], "parameters.natural_mortality": "2e-8 / s"}
    first = fe_fish.fit(observed.with_entries(changes | {"estimate.priors.natural_mortality.sd": "5 %"}), tmp_path)
    second = fe_fish.fit(fe_fish.load(tmp_path / "fitted.toml"))
    before, after = (fit.summary["estimates"]["natural_mortality"] for fit in (first, second))
    assert 2.1e-8 < before["value"] < 4e-8  # between the prior and the data
    assert (after["value"], after["sd"]) == pytest.approx((before["value"], before["sd"]), rel=1e-4, abs=0)


@pytest.mark.parametrize(("sd", "is_determined"), [(3, True), (30, False)])
def test_whether_a_parameter_is_determined_does_not_depend_on_the_start(observed, sd, is_determined):
    name = f"{FLEET}.catchability"
    changes = {f"{FLEET}.lengths": None, "estimate.parameters": [name]}
    changes[f"{FLEET}.catch_likelihood"] = {"sd": sd, "centre": "median"}
    for factor in (0.2, 1, 8):
        summary = fe_fish.fit(observed.with_entries(changes | {name: f"{factor * 6.43e-8} / s"})).summary
        assert summary["estimates"][name]["value"] == pytest.approx(6.43e-8, rel=0.01, abs=0)
        assert (summary["estimates"][name]["sd"] is not None, not summary["undetermined"]) == (is_determined,) * 2


def test_a_twins_noise_follows_its_likelihood_even_below_the_offset(unobserved):
    changes = {f"{FLEET}.catch_likelihood": {"sd": 0.2, "offset": "2000 t"}, "output.grid": "4 degree"}
    fit = fe_fish.twin(unobserved.with_entries(changes | {"twin.noise": True, "estimate.parameters": ["swim_speed"]}))
    table = fit.tables[f"{FLEET}.catch"]
    small = table[table["predicted"] < 1e6]
    assert len(small) > 200
    assert np.std(small["residual"]) == pytest.approx(1, abs=3 / np.sqrt(2 * len(small)))
