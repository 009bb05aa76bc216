"""Loading a case, and a job without a report, import only the libraries that they use."""

import json
import os
import pickle

import pytest

from fe_fish.case import unit_names

DRAWING = {"matplotlib", "jinja2", "plotly"}
COMPUTING = {"dolfinx", "petsc4py", "ufl", "numba", "gmsh", "pyadjoint", "pandas", "xarray", "shapely", "scipy.sparse"}


def imported_by(python, script):
    """Return the names of all modules that a new Python has after running a script."""
    done = python("-c", f"import fe_fish, json, sys\n{script}\nprint(json.dumps(list(sys.modules)))")
    assert done.returncode == 0, done.stderr
    return set(json.loads(done.stdout.splitlines()[-1]))


def test_loading_a_case_imports_no_library_that_computes_or_draws(python, small, saved):
    script = (
        f"fe_fish.load('indian-ocean'); fe_fish.load({str(saved(small))!r}).with_entries({{'time.months': 3}})\n"
        "from fe_fish.population import registry; import fe_fish.models.seapodym_4.parfile.reading\n"
        "for name in registry._BUILT_IN: assert registry.settings_class(name).model_fields['model']"
    )
    modules = imported_by(python, script)
    assert "fe_fish.models.ocean_size.settings" in modules
    assert not modules & (DRAWING | COMPUTING)


@pytest.mark.slow
def test_a_run_without_a_report_imports_nothing_that_draws_fits_or_verifies(python, small, saved, tmp_path):
    arguments = ["run", str(saved(small)), "--out", str(tmp_path / "out"), "--no-report"]
    modules = imported_by(python, f"from fe_fish.cli.commands import app; app({arguments}, standalone_mode=False)")
    assert (tmp_path / "out/result.nc").exists()
    assert not modules & (DRAWING | {"pyadjoint", "scipy.optimize", "fe_fish.verification", "fe_fish.estimation"})


@pytest.mark.slow
def test_no_job_or_model_imports_a_library_that_draws(python):
    script = (
        "fe_fish.run, fe_fish.fit, fe_fish.project, fe_fish.verify, fe_fish.modelling\n"
        "from fe_fish.population import registry; registry.built_in_models(); registry.theories()\n"
        "import fe_fish.report.advice_tables, fe_fish.report.check_tables"
    )
    assert not imported_by(python, script) & DRAWING


@pytest.mark.slow
def test_one_rank_alone_can_be_the_first_to_use_a_job(python):
    script = "import fe_fish; from mpi4py import MPI; MPI.COMM_WORLD.rank or fe_fish.run; MPI.COMM_WORLD.barrier()"
    assert python("-c", script, ranks=2, limit=60).returncode == 0


@pytest.mark.parametrize("state", ["whole", "damaged", "unwritable"])
def test_units_convert_whatever_the_state_of_their_cache(tmp_path, monkeypatch, state):
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull if state == "unwritable" else str(tmp_path))
    new_registry = unit_names.registry.__wrapped__
    if state != "unwritable":
        new_registry()
        parsed = list(tmp_path.rglob("*.pickle"))
        assert parsed
        for path in parsed * (state == "damaged"):
            path.write_bytes(pickle.dumps(list(range(99)))[:50])
    assert new_registry().Quantity(2, "knot * trimester").to("km").magnitude == pytest.approx(1.852 * 12 * 365.25)
