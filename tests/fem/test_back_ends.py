"""The DOLFINx back end against the structured one, and its choice of a linear solver."""

import json
import os
import signal

import numpy as np
import pytest
import xarray as xr

import fe_fish
from fe_fish.fem.dolfinx_backend import solver
from tests.fem.example_terms import cross_diffusion
from tests.fem.on_dolfinx import gradient
from tests.marks import long, slow, slow_except

SHORT = {"time.months": 2, "time.step": "6 day", "spin_up.years": 0, "solver.tolerance": 1e-10}
BY_SIZE = [
    *("temperature_slope", "swim_speed", "diffusion_max", "growth_rate", "dispersion_base", "natural_mortality"),
    *("recruitment_max", "maturity_length", "fleets.purse_seine.catchability"),
]
BY_AGE = [
    "senescence_slope",
    "swim_speed",
    "oxygen_threshold",
    "spawning_temperature",
    "fleets.associated.catchability",
]
FEW_FISH = {"initial.density": "1e-4 / m^3", "estimate.parameters": BY_SIZE}  # so that recruitment matters
CASES = {
    "box-basin": FEW_FISH | {"domain.resolution": "4 degree", "size.cells": 8},
    "indian-ocean": FEW_FISH | {"domain.resolution": "4 degree", "size.cells": 8, "output.grid": "5 degree"},
    "layered-basin": {"domain.resolution": "10 degree", "time.step": "15 day", "estimate.parameters": BY_AGE},
}
TINY = SHORT | CASES["box-basin"] | {"domain.resolution": "8 degree", "output.grid": "10 degree"}


@pytest.fixture(scope="module", params=slow_except(CASES, "box-basin"))
def structured(request, tmp_path_factory):
    """The folder with a case that observes its own catches, that case's structured run, and its gradient."""
    folder = tmp_path_factory.mktemp("structured")
    case = fe_fish.load(request.param, SHORT | CASES[request.param] | {"estimate.bounds": {}})
    fe_fish.run(case, folder).data.close()
    fleet = list(case.settings.fleets)[-1]
    case = case.with_entries({f"fleets.{fleet}.{kind}": str(folder / f"{kind}.csv") for kind in ("catch", "lengths")})
    (folder / "case.toml").write_text(case.to_toml())
    return folder, gradient(case)


def assert_same_run(folder, expected_folder):
    found, expected = fe_fish.open_result(folder), fe_fish.open_result(expected_folder)
    for name in ("biomass", "catch", "numbers"):
        np.testing.assert_allclose(found.data[name], expected.data[name], atol=1e-6 * float(expected.data[name].max()))
    density, wanted = (xr.load_dataset(each / "density.nc")["density"] for each in (folder, expected_folder))
    np.testing.assert_allclose(density, wanted, rtol=0, atol=1e-6 * float(wanted.max()))
    assert found.summary["balance"] == pytest.approx(expected.summary["balance"], rel=1e-6)


@pytest.mark.parametrize(
    ("ranks", "method"), [slow(1, "level LU"), (2, "level LU"), long(3, "level LU"), slow(2, "gmres with gamg")]
)
def test_fields_and_gradients_agree_between_the_back_ends(on_ranks, structured, tmp_path, ranks, method):
    folder, expected = structured
    options = json.dumps({} if method == "level LU" else {"ksp_type": "gmres"})
    on_ranks("-m", "tests.fem.on_dolfinx", folder / "case.toml", tmp_path, options, ranks=ranks, limit=280)
    summary = fe_fish.open_result(tmp_path).summary
    assert (summary["solver"]["backend"], summary["solver"]["ranks"]) == ("dolfinx", ranks)
    assert summary["solver"]["linear_solver"] == method
    assert fe_fish.open_result(folder).summary["solver"]["backend"] == "structured"
    assert summary["min_density"] >= 0
    assert_same_run(tmp_path, folder)
    assert expected.all()
    np.testing.assert_allclose(np.load(tmp_path / "gradient.npy"), expected, rtol=1e-6)


