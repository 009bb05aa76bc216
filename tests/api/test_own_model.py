"""A model from outside the package gets the commands, fitting, MPI and a report."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import ufl

import fe_fish
from demos import own_model

CODE = Path(own_model.__file__)
CASE = CODE.with_suffix(".toml")


def test_the_demo_is_short_and_finds_its_parameters(tmp_path):
    assert len(CODE.read_text().splitlines()) < 150
    summary = own_model.main(tmp_path).summary
    assert summary["converged"]
    for estimate in summary["estimates"].values():
        assert abs(estimate["value"] - estimate["truth"]) < 3 * estimate["sd"] < 0.1 * estimate["truth"]
    assert "front_swing" in (tmp_path / "report.html").read_text()


def test_a_users_model_runs_by_command_on_two_ranks_with_the_dolfinx_back_end(command, tmp_path):
    command("run", CASE, "--laws", CODE, "--out", tmp_path, "--set", "solver.backend=dolfinx", ranks=2)
    found, expected = fe_fish.open_result(tmp_path), fe_fish.run(fe_fish.load(CASE))
    assert (found.summary["model"], found.summary["solver"]["backend"]) == ("migrants", "dolfinx")
    np.testing.assert_allclose(found.data["biomass"], expected.data["biomass"], rtol=1e-4)
    assert "data:image/png" in (tmp_path / "report.html").read_text()
    centre = found.data["biomass"].sum("lon").idxmax("lat")
    assert centre[6] > centre[11] + 3  # the fish are with the front
    assert "no model 'migrants'" in command("run", CASE, "--out", tmp_path / "other", fails=True).stderr


@pytest.mark.slow
def test_a_model_is_found_through_an_installed_packages_entry_point(python, tmp_path, monkeypatch):
    (listing := tmp_path / "migrants-1.0.dist-info").mkdir()
    (listing / "METADATA").write_text("Metadata-Version: 2.1\nName: migrants\nVersion: 1.0\n")
    (listing / "entry_points.txt").write_text("[fe_fish.models]\nmigrants = demos.own_model:MODEL\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    short = "--set", "projection={years=1, draws=0, reference_points=false}", "--set", "scenarios.less.effort=0.5"
    done = python("-m", "fe_fish", "project", CASE, "--out", tmp_path / "out", *short)
    assert done.returncode == 0, done.stderr
    assert "less" in json.loads((tmp_path / "out/summary.json").read_text())["scenarios"]


def test_a_model_cannot_take_a_built_in_name_or_lack_a_needed_law():
    def model(name, laws):
        return fe_fish.modelling.sized_ocean_model(name, own_model.Migrants, laws, own_model.weak_form)

    with pytest.raises(fe_fish.InputError, match="cannot name a model"):
        fe_fish.register_model(model("ocean-size", own_model.MODEL.laws))
    with pytest.raises(fe_fish.InputError, match="needs a law 'mortality'"):
        model("weightless", {})


@pytest.mark.parametrize(
    ("weak_form", "message"),
    [
        (lambda s, law, fishing: own_model.Equation(s, s.trial * s.test * ufl.dx(degree=2)), "sphere's metric"),
        (lambda s, law, fishing: s.integral(s.trial * s.test), "as an Equation"),
        (lambda s, law, fishing: law["mortalty"], "Did you mean 'mortality'"),
    ],
)
def test_a_faulty_form_is_refused(weak_form, message):
    model = fe_fish.modelling.sized_ocean_model("faulty", own_model.Migrants, own_model.MODEL.laws, weak_form)
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.run(fe_fish.load(CASE, {"model": fe_fish.register_model(model).name}))