@pytest.mark.parametrize(("first", "then", "ranks"), [("structured", "dolfinx", 2), slow("dolfinx", "structured", 1)])
def test_a_checkpoint_of_one_back_end_resumes_in_the_other(command, saved, tmp_path, first, then, ranks):
    case = fe_fish.load("box-basin", TINY | {"time.months": 3})
    fe_fish.run(case, tmp_path / "whole").data.close()

    def stop(*progress):
        os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(fe_fish.Stopped):
        fe_fish.run(case.with_entries({"solver.backend": first}), tmp_path / "out", progress=stop)
    command("run", saved(case), "--out", tmp_path / "out", "--resume", "--set", f"solver.backend={then}", ranks=ranks)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["solver"]["backend"], summary["solver"]["steps"]) == (then, 10)
    assert_same_run(tmp_path / "out", tmp_path / "whole")


@pytest.mark.parametrize(
    "changes",
    [
        {"boundary": "neumann", "time.scheme": "backward-euler", "time.step": "2 day"},
        {"solver.petsc": {"ksp_type": "preonly", "pc_type": "lu"}},
        {"solver.petsc": {"ksp_type": "bcgs", "pc_type": "jacobi"}},
    ],
)
def test_the_back_ends_agree_under_other_boundaries_schemes_and_solvers(tmp_path, changes):
    case = fe_fish.load("box-basin", TINY | changes)
    fe_fish.run(case.with_entries({"solver.backend": "dolfinx"}), tmp_path / "dolfinx").data.close()
    fe_fish.run(case.with_entries({"solver.petsc": {}}), tmp_path / "structured").data.close()
    assert_same_run(tmp_path / "dolfinx", tmp_path / "structured")


@pytest.mark.parametrize("limit", ["_MOST_DIRECT_NODES", slow("_MOST_DIRECT_RANKS")])
@pytest.mark.parametrize(("has_remainder", "usual"), [(False, "level LU"), (True, "gmres with level LU")])
def test_multigrid_takes_over_beyond_the_limits_of_direct_solves(monkeypatch, limit, has_remainder, usual):
    case = fe_fish.load("box-basin", TINY | {"solver.backend": "dolfinx", "time.months": 1})
    if has_remainder:
        case = case.with_term("cross", cross_diffusion, cross="2e3 m^2/s")
    small = fe_fish.run(case)
    monkeypatch.setattr(solver, limit, 0)
    large = fe_fish.run(case)
    assert [each.summary["solver"]["linear_solver"] for each in (small, large)] == [usual, "gmres with gamg"]
    assert abs(large.data["biomass"] - small.data["biomass"]).max() < 1e-8 * small.data["biomass"].max()


@pytest.mark.slow
def test_fits_sensitivities_and_projections_agree_between_the_back_ends():
    fewer = {"estimate.parameters": ["swim_speed", "natural_mortality"], "time.step": "15 day", "size.cells": 4}
    plan = {"projection": {"years": 1, "draws": 0, "reference_points": False}}
    found = []
    for backend in ("structured", "dolfinx"):
        case = fe_fish.load("box-basin", TINY | fewer | plan | {"solver.backend": backend})
        assert fe_fish.twin(case).summary["largest_error"] < 1e-5
        sensitivities = fe_fish.sensitivity(case)["sensitivity"]["catch"]
        found.append((sensitivities, fe_fish.project(case.with_entries({"time.months": 12})).data))
    (sensitivities, projected), (other_sensitivities, other_projected) = found
    assert other_sensitivities == pytest.approx(sensitivities, rel=1e-6, abs=1e-9)
    for name in ("biomass", "catch", "depletion", "spawning_map"):
        np.testing.assert_allclose(other_projected[name], projected[name], atol=1e-6 * float(projected[name].max()))
    has_fish = projected["spawning_map"].min(["scenario", "period"]) > 1e-3 * projected["spawning_map"].max()
    xr.testing.assert_allclose(other_projected["impact"].where(has_fish), projected["impact"].where(has_fish))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"solver.petsc": {"pc_typ": "lu"}}, fe_fish.InputError, "no use for pc_typ"),
        ({"solver.petsc": {"ksp_type": "preonly"}}, fe_fish.InputError, "not exact"),
        ({"solver.petsc": {"ksp_max_it": 1, "pc_type": "none"}}, fe_fish.SolverError, "DIVERGED"),
        ({"solver.size_ranks": 2}, fe_fish.InputError, "splits the ocean only"),
    ],
)
def test_bad_solver_options_raise_clear_errors_on_dolfinx(changes, error, message):
    case = fe_fish.load("box-basin", TINY | changes | {"solver.backend": "dolfinx"})
    with pytest.raises(error, match=message):
        fe_fish.run(case)
